"""Discount factors from deposits, swaps, OIS or par yields, by QuantLib.

With one curve, a floating leg is worth par on its first day. So each of these instruments is a
bond at par whose coupon is the quoted rate, which is how the ISDA standard model treats them.
"""

import contextlib
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from sweep.input import values
from sweep.market.conventions import from_quantlib, quantlib, to_quantlib
from sweep.market.data import Pillars
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown

#: The keys of a curve that replace its currency's conventions.
OPTIONS = ("day_count", "frequency", "spot_days")
MOST_INSTRUMENTS = 200
_DAY_COUNTS = ("ACT/360", "ACT/365F", "30/360", "30E/360", "ACT/ACT")
_MONTHS_BETWEEN = {"annual": 12, "semiannual": 6, "quarterly": 3, "monthly": 1}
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


_CONVENTIONS = {
    "swap": {
        "USD": Convention("30/360", 6),
        "EUR": Convention("30/360", 12),
        "GBP": Convention("ACT/365F", 6, spot_days=0, deposit_day_count="ACT/365F"),
        "JPY": Convention("ACT/365F", 6, has_tokyo_holidays=True),
        "CHF": Convention("30/360", 12),
    },
    "ois": {
        "USD": Convention("ACT/360", 12),
        "EUR": Convention("ACT/360", 12),
        "GBP": Convention("ACT/365F", 12, spot_days=0),
        "JPY": Convention("ACT/365F", 12, has_tokyo_holidays=True),
        "CHF": Convention("ACT/360", 12),
        "AUD": Convention("ACT/365F", 12),
    },
}
_ANNUAL_BONDS = ("EUR", "CHF")


@dataclass(frozen=True)
class Instrument:
    #: "deposit", "swap", "ois" or "par_yield".
    kind: str
    months: int
    days: int
    rate: float
    #: Where the table gives this in place of a tenor, the months and days are only near it.
    end: date | None = None


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a Convention that a curve's own keys set."""
    given: dict[str, Any] = {}
    for key in (key for key in OPTIONS if key in options):
        value = options[key]
        try:
            if key == "day_count":
                spelt = str(value).upper().replace("ACTUAL", "ACT")
                given[key] = values.keyword({"ACT/365": "ACT/365F"}.get(spelt, spelt), _DAY_COUNTS)
            elif key == "frequency":
                in_words = {f"{months}M": word for word, months in _MONTHS_BETWEEN.items()}
                word = (in_words | {"1Y": "annual"}).get(str(value).upper(), value)
                given["months"] = _MONTHS_BETWEEN[values.keyword(word, tuple(_MONTHS_BETWEEN))]
            else:
                given[key] = values.whole(value, 0, 5)
        except RefusalError as refusal:
            raise RefusalError(f"{key}: {refusal}") from None
    return given


def convention_of(kind: str, code: str | None, side: str, options: Mapping[str, Any]) -> Convention:
    given = _given(options)
    if kind == "par_yield":
        months = 12 if code in _ANNUAL_BONDS else 6
        return replace(Convention("ACT/ACT", months, spot_days=0, keeps_month_end=True), **given)
    if code in _CONVENTIONS[kind]:
        return replace(_CONVENTIONS[kind][code], **given)
    given = {"months": 12} | given if kind == "ois" else given
    if {"day_count", "months"} <= given.keys():
        deposits = "ACT/365F" if given["day_count"] == "ACT/365F" else "ACT/360"
        return Convention(deposit_day_count=deposits, **given)
    known = listed(_CONVENTIONS[kind])
    if code is None:
        raise RefusalError(
            f'its currency is needed; add {side} = "USD" to [market], or one of {known}'
        )
    raise RefusalError(
        f'{code} has no conventions here for rates = "{kind}", only {known}; give its fixed leg, '
        'as in { file = "...", day_count = "ACT/365F", frequency = "semiannual", spot_days = 2 }'
    )


def former_convention(
    convention: Convention, kind: str, today: date, options: Mapping[str, Any]
) -> Convention:
    """That of release 0.2.0, where it gave another curve. Its cubes are recognised by it."""
    if options.keys() & OPTIONS:
        return convention
    if kind != "par_yield":
        return replace(convention, spot_days=2)
    is_month_end = quantlib().Date.isEndOfMonth(to_quantlib(today))
    return replace(convention, keeps_month_end=False) if is_month_end else convention


def _day_counter(name: str) -> Any:
    ql = quantlib()
    return {
        "ACT/360": ql.Actual360(),
        "ACT/365F": ql.Actual365Fixed(),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30E/360": ql.Thirty360(ql.Thirty360.European),
        "ACT/ACT": ql.ActualActual(ql.ActualActual.ISMA),
    }[name]


def _helper(today: Any, instrument: Instrument, convention: Convention) -> Any:
    ql = quantlib()
    day_count, period = convention.day_count, ql.Period(convention.months, ql.Months)
    calendar = ql.Japan() if convention.has_tokyo_holidays else ql.WeekendsOnly()
    is_overnight = (instrument.months, instrument.days) == (0, 1)
    lag = 0 if is_overnight else convention.spot_days
    start = calendar.advance(today, lag, ql.Days)
    rule = ql.ModifiedFollowing if instrument.months else ql.Following
    if instrument.kind == "deposit":
        day_count, period = convention.deposit_day_count, ql.Period(ql.Once)
    elif instrument.kind == "par_yield":
        is_a_bill = instrument.months < 6
        day_count = "ACT/365F" if is_a_bill and day_count == "ACT/ACT" else day_count
        start = start if lag else today
        calendar, lag, rule = ql.NullCalendar(), start - today, ql.Unadjusted

    end = start + ql.Period(instrument.months, ql.Months) + instrument.days
    has_whole_months = not instrument.days
    at_month_end = convention.keeps_month_end and has_whole_months and ql.Date.isEndOfMonth(start)
    if at_month_end:
        end = ql.Date.endOfMonth(end)
    if instrument.end:  # one that was moved off a weekend still has the coupon dates of its tenor
        stated = to_quantlib(instrument.end)
        end = end if calendar.adjust(end, rule) == calendar.adjust(stated, rule) else stated
    backward = ql.DateGeneration.Backward
    dates = ql.Schedule(start, end, period, calendar, rule, rule, backward, at_month_end)
    par, counter = ql.QuoteHandle(ql.SimpleQuote(100.0)), _day_counter(day_count)
    return ql.FixedRateBondHelper(par, lag, 100.0, dates, [instrument.rate], counter, rule)


@contextlib.contextmanager
def _evaluated_on(today: Any) -> Iterator[None]:
    """One thread at a time sets the date, and puts it back: the caller may have a use for it."""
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
