"""A book as a cube keeps it: a dimension of trades, with their terms as coordinates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.boxes import Broadcasting
from store.schema import Coordinate
from sweep.market import conventions
from sweep.market.markets import NAME, Markets

TRADE = "trade"
#: Only with several foreign currencies: the one that a trade's foreign figures are in.
FOREIGN = "foreign"
#: The day from which a trade counts.
TRADED = "trade_date"
#: Only if some trade has them: how much of it is unwound and when, and what was paid for it.
UNWOUND, UNWOUND_ON, UPFRONT = "unwound_notional", "unwind_date", "upfront_paid"
_NEVER = date.max


def label_name(heading: str) -> str:
    """That of its coordinate, which can have no space or slash."""
    return re.sub(r"[\s/]+", "_", heading.strip())


@dataclass(frozen=True)
class Lives(Broadcasting):
    """What happens to each trade, in arrays that broadcast together. Days are ordinals."""

    traded: Ints
    #: The notional, negative for a seller of protection; and the same once it is unwound.
    position: Floats
    left: Floats
    unwound_on: Ints
    #: The clean upfront that was paid for it, in its own currency. NaN if that is not known.
    upfront: Floats

    def position_on(self, days: Ints) -> Floats:
        """At the end of each day, were the contract never to end."""
        return np.where(
            days < self.traded, 0.0, np.where(days < self.unwound_on, self.position, self.left)
        )

    def is_alive_between(self, first: Ints, last: Ints) -> Bools:
        return np.asarray((self.traded <= last) & ((first < self.unwound_on) | (self.left != 0)))


@dataclass(frozen=True)
class Trades(Broadcasting):
    """For each: its name and foreign currency among the markets, its end, and its life."""

    name: Ints
    currency: Ints
    is_foreign: Bools
    end: Ints
    lives: Lives

    @classmethod
    def of(cls, coordinates: Sequence[Coordinate], markets: Markets) -> "Trades":
        """Turn a book's columns into arrays: places in the markets, ordinals and signed notionals.

        A buyer of protection has a positive position. A column that the book lacks takes its
        default.
        """
        terms = {entry.name: entry.values for entry in coordinates}
        count = len(terms["notional"])

        def among(key: str, labels: Sequence[str | None], usual: int) -> Ints:
            if key not in terms:
                return np.full(count, usual)
            place = {label: k for k, label in enumerate(labels)}
            return np.array([place[entry] for entry in terms[key]])

        def ordinals(key: str, usual: date) -> Ints:
            if key not in terms:
                return np.full(count, usual.toordinal())
            return conventions.as_ordinals([day or usual for day in terms[key]])

        sign = np.where(terms["side"] == "buy", 1.0, -1.0)
        return cls(
            name=among(NAME, markets.names, 0),
            currency=among(FOREIGN, markets.codes, 1),
            is_foreign=terms["currency"] != markets.label(0),
            end=ordinals("maturity_date", _NEVER),
            lives=Lives(
                traded=ordinals(TRADED, date.min),
                position=sign * terms["notional"],
                left=sign * (terms["notional"] - terms.get(UNWOUND, 0.0)) + 0.0,
                unwound_on=ordinals(UNWOUND_ON, _NEVER),
                upfront=terms.get(UPFRONT, np.full(count, np.nan)),
            ),
        )
