"""Sort rows on many markets into batches, each of which is solved as if it had one market.

A batch has one timeline, which is stretched to fit each day. So its markets need only agree in
their tenors, and roughly in how far they reach and in how wide their spreads are, which sets the
tolerance of their fits. A row's batch is a matter of that row alone, so no row depends on another.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Floats, Ints, distinct_rows, grouped
from engine.model.cells import Cells
from engine.model.contract import Schedule
from engine.model.market import DAY, JUMP, Mark, Market, Quote, mark_names, move_name
from engine.model.moving.rows import MarketRows, Quotes
from engine.model.parameters import BOOK_TERMS, IS_IMPLIED, declared, unheld
from engine.model.tenors import months_of, rough_spreads_bp, years_to_ends
from engine.scaled.market import market_of_row

#: A standard contract ends up to a quarter after its tenor, and is paid some days after that.
_LATER, _LATEST = 0.25, 0.3
#: Spreads are sorted by powers of two, from this one up.
_NARROWEST_BP = 64


def is_for_solver(name: str) -> bool:
    return name in (*BOOK_TERMS, IS_IMPLIED) or declared(unheld(name)) is not None


@dataclass(frozen=True)
class Batch:
    #: The places of its rows among all.
    places: Ints
    #: Beside its parameters, each has its own quotes and the place of its day in `market.days`.
    cells: Cells
    #: It stands in for the markets of all its days.
    market: Market


@dataclass(frozen=True)
class _Bounds:
    """What the markets of one batch have in common, beside their tenors."""

    #: The years to which its longest and its shortest contract may run.
    horizon: float
    shortest: float
    #: A bound on the spreads of each currency.
    widest_domestic_bp: float
    widest_foreign_bp: float
    #: End dates keep no fixed distance from today, so a batch that has any is of one day.
    has_end_dates: bool

    def _nominal(self, quote: Quote, widest_bp: float) -> Quote:
        months = None if self.has_end_dates else months_of(quote.tenor)
        pillar = quote.pillar if months is None else months / 12 + _LATER
        # Only its kind and its size are read. As an upfront, the size is in the coupon.
        value = 0.0 if quote.mark.kind == "upfront" else widest_bp
        mark = Mark(quote.mark.kind, value, widest_bp)
        return replace(quote, schedule=Schedule.regular(pillar, 4), pillar=pillar, mark=mark)

    def stand_in(self, days: Sequence[Market]) -> Market:
        """Return one nominal market that is as long and as wide as any of these days' markets.

        It sets the grids and the timeline, so that all the days can be solved in one batch.
        """
        first = days[0]
        longest, shortest = Schedule.regular(self.horizon, 1), Schedule.regular(self.shortest, 1)
        return replace(
            first,
            quotes=tuple(self._nominal(quote, self.widest_domestic_bp) for quote in first.quotes),
            foreign_quotes=tuple(
                self._nominal(quote, self.widest_foreign_bp) for quote in first.foreign_quotes
            ),
            domestic_curve=None,
            foreign_curve=None,
            contracts={},
            foreign_contracts={},
            days=tuple(replace(day, reach=(longest,)) for day in days),
            reach=(longest, shortest),
        )


def batches(rows: Cells, markets: MarketRows, ends: Ints, most_rows: int) -> Iterator[Batch]:
    """Sort flat cells on many markets into batches that can each be solved as one market.

    The markets and the ends have an entry for each cell. No batch has more than `most_rows`.
    """
    years = (ends - markets.today) / 365
    rows = rows.replace(maturity=years)
    is_implied = rows[IS_IMPLIED] > 0
    fitted_marks = np.where(is_implied[:, None, None], markets.foreign.marks, np.nan)
    markets = replace(markets, foreign=replace(markets.foreign, marks=fitted_marks))
    dates = _dates(markets)
    for bounds, alike in _alike(markets, dates, years):
        # Rows with equal fits should lie in the same batch.
        alike = alike[np.lexsort([*markets.domestic.marks[alike, 0].T, dates[alike]])]
        for places in np.array_split(alike, math.ceil(len(alike) / most_rows)):
            _, day = np.unique(dates[places], return_inverse=True)
            days = []
            for on_day in (places[day == k] for k in range(day.max() + 1)):
                contracts = dict(zip(years[on_day].tolist(), ends[on_day].tolist(), strict=True))
                days.append(market_of_row(markets, on_day[0], contracts, implies_jump=True))
            market = bounds.stand_in(days)
            yield Batch(places, _with_quotes(rows, markets, places, day, market), market)


def _dates(markets: MarketRows) -> Ints:
    """Return a number for each row's day, curves and end dates, which a `Market` calls its day."""
    curves = [rates.place for rates in (markets.domestic_rates, markets.foreign_rates) if rates]
    table = np.column_stack([markets.today, *curves, markets.domestic.ends, markets.foreign.ends])
    return distinct_rows(table.astype(float))[1]


def _with_quotes(
    rows: Cells, markets: MarketRows, places: Ints, day: Ints, market: Market
) -> Cells:
    """Return the rows at `places` with their own quotes and `day` added as parameters.

    Rows on different markets can then be solved as one batch, on the tenors of `market`.
    """
    values = {name: array[places] for name, array in rows.values.items() if is_for_solver(name)}
    values[DAY] = day.astype(float)
    for currency, quotes in (("domestic", markets.domestic), ("foreign", markets.foreign)):
        for quote in market.quotes_of(currency == "domestic"):
            tenor = quotes.tenors.index(quote.tenor)
            figures = quotes.marks[places, :, tenor].T.copy()
            values |= zip(mark_names(currency, quote.tenor), figures, strict=True)
            values[move_name(currency, quote.tenor)] = quotes.moves[places, tenor]
    return Cells(values)


def _alike(
    markets: MarketRows, dates: Ints, contract_years: Floats
) -> Iterator[tuple[_Bounds, Ints]]:
    """Yield the groups of rows that can share a timeline and grids, each with its bounds.

    The horizon, the shortest contract and the widest spreads are rounded coarsely, so that many
    rows agree in them. Rows must also have the same tenors, and the same day if their end dates
    depend on more than the tenor.
    """
    domestic, foreign = markets.domestic, markets.foreign
    is_quoted = domestic.is_quoted | foreign.is_quoted
    years = years_to_ends(domestic.tenors, markets.today)

    last_quote = 1.001 * np.where(is_quoted, years, 0).max(axis=1) + _LATEST
    past_contract = 5 * np.ceil((contract_years - _LATEST) / 5) + _LATEST + 0.1
    horizon = np.where(contract_years + 0.01 <= last_quote, last_quote, past_contract)
    # Under the semi-annual roll, a contract may also end a quarter before its tenor.
    first_quote = np.where(is_quoted, np.maximum(years - _LATEST, 1 / 365), np.inf).min(axis=1)
    shortest = 2 ** np.floor(np.log2(np.minimum(np.minimum(first_quote, contract_years), 0.125)))

    domestic_bp = _moved_spreads_bp(domestic, years)
    foreign_bp = domestic_bp if foreign.kind == JUMP else _moved_spreads_bp(foreign, years)
    widest_domestic = _power_of_two_above(np.where(domestic.is_quoted, domestic_bp, 0))
    widest_foreign = _power_of_two_above(np.where(foreign.is_quoted, foreign_bp, 0))

    is_end_date = np.array([months_of(tenor) is None for tenor in domestic.tenors])
    has_two_rolls = (domestic.ends != foreign.ends).any(axis=1)
    has_end_dates = (is_quoted & is_end_date).any(axis=1) | has_two_rolls
    only_day = np.where(has_end_dates, dates, -1)

    bounds = np.column_stack([horizon, shortest, widest_domestic, widest_foreign])
    for rows in grouped(np.column_stack([bounds, only_day, domestic.is_quoted, foreign.is_quoted])):
        first = rows[0]
        common = _Bounds(
            horizon=float(horizon[first]),
            shortest=float(shortest[first]),
            widest_domestic_bp=float(widest_domestic[first]),
            widest_foreign_bp=float(widest_foreign[first]),
            has_end_dates=bool(has_end_dates[first]),
        )
        yield common, rows


def _moved_spreads_bp(quotes: Quotes, years: Floats) -> Floats:
    """Return about what the quotes [row, tenor] are as spreads, after any past move."""
    spreads_bp, coupons_bp, recoveries = np.moveaxis(quotes.marks, 1, 0)
    if quotes.kind == "upfront":
        spreads_bp = rough_spreads_bp(spreads_bp, coupons_bp, recoveries, years)
    return np.asarray(np.nan_to_num(spreads_bp * quotes.moves))


def _power_of_two_above(spreads_bp: Floats) -> Floats:
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(spreads_bp.max(axis=1), _NARROWEST_BP))))
