"""Look up each cell's market, and hand those cells to a solver that have all they need."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.isda import solver as isda
from engine.model.arrays import Bools, Ints, distinct_cells, picked
from engine.model.cells import Cells
from engine.model.changes import Effects, effects_for
from engine.model.method import Method
from engine.model.moving.rows import END, MARKET_ROW
from engine.model.parameters import ACCRUED_YEARS, IS_FOREIGN, IS_IMPLIED, PARAMETERS, POSITION
from store.schema import Doubt
from sweep.market import conventions
from sweep.market.markets import daily
from sweep.market.views import Seen, Views, look_up
from sweep.messages.words import number
from sweep.valuation import keys, scaled
from sweep.valuation.keys import (
    CURRENCY_PLACE,
    FX_NOW,
    JUMP_NOW,
    NAME_PLACE,
    ORDINAL,
    markets_of,
    whole,
)
from sweep.valuation.results import Results

#: The parameters that may come from the market.
FROM_MARKET = ("R0", "sigma_y", "z0", "sigma_z", "rho_z_y")


def why_lacking(parameter: str) -> str:
    """Why one that comes from the market has no value."""
    if parameter == "z0":
        return "there is no usable exchange rate for that day, or for the five weekdays before it"
    if parameter == "R0":
        return "the domestic quotes state several recoveries; write R0 as a number"
    return (
        f"{parameter} has no estimate on that day: it needs 60 daily changes, of figures that "
        "move; give a longer history, or a number"
    )


def see(cells: Cells, currency: int) -> tuple[Seen, Ints]:
    """The distinct markets of some cells in one foreign currency, and each cell's place there."""
    day, none = cells[ORDINAL], np.zeros((1,) * len(cells.shape))
    arrays = [cells[NAME_PLACE], day, *(cells.values.get(key, day) for key in keys.OTHER_DAYS)]
    arrays += [cells.values.get(key, none) for key in keys.MOVE]
    markets = markets_of(cells)
    moves_upfronts = keys.MOVE_TO in cells.values and "upfront" in markets.kinds
    short_rates = [cells[name] if moves_upfronts else none for name in ("r", "rf0")]
    index, which = distinct_cells([*arrays, *short_rates])
    name, today, rates, quotes, anchor, start, stop, moves = (
        picked(a, index).astype(int) for a in arrays
    )
    of_models = np.column_stack([picked(own, index) for own in short_rates])
    views = Views(name, today, rates, quotes, anchor, start, stop, moves > 0, of_models)
    return look_up(markets, views, currency), which


def ends_of(cells: Cells) -> Ints:
    """A trade has its own. Otherwise it is that of the parameter `maturity`, on each day."""
    if END in cells.values:
        return whole(cells, END)
    markets, days = markets_of(cells), whole(cells, ORDINAL)
    if markets.maturity_date:
        return 0 * days + markets.maturity_date.toordinal()
    return conventions.maturities(days, np.rint(12 * cells["maturity"]).astype(int), markets.roll)


def accrual_starts(cells: Cells, days: Ints) -> Ints:
    """Return since when each trade has accrued on these days, by the holidays of its currency."""
    codes, ends = markets_of(cells).codes, whole(cells, END)
    currency = whole(cells, CURRENCY_PLACE) * whole(cells, IS_FOREIGN)
    starts = conventions.accrual_starts(days, ends, "weekends")
    for place, holidays in enumerate(map(conventions.holidays_of, codes)):
        if holidays != "weekends":
            on_its_calendar = conventions.accrual_starts(days, ends, holidays)
            starts = np.where(currency == place, on_its_calendar, starts)
    return starts


def _open_part(cells: Cells, is_open: Bools) -> tuple[Cells, Any]:
    """Just the open cells, and their index. They stay a box if they are one, which is faster."""
    if is_open.all():
        return cells, ...
    every, shape = range(is_open.ndim), cells.shape
    sides = [np.flatnonzero(is_open.any(axis=tuple({*every} - {d}))) for d in every]
    if is_open[np.ix_(*sides)].all():
        sides = [np.arange(n) if is_open.shape[d] == 1 else sides[d] for d, n in enumerate(shape)]
        for d in (d for d in every if len(sides[d]) < shape[d]):
            cells = cells.along(d, sides[d])
        return cells, np.ix_(*sides)
    index = np.broadcast_to(is_open, shape).nonzero()
    values = {
        k: own.ravel() if own.size == 1 else picked(own, index) for k, own in cells.values.items()
    }
    return Cells(values | {END: picked(cells[END], index)}), index


@dataclass(frozen=True)
class Plain:
    method: Method
    effects: Effects
    #: A few cells that need every factor, grid and date that any of the sweep's does.
    extremes: Cells

    def __call__(self, cells: Cells, wanted: Collection[str]) -> Results:
        places = cells[CURRENCY_PLACE]
        if len(currencies := np.unique(places).astype(int).tolist()) == 1:
            return self._in_one_currency(cells, wanted, currencies[0])
        results, dimension = Results(cells.shape, wanted), int(np.argmax(places.shape))
        for currency in currencies:
            own = np.flatnonzero(places.ravel() == currency)
            found = self._in_one_currency(cells.along(dimension, own), wanted, currency)
            index: Any = (*[slice(None)] * dimension, own)
            results.put(index, found.values, found.faults)
            results.doubt[index] = found.doubt
        return results

    def prepared(self, cells: Cells, currency: int, results: Results) -> tuple[Cells, Seen, Bools]:
        """The cells as solvers take them, their markets, and which are open. Faults are noted."""
        (seen, which), days, ends = see(cells, currency), whole(cells, ORDINAL), ends_of(cells)
        is_open: Bools = np.ones_like(days, bool)
        if POSITION in cells.values:
            is_open = (cells[POSITION] != 0) & (days < ends)

        def refuse(reason: str, where: Bools) -> None:
            nonlocal is_open
            if (where := where & is_open).any():
                results.mark("invalid", reason, where)
                is_open = is_open & ~where

        for reason, where in seen.lacks.items():
            refuse(reason, where[which])
        is_implied = cells.values.get(IS_IMPLIED, 0 * days) > 0
        is_foreign = cells.values.get(IS_FOREIGN, 0 * days + 1) > 0
        for reason, where in seen.lacks_for_jump.items() if is_implied.any() else ():
            refuse(reason, where[which] & is_implied & is_foreign)
            is_implied = is_implied & ~where[which]  # a domestic trade needs no foreign quote
        has_ended, maturity = ends <= days, markets_of(cells).maturity_date
        for tenor in np.unique(cells["maturity"]).tolist() if (has_ended & is_open).any() else ():
            contract = maturity or f"maturity = {number(tenor)}"
            refuse(
                f"the contract of {contract} has ended by that day",
                has_ended & (cells["maturity"] == tenor),
            )
        for name in FROM_MARKET:
            values, limits = cells[name], PARAMETERS[name]
            if not (is_inside := (limits.low <= values) & (values <= limits.high)).all():
                refuse(why_lacking(name), np.isnan(values))
                refuse(f"the estimate of {name} is outside its range; check the data", ~is_inside)
        if seen.is_unmoved.any():
            results.add_doubt(Doubt.UNMOVED, seen.is_unmoved[which] & is_open)
        own = {MARKET_ROW: which * 1.0, END: ends * 1.0, IS_IMPLIED: is_implied * 1.0}
        if POSITION in cells.values:
            codes = markets_of(cells).codes
            at_home, abroad = (conventions.holidays_of(codes[k]) for k in (0, currency))
            own[ACCRUED_YEARS] = conventions.accrued_years(days, ends, at_home)
            if abroad != at_home:
                accrued = conventions.accrued_years(days, ends, abroad)
                own[ACCRUED_YEARS] = np.where(is_foreign, accrued, own[ACCRUED_YEARS])
        return Cells({**cells.values, **own}), seen, is_open

    def _in_one_currency(self, cells: Cells, wanted: Collection[str], currency: int) -> Results:
        results = Results(cells.shape, {*wanted} - {FX_NOW})
        cells, seen, is_open = self.prepared(cells, currency, results)
        if is_open.any():
            self._solve(*_open_part(cells, is_open), seen, currency, results)
        if FX_NOW in wanted:
            results.values[FX_NOW] = np.broadcast_to(cells["z0"] * cells["fx_scale"], cells.shape)
        return results

    def _solve(self, part: Cells, index: Any, seen: Seen, currency: int, results: Results) -> None:
        wanted = results.values.keys()
        effects = effects_for(self.effects, wanted)
        if self.method.follows_isda:
            prices = isda.price(part, seen.rows, self.method, effects, {*wanted} - {JUMP_NOW})
        else:
            prices = scaled.Pricer(self.method, effects, self.extremes, seen.rows, currency).price(
                part, wanted
            )
        values = prices.values
        if JUMP_NOW in wanted and prices.implied:
            values = values | {JUMP_NOW: part.jump + prices.implied.pieces[..., 0]}
        results.put(index, values, prices.faults)


def extremes_of(cells: Cells) -> Cells:
    """Also of the values that a parameter has on other days."""
    markets, found = markets_of(cells), {}
    for name, values in cells.values.items():
        if scaled.is_for_solver(name):
            if keys.is_daily(name) in cells.values:
                values = np.append(values, markets.array(daily(name)))
            own = np.unique(values[np.isfinite(values)])
            own = own if own.size else np.zeros(1)
            found[name] = own[[0, -1, int(np.abs(own).argmin()), int(np.abs(own).argmax())]]
    return Cells(found)
