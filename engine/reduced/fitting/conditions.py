"""The quotes, after any shocks, as linear conditions on the domestic curves."""

from dataclasses import dataclass

import numpy as np

from engine.model import standard
from engine.model.arrays import BP, Floats, Ints, distinct_rows
from engine.model.cells import Cells
from engine.model.market import Quote
from engine.model.parameters import quote_shift
from engine.rbf.operator import LOSS
from engine.reduced.currency import Currency
from engine.reduced.legs import weights
from engine.reduced.tables import Weights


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
    def of(cls, currency: Currency, quotes: tuple[Quote, ...], rows: Cells) -> "Conditions":
        timeline, shape = currency.timeline, (rows.size, len(quotes))
        signed, goal = np.empty((*shape, LOSS + 1, len(timeline.nodes))), np.empty(shape)
        found, which = weights.discountings(currency, rows)
        first, kinds = distinct_rows(np.column_stack([which, rows["settlement_lag"]]))
        for kind, row in enumerate(first):
            own, discounting = np.flatnonzero(kinds == kind), found[which[row]][0]
            for k, quote in enumerate(quotes):
                table = weights.row(
                    currency, quote.schedule, discounting, rows["settlement_lag"][row]
                )
                contract, (scale, shift) = Weights(timeline, table), _shock(rows, quote)
                coupon_bp, upfront = standard.condition(
                    quote.schedule, discounting, quote.mark, scale[own], shift[own]
                )
                signed[own, k, :LOSS] = contract.values[:LOSS] * (-BP * coupon_bp[:, None, None])
                signed[own, k, LOSS] = contract.values[LOSS]
                goal[own, k] = upfront * contract.settlement - coupon_bp * BP * contract.rebate
        years = [quote.schedule.maturity for quote in quotes]
        return cls(signed, goal, rough_spreads(quotes, rows) * years)

    def take(self, rows: Ints) -> "Conditions":
        return Conditions(*(array[rows] for array in vars(self).values()))


def _shock(rows: Cells, quote: Quote) -> tuple[Floats, Floats]:
    own = rows.values.get(quote_shift(quote.tenor), 0.0)
    return rows["quote_scale"], rows["quote_shift_bp"] + own


def rough_spreads(quotes: tuple[Quote, ...], rows: Cells) -> Floats:
    """About what each quote is as a running spread [row, quote]."""
    spreads = []
    for quote in quotes:
        scale, shift = _shock(rows, quote)
        spreads.append(standard.rough_spread_bp(quote.schedule, quote.mark) * scale + shift)
    return np.asarray(BP * np.maximum(np.column_stack(spreads), 1e-3))
