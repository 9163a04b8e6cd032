"""A part of a cube as aligned text, or as CSV."""

import csv
import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, TextIO

import numpy as np

from store.schema import HAS_VALUE, STATUS, Axis, Coordinate, Status, Variable
from store.writer import count_statuses
from sweep.analysis.parts import Part, fixed_text, with_unit
from sweep.analysis.selection import Selection
from sweep.messages.words import number, plain
from sweep.views.columns import aligned, figure

MOST_ROWS = 1000
_MOST_COLUMNS = 40


def _entry(variable: Variable, value: float, status: int) -> str:
    if variable is STATUS or status not in HAS_VALUE:
        return Status(status).word
    if math.isnan(value):
        return "none"
    return "~" * (status == Status.IMPRECISE) + figure(variable, value)


def is_grid(selection: Selection) -> bool:
    lengths = [selection.shape[d] for d in selection.free]
    return len(lengths) == 2 and min(lengths) <= _MOST_COLUMNS and max(lengths) <= MOST_ROWS


def labels_along(part: Part, axes: Sequence[Axis]) -> list[tuple[Coordinate, list[Any]]]:
    """These axes and the coordinates along them, each with its value for every cell in C order."""
    names = {axis.name for axis in axes}
    along = [each for each in part.coordinates if names & {*each.dimensions}]
    if "maturity_date" in {each.name for each in along}:
        along = [each for each in along if each.name != "maturity"]
    return [
        (each, np.broadcast_to(part.along(each), part.status.shape).ravel().tolist())
        for each in (*map(Axis.as_coordinate, axes), *along)
    ]


def _labels(part: Part, axes: Sequence[Axis]) -> dict[str, list[Any]]:
    return {label.name: values for label, values in labels_along(part, axes)}


def _label(name: str, value: Any) -> str:
    if name == "notional":
        return f"{value:,.15g}"
    return f"{value:.6g}" if isinstance(value, float) and len(number(value)) > 12 else number(value)


def _short_unit(units: str) -> str:
    return "1" if "notional" in units and len(units) > 29 else units


def table_rows(part: Part, axes: Sequence[Axis]) -> list[list[str]]:
    """A header and a row a cell, which begins with its place on these axes."""
    labels = _labels(part, axes)
    rows = [[*labels, *(with_unit(v.name, _short_unit(v.units)) for v in part.variables)]]
    columns = zip(*(values.ravel() for values in part.values), strict=True)
    for k, (line, code) in enumerate(zip(columns, part.status.ravel().tolist(), strict=True)):
        entries = map(_entry, part.variables, line, itertools.repeat(code))
        rows.append([*(_label(name, own[k]) for name, own in labels.items()), *entries])
    return rows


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
        rows = table_rows(part, free)
    yield from aligned(rows)


@lru_cache(maxsize=10_000)
def _inert_text(label: str) -> str:
    """A label that no spreadsheet takes for a formula."""
    return "'" * label.lstrip().startswith(("=", "+", "-", "@")) + plain(label)


def write_csv(selection: Selection, file: TextIO) -> tuple[list[int], list[str]]:
    """A row a cell, always with its status. Returns the cells by status, and any warnings."""
    writer = csv.writer(file, lineterminator="\n")
    counts, warnings = np.zeros(len(Status), int), list[str]()
    for serial, piece in enumerate(selection.in_pieces(200_000)):
        part = piece.read()
        columns = {
            name: list(map(_inert_text, own)) if isinstance(own[0], str) else own
            for name, own in _labels(part, part.axes).items()
        }
        for variable, values in zip(part.variables, part.values, strict=True):
            columns[variable.name] = ["" if math.isnan(x) else x for x in values.ravel().tolist()]
        columns.pop(STATUS.name, None)
        columns[STATUS.name] = part.status.ravel().tolist()
        if serial == 0:
            writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))
        counts += count_statuses(part.status)
        warnings = warnings or part.warnings
    return [int(count) for count in counts], warnings
