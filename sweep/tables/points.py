"""Any layout of a market table, as one list of points: a currency, a tenor and a figure."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown
from sweep.tables.columns import Column, is_about_a_figure
from sweep.tables.grids import Row
from sweep.tables.headings import heading
from sweep.tables.layout import Layout
from sweep.tables.rows import keep_wanted, party_of
from sweep.tables.sheets import NOT_SELECTED, cell
from sweep.tables.spellings import Numbers, is_gap, is_number, tenor

MOST_POINTS = 20_000
_SAID_ONCE = ("name", "currency", "tier", "coupon", "recovery", "date", "day")


@dataclass(frozen=True)
class Point:
    row: Row
    side: str
    #: A tenor or a date, as written.
    when: str
    #: The mid's column, or the ask's and the bid's.
    columns: tuple[Column, ...]

    @property
    def line(self) -> int:
        return self.row[0]


def points_of(layout: Layout) -> list[Point]:
    """Every figure that is asked for, by row."""
    side_of = keep_wanted(layout)
    sheet, points = layout.sheet, list[Point]()
    problems = Problems(sheet.name)
    for row in sheet.rows:
        with problems.at(f"line {row[0]}"):
            sheet.require_width(row)
            points += melt(layout, row, side_of)
        if len(points) > MOST_POINTS:
            raise sheet.error(
                f"it has more figures than the limit of {MOST_POINTS:,}; keep some rows, as in "
                f'select = {{ {sheet.headings[0].text or "Name"} = "..." }}'
            )
    problems.raise_any()
    note_strays(layout, side_of)
    return points


def note_strays(layout: Layout, side_of: Mapping[str, str]) -> None:
    """Columns that look like those which were taken, and say something else."""
    labels: dict[str, Column] = {}
    for column in (c for c in layout.columns if c.role in _SAID_ONCE and not layout.is_plain):
        first, cells = labels.setdefault(column.heading.key, column), layout.sheet.column
        if first is not column and cells(first.position) != cells(column.position):
            layout.note(f"two columns {first.heading.text} differ, and only the first is used")
    if strays := _strays(layout, side_of):
        layout.note(
            f"these columns look like those that were taken, and are left out: {listed(strays)}; "
            'to take one, head it as they are, or list them all, as in { file = "...", column = '
            '["NAME", "NAME"] }'
        )


def _strays(layout: Layout, side_of: Mapping[str, str]) -> list[str]:
    """Columns with figures for a tenor or a currency that no column which was taken has."""
    if layout.is_plain or "column" in layout.source.options or not layout.figures:
        return []
    taken = {column.position for column in layout.figures}
    covered = {(side_of[column.party], _period(column)) for column in layout.figures}
    are_by_tenor = layout.when is None

    def looks_alike(column: Column) -> bool:
        if are_by_tenor:
            is_among_them = not column.role and min(taken) < column.position < max(taken)
            has_a_number = bool(re.search(r"\d", column.heading.text))
            return column.role in ("", "figure") and (has_a_number or is_among_them)
        return column.role == "figure" and bool(column.party) and not column.tenor

    def is_stray(column: Column) -> bool:
        reason = layout.dropped.get(column.position, "")
        is_unwanted = column.party not in side_of or reason.startswith(NOT_SELECTED)
        if column.position in taken or is_unwanted or column.objection or not looks_alike(column):
            return False
        if column.is_numbered or is_about_a_figure(column.heading):
            return False
        is_covered = (side_of[column.party], _period(column)) in covered
        is_in_the_rows = not are_by_tenor and layout.label("currency")
        has_figures = any(map(is_number, layout.sheet.column(column.position)))
        return has_figures and not is_covered and not is_in_the_rows

    return [layout.sheet.label(column.position) for column in layout.columns if is_stray(column)]


def _period(column: Column) -> object:
    """The same for 1Y and 12M."""
    try:
        return column.tenor and (tenor(column.tenor) or column.tenor)
    except RefusalError:
        return column.tenor


def drop(layout: Layout, point: Point, reason: str) -> None:
    layout.dropped_cells |= {(point.line, column.position): reason for column in point.columns}


def numbers_of(layout: Layout, points: Sequence[Point], *columns: Column) -> Numbers:
    """The reader for the points' figures, or for these columns of their rows."""
    cells = (cell(p.row, c.position) for p in points for c in (columns or p.columns))
    return Numbers(cells, layout.sheet.delimiter)


def mid(layout: Layout, point: Point, figures: Sequence[Decimal]) -> float:
    if figures[0] < figures[-1]:
        layout.note(f"line {point.line}: the bid for {point.when} is above the ask; check them")
    return float(sum(figures) / len(figures))


def _pattern(column: Column) -> str:
    """A value for the key `column` that takes this one, with its other tenors if it has one."""
    text = column.heading.text
    if not column.tenor:
        return text
    if not column.is_numbered and (start := text.lower().find(column.tenor)) >= 0:
        return f"{text[:start]}*{text[start + len(column.tenor) :]}"
    return re.sub(r"\d+\D*$", "*", text)


def clash(layout: Layout, first: Point, second: Point, what: str) -> Exception:
    """The error for two points that give different figures for one thing."""
    if first.line == second.line:
        names = [point.columns[0].heading.text for point in (first, second)]
        return layout.sheet.error(
            f"the columns {listed(names)} both give {what}; choose one, as in "
            f'{{ file = "...", column = "{_pattern(first.columns[0])}" }}',
            layout.sheet.line,
        )
    if column := telling_apart(layout, first, second):
        return layout.unsettled(column)
    return layout.sheet.error(f"line {first.line} quotes {what} too; keep one", second.line)


def telling_apart(layout: Layout, first: Point, second: Point) -> Column | None:
    """A label that shows the rows of two points to be of different things."""
    for column in sorted(layout.columns, key=lambda column: column.role in ("", "figure")):
        one, other = (cell(point.row, column.position) for point in (first, second))
        is_tenor = column == layout.when and heading(one).words == heading(other).words
        is_label = column.role in ("coupon", "recovery") or not is_number(one or other)
        is_mere_spelling = is_tenor or column.role in ("currency", "unit")
        if one != other and is_label and not is_mere_spelling:
            return column
    return None


def _with_units(layout: Layout, row: Row, when: str, column: Column) -> tuple[str, Column]:
    """A column of units may belong to the tenor, as in 6,MO, or to the figure."""
    is_said = layout.is_plain or "unit" in layout.source.options
    for text in (cell(row, c.position) for c in layout.columns if c.role == "unit"):
        if is_number(when) and tenor(f"1{text}"):
            when += text
        elif (unit := heading(text).unit) in ("%", "bp", "fraction"):
            own = replace(column.heading, unit=column.heading.unit or unit)
            column = replace(column, heading=own)
        elif not (is_gap(text) or tenor(f"1{text}") or is_number(text) or is_said):
            cure = 'say which it is, as in { file = "...", unit = "percent" }'
            raise RefusalError(f"the unit {shown(text)} is not known; {cure}")
    return when, column


def melt(layout: Layout, row: Row, side_of: Mapping[str, str]) -> Iterator[Point]:
    currency = layout.label("currency")
    groups: dict[tuple[str, str], list[Column]] = defaultdict(list)
    for column in (c for c in layout.figures if not is_gap(cell(row, c.position))):
        party = column.party or (party_of(layout, cell(row, currency.position)) if currency else "")
        beside = layout.when_beside(column)
        when = column.tenor or cell(row, beside.position if beside else 0)
        when, column = _with_units(layout, row, when, column)
        groups[side_of[party], when].append(column)
    for (side, when), columns in groups.items():
        choices = _choices(layout, columns)
        yield from (Point(row, side, when, choice) for choice in choices)
        taken = [column for choice in choices for column in choice]
        if not taken:
            reason = f"{when} has only the {columns[0].price}, so no mid"
            layout.note(f"line {row[0]}: {reason}, and is left out")
        for column in (column for column in columns if column not in taken):
            if taken:
                reason = f"the figure is taken from {listed(c.heading.text for c in taken)}"
            layout.dropped_cells[row[0], column.position] = reason


def _choices(layout: Layout, columns: Sequence[Column]) -> list[tuple[Column, ...]]:
    """Among the filled cells of one currency and tenor: each mid, or else the ask and the bid."""
    sided = sorted((c for c in columns if c.price in ("bid", "ask")), key=lambda c: c.price)
    mids = [column for column in columns if column.price == "mid"]
    unsided = [column for column in columns if not column.price and len(sided) < 2]
    named = [c for c in (*mids, *unsided) if c.quantity != "any" and not sided]
    named_mids = [column for column in named if column.price]
    if best := named_mids or named or mids or unsided:
        return [(column,) for column in best]
    is_bid_and_ask = [column.price for column in sided] == ["ask", "bid"]
    is_asked_for = len(sided) == 1 and "column" in layout.source.options
    if is_bid_and_ask or is_asked_for:
        return [tuple(sided)]
    if len(sided) == 1:
        return []
    raise RefusalError(
        f"it has the columns {listed(c.heading.text for c in sided)}; choose a bid and an "
        'ask, as in { file = "...", column = ["Bid", "Ask"] }'
    )
