"""The dates and day counts of standard CDS contracts, from QuantLib.

Times follow the ISDA standard model: a date stands for the end of its day. Protection steps in
the day after the trade, so it runs from time 0, and a coupon needs survival to the day before
it is paid.
"""

from datetime import date, timedelta
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from engine.model.contract import Schedule
from sweep.messages.problems import RefusalError

#: QuantLib's calendar ends in 2199.
FIRST_DATE, LAST_DATE = date(1970, 1, 1), date(2198, 1, 1)
ROLLS = ("quarterly", "semiannual")
_SEMIANNUAL_SINCE = date(2015, 12, 20)
_DAY = timedelta(days=1)
_SETTLEMENT_DAYS = 3


def quantlib() -> Any:
    return import_module("QuantLib")


def to_quantlib(day: date) -> Any:
    return quantlib().Date(day.day, day.month, day.year)


def from_quantlib(day: Any) -> date:
    return date(day.year(), day.month(), day.dayOfMonth())


def years(start: date, end: date) -> float:
    return float(quantlib().Actual365Fixed().yearFraction(to_quantlib(start), to_quantlib(end)))


def later(day: date, months: int, days: int) -> date:
    ql = quantlib()
    return from_quantlib(to_quantlib(day) + ql.Period(months, ql.Months) + days)


def roll_on(trade_date: date) -> str:
    """How often the standard contracts of that day rolled."""
    return "quarterly" if trade_date < _SEMIANNUAL_SINCE else "semiannual"


def maturity(trade_date: date, months: int, roll: str) -> date:
    """The end of the standard contract of this tenor."""
    ql = quantlib()
    rule = ql.DateGeneration.CDS if roll == "quarterly" else ql.DateGeneration.CDS2015
    end = ql.cdsMaturity(to_quantlib(trade_date), ql.Period(months, ql.Months), rule)
    if end == ql.Date():
        raise RefusalError(
            f"on {trade_date} the 0M contract has expired, until the next semi-annual roll; "
            "use 3M or longer"
        )
    return from_quantlib(end)


def following(day: date) -> date:
    return from_quantlib(quantlib().WeekendsOnly().adjust(to_quantlib(day), quantlib().Following))


def pillar(end: date) -> date:
    """Where a quote's piece of the hazard ends: the day after its last payment."""
    return following(end) + _DAY


@lru_cache(maxsize=1000)
def schedule(trade_date: date, end: date) -> Schedule:
    """The standard contract to `end`. If that is no IMM date, the last period is short."""
    ql = quantlib()
    calendar, step_in = ql.WeekendsOnly(), trade_date + _DAY
    rule = (ql.Following, ql.Following, ql.DateGeneration.CDS2015, False)
    imm = ql.Schedule(
        to_quantlib(trade_date), to_quantlib(end) + 100, ql.Period(ql.Quarterly), calendar, *rule
    )
    starts = [day for day in map(from_quantlib, imm) if day < end]
    starts = starts[sum(day <= step_in for day in starts) - 1 :]
    payments = [*starts[1:], following(end)]

    def times(days: list[date]) -> Any:
        return np.array([years(trade_date, day) for day in days])

    def accrual(start: date, stop: date) -> float:
        return float(ql.Actual360().yearFraction(to_quantlib(start), to_quantlib(stop)))

    eves = times([day - _DAY for day in starts])
    settlement = from_quantlib(calendar.advance(to_quantlib(trade_date), _SETTLEMENT_DAYS, ql.Days))
    return Schedule(
        begins=np.maximum(eves, 0),
        ends=times([day - _DAY for day in payments]),
        origins=eves - 0.5 / 365,  # the standard model's half-day bias
        payments=times(payments),
        # The last period includes its last day.
        amounts=np.array(list(map(accrual, starts, [*starts[1:], end + _DAY]))),
        maturity=years(trade_date, end),
        accrual_rate=365 / 360,
        rebate=accrual(starts[0], step_in),
        settlement=years(trade_date, settlement),
    )
