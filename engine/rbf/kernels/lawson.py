"""One step of Lawson's RK4: the hazard is applied exactly, between the stages of the rest.

The hazard is diagonal and may be huge at the top of its grid. This way it does not limit the step.
What it removes is added up in the field KILLED, so the density of default never has to be formed
as hazard times mass, which is rough there.
"""

from engine.compiler import inner
from engine.rbf.kernels.lanes import LANES, div, fma, load, mul, splat, spread, store
from engine.rbf.kernels.layout import (
    CHANGE,
    KILLED,
    LANE,
    LOST,
    STAGE,
    STATE,
    SUM,
    SURVIVING,
    Batch,
    Scratch,
    Shape,
)
from engine.rbf.kernels.passes import along_lanes, along_line, along_planes, along_rows


@inner
def set_surviving(line: int, size: int, half: int, exposure: float, scratch: Scratch) -> None:
    """exp(-exposure * value) on the hazard's nodes, as a power of a series that never turns up."""
    values, pitch = scratch.values, scratch.values.shape[1]
    for node in range(0, size, LANES):
        x = mul(splat(exposure / 16), load(values, line * pitch + node))
        series = splat(1 / 5040)
        for term in (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
            series = fma(series, x, splat(term))
        power = div(splat(1.0), series)
        for _ in range(4):
            power = mul(power, power)
        # The floor keeps dead nodes clear of subnormal numbers, which are slow.
        store(values, (SURVIVING + half) * pitch + node, fma(splat(1.0), power, splat(1e-30)))


@inner
def _kill(on_lanes: bool, shape: Shape, scratch: Scratch, field: int, half: int) -> None:
    """Apply the hazard of half a step to a field."""
    fields, length, area = scratch.fields, scratch.fields.shape[1], shape.rows * shape.width
    values, surviving = scratch.values, (SURVIVING + half) * scratch.values.shape[1]
    for column in range(0, area, LANES):
        lost, plane, at = splat(0.0), 0, field * length + column
        while plane < shape.alive:
            share = (
                load(values, surviving + column) if on_lanes else spread(values, surviving + plane)
            )
            value = load(fields, at)
            store(fields, at, mul(share, value))
            lost = fma(fma(splat(-1.0), share, splat(1.0)), value, lost)
            plane, at = plane + 1, at + area
        store(fields, LOST * length + column, lost)
        if field == SUM:
            at = KILLED * length + column
            store(fields, at, fma(splat(1.0), lost, load(fields, at)))
    # The plane of the defaulted mass gains what was lost, moved by the jump of the rate.
    for row in range(0, area if shape.planes > shape.alive else 0, shape.width):
        for lane in range(0, shape.width, LANES):
            at = field * length + shape.alive * area + row + lane
            value = load(fields, at)
            for j in range(shape.width):
                weights = load(scratch.jump, j * scratch.jump.shape[1] + lane)
                value = fma(weights, spread(fields, LOST * length + row + j), value)
            store(fields, at, value)


@inner
def step(
    batch: Batch, block: int, shape: Shape, scratch: Scratch, dt: float, stretched: bool
) -> None:
    """Advance one block's state by a four-stage Runge-Kutta step of length `dt`, in place.

    Defaults are applied between the stages, by Lawson's integrating factor. A `stretched` step
    takes its last stage from the mean of the two middle slopes.
    """
    fields, length, on_lanes = scratch.fields, scratch.fields.shape[1], batch.hazard_line == LANE
    for stage in range(4):
        source = (STAGE if stage else STATE) * length
        if shape.planes * shape.rows == 1:
            along_line(shape.width, 0.0 if on_lanes else -1.0, scratch, source)
        else:
            along_lanes(shape, scratch, source)
            along_rows(batch.numbers, block, shape, scratch, source)
            if shape.alive > 1:
                along_planes(shape, scratch, source)
        weight = splat(dt / 3 if 0 < stage < 3 else dt / 6)
        ahead = dt if stage == 2 and not stretched else dt / 2
        origin = (STAGE if stage == 2 and stretched else STATE) * length
        partial, result = (SUM if stage else STATE) * length, (SUM if stage < 3 else STATE) * length
        at = 0
        while at < shape.planes * shape.rows * shape.width:
            change = load(fields, CHANGE * length + at)
            store(fields, STAGE * length + at, fma(splat(ahead), change, load(fields, origin + at)))
            store(fields, result + at, fma(weight, change, load(fields, partial + at)))
            at += LANES
        if batch.hazard_line >= 0 and stage % 2 == 0:
            for field in (STAGE, SUM, STATE):
                if field != STATE or stage == 0:
                    _kill(on_lanes, shape, scratch, field, stage // 2)
