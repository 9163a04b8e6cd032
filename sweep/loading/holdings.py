"""What a scenario prices: the trades of its book, or else one contract on each name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from engine.model.arrays import Ints
from store.schema import Coordinate
from sweep.book.terms import FOREIGN, TRADE, Trades
from sweep.loading.memory import Identity
from sweep.market.markets import NAME
from sweep.reading.book.joining import Book
from sweep.reading.market.gathered import Gathered


@dataclass(frozen=True)
class Holdings:
    #: The market, with only the names that are needed.
    market: Gathered
    #: The cube's dimension of trades or of names. None if there is just one contract.
    dimension: str | None
    #: For each holding, the places of its name and of its foreign currency in the market.
    names: Ints
    currencies: Ints
    #: Only a book in several foreign currencies has this: the code of each trade's.
    foreign_currency: Coordinate | None = None
    #: The names that have domestic trades, and no quote in any foreign currency.
    lacking_foreign_quotes: Sequence[str] = ()


def holdings_of(market: Gathered, book: Book | None, defaulting: frozenset[str]) -> Holdings:
    """Return the holdings. A book keeps the names that it trades, and those that may default."""
    if book:
        return _holdings_of_book(Identity(market), Identity(book), defaulting)
    names = np.arange(len(market.markets.names))
    dimension = NAME if market.has_names else None
    return Holdings(market, dimension, names, currencies=np.ones_like(names))


@lru_cache(maxsize=2)
def _holdings_of_book(
    whole_market: Identity[Gathered], book: Identity[Book], defaulting: frozenset[str]
) -> Holdings:
    """Match each trade with its name and currency, in a market cut down to the names in use.

    Names that are `defaulting` are kept even if nobody trades them, since they move FX.
    """
    market = whole_market.value
    coordinates = book.value.terms
    terms = {coordinate.name: coordinate.values for coordinate in coordinates}
    has_one_market = market.is_one
    if NAME in terms and not has_one_market:
        needed = {*terms[NAME], *defaulting}
        labels = market.markets.names
        # A book of forwards alone still stands on one name's market.
        market = market.only([k for k, label in enumerate(labels) if label in needed] or [0])
    valued = market.valued
    trades = Trades.of(coordinates, valued)
    holdings = Holdings(market, TRADE, trades.name, trades.currency)
    if has_one_market:
        return holdings

    is_ever_quoted = np.asarray(np.isfinite(valued.array("quote")).any(axis=(0, 3)))
    has_foreign_quotes = is_ever_quoted[trades.name, 1:]  # [trade, foreign currency]
    is_unquoted = ~trades.is_foreign & ~has_foreign_quotes.any(axis=1)
    is_unquoted &= is_ever_quoted[trades.name, 0]  # else its trades have no value at all
    is_unquoted &= ~np.isin(np.array(valued.names, object), list(market.events))[trades.name]
    if trades.forwards:
        is_unquoted &= ~trades.forwards.is_forward
        has_foreign_quotes[trades.forwards.is_forward] = False
    unquoted = [valued.names[place] or "the name" for place in trades.name[is_unquoted]]
    holdings = replace(holdings, lacking_foreign_quotes=unquoted)
    foreign_codes = np.array(valued.codes[1:], object)
    if len(foreign_codes) == 1:
        return holdings

    # A domestic trade takes its foreign figures in the first currency that its name is quoted in.
    first_quoted = foreign_codes[has_foreign_quotes.argmax(axis=1)]
    codes = np.where(trades.is_foreign, terms["currency"], first_quoted)
    meaning = "currency of its foreign figures, such as par_spread"
    foreign_currency = Coordinate(FOREIGN, (TRADE,), codes, "1", meaning)
    currencies = Trades.of([*coordinates, foreign_currency], valued).currency
    return replace(holdings, currencies=currencies, foreign_currency=foreign_currency)
