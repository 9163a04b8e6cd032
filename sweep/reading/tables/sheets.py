"""A table below its header. A row is dropped only with a reason, which the table keeps."""

import contextlib
import fnmatch
import itertools
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from sweep.errors import BadInputError
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.reading.tables.files.grids import SPACES, Row
from sweep.reading.tables.files.workbooks import Display
from sweep.reading.tables.headings import Heading, key_of, tidy
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.spellings import Dates, Numbers, is_number

#: The keys that any table may have beside `file`.
_KEYS = ("sheet", "select", "header", "decimal", "day_first")
#: In a mapping that is the table itself, a list under any other key is a column.
_MAY_BE_LISTS = ("header", "column", "ignore")
NOT_SELECTED = "select keeps another"
TOTAL = re.compile(r"((grand|sub) ?)?(total|sum|average|avg|mean|median|min|max|count)s?\b:?", re.I)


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
        """Return the source that a scenario gives, or refuse an unknown key or a missing file.

        `given` is a path or a table, or a mapping with one of those and some of the `keys`.
        """
        options = {}
        if isinstance(given, Mapping):
            keys = (*_KEYS, *keys)
            key_of_table = next((key for key in ("file", "table") if key in given), None)
            options = {
                key: value
                for key, value in given.items()
                if key in keys and (key_of_table or not _is_a_column(key, value))
            }
            given = {key: value for key, value in given.items() if key not in options}
            if key_of_table:
                if unknown := [key for key in given if key != key_of_table]:
                    cure = suggestion(str(unknown[0]), keys)
                    raise RefusalError(f"unknown key {shown(unknown[0])}; {cure}")
                given = given[key_of_table]
            elif not given:
                raise RefusalError('it names no table; add file = "NAME.csv"')
        if not isinstance(given, str | os.PathLike):
            return cls(given, name, options)
        path = resolve(folder, given)
        if not os.path.exists(path):
            raise RefusalError(f"there is no file {path}; paths are relative to this file")
        return cls(path, str(path), options)


def _is_a_column(key: str, value: Any) -> bool:
    is_long = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    return is_long and key not in _MAY_BE_LISTS


def resolve(folder: Path, value: "str | os.PathLike[str]") -> Path:
    return _joined(folder, os.path.expanduser(os.fspath(value).replace("\\", "/")))


@lru_cache(maxsize=256)
def _joined(folder: Path, name: str) -> Path:
    """A warm call looks at all of its files again, and pathlib is slower than the disk."""
    return folder / name


@dataclass(frozen=True)
class Sheet:
    name: str
    #: The lines that make up the header.
    header: tuple[int, ...]
    headings: list[Heading]
    rows: list[Row]
    delimiter: str
    #: The cells of the header, with the blank ones at its end.
    width: int
    #: The name of its sheet in a workbook, or "".
    tab: str
    display: Display
    #: Each reason for which lines were dropped, and those lines.
    left_out: tuple[tuple[str, Sequence[int]], ...]
    #: The text of the first lines above the header.
    above: str = ""
    #: What the scenario says of the decimal mark, and of dates such as 03/04/2013.
    decimal: str = ""
    day_first: bool | None = None
    #: How many of its last columns come from its description, and not from the file.
    added: int = 0
    _labels: dict[int, Labels] = field(default_factory=dict, init=False, compare=False)

    @property
    def line(self) -> int:
        """The last line of the header."""
        return max(self.header, default=0)

    def dates(self, cells: Iterable[str], this_year: int) -> Dates:
        """The reader for these cells, which settle each other's order of day and month."""
        witness = {None: [], True: ["31/01/2000"], False: ["01/31/2000"]}[self.day_first]
        return Dates(witness or cells, this_year, self.display.epoch)

    def numbers(self, cells: Iterable[str]) -> Numbers:
        """The reader for these cells, which settle each other's decimal mark."""
        return Numbers([f"0{self.decimal}5"] if self.decimal else cells, self.delimiter)

    def with_decimal(self, mark: str) -> "Sheet":
        return replace(self, decimal=mark)

    def with_column(self, title: str, cells: Sequence[str]) -> "Sheet":
        """Add a column that the file does not have, after its last heading."""
        place = len(self.headings)
        rows = [
            (line, [*row[:place], *[""] * (place - len(row)), text, *row[place:]])
            for (line, row), text in zip(self.rows, cells, strict=True)
        ]
        headings = [*self.headings, Heading(title, (), "", None)]
        return replace(
            self, headings=headings, rows=rows, width=self.width + 1, added=self.added + 1
        )

    def is_added(self, position: int) -> bool:
        return position >= len(self.headings) - self.added

    def raw(self, position: int) -> list[str]:
        try:
            return [cells[position] for _, cells in self.rows]
        except IndexError:
            return [cells[position] if position < len(cells) else "" for _, cells in self.rows]

    def labels(self, position: int) -> Labels:
        if position not in self._labels:
            self._labels[position] = Labels.of(self.raw(position)).mapped(tidy)
        return self._labels[position]

    def column(self, position: int) -> list[str]:
        return list(map(tidy, self.raw(position)))

    @property
    def title(self) -> str:
        """Its name without the folders, for notes that a cube keeps."""
        return os.path.basename(self.name)

    def label(self, position: int) -> str:
        """What messages call a column."""
        text = self.headings[position].text if position < len(self.headings) else ""
        return text or f"column {position + 1}"

    def is_beside(self, position: int) -> bool:
        """Whether an empty column parts this one from the table, as it does a note."""
        filled = [k for k, each in enumerate(self.headings[:position]) if each.text]
        blank = (k for k in range(min(filled, default=position), position) if k not in filled)
        is_sparse = not self.headings[position].text or not all(self.column(position))
        return is_sparse and any(not any(self.column(k)) for k in blank)

    def find_all(self, name: Any) -> list[int]:
        """Return the columns of this name, whatever its case and punctuation. * is any text."""
        bare = key_of(str(name)).replace("_", "")
        return [
            position
            for position, column in enumerate(self.headings)
            if self.matches([name], column.text)
            or ("*" not in str(name) and column.key.replace("_", "") == bare)
        ]

    def named(self, key: str, names: Any) -> list[int]:
        """Return the columns that a scenario's key names, or refuse one that is not there."""
        positions = []
        for name in as_list(names):
            if not (matches := self.find_all(name)):
                cure = suggestion(str(name), (column.text for column in self.headings))
                raise self.error(f"{key}: there is no column {shown(name)}; {cure}")
            positions += matches
        return positions

    def named_once(self, key: str, name: Any) -> list[int]:
        """The same for a key that takes one column, or none."""
        if len(positions := self.named(key, name)) > 1:
            raise self.error(f"{key}: it names {listed(map(self.label, positions))}; name one")
        return positions

    def matches(self, values: Iterable[Any], text: str) -> bool:
        def is_match(value: Any) -> bool:
            if isinstance(value, date):
                with contextlib.suppress(RefusalError):
                    return self.dates([text], value.year).read(text) == value
            return bool(_pattern(str(value)).match(text.lower()))

        return any(map(is_match, values))

    def only(self, are_kept: Iterable[bool], otherwise: str) -> "Sheet":
        """The rows that are kept. `otherwise` is the reason why another is not."""
        are_kept = list(are_kept)
        if all(are_kept):
            return self
        lines = [row[0] for row, is_kept in zip(self.rows, are_kept, strict=True) if not is_kept]
        rows = list(itertools.compress(self.rows, are_kept))
        return replace(self, rows=rows, left_out=(*self.left_out, (otherwise, lines)))

    def without(self, reasons: Mapping[int, str]) -> "Sheet":
        """Without these lines, each for its own reason."""
        rows = [row for row in self.rows if row[0] not in reasons]
        left_out = ((reason, [line]) for line, reason in reasons.items())
        return replace(self, rows=rows, left_out=(*self.left_out, *left_out))

    def keeping(self, position: int, is_kept: Callable[[str], object], otherwise: str) -> "Sheet":
        return self.only(self.labels(position).where(is_kept).tolist(), otherwise)

    def filled_down(self, positions: Iterable[int]) -> "Sheet":
        """Return the sheet with each blank in these columns filled from above, but for totals.

        Merged cells and pivot tables leave a label blank where it is the one above.
        """
        above = {position: "" for position in positions if "" in self.labels(position).texts}
        if not above:
            return self
        rows = list(self.rows)
        for k, (line, cells) in enumerate(self.rows):
            for position in above:
                if position < len(cells) and cells[position].strip():
                    above[position] = cells[position]
                elif position < len(cells) and not any(map(TOTAL.fullmatch, cells)):
                    cells = [*cells[:position], above[position], *cells[position + 1 :]]
                    rows[k] = line, cells
        return replace(self, rows=rows)

    def error(self, what: str, line: int | None = None) -> BadInputError:
        return BadInputError(f"{self.name}: {f'line {line}: ' * bool(line)}{what}")

    def require_width(self, row: Row) -> None:
        """Refuse a row whose cells past the header seem split off, rather than notes beside it."""
        beyond = list(map(tidy, row[1][len(self.headings) :]))
        if not any(beyond):
            return
        is_longer = not self.tab and any(map(tidy, row[1][self.width :]))
        if is_longer and (beyond[0] or any(map(is_number, beyond))):
            cure = "put text that has a separator in double quotes, or give the column a heading"
            if self.delimiter in SPACES:
                cure = "put text that has spaces in double quotes, or separate columns by commas"
            elif self.delimiter == "," and any(map(is_number, beyond)):
                cure = "if numbers have decimal commas, separate the columns with semicolons"
            raise RefusalError(f"it has more cells than the header; {cure}")
        if is_number(beyond[0]):
            raise RefusalError(
                f"the figure {beyond[0]} is in a column with no heading; head it, or leave an "
                "empty column between it and the table"
            )

    def notes_on_short_rows(self) -> list[str]:
        """Return a warning about rows that lack cells, in a table separated by spaces.

        There a blank cell cannot be seen, so the cells after it would move left.
        """
        if self.delimiter not in SPACES:
            return []
        count = len(self.headings)
        short = [line for line, cells in self.rows if 1 < sum(map(bool, cells)) < count]
        if not short:
            return []
        return [
            f"these lines have fewer cells than there are headings, and are filled from the left: "
            f"{listed(short, 5)}; write NA in each gap, and put a heading with spaces in quotes"
        ]

    def hidden_notes(self, lines: Iterable[int], positions: Iterable[int]) -> list[str]:
        """Return warnings about those of these lines and columns that the workbook hides."""
        hidden: dict[str, Sequence[object]] = {
            "lines": sorted(self.display.hidden_lines.intersection(lines)),
            "columns": [self.label(k) for k in sorted(self.display.hidden_columns & {*positions})],
        }
        return [
            f"{self.title}: these {what} are hidden, and are read all the same: {listed(which)}; "
            "unhide them if they count, or else delete them"
            for what, which in hidden.items()
            if which
        ]

    def select(self, wanted: Any, must_have: bool = True) -> "Sheet":
        """Return the sheet with only the rows that have a wanted value in each named column.

        * stands for any text. It refuses to leave no row.
        """
        if not isinstance(wanted, Mapping):
            raise RefusalError('select must be a table, such as { Ticker = "RURITA" }')
        sheet = self
        for name, values in wanted.items():
            position = next(iter(self.find_all(name)), None)
            if position is None:
                if must_have:
                    cure = suggestion(str(name), (column.text for column in self.headings))
                    raise self.error(f"select: it has no column {shown(name)}; {cure}")
                continue
            choices = sheet.labels(position).texts
            values, reason = as_list(values), f"{NOT_SELECTED} {name}"
            sheet = sheet.keeping(position, partial(self.matches, values), reason)
            if not sheet.rows:
                raise self.error(
                    f"select: no row that is left has {name} = {listed(map(shown, values))}; "
                    f"choose from {listed(choices)}"
                )
        return sheet


@lru_cache(maxsize=1000)
def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(fnmatch.translate(text.lower().replace("[", "[[]")))


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def cell(row: Row, position: int) -> str:
    return tidy(row[1][position]) if position < len(row[1]) else ""
