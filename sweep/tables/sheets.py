"""Find the table in a source, whatever stands above it, and keep the rows that are asked for."""

import contextlib
import fnmatch
import itertools
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from sweep.errors import BadInputError
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.tables import grids
from sweep.tables.grids import MOST_COLUMNS, MOST_ROWS, Grid, Row
from sweep.tables.headings import Heading, heading, key_of, tidy
from sweep.tables.spellings import Dates, is_date, is_number

TOTAL = re.compile(r"((grand|sub) ?)?(total|sum|average|avg|mean|median|min|max|count)s?\b:?", re.I)
_HEADER_WITHIN = 100
#: How much a row looks like the header of a kind of table. 0 if it cannot be.
Judge = Callable[[Sequence[Heading]], int]


@dataclass(frozen=True)
class Source:
    """Where a table is, as a scenario gives it."""

    #: A file, or the table itself.
    table: Any
    #: What messages call it.
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any, folder: Path, name: str, keys: Sequence[str] = ()) -> "Source":
        """`given` is a path or a table, or a mapping with one of those and some of the `keys`."""
        options = {}
        if isinstance(given, Mapping):
            keys = ("sheet", "select", *keys)
            options = {key: value for key, value in given.items() if key in keys}
            given = {key: value for key, value in given.items() if key not in keys}
            if holder := next((key for key in ("file", "table") if key in given), None):
                if unknown := [key for key in given if key != holder]:
                    cure = suggestion(str(unknown[0]), keys)
                    raise RefusalError(f"unknown key {shown(unknown[0])}; {cure}")
                given = given[holder]
            elif not given:
                raise RefusalError('it names no table; add file = "NAME.csv"')
        if not isinstance(given, str | os.PathLike):
            return cls(given, name, options)
        path = resolve(folder, given)
        if not os.path.exists(path):
            raise RefusalError(f"there is no file {path}; paths are relative to this file")
        return cls(path, str(path), options)


def resolve(folder: Path, value: "str | os.PathLike[str]") -> Path:
    return folder / Path(os.path.expanduser(os.fspath(value).replace("\\", "/")))


@dataclass(frozen=True)
class Sheet:
    name: str
    #: The line of the header.
    line: int
    headings: list[Heading]
    rows: list[Row]
    delimiter: str

    def column(self, position: int) -> list[str]:
        return [cell(row, position) for row in self.rows]

    @property
    def title(self) -> str:
        """Its name without the folders, for notes that a cube keeps."""
        return os.path.basename(self.name)

    def find_all(self, name: Any) -> list[int]:
        """The columns of this name, whatever its case and punctuation. * is any text."""
        bare = key_of(str(name)).replace("_", "")
        return [
            position
            for position, each in enumerate(self.headings)
            if _matches([name], each.text)
            or ("*" not in str(name) and each.key.replace("_", "") == bare)
        ]

    def keeping(self, position: int, is_kept: Callable[[str], bool]) -> "Sheet":
        cells = self.column(position)
        kept = set(filter(is_kept, set(cells)))
        return replace(
            self, rows=list(itertools.compress(self.rows, map(kept.__contains__, cells)))
        )

    def filled_down(self, positions: Iterable[int]) -> "Sheet":
        """Merged cells and pivot tables leave a label blank where it is the one above."""
        rows = list(self.rows)
        for position in positions:
            above = ""
            for k, (line, cells) in enumerate(rows):
                if position < len(cells) and cells[position].strip():
                    above = cells[position]
                elif position < len(cells) and not any(map(TOTAL.fullmatch, cells)):
                    rows[k] = line, [*cells[:position], above, *cells[position + 1 :]]
        return replace(self, rows=rows)

    def error(self, what: str, line: int | None = None) -> BadInputError:
        return BadInputError(f"{self.name}: {f'line {line}: ' * bool(line)}{what}")

    def require_width(self, row: Row) -> None:
        if any(map(tidy, row[1][len(self.headings) :])):
            cure = "if numbers have decimal commas, separate the columns with semicolons"
            raise RefusalError(f"it has more cells than the header; {cure}")

    def select(self, wanted: Any, must_have: bool = True) -> "Sheet":
        """The rows that have one of the wanted values in each named column. * is any text."""
        if not isinstance(wanted, Mapping):
            raise RefusalError('select must be a table, such as { Ticker = "RURITA" }')
        sheet = self
        for name, values in wanted.items():
            position = next(iter(self.find_all(name)), None)
            if position is None:
                if must_have:
                    cure = suggestion(str(name), (each.text for each in self.headings))
                    raise self.error(f"select: it has no column {shown(name)}; {cure}")
                continue
            found = sheet.column(position)
            values = values if isinstance(values, list | tuple) else [values]
            sheet = sheet.keeping(position, partial(_matches, values))
            if not sheet.rows:
                raise self.error(
                    f"select: no row that is left has {name} = {listed(map(shown, values))}; "
                    f"choose from {listed(found)}"
                )
        return sheet


def _matches(values: Iterable[Any], text: str) -> bool:
    def matches(value: Any) -> bool:
        if isinstance(value, date):
            with contextlib.suppress(RefusalError):
                return Dates([text], value.year).read(text) == value
        return fnmatch.fnmatchcase(text.lower(), str(value).lower().replace("[", "[[]"))

    return any(map(matches, values))


def cell(row: Row, position: int) -> str:
    return tidy(row[1][position]) if position < len(row[1]) else ""


def _joined(upper: list[str], lower: list[str]) -> list[str] | None:
    """Two rows as one header, where the lower repeats itself under the labels of the upper."""
    own = list(filter(None, map(tidy, lower)))
    if len(set(own)) == len(own) or any(map(is_number, own)) or sum(map(bool, upper)) < 2:
        return None
    joined, spanning = [], ""
    for above, below in itertools.zip_longest(upper, lower, fillvalue=""):
        spanning = above or spanning
        joined.append(f"{spanning} {below}".strip() if below else above)
    return joined


def _header(grid: Grid, judge: Judge) -> tuple[int, int, list[str]]:
    """The score, the line and the cells of the likeliest header."""
    best, above = (0, 0, list[str]()), list[str]()
    for line, cells in itertools.islice(grid.rows(), _HEADER_WITHIN):
        for own in filter(None, (_joined(above, cells), cells)):
            score = judge([heading(each) for each in own[:MOST_COLUMNS]])
            best = (score, line, own) if score > best[0] else best
        above = cells
    return best


def _choose(source: Source, judge: Judge, example: str) -> tuple[Grid, int, list[str]]:
    if isinstance(source.table, Path):
        candidates = grids.of_file(source.table, source.options.get("sheet"))
    else:
        candidates = grids.of_value(source.table)
    found = [(*_header(grid, judge), grid) for grid in candidates]
    found = [each for each in found if each[0]]
    if len(sheets := [grid.sheet for *_, grid in found if grid.sheet]) > 1:
        raise BadInputError(
            f"{source.name}: it has tables on the sheets {listed(sheets)}; choose one, as in "
            f'{{ file = "{source.table.name}", sheet = "{sheets[0]}" }}'
        )
    if not found:
        rows = itertools.islice(candidates[0].rows(), _HEADER_WITHIN) if candidates else ()
        line, cells = next((row for row in rows if any(row[1])), (1, []))
        raise BadInputError(
            f"{source.name}: line {line}: no header was found from {shown(','.join(cells))} on; "
            f"the table needs one such as {example}"
        )
    # Cut at spaces, the words of a title can pass for a header.
    best = max(found, key=lambda each: each[0] / (200 if each[3].delimiter == " " else 1))
    return best[3], best[1], best[2]


def read_sheet(source: Source, judge: Judge, example: str) -> Sheet:
    grid, start, header = _choose(source, judge, example)
    name = source.name + f" [{grid.sheet}]" * bool(grid.sheet)
    below = itertools.dropwhile(lambda row: row[0] < start, grid.rows())
    _, repeated = next(below)
    filled = (r for r in below if any(map(str.strip, r[1])) and not r[1][0].startswith("# "))
    rows = [row for row in itertools.islice(filled, MOST_ROWS + 1) if row[1] != repeated]
    headings = [heading(each) for each in header]
    while not headings[-1].text:
        headings.pop()
    sheet = Sheet(name, start, headings, rows, grid.delimiter)
    if len(rows) > MOST_ROWS or len(headings) > MOST_COLUMNS:
        raise sheet.error(f"it is past the limit of {MOST_ROWS:,} rows or {MOST_COLUMNS:,} columns")
    if rows:
        units = [heading(cell(rows[0], k)) for k in range(len(headings))]
        if any(u.unit for u in units) and not any(_is_data(u) for u in units):
            headings[:] = [
                replace(h, unit=h.unit or u.unit) for h, u in zip(headings, units, strict=True)
            ]
            del rows[0]
    if not rows:
        raise sheet.error("there are no rows below the header; add some", start)
    return sheet


def _is_data(cell: Heading) -> bool:
    return bool(cell.tenor) or is_number(cell.text) or is_date(cell.text)
