"""Survival and discount curves with flat rates between their knots, for many rows at once."""

from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.standard.kernels import ON_LOSS, ON_RECOVERED


@dataclass(frozen=True)
class Credit:
    """Each row's survival: a flat hazard on each interval, and what multiplies its curves."""

    #: The years that bound the intervals [row, interval + 1].
    knots: Floats
    #: [row, interval]
    hazards: Floats
    recovery: Floats
    #: Polynomials on each interval, as `Hazards.factors` of the kernel describes them. None if
    #: recovery is constant, and nothing is tied to the hazard.
    factors: Floats | None = None

    @property
    def alive(self) -> Floats:
        """The probability of surviving to each knot."""
        exposure = np.cumsum(self.hazards * np.diff(self.knots), axis=1)
        return np.exp(-np.pad(exposure, ((0, 0), (1, 0))))

    @property
    def without_recovery(self) -> "Credit":
        """The same defaults, at which a bond gets nothing back."""
        factors = None if self.factors is None else self.factors.copy()
        if factors is not None:
            factors[:, :, ON_RECOVERED] = 0.0
        return Credit(self.knots, self.hazards, np.zeros_like(self.recovery), factors)

    @property
    def riskless(self) -> "Credit":
        """The curves of a name that never defaults."""
        return Credit(self.knots, np.zeros_like(self.hazards), self.recovery)

    def density_of_payouts(self, times: Floats) -> Floats:
        """Return the density [row, time] of default, weighted by loss plus recovery.

        With no `factors` those two add up to 1. All rows must have the same knots.
        """
        knots = self.knots[0]
        interval = np.searchsorted(knots[1:-1], times, "right")
        since_knot = times - knots[interval]
        hazards = self.hazards[:, interval]
        density = hazards * self.alive[:, interval] * np.exp(-hazards * since_knot)
        if self.factors is None:
            return np.asarray(density)
        polynomials = self.factors[:, :, ON_LOSS] + self.factors[:, :, ON_RECOVERED]
        share = since_knot / np.diff(knots)[interval]
        factor = np.zeros_like(density)
        # Horner's rule, in the share of the interval that has passed.
        for power in reversed(range(polynomials.shape[-1])):
            factor = factor * share + polynomials[:, interval, power]
        return np.asarray(density * factor)

    def take(self, rows: Ints) -> "Credit":
        factors = None if self.factors is None else self.factors[rows]
        return Credit(self.knots[rows], self.hazards[rows], self.recovery[rows], factors)


@dataclass(frozen=True)
class DiscountCurves:
    """Curves with a flat forward rate on each piece. The arrays are [curve, piece]."""

    #: The year in which a piece starts, which is infinite after a curve's last.
    starts: Floats
    #: The logarithm of the discount factor at that start.
    logs: Floats
    forwards: Floats

    @classmethod
    def of(cls, times: Floats, discounts: Floats) -> "DiscountCurves":
        """Build curves with flat forward rates between these pillars [curve, pillar].

        The arrays are NaN after a curve's last pillar, and its last forward rate goes on for ever.
        """
        today = np.zeros((len(times), 1))
        times = np.hstack([today, times])
        logs = np.hstack([today, np.log(discounts)])
        starts = np.where(np.isnan(times[:, 1:]), np.inf, times[:, :-1])
        return cls(starts, logs[:, :-1].copy(), -np.diff(logs) / np.diff(times))


UNDISCOUNTED = DiscountCurves(*np.zeros((3, 1, 1)))
