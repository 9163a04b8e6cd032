"""Each trade's profit since the previous day, and its causes.

The causes are views that take one thing after another from today, and each part is the difference
of two. A step that changes no input repeats the same solve, so its part is exactly 0.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.model.arrays import BP, Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.moving.rows import END
from engine.model.parameters import IS_FOREIGN, IS_IMPLIED, POSITION
from store.schema import CASH, PNL, PNL_PARTS, REALISED
from sweep.book.terms import Lives
from sweep.valuation import earlier
from sweep.valuation.defaults import has_defaulted
from sweep.valuation.earlier import NO_DAY, QuotedDays
from sweep.valuation.keys import (
    ANCHOR_DAY,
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
from sweep.valuation.plain import accrual_starts
from sweep.valuation.requirements import doubt_on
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
_NO_END = (
    "its name has no value on that day, so its pnl waits for the next day that has one; until "
    "then, a closed trade has left at its last value"
)
_OLD_RATE = "there is no exchange rate or recovery on its last day, so the previous ones are used"


@dataclass(frozen=True)
class _Revaluations:
    """One unit of each trade, after each step from the start of its profit [step, *cells]."""

    #: The place of the day that each starts from, or NO_DAY.
    start: Ints
    #: NaN where a step has no value.
    dirty: Floats
    #: What turns the trade's currency into the domestic one.
    rate: Floats
    results: Results


@dataclass(frozen=True)
class _Period:
    """What has become of each trade since the previous day of the files."""

    #: It is alive at the end of today.
    is_open: Bools
    #: Its contract has ended, so it is worth 0 with no need of quotes.
    has_ended: Bools
    #: All that was left of it has been unwound since the previous day.
    is_just_closed: Bools
    #: The same had happened by the previous day.
    was_closed: Bools
    #: Its last cash was booked on an earlier day.
    had_ended: Bools

    @classmethod
    def of(cls, cells: Cells, lives: Lives) -> "_Period":
        today, previous = whole(cells, ORDINAL), _previous_day(cells)
        has_ended = today >= cells[END]
        is_closed = (lives.unwound_on <= today) & (lives.left == 0)
        was_closed = is_closed & (lives.unwound_on <= previous)
        return cls(
            is_open=(lives.position_on(today) != 0) & ~has_ended,
            has_ended=has_ended,
            is_just_closed=is_closed & ~was_closed & ~has_ended,
            was_closed=was_closed,
            had_ended=previous >= cells[END],
        )


def _previous_day(cells: Cells) -> Ints:
    """Return the ordinal of the day before in the files. On their first day, that day itself."""
    markets = markets_of(cells)
    return markets.ordinals[np.maximum(markets.place_of(cells[ORDINAL]) - 1, 0)]


@dataclass(frozen=True)
class Profit:
    value: Valuation

    def explain(self, cells: Cells, wanted: Collection[str], results: Results) -> None:
        """Add the `wanted` variables to the results of today. In its void cells they are 0.

        A profit runs from the last earlier day on which the trade had a value. It never makes a
        cell invalid: where it is not known, the cell is marked imprecise.
        """
        cells, lives = without(cells, *MOVE), Lives.of(cells)
        markets, today = markets_of(cells), whole(cells, ORDINAL)
        period, quoted_days = _Period.of(cells, lives), QuotedDays.of(cells)
        starts = quoted_days.starts(markets.place_of(today))

        # With no earlier day, only a trade that is new since the files began has made anything.
        is_new_to_files = lives.traded > cells[FIRST_DAY]
        oldest = np.where(starts[-1] == NO_DAY, 0, markets.ordinals[starts[-1]])
        may_have_profit = lives.is_alive_between(oldest, today) & ~period.had_ended
        may_have_profit = may_have_profit & ((starts[0] != NO_DAY) | is_new_to_files)
        has_quotes = quoted_days.include(markets.place_of(today)) | period.has_ended
        is_revalued = may_have_profit & (has_quotes | period.is_just_closed)

        steps = _VIEWS if {*wanted} & {*PNL_PARTS} else (_YESTERDAY, _BASIS)
        units = self._from_first_fit(cells, starts, is_revalued, period.is_just_closed, steps)
        has_start = units.start != NO_DAY
        start = np.where(has_start, markets.ordinals[units.start], whole(cells, FIRST_DAY))
        held = lives.position_on(start)
        is_involved = is_revalued & ((held != 0) | (start < lives.traded))
        has_value_today = is_revalued & ~np.isnan(units.dirty[-1])
        is_booked = is_involved & has_value_today & ~results.is_void & (has_start | is_new_to_files)

        cells, units, has_old_rate = _with_last_known_rates(cells, units, period.has_ended)
        parts = _parts(cells, lives, start, units)
        # A trade that is closed on a day with no value leaves at its last one. The next day that
        # has a value makes up the difference.
        last_value = np.where(has_start, held * np.nan_to_num(units.dirty[0]), 0.0)
        parts[CASH] = parts[CASH] - np.where(period.was_closed, last_value, 0.0)
        leaves_early = period.is_just_closed & ~has_value_today & ~results.is_void
        for name in wanted:
            otherwise = np.where(leaves_early, last_value, 0.0) if name == CASH else 0.0
            results.values[name] = np.where(is_booked, parts[name], otherwise) + 0.0

        for fault in (fault for fault in units.results.faults if fault.kind == "imprecise"):
            results.mark(fault.kind, fault.reason, is_booked & fault.where.any(axis=0))
        waits = may_have_profit & ~has_value_today & (period.is_open | period.is_just_closed)
        results.mark("imprecise", _NO_END, waits)
        results.mark("imprecise", _NO_START, is_booked & np.isnan(parts[PNL]))
        results.mark("imprecise", _NO_EARLIER_DAY, ~has_start & _lacks_a_start(cells, lives))
        results.mark("imprecise", _OLD_RATE, is_booked & has_old_rate)
        was_held = is_booked & (held != 0)
        results.mark("imprecise", _NO_STEP, was_held & np.isnan(units.dirty).any(axis=0))
        if (has_fallen_back := was_held & (units.start != starts[0])).any():
            results.add_doubt(doubt_on(cells, units.start, with_estimates=True), has_fallen_back)

    def _from_first_fit(
        self,
        cells: Cells,
        starts: list[Ints],
        is_revalued: Bools,
        is_just_closed: Bools,
        steps: Collection[int],
    ) -> _Revaluations:
        """Revalue from the first of the `starts` on which each trade's quotes have a fit."""
        units = self._revalue(cells, starts[0], is_revalued, steps)
        needs_start = ~np.isnan(units.dirty[-1]) | is_just_closed
        for fallback in starts[1:]:
            lacks_fit = needs_start & np.isnan(units.dirty[0]) & (units.start != NO_DAY)
            if not lacks_fit.any():
                break
            start = np.where(lacks_fit, fallback, units.start)
            units = self._revalue(cells, start, is_revalued, steps)
        return units

    def _revalue(
        self, cells: Cells, start: Ints, is_revalued: Bools, steps: Collection[int]
    ) -> _Revaluations:
        markets, today = markets_of(cells), cells[ORDINAL]
        since = np.where(start == NO_DAY, markets.place_of(today), start)
        yesterday = markets.ordinals[since]

        def changing_at(step: int, old: Floats | Ints, new: Floats) -> list[Floats | Ints]:
            return [old if each < step else new for each in steps]

        layers = {
            ORDINAL: changing_at(_TIME, yesterday, today),
            RATES_DAY: changing_at(_RATES, yesterday, today),
            QUOTES_DAY: changing_at(_SPREAD, yesterday, today),
            ANCHOR_DAY: changing_at(_BASIS, yesterday, today),
        }
        if _SPREAD in steps:
            holds_jump = (cells.values.get(IS_IMPLIED, 0) > 0) & (cells[IS_FOREIGN] > 0)
            layers[ANCHOR_DAY][_SPREAD] = np.where(holds_jump, yesterday, today)
        for name, then in earlier.parameters_on(cells, since).items():
            layers[name] = changing_at(_FX if name == "z0" else _MODEL, then, cells[name])
        units = stacked(cells.replace(**{POSITION: is_revalued}), **layers)
        results = self.value(units, ("value", "accrued", FX_NOW))
        dirty = results.values["value"] + results.values["accrued"]
        rate = np.where(units[IS_FOREIGN] > 0, results.values[FX_NOW], 1.0)
        return _Revaluations(start, np.where(results.is_void, np.nan, dirty), rate, results)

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
        for fault in (fault for fault in found.faults if fault.kind == "imprecise"):
            results.mark(fault.kind, fault.reason, fault.where.any(axis=0))


def _lacks_a_start(cells: Cells, lives: Lives) -> Bools:
    """Return where a trade was held on the previous day, and no upfront says what it began at."""
    today, previous = whole(cells, ORDINAL), _previous_day(cells)
    was_held = (previous < today) & (lives.position_on(previous) != 0) & (previous < cells[END])
    has_price = (lives.traded > cells[FIRST_DAY]) & np.isfinite(lives.upfront)
    return np.asarray(was_held & ~has_price)


def _with_last_known_rates(
    cells: Cells, units: _Revaluations, has_ended: Bools
) -> tuple[Cells, _Revaluations, Bools]:
    """Let a trade that ends on a day with no exchange rate or recovery take those of its start.

    The last result says where one did.
    """
    lacks_rate = has_ended & np.isnan(units.rate)
    lacks_recovery = has_ended & has_defaulted(cells) & np.isnan(cells["R0"])
    if lacks_recovery.any():
        old_recovery = earlier.parameters_on(cells, units.start)["R0"]
        cells = cells.replace(R0=np.where(lacks_recovery, old_recovery, cells["R0"]))
    rate = np.where(lacks_rate, units.rate[0], units.rate)
    return cells, replace(units, rate=rate), lacks_rate[-1] | lacks_recovery


def _payments(cells: Cells, since: Ints) -> Floats:
    """Return what a buyer of one unit receives after a day, and up to the cell's own.

    The buyer pays the coupons. On a name in default, the payout comes when the trade ends.
    """
    today, ends = whole(cells, ORDINAL), whole(cells, END)
    days_paid_for = accrual_starts(cells, today) - accrual_starts(cells, since)
    coupons = cells["coupon_bp"] * BP * days_paid_for / 360
    is_paid_out = has_defaulted(cells) & (since < ends) & (ends <= today)
    return np.where(is_paid_out, 1 - cells["R0"], 0.0) - coupons


def _parts(cells: Cells, lives: Lives, start: Ints, units: _Revaluations) -> dict[str, Floats]:
    """Return the profit since the day `start`, its causes, and the cash."""
    today, dirty, rate = whole(cells, ORDINAL), units.dirty[-1], units.rate[-1]
    held, payments = lives.position_on(start), _payments(cells, start)
    worth = units.dirty + payments * units.rate
    worth[0] = units.dirty[0]
    for step in range(1, len(worth) - 1):
        worth[step] = np.where(np.isnan(worth[step]), worth[step - 1], worth[step])
    causes = np.where(held != 0, held * np.diff(worth, axis=0), 0.0)

    # A trade with an upfront enters at that, and any other enters or leaves at its dirty value.
    is_new = (start < lives.traded) & (lives.traded <= today) & np.isfinite(lives.upfront)
    entered, traded = lives.position * is_new, np.clip(lives.traded, start, today)
    rebate = cells["coupon_bp"] * BP * (traded + 1 - accrual_starts(cells, traded)) / 360
    settled = entered * (rebate + _payments(cells, traded)) - np.where(is_new, lives.upfront, 0.0)
    at_value = lives.position_on(today) - held - entered
    trading = entered * dirty + settled * rate
    return {
        **dict(zip(PNL_PARTS, causes, strict=False)),
        PNL_PARTS[-1]: trading,
        PNL: np.where(held != 0, held * (worth[-1] - worth[0]), 0.0) + trading,
        CASH: (held * payments + settled) * rate - at_value * dirty,
    }
