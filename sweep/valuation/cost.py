"""About how long it takes to value a box of cells, given what its cells share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.model.arrays import Ints
from engine.model.boxes import dimensions_of
from engine.model.parameters import IS_IMPLIED
from engine.model.pricing import Contracts, Seconds
from engine.model.results import Results
from store.schema import PNL_PARTS, PROFIT
from sweep.valuation.cds import Cds, contracts_of
from sweep.valuation.request import Request

#: These are measured.
_SECONDS_A_BOX, _SECONDS_A_BOOTSTRAP_OF_RATES = 3e-3, 7e-4
_SECONDS_A_DEFAULTER = 2e-4


@dataclass(frozen=True)
class ValuationCost:
    """The `BoxCost` of a `Valuer`."""

    #: That of the whole sweep.
    request: Request
    cds: Cds
    variables: tuple[str, ...]

    @cached_property
    def _dimensions_of_names(self) -> set[int]:
        """The dimension of the names, or that of the trades."""
        request = self.request
        of_trades = [request.end] if request.has_book else []
        return dimensions_of(request.view.name, request.currency, *of_trades)

    @cached_property
    def _dimensions_of_dates(self) -> set[int]:
        return dimensions_of(self.request.view.day)

    @cached_property
    def _dimensions_of_curves(self) -> set[int]:
        """Those along which the discount curves differ: the dates, and the past moves."""
        move = self.request.view.move
        return self._dimensions_of_dates | (dimensions_of(move.stop) if move else set())

    @cached_property
    def _dimensions_of_fits(self) -> set[int]:
        """Those along which one name needs another fit."""
        cells, markets = self.request.cells, self.request.markets
        names = self.cds.pricer.reads_of_fit(cells, has_foreign_curve=all(markets.curves[1:]))
        reads = (cells[name] for name in cells.values if name in names or name == IS_IMPLIED)
        return (dimensions_of(*reads) | self._dimensions_of_curves) - self._dimensions_of_names

    @property
    def cut_order(self) -> tuple[int, ...]:
        """A day shares nothing with the next. Names share a day's curves, and trades their fits."""
        shape, dates, fits = self.request.shape, self._dimensions_of_dates, self._dimensions_of_fits
        longest_first = sorted(fits - dates, key=lambda d: -shape[d])
        unfitted = set(range(len(shape))) - fits - self._dimensions_of_names
        return *dates, *longest_first, *self._dimensions_of_names, *sorted(unfitted)

    @cached_property
    def _market_numbers(self) -> Ints:
        """A number for the name and the currency at each place along their dimension."""
        request = self.request
        numbers = request.view.name * len(request.markets.codes) + request.currency
        length = math.prod(request.shape[d] for d in self._dimensions_of_names)
        return np.broadcast_to(numbers.ravel(), length)

    def _fits(self, sides: Sequence[int]) -> float:
        """Return the mean number of fits in a box with these sides, going by some eight boxes."""
        markets = self._market_numbers
        side = math.prod(sides[d] for d in self._dimensions_of_names)
        starts = np.arange(0, len(markets), side)
        counts = [len(np.unique(markets[k : k + side])) for k in starts[:: len(starts) // 8 + 1]]
        return float(np.mean(counts)) * math.prod(sides[d] for d in self._dimensions_of_fits)

    @property
    def solves(self) -> int:
        return round(self._fits(self.request.shape))

    def _sample(self) -> Contracts | None:
        """Return a few contracts in one foreign currency that can be priced, if any are found."""
        rows = self.request.without_move().sample(48)
        currency = int(rows.currency[0])
        rows = rows.take(np.flatnonzero(rows.currency == currency)[:12])
        contracts, can_be_priced = contracts_of(rows, currency, Results(rows.shape, ()))
        places = np.flatnonzero(np.broadcast_to(can_be_priced, rows.shape))
        return contracts.for_pricing().flat().take(places) if len(places) else None

    @cached_property
    def _has_causes_of_profit(self) -> bool:
        return not set(self.variables).isdisjoint(PNL_PARTS)

    @cached_property
    def _seconds(self) -> Seconds:
        """What a day, a fit and a cell take, with all the views that each is valued on."""
        views = 1.5 if self.request.view.move else 1.0
        if not set(self.variables).isdisjoint(PROFIT):
            views += 4 if self._has_causes_of_profit else 1
        cds = self.cds
        once = cds.pricer.seconds(self.request.cells, self._sample(), cds.effects, self.variables)
        return Seconds(views * once.day, views * once.fit, views * once.cell)

    def seconds(self, sides: Sequence[int]) -> float:
        """Estimate the time to value a box of cells whose sides have these lengths."""
        markets, seconds = self.request.markets, self._seconds
        curves = math.prod(sides[d] for d in self._dimensions_of_curves)
        setting_up = curves * seconds.day * (len(markets.codes) - 1)
        # The days of past moves are the same for most boxes, and a worker remembers their curves.
        dates = math.prod(sides[d] for d in self._dimensions_of_dates)
        bootstraps = dates * sum(1 for kind in markets.curves if kind and kind.convention)
        if self._has_causes_of_profit:
            bootstraps *= 2
        return float(
            _SECONDS_A_BOX
            + setting_up
            + min(len(self.request.defaulters), math.prod(sides)) * _SECONDS_A_DEFAULTER
            + bootstraps * _SECONDS_A_BOOTSTRAP_OF_RATES
            + self._fits(sides) * seconds.fit
            + math.prod(sides) * seconds.cell
        )
