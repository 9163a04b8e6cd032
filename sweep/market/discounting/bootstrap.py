"""Discount factors from deposits, swaps, OIS or par yields, by QuantLib.

With one curve, a floating leg is worth par on its first day. So each of these instruments is a
bond at par whose coupon is the quoted rate, which is how the ISDA standard model treats them.
"""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

from sweep.market.conventions import from_quantlib, quantlib, to_quantlib
from sweep.market.snapshot import Pillars
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown

MOST_INSTRUMENTS = 200
#: QuantLib has one evaluation date for the whole process.
_EVALUATION_DATE = threading.RLock()


@dataclass(frozen=True)
class Convention:
    """The terms of the instruments of one curve."""

    #: Of a fixed leg, or of a bond's coupons.
    day_count: str
    #: Between its payments.
    months: int
    #: Business days from the trade date to the start.
    spot_days: int = 2
    deposit_day_count: str = "ACT/360"
    has_tokyo_holidays: bool = False
    #: Whether what starts at a month's end also pays at months' ends.
    keeps_month_end: bool = False


@dataclass(frozen=True)
class Instrument:
    #: "deposit", "swap", "ois" or "par_yield".
    kind: str
    months: int
    days: int
    rate: float
    #: Where the table gives this in place of a tenor, the months and days are only near it.
    end: date | None = None


@cache
def _day_counter(name: str) -> Any:
    """Return QuantLib's day counter of this name."""
    ql = quantlib()
    return {
        "ACT/360": ql.Actual360(),
        "ACT/365F": ql.Actual365Fixed(),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30E/360": ql.Thirty360(ql.Thirty360.European),
        "ACT/ACT": ql.ActualActual(ql.ActualActual.ISMA),
    }[name]


@cache
def _calendar(has_tokyo_holidays: bool) -> Any:
    return quantlib().Japan() if has_tokyo_holidays else quantlib().WeekendsOnly()


@cache
def _months(count: int) -> Any:
    return quantlib().Period(count, quantlib().Months)


@cache
def _par() -> Any:
    return quantlib().QuoteHandle(quantlib().SimpleQuote(100.0))


def _helper(today: Any, instrument: Instrument, convention: Convention) -> Any:
    """Return an instrument as a bond that is worth par, for QuantLib to fit a curve to."""
    ql = quantlib()
    day_count = convention.day_count
    period = _months(convention.months)
    calendar = _calendar(convention.has_tokyo_holidays)
    is_overnight = (instrument.months, instrument.days) == (0, 1)
    lag = 0 if is_overnight else convention.spot_days
    start = calendar.advance(today, lag, ql.Days)
    rule = ql.ModifiedFollowing if instrument.months else ql.Following
    if instrument.kind == "deposit":
        day_count = convention.deposit_day_count
        period = ql.Period(ql.Once)
    elif instrument.kind == "par_yield":
        is_a_bill = instrument.months < 6
        if is_a_bill and day_count == "ACT/ACT":
            day_count = "ACT/365F"
        start = start if lag else today
        # A bond's dates are not moved, so its lag is counted in calendar days.
        calendar, lag, rule = ql.NullCalendar(), start - today, ql.Unadjusted

    end = start + _months(instrument.months)
    if instrument.days:
        end = end + instrument.days
    at_month_end = (
        convention.keeps_month_end and not instrument.days and ql.Date.isEndOfMonth(start)
    )
    if at_month_end:
        end = ql.Date.endOfMonth(end)
    if instrument.end:  # one that was moved off a weekend still has the coupon dates of its tenor
        stated = to_quantlib(instrument.end)
        end = end if calendar.adjust(end, rule) == calendar.adjust(stated, rule) else stated
    backward = ql.DateGeneration.Backward
    dates = ql.Schedule(start, end, period, calendar, rule, rule, backward, at_month_end)
    coupons = [instrument.rate]
    return ql.FixedRateBondHelper(_par(), lag, 100.0, dates, coupons, _day_counter(day_count), rule)


@contextlib.contextmanager
def _evaluated_on(today: Any) -> Iterator[None]:
    """Hold QuantLib's global evaluation date at `today`, for one thread at a time.

    It is put back afterwards, since the calling program may use QuantLib too.
    """
    ql = quantlib()
    with _EVALUATION_DATE:
        settings = ql.Settings.instance()
        before, settings.evaluationDate = settings.evaluationDate, today
        try:
            yield
        finally:
            settings.evaluationDate = ql.Date() if before == ql.Date.todaysDate() else before


def bootstrap(
    trade_date: date, instruments: Sequence[Instrument], convention: Convention
) -> Pillars:
    """Return the dates and discount factors of the log-linear curve that reprices these rates."""
    if len(instruments) > MOST_INSTRUMENTS:
        raise RefusalError(f"it has more rates than the limit of {MOST_INSTRUMENTS}; keep fewer")
    ql, today = quantlib(), to_quantlib(trade_date)
    try:
        with _evaluated_on(today):
            helpers = [_helper(today, instrument, convention) for instrument in instruments]
            solver = ql.IterativeBootstrap(1e-15, maxAttempts=3)
            curve = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed(), solver)
            return tuple((from_quantlib(day), discount) for day, discount in curve.nodes()[1:])
    except RuntimeError as error:
        raise RefusalError(
            f"no curve reprices these rates ({shown(error)}); check their unit and their tenors"
        ) from None
