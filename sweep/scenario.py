"""A scenario, resolved and checked, and how a cube records it."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from engine import NUMERICS_VERSION, solvers
from engine.model.cells import Cells
from engine.model.market import Market
from engine.model.method import Method
from engine.model.parameters import DEFAULTS, PARAMETERS
from engine.model.recipe import Recipe
from engine.model.relevance import inert
from store.schema import Axis
from sweep import __version__
from sweep.market_data import MarketData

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

        values = {name: along(-1, value) for name, value in self.parameters.items()}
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

    def notes(self) -> list[str]:
        """A remark on each axis that can have no effect."""
        reasons = inert(self.cells, self.method.paper_legs)
        if self.market_data and not self.cells["kappa_y"].any():
            reasons["y0"] = "the fit to the quotes undoes it"
        return [
            f"the axis {axis.name} can have no effect, because {reasons[axis.name]}"
            for axis in self.axes
            if axis.name in reasons and len(axis) > 1
        ]

    def differences(self, other: "Scenario") -> list[str]:
        """What makes two scenarios different. Title, comments and encoding do not count."""

        def facts(scenario: Scenario) -> dict[str, Any]:
            resolved = [{**scenario.parameters, **case} for case in scenario.cases.values()]
            return {
                **scenario.parameters,
                **{axis.name: axis.values for axis in scenario.axes},
                **asdict(scenario.method),
                "the axes": [axis.name for axis in scenario.axes],
                "the cases": [
                    {k: v for k, v in r.items() if v != scenario.parameters[k]} for r in resolved
                ],
                "the market data": scenario.market_data,
            }

        ours, theirs = facts(self), facts(other)
        return [name for name in ours | theirs if ours.get(name) != theirs.get(name)]

    def attributes(self) -> dict[str, Any]:
        """The cube's provenance. It is flat, so that xarray can also save it as netCDF."""
        method = {name: value for name, value in asdict(self.method).items() if value is not None}
        extras = {
            "overrides": self.overrides,
            "cases": self.cases,
            "market": self.market_data and self.market_data.to_json(),
        }
        return {
            "title": self.title,
            "scenario": self.text,
            **self.parameters,
            **method,
            **{name: json.dumps(value) for name, value in extras.items() if value},
            "package_version": __version__,
            "numerics_version": NUMERICS_VERSION,
        }

    @classmethod
    def recorded(
        cls, source: str, attributes: Mapping[str, Any], axes: tuple[Axis, ...]
    ) -> "Scenario":
        """The scenario that a cube was made from."""
        swept = {axis.name for axis in axes}
        settings = {f.name: attributes[f.name] for f in fields(Method) if f.name in attributes}
        market = attributes.get("market")
        return cls(
            source,
            attributes.get("title", ""),
            attributes.get("scenario", ""),
            json.loads(attributes.get("overrides", "{}")),
            {k: attributes.get(k, default) for k, default in DEFAULTS.items() if k not in swept},
            axes,
            Method(**settings),
            json.loads(attributes.get("cases", "{}")),
            MarketData.from_json(json.loads(market)) if market else None,
        )
