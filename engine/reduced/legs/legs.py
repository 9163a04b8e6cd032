"""The legs of every cell, from its contract's weights and its families' curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.model.arrays import Floats
from engine.model.prices import Legs
from engine.reduced.tables import Curves, Weights


def _plain_rows(table: Floats) -> Floats:
    """Tables that came over the wire are read-only, which would compile the kernel again."""
    rows = np.ascontiguousarray(table.reshape(-1, table.shape[-1]), float)
    return rows if rows.flags.writeable else rows.copy()


def legs(weights: Weights, families: Sequence[Curves]) -> Legs:
    """Return each cell's legs: its contract's weights times the product of its families' curves.

    The tables are [*cells, column], and broadcast together. The kernel takes exactly three
    families, so neutral curves make up the number.
    """
    from engine.rbf.kernels.legs import combine

    timeline = weights.timeline
    padding = [Curves.neutral(timeline) for _ in range(3 - len(families))]
    tables = [source.table for source in (weights, *families, *padding)]
    shape = np.broadcast_shapes(*{table.shape[:-1] for table in tables})
    index = np.zeros((4, *shape), np.intp)
    for k, table in enumerate(tables):
        if (rows := table.size // table.shape[-1]) > 1:
            index[k] = np.arange(rows).reshape(table.shape[:-1])
    contracts, first, second, third = map(_plain_rows, tables)
    panels = np.fmax(weights.panel, 0).astype(np.intp).ravel()  # NaN if the contract failed
    out = np.empty((5, index[0].size))
    sizes = len(timeline.nodes), timeline.panels
    combine(contracts, panels, first, second, third, index.reshape(4, -1), *sizes, out)
    protection, premium, bond, error, inherited = out.reshape(5, *shape)
    annuity = premium - weights.rebate
    return Legs(protection, annuity, bond, error + weights.error, weights.settlement, inherited)


def principal(weights: Weights, families: Sequence[Curves]) -> Floats:
    """Return the value of 1 that is paid at each contract's end, if these curves survive to it."""
    without_defaults = replace(weights, table=weights.table.copy())
    without_defaults.protection[...] = 0.0
    return legs(without_defaults, families).bond
