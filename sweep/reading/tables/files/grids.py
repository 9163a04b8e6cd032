"""Rows of text from wherever a table is: a CSV file, a workbook, a mapping or a DataFrame."""

import csv
import numbers
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from sweep.errors import BadInputError
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown, suggestion
from sweep.reading.tables.files.formats import number_text
from sweep.reading.tables.files.workbooks import Display, Workbook, date_text
from sweep.reading.text import OFFICE, ZIP, decode, read_bytes

MOST_BYTES = 250_000_000
MOST_ROWS, MOST_COLUMNS = 2_500_000, 5000
#: Cells may be parted by any space, or by two and more so that they may hold single ones.
_BETWEEN_SPACES = {
    " ": re.compile(r'"([^"]*)"|(\S+(?: \((?:[^\d\s()]+|000s?)\))?)'),
    "  ": re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'),
}
SPACES = tuple(_BETWEEN_SPACES)
#: A line's number and its cells.
Row = tuple[int, list[str]]


class SheetLine(int):
    """A line of one of several sheets. It sorts after those of earlier ones, and names its own."""

    tab: str
    number: int

    def __new__(cls, index: int, tab: str, number: int) -> "SheetLine":
        line = super().__new__(cls, index * 10 * MOST_ROWS + number)
        line.tab, line.number = tab, number
        return line

    def __str__(self) -> str:
        return f"{self.number} [{self.tab}]"


@dataclass(frozen=True)
class Grid:
    """One way to see a source as rows: a sheet of a workbook, or text cut at one delimiter."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ","
    sheet: str | None = None
    display: Callable[[], Display] = Display


def cell_text(value: Any) -> str:
    """Return a typed value as text that has only one reading."""
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, date):
        return date_text(value)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return number_text(value)
    return str(value)


def of_file(path: Path, sheet: Any = None) -> list[Grid]:
    """Return each way to see a file as rows: a sheet of a workbook, or text at a delimiter."""
    data = read_bytes(path, MOST_BYTES)
    if data.startswith(OFFICE):
        cure = "save it as .xlsx with no password, or as CSV"
        raise BadInputError(f"{path}: this is an old or an encrypted workbook; {cure}")
    if data.startswith(ZIP):
        return _of_workbook(Workbook(path, data), path.name, sheet)
    if sheet is not None:
        raise RefusalError(f"{path.name} is no workbook, so it has no sheet; remove that key")
    text = decode(data).replace("\0", "")
    lines = text.split("\n")
    delimiters = [",", *(mark for mark in ";\t|" if mark in text)]
    grids = [Grid(partial(_cut, path, lines, delimiter), delimiter) for delimiter in delimiters]
    return grids + [Grid(partial(_cut_at_spaces, lines, gap), gap) for gap in SPACES if gap in text]


def _cut_at_spaces(lines: list[str], gap: str) -> Iterator[Row]:
    """Yield rows cut at spaces. Text in quotes stays whole, and so does a heading with a (unit)."""
    cell = _BETWEEN_SPACES[gap]
    for number, line in enumerate(lines, 1):
        if line.startswith("#"):
            yield number, [f"# {line[1:].strip()}"]
        else:
            yield number, [quoted or bare for quoted, bare in cell.findall(line)]


def _cut(path: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows of a CSV file, each with the number of the line on which it starts."""
    padded = f"{delimiter} "
    next_index = 0
    while next_index < len(lines):
        index = next_index
        next_index += 1
        line = lines[index]
        is_plain = '"' not in line and padded not in line and line[:1] not in ("", " ")
        if is_plain:  # most lines, and much faster
            yield index + 1, line.split(delimiter)
            continue
        if line.count('"') % 2:
            next_index = _last_line_of_row(lines, index, delimiter) + 1
            line = " ".join(lines[index:next_index])
        try:
            reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
            yield index + 1, next(reader, [])
        except csv.Error as error:
            raise BadInputError(f"{path}: line {index + 1}: {error}; check its quotes") from None


def _last_line_of_row(lines: list[str], first: int, delimiter: str) -> int:
    """Return the index of the line that closes a quoted cell left open in `first`, or `first`.

    Such a cell may go on over five more lines, but a stray quote must not swallow the rest.
    """
    escaped = re.escape(delimiter)
    if not re.search(rf'(^|{escaped})"[^"]*$', lines[first]):
        return first
    for index in range(first + 1, min(first + 6, len(lines))):
        if '"' in lines[index]:
            closes_the_cell = re.match(rf'[^"]*"({escaped}|$)', lines[index])
            return index if closes_the_cell else first
    return first


def _of_workbook(book: Workbook, file: str, sheet: Any) -> list[Grid]:
    """Return a grid for the sheet that is named, or else for each visible sheet."""
    names = book.visible
    if sheet is not None:
        names = [name for name in book.names if name.strip().lower() == str(sheet).lower()]
        if not names:
            raise RefusalError(
                f"{file} has no sheet {shown(sheet)}; {suggestion(str(sheet), book.names)}"
            )
    return [Grid(partial(book.rows, n), sheet=n, display=partial(book.display, n)) for n in names]


def is_frame(value: Any) -> bool:
    return hasattr(value, "iloc")


def of_value(value: Any) -> list[Grid]:
    """Return a table that was given in Python or inline in TOML as rows of text.

    It may be a DataFrame or a Series, a list of rows, or a mapping.
    """
    if is_frame(value):
        table = _rows_of_frame(value)
    elif isinstance(value, list | tuple) and all(isinstance(row, Mapping) for row in value):
        table = _rows_of_records(value)
    elif isinstance(value, Mapping):
        table = _rows_of_mapping(value)
    else:
        raise RefusalError(f"{shown(value)} is no table; name a file in double quotes")
    rows = [(number, [cell_text(cell) for cell in row]) for number, row in enumerate(table, 1)]
    return [Grid(partial(iter, rows))]


def _rows_of_frame(frame: Any) -> list[Sequence[Any]]:
    """Return the header and rows of a DataFrame or Series, with any index that is no count."""
    if frame.ndim == 1:
        frame = frame.to_frame(frame.name or "value")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        names = [name or "" for name in frame.index.names]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    header = [" ".join(map(str, c)) if isinstance(c, tuple) else c for c in frame.columns]
    return [header, *frame.itertuples(index=False, name=None)]


def _rows_of_records(records: Sequence[Mapping[Any, Any]]) -> list[Sequence[Any]]:
    """Return a header with every key of any record, and a row for each record."""
    header = list(dict.fromkeys(key for record in records for key in record))
    rows = [[record.get(key) for key in header] for record in records]
    return [header, *rows]


def _rows_of_mapping(mapping: Mapping[Any, Any]) -> list[Sequence[Any]]:
    """Return the header and rows of a mapping of columns, or of single values by tenor."""
    columns = list(mapping.values())
    if all(isinstance(column, Mapping) for column in columns):  # as in {"USD": {"5Y": 100}}
        labels = dict.fromkeys(label for column in columns for label in column)
        rows = [[label, *(column.get(label) for column in columns)] for label in labels]
        return [["", *mapping], *rows]
    if all(map(_is_sequence, columns)):  # as in {"tenor": ["5Y"], "USD": [100]}
        if len({len(column) for column in columns}) > 1:
            raise RefusalError("its columns differ in length; give each a value for every row")
        return [list(mapping), *zip(*columns, strict=True)]
    return [["tenor", "value"], *mapping.items()]  # as in {"5Y": 100}


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
