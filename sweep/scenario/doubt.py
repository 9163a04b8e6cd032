"""From what is doubtful in the market data to the cells that rest on it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from engine.model.arrays import Bools
from engine.model.parameters import IS_FOREIGN
from store.schema import Doubt
from sweep.market.doubts import QUOTES, Finding
from sweep.market.markets import QUOTE_DOUBT
from sweep.valuation.defaults import reads_jump
from sweep.valuation.earlier import NO_DAY
from sweep.valuation.keys import markets_of
from sweep.valuation.requirements import Day, Flags, Purpose, doubt_on

if TYPE_CHECKING:
    from sweep.scenario.resolved import Scenario


def doubt_of(scenario: "Scenario") -> Flags:
    """Return the doubts of each cell that are known before it is solved."""
    doubt = np.zeros([1] * len(scenario.axes), np.uint8)
    markets = scenario.markets and (scenario.markets.history or scenario.markets)
    if markets is None or QUOTE_DOUBT not in markets.stored:
        return doubt
    cells = scenario.cells_on_markets
    for day in (day for day in scenario.requirements.days if day.matters.any()):
        flags = doubt_on(cells, day.place, with_estimates=day.purpose is Purpose.START)
        if day.purpose is Purpose.VALUE:
            flags = flags | _doubt_about_estimates(scenario)
        doubt = doubt | np.where(day.matters, flags, 0).astype(np.uint8)
    return doubt


def _doubt_about_estimates(scenario: "Scenario") -> Flags:
    """Only the hazard's own volatility bears on a domestic trade."""
    cells = scenario.cells
    is_doubtful = np.zeros([1] * len(scenario.axes), bool)
    for estimate in scenario.doubtful_estimates:
        parameter, _, defaulter = estimate.name.partition("@")
        where = scenario.spread(estimate.dimensions, estimate.values)
        if defaulter:
            where = where & reads_jump(cells, int(defaulter))
        elif parameter != "sigma_y":
            where = where & (cells.values.get(IS_FOREIGN, 1) > 0)
        is_doubtful = is_doubtful | where
    return np.where(is_doubtful, Doubt.ESTIMATE, 0).astype(np.uint8)


def _read_on(scenario: "Scenario", days: Iterable[Day]) -> Bools:
    """Return which names' data some cell rests on, on each day of the markets [day, name]."""
    cells = scenario.cells_on_markets
    markets = markets_of(cells)
    is_read = np.zeros((len(markets.days), len(markets.names)), bool)
    for day in days:
        matters = day.matters & (day.place != NO_DAY)
        places, names, where = np.broadcast_arrays(day.place, scenario.places.name, matters)
        is_read[places[where], names[where]] = True
        for defaulter in scenario.requirements.defaulters:
            places, where = np.broadcast_arrays(day.place, matters & reads_jump(cells, defaulter))
            is_read[places[where], defaulter] = True
    return is_read


def findings_that_matter(scenario: "Scenario", days: Sequence[Day]) -> list[Finding]:
    """Return the scenario's findings, on just those of these days that some cell rests on.

    A new ticker counts in any case, since it may be what ends the days of the old one.
    """
    markets = markets_of(scenario.cells_on_markets)
    is_read = _read_on(scenario, days)
    place_of_name = {name: place for place, name in enumerate(markets.names)}
    findings = []
    for finding in scenario.findings:
        if finding.kind == Doubt.RENAMED:
            matters = np.ones(len(finding.days), bool)
        elif finding.series.subject == QUOTES:
            days_read = markets.ordinals[is_read[:, place_of_name[finding.series.name]]]
            matters = np.isin(finding.days, days_read)
        else:
            matters = np.isin(finding.days, markets.ordinals[is_read.any(axis=1)])
        if matters.any():
            findings.append(replace(finding, days=finding.days[matters]))
    return findings
