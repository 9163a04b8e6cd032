"""The recipe that interpolates another: its chunks, and whether it is worth having."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.interpolation.boxes import Box, first_count
from engine.interpolation.chunks import MOST_NODES, TIGHTER, Interpolator
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.method import Method
from engine.model.recipe import BoxLeaf, Recipe, whole_rows

_CHUNK_CELLS, _CHUNK_SECONDS = 2**17, 10.0
#: Tighter solves, and attempts that need more nodes, make the work this many times the first's.
_IN_ALL = 2.5
_SECONDS_A_VALUE = 2e-8


def _first_attempt(cells: Cells, sides: Sequence[int], dimensions: Collection[int]) -> list[Cells]:
    """The nodes and checks of a chunk, or else its cells."""
    box = Box.of(cells.within(tuple(slice(side) for side in sides)), dimensions)
    counts = {name: first_count(name) for name in box.names}
    if not counts or math.prod(counts.values()) > MOST_NODES:
        return [box.cells]
    return [box.nodes(counts), box.checks(counts)]


def _chunk(interpolator: Interpolator, cells: Cells, apart: Collection[int]) -> list[int]:
    """As long as may be along what is interpolated. The dimensions `apart` are cut first."""
    shape, smooth = cells.shape, Box.of(cells, interpolator.dimensions).smooth
    sides = list(shape)
    while True:
        is_large = math.prod(sides) > _CHUNK_CELLS
        attempt = _first_attempt(cells, sides, interpolator.dimensions)
        is_slow = _IN_ALL * interpolator.seconds(*attempt) > _CHUNK_SECONDS
        order = (
            [d for d in apart if sides[d] > 1] * (is_large or is_slow)
            or [d for d in smooth if sides[d] > 24] * is_large
            or [d for d, side in enumerate(sides) if side > 1] * is_large
        )
        if not order:
            return sides
        d = max(order, key=sides.__getitem__)
        pieces = math.ceil(shape[d] / (sides[d] - 1))
        sides[d] = math.ceil(shape[d] / max(pieces, round(1.2 * shape[d] / sides[d])))


def interpolating(
    plain: Recipe,
    recipe_of: Callable[[Method], Recipe],
    method: Method,
    cells: Cells,
    dimensions: Collection[int],
    apart: Collection[int],
    variables: Sequence[str],
    effects: Effects,
) -> Recipe:
    """`plain` itself, unless interpolating along some of the `dimensions` would halve its work."""
    if not Box.of(cells, dimensions).smooth:
        return plain
    seconds = plain.row_seconds(cells)
    interpolator = Interpolator(
        plain, plain, tuple(dimensions), tuple(variables), effects, method.tolerance, seconds
    )
    sides = _chunk(interpolator, cells, apart)
    chunks = math.prod(math.ceil(n / side) for n, side in zip(cells.shape, sides, strict=True))
    attempt = _first_attempt(cells, sides, dimensions)
    work = _IN_ALL * chunks * interpolator.seconds(*attempt)
    if 2 * work > interpolator.seconds(cells):
        return plain
    tight = recipe_of(replace(method, tolerance=TIGHTER * method.tolerance))
    a_row = work / cells.size + _SECONDS_A_VALUE * len(variables)
    leaf = BoxLeaf(
        "solve_and_interpolate",
        frozenset(cells.values),
        replace(interpolator, tight=tight).table,
        len(variables),
        _Constant(a_row),
        has_rows=False,
    )
    rows = (item for each in attempt for item in interpolator.rows(each).items())
    solves = chunks * int(
        np.sum([count for own, count in rows if not own.name.startswith("weigh")])
    )
    return replace(whole_rows(leaf, variables), chunk=tuple(sides), solves=solves)


@dataclass(frozen=True)
class _Constant:
    seconds: float

    def __call__(self, rows: Cells) -> float:
        return self.seconds
