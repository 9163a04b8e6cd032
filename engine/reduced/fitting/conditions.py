"""The quotes, after any shocks, as linear conditions on a currency's curves."""

from dataclasses import dataclass

import numpy as np

from engine.model import standard
from engine.model.arrays import BP, Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.market import Quote, move_name
from engine.model.moving import shocks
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
    def of(cls, currency: Currency, rows: Cells) -> "Conditions":
        timeline, quotes = currency.timeline, currency.quotes
        shape = rows.size, len(quotes)
        signed, goal = np.empty((*shape, LOSS + 1, len(timeline.nodes))), np.empty(shape)
        terms = [(currency.marks(rows, quote), *_shock(currency, rows, quote)) for quote in quotes]
        for setting in weights.settings(currency, rows):
            own, schedules = setting.rows, [quote.schedule for quote in setting.currency.quotes]
            table, rate = setting.weigh(schedules)
            coupon_bp, upfront = np.empty((2, len(own), len(quotes)))
            for k, (schedule, (marks, scale, shift)) in enumerate(
                zip(schedules, terms, strict=True)
            ):
                coupon_bp[:, k], upfront[:, k] = standard.condition(
                    schedule,
                    setting.discounting,
                    setting.rates,
                    marks.take(own),
                    scale[own],
                    shift[own],
                )
            contracts = Weights(timeline, table if len(table) == 1 else table[rate])
            signed[own, :, :LOSS] = contracts.values[:, :, :LOSS] * (
                -BP * coupon_bp[..., None, None]
            )
            signed[own, :, LOSS] = contracts.values[:, :, LOSS]
            goal[own] = upfront * contracts.settlement - coupon_bp * BP * contracts.rebate
        years = [quote.schedule.maturity for quote in quotes]
        return cls(signed, goal, rough_spreads(currency, rows) * years)

    def take(self, rows: Ints) -> "Conditions":
        return Conditions(*(array[rows] for array in vars(self).values()))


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
    """About what each quote is as a running spread [row, quote]."""
    spreads = []
    for quote in currency.quotes:
        scale, shift = _shock(currency, rows, quote)
        if currency.days:
            spread_bp = standard.rough_spreads_bp(quote.schedule, currency.marks(rows, quote))
            spreads.append(spread_bp * scale + shift)
        else:
            spreads.append(standard.rough_spread_bp(quote.schedule, quote.mark) * scale + shift)
    return np.asarray(BP * np.maximum(np.column_stack(spreads), 1e-3))
