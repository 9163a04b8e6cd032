"""What the solvers share that price one cell at a time: a row holds the legs of both currencies."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells, bounded_jump
from engine.model.parameters import BOOK_TERMS, IS_IMPLIED, is_span
from engine.model.prices import Legs, Prices, assemble
from engine.model.recipe import Table, faults_of

Point = dict[str, float]
#: These only scale or combine the legs, which `assemble` does.
_APPLIED_LATER = {"z0", "fx_scale", "coupon_bp", *BOOK_TERMS}
#: For each currency: protection, annuity, bond, relative error and the upfront's discount factor.
COLUMNS = 10


def reads(cells: Cells) -> frozenset[str]:
    return frozenset(name for name in cells.values.keys() - _APPLIED_LATER if not is_span(name))


def points(rows: Cells) -> Iterator[Point]:
    """The cells one by one, with `gamma_z_shift` taken into a `gamma_z` that is a number."""
    is_implied = rows.values.get(IS_IMPLIED, 0.0)
    jump = np.where(is_implied, rows.jump, bounded_jump(rows.jump))
    return rows.replace(gamma_z=jump, gamma_z_shift=0.0).each()


def each_cell(price: Callable[..., Floats], columns: int, rows: Cells, *needed: Floats) -> Table:
    """The table of `price(cell, its row of each needed leaf)`, skipping cells that are void."""
    values = np.full((rows.size, columns), np.nan)
    usable = np.logical_and.reduce([rows.valid(), *(np.isfinite(n).all(axis=1) for n in needed)])
    for row, cell in enumerate(points(rows)):
        if usable[row]:
            values[row] = price(cell, *(table[row] for table in needed))
    return Table(values)


def mean(measure: Callable[[Point], float], count: int, rows: Cells) -> float:
    """The mean over `count` of the rows."""
    return float(np.mean([measure(cell) for cell in points(rows.sample(count))]))


def domestic(cell: Point) -> Point:
    return next(Cells.single(**cell).domestic.each())


def legs_of(table: Table) -> tuple[Legs, Legs]:
    """The foreign and the domestic ones."""
    columns = np.moveaxis(table.values, -1, 0)
    return Legs(*columns[:5]), Legs(*columns[5:])


def reduce(tolerance: float, cells: Cells, tables: Sequence[Table]) -> Prices:
    return assemble(cells, *legs_of(tables[0]), None, tolerance, faults_of(tables))


def spread_change(legs: Floats, other: Floats) -> float:
    """How far two sets of legs (protection, annuity) disagree, relative to max(spread, 1 bp)."""
    spread, other_spread = legs[0] / legs[1], other[0] / other[1]
    change = abs(spread - other_spread) / max(abs(spread), 1e-4)
    return float(np.maximum(change, abs(other[1] / legs[1] - 1)))


def no_market(solver: str) -> str:
    return f'solver = "{solver}" has no market curves: remove [market], or use solver = "reduced"'
