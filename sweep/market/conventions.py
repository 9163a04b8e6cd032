"""When standard CDS contracts end, and the holidays of each currency."""

from datetime import date
from functools import cache, lru_cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Ints
from engine.model.calendar import FIRST_YEAR, LAST_YEAR, Calendar, calendar_with
from sweep.messages.problems import RefusalError

#: QuantLib's calendar ends in 2199.
FIRST_DATE, LAST_DATE = date(1970, 1, 1), date(2198, 1, 1)
_LAST_TRADE = date(2097, 1, 1)
ROLLS = ("quarterly", "semiannual")
_SEMIANNUAL_SINCE = date(2015, 12, 20)
#: From then on, fixed coupons and a full first period were standard in all large markets.
STANDARD_SINCE = date(2009, 6, 20)
Days = NDArray[np.datetime64]
_EPOCH = date(1970, 1, 1).toordinal()
_FIRST_JUNETEENTH_YEAR = 2022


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
    """Return the end dates of standard CDS contracts traded on these days, as ordinals.

    They agree with QuantLib's `cdsMaturity`. With no `roll`, each day takes the quarterly or
    semi-annual roll that was then in force. A 0M contract that has expired ends before its day.
    """
    month = as_days(ordinals - 19).astype("datetime64[M]").astype(int)  # of the last 20th
    # Months count from January 1970, so March is 2. The semi-annual roll skips June and December.
    last_imm = month - (month + 1) % 3
    is_semiannual = ordinals >= _SEMIANNUAL_SINCE.toordinal() if roll is None else roll == ROLLS[1]
    last_roll = last_imm - 3 * (is_semiannual & (last_imm % 6 == 5))
    return as_ordinals(np.asarray(last_roll + 3 + months).astype("datetime64[M]")) + 19


@lru_cache(maxsize=4000)
def maturity(trade_date: date, months: int, roll: str) -> date:
    """Return the end date of the standard CDS of this tenor, or refuse one that has expired."""
    end = date.fromordinal(int(maturities(np.array(trade_date.toordinal()), months, roll)))
    if end <= trade_date:
        raise RefusalError(
            f"on {trade_date} the 0M contract has expired, until the next semi-annual roll; "
            "use 3M or longer"
        )
    return end


@cache
def calendar_of(currency: str | None) -> Calendar:
    """Return the days on which a currency's coupons and upfronts are paid."""
    if currency == "JPY":
        first, last = date(FIRST_YEAR, 1, 1), date(LAST_YEAR, 12, 1)
        holidays = quantlib().Japan().holidayList(to_quantlib(first), to_quantlib(last))
        return calendar_with(tuple(from_quantlib(day).toordinal() for day in holidays))
    if currency == "USD":
        # Juneteenth on a Sunday is observed on Monday 20 June, which is a coupon date. It moves no
        # piece of the hazard, since the coupon that it delays needs no survival past that Monday.
        june_coupons = (date(year, 6, 20) for year in range(_FIRST_JUNETEENTH_YEAR, LAST_YEAR + 1))
        mondays = tuple(day.toordinal() for day in june_coupons if day.weekday() == 0)
        return calendar_with(mondays, moves_pieces=False)
    return calendar_with(())
