"""A scenario, resolved and checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.interpolation.recipe import interpolating
from engine.model.arrays import Bools, Ints
from engine.model.cells import Box, Cells, cut
from engine.model.changes import Effects, effects_for
from engine.model.market import Market
from engine.model.method import Method
from engine.model.parameters import IMPLIED, IS_IMPLIED, Value
from engine.model.recipe import Recipe
from store.schema import DOUBT, PROFIT, REALISED, Axis, Coordinate, Variable
from sweep.book import terms as book
from sweep.market.doubts import Finding
from sweep.market.markets import DATE, NAME, QUOTE_DOUBT, Markets, holding
from sweep.market.snapshot import Snapshot
from sweep.scenario import variables
from sweep.scenario.addresses import Addresses
from sweep.scenario.cells import cells_of, with_weights
from sweep.scenario.dimensions import CASE, HISTORY
from sweep.scenario.doubt import doubt_of
from sweep.scenario.routes import OwnMarkets, OwnTimeline, route_of
from sweep.valuation.requirements import Requirements


def has_implied_jump(fixed: Mapping[str, Value], cases: Mapping[str, Mapping[str, Value]]) -> bool:
    """Whether any cell has one."""
    return any(IMPLIED in {**fixed, **case}.values() for case in cases.values() or [{}])


@dataclass(frozen=True)
class Places:
    """Where among the markets each cell has its own. The arrays broadcast against the cells."""

    day: Ints
    ordinal: Ints
    name: Ints
    #: The foreign one.
    currency: Ints
    #: Only a book has these.
    trades: book.Trades | None = None

    @property
    def is_alive(self) -> Bools:
        if self.trades is None:
            return np.ones_like(self.name, bool)
        is_held: Bools = self.trades.lives.position_on(self.ordinal) != 0
        return is_held & (self.ordinal < self.trades.end)


@dataclass(frozen=True, kw_only=True)
class Scenario:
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
    markets: Markets | None = None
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

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def spread(self, dimensions: Sequence[str], values: Any) -> Any:
        """Values along some dimensions, shaped to broadcast against the cells."""
        return values.reshape([len(axis) if axis.name in dimensions else 1 for axis in self.axes])

    @cached_property
    def cells(self) -> Cells:
        return cells_of(self)

    @cached_property
    def implies_jump(self) -> bool:
        """Whether any cell does."""
        return IS_IMPLIED in self.cells.values

    @cached_property
    def places(self) -> Places:
        markets = self.markets
        assert markets is not None
        day = self.spread([DATE], np.arange(len(markets.days)))
        if not self.has_book:
            names = self.spread([NAME], np.arange(len(markets.names)))
            return Places(day, markets.ordinals[day], names, self.spread([], np.array(1)))

        def along_trades(each: Any) -> Any:
            arrays = {k: v for k, v in vars(each).items() if isinstance(v, np.ndarray)}
            return replace(each, **{k: self.spread([book.TRADE], v) for k, v in arrays.items()})

        trades = book.Trades.of(self.coordinates, markets)
        trades = replace(along_trades(trades), lives=along_trades(trades.lives))
        return Places(day, markets.ordinals[day], trades.name, trades.currency, trades)

    @property
    def has_past_moves(self) -> bool:
        """Whether its samples are the changes of its own history."""
        return self.design.get("design") == HISTORY

    @cached_property
    def has_book(self) -> bool:
        return self.markets is not None and any(c.name == "notional" for c in self.coordinates)

    @cached_property
    def every_variable(self) -> tuple[Variable, ...]:
        plain = variables.plain(self.markets, self.implies_jump, self.has_book)
        is_backtest = self.has_past_moves and any(axis.name == DATE for axis in self.axes)
        measures = (*self.measures, REALISED) if is_backtest and self.has_book else self.measures
        return variables.of(plain, measures, self.derivatives)

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        kept = {*self.kept, REALISED}
        return tuple(each for each in self.every_variable if each.name in kept or not self.kept)

    @cached_property
    def solved(self) -> tuple[str, ...]:
        """What its recipe must give.

        Only a solve can tell that a past move has no fit, or that a profit must start further back,
        on a day that is in doubt.
        """
        names = tuple(each.name for each in self.variables)
        history = self.markets and self.markets.history
        has_doubtful_days = history is not None and QUOTE_DOUBT in history.stored
        may_start_in_doubt = has_doubtful_days and not set(names).isdisjoint(PROFIT)
        return (*names, DOUBT.name) if self.has_past_moves or may_start_in_doubt else names

    @cached_property
    def cells_on_markets(self) -> Cells:
        """The cells with their places among the markets, which a single market leaves out."""
        if isinstance(self.route, OwnMarkets) or self.markets is None:
            return self.cells
        return Cells({**self.cells.values, **OwnMarkets(self, self.markets).inputs()})

    @cached_property
    def requirements(self) -> Requirements:
        return Requirements.of(self.cells_on_markets, self.solved)

    @cached_property
    def effects(self) -> Effects:
        every = variables.effects(self.measures, self.derivatives, self.method.refits_jump)
        return effects_for(every, self.kept) if self.kept else every

    @cached_property
    def doubt(self) -> NDArray[np.uint8]:
        """It broadcasts against the cells."""
        return doubt_of(self)

    def doubt_in(self, box: Box) -> dict[str, NDArray[Any]]:
        """As the variable that a chunk has beside its values."""
        return {DOUBT.name: cut(self.doubt, box)} if self.keeps_doubt else {}

    @cached_property
    def route(self) -> OwnTimeline | OwnMarkets:
        return route_of(self)

    @property
    def market(self) -> Market | None:
        """The engine's, if all cells are solved on the timeline of one."""
        return self.route.market

    def _recipe(self, method: Method) -> Recipe:
        return with_weights(self.route.recipe(method), self)

    @cached_property
    def recipe(self) -> Recipe:
        plain = self._recipe(self.method)
        if not self.method.interpolate:
            return plain
        apart = [d for d, axis in enumerate(self.axes) if axis.name in (CASE, DATE, NAME)]
        others = [
            d for d, axis in enumerate(self.axes) if d not in apart and axis.name != book.TRADE
        ]
        return interpolating(
            plain, self._recipe, self.method, self.cells, others, apart, self.solved, self.effects
        )

    def noting(self, notes: Sequence[str]) -> "Scenario":
        return replace(self, remarks=(*self.remarks, *notes))

    def with_interpolation(self, is_on: bool) -> "Scenario":
        return replace(self, method=replace(self.method, interpolate=is_on))

    def on(self, snapshot: Snapshot, parameters: Mapping[str, Value]) -> "Scenario":
        """One cell on one market, with no book."""
        return Scenario(
            source=self.source,
            title=self.title,
            text=self.text,
            overrides=self.overrides,
            parameters=parameters,
            axes=(),
            method=self.method,
            markets=holding(snapshot),
            remarks=self.remarks,
        )
