"""How a cube records its scenario, and when two scenarios are the same."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from engine import NUMERICS_VERSION
from engine.model.method import Method
from engine.model.parameters import DEFAULTS
from store.schema import Axis
from sweep.market.data import MarketData
from sweep.scenario.resolved import Scenario
from sweep.version import __version__


def differences(one: Scenario, other: Scenario) -> list[str]:
    """What makes two scenarios different. Title, comments and encoding do not count."""

    def facts(scenario: Scenario) -> dict[str, Any]:
        market = scenario.market_data
        resolved = [{**scenario.parameters, **case} for case in scenario.cases.values()]
        return {
            **scenario.parameters,
            **{axis.name: axis.values for axis in scenario.axes},
            **asdict(scenario.method),
            "the axes": [axis.name for axis in scenario.axes],
            "the cases": [
                {k: v for k, v in r.items() if v != scenario.parameters[k]} for r in resolved
            ],
            "the market data": market,
        }

    ours, theirs = facts(one), facts(other)
    found = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
    first, second = one.market_data, other.market_data
    if first and second and first.roll != second.roll and _ends(one) != _ends(other):
        found.append(f'the end dates of contracts: it has roll = "{second.roll}"')
    return found


def _ends(scenario: Scenario) -> list[float]:
    return [each.maturity for each in scenario.market.schedules] if scenario.market else []


def attributes_of(scenario: Scenario) -> dict[str, Any]:
    """The cube's provenance. It is flat, so that xarray can also save it as netCDF."""
    method = {name: value for name, value in asdict(scenario.method).items() if value is not None}
    extras = {
        "overrides": scenario.overrides,
        "cases": scenario.cases,
        "notes": scenario.remarks,
        "market": scenario.market_data and scenario.market_data.to_json(),
    }
    return {
        "title": scenario.title,
        "scenario": scenario.text,
        **scenario.parameters,
        **method,
        **{name: json.dumps(value) for name, value in extras.items() if value},
        "package_version": __version__,
        "numerics_version": NUMERICS_VERSION,
    }


def recorded(source: str, attributes: Mapping[str, Any], axes: tuple[Axis, ...]) -> Scenario:
    """The scenario that a cube was made from."""
    swept = {axis.name for axis in axes}
    settings = {f.name: attributes[f.name] for f in fields(Method) if f.name in attributes}
    market = attributes.get("market")
    return Scenario(
        source,
        attributes.get("title", ""),
        attributes.get("scenario", ""),
        json.loads(attributes.get("overrides", "{}")),
        {k: attributes.get(k, default) for k, default in DEFAULTS.items() if k not in swept},
        axes,
        Method(**settings),
        json.loads(attributes.get("cases", "{}")),
        MarketData.from_json(json.loads(market)) if market else None,
        tuple(json.loads(attributes.get("notes", "[]"))),
    )
