"""Give a box of cells all its variables: values, under defaults and past moves, and profit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.prices import Prices
from engine.model.work import price_or_fail_cells
from store.schema import BOOKED, DOUBT, REALISED
from sweep.valuation.defaults import Defaulted
from sweep.valuation.instrument import Instrument
from sweep.valuation.moves import Moved
from sweep.valuation.profit import Profit
from sweep.valuation.request import Request


@dataclass(frozen=True)
class Valuer:
    instrument: Instrument
    effects: Effects
    variables: tuple[str, ...]
    #: For each derivative by an addressed parameter, the name of its weight among the cells.
    weights: Mapping[str, str]

    def __call__(self, request: Request) -> Prices:
        prices = price_or_fail_cells(self._prices, self.variables, request)
        return by_chain_rule(prices, request.cells, self.weights)

    def _prices(self, request: Request) -> Prices:
        """Return all variables of a box of cells: values first, and then P&L and cash.

        A cell that is invalid or has failed gets NaN for its values.
        """
        request = request.with_new_dimension()  # so that even a single cell is an array
        value = Defaulted(Moved(self.instrument.value), self.instrument, self.effects)
        booked = [name for name in self.variables if name in BOOKED]
        priced = [name for name in self.variables if name not in (*BOOKED, DOUBT.name)]

        results = value(request, priced)
        results.values |= {name: np.zeros(request.shape) for name in booked}
        profit = Profit(value, self.instrument)
        if of_profit := [name for name in booked if name != REALISED]:
            profit.explain(request, of_profit, results)
        if REALISED in booked:
            profit.add_realised_change(request, results)

        if (is_void := results.is_void).any():
            for name in priced:
                results.values[name][is_void] = np.nan
        results.values[DOUBT.name] = results.doubt.astype(float)
        return Prices(
            {name: _first(results.values[name], request.shape) for name in self.variables},
            [replace(fault, where=fault.where[0]) for fault in results.faults],
        )


def _first(values: Floats, shape: tuple[int, ...]) -> Floats:
    """Return the values of all cells, without the dimension that was put before them."""
    return np.broadcast_to(values, shape)[0, ...]


def by_chain_rule(prices: Prices, cells: Cells, weights: Mapping[str, str]) -> Prices:
    """Turn derivatives by each cell's plain parameters into those by the addressed ones."""
    weighted = {
        name: prices.values[name] * cells[weight] + 0.0  # which leaves no -0.0
        for name, weight in weights.items()
        if name in prices.values
    }
    return replace(prices, values=prices.values | weighted)
