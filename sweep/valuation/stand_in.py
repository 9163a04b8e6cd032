"""Which markets can be solved as one batch, and the market that stands in for them all.

Its timeline is stretched to fit each day. So they need only agree in their tenors, and roughly in
how far they reach and in how wide their spreads are, which sets the tolerance of their fits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Floats, Ints, grouped
from engine.model.contract import Schedule
from engine.model.market import JUMP, Mark, Market, Quote
from engine.model.moving.rows import MarketRows
from sweep.market.tenors import months_of, rough_spreads_bp, years_to_ends

#: A standard contract ends up to a quarter after its tenor, and is paid some days after that.
_LATER, _LATEST = 0.25, 0.3


@dataclass(frozen=True)
class StandIn:
    """What the markets of one batch have in common, beside their tenors."""

    #: The years to which its longest and its shortest contract may run.
    horizon: float
    shortest: float
    #: A bound on the spreads of each currency.
    widest_domestic_bp: float
    widest_foreign_bp: float
    #: End dates keep no fixed distance from today, so a batch that has any is of one day.
    has_end_dates: bool

    def market(self, days: Sequence[Market]) -> Market:
        def nominal(quote: Quote, widest_bp: float) -> Quote:
            months = None if self.has_end_dates else months_of(quote.tenor)
            pillar = quote.pillar if months is None else months / 12 + _LATER
            # Only its kind and its size are read. As an upfront, the size is in the coupon.
            value = 0.0 if quote.mark.kind == "upfront" else widest_bp
            mark = Mark(quote.mark.kind, value, widest_bp)
            return Quote(quote.tenor, Schedule.regular(pillar, 4), pillar, mark)

        longest, shortest = (Schedule.regular(years, 1) for years in (self.horizon, self.shortest))
        return Market(
            quotes=tuple(nominal(quote, self.widest_domestic_bp) for quote in days[0].quotes),
            domestic_curve=None,
            foreign_curve=None,
            contracts={},
            foreign_quotes=tuple(
                nominal(q, self.widest_foreign_bp) for q in days[0].foreign_quotes
            ),
            days=tuple(replace(day, reach=(longest,)) for day in days),
            reach=(longest, shortest),
        )


def batches(
    markets: MarketRows, settings: Ints, contract_years: Floats
) -> Iterator[tuple[StandIn, Ints]]:
    """Each batch's stand-in, and its rows. Rows with equal `settings` have the same dates."""
    sides, tenors = (markets.domestic, markets.foreign), markets.domestic.tenors
    marks = np.stack([quotes.marks for quotes in sides], axis=1)
    is_quoted, years = np.isfinite(marks[:, :, 0]), years_to_ends(tenors, markets.today)
    in_either = is_quoted.any(axis=1)
    last = 1.001 * np.where(in_either, years, 0).max(axis=1) + _LATEST
    beyond = 5 * np.ceil((contract_years - _LATEST) / 5) + _LATEST + 0.1
    horizon = np.where(contract_years + 0.01 <= last, last, beyond)
    # Under the semi-annual roll, a contract may also end a quarter before its tenor.
    first = np.where(in_either, np.maximum(years - _LATEST, 1 / 365), np.inf).min(axis=1)
    shortest = 2 ** np.floor(np.log2(np.minimum(np.minimum(first, contract_years), 0.125)))
    is_upfront = np.array([quotes.kind == "upfront" for quotes in sides])
    spreads = rough_spreads_bp(is_upfront[:, None], marks, years[:, None])
    spreads = spreads * np.stack([quotes.moves for quotes in sides], axis=1)
    if markets.foreign.kind == JUMP:
        spreads[:, 1] = spreads[:, 0]
    widest = 2 ** np.ceil(
        np.log2(np.maximum(np.where(is_quoted, np.nan_to_num(spreads), 0).max(axis=2), 64))
    )
    are_dates = np.array([months_of(tenor) is None for tenor in tenors])
    are_of_two_rolls = (markets.domestic.ends != markets.foreign.ends).any(axis=1)
    has_end_dates = (in_either & are_dates).any(axis=1) | are_of_two_rolls
    own_day, quoted = np.where(has_end_dates, settings, -1), is_quoted.reshape(len(marks), -1)
    shared = np.column_stack([horizon, shortest, widest, own_day, quoted])
    for rows in grouped(shared):
        k = rows[0]
        stand_in = StandIn(
            horizon=float(horizon[k]),
            shortest=float(shortest[k]),
            widest_domestic_bp=float(widest[k, 0]),
            widest_foreign_bp=float(widest[k, 1]),
            has_end_dates=bool(has_end_dates[k]),
        )
        yield stand_in, rows
