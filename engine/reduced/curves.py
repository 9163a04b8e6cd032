"""The curves of a family of factors, for each row of cells."""

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.rbf.blocks import Members
from engine.reduced import refinement
from engine.reduced.currency import Currency
from engine.reduced.families import batches
from engine.reduced.tables import Curves


def solve(
    currency: Currency, family: Members, rows: Cells, multipliers: Floats | None = None
) -> Curves:
    """The product over each row's blocks. A row that has none is NaN."""
    curves = Curves.neutral(currency.timeline, rows.size)
    solved_for = np.zeros(rows.size, bool)
    for where, batch, which in batches(currency, family, rows, multipliers):
        solved = refinement.solve(batch, currency.timeline)
        curves.values[where] *= solved.curves[which]
        curves.error[where] += solved.error[which]
        solved_for[where] = True
    curves.table[~solved_for] = np.nan
    return curves


def seconds(
    currency: Currency, family: Members, rows: Cells, multipliers: Floats | None = None
) -> float:
    """About how long a row takes."""
    total = sum(
        refinement.seconds(batch, currency.timeline)[which].sum()
        for _, batch, which in batches(currency, family, rows, multipliers)
    )
    return float(total / rows.size + 2e-6)


def count(currency: Currency, family: Members, rows: Cells) -> int:
    """How many distinct blocks the rows need."""
    return sum(len(batch) for _, batch, _ in batches(currency, family, rows))
