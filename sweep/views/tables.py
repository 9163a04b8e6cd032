"""A part of a cube as aligned text, or as CSV."""

import csv
import itertools
import math
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from store.schema import HAS_VALUE, STATUS, Status, Variable
from store.writer import count_statuses
from sweep.analysis.selection import Part, Selection, fixed_text, with_unit
from sweep.messages.words import number, plain
from sweep.views.columns import aligned, figure

MOST_ROWS = 1000
_MOST_COLUMNS = 40


def _entry(variable: Variable, value: float, status: int) -> str:
    if variable is STATUS or status not in HAS_VALUE:
        return Status(status).word
    return "~" * (status == Status.IMPRECISE) + figure(variable, value)


def is_grid(selection: Selection) -> bool:
    lengths = [selection.shape[d] for d in selection.free]
    return len(lengths) == 2 and min(lengths) <= _MOST_COLUMNS and max(lengths) <= MOST_ROWS


def text_table(part: Part, grid: bool) -> Iterator[str]:
    """With `grid`, one variable over two axes. Otherwise a row a cell."""
    if fixed := fixed_text(part.axes):
        yield plain(f"at {fixed}")
    free = [axis for axis in part.axes if len(axis) > 1]
    if grid:
        (variable,), values, status = (
            part.variables,
            part.values[0].squeeze(),
            part.status.squeeze(),
        )
        down, across = free
        if len(across) > len(down):
            down, across, values, status = across, down, values.T, status.T
        yield with_unit(variable.name, variable.units)
        rows = [[f"{down.name} \\ {across.name}", *map(number, across.values)]]
        for label, line, codes in zip(down.values, values, status.tolist(), strict=True):
            rows.append([number(label), *map(_entry, itertools.repeat(variable), line, codes)])
    else:
        rows = [[axis.name for axis in free]]
        rows[0] += [
            with_unit(v.name, v.units if len(v.units) < 30 else "1") for v in part.variables
        ]
        cells = itertools.product(*(axis.values for axis in free))
        columns = zip(*(values.ravel() for values in part.values), strict=True)
        for cell, line, code in zip(cells, columns, part.status.ravel().tolist(), strict=True):
            entries = map(_entry, part.variables, line, itertools.repeat(code))
            rows.append([*map(number, cell), *entries])
    yield from aligned(rows)


def _inert_text(label: str) -> str:
    """A label that no spreadsheet takes for a formula."""
    return "'" * label.lstrip().startswith(("=", "+", "-", "@")) + plain(label)


def write_csv(selection: Selection, file: TextIO) -> list[int]:
    """A row a cell, always with its status. Returns the cells by status."""
    writer = csv.writer(file, lineterminator="\n")
    counts = np.zeros(len(Status), int)
    for serial, piece in enumerate(selection.in_pieces(500_000)):
        part = piece.read()
        shown = [
            (v.name, x) for v, x in zip(part.variables, part.values, strict=True) if v is not STATUS
        ]
        if serial == 0:
            writer.writerow(
                [*(a.name for a in part.axes), *(name for name, _ in shown), STATUS.name]
            )
        labels = [
            [_inert_text(value) if isinstance(value, str) else value for value in axis.values]
            for axis in part.axes
        ]
        columns = [("" if math.isnan(x) else x for x in v.ravel().tolist()) for _, v in shown]
        figures = zip(*columns, part.status.ravel().tolist(), strict=True)
        writer.writerows(a + b for a, b in zip(itertools.product(*labels), figures, strict=True))
        counts += count_statuses(part.status)
    return [int(count) for count in counts]
