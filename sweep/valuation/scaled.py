"""Price cells on many markets by the fit that scales the hazard.

Rows are sorted into batches that can share a timeline, and each batch goes through the recipe of a
single market. A row's batch is a matter of that row alone, so no row depends on the others.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from engine import solvers
from engine.model.arrays import Bools, Floats, Ints, distinct_rows
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.market import DAY, JUMP, Market, mark_names, move_name
from engine.model.method import Method
from engine.model.moving.rows import END, MARKET_ROW, MarketRows, Quotes
from engine.model.parameters import BOOK_TERMS, IS_IMPLIED, POSITION, declared, unheld
from engine.model.prices import ImpliedJump, Prices
from engine.model.recipe import Recipe
from sweep.market import views
from sweep.valuation import stand_in
from sweep.valuation.keys import JUMP_NOW, markets_of, whole
from sweep.valuation.results import Results

#: A batch's leaves have a wide row for each of its cells.
_MOST_NUMBERS = 5e7


def is_for_solver(key: str) -> bool:
    return key in (*BOOK_TERMS, IS_IMPLIED) or declared(unheld(key)) is not None


@dataclass(frozen=True)
class Pricer:
    method: Method
    effects: Effects
    extremes: Cells
    markets: MarketRows
    #: The place of the foreign one.
    currency: int

    def price(self, cells: Cells, wanted: Collection[str]) -> Prices:
        """Where the jump is held from other quotes, it is first fitted at those, and then given."""
        rows, names = cells.flat(), [*{*wanted} - {JUMP_NOW}]
        markets = self.markets.take(whole(rows, MARKET_ROW))
        is_held = ~markets.anchor.equals(markets.domestic) & (rows[IS_IMPLIED] > 0)
        at_anchor = replace(markets, domestic=_either(is_held, markets.anchor, markets.domestic))
        results, pieces = self._priced(rows, at_anchor, names)
        if len(own := np.flatnonzero(is_held & ~results.is_void)):
            held = markets.take(own)
            marks = np.stack([pieces[own], *[np.zeros_like(pieces[own])] * 2], axis=1)
            jump = replace(held.foreign, kind=JUMP, marks=marks, moves=np.ones_like(pieces[own]))
            found, _ = self._priced(rows.take(own), replace(held, foreign=jump), names)
            results.put(own, found.values, found.faults)
        first = np.where(np.isnan(pieces), np.inf, markets.foreign.ends).argmin(axis=1)
        now = np.nan_to_num(pieces[np.arange(rows.size), first]).reshape(cells.shape)
        return Prices(
            {name: values.reshape(cells.shape) for name, values in results.values.items()},
            [replace(fault, where=fault.where.reshape(cells.shape)) for fault in results.faults],
            ImpliedJump(now[..., None], now),
        )

    def _priced(self, rows: Cells, markets: MarketRows, names: list[str]) -> tuple[Results, Floats]:
        """Also the pieces of each row's implied jump [row, tenor], or NaN."""
        results = Results(rows.shape, names)
        pieces = np.full(markets.foreign.ends.shape, np.nan)
        for own, recipe, batch, market in self.batches(rows, markets):
            prices = recipe.price(batch)
            # A quote that a name does not have moves nothing.
            values = {name: prices.values.get(name, np.zeros(1)) for name in names}
            results.put(own, values, prices.faults)
            if prices.implied:
                tenors = [markets.foreign.tenors.index(q.tenor) for q in market.foreign_quotes]
                pieces[np.ix_(own, np.array(tenors))] = prices.implied.pieces
        return results, pieces

    def batches(
        self, rows: Cells, markets: MarketRows
    ) -> Iterator[tuple[Ints, Recipe, Cells, Market]]:
        """`markets` has a row for each of the flat cells."""
        years, is_implied = (rows[END] - markets.today) / 365, rows[IS_IMPLIED] > 0
        if POSITION in rows.values:
            rows = rows.replace(maturity=years)
        marks = np.where(is_implied[:, None, None], markets.foreign.marks, np.nan)
        markets = replace(markets, foreign=replace(markets.foreign, marks=marks))
        settings = _settings(markets)
        most = max(int(_MOST_NUMBERS / (2000 * (1 + len(self.effects)))), 500)
        for common, own in stand_in.batches(markets, settings, years):
            own = own[np.lexsort([*markets.domestic.marks[own, 0].T, settings[own]])]
            for part in np.array_split(own, math.ceil(len(own) / most)):  # equal fits lie together
                _, days = np.unique(settings[part], return_inverse=True)
                each_day = (part[days == day] for day in range(days.max() + 1))
                market = common.market([self._market(rows, markets, here) for here in each_day])
                yield part, self._recipe(market), _batch(rows, markets, part, days, market), market

    def _market(self, rows: Cells, markets: MarketRows, own: Ints) -> Market:
        data = views.snapshot(markets_of(rows), markets, own[0], self.currency)
        return data.market(np.unique(rows["maturity"][own]).tolist(), POSITION in rows.values, True)

    def _recipe(self, market: Market) -> Recipe:
        effects = {
            name: effect
            for name, effect in self.effects.items()
            if market.is_moved_by(effect[0].parameter)
        }
        extremes = self.extremes.replace(**{IS_IMPLIED: 1.0})
        return solvers.recipe(extremes, self.method, market, effects)


def _either(is_first: Bools, first: Quotes, second: Quotes) -> Quotes:
    return replace(
        second,
        ends=np.where(is_first[:, None], first.ends, second.ends),
        marks=np.where(is_first[:, None, None], first.marks, second.marks),
        moves=np.where(is_first[:, None], first.moves, second.moves),
    )


def _settings(markets: MarketRows) -> Ints:
    """A number for each row's day, curves and end dates, which the engine calls its day."""
    places = [rates.place for rates in (markets.domestic_rates, markets.foreign_rates) if rates]
    figures = [markets.today, *places, markets.domestic.ends, markets.foreign.ends]
    return distinct_rows(np.column_stack(figures) * 1.0)[1]


def _batch(rows: Cells, markets: MarketRows, own: Ints, days: Ints, market: Market) -> Cells:
    values = {key: array[own] for key, array in rows.values.items() if is_for_solver(key)}
    values[DAY] = days * 1.0
    for side, quotes in (("domestic", markets.domestic), ("foreign", markets.foreign)):
        for quote in market.quotes_of(side == "domestic"):
            place = quotes.tenors.index(quote.tenor)
            figures = quotes.marks[own, :, place].T.copy()
            values |= zip(mark_names(side, quote.tenor), figures, strict=True)
            values[move_name(side, quote.tenor)] = quotes.moves[own, place]
    return Cells(values)
