"""From what is doubtful in the market data to the cells that rest on it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Ints
from engine.model.parameters import DEFAULTS_NOW, IS_FOREIGN, IS_IMPLIED
from store.schema import BOOKED, Doubt
from sweep.market.doubts import CURVE, FX, QUOTES
from sweep.market.markets import Markets
from sweep.valuation.defaults import defaulters, of_name
from sweep.valuation.keys import MOVE

if TYPE_CHECKING:
    from sweep.scenario.resolved import Scenario


#: These spoil the profit of the next day too.
_OF_THE_DAY_BEFORE = np.uint8(Doubt.LEAP | Doubt.WILD_JUMP)
Flags = NDArray[np.uint8]


def _by_subject(scenario: "Scenario", markets: Markets) -> dict[str, Flags]:
    """[day, currency, name]"""
    names, shape = (
        {name: k for k, name in enumerate(markets.names)},
        (len(markets.days), len(markets.codes)),
    )
    flags = {QUOTES: np.zeros((*shape, len(names)), np.uint8)}
    flags |= {subject: np.zeros((*shape, 1), np.uint8) for subject in (CURVE, FX)}
    for finding in scenario.findings:
        series = finding.series
        name = names[series.name] if series.subject == QUOTES else 0
        on = np.isin(markets.ordinals, finding.days)
        flags[series.subject][on, series.currency, name] |= np.uint8(finding.kind)
    return flags


def doubt_of(scenario: "Scenario") -> Flags:
    """A domestic trade rests on no foreign data, and one that is not alive on none at all."""
    if scenario.markets is None or not (scenario.findings or scenario.doubtful_estimates):
        return np.zeros([1] * len(scenario.axes), np.uint8)
    markets, places, cells = (
        scenario.markets.history or scenario.markets,
        scenario.places,
        scenario.cells.values,
    )
    flags, today = _by_subject(scenario, markets), markets.place_of(places.ordinal)
    is_foreign = cells[IS_FOREIGN] > 0 if scenario.has_book else True

    def on(day: Ints) -> Flags:
        at_home = flags[QUOTES][day, 0, places.name] | flags[CURVE][day, 0, 0]
        abroad = (flags[CURVE] | flags[FX])[day, places.currency, 0]
        if IS_IMPLIED in cells:
            abroad = abroad | flags[QUOTES][day, places.currency, places.name] * (
                cells[IS_IMPLIED] > 0
            )
        return np.asarray(at_home | abroad * is_foreign, np.uint8)

    doubt = on(today)
    if {*scenario.measures} & {*BOOKED}:
        doubt = doubt | (on(np.maximum(today - 1, 0)) & _OF_THE_DAY_BEFORE)
    for ends in (cells[key] for key in MOVE if key in cells):
        doubt = doubt | on(markets.place_of(ends)) * (ends > 0)
    for place in defaulters(scenario.cells):  # its jump moves every foreign trade
        its_quotes = flags[QUOTES][today, 0, place] | flags[QUOTES][today, places.currency, place]
        defaults, is_implied = (
            cells[of_name(key, place)] > 0 for key in (DEFAULTS_NOW, IS_IMPLIED)
        )
        doubt = doubt | its_quotes * (defaults & is_implied & is_foreign)
    for estimate in scenario.doubtful_estimates:
        own = scenario.spread(estimate.dimensions, estimate.values) * np.uint8(Doubt.ESTIMATE)
        doubt = doubt | (own if estimate.name == "sigma_y" else own * is_foreign)
    return np.asarray(doubt * places.is_alive, np.uint8)
