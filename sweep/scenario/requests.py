"""From a scenario to the request that values its cells."""

import numpy as np

from engine.model.arrays import Ints
from engine.model.cells import Cells
from engine.model.parameters import span
from sweep.market import conventions
from sweep.market.views import NO_MOVE, MarketView, PastMove
from sweep.scenario.cells import Numbers
from sweep.scenario.definition import Definition
from sweep.scenario.dimensions import SAMPLE, SAMPLE_DATE
from sweep.valuation.moves import TOO_EARLY
from sweep.valuation.request import Request


def request_of(scenario: Definition, numbers: Numbers) -> Request:
    """Bundle a scenario's cells with the market data, days and trades that value them."""
    markets, places = scenario.markets, scenario.places
    assert markets is not None
    move = _past_moves(scenario) if scenario.has_past_moves else None
    request = Request(
        cells=numbers.cells,
        markets=markets,
        view=MarketView.on_day(places.name, places.ordinal, move),
        currency=places.currency,
        end=_ends(scenario, numbers.cells),
        first_day=markets.days[0].toordinal(),
        lives=places.trades.lives if places.trades and scenario.looks_back else None,
        from_market=numbers.from_market,
        defaulters=numbers.defaulters,
        forwards=places.trades.forwards if places.trades else None,
        claims=places.trades.claims if places.trades else None,
    )
    # An axis along which nothing varies must still be among the request's dimensions.
    spans = {
        span(d): scenario.spread([axis.name], np.zeros(len(axis)))
        for d, axis in enumerate(scenario.axes)
        if request.shape[d] < len(axis)
    }
    return request.with_numbers(**spans) if spans else request


def _ends(scenario: Definition, cells: Cells) -> Ints:
    """Return where each contract ends: as its trade does, or by the parameter `maturity`."""
    markets, places = scenario.markets, scenario.places
    assert markets is not None
    if places.trades:
        return places.trades.end
    if markets.maturity_date:
        return np.full((1,) * len(scenario.axes), markets.maturity_date.toordinal())
    months = np.rint(12 * cells["maturity"]).astype(int)
    return np.asarray(conventions.maturities(places.ordinal, months, markets.roll))


def _past_moves(scenario: Definition) -> PastMove:
    """Return the first and last day of the historical change that each sample applies.

    The first sample is today, which has none. One that the files do not reach back to is TOO_EARLY.
    """
    assert scenario.markets is not None
    ordinals = scenario.markets.ordinals
    dated = next(
        (coordinate for coordinate in scenario.coordinates if coordinate.name == SAMPLE_DATE), None
    )
    dated = dated or next(axis for axis in scenario.axes if axis.name == SAMPLE).as_coordinate()
    last_days = dated.values[..., 1:]
    is_in_files = last_days != ""
    stop = conventions.as_ordinals(np.where(is_in_files, last_days, "1970-01-01").astype(str))
    start = ordinals[np.maximum(np.searchsorted(ordinals, stop) - scenario.design["horizon"], 0)]

    def after_today(days: Ints) -> Ints:
        with_today = np.insert(days, 0, NO_MOVE, axis=-1)
        return np.asarray(scenario.spread(dated.dimensions, with_today))

    return PastMove(
        start=after_today(np.where(is_in_files, start, NO_MOVE)),
        stop=after_today(np.where(is_in_files, stop, TOO_EARLY)),
        moves_quotes=scenario.spread([], np.array(True)),
    )
