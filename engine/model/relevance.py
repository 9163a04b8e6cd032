"""Which parameters cannot move any price of a sweep, and why."""

from functools import lru_cache

import numpy as np

from engine.model.arrays import Bools
from engine.model.cells import Cells
from engine.model.parameters import CORRELATIONS, FACTORS


def correlated(cells: Cells, name: str) -> Bools:
    """Where a correlation acts: it is not zero, and both of its factors move."""
    a, b = CORRELATIONS[name]
    return np.asarray((cells[name] != 0) & (cells[f"sigma_{a}"] > 0) & (cells[f"sigma_{b}"] > 0))


def acts(cells: Cells, name: str) -> bool:
    """Whether a correlation acts in any cell."""
    a, b = CORRELATIONS[name]
    return {name, f"sigma_{a}", f"sigma_{b}"} <= cells.nonzero and bool(
        correlated(cells, name).any()
    )


def inert(cells: Cells, paper_legs: bool) -> dict[str, str]:
    acting = frozenset(name for name in CORRELATIONS if name in cells.nonzero and acts(cells, name))
    return dict(_inert(cells.nonzero, acting, paper_legs))


@lru_cache(maxsize=256)
def _inert(nonzero: frozenset[str], acting: frozenset[str], paper_legs: bool) -> dict[str, str]:
    """Return the parameters that cannot move any price, each with the reason.

    `nonzero` has the parameters that are not 0 in some cell, and `acting` the correlations that
    have an effect.
    """
    reasons = {}
    for name, pair in CORRELATIONS.items():
        for factor in pair:
            if f"sigma_{factor}" not in nonzero:
                reasons[name] = f"sigma_{factor} is 0"
    for factor in FACTORS:
        if f"kappa_{factor}" not in nonzero:
            reasons[f"theta_{factor}"] = f"kappa_{factor} is 0"
    for factor in ("R", "z"):  # payoffs are linear in both
        names = [name for name, pair in CORRELATIONS.items() if factor in pair]
        if acting.isdisjoint(names):
            reasons[f"sigma_{factor}"] = f"none of {', '.join(names)} is at work"
    if not paper_legs and "settlement_lag" not in nonzero:
        reasons["gamma_rf"] = "settlement_lag is 0, so nothing is paid after the rate has jumped"
    return reasons
