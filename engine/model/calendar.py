"""The business days of standard CDS contracts, and the coupons that follow from them.

Dates are ordinals. As in the ISDA standard model, a date stands for the end of its day. Protection
steps in the day after the trade, so it runs from time 0, and a coupon needs survival to the day
before it is paid.
"""

from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from engine.model.arrays import Ints
from engine.model.contract import Schedule

FIRST_YEAR, LAST_YEAR = 1969, 2199
#: The ordinal of the first day of every calendar.
FIRST_DAY = date(FIRST_YEAR, 1, 1).toordinal()
SETTLEMENT_DAYS = 3
_LAST_DAY = date(LAST_YEAR, 12, 24).toordinal()
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True, eq=False)
class Calendar:
    """The days on which one currency pays. Get one from `calendar_with`, which shares them."""

    #: The days, beside weekends, on which nothing is paid.
    holidays: tuple[int, ...]
    #: Whether a holiday also moves the end of a piece of the scaled hazard, as a weekend does.
    moves_pieces: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return calendar_with, (self.holidays, self.moves_pieces)

    @cached_property
    def following_days(self) -> Ints:
        """For each day from FIRST_DAY on, the first business day that is not before it."""
        days = np.arange(FIRST_DAY - _EPOCH, _LAST_DAY - _EPOCH).astype("datetime64[D]")
        closed = (np.array(self.holidays, int) - _EPOCH).astype("datetime64[D]")
        business_days = np.busday_offset(days, 0, "forward", holidays=closed)
        return np.asarray(business_days.astype(int) + _EPOCH)

    @cached_property
    def coupon_days(self) -> Ints:
        """All IMM dates, each moved to a business day."""
        years = range(FIRST_YEAR, LAST_YEAR + 1)
        imm_dates = [date(year, month, 20).toordinal() for year in years for month in (3, 6, 9, 12)]
        return np.asarray(self.following_days[np.array(imm_dates) - FIRST_DAY])

    def following(self, day: int) -> int:
        """Return the day itself if it is a business day, and else the next one that is."""
        return int(self.following_days[day - FIRST_DAY])

    def settlement(self, today: int) -> int:
        """Return the day on which the upfront of today's trade is paid."""
        day = today
        for _ in range(SETTLEMENT_DAYS):
            day = self.following(day + 1)
        return day

    def piece_end(self, end: int) -> int:
        """Return where a quote's piece of the scaled hazard ends: a day after its adjusted end."""
        calendar = self if self.moves_pieces else calendar_with(())
        return calendar.following(end) + 1

    def accrual_starts(self, days: Ints, ends: Ints) -> Ints:
        """Return since when each contract has accrued. Once it has ended, that is the day after."""
        current_period = np.searchsorted(self.coupon_days, days + 1, "right")
        last_period = np.searchsorted(self.coupon_days, ends)
        starts = self.coupon_days[np.minimum(current_period, last_period) - 1]
        return np.where(days < ends, starts, ends + 1)


def calendar_with(holidays: tuple[int, ...], moves_pieces: bool = True) -> Calendar:
    return _shared_calendar(holidays, moves_pieces)


_shared_calendar = cache(Calendar)


@lru_cache(maxsize=4000)
def standard_schedule(today: int, end: int, calendar: Calendar, piece_end: int) -> Schedule:
    """Return the cash flows of a standard contract. If `end` is no IMM date, the last is short.

    The last coupon needs survival to `piece_end` at most, so that a quote rests on no later piece
    of the hazard.
    """
    step_in = today + 1
    last_period = np.searchsorted(calendar.coupon_days, end)
    # On its last day, a contract is still in its last period.
    current_period = min(np.searchsorted(calendar.coupon_days, step_in, "right"), last_period)
    starts = calendar.coupon_days[current_period - 1 : last_period]
    payments = np.append(starts[1:], calendar.following(end))
    days_accrued = np.append(starts[1:], end + 1) - starts  # the last period includes its end
    eves = (starts - 1 - today) / 365
    return Schedule(
        begins=np.maximum(eves, 0),
        ends=(np.minimum(payments - 1, piece_end) - today) / 365,
        origins=eves - 0.5 / 365,  # the standard model's half-day bias
        payments=(payments - today) / 365,
        amounts=days_accrued / 360,
        maturity=(end - today) / 365,
        accrual_rate=365 / 360,
        rebate=float(step_in - starts[0]) / 360,
        settlement=(calendar.settlement(today) - today) / 365,
    )
