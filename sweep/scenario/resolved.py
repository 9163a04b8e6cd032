"""A scenario, resolved and checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from engine import solvers
from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.market import Market
from engine.model.method import Method
from engine.model.parameters import IMPLIED, IS_IMPLIED, Value, declared, parameter
from engine.model.recipe import Recipe
from store.schema import Axis, Coordinate, Variable
from sweep.market import book
from sweep.market.data import MarketData
from sweep.scenario import variables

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

        base, cases = self._numbers(self.parameters), list(map(self._numbers, self.cases.values()))
        fixed = np.array(list(base.values()), float).reshape(-1, *[1] * len(self.axes))
        values = {name: fixed[k, ...] for k, name in enumerate(base)}
        for dimension, axis in enumerate(self.axes):
            if declared(axis.name):
                values[axis.name] = along(dimension, axis.values)
        for each in (*(c for c in self.coordinates if declared(c.name)), *self._terms()):
            sides = [len(axis) if axis.name in each.dimensions else 1 for axis in self.axes]
            values[each.name] = each.values.reshape(sides)
        for name in {name for case in cases for name in case}:
            values[name] = along(0, [case.get(name, base[name]) for case in cases])
        if self.implies_jump and values[IS_IMPLIED].all():  # so that the cases share their fits
            values[IS_IMPLIED] = np.ones([1] * len(self.axes))
        for dimension, length in enumerate(Cells(values).shape):
            if length < self.shape[dimension]:  # some parameter must span each dimension
                values["z0"] = values["z0"] + along(dimension, [0.0] * self.shape[dimension])
        return Cells(values)

    @cached_property
    def implies_jump(self) -> bool:
        return has_implied_jump(self.parameters, self.cases)

    def _numbers(self, values: Mapping[str, Value]) -> Mapping[str, Value]:
        """Parameters as the engine has them, where "implied" is a flag beside a `gamma_z` of 0."""
        if "gamma_z" not in values:
            return values
        is_implied = values["gamma_z"] == IMPLIED
        flag = {IS_IMPLIED: float(is_implied)} if self.implies_jump else {}
        return {**values, "gamma_z": 0.0 if is_implied else values["gamma_z"], **flag}

    @property
    def has_book(self) -> bool:
        return self.market_data is not None and any(c.name == "notional" for c in self.coordinates)

    def _terms(self) -> list[Coordinate]:
        return (
            book.parameters(self.coordinates, self.market_data)
            if self.market_data and self.has_book
            else []
        )

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        plain = variables.plain(self.market_data, self.implies_jump, self.has_book)
        return variables.of(plain, self.measures, self.derivatives)

    @cached_property
    def market(self) -> Market | None:
        if self.market_data is None:
            return None
        maturities = np.unique(self.cells["maturity"]).tolist()
        return self.market_data.market(maturities, self.has_book, self.implies_jump)

    @cached_property
    def recipe(self) -> Recipe:
        effects = variables.effects(self.measures, self.derivatives)
        return solvers.recipe(self.cells, self.method, self.market, effects)
