"""Count the cells whose correlations are invalid, in bounded memory."""

from collections.abc import Iterator

from engine.model.cells import Cells
from engine.model.parameters import CORRELATIONS
from store.chunks import slabs

_AT_ONCE = 2**18


def _invalid_by_slab(cells: Cells) -> Iterator[tuple[int, int]]:
    correlations = cells.only(CORRELATIONS)
    pieces = slabs(correlations.shape, _AT_ONCE)
    for index in pieces.indices():
        valid = correlations.within(pieces.box(index)).valid()
        yield int((~valid).sum()), valid.size


def any_valid(cells: Cells) -> bool:
    if cells.size <= _AT_ONCE:
        return bool(cells.valid().any())
    return any(invalid < size for invalid, size in _invalid_by_slab(cells))


def count_invalid(cells: Cells) -> int:
    repeats = cells.size // cells.only(CORRELATIONS).size
    return repeats * sum(invalid for invalid, _ in _invalid_by_slab(cells))


def correlation_names(cells: Cells) -> list[str]:
    return [name for name in CORRELATIONS if cells[name].any()]
