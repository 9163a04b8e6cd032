"""The one choice in pricing: all cells on the timeline of one market, or each with its own market.

Under the fit that scales the hazard, the two agree within the tolerance, and differ in their last
bits.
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
from engine.model.moving.rows import END
from engine.model.parameters import ACCRUED_YEARS, DEFAULTS_NOW, IMPLIED, IS_IMPLIED, declared
from engine.model.recipe import Recipe
from sweep.market import conventions
from sweep.market.markets import Markets
from sweep.market.snapshot import Snapshot
from sweep.scenario.dimensions import SAMPLE, SAMPLE_DATE
from sweep.valuation import keys
from sweep.valuation.moves import TOO_EARLY
from sweep.valuation.recipe import recipe
from sweep.valuation.requirements import Requirements

if TYPE_CHECKING:
    from sweep.scenario.resolved import Scenario


@dataclass(frozen=True)
class OwnTimeline:
    """For no market, or for one."""

    scenario: "Scenario"
    snapshot: Snapshot | None

    def inputs(self) -> dict[str, Floats]:
        """What the cells have beside their parameters."""
        if not (self.snapshot and (trades := self.scenario.places.trades)):
            return {}
        today = self.scenario.places.ordinal
        at_home, abroad = (
            conventions.accrued_years(today, trades.end, own) for own in self.snapshot.holidays
        )
        return {ACCRUED_YEARS: np.where(trades.is_foreign, abroad, at_home)}

    @cached_property
    def market(self) -> Market | None:
        """The engine's."""
        if self.snapshot is None:
            return None
        scenario, maturities = self.scenario, np.unique(self.scenario.cells["maturity"])
        maturities = maturities[maturities > 0] if scenario.has_book else maturities
        return self.snapshot.market(
            maturities.tolist(),
            scenario.has_book,
            scenario.implies_jump,
            scenario.method.follows_isda,
        )

    def objections(self) -> list[str]:
        return []

    def recipe(self, method: Method) -> Recipe:
        return solvers.recipe(self.scenario.cells, method, self.market, self.scenario.effects)

    def to_send(self, cells: Cells) -> Cells:
        return cells

    def one_cell(self, cell: Sequence[int]) -> tuple["Scenario", Cells]:
        """A scenario with just that cell's market, and the cell in it."""
        return self.scenario, self.scenario.cells.within(tuple(slice(k, k + 1) for k in cell))


def _held(markets: Markets, dimensions: int) -> Any:
    holder = np.empty((1,) * dimensions, object)
    holder[...] = markets
    return holder


@dataclass(frozen=True)
class OwnMarkets:
    scenario: "Scenario"
    #: With every day that a cell may look at.
    markets: Markets
    market = None

    def inputs(self) -> dict[str, Any]:
        scenario, places = self.scenario, self.scenario.places
        found = {
            keys.MARKETS: _held(self.markets, len(scenario.axes)),
            keys.ORDINAL: places.ordinal * 1.0,
            keys.NAME_PLACE: places.name * 1.0,
            keys.CURRENCY_PLACE: places.currency * 1.0,
        }
        if places.trades:
            found[END] = places.trades.end * 1.0
        if places.trades and scenario.markets and scenario.markets.history:
            found |= places.trades.lives.for_cells()
            found[keys.FIRST_DAY] = scenario.spread([], self.markets.ordinals[:1] * 1.0)
        return found | (self._moves() if scenario.has_past_moves else {})

    def _moves(self) -> dict[str, Floats]:
        scenario, ordinals = self.scenario, self.markets.ordinals
        dated = next((each for each in scenario.coordinates if each.name == SAMPLE_DATE), None)
        dated = dated or next(axis for axis in scenario.axes if axis.name == SAMPLE).as_coordinate()
        texts = dated.values.copy()
        texts[..., 0] = ""
        is_there = texts != ""
        stop = (
            conventions.as_ordinals(np.where(is_there, texts, "1970-01-01").astype(str)) * is_there
        )
        start = (
            ordinals[np.maximum(np.searchsorted(ordinals, stop) - scenario.design["horizon"], 0)]
            * is_there
        )
        stop[..., 1:][~is_there[..., 1:]] = TOO_EARLY
        ends = {keys.MOVE_FROM: start, keys.MOVE_TO: stop}
        return {key: scenario.spread(dated.dimensions, days * 1.0) for key, days in ends.items()}

    def objections(self) -> list[str]:
        method = self.scenario.method
        if method.interpolate and self.scenario.has_past_moves:
            return ["the samples of a history cannot be interpolated; remove interpolate"]
        if method.solver == "reduced":
            return []
        if method.follows_isda:
            return [
                'hazard = "isda" needs solver = "reduced"; use that, and `sweep verify` to simulate'
            ]
        return ['many markets need solver = "reduced"; use that, or choose one name and date']

    def recipe(self, method: Method) -> Recipe:
        return recipe(self.scenario.cells, method, self.scenario.effects, self.scenario.solved)

    def to_send(self, cells: Cells) -> Cells:
        """The cells of a task, with only the days of the markets that they read."""
        own = self.markets.on(Requirements.of(cells, self.scenario.solved).places)
        return Cells({**cells.values, keys.MARKETS: _held(own, len(cells.shape))})

    def one_cell(self, cell: Sequence[int]) -> tuple["Scenario", Cells]:
        box = self.scenario.cells.within(tuple(slice(k, k + 1) for k in cell))
        own: dict[str, Any] = {name: values.item() for name, values in box.values.items()}
        places = (int(own[key]) for key in (keys.NAME_PLACE, keys.CURRENCY_PLACE))
        snapshot = self.markets.snapshot(int(self.markets.place_of(own[keys.ORDINAL])), *places)
        if self.scenario.has_book:
            snapshot = replace(snapshot, maturity_date=date.fromordinal(int(own[END])))
        parameters = {name: value for name, value in own.items() if declared(name)}
        if own.get(IS_IMPLIED) and snapshot.tenors("foreign"):
            parameters["gamma_z"] = IMPLIED
        alone = self.scenario.on(snapshot, parameters)
        return alone, alone.cells


def route_of(scenario: "Scenario") -> OwnTimeline | OwnMarkets:
    if (markets := scenario.markets) is None:
        return OwnTimeline(scenario, None)
    given = (*scenario.parameters, *(name for case in scenario.cases.values() for name in case))
    given += (*(axis.name for axis in scenario.axes), *(each.name for each in scenario.coordinates))
    has_defaults = any(name.endswith(f".{DEFAULTS_NOW}") for name in given)
    if markets.alone and not (scenario.method.follows_isda or markets.history or has_defaults):
        return OwnTimeline(scenario, markets.alone)
    return OwnMarkets(scenario, markets.history or markets)
