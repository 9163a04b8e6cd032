"""Which kind of table each of a user's files is. Where the evidence is weak, the user is asked."""

import contextlib
import itertools
import re
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sweep.errors import BadInputError
from sweep.market.discounting.curves import FX_FORWARD
from sweep.messages.problems import RefusalError
from sweep.reading.book.columns import blotter_kind, roles_of
from sweep.reading.book.forward_columns import holds_forwards
from sweep.reading.tables.files import grids
from sweep.reading.tables.guessing.columns import Column, columns_of
from sweep.reading.tables.guessing.days import DAY_IN_NAME
from sweep.reading.tables.guessing.describe import open_sheet
from sweep.reading.tables.guessing.draft import CURVE, FX, QUOTES, Asked
from sweep.reading.tables.guessing.relative import is_delivery
from sweep.reading.tables.headers import read_sheet
from sweep.reading.tables.headings import heading
from sweep.reading.tables.series import pair_among, pair_in, party
from sweep.reading.tables.sheets import Sheet, Source
from sweep.reading.tables.spellings import is_date, is_number

#: Beside the kinds of market data: forward rates, the CDS of a book, and its FX forwards and cash.
TRADES, FORWARDS, HEDGES = "trades", "forwards", "hedges"
#: The option of `sweep new` that names each kind.
OPTIONS = {
    QUOTES: "--quotes",
    CURVE: "--rates",
    FX: "--fx",
    FORWARDS: "--forward-rates",
    TRADES: "--trades",
    HEDGES: "--forwards",
}
_OF_QUOTES = {"cds", "spread", "spreads", "upfront", "quoted", "composite", "recovery", "quotes"}
#: The words for each kind of rates, the most telling first.
OF_RATES = {
    "ois": {"ois", "sofr", "estr", "sonia", "saron", "tona", "eonia"},
    "swap": {"swap", "swaps", "irs", "libor", "euribor"},
    "zero": {"zero", "zeros", "spot"},
    "par_yield": {"treasury", "treasuries", "dgs", "yield", "yields"},
}
_OF_CURVES = {"rate", "rates", "curve", "curves", "discount", "df"}.union(*OF_RATES.values())
#: The names of the files of the European Central Bank and of FRED.
_OF_EXCHANGE_RATES = re.compile(r"eurofxref|DEX[A-Z]{4}\b")
#: No rate is so high, in percent, and few spreads are so low, in bp.
_BETWEEN_RATES_AND_SPREADS = 20
#: A column of dates with a longer step than this, in days, is no history.
_LONGEST_STEP = 40


def _words(text: str) -> set[str]:
    parts = (heading(part).words for part in text.split())
    return set(re.findall(r"[a-z]+", " ".join(word for words in parts for word in words)))


@dataclass(frozen=True)
class UserTable:
    """A file, or one of several sheets of a workbook."""

    path: Path
    sheet: str | None = None

    def __str__(self) -> str:
        return f"{self.path}:{self.sheet}" if self.sheet else str(self.path)

    @property
    def title(self) -> str:
        return f"{self.path.name} [{self.sheet}]" if self.sheet else self.path.name

    @property
    def stem(self) -> str:
        """The name that may tell its kind, its currency or its pair."""
        return self.sheet or self.path.stem

    @property
    def keys(self) -> dict[str, Any]:
        return {"sheet": self.sheet} if self.sheet else {}

    def source(self, **keys: Any) -> Source:
        return Source(self.path, str(self.path), self.keys | keys)

    def opened_as(self, subject: str, **keys: Any) -> Sheet | None:
        with contextlib.suppress(BadInputError, RefusalError):
            return open_sheet(self.source(**keys), Asked(subject))
        return None

    @cached_property
    def pair_in_name(self) -> str:
        pattern = r"(?=(?<![A-Za-z])([A-Za-z]{3}[ _-]?[A-Za-z]{3})(?![A-Za-z]))"
        pairs = (pair_in(text, ()) for text in re.findall(pattern, self.stem))
        return next(filter(None, pairs), "")

    @cached_property
    def as_forwards(self) -> Sheet | None:
        return self.opened_as(CURVE, rates=FX_FORWARD) or self.opened_as(FX)

    @cached_property
    def pairs_of_forwards(self) -> list[str]:
        """Return the currency pairs if this is a table of FX forwards, and else nothing.

        It must have tenors or delivery dates. The pairs come from its headings and first rows, or
        failing that from the file's name.
        """
        if (sheet := self.as_forwards) is None:
            return []
        columns = columns_of(sheet.headings, ())
        if not any(c.tenor or c.role == "tenor" or is_delivery(c.heading) for c in columns):
            return []
        texts = {header.text for header in sheet.headings}
        texts |= {text for _, row in sheet.rows[:200] for text in row}
        pairs = {pair_among(text, ()) for text in texts} - {""}
        return sorted(pairs or {self.pair_in_name} - {""})

    @cached_property
    def as_quotes(self) -> Sheet | None:
        """The table of quotes is the least demanding, so a curve opens as one too."""
        return self.opened_as(QUOTES)

    @cached_property
    def words(self) -> set[str]:
        """Those of its name, its title, its headings and its labels."""
        if (sheet := self.as_quotes) is None:
            return _words(self.stem)
        return _words(self.stem) | _in_headings(sheet) | _in_labels(sheet) | _words(sheet.above)


def tables_in(path: Path) -> Iterator[UserTable]:
    """Yield a file as one table, or a workbook as its sheets.

    Sheets that are named by tenors make one table, and empty ones make none.
    """
    sheets = [grid for grid in grids.of_file(path) if grid.sheet]
    names = [str(g.sheet) for g in sheets if any(any(cells) for _, cells in g.rows())]
    by_tenor = [name for name in names if heading(name).tenor]
    if len(names) < 2 or (len(by_tenor) > 1 and UserTable(path).as_quotes):
        yield UserTable(path)
    else:
        yield from (UserTable(path, name) for name in names)


def has_pairs(sheet: Sheet) -> bool:
    cells = (text for _, row in sheet.rows[:3] for text in row)
    return any(pair_in(text, ()) for text in (*(each.text for each in sheet.headings), *cells))


def _in_headings(sheet: Sheet) -> set[str]:
    return _words(" ".join(each.text for each in sheet.headings))


def _in_labels(sheet: Sheet) -> set[str]:
    columns = (
        c for c in columns_of(sheet.headings, ()) if c.role in ("instrument", "kind", "name")
    )
    return _words(" ".join(t for c in columns for t in sheet.labels(c.position).stated[:20]))


def _is_a_blotter(table: UserTable) -> bool:
    """A notional alone is not enough, since the instruments of a curve may have one."""
    try:
        roles = roles_of(read_sheet(table.source(), blotter_kind({})).headings, {}).keys()
    except (BadInputError, RefusalError):
        return False
    telling = ({"id", "side"}, {"notional", "side"}, {"notional", "coupon_bp", "name"})
    return any(each <= roles for each in telling) or {"id", "notional", "coupon_bp"} <= roles


def _typical_size(sheet: Sheet) -> float:
    """Return the median size of a table's numbers, which tells spreads in bp from rates.

    It looks at the first cells of each column, and skips those that count a volume or a day.
    """
    columns = (c for c in columns_of(sheet.headings, ()) if c.role in ("", "figure"))
    texts = (sheet.labels(column.position).stated for column in columns if not column.objection)
    cells = [text for of_column in texts for text in of_column[:50] if is_number(text)]
    numbers, sizes = sheet.numbers(cells), []
    for text in cells:
        with contextlib.suppress(RefusalError):
            sizes.append(abs(float(numbers.read(text, thousands=False)[0])))
    return statistics.median(sizes or [0.0])


def _has_ends(sheet: Sheet, column: Column) -> bool:
    """Return whether a column has dates whose steps grow, as those of a curve's pillars do."""
    texts = [text for text in sheet.labels(column.position).stated[:200] if is_date(text)]
    dates = sheet.dates(texts, 1990)
    try:
        days = sorted(dates.candidates(text)[-1] for text in texts)
    except RefusalError:
        return False
    steps = [(later - earlier).days for earlier, later in itertools.pairwise(days)]
    return (
        bool(steps)
        and max(steps) > _LONGEST_STEP
        and (len(steps) < 3 or max(steps) > 1.5 * min(steps))
    )


def _has_tenors(table: UserTable, sheet: Sheet) -> bool:
    """Return whether a table has tenors or end dates, in its headings, its name or its cells."""
    columns = columns_of(sheet.headings, ())
    is_headed = any(c.tenor or c.role in ("tenor", "end", "corner") for c in columns)
    names = DAY_IN_NAME.sub(" ", table.stem), sheet.tab
    if is_headed or any(heading(name).tenor for name in names):
        return True
    for column in (c for c in columns if c.role != "figure"):
        tenors = {heading(text).tenor for text in sheet.labels(column.position).stated[:200]}
        if len(tenors - {None}) > 1 or _has_ends(sheet, column):
            return True
    return False


def kind_of(table: UserTable) -> str | None:
    """Return QUOTES, CURVE, FX, FORWARDS, TRADES or HEDGES, or None if it does not show which."""
    if holds_forwards(table.source()):
        return HEDGES
    if _is_a_blotter(table):
        return TRADES
    if table.pairs_of_forwards:
        return FORWARDS
    as_rates = table.opened_as(FX)
    if as_rates and (has_pairs(as_rates) or table.pair_in_name):
        return FX
    sheet = table.as_quotes
    if sheet is None:
        return None
    if {"fx", "forex"} & _words(table.stem) or _OF_EXCHANGE_RATES.match(table.stem):
        return FX
    has_tenors = _has_tenors(table, sheet)
    return _kind_by_words(table, sheet, has_tenors) or _kind_by_figures(sheet, has_tenors)


def _kind_by_words(table: UserTable, sheet: Sheet, has_tenors: bool) -> str | None:
    """Return QUOTES or CURVE if the headings say which, or else if the file's name does."""
    in_headings = _in_headings(sheet)
    may_be_a_curve = has_tenors or bool({"discount", "df", "zero", "dgs"} & in_headings)
    for words in (in_headings, _words(table.stem)):
        if words & _OF_QUOTES or words & {"domestic", "foreign"}:
            return QUOTES
        if words & _OF_CURVES and may_be_a_curve:
            return CURVE
    return None


def _kind_by_figures(sheet: Sheet, has_tenors: bool) -> str | None:
    """Return QUOTES, FX or CURVE from the size and layout of the figures, or None if unclear."""
    in_headings = _in_headings(sheet)
    looks_like_spreads = _typical_size(sheet) > _BETWEEN_RATES_AND_SPREADS or "cds" in _in_labels(
        sheet
    )
    if looks_like_spreads:
        has_a_column_a_currency = not has_tenors and any(party(word, ()) for word in in_headings)
        says_rate = in_headings & _OF_CURVES
        return None if has_a_column_a_currency or says_rate else QUOTES
    if {"open", "high", "low"} <= in_headings:
        return FX  # its pair is then left to fill in
    has_tickers = bool({"ticker", "issuer", "entity"} & in_headings)
    return CURVE if has_tenors and not has_tickers else None
