"""Rows of text from wherever a table is: a CSV file, a workbook, a mapping or a DataFrame."""

import csv
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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
    """A typed value, written so that it has only one reading."""
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, date):
        return date_text(value)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return number_text(value)
    return str(value)


def of_file(path: Path, sheet: Any = None) -> list[Grid]:
    data = read_bytes(path, MOST_BYTES)
    if data.startswith(OFFICE):
        cure = "save it as .xlsx with no password, or as CSV"
        raise BadInputError(f"{path}: this is an old or an encrypted workbook; {cure}")
    if data.startswith(ZIP):
        return _of_workbook(Workbook(path, data), path.name, sheet)
    if sheet is not None:
        raise RefusalError(f"{path.name} is no workbook, so it has no sheet; remove that key")
    text = decode(data).replace("\0", "")
    lines, delimiters = text.split("\n"), [",", *(each for each in ";\t|" if each in text)]
    grids = [Grid(partial(_cut, path, lines, delimiter), delimiter) for delimiter in delimiters]
    return grids + [Grid(partial(_cut_at_spaces, lines, gap), gap) for gap in SPACES if gap in text]


def _cut_at_spaces(lines: list[str], gap: str) -> Iterator[Row]:
    """A text in quotes stays whole, and a unit in brackets stays with its heading."""
    cell = _BETWEEN_SPACES[gap]
    for number, line in enumerate(lines, 1):
        if line.startswith("#"):
            yield number, [f"# {line[1:].strip()}"]
        else:
            yield number, [quoted or bare for quoted, bare in cell.findall(line)]


def _cut(path: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    """A quoted cell may go on over a few lines, but a stray quote must not swallow the rest."""
    options: Any = {"delimiter": delimiter, "skipinitialspace": True}
    number, padded = 0, f"{delimiter} "
    while number < len(lines):
        first, line = number, lines[number]
        number += 1
        is_plain = '"' not in line and padded not in line and line[:1] not in ("", " ")
        if is_plain:  # most lines, and much faster
            yield number, line.split(delimiter)
            continue
        if line.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)})"[^"]*$', line):
            ends = (k for k in range(number, min(number + 5, len(lines))) if '"' in lines[k])
            last = next(ends, None)
            if last is not None and re.match(rf'[^"]*"({re.escape(delimiter)}|$)', lines[last]):
                line, number = " ".join(lines[first : last + 1]), last + 1
        try:
            yield first + 1, next(csv.reader([line], **options), [])
        except csv.Error as error:
            raise BadInputError(f"{path}: line {first + 1}: {error}; check its quotes") from None


def _of_workbook(book: Workbook, file: str, sheet: Any) -> list[Grid]:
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
    """A DataFrame or Series, a list of rows, or a mapping of columns or of values by tenor."""
    table: Iterable[Sequence[Any]]
    if is_frame(value):
        frame = value.to_frame(value.name or "value") if value.ndim == 1 else value
        if any(frame.index.names) or frame.index.dtype.kind not in "iu":
            names = [name or "" for name in frame.index.names]
            frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
        header = [" ".join(map(str, c)) if isinstance(c, tuple) else c for c in frame.columns]
        table = [header, *frame.itertuples(index=False, name=None)]
    elif isinstance(value, list | tuple) and all(isinstance(row, Mapping) for row in value):
        header = list(dict.fromkeys(key for row in value for key in row))
        table = [header, *([row.get(key) for key in header] for row in value)]
    elif not isinstance(value, Mapping):
        raise RefusalError(f"{shown(value)} is no table; name a file in double quotes")
    elif all(isinstance(column, Mapping) for column in value.values()):
        keys = dict.fromkeys(key for column in value.values() for key in column)
        table = [["", *value], *([key, *(c.get(key) for c in value.values())] for key in keys)]
    elif all(isinstance(c, list | tuple) or getattr(c, "ndim", 0) == 1 for c in value.values()):
        if len({len(column) for column in value.values()}) > 1:
            raise RefusalError("its columns differ in length; give each a value for every row")
        table = [list(value), *zip(*value.values(), strict=True)]
    else:
        table = [["tenor", "value"], *value.items()]
    rows = [(number, [cell_text(cell) for cell in row]) for number, row in enumerate(table, 1)]
    return [Grid(partial(iter, rows))]
