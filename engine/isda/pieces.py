"""Functions of time that are a polynomial on each interval, with a row for each fit."""

from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Floats, Ints

#: The shares of an interval at which a function is tabulated.
POINTS = np.linspace(0, 1, 5)
_FROM_POINTS = np.linalg.inv(np.vander(POINTS, increasing=True))
#: From the means over an interval's four quarters: the integral's slope.
_FROM_MEANS = (_FROM_POINTS @ np.tri(5, 4, -1) / 4)[1:] * np.arange(1, 5)[:, None]


def _times(matrix: Floats, vectors: Floats) -> Floats:
    """In a fixed order of summation, so that no row depends on the others."""
    product = vectors[..., :1] * matrix[:, 0]
    for column in range(1, matrix.shape[1]):
        product += vectors[..., column, None] * matrix[:, column]
    return product


def through(values: Floats) -> Floats:
    """The coefficients [..., power] of the polynomial through values at POINTS."""
    return _times(_FROM_POINTS, values)


def points_of(knots: Floats) -> Floats:
    """The times [..., interval, point]."""
    return np.asarray(knots[..., :-1, None] + np.diff(knots)[..., None] * POINTS)


def subdivided(knots: Floats, parts: int) -> Floats:
    if parts == 1:
        return knots
    starts = knots[:, :-1, None] + np.diff(knots)[..., None] * (np.arange(parts) / parts)
    return np.hstack([starts.reshape(len(knots), -1), knots[:, -1:]])


@dataclass(frozen=True)
class Pieces:
    #: [row, interval + 1]
    knots: Floats
    #: Of the share of the interval [row, interval, power].
    coefficients: Floats

    @classmethod
    def of_means(cls, knots: Floats, means: Floats) -> "Pieces":
        """Cubics, from their means [row, interval, quarter]."""
        return cls(knots, _times(_FROM_MEANS, means))

    def take(self, rows: Ints) -> "Pieces":
        return Pieces(self.knots[rows], self.coefficients[rows])

    @property
    def values(self) -> Floats:
        """[row, interval, point]"""
        return _times(np.vander(POINTS, 4, increasing=True), self.coefficients)

    @property
    def integrals(self) -> Floats:
        """From the start of each interval, and per unit of its length [row, interval, point]."""
        powers = np.arange(1, 5)
        return _times(POINTS[:, None] ** powers / powers, self.coefficients)

    def at(self, times: Floats) -> Floats:
        """[row, time], if all rows have the same knots."""
        knots = self.knots[0]
        interval = np.searchsorted(knots[1:-1], times, "right")
        share = np.minimum((times - knots[interval]) / np.diff(knots)[interval], 1)
        powers = np.vander(share, self.coefficients.shape[-1], increasing=True)
        return np.asarray((self.coefficients.take(interval, axis=1) * powers).sum(axis=-1))
