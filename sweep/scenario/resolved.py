"""A scenario, resolved and checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from engine import solvers
from engine.interpolation.recipe import interpolating
from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.market import Market
from engine.model.method import Method
from engine.model.parameters import IMPLIED, IS_IMPLIED, Value, declared, parameter
from engine.model.recipe import Recipe
from store.schema import Axis, Coordinate, Variable
from sweep.market import book
from sweep.market.data import MarketData
from sweep.market.history.value import DATE, NAME, Day, History
from sweep.scenario import markets, variables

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
    market_data: MarketData | None = None
    #: Doubts that arose while its files were read.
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
    #: In the place of `market_data`, the markets of many names, days or currencies.
    history: History | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def cells(self) -> Cells:
        def along(dimension: int, values: Any) -> Any:
            shape = [-1 if d == dimension else 1 for d in range(len(self.axes))]
            return np.array(values, float).reshape(shape)

        base, cases = self.parameters, self.cases.values()
        fixed = np.array(list(map(_number, base.values()))).reshape(-1, *[1] * len(self.axes))
        values = {name: fixed[k, ...] for k, name in enumerate(base)}
        for dimension, axis in enumerate(self.axes):
            if declared(axis.name):
                values[axis.name] = along(dimension, axis.values)
        for each in (*(c for c in self.coordinates if declared(c.name)), *self._terms()):
            values[each.name] = self._spread(each.dimensions, each.values)
        for name in {name for case in cases for name in case}:
            values[name] = along(0, [_number(case.get(name, base[name])) for case in cases])
        if self.history:
            values |= self._places(self.history)
        if (is_implied := np.isnan(values["gamma_z"])).any():
            values |= {IS_IMPLIED: is_implied * 1.0, "gamma_z": np.nan_to_num(values["gamma_z"])}
        if self.implies_jump and values[IS_IMPLIED].all():  # so that the cases share their fits
            values[IS_IMPLIED] = np.ones([1] * len(self.axes))
        for dimension, length in enumerate(Cells(values).shape):
            if length < self.shape[dimension]:  # some parameter must span each dimension
                values["z0"] = values["z0"] + along(dimension, [0.0] * self.shape[dimension])
        return Cells(values)

    def _spread(self, dimensions: Sequence[str], values: Any) -> Any:
        return values.reshape([len(axis) if axis.name in dimensions else 1 for axis in self.axes])

    def _places(self, history: History) -> dict[str, Any]:
        """Where in the history each cell has its market."""
        days = np.array([Day(history, k) for k in range(len(history.days))], object)
        ordinals = np.array([day.toordinal() for day in history.days], float)
        found = {
            markets.MARKETS: self._spread([DATE], days),
            markets.ORDINAL: self._spread([DATE], ordinals),
            markets.CURRENCY_PLACE: self._spread([], np.ones(1)),
        }
        if not self.has_book:
            return found | {
                markets.NAME_PLACE: self._spread([NAME], np.arange(len(history.names)) * 1.0)
            }
        keys = (markets.NAME_PLACE, markets.CURRENCY_PLACE, markets.FIRST_DAY, markets.LAST_DAY)
        places = book.places(self.coordinates, history)
        return found | {
            k: self._spread([book.TRADE], v * 1.0) for k, v in zip(keys, places, strict=True)
        }

    @cached_property
    def implies_jump(self) -> bool:
        """Whether any cell does. Along a dimension, NaN stands for the word."""
        is_along = any(each.name == "gamma_z" and each.gaps for each in self.coordinates)
        return is_along or has_implied_jump(self.parameters, self.cases)

    @property
    def any_market(self) -> MarketData | History | None:
        return self.market_data or self.history

    @property
    def has_book(self) -> bool:
        return self.any_market is not None and any(c.name == "notional" for c in self.coordinates)

    def _terms(self) -> list[Coordinate]:
        market = self.any_market
        return book.parameters(self.coordinates, market) if market and self.has_book else []

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        plain = variables.plain(self.any_market, self.implies_jump, self.has_book)
        return variables.of(plain, self.measures, self.derivatives)

    @cached_property
    def market(self) -> Market | None:
        if self.market_data is None:
            return None
        maturities = np.unique(self.cells["maturity"]).tolist()
        return self.market_data.market(maturities, self.has_book, self.implies_jump)

    @cached_property
    def _effects(self) -> Effects:
        return variables.effects(self.measures, self.derivatives)

    def _solving_all(self, method: Method) -> Recipe:
        if self.history is None:
            return solvers.recipe(self.cells, method, self.market, self._effects)
        names = [variable.name for variable in self.variables]
        return markets.recipe(self.cells, method, self._effects, names, len(self.history.names))

    @cached_property
    def recipe(self) -> Recipe:
        plain = self._solving_all(self.method)
        if not self.method.interpolate:
            return plain
        apart = [d for d, axis in enumerate(self.axes) if axis.name in (CASE, DATE, NAME)]
        others = [
            d for d, axis in enumerate(self.axes) if d not in apart and axis.name != book.TRADE
        ]
        names = [variable.name for variable in self.variables]
        return interpolating(
            plain, self._solving_all, self.method, self.cells, others, apart, names, self._effects
        )

    def with_interpolation(self, is_on: bool) -> "Scenario":
        return replace(self, method=replace(self.method, interpolate=is_on))

    def alone(self, cell: Sequence[int]) -> "Scenario":
        """One cell of a history, as the scenario of its own market and contract."""
        assert self.history is not None
        box = self.cells.within(tuple(slice(k, k + 1) for k in cell))
        own: dict[str, Any] = {name: values.item() for name, values in box.values.items()}
        places = (int(own[key]) for key in (markets.NAME_PLACE, markets.CURRENCY_PLACE))
        data = self.history.market_data(own[markets.MARKETS].index, *places)
        if self.has_book:
            data = replace(data, maturity_date=date.fromordinal(int(own[markets.LAST_DAY])))
        parameters = {name: value for name, value in own.items() if declared(name)}
        if own.get(IS_IMPLIED) and data.tenors("foreign"):
            parameters["gamma_z"] = IMPLIED
        return Scenario(self.source, self.title, "", {}, parameters, (), self.method, {}, data)


def _number(value: Value) -> float:
    return math.nan if value == IMPLIED else float(value)
