"""The legs of every cell, from its contract's weights and its families' curves."""

from collections.abc import Sequence

import numpy as np

from engine.model.prices import Legs
from engine.reduced.tables import Curves, Weights


def legs(weights: Weights, families: Sequence[Curves]) -> Legs:
    """The tables are [*cells, column], and broadcast together."""
    from engine.rbf.kernels.legs import combine

    timeline = weights.timeline
    padding = [Curves.neutral(timeline)] * (3 - len(families))
    tables = [each.table for each in (weights, *families, *padding)]
    shape = np.broadcast_shapes(*(table.shape[:-1] for table in tables))
    index = np.empty((4, *shape), np.intp)
    for k, table in enumerate(tables):
        index[k] = np.arange(table[..., 0].size).reshape(table.shape[:-1])
    # Tables that came over the wire are read-only, which would compile the kernel again.
    contracts, a, b, c = (np.require(t.reshape(-1, t.shape[-1]), float, ["C", "W"]) for t in tables)
    panels = np.nan_to_num(weights.panel).astype(np.intp).ravel()  # NaN if the contract failed
    out = np.empty((4, index[0].size))
    combine(contracts, panels, a, b, c, index.reshape(4, -1), len(timeline.nodes), out)
    protection, premium, bond, error = out.reshape(4, *shape)
    annuity = premium - weights.rebate
    return Legs(protection, annuity, bond, error + weights.error, weights.settlement)
