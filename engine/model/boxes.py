"""Values that are made of arrays which broadcast against one box of cells.

Each array has one dimension for every axis of the box, of length 1 where it does not vary.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Ints, picked

Box = tuple[slice, ...]
Rearrangement = Callable[[NDArray[Any]], NDArray[Any]]


class Broadcasting:
    """A base for dataclasses, whose arrays it cuts and reorders all alike.

    A field may be an array, another such value, or a tuple or mapping of those. Any other field is
    the same for all cells, and is left as it is.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def arrays(self) -> list[NDArray[Any]]:
        return _arrays_in([getattr(self, name) for name in self.__dataclass_fields__])

    def rearranged(self, change: Rearrangement) -> Self:
        """Return the same value with `change` applied to each of its arrays."""
        fields = {
            name: _rearranged(getattr(self, name), change) for name in self.__dataclass_fields__
        }
        return type(self)(**fields)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return common_shape({array.shape for array in self.arrays()})

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def within(self, box: Box) -> Self:
        return self.rearranged(lambda array: cut(array, box))

    def along(self, dimension: int, places: Ints) -> Self:
        """Return the cells at some places of one dimension."""

        def taken(array: NDArray[Any]) -> NDArray[Any]:
            return array.take(places, dimension) if array.shape[dimension] > 1 else array

        return self.rearranged(taken)

    def with_new_dimension(self) -> Self:
        """Return the same cells with a first dimension of length 1."""
        return self.rearranged(lambda array: array[None])

    def flat(self) -> Self:
        """Return a row for each cell, in C order."""
        shape, size = self.shape, self.size

        def flattened(array: NDArray[Any]) -> NDArray[Any]:
            return array.reshape(size) if array.size == size else np.full(shape, array).ravel()

        return self.rearranged(flattened)

    def take(self, rows: Ints) -> Self:
        """Return some rows of flat cells."""
        return self.rearranged(lambda array: array[rows])

    def at(self, index: tuple[Ints, ...]) -> Self:
        """Return a row for each of some cells, given by their places along each dimension."""
        return self.rearranged(lambda array: picked(array, index))

    def followed_by(self, others: Sequence[Self]) -> Self:
        """Return flat cells with the rows of others after their own. All have the same fields."""
        by_value = (value.arrays() for value in (self, *others))
        joined = iter([np.concatenate(parts) for parts in zip(*by_value, strict=True)])
        return self.rearranged(lambda _: next(joined))

    def sample(self, count: int) -> Self:
        """Return up to `count` rows, spread over the box and always the same ones."""
        if self.size <= count:
            return self.flat()
        places = np.random.default_rng(0).integers(0, self.shape, (count, len(self.shape)))
        return self.at(tuple(places.T))


def _arrays_in(values: Iterable[Any]) -> list[NDArray[Any]]:
    """Return every array among these values, looking inside dicts, tuples and `Broadcasting`s."""
    arrays = []
    for value in values:
        if isinstance(value, np.ndarray):
            arrays.append(value)
        elif isinstance(value, Broadcasting):
            arrays += value.arrays()
        elif isinstance(value, dict | tuple):
            arrays += _arrays_in(value.values() if isinstance(value, dict) else value)
    return arrays


def _rearranged(value: Any, change: Rearrangement) -> Any:
    """Return a value with `change` applied to every array in it, however deeply nested."""
    if isinstance(value, np.ndarray):
        return change(value)
    if isinstance(value, Broadcasting):
        return value.rearranged(change)
    if isinstance(value, dict):
        return {key: _rearranged(part, change) for key, part in value.items()}
    if isinstance(value, tuple):
        return tuple(_rearranged(part, change) for part in value)
    return value


def cut(array: NDArray[Any], box: Box) -> NDArray[Any]:
    """Return a box of an array that is broadcast along its dimensions of length 1."""
    if array.size == 1:
        return array
    sides = zip(box, array.shape, strict=True)
    index = tuple(side if length > 1 else slice(None) for side, length in sides)
    return np.asarray(array[index])


def common_shape(shapes: set[tuple[int, ...]]) -> tuple[int, ...]:
    return next(iter(shapes)) if len(shapes) == 1 else np.broadcast_shapes(*shapes)


def dimensions_of(*arrays: NDArray[Any]) -> set[int]:
    """Return the dimensions along which any of the arrays has more than one entry."""
    return {d for array in arrays for d, length in enumerate(array.shape) if length > 1}
