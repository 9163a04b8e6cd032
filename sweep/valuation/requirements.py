"""The one statement of which days and names of the markets each cell reads.

What a worker is sent, which cells can be reused and which are in doubt all follow from it.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Ints
from store.schema import PROFIT, REALISED
from sweep.market.markets import QUOTE_DOUBT, RATE_DOUBT, daily_doubt
from sweep.market.views import NO_MOVE
from sweep.valuation.earlier import NO_DAY, QuotedDays
from sweep.valuation.instrument import Instrument
from sweep.valuation.request import Request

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

    @classmethod
    def of(
        cls, request: Request, variables: Collection[str], instrument: Instrument
    ) -> "Requirements":
        """List the days of market data that each cell reads to give these variables."""
        days = list(_days_of_values(request))
        if not set(variables).isdisjoint({*PROFIT, REALISED}):
            days += _days_before(request, has_realised_change=REALISED in variables)
        if not set(variables).isdisjoint(PROFIT):
            days += _days_of_profit(request, instrument)
        return cls(days)

    def on(self, *purposes: Purpose) -> list[Day]:
        return [day for day in self.days if day.purpose in purposes]

    @property
    def places(self) -> Ints:
        """The places of all days that any cell reads, in order."""
        places = np.unique(np.concatenate([day.place.ravel() for day in self.days]))
        return np.asarray(places[places != NO_DAY])


def _days_of_values(request: Request) -> Iterator[Day]:
    markets, move = request.markets, request.view.move
    yield Day(Purpose.VALUE, markets.place_of(request.view.day), request.is_alive)
    if move is not None:
        for day in (move.start, move.stop):
            place = np.where(move.stop > NO_MOVE, markets.place_of(day), NO_DAY)
            yield Day(Purpose.MOVE, place, request.is_alive)


def _was_held(request: Request, days: Ints) -> Bools:
    """Return where a trade was alive at the end of these days, given by their places."""
    assert request.lives is not None
    ordinals = request.markets.ordinals[days]
    has_position = request.lives.position_on(ordinals) != 0
    return np.asarray((days != NO_DAY) & has_position & (ordinals < request.last_day))


def _days_before(request: Request, has_realised_change: bool) -> Iterator[Day]:
    today = request.markets.place_of(request.view.day)
    is_realised = _was_held(request, today - 1) & has_realised_change
    yield Day(Purpose.PREVIOUS, today - 1, is_realised)
    yield Day(Purpose.VALUE, today, is_realised)


def _days_of_profit(request: Request, instrument: Instrument) -> Iterator[Day]:
    """Yield the days that a P&L reads: today, the day that it starts from, and the fallbacks.

    Each comes with the cells to which it matters. A fallback is read only if the start has no fit,
    which is not known before solving, so it is said to matter to none.
    """
    markets = request.markets
    today = markets.place_of(request.view.day)
    quoted_days = QuotedDays.of(request, instrument)
    start, *fallbacks = quoted_days.starts(today)
    has_ended = request.view.day >= request.last_day
    had_ended = (today > 0) & (markets.ordinals[today - 1] >= request.last_day)
    is_booked = _was_held(request, start) & ~had_ended & (quoted_days.include(today) | has_ended)
    yield Day(Purpose.VALUE, today, is_booked)
    yield Day(Purpose.START, start, is_booked)
    for fallback in fallbacks:
        yield Day(Purpose.FALLBACK, fallback, np.zeros_like(today, bool))


def doubt_on(request: Request, days: Ints, is_start: bool = False) -> Flags:
    """Return the data-quality flags of the market data that each cell reads on these days.

    The `days` are places in the markets. A domestic trade rests on no foreign data.
    `is_start` says that a profit starts on them, and so reads the estimates of those days too.
    """
    markets, name, currency = request.markets, request.view.name, request.currency
    if QUOTE_DOUBT not in markets.stored:
        return np.zeros_like(days, np.uint8)
    quotes = markets.array(QUOTE_DOUBT).astype(np.uint8)
    rates = markets.array(RATE_DOUBT).astype(np.uint8)

    valued_on = markets.ordinals[days] if is_start else request.view.day
    reads_quotes = request.reads_quotes_on(valued_on)
    reads_foreign_quotes = reads_quotes & request.is_implied
    domestic = rates[days, 0] | np.where(reads_quotes, quotes[days, name, 0], 0)
    foreign = rates[days, currency] | np.where(
        reads_foreign_quotes, quotes[days, name, currency], 0
    )
    for defaulter in request.defaulters:
        behind_jump = quotes[days, defaulter.name, 0] | quotes[days, defaulter.name, currency]
        foreign = foreign | np.where(request.reads_jump_of(defaulter, valued_on), behind_jump, 0)
    for parameter, is_from_market in request.from_market.items():
        if is_start and daily_doubt(parameter) in markets.stored:
            flags = markets.array(daily_doubt(parameter))[days, name, currency].astype(np.uint8)
            flags = np.where(is_from_market & reads_quotes, flags, 0)
            if parameter == "sigma_y":
                domestic = domestic | flags
            else:
                foreign = foreign | flags
    doubt = domestic | np.where(request.is_foreign, foreign, 0)
    return np.where(days == NO_DAY, 0, doubt).astype(np.uint8)
