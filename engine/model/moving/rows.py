"""Many markets as arrays, with a row for each. Dates are ordinals."""

from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.market import MARK_FIGURES, Curve, Market, Marks, Quote

#: What cells have beside their parameters: the row of their market, and their contract's end.
MARKET_ROW, END = "market_row", "end"


@dataclass(frozen=True, eq=False)
class Calendar:
    """The business days of one currency's contracts."""

    #: All IMM dates, each moved to a business day.
    coupons: Ints
    #: For each day from `first` on: itself if it is a business day, and else the next that is.
    following: Ints
    first: int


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
        return replace(
            self,
            today=self.today[rows],
            domestic=self.domestic.take(rows),
            foreign=self.foreign.take(rows),
            anchor=self.anchor.take(rows),
            domestic_rates=self.domestic_rates and self.domestic_rates.take(rows),
            foreign_rates=self.foreign_rates and self.foreign_rates.take(rows),
        )


def one_row(market: Market, today: int, at_home: Calendar, abroad: Calendar) -> MarketRows:
    """A single market, whose times are whole days."""
    tenors = tuple(dict.fromkeys(quote.tenor for quote in (*market.quotes, *market.foreign_quotes)))

    def quotes(own: tuple[Quote, ...]) -> Quotes:
        ends, marks = np.full((1, len(tenors)), today), np.full((1, 3, len(tenors)), np.nan)
        for quote in own:
            place = tenors.index(quote.tenor)
            ends[0, place] += round(365 * quote.schedule.maturity)
            marks[0, :, place] = [getattr(quote.mark, figure) for figure in MARK_FIGURES]
        return Quotes(own[0].mark.kind if own else "par", tenors, ends, marks, np.ones(ends.shape))

    def rates(curve: Curve | None) -> Rates | None:
        if curve is None:
            return None
        return Rates(365 * np.array([curve.times]), np.array([curve.discounts]), np.zeros(1, int))

    domestic, curves = (
        quotes(market.quotes),
        map(rates, (market.domestic_curve, market.foreign_curve)),
    )
    return MarketRows(
        np.array([today]),
        domestic,
        quotes(market.foreign_quotes),
        domestic,
        next(curves),
        next(curves),
        at_home,
        abroad,
    )
