"""A batch of blocks on given grids, and the march that turns it into curves.

One forward march of the transposed operator, from the interpolation weights of today's state,
gives every payoff on every date as a dot product.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.rbf import factors, stencils
from engine.rbf.blocks import Blocks
from engine.rbf.factors import HazardPath, Line
from engine.rbf.stepping import Spectrum, Steps, spectral_bound
from engine.rbf.timeline import Timeline

if TYPE_CHECKING:
    from engine.rbf.kernels.layout import Targets

#: A block's curves: survival, then the density of default times 1, 1 - R and R.
SURVIVAL, DEFAULT, LOSS, RECOVERED = range(4)
_STEADY = np.zeros((0, 0, 0))


@dataclass(frozen=True)
class Placed:
    """One factor of a batch, placed on a grid."""

    line: Line
    #: The interpolation weights of today's state [block, node].
    today: Floats
    #: For the rate: its line after default, and the weights of each node's jump onto it.
    after: tuple[Line, Floats] | None = None


def hazard_path(blocks: Blocks, timeline: Timeline) -> HazardPath:
    if (key := timeline.segments.tobytes()) not in blocks.known:
        blocks.known[key] = HazardPath.of(blocks.factors["y"], blocks.scale, timeline.segments)
    path: HazardPath = blocks.known[key]
    return path


def place(
    blocks: Blocks, name: str, size: Ints, timeline: Timeline, like: Blocks | None = None
) -> Placed:
    """Return a factor on a grid of `size` nodes, with the weights that read today's state.

    The grid is the one that the blocks `like` would have, if they are given. The rate also gets a
    grid for after its jump at default, where that is needed.
    """
    like = blocks if like is None else like
    factor, guide, horizon = blocks.factors[name], like.factors[name], timeline.horizon
    if name == "y":
        grid = factors.hazard_grid(guide, hazard_path(like, timeline), horizon, size)
        today = np.arange(grid.size.max()) == np.rint(-grid.low / grid.step)[:, None]
        return Placed(factors.hazard_line(factor, grid), today * 1.0)
    # A grid can be narrower than a large change of the start, so it moves along with that.
    is_far = np.abs(factor.start - guide.start) > 1e-3
    guide = replace(guide, start=np.where(is_far, factor.start, guide.start))
    coordinate = factors.angle if name == "R" else np.sqrt
    starts = coordinate(factor.start)[:, None], coordinate(guide.start)[:, None]
    if name == "R":
        grid = factors.recovery_grid(guide, horizon + like.lag, size)
        return Placed(factors.recovery_line(factor, grid), grid.interpolation(*starts)[:, 0])
    grid = factors.rate_grid(guide, horizon, size)
    placed = Placed(factors.rate_line(factor, grid), grid.interpolation(*starts)[:, 0])
    keeps_defaulted = blocks.paper_legs and "y" in blocks.factors
    if not (keeps_defaulted or like.lag.any()):
        return placed
    after = factors.jumped_grid(guide, grid, like.jump, like.lag + horizon * keeps_defaulted)
    landings = (np.sqrt(source.jump)[:, None] * grid.nodes for source in (blocks, like))
    return replace(placed, after=(factors.rate_line(factor, after), after.interpolation(*landings)))


@dataclass(frozen=True)
class Operator:
    blocks: Blocks
    placed: dict[str, Placed]
    timeline: Timeline

    @cached_property
    def slots(self) -> tuple[str | None, str | None, str]:
        """The factors on the kernel's planes, rows and lanes."""
        *others, last = self.placed
        planes = others.pop(0) if others[:1] == ["y"] else None
        return planes, others[0] if others else None, last

    @cached_property
    def lines(self) -> dict[str, Line]:
        return {name: placed.line for name, placed in self.placed.items()}

    @cached_property
    def after(self) -> tuple[dict[str, Line], Floats]:
        """The lines after default, and the jump of the lanes onto theirs."""
        name = self.slots[2]
        lane, size = self.placed[name], self.placed[name].today.shape[1]
        line, jump = lane.after or (lane.line, np.tile(np.eye(size), (len(self.blocks), 1, 1)))
        return {k: v for k, v in self.lines.items() if k != "y"} | {name: line}, jump

    @property
    def keeps_defaulted(self) -> bool:
        return self.blocks.paper_legs and self.slots[0] is not None

    def _spectrum(self, lines: dict[str, Line], sharp: Bools | None = None) -> Spectrum:
        radius, swirl = spectral_bound(lines, self.blocks.links, sharp)
        return Spectrum(radius + lines["rf"].value.max(axis=1) if "rf" in lines else radius, swirl)

    def spectrum(self, sharp: Bools | None = None) -> Spectrum:
        """That of the march, which the hazard has no part in."""
        own = self._spectrum(self.lines, sharp)
        if self.keeps_defaulted:
            own = Spectrum(*map(np.maximum, own, self._spectrum(self.after[0], sharp)))
        return own

    def lag_mesh(self, density: Floats) -> Floats | None:
        """The steps from default to settlement, as shares of that time."""
        lag = self.blocks.lag
        if not lag.any():
            return None
        longest = 1 / np.maximum(self._spectrum(self.after[0]).radius * lag, 1)
        return Steps(longest, np.ones(len(lag)), longest, density).mesh(np.ones((len(lag), 1)))

    def _payoffs(self, lines: dict[str, Line]) -> Floats:
        """Return 1, 1 - R and R [block, 3, row, lane], or all ones if the block has no recovery."""
        rows, lanes = (lines[name].value.shape[1] if name else 1 for name in self.slots[1:])
        payoffs = np.ones((len(self.blocks), 3, rows, lanes))
        if "R" in lines:
            recovery = lines["R"].value
            payoffs[:, 2] = recovery[:, :, None] if "rf" in lines else recovery[:, None, :]
            payoffs[:, 1] -= payoffs[:, 2]
        return payoffs

    def curves(
        self, mesh: Floats, lag_mesh: Floats | None = None, targets: "Targets | None" = None
    ) -> Floats:
        """Solve the forward PDE from today's state, and return the curves [block, 4, node].

        They are survival, default, loss and recovery at the timeline's nodes. `mesh` has the time
        steps, and `lag_mesh` those over a settlement lag. With `targets`, the hazard's scale is
        fitted in place.
        """
        # The kernel's state has up to three axes, each with one factor's weights for today.
        planes, rows, lanes = (self.placed[name].today if name else None for name in self.slots)
        assert lanes is not None
        payoffs = self._payoffs(self.lines)
        if lag_mesh is not None:
            self._settle(payoffs, lag_mesh)
        start = lanes[:, None, :] * (1.0 if rows is None else rows[:, :, None])
        today = np.zeros(len(start), np.intp) if planes is None else planes.argmax(axis=1)
        curves = self._march(self.lines, mesh, today, start, payoffs, True, targets)
        if self.blocks.paper_legs and "y" in self.placed:
            curves[:, DEFAULT:] /= self.timeline.nodes
        return curves

    def _settle(self, payoffs: Floats, mesh: Floats) -> None:
        """Replace the payoffs 1 - R and R by their worth at default, when they are paid later."""
        from engine.rbf.kernels.layout import FIRST, LONGEST

        (lines, jump), lag = self.after, self.blocks.lag
        mesh = mesh.copy()
        mesh[..., [FIRST, LONGEST]] *= lag[:, None, None]
        later = self._payoffs(lines)
        for payoff in (1, 2):
            value = later[:, payoff].copy()
            self._march(lines, mesh, np.zeros(len(lag), np.intp), value, later, False, None)
            jumped = np.zeros_like(value)
            for lane in range(value.shape[2]):  # a fixed order of summation, whatever the padding
                jumped += value[:, :, lane, None] * jump[:, None, :, lane]
            payoffs[lag > 0, payoff] = jumped[lag > 0]

    def _march(
        self,
        lines: dict[str, Line],
        mesh: Floats,
        today: Ints,
        start: Floats,
        payoffs: Floats,
        forward: bool,
        targets: "Targets | None",
    ) -> Floats:
        """Pack each factor's grid and coefficients for the compiled RK4 march, and run it.

        Returns the curves [block, curve, node] on the timeline. A march that is not `forward` is
        over the settlement lag, and leaves its result in `start`.
        """
        from engine.rbf.kernels import layout, rk4

        blocks = self.blocks
        count = len(self.blocks)
        timeline = self.timeline
        slots = [(name, lines.get(name or "")) for name in self.slots]
        jump: Floats = np.zeros((count, 1, 1))
        if forward and self.keeps_defaulted:
            slots.append((self.slots[2], self.after[0][self.slots[2]]))
            jump = self.after[1]
        sizes = np.ones((count, len(slots)), np.intp)
        walls = np.zeros_like(sizes)
        longest = max(line.value.shape[1] for _, line in slots if line)
        coefficients = np.zeros((len(slots), count, 4, longest))
        for slot, (name, line) in enumerate(slots):
            if line is not None:
                grid, of_line = line.grid, coefficients[slot, :, :, : line.value.shape[1]]
                step = grid.step[:, None]
                sizes[:, slot] = grid.size
                walls[:, slot] = 2 * grid.left_wall + grid.right_wall  # a bit for each end
                of_line[:, layout.DIFFUSION] = line.diffusion / step**2
                of_line[:, layout.DRIFT] = line.drift / step
                of_line[:, layout.NOISE] = line.sigma[:, None] / step
                of_line[:, layout.VALUE] = 0.0 if name == "R" else line.value
        numbers = np.zeros((count, layout.KAPPA + 1))
        numbers[:, : layout.LEVEL] = blocks.links[:, [0, 2, 1] if "rf" in lines else [2, 0, 1]]
        hazard_line = -1
        if "y" in lines:
            hazard = blocks.factors["y"]
            hazard_line = self.slots.index("y")
            numbers[:, layout.LEVEL], numbers[:, layout.KAPPA] = hazard.start, hazard.kappa
            numbers[:, layout.SLOPE] = factors.hazard_slope(hazard)
        batch = layout.Batch(
            sizes,
            walls,
            stencils.table(sizes, walls),
            coefficients,
            jump,
            numbers,
            blocks.scale,
            mesh,
            hazard_line,
            blocks.paper_legs,
            _STEADY if blocks.variation is None else timeline.polynomials(blocks.variation),
            timeline.breaks,
        )
        segments, nodes = blocks.times(timeline)
        segments = segments if forward else np.zeros((len(segments), 2))
        curves = np.full((count, 4, len(timeline.nodes)), np.nan)
        scratch = layout.scratch_for(batch)
        targets = targets or layout.NO_TARGETS
        rk4.march(batch, today, start, payoffs, segments, nodes, forward, targets, scratch, curves)
        return curves
