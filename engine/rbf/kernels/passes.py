"""Apply a block's operator to a field, one dimension at a time.

With A the generator of one factor and G its volatility times its first derivative, the operator is

    A_plane + A_row + A_lane + sum of rho G G over the pairs - rate - hazard.
"""

from engine.model.arrays import Floats
from engine.rbf.kernels.compiler import inner
from engine.rbf.kernels.lanes import LANES, fma, load, mul, splat, spread, store
from engine.rbf.kernels.layout import (
    AFTER,
    BY_LANE,
    CHANGE,
    LANE,
    PLANE,
    RHO_PLANE_LANE,
    RHO_PLANE_ROW,
    RHO_ROW_LANE,
    ROW,
    TO_PLANES,
    Batch,
    Scratch,
    Shape,
)
from engine.rbf.stencils import WIDTH


@inner
def unpack(batch: Batch, block: int, scratch: Scratch, transpose: bool) -> None:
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


# The three passes of the operator each work on two vectors at once, p and q, which share half of
# their loads. With an odd count the last q lies on p, and is stored first so that p replaces it.
# The innermost loops are `while` loops because LLVM unrolls a `range`, and on a handful of
# iterations its bookkeeping then costs more than the arithmetic.


@inner
def along_lanes(shape: Shape, scratch: Scratch, state: int) -> None:
    """CHANGE = (A - rate - hazard) state, and BY_LANE = G state."""
    alive, planes, rows, width = shape
    matrices, spans, killing, _, fields, _ = scratch
    pitch, length = matrices.shape[3], fields.shape[1]
    change, by_lane = CHANGE * length, BY_LANE * length
    for lane in range(0, width, LANES):
        for plane in range(planes):
            line = LANE if plane < alive else AFTER
            hazard = splat(-killing[PLANE, plane] if plane < alive else 0.0)
            decay = fma(splat(-1.0), load(killing, line * pitch + lane), hazard)
            first, last = spans[line, lane, 0], spans[line, lane, 1]
            begin, end = (line * pitch + first) * 2 * pitch, (line * pitch + last) * 2 * pitch
            for row in range(0, rows, 2):
                p = (plane * rows + row) * width
                q = p + (width if row + 1 < rows else 0)
                own_p = mul(decay, load(fields, state + p + lane))
                own_q = mul(decay, load(fields, state + q + lane))
                noise_p = noise_q = splat(0.0)
                entry, at = begin, state + first
                while entry < end:
                    a, g = load(matrices, entry + lane), load(matrices, entry + pitch + lane)
                    value_p, value_q = spread(fields, at + p), spread(fields, at + q)
                    own_p, noise_p = fma(a, value_p, own_p), fma(g, value_p, noise_p)
                    own_q, noise_q = fma(a, value_q, own_q), fma(g, value_q, noise_q)
                    entry, at = entry + 2 * pitch, at + 1
                store(fields, change + q + lane, own_q)
                store(fields, change + p + lane, own_p)
                store(fields, by_lane + q + lane, noise_q)
                store(fields, by_lane + p + lane, noise_p)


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
    for row in range(0, rows, 2):
        other = min(row + 1, rows - 1)
        first, last = spans[ROW, row, 0], spans[ROW, other, 1]
        begin, end = (ROW * pitch + first) * 2 * pitch + row, (ROW * pitch + last) * 2 * pitch
        for lane in range(0, width, LANES):
            for plane in range(planes):
                column = plane * area + lane
                p, q = column + row * width, column + other * width
                own_p, own_q = load(fields, change + p), load(fields, change + q)
                noise_p = noise_q = mixed_p = mixed_q = splat(0.0)
                entry, at = begin, column + first * width
                while entry < end:
                    value, crossed = load(fields, state + at), load(fields, by_lane + at)
                    own_p = fma(spread(matrices, entry), value, own_p)
                    own_q = fma(spread(matrices, entry + 1), value, own_q)
                    g_p, g_q = spread(matrices, entry + pitch), spread(matrices, entry + pitch + 1)
                    noise_p, mixed_p = fma(g_p, value, noise_p), fma(g_p, crossed, mixed_p)
                    noise_q, mixed_q = fma(g_q, value, noise_q), fma(g_q, crossed, mixed_q)
                    entry, at = entry + 2 * pitch, at + width
                store(fields, change + q, fma(row_lane, mixed_q, own_q))
                store(fields, change + p, fma(row_lane, mixed_p, own_p))
                noise_p, noise_q = mul(plane_row, noise_p), mul(plane_row, noise_q)
                store(fields, to_planes + q, fma(plane_lane, load(fields, by_lane + q), noise_q))
                store(fields, to_planes + p, fma(plane_lane, load(fields, by_lane + p), noise_p))


@inner
def along_planes(shape: Shape, scratch: Scratch, state: int) -> None:
    """CHANGE += A state + G TO_PLANES."""
    matrices, spans, _, _, fields, _ = scratch
    pitch, length, area = matrices.shape[3], fields.shape[1], shape.rows * shape.width
    change, to_planes = CHANGE * length, TO_PLANES * length
    for plane in range(0, shape.alive, 2):
        other = min(plane + 1, shape.alive - 1)
        first, last = spans[PLANE, plane, 0], spans[PLANE, other, 1]
        for column in range(0, area, LANES):
            p, q = change + plane * area + column, change + other * area + column
            own_p, own_q = load(fields, p), load(fields, q)
            mixed_p = mixed_q = splat(0.0)
            entry, at = first * 2 * pitch + plane, first * area + column
            while entry < last * 2 * pitch:
                value, crossed = load(fields, state + at), load(fields, to_planes + at)
                own_p = fma(spread(matrices, entry), value, own_p)
                own_q = fma(spread(matrices, entry + 1), value, own_q)
                mixed_p = fma(spread(matrices, entry + pitch), crossed, mixed_p)
                mixed_q = fma(spread(matrices, entry + pitch + 1), crossed, mixed_q)
                entry, at = entry + 2 * pitch, at + area
            store(fields, q, fma(splat(1.0), mixed_q, own_q))
            store(fields, p, fma(splat(1.0), mixed_p, own_p))
