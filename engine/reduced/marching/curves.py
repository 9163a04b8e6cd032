"""The curves of a family of factors, for each row of cells."""

from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.cells import Cells
from engine.rbf.blocks import Blocks, Members, distinct
from engine.reduced.currency import Currency
from engine.reduced.marching import refinement
from engine.reduced.marching.families import batches, same_blocks
from engine.reduced.marching.refinement import Solved
from engine.reduced.tables import Curves


@dataclass(frozen=True)
class Leader:
    """Solved rows, whose grids and steps other rows are to follow."""

    rows: Cells
    multipliers: Floats | None
    curves: Curves

    def sizes(self, blocks: Blocks, where: Ints) -> tuple[Ints, Ints]:
        """The base and the finest sizes of a batch of its blocks."""
        own = np.stack([self.curves.sizes(name)[where] for name in blocks.factors], axis=1)
        sizes = np.nan_to_num(own).astype(np.intp)
        base, finest = (np.column_stack([sizes[:, :, k], sizes[:, 0, 2 + k]]) for k in (0, 1))
        return base, finest


def multiply(curves: Curves, where: Ints, blocks: Blocks, solved: Solved) -> None:
    """Take a block's curves into each of some rows."""
    curves.values[where] *= solved.curves
    curves.error[where] += solved.error
    for k, name in enumerate(blocks.factors):
        sizes = solved.base[:, k], solved.finest[:, k], solved.base[:, -1], solved.finest[:, -1]
        curves.sizes(name)[where] = np.column_stack(sizes)


def solve(
    currency: Currency,
    family: Members,
    rows: Cells,
    multipliers: Floats | None = None,
    leader: Leader | None = None,
) -> Curves:
    """The product over each row's blocks. A row that has none is NaN."""
    timeline = currency.timeline
    curves, solved_for = Curves.neutral(timeline, rows.size), np.zeros(rows.size, bool)
    guides = (rows, multipliers) if leader is None else (leader.rows, leader.multipliers)
    for where, blocks in batches(currency, family, *guides):
        if leader is None:
            first, which = distinct(blocks)
            solved = refinement.solve(blocks.take(first), timeline)
        else:
            scale = None if multipliers is None else multipliers[where]
            own = same_blocks(currency, blocks, rows.take(where), scale)
            first, which = distinct(own, blocks)
            sizes = leader.sizes(blocks, where[first])
            solved = refinement.follow(own.take(first), blocks.take(first), *sizes, timeline)
        multiply(curves, where, blocks, solved.take(which))
        solved_for[where] = True
    curves.table[~solved_for] = np.nan
    return curves


def seconds(
    currency: Currency, family: Members, rows: Cells, multipliers: Floats | None = None
) -> float:
    """About how long a row takes."""
    found = batches(currency, family, rows, multipliers)
    total = sum(refinement.seconds(blocks, currency.timeline).sum() for _, blocks in found)
    return float(total / rows.size + 2e-6)


def count(currency: Currency, family: Members, rows: Cells) -> int:
    """How many distinct blocks the rows need."""
    return sum(len(distinct(blocks)[0]) for _, blocks in batches(currency, family, rows))
