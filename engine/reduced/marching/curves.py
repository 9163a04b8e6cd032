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
    """Solve the `blocks` of the rows at `where`, each distinct one once.

    With a `leader`, the blocks are the leader's, and the same blocks of `rows` are solved on
    their grids. The correction from finer grids is then taken at the `guess` of the multipliers.
    """
    if leader is None:
        first, which = distinct(blocks)
        if len(blocks) == 1:
            return refinement.solve(blocks, currency.timeline)
        return refinement.solve(blocks.take(first), currency.timeline).take(which)

    def blocks_at(scale: Floats | None) -> Blocks:
        batch_scale = None if scale is None else scale[where]
        return same_blocks(currency, blocks, rows.take(where), batch_scale)

    wanted = blocks_at(multipliers)
    guessed = wanted if guess is None else blocks_at(guess)
    first, which = distinct(wanted, guessed, blocks)
    base_sizes, finest_sizes = leader.sizes(blocks, where[first])
    wanted = wanted.take(first)
    guessed = guessed.take(first)
    leading = blocks.take(first)
    solved = refinement.follow(guessed, leading, base_sizes, finest_sizes, currency.timeline)
    # Where the multipliers are not the guess, march the base grid again and keep the correction.
    moved = np.flatnonzero((wanted.scale != guessed.scale).any(axis=1))
    if len(moved):
        march = March.of(
            wanted.take(moved), base_sizes[moved], currency.timeline, leading.take(moved)
        )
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
    """Return each row's curves, which are the product of those of its independent blocks.

    A row with no block is NaN. `multipliers` scale the hazard. With a `leader`, the rows are solved
    on its grids and steps, so that their differences from it are smooth.

    A leader that was fitted took its correction from finer grids at a guess of its multipliers.
    `guess` is the like guess for these rows, at which they take theirs.
    """
    curves = Curves.neutral(currency.timeline, rows.size)
    is_solved = np.zeros(rows.size, bool)
    grid_choosers = (rows, multipliers) if leader is None else (leader.rows, leader.multipliers)
    for where, blocks in batches(currency, family, *grid_choosers):
        solved = solve_batch(currency, blocks, where, rows, multipliers, leader, guess)
        multiply(curves, where, blocks, solved)
        is_solved[where] = True
    curves.table[~is_solved] = np.nan
    return curves


def seconds(
    currency: Currency, family: Members, rows: Cells, multipliers: Floats | None = None
) -> float:
    """Estimate the seconds that one row takes to solve."""
    row_batches = batches(currency, family, rows, multipliers)
    total = sum(refinement.seconds(blocks, currency.timeline).sum() for _, blocks in row_batches)
    return float(total / rows.size + 2e-6)


def count(currency: Currency, family: Members, rows: Cells) -> int:
    """How many distinct blocks the rows need."""
    return sum(len(distinct(blocks)[0]) for _, blocks in batches(currency, family, rows))
