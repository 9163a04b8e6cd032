"""The RK4 march of a batch of blocks, in one, two or three dimensions.

A block's state is [plane, row, lane]: the planes are the nodes of log hazard, and rows and lanes
those of recovery and the rate. A factor that is absent has one node. For the paper's legs one
more plane holds the mass that has defaulted. With A the generator of one factor and G its
volatility times its first derivative, the operator is

    A_plane + A_row + A_lane + sum of rho G G over the pairs - rate - hazard.

Blocks are marched one after the other, each in a few kilobytes that stay in the first-level
cache, and none can affect another.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.kernels.compiler import inner, kernel
from engine.kernels.lanes import LANES, fma, load, mul, splat, spread, store, total
from engine.stencils import WIDTH

#: The lines of a block. AFTER takes the place of LANE on the plane of the defaulted mass.
PLANE, ROW, LANE, AFTER = range(4)
#: The columns of `Batch.numbers`.
RHO_PLANE_ROW, RHO_PLANE_LANE, RHO_ROW_LANE, LEVEL, SLOPE, KAPPA, CAP = range(7)
#: The columns of `Batch.mesh`: steps grow from FIRST by the factor exp(GROWTH) up to LONGEST.
FIRST, GROWTH, LONGEST, GRADED, COUNT, STEPS = range(6)
#: Curves are interpolated between steps through this many of them.
POINTS = 6


class Batch(NamedTuple):
    sizes: Ints  # [block, line]
    bands: Floats  # [line, block, node, A or G, offset]
    values: Floats  # [line, block, node]: exp(x) on the planes, the rate on the lanes
    jump: Floats  # [block, lane before default, lane after]
    numbers: Floats  # [block, column]
    scale: Floats  # [block, segment]
    mesh: Floats  # [block, segment, column]


class Scratch(NamedTuple):
    matrices: Floats  # [line, input node, A or G, output node]
    spans: Ints  # [line, output node, first or last + 1 of the input nodes that reach it]
    killing: Floats  # [line, node]
    jump: Floats  # [lane before default, lane after]
    fields: Floats  # [field, node of the block]
    history: Floats  # [step, time and the four curves]


#: The rows of `Scratch.fields`. The three payoffs of a default follow PAYOFFS.
STATE, STAGE, CHANGE, SUM, BY_LANE, TO_PLANES, DEFAULTS, PAYOFFS = range(8)
FIELDS = PAYOFFS + 3


def scratch_for(batch: Batch) -> Scratch:
    """Working memory for the largest block of a batch."""
    padded = -(-batch.sizes // LANES) * LANES
    pitch = int(padded.max())
    nodes = (batch.sizes[:, PLANE] + 1) * batch.sizes[:, ROW] * padded[:, LANE]
    # An odd number of cache lines a field keeps the fields from evicting each other.
    length = (int(nodes.max()) // LANES | 1) * LANES
    return Scratch(
        _aligned(AFTER + 1, pitch, 2, pitch),
        np.zeros((AFTER + 1, pitch, 2), np.intp),
        _aligned(AFTER + 1, pitch),
        _aligned(pitch, pitch),
        _aligned(FIELDS, length),
        np.zeros((int(batch.mesh[..., STEPS].max()) + 1, 5)),
    )


def _aligned(*shape: int) -> Floats:
    memory = np.zeros(math.prod(shape) + LANES)
    skip = -memory.ctypes.data // memory.itemsize % LANES
    return memory[skip : skip + math.prod(shape)].reshape(shape)


class Shape(NamedTuple):
    alive: int  # planes before default
    planes: int
    rows: int
    width: int  # lanes, rounded up to whole vectors


@inner
def _unpack(batch: Batch, block: int, scratch: Scratch, transpose: bool) -> None:
    """Spread a block's banded stencils into square matrices, which vectors can read."""
    matrices, spans = scratch.matrices, scratch.spans
    for line in range(len(batch.bands)):
        size = batch.sizes[block, line]
        padded = -(-size // LANES) * LANES
        for i in range(padded):
            scratch.killing[line, i] = batch.values[line, block, i] if i < size else 0.0
            spans[line, i, 0], spans[line, i, 1] = size, 0
            for j in range(size):
                matrices[line, j, 0, i] = matrices[line, j, 1, i] = 0.0
        for node in range(size):
            start = max(min(node - WIDTH // 2, size - WIDTH), 0)
            for offset in range(min(size, WIDTH)):
                source, to = (node, start + offset) if transpose else (start + offset, node)
                matrices[line, source, 0, to] = batch.bands[line, block, node, 0, offset]
                matrices[line, source, 1, to] = batch.bands[line, block, node, 1, offset]
                head = to - to % LANES if line >= LANE else to
                spans[line, head, 0] = min(spans[line, head, 0], source)
                spans[line, head, 1] = max(spans[line, head, 1], source + 1)


@inner
def _set_hazard(batch: Batch, block: int, segment: int, time: float, scratch: Scratch) -> None:
    numbers = batch.numbers
    kappa = max(numbers[block, KAPPA], 1e-100)
    mean = numbers[block, LEVEL] - numbers[block, SLOPE] * math.expm1(-kappa * time) / kappa
    central = batch.scale[block, segment] * math.exp(min(mean, 100.0))
    for plane in range(batch.sizes[block, PLANE]):
        hazard = central * batch.values[PLANE, block, plane]
        scratch.killing[PLANE, plane] = min(hazard, numbers[block, CAP])


@inner
def _apply(numbers: Floats, block: int, shape: Shape, scratch: Scratch, source: int) -> None:
    """Put the operator times the field `source` into the field CHANGE."""
    alive, planes, rows, width = shape
    matrices, spans, killing, _, fields, _ = scratch
    pitch, length, area = matrices.shape[3], fields.shape[1], rows * width
    state, change = source * length, CHANGE * length
    by_lane, to_planes = BY_LANE * length, TO_PLANES * length
    zero = splat(0.0)
    plane_row, plane_lane = (
        splat(numbers[block, RHO_PLANE_ROW]),
        splat(numbers[block, RHO_PLANE_LANE]),
    )
    row_lane = splat(numbers[block, RHO_ROW_LANE])

    for plane in range(planes):
        line = LANE if plane < alive else AFTER
        hazard = splat(-killing[PLANE, plane] if plane < alive else 0.0)
        for lane in range(0, width, LANES):
            decay = fma(splat(-1.0), load(killing, line * pitch + lane), hazard)
            first, last = spans[line, lane, 0], spans[line, lane, 1]
            for row in range(rows):
                at = plane * area + row * width
                own, noise = mul(decay, load(fields, state + at + lane)), zero
                for j in range(first, last):
                    value, entry = spread(fields, state + at + j), (line * pitch + j) * 2 * pitch
                    own = fma(load(matrices, entry + lane), value, own)
                    noise = fma(load(matrices, entry + pitch + lane), value, noise)
                store(fields, change + at + lane, own)
                store(fields, by_lane + at + lane, noise)

    for row in range(rows):
        first, last = spans[ROW, row, 0], spans[ROW, row, 1]
        for plane in range(planes):
            for column in range(plane * area, plane * area + width, LANES):
                at = column + row * width
                own, noise, mixed = load(fields, change + at), zero, zero
                for j in range(first, last):
                    entry = (ROW * pitch + j) * 2 * pitch + row
                    value = load(fields, state + column + j * width)
                    weight = spread(matrices, entry + pitch)
                    own = fma(spread(matrices, entry), value, own)
                    noise = fma(weight, value, noise)
                    mixed = fma(weight, load(fields, by_lane + column + j * width), mixed)
                store(fields, change + at, fma(row_lane, mixed, own))
                crossed = fma(plane_lane, load(fields, by_lane + at), mul(plane_row, noise))
                store(fields, to_planes + at, crossed)

    for plane in range(alive if alive > 1 else 0):
        first, last = spans[PLANE, plane, 0], spans[PLANE, plane, 1]
        for column in range(0, area, LANES):
            own, mixed = load(fields, change + plane * area + column), zero
            for j in range(first, last):
                entry, at = j * 2 * pitch + plane, j * area + column
                own = fma(spread(matrices, entry), load(fields, state + at), own)
                mixed = fma(spread(matrices, entry + pitch), load(fields, to_planes + at), mixed)
            store(fields, change + plane * area + column, fma(splat(1.0), mixed, own))


@inner
def _sum_planes(shape: Shape, scratch: Scratch, source: int) -> float:
    """The surviving mass. The rate at which it defaults goes into the field DEFAULTS."""
    fields, area = scratch.fields, shape.rows * shape.width
    state, mass = source * fields.shape[1], splat(0.0)
    for column in range(0, area, LANES):
        defaults = splat(0.0)
        for plane in range(shape.alive):
            value = load(fields, state + plane * area + column)
            defaults = fma(spread(scratch.killing, plane), value, defaults)
            mass = fma(splat(1.0), value, mass)
        store(fields, DEFAULTS * fields.shape[1] + column, defaults)
    return float(total(mass))


@inner
def _feed_defaulted(shape: Shape, scratch: Scratch, source: int) -> None:
    """Add the defaults, moved by the jump of the rate, to the change of the last plane."""
    _sum_planes(shape, scratch, source)
    fields, length, area = scratch.fields, scratch.fields.shape[1], shape.rows * shape.width
    for row in range(0, area, shape.width):
        for lane in range(0, shape.width, LANES):
            at = CHANGE * length + shape.alive * area + row + lane
            change = load(fields, at)
            for j in range(shape.width):
                weights = load(scratch.jump, j * scratch.jump.shape[1] + lane)
                change = fma(weights, spread(fields, DEFAULTS * length + row + j), change)
            store(fields, at, change)


@inner
def _step(
    batch: Batch, block: int, segment: int, shape: Shape, scratch: Scratch, time: float, dt: float
) -> None:
    """One classical RK4 step. The hazard is that of `time` on entry, and of its end on return."""
    fields, length = scratch.fields, scratch.fields.shape[1]
    for stage in range(4):
        if stage % 2:
            _set_hazard(batch, block, segment, time + (dt if stage == 3 else dt / 2), scratch)
        source = STAGE if stage else STATE
        _apply(batch.numbers, block, shape, scratch, source)
        if shape.planes > shape.alive:
            _feed_defaulted(shape, scratch, source)
        weight, ahead = splat(dt / 3 if 0 < stage < 3 else dt / 6), dt if stage == 2 else dt / 2
        partial, result = (SUM if stage else STATE) * length, (SUM if stage < 3 else STATE) * length
        for at in range(0, shape.planes * shape.rows * shape.width, LANES):
            change = load(fields, CHANGE * length + at)
            store(fields, STAGE * length + at, fma(splat(ahead), change, load(fields, at)))
            store(fields, result + at, fma(weight, change, load(fields, partial + at)))


@inner
def _record(shape: Shape, scratch: Scratch, has_hazard: bool, step: int, time: float) -> None:
    fields, length, area = scratch.fields, scratch.fields.shape[1], shape.rows * shape.width
    scratch.history[step, 0] = time
    scratch.history[step, 1] = _sum_planes(shape, scratch, STATE)
    if shape.planes > shape.alive:
        mass = shape.alive * area
    else:
        mass = (DEFAULTS if has_hazard else STATE) * length
    for payoff in range(3):
        value = splat(0.0)
        for at in range(0, area, LANES):
            value = fma(
                load(fields, mass + at), load(fields, (PAYOFFS + payoff) * length + at), value
            )
        scratch.history[step, 2 + payoff] = total(value)


@inner
def _interpolate(history: Floats, steps: int, time: float, curves: Floats, node: int) -> None:
    start = 0
    while start + POINTS <= steps and history[start + POINTS // 2, 0] < time:
        start += 1
    for i in range(start, start + POINTS):
        above, below = 1.0, 1.0
        for j in range(start, start + POINTS):
            if j != i:
                above *= time - history[j, 0]
                below *= history[i, 0] - history[j, 0]
        for curve in range(4):
            curves[curve, node] += above / below * history[i, 1 + curve]


@inner
def _elapsed(mesh: Floats, step: int) -> float:
    """The time from the start of a segment to the end of a step."""
    position = step / mesh[STEPS] * mesh[COUNT]
    graded = mesh[FIRST] / mesh[GROWTH] * math.expm1(mesh[GROWTH] * min(position, mesh[GRADED]))
    return float(graded + mesh[LONGEST] * max(position - mesh[GRADED], 0.0))


@inner
def _place(plane: Floats, lanes: int, shape: Shape, field: Floats, offset: int) -> None:
    for row in range(shape.rows):
        for lane in range(shape.width):
            field[offset + row * shape.width + lane] = plane[row, lane] if lane < lanes else 0.0


@kernel
def march(
    batch: Batch,
    today: Ints,
    start: Floats,
    payoffs: Floats,
    segments: Floats,
    nodes: Floats,
    has_hazard: bool,
    forward: bool,
    scratch: Scratch,
    curves: Floats,
) -> None:
    """March `start` [block, row, lane], which lies on the plane `today`, and overwrite it.

    Going `forward`, the operator is transposed and `start` is a density. Its mass, and its
    defaults times `payoffs` [block, 3, row, lane], are added to `curves` [block, 4, node].
    Going backward, `start` is a payoff and ends as its present value.
    """
    fields = scratch.fields
    for block in range(len(start)):
        alive, rows, lanes = batch.sizes[block, 0], batch.sizes[block, 1], batch.sizes[block, 2]
        planes = alive + (len(batch.bands) > AFTER)
        shape = Shape(alive, planes, rows, -(-lanes // LANES) * LANES)
        _unpack(batch, block, scratch, forward)
        for i in range(shape.width if planes > alive else 0):
            for j in range(shape.width):
                scratch.jump[i, j] = batch.jump[block, i, j] if max(i, j) < lanes else 0.0
        for at in range(planes * rows * shape.width):
            fields[STATE, at] = 0.0
        _place(start[block], lanes, shape, fields[STATE], today[block] * rows * shape.width)
        for payoff in range(3):
            _place(payoffs[block, payoff], lanes, shape, fields[PAYOFFS + payoff], 0)

        node = 0
        for segment in range(len(segments) - 1):
            mesh, time = batch.mesh[block, segment], segments[segment]
            steps = int(mesh[STEPS])
            _set_hazard(batch, block, segment, time, scratch)
            for step in range(steps + 1):
                if step:
                    end = segments[segment] + _elapsed(mesh, step)
                    _step(batch, block, segment, shape, scratch, time, end - time)
                    time = end
                _record(shape, scratch, has_hazard, step, time)
            while node < len(nodes) and nodes[node] < segments[segment + 1]:
                _interpolate(scratch.history, steps, nodes[node], curves[block], node)
                node += 1

        for row in range(rows):
            for lane in range(lanes):
                start[block, row, lane] = fields[STATE, row * shape.width + lane]
