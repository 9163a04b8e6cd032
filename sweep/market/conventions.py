"""The dates and day counts of standard CDS contracts.

Times follow the ISDA standard model: a date stands for the end of its day. Protection steps in
the day after the trade, so it runs from time 0, and a coupon needs survival to the day before
it is paid.
"""

import calendar
from datetime import date, timedelta
from functools import cache, lru_cache
from importlib import import_module
from typing import Any, Literal

import numpy as np

from engine.model.arrays import Ints
from engine.model.contract import Schedule
from sweep.messages.problems import RefusalError

#: QuantLib's calendar ends in 2199.
FIRST_DATE, LAST_DATE = date(1970, 1, 1), date(2198, 1, 1)
_LAST_TRADE = date(2097, 1, 1)
ROLLS = ("quarterly", "semiannual")
_SEMIANNUAL_SINCE = date(2015, 12, 20)
#: From then on, fixed coupons and a full first period were standard in all large markets.
STANDARD_SINCE = date(2009, 6, 20)
Holidays = Literal["weekends", "tokyo"]
_DAY = timedelta(days=1)
_SETTLEMENT_DAYS = 3


class RunOutError(RefusalError):
    """A contract has ended."""


@cache
def quantlib() -> Any:
    return import_module("QuantLib")


def to_quantlib(day: date) -> Any:
    return quantlib().Date(day.day, day.month, day.year)


def from_quantlib(day: Any) -> date:
    return date(day.year(), day.month(), day.dayOfMonth())


def years(start: date, end: date) -> float:
    """ACT/365F."""
    return (end - start).days / 365


def later(day: date, months: int, days: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    last = calendar.monthrange(year, month + 1)[1]
    return date(year, month + 1, min(day.day, last)) + timedelta(days)


def require_trade_date(day: date) -> date:
    if not FIRST_DATE <= day < _LAST_TRADE:
        raise RefusalError(f"{day} is outside the years 1970 to 2096; correct it")
    return day


def roll_on(trade_date: date) -> str:
    """How often the standard contracts of that day rolled."""
    return "quarterly" if trade_date < _SEMIANNUAL_SINCE else "semiannual"


@lru_cache(maxsize=4000)
def maturity(trade_date: date, months: int, roll: str) -> date:
    """The end of the standard contract of this tenor."""
    ql = quantlib()
    rule = ql.DateGeneration.CDS if roll == "quarterly" else ql.DateGeneration.CDS2015
    end = ql.cdsMaturity(to_quantlib(trade_date), ql.Period(months, ql.Months), rule)
    if end == ql.Date():
        raise RunOutError(
            f"on {trade_date} the 0M contract has expired, until the next semi-annual roll; "
            "use 3M or longer"
        )
    return from_quantlib(end)


def holidays_of(currency: str | None) -> Holidays:
    return "tokyo" if currency == "JPY" else "weekends"


def following(day: date, holidays: Holidays = "weekends") -> date:
    """The day itself if it is a business day, and else the next one that is."""
    if holidays == "tokyo":
        return from_quantlib(quantlib().Japan().adjust(to_quantlib(day)))
    return day + timedelta(days=7 - day.weekday()) if day.weekday() > 4 else day


def pillar(end: date, holidays: Holidays = "weekends") -> date:
    """Where a quote's piece of the hazard ends: the day after its last payment."""
    return following(end, holidays) + _DAY


def has_run_out(end: date, today: date) -> bool:
    """Whether a quote says nothing any more, since its contract ends by the day it steps in."""
    return (end - today).days < 2


@cache
def _coupon_days(holidays: Holidays) -> Ints:
    """The ordinals of all IMM dates, each moved to a business day."""
    every_year = range(FIRST_DATE.year - 1, LAST_DATE.year + 2)
    days = (date(year, month, 20) for year in every_year for month in (3, 6, 9, 12))
    return np.array([following(day, holidays).toordinal() for day in days])


@lru_cache(maxsize=4000)
def schedule(
    trade_date: date, end: date, holidays: Holidays = "weekends", of_pillars: Holidays | None = None
) -> Schedule:
    """The standard contract to `end`. If that is no IMM date, the last period is short.

    Both currencies share their pillars, which follow the holidays `of_pillars`. The last coupon
    needs survival to its pillar at most, so that a quote rests on no later piece of the hazard.
    """
    today, last, days = trade_date.toordinal(), end.toordinal(), _coupon_days(holidays)
    step_in, stop = today + 1, np.searchsorted(days, last)
    # On its last day, a contract is still in its last period.
    starts = days[min(np.searchsorted(days, step_in, "right"), stop) - 1 : stop]
    payments = np.append(starts[1:], following(end, holidays).toordinal())
    settlement = trade_date
    for _ in range(_SETTLEMENT_DAYS):
        settlement = following(settlement + _DAY, holidays)
    eves = (starts - 1 - today) / 365
    own_pillar = pillar(end, of_pillars or holidays).toordinal()
    return Schedule(
        begins=np.maximum(eves, 0),
        ends=(np.minimum(payments - 1, own_pillar) - today) / 365,
        origins=eves - 0.5 / 365,  # the standard model's half-day bias
        payments=(payments - today) / 365,
        amounts=(np.append(starts[1:], last + 1) - starts) / 360,  # with the last day
        maturity=years(trade_date, end),
        accrual_rate=365 / 360,
        rebate=float(step_in - starts[0]) / 360,
        settlement=years(trade_date, settlement),
    )


def accrued_years(today: date, end: date, currency: str | None) -> float:
    """What a contract has accrued since its last coupon, up to the day that it steps in."""
    return schedule(today, min(end, today + 2 * _DAY), holidays_of(currency)).rebate
