"""From what is doubtful in the market data to the cells that rest on it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from engine.model.arrays import Bools
from store.schema import Doubt
from sweep.market.doubts import QUOTES, Finding
from sweep.scenario.definition import Definition
from sweep.valuation.earlier import NO_DAY
from sweep.valuation.request import Request
from sweep.valuation.requirements import Day, Flags, Purpose, Requirements, doubt_on


def doubt_of(scenario: Definition, request: Request, requirements: Requirements) -> Flags:
    """Return each cell's data-quality flags, from the days and estimates that it reads.

    Flags that only a solve can raise are not among them.
    """
    doubt = np.zeros([1] * len(scenario.axes), np.uint8)
    for day in (day for day in requirements.days if day.matters.any()):
        flags = doubt_on(request, day.place, is_start=day.purpose is Purpose.START)
        if day.purpose is Purpose.VALUE:
            flags = flags | _doubt_about_estimates(scenario, request)
        doubt = doubt | np.where(day.matters, flags, 0).astype(np.uint8)
    return doubt


def _doubt_about_estimates(scenario: Definition, request: Request) -> Flags:
    """Flag the cells that rest on a doubtful estimate. A domestic trade rests only on sigma_y."""
    defaulters = {str(in_default.name): in_default for in_default in request.defaulters}
    is_doubtful = np.zeros([1] * len(scenario.axes), bool)
    for estimate in scenario.doubtful_estimates:
        parameter, _, defaulter = estimate.name.partition("@")
        where = scenario.spread(estimate.dimensions, estimate.values)
        if defaulter:
            where = where & request.reads_jump_of(defaulters[defaulter], request.view.day)
        else:
            where = where & request.reads_quotes & (request.is_foreign | (parameter == "sigma_y"))
        is_doubtful = is_doubtful | where
    return np.where(is_doubtful, Doubt.ESTIMATE, 0).astype(np.uint8)


def _read_on(request: Request, days: Iterable[Day]) -> tuple[Bools, Bools]:
    """Return which names' quotes some cell rests on [day, name], and which days' rates [day]."""
    are_rates_read = np.zeros(len(request.markets.days), bool)
    is_read = np.zeros((len(request.markets.days), len(request.markets.names)), bool)
    for day in days:
        matters = day.matters & (day.place != NO_DAY)
        places, where = np.broadcast_arrays(day.place, matters)
        are_rates_read[places[where]] = True
        valued_on = (
            request.markets.ordinals[day.place]
            if day.purpose is Purpose.START
            else request.view.day
        )
        reads_quotes = matters & request.reads_quotes_on(valued_on)
        places, names, where = np.broadcast_arrays(day.place, request.view.name, reads_quotes)
        is_read[places[where], names[where]] = True
        for defaulter in request.defaulters:
            places, where = np.broadcast_arrays(
                day.place, matters & request.reads_jump_of(defaulter, valued_on)
            )
            is_read[places[where], defaulter.name] = True
    return is_read, are_rates_read


def findings_that_matter(
    findings: Sequence[Finding], request: Request, days: Sequence[Day]
) -> list[Finding]:
    """Return the findings on just those of these days that some cell rests on.

    A new ticker counts in any case, since it may be what ends the days of the old one.
    """
    markets = request.markets
    is_read, are_rates_read = _read_on(request, days)
    place_of_name = {name: place for place, name in enumerate(markets.names)}
    kept = []
    for finding in findings:
        if finding.kind == Doubt.RENAMED:
            matters = np.ones(len(finding.days), bool)
        elif finding.series.subject == QUOTES:
            days_read = markets.ordinals[is_read[:, place_of_name[finding.series.name]]]
            matters = np.isin(finding.days, days_read)
        else:
            matters = np.isin(finding.days, markets.ordinals[are_rates_read])
        if matters.any():
            kept.append(replace(finding, days=finding.days[matters]))
    return kept
