"""Which factors are solved together, and which parameters each such family reads.

With FX divided out, the connected components of the correlation graph on log hazard, recovery
and the foreign rate are independent, and their curves multiply.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.cells import Cells
from engine.model.market import DAY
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
#: A small change may step just outside the valid correlations.
_SLACK = 1e-4
_DOMESTIC_KEEPS = {*FACTORS["y"][:4], *FACTORS["R"][:4], "rho_y_R", "settlement_lag"}


def _is_component(members: Members, code: int) -> bool:
    joined = [pair for k, pair in enumerate(LINKS.values()) if code >> k & 1]
    touching = [len({*pair} & {*members}) for pair in joined]
    return touching.count(2) >= len(members) - 1 and 1 not in touching


#: The blocks under each set of joined pairs, whose code has a bit for each of LINKS.
_COMPONENTS = [[group for group in _GROUPS if _is_component(group, code)] for code in range(8)]
_HAS = {group: np.array([group in found for found in _COMPONENTS]) for group in _GROUPS}


def _codes(cells: Cells, paper_legs: bool) -> Ints:
    codes = np.zeros((), np.intp)
    for k, name in enumerate(LINKS):
        if name in cells.nonzero:
            codes = codes | correlated(cells, name) << k
        if name == "rho_y_rf" and paper_legs:  # the rate after default depends on when that came
            codes = codes | (cells["gamma_rf"] != 0) << k
    return codes


def families(currency: Currency, cells: Cells) -> list[Members]:
    """The groups of factors that no cell of a sweep joins to each other."""
    return _COMPONENTS[
        np.bitwise_or.reduce(_codes(currency.view(cells), currency.paper_legs), None)
    ]


def reads(currency: Currency, cells: Cells, family: Members) -> frozenset[str]:
    """Return the parameters of a sweep that the curves of a family depend on."""
    names = {name for factor in family for name in FACTORS[factor]}
    names |= {name for name, pair in LINKS.items() if set(pair) <= set(family)}
    view = currency.view(cells)
    if any(f"rho_z_{factor}" in view.nonzero for factor in family):
        names.add("sigma_z")
    if family != ("y",):
        names.add("settlement_lag")
    if family == ("R",) and "rho_z_R" not in view.nonzero:
        names.remove("sigma_R")
    names -= inert(view, currency.paper_legs).keys()
    if currency.domestic:
        names = names & _DOMESTIC_KEEPS | ({"r"} if "rf" in family else set())
    return frozenset(names | ({DAY} if currency.days else set()))


def _by_segment(
    currency: Currency, rows: Cells, multipliers: Floats | None
) -> tuple[Floats, Floats | None]:
    """Return the hazard's multipliers as a scale by segment and a log variation by node.

    The variation is None unless the multipliers are given by node. The scale is then their
    geometric mean over each segment.
    """
    timeline = currency.timeline
    if multipliers is None:
        return np.ones((rows.size, len(timeline.lengths))), None
    if not currency.by_node:
        return multipliers, None
    logs = np.log(multipliers)
    first_nodes = np.searchsorted(timeline.nodes, timeline.segments[:-1])
    means = np.add.reduceat(logs * timeline.weights, first_nodes, axis=1) / timeline.lengths
    return np.exp(means), logs - means[:, np.searchsorted(timeline.segments, timeline.nodes) - 1]


def batches(
    currency: Currency, family: Members, rows: Cells, multipliers: Floats | None = None
) -> Iterator[tuple[Ints, Blocks]]:
    """Yield the blocks of a family in batches, each after the rows that it has a block for.

    Rows whose correlations are invalid, or whose hazard multipliers are NaN, have no block.
    """
    multipliers, variation = _by_segment(currency, rows, multipliers)
    rows = currency.view(rows).flat()
    codes = _codes(rows, currency.paper_legs)
    usable = rows.valid(_SLACK) & np.isfinite(multipliers).all(axis=1)
    for members in (group for group in _GROUPS if set(group) <= set(family)):
        if len(where := (_HAS[members][codes] & usable).nonzero()[0]):
            blocks = gather(rows, members, currency.paper_legs, multipliers)
            if variation is not None and "y" in members:
                blocks = replace(blocks, variation=variation)
            if currency.days:
                blocks = replace(blocks, segments=currency.segments_of(rows))
            yield where, blocks if len(where) == rows.size else blocks.take(where)


def same_blocks(
    currency: Currency, like: Blocks, rows: Cells, multipliers: Floats | None = None
) -> Blocks:
    """Return the blocks of these rows over the same factors and segments as `like`."""
    scale, variation = _by_segment(currency, rows, multipliers)
    blocks = gather(currency.view(rows).flat(), tuple(like.factors), currency.paper_legs, scale)
    return replace(
        blocks, segments=like.segments, variation=variation if "y" in like.factors else None
    )
