"""The single-name CDS as an `Instrument`: look up each cell's market, and have it priced."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.model.arrays import BP, Bools, Floats, Ints, picked
from engine.model.cells import Cells
from engine.model.changes import Effects, effects_for
from engine.model.parameters import ACCRUED_YEARS, IS_IMPLIED, PARAMETERS
from engine.model.pricing import Contracts
from engine.model.results import Results
from engine.pricers import Pricer
from store.schema import Doubt
from sweep.market.markets import Markets
from sweep.market.views import look_up
from sweep.messages.words import number
from sweep.valuation.instrument import Payments
from sweep.valuation.request import FROM_MARKET, FX_NOW, JUMP_NOW, Request


@dataclass(frozen=True)
class Cds:
    """An `Instrument`, whose methods that interface describes."""

    pricer: Pricer
    #: The derivatives and the measures that may be wanted.
    effects: Effects

    def has_market(self, trades: Request) -> Bools:
        markets, name, currency = trades.markets, trades.view.name, trades.currency
        needs_foreign_quotes = trades.is_foreign & trades.is_implied
        has_jump = markets.is_quoted[:, name, currency] | ~needs_foreign_quotes
        return np.asarray(has_domestic_market(markets)[:, name, currency] & has_jump)

    def payout(self, request: Request) -> Floats:
        return 1 - request.cells["R0"]

    def accrued(self, request: Request, days: Ints) -> Floats:
        days_accrued = days + 1 - accrual_starts(request, days)
        return request.cells["coupon_bp"] * BP * days_accrued / 360

    def payments(self, request: Request, since: Ints) -> Payments:
        days_paid_for = accrual_starts(request, request.view.day) - accrual_starts(request, since)
        return Payments(-request.cells["coupon_bp"] * BP * days_paid_for / 360)

    def value(self, request: Request, wanted: Collection[str]) -> Results:
        """Return the `wanted` variables of each cell, pricing one foreign currency at a time."""
        currencies = np.unique(request.currency).tolist()
        if len(currencies) == 1:
            return self._in_one_currency(request, wanted, currencies[0])
        results = Results(request.shape, wanted)
        # The currency varies along one dimension only.
        dimension = int(np.argmax(request.currency.shape))
        for currency in currencies:
            places = np.flatnonzero(request.currency.ravel() == currency)
            part = self._in_one_currency(request.along(dimension, places), wanted, currency)
            index: Any = (*[slice(None)] * dimension, places)
            results.put(index, part.values, part.faults)
            results.doubt[index] = part.doubt
        return results

    def _in_one_currency(self, request: Request, wanted: Collection[str], currency: int) -> Results:
        """Price the cells that have market data, all of which share one foreign currency.

        The others are marked with what they lack. Today's FX rate and jump are added if `wanted`.
        """
        priced = [name for name in wanted if name != FX_NOW]
        results = Results(request.shape, priced)
        contracts, can_be_priced = contracts_of(request, currency, results)
        if can_be_priced.any():
            part, index = _part_where(contracts, can_be_priced, request.shape)
            variables = [name for name in priced if name != JUMP_NOW]
            prices = self.pricer.price(part, effects_for(self.effects, priced), variables)
            values = prices.values
            if JUMP_NOW in wanted and prices.implied:
                values = values | {JUMP_NOW: part.cells.jump + prices.implied.pieces[..., 0]}
            results.put(index, values, prices.faults)
        if FX_NOW in wanted:
            rate = request.cells["z0"] * request.cells["fx_scale"]
            results.values[FX_NOW] = np.broadcast_to(rate, request.shape)
        return results


def has_curves(markets: Markets) -> Bools:
    """Return where both the domestic curve and that of a currency exist [day, currency]."""
    if "curve_fault" not in markets.stored:
        return np.ones((len(markets.days), len(markets.codes)), bool)
    has_curve = np.isnan(markets.array("curve_fault"))
    return has_curve & has_curve[:, :1]


def has_domestic_market(markets: Markets) -> Bools:
    """Return where a name has domestic quotes, and both curves exist [day, name, currency]."""
    return np.asarray(markets.is_quoted[:, :, :1] & has_curves(markets)[:, None])


def accrual_starts(request: Request, days: Ints) -> Ints:
    """Return since when each trade has accrued on these days, by the holidays of its currency."""
    markets = request.markets
    domestic = markets.calendar(0)
    starts = domestic.accrual_starts(days, request.end)
    for currency in range(1, len(markets.codes)):
        if (calendar := markets.calendar(currency)) is not domestic:
            is_in_it = request.is_foreign & (request.currency == currency)
            if is_in_it.any():
                starts = np.where(is_in_it, calendar.accrual_starts(days, request.end), starts)
    return starts


def with_accrued_years(request: Request) -> Cells:
    """Return the cells, with any trade's years of premium since its last coupon."""
    if not request.has_book:
        return request.cells
    today = request.view.day
    days_to_step_in = today + 1 - accrual_starts(request, today)
    return request.cells.replace(**{ACCRUED_YEARS: days_to_step_in / 360})


def why_lacking(parameter: str) -> str:
    """Return why a parameter that comes from the market has no value."""
    if parameter == "z0":
        return "there is no usable exchange rate for that day, or for the five weekdays before it"
    if parameter == "R0":
        return "the domestic quotes state several recoveries; write R0 as a number"
    return (
        f"{parameter} has no estimate on that day: it needs 60 daily changes, of figures that "
        "move; give a longer history, or a number"
    )


def contracts_of(request: Request, currency: int, results: Results) -> tuple[Contracts, Bools]:
    """Return cells in one foreign currency as a pricer takes them, and which of them it can price.

    A cell that is alive but lacks something is marked as invalid in the `results`.
    """
    cells = request.cells
    markets = look_up(request.markets, request.view, currency, (cells["r"], cells["rf0"]))
    refusals = [(reason, where[markets.row]) for reason, where in markets.missing.items()]
    is_implied = request.is_implied
    if is_implied.any():
        for reason, where in markets.missing_for_jump.items():
            refusals.append((reason, where[markets.row] & is_implied & request.is_foreign))
            is_implied = is_implied & ~where[markets.row]  # a domestic trade needs no foreign quote
    refusals += _ended_contracts(request) + _unusable_parameters(request)

    can_be_priced = request.is_alive & request.reads_quotes
    for reason, where in refusals:
        if (is_refused := where & can_be_priced).any():
            results.mark("invalid", reason, is_refused)
            can_be_priced = can_be_priced & ~is_refused
    if markets.is_unmoved.any():
        results.add_doubt(Doubt.UNMOVED, markets.is_unmoved[markets.row] & can_be_priced)

    cells = with_accrued_years(request).replace(**{IS_IMPLIED: is_implied})
    return Contracts(cells, markets.rows, markets.row, request.end), can_be_priced


def _ended_contracts(request: Request) -> list[tuple[str, Bools]]:
    """Return a reason, and the cells it refuses, for each maturity that has already ended.

    A book has no such refusals: a trade that has ended is simply no longer alive.
    """
    has_ended = request.end <= request.view.day
    if request.has_book or not has_ended.any():
        return []
    maturities, refusals = request.cells["maturity"], []
    for tenor in np.unique(maturities).tolist():
        contract = request.markets.maturity_date or f"maturity = {number(tenor)}"
        reason = f"the contract of {contract} has ended by that day"
        refusals.append((reason, has_ended & (maturities == tenor)))
    return refusals


def _unusable_parameters(request: Request) -> list[tuple[str, Bools]]:
    """Return the refusals of parameters that the market does not give, or gives out of range."""
    refusals = []
    for name in FROM_MARKET:
        values, limits = request.cells[name], PARAMETERS[name]
        is_inside = (limits.low <= values) & (values <= limits.high)
        if not is_inside.all():
            is_outside = f"the estimate of {name} is outside its range; check the data"
            refusals += [(why_lacking(name), np.isnan(values)), (is_outside, ~is_inside)]
    return refusals


def _part_where(
    contracts: Contracts, where: Bools, shape: tuple[int, ...]
) -> tuple[Contracts, Any]:
    """Return some of the contracts, and their index. For speed, they stay a box if they can."""
    if where.all():
        return contracts, ...
    dimensions = range(len(shape))
    sides = []
    for d in dimensions:
        has_any = where.any(axis=tuple(other for other in dimensions if other != d))
        sides.append(np.flatnonzero(has_any))
    if where[np.ix_(*sides)].all():
        for d in dimensions:
            if where.shape[d] == 1:
                sides[d] = np.arange(shape[d])
            elif len(sides[d]) < shape[d]:
                contracts = contracts.along(d, sides[d])
        return contracts, np.ix_(*sides)
    index = np.broadcast_to(where, shape).nonzero()
    return contracts.rearranged(lambda a: a.ravel() if a.size == 1 else picked(a, index)), index
