"""Which factors are solved together, and which parameters each such family reads.

With FX divided out, the connected components of the correlation graph on log hazard, recovery
and the foreign rate are independent, and their curves multiply.
"""

from collections.abc import Iterator

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.parameters import FACTORS
from engine.model.relevance import correlated, inert
from engine.rbf.blocks import LINKS, Blocks, Members, gather
from engine.reduced.currency import Currency

_GROUPS: tuple[Members, ...] = (
    ("y", "R", "rf"),
    ("y", "R"),
    ("y", "rf"),
    ("R", "rf"),
    ("y",),
    ("R",),
    ("rf",),
)
_DOMESTIC_KEEPS = {*FACTORS["y"][:4], *FACTORS["R"][:4], "rho_y_R", "settlement_lag"}


def _joined(cells: Cells, paper_legs: bool) -> dict[str, Bools]:
    joined = {name: correlated(cells, name) for name in LINKS}
    if paper_legs:  # the rate after default then depends on when default came
        joined["rho_y_rf"] = joined["rho_y_rf"] | (cells["gamma_rf"] != 0)
    return joined


def _is_component(members: Members, joined: dict[str, Bools]) -> Bools:
    inside = sum(joined[name] * 1 for name, pair in LINKS.items() if set(pair) <= set(members))
    across = sum(joined[name] * 1 for name, pair in LINKS.items() if len({*pair} & {*members}) == 1)
    return np.asarray((inside >= len(members) - 1) & (across == 0))


def families(currency: Currency, cells: Cells) -> list[Members]:
    """The groups of factors that no cell of a sweep joins to each other."""
    joined = _joined(currency.view(cells), currency.paper_legs)
    anywhere = {name: np.array(np.any(where)) for name, where in joined.items()}
    return [members for members in _GROUPS if _is_component(members, anywhere)]


def reads(currency: Currency, cells: Cells, family: Members) -> frozenset[str]:
    """The parameters of a sweep that the curves of a family depend on."""
    names = {name for factor in family for name in FACTORS[factor]}
    names |= {name for name, pair in LINKS.items() if set(pair) <= set(family)}
    view = currency.view(cells)
    if any(view[f"rho_z_{factor}"].any() for factor in family):
        names.add("sigma_z")
    if family != ("y",):
        names.add("settlement_lag")
    if family == ("R",) and not view["rho_z_R"].any():
        names.remove("sigma_R")
    names -= inert(view, currency.paper_legs).keys()
    if currency.domestic:
        names = names & _DOMESTIC_KEEPS | ({"r"} if "rf" in family else set())
    return frozenset(names)


def batches(
    currency: Currency, family: Members, rows: Cells, multipliers: Floats | None = None
) -> Iterator[tuple[Ints, Blocks, Ints]]:
    """The rows that need a batch of distinct blocks, that batch, and which block each needs.

    Rows whose correlations are invalid, or whose hazard multipliers are NaN, have no block.
    """
    if multipliers is None:
        multipliers = np.ones((rows.size, len(currency.timeline.knots) + 1))
    rows = currency.view(rows).flat()
    joined = _joined(rows, currency.paper_legs)
    usable = rows.valid() & np.isfinite(multipliers).all(axis=1)
    for members in _GROUPS:
        where = np.flatnonzero(_is_component(members, joined) & usable)
        if set(members) <= set(family) and len(where):
            blocks = gather(rows, members, currency.paper_legs, multipliers)
            yield where, *blocks.take(where).distinct()
