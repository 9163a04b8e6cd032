"""A batch of blocks on grids of given sizes, with steps that are stable there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.rbf.blocks import Blocks
from engine.rbf.operator import Operator, place
from engine.rbf.sizing import accurate_steps
from engine.rbf.stepping import STABLE
from engine.rbf.timeline import Timeline

_FINER_STEPS = 1.4
#: Beyond this many nodes times steps, a sharp bound on the step pays for itself.
_SHARP_WORK = 1.5e4
_MOST_STEPS = 400_000


@dataclass(frozen=True)
class March:
    operator: Operator
    #: The steps [block, segment, column]. A block with no steps is skipped, and has NaN curves.
    mesh: Floats
    lag_mesh: Floats | None
    #: Nodes times steps, as if none were stretched.
    work: Floats
    #: How many times more steps stability takes than accuracy would.
    stiffness: Floats

    @classmethod
    def of(
        cls, blocks: Blocks, sizes: Ints, timeline: Timeline, like: Blocks | None = None
    ) -> "March":
        """Return the blocks on grids of these sizes, with stable steps and their cost.

        `sizes` has the nodes of each factor, and then how many times the steps are refined. With
        `like`, the grids and the steps are exactly those that these other blocks have.
        """

        def placed(blocks: Blocks) -> Operator:
            factors = enumerate(blocks.factors)
            by_factor = {
                name: place(blocks, name, sizes[:, k], timeline, like) for k, name in factors
            }
            return Operator(blocks, by_factor, timeline)

        guide = placed(blocks if like is None else like)
        nodes = math.prod(line.grid.size for line in guide.lines.values())
        spectrum = guide.spectrum()
        if len(guide.lines) > 1:
            is_costly = nodes * spectrum.radius * timeline.horizon > STABLE * _SHARP_WORK
            spectrum = guide.spectrum(is_costly) if is_costly.any() else spectrum
        wanted = accurate_steps(guide.blocks, timeline)
        steps = replace(wanted, density=_FINER_STEPS ** sizes[:, -1])
        steps = steps.within(spectrum, timeline.horizon)
        mesh = steps.mesh(timeline.lengths if blocks.segments is None else np.diff(blocks.segments))
        step_count = mesh[..., -1].sum(axis=1)
        stretch = np.maximum(steps.longest / steps.plain, 1)
        work = np.where(step_count <= _MOST_STEPS, step_count * nodes * stretch, np.inf)
        operator = guide if like is None else placed(blocks)
        stiffness = wanted.first / np.minimum(wanted.first, steps.longest)
        # A stretched step errs by a cube: this is the stiffness of plain steps that err as much.
        if (is_stretched := stretch > 1).any():
            lower = (2.4 * timeline.sizing ** (1 / 12) * stiffness) ** 0.75
            stiffness = np.where(is_stretched, lower, stiffness)
        return cls(operator, mesh, guide.lag_mesh(steps.density), work, stiffness)

    def skip(self, blocks: Bools | Ints) -> None:
        for mesh in (self.mesh, self.lag_mesh):
            if mesh is not None:
                mesh[blocks] = 0

    def curves(self) -> Floats:
        return self.operator.curves(self.mesh, self.lag_mesh)
