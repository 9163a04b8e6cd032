"""Volatilities and a correlation from daily changes, each from no later day than its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from engine.model.arrays import Bools, Floats

#: An estimate takes at least so many daily changes, and usually so many.
FEWEST_CHANGES, WINDOW = 60, 250
_DAYS_A_YEAR = 252
#: A change over so many weekdays, or more, is no daily one.
_A_WEEK = 5


def are_a_week_apart(before: np.ndarray, after: np.ndarray) -> Bools:
    return np.asarray(np.busday_count(before, after) >= _A_WEEK)


@dataclass(frozen=True)
class Series:
    """Logarithms, on the days that have one."""

    days: np.ndarray
    logs: Floats

    @classmethod
    def of(cls, days: Sequence[date] | np.ndarray, values: Floats) -> "Series":
        is_known = values > 0
        return cls(np.asarray(days, "datetime64[D]")[is_known], np.log(values[is_known]))

    def changes(self) -> "Series":
        """Each on the day that it ends."""
        is_daily = ~are_a_week_apart(self.days[:-1], self.days[1:])
        return Series(self.days[1:][is_daily], np.diff(self.logs)[is_daily])

    def rests_on(self, flagged: np.ndarray, days: np.ndarray, window: int) -> Bools:
        """Whether any of the `flagged` days is among those of each day's last `window` changes."""
        count = np.concatenate([[0], np.cumsum(np.isin(self.days, flagged))])
        ends = np.searchsorted(self.days, days, "right")
        return np.asarray(count[ends] > count[np.maximum(ends - window - 1, 0)])

    def shared_with(self, other: "Series") -> "Series":
        is_shared = np.isin(self.days, other.days)
        return Series(self.days[is_shared], self.logs[is_shared])


def _covariance(one: Series, other: Series, days: np.ndarray, window: int) -> Floats:
    """Return the sample covariance of two series' last `window` log changes up to each day.

    The two series have the same days. It is NaN where there are too few changes.
    """
    ends = np.searchsorted(one.days, days, "right")
    starts = np.maximum(ends - window, 0)
    count = np.where(ends - starts >= FEWEST_CHANGES, ends - starts, np.nan)

    def total(values: Floats) -> Floats:
        """Sum each window by itself: a running sum would round by where the file begins."""
        edges = np.column_stack([starts, ends]).ravel()
        return np.asarray(np.add.reduceat(np.append(values, 0.0), edges)[::2])

    products = total(one.logs * other.logs) - total(one.logs) * total(other.logs) / count
    return np.asarray(products / (count - 1))


def volatility(levels: Series, days: np.ndarray, window: int) -> Floats:
    changes = levels.changes()
    return np.asarray(
        np.sqrt(_DAYS_A_YEAR * np.maximum(_covariance(changes, changes, days, window), 0))
    )


def correlation(one: Series, other: Series, days: np.ndarray, window: int) -> Floats:
    """Of changes between the days that have both. NaN where either has not moved."""
    a, b = one.shared_with(other).changes(), other.shared_with(one).changes()
    variances = np.array([_covariance(each, each, days, window) for each in (a, b)])
    scale = np.sqrt(np.where(variances > 1e-16, variances, np.nan).prod(axis=0))
    return np.asarray(np.clip(_covariance(a, b, days, window) / scale, -1, 1))
