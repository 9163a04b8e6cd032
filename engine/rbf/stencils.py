"""Gaussian RBF-FD weights on uniform nodes.

The Gaussians are nearly flat, where they are most accurate and where their interpolation matrix
is singular in double precision. On uniform nodes there are only a few distinct stencils, so each
is solved once in 200-digit decimals and rounded afterwards.
"""

import math
from decimal import Decimal, localcontext
from functools import cache

import numpy as np

from engine.model.arrays import Bools, Floats, Ints

WIDTH = 9
#: The shape parameter times the node spacing.
FLAT = 1e-4
#: The largest symbols of the centred first and second derivative, for a unit spacing.
FIRST_RADIUS, SECOND_RADIUS = 1.74, 6.51
#: The denominators of Lagrange's weights [width, node].
_LAGRANGE = np.array(
    [[math.prod(i - j for j in range(n) if j != i) for i in range(WIDTH)] for n in range(WIDTH + 1)]
)
#: The weights of the slope of Lagrange's interpolant at its first node [width, node].
END_SLOPES = np.array(
    [
        [-((-1) ** j) * math.comb(max(n - 1, 0), j) / j if j else 0 for j in range(WIDTH)]
        for n in range(WIDTH + 1)
    ]
)
END_SLOPES[:, 0] = -END_SLOPES.sum(axis=1)
_TABLE = np.zeros((WIDTH + 1, 4, WIDTH, 2, WIDTH))


@cache
def weights(
    width: int,
    left_wall: bool = False,
    right_wall: bool = False,
    shape: float = FLAT,
    constant: bool = True,
) -> Floats:
    """Return the weights [at node, derivative - 1, of node] for `width` nodes at unit spacing.

    At a wall the interpolant is also given a zero slope. `constant` augments the Gaussians
    with a constant, so that the weights of a derivative sum to zero.
    """
    # A functional is a node and the order of a derivative. `data` has the known ones.
    data = [(node, 0) for node in range(width)]
    data += [(0, 1)] * left_wall + [(width - 1, 1)] * right_wall
    wanted = [(node, order) for node in range(width) for order in (1, 2)]
    with localcontext(prec=200):
        a = Decimal(shape) ** 2
        bell = [(-a * distance**2).exp() for distance in range(width)]

        def entry(datum: tuple[int, int], other: tuple[int, int]) -> Decimal:
            x = other[0] - datum[0]
            hermite = (1, -2 * a * x, 4 * a**2 * x**2 - 2 * a, 12 * a**2 * x - 8 * a**3 * x**3)
            return hermite[datum[1] + other[1]] * bell[abs(x)] * (-1 if datum[1] else 1)

        def of_one(functionals: list[tuple[int, int]]) -> list[Decimal]:
            return [Decimal(order == 0) for _, order in functionals]

        rows = [
            [entry(datum, other) for other in data]
            + of_one([datum]) * constant
            + [entry(datum, other) for other in wanted]
            for datum in data
        ]
        if constant:
            rows.append([*of_one(data), Decimal(0), *of_one(wanted)])
        solution = _eliminate(rows)
    return solution[:width].T.reshape(width, 2, width)


def _eliminate(rows: list[list[Decimal]]) -> Floats:
    """Solve an augmented system. Gaussian matrices are positive definite: no pivot is zero."""
    system = np.array(rows, dtype=object)
    for k in range(len(system)):
        pivot = system[k, k:] / system[k, k]
        system[:, k:] -= np.outer(system[:, k], pivot)
        system[k, k:] = pivot
    return system[:, len(system) :].astype(float)


def window_start(node: Ints, size: Ints, width: int = WIDTH) -> Ints:
    """The first node of the stencil around `node`, moved inwards near the ends of the grid."""
    return np.maximum(np.minimum(node - width // 2, size - width), 0)


@cache
def _grid_weights(size: int, left_wall: bool, right_wall: bool) -> Floats:
    band = np.zeros((size, 2, WIDTH))
    width = min(size, WIDTH)
    if size > 1:
        for node, start in enumerate(window_start(np.arange(size), np.array(size)).tolist()):
            left, right = left_wall and start == 0, right_wall and start + width == size
            band[node, :, :width] = weights(width, left, right)[node - start]
    return band


def derivatives(size: Ints, left_wall: Bools, right_wall: Bools) -> Floats:
    """Banded first and second derivatives [grid, node, derivative - 1, offset], zero-padded."""
    kinds, inverse = np.unique(4 * size + 2 * left_wall + right_wall, return_inverse=True)
    table = np.zeros((len(kinds), size.max(), 2, WIDTH))
    for row, kind in zip(table, kinds.tolist(), strict=True):
        row[: kind // 4] = _grid_weights(kind // 4, bool(kind & 2), bool(kind & 1))
    return table[inverse]


@cache
def _fill(width: int, walls: int) -> None:
    _TABLE[width, walls, :width, :, :width] = weights(width, bool(walls & 2), bool(walls & 1))


def table(size: Ints, walls: Ints) -> Floats:
    """Weights [width, walls, at node, derivative - 1, of node], filled in as grids need them."""
    for kind in set((4 * np.minimum(size, WIDTH + 1) + walls).ravel().tolist()):
        nodes, own = divmod(kind, 4)
        # On a grid that is wider than a stencil, no stencil touches both ends.
        for touched in (own,) * (nodes > 1) if nodes <= WIDTH else (0, own & 1, own & 2):
            _fill(min(nodes, WIDTH), touched)
    return _TABLE


def interpolation(
    position: Floats, size: Ints, width: int = WIDTH, like: Floats | None = None
) -> Floats:
    """Return the weights [grid, point, node] that interpolate at positions in node spacings.

    These are the flat limit of the Gaussian interpolant, Lagrange's, which needs no solve. The
    nodes are those around the positions `like`, if they are given.
    """
    size = size[:, None]
    start = window_start(np.rint(position if like is None else like).astype(np.intp), size, width)
    offsets = np.arange(width)
    used = offsets < size[..., None]
    gaps = np.ones((*position.shape, width + 2))
    gaps[..., 1:-1] = np.where(used, (position - start)[..., None] - offsets, 1.0)
    # The numerators of Lagrange's basis, as the products before and after each node.
    product_of_other_gaps = (
        np.cumprod(gaps, axis=-1)[..., :-2] * np.cumprod(gaps[..., ::-1], axis=-1)[..., -3::-1]
    )
    local = product_of_other_gaps / _LAGRANGE[np.minimum(size, width), :width] * used
    dense = np.zeros((*position.shape, max(size.max(), width)))
    np.put_along_axis(dense, start[..., None] + offsets, local, axis=-1)
    return np.ascontiguousarray(dense[..., : size.max()])


def dense(band: Floats) -> Floats:
    """Return the square matrices of bands [..., node, offset] that are all of one size."""
    size = band.shape[-2]
    width = min(size, band.shape[-1])
    rows = np.arange(size)[:, None]
    matrix = np.zeros((*band.shape[:-2], size, size))
    matrix[..., rows, window_start(rows, np.array(size), width) + np.arange(width)] = band[
        ..., :width
    ]
    return matrix
