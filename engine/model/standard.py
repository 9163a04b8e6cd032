"""The ISDA standard model with a flat hazard, which links quoted spreads to upfronts."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from engine.model.arrays import BP, Floats
from engine.model.contract import Discounting, Schedule
from engine.model.market import Mark

_ABSCISSAE, _WEIGHTS = legendre.leggauss(5)
_HIGHEST_HAZARD = 100.0


class StandardModel:
    """One contract, on one discount curve. Arrays have an entry for each quote of it."""

    def __init__(self, schedule: Schedule, discounting: Discounting, mark: Mark) -> None:
        self._mark, self._ends, discount = mark, schedule.ends, discounting.discount
        corners = [0.0, schedule.maturity, *schedule.ends, *discounting.kinks]
        cuts = np.unique(np.clip(corners, 0, max(schedule.maturity, schedule.ends[-1])))
        half = np.diff(cuts)[:, None] / 2
        self._times = (cuts[:-1, None] + half * (1 + _ABSCISSAE)).ravel()
        worth = (half * _WEIGHTS).ravel() * discount(self._times)
        self._loss = worth * (self._times < schedule.maturity) * (1 - mark.recovery)
        self._accrual = worth * schedule.accrued(self._times)
        self._coupons = schedule.amounts * discount(schedule.payments)
        self._settlement = discounting.at_settlement(schedule)
        self._rebate = schedule.rebate * self._settlement

    def _upfront(self, hazard: Floats, coupon_bp: Floats | float) -> Floats:
        protection, annuity = self._legs(hazard)
        return (protection - coupon_bp * BP * annuity) / self._settlement

    def _legs(self, hazard: Floats) -> tuple[Floats, Floats]:
        defaults = hazard[:, None] * np.exp(-hazard[:, None] * self._times)
        coupons = (np.exp(-hazard[:, None] * self._ends) * self._coupons).sum(axis=1)
        annuity = coupons + (defaults * self._accrual).sum(axis=1) - self._rebate
        return (defaults * self._loss).sum(axis=1), annuity

    def upfront(self, quoted_bp: Floats) -> Floats:
        """The clean upfront at the mark's coupon."""
        guess = quoted_bp * BP / (1 - self._mark.recovery)
        hazard = _root(lambda h: self._upfront(h, quoted_bp), guess)
        return self._upfront(hazard, self._mark.coupon_bp)

    def quoted_bp(self, upfront: Floats) -> Floats:
        """NaN where no flat hazard gives the upfront."""
        hazard = _root(
            lambda h: self._upfront(h, self._mark.coupon_bp) - upfront, 0 * upfront + 0.01
        )
        protection, annuity = self._legs(hazard)
        return protection / annuity / BP


def _root(rising: Callable[[Floats], Floats], hazard: Floats) -> Floats:
    """By Newton's method. Each entry stops by itself, so that none depends on the others."""
    going = np.ones(len(hazard), bool)
    with np.errstate(all="ignore"):
        for _ in range(60):
            excess, bump = rising(hazard), 1e-7 * (hazard + 1e-3)
            step = excess * bump / (rising(hazard + bump) - excess)
            hazard = np.where(going, np.clip(hazard - step, hazard / 8, _HIGHEST_HAZARD), hazard)
            going &= np.abs(step) > 1e-9 * hazard
            if not going.any():
                break
    return np.where(going, np.nan, hazard)


def condition(
    schedule: Schedule, discounting: Discounting, mark: Mark, scale: Floats, shift_bp: Floats
) -> tuple[Floats, Floats]:
    """The running coupon in bp, and the upfront, at which a contract is fair after each shock.

    Both are NaN where the shock leaves no positive spread.
    """

    def shocked(spread_bp: Floats | float) -> Floats:
        moved = spread_bp * scale + shift_bp
        return np.where(moved > 0, moved, np.nan)

    if mark.kind == "par":
        return shocked(mark.value), np.zeros(len(scale))
    model, value = StandardModel(schedule, discounting, mark), np.array([mark.value])
    quoted = shocked(value if mark.kind == "quoted" else model.quoted_bp(value))
    distinct, which = np.unique(quoted, return_inverse=True)
    upfront = model.upfront(distinct)[which]
    if mark.kind == "upfront":
        upfront = np.where((scale == 1) & (shift_bp == 0), mark.value, upfront)
    return mark.coupon_bp + 0 * upfront, upfront


@lru_cache(maxsize=256)
def rough_spread_bp(schedule: Schedule, mark: Mark) -> float:
    """A mark as a running spread, near enough to start from or to size a grid by."""
    if mark.kind != "upfront":
        return mark.value
    quoted = StandardModel(schedule, Discounting(), mark).quoted_bp(np.array([mark.value]))[0]
    return float(np.nan_to_num(quoted, nan=5000.0 if mark.value > 0 else 1.0))
