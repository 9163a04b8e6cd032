"""Each trade's profit since the previous day, and its causes.

The causes are views that take one thing after another from today, and each part is the difference
of two. A step that changes no input repeats the same solve, so its part is exactly 0.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.parameters import POSITION
from engine.model.results import Results
from store.schema import CASH, PNL, PNL_DEFAULT, PNL_PARTS, REALISED
from sweep.book.terms import Lives
from sweep.market.markets import daily
from sweep.market.views import NO_MOVE, MarketView, PastMove
from sweep.valuation.earlier import MOST_DAYS_BACK, NO_DAY, QuotedDays, with_parameters_of
from sweep.valuation.instrument import Instrument
from sweep.valuation.request import FROM_MARKET, FX_NOW, Request, Valuation, layered
from sweep.valuation.requirements import doubt_on

#: After each of these views, one more thing is today's.
_YESTERDAY, _TIME, _RATES, _FX, _MODEL, _SPREAD, _BASIS = _VIEWS = range(7)
_NO_START = (
    f"none of the {MOST_DAYS_BACK} days before has a value, so pnl has none; check their quotes"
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
    def of(cls, request: Request) -> "_Period":
        """Work out whether each trade is open, unwound or matured, today and on the day before."""
        today, previous, lives = request.view.day, _previous_day(request), _lives(request)
        has_ended = today >= request.last_day
        is_closed, was_closed = lives.closed_on <= today, lives.closed_on <= previous
        return cls(
            is_open=(lives.position_on(today) != 0) & ~has_ended,
            has_ended=has_ended,
            is_just_closed=is_closed & ~was_closed & ~has_ended,
            was_closed=was_closed,
            had_ended=previous >= request.last_day,
        )


@dataclass(frozen=True)
class _Account:
    """All that is known of each trade's profit, before it is booked."""

    period: _Period
    #: It was alive at some time since a day that its profit might start from.
    may_have_profit: Bools
    #: The place of the first day that its profit was tried from, or NO_DAY.
    first_choice: Ints
    units: _Revaluations
    #: The ordinal of the day that it starts from, and its position on that day.
    start: Ints
    held: Floats
    has_value_today: Bools
    #: It has a profit, and that can be worked out.
    is_known: Bools

    @property
    def has_start(self) -> Bools:
        return np.asarray(self.units.start != NO_DAY)


def _lives(request: Request) -> Lives:
    assert request.lives is not None
    return request.lives


def _previous_day(request: Request) -> Ints:
    """Return the ordinal of the day before in the files. On their first day, that day itself."""
    markets = request.markets
    return markets.ordinals[np.maximum(markets.place_of(request.view.day) - 1, 0)]


@dataclass(frozen=True)
class Profit:
    value: Valuation
    instrument: Instrument

    def explain(self, request: Request, wanted: Collection[str], results: Results) -> None:
        """Add each trade's P&L, its causes and its cash to today's `results`, as far as `wanted`.

        They are 0 in cells that are invalid or have failed.

        A profit runs from the last earlier day on which the trade had a value. It never makes a
        cell invalid: where it is not known, the cell is marked imprecise.
        """
        request = request.without_move()
        wants_causes = not set(wanted).isdisjoint(PNL_PARTS)
        account = self._account(request, _VIEWS if wants_causes else (_YESTERDAY, _BASIS))
        period = account.period
        is_booked = account.is_known & ~results.is_void

        request, units, has_old_rate = _with_last_known_rates(
            request, account.units, period.has_ended
        )
        parts = self._parts(request, account.start, units)
        # A trade that is closed on a day with no value leaves at its last one. The next day that
        # has a value makes up the difference.
        last_value = np.where(account.has_start, account.held * np.nan_to_num(units.dirty[0]), 0.0)
        parts[CASH] = parts[CASH] - np.where(period.was_closed, last_value, 0.0)
        leaves_early = period.is_just_closed & ~account.has_value_today & ~results.is_void
        for name in wanted:
            otherwise = np.where(leaves_early, last_value, 0.0) if name == CASH else 0.0
            results.values[name] = np.where(is_booked, parts[name], otherwise) + 0.0

        _mark_what_is_unsure(
            request, account, is_booked, np.isnan(parts[PNL]), has_old_rate, results
        )

    def _account(self, request: Request, steps: Collection[int]) -> _Account:
        """Find the day that each trade's profit starts from, and revalue it step by step."""
        markets, lives, today = request.markets, _lives(request), request.view.day
        period = _Period.of(request)
        quoted_days = QuotedDays.of(request, self.instrument)
        starts = quoted_days.starts(markets.place_of(today))

        # With no earlier day, only a trade that is new since the files began has made anything.
        is_new_to_files = lives.traded > request.first_day
        oldest = np.where(starts[-1] == NO_DAY, 0, markets.ordinals[starts[-1]])
        may_have_profit = lives.is_alive_between(oldest, today) & ~period.had_ended
        may_have_profit = may_have_profit & ((starts[0] != NO_DAY) | is_new_to_files)
        has_quotes = quoted_days.include(markets.place_of(today)) | period.has_ended
        is_revalued = may_have_profit & (has_quotes | period.is_just_closed)

        units = self._from_first_fit(request, starts, is_revalued, period.is_just_closed, steps)
        has_start = units.start != NO_DAY
        start = np.where(has_start, markets.ordinals[units.start], request.first_day)
        held = lives.position_on(start)
        has_value_today = is_revalued & ~np.isnan(units.dirty[-1])
        was_held_or_is_new = (held != 0) | (start < lives.traded)
        return _Account(
            period=period,
            may_have_profit=may_have_profit,
            first_choice=starts[0],
            units=units,
            start=start,
            held=held,
            has_value_today=has_value_today,
            is_known=was_held_or_is_new & has_value_today & (has_start | is_new_to_files),
        )

    def _from_first_fit(
        self,
        request: Request,
        starts: list[Ints],
        is_revalued: Bools,
        is_just_closed: Bools,
        steps: Collection[int],
    ) -> _Revaluations:
        """Revalue from the first of the `starts` on which each trade's quotes have a fit."""
        units = self._revalue(request, starts[0], is_revalued, steps)
        needs_start = ~np.isnan(units.dirty[-1]) | is_just_closed
        for fallback in starts[1:]:
            lacks_fit = needs_start & np.isnan(units.dirty[0]) & (units.start != NO_DAY)
            if not lacks_fit.any():
                break
            start = np.where(lacks_fit, fallback, units.start)
            units = self._revalue(request, start, is_revalued, steps)
        return units

    def _revalue(
        self, request: Request, start: Ints, is_revalued: Bools, steps: Collection[int]
    ) -> _Revaluations:
        """Value one unit of each trade along a chain of markets from its `start` day to today.

        Each step takes one more thing from today: the date, the rates, FX, the model's parameters,
        the domestic spreads, and the quanto basis. All the `steps` are valued at once, along a new
        first dimension.
        """
        markets, today = request.markets, request.view.day
        since = np.where(start == NO_DAY, markets.place_of(today), start)
        yesterday = markets.ordinals[since]

        def changing_at(step: int, old: Ints, new: Ints) -> Ints:
            return layered([old if layer < step else new for layer in steps])

        # An implied jump is held at yesterday's quotes while the domestic spreads move.
        holds_jump = request.is_implied & request.is_foreign
        anchors = {_SPREAD: np.where(holds_jump, yesterday, today), _BASIS: today}
        view = MarketView(
            name=request.view.name[None],
            day=changing_at(_TIME, yesterday, today),
            rates_day=changing_at(_RATES, yesterday, today),
            quotes_day=changing_at(_SPREAD, yesterday, today),
            anchor_day=layered([anchors.get(step, yesterday) for step in steps]),
        )
        units = request.with_numbers(**{POSITION: is_revalued}).with_new_dimension()
        as_given = np.full((1,) * since.ndim, NO_DAY)
        days = {
            name: changing_at(_FX if name == "z0" else _MODEL, since, as_given)
            for name in FROM_MARKET
        }
        units = with_parameters_of(replace(units, view=view), days)

        results = self.value(units, ("value", "accrued", FX_NOW))
        dirty = results.values["value"] + results.values["accrued"]
        rate = np.where(units.is_foreign, results.values[FX_NOW], 1.0)
        return _Revaluations(start, np.where(results.is_void, np.nan, dirty), rate, results)

    def _payments(self, request: Request, since: Ints, rate: Floats) -> Floats:
        """Return what a buyer of one unit receives after a day, up to the cell's own, at a `rate`.

        On a name that the case has in default, the payout comes when the trade ends.
        """
        ends_in_between = (since < request.last_day) & (request.last_day <= request.view.day)
        payout = np.where(
            request.has_defaulted & ends_in_between, self.instrument.payout(request), 0.0
        )
        payments = self.instrument.payments(request, since)
        return (payout + payments.in_own_currency) * rate + payments.in_domestic_currency

    def _parts(self, request: Request, start: Ints, units: _Revaluations) -> dict[str, Floats]:
        """Return each trade's P&L since the day `start`, its split by cause, and the cash paid.

        `units` has the dirty value and the exchange rate of one unit after each step from that day
        to today. Each cause is what one step adds, and the last part is from new trades.
        """
        today, lives = request.view.day, _lives(request)
        dirty, rate = units.dirty[-1], units.rate[-1]
        held = lives.position_on(start)
        payments = self._payments(request, start, units.rate)
        worth = units.dirty + payments
        worth[0] = units.dirty[0]
        # A step that has no value adds nothing, so its change falls to the next one.
        for step in range(1, len(worth) - 1):
            worth[step] = np.where(np.isnan(worth[step]), worth[step - 1], worth[step])
        causes = np.where(held != 0, held * np.diff(worth, axis=0), 0.0)

        # A deal with a price is booked at that, and any other at today's dirty value.
        priced, cash_of_deals = self._priced_deals(request, start, rate)
        at_value = lives.position_on(today) - held - priced
        trading = priced * dirty + cash_of_deals
        profit = np.where(held != 0, held * (worth[-1] - worth[0]), 0.0) + trading
        parts = {**dict(zip(PNL_PARTS, causes, strict=False)), PNL_PARTS[-1]: trading}
        parts[PNL_DEFAULT] = np.zeros_like(profit)
        if request.claims:
            meets_event = (start < request.claims.event_day) & (request.claims.event_day <= today)
            parts = {name: np.where(meets_event, 0.0, part) for name, part in parts.items()}
            parts[PNL_DEFAULT] = np.where(meets_event, profit, 0.0)
        return parts | {PNL: profit, CASH: held * payments[-1] + cash_of_deals - at_value * dirty}

    def _priced_deals(self, request: Request, start: Ints, rate: Floats) -> tuple[Floats, Floats]:
        """Return what the deals with a price have added to the position since `start`, and to cash.

        A price is clean, so the accrued premium changes hands beside it. What is bought or sold
        also gains or forgoes the payments since its day.
        """
        today = request.view.day
        position = cash = np.zeros((1,) * today.ndim)
        for deal, change in _lives(request).changes():
            is_booked = (start < deal.day) & (deal.day <= today) & np.isfinite(deal.paid)
            if not is_booked.any():
                continue
            # A deal on a trade's last day still has that day's payments.
            day = np.maximum(np.minimum(np.minimum(deal.day, today), request.last_day - 1), start)
            since_deal = self.instrument.accrued(request, day) * rate + self._payments(
                request, day, rate
            )
            position = position + np.where(is_booked, change, 0.0)
            cash = cash + np.where(is_booked, change * since_deal - deal.paid * rate, 0.0)
        return position, cash

    def add_realised_change(self, request: Request, results: Results) -> None:
        """Add what the previous day's trades, date and parameters gain under this day's markets."""
        request, markets = request.without_move(), request.markets
        today, yesterday = request.view.day, _previous_day(request)
        position = np.where(yesterday < today, _lives(request).position_on(yesterday), 0.0)
        request = with_parameters_of(
            request, dict.fromkeys(FROM_MARKET, markets.place_of(yesterday))
        )

        no_move = np.full_like(today, NO_MOVE)
        starts, stops = layered([no_move, yesterday]), layered([no_move, today])
        move = PastMove(starts, stops, moves_quotes=np.ones_like(stops, bool))
        view = MarketView.on_day(request.view.name[None], yesterday[None], move)
        trades = request.with_numbers(**{POSITION: position}).with_new_dimension()
        if (claims := request.claims) and trades.claims:
            # A credit event of this day is part of its markets, so it is brought forward to then.
            is_new = (yesterday < claims.event_day) & (claims.event_day <= today)
            event_days = layered([claims.event_day, np.where(is_new, yesterday, claims.event_day)])
            trades = replace(trades, claims=replace(trades.claims, event_day=event_days))
        valued = self.value(replace(trades, view=view), ["value"])

        before, after = valued.values["value"]
        results.values[REALISED][...] = np.where(valued.is_void.any(axis=0), 0.0, after - before)
        _pass_on_imprecision(valued, np.True_, results)


def _pass_on_imprecision(steps: Results, where: Bools | np.bool_, results: Results) -> None:
    """Mark cells as imprecise if any of their `steps`, along the first dimension, is."""
    for fault in steps.faults:
        if fault.kind == "imprecise":
            results.mark(fault.kind, fault.reason, where & fault.where.any(axis=0))


def _mark_what_is_unsure(
    request: Request,
    account: _Account,
    is_booked: Bools,
    lacks_profit: Bools,
    has_old_rate: Bools,
    results: Results,
) -> None:
    """Mark cells as imprecise, with the reason, where a trade's P&L is missing or incomplete.

    `is_booked` is where a P&L is reported, `lacks_profit` where it came out as NaN, and
    `has_old_rate` where an earlier day's exchange rate or recovery stood in for today's.
    """
    revaluations, period = account.units, account.period
    _pass_on_imprecision(revaluations.results, is_booked, results)
    needs_value = account.may_have_profit & (period.is_open | period.is_just_closed)
    results.mark("imprecise", _NO_END, needs_value & ~account.has_value_today)
    results.mark("imprecise", _NO_START, is_booked & lacks_profit)
    results.mark("imprecise", _NO_EARLIER_DAY, ~account.has_start & _needs_a_start(request))
    results.mark("imprecise", _OLD_RATE, is_booked & has_old_rate)
    was_held = is_booked & (account.held != 0)
    # The P&L is split into its causes by a chain of revaluations, any of which may have failed.
    results.mark("imprecise", _NO_STEP, was_held & np.isnan(revaluations.dirty).any(axis=0))
    # A P&L that had to start from an older day takes on that day's data-quality flags.
    if (has_fallen_back := was_held & (revaluations.start != account.first_choice)).any():
        results.add_doubt(doubt_on(request, revaluations.start, is_start=True), has_fallen_back)


def _needs_a_start(request: Request) -> Bools:
    """Return where a trade was held on the previous day, and no upfront says what it began at."""
    today, previous, lives = request.view.day, _previous_day(request), _lives(request)
    was_held = (
        (previous < today) & (lives.position_on(previous) != 0) & (previous < request.last_day)
    )
    has_price = (lives.traded > request.first_day) & np.isfinite(lives.deals[0].paid)
    return np.asarray(was_held & ~has_price)


def _with_last_known_rates(
    request: Request, units: _Revaluations, has_ended: Bools
) -> tuple[Request, _Revaluations, Bools]:
    """Fill in a missing exchange rate or recovery of an ended trade from its P&L's first day.

    Returns the request and the revaluations so amended, and where anything was filled in.
    """
    recovery = request.cells["R0"]
    lacks_rate = has_ended & np.isnan(units.rate)
    lacks_recovery = has_ended & request.has_defaulted & np.isnan(recovery)
    if lacks_recovery.any():
        recoveries = request.markets.array(daily("R0"))
        at_start = recoveries[units.start, request.view.name, request.currency]
        request = request.with_numbers(R0=np.where(lacks_recovery, at_start, recovery))
    rate = np.where(lacks_rate, units.rate[0], units.rate)
    return request, replace(units, rate=rate), lacks_rate[-1] | lacks_recovery
