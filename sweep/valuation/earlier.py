"""Which earlier day a cell's profit starts from, and its parameters on that day."""

from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Bools, Floats, Ints, distinct_cells, picked
from engine.model.cells import Cells
from engine.model.parameters import DEFAULTS_NOW, IS_FOREIGN, IS_IMPLIED
from sweep.market.markets import Markets, daily
from sweep.valuation import defaults
from sweep.valuation.keys import (
    CURRENCY_PLACE,
    NAME_PLACE,
    is_daily,
    markets_of,
    of_name,
    whole,
)
from sweep.valuation.plain import FROM_MARKET

#: A day whose quotes have no fit gives way to the one before it, so many times at most.
MOST_DAYS_BACK = 10
#: In the place of a day: there is none.
NO_DAY = -1


def has_domestic_market(markets: Markets) -> Bools:
    """Return where a name has domestic quotes, and both curves exist [day, name, currency]."""
    is_quoted = markets.is_quoted
    has_market = np.broadcast_to(is_quoted[:, :, :1], is_quoted.shape)
    if "curve_fault" not in markets.stored:
        return has_market
    has_curve = np.isnan(markets.array("curve_fault"))
    has_both_curves = has_curve & has_curve[:, :1]
    return np.asarray(has_market & has_both_curves[:, None])


def _has_inputs(markets: Markets, trades: Cells) -> Bools:
    """Return on which days the files have all that each trade's value needs [day, trade]."""
    name, currency = whole(trades, NAME_PLACE), whole(trades, CURRENCY_PLACE)
    is_foreign = trades[IS_FOREIGN] > 0
    is_paid_out = defaults.has_defaulted(trades)

    has_market = has_domestic_market(markets)[:, name, currency]
    needs_foreign_quotes = is_foreign & (trades.values.get(IS_IMPLIED, 0) > 0)
    has_market = has_market & (markets.is_quoted[:, name, currency] | ~needs_foreign_quotes)
    has_inputs = has_market | is_paid_out

    # A payout needs only the recovery and, in a foreign currency, the exchange rate.
    is_in_payout = {"R0": np.ones_like(is_foreign), "z0": is_foreign}
    for parameter in (each for each in FROM_MARKET if is_daily(each) in trades.values):
        is_needed = ~is_paid_out | is_in_payout.get(parameter, False)
        is_needed = is_needed & (trades[is_daily(parameter)] > 0)
        has_inputs &= np.isfinite(markets.array(daily(parameter))[:, name, currency]) | ~is_needed

    for defaulter in defaults.defaulters(trades):
        lacks_jump = defaults.lacks_quotes_for_jump(markets, defaulter)[:, currency]
        has_inputs &= ~(lacks_jump & defaults.reads_jump(trades, defaulter))
    return np.asarray(has_inputs)


@dataclass(frozen=True)
class QuotedDays:
    """The days on which the files have all that each cell's value needs.

    Whether those quotes also have a fit is known only once they are solved. Days are given by
    their places among the markets.
    """

    #: The last such day up to each day, or NO_DAY [day, kind of trade].
    latest: Ints
    #: Each cell's kind. Cells of one kind need the same quotes.
    kind: Ints

    @classmethod
    def of(cls, cells: Cells) -> "QuotedDays":
        markets = markets_of(cells)
        stems = {NAME_PLACE, CURRENCY_PLACE, IS_FOREIGN, IS_IMPLIED, DEFAULTS_NOW}
        stems.update(map(is_daily, FROM_MARKET))
        keys = [key for key in cells.values if key.partition("@")[0] in stems]
        index, kind = distinct_cells(cells[key] for key in keys)
        trades = Cells({key: picked(cells[key], index) for key in keys})
        every_day = np.arange(len(markets.days))[:, None]
        quoted = np.where(_has_inputs(markets, trades), every_day, NO_DAY)
        return cls(np.maximum.accumulate(quoted, axis=0), kind)

    def include(self, days: Ints) -> Bools:
        return np.asarray(self.latest[days, self.kind] == days)

    def before(self, days: Ints) -> Ints:
        """Return the last of them before each of these days, or NO_DAY."""
        return np.where(days > 0, self.latest[np.maximum(days - 1, 0), self.kind], NO_DAY)

    def starts(self, days: Ints) -> list[Ints]:
        """Return the days that a profit may start from, in the order in which they are tried."""
        starts = [self.before(days)]
        while len(starts) < MOST_DAYS_BACK:
            starts.append(self.before(starts[-1]))
        return starts


def parameters_on(cells: Cells, days: Ints) -> dict[str, Floats]:
    """Return the parameters that come from the market, as they were on these days.

    Those of each name in default are among them, since they set the jump of the exchange rate.
    """
    markets, currency = markets_of(cells), whole(cells, CURRENCY_PLACE)
    parameters = {}
    names: dict[str, Ints | int] = {"": whole(cells, NAME_PLACE)}
    names |= {of_name("", defaulter): defaulter for defaulter in defaults.defaulters(cells)}
    for parameter in (each for each in FROM_MARKET if is_daily(each) in cells.values):
        for suffix, name in names.items():
            if (key := parameter + suffix) in cells.values:
                on_those_days = markets.array(daily(parameter))[days, name, currency]
                parameters[key] = np.where(cells[is_daily(key)] > 0, on_those_days, cells[key])
    return parameters
