"""Which earlier day a cell's profit starts from, and its parameters on that day."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Bools, Floats, Ints, distinct_cells
from engine.model.cells import Cells
from sweep.book.terms import NEVER
from sweep.market.markets import daily
from sweep.valuation.defaults import lacks_quotes_for_jump
from sweep.valuation.instrument import Instrument
from sweep.valuation.request import Request

#: A day whose quotes have no fit gives way to the one before it, so many times at most.
MOST_DAYS_BACK = 10
#: In the place of a day: there is none.
NO_DAY = -1


def _has_inputs(trades: Request, instrument: Instrument) -> Bools:
    """Return on which days the files have all that each flat trade's value needs [day, trade]."""
    markets, name, currency = trades.markets, trades.view.name, trades.currency
    days = markets.ordinals[:, None]
    is_paid_out = trades.has_defaulted_on(days)
    has_inputs = instrument.has_market(trades) | is_paid_out

    # A trade with no fit needs only the exchange rate, if it is foreign, and a payout the recovery.
    has_fit = trades.reads_quotes_on(days) & ~is_paid_out
    is_read_without_fit = {"R0": is_paid_out, "z0": trades.is_foreign}
    for parameter, is_from_market in trades.from_market.items():
        is_needed = is_from_market & (has_fit | is_read_without_fit.get(parameter, False))
        has_inputs &= np.isfinite(markets.array(daily(parameter))[:, name, currency]) | ~is_needed

    for defaulter in trades.defaulters:
        lacks_jump = lacks_quotes_for_jump(markets, defaulter.name)[:, currency]
        has_inputs &= ~(lacks_jump & trades.reads_jump_of(defaulter, days))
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
    def of(cls, request: Request, instrument: Instrument) -> "QuotedDays":
        needs = [request.view.name, request.currency, request.is_foreign, request.is_implied]
        first_day = np.full((1,) * request.end.ndim, request.first_day)
        needs += [request.has_defaulted_on(first_day), *request.from_market.values()]
        needs += [request.reads_jump_of(defaulter, first_day) for defaulter in request.defaulters]
        if request.forwards:
            needs += [request.forwards.is_forward, request.end == NEVER]
        if request.claims:
            needs.append(request.claims.event_day)
        index, kind = distinct_cells(needs)
        every_day = np.arange(len(request.markets.days))[:, None]
        quoted = np.where(_has_inputs(request.at(index), instrument), every_day, NO_DAY)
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


def with_parameters_of(request: Request, days: Mapping[str, Ints]) -> Request:
    """Return a request whose parameters from the market are as they were on other days.

    `days` has the places of those days for each parameter, and NO_DAY where it is to stay. The
    parameters of each name in default change too, since they set the jump of the exchange rate.
    """

    def as_then(cells: Cells, name: Ints | int, from_market: Mapping[str, Bools]) -> Cells:
        changes: dict[str, Floats] = {}
        for parameter, is_from_market in from_market.items():
            then = request.markets.array(daily(parameter))[days[parameter], name, request.currency]
            then = np.where(is_from_market & (days[parameter] != NO_DAY), then, cells[parameter])
            changes[parameter] = then
        return cells.replace(**changes)

    defaulters = tuple(
        replace(each, parameters=as_then(each.parameters, each.name, each.from_market))
        for each in request.defaulters
    )
    cells = as_then(request.cells, request.view.name, request.from_market)
    return replace(request, cells=cells, defaulters=defaulters)
