"""From a row of `MarketRows` to the `Market` that the solvers of the scaled hazard take."""

from collections.abc import Mapping

import numpy as np

from engine import cellwise
from engine.model.calendar import Calendar, standard_schedule
from engine.model.contract import Schedule
from engine.model.market import Curve, Mark, Market, Quote
from engine.model.method import Method
from engine.model.moving.rows import MarketRows, Quotes, Rates
from engine.model.parameters import IS_IMPLIED
from engine.model.pricing import Contracts
from engine.montecarlo import solver as montecarlo
from engine.montecarlo.paths import Contract
from engine.reduced.solver import market_fit


def market_of_row(
    markets: MarketRows, row: int, ends: Mapping[float, int], implies_jump: bool
) -> Market:
    """Return one row of the market arrays as a `Market`, with the schedule of each contract.

    Its quotes are those before any historical move. `ends` has the end of the contract that each
    value of the parameter `maturity` stands for.
    """
    today = int(markets.today[row])
    at_home, abroad = markets.domestic_calendar, markets.foreign_calendar

    def schedule(end: int, calendar: Calendar) -> Schedule:
        # Both currencies share their pieces, which follow the domestic calendar.
        return standard_schedule(today, end, calendar, at_home.piece_end(end))

    def contracts(calendar: Calendar) -> dict[float, Schedule]:
        return {maturity: schedule(end, calendar) for maturity, end in ends.items()}

    def quote(quotes: Quotes, place: int, calendar: Calendar) -> Quote:
        end = int(quotes.ends[row, place])
        mark = Mark(quotes.kind, *quotes.marks[row, :, place].tolist())
        pillar = (at_home.piece_end(end) - today) / 365
        return Quote(quotes.tenors[place], schedule(end, calendar), end, pillar, mark)

    def by_rising_end(quotes: Quotes, calendar: Calendar) -> tuple[Quote, ...]:
        return tuple(quote(quotes, place, calendar) for place in quotes.by_rising_end(row))

    return Market(
        today=today,
        domestic_calendar=at_home,
        foreign_calendar=abroad,
        quotes=by_rising_end(markets.domestic, at_home),
        domestic_curve=_curve(markets.domestic_rates, row),
        foreign_curve=_curve(markets.foreign_rates, row),
        contracts=contracts(at_home),
        foreign_quotes=by_rising_end(markets.foreign, abroad) if implies_jump else (),
        foreign_contracts={} if abroad is at_home else contracts(abroad),
    )


def _curve(rates: Rates | None, row: int) -> Curve | None:
    if rates is None:
        return None
    days, discounts = rates.days[rates.place[row]], rates.discounts[rates.place[row]]
    is_pillar = np.isfinite(days)
    return Curve(tuple((days[is_pillar] / 365).tolist()), tuple(discounts[is_pillar].tolist()))


def only_market(contracts: Contracts) -> Market:
    """Return the market of contracts that all have the same one."""
    row = int(contracts.market_row.flat[0])
    today = contracts.markets.today[row]
    running = {years: end for years, end in contracts.ends_by_maturity().items() if end > today}
    return market_of_row(contracts.markets, row, running, IS_IMPLIED in contracts.cells.values)


def fitted_simulation(contract: Contracts, method: Method) -> list[Contract]:
    """Return a single cell's foreign and domestic contract, under the fit of the scaled hazard."""
    cell, market = contract.cells, only_market(contract)
    fit = market_fit(cell, market)
    fitted = [leaf.table(cell).values.ravel() for leaf in fit.leaves]
    return montecarlo.contracts(method, market, fit, next(cellwise.points(cell)), *fitted)


def unfitted_simulation(contract: Contracts, method: Method) -> list[Contract]:
    """Return a single cell's foreign and domestic contract, with their curves but no defaults."""
    cell, market = contract.cells, only_market(contract)
    fit = market_fit(cell, market)
    rates = [leaf.table(cell).values.ravel() for leaf in fit.rates]
    no_levels = np.zeros(len(market.quotes) + len(market.foreign_quotes))
    point = next(cellwise.points(cell))
    return montecarlo.contracts(method, market, fit, point, *rates, no_levels, no_levels)
