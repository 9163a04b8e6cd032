"""The ISDA standard model with a flat hazard, which links quoted spreads to upfronts."""

from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from engine.model.arrays import BP, Floats, clipped, distinct_rows
from engine.model.contract import Discounting, Schedule
from engine.model.market import Mark, Marks

_ABSCISSAE, _WEIGHTS = legendre.leggauss(5)
_HIGHEST_HAZARD = 100.0


@lru_cache(maxsize=256)
def _quadrature(schedule: Schedule, kinks: tuple[float, ...]) -> tuple[Floats, Floats, Floats]:
    """Times over a contract's life, their weights, and the premium accrued at each."""
    corners = [0.0, schedule.maturity, *schedule.ends, *kinks]
    cuts = np.unique(np.clip(corners, 0, max(schedule.maturity, schedule.ends[-1])))
    half = np.diff(cuts)[:, None] / 2
    times = (cuts[:-1, None] + half * (1 + _ABSCISSAE)).ravel()
    return times, (half * _WEIGHTS).ravel(), schedule.accrued(times)


class StandardModel:
    """One contract. Arrays have an entry for each quote of it, which may have its own curve."""

    def __init__(self, schedule: Schedule, discounting: Discounting, mark: Mark | Marks) -> None:
        self._mark, self._ends, discount = mark, schedule.ends, discounting.discount
        self._times, lengths, accrued = _quadrature(schedule, discounting.kinks)
        worth = lengths * discount(self._times)
        loss = 1 - np.asarray(mark.recovery)[..., None]
        self._loss = worth * (self._times < schedule.maturity) * loss
        self._accrual = worth * accrued
        self._coupons = schedule.amounts * discount(schedule.payments)
        self._settlement = discount(np.array([schedule.settlement]))[..., 0]
        self._rebate = schedule.rebate * self._settlement

    def _upfront(self, hazard: Floats, coupon_bp: Floats | float) -> Floats:
        protection, annuity = self._legs(hazard)
        return (protection - coupon_bp * BP * annuity) / self._settlement

    def _legs(self, hazard: Floats) -> tuple[Floats, Floats]:
        hazard = hazard[..., None]
        defaults = hazard * np.exp(-hazard * self._times)
        coupons = (np.exp(-hazard * self._ends) * self._coupons).sum(axis=-1)
        annuity = coupons + (defaults * self._accrual).sum(axis=-1) - self._rebate
        return (defaults * self._loss).sum(axis=-1), annuity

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
            bump = 1e-7 * (hazard + 1e-3)
            excess, bumped = rising(np.array([hazard, hazard + bump]))
            step = excess * bump / (bumped - excess)
            hazard = np.where(going, clipped(hazard - step, hazard / 8, _HIGHEST_HAZARD), hazard)
            going &= np.abs(step) > 1e-9 * hazard
            if not going.any():
                break
    return np.where(going, np.nan, hazard)


def condition(
    schedule: Schedule,
    discounting: Discounting,
    rates: Floats,
    marks: Marks,
    scale: Floats,
    shift_bp: Floats,
) -> tuple[Floats, Floats]:
    """The running coupon in bp, and the upfront, at which each row's contract is fair.

    A row has its own mark, its shock to that, and what is added to the zero `rates`. Both are NaN
    where the shock leaves no positive spread.
    """
    if marks.kind == "par":
        return shocked(marks.value, scale, shift_bp), np.zeros(len(scale))
    figures = rates, marks.value, marks.coupon_bp, marks.recovery, scale, shift_bp
    first, which = distinct_rows(np.column_stack(figures))
    marks, scale, shift_bp = marks.take(first), scale[first], shift_bp[first]
    model = StandardModel(schedule, discounting.raised(rates[first]), marks)
    upfront = shocked_upfront(model, marks, scale, shift_bp)
    return (marks.coupon_bp + 0 * upfront)[which], upfront[which]


class Converter(Protocol):
    def upfront(self, quoted_bp: Floats) -> Floats: ...

    def quoted_bp(self, upfront: Floats) -> Floats: ...


def shocked_upfront(model: Converter, marks: Marks, scale: Floats, shift_bp: Floats) -> Floats:
    """A shock moves the quoted spread, also of a mark that is an upfront."""
    if marks.kind == "quoted":
        return model.upfront(shocked(marks.value, scale, shift_bp))
    if (is_unshocked := (scale == 1) & (shift_bp == 0)).all():
        return marks.value
    upfront = model.upfront(shocked(model.quoted_bp(marks.value), scale, shift_bp))
    return np.where(is_unshocked, marks.value, upfront)


def shocked(spread_bp: Floats, scale: Floats, shift_bp: Floats) -> Floats:
    moved = spread_bp * scale + shift_bp
    return np.where(moved > 0, moved, np.nan)


def rough_spreads_bp(schedule: Schedule, marks: Marks) -> Floats:
    """Marks as running spreads, near enough to start from or to size a grid by."""
    if marks.kind != "upfront":
        return marks.value
    quoted = StandardModel(schedule, Discounting(), marks).quoted_bp(marks.value)
    return np.where(np.isnan(quoted), np.where(marks.value > 0, 5000.0, 1.0), quoted)


@lru_cache(maxsize=256)
def rough_spread_bp(schedule: Schedule, mark: Mark) -> float:
    figures = np.array([[mark.value], [mark.coupon_bp], [mark.recovery]])
    return float(rough_spreads_bp(schedule, Marks(mark.kind, *figures))[0])
