"""The third stage of loading: read the market and the book from their files.

No parameter's number plays a part here, so both are remembered while their files stay the same.
"""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from engine.model.parameters import HISTORICAL
from sweep.loading import risk
from sweep.loading.memory import Identity, remembered
from sweep.loading.stages import Book, MarketAndBook, Overridden
from sweep.market.markets import DATE, NAME
from sweep.messages.problems import Problems
from sweep.messages.words import suggestion
from sweep.reading import values
from sweep.reading.book import reader
from sweep.reading.book.against import Against
from sweep.reading.book.extras import Extras
from sweep.reading.book.naming.aliases import Aliases
from sweep.reading.market.files import Entry
from sweep.reading.market.gather import Needs, gather
from sweep.reading.market.gathered import Gathered
from sweep.reading.market.settings import ALL, settings_of
from sweep.reading.tables.series import SIDES
from sweep.reading.tables.sheets import Source
from sweep.scenario.dimensions import HISTORY
from sweep.valuation.cds import has_domestic_market

_BOOK_KEYS = ("trades", "measures", "aliases", "upfront", "labels")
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
)


def read(scenario: Overridden, problems: Problems) -> MarketAndBook:
    """Read the market data and the trades. Either is None if it is absent or refused."""
    document = scenario.document
    market = _read_market(scenario, problems) if document.has_market else None
    if not document.has_book:
        return MarketAndBook(market, None)
    table = document.table("book", problems)
    _check_book_table(table, scenario, problems)
    if market is None or "trades" not in table:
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
    if "trades" not in table:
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

    def read_trades() -> Book:
        where = f"{problems.source}: [book] trades"
        source = Source.of(table["trades"], folder, where, reader.OPTIONS)
        entry = Entry("[book.trades]", table["trades"], [source])
        against = _against(market, chooses_names=chooses_names, chooses_dates=chooses_dates)
        return Book(*reader.read_trades(entry, against, aliases, extras, problems.notes))

    # All that the reading depends on beside the file itself, as the key of the cache.
    asked = (
        table["trades"],
        aliases.written,
        vars(extras),
        Identity(market),
        chooses_names,
        chooses_dates,
    )
    with problems.at("[book] trades"):
        return remembered(read_trades, asked, folder, problems)
    return None


def _against(market: Gathered, *, chooses_names: bool, chooses_dates: bool) -> Against:
    """Return what the reader of trades must know of the market."""
    valued = market.valued
    currency_labels = (*SIDES, *map(str, valued.codes[2:]))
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
