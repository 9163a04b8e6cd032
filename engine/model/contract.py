"""A contract's cash flows, and the discounting that is known in advance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from engine.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """Years from today, one entry a coupon period."""

    #: A default between `begins` and `ends` pays the premium accrued since `origins`.
    begins: Floats
    ends: Floats
    origins: Floats
    #: On survival to `ends`, the premium for `amounts` years is paid at `payments`.
    payments: Floats
    amounts: Floats
    #: When protection ends.
    maturity: float
    #: Years of premium that accrue in a year.
    accrual_rate: float = 1.0
    #: Years of premium that the buyer gets back at `settlement`, when the upfront is paid.
    rebate: float = 0.0
    settlement: float = 0.0

    @staticmethod
    @lru_cache(maxsize=256)
    def regular(maturity: float, coupons_per_year: float) -> "Schedule":
        begins = np.arange(coupon_count(maturity, coupons_per_year)) / coupons_per_year
        ends = np.append(begins[1:], maturity)
        return Schedule(begins, ends, begins, ends, ends - begins, maturity)

    @property
    def horizon(self) -> float:
        return max(self.maturity, float(self.payments[-1]), self.settlement)

    def accrued(self, times: Floats) -> Floats:
        """Years of premium due on a default at each time."""
        period = np.minimum(np.searchsorted(self.ends, times), len(self.ends) - 1)
        covered = (times >= self.begins[period]) & (times <= self.ends[period])
        return np.asarray(self.accrual_rate * (times - self.origins[period]) * covered)


def coupon_count(maturity: float, coupons_per_year: float) -> int:
    return max(math.ceil(maturity * coupons_per_year - 1e-9), 1)


@dataclass(frozen=True)
class Discounting:
    """Known functions of time, in the contract's currency, that act beside the model's curves."""

    #: Today's value of a sure payment. It only bridges the days from `ends` to `payments`.
    discount: Callable[[Floats], Floats] = np.ones_like
    #: The discount factor of the shift that makes the short rate reprice a market curve.
    shift: Callable[[Floats], Floats] = np.ones_like
    kinks: tuple[float, ...] = ()

    def raised(self, rate: Floats | float) -> "Discounting":
        """The same with every zero rate higher by `rate`. An array gives values [rate, time]."""
        if not np.any(rate):
            return self
        rate = np.asarray(rate)[..., None]
        discount, shift = (partial(_decaying, curve, rate) for curve in (self.discount, self.shift))
        return Discounting(discount, shift, self.kinks)

    def coupons(self, schedule: Schedule) -> Floats:
        """What each coupon is worth per unit of the survival curve at its period's end."""
        return self.worth(schedule.amounts, schedule.ends, schedule.payments)

    def worth(self, amounts: Floats, ends: Floats, payments: Floats) -> Floats:
        return amounts * self.shift(ends) * (self.discount(payments) / self.discount(ends))

    def at_settlement(self, schedule: Schedule) -> float:
        return float(self.discount(np.array([schedule.settlement]))[0])


def _decaying(curve: Callable[[Floats], Floats], rate: Floats, times: Floats) -> Floats:
    return np.asarray(curve(times) * np.exp(-rate * times))
