"""Keep the points of one search among the valid correlations."""

from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.model.cells import Cells
from engine.model.parameters import CORRELATIONS, split_address
from sweep.search.question import reach_of
from sweep.search.trials import Space

_FACTORS = ("z", "y", "rf", "R")
_BISECTIONS = 40


def least_eigenvalues(cells: Cells) -> Floats:
    """Return the least eigenvalue of each cell's correlation matrix. A valid one has 0 or more."""
    values = np.broadcast_arrays(*(cells[name] for name in CORRELATIONS))
    matrices = np.tile(np.eye(len(_FACTORS)), (*values[0].shape, 1, 1))
    for pair, value in zip(CORRELATIONS.values(), values, strict=True):
        first, second = map(_FACTORS.index, pair)
        matrices[..., first, second] = matrices[..., second, first] = np.nan_to_num(value)
    return np.asarray(np.linalg.eigvalsh(matrices)[..., 0])


@dataclass(frozen=True)
class ValidCorrelations:
    """The points at which all trades of one row have valid correlations. They form a convex set."""

    space: Space
    #: The correlations of the row's trades, each distinct set once [1, set].
    cells: Cells

    @classmethod
    def of(cls, row: Cells, space: Space) -> "ValidCorrelations":
        names = [*CORRELATIONS, *map(reach_of, space.bounds)]
        distinct, _ = Cells({name: row[name] for name in names}).distinct(names)
        return cls(space, distinct.with_new_dimension())

    @property
    def is_correlation(self) -> Bools:
        """Which of the searched parameters are correlations."""
        return np.array([split_address(name)[1] in CORRELATIONS for name in self.space.bounds])

    def _at(self, shares: Floats) -> Cells:
        return self.space.moved_cells(self.cells, self.space.point(shares[:, None]))

    def contain(self, shares: Floats) -> Bools:
        """Return which of these points [point, parameter] are valid."""
        return np.broadcast_to(self._at(shares).valid().all(axis=1), len(shares))

    def margins(self, shares: Floats) -> Floats:
        """Return the least eigenvalue of each set of correlations at these points [point, set]."""
        least = least_eigenvalues(self._at(shares))
        return np.broadcast_to(least, (len(shares), least.shape[1]))

    def centre(self, shares: Floats) -> Floats:
        """Return the point furthest from the edge, among these and that of no correlation."""
        uncorrelated = self.space.shares(dict.fromkeys(self.space.bounds, 0.0))
        points = np.vstack([uncorrelated, shares])
        return np.asarray(points[self.margins(points).min(axis=1).argmax()])

    def towards(self, centre: Floats, shares: Floats, kept: Floats | float) -> Floats:
        """Return the points with only a part of their correlations' distance from the centre."""
        return np.where(self.is_correlation, centre + kept * (shares - centre), shares)

    def pulled_in(self, centre: Floats, shares: Floats) -> Floats:
        """Return the points, with each invalid one moved towards the centre until it is valid."""
        invalid = np.flatnonzero(~self.contain(shares))
        if not len(invalid):
            return shares
        inside, outside = np.zeros((len(invalid), 1)), np.ones((len(invalid), 1))
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            is_valid = self.contain(self.towards(centre, shares[invalid], middle))[:, None]
            inside = np.where(is_valid, middle, inside)
            outside = np.where(is_valid, outside, middle)
        valid_shares = shares.copy()
        valid_shares[invalid] = self.towards(centre, shares[invalid], inside)
        return valid_shares
