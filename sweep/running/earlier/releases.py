"""What earlier releases made of a scenario, so that their cubes are still known as its own."""

import re
from dataclasses import replace

import numpy as np

from sweep.book import terms as book
from sweep.market.markets import Markets
from sweep.scenario.comparing.sameness import differences
from sweep.scenario.resolved import Scenario

#: How release 0.3.0 refused a quote that had run out.
_RAN_OUT = re.compile("as it steps in|contract has expired|is not after the trade date")


def as_first_made(scenario: Scenario, old: Scenario) -> Scenario:
    """Without the measures that "all" has gained, if its cube is older than they."""
    later = scenario.later_measures
    if not later or {*old.measures} & {*later}:
        return scenario
    measures = tuple(name for name in scenario.measures if name not in later)
    return replace(scenario, measures=measures, later_measures=())


def has_former_curves(scenario: Scenario, old: Scenario) -> bool:
    """Whether it has those that release 0.2.0 built from the same rates, and they have changed."""
    former = scenario.markets and scenario.markets.under_former_conventions()
    if scenario.snapshot is None or former is scenario.markets:
        return False
    return not differences(replace(scenario, markets=former), old)


def is_made_by_earlier_release(scenario: Scenario, old: Scenario) -> bool:
    """Return whether `old` is this same scenario, as an earlier release recorded it.

    Those releases built some curves by other conventions, kept trades that had ended, took expired
    quotes for faults, and had estimates that differ in their last bits.
    """
    if scenario.markets is None or old.markets is None:
        return False
    if has_former_curves(scenario, old):
        return True
    markets = _with_faults_of(scenario.markets, old.markets)
    old = _without_ended_trades(old)
    has_other_estimates = markets is not scenario.markets or markets.kinds[0] == "upfront"
    if has_other_estimates and scenario.text == old.text:
        scenario = _with_estimates_of(scenario, old)
    return not differences(replace(scenario, markets=markets), old, roughly=True)


def _with_estimates_of(scenario: Scenario, old: Scenario) -> Scenario:
    """They lacked each day on which a quote had run out, and gave upfronts their nominal tenor."""
    theirs = {each.name: each for each in old.coordinates if each.name in ("sigma_y", "rho_z_y")}
    coordinates = tuple(theirs.get(each.name, each) for each in scenario.coordinates)
    return replace(scenario, coordinates=coordinates) if scenario.shape == old.shape else scenario


def _without_ended_trades(old: Scenario) -> Scenario:
    """Return a recorded scenario without the trades that matured before its first day."""
    if not old.markets or not (trades := old.places.trades):
        return old
    kept = np.flatnonzero(trades.end.ravel() >= old.dates[0].toordinal())
    axes = (
        replace(axis, values=[axis.values[k] for k in kept.tolist()])
        if axis.name == book.TRADE
        else axis
        for axis in old.axes
    )
    coordinates = (
        replace(
            coordinate, values=coordinate.values.take(kept, coordinate.dimensions.index(book.TRADE))
        )
        if book.TRADE in coordinate.dimensions
        else coordinate
        for coordinate in old.coordinates
    )
    return replace(old, axes=tuple(axes), coordinates=tuple(coordinates)) if len(kept) else old


def _with_faults_of(markets: Markets, old: Markets) -> Markets:
    """Return the markets with a fault wherever `old` has one for a quote that had expired.

    Earlier releases refused such quotes, so this lets the two be compared.
    """
    ran_out = [place for place, reason in enumerate(old.reasons) if _RAN_OUT.search(reason)]
    if not (ran_out and markets.days == old.days and {*markets.names} <= {*old.names}):
        return markets
    old_faults = old.array("quote_fault")[:, [old.names.index(name) for name in markets.names]]
    arrays = {name: markets.array(name) for name in markets.stored}
    if old_faults.shape == arrays["quote_fault"].shape:
        arrays["quote_fault"] = np.where(np.isin(old_faults, ran_out), 0, arrays["quote_fault"])
    return replace(markets, array=arrays.__getitem__)
