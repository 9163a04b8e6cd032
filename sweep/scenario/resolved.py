"""A scenario, resolved and checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.interpolation.recipe import interpolating
from engine.model.arrays import Bools, Floats, Ints
from engine.model.cells import Box, Cells, cut
from engine.model.changes import Effects
from engine.model.market import Market
from engine.model.method import Method
from engine.model.parameters import IMPLIED, IS_IMPLIED, Value, declared, parameter, span
from engine.model.recipe import Recipe
from store.schema import DOUBT, Axis, Coordinate, Variable
from sweep.book import terms as book
from sweep.market.doubts import Finding
from sweep.market.markets import DATE, NAME, Markets, holding
from sweep.market.snapshot import Snapshot
from sweep.scenario import variables
from sweep.scenario.doubt import doubt_of
from sweep.scenario.routes import OwnTimeline, SharedTimelines, route_of

CASE, SAMPLE = "case", "sample"


def parameter_axis(name: str, values: Sequence[float]) -> Axis:
    return Axis(name, tuple(values), parameter(name).unit, parameter(name).meaning)


def parameter_along(name: str, dimensions: tuple[str, ...], values: Floats) -> Coordinate:
    return Coordinate(name, dimensions, values, parameter(name).unit, parameter(name).meaning)


def case_axis(names: Sequence[str]) -> Axis:
    return Axis(CASE, tuple(names), "1", "named scenario")


def has_implied_jump(fixed: Mapping[str, Value], cases: Mapping[str, Mapping[str, Value]]) -> bool:
    """Whether any cell has one."""
    return any({**fixed, **case}.get("gamma_z") == IMPLIED for case in cases.values() or [{}])


@dataclass(frozen=True)
class Places:
    """Where among the markets each cell has its own. The arrays broadcast against the cells."""

    day: Ints
    ordinal: Ints
    name: Ints
    #: The foreign one.
    currency: Ints
    #: The first ordinal on which a trade counts, and that on which it ends.
    first_day: Ints
    end: Ints

    @property
    def is_alive(self) -> Bools:
        return (self.first_day <= self.ordinal) & (self.ordinal < self.end)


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
    #: The measures that it has only as "all", which meant fewer in an earlier release.
    later_measures: tuple[str, ...] = ()
    #: What was taken from each table, and what is doubtful in it. A cube keeps neither.
    readings: Mapping[str, Any] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    #: Where an estimate rests on doubtful data, under the name of its parameter.
    doubtful_estimates: Sequence[Coordinate] = ()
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
        values = self._parameter_values()
        if self.markets and self.has_book:
            terms = book.parameters(self.coordinates, self.markets)
            values |= {name: self.spread([book.TRADE], own) for name, own in terms.items()}
        values |= self.route.inputs()
        if (is_implied := self._is_implied()).any():
            values["gamma_z"] = np.where(is_implied, 0.0, values["gamma_z"])
            # Where all cases imply it, they share their fits.
            values[IS_IMPLIED] = (
                self.spread([], np.ones(1)) if is_implied.all() else is_implied * 1.0
            )
        spanned = Cells(values).shape
        for dimension, axis in enumerate(self.axes):
            if spanned[dimension] < len(axis):
                values[span(dimension)] = self.spread([axis.name], np.zeros(len(axis)))
        return Cells(values)

    def _parameter_values(self) -> dict[str, Floats]:
        """An implied jump has no number yet, and counts as 0."""
        base, cases = self.parameters, self.cases.values()
        fixed = np.array(list(map(_number, base.values()))).reshape(-1, *[1] * len(self.axes))
        values = {name: fixed[k, ...] for k, name in enumerate(base)}
        for axis in (axis for axis in self.axes if declared(axis.name)):
            values[axis.name] = self.spread([axis.name], np.array(axis.values, float))
        for each in (each for each in self.coordinates if declared(each.name)):
            values[each.name] = self.spread(each.dimensions, each.values)
        for name in {name for case in cases for name in case}:
            by_case = [_number(case.get(name, base[name])) for case in cases]
            values[name] = self.spread([CASE], np.array(by_case))
        return values

    def _is_implied(self) -> Bools:
        """Along a dimension of names, a cube has NaN where the jump is implied."""
        for each in (each for each in self.coordinates if each.name == "gamma_z"):
            return np.asarray(self.spread(each.dimensions, np.isnan(each.values)))
        base = self.parameters.get("gamma_z")
        if not any("gamma_z" in case for case in self.cases.values()):
            return np.asarray(self.spread([], np.array(base == IMPLIED)))
        by_case = [case.get("gamma_z", base) == IMPLIED for case in self.cases.values()]
        return np.asarray(self.spread([CASE], np.array(by_case)))

    @cached_property
    def implies_jump(self) -> bool:
        """Whether any cell does."""
        return bool(self._is_implied().any())

    @cached_property
    def places(self) -> Places:
        assert self.markets is not None
        days = {
            "day": self.spread([DATE], np.arange(len(self.markets.days))),
            "ordinal": self.spread(
                [DATE], np.array([day.toordinal() for day in self.markets.days])
            ),
        }
        if self.has_book:
            trades = vars(book.Trades.of(self.coordinates, self.markets))
            return Places(
                **days, **{key: self.spread([book.TRADE], own) for key, own in trades.items()}
            )
        return Places(
            **days,
            name=self.spread([NAME], np.arange(len(self.markets.names))),
            currency=self.spread([], np.array(1)),
            first_day=self.spread([], np.array(0)),
            end=self.spread([], np.array(date.max.toordinal())),
        )

    @cached_property
    def has_book(self) -> bool:
        return self.markets is not None and any(c.name == "notional" for c in self.coordinates)

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        plain = variables.plain(self.markets, self.implies_jump, self.has_book)
        return variables.of(plain, self.measures, self.derivatives)

    @cached_property
    def effects(self) -> Effects:
        return variables.effects(self.measures, self.derivatives)

    @cached_property
    def doubt(self) -> NDArray[np.uint8]:
        """It broadcasts against the cells."""
        return doubt_of(self)

    def doubt_in(self, box: Box) -> dict[str, NDArray[np.uint8]]:
        """As the variable that a chunk has beside its values."""
        return {DOUBT.name: cut(self.doubt, box)} if self.keeps_doubt else {}

    @cached_property
    def route(self) -> OwnTimeline | SharedTimelines:
        return route_of(self)

    @property
    def market(self) -> Market | None:
        """The engine's, if all cells have the same."""
        return self.route.market

    @cached_property
    def recipe(self) -> Recipe:
        plain = self.route.recipe(self.method)
        if not self.method.interpolate:
            return plain
        apart = [d for d, axis in enumerate(self.axes) if axis.name in (CASE, DATE, NAME)]
        others = [
            d for d, axis in enumerate(self.axes) if d not in apart and axis.name != book.TRADE
        ]
        names = [variable.name for variable in self.variables]
        return interpolating(
            plain, self.route.recipe, self.method, self.cells, others, apart, names, self.effects
        )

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


def _number(value: Value) -> float:
    return 0.0 if value == IMPLIED else float(value)
