"""FX forwards and cash balances as an `Instrument`, beside the other trades of a book."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.changes import Effects, effects_for
from engine.model.faults import Fault
from engine.model.parameters import FACTORS, POSITION
from engine.model.pricing import Contracts
from engine.model.results import Results
from engine.pricers import discount_factors
from store.schema import Doubt
from sweep.book.terms import NEVER, Forwards
from sweep.market.views import LookedUp, look_up
from sweep.valuation.cds import has_curves, why_lacking
from sweep.valuation.instrument import Instrument, Payments, value_and_measures
from sweep.valuation.request import Request

#: A forward's value reads no other parameter, so its other measures are 0.
_READS = {"z0", "fx_scale", "r", "domestic_rate_shift_bp", "foreign_rate_shift_bp", "sigma_z"}
_READS |= set(FACTORS["rf"])


def _forwards(request: Request) -> Forwards:
    assert request.forwards is not None
    return request.forwards


@dataclass(frozen=True)
class WithForwards:
    """An `Instrument`, whose methods that interface describes.

    A forward's two amounts are each discounted on their currency's curve, and converted at the
    day's rate. A cash balance has one amount and no end, and is not discounted.
    """

    #: That of the trades which are no forwards. It gives a forward no value, coupon or accrual.
    others: Instrument
    effects: Effects
    tolerance: float

    def has_market(self, trades: Request) -> Bools:
        can_discount = has_curves(trades.markets)[:, trades.currency] | (trades.end == NEVER)
        return np.where(_forwards(trades).is_forward, can_discount, self.others.has_market(trades))

    def payout(self, request: Request) -> Floats:
        return self.others.payout(request)

    def accrued(self, request: Request, days: Ints) -> Floats:
        return self.others.accrued(request, days)

    def payments(self, request: Request, since: Ints) -> Payments:
        forwards, of_others = _forwards(request), self.others.payments(request, since)
        is_paid = forwards.is_forward & (since < request.end) & (request.end <= request.view.day)
        return Payments(
            of_others.in_own_currency + is_paid,
            of_others.in_domestic_currency + is_paid * forwards.domestic_leg,
        )

    def value(self, request: Request, wanted: Collection[str]) -> Results:
        results = self.others.value(request, wanted)
        if request.forwards is None:  # these are trials of a name's quotes
            return results
        is_valued = request.forwards.is_forward & request.is_alive
        for currency in np.unique(request.currency).tolist():
            where = np.broadcast_to(is_valued & (request.currency == currency), request.shape)
            if where.any():
                self._fill_in(results, request, where.nonzero(), currency, wanted)
        return results

    def _fill_in(
        self,
        results: Results,
        request: Request,
        index: tuple[Ints, ...],
        currency: int,
        wanted: Collection[str],
    ) -> None:
        """Give the forwards at `index`, which share a foreign currency, their values and faults."""
        trades = request.at(index)
        short_rates = trades.cells["r"], trades.cells["rf0"]
        curves = look_up(trades.markets, trades.view, currency, short_rates)
        effects = effects_for(self.effects, wanted)
        effects = {name: pair for name, pair in effects.items() if pair[0].parameter in _READS}
        amounts = value_and_measures(trades, partial(self._value, curves), effects)
        for name in amounts.keys() & results.values.keys():
            results.values[name][index] = amounts[name]

        is_discounted = trades.end != NEVER
        faults = [
            Fault("invalid", reason, where[curves.row] & is_discounted)
            for reason, where in curves.missing_curves.items()
        ]
        faults.append(Fault("invalid", why_lacking("z0"), np.isnan(amounts["value"])))
        for fault in faults:
            results.mark(fault.kind, fault.reason, fault.where, index)
        is_unmoved = curves.is_unmoved[curves.row] & is_discounted
        results.doubt[index] |= np.where(is_unmoved, Doubt.UNMOVED, 0).astype(np.uint8)

    def _value(self, curves: LookedUp, trades: Request) -> Floats:
        """Return the value of flat forwards in domestic money."""
        cells = trades.cells
        value_dates = np.where(trades.end == NEVER, trades.view.day, trades.end)
        rows = np.broadcast_to(curves.row, trades.shape)
        contracts = Contracts(cells, curves.rows, rows, value_dates)
        domestic, foreign = discount_factors(contracts, self.tolerance)
        own_leg = np.where(trades.is_foreign, cells["z0"] * cells["fx_scale"] * foreign, domestic)
        return cells[POSITION] * (own_leg + _forwards(trades).domestic_leg * domestic)
