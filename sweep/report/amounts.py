"""The money in a report: an amount for each trade, and totals that carry their cells' marks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Floats, Ints
from store.schema import BOOKED, HAS_VALUE, Status
from sweep.analysis.parts import Part, Trust, with_unit
from sweep.figures.labels import HOLE, NO_VALUE, amount_text
from sweep.market.tiers import without_tier
from sweep.views.tables import entry


def text_of(part: Part, name: str, place: int = 0) -> str:
    """Return one cell's value as `slice` prints it."""
    k = [variable.name for variable in part.variables].index(name)
    status, doubt = int(part.status.flat[place]), int(part.doubt.flat[place])
    return entry(part.variables[k], float(part.values[k].flat[place]), status, doubt)


@dataclass(frozen=True)
class Total:
    amount: float
    trust: Trust
    #: Whether it is a profit that lacks a trade, whose change is booked later.
    has_hole: bool = False
    #: The one name that it is of, if it is the worst among several.
    name: str = ""

    @classmethod
    def of_cell(cls, part: Part) -> "Total":
        return cls(part.values[0].item(), part.trust)

    def text(self, decimals: int = 2) -> str:
        """Return the amount with its marks, or else the word for its status."""
        if math.isnan(self.amount) and self.trust.status in HAS_VALUE:
            return NO_VALUE
        text = amount_text(self.amount, self.trust, decimals)
        return text + HOLE if self.has_hole else text

    @property
    def headline(self) -> str:
        if math.isnan(self.amount):
            return NO_VALUE
        return self.text(0 if abs(self.amount) >= 1000 else 2)

    def __neg__(self) -> "Total":
        return replace(self, amount=-self.amount)


@dataclass(frozen=True)
class Amounts:
    """One variable of money, in arrays with an entry for each trade."""

    name: str
    heading: str
    values: Floats
    status: NDArray[np.uint8]
    doubt: NDArray[np.uint8]

    @classmethod
    def of(cls, part: Part, name: str) -> "Amounts":
        """Return a variable of a part in which only the trade varies."""
        k = [variable.name for variable in part.variables].index(name)
        heading = with_unit(name, part.variables[k].units)
        return cls(name, heading, part.values[k].ravel(), part.status.ravel(), part.doubt.ravel())

    def total(self, trades: Ints | None = None) -> Total:
        """Return the sum over these trades, or over all. In a profit, an invalid one is a hole."""
        chosen = slice(None) if trades is None else trades
        status = self.status[chosen]
        is_hole = (status == Status.INVALID) & (self.name in BOOKED)
        trust = Trust.of(np.where(is_hole, np.uint8(Status.OK), status), self.doubt[chosen])
        return Total(float(self.values[chosen].sum()), trust, bool(is_hole.any()))


@dataclass(frozen=True)
class DefaultAmounts(Amounts):
    """Jumps to default. Names default one at a time, so a total is that of the worst name."""

    #: The name that each trade is on, or "" for a trade on none.
    names: NDArray[np.str_]

    @classmethod
    def on(cls, amounts: Amounts, labels: Sequence[str]) -> "DefaultAmounts":
        """Return the amounts on these names. All tiers of one name default together."""
        names = np.array([without_tier(label) for label in labels])
        return cls(**vars(amounts), names=names)

    def total(self, trades: Ints | None = None) -> Total:
        trades = np.arange(len(self.values)) if trades is None else trades
        trades = trades[self.names[trades] != ""]
        names, name_of_trade = np.unique(self.names[trades], return_inverse=True)
        if len(names) < 2 or np.isnan(self.values[trades]).any():
            return super().total(trades)
        worst = int(np.bincount(name_of_trade, self.values[trades]).argmin())
        return replace(super().total(trades[name_of_trade == worst]), name=str(names[worst]))
