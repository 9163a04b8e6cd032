"""Answer a search in every cell of a box, and give the cell its variables at the point found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.model.arrays import Floats, Ints, grouped
from engine.model.faults import Fault, one_for_each_cell, void_cells
from engine.model.parameters import POSITION
from engine.model.prices import Prices
from engine.model.work import CellBox
from store.schema import BOOKED, DOUBT
from sweep.messages.words import number
from sweep.search.correlations import ValidCorrelations, least_eigenvalues
from sweep.search.extremes import DRAWS, ON_BOUND, find_minimum
from sweep.search.question import CHANGE, MARGIN, MAXIMUM, TARGET, Search, at_bound, found
from sweep.search.roots import Roots, find_roots
from sweep.search.trials import Pricing, Rows, Space, Trials, values_or_nan
from sweep.valuation.request import Request

#: As measured: the valuations of a root and of the scan that its targets share, and those of the
#: descent to an extreme for each parameter.
_OF_A_ROOT, _OF_A_SCAN, _OF_A_DESCENT = 3, 5, 40


@dataclass(frozen=True)
class Searcher:
    search: Search
    space: Space
    #: The dimensions of the trades and of the targets, if the sweep has them.
    trade_dimension: int | None
    target_dimension: int | None
    #: The usual variables, which are priced at the point that is found.
    variables: tuple[str, ...]
    #: Whether the searched variable is a spread or a difference of spreads.
    is_in_bp: bool

    def valuations(self, shape: Sequence[int]) -> float:
        """Return about how many times a cell is valued, in a box of this shape."""
        count = len(self.search.over)
        if self.search.is_extreme:
            return float(2**count + DRAWS + _OF_A_DESCENT * count)
        targets = 1 if self.target_dimension is None else shape[self.target_dimension]
        return _OF_A_ROOT + _OF_A_SCAN / targets

    def answer(self, box: CellBox, price: Pricing, tolerance: float) -> Prices:
        """Return the variables of a box of cells, which must have all trades of a book."""
        rows = Rows(box.shape, self.trade_dimension)
        with np.errstate(all="ignore"):
            today, of_today = self._today(box, price)
            if self.search.is_extreme:
                prices = self._extremes(box, rows, price)
            else:
                prices = self._roots(box, rows, price, today, tolerance)
        values, variable = dict(prices.values), self.search.variable
        if self.search.reads_today:
            values[self.search.today_name] = today
            values[self.search.change_name] = values[variable] - today
        if self.search.kind == CHANGE:  # with no value today there is no target
            faults = [*of_today, *prices.faults]
        else:
            faults = [*prices.faults, *(replace(fault, kind="imprecise") for fault in of_today)]
        return self._assembled(values, faults, rows)

    def _assembled(self, values: dict[str, Floats], faults: list[Fault], rows: Rows) -> Prices:
        """Return prices in the box's shape, with no value where the search has no answer."""
        faults = one_for_each_cell(faults, rows.shape)
        is_void = void_cells(faults, rows.shape)
        for name, array in values.items():
            no_value = 0.0 if name in (*BOOKED, DOUBT.name) else np.nan
            values[name] = np.where(is_void, no_value, array)
        if DOUBT.name in values and self.trade_dimension is not None:
            # The point that was found rests on the data of every trade.
            flags = values[DOUBT.name].astype(np.uint8)
            of_book = np.bitwise_or.reduce(flags, self.trade_dimension, keepdims=True)
            values[DOUBT.name] = np.broadcast_to(of_book, rows.shape).astype(float)
        return Prices(values, faults)

    def _first_target(self, box: CellBox) -> CellBox:
        """Return the cells of one target. Those of any other differ in nothing else."""
        sides = (slice(1 if d == self.target_dimension else None) for d in range(len(box.shape)))
        return box.within(tuple(sides))

    def _today(self, box: CellBox, price: Pricing) -> tuple[Floats, list[Fault]]:
        """Return the variable with today's parameters, and its faults. It is 0 if not needed."""
        if not self.search.reads_today:
            return np.zeros((1,) * len(box.shape)), []
        cells, variable = self._first_target(box), self.search.variable
        prices = price(cells, [variable])
        faults = [
            replace(fault, reason=f"with today's parameters, {fault.reason}")
            for fault in prices.faults
        ]
        return values_or_nan(prices, variable, cells.shape), faults

    def _trials(self, box: CellBox, rows: Rows, price: Pricing) -> Trials:
        return Trials(box.rearranged(rows.laid_out), self.space, self.search.variable, price)

    def _priced_at(self, box: CellBox, rows: Rows, shares: Floats, price: Pricing) -> Prices:
        """Price each row at its shares [row, parameter], and add the point to its variables.

        A row with no point is priced at today's, which shows any fault of its own.
        """
        shares = np.where(np.isnan(shares), self.space.shares(self.space.today), shares)
        shares = shares.reshape(*rows.sides, -1)
        point = self.space.point(shares)
        moved = self.space.moved(box, point)
        wanted = [*self.variables, self.search.variable]
        if self.is_in_bp:
            wanted.append("domestic_spread")
        prices = price(moved, list(dict.fromkeys(wanted)))
        values = prices.values | {found(name): value for name, value in point.items()}
        if self.search.is_extreme:
            sides = np.where(shares < ON_BOUND, -1.0, np.where(shares > 1 - ON_BOUND, 1.0, 0.0))
            values |= {at_bound(name): sides[..., k] for k, name in enumerate(point)}
            if self.search.moves_correlations:
                values[MARGIN.name] = self._margins(moved, rows)
        return Prices(values, prices.faults)

    def _margins(self, box: CellBox, rows: Rows) -> Floats:
        """Return the least eigenvalue among the correlations of each row's trades."""
        of_cells = rows.laid_out(np.broadcast_to(least_eigenvalues(box.cells), rows.shape))
        return np.asarray(np.maximum(of_cells.min(axis=1), 0).reshape(rows.sides))

    def _extremes(self, box: CellBox, rows: Rows, price: Pricing) -> Prices:
        """Return the prices at each row's extreme. A row takes hundreds of valuations by itself."""
        trials = self._trials(box, rows, price)
        today = self.space.shares(self.space.today)
        shares = np.empty((rows.count, len(today)))
        for row in range(rows.count):
            valid = ValidCorrelations.of(trials.rows.cells.along(0, np.array([row])), self.space)
            shares[row] = find_minimum(partial(self._to_minimise, trials, row), valid, today)
        prices = self._priced_at(box, rows, shares, price)
        has_none = rows.spread(Fault("invalid", self._no_value, np.isnan(shares[:, 0])))
        return replace(prices, faults=[*prices.faults, has_none])

    def _to_minimise(self, trials: Trials, row: int, shares: Floats) -> Floats:
        values = trials(np.full(len(shares), row), shares)
        return -values if self.search.kind == MAXIMUM else values

    def _roots(
        self, box: CellBox, rows: Rows, price: Pricing, today: Floats, tolerance: float
    ) -> Prices:
        """Return the prices at each row's root. Rows that differ only in target share a scan."""
        first_target = self._first_target(box)
        functions = Rows(first_target.shape, self.trade_dimension)
        trials = self._trials(first_target, functions, price)
        function_of_row = np.arange(functions.count).reshape(functions.sides)
        function_of_row = np.broadcast_to(function_of_row, rows.sides).ravel()

        origins = rows.totals(today)
        targets = origins + np.broadcast_to(box.cells[TARGET], rows.sides).ravel()
        if self.trade_dimension is None:
            scales = np.maximum(np.abs(targets), 1.0)
        else:
            scales = rows.totals(_notionals(box))
        roots = find_roots(
            lambda functions, shares: trials(functions, shares[:, None]),
            functions.count,
            function_of_row,
            targets,
            tolerance * scales,
            near=self.space.shares(self.space.today).item(),
        )

        prices = self._priced_at(box, rows, roots.share[:, None], price)
        if self.is_in_bp:  # the tolerance is relative to a spread, however small the basis is
            scales = np.fmax(scales, rows.totals(prices.values["domestic_spread"]))
        totals = rows.totals(values_or_nan(prices, self.search.variable, rows.shape))
        is_missed = np.abs(totals - targets) > tolerance * scales
        has_no_value = np.isnan(totals) | np.isnan(roots.share)
        faults = [
            *map(rows.spread, self._out_of_reach(roots, origins)),
            rows.spread(Fault("imprecise", self._several, roots.are_several)),
            *prices.faults,
            rows.spread(Fault("invalid", self._no_value, has_no_value)),
            rows.spread(Fault("imprecise", f"{self._subject} jumps past its target", is_missed)),
        ]
        return replace(prices, faults=faults)

    def _out_of_reach(self, roots: Roots, origins: Floats) -> Iterator[Fault]:
        """Yield a fault for each range of values that lacks the target of some rows."""
        reach = np.column_stack([roots.lowest - origins, roots.highest - origins])
        missed: Ints = np.flatnonzero(np.isnan(roots.share) & np.isfinite(reach[:, 0]))
        ((name, (low, high)),) = self.search.over.items()
        for alike in grouped(reach[missed]):
            lowest, highest = map(_rounded, reach[missed[alike[0]]])
            where = np.zeros(len(reach), bool)
            where[missed[alike]] = True
            reason = (
                f"the target is out of reach: for {name} from {number(low)} to {number(high)}, "
                f"{self._subject} runs from {lowest} to {highest}"
            )
            yield Fault("invalid", reason, where)

    @property
    def _subject(self) -> str:
        variable = self.search.variable
        if self.trade_dimension is not None:
            variable = f"the book's {variable}"
        return f"the change of {variable}" if self.search.kind == CHANGE else variable

    @property
    def _no_value(self) -> str:
        return f"the search found no point at which {self._subject} has a value"

    @property
    def _several(self) -> str:
        return (
            f"there are several roots, and this is the one nearest to today's "
            f"{next(iter(self.search.over))}; narrow [search.over] to choose"
        )


def _notionals(book: CellBox) -> Floats:
    """Return the size of each trade in the domestic currency."""
    assert isinstance(book, Request)
    rates = np.where(book.is_foreign, np.nan_to_num(book.cells["z0"], nan=1.0), 1.0)
    return np.asarray(np.abs(book.cells[POSITION]) * rates)


def _rounded(value: float) -> str:
    return f"{value:z,.0f}" if abs(value) >= 1e5 else f"{round(value, 9):z.6g}"
