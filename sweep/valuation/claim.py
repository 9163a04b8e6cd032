"""A CDS from its name's credit event until it is settled, as an `Instrument`."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import BP, Bools, Floats, Ints
from engine.model.changes import Effects, effects_for
from engine.model.results import Results
from sweep.book.terms import NEVER, Claims
from sweep.valuation.cds import accrual_starts, why_lacking
from sweep.valuation.instrument import Instrument, Payments, in_domestic_money, value_and_measures
from sweep.valuation.request import Request


def _claims(request: Request) -> Claims:
    assert request.claims is not None
    return request.claims


def _premium_to_event(request: Request) -> Floats:
    """Return the premium from the last coupon before the event, up to and including its day."""
    event_day = np.minimum(_claims(request).event_day, request.end)
    days_accrued = event_day + 1 - accrual_starts(request, event_day - 1)
    return np.asarray(request.cells["coupon_bp"] * BP * days_accrued / 360)


def _protection(request: Request) -> Floats:
    return in_domestic_money(request, 1 - _claims(request).recovery)


@dataclass(frozen=True)
class WithCreditEvents:
    """An `Instrument`, whose methods that interface describes.

    From the event on, a trade is worth its protection less the premium up to that day. Both are
    fixed in its currency, are not discounted, and are paid together at the settlement.
    """

    #: That of the trades before any event.
    cds: Instrument
    effects: Effects

    def has_market(self, trades: Request) -> Bools:
        needs_none = trades.markets.ordinals[:, None] >= _claims(trades).event_day
        return self.cds.has_market(trades) | needs_none

    def payout(self, request: Request) -> Floats:
        return self.cds.payout(request)

    def accrued(self, request: Request, days: Ints) -> Floats:
        claims = _claims(request)
        of_claim = np.where(days < claims.settlement, _premium_to_event(request), 0.0)
        return np.where(days < claims.event_day, self.cds.accrued(request, days), of_claim)

    def payments(self, request: Request, since: Ints) -> Payments:
        claims, today = _claims(request), request.view.day
        eve = claims.event_day - 1
        until_eve = replace(request, view=replace(request.view, day=np.minimum(today, eve)))
        coupons = self.cds.payments(until_eve, np.minimum(since, eve)).in_own_currency
        is_settled = (since < claims.settlement) & (claims.settlement <= today)
        is_settled = is_settled & (claims.event_day != NEVER)
        settled = 1 - claims.recovery - _premium_to_event(request)
        return Payments(coupons + np.where(is_settled, settled, 0.0))

    def value(self, request: Request, wanted: Collection[str]) -> Results:
        results = self.cds.value(request, wanted)
        if request.claims is None:  # these are trials of a name's quotes
            return results
        is_claim = (request.view.day >= request.claims.event_day) & request.is_alive
        if is_claim.any():
            amounts = dict(
                value_and_measures(request, _protection, effects_for(self.effects, wanted))
            )
            amounts["accrued"] = in_domestic_money(request, -_premium_to_event(request))
            results.mark("invalid", why_lacking("z0"), is_claim & np.isnan(amounts["value"]))
            for name in amounts.keys() & results.values.keys():
                # A parameter that the market no longer gives has no effect on a claim.
                results.values[name] += np.where(is_claim, np.nan_to_num(amounts[name]), 0.0)
        return results
