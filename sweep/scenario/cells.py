"""From a scenario's parameters, cases, axes and addresses to the numbers of each of its cells."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.parameters import (
    DEFAULTS_NOW,
    IMPLIED,
    IS_FOREIGN,
    IS_IMPLIED,
    POSITION,
    declared,
    is_scale,
    split_address,
)
from sweep.book.terms import NEVER
from sweep.market.markets import daily
from sweep.scenario.addresses import Resolved, unset
from sweep.scenario.definition import Definition
from sweep.scenario.dimensions import CASE, is_daily, of_name
from sweep.scenario.methods import varying_settings
from sweep.search.question import TARGET, reach_of
from sweep.valuation.request import FROM_MARKET, Defaulter


@dataclass(frozen=True)
class Written:
    """The parameters as the scenario writes them, some with addresses such as ACME.R0."""

    #: A jump that is implied is 0 here.
    values: dict[str, Floats]
    #: For each parameter that is a jump, 1 where it is implied.
    is_implied: dict[str, Floats]


@dataclass(frozen=True)
class Numbers:
    cells: Cells
    #: These two are as in a `Request`.
    from_market: Mapping[str, Bools] = field(default_factory=dict)
    defaulters: tuple[Defaulter, ...] = ()


def weight_of(parameter: str) -> str:
    """Return the name of the derivative of a cell's plain parameter by this one, as written."""
    return f"weight_of_{parameter}"


def as_written(scenario: Definition) -> Written:
    """Return each parameter's values as an array that broadcasts over the scenario's axes.

    Fixed values come first, and axes, coordinates and cases override them. A jump that is "implied"
    is stored as 0, with a flag beside it.
    """
    written, fixed = Written({}, {}), scenario.parameters
    ones = (1,) * len(scenario.axes)
    numbers = np.array([0.0 if value == IMPLIED else float(value) for value in fixed.values()])
    for name, number in zip(fixed, numbers.reshape(-1, 1), strict=True):
        written.values[name] = number.reshape(ones)
        if fixed[name] == IMPLIED:
            written.is_implied[name] = np.ones(ones)

    for axis in scenario.axes:
        if declared(axis.name):
            written.values[axis.name] = scenario.spread([axis.name], np.array(axis.values, float))
    for coordinate in scenario.coordinates:
        if declared(coordinate.name):
            _put(
                written, coordinate.name, scenario.spread(coordinate.dimensions, coordinate.values)
            )

    cases = scenario.cases.values()
    for name in {name for case in cases for name in case}:
        otherwise = fixed.get(name, unset(name))
        by_case = [case.get(name, otherwise) for case in cases]
        numbers = np.array([0.0 if value == IMPLIED else value for value in by_case], float)
        is_implied = np.array([value == IMPLIED for value in by_case], float)
        written.values[name] = scenario.spread([CASE], numbers)
        written.is_implied[name] = scenario.spread([CASE], is_implied)
    return written


def _put(written: Written, name: str, values: Floats) -> None:
    """Add a parameter that is a coordinate. There, a jump that is implied is NaN."""
    if name == "gamma_z":
        written.is_implied[name] = np.isnan(values).astype(float)
        values = np.nan_to_num(values)
    written.values[name] = values


def _resolved(scenario: Definition, written: Written, names: Ints) -> Resolved:
    """Return the parameters of cells on these names, once shocks to single names are folded in.

    They include IS_IMPLIED, which is 1 where the value of gamma_z that prevails is "implied".
    """
    differentiated = (name for names in scenario.derivatives.values() for name in names)
    weighed = {"gamma_z", *FROM_MARKET, *(split_address(name)[1] for name in differentiated)}
    resolved = scenario.addresses.resolve(written.values, names, scenario.places.currency, weighed)
    is_implied = scenario.spread([], np.zeros(1))
    for name, flags in written.is_implied.items():
        if split_address(name)[1] == "gamma_z":
            is_implied = is_implied + flags * resolved.weights.get(name, 1.0)
    return replace(resolved, values=resolved.values | {IS_IMPLIED: is_implied})


def _defaulter(scenario: Definition, written: Written, place: int) -> Defaulter:
    """Return the name at `place` as one that may default, with its own parameters.

    Its default moves FX for all trades, so its jump is needed in cells on other names too. Only the
    parameters that may differ from name to name are kept.
    """

    def reaches_it(name: str) -> bool:
        names = scenario.addresses.target_of(name).names if split_address(name)[0] else None
        return names is None or place in names

    for_name = Written(
        {name: values for name, values in written.values.items() if reaches_it(name)},
        {name: flags for name, flags in written.is_implied.items() if reaches_it(name)},
    )
    differing = {split_address(name)[1] for name in written.values if split_address(name)[0]}
    for coordinate in scenario.coordinates:
        name = coordinate.name.removesuffix(of_name("", place))
        if name != coordinate.name and declared(name):
            _put(for_name, name, scenario.spread(coordinate.dimensions, coordinate.values))
            differing.add(name)
    its_name = scenario.spread([], np.array(place))
    resolved = _resolved(scenario, for_name, its_name)
    from_market = _from_market(scenario, resolved.weights, place)
    searched = scenario.search.over if scenario.search else ()
    differing |= {split_address(name)[1] for name in searched if split_address(name)[0]}
    parameters = {name: resolved.values[name] for name in sorted({*differing, IS_IMPLIED})}
    parameters |= _reaches_of_search(scenario, for_name, its_name)
    assert scenario.markets is not None
    event = scenario.events.get(scenario.markets.names[place])
    return Defaulter(
        name=place,
        is_in_default=parameters.pop(DEFAULTS_NOW) > 0,
        parameters=Cells(parameters),
        from_market={name: where for name, where in from_market.items() if name in differing},
        event_day=event.day.toordinal() if event else NEVER,
    )


def _defaulters(scenario: Definition, written: Written) -> tuple[Defaulter, ...]:
    defaults = (name for name in written.values if name.endswith(f".{DEFAULTS_NOW}"))
    places = {
        place for name in defaults for place in scenario.addresses.target_of(name).names or ()
    }
    return tuple(_defaulter(scenario, written, place) for place in sorted(places))


def _from_market(
    scenario: Definition, weights: Mapping[str, Floats], defaulter: int | None = None
) -> dict[str, Bools]:
    """Return where each parameter that the markets have for every day is taken from them.

    That is for each cell's own name, or else for the name at the place `defaulter`.
    """
    assert scenario.markets is not None
    coordinates = {each.name: each for each in scenario.coordinates}
    from_market = {}
    for name in (name for name in FROM_MARKET if daily(name) in scenario.markets.stored):
        flags = coordinates.get(is_daily(name))
        if defaulter is not None:
            flags = coordinates.get(is_daily(of_name(name, defaulter)), flags)
        where = scenario.spread(flags.dimensions, flags.values) if flags else 1.0
        # Where an address gives the parameter, the plain one has no weight.
        from_market[name] = scenario.spread([], np.ones(1)) * where * weights.get(name, 1.0) > 0
    return from_market


def _weights_of_derivatives(
    scenario: Definition, written: Written, resolved: Resolved
) -> dict[str, Floats]:
    """Return how far each cell's plain parameter moves with one that a derivative is taken by."""
    places, weights = scenario.places, {}
    for name in {name for names in scenario.derivatives.values() for name in names}:
        address, plain = split_address(name)
        if name in resolved.weights:
            weights[weight_of(name)] = resolved.weights[name]
        elif address and name not in written.values:
            # Only the derivative has this address, so it moves the value that those cells have.
            is_reached = scenario.addresses.target_of(name).covers(places.name, places.currency)
            per_unit = resolved.values[plain] if is_scale(plain) else 1.0
            weights[weight_of(name)] = np.where(is_reached, per_unit, 0.0)
    return weights


def _reaches_of_search(
    scenario: Definition, written: Written, names: Ints | None
) -> dict[str, Floats]:
    """Return 1 where each searched parameter moves the cells on these names, and else 0."""
    if scenario.search is None:
        return {}
    searched, everywhere = scenario.search.over, scenario.spread([], np.ones(1))
    if names is None:
        return {reach_of(name): everywhere for name in searched}
    # An address with no value of its own today gets any, to see where that would prevail.
    given = dict.fromkeys(searched, everywhere) | written.values
    plain_names = {split_address(name)[1] for name in searched}
    resolved = scenario.addresses.resolve(given, names, scenario.places.currency, plain_names)
    return {
        reach_of(name): everywhere * (resolved.weights.get(name, 1.0) != 0) for name in searched
    }


def _targets(scenario: Definition) -> dict[str, Floats]:
    """Return each cell's target, if it is a search for a root."""
    if scenario.search is None or scenario.search.is_extreme:
        return {}
    if (dimension := scenario.dimension_of(TARGET)) is not None:
        return {TARGET: scenario.spread([TARGET], np.array(scenario.axes[dimension].values, float))}
    return {TARGET: scenario.spread([], np.array([scenario.search.target], float))}


def _terms_of_trades(scenario: Definition) -> dict[str, Floats]:
    places = scenario.places
    if places.trades is None:
        return {}
    return {
        POSITION: places.trades.lives.position_on(places.ordinal),
        IS_FOREIGN: places.trades.is_foreign.astype(float),
    }


def numbers_of(scenario: Definition) -> Numbers:
    """Return the numbers that the pricers read for every cell of a scenario.

    Those are the parameters, with shocks to single names or currencies resolved, and the terms of
    the trades, of any search, and of a method that differs by cell. With them go the parameters
    taken from the market, and the names that default.
    """
    written, zero = as_written(scenario), scenario.spread([], np.zeros(1))
    weights: Mapping[str, Floats] = {}
    defaulters: tuple[Defaulter, ...] = ()
    if scenario.addresses:
        resolved = _resolved(scenario, written, scenario.places.name)
        values = resolved.values | _weights_of_derivatives(scenario, written, resolved)
        weights, defaulters = resolved.weights, _defaulters(scenario, written)
        trades = scenario.places.trades
        if DEFAULTS_NOW in values and trades and trades.forwards:  # a forward has no name
            values[DEFAULTS_NOW] = values[DEFAULTS_NOW] * ~trades.forwards.is_forward
    else:
        values = written.values | {IS_IMPLIED: written.is_implied.get("gamma_z", zero)}

    names = scenario.places.name if scenario.addresses else None
    values |= _reaches_of_search(scenario, written, names) | _targets(scenario)
    values |= varying_settings(scenario)

    is_implied = values.pop(IS_IMPLIED)
    if is_implied.all():
        values[IS_IMPLIED] = zero + 1  # with no dimension, so that cells can share their fits
    elif is_implied.any():
        values[IS_IMPLIED] = is_implied
    for change, _ in scenario.effects.values():
        values.setdefault(change.parameter, zero)
    if scenario.markets is None:
        return Numbers(Cells(values))
    cells = Cells(values | _terms_of_trades(scenario))
    return Numbers(cells, _from_market(scenario, weights), defaulters)
