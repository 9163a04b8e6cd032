"""The quotes, after any shocks, as linear conditions on a currency's curves."""

import math
from dataclasses import dataclass

import numpy as np

from engine.model.arrays import BP, Bools, Floats, Ints, distinct_rows
from engine.model.cells import Cells
from engine.model.market import Quote, move_name
from engine.model.moving import shocks
from engine.rbf.operator import LOSS
from engine.reduced.currency import Currency
from engine.reduced.legs import weights
from engine.reduced.tables import Weights
from engine.standard.curves import DiscountCurves
from engine.standard.flat import FlatHazard, shocked
from engine.standard.model import StandardModel

#: The standard model takes the foreign short rate's own curve as so many flat forward rates.
_PIECES_A_YEAR = 64


@dataclass(frozen=True)
class Conditions:
    """weights * curves = goal, which says protection - coupon * annuity = upfront."""

    #: [row, quote, survival or default or loss, node]
    weights: Floats
    #: NaN where a shock leaves no quote.
    goal: Floats
    #: About what the premium leg is worth.
    size: Floats

    @classmethod
    def of(cls, currency: Currency, rows: Cells) -> "Conditions":
        """Return each quote as a linear condition: protection less premium is the upfront."""
        timeline, quotes = currency.timeline, currency.quotes
        shape = rows.size, len(quotes)
        signed_weights = np.empty((*shape, LOSS + 1, len(timeline.nodes)))
        goal = np.empty(shape)
        for setting in weights.settings(currency, rows):
            group = setting.rows
            table, rate = setting.weigh([quote.schedule for quote in setting.currency.quotes])
            coupon_bp, upfront = _fair_terms(currency, setting, rows)
            contracts = Weights(timeline, table if len(table) == 1 else table[rate])
            signed_weights[group, :, :LOSS] = contracts.values[:, :, :LOSS] * (
                -BP * coupon_bp[..., None, None]
            )
            signed_weights[group, :, LOSS] = contracts.values[:, :, LOSS]
            goal[group] = upfront * contracts.settlement - coupon_bp * BP * contracts.rebate
        years = [quote.schedule.maturity for quote in quotes]
        return cls(signed_weights, goal, rough_spreads(currency, rows) * years)

    def take(self, rows: Ints) -> "Conditions":
        return Conditions(*(array[rows] for array in vars(self).values()))


def _fair_terms(currency: Currency, setting: weights.Setting, rows: Cells) -> tuple[Floats, Floats]:
    """Return the coupon in bp and the upfront at which each quote is fair, after any shocks.

    Both are [row of the setting, quote], and NaN where a shock leaves no positive spread.
    """
    quotes = setting.currency.quotes
    coupons_bp, upfronts = np.zeros((2, len(setting.rows), len(quotes)))
    model = None if quotes[0].mark.kind == "par" else _standard_model(setting)
    for k, quote in enumerate(quotes):
        marks = currency.marks(rows, quote).take(setting.rows)
        scale, shift_bp = (part[setting.rows] for part in _shock(currency, rows, quote))
        if model is None:
            coupons_bp[:, k] = shocked(marks.value, scale, shift_bp)
            continue
        figures = setting.rates, marks.value, marks.coupon_bp, marks.recovery, scale, shift_bp
        first, row = distinct_rows(np.column_stack(figures))
        flat = FlatHazard(model.take(first), np.full(len(first), quote.end), marks.take(first))
        coupons_bp[:, k], upfronts[:, k] = np.array(flat.terms(scale[first], shift_bp[first]))[
            :, row
        ]
    return coupons_bp, upfronts


def _standard_model(setting: weights.Setting) -> StandardModel:
    """Return the standard model on a setting's day and curve, with a row for each of its rows."""
    currency, count = setting.currency, len(setting.rows)
    market = currency.market
    assert market is not None
    if curve := market.curve(currency.domestic):
        times = np.array(curve.times)
    else:
        horizon = max(quote.schedule.horizon for quote in currency.quotes)
        pieces = 1 if currency.domestic else math.ceil(_PIECES_A_YEAR * horizon)
        times = np.linspace(0, horizon, pieces + 1)[1:]
    return StandardModel(
        today=np.full(count, market.today),
        calendar=market.calendar(currency.domestic),
        curves=DiscountCurves.of(times[None], setting.discounting.discount(times)[None]),
        place=np.zeros(count, int),
        shift=setting.rates,
    )


def _shock(currency: Currency, rows: Cells, quote: Quote) -> tuple[Floats, Floats]:
    scale, shift = shocks.shock(rows, currency.name, quote.tenor)
    return scale * rows.values.get(move_name(currency.name, quote.tenor), 1.0), shift


def is_at_anchor(domestic: Currency, rows: Cells) -> Bools:
    """Whether the quotes are those that the jump is fitted at."""
    anchor, is_same = shocks.at_anchor(rows, domestic.refits_jump), np.ones(rows.size, bool)
    for quote in domestic.quotes:
        ours, theirs = (_shock(domestic, each, quote) for each in (rows, anchor))
        is_same &= (ours[0] == theirs[0]) & (ours[1] == theirs[1])
    return is_same


def rough_spreads(currency: Currency, rows: Cells) -> Floats:
    """Estimate each quote, after its shocks, as a running spread [row, quote] in decimals."""
    spreads = []
    for quote in currency.quotes:
        scale, shift = _shock(currency, rows, quote)
        if currency.days:
            spread_bp = currency.marks(rows, quote).rough_spreads_bp(quote.schedule.maturity)
            spreads.append(spread_bp * scale + shift)
        else:
            spreads.append(quote.rough_spread_bp * scale + shift)
    return np.asarray(BP * np.maximum(np.column_stack(spreads), 1e-3))
