"""What each of a user's tables has: its currencies, names and days, and the keys that it needs."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from sweep.errors import BadInputError
from sweep.market.discounting.curves import FX_FORWARD
from sweep.messages.problems import RefusalError
from sweep.reading.book.blotter import Blotter
from sweep.reading.book.naming.aliases import Aliases
from sweep.reading.market.account import Described
from sweep.reading.tables.figures import Figures, read
from sweep.reading.tables.guessing.describe import describe, open_sheet
from sweep.reading.tables.guessing.draft import CURVE, FX, QUOTES, Asked
from sweep.reading.tables.series import SIDES, party, party_in
from sweep.writing.kinds import FORWARDS, OF_RATES, TRADES, UserTable, has_pairs


@dataclass
class Sorted:
    table: UserTable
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
    #: For each heading that says Quanto, the currency that it names, or "".
    quantos: list[str] = field(default_factory=list)


def _code_in(name: str) -> str:
    codes = {party(word, ()) for word in re.findall(r"[A-Za-z]+", name)} - {"", *SIDES}
    return codes.pop() if len(codes) == 1 else ""


def _look_at_forwards(found: Sorted) -> None:
    table = found.table
    found.pairs, found.keys["rates"] = table.pairs_of_forwards, FX_FORWARD
    found.currencies.update(code for pair in found.pairs for code in (pair[:3], pair[3:]))
    headings = table.as_forwards.headings if table.as_forwards else []
    found.has_spots = any("spot" in each.words for each in headings)
    if found.pairs == [table.pair_in_name]:
        found.keys["pair"] = found.pairs[0]


def sort(table: UserTable, subject: str) -> Sorted:
    """Return what a table of this kind has. What keeps it from being read is said later."""
    found, words = Sorted(table, subject, table.keys), table.words
    if subject == TRADES:
        _look_at_trades(found)
        return found
    if subject == FORWARDS:
        _look_at_forwards(found)
        return found
    if subject == FX and not ((sheet := table.opened_as(FX)) and has_pairs(sheet)):
        if table.pair_in_name:
            found.keys["pair"] = table.pair_in_name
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
    code = _code_in(table.stem) or ("USD" if "dgs" in words else "")
    if code and "" in found.currencies and subject != FX:
        found.keys["currency"], found.currencies[code] = code, found.currencies.pop("")
    if subject == CURVE and len(bare := _bare_rates(figures)):
        found.has_bare_rates = True
        if "dgs" in words or (np.abs(bare) >= 0.25).any():  # no curve has rates of 25% and more
            found.keys["unit"] = "percent"
    return found


def _look_at_trades(found: Sorted) -> None:
    with contextlib.suppress(BadInputError, RefusalError):  # the scenario's own check says it
        blotter = Blotter.open(found.table.source(), Aliases())
        found.described = blotter.described({})
        found.names = [blotter.heading(k) for k in blotter.roles.get("name", ())]
        cells = blotter.sheet.column(blotter.at("currency"))
        found.currencies.update(party_in(text, ()) for text in cells)


def _read(found: Sorted, keys: dict[str, Any], is_on_trial: bool = False) -> Figures | None:
    """None if it needs more keys, which the scenario's own check will name."""
    source = found.table.source(**keys)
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
    quantos = (each for each in table.sheet.headings if "quanto" in each.words)
    codes_of_quantos = ({party(word, ()) for word in each.words} - {""} for each in quantos)
    found.quantos = [min(codes) if len(codes) == 1 else "" for codes in codes_of_quantos]
    return figures


def _read_as_rates(found: Sorted, words: set[str]) -> Figures | None:
    """A heading such as Rate leaves the kind open, but other words may not."""
    kinds = [kind for kind, own in OF_RATES.items() if own & words]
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
