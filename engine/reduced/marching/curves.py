"""The curves of a family of factors, for each row of cells."""

from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.cells import Cells
from engine.rbf.blocks import Blocks, Members, distinct
from engine.reduced.currency import Currency
from engine.reduced.marching import refinement
from engine.reduced.marching.families import batches, same_blocks
from engine.reduced.marching.marches import March
from engine.reduced.marching.refinement import Solved
from engine.reduced.tables import Curves


@dataclass(frozen=True)
class Leader:
    """Solved rows, whose grids and steps other rows are to follow."""

    rows: Cells
    curves: Curves
    #: Their rows of each leaf that their own leaf needs.
    needed: tuple[Floats, ...] = ()
    #: The hazard's multipliers that chose their grids.
    multipliers: Floats | None = None

    def take(self, where: Ints) -> "Leader":
        curves = replace(self.curves, table=self.curves.table[where])
        multipliers = None if self.multipliers is None else self.multipliers[where]
        needed = tuple(table[where] for table in self.needed)
        return Leader(self.rows.take(where), curves, needed, multipliers)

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
        curves.sizes(name)[where] = np.array(sizes).T


def solve_batch(
    currency: Currency,
    blocks: Blocks,
    where: Ints,
    rows: Cells,
    multipliers: Floats | None = None,
    leader: Leader | None = None,
    guess: Floats | None = None,
) -> Solved:
    """The blocks that some rows have or, after a leader, the same blocks of the follower's."""
    if leader is None:
        first, which = distinct(blocks)
        if len(blocks) == 1:
            return refinement.solve(blocks, currency.timeline)
        return refinement.solve(blocks.take(first), currency.timeline).take(which)

    def at(scale: Floats | None) -> Blocks:
        own = None if scale is None else scale[where]
        return same_blocks(currency, blocks, rows.take(where), own)

    own = at(multipliers)
    guessed = own if guess is None else at(guess)
    first, which = distinct(own, guessed, blocks)
    sizes = leader.sizes(blocks, where[first])
    own, guessed, like = (each.take(first) for each in (own, guessed, blocks))
    solved = refinement.follow(guessed, like, *sizes, currency.timeline)
    if len(moved := np.flatnonzero((own.scale != guessed.scale).any(axis=1))):
        march = March.of(own.take(moved), sizes[0][moved], currency.timeline, like.take(moved))
        solved.curves[moved] = march.curves() + solved.correction[moved]
    return solved.take(which)


def solve(
    currency: Currency,
    family: Members,
    rows: Cells,
    multipliers: Floats | None = None,
    leader: Leader | None = None,
    guess: Floats | None = None,
) -> Curves:
    """The product over each row's blocks. A row that has none is NaN.

    A leader from a fit has what its finer grids add at a guess of its multipliers, and so its
    follower must have that at a `guess` of its own.
    """
    curves, solved_for = Curves.neutral(currency.timeline, rows.size), np.zeros(rows.size, bool)
    guides = (rows, multipliers) if leader is None else (leader.rows, leader.multipliers)
    for where, blocks in batches(currency, family, *guides):
        solved = solve_batch(currency, blocks, where, rows, multipliers, leader, guess)
        multiply(curves, where, blocks, solved)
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
