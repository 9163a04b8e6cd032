"""Figures, and columns of them, as text."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from store.schema import Variable
from sweep.messages.words import plain
from sweep.scenario.variables import is_money


def figure(variable: Variable, value: float) -> str:
    if variable.name == "error_bp":
        return f"{value:.2g}"
    if is_money(variable):
        return f"{value:z,.2f}"
    if variable.name.startswith("d_"):
        return f"{value:.5g}"
    return f"{value:.{3 if variable.units == 'bp' else 6}f}"


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> Iterator[str]:
    """Yield the rows as lines in columns, flush right but for the first `left` columns."""
    rows = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        cells = (
            text + gap if k < left else gap + text
            for k, (text, gap) in enumerate(zip(row, gaps, strict=True))
        )
        yield "  ".join(cells).rstrip()


def wrapped(rows: Sequence[Sequence[str]], width: float, left: int = 0) -> Iterator[str]:
    """Yield the rows as aligned tables no wider than `width`, each with the first column."""
    labels, *columns = zip(*rows, strict=True)
    tables = [[labels]]
    for column in columns:
        needed_width = sum(2 + max(map(cell_len, cells)) for cells in (*tables[-1], column)) - 2
        if needed_width > width and len(tables[-1]) > 1:
            tables.append([labels])
        tables[-1].append(column)
    for k, table in enumerate(tables):
        if k:
            yield ""
        yield from aligned(list(zip(*table, strict=True)), 1 if k else left)
