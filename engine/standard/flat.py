"""The standard model with one flat hazard, which links a quoted spread to its upfront."""

from dataclasses import dataclass

import numpy as np

from engine.model.arrays import BP, Floats, Ints
from engine.model.market import Marks
from engine.model.moving.rows import Quotes
from engine.model.unknowns import HAZARD_LEVEL
from engine.standard.curves import Credit
from engine.standard.model import StandardLegs, StandardModel, Terms


def shocked(spreads_bp: Floats, scale: Floats, shift_bp: Floats) -> Floats:
    """Return the spreads after a shock, or NaN where that leaves no positive one."""
    moved = spreads_bp * scale + shift_bp
    return np.where(moved > 0, moved, np.nan)


@dataclass(frozen=True)
class FlatHazard:
    """A quoted contract for each row of the model. A result is NaN where no hazard gives it."""

    model: StandardModel
    ends: Ints
    marks: Marks

    @classmethod
    def of_quotes(cls, model: StandardModel, quotes: Quotes) -> "FlatHazard":
        """Return a row for each quote that is there, in the order of `quotes.is_quoted`."""
        is_quoted = quotes.is_quoted
        rows, _ = is_quoted.nonzero()
        return cls(model.take(rows), quotes.ends[is_quoted], quotes.marks_where(is_quoted))

    def _legs(self, coupons_bp: Floats, upfronts: Floats) -> StandardLegs:
        """Return the legs at the hazard that makes each contract fair on these terms."""
        count, ends = len(self.ends), self.ends[:, None]
        terms = Terms(ends, coupons_bp[:, None], upfronts[:, None], np.zeros_like(ends))
        flat = Credit(np.tile([0.0, 1.0], (count, 1)), np.ones((count, 1)), self.marks.recovery)
        credit = self.model.bootstrap(terms, flat, HAZARD_LEVEL).credit
        return self.model.legs(credit, np.arange(count), self.ends)

    def upfronts(self, quoted_bp: Floats) -> Floats:
        """Return the clean upfronts, at the marks' coupons, that quoted spreads stand for."""
        legs = self._legs(quoted_bp, np.zeros(len(quoted_bp)))
        return np.asarray(legs.value(self.marks.coupon_bp) / legs.settlement)

    def quoted_bp(self, upfronts: Floats) -> Floats:
        """Return the quoted spreads that clean upfronts, at the marks' coupons, stand for."""
        legs = self._legs(self.marks.coupon_bp, upfronts)
        return np.asarray(legs.protection / legs.annuity / BP)

    def terms(self, scale: Floats, shift_bp: Floats) -> tuple[Floats, Floats]:
        """Return the coupons in bp and the upfronts at which the marks are fair after a shock.

        A shock moves the quoted spread, also of a mark that is an upfront.
        """
        marks = self.marks
        if marks.kind == "par":
            return shocked(marks.value, scale, shift_bp), np.zeros(len(scale))
        is_unshocked = (scale == 1) & (shift_bp == 0)
        if marks.kind == "quoted":
            upfronts = self.upfronts(shocked(marks.value, scale, shift_bp))
        elif is_unshocked.all():
            upfronts = marks.value
        else:
            moved = self.upfronts(shocked(self.quoted_bp(marks.value), scale, shift_bp))
            upfronts = np.where(is_unshocked, marks.value, moved)
        return np.where(np.isnan(upfronts), np.nan, marks.coupon_bp), upfronts
