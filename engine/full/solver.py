"""The paper's method: four dimensions, and an independent backward solve to each coupon date.

A first leaf chooses the grid. The equations are linear, so it can afford to try several: it
prices all coupons of a grid in a single solve. Its answer is kept only to measure the error.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from engine import cellwise
from engine.cellwise import Point
from engine.full import space
from engine.model.arrays import BP, Floats
from engine.model.cells import Cells
from engine.model.contract import coupon_count
from engine.model.faults import Fault
from engine.model.market import Market
from engine.model.method import Method
from engine.model.prices import Legs, Prices, assemble
from engine.model.recipe import Leaf, Recipe, Table, faults_of
from engine.rbf import blocks, sizing
from engine.rbf.blocks import Blocks
from engine.rbf.timeline import Timeline

if TYPE_CHECKING:
    from engine.full.backward import Equations

PAPER_GRID = "the paper's grid is kept as published, whatever its error"
#: Matrix entries touched for all dates of one currency: about a quarter of an hour.
_WORK_LIMIT = 3e11
_SECONDS_PER_WORK = 3.5e-9
#: Not counting those of z.
_MOST_NODES, _MOST_LEVELS = 8000, 8
_MOST_COUPONS = 4000
#: For each currency: the grid's level, its protection and annuity, and their error.
_CHOICE = 8


def objections(cells: Cells, method: Method, has_market: bool) -> list[str]:
    """Return each reason why this solver cannot price these cells, with its cure."""
    reasons = [cellwise.no_market(method.solver)] if has_market else []
    if _most_coupons(cells) > _MOST_COUPONS:
        reasons.append(
            f'solver = "full" solves once a coupon, for at most {_MOST_COUPONS}: '
            'lower maturity or coupons_per_year, or use solver = "reduced"'
        )
    if method.grid == "paper":
        for name, factor in (("rf0", "rf"), ("r", "rf"), ("y0", "y"), ("z0", "z")):
            low, high = space.PAPER_DOMAIN[factor]
            if cells[name].min() < low or cells[name].max() > high:
                reasons.append(
                    f'grid = "paper" covers {name} from {low:g} to {high:g}: '
                    f'keep {name} within that, or use grid = "auto"'
                )
    return reasons


def _most_coupons(cells: Cells) -> int:
    return coupon_count(float(cells["maturity"].max()), float(cells["coupons_per_year"].max()))


def recipe(cells: Cells, method: Method, market: Market | None) -> Recipe:
    """Return a recipe that chooses each cell's grids, and then solves once a coupon date."""
    reads = cellwise.reads(cells) | {"z0"}
    coupons = _most_coupons(cells)
    seconds = partial(cellwise.mean, partial(_seconds, method, 1 / coupons), 4)
    choosing = partial(cellwise.mean, partial(_seconds, method, min(6 / coupons, 2)), 4)
    choose = partial(cellwise.each_cell, partial(_choose, method), _CHOICE)
    choice = Leaf("choose_grid", reads, choose, _CHOICE, choosing)
    leaves = [
        Leaf(
            "solve_to_coupon",
            reads,
            partial(cellwise.each_cell, partial(_period, method, period), 6),
            6,
            seconds,
            (choice,),
        )
        for period in range(coupons)
    ]
    return Recipe((choice, *leaves), partial(_reduce, method))


def _sides(cell: Point) -> tuple[Point, Point]:
    return cell, cellwise.domestic(cell)


def _equations(method: Method, cell: Point, level: int | None) -> "Equations":
    """Return a cell's equations at a level of refinement, or on the paper's grids for None."""
    return _build(method, tuple(cell.items()), level)


def _block(method: Method, cell: Point) -> tuple[Blocks, Timeline]:
    """Return one cell's hazard, recovery and foreign rate as a single block, with its timeline."""
    rows = Cells.single(**cell).flat()
    block = blocks.gather(rows, ("y", "R", "rf"), method.paper_legs, np.ones((1, 1)))
    return block, Timeline(cell["maturity"], cell["maturity"], (), method.tolerance)


def _sizes(method: Method, cell: Point, level: int) -> dict[str, int]:
    """Return the count of nodes of y, R and rf at a level of refinement.

    A factor that cannot move has one node. Levels 0 and 1 are always within the limit.
    """
    block, timeline = _block(method, cell)
    moves = np.array(
        [
            factor.sigma[0] > 0 or (name != "y" and factor.kappa[0] > 0)
            for name, factor in block.factors.items()
        ]
    )
    first_levels = sizing.first_levels(block, timeline)[0, :-1] * moves
    while np.prod(sizing.FINER[first_levels][moves]) > _MOST_NODES:
        first_levels[first_levels.argmax()] -= 1
    sizes = sizing.SIZES[first_levels]
    for _ in range(level):
        sizes = sizing.FINER[np.searchsorted(sizing.SIZES[:-1], sizes)]
    return dict(zip(block.factors, np.where(moves, sizes, 1).tolist(), strict=True))


@lru_cache(maxsize=3)
def _build(method: Method, items: tuple[tuple[str, float], ...], level: int | None) -> "Equations":
    """Return a cell's backward equations, discretised at a level of refinement.

    Level 0 is the coarsest, and each further level has more nodes and a lower cap on the time step.
    A `level` of None gives the paper's grids. `items` are the cell's parameters as (name, value)
    pairs, which the cache can hash.
    """
    from engine.full.backward import Equations

    cell = dict(items)
    block, timeline = _block(method, cell)
    if level is None:
        grids = space.paper_space(cell, float(block.jump[0]))
    else:
        # At level 0, a time step is at most 0.3 of the model's shortest time scale, and at most a
        # quarter of the maturity. `Equations` shortens it further if stability requires.
        fastest_rate_per_year = max(sizing.speed(block, timeline)[0], 1)
        coarsest_time_step = min(0.3 / fastest_rate_per_year, cell["maturity"] / 4)
        longest_time_step = coarsest_time_step / 1.4**level
        node_counts = _sizes(method, cell, level)
        grids = space.adapted_space(cell, block, node_counts, longest_time_step)
    return Equations(cell, grids, method.paper_legs)


def _work(equations: "Equations") -> float:
    return equations.work(float(equations.schedule.ends.sum()))


def _seconds(method: Method, share: float, cell: Point) -> float:
    """Estimate the seconds that `share` of a cell's coupon solves take, in both currencies."""
    level = None if method.grid == "paper" else 1
    seconds = 0.0
    for side in _sides(cell):
        equations = _equations(method, side, level)
        seconds += _SECONDS_PER_WORK * min(_work(equations), _WORK_LIMIT)
    return share * seconds


def _choose(method: Method, cell: Point) -> Floats:
    return np.concatenate([_converge(method, side) for side in _sides(cell)])


def _converge(method: Method, cell: Point) -> Floats:
    """Refine the grids until the spread settles or a limit is reached.

    Return the last level, its protection and annuity, and the spread's last relative change.
    """
    periods = range(coupon_count(cell["maturity"], cell["coupons_per_year"]))
    if not _work(_equations(method, cell, 1)) <= _WORK_LIMIT:
        raise OverflowError('its first grids are over the work limit; use solver = "reduced"')
    fine = _equations(method, cell, 0).value(periods)
    error = np.inf
    level = 0
    while not error <= 0.8 * method.tolerance and level < _MOST_LEVELS:
        if math.prod(_sizes(method, cell, level + 1).values()) > _MOST_NODES:
            break
        if _work(finer := _equations(method, cell, level + 1)) > _WORK_LIMIT:
            break
        coarse, fine, level = fine, finer.value(periods), level + 1
        error = cellwise.spread_change(fine, coarse)
    return np.array([level, fine[0], fine[1], error])


def _period(method: Method, period: int, cell: Point, choice: Floats) -> Floats:
    """Return what one coupon period adds to both currencies' three legs, on the chosen grids."""
    if period >= coupon_count(cell["maturity"], cell["coupons_per_year"]):
        return np.zeros(6)
    levels = [None if method.grid == "paper" else int(level) for level in choice[::4]]
    return np.concatenate(
        [
            _equations(method, side, level).value([period])
            for side, level in zip(_sides(cell), levels, strict=True)
        ]
    )


def _reduce(method: Method, cells: Cells, tables: Sequence[Table]) -> Prices:
    """Return the prices from the sum of the coupon periods' legs.

    The error is the spread's distance from that of the converged solve, plus that solve's own.
    """
    choice = np.moveaxis(tables[0].values, -1, 0)
    sums = np.moveaxis(np.sum([table.values for table in tables[1:]], axis=0), -1, 0)
    legs = []
    with np.errstate(all="ignore"):
        for (protection, annuity, bond), chosen in ((sums[:3], choice[:4]), (sums[3:], choice[4:])):
            spread = protection / annuity
            converged = chosen[1] / chosen[2]
            error = np.abs(spread - converged) + chosen[3] * np.maximum(np.abs(converged), BP)
            legs.append(Legs(protection, annuity, bond, error / np.maximum(np.abs(spread), BP)))
    faults = [*faults_of(tables), Fault("imprecise", PAPER_GRID, np.array(method.grid == "paper"))]
    return assemble(cells, legs[0], legs[1], None, method.tolerance, faults)
