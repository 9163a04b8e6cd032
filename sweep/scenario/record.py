"""How a cube records its scenario, and when two scenarios are the same."""

import json
from dataclasses import asdict, fields, replace
from typing import Any

from engine import NUMERICS_VERSION
from engine.model.method import Method
from engine.model.parameters import DEFAULTS, declared, is_shock, parameter
from store.schema import VALUES, Contents
from store.source import Readable
from sweep.market.data import MarketData
from sweep.market.history.value import History
from sweep.scenario.resolved import Scenario
from sweep.version import __version__


def differences(one: Scenario, other: Scenario) -> list[str]:
    """What makes two scenarios different. Title, comments and encoding do not count."""

    def facts(scenario: Scenario) -> dict[str, Any]:
        market = scenario.market_data
        resolved = [{**scenario.parameters, **case} for case in scenario.cases.values()]
        has_hedges = any(name.startswith("hedge_") for name in scenario.measures)
        return {
            **{k: v for k, v in scenario.parameters.items() if v != parameter(k).default},
            **{
                c.name: c.values.tolist() if c.values.dtype == object else c.values.tobytes()
                for c in scenario.coordinates
                if c.name not in scenario.design.get("ranges", ())
            },
            "the samples": json.dumps(scenario.design),  # a drawn design is known by its recipe
            "the variables": {each.name for each in scenario.variables},
            **{axis.name: axis.values for axis in scenario.axes},
            **asdict(scenario.method),
            "the axes": [axis.name for axis in scenario.axes],
            "the cases": [
                {k: v for k, v in r.items() if v != scenario.parameters[k]} for r in resolved
            ],
            "the market data": market or (scenario.history and scenario.history.digest),
            "the holidays": market and market.holidays,
            "quote_coupon_bp": has_hedges and market and market.quote_coupon_bp,
        }

    ours, theirs = facts(one), facts(other)
    found = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
    first, second = one.market_data, other.market_data
    if first and second and first.roll != second.roll and _ends(one) != _ends(other):
        found.append(f'the end dates of contracts: it has roll = "{second.roll}"')
    return found


def under_former_conventions(scenario: Scenario) -> Scenario:
    """With the curves that release 0.2.0 built from its rates."""
    market = scenario.market_data
    return replace(scenario, market_data=market and replace(market, **market.former_curves))


def as_first_made(scenario: Scenario, cube: Readable) -> Scenario:
    """The scenario without the measures that "all" has gained, if its cube is older than they."""
    later = scenario.later_measures
    if not later or cube.variables.keys() & later:
        return scenario
    measures = tuple(name for name in scenario.measures if name not in later)
    return replace(scenario, measures=measures, later_measures=())


def _ends(scenario: Scenario) -> list[float]:
    return [each.maturity for each in scenario.market.schedules(True)] if scenario.market else []


def contents_of(scenario: Scenario) -> Contents:
    """The attributes are flat, so that xarray can also save them as netCDF."""
    method = {name: value for name, value in asdict(scenario.method).items() if value is not None}
    if method.pop("interpolate"):  # netCDF has no true or false
        method["interpolate"] = 1
    extras = {
        "overrides": scenario.overrides,
        "cases": scenario.cases,
        "notes": scenario.remarks,
        "market": scenario.market_data and scenario.market_data.to_json(),
        "markets": scenario.history and scenario.history.to_json(),
        "derivatives": scenario.derivatives,
        "measures": scenario.measures,
        "samples": scenario.design,
        "further_variables": [each.name for each in scenario.variables if each.name not in VALUES],
    }
    attributes = {
        "title": scenario.title,
        "scenario": scenario.text,
        **{k: v for k, v in scenario.parameters.items() if scenario.any_market or not is_shock(k)},
        **method,
        **{name: json.dumps(value) for name, value in extras.items() if value},
        "package_version": __version__,
        "numerics_version": NUMERICS_VERSION,
    }
    markets = scenario.history.to_arrays() if scenario.history else ()
    return Contents(scenario.axes, attributes, scenario.variables, scenario.coordinates, markets)


def recorded(cube: Readable) -> Scenario:
    """The scenario that a cube was made from."""
    attributes = cube.attributes

    def stored(name: str, absent: str = "{}") -> Any:
        return json.loads(attributes.get(name, absent))

    markets = stored("markets")
    varying = {each.name for each in cube.axes} | {each.name for each in cube.coordinates}
    fixed = DEFAULTS | {name: value for name, value in attributes.items() if declared(name)}
    return Scenario(
        cube.name,
        attributes.get("title", ""),
        attributes.get("scenario", ""),
        stored("overrides"),
        {name: value for name, value in fixed.items() if name not in varying},
        cube.axes,
        Method(**{f.name: attributes[f.name] for f in fields(Method) if f.name in attributes}),
        stored("cases"),
        MarketData.from_json(stored("market")) if "market" in attributes else None,
        tuple(stored("notes", "[]")),
        tuple(cube.coordinates),
        stored("derivatives"),
        tuple(stored("measures", "[]")),
        stored("samples"),
        history=History.from_json(markets, cube.market_array) if markets else None,
    )
