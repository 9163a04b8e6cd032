"""A batch of blocks on given grids, and the march that turns it into curves.

One forward march of the transposed operator, from the interpolation weights of today's state,
gives every payoff on every date as a dot product.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.rbf import factors
from engine.rbf.blocks import Blocks
from engine.rbf.factors import HazardPath, Line
from engine.rbf.stencils import WIDTH
from engine.rbf.stepping import Steps, spectral_bound
from engine.rbf.timeline import Timeline

#: A block's curves: survival, then the density of default times 1, 1 - R and R.
SURVIVAL, DEFAULT, LOSS, RECOVERED = range(4)


@dataclass(frozen=True)
class Placed:
    """One factor of a batch, placed on a grid."""

    line: Line
    #: The interpolation weights of today's state [block, node].
    today: Floats
    #: For the rate: its line after default, and the weights of each node's jump onto it.
    after: tuple[Line, Floats] | None = None
    #: For the hazard: where it is capped.
    cap: Floats | None = None


def hazard_path(blocks: Blocks, timeline: Timeline) -> HazardPath:
    return HazardPath.of(blocks.factors["y"], blocks.scale, timeline.segments)


def place(blocks: Blocks, name: str, size: Ints, timeline: Timeline) -> Placed:
    factor, horizon = blocks.factors[name], timeline.horizon
    if name == "y":
        path = hazard_path(blocks, timeline)
        grid = factors.hazard_grid(factor, path, horizon, size)
        today = np.arange(grid.size.max()) == np.rint(-grid.low / grid.step)[:, None]
        cap = path.cap(factor.sigma, size)
        return Placed(factors.hazard_line(factor, grid), today * 1.0, cap=cap)
    if name == "R":
        grid = factors.recovery_grid(factor, horizon + blocks.lag, size)
        today = grid.interpolation(factors.angle(factor.start)[:, None])[:, 0]
        return Placed(factors.recovery_line(factor, grid), today)
    grid = factors.rate_grid(factor, horizon, size)
    line = factors.rate_line(factor, grid)
    today = grid.interpolation(np.sqrt(factor.start)[:, None])[:, 0]
    if blocks.paper_legs and "y" in blocks.factors:
        jumped, weights = factors.jumped_rate(factor, line, blocks.jump, blocks.lag + horizon)
        return Placed(line, today, (jumped, weights))
    if blocks.lag.any():
        return Placed(line, today, factors.jumped_rate(factor, line, blocks.jump, blocks.lag))
    return Placed(line, today)


@dataclass(frozen=True)
class Operator:
    blocks: Blocks
    placed: dict[str, Placed]
    timeline: Timeline

    @cached_property
    def slots(self) -> list[Placed]:
        """The factors on the kernel's planes, rows and lanes. The lanes are filled first."""
        absent = Placed(factors.point(len(self.blocks)), np.ones((len(self.blocks), 1)))
        others = [self.placed[name] for name in ("R", "rf") if name in self.placed]
        return [self.placed.get("y", absent), *[absent] * (2 - len(others)), *others]

    @cached_property
    def links(self) -> Floats:
        return self.blocks.links[:, [0, 2, 1] if "rf" in self.placed else [2, 0, 1]]

    @cached_property
    def lines(self) -> list[Line]:
        return [slot.line for slot in self.slots]

    @cached_property
    def after(self) -> tuple[Line, Floats]:
        """The lanes after default, and the jump onto them."""
        lane = self.slots[2]
        size = lane.today.shape[1]
        return lane.after or (lane.line, np.tile(np.eye(size), (len(self.blocks), 1, 1)))

    @property
    def keeps_defaulted(self) -> bool:
        return self.blocks.paper_legs and "y" in self.placed

    def _rate(self, lanes: Line) -> Floats:
        return lanes.value * ("rf" in self.placed)

    def _radius(self, lines: list[Line]) -> Floats:
        bound = spectral_bound(lines, self.links, sharp=len(self.placed) == 3)
        return np.asarray(bound + self._rate(lines[2]).max(axis=1))

    def radius(self) -> Floats:
        """A bound on the spectrum of the march."""
        radius = self._radius(self.lines)
        if self.keeps_defaulted:
            radius = np.maximum(radius, self._radius([*self.lines[:2], self.after[0]]))
        hazard = self.slots[0]
        if hazard.cap is not None:
            highest = hazard_path(self.blocks, self.timeline).most * hazard.line.value[:, -1]
            radius = radius + np.minimum(highest, hazard.cap)
        return radius

    def payoffs(self, lanes: Line) -> Floats:
        """1, 1 - R and R [block, 3, row, lane]. Without recovery in the block, all are 1."""
        payoffs = np.ones((len(self.blocks), 3, self.lines[1].value.shape[1], lanes.value.shape[1]))
        if "R" in self.placed:
            recovery = self.placed["R"].line.value
            payoffs[:, 2] = recovery[:, :, None] if "rf" in self.placed else recovery[:, None, :]
            payoffs[:, 1] -= payoffs[:, 2]
        return payoffs

    def curves(self, steps: Steps) -> Floats:
        """The curves [block, 4, node] on the timeline."""
        planes, rows, lanes = self.slots
        payoffs = self.payoffs(lanes.line)
        if self.blocks.lag.any():
            self._settle(payoffs, steps)
        start = rows.today[:, :, None] * lanes.today[:, None, :]
        lines = [*self.lines, self.after[0]] if self.keeps_defaulted else self.lines
        mesh = steps.mesh(np.diff(self.timeline.segments))
        curves = self._march(lines, mesh, planes.today.argmax(axis=1), start, payoffs, forward=True)
        if self.keeps_defaulted:
            curves[:, DEFAULT:] /= self.timeline.nodes
        return curves

    def _settle(self, payoffs: Floats, steps: Steps) -> None:
        """Replace 1 - R and R by their value at default, when they are read and paid later."""
        lanes, jump = self.after
        lag = self.blocks.lag
        lines = [factors.point(len(lag)), self.lines[1], lanes]
        radius = spectral_bound(lines, self.links * [0, 0, 1]) + self._rate(lanes).max(axis=1)
        longest = np.minimum(1 / np.maximum(radius, 1e-9), np.maximum(lag, 1e-12))
        mesh = replace(steps, first=longest, longest=longest).mesh(lag[:, None])
        later = self.payoffs(lanes)
        for payoff in (1, 2):
            value = later[:, payoff].copy()
            self._march(lines, mesh, np.zeros(len(lag), np.intp), value, later, forward=False)
            jumped = np.zeros_like(value)
            for lane in range(value.shape[2]):  # a fixed order of summation, whatever the padding
                jumped += value[:, :, lane, None] * jump[:, None, :, lane]
            payoffs[lag > 0, payoff] = jumped[lag > 0]

    def _march(
        self,
        lines: list[Line],
        mesh: Floats,
        today: Ints,
        start: Floats,
        payoffs: Floats,
        forward: bool,
    ) -> Floats:
        from engine.rbf.kernels import layout, rk4

        count, cap = len(self.blocks), self.slots[0].cap
        sizes = np.column_stack([line.grid.size for line in lines])
        bands = np.zeros((len(lines), count, sizes.max(), 2, WIDTH))
        values = np.zeros(bands.shape[:3])
        for slot, line in enumerate(lines):
            size = line.value.shape[1]
            if size > 1:
                bands[slot, :, :size] = line.band
            values[slot, :, :size] = line.value if slot < layout.LANE else self._rate(line)
        numbers = np.zeros((count, layout.CAP + 1))
        numbers[:, : layout.LEVEL] = self.links
        if cap is not None:
            path = hazard_path(self.blocks, self.timeline)
            numbers[:, layout.LEVEL :] = np.column_stack([path.level, path.slope, path.kappa, cap])
        jump = self.after[1] if len(lines) > layout.AFTER else np.zeros((count, 1, 1))
        batch = layout.Batch(sizes, bands, values, jump, numbers, self.blocks.scale, mesh)
        segments = self.timeline.segments if forward else np.zeros(2)
        curves = np.zeros((count, 4, len(self.timeline.nodes)))
        scratch = layout.scratch_for(batch)
        nodes, has_hazard = self.timeline.nodes, cap is not None
        rk4.march(
            batch, today, start, payoffs, segments, nodes, has_hazard, forward, scratch, curves
        )
        return curves
