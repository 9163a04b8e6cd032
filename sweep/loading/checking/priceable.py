"""Refuse a resolved scenario that its method cannot price."""

from engine import solvers
from engine.model.prices import NOT_SEMI_DEFINITE
from engine.pricers import pricer_for
from sweep.loading.addressing import require_agreement
from sweep.loading.stages import Document
from sweep.messages.problems import Problems
from sweep.scenario.resolved import Scenario
from sweep.scenario.validity import any_valid, correlation_names

_SHORTEST_YEARS = 0.001


def require_priceable(
    scenario: Scenario, document: Document, problems: Problems, *, may_be_invalid: bool
) -> None:
    """Check that the chosen solver can price the scenario, and raise BadInputError if not.

    The error also has the problems that earlier stages of loading have listed.
    """
    cells = scenario.cells
    if not document.has_market and cells["maturity"].min() < _SHORTEST_YEARS:
        cure = "only with [market] is 0 a contract, the 0M one"
        problems.add("maturity", f"it must be at least {_SHORTEST_YEARS} years; {cure}")
    for objection in solvers.objections(cells, scenario.method, document.has_market):
        problems.add("", objection)
    _require_suitable_method(scenario, problems)
    require_agreement(scenario, problems)
    differentiated_by = {name for names in scenario.derivatives.values() for name in names}
    if scenario.method.paper_legs and "settlement_lag" in differentiated_by:
        problems.add("[derivatives]", 'legs = "paper" has no settlement_lag; use legs = "exact"')
    if not may_be_invalid and not any_valid(cells):
        where = " in any cell" if scenario.axes else ""
        names = ", ".join(correlation_names(cells))
        problems.add(names, f"{NOT_SEMI_DEFINITE}{where}; bring them closer to 0")
    problems.raise_any()


def _require_suitable_method(scenario: Scenario, problems: Problems) -> None:
    """Report a problem for each thing that the scenario asks and its [method] cannot do."""
    method = scenario.method
    if method.solver != "reduced" and scenario.effects:
        problems.add(
            "[method] solver", 'derivatives and measures need solver = "reduced"; use that'
        )
    if method.interpolate and scenario.has_past_moves:
        problems.add(
            "[method]", "the samples of a history cannot be interpolated; remove interpolate"
        )
    elif scenario.markets:
        for objection in pricer_for(method).objections(scenario.has_one_market):
            problems.add("[method] solver", objection)
