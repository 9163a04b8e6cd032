"""Apply a block's operator to a field, one dimension at a time.

With A the generator of one factor and G its volatility times its first derivative, the operator is

    A_plane + A_row + A_lane + sum of rho G G over the pairs - rate,

less the hazard, which the march applies exactly.
"""

from engine.compiler import inner
from engine.model.arrays import Floats
from engine.rbf.kernels.lanes import (
    LANES,
    TEAM,
    fma,
    load,
    load_team,
    mul,
    splat,
    spread,
    spread_team,
    store,
    store_team,
    zero_team,
)
from engine.rbf.kernels.layout import (
    BY_LANE,
    CHANGE,
    DIFFUSION,
    DRIFT,
    LANE,
    NOISE,
    PLANE,
    RHO_PLANE_LANE,
    RHO_PLANE_ROW,
    RHO_ROW_LANE,
    ROW,
    TO_PLANES,
    VALUE,
    Batch,
    Scratch,
    Shape,
)
from engine.rbf.stencils import WIDTH


@inner
def unpack(batch: Batch, block: int, scratch: Scratch, transpose: bool) -> None:
    """Assemble a block's stencils into square matrices, which vectors can read."""
    matrices, spans, own = scratch.matrices, scratch.spans, batch.coefficients
    for line in range(len(own)):
        size, walls = batch.sizes[block, line], batch.walls[block, line]
        padded, width = -(-size // LANES) * LANES, min(size, WIDTH)
        for i in range(padded):
            scratch.values[line, i] = own[line, block, VALUE, i] if i < size else 0.0
            spans[line, i, 0], spans[line, i, 1] = size, 0
        for j in range(size):
            for i in range(0, padded, LANES):
                at = (line * matrices.shape[1] + j) * 2 * matrices.shape[3] + i
                store(matrices, at, splat(0.0))
                store(matrices, at + matrices.shape[3], splat(0.0))
        for node in range(size):
            start = max(min(node - WIDTH // 2, size - WIDTH), 0)
            touched = walls & (2 * (start == 0) + (start + width == size))
            diffusion, drift = own[line, block, DIFFUSION, node], own[line, block, DRIFT, node]
            for offset in range(width):
                first = batch.stencils[width, touched, node - start, 0, offset]
                second = batch.stencils[width, touched, node - start, 1, offset]
                source, to = (node, start + offset) if transpose else (start + offset, node)
                matrices[line, source, 0, to] = diffusion * second + drift * first
                matrices[line, source, 1, to] = own[line, block, NOISE, node] * first
                head = to - to % LANES if line >= LANE else to
                spans[line, head, 0] = min(spans[line, head, 0], source)
                spans[line, head, 1] = max(spans[line, head, 1], source + 1)


@inner
def along_line(width: int, rate: float, scratch: Scratch, state: int) -> None:
    """CHANGE = (A + rate * value) state, for a factor that is alone."""
    matrices, spans, values, _, fields, _ = scratch
    pitch, change = matrices.shape[3], CHANGE * fields.shape[1]
    for lane in range(0, width, LANES):
        decay = mul(splat(rate), load(values, LANE * pitch + lane))
        even, odd = mul(decay, load(fields, state + lane)), splat(0.0)
        at, last = state + spans[LANE, lane, 0], state + spans[LANE, lane, 1] - 1
        entry = (LANE * pitch + spans[LANE, lane, 0]) * 2 * pitch + lane
        while at < last:
            even = fma(load(matrices, entry), spread(fields, at), even)
            odd = fma(load(matrices, entry + 2 * pitch), spread(fields, at + 1), odd)
            entry, at = entry + 4 * pitch, at + 2
        if at == last:
            even = fma(load(matrices, entry), spread(fields, at), even)
        store(fields, change + lane, fma(splat(1.0), even, odd))


# The three passes of the operator each work on two teams at once, p and q, which share half of
# their loads. With an odd count the last q lies on p, and is stored first so that p replaces it.
# A team that would reach past the end is moved back, or has no gap.
# The innermost loops are `while` loops because LLVM unrolls a `range`, and on a handful of
# iterations its bookkeeping then costs more than the arithmetic.


@inner
def along_lanes(shape: Shape, scratch: Scratch, state: int) -> None:
    """CHANGE = (A - rate) state, and BY_LANE = G state."""
    alive, planes, rows, width = shape
    matrices, spans, values, _, fields, _ = scratch
    pitch, length = matrices.shape[3], fields.shape[1]
    change, by_lane = CHANGE * length, BY_LANE * length
    for lane in range(0, width, LANES):
        for line in range(LANE, LANE + 1 + planes - alive):
            top, bottom = (0, alive * rows) if line == LANE else (alive * rows, planes * rows)
            decay = mul(splat(-1.0), load(values, line * pitch + lane))
            first, last = spans[line, lane, 0], spans[line, lane, 1]
            begin, end = (line * pitch + first) * 2 * pitch, (line * pitch + last) * 2 * pitch
            gap, final = width * (bottom - top >= TEAM), max(bottom - TEAM, top)
            for row in range(top, bottom, 2 * TEAM):
                p, q = min(row, final) * width, min(row + TEAM, final) * width
                own_p = mul(decay, load_team(fields, state + p + lane, gap))
                own_q = mul(decay, load_team(fields, state + q + lane, gap))
                noise_p = noise_q = zero_team()
                entry, at = begin, state + first
                while entry < end:
                    a, g = load(matrices, entry + lane), load(matrices, entry + pitch + lane)
                    value_p = spread_team(fields, at + p, gap)
                    value_q = spread_team(fields, at + q, gap)
                    own_p, noise_p = fma(a, value_p, own_p), fma(g, value_p, noise_p)
                    own_q, noise_q = fma(a, value_q, own_q), fma(g, value_q, noise_q)
                    entry, at = entry + 2 * pitch, at + 1
                store_team(fields, change + q + lane, gap, own_q)
                store_team(fields, change + p + lane, gap, own_p)
                store_team(fields, by_lane + q + lane, gap, noise_q)
                store_team(fields, by_lane + p + lane, gap, noise_p)


@inner
def along_rows(numbers: Floats, block: int, shape: Shape, scratch: Scratch, state: int) -> None:
    """CHANGE += A state + rho G BY_LANE, and TO_PLANES = what the planes' G must act on."""
    _, planes, rows, width = shape
    matrices, spans, _, _, fields, _ = scratch
    pitch, length, area = matrices.shape[3], fields.shape[1], rows * width
    change, by_lane, to_planes = CHANGE * length, BY_LANE * length, TO_PLANES * length
    plane_row = splat(numbers[block, RHO_PLANE_ROW])
    plane_lane = splat(numbers[block, RHO_PLANE_LANE])
    row_lane = splat(numbers[block, RHO_ROW_LANE])
    if rows == 1:
        for at in range(0, planes * width, LANES):
            store(fields, to_planes + at, mul(plane_lane, load(fields, by_lane + at)))
        return
    for plane in range(0, planes, TEAM):  # outermost, so that its rows stay in the nearest cache
        gap = area * (plane + 1 < planes)
        for row in range(0, rows, 2):
            other = min(row + 1, rows - 1)
            first, last = spans[ROW, row, 0], spans[ROW, other, 1]
            begin, end = (ROW * pitch + first) * 2 * pitch + row, (ROW * pitch + last) * 2 * pitch
            for column in range(plane * area, plane * area + width, LANES):
                p, q = column + row * width, column + other * width
                own_p = load_team(fields, change + p, gap)
                own_q = load_team(fields, change + q, gap)
                noise_p = noise_q = zero_team()
                entry, at = begin, column + first * width
                while entry < end:  # any more sums would not fit in the registers
                    value = load_team(fields, state + at, gap)
                    crossed = mul(row_lane, load_team(fields, by_lane + at, gap))
                    g = spread(matrices, entry + pitch)
                    own_p = fma(spread(matrices, entry), value, fma(g, crossed, own_p))
                    noise_p = fma(g, value, noise_p)
                    g = spread(matrices, entry + pitch + 1)
                    own_q = fma(spread(matrices, entry + 1), value, fma(g, crossed, own_q))
                    noise_q = fma(g, value, noise_q)
                    entry, at = entry + 2 * pitch, at + width
                store_team(fields, change + q, gap, own_q)
                store_team(fields, change + p, gap, own_p)
                noise_p, noise_q = mul(plane_row, noise_p), mul(plane_row, noise_q)
                noise_p = fma(plane_lane, load_team(fields, by_lane + p, gap), noise_p)
                noise_q = fma(plane_lane, load_team(fields, by_lane + q, gap), noise_q)
                store_team(fields, to_planes + q, gap, noise_q)
                store_team(fields, to_planes + p, gap, noise_p)


@inner
def along_planes(shape: Shape, scratch: Scratch, state: int) -> None:
    """CHANGE += A state + G TO_PLANES."""
    matrices, spans, _, _, fields, _ = scratch
    pitch, length, area = matrices.shape[3], fields.shape[1], shape.rows * shape.width
    change, to_planes = CHANGE * length, TO_PLANES * length
    for plane in range(0, shape.alive, 2):
        other = min(plane + 1, shape.alive - 1)
        first, last = spans[PLANE, plane, 0], spans[PLANE, other, 1]
        for column in range(0, area, TEAM * LANES):
            gap = LANES * (column + LANES < area)
            p, q = change + plane * area + column, change + other * area + column
            own_p, own_q = load_team(fields, p, gap), load_team(fields, q, gap)
            mixed_p = mixed_q = zero_team()
            entry, at = first * 2 * pitch + plane, first * area + column
            while entry < last * 2 * pitch:
                value = load_team(fields, state + at, gap)
                crossed = load_team(fields, to_planes + at, gap)
                own_p = fma(spread(matrices, entry), value, own_p)
                own_q = fma(spread(matrices, entry + 1), value, own_q)
                mixed_p = fma(spread(matrices, entry + pitch), crossed, mixed_p)
                mixed_q = fma(spread(matrices, entry + pitch + 1), crossed, mixed_q)
                entry, at = entry + 2 * pitch, at + area
            store_team(fields, q, gap, fma(splat(1.0), mixed_q, own_q))
            store_team(fields, p, gap, fma(splat(1.0), mixed_p, own_p))
