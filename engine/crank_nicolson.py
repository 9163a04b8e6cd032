"""The paper's benchmark: plain second-order differences in log hazard alone.

Recovery and the rate must be independent of everything else. They then enter by closed forms:
the mean of R and the CIR bond.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from engine import cellwise
from engine.cellwise import Point
from engine.model.arrays import Floats, decayed_time
from engine.model.cells import Cells
from engine.model.contract import Schedule
from engine.model.market import Market
from engine.model.method import Method
from engine.model.parameters import CORRELATIONS
from engine.model.recipe import Leaf, Recipe
from engine.model.relevance import acts

_SIZES = (50, 100, 200, 400, 800, 1600, 3200, 6400)
_CURE = 'or use solver = "reduced"'


def objections(cells: Cells, method: Method, has_market: bool) -> list[str]:
    """Return a message for each feature of the cells that this one-factor solver lacks."""
    limit = 'solver = "crank-nicolson" solves for log hazard alone'
    messages = [
        f"{limit}, and {name} needs another dimension: set it to 0, {_CURE}"
        for name in CORRELATIONS
        if name != "rho_z_y" and acts(cells, name)
    ]
    if cells["settlement_lag"].any():
        messages.append(f"{limit}, with no equation after default: set settlement_lag = 0, {_CURE}")
    if method.paper_legs and cells["gamma_rf"].any():
        messages.append(f"{limit}, and cannot follow the rate's jump: set gamma_rf = 0, {_CURE}")
    return messages + [cellwise.no_market(method.solver)] * has_market


def recipe(cells: Cells, method: Method, market: Market | None) -> Recipe:
    solve = partial(cellwise.each_cell, partial(_price, method), cellwise.COLUMNS)
    seconds = partial(_seconds, method)
    leaf = Leaf("solve_crank_nicolson", cellwise.reads(cells), solve, cellwise.COLUMNS, seconds)
    return Recipe((leaf,), partial(cellwise.reduce, method.tolerance))


def _seconds(method: Method, rows: Cells) -> float:
    return float(0.06 * (1e-4 / max(method.tolerance, 1e-6)) ** 0.75)


def _price(method: Method, cell: Point) -> Floats:
    return np.concatenate([_converged(method, cell), _converged(method, cellwise.domestic(cell))])


def _converged(method: Method, cell: Point) -> Floats:
    """Price one cell on ever finer grids, until its legs change by less than the tolerance.

    Returns the legs on the last grid, followed by that change and by a 1.
    """
    schedule = Schedule.regular(cell["maturity"], cell["coupons_per_year"])
    legs = partial(_legs, cell, schedule, method.paper_legs)
    fine, error = legs(_SIZES[0]), math.inf
    for size in _SIZES[1:]:
        coarse, fine = fine, legs(size)
        error = cellwise.spread_change(fine, coarse)  # three times the error, at second order
        if error <= method.tolerance:
            break
    return np.append(fine, [error, 1.0])


def _legs(cell: Point, schedule: Schedule, paper_legs: bool, size: int) -> Floats:
    """Protection, annuity and bond, from a solve of this size."""
    mesh, hazard_curves = _hazard_curves(cell, size)
    dates = schedule.ends
    survival = hazard_curves(dates)[:, 0]
    if paper_legs:
        times, accrued = dates, schedule.amounts
        defaults = schedule.amounts * (1 - survival) / dates
    else:  # two Gauss points between any two steps or coupons
        cuts = np.union1d(mesh, dates)
        half = np.diff(cuts)[:, None] / 2
        times = (cuts[:-1, None] + half * (1 + np.array([-1, 1]) / math.sqrt(3))).ravel()
        accrued = schedule.accrued(times)
        defaults = np.repeat(half, 2) * hazard_curves(times)[:, 1]
    defaults, alive = defaults * cir_bond(cell, times), survival * cir_bond(cell, dates)
    recovery = cell["theta_R"] + (cell["R0"] - cell["theta_R"]) * np.exp(-cell["kappa_R"] * times)
    annuity = schedule.amounts @ alive + accrued @ defaults
    return np.array([defaults @ (1 - recovery), annuity, alive[-1] + defaults @ recovery])


def cir_bond(cell: Point, times: Floats) -> Floats:
    rate, kappa, theta, sigma = (cell[k] for k in ("rf0", "kappa_rf", "theta_rf", "sigma_rf"))
    if sigma < 1e-6:
        return np.asarray(np.exp(-theta * times - (rate - theta) * decayed_time(kappa, times)))
    root = math.sqrt(kappa**2 + 2 * sigma**2)
    excess, memory = 2 * sigma**2 / (root + kappa), decayed_time(root, times)
    level = -2 * kappa * theta / sigma**2 * (np.log1p(-excess * memory / 2) + excess * times / 2)
    return np.asarray(np.exp(level - rate * memory / (1 - excess * memory / 2)))


def _hazard_curves(cell: Point, size: int) -> tuple[Floats, Callable[[Floats], Floats]]:
    """March the forward equation of the log hazard by Crank-Nicolson, with `size` steps.

    Returns the times of the steps, and a spline through them that gives the probability of survival
    and the density of default [time, 2].
    """
    from scipy.interpolate import CubicSpline
    from scipy.linalg import solve_banded

    kappa, sigma, maturity = cell["kappa_y"], cell["sigma_y"], cell["maturity"]
    # The coordinate is the distance of y from its mean path.
    deviation = sigma * math.sqrt(decayed_time(2 * kappa, maturity)) + 1e-6
    step = (12 * deviation + min(deviation**2, 10)) / size
    below = math.ceil(5 * deviation / step)
    x = step * np.arange(-below, size - below + 1)
    up = sigma**2 / (2 * step**2) - kappa * x / (2 * step)
    down = sigma**2 / (2 * step**2) + kappa * x / (2 * step)
    up[-1] = down[0] = 0  # nothing leaves the grid
    transposed = np.array([down, -up - down, up])

    mesh = maturity * np.linspace(0, 1, size + 1) ** 1.5
    slope = kappa * (cell["theta_y"] - cell["y0"]) + cell["rho_z_y"] * cell["sigma_z"] * sigma
    means = cell["y0"] + slope * decayed_time(kappa, mesh)

    def hazard(mean: float) -> Floats:
        return np.asarray((1 + cell["gamma_z"]) * np.exp(np.minimum(mean + x, 6)))

    density = (x == 0) * 1.0
    history = [(1.0, density @ hazard(means[0]))]
    for dt, before, after in zip(np.diff(mesh), means[:-1], means[1:], strict=True):
        matrix = -dt / 2 * transposed
        matrix[1] += 1 + dt / 2 * hazard((before + after) / 2)
        density = 2 * solve_banded((1, 1), matrix, density, check_finite=False) - density
        history.append((density.sum(), density @ hazard(after)))
    return mesh, CubicSpline(mesh, history)
