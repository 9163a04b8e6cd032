"""How large the chunks of a sweep are. That is a matter of the scenario alone."""

import math
from collections.abc import Mapping, Sequence

from engine.model.recipe import Leaf
from engine.model.work import BoxCost
from store.chunks import Chunking, cut_down

#: Small enough that a 2D slice of a large cube reads little beside it.
_CHUNK_CELLS = 2**16
_CHUNK_SECONDS = 1.0
_FILES_A_SECOND = 6
#: No table of a chunk is larger.
_TABLE_BYTES = 32e6
#: A chunk is not cut for time alone if that makes so many times the work.
_MOST_REPEATED = 1.2


def of_leaves(
    shape: tuple[int, ...],
    dimensions: Mapping[Leaf, tuple[int, ...]],
    row_seconds: Mapping[Leaf, float],
) -> Chunking:
    """Choose chunks of under a second of work, for a sweep whose cells share solves (leaves).

    `dimensions` has the axes along which each leaf varies, and `row_seconds` the time of one solve.
    """

    def to_cut(sides: Sequence[int]) -> Sequence[int]:
        """Return the dimensions along which a chunk of these sides should shrink, if any.

        A shared solve whose table is too large comes first, then the slowest one if the chunk takes
        too long, and then the number of cells.
        """
        rows = {leaf: math.prod(sides[d] for d in dimensions[leaf]) for leaf in dimensions}
        divisible = [leaf for leaf in rows if rows[leaf] > 1]
        for leaf in divisible:
            if 8 * rows[leaf] * leaf.columns > _TABLE_BYTES:
                return dimensions[leaf]
        seconds = {leaf: rows[leaf] * row_seconds[leaf] for leaf in divisible}
        if sum(seconds.values()) > _CHUNK_SECONDS:
            return dimensions[max(seconds, key=seconds.__getitem__)]
        return range(len(shape)) if math.prod(sides) > _CHUNK_CELLS else ()

    return cut_down(shape, to_cut)


def of_job(shape: tuple[int, ...], cost: BoxCost, variables: int) -> Chunking:
    """Return chunks that are short, unless cutting them would repeat work such as a fit."""
    # A chunk has a file for each variable, and a nightly reuse copies every one.
    longest_seconds = _CHUNK_SECONDS * max(variables / _FILES_A_SECOND, 1)

    def to_cut(sides: Sequence[int]) -> Sequence[int]:
        """Return the dimension along which a chunk that is too large or slow should shrink.

        It is the first whose halving repeats little work. If all repeat much, a chunk that is only
        slow is left whole, and one that is too large is cut where that costs least.
        """
        cells, seconds = math.prod(sides), cost.seconds(sides)
        is_large = cells > _CHUNK_CELLS or 8 * cells * variables > _TABLE_BYTES
        if not is_large and seconds <= longest_seconds:
            return ()
        seconds_if_halved = {}
        for d in (d for d in cost.cut_order if sides[d] > 1):
            half = [math.ceil(side / 2) if k == d else side for k, side in enumerate(sides)]
            seconds_if_halved[d] = cost.seconds(half) * sides[d] / half[d]
            if seconds_if_halved[d] < _MOST_REPEATED * seconds:
                return (d,)
        return (min(seconds_if_halved, key=seconds_if_halved.__getitem__),) if is_large else ()

    return cut_down(shape, to_cut)
