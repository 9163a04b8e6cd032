"""Numbers for what a cell looks at beside its own name and day, which are equal where that is."""

from typing import TYPE_CHECKING

import numpy as np

from engine.model.arrays import Floats, Ints, distinct_cells, picked
from engine.model.parameters import DEFAULTS_NOW
from store.schema import BOOKED
from sweep.market.markets import Markets, daily
from sweep.scenario.comparing.identity import Identities
from sweep.scenario.dimensions import SAMPLE
from sweep.valuation import earlier
from sweep.valuation.defaults import defaulters, of_name
from sweep.valuation.keys import FIRST_DAY, MOVE_FROM, MOVE_TO
from sweep.valuation.plain import FROM_MARKET

if TYPE_CHECKING:
    from sweep.scenario.resolved import Scenario


def does(scenario: "Scenario") -> bool:
    return bool(scenario.markets and scenario.markets.history) or bool(defaulters(scenario.cells))


def _numbers(known: Identities, *arrays: Floats | Ints) -> Floats:
    """One for each combination of the arrays' values."""
    index, which = distinct_cells(arrays)
    rows = np.column_stack([picked(array, index) for array in arrays]).astype(float) + 0.0
    return np.array([known.of(row.tobytes()) for row in rows], float)[which]


def _days(markets: Markets, known: Identities) -> Floats:
    """All that a name has on a day, in every currency [day, name]."""
    curves, quotes = known.curves(markets), known.quotes(markets)
    of_day = [markets.ordinals[:, None], curves]
    of_day += [
        markets.array(key).reshape(len(curves), -1)
        for key in ("fx", "zero_quote")
        if key in markets.stored
    ]
    shared = np.array([known.of(row.tobytes()) for row in np.hstack(of_day)])
    own = [
        quotes,
        *(markets.array(key) for key in map(daily, FROM_MARKET) if key in markets.stored),
    ]
    columns = np.moveaxis(np.nan_to_num(np.concatenate(own, axis=-1), nan=-9.0), -1, 0)
    return _numbers(known, shared[:, None], *columns)


def _windows(scenario: "Scenario", days: Floats, markets: Markets, known: Identities) -> Floats:
    """All the moves of each day, for each name [day of the cube, name]."""
    cells, count = scenario.cells, scenario.places.day.size
    ends = np.hstack([cells[key].reshape(count, -1) for key in (MOVE_FROM, MOVE_TO)])
    seen = np.where(ends[..., None] > 0, days[markets.place_of(ends)], ends[..., None])
    return np.array([[known.of(own.tobytes()) for own in day.T] for day in seen], float)


def _days_before(
    scenario: "Scenario", days: Floats, markets: Markets, known: Identities
) -> tuple[Floats, Ints]:
    """The days that a trade's profit may start from, and the place of the oldest."""
    of_cells, last_whole = earlier.market_of(scenario.cells), earlier.last_whole_days(markets)
    index, which = distinct_cells(of_cells)
    market = [picked(own, index) for own in of_cells]
    today = since = markets.place_of(scenario.places.ordinal).reshape(-1, 1)
    facts = [np.where(today > 0, days[today - 1, market[0]], -1)]
    for _ in range(earlier.MOST_DAYS_BACK):
        since = np.where(since > 0, earlier.before(last_whole, since, *market), -1)
        facts.append(np.where(since < 0, -1, days[since, market[0]]))
    at = scenario.places.day, which
    return _numbers(known, *facts)[at], np.maximum(since, 0)[at]


def _lives_since(scenario: "Scenario", start: Ints) -> dict[str, Floats]:
    """What has happened to each trade after a day, and up to the cell's."""
    assert scenario.places.trades is not None
    lives, stop = scenario.places.trades.lives, scenario.places.ordinal + 1
    is_new, upfronts = lives.traded > scenario.cells[FIRST_DAY], lives.upfront
    return {
        "the new trades": np.clip(lives.traded * is_new, start, stop) * 1.0,
        "the upfronts": np.where(start < lives.traded, np.nan_to_num(upfronts, nan=np.inf), 0),
        "the days of unwinds": np.clip(lives.unwound_on, start, stop) * 1.0,
        "the notionals before": np.where(lives.unwound_on > start, lives.position, lives.left),
        "the notionals left": np.where(lives.unwound_on < stop, lives.left, lives.position),
    }


def elsewhere(scenario: "Scenario", known: Identities) -> dict[str, Floats]:
    cells, places, found = scenario.cells, scenario.places, {}
    if not does(scenario):
        return {}
    assert scenario.markets is not None
    markets = scenario.markets.history or scenario.markets
    days, today = _days(markets, known), markets.place_of(places.ordinal)
    of_names = days[today]
    if scenario.has_past_moves:
        windows = _windows(scenario, days, markets, known)[places.day]
        of_names = _numbers(known, of_names, windows)
        lags = np.arange(cells[MOVE_TO].size // places.day.size) * 1.0
        found["the samples"] = scenario.spread([SAMPLE], lags)
        found["the past moves"] = np.take_along_axis(of_names, places.name[..., None], -1)[..., 0]
    if any(each.name in BOOKED for each in scenario.every_variable):
        found["the days before"], oldest = _days_before(scenario, days, markets, known)
        found |= _lives_since(scenario, markets.ordinals[oldest] - 1)
    defaults = np.zeros_like(today, float)
    for place in defaulters(cells):
        suffix = of_name("", place)
        own = [
            np.nan_to_num(cells[key], nan=-9.0)
            for key in sorted(cells.values)
            if key.endswith(suffix)
        ]
        label = known.of(
            *sorted(key.removesuffix(suffix) for key in cells.values if key.endswith(suffix))
        )
        its = _numbers(known, defaults, 0 * defaults + label, of_names[..., place], *own)
        defaults = found["the defaults"] = np.where(
            cells[of_name(DEFAULTS_NOW, place)] > 0, its + 1, defaults
        )
    return found
