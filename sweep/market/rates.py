"""Discount factors from deposits, swaps, OIS or par yields, by QuantLib.

With one curve, a floating leg is worth par on its first day. So each of these instruments is a
bond at par whose coupon is the quoted rate, which is how the ISDA standard model treats them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sweep.market.conventions import from_quantlib, quantlib, to_quantlib
from sweep.market.data import Pillars
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown

#: By currency and instrument: the day count, and the months between fixed payments.
FIXED_LEGS = {
    "USD": {"deposit": ("ACT/360", None), "swap": ("30/360", 6), "ois": ("ACT/360", 12)},
    "EUR": {"deposit": ("ACT/360", None), "swap": ("30/360", 12), "ois": ("ACT/360", 12)},
    "GBP": {"deposit": ("ACT/365F", None), "swap": ("ACT/365F", 6), "ois": ("ACT/365F", 12)},
    "JPY": {"deposit": ("ACT/360", None), "swap": ("ACT/365F", 6), "ois": ("ACT/365F", 12)},
    "CHF": {"deposit": ("ACT/360", None), "swap": ("30/360", 12), "ois": ("ACT/360", 12)},
}
_ANNUAL_BONDS = ("EUR", "CHF")
_SPOT_DAYS = 2
MOST_INSTRUMENTS = 200


@dataclass(frozen=True)
class Instrument:
    #: "deposit", "swap", "ois" or "par_yield".
    kind: str
    months: int
    days: int
    rate: float


def _helper(today: Any, instrument: Instrument, code: str | None) -> Any:
    ql = quantlib()
    if instrument.kind == "par_yield":
        every: int | None = 12 if code in _ANNUAL_BONDS else 6
        count = "ACT/ACT" if instrument.months >= 6 else "ACT/365F"
        calendar, lag, rule = ql.NullCalendar(), 0, ql.Unadjusted
    else:
        count, every = FIXED_LEGS[code or ""][instrument.kind]
        calendar = ql.Japan() if code == "JPY" else ql.WeekendsOnly()
        lag = 0 if (instrument.months, instrument.days) == (0, 1) else _SPOT_DAYS  # overnight
        rule = ql.ModifiedFollowing if instrument.months else ql.Following
    start = calendar.advance(today, lag, ql.Days)
    end = start + ql.Period(instrument.months, ql.Months) + instrument.days
    period = ql.Period(every, ql.Months) if every else ql.Period(ql.Once)
    dates = ql.Schedule(start, end, period, calendar, rule, rule, ql.DateGeneration.Backward, False)
    counter = {
        "ACT/360": ql.Actual360(),
        "ACT/365F": ql.Actual365Fixed(),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "ACT/ACT": ql.ActualActual(ql.ActualActual.ISMA),
    }[count]
    par = ql.QuoteHandle(ql.SimpleQuote(100.0))
    return ql.FixedRateBondHelper(par, lag, 100.0, dates, [instrument.rate], counter, rule)


def bootstrap(
    trade_date: date, instruments: Sequence[Instrument], code: str | None, side: str
) -> Pillars:
    if instruments[0].kind != "par_yield" and code not in FIXED_LEGS:
        known = listed(FIXED_LEGS)
        if code is None:
            raise RefusalError(
                f'its currency is needed; add {side} = "USD" to [market], or one of {known}'
            )
        raise RefusalError(f"{code} has no conventions here, only {known}; give its zero rates")
    if len(instruments) > MOST_INSTRUMENTS:
        raise RefusalError(f"it has more rates than the limit of {MOST_INSTRUMENTS}; keep fewer")
    ql, today = quantlib(), to_quantlib(trade_date)
    # The evaluation date is global, and the caller may have a use for it.
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, today
    try:
        helpers = [_helper(today, instrument, code) for instrument in instruments]
        solver = ql.IterativeBootstrap(1e-15, maxAttempts=3)
        curve = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed(), solver)
        return tuple((from_quantlib(day), discount) for day, discount in curve.nodes()[1:])
    except RuntimeError as error:
        raise RefusalError(
            f"no curve reprices these rates ({shown(error)}); check their unit and their tenors"
        ) from None
    finally:
        settings.evaluationDate = ql.Date() if before == ql.Date.todaysDate() else before
