"""Each trade's profit since the previous day, and its causes.

The causes are views that take one thing after another from today, and each part is the difference
of two. A step that changes no input repeats the same solve, so its part is exactly 0.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.model.arrays import BP, Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.moving.rows import END
from engine.model.parameters import IS_FOREIGN, IS_IMPLIED, POSITION
from store.schema import CASH, PNL, PNL_PARTS, REALISED
from sweep.book.terms import Lives
from sweep.market import conventions
from sweep.valuation import earlier
from sweep.valuation.defaults import has_defaulted
from sweep.valuation.keys import (
    ANCHOR_DAY,
    CURRENCY_PLACE,
    FIRST_DAY,
    FX_NOW,
    MOVE,
    MOVE_FROM,
    MOVE_TO,
    ORDINAL,
    QUOTES_DAY,
    RATES_DAY,
    markets_of,
    stacked,
    whole,
    without,
)
from sweep.valuation.results import Results, Valuation

#: After each of these views, one more thing is today's.
_YESTERDAY, _TIME, _RATES, _FX, _MODEL, _SPREAD, _BASIS = _VIEWS = range(7)
_NO_START = (
    f"none of the {earlier.MOST_DAYS_BACK} days before has a value, so pnl has none; check their "
    "quotes"
)
_NO_EARLIER_DAY = (
    "no earlier day has its quotes, its curves and an exchange rate, so its pnl is not known; add "
    "those of the previous day"
)
_NO_STEP = "a step of pnl has no fit, so its change is in the next part"


def _accrual_starts(cells: Cells, days: Ints) -> Ints:
    codes, ends = markets_of(cells).codes, whole(cells, END)
    currency = whole(cells, CURRENCY_PLACE) * whole(cells, IS_FOREIGN)
    starts = conventions.accrual_starts(days, ends, "weekends")
    for place, holidays in enumerate(map(conventions.holidays_of, codes)):
        if holidays != "weekends":
            starts = np.where(
                currency == place, conventions.accrual_starts(days, ends, holidays), starts
            )
    return starts


def _payments(cells: Cells, since: Ints) -> Floats:
    """What a buyer of one unit receives after a day and up to the cell's.

    That is less the coupons. On a name in default it is the payout instead, once the trade ends.
    """
    today, ends = whole(cells, ORDINAL), whole(cells, END)
    days = _accrual_starts(cells, today) - _accrual_starts(cells, since)
    payout = np.where((since < ends) & (ends <= today), 1 - cells["R0"], 0.0)
    return np.where(has_defaulted(cells), payout, -cells["coupon_bp"] * BP * days / 360)


@dataclass(frozen=True)
class _Views:
    """One unit of each trade, in each view that is wanted [view, *cells]."""

    dirty: Floats
    #: What turns the trade's currency into the domestic one.
    rate: Floats
    results: Results


@dataclass(frozen=True)
class Profit:
    value: Valuation

    def _views(self, cells: Cells, since: Ints, is_wanted: Bools, views: Collection[int]) -> _Views:
        """`since` is the place of the previous day."""
        today, yesterday = cells[ORDINAL], markets_of(cells).ordinals[since]
        holds_jump = (cells.values.get(IS_IMPLIED, 0) > 0) & (cells[IS_FOREIGN] > 0)

        def changing(step: int, old: Floats | Ints, new: Floats) -> list[Floats | Ints]:
            return [old if view < step else new for view in views]

        layers = {
            ORDINAL: changing(_TIME, yesterday, today),
            RATES_DAY: changing(_RATES, yesterday, today),
            QUOTES_DAY: changing(_SPREAD, yesterday, today),
            ANCHOR_DAY: changing(_BASIS, yesterday, today),
        }
        if _SPREAD in views:
            layers[ANCHOR_DAY][_SPREAD] = np.where(holds_jump, yesterday, today)
        for name, then in earlier.parameters_on(cells, since).items():
            layers[name] = changing(_FX if name == "z0" else _MODEL, then, cells[name])
        units = stacked(cells.replace(**{POSITION: is_wanted * 1.0}), **layers)
        results = self.value(units, ("value", "accrued", FX_NOW))
        dirty = np.where(
            results.is_void, np.nan, results.values["value"] + results.values["accrued"]
        )
        return _Views(dirty, np.where(units[IS_FOREIGN] > 0, results.values[FX_NOW], 1.0), results)

    def explain(self, cells: Cells, wanted: Collection[str], results: Results) -> None:
        """Add the `wanted` variables to the results of today. In its void cells they are 0."""
        cells, lives = without(cells, *MOVE), Lives.of(cells)
        markets, market = markets_of(cells), earlier.market_of(cells)
        today, last_whole = whole(cells, ORDINAL), earlier.last_whole_days(markets)
        since = earlier.before(last_whole, day := markets.place_of(today), *market)
        views = _VIEWS if {*wanted} & {*PNL_PARTS} else (_YESTERDAY, _BASIS)
        oldest = since
        for _ in range(earlier.MOST_DAYS_BACK - 1):
            oldest = np.where(oldest > 0, earlier.before(last_whole, oldest, *market), -1)
        # With no earlier day, only a trade that is new since the files began has made anything.
        was_alive = lives.is_alive_between(np.where(oldest < 0, 0, markets.ordinals[oldest]), today)
        has_start = (since >= 0) | (lives.traded > cells[FIRST_DAY])
        is_pending = was_alive & has_start & ((since < 0) | (markets.ordinals[since] < cells[END]))
        is_hole = last_whole[(day, *market)] != day
        is_wanted = is_pending & ~is_hole
        found = self._views(cells, np.where(since < 0, day, since), is_wanted, views)
        for _ in range(earlier.MOST_DAYS_BACK - 1):
            if not (
                lacks := np.isnan(found.dirty[0]) & ~np.isnan(found.dirty[-1]) & (since >= 0)
            ).any():
                break
            since = np.where(lacks, earlier.before(last_whole, since, *market), since)
            found = self._views(cells, np.where(since < 0, day, since), is_wanted, views)

        for fault in found.results.faults:
            where = fault.where.any(axis=0) if fault.kind != "invalid" else fault.where[-1]
            results.mark(fault.kind, fault.reason, where)
        results.mark("invalid", "some of its market is missing on that day", is_pending & is_hole)
        is_booked = (
            is_wanted & ~results.is_void & ((since >= 0) | (lives.traded > cells[FIRST_DAY]))
        )
        start = np.where(since < 0, whole(cells, FIRST_DAY), markets.ordinals[since])
        parts = _parts(cells, lives, start, found)
        results.mark("imprecise", _NO_START, is_booked & np.isnan(parts[PNL]))
        results.mark("imprecise", _NO_EARLIER_DAY, (since < 0) & _lacks_a_start(cells, lives))
        is_held = lives.position_on(start) != 0
        results.mark("imprecise", _NO_STEP, is_booked & is_held & np.isnan(found.dirty).any(axis=0))
        for name in wanted:
            results.values[name] = np.where(is_booked, parts[name], 0.0) + 0.0

    def realised(self, cells: Cells, results: Results) -> None:
        """Add what the previous day's trades, date and parameters gain under this day's markets."""
        cells, markets = without(cells, *MOVE), markets_of(cells)
        since = np.maximum(markets.place_of(cells[ORDINAL]) - 1, 0)
        today, yesterday = cells[ORDINAL], markets.ordinals[since]
        position = Lives.of(cells).position_on(yesterday) * (yesterday < today)
        then = {ORDINAL: yesterday * 1.0, POSITION: position, **earlier.parameters_on(cells, since)}
        move: dict[str, Any] = {MOVE_FROM: [0 * today, yesterday], MOVE_TO: [0 * today, today]}
        found = self.value(stacked(cells.replace(**then), **move), ["value"])
        before, after = found.values["value"]
        results.values[REALISED][...] = np.where(found.is_void.any(axis=0), 0.0, after - before)
        for fault in (fault for fault in found.faults if fault.kind != "invalid"):
            results.mark(fault.kind, fault.reason, fault.where.any(axis=0))


def _lacks_a_start(cells: Cells, lives: Lives) -> Bools:
    """Where a trade was held on the previous day, and no upfront says what it began at."""
    markets, today = markets_of(cells), whole(cells, ORDINAL)
    previous = markets.ordinals[np.maximum(markets.place_of(today) - 1, 0)]
    was_held = (previous < today) & (lives.position_on(previous) != 0) & (previous < cells[END])
    has_price = (lives.traded > cells[FIRST_DAY]) & np.isfinite(lives.upfront)
    return np.asarray(was_held & ~has_price)


def _parts(cells: Cells, lives: Lives, start: Ints, found: _Views) -> Mapping[str, Floats]:
    today, dirty, rate = whole(cells, ORDINAL), found.dirty[-1], found.rate[-1]
    held, payments = lives.position_on(start), _payments(cells, start)
    worth = found.dirty + payments * found.rate
    worth[0] = found.dirty[0]
    for view in range(1, len(worth) - 1):
        worth[view] = np.where(np.isnan(worth[view]), worth[view - 1], worth[view])
    steps = np.where(held != 0, held * np.diff(worth, axis=0), 0.0)

    # A trade with an upfront enters at that, and any other enters or leaves at its dirty value.
    is_new = (start < lives.traded) & (lives.traded <= today) & np.isfinite(lives.upfront)
    entered, traded = lives.position * is_new, np.clip(lives.traded, start, today)
    rebate = cells["coupon_bp"] * BP * (traded + 1 - _accrual_starts(cells, traded)) / 360
    settled = entered * (rebate + _payments(cells, traded)) - np.where(is_new, lives.upfront, 0.0)
    at_value = lives.position_on(today) - held - entered
    trading = entered * dirty + settled * rate
    return {
        **dict(zip(PNL_PARTS, steps, strict=False)),
        PNL_PARTS[-1]: trading,
        PNL: np.where(held != 0, held * (worth[-1] - worth[0]), 0.0) + trading,
        CASH: (held * payments + settled) * rate - at_value * dirty,
    }
