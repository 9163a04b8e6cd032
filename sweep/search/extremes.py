"""Find the least value of one function of several parameters, each a share from 0 to 1.

Every corner and a few hundred draws are valued in one call. SLSQP then descends from the best of
them, and can follow the edge of the valid correlations, where a book's worst case often lies.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from engine.model.arrays import Floats
from sweep.search.correlations import ValidCorrelations

#: From points [point, parameter] to their values, with NaN where there is none.
Function = Callable[[Floats], Floats]

DRAWS = 256
#: A slope is taken over this much, which is far above the noise from the solver's choice of grids.
_STEP = 1e-3
#: Beside the edge of the valid correlations, it is taken this much nearer to their centre.
_INWARDS = 1e-2
_MOST_ITERATIONS = 40
#: The descent stops at gains below this share of the spread of the first values.
_LEAST_GAIN = 1e-7
#: A share that is this near to a bound is on it.
ON_BOUND = 1e-5


@cache
def _corners_and_draws(count: int) -> tuple[Floats, Floats]:
    from scipy.stats import qmc

    corners = np.array(list(itertools.product((0.0, 1.0), repeat=count)))
    return corners, qmc.Sobol(count, rng=np.random.default_rng(0)).random(DRAWS)


def find_minimum(function: Function, valid: ValidCorrelations, today: Floats) -> Floats:
    """Return the shares with the least value that was found, or NaN if no point has a value."""
    corners, draws = _corners_and_draws(len(today))
    centre = valid.centre(draws)
    # Today comes first, so that it prevails where nothing is lower.
    points = valid.pulled_in(centre, np.vstack([today, corners, draws]))
    values = function(points)
    if np.isnan(values).all():
        return np.full(len(today), np.nan)

    descent = _Descent(function, valid, centre, points, values)
    if np.nanmax(values) > np.nanmin(values):
        # The best of all is often a corner, and a lower point may lie in the best draw's valley.
        ranked = np.nan_to_num(values, nan=np.inf)
        best_draw = len(points) - DRAWS + int(ranked[-DRAWS:].argmin())
        for start in sorted({int(ranked.argmin()), best_draw}):
            descent.start_from(points[start])
    return np.asarray(descent.best_point)


class _Descent:
    """Runs SLSQP from some points, and remembers the best valid point that it has valued."""

    def __init__(
        self,
        function: Function,
        valid: ValidCorrelations,
        centre: Floats,
        points: Floats,
        values: Floats,
    ) -> None:
        """Begin with the best of some points whose values are known."""
        self._function, self._valid, self._centre = function, valid, centre
        self.best_point = points[np.nanargmin(values)]
        self._best_value = self._origin = float(np.nanmin(values))
        self._spread = float(np.nanmax(values)) - self._origin

    def start_from(self, start: Floats) -> None:
        from scipy.optimize import minimize

        is_valid = {"type": "ineq", "fun": lambda shares: self._valid.margins(shares[None])[0]}
        minimize(
            self._scaled_value,
            start,
            jac=self._scaled_slopes,
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(start),
            constraints=[is_valid] if self._valid.is_correlation.any() else [],
            options={"maxiter": _MOST_ITERATIONS, "ftol": _LEAST_GAIN},
        )

    def _nearest_valid(self, shares: Floats) -> Floats:
        shares = np.where(shares < ON_BOUND, 0.0, np.where(shares > 1 - ON_BOUND, 1.0, shares))
        return np.asarray(self._valid.pulled_in(self._centre, shares[None])[0])

    def _scaled_value(self, shares: Floats) -> float:
        """Return the value near a point, scaled so that the first values ran from 0 to 1.

        A point with no value counts as worse than all of those.
        """
        point = self._nearest_valid(shares)
        value = self._function(point[None]).item()
        if math.isnan(value):
            return 2.0
        if value < self._best_value:
            self._best_value, self.best_point = value, point
        scaled = (value - self._origin) / self._spread
        # SLSQP steps a little past the edge, and must see the function go on there, not level off.
        past_edge = shares - point
        if np.abs(past_edge).max() > ON_BOUND:
            scaled += float(self._scaled_slopes(shares) @ past_edge)
        return float(scaled)

    def _scaled_slopes(self, shares: Floats) -> Floats:
        """Return the slopes near a point, from the neighbours on either side that have values."""
        point, count = self._nearest_valid(shares), len(shares)
        steps = np.vstack([np.zeros(count), _STEP * np.eye(count), -_STEP * np.eye(count)])
        if not self._valid.contain(np.clip(point + steps, 0, 1)).all():
            point = self._valid.towards(self._centre, point, 1 - _INWARDS)
        points = np.clip(point + steps, 0, 1)
        values = self._function(points)

        # A neighbour with no value gives way to the point itself.
        points[np.isnan(values)] = point
        values = np.where(np.isnan(values), values[0], values)
        above, below = slice(1, count + 1), slice(count + 1, None)
        slopes = (values[above] - values[below]) / np.diag(points[above] - points[below])
        return np.where(np.isfinite(slopes), slopes / self._spread, 0.0)
