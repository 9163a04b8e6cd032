"""A book as a cube keeps it: a dimension of trades, with their terms as coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.parameters import IS_FOREIGN, POSITION
from store.schema import Coordinate
from sweep.market import conventions
from sweep.market.markets import NAME, Markets

TRADE = "trade"
#: Only with several foreign currencies: the one that a trade's foreign figures are in.
FOREIGN = "foreign"
#: Only over many days: the first on which a trade counts.
TRADED = "trade_date"


def parameters(coordinates: Sequence[Coordinate], markets: Markets) -> dict[str, Floats]:
    """What the engine needs of each trade beside its maturity and coupon."""
    terms = {each.name: each.values for each in coordinates}
    return {
        POSITION: terms["notional"] * np.where(terms["side"] == "buy", 1.0, -1.0),
        IS_FOREIGN: (terms["currency"] != markets.label(0)) * 1.0,
    }


def accrued_years(coordinates: Sequence[Coordinate], today: date) -> Floats:
    terms = {each.name: each.values for each in coordinates}
    ends = map(date.fromisoformat, terms["maturity_date"])
    return np.array(list(map(partial(conventions.accrued_years, today), ends, terms["currency"])))


@dataclass(frozen=True)
class Trades:
    """For each: its name and foreign currency among the markets, and its first and last ordinal."""

    name: Ints
    currency: Ints
    first_day: Ints
    end: Ints

    @classmethod
    def of(cls, coordinates: Sequence[Coordinate], markets: Markets) -> "Trades":
        terms = {each.name: each.values for each in coordinates}
        count = len(terms["notional"])

        def among(key: str, labels: Sequence[str | None], usual: int) -> Ints:
            if key not in terms:
                return np.full(count, usual)
            place = {label: k for k, label in enumerate(labels)}
            return np.array([place[each] for each in terms[key]])

        def ordinals(key: str) -> Ints:
            return conventions.as_ordinals(terms.get(key, [markets.days[0]] * count))

        return cls(
            name=among(NAME, markets.names, 0),
            currency=among(FOREIGN, markets.codes, 1),
            first_day=ordinals(TRADED),
            end=ordinals("maturity_date"),
        )
