"""Rows of text from wherever a table is: a CSV file, a workbook, a mapping or a DataFrame."""

import csv
import io
import numbers
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from sweep.errors import BadInputError
from sweep.input.text import OFFICE, ZIP, decode, read_bytes
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown, suggestion

MOST_BYTES, MOST_UNPACKED_BYTES = 50_000_000, 100_000_000
MOST_ROWS, MOST_COLUMNS = 1_000_000, 1000
#: A formula that a program has written and no spreadsheet has worked out.
_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
#: A line's number and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """One way to see a source as rows: a sheet of a workbook, or text cut at one delimiter."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ","
    sheet: str | None = None


def cell_text(value: Any, is_percent: bool = False) -> str:
    """A typed value, written so that it has only one reading."""
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        text = f"{Decimal(str(value)) * 100}%" if is_percent else str(value)
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text  # no thousands
    return str(value)


def of_file(path: Path, sheet: Any = None) -> list[Grid]:
    data = read_bytes(path, MOST_BYTES)
    if data.startswith(OFFICE):
        cure = "save it as .xlsx with no password, or as CSV"
        raise BadInputError(f"{path}: this is an old or an encrypted workbook; {cure}")
    if data.startswith(ZIP):
        return _of_workbook(path, data, sheet)
    if sheet is not None:
        raise RefusalError(f"{path.name} is no workbook, so it has no sheet; remove that key")
    lines = decode(data).replace("\0", "").split("\n")
    return [Grid(partial(_cut, path, lines, delimiter), delimiter) for delimiter in ",;\t| "]


def _cut(path: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    """A quoted cell may go on over a few lines, but a stray quote must not swallow the rest."""
    options: Any = {"delimiter": delimiter, "skipinitialspace": True}
    number = 0
    while number < len(lines):
        first, line = number, lines[number]
        number += 1
        if line.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)})"[^"]*$', line):
            ends = (k for k in range(number, min(number + 5, len(lines))) if '"' in lines[k])
            last = next(ends, None)
            if last is not None and re.match(rf'[^"]*"({re.escape(delimiter)}|$)', lines[last]):
                line, number = " ".join(lines[first : last + 1]), last + 1
        try:
            yield first + 1, next(csv.reader([line], **options), [])
        except csv.Error as error:
            raise BadInputError(f"{path}: line {first + 1}: {error}; check its quotes") from None


def _unreadable(path: Path, error: Exception) -> BadInputError:
    return BadInputError(
        f"{path}: it cannot be read as a workbook ({shown(error)}); save it as .xlsx or as CSV"
    )


def _of_workbook(path: Path, data: bytes, sheet: Any) -> list[Grid]:
    import openpyxl

    def opened(data_only: bool) -> Any:
        with warnings.catch_warnings(action="ignore"):  # of features that it would not save
            return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(part.file_size for part in archive.infolist())
        if unpacked <= MOST_UNPACKED_BYTES:
            book = opened(data_only=True)
            parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            formulas = opened(data_only=False) if any(map(_UNCOMPUTED.search, parts)) else None
    except Exception as error:  # a damaged workbook raises many kinds
        raise _unreadable(path, error) from None
    if unpacked > MOST_UNPACKED_BYTES:
        raise BadInputError(
            f"{path}: it unpacks to more than the limit of {MOST_UNPACKED_BYTES // 10**6} MB; "
            "save the one sheet as CSV"
        )
    sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
    if sheet is not None:
        sheets = [s for s in book.worksheets if s.title.strip().lower() == str(sheet).lower()]
        if not sheets:
            cure = suggestion(str(sheet), book.sheetnames)
            raise RefusalError(f"{path.name} has no sheet {shown(sheet)}; {cure}")
    return [Grid(partial(_sheet_rows, path, each, formulas), sheet=each.title) for each in sheets]


def _sheet_rows(path: Path, sheet: Any, formulas: Any) -> Iterator[Row]:
    """A formula with no value comes as its text, so that it is not taken for a gap."""

    def text(cell: Any) -> str:
        if cell.value is None or isinstance(cell.value, str):
            return cell.value or ""
        # A % in quotes or after a backslash is shown, but does not multiply by 100.
        style = cell.number_format
        if "%" in style and "%" not in re.sub(r'"[^"]*"|\\.', "", style):
            return f"{cell.value}%"
        return cell_text(cell.value, "%" in style)

    try:
        sheet.reset_dimensions()  # some programs record them wrongly
        rows = sheet.iter_rows()
        if formulas:
            (twin := formulas[sheet.title]).reset_dimensions()
            pairs = (zip(*both, strict=True) for both in zip(rows, twin.iter_rows(), strict=True))
            rows = (
                [b if a.value is None and a.data_type == "n" else a for a, b in p] for p in pairs
            )
        for number, cells in enumerate(rows, 1):
            yield number, [text(cell) for cell in cells[: MOST_COLUMNS + 1]]
    except Exception as error:
        raise _unreadable(path, error) from None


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
