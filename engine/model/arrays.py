"""Array types, and the few operations on batches that several modules need."""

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
    """The first position of each distinct row, and for every row its place among those."""
    if len(table) == 1:
        return np.zeros(1, np.intp), np.zeros(1, np.intp)
    varying = table[:, (table != table[0]).any(axis=0)] + 0.0  # adding 0 turns -0.0 into 0.0
    if varying.shape[1] == 0:
        return np.zeros(1, np.intp), np.zeros(len(table), np.intp)
    keys = np.ascontiguousarray(varying).view(f"V{varying.itemsize * varying.shape[1]}")
    _, first, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return first, inverse


def grouped(table: Floats) -> list[Ints]:
    """For each distinct row, the positions that have it."""
    first, which = distinct_rows(table)
    if len(first) == 1:
        return [np.arange(len(table))]
    return np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
