"""The pricer that scales the model's hazard by one level for each quote."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine import solvers
from engine.model.arrays import Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.market import JUMP, Market
from engine.model.method import Method
from engine.model.moving.rows import MarketRows, Quotes
from engine.model.parameters import IS_IMPLIED, declared, unheld
from engine.model.prices import ImpliedJump, Prices, has_curves
from engine.model.pricing import Contracts, FittedCurves, Seconds
from engine.model.recipe import Recipe
from engine.model.results import Results
from engine.montecarlo.paths import Contract
from engine.reduced import solver as reduced
from engine.scaled.batches import Batch, batches, is_for_solver
from engine.scaled.market import fitted_simulation, only_market

#: A batch's leaves have about so many numbers for each cell and change, and so many in all.
_NUMBERS_A_ROW, _MOST_NUMBERS = 2000, 5e7
_SECONDS_A_DAY, _SECONDS_A_LEAF = 5e-3, 6e-6
#: No fit reads these.
_AFTER_THE_FIT = {"z0", "fx_scale", "coupon_bp", "maturity", "coupons_per_year"}


@dataclass(frozen=True)
class ScaledPricer:
    """A `Pricer`, whose methods that interface describes."""

    method: Method
    #: The parameters of the whole sweep, so that all its boxes get the same factors and timelines.
    extremes: Cells | None = None

    def objections(self, has_one_market: bool) -> list[str]:
        if has_one_market or self.method.solver == "reduced":
            return []
        return ['many markets need solver = "reduced"; use that, or choose one name and date']

    def reads_of_fit(self, cells: Cells, has_foreign_curve: bool) -> set[str]:
        return {name for name in cells.values if declared(unheld(name))} - _AFTER_THE_FIT

    def shares_leaves(self, cells: Cells, effects: Effects) -> bool:
        return True

    def shared_leaves(
        self, contracts: Contracts, effects: Effects, wanted: Collection[str]
    ) -> Recipe:
        market = only_market(contracts)
        return solvers.recipe(
            contracts.cells, self.method, market, effects, with_curves=has_curves(wanted)
        )

    def price(self, contracts: Contracts, effects: Effects, wanted: Collection[str]) -> Prices:
        """Fit the contracts' markets, and return their prices with the bumped `effects`.

        Where the FX jump is implied from other domestic quotes than those that price (the anchor),
        there are two passes. The first implies the jump, and the second prices with it held.
        """
        flat = contracts.for_pricing().flat()
        rows, ends, markets = flat.cells, flat.end, flat.markets.take(flat.market_row)
        is_held = ~markets.anchor.equals(markets.domestic) & (rows[IS_IMPLIED] > 0)
        at_anchor = replace(markets, domestic=_either(is_held, markets.anchor, markets.domestic))
        results, jumps = self._price_rows(rows, at_anchor, ends, effects, wanted)

        if len(held := np.flatnonzero(is_held & ~results.is_void)):
            with_jump = _with_known_jump(markets.take(held), jumps[held])
            again, _ = self._price_rows(rows.take(held), with_jump, ends[held], effects, wanted)
            results.put(held, again.values, again.faults)

        shape = contracts.shape
        first_piece = np.where(np.isnan(jumps), np.inf, markets.foreign.ends).argmin(axis=1)
        jump_today = np.nan_to_num(jumps[np.arange(rows.size), first_piece]).reshape(shape)
        return Prices(
            {name: values.reshape(shape) for name, values in results.values.items()},
            [replace(fault, where=fault.where.reshape(shape)) for fault in results.faults],
            ImpliedJump(jump_today[..., None], jump_today),
        )

    def _price_rows(
        self,
        rows: Cells,
        markets: MarketRows,
        ends: Ints,
        effects: Effects,
        wanted: Collection[str],
    ) -> tuple[Results, Floats]:
        """Price flat cells batch by batch, and return the results with the implied FX jumps.

        The jumps are [row, tenor], with one for each foreign quote that was fitted, and else NaN.
        """
        results = Results(rows.shape, wanted)
        jumps = np.full(markets.foreign.ends.shape, np.nan)
        for batch, recipe in self._recipes(rows, markets, ends, effects, wanted):
            prices = recipe.price(batch.cells)
            # A quote that a name does not have moves nothing.
            values = {name: prices.values.get(name, np.zeros(1)) for name in wanted}
            results.put(batch.places, values, prices.faults)
            if prices.implied:
                tenors = [
                    markets.foreign.tenors.index(q.tenor) for q in batch.market.foreign_quotes
                ]
                jumps[np.ix_(batch.places, np.array(tenors))] = prices.implied.pieces
        return results, jumps

    def _recipes(
        self,
        rows: Cells,
        markets: MarketRows,
        ends: Ints,
        effects: Effects,
        wanted: Collection[str],
    ) -> Iterator[tuple[Batch, Recipe]]:
        """Yield the rows in batches that fit in memory, each with the recipe that solves it."""
        extremes = (self.extremes or rows).values
        extremes = {name: values for name, values in extremes.items() if is_for_solver(name)}
        like_the_sweep = Cells(extremes).replace(**{IS_IMPLIED: 1.0})
        most_rows = max(int(_MOST_NUMBERS / (_NUMBERS_A_ROW * (1 + len(effects)))), 500)
        for batch in batches(rows, markets, ends, most_rows):
            acting = _acting_on(batch.market, effects)
            recipe = solvers.recipe(
                like_the_sweep, self.method, batch.market, acting, with_curves=has_curves(wanted)
            )
            yield batch, recipe

    def seconds(
        self, cells: Cells, sample: Contracts | None, effects: Effects, wanted: Collection[str]
    ) -> Seconds:
        """Estimate the time that a day, a fit and a cell take, from a sample's first batch."""
        if sample is None:
            return Seconds(_SECONDS_A_DAY, 1e-3, 10 * _SECONDS_A_LEAF)
        sample = sample.for_pricing().flat()
        markets = sample.markets.take(sample.market_row)
        batch, recipe = next(self._recipes(sample.cells, markets, sample.end, effects, wanted))
        marches = (leaf for leaf in recipe.all_leaves if leaf.marches)
        fit_seconds = sum(leaf.seconds(batch.cells.only(leaf.reads).flat()) for leaf in marches)
        return Seconds(_SECONDS_A_DAY, fit_seconds, len(recipe.all_leaves) * _SECONDS_A_LEAF)

    def fitted_curves(self, contract: Contracts) -> FittedCurves:
        cell, market = contract.cells, only_market(contract)
        calendar = market.domestic_calendar
        return FittedCurves(
            survival=partial(reduced.survival, cell, self.method, market),
            implied_jumps=partial(reduced.implied_jumps, cell, self.method, market),
            piece_ends=[calendar.piece_end(quote.end) for quote in market.foreign_quotes],
        )

    def to_simulate(self, contract: Contracts) -> list[Contract]:
        return fitted_simulation(contract, self.method)


def _acting_on(market: Market, effects: Effects) -> Effects:
    """Leave out the effects of the quotes that a market does not have."""
    return {
        name: (change, variable)
        for name, (change, variable) in effects.items()
        if market.is_moved_by(change.parameter)
    }


def _either(is_first: Bools, first: Quotes, second: Quotes) -> Quotes:
    """Return the first quotes in some rows, and the second in the others."""
    return replace(
        second,
        ends=np.where(is_first[:, None], first.ends, second.ends),
        marks=np.where(is_first[:, None, None], first.marks, second.marks),
        moves=np.where(is_first[:, None], first.moves, second.moves),
    )


def _with_known_jump(markets: MarketRows, jumps: Floats) -> MarketRows:
    """Put the pieces of a jump [row, tenor] in the place of the foreign quotes that implied it."""
    marks = np.zeros_like(markets.foreign.marks)
    marks[:, 0] = jumps
    known = replace(markets.foreign, kind=JUMP, marks=marks, moves=np.ones_like(jumps))
    return replace(markets, foreign=known)
