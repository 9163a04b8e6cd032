"""About how long a box of cells takes, given what its cells share. The figures are measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from engine.isda import coupling
from engine.isda.solver import MEAN_JUMP, is_read
from engine.model.arrays import Ints
from engine.model.cells import Cells
from engine.model.moving.rows import END, MARKET_ROW
from engine.model.parameters import IS_IMPLIED
from store.schema import BOOKED, PNL_PARTS, REALISED
from sweep.valuation import scaled
from sweep.valuation.keys import CURRENCY_PLACE, MOVE_TO, NAME_PLACE, ORDINAL, markets_of, whole
from sweep.valuation.plain import Plain
from sweep.valuation.results import Results


@dataclass(frozen=True)
class _Seconds:
    #: To set up one day's curves, or those of one past move; for each fit; and for each cell.
    day: float
    fit: float
    cell: float


_A_BOX, _A_BOOTSTRAP_OF_RATES = 3e-3, 7e-4
_ISDA = _Seconds(day=1.2e-4, fit=3.5e-5, cell=1.7e-6)
_A_MARCH, _A_COUPLED_FIT = 1e-4, 2e-2
_SCALED_DAY, _SCALED_LEAF = 5e-3, 6e-6


def _spanned(cells: Cells, keys: Sequence[str]) -> set[int]:
    shapes = (cells[key].shape for key in keys if key in cells.values)
    return {d for shape in shapes for d, length in enumerate(shape) if length > 1}


@dataclass(frozen=True)
class Cost:
    #: Those of the whole sweep. A worker has no use for them.
    cells: Cells
    plain: Plain
    names: tuple[str, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return Cost, (Cells({}), self.plain, self.names)

    @cached_property
    def _of_names(self) -> set[int]:
        """The dimension of the names, or of the trades."""
        return _spanned(self.cells, [NAME_PLACE, CURRENCY_PLACE, END])

    @cached_property
    def _of_days(self) -> set[int]:
        return _spanned(self.cells, [ORDINAL, MOVE_TO])

    @cached_property
    def _of_fits(self) -> set[int]:
        reads = [IS_IMPLIED, *filter(is_read, self.cells.values)]
        return (_spanned(self.cells, reads) | self._of_days) - self._of_names

    @cached_property
    def _markets(self) -> Ints:
        """A number for the name and currency at each place of their dimension."""
        pairs = whole(self.cells, NAME_PLACE) * 1000 + whole(self.cells, CURRENCY_PLACE)
        length = math.prod(self.cells.shape[d] for d in self._of_names)
        return np.broadcast_to(pairs.ravel(), length)

    @property
    def cut_order(self) -> tuple[int, ...]:
        """A day shares nothing with the next. Names share a day's curves, and trades their fits."""
        shape, days = self.cells.shape, _spanned(self.cells, [ORDINAL])
        others = sorted(self._of_fits - days, key=lambda d: -shape[d])
        unfitted = set(range(len(shape))) - self._of_fits - self._of_names
        return *days, *others, *self._of_names, *sorted(unfitted)

    def _fits(self, sides: Sequence[int]) -> float:
        side = math.prod(sides[d] for d in self._of_names)
        starts = np.arange(0, len(self._markets), side)
        distinct = (
            len(np.unique(self._markets[k : k + side])) for k in starts[:: len(starts) // 8 + 1]
        )
        return float(np.mean(list(distinct))) * math.prod(sides[d] for d in self._of_fits)

    @cached_property
    def _seconds(self) -> _Seconds:
        cells, effects = self.cells, self.plain.effects
        changes, sample = len({change for change, _ in effects.values()}), cells.sample(48)
        views = 1 + (MOVE_TO in cells.values) / 2
        if {*self.names} & ({*BOOKED} - {REALISED}):
            views += 4 if {*self.names} & {*PNL_PARTS} else 1
        if not self.plain.method.follows_isda:
            fit, leaves = self._scaled(sample)
            return _Seconds(views * _SCALED_DAY, views * fit, views * leaves * _SCALED_LEAF)
        is_shocked = _spanned(cells, [key for key in cells.values if "quote_" in key])
        is_marched = (
            changes or is_shocked or MEAN_JUMP in self.names or IS_IMPLIED not in cells.values
        )
        fit = (
            _ISDA.fit
            + _A_MARCH * bool(is_marched)
            + _A_COUPLED_FIT * coupling.is_coupled(sample).mean()
        )
        return _Seconds(
            views * _ISDA.day, views * (1 + changes) * fit, views * (1 + changes) * _ISDA.cell
        )

    def _scaled(self, sample: Cells) -> tuple[float, int]:
        """The seconds of one fit, and the number of its leaves, by the first batch of a sample."""
        currency = int(sample[CURRENCY_PLACE][0])
        rows = sample.take(np.flatnonzero(sample[CURRENCY_PLACE] == currency)[:12])
        rows, seen, is_open = self.plain.prepared(rows, currency, Results(rows.shape, ()))
        if len(own := np.flatnonzero(np.broadcast_to(is_open, rows.shape))):
            rows, effects = rows.flat().take(own), self.plain.effects
            pricer = scaled.Pricer(
                self.plain.method, effects, self.plain.extremes, seen.rows, currency
            )
            for _, recipe, batch, _ in pricer.batches(
                rows, seen.rows.take(whole(rows, MARKET_ROW))
            ):
                leaves = [leaf for leaf in recipe.all_leaves if leaf.marches]
                seconds = sum(leaf.seconds(batch.only(leaf.reads).flat()) for leaf in leaves)
                return seconds, len(recipe.all_leaves)
        return 1e-3, 10

    def box_seconds(self, sides: Sequence[int]) -> float:
        each, markets = self._seconds, markets_of(self.cells)
        days = math.prod(sides[d] for d in self._of_days)
        bootstraps = sum(bool(kind and kind.convention) for kind in markets.curves)
        # The days of past moves are the same for most boxes, and a worker remembers their curves.
        built = math.prod(sides[d] for d in _spanned(self.cells, [ORDINAL]))
        built *= 1 + bool({*self.names} & {*PNL_PARTS})
        curves = (
            days * each.day * (len(markets.codes) - 1) + built * bootstraps * _A_BOOTSTRAP_OF_RATES
        )
        return float(_A_BOX + curves + self._fits(sides) * each.fit + math.prod(sides) * each.cell)

    def row_seconds(self, sample: Cells) -> float:
        return self.box_seconds(self.cells.shape) / self.cells.size

    def count(self, rows: Cells) -> int:
        return round(self._fits(self.cells.shape))
