"""From one day's points to its discount curve, also as they would stand on a later day."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from engine.model.market import Curve
from sweep.market import conventions
from sweep.market.discounting.bootstrap import Convention, Instrument, bootstrap
from sweep.market.snapshot import Pillars

DISCOUNT, FX_FORWARD = "discount", "fx_forward"
#: The compounding of a simple rate, in the place of the years between two compoundings.
SIMPLE = -1.0
Point = Sequence[float]

#: A loop over `evaluate`, or over the windows of a history, asks for the same curves again.
_bootstrapped = lru_cache(maxsize=4096)(bootstrap)


@dataclass(frozen=True)
class CurveKind:
    """What the figures of one currency's curves are."""

    #: That of their instruments, or DISCOUNT or FX_FORWARD.
    kind: str
    convention: Convention | None = None
    #: That of release 0.2.0, by which its cubes are recognised.
    former: Convention | None = field(default=None, compare=False)


def discount_of(rate: float, years: float, compounding: float) -> float:
    """By `math`, whose last bit does not depend on the processor as numpy's does."""
    step = years if compounding == SIMPLE else compounding
    return math.pow(1 + rate * step, -years / step) if step else math.exp(-rate * years)


def _later(day: date, months: float, days: float) -> date:
    figures = (np.array(int(figure)) for figure in (day.toordinal(), months, days))
    return date.fromordinal(int(conventions.later(*figures)))


def of_discounts(points: Sequence[Point]) -> Pillars:
    return tuple((date.fromordinal(int(end)), figure) for figure, _, _, end, _ in points)


def of_zero_quotes(today: date, points: Sequence[Point], quotes: Sequence[Point]) -> Pillars:
    """Return the discount curve that an earlier day's zero rates would give if quoted `today`.

    A quote is a rate, a tenor in months and days, and a compounding period. One with a tenor rolls
    forward, and any other keeps its end date. A point with no rate keeps its discount factor.
    """
    pillars = {}
    for (discount, _, _, end, _), (rate, months, days, compounding) in zip(
        points, quotes, strict=False
    ):
        day = _later(today, months, days) if months or days else date.fromordinal(int(end))
        if day > today:
            years = conventions.years(today, day)
            pillars[day] = discount if math.isnan(rate) else discount_of(rate, years, compounding)
    return tuple(sorted(pillars.items()))


def of_instruments(today: date, points: Sequence[Point], terms: CurveKind) -> Pillars:
    """Bootstrap a discount curve from deposit and swap rates, leaving out those that have ended.

    Raises RefusalError if no curve reprices them.
    """
    assert terms.convention is not None
    instruments = tuple(
        Instrument(
            "deposit" if is_deposit else terms.kind,
            int(months),
            int(days),
            rate,
            date.fromordinal(int(end)) if end else None,
        )
        for rate, months, days, end, is_deposit in points
        if not 0 < end <= today.toordinal()
    )
    return _bootstrapped(today, instruments, terms.convention)


def _weekdays_on(day: date, count: int, roll: Any) -> date:
    return date.fromordinal(int(conventions.as_ordinals(np.busday_offset(day, count, roll))))


def spot_date(today: date, spot_days: int) -> date:
    return _weekdays_on(today, spot_days, "backward" if spot_days else "forward")


def delivery(spot: date, months: int, days: int) -> date:
    """That of an FX forward. One from the last weekday of a month ends on such a day too."""
    end = _later(spot, months, days)
    if not days and _weekdays_on(spot, 1, "forward").month != spot.month:
        end = _later(_later(end.replace(day=1), 1, 0), 0, -1)
    return _weekdays_on(end, 0, "modifiedfollowing" if months else "forward")


def of_forwards(today: date, points: Sequence[Point], domestic: Pillars) -> Pillars:
    """Return the foreign discount curve that FX forwards imply, given the `domestic` curve.

    Each point has its forward as a multiple of the spot rate. Covered interest parity gives the
    discount from the spot date to delivery. Before the spot date, the first forward's foreign rate
    is taken to hold.
    """
    spot = spot_date(today, int(points[0][4]))
    ratios = {}
    for ratio, months, days, end, _ in points:
        day = date.fromordinal(int(end)) if end else delivery(spot, int(months), int(days))
        if day > spot:
            ratios[day] = ratio
    ends = sorted(ratios)
    times = np.array([conventions.years(today, day) for day in (spot, *ends)])
    curve = Curve(
        *zip(
            *((conventions.years(today, day), discount) for day, discount in domestic), strict=True
        )
    )
    at_spot, *at_ends = curve(times).tolist()
    from_spot = [
        ratios[day] * discount / at_spot for day, discount in zip(ends, at_ends, strict=True)
    ]
    to_spot = math.pow(from_spot[0], times[0] / (times[1] - times[0])) if ends else 1.0
    return tuple((day, to_spot * discount) for day, discount in zip(ends, from_spot, strict=True))
