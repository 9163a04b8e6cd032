"""Figures, and columns of them, as text."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from store.schema import Variable
from sweep.messages.words import plain


def figure(variable: Variable, value: float) -> str:
    if variable.name == "error_bp":
        return f"{value:.2g}"
    if variable.name.startswith("d_"):
        return f"{value:.5g}"
    return f"{value:.{3 if variable.units == 'bp' else 6}f}"


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> Iterator[str]:
    """Lines in columns, flush right but for the first `left` of them."""
    rows = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        cells = (
            c + gap if k < left else gap + c
            for k, (c, gap) in enumerate(zip(row, gaps, strict=True))
        )
        yield "  ".join(cells).rstrip()
