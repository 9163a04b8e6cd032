"""The one choice in pricing: a market on its own timeline, or many on timelines that they share.

The two agree within the tolerance, and differ in their last bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from engine import solvers
from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.market import Market
from engine.model.method import Method
from engine.model.parameters import ACCRUED_YEARS, IMPLIED, IS_IMPLIED, declared
from engine.model.recipe import Recipe
from sweep.book import terms as book
from sweep.market.markets import DATE, Day, Markets
from sweep.market.snapshot import Snapshot
from sweep.scenario import batches

if TYPE_CHECKING:
    from sweep.scenario.resolved import Scenario


@dataclass(frozen=True)
class OwnTimeline:
    """For no market, or for one."""

    scenario: "Scenario"
    snapshot: Snapshot | None

    def inputs(self) -> dict[str, Floats]:
        """What the cells have beside their parameters."""
        if not (self.snapshot and self.scenario.has_book):
            return {}
        accrued = book.accrued_years(self.scenario.coordinates, self.snapshot.trade_date)
        return {ACCRUED_YEARS: self.scenario.spread([book.TRADE], accrued)}

    @cached_property
    def market(self) -> Market | None:
        """The engine's, if all cells have the same."""
        if self.snapshot is None:
            return None
        maturities = np.unique(self.scenario.cells["maturity"]).tolist()
        return self.snapshot.market(maturities, self.scenario.has_book, self.scenario.implies_jump)

    def objections(self) -> list[str]:
        return []

    def recipe(self, method: Method) -> Recipe:
        return solvers.recipe(self.scenario.cells, method, self.market, self.scenario.effects)

    def one_cell(self, cell: Sequence[int]) -> tuple["Scenario", Cells]:
        """A scenario with just that cell's market, and the cell in it."""
        return self.scenario, self.scenario.cells.within(tuple(slice(k, k + 1) for k in cell))


@dataclass(frozen=True)
class SharedTimelines:
    scenario: "Scenario"
    markets: Markets
    market = None

    def inputs(self) -> dict[str, Any]:
        places, markets = self.scenario.places, self.markets
        days = np.array([Day(markets, k) for k in range(len(markets.days))], object)
        found = {
            batches.MARKETS: self.scenario.spread([DATE], days),
            batches.ORDINAL: places.ordinal * 1.0,
            batches.NAME_PLACE: places.name * 1.0,
            batches.CURRENCY_PLACE: places.currency * 1.0,
        }
        if self.scenario.has_book:
            found |= {batches.FIRST_DAY: places.first_day * 1.0, batches.LAST_DAY: places.end * 1.0}
        return found

    def objections(self) -> list[str]:
        if self.scenario.method.solver == "reduced":
            return []
        return ['many markets need solver = "reduced"; use that, or choose one name and date']

    def recipe(self, method: Method) -> Recipe:
        scenario = self.scenario
        names = [variable.name for variable in scenario.variables]
        return batches.recipe(
            scenario.cells, method, scenario.effects, names, len(self.markets.names)
        )

    def one_cell(self, cell: Sequence[int]) -> tuple["Scenario", Cells]:
        box = self.scenario.cells.within(tuple(slice(k, k + 1) for k in cell))
        own: dict[str, Any] = {name: values.item() for name, values in box.values.items()}
        places = (int(own[key]) for key in (batches.NAME_PLACE, batches.CURRENCY_PLACE))
        snapshot = self.markets.snapshot(own[batches.MARKETS].index, *places)
        if self.scenario.has_book:
            snapshot = replace(snapshot, maturity_date=date.fromordinal(int(own[batches.LAST_DAY])))
        parameters = {name: value for name, value in own.items() if declared(name)}
        if own.get(IS_IMPLIED) and snapshot.tenors("foreign"):
            parameters["gamma_z"] = IMPLIED
        alone = self.scenario.on(snapshot, parameters)
        return alone, alone.cells


def route_of(scenario: "Scenario") -> OwnTimeline | SharedTimelines:
    markets = scenario.markets
    if markets is None or markets.alone:
        return OwnTimeline(scenario, markets.alone if markets else None)
    return SharedTimelines(scenario, markets)
