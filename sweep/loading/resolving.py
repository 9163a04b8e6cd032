"""The fourth stage of loading: join the parameters, the market and the book into a `Scenario`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from engine.model.method import CELL_SETTINGS
from engine.model.parameters import (
    DEFAULTS,
    DEFAULTS_NOW,
    HISTORICAL,
    PARAMETERS,
    Value,
    parameter,
    split_address,
)
from store.schema import Axis
from sweep.loading import risk
from sweep.loading.arrays import require_distinct_dimensions
from sweep.loading.market import OnMarket, put_on_market
from sweep.loading.stages import MarketAndBook, Overridden, Parameters
from sweep.market.events import CreditEvents
from sweep.messages.problems import Problems
from sweep.scenario import variables
from sweep.scenario.addresses import case_of_today
from sweep.scenario.dimensions import CASE, case_axis, parameter_axis
from sweep.scenario.resolved import Scenario
from sweep.search.question import CHANGE, TARGET

MOST_CELLS = 10**9


def resolve(overridden: Overridden, files: MarketAndBook, problems: Problems) -> Scenario:
    """Build the `Scenario` from its parameters, its market data and its trades.

    Parameters that come from the market get their numbers here, and the risk measures, derivatives
    and axes are checked.
    """
    document = overridden.document
    written = overridden.parameters  # with words such as "market", which become numbers below
    on_market = put_on_market(overridden, files, problems)
    parameters = on_market.parameters
    market = on_market.market
    valued = market.valued if market else None

    searched = overridden.search.over if overridden.search else {}
    for name, values in {**written.given, **searched}.items():
        if values != [parameter(name).default]:
            with problems.at(name):
                risk.require_market_for(name, document, valued)
    measures = risk.Measures()
    if valued:
        measures = risk.read_measures(document, parameters, valued, problems)
    derivatives = risk.read_derivatives(document, parameters, valued, measures.names, problems)
    has_many_markets = market is not None and not market.snapshot
    require_distinct_dimensions(
        parameters, document, measures.names, problems, has_many_markets=has_many_markets
    )
    if valued:  # its cells cannot be laid out with parameters left unsettled
        problems.raise_any()

    axes = _axes(on_market)
    _require_few_enough_cells(axes, problems)
    effects = variables.effects(measures.names, derivatives)
    bumped = [change.parameter for change, _ in effects.values()]
    scenario = Scenario(
        source=document.name,
        title=overridden.title,
        text=overridden.text,
        overrides=overridden.overrides,
        parameters=_fixed_values(on_market, named=[*written.given, *bumped, *searched]),
        axes=axes,
        method=overridden.method,
        cases=_cases(on_market),
        markets=market.markets if market else None,
        dates=market.dates if market else (),
        events=_events_of_book(on_market, document.has_book),
        looks_back=market is not None and market.looks_back,
        remarks=tuple(problems.notes),
        coordinates=parameters.coordinates,
        derivatives=derivatives,
        measures=measures.names,
        design=overridden.sampling.design,
        addresses=on_market.addresses,
        later_measures=measures.gained_by_all,
        readings=on_market.readings,
        findings=on_market.findings,
        today_case=case_of_today(written.fixed, _with_methods(written)),
        market_recovery=on_market.recovery,
        estimated=tuple(name for name, values in written.given.items() if HISTORICAL in values),
        doubtful_estimates=on_market.doubtful_estimates,
        search=overridden.search,
        today=overridden.today,
    )
    if document.has_market and market is None:  # it is refused
        return scenario
    if "variables" in document.tables or scenario.search:
        scenario = risk.with_named_variables(scenario, document, problems)
    return _with_units_of_targets(scenario)


def _events_of_book(on_market: OnMarket, has_book: bool) -> CreditEvents:
    """Return the credit events of the names that a book has kept. Only trades are settled."""
    market = on_market.market
    if market is None or not has_book:
        return {}
    return {name: event for name, event in market.events.items() if name in market.markets.names}


def _with_methods(parameters: Parameters) -> dict[str, dict[str, Value]]:
    """Return the cases, with the settings of the method in which each differs from the first."""
    cases = {label: dict(case) for label, case in parameters.cases.items()}
    for setting in parameters.coordinates:
        if setting.name in CELL_SETTINGS and setting.dimensions == (CASE,):
            for case, value in zip(cases.values(), setting.values.tolist(), strict=True):
                if value != setting.values[0]:
                    case[setting.name] = value
    return cases


def _with_units_of_targets(scenario: Scenario) -> Scenario:
    """Return the scenario with its axis of targets in the units of the variable searched for."""
    if scenario.dimension_of(TARGET) is None or scenario.searched_variable is None:
        return scenario
    variable = scenario.searched_variable
    is_change = scenario.search is not None and scenario.search.kind == CHANGE
    meaning = f"target {'change of ' if is_change else ''}{variable.name}"
    axes = (
        replace(axis, units=variable.units, long_name=meaning) if axis.name == TARGET else axis
        for axis in scenario.axes
    )
    return replace(scenario, axes=tuple(axes))


def _axes(on_market: OnMarket) -> tuple[Axis, ...]:
    """Return the cube's dimensions: cases, days and names, swept parameters, and then the rest."""
    parameters = on_market.parameters
    axes = [case_axis(list(parameters.cases))] if parameters.cases else []
    axes += on_market.axes
    axes += [parameter_axis(name, points) for name, points in parameters.axes.items()]
    axes += parameters.dimensions.values()
    return tuple(axes)


def _require_few_enough_cells(axes: Sequence[Axis], problems: Problems) -> None:
    size = math.prod(map(len, axes))
    if size > MOST_CELLS:
        limit = f"the limit of {MOST_CELLS:,}"
        problems.add("[axes]", f"{size:,} cells are more than {limit}; use fewer points")
        problems.raise_any()


def _fixed_values(on_market: OnMarket, named: Iterable[str]) -> dict[str, Value]:
    """Return the value of every parameter that does not vary, with the defaults filled in."""
    parameters = on_market.parameters
    fixed: dict[str, Value] = dict(DEFAULTS)
    for name in named:
        # The shift of a single quote is a parameter only where something names it.
        _, plain = split_address(name)
        if plain not in PARAMETERS and plain != DEFAULTS_NOW:
            fixed[plain] = 0.0
    fixed.update(parameters.fixed)
    for name in parameters.varying:
        fixed.pop(name, None)
    snapshot = on_market.market.snapshot if on_market.market else None
    if snapshot and snapshot.maturity_date and "maturity" in fixed:
        fixed["maturity"] = (snapshot.maturity_date - snapshot.trade_date).days / 365
    return fixed


def _cases(on_market: OnMarket) -> dict[str, dict[str, Value]]:
    """Return what each case sets, apart from the parameters that vary."""
    varying = on_market.parameters.varying
    return {
        label: {name: value for name, value in case.items() if name not in varying}
        for label, case in on_market.parameters.cases.items()
    }
