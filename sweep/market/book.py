"""A book as a cube keeps it: a dimension of trades, with their terms as coordinates."""

from collections.abc import Sequence
from datetime import date
from functools import partial

import numpy as np

from engine.model.arrays import Ints
from engine.model.parameters import ACCRUED_YEARS, IS_FOREIGN, POSITION
from store.schema import Coordinate
from sweep.market import conventions
from sweep.market.data import MarketData
from sweep.market.history.value import NAME, History

TRADE = "trade"
#: Only with several foreign currencies: the one that a trade's foreign figures are in.
FOREIGN = "foreign"
#: Only over many days: the first on which a trade counts.
TRADED = "trade_date"


def parameters(coordinates: Sequence[Coordinate], market: MarketData | History) -> list[Coordinate]:
    """What the engine needs of a book beside each trade's maturity and coupon."""
    terms = {each.name: each.values for each in coordinates}
    own = {
        POSITION: terms["notional"] * np.where(terms["side"] == "buy", 1.0, -1.0),
        IS_FOREIGN: (terms["currency"] != (market.domestic or "domestic")) * 1.0,
    }
    if isinstance(market, MarketData):
        ends = map(date.fromisoformat, terms["maturity_date"])
        accrued = partial(conventions.accrued_years, market.trade_date)
        own[ACCRUED_YEARS] = np.array(list(map(accrued, ends, terms["currency"])))
    return [Coordinate(name, (TRADE,), values, "1", name) for name, values in own.items()]


def places(coordinates: Sequence[Coordinate], history: History) -> tuple[Ints, Ints, Ints, Ints]:
    """For each trade: its name and foreign currency in the history, and its first and last day."""
    terms = {each.name: each.values for each in coordinates}
    count = len(terms["notional"])

    def among(key: str, labels: Sequence[str | None], usual: int) -> Ints:
        place = {label: k for k, label in enumerate(labels)}
        return (
            np.array([place[each] for each in terms[key]])
            if key in terms
            else np.full(count, usual)
        )

    def ordinals(key: str) -> Ints:
        days = terms.get(key, [history.days[0].isoformat()] * count)
        return np.array([date.fromisoformat(day).toordinal() for day in days])

    names, currencies = among(NAME, history.names, 0), among(FOREIGN, history.codes, 1)
    return names, currencies, ordinals(TRADED), ordinals("maturity_date")
