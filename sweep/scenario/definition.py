"""What a scenario says, once its file is read and checked. A cube records all of this."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Ints
from engine.model.changes import Effects, effects_for
from engine.model.method import CELL_SETTINGS, Method
from engine.model.parameters import IMPLIED, PARAMETERS, Value
from store.schema import Axis, Coordinate
from sweep.book import terms as book
from sweep.market.doubts import Finding
from sweep.market.events import CreditEvents
from sweep.market.markets import DATE, HOLE, NAME, Markets
from sweep.market.snapshot import Snapshot
from sweep.scenario import variables
from sweep.scenario.addresses import Addresses
from sweep.scenario.dimensions import HISTORY, is_setting
from sweep.search.question import Search
from sweep.valuation.request import FROM_MARKET


def has_implied_jump(fixed: Mapping[str, Value], cases: Mapping[str, Mapping[str, Value]]) -> bool:
    """Return whether the jump of FX is implied in any case."""
    return any(IMPLIED in {**fixed, **case}.values() for case in cases.values() or [{}])


@dataclass(frozen=True)
class Places:
    """Each cell's day, name and foreign currency. The arrays broadcast against the cells."""

    #: The place of its day among the days that are valued, and that day's ordinal.
    day: Ints
    ordinal: Ints
    #: These two are places among the markets.
    name: Ints
    currency: Ints
    #: Only a book has these.
    trades: book.Trades | None = None

    @property
    def is_alive(self) -> Bools:
        if self.trades is None:
            return np.ones_like(self.name, bool)
        return np.asarray(self.trades.held_on(self.ordinal) != 0)


@dataclass(frozen=True, kw_only=True)
class Definition:
    #: Where it came from, for messages.
    source: str
    title: str
    #: The scenario as written, and what was then overridden.
    text: str
    overrides: Mapping[str, Any]
    #: Every parameter that has one value, before any case changes it.
    parameters: Mapping[str, Value]
    #: The cube's dimensions: `case` first, if there are cases.
    axes: tuple[Axis, ...]
    method: Method
    cases: Mapping[str, Mapping[str, Value]] = field(default_factory=dict)
    #: All the market data that its cells may read, and the days of those that are valued.
    markets: Markets | None = None
    dates: tuple[date, ...] = ()
    #: The credit events of its names, if it has a book.
    events: CreditEvents = field(default_factory=dict)
    #: Whether its cells also read earlier days, as profit and past moves do.
    looks_back: bool = False
    #: Notes that arose while its files were read.
    remarks: tuple[str, ...] = ()
    #: Parameters that vary along dimensions not their own, and the terms and labels of trades.
    coordinates: tuple[Coordinate, ...] = ()
    #: Each variable, and the parameters that it is differentiated by.
    derivatives: Mapping[str, Sequence[str]] = field(default_factory=dict)
    #: The variables of a book's measures.
    measures: tuple[str, ...] = ()
    #: How its samples were drawn.
    design: Mapping[str, Any] = field(default_factory=dict)
    #: Whom its addressed parameters are for.
    addresses: Addresses = field(default_factory=Addresses)
    #: The only variables that it has, if it names some.
    kept: tuple[str, ...] = ()
    #: The measures that it has only as "all", which meant fewer in an earlier release.
    later_measures: tuple[str, ...] = ()
    #: What was taken from each table, and what is doubtful in it. A cube keeps neither.
    readings: Mapping[str, Any] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    #: The parameters that are estimated from earlier days.
    estimated: tuple[str, ...] = ()
    #: Where an estimate rests on doubtful data, under the name of its parameter.
    doubtful_estimates: Sequence[Coordinate] = ()
    #: The recovery that all the domestic quotes state, if there is just one.
    market_recovery: float | None = None
    #: The label of the case that is today, or "". It is told before words become numbers.
    today_case: str = ""
    #: False if it goes on with a cube that has no variable `doubt`.
    keeps_doubt: bool = True
    #: What each cell answers, if it is a search. The cells' own parameters are then today's.
    search: Search | None = None
    #: The user's own marks of the parameters that are swept, sampled or searched.
    today: Mapping[str, float] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def dimension_of(self, name: str) -> int | None:
        """Return the place of the axis with this name, or None if there is none."""
        return next((d for d, axis in enumerate(self.axes) if axis.name == name), None)

    @cached_property
    def method_keys(self) -> tuple[str, ...]:
        """The settings of the method that differ by cell, and so are axes or coordinates.

        Of those, `method` has the first cell's.
        """
        varying = {axis.name for axis in self.axes if is_setting(axis)}
        varying |= {each.name for each in self.coordinates if is_setting(each)}
        return tuple(key for key in CELL_SETTINGS if key in varying)

    def spread(self, dimensions: Sequence[str], values: Any) -> Any:
        """Shape values that lie along some dimensions, to broadcast against the cells."""
        return values.reshape([len(axis) if axis.name in dimensions else 1 for axis in self.axes])

    @cached_property
    def valued_markets(self) -> Markets:
        """The quotes and the curves of just the days that are valued, if it has any markets."""
        assert self.markets is not None
        return self.markets.as_valued_on(self.dates) if self.looks_back else self.markets

    @cached_property
    def snapshot(self) -> Snapshot | None:
        """Return the scenario's one complete market, or None if it must be treated as many.

        That is so if it has a dimension of names or days, if data is missing, or if a parameter
        from the market is out of range. Its cells then say what they lack.
        """
        if self.markets is None or HOLE in self.markets.stored:
            return None
        labels = {axis.name for axis in self.axes} | {
            coordinate.name for coordinate in self.coordinates
        }
        if DATE in labels or NAME in labels:
            return None
        for estimate in (
            coordinate for coordinate in self.coordinates if coordinate.name in FROM_MARKET
        ):
            limits = PARAMETERS[estimate.name]
            if not np.all((limits.low <= estimate.values) & (estimate.values <= limits.high)):
                return None
        return self.valued_markets.only_snapshot

    @cached_property
    def places(self) -> Places:
        """Return where each cell's day, name and currency are in the markets' arrays."""
        markets = self.markets
        assert markets is not None
        day = self.spread([DATE], np.arange(len(self.dates)))
        ordinal = self.spread([DATE], np.array([day.toordinal() for day in self.dates]))
        if not self.has_book:
            names = self.spread([NAME], np.arange(len(markets.names)))
            return Places(day, ordinal, names, currency=self.spread([], np.array(1)))
        trades = book.Trades.of(self.coordinates, markets, self.events)
        trades = trades.rearranged(lambda array: self.spread([book.TRADE], array))
        return Places(day, ordinal, trades.name, trades.currency, trades)

    @property
    def has_past_moves(self) -> bool:
        """Whether its samples are the changes of its own history."""
        return self.design.get("design") == HISTORY

    @cached_property
    def has_book(self) -> bool:
        return self.markets is not None and any(c.name == "notional" for c in self.coordinates)

    @cached_property
    def effects(self) -> Effects:
        """The derivatives and the measures that its variables need."""
        every = variables.effects(self.measures, self.derivatives, self.method.refits_jump)
        return effects_for(every, self.kept) if self.kept else every
