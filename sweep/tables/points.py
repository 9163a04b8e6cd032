"""Any layout of a market table, as one list of points: a currency, a tenor and a figure."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown
from sweep.tables.columns import Column
from sweep.tables.grids import Row
from sweep.tables.headings import heading
from sweep.tables.layout import Layout
from sweep.tables.rows import keep_wanted, party_of
from sweep.tables.sheets import cell
from sweep.tables.spellings import Numbers, is_gap, is_number, tenor

MOST_POINTS = 20_000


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
            points += _melt(layout, row, side_of)
        if len(points) > MOST_POINTS:
            raise sheet.error(
                f"it has more figures than the limit of {MOST_POINTS:,}; keep some rows, as in "
                f'select = {{ {sheet.headings[0].text or "Name"} = "..." }}'
            )
    problems.raise_any()
    return points


def numbers_of(layout: Layout, points: Sequence[Point], *columns: Column) -> Numbers:
    """The reader for the points' figures, or for these columns of their rows."""
    cells = (cell(p.row, c.position) for p in points for c in (columns or p.columns))
    return Numbers(cells, layout.sheet.delimiter)


def mid(layout: Layout, point: Point, figures: Sequence[Decimal]) -> float:
    if figures[0] < figures[-1]:
        layout.note(f"line {point.line}: the bid for {point.when} is above the ask; check them")
    return float(sum(figures) / len(figures))


def clash(layout: Layout, first: Point, second: Point, what: str) -> Exception:
    """The error for two points that give different figures for one thing."""
    if first.line == second.line:
        names = [point.columns[0].heading.text for point in (first, second)]
        return layout.sheet.error(
            f"the columns {listed(names)} both give {what}; choose one, as in "
            f'{{ file = "...", column = "{names[0]}" }}',
            layout.sheet.line,
        )
    for column in sorted(layout.columns, key=lambda column: column.role in ("", "figure")):
        one, other = (cell(point.row, column.position) for point in (first, second))
        is_tenor = column == layout.when and heading(one).words == heading(other).words
        is_label = column.role in ("coupon", "recovery") or not is_number(one or other)
        if one != other and is_label and not is_tenor and column.role not in ("currency", "unit"):
            return layout.unsettled(column)
    return layout.sheet.error(f"line {first.line} quotes {what} too; keep one", second.line)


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


def _melt(layout: Layout, row: Row, side_of: Mapping[str, str]) -> Iterator[Point]:
    currency = layout.label("currency")
    groups: dict[tuple[str, str], list[Column]] = defaultdict(list)
    for column in (c for c in layout.figures if not is_gap(cell(row, c.position))):
        party = column.party or (party_of(layout, cell(row, currency.position)) if currency else "")
        beside = layout.when_beside(column)
        when = column.tenor or cell(row, beside.position if beside else 0)
        when, column = _with_units(layout, row, when, column)
        groups[side_of[party], when].append(column)
    for (side, when), columns in groups.items():
        sided = sorted((c for c in columns if c.price in ("bid", "ask")), key=lambda c: c.price)
        mids = [column for column in columns if column.price == "mid"]
        others = [column for column in columns if not column.price and len(sided) < 2]
        named = [c for c in (*mids, *others) if c.quantity != "any" and not sided]
        if own := [c for c in named if c.price] or named or mids or others:
            yield from (Point(row, side, when, (column,)) for column in own)
        elif [column.price for column in sided] == ["ask", "bid"] or (
            len(sided) == 1 and "column" in layout.source.options
        ):
            yield Point(row, side, when, tuple(sided))
        elif len(sided) == 1:
            price = sided[0].price
            layout.note(f"line {row[0]}: {when} has only the {price}, so no mid, and is left out")
        else:
            raise RefusalError(
                f"it has the columns {listed(c.heading.text for c in sided)}; choose a bid and an "
                'ask, as in { file = "...", column = ["Bid", "Ask"] }'
            )
