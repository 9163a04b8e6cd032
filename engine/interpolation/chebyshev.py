"""Polynomials through Chebyshev points, in several parameters at once.

Sums go through einsum and not through BLAS, whose order of summation may depend on its threads.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from engine.model.arrays import Floats

#: Points are interpolated in blocks that take up about so many numbers.
_AT_ONCE = 500_000


def points(count: int) -> Floats:
    """From -1 to 1, with both ends."""
    return np.sin(np.linspace(-np.pi / 2, np.pi / 2, count))


def between(count: int) -> Floats:
    """One in each gap of `points`, where a polynomial through those errs most."""
    return points(2 * count - 1)[1::2]


@cache
def _to_coefficients(count: int) -> Floats:
    return np.asarray(np.linalg.inv(chebyshev.chebvander(points(count), count - 1)))


def weights(places: Floats, count: int) -> Floats:
    """[place, point]"""
    basis = chebyshev.chebvander(places, count - 1)
    return np.asarray(np.einsum("pk,kn->pn", basis, _to_coefficients(count)))


def next_term(values: Floats, axis: int) -> Floats:
    """About how large the first term is that the polynomial along this axis leaves out."""
    if (count := values.shape[axis]) < 4:
        return np.zeros_like(values.take([0], axis))
    last = np.einsum("kn,...n->k...", _to_coefficients(count)[-3:], np.moveaxis(values, axis, -1))
    third, second, first = np.abs(last)
    decay = np.minimum((first + second) / (second + third + 1e-300), 1)
    return np.asarray(np.expand_dims(np.maximum(first, second * decay) * decay, axis))


def at(values: Floats, places: Sequence[Floats]) -> Floats:
    """Evaluate the polynomial through `values` at scattered points, and return [point, *rest].

    `values` is [node of each parameter, ..., *rest], and `places` has the points' coordinates, an
    array for each parameter. The parameters are summed out in turn, for a block of points at a
    time.
    """
    counts, rest = values.shape[: len(places)], values.shape[len(places) :]
    flat = np.ascontiguousarray(values).reshape(counts[0], -1)
    weights_by_parameter = [
        weights(each, count) for each, count in zip(places, counts, strict=True)
    ]
    blocks, block_size = [], max(_AT_ONCE // flat.shape[1], 1)
    for start in range(0, len(places[0]), block_size):
        block = np.einsum("pn,nr->pr", weights_by_parameter[0][start : start + block_size], flat)
        for each in weights_by_parameter[1:]:
            nested = block.reshape(len(block), each.shape[1], -1)
            block = np.einsum("pn,pnr->pr", each[start : start + block_size], nested)
        blocks.append(block)
    return np.concatenate(blocks).reshape(-1, *rest)
