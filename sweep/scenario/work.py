"""The work that prices a scenario's cells: a graph of leaves where it can be, or else a job."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine import solvers
from engine.model.cells import Cells
from engine.model.changes import Effects, effects_for
from engine.model.faults import Fault, void_cells
from engine.model.method import Method
from engine.model.prices import Prices, has_curves
from engine.model.pricing import Contracts
from engine.model.recipe import Memory, Recipe, Table
from engine.model.results import Results
from engine.model.work import BoxJob, CellBox, Work, price_box
from engine.pricers import pricer_for
from store.schema import BOOKED, DOUBT
from sweep.market.markets import daily
from sweep.market.views import only_row
from sweep.scenario.cells import weight_of
from sweep.scenario.definition import Definition
from sweep.valuation.book import instrument_for
from sweep.valuation.cds import Cds, with_accrued_years
from sweep.valuation.cost import ValuationCost
from sweep.valuation.request import Request
from sweep.valuation.valuer import Valuer, by_chain_rule

#: Shared by all that is priced in this process, so that a loop solves only what it changes.
MEMORY = Memory()


@dataclass(frozen=True)
class Order:
    """What is wanted of a scenario's cells. It makes the work for any box of them, by any method.

    The cells come as a `Request` if they are on a market, and else as a plain `CellBox`.
    """

    variables: tuple[str, ...]
    effects: Effects
    #: For each derivative by an addressed parameter, the name of its weight among the cells.
    weights: Mapping[str, str]
    has_one_market: bool

    def only(self, variables: Sequence[str]) -> "Order":
        return replace(
            self, variables=tuple(variables), effects=effects_for(self.effects, variables)
        )

    def work(self, box: CellBox, method: Method) -> Work:
        """Return a recipe if the cells can share their solves as leaves, and else a job."""
        if not isinstance(box, Request):
            with_curves = has_curves(self.variables)
            return solvers.recipe(box.cells, method, None, self.effects, with_curves=with_curves)
        if self.has_one_market and pricer_for(method).shares_leaves(box.cells, self.effects):
            return self._on_one_market(box, method)
        cds = Cds(pricer_for(method, extremes_of(box)), self.effects)
        valuer = Valuer(
            instrument_for(box, cds, method.tolerance), self.effects, self.variables, self.weights
        )
        return BoxJob(valuer, ValuationCost(box, cds, self.variables))

    def _on_one_market(self, request: Request, method: Method) -> Recipe:
        market = only_row(request.markets)
        contracts = Contracts.on_one_market(with_accrued_years(request), market, request.end)
        recipe = pricer_for(method).shared_leaves(contracts, self.effects, self.variables)
        if not self.weights:
            return recipe
        return replace(recipe, reduce=partial(_reduce_with_weights, recipe.reduce, self.weights))

    def objections(self, method: Method, has_market: bool) -> list[str]:
        """Return why a method can price none of the cells, whatever their parameters."""
        objections = pricer_for(method).objections(self.has_one_market) if has_market else []
        if method.solver != "reduced" and self.effects:
            objections.insert(0, 'derivatives and measures need solver = "reduced"; use that')
        if method.solver != "reduced" and has_curves(self.variables):
            objections.append('survival and expected recovery need solver = "reduced"; use that')
        bumped = {change.parameter for change, _ in self.effects.values()}
        if method.paper_legs and "settlement_lag" in bumped:
            objections.append('legs = "paper" has no settlement_lag; use legs = "exact"')
        return objections

    def refusals(self, box: CellBox, method: Method) -> list[Fault]:
        """Return the cells that a method cannot price, with the reasons."""
        has_market = isinstance(box, Request)
        if objections := self.objections(method, has_market):
            return [Fault("invalid", objections[0], np.ones(box.shape, bool))]
        return solvers.refusals(box.cells, method, has_market)

    def accepted(self, box: CellBox, method: Method) -> CellBox | None:
        """Return the box, or as flat rows those of its cells that the method can price, if any."""
        if not (refusals := self.refusals(box, method)):
            return box
        places = np.flatnonzero(~void_cells(refusals, box.shape))
        return box.flat().take(places) if len(places) else None

    def price(self, box: CellBox, method: Method) -> Prices:
        """Make the work for a box and do it. A cell that the method refuses is invalid."""
        if not (refusals := self.refusals(box, method)):
            work = self.work(box, method)
            return price_box(work, inputs_of(work, box), MEMORY)
        results = Results(box.shape, self.variables)
        for name in results.values.keys() - {*BOOKED, DOUBT.name}:
            results.values[name][...] = np.nan
        for refusal in refusals:
            results.mark(refusal.kind, refusal.reason, refusal.where)
        if accepted := self.accepted(box, method):
            prices = self.price(accepted, method)
            results.put((~results.is_void).nonzero(), prices.values, prices.faults)
        return Prices(results.values, results.faults)


def inputs_of(work: Work, box: CellBox) -> CellBox:
    """Return what some work reads of a box. A recipe has its market, and reads only numbers."""
    if isinstance(work, Recipe) and isinstance(box, Request):
        return CellBox(with_accrued_years(box).spanning(box.shape))
    return box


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


def weights_of(scenario: Definition, cells: Cells) -> dict[str, str]:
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
