"""The dates and day counts of standard CDS contracts.

Times follow the ISDA standard model: a date stands for the end of its day. Protection steps in
the day after the trade, so it runs from time 0, and a coupon needs survival to the day before
it is paid.
"""

from datetime import date, timedelta
from functools import cache, lru_cache
from importlib import import_module
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Floats, Ints
from engine.model.contract import Schedule
from engine.model.moving.rows import Calendar
from sweep.messages.problems import RefusalError

#: QuantLib's calendar ends in 2199.
FIRST_DATE, LAST_DATE = date(1970, 1, 1), date(2198, 1, 1)
_LAST_TRADE = date(2097, 1, 1)
ROLLS = ("quarterly", "semiannual")
_SEMIANNUAL_SINCE = date(2015, 12, 20)
#: From then on, fixed coupons and a full first period were standard in all large markets.
STANDARD_SINCE = date(2009, 6, 20)
#: The days on which no coupon or upfront is paid. Each calendar includes the weekends.
Holidays = Literal["weekends", "juneteenth", "tokyo"]
_HOLIDAYS_BY_CURRENCY: dict[str | None, Holidays] = {"USD": "juneteenth", "JPY": "tokyo"}
_FIRST_JUNETEENTH_YEAR = 2022
Days = NDArray[np.datetime64]
_DAY, _EPOCH = timedelta(days=1), date(1970, 1, 1).toordinal()
_SETTLEMENT_DAYS = 3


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


def as_days(ordinals: Ints) -> Days:
    return np.asarray(ordinals - _EPOCH).astype("datetime64[D]")


def as_ordinals(days: Any) -> Ints:
    return np.asarray(np.asarray(days, "datetime64[D]").astype(int) + _EPOCH)


def later(ordinals: Ints, months: Ints, days: Ints) -> Ints:
    """Some months on, where a day past the month's end is its last, and then some days."""
    starts = as_days(ordinals).astype("datetime64[M]")
    first, following_first = (as_ordinals(starts + months + k) for k in (0, 1))
    return np.minimum(first + ordinals - as_ordinals(starts), following_first - 1) + days


def are_trade_dates(ordinals: Ints) -> Bools:
    return (ordinals >= FIRST_DATE.toordinal()) & (ordinals < _LAST_TRADE.toordinal())


def require_trade_date(day: date) -> date:
    if not FIRST_DATE <= day < _LAST_TRADE:
        raise RefusalError(f"{day} is outside the years 1970 to 2096; correct it")
    return day


def roll_on(trade_date: date) -> str:
    """How often the standard contracts of that day rolled."""
    return "quarterly" if trade_date < _SEMIANNUAL_SINCE else "semiannual"


def maturities(ordinals: Ints, months: Ints | int, roll: str | None) -> Ints:
    """The ends of standard contracts, as QuantLib's `cdsMaturity` has them one at a time.

    With no `roll`, each day has its own. A 0M contract that has expired ends before its day.
    """
    month = as_days(ordinals - 19).astype("datetime64[M]").astype(int)  # of the last 20th
    last_imm = month - (month + 1) % 3
    is_semiannual = ordinals >= _SEMIANNUAL_SINCE.toordinal() if roll is None else roll == ROLLS[1]
    last_roll = last_imm - 3 * (is_semiannual & (last_imm % 6 == 5))
    return as_ordinals(np.asarray(last_roll + 3 + months).astype("datetime64[M]")) + 19


@lru_cache(maxsize=4000)
def maturity(trade_date: date, months: int, roll: str) -> date:
    """The end of the standard contract of this tenor."""
    end = date.fromordinal(int(maturities(np.array(trade_date.toordinal()), months, roll)))
    if end <= trade_date:
        raise RefusalError(
            f"on {trade_date} the 0M contract has expired, until the next semi-annual roll; "
            "use 3M or longer"
        )
    return end


def holidays_of(currency: str | None) -> Holidays:
    return _HOLIDAYS_BY_CURRENCY.get(currency, "weekends")


def _is_juneteenth_on_coupon_date(day: date) -> bool:
    """Return whether this is a Monday 20 June, on which the holiday of the Sunday is observed."""
    is_monday_20_june = day.month == 6 and day.day == 20 and day.weekday() == 0
    return is_monday_20_june and day.year >= _FIRST_JUNETEENTH_YEAR


def following(day: date, holidays: Holidays = "weekends") -> date:
    """The day itself if it is a business day, and else the next one that is."""
    if holidays == "tokyo":
        return from_quantlib(quantlib().Japan().adjust(to_quantlib(day)))
    if day.weekday() > 4:
        day += timedelta(days=7 - day.weekday())
    if holidays == "juneteenth" and _is_juneteenth_on_coupon_date(day):
        day += _DAY
    return day


def pillar(end: date, holidays: Holidays = "weekends") -> date:
    """Return where a quote's piece of the scaled hazard ends: the day after its adjusted end.

    Juneteenth moves no piece, since the last coupon that it delays needs no survival past this day.
    """
    if holidays == "juneteenth":
        holidays = "weekends"
    return following(end, holidays) + _DAY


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


def accrual_starts(days: Ints, ends: Ints, holidays: Holidays) -> Ints:
    """Since when each contract has accrued on a day. Once it has ended, the day after its end."""
    coupons = _coupon_days(holidays)
    period = np.minimum(np.searchsorted(coupons, days + 1, "right"), np.searchsorted(coupons, ends))
    return np.where(days < ends, coupons[period - 1], ends + 1)


def accrued_years(days: Ints, ends: Ints, holidays: Holidays) -> Floats:
    """What each contract has accrued since its last coupon, up to the day that it steps in."""
    return (days + 1 - accrual_starts(days, ends, holidays)) / 360


@cache
def calendar(holidays: Holidays) -> Calendar:
    first, last = date(FIRST_DATE.year - 1, 1, 1), date(LAST_DATE.year + 1, 12, 1)
    closed = []
    if holidays == "tokyo":
        closed = list(
            map(from_quantlib, quantlib().Japan().holidayList(*map(to_quantlib, (first, last))))
        )
    elif holidays == "juneteenth":
        june_coupons = (date(year, 6, 20) for year in range(first.year, last.year + 1))
        closed = list(filter(_is_juneteenth_on_coupon_date, june_coupons))
    days = as_days(np.arange(first.toordinal(), last.toordinal()))
    moved = np.busday_offset(days, 0, "forward", holidays=closed)
    return Calendar(_coupon_days(holidays), as_ordinals(moved), first.toordinal())
