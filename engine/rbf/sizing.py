"""The ladder of grid sizes, and where on it a block starts."""

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.rbf import factors
from engine.rbf.blocks import Blocks
from engine.rbf.operator import hazard_path
from engine.rbf.stepping import Steps
from engine.rbf.timeline import Timeline

#: The grid sizes, and the finer one that each is compared with. The two are far enough apart
#: to reveal most of an error that falls only at first order, as it can at a wall.
SIZES = np.array([6, 8, 12, 14, 16, 20, 24, 28, 34, 40, 48, 56, 68, 80, 96, 120, 144])
FINER = np.array([8, 12, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 112, 136, 168, 200])
TOP = len(SIZES) - 1


def first_levels(blocks: Blocks, timeline: Timeline) -> Ints:
    """Return the grid sizes at which refinement starts, as places in SIZES.

    There is a column for each factor, and a last one for the time steps. A grid gets enough nodes
    to cover its domain at a spacing that suits the factor, and more for a tighter tolerance.
    """
    demand = (1e-4 / timeline.sizing) ** (1 / 8)
    levels = np.zeros((len(blocks), len(blocks.factors) + 1), np.intp)
    for column, (name, factor) in enumerate(blocks.factors.items()):
        size = np.full(len(blocks), 8)
        for _ in range(2):  # the domain grows with the size
            if name == "y":
                path = hazard_path(blocks, timeline)
                grid = factors.hazard_grid(factor, path, timeline.horizon, size)
                spacing = 0.78
            elif name == "R":
                grid = factors.recovery_grid(factor, timeline.horizon, size)
                spacing = 0.5
            else:
                grid = factors.rate_grid(factor, timeline.horizon, size)
                spacing = 0.12
            wanted = np.maximum((grid.high - grid.low) / spacing * demand + 1, 4 + 2 * demand)
            levels[:, column] = np.minimum(SIZES.searchsorted(wanted), TOP - 3)
            size, tried = SIZES[levels[:, column]], size
            if (size == tried).all():
                break
    if list(blocks.factors) == ["y"]:  # a known hazard has one node, so short steps cost nothing
        levels[:, -1] = 4 * (blocks.factors["y"].sigma == 0)
    return levels


def speed(blocks: Blocks, timeline: Timeline) -> Floats:
    """Return the fastest rate, per year, at which each block's curves change."""
    fastest = np.zeros(len(blocks))
    for name, factor in blocks.factors.items():
        rate = factor.kappa + factor.sigma**2
        if name == "y":
            path = hazard_path(blocks, timeline)
            rate = rate + 1.5 * np.abs(path.slope) + np.minimum(path.most, 100)
        elif name == "rf":
            rate = rate + np.abs(factor.start)
        fastest = np.maximum(fastest, rate)
    return fastest


def finer(size: Ints) -> Ints:
    """The size that each is compared with. The largest is its own."""
    return np.asarray(FINER[np.minimum(SIZES.searchsorted(size), TOP)])


def accurate_steps(blocks: Blocks, timeline: Timeline) -> Steps:
    """Return time steps that should meet the tolerance, with no regard yet to stability."""
    growth = np.full(len(blocks), min(2.2 * timeline.sizing**0.25, 0.5))
    longest = growth * timeline.horizon / 2
    if "y" in blocks.factors:
        # The hazard is applied between stages, which errs as far as diffusion changes it.
        sigma = blocks.factors["y"].sigma
        highest_hazard = np.minimum(hazard_path(blocks, timeline).most, 5)
        longest = np.minimum(
            longest, growth / np.maximum(sigma * (sigma + highest_hazard**0.5), 1e-9)
        )
    first = np.minimum(growth / np.maximum(speed(blocks, timeline), 1e-9), longest)
    return Steps(first, growth, longest, np.ones(len(blocks)))
