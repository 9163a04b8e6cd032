"""The engine's one form of market data: arrays with a row for each market. Dates are ordinals."""

from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.calendar import Calendar
from engine.model.market import Marks


@dataclass(frozen=True)
class Quotes:
    """Those of one currency."""

    kind: str
    tenors: tuple[str, ...]
    #: [row, tenor]
    ends: Ints
    #: [row, value or coupon or recovery, tenor]. The value is NaN where there is no quote.
    marks: Floats
    #: What a past move multiplies each spread by, before any shock [row, tenor].
    moves: Floats

    @property
    def is_quoted(self) -> Bools:
        return np.asarray(np.isfinite(self.marks[:, 0]))

    def by_rising_end(self, row: int) -> list[int]:
        """Return the places of the tenors that one row has, from the shortest."""
        quoted = np.flatnonzero(np.isfinite(self.marks[row, 0]))
        return list(quoted[np.argsort(self.ends[row, quoted], kind="stable")].tolist())

    def take(self, rows: Ints) -> "Quotes":
        return replace(self, ends=self.ends[rows], marks=self.marks[rows], moves=self.moves[rows])

    def marks_where(self, wanted: Bools) -> Marks:
        return Marks(self.kind, *(self.marks[:, figure][wanted] for figure in range(3)))

    def equals(self, other: "Quotes") -> Bools:
        """Row by row."""
        is_alike = (self.marks == other.marks).all(axis=1) & (self.ends == other.ends)
        is_alike &= self.moves == other.moves
        return np.asarray((is_alike | ~(self.is_quoted | other.is_quoted)).all(axis=1))


@dataclass(frozen=True)
class Rates:
    """One currency's curves, log-linear between their pillars, and the place of each row's."""

    #: [curve, pillar]: days from the curve's own, and discount factors. NaN after the last.
    days: Floats
    discounts: Floats
    place: Ints

    def take(self, rows: Ints) -> "Rates":
        return replace(self, place=self.place[rows])


@dataclass(frozen=True)
class MarketRows:
    """All have the same two currencies."""

    today: Ints
    domestic: Quotes
    #: The jump is implied from the foreign quotes and these domestic ones, and is then held.
    foreign: Quotes
    anchor: Quotes
    #: None where the model's own rate discounts.
    domestic_rates: Rates | None
    foreign_rates: Rates | None
    domestic_calendar: Calendar
    foreign_calendar: Calendar

    def take(self, rows: Ints) -> "MarketRows":
        """Return only these rows of the quotes and the curves."""
        return replace(
            self,
            today=self.today[rows],
            domestic=self.domestic.take(rows),
            foreign=self.foreign.take(rows),
            anchor=self.anchor.take(rows),
            domestic_rates=self.domestic_rates and self.domestic_rates.take(rows),
            foreign_rates=self.foreign_rates and self.foreign_rates.take(rows),
        )
