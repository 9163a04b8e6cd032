"""Each factor as a line of nodes: its coordinate, domain, drift and diffusion.

The coordinates make the diffusion constant: phi with R = sin^2(phi / 2), x = sqrt(rf), and for
the log hazard its distance from its own mean path. A domain ends either at a wall, where R or rf
reaches a bound and the degenerate equation applies, or some standard deviations out, where the
one-sided stencils extrapolate. More nodes also reach further, so that comparing two grids sees
the truncation too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.model.arrays import Bools, Floats, Ints, clipped, decayed_time, distinct_rows
from engine.rbf import stencils
from engine.rbf.blocks import Factor

#: No domain is narrower than twice this: rounding would swamp the differences.
_NARROWEST = 2e-3


@dataclass(frozen=True)
class Grid:
    """A batch of uniform grids. Arrays over nodes repeat the last node up to the longest grid."""

    size: Ints
    low: Floats
    high: Floats
    left_wall: Bools
    right_wall: Bools

    @cached_property
    def step(self) -> Floats:
        return (self.high - self.low) / np.maximum(self.size - 1, 1)

    @cached_property
    def index(self) -> Ints:
        return np.minimum(np.arange(self.size.max()), self.size[:, None] - 1)

    @cached_property
    def nodes(self) -> Floats:
        return self.low[:, None] + self.step[:, None] * self.index

    @cached_property
    def on_wall(self) -> Bools:
        left = self.left_wall[:, None] & (self.index == 0)
        return np.asarray(left | self.right_wall[:, None] & (self.index == self.size[:, None] - 1))

    def interpolation(self, points: Floats, like: Floats | None = None) -> Floats:
        """Return the weights [grid, point, node] that interpolate at `points` [grid, point].

        They use the nodes near the points `like`, if those are given. A wall is an end of a grid at
        which the factor reaches its bound, as a rate does at 0.
        """
        low, step = self.low[:, None], self.step[:, None]
        position = (points - low) / step
        near = position if like is None else (like - low) / step
        weights = stencils.interpolation(position, self.size, like=near)
        # Next to a wall the interpolant is given a zero slope there, as the stencils are. Any
        # other slope would be infinite in R or in the rate.
        last = self.size[:, None] - 1
        for wall, wall_node in ((self.left_wall, 0 * last), (self.right_wall, last)):
            grid, point = np.nonzero(wall[:, None] & (np.abs(near - wall_node) < 0.5))
            if len(grid):
                # Lay out, by node, the weights that give the interpolant's slope at the wall. They
                # are 0 beyond the stencil, and on the padding of a short grid.
                nodes = np.minimum(np.arange(weights.shape[-1]), last[grid])
                nodes_from_wall = np.abs(wall_node[grid] - nodes)
                slopes = stencils.END_SLOPES[np.minimum(self.size[grid], stencils.WIDTH)]
                slopes = np.take_along_axis(
                    slopes, np.minimum(nodes_from_wall, stencils.WIDTH - 1), axis=1
                )
                slopes *= (nodes_from_wall < stencils.WIDTH) & (
                    np.arange(weights.shape[-1]) <= last[grid]
                )
                # This polynomial is 0 at every node and has slope 1 at the wall. Subtracting it,
                # times the interpolant's slope there, cancels that slope and keeps the node values.
                bubble = (
                    np.abs(position - wall_node)[grid, point]
                    * weights[grid, point, wall_node[grid, 0]]
                )
                weights[grid, point] -= bubble[:, None] * slopes
        return weights


@dataclass(frozen=True)
class Line:
    """A factor on a grid: its generator is diffusion * f'' + drift * f'."""

    grid: Grid
    #: R, rf or exp(y - mean path) on the nodes.
    value: Floats
    drift: Floats
    diffusion: Floats
    sigma: Floats

    @cached_property
    def band(self) -> Floats:
        """Return the stencils [block, node, 2, offset] of the generator and of sigma * f'.

        The second serve for the cross terms.
        """
        grid = self.grid
        band = stencils.derivatives(grid.size, grid.left_wall, grid.right_wall)
        step = grid.step[:, None]
        first, second = band[:, :, 0], band[:, :, 1]
        generator = (self.diffusion / step**2)[..., None] * second
        generator += (self.drift / step)[..., None] * first
        band[:, :, 1] = (self.sigma[:, None] / step)[..., None] * first
        band[:, :, 0] = generator
        return band

    @cached_property
    def radius(self) -> Floats:
        """A bound on the generator's eigenvalues, from its coefficients frozen node by node."""
        step = self.grid.step[:, None]
        # The allowances for off-centre rows are measured, and a test holds them.
        at_wall = 1.42 * self.diffusion + 0.46 * self.sigma[:, None] ** 2
        second = stencils.SECOND_RADIUS * np.where(self.grid.on_wall, at_wall, self.diffusion)
        first = stencils.FIRST_RADIUS * 1.42 * np.abs(self.drift)
        return np.asarray((second / step**2 + first / step).max(axis=1))

    def sharp_bounds(self, wanted: Bools) -> tuple[Floats, Floats]:
        """Return the spectral radius, and the largest imaginary part of an eigenvalue.

        Only the `wanted` blocks get them from their eigenvalues. The others keep the rough radius.
        """
        radius = self.radius.copy()
        imaginary = np.zeros(len(wanted))
        wanted = wanted & (self.grid.size > 1) & np.isfinite(radius)
        for size in np.unique(self.grid.size[wanted]):
            rows = wanted & (self.grid.size == size)
            bands = self.band[rows, :size, 0]  # most are alike: a solve refines one line of several
            first, which = distinct_rows(bands.reshape(len(bands), -1))
            eigenvalues = np.linalg.eigvals(stencils.dense(bands[first]))[which]
            radius[rows] = 1.055 * np.abs(eigenvalues).max(axis=1)
            imaginary[rows] = np.abs(eigenvalues.imag).max(axis=1)
        return radius, imaginary

    @cached_property
    def noise_radius(self) -> Floats:
        return stencils.FIRST_RADIUS * self.sigma / self.grid.step


def reach(size: Ints) -> Floats:
    """How many standard deviations a grid of `size` nodes covers on each side."""
    return np.asarray(0.7 + 0.95 * np.log(size))


def mean_path(factor: Factor, start: Floats, time: Floats | float) -> Floats:
    """Where mean reversion alone takes a factor from `start`."""
    return start + (factor.theta - start) * factor.kappa * decayed_time(factor.kappa, time)


def _walled(size: Ints, path: Floats, margins: Floats, top: float, repels: Bools) -> Grid:
    """Return a grid over the `path` [k, block] and its `margins`, within walls at 0 and `top`.

    The drift is singular at a wall, so an end that comes near one is moved onto it. But where a
    wall `repels` [side, block] every path, the grid stops a node short of it: the rows at such a
    wall would add nothing but the stiffest eigenvalues.
    """
    # Distances to a wall are [side, block], with the lower wall first.
    path_to_wall = np.array([path.min(axis=0), top - path.max(axis=0)])
    margin_to_wall = np.maximum(path_to_wall - margins, 0)
    width = np.ptp(path, axis=0) + np.minimum(margins, path_to_wall).sum(axis=0)
    node_spacing = width / (size + 1)
    # A grid can stop a node short only if the path stays well inside that node.
    stops_short = repels & (path_to_wall > 1.5 * node_spacing)
    is_near_wall = margin_to_wall < width / 2
    ends_on_wall = ~stops_short & is_near_wall
    end_to_wall = np.where(ends_on_wall, 0, np.maximum(margin_to_wall, node_spacing))
    low = end_to_wall[0]
    high = top - end_to_wall[1] if np.isfinite(top) else path.max(axis=0) + margins[1]
    return Grid(size, low, high, left_wall=ends_on_wall[0], right_wall=ends_on_wall[1])


def _repels(inward_drift: Floats, sigma: Floats) -> Bools:
    """Feller's condition, with some room to spare."""
    return np.asarray(inward_drift > 0.7 * sigma**2)


def _margins(factor: Factor, sigma: Floats, time: Floats | float, size: Ints) -> Floats:
    """How far below and above its mean path a walled factor goes, in its coordinate."""
    memory = decayed_time(factor.kappa, time)
    spread = reach(size) * sigma * np.sqrt(memory) + _NARROWEST
    shift = factor.push * sigma * memory
    return np.array([spread + np.maximum(-shift, 0), spread + np.maximum(shift, 0)])


def angle(recovery: Floats) -> Floats:
    return np.asarray(2 * np.arcsin(np.sqrt(np.clip(recovery, 0, 1))))


def recovery_grid(factor: Factor, time: Floats | float, size: Ints) -> Grid:
    ends = angle(np.array([factor.start, mean_path(factor, factor.start, time)]))
    repels = _repels(factor.kappa * np.array([factor.theta, 1 - factor.theta]), factor.sigma)
    return _walled(size, ends, _margins(factor, factor.sigma, time, size), np.pi, repels)


def recovery_line(factor: Factor, grid: Grid) -> Line:
    """Return recovery's drift and diffusion on a grid of the angle x, where R = (1 - cos x) / 2.

    The volatility is constant in that angle. On a wall the singular drift becomes a diffusion.
    """
    kappa, theta, sigma = factor.kappa[:, None], factor.theta[:, None], factor.sigma[:, None]
    cosine = np.cos(grid.nodes)
    recovery = (1 - cosine) / 2
    pull = 2 * kappa * (theta - recovery)
    sine = np.where(grid.on_wall, 1.0, np.sin(grid.nodes))
    drift = (pull - sigma**2 / 2 * cosine) / sine + factor.push[:, None] * sigma
    diffusion = np.where(grid.on_wall, np.abs(pull), sigma**2 / 2)
    return Line(grid, recovery, drift * ~grid.on_wall, diffusion, factor.sigma)


def rate_grid(
    factor: Factor, time: Floats | float, size: Ints, starts: Floats | None = None
) -> Grid:
    """Return a grid in the square root of the rate that covers its paths up to `time`.

    The paths start from today's rate, or from any rate among `starts` [k, block].
    """
    starts = factor.start[None] if starts is None else starts
    path = np.sqrt(np.concatenate([starts, np.maximum(mean_path(factor, starts, time), 0)]))
    below, above = _margins(factor, factor.sigma / 2, time, size)
    # Discounting leaves nothing of the paths that climb far.
    highest = path.max(axis=0)
    discounted = np.sqrt(highest**2 + factor.sigma * 0.7 * reach(size) ** 2) + _NARROWEST
    margins = np.array([below, np.minimum(1.2 * above, discounted - highest)])
    return _walled(size, path, margins, np.inf, _repels(factor.kappa * factor.theta, factor.sigma))


def rate_line(factor: Factor, grid: Grid) -> Line:
    kappa, theta, sigma = factor.kappa[:, None], factor.theta[:, None], factor.sigma[:, None] / 2
    rate = grid.nodes**2
    pull = kappa * (theta - rate) / 2
    root = np.where(grid.on_wall, 1.0, grid.nodes)
    drift = (pull - sigma**2 / 2) / root + factor.push[:, None] * sigma
    diffusion = np.where(grid.on_wall, pull, sigma**2 / 2)
    return Line(grid, rate, drift * ~grid.on_wall, diffusion, factor.sigma / 2)


def jumped_grid(factor: Factor, before: Grid, jump: Floats, time: Floats) -> Grid:
    """The rate's grid for `time` after default."""
    return rate_grid(factor, time, before.size, jump * np.array([before.low, before.high]) ** 2)


def hazard_slope(factor: Factor) -> Floats:
    return factor.kappa * (factor.theta - factor.start) + factor.push * factor.sigma


@dataclass(frozen=True)
class HazardPath:
    """The hazard is scale * exp(level + slope * decayed_time(kappa, t) + x).

    x is the coordinate. It reverts to 0 whatever the level and the slope are, so a mean path
    that travels far costs no nodes.
    """

    level: Floats
    slope: Floats
    kappa: Floats
    scale: Floats
    #: The extremes of the hazard at x = 0.
    least: Floats
    most: Floats

    @classmethod
    def of(cls, factor: Factor, scale: Floats, segments: Floats) -> "HazardPath":
        slope = hazard_slope(factor)
        travelled = slope[:, None] * decayed_time(factor.kappa[:, None], segments)
        mean = np.exp(clipped(factor.start[:, None] + travelled, -100, 100))
        ends = np.concatenate([scale * mean[:, :-1], scale * mean[:, 1:]], axis=1)
        return cls(factor.start, slope, factor.kappa, scale, ends.min(axis=1), ends.max(axis=1))

    def take(self, rows: Ints) -> "HazardPath":
        return HazardPath(*(array[rows] for array in vars(self).values()))

    def cap(self, sigma: Floats, deviations: Floats) -> Floats:
        """A hazard that no surviving path reaches."""
        unreachable = (np.sqrt(2 * self.most) + 1.2 * deviations * sigma) ** 2
        return np.asarray(np.minimum(unreachable + 2 * deviations, 5000))


def hazard_grid(factor: Factor, path: HazardPath, time: float, size: Ints) -> Grid:
    """Return a grid of the log hazard's distance from its mean path, with a node at 0.

    That node is today's state. A factor with no volatility gets only that one.
    """
    variance = factor.sigma**2 * decayed_time(2 * factor.kappa, time)
    deviations = reach(size)
    spread = deviations * np.sqrt(variance) + _NARROWEST
    # Defaults come mostly from high paths, which shifts the mass that matters up by the variance.
    to_cap = np.log(path.cap(factor.sigma, deviations) / np.maximum(path.least, 1e-30))
    above = np.minimum(spread + variance, np.maximum(to_cap, 1.0))
    below = 0.8 * spread
    step = (above + below) / np.maximum(size - 1, 1)
    low = -step * clipped(np.rint(below / step), 1, size - 2)
    has_volatility = factor.sigma > 0
    no_wall = np.zeros(len(size), bool)
    high = np.where(has_volatility, low + step * (size - 1), 1.0)
    return Grid(np.where(has_volatility, size, 1), low * has_volatility, high, no_wall, no_wall)


def hazard_line(factor: Factor, grid: Grid) -> Line:
    diffusion = np.full(grid.nodes.shape, factor.sigma[:, None] ** 2 / 2)
    drift = -factor.kappa[:, None] * grid.nodes
    return Line(grid, np.exp(grid.nodes), drift, diffusion, factor.sigma)
