"""The recipe of a scenario with many markets: one leaf, whose every row brings its own.

Rows are sorted into batches that can share a timeline, and each batch goes through the recipe of a
single market. A row's batch is a matter of that row alone, so no row depends on the others.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from engine import solvers
from engine.model.arrays import Bools, Floats, Ints, grouped
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.market import DAY, Market, mark_names
from engine.model.method import Method
from engine.model.parameters import ACCRUED_YEARS, IS_FOREIGN, IS_IMPLIED, POSITION, declared
from engine.model.prices import Fault
from engine.model.recipe import Leaf, Recipe, Table, whole_rows
from sweep.market import conventions
from sweep.market.markets import Day, Markets
from sweep.market.snapshot import Pillars
from sweep.messages.problems import RefusalError
from sweep.messages.words import number
from sweep.scenario import stand_in

#: What cells have beside their parameters: their `Day`, which is no number, and its ordinal; the
#: places of their name and foreign currency among the markets; a trade's first and last ordinal.
MARKETS, ORDINAL, NAME_PLACE, CURRENCY_PLACE = "markets", "ordinal", "name_place", "currency_place"
FIRST_DAY, LAST_DAY = "first_day", "last_day"
_OWN = (MARKETS, ORDINAL, NAME_PLACE, CURRENCY_PLACE, FIRST_DAY, LAST_DAY)
#: A batch's leaves have a wide row for each of its cells.
_MOST_NUMBERS = 2e7
#: Measured: to set up a day, and to take a cell through one leaf.
_SECONDS_A_DAY, _SECONDS_A_LEAF = 5e-3, 6e-6


def why_lacking(parameter: str) -> str:
    """Why one that comes from the market has no value."""
    if parameter == "z0":
        return "there is no usable exchange rate for that day, or for the five weekdays before it"
    if parameter == "R0":
        return "the domestic quotes state several recoveries; write R0 as a number"
    return (
        f"{parameter} has no estimate on that day: it needs 60 daily changes, of figures that "
        "move; "
        "give a longer history, or a number"
    )


def recipe(
    cells: Cells, method: Method, effects: Effects, variables: Sequence[str], names: int
) -> Recipe:
    """`names` is how many different ones the cells have."""
    spans = {k: tuple(d for d, n in enumerate(v.shape) if n > 1) for k, v in cells.values.items()}
    pricer = _Pricer(_extremes(cells), method, effects, tuple(variables), cells.shape, spans, names)
    # A day shares nothing with the next. Names share a day's set-up, and contracts their fit.
    last = (*spans[NAME_PLACE], *spans["maturity"], *spans["coupon_bp"])
    between = (d for d in range(len(cells.shape)) if d not in (*spans[ORDINAL], *last))
    order = (*spans[ORDINAL], *sorted(between, key=lambda d: -cells.shape[d]), *last)
    leaf = Leaf(
        "price_markets",
        frozenset(cells.values),
        pricer.solve,
        len(variables),
        pricer.seconds,
        count=_size,
        cut_order=order,
    )
    return whole_rows(leaf, variables)


def _size(rows: Cells) -> int:
    return rows.size


def _extremes(cells: Cells) -> Cells:
    """A few cells that need every factor, grid and date that any of these does."""
    found = {}
    for name, values in cells.values.items():
        if name not in _OWN:
            own = np.unique(values[np.isfinite(values)])
            own = own if own.size else np.zeros(1)
            found[name] = own[[0, -1, int(np.abs(own).argmin()), int(np.abs(own).argmax())]]
    return Cells(found)


@dataclass
class _Rows:
    """Cells on their way to batches."""

    cells: Cells
    #: [row, domestic or foreign, figure, tenor]
    marks: Floats
    #: The years to each contract's end.
    years: Floats
    #: The ones that are still to be priced.
    is_open: Bools
    reasons: dict[str, Bools] = field(default_factory=dict)
    #: By ordinal and currency.
    curves: dict[tuple[float, int], Pillars | None] = field(default_factory=dict)

    def refuse(self, rows: Ints | Bools, reason: str) -> None:
        where = np.zeros(self.cells.size, bool)
        where[rows] = self.is_open[rows]
        if where.any():
            self.reasons[reason] = self.reasons.get(reason, False) | where
            self.is_open &= ~where

    def day(self, row: int) -> Day:
        day: Day = self.cells[MARKETS][row]
        return day


def _gather(cells: Cells) -> _Rows:
    """Look up each row's market. A row that is neither open nor refused is a trade not alive."""
    markets: Markets = cells[MARKETS][0].markets
    is_open, years = np.ones(cells.size, bool), np.full(cells.size, np.nan)
    if POSITION in cells.values:
        years = (cells[LAST_DAY] - cells[ORDINAL]) / 365
        is_open = (cells[FIRST_DAY] <= cells[ORDINAL]) & (cells[ORDINAL] < cells[LAST_DAY])
        cells = cells.replace(maturity=years, **{ACCRUED_YEARS: np.zeros(cells.size)})
    is_implied = cells.values.get(IS_IMPLIED, np.zeros(cells.size)).copy()
    marks = np.full((cells.size, 2, 3, len(markets.all_tenors)), np.nan)
    rows = _Rows(cells.replace(**{IS_IMPLIED: is_implied}), marks, years, is_open)
    for own in grouped(cells[ORDINAL][:, None]):
        if len(own := own[is_open[own]]):
            _look_up_quotes(rows, own)
            _look_up_curves(rows, own)
            _look_up_contracts(rows, own)
    for name, values in cells.values.items():
        if name != "maturity" and (parameter := declared(name)):
            rows.refuse(np.isnan(values), why_lacking(name))
            is_outside = (values < parameter.low) | (values > parameter.high)
            rows.refuse(is_outside, f"the estimate of {name} is outside its range; check the data")
    return rows


def _look_up_quotes(rows: _Rows, own: Ints) -> None:
    cells, day = rows.cells, rows.day(own[0])
    names, foreign = (cells[key][own].astype(int) for key in (NAME_PLACE, CURRENCY_PLACE))
    for side, currencies in enumerate((0 * foreign, foreign)):
        marks = day.markets.marks(day.index, names, currencies)
        is_read = cells[IS_IMPLIED][own] > 0 if side else np.ones(len(own), bool)
        rows.marks[own[is_read], side] = marks[is_read]
        is_unquoted = is_read & np.isnan(marks[:, 0]).all(axis=1)
        if side and IS_FOREIGN in cells.values:  # a domestic trade's value needs no foreign quote
            cells[IS_IMPLIED][own[is_unquoted & (cells[IS_FOREIGN][own] == 0)]] = 0
            is_unquoted &= cells[IS_FOREIGN][own] > 0
        by_reason = defaultdict(list)
        for k in np.flatnonzero(is_unquoted):
            by_reason[day.markets.why_unquoted(day.index, names[k], currencies[k])].append(own[k])
        for reason, which in by_reason.items():
            rows.refuse(np.array(which), str(reason))


def _look_up_curves(rows: _Rows, own: Ints) -> None:
    day, foreign = rows.day(own[0]), rows.cells[CURRENCY_PLACE][own]
    for currency in (0, *np.unique(foreign).astype(int).tolist()):
        try:
            pillars = day.markets.pillars(day.index, currency)
            rows.curves[rows.cells[ORDINAL][own[0]], currency] = pillars
        except RefusalError as refusal:
            rows.refuse(own[foreign == currency] if currency else own, str(refusal))


def _look_up_contracts(rows: _Rows, own: Ints) -> None:
    cells, day = rows.cells, rows.day(own[0])
    markets, today = day.markets, day.markets.days[day.index]
    if POSITION in cells.values:
        currencies = (cells[CURRENCY_PLACE] * cells[IS_FOREIGN])[own].astype(int)
        # All contracts of a currency have accrued the same, but for those on their last day.
        ends = np.minimum(cells[LAST_DAY][own], today.toordinal() + 2).astype(int)
        for alike in grouped(np.column_stack([currencies, ends])):
            end, code = date.fromordinal(ends[alike[0]]), markets.codes[currencies[alike[0]]]
            cells[ACCRUED_YEARS][own[alike]] = conventions.accrued_years(today, end, code)
        return
    for tenor in np.unique(cells["maturity"][own]).tolist():
        here = own[cells["maturity"][own] == tenor]
        try:
            end = markets.maturity_date or markets.end_of(f"{round(12 * tenor)}M", today)
        except RefusalError:
            end = today
        rows.years[here] = conventions.years(today, end)
        if end <= today:
            which = markets.maturity_date or f"maturity = {number(tenor)}"
            rows.refuse(here, f"the contract of {which} has ended by that day")


@dataclass(frozen=True)
class _Pricer:
    extremes: Cells
    method: Method
    effects: Effects
    variables: tuple[str, ...]
    #: The whole sweep's shape, the dimensions that each parameter spans, and its number of names.
    shape: tuple[int, ...]
    spans: Mapping[str, tuple[int, ...]]
    names: int

    def solve(self, cells: Cells) -> Table:
        rows = _gather(cells)
        values = np.zeros((cells.size, len(self.variables)))
        faults = {("invalid", reason): where for reason, where in rows.reasons.items()}
        for where in faults.values():
            values[where] = np.nan
        for own, recipe, batch in self._batches(rows):
            prices = recipe.price(batch)
            # A quote that a name does not have moves nothing.
            nothing = np.where(np.isnan(prices.values["par_spread"]), np.nan, 0.0)
            values[own] = np.column_stack([prices.values.get(v, nothing) for v in self.variables])
            for fault in prices.faults:
                where = faults.setdefault((fault.kind, fault.reason), np.zeros(cells.size, bool))
                where[own] |= fault.where
        return Table(values, [Fault(*key, where) for key, where in faults.items()])  # type: ignore[arg-type]

    def _batches(self, rows: _Rows) -> Iterator[tuple[Ints, Recipe, Cells]]:
        if not len(open_rows := np.flatnonzero(rows.is_open)):
            return
        cells, markets = rows.cells, rows.day(0).markets
        days, foreign = cells[ORDINAL][open_rows], cells[CURRENCY_PLACE][open_rows].astype(int)
        marks, years = rows.marks[open_rows], rows.years[open_rows]
        rough_columns = 2000 * (1 + len(self.effects))
        most = max(int(_MOST_NUMBERS / rough_columns), 500)
        for common, group in stand_in.batches(markets, marks, foreign, days, years):
            own = open_rows[group]
            own = own[np.lexsort((cells[NAME_PLACE][own], cells[ORDINAL][own]))]  # fits together
            for part in np.array_split(own, math.ceil(len(own) / most)):
                market = common.market(self._days(rows, part))
                yield part, self._recipe(market), self._batch(rows, part, market)

    def _days(self, rows: _Rows, own: Ints) -> list[Market]:
        cells, days, foreign = rows.cells, [], int(rows.cells[CURRENCY_PLACE][own[0]])
        for ordinal in np.unique(cells[ORDINAL][own]).tolist():
            here = own[cells[ORDINAL][own] == ordinal]
            day, curves = rows.day(here[0]), (rows.curves[ordinal, k] for k in (0, foreign))
            data = day.markets.snapshot_of(day.index, foreign, rows.marks[here[0]], curves)
            maturities = np.unique(cells["maturity"][here]).tolist()
            days.append(data.market(maturities, POSITION in cells.values, True))
        return days

    def _recipe(self, market: Market) -> Recipe:
        effects = {
            name: effect
            for name, effect in self.effects.items()
            if market.is_moved_by(effect[0].parameter)
        }
        extremes = self.extremes.replace(**{IS_IMPLIED: 1.0})
        return solvers.recipe(extremes, self.method, market, effects)

    def _batch(self, rows: _Rows, own: Ints, market: Market) -> Cells:
        values = {name: v[own] for name, v in rows.cells.values.items() if name not in _OWN}
        values[DAY] = np.unique(rows.cells[ORDINAL][own], return_inverse=True)[1] * 1.0
        places = {tenor: k for k, tenor in enumerate(rows.day(0).markets.all_tenors)}
        for k, side in enumerate(("domestic", "foreign")):
            for quote in market.quotes_of(side == "domestic"):
                figures = rows.marks[own, k, :, places[quote.tenor]].T.copy()
                values |= zip(mark_names(side, quote.tenor), figures, strict=True)
        return Cells(values)

    def seconds(self, sample: Cells) -> float:
        """Each leaf of one batch, by the share of all cells that need a solve of their own."""

        def share(names: frozenset[str], by_name: bool) -> float:
            dimensions = {d for name in (*names, ORDINAL) for d in self.spans.get(name, ())}
            has_names = dimensions >= set(self.spans[NAME_PLACE])
            count = math.prod(self.shape[d] for d in dimensions)
            count *= self.names if by_name and not has_names else 1
            return min(count / math.prod(self.shape), 1.0)

        total = _SECONDS_A_DAY * share(frozenset(), False)
        few = sample.take(np.arange(min(sample.size, 6)))
        for _, recipe, batch in self._batches(_gather(few)):
            of_quotes = (
                batch.values.keys() - sample.values.keys() - {DAY, ACCRUED_YEARS, IS_IMPLIED}
            )
            for leaf in recipe.all_leaves:
                is_by_name = not leaf.reads.isdisjoint(of_quotes)
                seconds = leaf.seconds(batch.only(leaf.reads).flat()) if leaf.marches else 0.0
                total += seconds * share(leaf.reads, is_by_name) + _SECONDS_A_LEAF
            return total
        return total + 1e-3
