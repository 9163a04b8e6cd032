"""A scenario, resolved and checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from engine import solvers
from engine.model.cells import Cells
from engine.model.market import Market
from engine.model.method import Method
from engine.model.parameters import PARAMETERS
from engine.model.recipe import Recipe
from store.schema import Axis
from sweep.market.data import MarketData

CASE = "case"


def parameter_axis(name: str, values: Sequence[float]) -> Axis:
    return Axis(name, tuple(values), PARAMETERS[name].unit, PARAMETERS[name].meaning)


def case_axis(names: Sequence[str]) -> Axis:
    return Axis(CASE, tuple(names), "1", "named scenario")


@dataclass(frozen=True)
class Scenario:
    #: Where it came from, for messages.
    source: str
    title: str
    #: The scenario as written, and what was then overridden.
    text: str
    overrides: Mapping[str, Any]
    #: Every parameter that is not an axis.
    parameters: Mapping[str, float]
    #: The cube's dimensions: `case` first, if there are cases.
    axes: tuple[Axis, ...]
    method: Method
    cases: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    market_data: MarketData | None = None
    #: Doubts that arose while its files were read.
    remarks: tuple[str, ...] = ()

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

        fixed = np.array(list(self.parameters.values()), float).reshape(-1, *[1] * len(self.axes))
        values = {name: fixed[k, ...] for k, name in enumerate(self.parameters)}
        for dimension, axis in enumerate(self.axes):
            if axis.name != CASE:
                values[axis.name] = along(dimension, axis.values)
        changed = {name for case in self.cases.values() for name in case}
        for name in changed:
            base = self.parameters[name]
            values[name] = along(0, [case.get(name, base) for case in self.cases.values()])
        if self.cases and not changed:  # some parameter must span the dimension
            values["z0"] = values["z0"] + along(0, [0.0] * len(self.cases))
        return Cells(values)

    @cached_property
    def market(self) -> Market | None:
        if self.market_data is None:
            return None
        return self.market_data.market(np.unique(self.cells["maturity"]).tolist())

    @cached_property
    def recipe(self) -> Recipe:
        return solvers.recipe(self.cells, self.method, self.market)
