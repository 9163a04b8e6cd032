"""The third stage of loading: read the market and the book from their files.

No parameter's number plays a part here, so both are remembered while their files stay the same.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.parameters import HISTORICAL
from sweep.book.terms import FILE, PRODUCT, label_name
from sweep.loading import risk
from sweep.loading.memory import Identity, remembered
from sweep.loading.stages import MarketAndBook, Overridden
from sweep.market.markets import DATE, NAME
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import shown, suggestion
from sweep.reading import values
from sweep.reading.book import forwards, reader
from sweep.reading.book.against import Against
from sweep.reading.book.extras import Extras
from sweep.reading.book.joining import Book, joined
from sweep.reading.book.naming.aliases import Aliases
from sweep.reading.market.files import Entry, is_list_of_tables
from sweep.reading.market.gather import Needs, gather
from sweep.reading.market.gathered import Gathered
from sweep.reading.market.settings import ALL, settings_of
from sweep.reading.tables.series import SIDES
from sweep.reading.tables.sheets import Source
from sweep.scenario.dimensions import HISTORY
from sweep.valuation.cds import has_domestic_market

_BOOK_KEYS = ("trades", "forwards", "measures", "aliases", "upfront", "labels")
#: The parameters that every trade brings for itself.
_TERMS_OF_TRADES = ("maturity", "coupon_bp")
#: The keys of [market] that say which names a table of quotes has.
_KEYS_OF_QUOTES = (
    "quotes",
    "trade_date",
    "dates",
    "domestic",
    "foreign",
    "quote_type",
    "quote_coupon_bp",
    "foreign_quote_type",
    "roll",
    "select",
    "events",
)


def read(scenario: Overridden, problems: Problems) -> MarketAndBook:
    """Read the market data and the trades. Either is None if it is absent or refused."""
    document = scenario.document
    market = _read_market(scenario, problems) if document.has_market else None
    if not document.has_book:
        return MarketAndBook(market, None)
    table = document.table("book", problems)
    _check_book_table(table, scenario, problems)
    if market is None or table.keys().isdisjoint(("trades", "forwards")):
        return MarketAndBook(market, None)
    return MarketAndBook(market, _read_book(table, scenario, market, problems))


def _read_market(scenario: Overridden, problems: Problems) -> Gathered | None:
    """Read the files of [market], or reuse the last reading if nothing has changed.

    Earlier days are read too if estimates, P&L or historical scenarios need them. Returns None if
    the table is refused.
    """
    document = scenario.document
    table = scenario.market_table
    given = scenario.parameters.given
    settings = settings_of(table, given, problems)
    if settings is None:
        return None
    if isinstance(settings.get("foreign"), tuple) and not document.has_book:
        problems.add(
            "[market] foreign", "only a [book] has several; name one, and make a cube for each"
        )
        return None

    has_estimates = any(HISTORICAL in written for written in given.values())
    has_past_moves = scenario.sampling.design.get("design") == HISTORY
    looks_back = has_past_moves or risk.asks_for_profit(document, problems)
    if "window" in table and not has_estimates:
        problems.notes.append(
            f'[market] window can have no effect, because nothing is "{HISTORICAL}"'
        )
    needs = Needs(has_estimates or looks_back, looks_back, document.has_book)
    return remembered(
        lambda: gather(table, settings, document.folder, problems, needs),
        (table, has_estimates, looks_back, document.has_book),
        document.folder,
        problems,
    )


def names_selected_by(scenario: Overridden, cells: Mapping[str, Any]) -> Sequence[str] | None:
    """Return the names whose quotes have these cells, such as { Sector = "Financials" }.

    Return None if the quotes have no such columns.
    """
    folder = scenario.document.folder
    table = {key: value for key, value in scenario.market_table.items() if key in _KEYS_OF_QUOTES}
    table["select"] = {**table.get("select", {}), **cells}
    table["names"] = ALL
    problems = Problems(scenario.document.name)  # this is a trial, so the user is not told them
    settings = settings_of(table, {}, problems) or {}
    market = remembered(
        lambda: gather(table, settings, folder, problems, Needs()), table, folder, problems
    )
    if market is None:
        selects_nothing = any("no row" in problem for problem in problems.found)
        return [] if selects_nothing else None
    spellings = [spelling for credit in market.credits for spelling in credit.names]
    return [*market.markets.names, *spellings]


def _check_book_table(table: Mapping[str, Any], scenario: Overridden, problems: Problems) -> None:
    """Report unknown or missing keys of [book], and parameters that its trades would override."""
    for key in table:
        if key not in _BOOK_KEYS:
            problems.add(f"[book] {key}", f"unknown key; {suggestion(str(key), _BOOK_KEYS)}")
    terms = [name for name in _TERMS_OF_TRADES if name in scenario.parameters.given]
    if "maturity_date" in scenario.market_table:
        terms.append("maturity_date")
    for name in sorted(terms):
        problems.add(name, "with [book], each trade brings its own; remove it")
    if not scenario.document.has_market:
        problems.add("[book]", "it needs [market]; add that")
    if table.keys().isdisjoint(("trades", "forwards")):
        problems.add("[book] trades", 'it is missing; add trades = "trades.csv"')


def _read_book(
    table: Mapping[str, Any], scenario: Overridden, market: Gathered, problems: Problems
) -> Book | None:
    """Read the trades of [book] against the market, or reuse the last reading of them.

    Returns None if they are refused, with the reason in `problems`.
    """
    folder = scenario.document.folder
    aliases = Aliases()
    with problems.at("[book] aliases"):
        aliases = Aliases.of(table.get("aliases", {}))
        aliases.require_unquoted((*market.credits, *market.unchosen))
    upfront_side = ""
    if "upfront" in table:
        with problems.at("[book] upfront"):
            upfront_side = values.keyword(table["upfront"], ("paid", "received"))
    labels = tuple(str(label) for label in risk.one_or_many(table.get("labels", [])))
    extras = Extras(upfront_side, labels, risk.asks_for_profit(scenario.document, problems))
    chooses_names = NAME in scenario.overrides
    chooses_dates = DATE in scenario.overrides

    def read_book() -> Book | None:
        against = _against(market, chooses_names=chooses_names, chooses_dates=chooses_dates)
        return _book_of_files(table, folder, against, aliases, extras, problems)

    # All that the reading depends on beside the files themselves, as the key of the cache.
    files = table.get("trades"), table.get("forwards")
    asked = (files, aliases.written, vars(extras), Identity(market), chooses_names, chooses_dates)
    return remembered(read_book, asked, folder, problems)


def _entries(
    table: Mapping[str, Any], key: str, options: Sequence[str], folder: Path, problems: Problems
) -> Iterator[Entry]:
    """Yield the tables that a key of [book] names, which may be one or a list."""
    given = table.get(key, ())
    is_list = key not in table or is_list_of_tables(given)
    for entry in given if is_list else [given]:
        with problems.at(f"[book] {key}"):
            source = Source.of(entry, folder, f"{problems.source}: [book] {key}", options)
            yield Entry(f"[[book.{key}]]" if is_list else f"[book.{key}]", entry, [source])


def _label_of_file(entry: Entry, taken: Collection[str], otherwise: str) -> str:
    """Return what a file of a book is called: its name without the ending, or its sheet's."""
    source = entry.sources[0]
    label = source.table.stem if isinstance(source.table, Path) else otherwise
    for candidate in (label, f"{label} {source.options.get('sheet', len(taken) + 1)}"):
        if candidate not in taken:
            return candidate
    return f"{label} {len(taken) + 1}"


def _book_of_files(
    table: Mapping[str, Any],
    folder: Path,
    market: Against,
    aliases: Aliases,
    extras: Extras,
    problems: Problems,
) -> Book | None:
    """Read every file of trades and of forwards, and join them. Returns None if one is refused."""
    earlier_problems = len(problems.found)
    of_trades = list(_entries(table, "trades", reader.OPTIONS, folder, problems))
    of_forwards = list(_entries(table, "forwards", forwards.OPTIONS, folder, problems))
    extras = replace(extras, is_one_of_several=len(of_trades) != 1 or bool(of_forwards))
    has_file_labels = any(is_list_of_tables(table.get(key)) for key in ("trades", "forwards"))
    books: dict[str, Book] = {}
    for key, entries in (("trades", of_trades), ("forwards", of_forwards)):
        for entry in entries:
            with problems.at(f"[book] {key}"):
                if key == "trades":
                    book = reader.read_trades(entry, market, aliases, extras, problems.notes)
                else:
                    book = forwards.read_forwards(entry, market, extras, problems.notes)
                label = _label_of_file(entry, books, key)
                if book is not None:
                    books[label] = book.labelled(FILE, label, "file") if has_file_labels else book
    if len(problems.found) > earlier_problems:
        return None
    if not extras.is_one_of_several:
        return next(iter(books.values()))
    with problems.at("[book]"):
        return _joined_with_all_labels(books, extras.labels, market, bool(of_forwards))
    return None


def _joined_with_all_labels(
    books: Mapping[str, Book], labels: Sequence[str], market: Against, has_forwards: bool
) -> Book:
    """Return the books of several files as one, or refuse a label that none of them has."""
    if not books:
        raise RefusalError("none of its files has a live trade; add one")
    if has_forwards and PRODUCT in map(label_name, labels):
        cure = f'end the label with _, as in "{PRODUCT}_"'
        raise RefusalError(f"labels: a book with forwards has its own use for {PRODUCT}; {cure}")
    book = joined(books, market.first_day.isoformat())
    names = {term.name for term in book.terms}
    for label in labels:
        if label_name(label) not in names:
            cure = suggestion(label, book.columns)
            raise RefusalError(
                f"labels: no file with live trades has a column {shown(label)}; {cure}"
            )
    return book


def _against(market: Gathered, *, chooses_names: bool, chooses_dates: bool) -> Against:
    """Return what the reader of trades must know of the market."""
    valued = market.valued
    currency_labels = (*SIDES, *map(str, valued.codes[2:]))
    last_rates = [] if valued.fx is None else valued.fx[-1].tolist()
    return Against(
        today=valued.days[0],
        since=_earliest_start_of_profit(market),
        first_day=market.markets.days[0],
        last_day=valued.days[-1],
        roll=valued.roll_on(valued.days[0]),
        codes=dict(zip(currency_labels, valued.codes, strict=True)),
        credits=dict(zip(valued.names, market.credits, strict=True)),
        by_name=market.has_names,
        leaves_out_others=chooses_names,
        has_dates=market.has_dates,
        is_past=market.has_later_days or chooses_dates,
        others=market.unchosen,
        events=market.events,
        exchange_rates=dict(zip(map(str, valued.codes[1:]), last_rates, strict=False)),
    )


def _earliest_start_of_profit(market: Gathered) -> date:
    """Return the earliest day that a profit on the first valued day may start from.

    A profit starts on the last earlier day on which its name and currency were quoted.
    """
    if not market.looks_back:
        return market.dates[0]
    history = market.markets
    first_valued = int(history.place_of(market.days[0]))
    has_market = has_domestic_market(history)
    # A domestic trade needs only the domestic market, and a foreign one its own quotes too.
    has_quotes = np.concatenate([has_market, has_market & history.is_quoted], axis=-1)
    is_quoted_later = has_quotes[first_valued:].any(axis=0)
    earlier_days = np.arange(first_valued).reshape(-1, 1, 1)
    last_quoted = np.where(has_quotes[:first_valued], earlier_days, -1).max(axis=0, initial=-1)
    starts = last_quoted[is_quoted_later & (last_quoted >= 0)]
    day_before = max(first_valued - 1, 0)
    return history.days[int(starts.min(initial=day_before))]
