"""Simulation, as a solver. Every cell uses the same random numbers, so surfaces are smooth."""

from functools import partial

import numpy as np

from engine import bootstrap, estimator
from engine.arrays import Floats
from engine.cells import Cells
from engine.currency import Currency
from engine.market import Market
from engine.method import Method
from engine.recipe import Leaf, Recipe
from engine.simulation import Contract
from engine.solvers import cellwise
from engine.solvers.cellwise import Point


def objections(cells: Cells, method: Method, has_market: bool) -> list[str]:
    if method.paper_legs and cells["gamma_rf"].any():
        return [
            'simulation does not follow the rate\'s jump under legs = "paper": set gamma_rf = 0, '
            'or use solver = "reduced" or "full"'
        ]
    return []


def currencies(cells: Cells, method: Method, market: Market | None) -> tuple[Currency, Currency]:
    """They supply the contracts and, with a market, the fitted multiplier and rate shift."""
    exact = Method(legs=method.legs)
    return Currency.of(cells, exact, market, False), Currency.of(cells, exact, market, True)


def recipe(cells: Cells, method: Method, market: Market | None) -> Recipe:
    sides = currencies(cells, method, market)
    fit = bootstrap.leaf(cells, sides[1])
    solve = partial(cellwise.each_cell, partial(_price, method, sides), cellwise.COLUMNS)
    seconds = partial(cellwise.mean, partial(_seconds, method), 16)
    needs = (fit,) if fit else ()
    leaf = Leaf("simulate", cellwise.READS, solve, cellwise.COLUMNS, seconds, needs)
    return Recipe((leaf,), partial(cellwise.reduce, method.tolerance))


def _seconds(method: Method, cell: Point) -> float:
    steps = (cell["maturity"] + cell["settlement_lag"]) / estimator.first_step(cell)
    memory = min(cell["maturity"], 1 / max(2 * cell["kappa_y"], 1e-9))
    noise = 0.2 * min(cell["sigma_y"] ** 2 * memory, 3) + 0.2 * cell["sigma_R"]
    needed = min(
        max((noise / max(method.tolerance, 1e-9)) ** 2, 16_000), estimator.WORK_LIMIT / steps
    )
    return 2e-7 * steps * (method.paths or needed)


def contracts(
    sides: tuple[Currency, Currency], cell: Point, multipliers: Floats | None = None
) -> list[Contract]:
    rows = Cells.single(**cell).flat()
    return [
        Contract(
            next(side.view(rows).each()),
            side.schedule(cell["maturity"], cell["coupons_per_year"]),
            next(side.discountings(rows))[0],
            side.paper_legs,
            side.timeline.knots,
            np.ones(1) if multipliers is None else multipliers,
        )
        for side in sides
    ]


def _price(
    method: Method, sides: tuple[Currency, Currency], cell: Point, fit: Floats | None = None
) -> Floats:
    def scale(spread_bp: Floats) -> Floats:
        return np.asarray(np.maximum(np.abs(spread_bp), 1.0))

    both = contracts(sides, cell, fit)
    result = estimator.estimate(
        both, lambda spread: method.tolerance * scale(spread), [method.seed], method.paths
    )
    error = np.maximum(result.standard_error_bp, result.proven_bias_bp) / scale(result.spread_bp)
    settlement = [each.discounting.at_settlement(each.schedule) for each in both]
    return np.column_stack([result.legs, error, settlement]).ravel()
