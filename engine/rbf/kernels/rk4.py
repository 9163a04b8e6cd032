"""The march of a batch of blocks, in one, two or three dimensions, and the fit that rides on it.

Blocks are marched one after the other, each in a few kilobytes that stay in cache, and none can
affect another.
"""

import math

from engine.compiler import inner, kernel
from engine.model.arrays import Floats, Ints
from engine.rbf.kernels.lanes import LANES, fma, load, splat, store, total
from engine.rbf.kernels.lawson import set_surviving, step
from engine.rbf.kernels.layout import (
    AFTER,
    COUNT,
    EXPOSURE,
    FIRST,
    GOAL,
    GRADED,
    GROWTH,
    HIGHEST,
    KAPPA,
    KILLED,
    LEVEL,
    LONGEST,
    LOWEST,
    PAYOFFS,
    PLAIN,
    PRECISION,
    RESIDUAL,
    SAVED,
    SAVED_KILLED,
    SENSITIVITY,
    SLOPE,
    STATE,
    STEPS,
    TIME,
    Batch,
    Scratch,
    Shape,
    Targets,
)
from engine.rbf.kernels.passes import unpack

#: Curves are interpolated between steps through this many of them.
POINTS = 6
_MOST_TRIES = 60


@inner
def _central_hazard(batch: Batch, block: int, time: float, inside: float) -> float:
    """Without its scale. A variation may jump, and is taken on the side of the time `inside`."""
    numbers, breaks = batch.numbers, batch.breaks
    kappa = numbers[block, KAPPA]
    travelled = -math.expm1(-kappa * time) / kappa if kappa > 1e-100 else time
    log = numbers[block, LEVEL] + numbers[block, SLOPE] * travelled
    if len(batch.variation):
        panel, near, variation = 0, time + 1e-6 * (inside - time), 0.0
        while panel < len(breaks) - 2 and breaks[panel + 1] < near:
            panel += 1
        position = 2 * (time - breaks[panel]) / (breaks[panel + 1] - breaks[panel]) - 1
        for power in range(batch.variation.shape[2] - 1, -1, -1):
            variation = variation * position + batch.variation[block, panel, power]
        log += variation
    return math.exp(min(log, 100.0))


@inner
def _record(shape: Shape, scratch: Scratch, has_hazard: bool, step: int, time: float) -> None:
    """Write one step of the history: its time, the surviving mass, and three default payoffs.

    The payoffs are summed over the mass that has defaulted, if any does.
    """
    fields, length, area = scratch.fields, scratch.fields.shape[1], shape.rows * shape.width
    mass, at = splat(0.0), 0
    while at < shape.alive * area:
        mass, at = fma(splat(1.0), load(fields, at), mass), at + LANES
    scratch.history[step, TIME], scratch.history[step, 0] = time, total(mass)
    source = (KILLED if has_hazard else STATE) * length
    if shape.planes > shape.alive:
        source = shape.alive * area
    for payoff in range(3):
        value, at, paid = splat(0.0), 0, (PAYOFFS + payoff) * length
        while at < area:
            value, at = fma(load(fields, source + at), load(fields, paid + at), value), at + LANES
        scratch.history[step, 1 + payoff] = total(value)


@inner
def _interpolate(
    history: Floats, start: int, time: float, hazard: float, curves: Floats, node: int
) -> None:
    """Given the central `hazard`, the last three curves are the slopes of their history.

    Most of the error of such a slope is the mean path's, when that moves fast. The same slope of
    the exposure, whose true value is `hazard`, shows that error, and it is taken off.
    """
    for curve in range(4):
        curves[curve, node] = 0.0
    as_rate, missed, last = hazard >= 0, hazard, start + POINTS - 1
    for i in range(start, last + 1):
        above, slope, below = 1.0, 0.0, 1.0
        for j in range(start, last + 1):
            if j != i:
                slope = slope * (time - history[j, TIME]) + above
                above *= time - history[j, TIME]
                below *= history[i, TIME] - history[j, TIME]
        below = 1 / below
        curves[0, node] += above * below * history[i, 0]
        missed -= slope * below * (history[i, EXPOSURE] - history[start, EXPOSURE])
        for curve in range(1, 4):
            value = history[i, curve] - (history[start, curve] if as_rate else 0.0)
            curves[curve, node] += (slope if as_rate else above) * below * value
    exposure = history[last, EXPOSURE] - history[start, EXPOSURE]
    for curve in range(1, 4 if as_rate and exposure > 0 else 1):
        mean = (history[last, curve] - history[start, curve]) / exposure
        curves[curve, node] += missed * mean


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


@inner
def _copy(scratch: Scratch, source: int, to: int, count: int) -> None:
    fields, length = scratch.fields, scratch.fields.shape[1]
    for at in range(0, count, LANES):
        store(fields, to * length + at, load(fields, source * length + at))


@inner
def _cross(
    batch: Batch, block: int, segment: int, begin: float, shape: Shape, scratch: Scratch
) -> int:
    """March over one segment, and return the number of steps in its history."""
    mesh, line, scale = batch.mesh[block, segment], batch.hazard_line, batch.scale[block, segment]
    steps, time, inside = int(mesh[STEPS]), begin, begin + _elapsed(mesh, 1)
    at_end = _central_hazard(batch, block, begin, inside)
    exposed = 0.0
    for count in range(steps + 1):
        if count:
            dt = begin + _elapsed(mesh, count) - time
            if line >= 0:
                at_start, midway = at_end, _central_hazard(batch, block, time + dt / 2, inside)
                at_end = _central_hazard(batch, block, time + dt, inside)
                for half in range(2):  # the integrals of the parabola through those three
                    near, far = (at_end, at_start) if half else (at_start, at_end)
                    exposure = scale * dt / 24 * max(5 * near + 8 * midway - far, 0.0)
                    set_surviving(line, batch.sizes[block, line], half, exposure, scratch)
                    exposed += exposure
            step(batch, block, shape, scratch, dt, dt > mesh[PLAIN])
            time += dt
        _record(shape, scratch, line >= 0, count, time)
        scratch.history[count, EXPOSURE] = exposed
    return steps


@inner
def _residual(weights: Floats, curves: Floats, first: int, last: int) -> tuple[float, float]:
    """The weighted sum of the curves before the node `last`, and its protection from `first` on."""
    whole = protection = 0.0
    for node in range(last):
        own = weights[2, node] * curves[2, node]
        whole += weights[0, node] * curves[0, node] + weights[1, node] * curves[1, node] + own
        protection += own if node >= first else 0.0
    return whole, protection


@kernel
def march(
    batch: Batch,
    today: Ints,
    start: Floats,
    payoffs: Floats,
    all_segments: Floats,
    all_nodes: Floats,
    forward: bool,
    targets: Targets,
    scratch: Scratch,
    curves: Floats,
) -> None:
    """March `start` [block, row, lane], which lies on the plane `today`, and overwrite it.

    Going `forward`, the operator is transposed and `start` is a density. Its mass, and its
    defaults times `payoffs` [block, 3, row, lane], go to `curves` [block, 4, node].
    Going backward, `start` is a payoff and ends as its present value. Segments and nodes have
    a row for each block, or one for all.

    With `targets`, each piece is marched again from its start until the secant method has found
    its multiplier, which replaces the guess in `batch.scale`.
    """
    fields, history = scratch.fields, scratch.history
    as_rate = batch.hazard_line >= 0 and not batch.paper_legs
    for block in range(len(start)):
        if batch.mesh[block, 0, STEPS] == 0:
            continue
        alive, rows, lanes = batch.sizes[block, 0], batch.sizes[block, 1], batch.sizes[block, 2]
        planes = alive + (len(batch.coefficients) > AFTER)
        shape = Shape(alive, planes, rows, -(-lanes // LANES) * LANES)
        area, own_times = rows * shape.width, min(block, len(all_nodes) - 1)
        segments, nodes = all_segments[own_times], all_nodes[own_times]
        unpack(batch, block, scratch, forward)
        for i in range(shape.width if planes > alive else 0):
            for j in range(shape.width):
                scratch.jump[i, j] = batch.jump[block, i, j] if max(i, j) < lanes else 0.0
        for at in range(planes * area):
            fields[STATE, at] = fields[KILLED, at] = 0.0
        _place(start[block], lanes, shape, fields[STATE], today[block] * area)
        for payoff in range(3):
            _place(payoffs[block, payoff], lanes, shape, fields[PAYOFFS + payoff], 0)

        node, is_fit = 0, len(targets.numbers) > 0
        for piece in range(len(targets.starts) - 1 if is_fit else 1):
            first, begin, end = node, 0, len(segments) - 1
            if is_fit:
                begin, end = targets.starts[piece], targets.starts[piece + 1]
                _copy(scratch, STATE, SAVED, planes * area)
                _copy(scratch, KILLED, SAVED_KILLED, area)
            before, residual_before, below, above = 0.0, 0.0, 0.0, math.inf
            for tries in range(_MOST_TRIES):
                node = first
                for segment in range(begin, end):
                    steps = _cross(batch, block, segment, segments[segment], shape, scratch)
                    window = 0
                    while node < len(nodes) and nodes[node] < segments[segment + 1]:
                        while (
                            window + POINTS <= steps
                            and history[window + POINTS // 2, TIME] < nodes[node]
                        ):
                            window += 1
                        hazard = (
                            batch.scale[block, segment]
                            * _central_hazard(batch, block, nodes[node], nodes[node])
                            if as_rate
                            else -1.0
                        )
                        _interpolate(history, window, nodes[node], hazard, curves[block], node)
                        node += 1
                if not is_fit:
                    break

                own, now = targets.numbers[block, piece], batch.scale[block, begin]
                weights = targets.weights[block, piece]
                whole, protection = _residual(weights, curves[block], first, node)
                residual = own[RESIDUAL] = whole - own[GOAL]
                if tries:
                    own[SENSITIVITY] = (residual - residual_before) / (now - before)
                if not own[SENSITIVITY] > 0:
                    own[SENSITIVITY] = max(protection / now, 1e-300)
                below, above = (below, now) if residual > 0 else (now, above)
                after = min(now - residual / own[SENSITIVITY], 30 * now)
                if not below < after < above:
                    after = math.sqrt(below * above) if above < math.inf else 30 * now
                after = min(max(after, own[LOWEST]), own[HIGHEST])
                if not abs(residual) > own[PRECISION] or after == now or tries == _MOST_TRIES - 1:
                    break
                before, residual_before, batch.scale[block, begin] = now, residual, after
                for segment in range(begin + 1, end):
                    batch.scale[block, segment] *= after / now
                _copy(scratch, SAVED, STATE, planes * area)
                _copy(scratch, SAVED_KILLED, KILLED, area)

        for row in range(rows):
            for lane in range(lanes):
                start[block, row, lane] = fields[STATE, row * shape.width + lane]
