"""A part of a cube as an Excel workbook."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from store.schema import DATES, DOUBT, HAS_VALUE, STATUS, Coordinate, Doubt, Status, Variable
from sweep.analysis.parts import FLAGS, Part, Tally, with_unit
from sweep.analysis.selection import MOST_READ, Selection
from sweep.errors import BadInputError
from sweep.scenario.variables import is_money
from sweep.views.facts import Facts
from sweep.views.sheets import MOST_COLUMNS, MOST_ROWS, Sheets
from sweep.views.tables import labels_along, shows_doubt

_FIRST_DAY = date(1900, 3, 1)
_WORDS = [status.word for status in Status]
_DAY = re.compile(r"\d{4}-\d\d-\d\d")


def _grid_axes(selection: Selection) -> tuple[int, int] | None:
    """Those down and across, if the selection has two dimensions."""
    if len(selection.free) != 2:
        return None
    down, across = sorted(selection.free, key=lambda d: -selection.shape[d])
    fits = selection.shape[down] < MOST_ROWS and selection.shape[across] < MOST_COLUMNS
    return (down, across) if fits and math.prod(selection.shape) <= MOST_READ else None


def require_fit(selection: Selection, name: str) -> None:
    if (size := math.prod(selection.shape)) >= MOST_ROWS and not _grid_axes(selection):
        raise BadInputError(
            f"--out {name}: {size:,} cells are more than the {MOST_ROWS - 1:,} rows of a sheet; "
            "choose fewer with --sel NAME=VALUE, or write a .csv"
        )


def _number_format(variable: Variable) -> str:
    if is_money(variable):
        return "#,##0.00"
    is_small = variable.name == "error_bp" or variable.name.startswith("d_")
    return "General" if is_small else "0.000" if variable.units == "bp" else "0.000000"


def _typed(label: Coordinate, values: Iterable[Any]) -> Iterator[Any]:
    """Yield the values, with text that stands for a day turned into a date for Excel.

    A cube keeps days as text, and the labels of its samples are often days too.
    """
    may_be_days = label.units == DATES or label.name == "sample" or label.name.endswith("_date")
    for value in values:
        try:
            is_day = may_be_days and isinstance(value, str) and _DAY.fullmatch(value)
            yield day if is_day and (day := date.fromisoformat(value)) >= _FIRST_DAY else value
        except ValueError:
            yield value


def _heading(label: Coordinate) -> str:
    return with_unit(label.name, "1" if label.units == DATES else label.units)


def _write_grids(book: Sheets, part: Part, down: int, across: int) -> None:
    """Write a sheet for each variable, with one axis down it and another across.

    A cell with no value has the word for its status.
    """
    side, top = (part.axes[d].as_coordinate() for d in (down, across))
    headings = [f"{_heading(side)} \\ {_heading(top)}", *_typed(top, top.values.tolist())]

    def plane(array: Any) -> list[Any]:
        rows: list[Any] = np.moveaxis(array, down, 0).reshape(len(side.values), -1).tolist()
        return rows

    sheets = list(zip(part.variables, part.values, strict=True))
    if STATUS not in part.variables and (part.status != Status.OK).any():
        sheets.append((STATUS, part.status.astype(float)))
    if DOUBT not in part.variables and part.doubt.any():
        sheets.append((DOUBT, part.doubt.astype(float)))
    for variable, values in sheets:
        corner = f"{part.heading(variable)}: {headings[0]}"
        sheet = book.sheet(variable.name, [corner, *headings[1:]], 1)
        number_format = _number_format(variable)
        planes = map(plane, (values, part.status, part.doubt))
        for row, (label, *lines) in enumerate(
            zip(_typed(side, side.values.tolist()), *planes, strict=True), 1
        ):
            book.put(sheet, row, 0, label, bold=True, align="left")
            for column, (value, status, doubt) in enumerate(zip(*lines, strict=True), 1):
                if variable is DOUBT:
                    book.put(sheet, row, column, Doubt(doubt).word, align="right")
                elif variable is STATUS or status not in HAS_VALUE:
                    book.put(sheet, row, column, _WORDS[status], align="right")
                else:
                    book.figure(sheet, row, column, value, status, doubt, number_format)


def _write_rows(book: Sheets, sheet: Any, part: Part, first_row: int, has_doubt: bool) -> Any:
    """Write a row for each cell of the part, and return the sheet, which is made if it is None."""
    labels = labels_along(part, part.axes)
    if sheet is None:
        headings = [*(_heading(label) for label, _ in labels), *map(part.heading, part.variables)]
        flags = [STATUS.name, DOUBT.name] if has_doubt else [STATUS.name]
        sheet = book.sheet("cells", [*headings, *flags], min(len(part.axes), 3))
    formats = [_number_format(variable) for variable in part.variables]
    columns = [_typed(*label) for label in labels] + [v.ravel().tolist() for v in part.values]
    statuses = part.status.ravel().tolist()
    doubts = part.doubt.ravel().tolist()
    for row, (status, doubt, *entries) in enumerate(
        zip(statuses, doubts, *columns, strict=True), first_row
    ):
        for column, entry in enumerate(entries[: len(labels)]):
            book.put(sheet, row, column, entry)
        for k, entry in enumerate(entries[len(labels) :]):
            book.figure(sheet, row, len(labels) + k, entry, status, doubt, formats[k])
        book.put(sheet, row, len(entries), _WORDS[status])
        if doubt:
            book.put(sheet, row, len(entries) + 1, Doubt(doubt).word)
    return sheet


def write(selection: Selection, path: Path, about: Facts) -> Tally:
    """Write the selection as a workbook of grids or of rows, and return the tally of its cells."""
    book = Sheets(path)
    tally = Tally()
    if grid := _grid_axes(selection):
        _write_grids(book, part := selection.read(), *grid)
        tally = tally.adding(part)
    else:
        sheet = None
        has_doubt = shows_doubt(selection)
        names = tuple(name for name in selection.names if name not in FLAGS)
        for piece in replace(selection, names=names).in_pieces(200_000):
            sheet = _write_rows(book, sheet, part := piece.read(), 1 + sum(tally.counts), has_doubt)
            tally = tally.adding(part)
    held = (
        [(axis.name, str(axis.values[0])) for axis in part.axes if len(axis) == 1] if grid else []
    )
    meanings = [
        (variable.name, with_unit(variable.long_name, variable.units))
        for variable in part.variables
    ]
    if tally.counts[Status.IMPRECISE]:
        meanings.append(("tinted cells", "are imprecise"))
    if tally.in_doubt:
        meanings.append(("figures in italics", "rest on doubtful market data"))
    meanings += [("note", text) for text in tally.notes]
    book.about([*held, *meanings, *(("warning", text) for text in tally.warnings), *about])
    book.close()
    return tally
