"""The solvers by name. Each module offers `objections` and `recipe`, with these signatures."""

from importlib import import_module
from typing import Protocol, cast

import numpy as np

from engine.cells import Cells
from engine.market import Market
from engine.method import Method
from engine.recipe import Recipe


class Solver(Protocol):
    def objections(self, cells: Cells, method: Method, has_market: bool) -> list[str]: ...

    def recipe(self, cells: Cells, method: Method, market: Market | None) -> Recipe: ...


def _solver(method: Method) -> Solver:
    return cast(Solver, import_module(f"{__name__}.{method.solver.replace('-', '_')}"))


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
    return found + _solver(method).objections(cells, method, has_market)


def recipe(cells: Cells, method: Method, market: Market | None = None) -> Recipe:
    """How to price a whole sweep, or any box of it."""
    return _solver(method).recipe(cells, method, market)
