"""Array types, and the few operations on batches that several modules need."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

BP = 1e-4


def clipped(values: Floats, low: Floats | float, high: Floats | Ints | float) -> Floats:
    """As np.clip, which takes several times as long on small arrays."""
    return np.minimum(np.maximum(values, low), high)


def decayed_time(rate: Floats | float, time: Floats | float) -> Floats:
    """The integral of exp(-rate s) over [0, time], also at rate = 0."""
    positive = np.maximum(rate, 1e-100)
    return np.asarray(-np.expm1(-positive * time) / positive)


def sum_by(index: Ints, amounts: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(index, amounts, size), float)


def distinct_rows(table: Floats) -> tuple[Ints, Ints]:
    """Return the first position of each distinct row, and for every row its place among those."""
    if len(table) <= 1:
        return np.zeros(len(table), np.intp), np.zeros(len(table), np.intp)
    varying = table[:, (table != table[0]).any(axis=0)] + 0.0  # adding 0 turns -0.0 into 0.0
    if varying.shape[1] == 0:
        return np.zeros(1, np.intp), np.zeros(len(table), np.intp)
    # Each row is viewed as one string of bytes, which sorts faster than `unique` by axis.
    keys = np.ascontiguousarray(varying).view(f"V{varying.itemsize * varying.shape[1]}")
    _, first, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return first, inverse


def grouped(table: Floats) -> list[Ints]:
    """For each distinct row, the positions that have it."""
    first, which = distinct_rows(table)
    if len(first) <= 1:
        return [np.arange(len(table))] * len(first)
    return np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])


def _renumbered(codes: Ints, count: int) -> tuple[Ints, int]:
    """Codes below `count` as 0, 1, 2 and so on, and how many there are."""
    if count > 4 * codes.size + 100:
        known, inverse = np.unique(codes, return_inverse=True)
        return inverse.reshape(codes.shape), len(known)
    ranks = np.cumsum(np.bincount(codes.ravel(), minlength=count) > 0)
    return ranks[codes] - 1, int(ranks[-1])


def distinct_cells(arrays: Iterable[NDArray[Any]]) -> tuple[tuple[Ints, ...], Ints]:
    """Find the distinct combinations of values among arrays that broadcast together.

    Returns the index of one cell for each combination, and an array with each cell's combination.
    Arrays of one shape are numbered together, smallest first, so that none is broadcast in full.
    """
    by_shape: dict[tuple[int, ...], list[NDArray[Any]]] = {}
    for array in arrays:
        by_shape.setdefault(array.shape, []).append(array)
    combination: Ints = np.zeros((1,) * len(next(iter(by_shape))), np.intp)
    count = 1
    for shape in sorted((shape for shape in by_shape if math.prod(shape) > 1), key=math.prod):
        varying = [member.ravel() for member in by_shape[shape] if (member != member.flat[0]).any()]
        codes: Ints
        if len(varying) == 1:
            first, codes = np.unique(varying[0], return_inverse=True)
        elif varying:
            first, codes = distinct_rows(np.column_stack(varying))
        else:
            continue
        combination, count = _renumbered(
            combination * len(first) + codes.reshape(shape), count * len(first)
        )
    places = np.empty(count, np.intp)
    places[combination.ravel()] = np.arange(combination.size)
    return np.unravel_index(places, combination.shape), combination


def picked(array: NDArray[Any], index: tuple[Ints, ...]) -> NDArray[Any]:
    """Some cells of an array that is broadcast along its dimensions of length 1."""
    if array.size == 1:
        return array.ravel().repeat(len(index[0]))
    sides = zip(index, array.shape, strict=True)
    return np.asarray(array[tuple(places if length > 1 else 0 for places, length in sides)])
