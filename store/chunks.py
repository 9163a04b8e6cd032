"""How a cube is cut into chunks."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Index = tuple[int, ...]
Box = tuple[slice, ...]
_MOST_PADDING = 1.25


@dataclass(frozen=True)
class Chunking:
    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(-(-n // c) for n, c in zip(self.shape, self.chunk, strict=True))

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def padding(self) -> float:
        """The cells that the chunks have room for, over those that there are."""
        return len(self) * math.prod(self.chunk) / self.cells

    def __len__(self) -> int:
        return math.prod(self.grid)

    def box(self, index: Index) -> Box:
        sides = zip(index, self.chunk, self.shape, strict=True)
        return tuple(slice(i * c, min((i + 1) * c, n)) for i, c, n in sides)

    def shape_of(self, index: Index) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.box(index))

    def holding(self, cell: Sequence[int]) -> Index:
        return tuple(int(i) // c for i, c in zip(cell, self.chunk, strict=True))

    def indices(self, order: Sequence[int] | None = None) -> Iterator[Index]:
        """Every chunk. The dimensions in `order` run from the slowest to the fastest."""
        order = list(range(len(self.shape)) if order is None else order)
        places = [order.index(dimension) for dimension in range(len(order))]
        for index in itertools.product(*(range(self.grid[dimension]) for dimension in order)):
            yield tuple(index[place] for place in places)


def chunk_key(variable: str, index: Index) -> str:
    return "/".join([variable, "c", *map(str, index)])


def slabs(shape: tuple[int, ...], most: int) -> Chunking:
    """Boxes of at most about `most` cells that follow each other in C order."""
    sides = []
    for length in reversed(shape):
        sides.append(max(min(length, most), 1))
        most //= length
    return Chunking(shape, tuple(reversed(sides)))


def cut_down(shape: tuple[int, ...], to_cut: Callable[[Sequence[int]], Sequence[int]]) -> Chunking:
    """Shorten the longest of the sides that `to_cut` names, until it names none."""
    sides = list(shape)
    while candidates := to_cut(sides):
        d = max(candidates, key=sides.__getitem__)
        sides[d] = min(sides[d] - 1, math.ceil(0.9 * sides[d]))
        # Even out the chunks along that side, so that the last one is not mostly padding.
        while True:  # a side of 1 pads nothing, so this ends
            chunks_along = math.ceil(shape[d] / sides[d])
            sides[d] = math.ceil(shape[d] / chunks_along)
            if Chunking(shape, tuple(sides)).padding <= _MOST_PADDING:
                break
            sides[d] -= 1
    return Chunking(shape, tuple(sides))


def as_slice(positions: NDArray[Any]) -> slice | NDArray[Any]:
    """A slice is read much faster than a list of positions."""
    step = int(positions[1] - positions[0]) if len(positions) > 1 else 1
    if step > 0 and (len(positions) < 3 or np.all(np.diff(positions) == step)):
        return slice(int(positions[0]), int(positions[-1]) + 1, step)
    return positions
