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
    """It has a node at 0. Survivors gather below that, and defaults come from above it."""
    factor, lengths = wanted.factor, np.diff(wanted.knots)
    variance = factor.sigma**2 * decayed_time(2 * factor.kappa, wanted.knots[:, -1])
    lowest = np.minimum(np.minimum(wanted.domestic, wanted.anchor), wanted.foreign)
    highest = np.maximum(np.maximum(wanted.domestic, wanted.anchor), wanted.foreign)
    exposure = (highest * lengths).cumsum(axis=1)[:, -1] * np.maximum(1 + wanted.jump, 1)
    least = np.where(lengths > 0, lowest, np.inf).min(axis=1) * np.exp(-variance / 2)
    deviations, deviation = factors.reach(size), np.sqrt(variance)
    deadly = np.log((1.2 * deviations * factor.sigma + 3) ** 2 / np.maximum(least, 1e-30))
    above = np.minimum(deviations * deviation + variance, np.maximum(deadly, 1.0)) + 2e-3
    below = (0.8 * deviations + np.sqrt(np.minimum(exposure, 16) / 2)) * deviation + 2e-3
    step = (above + below) / (size - 1)
    low = -step * clipped(np.rint(below / step), 1, size - 2)
    moves, no = factor.sigma > 0, np.zeros(len(size), bool)
    high = np.where(moves, low + step * (size - 1), 1.0)
    return factors.Grid(np.where(moves, size, 1), low * moves, high, no, no)


def first_levels(wanted: Forwards, tolerance: float) -> Ints:
    """Where among SIZES each row's grid starts."""
    demand = (1e-4 / min(max(tolerance, 1e-9), 1e-2)) ** (1 / 8)
    grid = _grid(wanted, np.full(len(wanted.jump), 16))
    nodes = np.maximum((grid.high - grid.low) / 0.8 * demand + 1, 6 * demand + 2)
    return np.asarray(np.minimum(SIZES.searchsorted(nodes), TOP - 3))


class _March:
    """On the grids that the rows `like` have at this size, so that small changes stay smooth."""

    def __init__(self, wanted: Forwards, like: Forwards, size: Ints) -> None:
        from engine.isda.kernels.forward import OPERATOR, Lines

        grid, self._wanted = _grid(like, size), wanted
        line, radius = (
            factors.hazard_line(wanted.factor, grid),
            factors.hazard_line(like.factor, grid).radius,
        )
        today, longest = np.rint(-grid.low / grid.step).astype(int), STABLE / (radius + 1e-9)
        bands = np.ascontiguousarray(line.band[:, :, 0])
        self._lines = Lines(grid.size, today, line.value, bands, longest)
        pitch = -(-int(grid.size.max()) // 8) * 8
        self._memory = np.zeros((OPERATOR + pitch + stencils.WIDTH, pitch))

    def _run(self, steps: Floats, given: Floats, is_fit: bool, rows: Bools | bool = True) -> Floats:
        from engine.isda.kernels.forward import march

        found, steps = np.empty_like(steps), steps * np.asarray(rows)[..., None]
        march(self._lines, steps, np.ascontiguousarray(given), is_fit, self._memory, found)
        return found

    def means(self, per_quarter: int) -> Floats:
        """Of what is found, over each quarter of an interval [what, row, interval, quarter]."""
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
        at_anchor = self._run(steps, anchor, True)
        at_home = np.where(
            is_shocked[:, None], self._run(steps, domestic, True, is_shocked), at_anchor
        )
        abroad = self._run(steps, foreign, True, wanted.is_implied)
        level = np.where(wanted.is_implied[:, None], abroad / at_anchor / drift, 1.0)
        exposures = np.maximum(level + wanted.jump[:, None], 0) * drift * at_home
        losses = np.where(
            is_repriced[:, None], foreign, self._run(steps, exposures, False, ~is_repriced)
        )

        found = np.array([losses / steps, level, at_home / steps, at_anchor / steps])
        found[_JUMP:] = np.log(found[_JUMP:])
        found = np.where(steps > 0, found, 0.0).reshape(4, len(steps), -1, 4, per_quarter)
        return np.asarray(found.sum(axis=-1) / per_quarter)


def _error(wanted: Forwards, answer: Floats, change: Floats) -> Floats:
    """The most that a change of the means can move a foreign spread, or the mean jump [row]."""
    count = len(wanted.jump)
    steps = np.repeat(np.diff(wanted.knots) / 4, 4, axis=1)
    hazard, moved = (each[_FOREIGN].reshape(count, -1) * steps for each in (answer, change))
    exposure = hazard.cumsum(axis=1)
    alive, defaulted = (
        np.exp(-exposure),
        np.maximum(-np.expm1(-exposure), 1e-4 * steps.cumsum(axis=1)),
    )
    of_spread = np.abs(moved.cumsum(axis=1)) * (alive / np.maximum(defaulted, 1e-300) + alive / 2)

    at_home = np.repeat(wanted.domestic, 4, axis=1) * steps
    defaults = at_home * np.exp(-at_home.cumsum(axis=1))
    of_level = (np.exp(answer[_JUMP]) * change[_JUMP]).reshape(count, -1) * defaults
    of_jump = np.abs(of_level.cumsum(axis=1)) / np.maximum(defaults.cumsum(axis=1), 1e-300)
    return np.asarray(np.maximum(of_spread, of_jump).max(axis=1))


def _missed_today(wanted: Forwards, foreign: Pieces, log_jump: Pieces) -> Floats:
    """The error of the shortest contracts. Today both currencies see one state, so all is known."""
    at = np.arange(len(wanted.jump)), (np.diff(wanted.knots) > 0).argmax(axis=1)
    level = wanted.foreign[at] / wanted.anchor[at]
    hazard = np.maximum(level + wanted.jump, 0) * wanted.domestic[at]
    of_spread = np.abs(foreign.coefficients[at][:, 0] - hazard) / np.maximum(hazard, 1e-4)
    return np.asarray(
        np.maximum(of_spread, np.abs(np.exp(log_jump.coefficients[at][:, 0]) - level))
    )


def march(wanted: Forwards, guides: Ints, levels: Ints) -> Marched:
    """Each row takes the grid of its guide, of the size at that place among SIZES."""
    like, size = wanted.take(guides), SIZES[levels]
    coarse = _March(wanted, like, size)
    base = coarse.means(1)
    by_steps = (coarse.means(2) - base) / 3  # the splitting is of second order
    by_grid = _March(wanted, like, finer(size)).means(1) - base
    answer = base + 4 * by_steps + by_grid
    foreign, jump, multiplier, anchor = (Pieces.of_means(wanted.knots, each) for each in answer)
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
