"""The job that interpolates other work: its chunks, and whether it is worth having."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

from engine.interpolation.boxes import Box, first_count
from engine.interpolation.chunks import MOST_NODES, TIGHTER, Interpolator, Part
from engine.model.changes import Effects
from engine.model.method import Method
from engine.model.work import BoxJob, CellBox, PriceBox, Work, price_box

_CHUNK_CELLS, _CHUNK_SECONDS = 2**17, 10.0
#: Tighter solves, and attempts that need more nodes, make the work this many times the first's.
_IN_ALL = 2.5
_SECONDS_A_VALUE = 2e-8


def _first_attempt(
    sweep: CellBox, sides: Sequence[int], dimensions: Collection[int]
) -> list[CellBox]:
    """Return what is solved first for a chunk: its nodes and checks, or else all its cells."""
    box = Box.of(sweep.within(tuple(slice(side) for side in sides)), dimensions)
    counts = {name: first_count(name) for name in box.names}
    if not counts or math.prod(counts.values()) > MOST_NODES:
        return [box.whole]
    return [box.nodes(counts), box.checks(counts)]


def _chunk(interpolator: Interpolator, sweep: CellBox, apart: Collection[int]) -> list[int]:
    """Return the side lengths of a chunk, kept as long as may be where it is interpolated.

    A chunk that is too large or too slow is cut along the dimensions `apart`. Only one that is
    still too large is then cut along others, first the long interpolated ones.
    """
    shape, smooth = sweep.shape, Box.of(sweep, interpolator.dimensions).smooth
    sides = list(shape)
    while True:
        is_large = math.prod(sides) > _CHUNK_CELLS
        attempt = _first_attempt(sweep, sides, interpolator.dimensions)
        is_slow = _IN_ALL * interpolator.seconds(*attempt) > _CHUNK_SECONDS
        candidates = [d for d in apart if sides[d] > 1] if is_large or is_slow else []
        if is_large and not candidates:
            candidates = [d for d in smooth if sides[d] > 24]
            candidates = candidates or [d for d, side in enumerate(sides) if side > 1]
        if not candidates:
            return sides
        d = max(candidates, key=sides.__getitem__)
        # Shorten that side by about a sixth, and at least by one, into pieces of even length.
        pieces = math.ceil(shape[d] / (sides[d] - 1))
        sides[d] = math.ceil(shape[d] / max(pieces, round(1.2 * shape[d] / sides[d])))


@dataclass(frozen=True)
class _Cost:
    """The `BoxCost` of interpolating. Its chunks are fixed, so it has no order of cuts."""

    cell_seconds: float
    solves: int
    cut_order: tuple[int, ...] = ()

    def seconds(self, sides: Sequence[int]) -> float:
        return math.prod(sides) * self.cell_seconds


def _parts(work: Work, sweep: CellBox) -> tuple[Part, ...]:
    if isinstance(work, BoxJob):
        return (Part(None, work.cost.seconds(sweep.shape) / sweep.size),)
    row_seconds = work.row_seconds(sweep.cells)
    return tuple(Part(leaf.reads, seconds, leaf.marches) for leaf, seconds in row_seconds.items())


def _pricing(work: Work) -> PriceBox:
    return work.price if isinstance(work, BoxJob) else partial(price_box, work)


def interpolating(
    work_for: Callable[[Method], Work],
    method: Method,
    sweep: CellBox,
    dimensions: Collection[int],
    apart: Collection[int],
    variables: Sequence[str],
    effects: Effects,
) -> BoxJob | None:
    """Return a job that interpolates along some of the `dimensions`, if that halves the work.

    `work_for` gives the plain work at any tolerance. The dimensions `apart` are cut first.
    """
    if not Box.of(sweep, dimensions).smooth:
        return None
    plain = work_for(method)
    interpolator = Interpolator(
        plain=_pricing(plain),
        tight=_pricing(work_for(replace(method, tolerance=TIGHTER * method.tolerance))),
        dimensions=tuple(dimensions),
        variables=tuple(variables),
        effects=effects,
        tolerance=method.tolerance,
        parts=_parts(plain, sweep),
    )
    sides = _chunk(interpolator, sweep, apart)
    chunks = math.prod(math.ceil(n / side) for n, side in zip(sweep.shape, sides, strict=True))
    attempt = _first_attempt(sweep, sides, dimensions)
    seconds = _IN_ALL * chunks * interpolator.seconds(*attempt)
    if 2 * seconds > interpolator.seconds(sweep):
        return None
    solves = sum(part.rows(box) for box in attempt for part in interpolator.parts if part.is_solve)
    cost = _Cost(seconds / sweep.size + _SECONDS_A_VALUE * len(variables), chunks * solves)
    return BoxJob(interpolator.price, cost, chunk=tuple(sides))
