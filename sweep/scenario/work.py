"""The work that prices a scenario's cells: a graph of leaves where it can be, or else a job."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from engine import solvers
from engine.model.cells import Cells
from engine.model.method import Method
from engine.model.prices import Prices
from engine.model.pricing import Contracts
from engine.model.recipe import Recipe, Table
from engine.model.work import BoxJob
from engine.pricers import pricer_for
from sweep.market.markets import daily
from sweep.market.views import only_row
from sweep.scenario.cells import weight_of
from sweep.scenario.definition import Definition
from sweep.valuation.cds import Cds, with_accrued_years
from sweep.valuation.cost import ValuationCost
from sweep.valuation.request import Request
from sweep.valuation.valuer import Valuer, by_chain_rule


def without_market(scenario: Definition, cells: Cells, method: Method) -> Recipe:
    return solvers.recipe(cells, method, None, scenario.effects)


def on_one_market(scenario: Definition, request: Request, method: Method) -> Recipe | None:
    """Return a recipe that shares solves among cells on one market, if the pricer has one."""
    pricer = pricer_for(method)
    if not pricer.shares_leaves(request.cells, scenario.effects):
        return None
    market = only_row(request.markets)
    contracts = Contracts.on_one_market(with_accrued_years(request), market, request.end)
    recipe = pricer.shared_leaves(contracts, scenario.effects)
    if not (weights := _weights(scenario, request.cells)):
        return recipe
    return replace(recipe, reduce=partial(_reduce_with_weights, recipe.reduce, weights))


def valuation(
    scenario: Definition, request: Request, method: Method, variables: tuple[str, ...]
) -> BoxJob:
    """Return the job that values any box of the request, each cell on its own market."""
    cds = Cds(pricer_for(method, extremes_of(request)), scenario.effects)
    valuer = Valuer(cds, scenario.effects, variables, _weights(scenario, request.cells))
    return BoxJob(valuer, ValuationCost(request, cds, variables))


def extremes_of(request: Request) -> Cells:
    """Return each parameter's lowest and highest value, and those nearest and furthest from 0.

    The values that a parameter has on other days count too.
    """
    extremes = {}
    for name, values in request.cells.values.items():
        if name in request.from_market:
            values = np.append(values, request.markets.array(daily(name)))
        if values.size == 1 and math.isfinite(values.item()):
            extremes[name] = values.repeat(4)
            continue
        known = np.unique(values[np.isfinite(values)])
        known = known if known.size else np.zeros(1)
        extremes[name] = known[[0, -1, int(np.abs(known).argmin()), int(np.abs(known).argmax())]]
    return Cells(extremes)


def _weights(scenario: Definition, cells: Cells) -> dict[str, str]:
    """Return the weight that each derivative by an addressed parameter has among the cells."""
    return {
        f"d_{variable}_d_{name}": weight_of(name)
        for variable, names in scenario.derivatives.items()
        for name in names
        if weight_of(name) in cells.values
    }


def _reduce_with_weights(
    reduce: Callable[[Cells, Sequence[Table]], Prices],
    weights: Mapping[str, str],
    cells: Cells,
    tables: Sequence[Table],
) -> Prices:
    return by_chain_rule(reduce(cells, tables), cells, weights)
