"""Figures, and columns of them, as text."""

from collections.abc import Iterator, Sequence

import numpy as np
from rich.cells import cell_len

from engine.model.arrays import Floats
from store.schema import Variable
from sweep.messages.words import plain
from sweep.scenario.variables import is_money

#: The sign of every negative figure in a picture.
MINUS = "\u2212"


def figure(variable: Variable, value: float) -> str:
    if variable.name == "error_bp":
        return f"{value:.2g}"
    if is_money(variable):
        return f"{value:z,.2f}"
    if variable.name.startswith("d_"):
        return f"{value:.5g}"
    return f"{value:.{3 if variable.units == 'bp' else 6}f}"


def short_figures(values: Floats, among: Floats | None = None) -> list[str]:
    """Labels for a picture, all with the decimals that suit the largest `among` them."""
    largest = float(np.abs(np.nan_to_num(values if among is None else among)).max(initial=0))
    decimals = int(np.clip(3 - np.floor(np.log10(largest or 1000)), 0, 12))
    figures = (f"{value:z,.{decimals}f}" if value == value else "" for value in values.tolist())
    return [figure.replace("-", MINUS) for figure in figures]


def decimals_for(values: Sequence[float]) -> int:
    """The fewest that write each of some round values in full."""
    slack = 1e-9 * max(map(abs, values), default=0)
    return next((k for k in range(12) if all(abs(round(x, k) - x) <= slack for x in values)), 12)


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


def wrapped(rows: Sequence[Sequence[str]], width: float, left: int = 0) -> Iterator[str]:
    """The same, in as many tables as keep to a width. Each repeats the first column."""
    labels, *columns = zip(*rows, strict=True)
    tables = [[labels]]
    for column in columns:
        needed = sum(2 + max(map(cell_len, each)) for each in (*tables[-1], column)) - 2
        if needed > width and len(tables[-1]) > 1:
            tables.append([labels])
        tables[-1].append(column)
    for k, table in enumerate(tables):
        yield from [""] * bool(k)
        yield from aligned(list(zip(*table, strict=True)), 1 if k else left)
