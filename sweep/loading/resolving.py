"""The fourth stage of loading: join the parameters, the market and the book into a `Scenario`."""

import math
from collections.abc import Iterable, Sequence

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
from sweep.loading.stages import MarketAndBook, Overridden
from sweep.messages.problems import Problems
from sweep.scenario import variables
from sweep.scenario.addresses import case_of_today
from sweep.scenario.dimensions import case_axis, parameter_axis
from sweep.scenario.resolved import Scenario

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

    for name, values in written.given.items():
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
        parameters=_fixed_values(on_market, named=[*written.given, *bumped]),
        axes=axes,
        method=overridden.method,
        cases=_cases(on_market),
        markets=market.markets if market else None,
        dates=market.dates if market else (),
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
        today_case=case_of_today(written.fixed, written.cases),
        market_recovery=on_market.recovery,
        estimated=tuple(name for name, values in written.given.items() if HISTORICAL in values),
        doubtful_estimates=on_market.doubtful_estimates,
    )
    is_market_refused = document.has_market and market is None
    if "variables" not in document.tables or is_market_refused:
        return scenario
    return risk.with_named_variables(scenario, document, problems)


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
