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
from sweep.reading.book import forward_columns
from sweep.reading.book.blotter import Blotter
from sweep.reading.book.naming.aliases import Aliases
from sweep.reading.market.account import Described
from sweep.reading.tables.figures import Figures, read
from sweep.reading.tables.guessing.describe import describe, open_sheet
from sweep.reading.tables.guessing.draft import CURVE, FX, QUOTES, Asked
from sweep.reading.tables.headers import read_sheet
from sweep.reading.tables.series import SIDES, pair_of, party, party_in
from sweep.writing.kinds import FORWARDS, HEDGES, OF_RATES, TRADES, UserTable, has_pairs


@dataclass
class Sorted:
    table: UserTable
    #: QUOTES, CURVE, FX, FORWARDS, TRADES or HEDGES.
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
    """Return the one currency code in a file's name, or "" if it has none or several."""
    codes = {party(word, ()) for word in re.findall(r"[A-Za-z]+", name)} - {"", *SIDES}
    return codes.pop() if len(codes) == 1 else ""


def _look_at_forwards(file: Sorted) -> None:
    """Record on a file of FX forwards its currencies, and the keys that it needs to be read."""
    table = file.table
    file.pairs = table.pairs_of_forwards
    file.keys["rates"] = FX_FORWARD
    file.currencies.update(code for pair in file.pairs for code in (pair[:3], pair[3:]))
    headings = table.as_forwards.headings if table.as_forwards else []
    file.has_spots = any("spot" in heading.words for heading in headings)
    if file.pairs == [table.pair_in_name]:
        file.keys["pair"] = file.pairs[0]


def sort(table: UserTable, subject: str) -> Sorted:
    """Return the currencies, names, days and keys of a user's table of the kind `subject`.

    Nothing is refused here. What keeps it from being read is said when the scenario is checked.
    """
    file = Sorted(table, subject, table.keys)
    if subject == TRADES:
        _look_at_trades(file)
    elif subject == HEDGES:
        _look_at_hedges(file)
    elif subject == FORWARDS:
        _look_at_forwards(file)
    else:
        if subject == FX:
            _look_for_pair(file)
        _look_at_figures(file)
    return file


def _look_for_pair(file: Sorted) -> None:
    """Take the pair of exchange rates from the file's name if the table has none, or ask for it."""
    sheet = file.table.opened_as(FX)
    if sheet and has_pairs(sheet):
        return
    if file.table.pair_in_name:
        file.keys["pair"] = file.table.pair_in_name
    else:
        file.lacking["pair"] = "EURUSD", "the price of the first in the second"


def _look_at_figures(file: Sorted) -> None:
    """Record the days, names, pairs, currencies and unit of a table of quotes or of rates."""
    words = file.table.words
    figures = _read(file, file.keys)
    if figures is None and file.subject == CURVE:
        figures = _read_as_rates(file, words)
    if figures is None:
        return
    file.has_days = bool(figures.day.any())
    file.pairs = [] if file.lacking else figures.pairs().stated
    file.names = figures.names().stated if file.subject == QUOTES else []
    currencies = figures.currencies()
    counts = np.bincount(currencies.codes).tolist()
    file.currencies.update(dict(zip(currencies.texts, counts, strict=False)))

    is_treasury_yields = "dgs" in words  # the Federal Reserve's series, in dollars and percent
    code = _code_in(file.table.stem) or ("USD" if is_treasury_yields else "")
    if code and "" in file.currencies and file.subject != FX:
        file.keys["currency"] = code
        file.currencies[code] = file.currencies.pop("")
    if file.subject == CURVE and len(bare_rates := _bare_rates(figures)):
        file.has_bare_rates = True
        # No curve has rates of 25% and more, so such numbers are not fractions.
        if is_treasury_yields or (np.abs(bare_rates) >= 0.25).any():
            file.keys["unit"] = "percent"


def _look_at_trades(file: Sorted) -> None:
    with contextlib.suppress(BadInputError, RefusalError):  # the scenario's own check says it
        blotter = Blotter.open(file.table.source(), Aliases())
        file.described = blotter.described({})
        file.names = [blotter.heading(k) for k in blotter.roles.get("name", ())]
        cells = blotter.sheet.column(blotter.at("currency"))
        file.currencies.update(party_in(text, ()) for text in cells)


def _look_at_hedges(file: Sorted) -> None:
    """Record the currencies of a book's forwards and cash."""
    with contextlib.suppress(BadInputError, RefusalError):  # the scenario's own check says it
        sheet = read_sheet(file.table.source(), forward_columns.forwards_kind({}))
        for role, position in forward_columns.roles_of(sheet, {}).items():
            if role.endswith("currency") or role == "pair":
                codes = (
                    code for text in sheet.column(position) for code in pair_of(text) or [text]
                )
                file.currencies.update(filter(None, (party(code, ()) for code in codes)))


def _read(file: Sorted, keys: dict[str, Any], is_on_trial: bool = False) -> Figures | None:
    """Read the numbers of a user's table with these `keys`, or return None if that fails.

    The file is told how its columns were understood, and which currencies its quanto columns name.
    With `is_on_trial` the keys are only a guess, so the description of the columns is not kept.
    """
    source = file.table.source(**keys)
    codes = ("USD", "EUR") if file.subject == FX else ()
    asked = Asked(file.subject, codes, by_name=True, by_day=True)
    try:
        table = describe(source, open_sheet(source, asked), asked)
        figures = read(table.sheet, table.description, (), ())
    except (BadInputError, RefusalError):
        if file.subject == QUOTES and not is_on_trial:  # what it has still counts
            return _read(file, {"tenor": "5Y", "kind": "par"}, is_on_trial=True)
        return None
    file.described = None if is_on_trial else Described.of(table)
    quantos = (heading for heading in table.sheet.headings if "quanto" in heading.words)
    codes_of_quantos = ({party(word, ()) for word in heading.words} - {""} for heading in quantos)
    file.quantos = [min(codes) if len(codes) == 1 else "" for codes in codes_of_quantos]
    return figures


def _read_as_rates(file: Sorted, words: set[str]) -> Figures | None:
    """Read a curve whose heading, such as Rate, leaves its kind to other words in the table."""
    kinds = [kind for kind, signs in OF_RATES.items() if signs & words]
    if "instrument" in words and not kinds:
        kinds = ["swap"]
    if not kinds:
        file.lacking["rates"] = "swap", 'or "ois", "zero", "par_yield" or "discount"'
        return _read(file, {"rates": "zero"}, is_on_trial=True)
    file.keys["rates"] = kinds[0]
    return _read(file, file.keys)


def _bare_rates(figures: Figures) -> Floats:
    is_bare = ~figures.amount.unit.otherwise(figures.units(figures.column)).where(bool)
    return figures.amount.value[is_bare & figures.kinds().where("discount".__ne__)]
