"""Any layout of a market table, as one list of points: a currency, a tenor and a figure.

Where a table can be read in two ways, the error says what was found and the key that settles it.
"""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any

from sweep.input.grids import Row
from sweep.input.headings import heading
from sweep.input.sheets import Sheet, Source, cell, read_sheet
from sweep.input.spellings import Dates, Numbers, find_tenor, is_date, is_gap, is_number
from sweep.input.values import keyword
from sweep.market.columns import OWN_FIGURES, Column, columns_of, header_score, is_our_own
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown, suggestion

#: The keys that any market table may have beside `file`, `sheet` and `select`.
OPTIONS = ("column", "unit")
MOST_POINTS = 20_000
_UNITS = {"percent": "%", "%": "%", "points": "%", "bp": "bp", "bps": "bp", "fraction": "fraction"}
TOTAL = re.compile(r"((grand|sub) ?)?(total|sum|average|avg|mean|median|min|max|count)s?\b:?", re.I)


@dataclass(frozen=True)
class Request:
    """What [market] asks of one table."""

    #: The code of each currency that is wanted, or None. A figure that names none is the first's.
    sides: Mapping[str, str | None]
    #: Every code in [market].
    codes: tuple[str, ...]
    trade_date: date | None
    select: Any
    #: Where doubts go that do not stop the reading.
    notes: list[str]


@dataclass(frozen=True)
class Point:
    row: Row
    side: str
    #: A tenor or a date, as written.
    when: str
    #: The mid's column, or the bid's and the ask's.
    columns: tuple[Column, ...]

    @property
    def line(self) -> int:
        return self.row[0]


@dataclass
class Layout:
    """A table on its way to points. Each step drops rows or columns."""

    sheet: Sheet
    source: Source
    request: Request
    columns: list[Column]
    #: Whether the header has our own names.
    is_plain: bool
    figures: list[Column] = field(default_factory=list)
    when: Column | None = None
    #: The day that the rows are for, if the table says.
    day: date | None = None
    #: The code that the table gives to each side.
    codes: dict[str, str] = field(default_factory=dict)

    @classmethod
    def open(cls, source: Source, request: Request, example: str) -> "Layout":
        sheet = read_sheet(source, partial(header_score, request.codes), example)
        sheet = sheet.select(request.select, must_have=len(request.sides) > 1)
        columns = columns_of(sheet.headings, request.codes)
        is_plain = is_our_own(sheet.headings) and "column" not in source.options
        layout = cls(sheet, source, request, columns, is_plain)
        layout._find_figures()
        return layout

    def label(self, role: str) -> Column | None:
        return next((column for column in self.columns if column.role == role), None)

    def unit(self, column: Column) -> str:
        """The unit of a column's bare figures, or "" if nothing says."""
        own = column.heading.unit if column.heading.unit in _UNITS.values() else ""
        if "unit" not in self.source.options or column.role != "figure":
            return own
        given = _UNITS[keyword(self.source.options["unit"], tuple(_UNITS))]
        if own not in ("", given):
            what = f"its heading {shown(column.heading.text)} gives another unit than the key unit"
            raise self.sheet.error(f"{what}; remove that key", self.sheet.line)
        return given

    def _find_figures(self) -> None:
        sheet, wanted = self.sheet, self.source.options.get("column")
        self.figures = [column for column in self.columns if column.role == "figure"]
        if wanted is not None:
            self.figures = []
            for name in wanted if isinstance(wanted, list | tuple) else [wanted]:
                if not (found := sheet.find_all(name)):
                    cure = suggestion(str(name), (each.text for each in sheet.headings))
                    raise sheet.error(f"column: there is no column {shown(name)}; {cure}")
                self.figures += [replace(self.columns[k], role="figure") for k in found]
        elif self.is_plain:
            keys = {each.key for each in sheet.headings}
            absent = {key for key in OWN_FIGURES if not {key, f"{key}s", key[:-1]} & keys}
            for key in sorted(keys - OWN_FIGURES):
                if near := difflib.get_close_matches(
                    key, absent & {"foreign_bp", "domestic_bp"}, 1, 0.8
                ):
                    raise sheet.error(f"unknown column {key}; did you mean {near[0]}?", sheet.line)

    def quantities(self) -> set[str]:
        return {column.quantity for column in self.figures}

    def keep(self, *quantities: str) -> None:
        """Keep the columns of these quantities, and of them the ones that are understood best."""
        figures = [column for column in self.figures if column.quantity in quantities]
        self.is_plain &= any(column.heading.key in OWN_FIGURES for column in figures)
        for is_better in (
            lambda c: self.is_plain and c.heading.key in OWN_FIGURES,
            lambda c: not c.is_vague,
            lambda c: c.tenor and not self.label("tenor"),
            lambda c: not c.tenor,
        ):
            if "column" not in self.source.options:
                figures = list(filter(is_better, figures)) or figures
        if not figures:
            names = [c.heading.text for c in self.columns if c.role in ("", "figure")]
            raise self.sheet.error(
                f"no column is headed as these figures are, among {listed(names) or 'none'}; name "
                'it, as in { file = "...", column = "NAME" }',
                self.sheet.line,
            )
        self.figures = figures

    def numbers(self, points: Sequence[Point], *columns: Column) -> Numbers:
        cells = (cell(p.row, c.position) for p in points for c in (columns or p.columns))
        return Numbers(cells, self.sheet.delimiter)

    def points(self) -> list[Point]:
        """Every figure that is asked for, by row."""
        dated = self._find_dates()
        self._drop_remarks()
        side_of = self._pick_currencies()
        if dated:
            self._pick_day(dated)
        if not self.is_plain:
            self._require_one_name()
        points: list[Point] = []
        problems = Problems(self.sheet.name)
        for row in self.sheet.rows:
            with problems.at(f"line {row[0]}"):
                self.sheet.require_width(row)
                points += self._melt(row, side_of)
            if len(points) > MOST_POINTS:
                raise self.sheet.error(
                    f"it has more figures than the limit of {MOST_POINTS:,}; keep some rows, as "
                    f'in select = {{ {self.sheet.headings[0].text or "Name"} = "..." }}'
                )
        problems.raise_any()
        return points

    def _find_dates(self) -> Column | None:
        """Settle the column of tenors or end dates, and return that of the day of the figures."""
        sheet, dated, day = self.sheet, self.label("date"), self.label("day")
        unknown = [c for c in self.columns if c.role in ("", "name", "instrument")]

        def mostly(test: Callable[[str], Any]) -> Column | None:
            cells = ([cell(row, c.position) for row in sheet.rows[:200]] for c in unknown)
            pairs = zip(unknown, cells, strict=True)
            return next(
                (c for c, own in pairs if 2 * sum(map(bool, map(test, own))) > len(own)), None
            )

        dated = dated or (
            None if self.is_plain else mostly(lambda t: not is_number(t) and is_date(t))
        )
        if any(column.tenor for column in self.figures):
            return day or dated
        tenor, end = self.label("tenor"), self.label("end")
        if "rates" in self.source.options:  # instruments go by their tenors
            tenor, end = end, tenor
        self.when = end or tenor or mostly(lambda text: heading(text).tenor)
        if dated and (self.when is None or (not (day or end) and self._are_ends(dated))):
            self.when, dated = dated, None
        if self.when is None:
            raise sheet.error("no column has tenors or dates; head one with Tenor", sheet.line)
        return day or dated

    def _are_ends(self, dated: Column) -> bool:
        """Beside tenors, dates are the ends of the periods only if each goes with one tenor."""
        assert self.when is not None
        cells = self.sheet.column(dated.position), self.sheet.column(self.when.position)
        pairs = {
            pair for pair in zip(*cells, strict=True) if pair[0] and any(map(str.isdigit, pair[0]))
        }
        days, today = {day for day, _ in pairs}, self.request.trade_date
        if len(days) != 1:
            return len(days) == len(pairs) and len({tenor for _, tenor in pairs}) > 1
        try:
            return bool(
                len(pairs) == 1 and today and (Dates(days, today.year).read(*days) - today).days > 7
            )
        except RefusalError:
            return False

    def _drop_remarks(self) -> None:
        """Drop totals, and lines of text such as a footer."""
        figures = [column.position for column in self.figures]
        first = min({*range(len(self.columns) + 1)} - {*figures})
        labels = {first, self.when.position if self.when else first}

        def is_data(row: Row) -> bool:
            when = cell(row, self.when.position) if self.when else ""
            if any(TOTAL.fullmatch(cell(row, k)) for k in labels):
                # A name may be spelt like a total, but then its row says more than that.
                others = {*range(len(self.columns))} - {*figures}
                if sum(bool(cell(row, k)) for k in others) == 1 or TOTAL.fullmatch(when):
                    return False
            if any(is_number(cell(row, k)) for k in figures):
                return True
            words = heading(when)
            return bool(words.tenor and len(words.words) < 2) or is_number(when) or is_date(when)

        self.sheet = replace(self.sheet, rows=list(filter(is_data, self.sheet.rows)))

    def _pick_currencies(self) -> dict[str, str]:
        """Drop the other currencies, and return the side that each remaining label stands for."""
        sides, column = self.request.sides, self.label("currency")
        if all(figure.party for figure in self.figures):
            column = None
        found = [figure.party for figure in self.figures]
        if column:
            found = [_party(text) for text in self.sheet.column(column.position)]
        found = list(dict.fromkeys(filter(None, found)))
        main = next(iter(sides))
        side_of = {"": main} | {
            label: side for side, c in sides.items() for label in (side, c) if label
        }
        unclaimed = [label for label in found if label not in (*sides, *self.request.codes)]
        if sides[main] is None and main not in found and len(unclaimed) == 1:
            side_of[unclaimed[0]] = main
        has_bare = not column and not all(figure.party for figure in self.figures)
        if found and not has_bare and main not in map(side_of.get, found):
            cure = f'say which is {main} in [market], as in {main} = "{found[0]}"'
            wanted = f"nothing in {sides[main]}, only" if sides[main] else "the currencies"
            raise self.sheet.error(f"it has {wanted} {listed(found)}; {cure}")
        self.codes = {
            side_of[label]: label for label in found if label in side_of and label.isupper()
        }
        self.figures = [figure for figure in self.figures if figure.party in side_of]
        if column:
            self.sheet = self.sheet.keeping(column.position, lambda text: _party(text) in side_of)
        return side_of

    def _pick_day(self, column: Column) -> None:
        today = self.request.trade_date
        cells = [text for text in dict.fromkeys(self.sheet.column(column.position)) if text]
        dates, days = Dates(cells, today.year - 30 if today else 1990), {}
        for text in cells:
            try:
                days[text] = dates.read(text)
            except RefusalError as refusal:
                if today and len(cells) == 1 and dates.could_be(text, today):
                    days[text] = today
                elif not self.is_plain:
                    line = next(r[0] for r in self.sheet.rows if cell(r, column.position) == text)
                    raise self.sheet.error(str(refusal), line) from None
        distinct = sorted(set(days.values()))
        if today in distinct:
            self.day = today
            self.sheet = self.sheet.keeping(column.position, lambda t: days.get(t, today) == today)
        elif len(distinct) == 1:
            self.day = distinct[0]
        elif distinct and not (self.is_plain and today):
            near = sorted(distinct, key=lambda day: abs(day - (today or distinct[-1])))
            found = f"no rows for {today}, but" if today else "rows for several days:"
            raise self.sheet.error(
                f"it has {found} {listed(near, 5)}; choose one, as in trade_date = {near[0]}"
            )

    def _require_one_name(self) -> None:
        """Two names may quote different tenors or currencies, and then no two figures clash."""
        for column in (column for column in self.columns if column.role == "name"):
            cells = self.sheet.column(column.position)
            names = {self._name(text) for text in set(cells) if text}
            is_one_a_row = self.when and len(names) == len(cells)  # a ticker for each contract
            if len(names) > 1 and not is_one_a_row:
                raise self._unsettled(column, cells)

    def _name(self, text: str) -> tuple[str, ...]:
        words = re.findall(r"[^\W_]+", find_tenor(text.lower())[1])
        return tuple(word for word in words if word.upper() not in self.request.codes)

    def _unsettled(self, column: Column, cells: Sequence[str]) -> Exception:
        name, cells = column.heading.text, [text for text in cells if text]
        key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
        return self.sheet.error(
            f"the rows that are left differ in {name}: {listed(cells)}; choose one in [market], "
            f'as in select = {{ {key} = "{cells[0]}" }}'
        )

    def clash(self, first: Point, second: Point, what: str) -> Exception:
        """The error for two points that give different figures for one thing."""
        if first.line == second.line:
            names = [point.columns[0].heading.text for point in (first, second)]
            return self.sheet.error(
                f"the columns {listed(names)} both give {what}; choose one, as in "
                f'{{ file = "...", column = "{names[0]}" }}',
                self.sheet.line,
            )
        for column in sorted(self.columns, key=lambda column: column.role in ("", "figure")):
            one, other = (cell(point.row, column.position) for point in (first, second))
            is_tenor = column == self.when and heading(one).words == heading(other).words
            is_label = column.role in ("coupon", "recovery") or not is_number(one or other)
            if one != other and is_label and not is_tenor and column.role != "currency":
                return self._unsettled(column, self.sheet.column(column.position))
        return self.sheet.error(f"line {first.line} quotes {what} too; keep one", second.line)

    def _melt(self, row: Row, side_of: Mapping[str, str]) -> Iterator[Point]:
        currency = self.label("currency")
        groups: dict[tuple[str, str], list[Column]] = defaultdict(list)
        for column in self.figures:
            party = column.party or (_party(cell(row, currency.position)) if currency else "")
            when = column.tenor or cell(row, self.when.position if self.when else 0)
            if not is_gap(cell(row, column.position)):
                groups[side_of[party], when].append(column)
        for (side, when), columns in groups.items():
            sided = tuple(column for column in columns if column.price != "mid")
            mids = [column for column in columns if column.price == "mid"]
            # Beside a bid and an ask, "Spread" may be the gap between them.
            if mids and (len(sided) < 2 or any("mid" in c.heading.words for c in mids)):
                named = [c for c in mids if c.quantity != "any" and not sided]
                named = named or [c for c in mids if "mid" in c.heading.words]
                yield from (Point(row, side, when, (column,)) for column in named or mids)
            elif sorted(column.price for column in sided) == ["ask", "bid"] or (
                len(sided) == 1 and "column" in self.source.options
            ):
                yield Point(row, side, when, sided)
            elif len(sided) == 1:
                self.request.notes.append(
                    f"{self.sheet.title}: line {row[0]}: {when} has only the {sided[0].price}, so "
                    "it has no mid and is left out"
                )
            else:
                raise RefusalError(
                    f"it has the columns {listed(c.heading.text for c in sided)}; choose a bid and "
                    'an ask, as in { file = "...", column = ["Bid", "Ask"] }'
                )


def _party(text: str) -> str:
    return text.lower() if text.lower() in ("domestic", "foreign") else text.upper()
