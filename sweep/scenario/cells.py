"""From a scenario's parameters, cases, axes and addresses to the arrays that solvers read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.cells import Cells
from engine.model.parameters import (
    DEFAULTS_NOW,
    IMPLIED,
    IS_FOREIGN,
    IS_IMPLIED,
    POSITION,
    declared,
    span,
    split_address,
)
from engine.model.prices import Prices
from engine.model.recipe import Recipe, Table
from sweep.market.markets import daily
from sweep.scenario.addresses import is_scale, unset
from sweep.scenario.dimensions import CASE
from sweep.valuation.keys import is_daily, of_name
from sweep.valuation.plain import FROM_MARKET

if TYPE_CHECKING:
    from sweep.scenario.resolved import Scenario


def _weight(parameter: str) -> str:
    return f"weight_of_{parameter}"


def as_given(scenario: "Scenario") -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each parameter as it is written; and for each jump, 1 where it is implied. It is then 0."""
    base, cases = scenario.parameters, scenario.cases.values()
    numbers = [0.0 if value == IMPLIED else float(value) for value in base.values()]
    fixed = np.array(numbers).reshape(-1, *[1] * len(scenario.axes))
    values = {name: fixed[k, ...] for k, name in enumerate(base)}
    implied = {name: values[name] + 1 for name, value in base.items() if value == IMPLIED}
    for axis in (axis for axis in scenario.axes if declared(axis.name)):
        values[axis.name] = scenario.spread([axis.name], np.array(axis.values, float))
    for each in (each for each in scenario.coordinates if declared(each.name)):
        values[each.name] = scenario.spread(each.dimensions, each.values)
        if each.name == "gamma_z":
            values["gamma_z"], implied["gamma_z"] = _without_gaps(values["gamma_z"])
    for name in {name for case in cases for name in case}:
        by_case = [case.get(name, base.get(name, unset(name))) for case in cases]
        is_implied = np.array([value == IMPLIED for value in by_case])
        values[name] = scenario.spread(
            [CASE], np.where(is_implied, 0, np.array(by_case, object)).astype(float)
        )
        implied[name] = scenario.spread([CASE], is_implied * 1.0)
    return values, implied


def _without_gaps(jumps: Floats) -> tuple[Floats, Floats]:
    """Along a dimension of names, a cube has NaN where the jump is implied."""
    return np.nan_to_num(jumps), np.isnan(jumps) * 1.0


def _resolved(
    scenario: "Scenario", given: Mapping[str, Floats], implied: Mapping[str, Floats], names: Ints
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The plain parameters of cells on these names, and the weights of those that were given."""
    resolved = scenario.addresses.resolve(given, names, scenario.places.currency)
    values, weights = resolved.values, resolved.weights
    jumps = (name for name in implied if split_address(name)[1] == "gamma_z")
    values[IS_IMPLIED] = sum(
        (implied[name] * weights.get(name, 1.0) for name in jumps), 0.0 * names.flat[0]
    )
    return values, weights


def _of_defaulters(
    scenario: "Scenario", given: Mapping[str, Floats], implied: Mapping[str, Floats]
) -> dict[str, Floats]:
    """What each name that may default has, where that is not what every cell has."""
    reaches = [
        scenario.addresses.reach_of(name) for name in given if name.endswith(f".{DEFAULTS_NOW}")
    ]
    found: dict[str, Floats] = {}
    addressed = {split_address(name)[1] for name in given if split_address(name)[0]}
    for place in sorted({place for reach in reaches for place in reach.names or ()}):
        suffix, its_implied = of_name("", place), dict(implied)
        own = {
            each.name.removesuffix(suffix): scenario.spread(each.dimensions, each.values)
            for each in scenario.coordinates
            if each.name.endswith(suffix) and declared(each.name.removesuffix(suffix))
        }
        if "gamma_z" in own:
            own["gamma_z"], its_implied["gamma_z"] = _without_gaps(own["gamma_z"])
        values, weights = _resolved(
            scenario, {**given, **own}, its_implied, scenario.spread([], np.array(place))
        )
        values[IS_IMPLIED] = values[IS_IMPLIED] + scenario.spread([], np.zeros(1))
        found |= {of_name(name, place): values[name] for name in {*own, *addressed, IS_IMPLIED}}
        flags = _daily_flags(scenario, weights, suffix)
        found |= {
            key: flag for key, flag in flags.items() if key.removeprefix(is_daily("")) in found
        }
    return found


def _daily_flags(
    scenario: "Scenario", weights: Mapping[str, Floats], suffix: str = ""
) -> dict[str, Floats]:
    """Return 1 where a parameter comes from the market. A `suffix` asks for a name in default."""
    history, flags = scenario.markets and scenario.markets.history, {}
    stated = {each.name: each for each in scenario.coordinates}
    for name in (name for name in FROM_MARKET if history and daily(name) in history.stored):
        flag = scenario.spread([], np.ones(1))
        if own := stated.get(is_daily(name + suffix), stated.get(is_daily(name))):
            flag = scenario.spread(own.dimensions, own.values)
        flags[is_daily(name + suffix)] = flag * weights.get(name, 1.0)
    return flags


def _weight_if_unset(scenario: "Scenario", name: str, values: Mapping[str, Floats]) -> Floats:
    """A derivative may have an address that nothing else has. It moves those cells' own value."""
    places, plain = scenario.places, split_address(name)[1]
    reached = scenario.addresses.reach_of(name).has(places.name, places.currency)
    return reached * (values[plain] if is_scale(plain) else 1.0)


def cells_of(scenario: "Scenario") -> Cells:
    given, implied = as_given(scenario)
    values, weights, zero = dict(given), dict[str, Floats](), scenario.spread([], np.zeros(1))
    values[IS_IMPLIED] = implied.get("gamma_z", zero)
    if scenario.addresses:
        values, weights = _resolved(scenario, given, implied, scenario.places.name)
        values |= _of_defaulters(scenario, given, implied)
        wanted = {name for names in scenario.derivatives.values() for name in names}
        for name in wanted:
            if name not in given and split_address(name)[0]:
                weights[name] = _weight_if_unset(scenario, name, values)
            if name in weights:
                values[_weight(name)] = weights[name] + zero
    if (is_implied := values.pop(IS_IMPLIED) + zero).any():
        values[IS_IMPLIED] = zero + 1 if is_implied.all() else is_implied  # so that fits are shared
    values |= {
        change.parameter: zero
        for change, _ in scenario.effects.values()
        if change.parameter not in values
    }
    if scenario.markets and (trades := scenario.places.trades):
        values[POSITION] = trades.lives.position_on(scenario.places.ordinal)
        values[IS_FOREIGN] = trades.is_foreign * 1.0
    values |= _daily_flags(scenario, weights) | scenario.route.inputs()
    spanned = Cells(values).shape
    for dimension, axis in enumerate(scenario.axes):
        if spanned[dimension] < len(axis):
            values[span(dimension)] = scenario.spread([axis.name], np.zeros(len(axis)))
    return Cells(values)


def with_weights(recipe: Recipe, scenario: "Scenario") -> Recipe:
    """A solver differentiates by a cell's plain parameter, and the chain rule does the rest."""
    keys = {
        f"d_{variable}_d_{name}": _weight(name)
        for variable, names in scenario.derivatives.items()
        for name in names
        if _weight(name) in scenario.cells.values
    }
    return replace(recipe, reduce=partial(_weighted, recipe.reduce, keys)) if keys else recipe


def _weighted(
    reduce: Callable[[Cells, Sequence[Table]], Prices],
    keys: Mapping[str, str],
    cells: Cells,
    tables: Sequence[Table],
) -> Prices:
    prices = reduce(cells, tables)
    own = {
        name: prices.values[name] * cells[keys[name]] + 0.0 for name in keys.keys() & prices.values
    }
    return replace(prices, values=prices.values | own)
