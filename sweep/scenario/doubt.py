"""From what is doubtful in the market data to the cells that rest on it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from engine.model.parameters import IS_FOREIGN, IS_IMPLIED
from store.schema import Doubt
from sweep.market.doubts import CURVE, FX, QUOTES

if TYPE_CHECKING:
    from sweep.scenario.resolved import Scenario


def doubt_of(scenario: "Scenario") -> NDArray[np.uint8]:
    """A domestic trade rests on no foreign data, and one that is not alive on none at all."""
    markets = scenario.markets
    if markets is None or not (scenario.findings or scenario.doubtful_estimates):
        return np.zeros([1] * len(scenario.axes), np.uint8)
    places, cells = scenario.places, scenario.cells.values
    names, days = {name: k for k, name in enumerate(markets.names)}, places.ordinal.ravel()
    shape = len(days), len(markets.codes)
    flags = {QUOTES: np.zeros((*shape, len(names)), np.uint8)}
    flags |= {subject: np.zeros((*shape, 1), np.uint8) for subject in (CURVE, FX)}
    for finding in scenario.findings:
        series = finding.series
        name = names[series.name] if series.subject == QUOTES else 0
        on = np.isin(days, finding.days)
        flags[series.subject][on, series.currency, name] |= np.uint8(finding.kind)

    at_home = flags[QUOTES][places.day, 0, places.name] | flags[CURVE][places.day, 0, 0]
    abroad = (flags[CURVE] | flags[FX])[places.day, places.currency, 0]
    if IS_IMPLIED in cells:
        quotes = flags[QUOTES][places.day, places.currency, places.name]
        abroad = abroad | quotes * (cells[IS_IMPLIED] > 0)
    for estimate in scenario.doubtful_estimates:
        own = scenario.spread(estimate.dimensions, estimate.values) * np.uint8(Doubt.ESTIMATE)
        if estimate.name == "sigma_y":
            at_home = at_home | own
        else:
            abroad = abroad | own
    is_foreign = cells[IS_FOREIGN] > 0 if scenario.has_book else True
    return np.asarray((at_home | abroad * is_foreign) * places.is_alive, np.uint8)
