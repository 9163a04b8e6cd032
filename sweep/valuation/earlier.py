"""A cell as it stood on an earlier day, and which day that is."""

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.cells import Cells
from engine.model.parameters import IS_FOREIGN, IS_IMPLIED
from sweep.market.markets import Markets, daily
from sweep.valuation.keys import CURRENCY_PLACE, NAME_PLACE, is_daily, markets_of, whole
from sweep.valuation.plain import FROM_MARKET

#: A day whose quotes have no fit gives way to the one before it, so many times at most.
MOST_DAYS_BACK = 10


def last_whole_days(markets: Markets) -> Ints:
    """The place of the last day, up to each one, that has all that a value needs. Else -1.

    It is [day, name, foreign currency, whether the foreign quotes are needed].
    """
    is_quoted = np.asarray(np.isfinite(markets.array("quote")).any(axis=-1))
    is_whole = np.broadcast_to(is_quoted[:, :, :1], is_quoted.shape)
    if "curve_fault" in markets.stored:
        has_curve = np.isnan(markets.array("curve_fault"))
        is_whole = is_whole & (has_curve & has_curve[:, :1])[:, None]
    for name in (name for name in map(daily, FROM_MARKET) if name in markets.stored):
        is_whole = is_whole & np.isfinite(markets.array(name))
    places = np.arange(len(markets.days)).reshape(-1, 1, 1, 1)
    both = np.stack([is_whole, is_whole & is_quoted], axis=-1)
    return np.maximum.accumulate(np.where(both, places, -1), axis=0)


def before(last_whole: Ints, days: Ints, *market: Ints) -> Ints:
    """The place of the last such day before each of these, for a `market` as it indexes them."""
    return np.where(days > 0, last_whole[(np.maximum(days - 1, 0), *market)], -1)


def market_of(cells: Cells) -> tuple[Ints, Ints, Ints]:
    needs_foreign = (cells.values.get(IS_IMPLIED, 0) > 0) & (cells[IS_FOREIGN] > 0)
    return whole(cells, NAME_PLACE), whole(cells, CURRENCY_PLACE), needs_foreign.astype(int)


def parameters_on(cells: Cells, days: Ints) -> dict[str, Floats]:
    """Those that come from the market, on the days in these places."""
    markets, found = markets_of(cells), {}
    for name in (name for name in FROM_MARKET if is_daily(name) in cells.values):
        then = markets.array(daily(name))[
            days, whole(cells, NAME_PLACE), whole(cells, CURRENCY_PLACE)
        ]
        found[name] = np.where(cells[is_daily(name)] > 0, then, cells[name])
    return found
