"""What each of a user's files holds: quotes, rates, exchange rates or trades."""

import contextlib
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from sweep.book.reading.blotter import Blotter
from sweep.book.reading.columns import blotter_kind, roles_of
from sweep.book.reading.naming.aliases import Aliases
from sweep.errors import BadInputError
from sweep.market.discounting.curves import FX_FORWARD
from sweep.market.reading.account import Described
from sweep.messages.problems import RefusalError
from sweep.tables.figures import Figures, read
from sweep.tables.guessing.columns import columns_of
from sweep.tables.guessing.describe import describe, open_sheet
from sweep.tables.guessing.draft import CURVE, FX, QUOTES, Asked
from sweep.tables.guessing.relative import is_delivery
from sweep.tables.headers import read_sheet
from sweep.tables.headings import heading
from sweep.tables.series import SIDES, pair_among, pair_in, party, party_in
from sweep.tables.sheets import Sheet, Source
from sweep.tables.spellings import is_number

TRADES, FORWARDS = "trades", "forwards"
_OF_QUOTES = {"cds", "spread", "spreads", "upfront", "quoted", "composite", "recovery", "quotes"}
#: The words for each kind of rates, the most telling first.
_OF_RATES = {
    "ois": {"ois", "sofr", "estr", "sonia", "saron", "tona", "eonia"},
    "swap": {"swap", "swaps", "irs", "libor", "euribor"},
    "zero": {"zero", "zeros", "spot"},
    "par_yield": {"treasury", "treasuries", "dgs", "yield", "yields"},
}
_OF_CURVES = {"rate", "rates", "curve", "curves", "discount", "df"}.union(*_OF_RATES.values())
#: The names of the files of the European Central Bank and of FRED.
_OF_EXCHANGE_RATES = re.compile(r"eurofxref|DEX[A-Z]{4}\b")
#: No rate is so high, in percent, and few spreads are so low, in bp.
_BETWEEN_RATES_AND_SPREADS = 20


@dataclass
class Sorted:
    path: Path
    #: QUOTES, CURVE, FX, FORWARDS or TRADES.
    subject: str
    #: The keys that the evidence gives, and the rest of its description if it can be read.
    keys: dict[str, Any] = field(default_factory=dict)
    described: Described | None = None
    #: How many figures or trades it has in each currency. "" stands for none.
    currencies: Counter[str] = field(default_factory=Counter)
    #: Those of its quotes. For trades, one stands for a column of them.
    names: list[str] = field(default_factory=list)
    has_days: bool = False
    #: The keys that it needs and nothing gives, each with an example and what to fill in.
    lacking: dict[str, tuple[str, str]] = field(default_factory=dict)
    pairs: list[str] = field(default_factory=list)
    #: Whether a table of forwards has a column of spot rates.
    has_spots: bool = False
    #: Whether it has rates that say no unit.
    has_bare_rates: bool = False


def _words(text: str) -> set[str]:
    parts = (heading(part).words for part in text.split())
    return set(re.findall(r"[a-z]+", " ".join(word for words in parts for word in words)))


def _code_in_name(path: Path) -> str:
    codes = {party(word, ()) for word in re.findall(r"[A-Za-z]+", path.stem)} - {"", *SIDES}
    return codes.pop() if len(codes) == 1 else ""


def _pair_in_name(path: Path) -> str:
    texts = re.findall(r"(?=(?<![A-Za-z])([A-Za-z]{3}[ _-]?[A-Za-z]{3})(?![A-Za-z]))", path.stem)
    return next(filter(None, (pair_in(text, ()) for text in texts)), "")


def _sheet(source: Source, subject: str) -> Sheet | None:
    with contextlib.suppress(BadInputError, RefusalError):
        return open_sheet(source, Asked(subject))
    return None


def _is_a_blotter(source: Source) -> bool:
    with contextlib.suppress(BadInputError):
        roles = roles_of(read_sheet(source, blotter_kind({})).headings, {})
        return "notional" in roles or {"id", "side"} <= roles.keys()
    return False


def _has_pairs(sheet: Sheet) -> bool:
    cells = (text for _, row in sheet.rows[:3] for text in row)
    return any(pair_in(text, ()) for text in (*(each.text for each in sheet.headings), *cells))


def _forwards_sheet(source: Source) -> Sheet | None:
    return _sheet(replace(source, options={"rates": FX_FORWARD}), CURVE) or _sheet(source, FX)


def _pairs_of_forwards(source: Source) -> list[str]:
    """A table of forwards has pairs of currencies, and tenors."""
    if (sheet := _forwards_sheet(source)) is None:
        return []
    if not any(
        c.tenor or c.role == "tenor" or is_delivery(c.heading)
        for c in columns_of(sheet.headings, ())
    ):
        return []
    texts = {each.text for each in sheet.headings} | {t for _, row in sheet.rows[:200] for t in row}
    pairs = {pair_among(text, ()) for text in texts} - {""}
    return sorted(pairs or {_pair_in_name(source.table)} - {""})


def _look_at_forwards(found: Sorted, source: Source) -> None:
    found.pairs, found.keys["rates"] = _pairs_of_forwards(source), FX_FORWARD
    found.currencies.update(code for pair in found.pairs for code in (pair[:3], pair[3:]))
    sheet = _forwards_sheet(source)
    assert sheet is not None
    found.has_spots = any("spot" in each.words for each in sheet.headings)
    if found.pairs == [_pair_in_name(found.path)]:
        found.keys["pair"] = found.pairs[0]


def _typical(sheet: Sheet) -> float:
    """The size of its figures, but for any that count a volume or a day."""
    columns = (c for c in columns_of(sheet.headings, ()) if c.role in ("", "figure"))
    texts = (sheet.labels(column.position).stated for column in columns if not column.objection)
    cells = [text for own in texts for text in own[:50] if is_number(text)]
    numbers, sizes = sheet.numbers(cells), [0.0]
    for text in cells:
        with contextlib.suppress(RefusalError):
            sizes.append(abs(float(numbers.read(text, thousands=False)[0])))
    return statistics.median(sizes[1:] or sizes)


def _subject(source: Source) -> tuple[str, set[str]]:
    """And the words of its name and its headings."""
    path: Path = source.table
    if _is_a_blotter(source):
        return TRADES, set()
    if _pairs_of_forwards(source):
        return FORWARDS, set()
    if (sheet := _sheet(source, FX)) and (_has_pairs(sheet) or _pair_in_name(path)):
        return FX, set()
    sheet = open_sheet(source, Asked(QUOTES))
    in_headings = _words(" ".join(each.text for each in sheet.headings))
    in_name, in_cells = _words(path.stem), set[str]()
    for column in columns_of(sheet.headings, ()):
        if column.role in ("instrument", "kind", "name"):
            in_cells |= _words(" ".join(sheet.labels(column.position).stated[:20]))
    words = in_headings | in_name | in_cells | _words(sheet.above)
    if {"fx", "forex"} & in_name or _OF_EXCHANGE_RATES.match(path.stem):
        return FX, words
    for evidence in (in_headings, in_name):
        if evidence & _OF_QUOTES or {"domestic", "foreign"} & evidence:
            return QUOTES, words
        if evidence & _OF_CURVES:
            return CURVE, words
    if _typical(sheet) > _BETWEEN_RATES_AND_SPREADS or "cds" in in_cells:
        return QUOTES, words
    return (FX if {"open", "high", "low"} <= in_headings else CURVE), words


def sort(path: Path) -> Sorted:
    """Raises BadInputError if it has no table at all."""
    source = Source(path, str(path))
    subject, words = _subject(source)
    found = Sorted(path, subject)
    if subject == TRADES:
        _look_at_trades(found, source)
        return found
    if subject == FORWARDS:
        _look_at_forwards(found, source)
        return found
    if subject == FX and not _has_pairs(open_sheet(source, Asked(FX))):
        if pair := _pair_in_name(path):
            found.keys["pair"] = pair
        else:
            found.lacking["pair"] = "EURUSD", "the price of the first in the second"
    figures = _read(found, found.keys)
    if figures is None and subject == CURVE:
        figures = _read_as_rates(found, words)
    if figures is None:
        return found
    found.has_days = bool(figures.day.any())
    found.pairs = [] if found.lacking else figures.pairs().stated
    found.names = figures.names().stated if subject == QUOTES else []
    currencies = figures.currencies()
    counts = np.bincount(currencies.codes).tolist()
    found.currencies.update(dict(zip(currencies.texts, counts, strict=False)))
    code = _code_in_name(path) or ("USD" if "dgs" in words else "")
    if code and "" in found.currencies and subject != FX:
        found.keys["currency"], found.currencies[code] = code, found.currencies.pop("")
    if subject == CURVE and len(bare := _bare_rates(figures)):
        found.has_bare_rates = True
        if "dgs" in words or (np.abs(bare) >= 0.25).any():  # no curve has rates of 25% and more
            found.keys["unit"] = "percent"
    return found


def share_units(files: Sequence[Sorted]) -> None:
    """Files that make up one curve have one unit, though a short rate may be too low to show it."""
    in_percent = [file for file in files if file.keys.get("unit") == "percent"]
    for file in (file for file in files if file.has_bare_rates):
        if any(own.currencies.keys() & file.currencies.keys() for own in in_percent):
            file.keys["unit"] = "percent"


def _look_at_trades(found: Sorted, source: Source) -> None:
    with contextlib.suppress(BadInputError, RefusalError):  # the scenario's own check says it
        blotter = Blotter.open(source, Aliases())
        found.described = blotter.described({})
        found.names = [blotter.heading(k) for k in blotter.roles.get("name", ())]
        cells = blotter.sheet.column(blotter.at("currency"))
        found.currencies.update(party_in(text, ()) for text in cells)


def _read(found: Sorted, keys: dict[str, Any], is_on_trial: bool = False) -> Figures | None:
    """None if it needs more keys, which the scenario's own check will name."""
    source = Source(found.path, str(found.path), keys)
    codes = ("USD", "EUR") if found.subject == FX else ()
    asked = Asked(found.subject, codes, by_name=True, by_day=True)
    try:
        table = describe(source, open_sheet(source, asked), asked)
        figures = read(table.sheet, table.description, (), ())
    except (BadInputError, RefusalError):
        if found.subject == QUOTES and not is_on_trial:  # what it has still counts
            return _read(found, {"tenor": "5Y", "kind": "par"}, is_on_trial=True)
        return None
    found.described = None if is_on_trial else Described.of(table)
    return figures


def _read_as_rates(found: Sorted, words: set[str]) -> Figures | None:
    """A heading such as Rate leaves the kind open, but other words may not."""
    kinds = [kind for kind, own in _OF_RATES.items() if own & words]
    if "instrument" in words and not kinds:
        kinds = ["swap"]
    if not kinds:
        found.lacking["rates"] = "swap", 'or "ois", "zero", "par_yield" or "discount"'
        return _read(found, {"rates": "zero"}, is_on_trial=True)
    found.keys["rates"] = kinds[0]
    return _read(found, found.keys)


def _bare_rates(figures: Figures) -> Floats:
    is_bare = ~figures.amount.unit.otherwise(figures.units(figures.column)).where(bool)
    return figures.amount.value[is_bare & figures.kinds().where("discount".__ne__)]
