"""The solvers by name. Each module offers `objections` and `recipe`, with these signatures."""

from typing import Protocol

import numpy as np

from engine import crank_nicolson
from engine.full import solver as full
from engine.model.arrays import Bools
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.faults import Fault
from engine.model.market import Market
from engine.model.method import Method
from engine.model.recipe import Recipe
from engine.montecarlo import solver as montecarlo
from engine.reduced import solver as reduced


class Solver(Protocol):
    def objections(self, cells: Cells, method: Method, has_market: bool) -> list[str]: ...

    def recipe(self, cells: Cells, method: Method, market: Market | None) -> Recipe: ...


_SOLVERS: dict[str, Solver] = {
    "reduced": reduced,
    "full": full,
    "montecarlo": montecarlo,
    "crank-nicolson": crank_nicolson,
}


def objections(cells: Cells, method: Method, has_market: bool) -> list[str]:
    """Why this method cannot price these cells, each with its cure. Empty if it can."""
    found = []
    if method.paper_legs:
        cure = 'or use legs = "exact"'
        if cells["settlement_lag"].any():
            found.append(f'legs = "paper" has no settlement lag: set settlement_lag = 0, {cure}')
        if np.any(cells["gamma_rf"] == -1):
            found.append(f'legs = "paper" divides by 1 + gamma_rf: keep gamma_rf above -1, {cure}')
        if has_market:
            found.append(f'legs = "paper" has no standard contracts: remove [market], {cure}')
    return found + _SOLVERS[method.solver].objections(cells, method, has_market)


def refusals(cells: Cells, method: Method, has_market: bool) -> list[Fault]:
    """Return the same `objections`, each with the cells that it is about."""
    if not objections(cells, method, has_market):
        return []
    # The other solvers spend far longer on each cell than this loop does.
    read = ("settlement_lag", "gamma_rf") if method.solver == "reduced" else cells.values
    rows, row_of_cell = cells.distinct(read)
    is_refused: dict[str, Bools] = {}
    for row in range(rows.size):
        for reason in objections(rows.take(np.array([row])), method, has_market):
            is_refused.setdefault(reason, np.zeros(rows.size, bool))[row] = True
    return [Fault("invalid", reason, where[row_of_cell]) for reason, where in is_refused.items()]


def recipe(
    cells: Cells,
    method: Method,
    market: Market | None = None,
    effects: Effects | None = None,
    *,
    with_curves: bool = False,
) -> Recipe:
    """Return the chosen solver's graph of solves, which prices a sweep or any box of it.

    Only the reduced solver gives `effects`, which are derivatives and risk measures, and the
    curves of survival and expected recovery.
    """
    if effects or with_curves:
        return reduced.recipe(cells, method, market, effects, with_curves=with_curves)
    if method.solver == "montecarlo" and market is not None:
        return montecarlo.recipe(cells, method, market, reduced.market_fit(cells, market))
    return _SOLVERS[method.solver].recipe(cells, method, market)
