"""Count the cells whose correlations are invalid, in bounded memory."""

from collections.abc import Iterator, Mapping

import numpy as np

from engine.model.cells import Cells
from engine.model.parameters import CORRELATIONS
from store.chunks import slabs

_AT_ONCE = 2**18


def _correlations(cells: Cells) -> Cells:
    """Return the correlations, with 0 for a missing estimate, which is a fault of another kind."""
    gaps = [name for name in CORRELATIONS if cells[name].size > 1 or np.isnan(cells[name].item())]
    return cells.only(CORRELATIONS).replace(**{name: np.nan_to_num(cells[name]) for name in gaps})


def _invalid_by_slab(cells: Cells) -> Iterator[tuple[int, int]]:
    """Yield, for each slab of the correlations, how many are invalid and how many there are."""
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
    """Return the correlations that are not 0 in some cell."""
    return [name for name in CORRELATIONS if cells[name].any()]


def culprits(
    spans: Mapping[str, tuple[float, float]], among: Mapping[str, tuple[float, float]]
) -> str:
    """Return where some cells lie, as in "rho_z_y from 0.8 to 0.9, R0 = 0.4".

    `spans` has the lowest and highest value of each parameter in those cells, and `among` has the
    same for all cells. The parameters whose spans are clearly narrower in those cells are named.
    """
    varying = [name for name, (low, high) in among.items() if low < high]
    narrower = [name for name in varying if _width(spans[name]) < 0.9 * _width(among[name])]
    correlations = [name for name in varying if name in CORRELATIONS]
    names = narrower or correlations or varying
    return ", ".join(_span_in_words(name, *spans[name]) for name in names)


def _width(span: tuple[float, float]) -> float:
    low, high = span
    return high - low


def _span_in_words(name: str, low: float, high: float) -> str:
    return f"{name} = {low:.3g}" if low == high else f"{name} from {low:.3g} to {high:.3g}"


def invalid_ranges(cells: Cells) -> str:
    """Return where the correlations are invalid, going by a large sample of the cells."""
    rows = _correlations(cells).sample(_AT_ONCE)
    is_invalid = ~rows.valid()
    if not is_invalid.any():
        return ""
    spans_of_invalid = {}
    spans_of_all = {}
    for name in CORRELATIONS:
        values = rows[name]
        spans_of_invalid[name] = values[is_invalid].min(), values[is_invalid].max()
        spans_of_all[name] = values.min(), values.max()
    return culprits(spans_of_invalid, spans_of_all)
