"""The dates and day counts of standard CDS contracts, from QuantLib.

Times follow the ISDA standard model: a date stands for the end of its day. Protection steps in
the day after the trade, so it runs from time 0, and a coupon needs survival to the day before
it is paid.
"""

from datetime import date, timedelta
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


def _ql() -> Any:
    return import_module("QuantLib")


def _to(day: date) -> Any:
    return _ql().Date(day.day, day.month, day.year)


def _from(day: Any) -> date:
    return date(day.year(), day.month(), day.dayOfMonth())


def years(start: date, end: date) -> float:
    return float(_ql().Actual365Fixed().yearFraction(_to(start), _to(end)))


def later(day: date, months: int, days: int) -> date:
    ql = _ql()
    return _from(_to(day) + ql.Period(months, ql.Months) + days)


def roll_on(trade_date: date) -> str:
    """How often the standard contracts of that day rolled."""
    return "quarterly" if trade_date < _SEMIANNUAL_SINCE else "semiannual"


def maturity(trade_date: date, months: int, roll: str) -> date:
    """The end of the standard contract of this tenor."""
    ql = _ql()
    rule = ql.DateGeneration.CDS if roll == "quarterly" else ql.DateGeneration.CDS2015
    end = ql.cdsMaturity(_to(trade_date), ql.Period(months, ql.Months), rule)
    if end == ql.Date():
        raise RefusalError(
            f"on {trade_date} the 0M contract has expired, until the next semi-annual roll; "
            "use 3M or longer"
        )
    return _from(end)


def _following(day: date) -> date:
    return _from(_ql().WeekendsOnly().adjust(_to(day), _ql().Following))


def pillar(end: date) -> date:
    """Where a quote's piece of the hazard ends: the day after its last payment."""
    return _following(end) + _DAY


def schedule(trade_date: date, end: date) -> Schedule:
    """The standard contract to `end`. If that is no IMM date, the last period is short."""
    ql = _ql()
    calendar, step_in = ql.WeekendsOnly(), trade_date + _DAY
    rule = (ql.Following, ql.Following, ql.DateGeneration.CDS2015, False)
    imm = ql.Schedule(_to(trade_date), _to(end) + 100, ql.Period(ql.Quarterly), calendar, *rule)
    starts = [day for day in map(_from, imm) if day < end]
    starts = starts[sum(day <= step_in for day in starts) - 1 :]
    payments = [*starts[1:], _following(end)]

    def times(days: list[date]) -> Any:
        return np.array([years(trade_date, day) for day in days])

    def accrual(start: date, stop: date) -> float:
        return float(ql.Actual360().yearFraction(_to(start), _to(stop)))

    eves = times([day - _DAY for day in starts])
    settlement = _from(calendar.advance(_to(trade_date), _SETTLEMENT_DAYS, ql.Days))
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
