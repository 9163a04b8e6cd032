"""Refuse a resolved scenario that its method cannot price."""

from engine import solvers
from engine.model.prices import NOT_SEMI_DEFINITE
from sweep.loading.addressing import require_agreement
from sweep.loading.stages import Document
from sweep.messages.problems import Problems
from sweep.scenario.resolved import Scenario
from sweep.scenario.validity import any_valid, correlation_names
from sweep.scenario.variables import is_money

_SHORTEST_YEARS = 0.001


def require_priceable(
    scenario: Scenario, document: Document, problems: Problems, *, may_be_invalid: bool
) -> None:
    """Check that the chosen solver can price the scenario, and raise BadInputError if not.

    The error also has the problems that earlier stages of loading have listed.
    """
    cells = scenario.cells_over_bounds
    if not document.has_market and cells["maturity"].min() < _SHORTEST_YEARS:
        cure = "only with [market] is 0 a contract, the 0M one"
        problems.add("maturity", f"it must be at least {_SHORTEST_YEARS} years; {cure}")
    if not scenario.method_keys:  # among several methods, one that refuses a cell makes it invalid
        for objection in solvers.objections(cells, scenario.method, document.has_market):
            problems.add("", objection)
        for objection in scenario.order.objections(scenario.method, scenario.markets is not None):
            problems.add("[method] solver" if "solver" in objection else "[derivatives]", objection)
    if scenario.method.interpolate and scenario.has_past_moves:
        cure = "remove interpolate"
        problems.add("[method]", f"the samples of a history cannot be interpolated; {cure}")
    _require_searchable(scenario, problems)
    require_agreement(scenario, problems)
    seeks_correlations = scenario.search is not None and scenario.search.moves_correlations
    if not (may_be_invalid or seeks_correlations or any_valid(scenario.cells)):
        where = " in any cell" if scenario.axes else ""
        names = ", ".join(correlation_names(scenario.cells))
        problems.add(names, f"{NOT_SEMI_DEFINITE}{where}; bring them closer to 0")
    problems.raise_any()


def _require_searchable(scenario: Scenario, problems: Problems) -> None:
    """Report a search for what a book has no total of, or one that would be interpolated."""
    if (variable := scenario.searched_variable) is None:
        return
    if scenario.has_book and not is_money(variable):
        problems.add(
            "[search] variable",
            f'a search on a book is about a total, and {variable.name} has none; choose "value" '
            "or a measure, or remove [book]",
        )
    if scenario.method.interpolate:
        problems.add("[method] interpolate", "a search cannot be interpolated; remove it")
