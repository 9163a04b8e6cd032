"""Which parameters cannot move any price of a sweep, and why."""

import numpy as np

from engine.model.arrays import Bools
from engine.model.cells import Cells
from engine.model.parameters import CORRELATIONS, FACTORS


def correlated(cells: Cells, name: str) -> Bools:
    """Where a correlation acts: it is not zero, and both of its factors move."""
    a, b = CORRELATIONS[name]
    return np.asarray((cells[name] != 0) & (cells[f"sigma_{a}"] > 0) & (cells[f"sigma_{b}"] > 0))


def inert(cells: Cells, paper_legs: bool) -> dict[str, str]:
    reasons = {}
    for name, pair in CORRELATIONS.items():
        for factor in pair:
            if not cells[f"sigma_{factor}"].any():
                reasons[name] = f"sigma_{factor} is 0"
    for factor in FACTORS:
        if not cells[f"kappa_{factor}"].any():
            reasons[f"theta_{factor}"] = f"kappa_{factor} is 0"
    for factor in ("R", "z"):  # payoffs are linear in both
        names = [name for name, pair in CORRELATIONS.items() if factor in pair]
        if not any(np.any(correlated(cells, name)) for name in names):
            reasons[f"sigma_{factor}"] = f"none of {', '.join(names)} is at work"
    if not paper_legs and not cells["settlement_lag"].any():
        reasons["gamma_rf"] = "settlement_lag is 0, so nothing is paid after the rate has jumped"
    return reasons
