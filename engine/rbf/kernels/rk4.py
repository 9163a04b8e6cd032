"""The RK4 march of a batch of blocks, in one, two or three dimensions.

Blocks are marched one after the other, each in a few kilobytes that stay in cache, and none can
affect another.
"""

import math

from engine.model.arrays import Floats, Ints
from engine.rbf.kernels.compiler import inner, kernel
from engine.rbf.kernels.lanes import LANES, fma, load, splat, spread, store, total
from engine.rbf.kernels.layout import (
    AFTER,
    CAP,
    CHANGE,
    COUNT,
    DEFAULTS,
    FIRST,
    GRADED,
    GROWTH,
    KAPPA,
    LEVEL,
    LONGEST,
    PAYOFFS,
    PLANE,
    SLOPE,
    STAGE,
    STATE,
    STEPS,
    SUM,
    Batch,
    Scratch,
    Shape,
)
from engine.rbf.kernels.passes import along_lanes, along_planes, along_rows, unpack

#: Curves are interpolated between steps through this many of them.
POINTS = 6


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
        along_lanes(shape, scratch, source * length)
        if shape.alive * shape.rows > 1:
            along_rows(batch.numbers, block, shape, scratch, source * length)
        if shape.alive > 1:
            along_planes(shape, scratch, source * length)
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
        unpack(batch, block, scratch, forward)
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
