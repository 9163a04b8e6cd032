"""The one statement of which days and names of the markets each cell reads.

What a worker is sent, which cells can be reused and which are in doubt all follow from it.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Ints
from engine.model.cells import Cells
from engine.model.moving.rows import END
from engine.model.parameters import IS_FOREIGN, IS_IMPLIED, POSITION
from store.schema import PROFIT, REALISED
from sweep.book.terms import Lives
from sweep.market.markets import QUOTE_DOUBT, RATE_DOUBT, daily_doubt
from sweep.valuation import defaults
from sweep.valuation.earlier import NO_DAY, QuotedDays
from sweep.valuation.keys import (
    CURRENCY_PLACE,
    MOVE_FROM,
    MOVE_TO,
    NAME_PLACE,
    ORDINAL,
    is_daily,
    markets_of,
    whole,
)
from sweep.valuation.plain import FROM_MARKET

Flags = NDArray[np.uint8]


class Purpose(Enum):
    """Why a cell reads a day."""

    #: It is valued on that day.
    VALUE = auto()
    #: A past move begins or ends on it.
    MOVE = auto()
    #: It is the day before, on which a realised change starts, or a trade may have been closed.
    PREVIOUS = auto()
    #: Its profit starts from it, if its quotes have a fit.
    START = auto()
    #: Its profit starts from it if no later day has a fit.
    FALLBACK = auto()


@dataclass(frozen=True)
class Day:
    """A day that cells read. The arrays broadcast against the cells."""

    purpose: Purpose
    #: Its place among the markets, or NO_DAY.
    place: Ints
    #: Where a cell's numbers rest on that day's data. Elsewhere it may only be looked at.
    matters: Bools


@dataclass(frozen=True)
class Requirements:
    """On each of its days, a cell reads its own name, and every name that is in default."""

    days: list[Day]
    #: The places of the names that are in default in some cell.
    defaulters: list[int]

    @classmethod
    def of(cls, cells: Cells, variables: Collection[str]) -> "Requirements":
        return cls(list(_days(cells, variables)), defaults.defaulters(cells))

    def on(self, *purposes: Purpose) -> list[Day]:
        return [day for day in self.days if day.purpose in purposes]

    @property
    def places(self) -> Ints:
        """The places of all days that any cell reads, in order."""
        places = np.unique(np.concatenate([day.place.ravel() for day in self.days]))
        return np.asarray(places[places != NO_DAY])


def _days(cells: Cells, variables: Collection[str]) -> Iterator[Day]:
    markets, today = markets_of(cells), whole(cells, ORDINAL)
    place = markets.place_of(today)
    is_alive = np.ones_like(today, bool)
    if POSITION in cells.values:
        is_alive = (cells[POSITION] != 0) & (today < cells[END])
    yield Day(Purpose.VALUE, place, is_alive)

    for key in (key for key in (MOVE_FROM, MOVE_TO) if key in cells.values):
        move = np.where(cells[MOVE_TO] > 0, markets.place_of(cells[key]), NO_DAY)
        yield Day(Purpose.MOVE, move, is_alive)

    has_profit = not set(variables).isdisjoint(PROFIT)
    if not (has_profit or REALISED in variables):
        return
    lives = Lives.of(cells)

    def was_held(days: Ints) -> Bools:
        ordinals = markets.ordinals[days]
        return np.asarray(
            (days != NO_DAY) & (lives.position_on(ordinals) != 0) & (ordinals < cells[END])
        )

    previous = place - 1
    is_realised = was_held(previous) & (REALISED in variables)
    yield Day(Purpose.PREVIOUS, previous, is_realised)
    yield Day(Purpose.VALUE, place, is_realised)
    if has_profit:
        quoted_days = QuotedDays.of(cells)
        start, *fallbacks = quoted_days.starts(place)
        is_ending = today >= cells[END]
        has_ended = (previous >= 0) & (markets.ordinals[previous] >= cells[END])
        is_booked = was_held(start) & ~has_ended & (quoted_days.include(place) | is_ending)
        yield Day(Purpose.VALUE, place, is_booked)
        yield Day(Purpose.START, start, is_booked)
        yield from (Day(Purpose.FALLBACK, day, np.zeros_like(today, bool)) for day in fallbacks)


def doubt_on(cells: Cells, days: Ints, with_estimates: bool = False) -> Flags:
    """Return the doubts about the data that cells read on these days, given by their places.

    A domestic trade rests on no foreign data. `with_estimates` adds the doubts about parameters
    that were estimated on those days.
    """
    markets, name = markets_of(cells), whole(cells, NAME_PLACE)
    if QUOTE_DOUBT not in markets.stored:
        return np.zeros_like(days, np.uint8)
    currency = whole(cells, CURRENCY_PLACE)
    quotes = markets.array(QUOTE_DOUBT).astype(np.uint8)
    rates = markets.array(RATE_DOUBT).astype(np.uint8)
    is_foreign = cells.values.get(IS_FOREIGN, 1) > 0
    is_implied = cells.values.get(IS_IMPLIED, 0) > 0

    domestic = quotes[days, name, 0] | rates[days, 0]
    foreign = rates[days, currency] | np.where(is_implied, quotes[days, name, currency], 0)
    for defaulter in defaults.defaulters(cells):
        behind_jump = quotes[days, defaulter, 0] | quotes[days, defaulter, currency]
        foreign = foreign | np.where(defaults.reads_jump(cells, defaulter), behind_jump, 0)
    for parameter in FROM_MARKET if with_estimates else ():
        if daily_doubt(parameter) in markets.stored:
            flags = markets.array(daily_doubt(parameter))[days, name, currency].astype(np.uint8)
            flags = np.where(cells[is_daily(parameter)] > 0, flags, 0)
            if parameter == "sigma_y":
                domestic = domestic | flags
            else:
                foreign = foreign | flags
    doubt = domestic | np.where(is_foreign, foreign, 0)
    return np.where(days == NO_DAY, 0, doubt).astype(np.uint8)
