"""A market table with its columns understood: which hold figures, and which their tenors.

Where a table can be read in two ways, the error says what was found and the key that settles it.
"""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any

from sweep.input.values import keyword
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.tables.columns import (
    OWN_FIGURES,
    OWN_WHEN,
    Column,
    columns_of,
    header_score,
    is_our_own,
    quantity_of,
)
from sweep.tables.headings import heading
from sweep.tables.sheets import Sheet, Source, cell, read_sheet
from sweep.tables.spellings import Dates, is_date, is_number

#: The keys that any market table may have beside `file`, `sheet` and `select`.
OPTIONS = ("column", "unit")
_UNITS = {"percent": "%", "%": "%", "points": "%", "bp": "bp", "bps": "bp", "fraction": "fraction"}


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

    @property
    def is_for_quotes(self) -> bool:
        return len(self.sides) > 1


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
    #: The column of tenors or end dates, unless the headings have them.
    when: Column | None = None
    #: The day that the rows are for, if the table says.
    day: date | None = None
    #: The code that the table gives to each side.
    codes: dict[str, str] = field(default_factory=dict)

    @classmethod
    def open(cls, source: Source, request: Request, example: str) -> "Layout":
        sheet = read_sheet(source, partial(header_score, request.codes), example)
        columns = columns_of(sheet.headings, request.codes)
        is_plain = is_our_own(sheet.headings) and "column" not in source.options
        if not is_plain:
            roles = ("currency", "name", "day", "date")
            sheet = sheet.filled_down(column.position for column in columns if column.role in roles)
        sheet = sheet.select(source.options.get("select", {}))
        sheet = sheet.select(request.select, must_have=request.is_for_quotes)
        layout = cls(sheet, source, request, columns, is_plain)
        layout._find_figures()
        layout._find_kind()
        return layout

    def label(self, role: str, side: str = "") -> Column | None:
        """The column of this role. Where each currency has its own, that of `side`."""
        parties = ("", side, self.codes.get(side), self.request.sides.get(side))
        own = (c for c in self.columns if c.role == role and (not side or c.party in parties))
        return next(own, None)

    def note(self, text: str) -> None:
        self.request.notes.append(f"{self.sheet.title}: {text}")

    def unit(self, column: Column) -> str:
        """The unit of a column's bare figures, or "" if nothing says."""
        own = column.heading.unit if column.heading.unit in _UNITS.values() else ""
        if "unit" not in self.source.options or column.role != "figure":
            return own
        given = _UNITS[keyword(self.source.options["unit"], tuple(_UNITS))]
        if own not in ("", given):
            what = f"it gives {shown(column.heading.text)} another unit than the key unit does"
            raise self.sheet.error(f"{what}; remove that key", self.sheet.line)
        return given

    def unsettled(self, column: Column) -> Exception:
        """The error for rows that are of several things."""
        name, cells = column.heading.text, list(filter(None, self.sheet.column(column.position)))
        key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
        cure = f'select = {{ {key} = "{cells[0]}" }}'
        if not self.request.is_for_quotes:
            cure = f'{{ file = "...", {cure} }}'
        return self.sheet.error(
            f"the rows that are left differ in {name}: {listed(cells)}; choose in [market], as in "
            f"{cure}, where * is any text"
        )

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
            absent &= {"foreign_bp", "domestic_bp"}
            for key in sorted(keys - OWN_FIGURES):
                if near := difflib.get_close_matches(key, absent, 1, 0.8):
                    raise sheet.error(f"unknown column {key}; did you mean {near[0]}?", sheet.line)

    def _find_kind(self) -> None:
        """In a long table, a column may say what the figures are in place of their heading."""
        for column in self.columns:
            if column.role in ("kind", "instrument") and not self.is_plain:
                cells = filter(None, set(self.sheet.column(column.position)))
                kinds = {quantity_of(heading(text)) or "any" for text in cells} - {"any", "rate"}
                if len(kinds) > 1:
                    raise self.unsettled(column)
                if kinds and kinds != {"spread"}:
                    self.figures = [
                        replace(c, quantity=min(kinds))
                        if c.quantity in ("any", "spread", "rate")
                        else c
                        for c in self.figures
                    ]

    def quantities(self) -> set[str]:
        return {column.quantity for column in self.figures}

    def keep(self, *quantities: str) -> None:
        """Keep the columns of these quantities, and of them the ones that are understood best."""
        figures = [column for column in self.figures if column.quantity in quantities]
        self.is_plain &= any(column.heading.key in OWN_FIGURES for column in figures)
        sided = {(c.party, c.tenor) for c in figures if c.price == "ask"}
        for is_better in (
            lambda c: self.is_plain and c.heading.key in OWN_FIGURES,
            lambda c: not c.is_vague,
            lambda c: c.tenor and not self.label("tenor"),
            lambda c: not c.tenor,
            # Beside a bid and an ask, "Spread" may be the gap between them.
            lambda c: (c.party, c.tenor) not in sided or c.quantity != "spread" or c.price,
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

    def mostly(self, test: Callable[[str], Any]) -> Column | None:
        """A column whose cells say what its heading does not."""
        for column in self.columns:
            cells = [cell(row, column.position) for row in self.sheet.rows[:200]]
            is_free = column.role in ("", "name", "instrument")
            if is_free and 2 * sum(map(bool, map(test, cells))) > len(cells):
                return column
        return None

    def find_dates(self) -> Column | None:
        """Settle the column of tenors or end dates, and return that of the day of the figures."""
        dated, day = self.label("date"), self.label("day")
        if not (dated or self.is_plain):
            dated = self.mostly(lambda text: not is_number(text) and is_date(text))
        if any(column.tenor for column in self.figures):
            return day or dated
        tenor, end = self.label("tenor"), self.label("end")
        if self.is_plain:  # other headings count for nothing
            own = {c.role: c for c in self.columns if c.heading.key in OWN_WHEN}
            tenor, end, dated = (own.get(role) for role in ("tenor", "end", "date"))
        if "rates" in self.source.options:  # instruments go by their tenors
            tenor, end = end, tenor
        self.when = end or tenor or self.mostly(lambda text: heading(text).tenor)
        may_be_ends = not end and (self.is_plain or not day)
        if dated and (self.when is None or (may_be_ends and self._are_ends(dated, self.when))):
            self.when, dated = dated, None
        if self.when is None:
            what = "no column has tenors or dates; head one with Tenor"
            raise self.sheet.error(what, self.sheet.line)
        return day or dated

    def when_beside(self, figure: Column) -> Column | None:
        """Tables that stand side by side each have their tenors on their left."""
        if self.when is None or self.is_plain or not self.when.role:
            return self.when
        left = [c for c in self.columns[: figure.position] if c.role == self.when.role]
        is_apart = any(self.when.position < c.position < figure.position for c in self.figures)
        return left[-1] if left and is_apart else self.when

    def _are_ends(self, dated: Column, when: Column) -> bool:
        """Beside tenors, dates are the ends of the periods only if each goes with one tenor."""
        cells: Sequence[list[str]] = [self.sheet.column(c.position) for c in (dated, when)]
        pairs = {pair for pair in zip(*cells, strict=True) if any(map(str.isdigit, pair[0]))}
        days, today = {day for day, _ in pairs}, self.request.trade_date
        tenors = {tenor for _, tenor in pairs}
        if len(days) != 1:
            return len(days) == len(pairs) and (len(tenors) > 1 or self.is_plain)
        try:
            ahead = (Dates(days, today.year).read(*days) - today).days if today else 0
        except RefusalError:
            return False
        return len(pairs) == 1 and ahead > (0 if self.is_plain else 7)
