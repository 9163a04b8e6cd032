"""What a pricer takes, and what it gives beside prices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.cells import Cells
from engine.model.moving.rows import MarketRows
from engine.model.parameters import IS_IMPLIED
from engine.model.work import CellBox


@dataclass(frozen=True)
class Contracts(CellBox):
    """A box of cells, each of which is a CDS on one row of some markets."""

    markets: MarketRows
    #: The row of each cell's market.
    market_row: Ints
    #: The ordinal of the day on which each cell's contract ends.
    end: Ints

    @classmethod
    def on_one_market(cls, cells: Cells, market: MarketRows, end: Ints) -> "Contracts":
        return cls(cells, market, np.zeros((1,) * len(cells.shape), int), end)

    def ends_by_maturity(self) -> dict[float, int]:
        """Return the end that each value of `maturity` has on one market, in order."""
        maturities, ends = np.broadcast_arrays(self.cells["maturity"], self.end)
        distinct, first = np.unique(maturities, return_index=True)
        return dict(zip(distinct.tolist(), ends.ravel()[first].tolist(), strict=True))

    def for_pricing(self) -> "Contracts":
        """Return them with cells that span the whole box, and that say if their jump is implied."""
        cells = self.cells.spanning(self.shape)
        if IS_IMPLIED not in cells.values:
            cells = cells.replace(**{IS_IMPLIED: 0.0})
        return self if cells is self.cells else replace(self, cells=cells)


@dataclass(frozen=True)
class Seconds:
    """What pricing takes on one core, as measured."""

    #: To set up one day's curves, or those of one past move.
    day: float
    fit: float
    cell: float


@dataclass(frozen=True)
class FittedCurves:
    """What one cell's fit has made of its market."""

    #: From times in years, the probability of surviving to each, and the rate of default there.
    survival: Callable[[Floats], tuple[Floats, Floats]]
    #: For each foreign quote, by rising end: the implied jump on its piece, or its mean there.
    implied_jumps: Callable[[], Floats]
    #: The ordinal on which each of those pieces ends.
    piece_ends: Sequence[int]
