"""An account of a table that was read: every line and column is taken, or left out for a reason."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from sweep.market.credit import Credit
from sweep.tables.columns import Column
from sweep.tables.grids import SheetLine
from sweep.tables.layout import Layout
from sweep.tables.points import Point
from sweep.tables.sheets import Sheet

#: A number or, in a table of several sheets, text such as "3 [5Y]".
Line = int | str
_UNIT_NAMES = {"%": "percent", "bp": "bp", "fraction": "fraction"}
#: Why a column that says what a row is may be of no use.
_UNUSED_LABEL = "the figures do not depend on it"


def _line(line: int) -> Line:
    return str(line) if isinstance(line, SheetLine) else line


def _spans(lines: Iterable[int]) -> list[list[Line]]:
    """The first and the last line of each run."""
    ordered = sorted(lines)
    breaks = [k for k in range(1, len(ordered)) if ordered[k] != ordered[k - 1] + 1]
    runs = itertools.pairwise([0, *breaks, len(ordered)])
    return [[_line(ordered[start]), _line(ordered[stop - 1])] for start, stop in runs]


@dataclass(frozen=True)
class Reading:
    source: str
    header_line: int
    lines: list[Line]
    columns: list[str]
    #: What the figures are, such as "par spreads".
    kind: str
    #: Each has a `reason`, and the `spans` of its lines.
    lines_left_out: list[dict[str, Any]]
    #: Each has a `reason`, and its `columns`.
    columns_left_out: list[dict[str, Any]]
    #: Figures whose line and column were both taken. Each has a `reason`, `line` and `column`.
    cells_left_out: list[dict[str, Any]] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    day: str | None = None
    #: What quotes are on, as far as their table says.
    credit: Credit = field(default_factory=Credit)

    def to_json(self) -> dict[str, Any]:
        facts = {each.name: getattr(self, each.name) for each in fields(self)}
        credit = facts.pop("credit")
        return facts | {"names": list(credit.names), "tier": credit.tier or None}

    @classmethod
    def of_sheet(
        cls, sheet: Sheet, kind: str, taken: Iterable[int], unused: Mapping[int, str]
    ) -> "Reading":
        """The rows that are left in the sheet were taken, and so were the `taken` columns.

        `unused` has the reason for each other column.
        """
        taken = list(dict.fromkeys(taken))
        lines: dict[str, list[int]] = defaultdict(list)
        columns: dict[str, list[str]] = defaultdict(list)
        for reason, dropped in sheet.left_out:
            lines[reason] += dropped
        for position in (k for k in range(len(sheet.headings)) if k not in taken):
            if sheet.headings[position].text or any(sheet.column(position)):
                columns[unused[position]].append(sheet.label(position))
        beyond = {
            position
            for _, cells in sheet.rows
            for position in range(len(sheet.headings), len(cells))
            if cells[position].strip()
        }
        columns["beside the table"] += map(sheet.label, sorted(beyond))
        return cls(
            sheet.name,
            sheet.line,
            [_line(line) for line, _ in sheet.rows],
            list(dict.fromkeys(map(sheet.label, taken))),
            kind,
            [{"reason": why, "spans": _spans(which)} for why, which in lines.items() if which],
            [{"reason": why, "columns": which} for why, which in columns.items() if which],
        )

    @classmethod
    def of_history(
        cls, layout: Layout, kind: str, units: Iterable[str], *more: Column
    ) -> "Reading":
        """All the rows and figures that are left in the layout were taken."""
        roles = ("currency", "name", "tier", "clause", "kind", "unit")
        labels = (column for column in layout.columns if column.role in roles)
        columns = (layout.dated, *labels, layout.when, *layout.figures, *more)
        taken = [*(column.position for column in columns if column), *layout.selected]
        lines = (line for line, _ in layout.sheet.rows)
        layout.request.notes.extend(layout.sheet.hidden_notes(lines, taken))
        unused = {column.position: _why_unused(layout, column) for column in layout.columns}
        reading = cls.of_sheet(layout.sheet, kind, taken, unused)
        return replace(reading, units=sorted({_UNIT_NAMES[unit] for unit in units}))

    @classmethod
    def of_points(
        cls, layout: Layout, points: Sequence[Point], kind: str, units: Iterable[str], *more: Column
    ) -> "Reading":
        """Also notes what was taken though it is hidden."""
        lines = {point.line for point in points}
        figures = {column.position: column for point in points for column in point.columns}
        whens = (layout.when_beside(column) for column in figures.values())
        roles = ("currency", "name", "tier", "clause", "kind", "unit")
        labels = (c for c in layout.columns if c.role in roles and not layout.is_plain)
        taken = [
            *(column.position for column in whens if column),
            *sorted(figures),
            *(column.position for column in (*more, layout.dated, *labels) if column),
            *layout.selected,
        ]
        layout.request.notes.extend(layout.sheet.hidden_notes(lines, figures))

        sheet, cells = layout.sheet, []
        whole_lines = {line: why for (line, _), why in layout.dropped_cells.items()}
        whole_columns = {position: why for (_, position), why in layout.dropped_cells.items()}
        for (line, position), why in sorted(layout.dropped_cells.items()):
            if line in lines and position in figures:
                cells.append({"reason": why, "line": _line(line), "column": sheet.label(position)})
        sheet = sheet.without(
            {
                row[0]: whole_lines.get(row[0], "no figure")
                for row in sheet.rows
                if row[0] not in lines
            }
        )
        unused = {c.position: _why_unused(layout, c) for c in layout.columns} | whole_columns
        return replace(
            cls.of_sheet(sheet, kind, taken, unused),
            cells_left_out=cells,
            units=sorted({_UNIT_NAMES[unit] for unit in units}),
            day=layout.day.isoformat() if layout.day else None,
        )


def _why_unused(layout: Layout, column: Column) -> str:
    if reason := layout.dropped.get(column.position) or column.objection:
        return reason
    if any(figure.position == column.position for figure in layout.figures):
        return "empty in the lines that were taken"
    return _UNUSED_LABEL if column.role else "the heading is not understood"
