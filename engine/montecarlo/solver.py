"""Simulation, as a solver. Every cell uses the same random numbers, so surfaces are smooth."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from engine import cellwise
from engine.cellwise import Point
from engine.model.arrays import BP, Floats
from engine.model.cells import Cells, bounded_jump
from engine.model.contract import Discounting
from engine.model.market import Fit, Market, schedule_of
from engine.model.method import Method
from engine.model.prices import Prices, assemble
from engine.model.recipe import Leaf, Recipe, Table
from engine.montecarlo import estimator
from engine.montecarlo.paths import Contract


def objections(cells: Cells, method: Method, has_market: bool) -> list[str]:
    if method.paper_legs and cells["gamma_rf"].any():
        return [
            'simulation does not follow the rate\'s jump under legs = "paper": set gamma_rf = 0, '
            'or use solver = "reduced" or "full"'
        ]
    return []


def recipe(cells: Cells, method: Method, market: Market | None, fit: Fit | None = None) -> Recipe:
    """Return the recipe that simulates each cell. A market must come with its `fit`."""
    solve = partial(cellwise.each_cell, partial(_price, method, market, fit), cellwise.COLUMNS)
    seconds = partial(cellwise.mean, partial(_seconds, method), 16)
    needs = fit.leaves if fit else ()
    leaf = Leaf("simulate", cellwise.reads(cells), solve, cellwise.COLUMNS, seconds, needs)
    if fit is None:
        return Recipe((leaf,), partial(cellwise.reduce, method.tolerance))
    return Recipe((leaf, *fit.solved), partial(_reduce, method.tolerance, fit))


def _reduce(tolerance: float, fit: Fit, cells: Cells, tables: Sequence[Table]) -> Prices:
    simulated, *solved = tables
    *both, implied = fit.priced(cells, solved)
    foreign, domestic = (
        replace(legs, inherited=np.nan_to_num(of_fit.inherited))
        for legs, of_fit in zip(cellwise.legs_of(simulated), both, strict=True)
    )
    return assemble(cells, foreign, domestic, implied, tolerance, simulated.faults)


def _seconds(method: Method, cell: Point) -> float:
    steps = (cell["maturity"] + cell["settlement_lag"]) / estimator.first_step(cell)
    memory = min(cell["maturity"], 1 / max(2 * cell["kappa_y"], 1e-9))
    noise = 0.2 * min(cell["sigma_y"] ** 2 * memory, 3) + 0.2 * cell["sigma_R"]
    needed = min(
        max((noise / max(method.tolerance, 1e-9)) ** 2, 16_000), estimator.WORK_LIMIT / steps
    )
    return 2e-7 * steps * (method.paths or needed)


def _steps(knots: Sequence[float], levels: Floats, times: Floats) -> Floats:
    return np.asarray(levels[np.searchsorted(knots, times)])


def contracts(
    method: Method, market: Market | None, fit: Fit | None, cell: Point, *fitted: Floats
) -> list[Contract]:
    """Return one cell's foreign and domestic contracts, ready to simulate.

    `fitted` has the cell's row of each leaf of `fit`: the two rates, the hazard, and any jump.
    """
    terms = cell["maturity"], cell["coupons_per_year"]
    schedules = [schedule_of(market, domestic, *terms) for domestic in (False, True)]
    discountings = [Discounting()] * 2
    knots = market.knots(False) if market else ()
    multipliers: Floats = np.ones(1)
    jumps: Floats = np.full(len(knots) + 1, cell["gamma_z"])
    if market and fit:
        shifts = cell["foreign_rate_shift_bp"], cell["domestic_rate_shift_bp"]
        sides = zip(fit.discountings, fitted, shifts, strict=False)
        discountings = [read(row).raised(shift * BP) for read, row, shift in sides]

        def between_knots(row: Floats, domestic: bool) -> Floats:
            pieces = row[-len(market.quotes_of(domestic)) :]
            return pieces[np.searchsorted(market.pillars(domestic), [0.0, *knots], "right")]

        multipliers = between_knots(fitted[2], True)
        if fit.jump:
            jumps = bounded_jump(jumps + between_knots(fitted[3], False))
    views = cell, cellwise.domestic(cell)
    sides_of = zip(views, schedules, discountings, (jumps, 0 * jumps), strict=True)
    return [
        Contract(
            side,
            schedule,
            discounting,
            method.paper_legs,
            knots,
            partial(_steps, knots, (1 + side_jumps) * multipliers),
        )
        for side, schedule, discounting, side_jumps in sides_of
    ]


def _price(
    method: Method, market: Market | None, fit: Fit | None, cell: Point, *fitted: Floats
) -> Floats:
    """Simulate one cell, and return each currency's legs, error and discount to settlement."""

    def scale(spread_bp: Floats) -> Floats:
        return np.asarray(np.maximum(np.abs(spread_bp), 1.0))

    both = contracts(method, market, fit, cell, *fitted)
    result = estimator.estimate(
        both, lambda spread: method.tolerance * scale(spread), [method.seed], method.paths
    )
    error = np.maximum(result.standard_error_bp, result.proven_bias_bp) / scale(result.spread_bp)
    settlement = [contract.discounting.at_settlement(contract.schedule) for contract in both]
    return np.column_stack([result.legs, error, settlement]).ravel()
