"""Which name and tier each figure of a history is on: by its row, or by its heading."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from sweep.market.credit import Credit, name_columns
from sweep.tables.columns import SIDES, Column, header_score, party_in, series_in, series_named
from sweep.tables.grids import Row
from sweep.tables.headers import SHEET_NAME
from sweep.tables.headings import Heading, heading, run_together
from sweep.tables.layout import Layout, Table
from sweep.tables.series import SENIOR, Series, tier_of
from sweep.tables.sheets import cell
from sweep.tables.spellings import is_date, is_gap, is_number

#: A name, and a tier. Either may be "".
Key = tuple[str, str]
_TIER_CODES = {
    "senior non-preferred": "SNRLAC",
    "junior subordinated": "JRSUBUT2",
    "preferred": "PREFT1",
    "subordinated": "SUBLT2",
    "secured": "SECDOM",
}


def wide_score(codes: Collection[str], headings: Sequence[Heading]) -> int:
    """A table with a column a name may have no heading that is understood, not even its corner."""
    corner, *names = [each.text for each in headings] or [""]
    are_names = names and all(text and not (is_number(text) or is_date(text)) for text in names)
    return header_score(codes, headings) or int(not corner and bool(are_names))


def _has_figures(table: Table, column: Column) -> bool:
    cells = (cell(row, column.position) for row in table.sheet.rows)
    filled = [text for _, text in zip(range(50), (t for t in cells if not is_gap(t)), strict=False)]
    return 2 * sum(map(is_number, filled)) >= len(filled)


def with_named_columns(table: Table, codes: Collection[str]) -> Table:
    """If no column has names, and most headings of figures are names, take them as that."""
    of_terms = ("date", "day", "coupon", "recovery")
    filled = [c for c in table.columns[1:] if c.heading.text and _has_figures(table, c)]
    if any(
        c.role == "name" and c.heading.text != SHEET_NAME for c in table.columns if c not in filled
    ):
        return table
    figures = [c for c in filled if c.role not in of_terms and not c.objection]
    if "tenor" not in table.source.options:  # with that key, T is a ticker and no time
        figures = [c for c in figures if c.role not in ("tenor", "end")]
    nameless = sum(c.role == "figure" and not c.series.name for c in figures)
    if 2 * nameless >= len(figures):
        return table
    columns = list(table.columns)
    for column in figures:
        series = series_in(column.heading, codes)
        if column.role != "figure" or not series.name:
            whole = (
                series
                if column.heading.tenor and series.name
                else series_named(column.heading.text)
            )
            series = whole if whole.name else Series(column.heading.text.upper())
            column = Column(column.position, column.heading, "figure")
        columns[column.position] = replace(
            column, series=series, is_vague=False, is_run_together=False
        )
    return replace(table, columns=tuple(columns), is_plain=False)


def _as_written(text: str, series: Series) -> str:
    """The name within a text such as Italy CDS USD SR 5Y, in its own letter case."""
    words = re.findall(r"[^\W_]+", text)
    if "".join(words).upper() == re.sub(r"[\W_]", "", series.name):
        return text
    return " ".join(word for word in words if word.upper() in series.name.split()) or series.name


class Namer:
    """Tells the keys of one table."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._given = layout, str(layout.source.options.get("name", ""))
        named = [c for c in name_columns(layout) if c.heading.text != SHEET_NAME]
        named = named or [c for c in [layout.when] if c and not c.role]
        #: The one that gives labels comes first.
        self.columns = sorted(named, key=self._rank)
        self.tier = layout.label("tier")
        self._of_cells = cache(self._key_of_cells)
        self._of_heading = cache(self._key_of_heading)

    @staticmethod
    def _rank(column: Column) -> tuple[bool, bool]:
        spelt = run_together(column.heading)
        return spelt != "ticker", spelt in ("red", "redcode")

    def _key_of_cells(self, name: str, tier: str) -> Key:
        within = Series()
        if heading(name).tenor and (len(heading(name).words) > 1 or party_in(name, ())):
            within = self._layout.series_at(name)
            name = _as_written(name, within)
        elif self.columns and not self.columns[0].role:
            name = ""
        return name, tier_of(tier) or tier.upper() or within.tier

    def _key_of_heading(self, position: int) -> Key:
        column = next(c for c in self._layout.figures if c.position == position)
        is_named = column.series.name and not self.columns
        return _as_written(
            column.heading.text, column.series
        ) if is_named else "", column.series.tier

    def of_row(self, row: Row) -> Key:
        columns = (self.columns[0] if self.columns else None, self.tier)
        return self._of_cells(*(cell(row, c.position) if c else "" for c in columns))

    def of_figure(self, of_row: Key, column: Column) -> Key:
        name, tier = self._of_heading(column.position)
        return self._given or of_row[0] or name, of_row[1] or tier

    def aliases(self, row: Row) -> set[str]:
        return {cell(row, column.position) for column in self.columns[1:]} - {""}


@dataclass
class Credits:
    """Those that were found in all files, each by its place. Letter case makes no difference."""

    keys: list[Key] = field(default_factory=list)
    aliases: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))
    #: By place and currency.
    clauses: dict[tuple[int, int], set[str]] = field(default_factory=lambda: defaultdict(set))
    _places: dict[Key, int] = field(default_factory=dict)

    def place(self, key: Key) -> int:
        place = self._places.setdefault((key[0].upper(), key[1] or SENIOR), len(self.keys))
        if place == len(self.keys):
            self.keys.append(key)
        return place

    def labels(self) -> list[str]:
        """Where a name has several tiers, all but the senior one say which they are."""
        tiers = Counter(name.upper() for name, _ in self.keys)
        return [
            name if tiers[name.upper()] == 1 or tier in ("", SENIOR) else _with_tier(name, tier)
            for name, tier in self.keys
        ]

    def spellings(self, place: int) -> set[str]:
        """All that it may be called, in capitals."""
        name, tier = self.keys[place]
        return {text.upper() for text in (name, _with_tier(name, tier), *self.aliases[place])}

    def credit(self, place: int, foreign: Iterable[int]) -> Credit:
        name, tier = self.keys[place]
        abroad = set[str]().union(*(self.clauses[place, currency] for currency in foreign))
        clauses = (tuple(sorted(own)) for own in (self.clauses[place, 0], abroad))
        names = tuple(filter(None, (name, *sorted(self.aliases[place]))))
        return Credit(names, tier=tier, clauses=dict(zip(SIDES, clauses, strict=True)))


def _with_tier(name: str, tier: str) -> str:
    return f"{name} {_TIER_CODES.get(tier, tier)}".strip()
