"""The default solver: FX divided out, uncorrelated factors apart, one march for every date."""

from functools import lru_cache, partial

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.changes import HEDGE, Change, Effects
from engine.model.market import Fit, Market
from engine.model.method import Method
from engine.model.recipe import Leaf, Recipe, Table
from engine.reduced import leaves
from engine.reduced.currency import Currency
from engine.reduced.fitting import hazard, jump
from engine.reduced.legs import shift
from engine.reduced.marching import curves, families
from engine.reduced.reduction import Reduction
from engine.reduced.tables import Curves


def objections(cells: Cells, method: Method, has_market: bool) -> list[str]:
    return []


def recipe(
    cells: Cells,
    method: Method,
    market: Market | None,
    effects: Effects | None = None,
    *,
    with_curves: bool = False,
) -> Recipe:
    """Return the leaves to solve for these cells, and the reduction of them to prices."""
    foreign, domestic = (Currency.of(cells, method, market, side) for side in (False, True))
    effects = effects or {}
    if cells.size > 1 or market or with_curves:
        return _recipe(cells, foreign, domestic, effects, method.tolerance, with_curves=with_curves)
    zeros = frozenset(cells.values.keys() - cells.nonzero)
    return _of_one_cell(
        cells.nonzero, zeros, foreign, domestic, (*effects.items(),), method.tolerance
    )


@lru_cache(maxsize=32)
def _of_one_cell(
    nonzero: frozenset[str],
    zeros: frozenset[str],
    foreign: Currency,
    domestic: Currency,
    effects: tuple[tuple[str, tuple[Change, str]], ...],
    tolerance: float,
) -> Recipe:
    """Return the recipe of a single cell with no market, in a form that can be cached.

    Beside its timelines, such a recipe depends only on which parameters are zero.
    """
    stand_in = Cells({name: np.array(float(name in nonzero)) for name in nonzero | zeros})
    return _recipe(stand_in, foreign, domestic, dict(effects), tolerance)


def _recipe(
    cells: Cells,
    foreign: Currency,
    domestic: Currency,
    effects: Effects,
    tolerance: float,
    *,
    with_curves: bool = False,
) -> Recipe:
    """Plan the solves for these cells, and the step that combines them into prices and risks.

    Nothing is solved yet. A leaf is one planned solve, such as the survival curves in a currency.
    `effects` maps the name of each sensitivity to a bump and the variable to measure under it.
    """
    base = leaves.sides(cells, foreign, domestic)
    # Sensitivities to the same bump share its solves.
    distinct_bumps = dict.fromkeys(bump for bump, _ in effects.values())
    before_and_after = {bump: leaves.changed(cells, base, bump) for bump in distinct_bumps}
    # Hedges are made of the quoted domestic contracts, so those must be valued too.
    has_hedges = any(variable == HEDGE for _, variable in effects.values())
    hedge_contracts = leaves.quoted_contracts(cells, domestic) if has_hedges else ()
    short_rates = tuple(
        leaves.short_rate(cells, side) for side in (foreign, domestic) if with_curves
    )
    reduction = Reduction(base, before_and_after, effects, hedge_contracts, tolerance, short_rates)
    return Recipe(reduction.leaves, reduction)


def market_fit(cells: Cells, market: Market) -> Fit:
    """Return the leaves that fit the hazard, any implied jump and the rates to a market.

    They use the default tolerance.
    """
    foreign, domestic = (Currency.of(cells, Method(), market, side) for side in (False, True))
    sides = shift.finer(foreign), shift.finer(domestic)
    rates = tuple(
        Leaf(
            f"solve_{side.name}_rate",
            families.reads(side, cells, ("rf",)),
            partial(_rate_curves, side),
            Curves.columns(side.timeline),
            partial(curves.seconds, side, ("rf",)),
        )
        for side in sides
    )
    abroad, at_home = leaves.sides(cells, foreign, domestic)
    discountings = tuple(
        partial(shift.discounting, side, market.curve(side.domestic)) for side in sides
    )
    reduction = Reduction((abroad, at_home), {}, {}, (), Method.tolerance)
    return Fit(
        at_home.curves[0], rates, discountings, abroad.jump, reduction.leaves, reduction.legs
    )


def _rate_curves(fine: Currency, rows: Cells) -> Table:
    return Table(shift.rate_curves(fine, rows).table)


def survival(cell: Cells, method: Method, market: Market, times: Floats) -> tuple[Floats, Floats]:
    """Return one cell's fitted probability of survival, and rate of default, at each time."""
    domestic = Currency.of(cell, method, market, True)
    rows = cell.flat()
    table = hazard.leaf(cell, domestic).evaluate(rows).values
    uncorrelated = rows.replace(rho_y_R=0.0)
    solved = curves.solve(domestic, ("y",), uncorrelated, hazard.multipliers_of(domestic, table))
    alive, defaults = domestic.timeline.at(solved.values[0, :2], times)
    return alive, defaults / alive


def implied_jumps(cell: Cells, method: Method, market: Market) -> Floats:
    """The pieces of one cell's implied jump."""
    foreign, domestic = (Currency.of(cell, method, market, side) for side in (False, True))
    leaf = leaves.sides(cell, foreign, domestic)[0].jump
    assert leaf is not None
    return jump.pieces_of(foreign, leaf.table(cell).values).ravel()
