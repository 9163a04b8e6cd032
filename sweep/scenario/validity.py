"""Count the cells whose correlations are invalid, in bounded memory."""

from collections.abc import Iterator, Mapping

import numpy as np

from engine.model.cells import Cells
from engine.model.parameters import CORRELATIONS
from store.chunks import slabs

_AT_ONCE = 2**18


def _correlations(cells: Cells) -> Cells:
    """One that has no estimate makes its cell invalid too, but for a reason of its own."""
    gaps = [name for name in CORRELATIONS if cells[name].size > 1 or np.isnan(cells[name].item())]
    return cells.only(CORRELATIONS).replace(**{name: np.nan_to_num(cells[name]) for name in gaps})


def _invalid_by_slab(cells: Cells) -> Iterator[tuple[int, int]]:
    correlations = _correlations(cells)
    pieces = slabs(correlations.shape, _AT_ONCE)
    for index in pieces.indices():
        valid = correlations.within(pieces.box(index)).valid()
        yield int((~valid).sum()), valid.size


def any_valid(cells: Cells) -> bool:
    if cells.size <= _AT_ONCE:
        return bool(cells.valid().any() or _correlations(cells).valid().any())
    return any(invalid < size for invalid, size in _invalid_by_slab(cells))


def count_invalid(cells: Cells) -> int:
    repeats = cells.size // cells.only(CORRELATIONS).size
    return repeats * sum(invalid for invalid, _ in _invalid_by_slab(cells))


def correlation_names(cells: Cells) -> list[str]:
    return [name for name in CORRELATIONS if cells[name].any()]


def culprits(
    spans: Mapping[str, tuple[float, float]], among: Mapping[str, tuple[float, float]]
) -> str:
    """Where some cells lie, by the parameters whose spans are narrower in them than `among` all."""
    varying = [name for name, (low, high) in among.items() if low < high]
    narrow = [n for n in varying if spans[n][1] - spans[n][0] < 0.9 * (among[n][1] - among[n][0])]
    names = narrow or [name for name in varying if name in CORRELATIONS] or varying
    return ", ".join(
        f"{n} = {spans[n][0]:.3g}"
        if spans[n][0] == spans[n][1]
        else f"{n} from {spans[n][0]:.3g} to {spans[n][1]:.3g}"
        for n in names
    )


def invalid_ranges(cells: Cells) -> str:
    """Where the correlations are invalid, going by a large sample of the cells."""
    rows = _correlations(cells).sample(_AT_ONCE)
    invalid = ~rows.valid()
    if not invalid.any():
        return ""
    spans, among = (
        {n: (rows[n][w].min(), rows[n][w].max()) for n in CORRELATIONS} for w in (invalid, ...)
    )
    return culprits(spans, among)
