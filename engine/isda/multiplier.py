"""The hazard's multiplier in time, from the forward hazards that it must bring about.

Only the log hazard's distance from its mean path is marched, since the multiplier takes that path
in. Both currencies take the same steps, so a jump that is held gives back, with no shock, exactly
the foreign curve that it was implied from.

As in the reduced solver, each march is made again with finer steps and with a finer grid. The
changes improve the answer, and their sizes are its error.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.isda.pieces import Pieces
from engine.model.arrays import Bools, Floats, Ints, clipped, decayed_time
from engine.rbf import factors, stencils
from engine.rbf.blocks import Factor
from engine.rbf.sizing import SIZES, TOP, finer
from engine.rbf.stepping import STABLE

#: What is found: the foreign forward hazard, and the logarithms of 1 + the implied jump, of the
#: multiplier after the shocks, and of the multiplier that the jump is implied at.
_FOREIGN, _JUMP, _SHOCKED, _ANCHOR = range(4)


@dataclass(frozen=True)
class Forwards:
    """The forward hazards [row, interval] that are wanted, and the dynamics of each row."""

    knots: Floats
    domestic: Floats
    #: Those that the jump is implied from. Where it is not, both are `domestic`.
    anchor: Floats
    foreign: Floats
    is_implied: Bools
    #: What is added to the implied jump, or else the whole jump.
    jump: Floats
    factor: Factor

    def take(self, rows: Ints) -> "Forwards":
        arrays = {name: own[rows] for name, own in vars(self).items() if name != "factor"}
        return Forwards(**arrays, factor=self.factor.take(rows))


@dataclass(frozen=True)
class Marched:
    #: The foreign forward hazard.
    foreign: Pieces
    #: Logarithms: of 1 + the implied jump, and of the domestic multiplier with and without shocks.
    log_jump: Pieces
    log_multiplier: Pieces
    log_anchor: Pieces
    #: The relative error from the steps and from the grid [row].
    time_error: Floats
    grid_error: Floats

    @property
    def error(self) -> Floats:
        return np.nan_to_num(self.time_error + self.grid_error, nan=np.inf)

    @property
    def lowest_jump(self) -> Floats:
        """The lowest that each row's implied jump gets."""
        has_length = np.diff(self.foreign.knots)[..., None] > 0
        lowest = np.where(has_length, self.log_jump.values, np.inf).min(axis=(1, 2))
        return np.asarray(np.expm1(lowest))

    def take(self, rows: Ints) -> "Marched":
        *pieces, time_error, grid_error = vars(self).values()
        foreign, jump, multiplier, anchor = (each.take(rows) for each in pieces)
        return Marched(foreign, jump, multiplier, anchor, time_error[rows], grid_error[rows])


def _grid(wanted: Forwards, size: Ints) -> factors.Grid:
    """Return each row's grid of `size` nodes for the log hazard's distance from its mean path.

    It has a node at 0, where the march starts. It reaches some standard deviations each way:
    further below for a risky name, whose survivors gather there, and above no further than where
    default is all but immediate. With no volatility it is a single node.
    """
    factor, lengths = wanted.factor, np.diff(wanted.knots)
    variance = factor.sigma**2 * decayed_time(2 * factor.kappa, wanted.knots[:, -1])
    lowest = np.minimum(np.minimum(wanted.domestic, wanted.anchor), wanted.foreign)
    highest = np.maximum(np.maximum(wanted.domestic, wanted.anchor), wanted.foreign)
    cumulative_hazard = (highest * lengths).cumsum(axis=1)[:, -1] * np.maximum(1 + wanted.jump, 1)
    least_hazard = np.where(lengths > 0, lowest, np.inf).min(axis=1) * np.exp(-variance / 2)
    deviations, deviation = factors.reach(size), np.sqrt(variance)
    certain_default = np.log(
        (1.2 * deviations * factor.sigma + 3) ** 2 / np.maximum(least_hazard, 1e-30)
    )
    above = np.minimum(deviations * deviation + variance, np.maximum(certain_default, 1.0)) + 2e-3
    below = (0.8 * deviations + np.sqrt(np.minimum(cumulative_hazard, 16) / 2)) * deviation + 2e-3
    step = (above + below) / (size - 1)
    low = -step * clipped(np.rint(below / step), 1, size - 2)
    has_volatility, no_wall = factor.sigma > 0, np.zeros(len(size), bool)
    high = np.where(has_volatility, low + step * (size - 1), 1.0)
    return factors.Grid(
        np.where(has_volatility, size, 1), low * has_volatility, high, no_wall, no_wall
    )


def first_levels(wanted: Forwards, tolerance: float) -> Ints:
    """Where among SIZES each row's grid starts."""
    demand = (1e-4 / min(max(tolerance, 1e-9), 1e-2)) ** (1 / 8)
    grid = _grid(wanted, np.full(len(wanted.jump), 16))
    nodes = np.maximum((grid.high - grid.low) / 0.8 * demand + 1, 6 * demand + 2)
    return np.asarray(np.minimum(SIZES.searchsorted(nodes), TOP - 3))


class _March:
    """On the grids that the rows `like` have at this size, so that small changes stay smooth."""

    def __init__(self, wanted: Forwards, like: Forwards, size: Ints) -> None:
        """Lay out the grids, the banded operator and the scratch memory of the compiled march.

        The grids and the longest stable step are those of the rows `like`.
        """
        from engine.isda.kernels.forward import OPERATOR, Lines

        grid, self._wanted = _grid(like, size), wanted
        line = factors.hazard_line(wanted.factor, grid)
        radius = factors.hazard_line(like.factor, grid).radius
        start_node = np.rint(-grid.low / grid.step).astype(int)
        longest_step = STABLE / (radius + 1e-9)
        bands = np.ascontiguousarray(line.band[:, :, 0])
        self._lines = Lines(grid.size, start_node, line.value, bands, longest_step)
        # The longest grid, rounded up to a multiple of 8.
        pitch = -(-int(grid.size.max()) // 8) * 8
        self._memory = np.zeros((OPERATOR + pitch + stencils.WIDTH, pitch))

    def _run(self, steps: Floats, given: Floats, is_fit: bool, rows: Bools | bool = True) -> Floats:
        from engine.isda.kernels.forward import march

        found, steps = np.empty_like(steps), steps * np.asarray(rows)[..., None]
        march(self._lines, steps, np.ascontiguousarray(given), is_fit, self._memory, found)
        return found

    def means(self, per_quarter: int) -> Floats:
        """March with so many steps in each quarter of an interval, and return the quarters' means.

        The result is [quantity, row, interval, quarter]. The quantities are the foreign forward
        hazard, and the logarithms of 1 + the implied jump and of the hazard's multiplier with and
        without shocks.
        """
        wanted, count = self._wanted, 4 * per_quarter
        steps = np.repeat(np.diff(wanted.knots) / count, count, axis=1)
        domestic, anchor, foreign = (
            np.repeat(hazards, count, axis=1) * steps
            for hazards in (wanted.domestic, wanted.anchor, wanted.foreign)
        )
        middles, factor = steps.cumsum(axis=1) - steps / 2, wanted.factor
        push = (factor.push * factor.sigma)[:, None]
        drift = np.exp(push * decayed_time(factor.kappa[:, None], middles))

        is_shocked = (wanted.domestic != wanted.anchor).any(axis=1)
        is_repriced = wanted.is_implied & ~is_shocked & (wanted.jump == 0)
        # Find the multipliers that reproduce each curve. The foreign one over the domestic one, net
        # of the drift that the change of measure adds, is 1 + the implied jump.
        at_anchor = self._run(steps, anchor, True)
        at_home = np.where(
            is_shocked[:, None], self._run(steps, domestic, True, is_shocked), at_anchor
        )
        abroad = self._run(steps, foreign, True, wanted.is_implied)
        one_plus_jump = np.where(wanted.is_implied[:, None], abroad / at_anchor / drift, 1.0)
        # Then go the other way, from the foreign multiplier to the foreign hazard.
        exposures = np.maximum(one_plus_jump + wanted.jump[:, None], 0) * drift * at_home
        losses = np.where(
            is_repriced[:, None], foreign, self._run(steps, exposures, False, ~is_repriced)
        )

        quantities = np.array([losses / steps, one_plus_jump, at_home / steps, at_anchor / steps])
        quantities[_JUMP:] = np.log(quantities[_JUMP:])
        quantities = np.where(steps > 0, quantities, 0.0).reshape(4, len(steps), -1, 4, per_quarter)
        return np.asarray(quantities.sum(axis=-1) / per_quarter)


def _error(wanted: Forwards, answer: Floats, change: Floats) -> Floats:
    """Return the most that a `change` of the marched means moves a price, for each row.

    That is the larger of the relative move of a foreign spread and the move of the mean implied
    jump, over all maturities.
    """
    count = len(wanted.jump)
    steps = np.repeat(np.diff(wanted.knots) / 4, 4, axis=1)
    hazard, moved = (means[_FOREIGN].reshape(count, -1) * steps for means in (answer, change))
    cumulative_hazard = hazard.cumsum(axis=1)
    alive = np.exp(-cumulative_hazard)
    defaulted = np.maximum(-np.expm1(-cumulative_hazard), 1e-4 * steps.cumsum(axis=1))
    of_spread = np.abs(moved.cumsum(axis=1)) * (alive / np.maximum(defaulted, 1e-300) + alive / 2)

    at_home = np.repeat(wanted.domestic, 4, axis=1) * steps
    defaults = at_home * np.exp(-at_home.cumsum(axis=1))
    of_level = (np.exp(answer[_JUMP]) * change[_JUMP]).reshape(count, -1) * defaults
    of_jump = np.abs(of_level.cumsum(axis=1)) / np.maximum(defaults.cumsum(axis=1), 1e-300)
    return np.asarray(np.maximum(of_spread, of_jump).max(axis=1))


def _missed_today(wanted: Forwards, foreign: Pieces, log_jump: Pieces) -> Floats:
    """Return how far the marched foreign hazard and jump are from their exact values at time 0.

    Both currencies start from one state, so the jump there is the ratio of the first hazards. This
    is the error of the shortest contracts.
    """
    first_interval = np.arange(len(wanted.jump)), (np.diff(wanted.knots) > 0).argmax(axis=1)
    one_plus_jump = wanted.foreign[first_interval] / wanted.anchor[first_interval]
    hazard = np.maximum(one_plus_jump + wanted.jump, 0) * wanted.domestic[first_interval]
    of_spread = np.abs(foreign.coefficients[first_interval][:, 0] - hazard) / np.maximum(
        hazard, 1e-4
    )
    return np.asarray(
        np.maximum(
            of_spread, np.abs(np.exp(log_jump.coefficients[first_interval][:, 0]) - one_plus_jump)
        )
    )


def march(wanted: Forwards, guides: Ints, levels: Ints) -> Marched:
    """Solve the forward PDE for the foreign hazard and the implied jump, with error estimates.

    It is solved three times: plainly, with half the time step, and on a finer grid. The two changes
    correct the answer, by Richardson extrapolation in time, and give its errors. Each row takes the
    grid of its guide, whose size is `SIZES[levels]`.
    """
    like, size = wanted.take(guides), SIZES[levels]
    coarse = _March(wanted, like, size)
    base = coarse.means(1)
    by_steps = (coarse.means(2) - base) / 3  # the splitting is of second order
    by_grid = _March(wanted, like, finer(size)).means(1) - base
    answer = base + 4 * by_steps + by_grid
    foreign, jump, multiplier, anchor = (Pieces.of_means(wanted.knots, means) for means in answer)
    # The cubic's own term, integrated, bounds what a polynomial of that degree leaves out.
    unresolved = np.zeros_like(answer)
    for what, pieces in ((_FOREIGN, foreign), (_JUMP, jump)):
        unresolved[what] = pieces.coefficients[..., 3:] * np.array([1, -1, 1, -1]) / 256
    # Steps that are long beside the mean reversion do not yet show their order.
    slack = np.minimum(1 + wanted.factor.kappa * np.diff(wanted.knots).max(axis=1) / 4, 6)
    time_error = slack * _error(wanted, answer, by_steps) + _error(wanted, answer, unresolved)
    time_error = np.maximum(time_error, _missed_today(wanted, foreign, jump))
    return Marched(foreign, jump, multiplier, anchor, time_error, _error(wanted, answer, by_grid))


def on_finer_knots(wanted: Forwards, knots: Floats) -> Forwards:
    parts = (knots.shape[1] - 1) // wanted.domestic.shape[1]
    domestic, anchor, foreign = (
        np.repeat(hazards, parts, axis=1)
        for hazards in (wanted.domestic, wanted.anchor, wanted.foreign)
    )
    return replace(wanted, knots=knots, domestic=domestic, anchor=anchor, foreign=foreign)
