"""An account of a table that was read: every line and column is taken, or left out for a reason."""

import itertools
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from sweep.market.credit import Credit
from sweep.reading.tables.description import FIGURE, IGNORE, Use, as_toml, keys_of, toml_key
from sweep.reading.tables.figures import Figures
from sweep.reading.tables.files.grids import SheetLine
from sweep.reading.tables.guessing.describe import Table, stated_in
from sweep.reading.tables.sheets import Sheet

#: A number or, in a table of several sheets, text such as "3 [5Y]".
Line = int | str
_MOST_CELLS = 1000


def _line(line: int) -> Line:
    return str(line) if isinstance(line, SheetLine) else line


def _spans(lines: Iterable[int]) -> list[list[Line]]:
    """Return the first and the last line of each run of consecutive lines."""
    ordered = sorted(lines)
    breaks = [k for k in range(1, len(ordered)) if ordered[k] != ordered[k - 1] + 1]
    runs = itertools.pairwise([0, *breaks, len(ordered)])
    return [[_line(ordered[start]), _line(ordered[stop - 1])] for start, stop in runs]


@dataclass(frozen=True)
class Described:
    """A description as a user would write it beside `file`."""

    keys: dict[str, Any]
    columns: dict[str, Any]
    #: The evidence for each key and each column that was guessed, in whole or in part.
    guessed: dict[str, str]
    guessed_columns: dict[str, str]

    @classmethod
    def of(cls, table: Table) -> "Described":
        """Return what a user would have to write for this table to be read with no guess."""
        options = table.source.options
        stated = stated_in(options)
        keys = {
            key: value
            for key, value in _keys_of_whole_table(table).items()
            if value != "" and key not in stated and key not in options
        }
        why = table.description.rest.why
        guessed = {key: why if key in ("tenor", "currency") else "" for key in keys}

        columns = {}
        guessed_columns = {}
        uses = table.description.columns
        uses_in_file = uses[: len(uses) - table.sheet.added]
        for key, use in zip(keys_of(table.sheet), uses_in_file, strict=False):
            is_headed_by_a_day = use.date and "headings" in options and "date" not in use.guessed
            if is_headed_by_a_day:  # tomorrow's file has other days
                continue
            is_unheaded_and_unused = key.startswith("#") and use.role == IGNORE
            if is_unheaded_and_unused and "role" not in use.written:
                continue
            if use.role == FIGURE:
                use = _without(use, keys | stated)
            columns[key] = use.entry
            if use.guessed:
                guessed_columns[key] = use.why if "role" in use.guessed else ", ".join(use.guessed)
        return cls(keys, columns, guessed, guessed_columns)

    def with_another(self, other: "Described") -> "Described":
        """Return the description that holds for both of two files."""
        keys = {key: value for key, value in self.keys.items() if other.keys.get(key) == value}
        both = self.columns | other.columns
        columns = {key: use for key, use in both.items() if self.columns.get(key, use) == use}
        return Described(keys, columns, self.guessed, other.guessed_columns | self.guessed_columns)

    def toml(self, heading: str, given: Mapping[str, Any], most: int) -> Iterator[str]:
        """Yield the description as lines of TOML, with the evidence for each guess as a comment.

        `given` is what the user wrote. Of the guessed columns, about `most` are shown.
        """

        def line(key: str, value: Any, evidence: Mapping[str, str]) -> str:
            why = ": ".join(filter(None, ("guessed", evidence.get(key))))
            return f"{toml_key(key)} = {as_toml(value)}" + (f"  # {why}" if key in evidence else "")

        yield heading
        yield from (line(key, value, {}) for key, value in given.items() if key != "columns")
        yield from (line(key, value, self.guessed) for key, value in self.keys.items())
        yield f"[{heading.strip('[]')}.columns]"
        theirs = {k: use for k, use in given.get("columns", {}).items() if k not in self.columns}
        # Guessed columns of numbers come last, so they are the ones to be left out.
        by_rank = sorted(
            self.columns,
            key=lambda key: key in self.guessed_columns and not isinstance(self.columns[key], str),
        )
        shown = {*by_rank[:most], *(self.columns.keys() - self.guessed_columns.keys())}
        yield from (line(key, use, {}) for key, use in theirs.items())
        yield from (
            line(k, use, self.guessed_columns) for k, use in self.columns.items() if k in shown
        )
        if more := len(self.columns) - len(shown):
            yield f"# and {more:,} more, which are guessed in the same way; --json has them all"


def _keys_of_whole_table(table: Table) -> dict[str, Any]:
    """Return the keys beside `file` that hold for all of a table's figures. Some may be ""."""
    description = table.description
    figures = [use for use in description.columns if use.role == FIGURE]
    keys: dict[str, Any] = {}
    if len(description.header) > 1:
        keys["header"] = list(description.header)
    else:
        keys["header"] = description.header[0] if description.header else 0
    rows_give_currency = description.positions("currency", "series", "pair")
    headings_give_currency = all(use.currency or use.pair for use in figures)
    if description.rest.currency and not (rows_give_currency or headings_give_currency):
        keys["currency"] = description.rest.currency
    keys["tenor"] = description.rest.tenor
    keys["tenor_unit"] = description.tenor_unit
    kinds = {use.kind for use in figures}
    if len(kinds) == 1:
        keys["kind"] = kinds.pop()
    return keys


def _without(use: Use, said: Mapping[str, Any]) -> Use:
    """Return a column's use without what is `said` of all figures, but for currency and tenor."""
    same = {name for name, value in use.attributes.items() if said.get(name) == value}
    blanks: dict[str, Any] = dict.fromkeys(same - {"currency", "tenor"}, "")
    return replace(use, **blanks)


@dataclass(frozen=True)
class Reading:
    source: str
    header_line: int
    lines: list[int]
    columns: list[str]
    #: What the figures are, such as "par spreads".
    kind: str
    #: Each by its reason.
    lines_left_out: Mapping[str, list[int]]
    columns_left_out: Mapping[str, list[str]]
    #: Figures whose line and column were both taken. Each has a `reason`, `line` and `column`.
    cells_left_out: list[dict[str, Any]] = field(default_factory=list)
    units: Sequence[str] = ()
    day: str | None = None
    #: What quotes are on, if they are on one name.
    credit: Credit = field(default_factory=Credit)
    #: For a table of the market: its `Entry`, and the description of that entry's files.
    entry: Any = None
    described: Described | None = None

    def to_json(self) -> dict[str, Any]:
        """Return what was taken from the table, left out and guessed, as JSON's types."""
        lines = self.lines_left_out.items()
        columns = self.columns_left_out.items()
        facts = {
            "source": self.source,
            "header_line": self.header_line,
            "lines": list(map(_line, self.lines)),
            "columns": self.columns,
            "kind": self.kind,
            "lines_left_out": [
                {"reason": why, "spans": _spans(left_out)} for why, left_out in lines if left_out
            ],
            "columns_left_out": [
                {"reason": why, "columns": left_out} for why, left_out in columns if left_out
            ],
            "cells_left_out": self.cells_left_out,
            "units": sorted(self.units),
            "day": self.day,
            "names": list(self.credit.names),
            "tier": self.credit.tier or None,
        }
        if described := self.described:
            guessed = [key for key in described.guessed if key in described.keys]
            guessed += (
                f"columns.{key}" for key in described.columns if key in described.guessed_columns
            )
            facts["description"] = described.keys | {"columns": described.columns}
            facts |= {"guessed": guessed, "toml": "\n".join(self.toml())}
        return facts

    def toml(self, most: int = 40) -> list[str]:
        """Return the lines of a scenario that read this file with no guess, or [] for no file."""
        given = self.entry.given if self.entry else None
        given = {"file": os.fspath(given)} if isinstance(given, str | os.PathLike) else given
        if not (self.described and isinstance(given, Mapping) and "file" in given):
            return []
        return list(self.described.toml(self.entry.heading, given, most))

    def with_another(self, table: Table) -> "Reading":
        """Return the reading with a description that also holds for a further file."""
        assert self.described is not None
        return replace(self, described=self.described.with_another(Described.of(table)))

    @classmethod
    def of_sheet(
        cls, sheet: Sheet, kind: str, taken: Iterable[int], unused: Mapping[int, str]
    ) -> "Reading":
        """Record which lines and columns of a sheet were read, and why the others were not.

        All its remaining rows were read, and the columns `taken`. `unused` has the reason for each
        other column.
        """
        taken, width = list(dict.fromkeys(taken)), len(sheet.headings)
        lines: dict[str, list[int]] = defaultdict(list)
        columns: dict[str, list[str]] = defaultdict(list)
        for reason, dropped in sheet.left_out:
            lines[reason] += dropped
        for position in sorted({*range(width)} - {*taken}):
            if sheet.headings[position].text or any(sheet.raw(position)):
                columns[unused[position]].append(sheet.label(position))
        beyond = {
            position
            for _, cells in sheet.rows
            if len(cells) > width
            for position in range(width, len(cells))
            if cells[position].strip()
        }
        columns["beside the table"] += map(sheet.label, sorted(beyond))
        return cls(
            source=sheet.name,
            header_line=sheet.line,
            lines=[line for line, _ in sheet.rows],
            columns=list(dict.fromkeys(map(sheet.label, taken))),
            kind=kind,
            lines_left_out=lines,
            columns_left_out=columns,
        )

    @classmethod
    def of_figures(
        cls, entry: Any, table: Table, taken: Figures, kind: str, units: Sequence[str]
    ) -> "Reading":
        """Record which lines, columns and cells of a table were used, and why others were not.

        `taken` has the numbers that were kept, and the reasons for those dropped on the way. A line
        or a column that gave nothing takes the first reason that touched it.
        """
        sheet, uses = taken.sheet, table.description.columns
        has_row = np.bincount(taken.row, minlength=len(sheet.rows)) > 0
        has_column = np.bincount(np.append(taken.column, taken.partner), minlength=len(uses)) > 0
        lacks_reason = ~has_row
        left_out = list(sheet.left_out)
        cells: list[dict[str, Any]] = []
        unused = {k: use.why for k, use in enumerate(uses) if use.role == IGNORE}
        for dropped in taken.dropped:
            rows = np.flatnonzero(
                lacks_reason & (np.bincount(dropped.rows, minlength=len(lacks_reason)) > 0)
            )
            lacks_reason[rows] = False
            left_out.append((dropped.reason, [sheet.rows[k][0] for k in rows.tolist()]))
            columns = np.flatnonzero(np.bincount(dropped.columns)).tolist()
            unused = dict.fromkeys(columns, dropped.reason) | unused
            # A cell is listed by itself only if its line and its column were otherwise used.
            lone_cells = np.flatnonzero(has_row[dropped.rows] & has_column[dropped.columns])
            for k in lone_cells[: _MOST_CELLS - len(cells)].tolist():
                line, column = sheet.rows[dropped.rows[k]][0], sheet.label(dropped.columns[k])
                cells.append({"reason": dropped.reason, "line": _line(line), "column": column})
        left_out.append(
            ("no figure", [sheet.rows[k][0] for k in np.flatnonzero(lacks_reason).tolist()])
        )
        kept = replace(
            sheet,
            rows=list(itertools.compress(sheet.rows, has_row.tolist())),
            left_out=tuple(left_out),
        )
        positions = [
            k for k, use in enumerate(uses) if has_column[k] or use.role not in (FIGURE, IGNORE)
        ]
        unused = dict.fromkeys(range(len(uses)), "empty in the lines that were taken") | unused
        days = {int(taken.day.min()), int(taken.day.max())} if len(taken) else {0}
        return replace(
            cls.of_sheet(kept, kind, [*positions, *table.selected], unused),
            cells_left_out=cells,
            units=units,
            day=date.fromordinal(*days).isoformat() if len(days) == 1 and all(days) else None,
            entry=entry,
            described=Described.of(table),
        )
