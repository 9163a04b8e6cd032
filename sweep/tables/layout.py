"""A market table with its columns understood: which hold figures, and which their tenors.

Where a table can be read in two ways, the error says what was found and the key that settles it.
"""

import contextlib
import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any

from sweep.input.values import keyword
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.tables.columns import (
    LABELS,
    OWN_FIGURES,
    OWN_WHEN,
    SIDES,
    Column,
    columns_of,
    header_score,
    is_our_own,
    lacks_tenors,
    quantity_of,
    series_in,
)
from sweep.tables.headers import SHEET_NAME, TableKind, read_sheet
from sweep.tables.headings import heading
from sweep.tables.series import SENIOR, Series, tier_of
from sweep.tables.sheets import NOT_SELECTED, Sheet, Source, as_list, cell
from sweep.tables.spellings import is_date, is_number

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


@dataclass(frozen=True)
class Table:
    """A whole market table, of any number of names and days, with its columns understood."""

    source: Source
    sheet: Sheet
    columns: tuple[Column, ...]
    #: Whether the header has our own names.
    is_plain: bool

    @classmethod
    def open(
        cls, source: Source, codes: tuple[str, ...], example: str, score: Any = header_score
    ) -> "Table":
        """`score` takes the codes and a row of headings, and says how like a header that is."""
        kind = TableKind(partial(score, codes), example, partial(lacks_tenors, codes))
        sheet = read_sheet(source, kind)
        columns = columns_of(sheet.headings, codes)
        is_plain = is_our_own(sheet.headings) and "column" not in source.options
        if not is_plain:
            roles = ("currency", "name", "tier", "day", "date")
            filled = sheet.filled_down(c.position for c in columns if c.role in roles)
            sheet = _without_borrowed_tiers(filled, sheet, columns)
        return cls(source, sheet, tuple(columns), is_plain)


def _without_borrowed_tiers(filled: Sheet, written: Sheet, columns: Sequence[Column]) -> Sheet:
    """Beside a new name, a blank tier is senior, and not the tier of the name above."""
    name, tier = (next((c.position for c in columns if c.role == r), -1) for r in ("name", "tier"))
    if not 0 <= name < tier or filled.rows == written.rows:
        return filled
    rows, stated_for = list(filled.rows), ""
    for k, (line, cells) in enumerate(filled.rows):
        if cell(written.rows[k], tier):
            stated_for = cell(rows[k], name)
        elif cell(rows[k], name) != stated_for and tier_of(cell(rows[k], tier)) not in ("", SENIOR):
            rows[k] = line, [*cells[:tier], "", *cells[tier + 1 :]]
    return replace(filled, rows=rows)


@dataclass
class Layout:
    """One name's and day's part of a table, on its way to points.

    Each step drops rows or columns, and says why.
    """

    table: Table
    sheet: Sheet
    request: Request
    columns: list[Column]
    #: Whether the figures are under our own names.
    is_plain: bool
    figures: list[Column] = field(default_factory=list)
    #: The column of tenors or end dates, unless the headings have them.
    when: Column | None = None
    #: The day that the rows are for, if the table says.
    day: date | None = None
    #: The code that the table gives to each side.
    codes: dict[str, str] = field(default_factory=dict)
    #: The column that has the day of each row.
    dated: Column | None = None
    #: The positions of the columns that `select` looked at.
    selected: list[int] = field(default_factory=list)
    #: Why each column of figures was dropped, by position.
    dropped: dict[int, str] = field(default_factory=dict)
    #: Why single figures were dropped, by line and position.
    dropped_cells: dict[tuple[int, int], str] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table, request: Request) -> "Layout":
        layout = cls(table, table.sheet, request, list(table.columns), table.is_plain)
        layout._find_figures()
        layout._select(table.source.options.get("select", {}), must_have=True)
        layout._select(request.select, must_have=request.is_for_quotes)
        layout._find_kind()
        return layout

    @property
    def source(self) -> Source:
        return self.table.source

    @property
    def rows_state_tenors(self) -> bool:
        """False where tenors are in the headings, or in the names of sheets."""
        return self.when is not None and self.when.heading.text != SHEET_NAME

    def keep_figures(self, is_kept: Callable[[Column], Any], otherwise: str) -> None:
        """`otherwise` is the reason why a column is not kept."""
        self.dropped |= {c.position: otherwise for c in self.figures if not is_kept(c)}
        self.figures = [column for column in self.figures if is_kept(column)]

    def _prefer(self, is_better: Callable[[Column], Any], otherwise: str) -> None:
        if any(map(is_better, self.figures)):
            self.keep_figures(is_better, otherwise)

    def _select(self, wanted: Any, must_have: bool) -> None:
        """With no column of names, tiers or clauses, the headings of the figures may have them."""
        if isinstance(wanted, Mapping) and self.request.is_for_quotes:
            wanted = dict(wanted)
            for key in [key for key in wanted if not self.sheet.find_all(key)]:
                role = LABELS.role(heading(str(key)))
                if any(getattr(column.series, role, "") for column in self.figures):
                    self._select_series(key, role, as_list(wanted.pop(key)))
        self.sheet = self.sheet.select(wanted, must_have)
        self.selected += (k for key in wanted for k in self.sheet.find_all(key)[:1])

    def _select_series(self, key: str, role: str, values: list[Any]) -> None:
        found = [column.series.part(role) for column in self.figures]
        if role == "tier":
            values = [tier_of(str(value)) or value for value in values]
        self.keep_figures(
            lambda column: self.sheet.matches(values, column.series.part(role)),
            f"{NOT_SELECTED} {key}",
        )
        if not self.figures:
            raise self.sheet.error(
                f"select: no heading that is left has {key} = {listed(map(shown, values))}; "
                f"choose from {listed(found)}"
            )

    def series_at(self, text: str) -> Series:
        return series_in(heading(text), self.request.codes)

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
            positions = sheet.named("column", wanted)
            self.keep_figures(lambda c: c.position in positions, "the key column names others")
            self.figures = [replace(self.columns[k], role="figure") for k in positions]
            if len(positions) == 1 and self.figures[0].is_numbered:  # such as Dealer2
                self.figures = [replace(self.figures[0], tenor=None)]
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

    def quantities(self, asked: str | None = None) -> set[str]:
        """A word that had to be cut in two counts only if it is alone, or is what is `asked`."""
        whole = {c.quantity for c in self.figures if not c.is_run_together}
        found = {column.quantity for column in self.figures}
        return whole | (found & {asked}) if whole else found

    def keep(self, *quantities: str) -> None:
        """Keep the columns of these quantities, and of them the ones that are understood best."""
        self.keep_figures(lambda c: c.quantity in quantities, "it holds another kind of figure")
        if not self.figures:
            names = [c.heading.text for c in self.columns if c.role in ("", "figure")]
            raise self.sheet.error(
                f"no column is headed as these figures are, among {listed(names) or 'none'}; name "
                'it, as in { file = "...", column = "NAME" }',
                self.sheet.line,
            )
        self.is_plain &= any(column.heading.key in OWN_FIGURES for column in self.figures)
        if "column" in self.source.options:
            return
        with_ask = {(c.party, c.tenor) for c in self.figures if c.price == "ask"}

        def may_be_the_gap(column: Column) -> bool:
            is_bare_spread = column.quantity == "spread" and not column.price
            return is_bare_spread and (column.party, column.tenor) in with_ask

        if self.is_plain:
            self._prefer(lambda c: c.heading.key in OWN_FIGURES, "our own headings count alone")
        self._prefer(lambda c: not c.is_run_together, "other headings are plainer")
        if clear := [column for column in self.figures if not column.is_vague]:
            self._prefer(
                lambda c: not c.is_vague or _fills_a_gap(c, clear), "other headings are plainer"
            )
        if not self.label("tenor"):
            self._prefer(lambda c: c.tenor, "it has no tenor, and other headings have")
        self._prefer(lambda c: not c.tenor, "it has a tenor, and so have the rows")
        self._prefer(lambda c: not may_be_the_gap(c), "it may be the gap between bid and ask")

    def mostly(self, test: Callable[[str], Any]) -> Column | None:
        """A column whose cells say what its heading does not."""
        for column in self.columns:
            cells = [cell(row, column.position) for row in self.sheet.rows[:200]]
            is_free = column.role in ("", "corner", "name", "instrument")
            if is_free and 2 * sum(map(bool, map(test, cells))) > len(cells):
                return column
        return None

    def find_dates(self) -> Column | None:
        """Settle the column of tenors or end dates, and return that of the day of the figures."""
        dated, day = self.label("date"), self.label("day")
        if not (dated or self.is_plain):
            dated = self.mostly(lambda text: not is_number(text) and is_date(text))
            if not dated and self.label("corner") and self.mostly(is_date) == self.columns[0]:
                dated = self.columns[0]  # days that are written as numbers
        if any(column.tenor for column in self.figures):
            return day or dated
        tenor, end = self.label("tenor"), self.label("end")
        if self.is_plain:  # other headings count for nothing
            own = {c.role: c for c in self.columns if c.heading.key in OWN_WHEN}
            tenor, end, dated = (own.get(role) for role in ("tenor", "end", "date"))
        goes_by_tenor = "rates" in self.source.options and tenor is not None
        self.when = tenor if goes_by_tenor else end or tenor
        self.when = self.when or self.mostly(lambda text: heading(text).tenor)
        if dated and self.when is None:
            if not day and self._take_tenor_of_sheet(dated):
                return dated
            self.when, dated = dated, None
        if dated and self.when and self.rows_state_tenors and self._are_ends(dated, self.when):
            if goes_by_tenor and self._are_ahead(dated):
                is_to_a_date = str(self.source.options["rates"]).lower() in ("zero", "discount")
                if is_to_a_date and len(self.sheet.rows) > 1:
                    self.when = dated
                dated = None
            elif not goes_by_tenor and not end and (self.is_plain or not day):
                self.when, dated = dated, None
        if self.when is None:
            what = "no column has tenors or dates; head one with Tenor"
            raise self.sheet.error(what, self.sheet.line)
        return day or dated

    def _are_ahead(self, dated: Column) -> bool:
        """Whether every date in a column is after the trade date, as the end of a period is."""
        today, days = self.request.trade_date, []
        if today is None:
            return False
        cells = set(self.sheet.column(dated.position))
        dates = self.sheet.dates(cells, today.year - 30)
        for text in cells:
            with contextlib.suppress(RefusalError):  # a footer, or it is reported later
                days.append(dates.candidates(text)[-1])
        return all(day > today for day in days)

    def _take_tenor_of_sheet(self, dated: Column) -> bool:
        """The history of one tenor may have that only in the name of its sheet."""
        tenor = heading(self.sheet.tab).tenor
        if not tenor or self.is_plain or not self.request.is_for_quotes or self._are_ahead(dated):
            return False
        self.figures = [replace(column, tenor=tenor) for column in self.figures]
        return True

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
            ahead = (self.sheet.dates(days, today.year).read(*days) - today).days if today else 0
        except RefusalError:
            return False
        return len(pairs) == 1 and ahead > (0 if self.is_plain else 7)


def _fills_a_gap(column: Column, clear: Sequence[Column]) -> bool:
    """Spread 3Y D14 belongs between Spread 1Y and Spread 5Y, unless Spread 3Y is there too."""
    series = column.series
    is_the_same_credit = not series.name and series.tier in ("", "senior")
    has_a_rival = any(
        other.tenor == column.tenor and len({other.party, column.party} - {"", *SIDES}) < 2
        for other in clear
    )
    is_laid_out_alike = any(bool(other.tenor) == bool(column.tenor) for other in clear)
    says_its_terms = bool(series.tier or series.clause)
    return says_its_terms and is_the_same_credit and is_laid_out_alike and not has_a_rival
