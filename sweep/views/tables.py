"""A part of a cube as aligned text, or as CSV."""

import csv
import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, TextIO

import numpy as np

from store.schema import (
    BOOKED,
    DOUBT,
    DOUBTS,
    STATUS,
    Axis,
    Coordinate,
    Doubt,
    Status,
    Variable,
)
from sweep.analysis.parts import Part, Tally, fixed_text
from sweep.analysis.selection import Selection
from sweep.book.terms import DOMESTIC_AMOUNT, UNWIND_FEE, UNWOUND, UPFRONT, without_step
from sweep.figures.labels import HOLE, marked
from sweep.messages.words import number, plain
from sweep.scenario.dimensions import is_daily
from sweep.views.columns import aligned, figure

MOST_ROWS = 1000
_MOST_COLUMNS = 40


def entry(variable: Variable, value: float, status: int, doubt: int) -> str:
    """Return one cell's value as text, with the marks of its status and its doubts."""
    if variable is DOUBT:
        return Doubt(doubt).word or "none"
    if variable is STATUS:
        return Status(status).word
    if status == Status.INVALID and variable.name in BOOKED:
        if math.isnan(value):  # a hole counts as 0, so this total also has a cell that is to come
            return Status.PENDING.word
        return f"{marked(figure(variable, value), Status.OK, doubt)}{HOLE}"
    return marked("none" if math.isnan(value) else figure(variable, value), status, doubt)


def is_grid(selection: Selection) -> bool:
    lengths = [selection.shape[d] for d in selection.free]
    return len(lengths) == 2 and min(lengths) <= _MOST_COLUMNS and max(lengths) <= MOST_ROWS


def labels_along(part: Part, axes: Sequence[Axis]) -> list[tuple[Coordinate, list[Any]]]:
    """Return these axes and their coordinates, each with its value in every cell in C order."""
    names = {axis.name for axis in axes}
    along = [coordinate for coordinate in part.coordinates if names & {*coordinate.dimensions}]
    along = [
        coordinate
        for coordinate in along
        if "@" not in coordinate.name and not coordinate.name.startswith(is_daily(""))
    ]
    if "maturity_date" in {coordinate.name for coordinate in along}:
        along = [coordinate for coordinate in along if coordinate.name != "maturity"]
    return [
        (coordinate, np.broadcast_to(part.along(coordinate), part.status.shape).ravel().tolist())
        for coordinate in (*map(Axis.as_coordinate, axes), *along)
    ]


def _labels(part: Part, axes: Sequence[Axis]) -> dict[str, list[Any]]:
    return {label.name: values for label, values in labels_along(part, axes)}


def _label(name: str, value: Any) -> str:
    if without_step(name) in ("notional", UNWOUND, UNWIND_FEE, UPFRONT, DOMESTIC_AMOUNT):
        return f"{value:,.15g}" if value == value else ""
    return f"{value:.6g}" if isinstance(value, float) and len(number(value)) > 12 else number(value)


def _short_unit(units: str) -> str:
    return "1" if "notional" in units and len(units) > 29 else units


def table_rows(part: Part, axes: Sequence[Axis]) -> list[list[str]]:
    """Return a header and a row for each cell, which begins with its place on these axes."""
    labels = _labels(part, axes)
    rows = [[*labels, *(part.heading(v, _short_unit(v.units)) for v in part.variables)]]
    columns = zip(*(values.ravel() for values in part.values), strict=True)
    flags = zip(part.status.ravel().tolist(), part.doubt.ravel().tolist(), strict=True)
    for k, (line, cell_flags) in enumerate(zip(columns, flags, strict=True)):
        entries = (
            entry(v, value, *cell_flags) for v, value in zip(part.variables, line, strict=True)
        )
        rows.append([*(_label(name, label[k]) for name, label in labels.items()), *entries])
    return rows


def text_table(part: Part, grid: bool) -> Iterator[str]:
    """Yield a part as aligned lines: with `grid` over two axes, and else a row a cell."""
    if fixed := fixed_text(part.axes):
        yield plain(f"at {fixed}")
    free = [axis for axis in part.axes if len(axis) > 1]
    if grid:
        (variable,), (down, across) = part.variables, free
        planes = [array.squeeze() for array in (part.values[0], part.status, part.doubt)]
        if len(across) > len(down):
            down, across, planes = across, down, [plane.T for plane in planes]
        yield part.heading(variable)
        rows = [[f"{down.name} \\ {across.name}", *map(number, across.values)]]
        for label, *lines in zip(down.values, *(plane.tolist() for plane in planes), strict=True):
            rows.append([number(label), *map(entry, itertools.repeat(variable), *lines)])
    else:
        rows = table_rows(part, free)
    yield from aligned(rows)


@lru_cache(maxsize=10_000)
def _inert_text(label: str) -> str:
    """A label that no spreadsheet takes for a formula."""
    return "'" * label.lstrip().startswith(("=", "+", "-", "@")) + plain(label)


def shows_doubt(selection: Selection) -> bool:
    return DOUBTS in selection.cube.attributes or DOUBT.name in selection.names


def write_csv(selection: Selection, file: TextIO) -> Tally:
    """Write the selection as CSV, a row for each cell, and return the tally of those cells.

    A row always has its status, and also its data-quality flag if the cube has any.
    """
    writer = csv.writer(file, lineterminator="\n")
    tally = Tally()
    for serial, piece in enumerate(selection.in_pieces(200_000)):
        part = piece.read()
        columns = {
            name: list(map(_inert_text, labels)) if isinstance(labels[0], str) else labels
            for name, labels in _labels(part, part.axes).items()
        }
        for variable, values in zip(part.variables, part.values, strict=True):
            columns[variable.name] = ["" if math.isnan(x) else x for x in values.ravel().tolist()]
        columns.pop(STATUS.name, None)
        columns[STATUS.name] = part.status.ravel().tolist()
        if shows_doubt(selection):
            columns.pop(DOUBT.name, None)
            columns[DOUBT.name] = part.doubt.ravel().tolist()
        if serial == 0:
            writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))
        tally = tally.adding(part)
    return tally
