"""Remarks on a scenario that is legal, but probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from engine.model.parameters import DEFAULTS, PARAMETERS, POSITION, parameter
from engine.model.relevance import inert
from store.schema import PNL
from sweep.market.conventions import STANDARD_SINCE
from sweep.messages.words import listed, number
from sweep.scenario.addresses import is_stress
from sweep.scenario.dimensions import SAMPLE
from sweep.scenario.resolved import Scenario

#: The parameters that set each currency's rate where the market has no curve for it.
_MODEL_RATES = {
    "domestic": (("r",), "the default flat rate of 2%"),
    "foreign": (("rf0", "kappa_rf", "theta_rf"), "the paper's CIR rate, which starts at 3%,"),
}


def notes(scenario: Scenario) -> list[str]:
    """Return the notes that arose in loading, and then those on the scenario's cells."""
    checks = (
        _runaway_hazard,
        _lone_curve,
        _early_days,
        _tiny_notionals,
        _idle_axes,
        _assumed_today,
        _first_profit,
    )
    return [*scenario.remarks, *(note for check in checks for note in check(scenario))]


def _runaway_hazard(scenario: Scenario) -> Iterator[str]:
    """Yield a note if mean reversion pulls the log hazard far towards an impossible level.

    The paper's theta_y is such a level, and suits only the paper's tiny kappa_y.
    """
    if scenario.cells["kappa_y"].max() <= DEFAULTS["kappa_y"]:
        return
    cells = scenario.cells.only(("y0", "kappa_y", "theta_y", "maturity")).sample(100_000)
    kappa = cells["kappa_y"]
    theta = cells["theta_y"]
    is_impossible = (theta < PARAMETERS["y0"].low) | (theta > PARAMETERS["y0"].high)
    move = (theta - cells["y0"]) * -np.expm1(-kappa * cells["maturity"])
    move = np.where(is_impossible & (kappa > DEFAULTS["kappa_y"]), move, 0.0)
    worst = np.abs(move).argmax()
    if abs(move[worst]) > 0.25:
        fate = "collapses" if move[worst] < 0 else "explodes"
        yield (
            f"with kappa_y = {kappa[worst]:g} and theta_y = {theta[worst]:g} the hazard {fate}; "
            f"theta_y is the long-run log hazard, so set it near y0 = {cells['y0'][worst]:g}"
        )


def _lone_curve(scenario: Scenario) -> Iterator[str]:
    """Yield a warning if one currency has a discount curve, and the other a default rate."""
    curves = scenario.markets.curves if scenario.markets else (None, None)
    if bool(curves[0]) == bool(curves[1]):
        return
    side = "foreign" if curves[0] else "domestic"
    names, default = _MODEL_RATES[side]
    if all(np.all(scenario.cells[name] == DEFAULTS[name]) for name in names):
        yield (
            f"[market] has no {side}_curve, so {default} is used beside the other currency's "
            f"curve, and that makes a basis by itself; add {side}_curve, or set {names[0]}"
        )


def _early_days(scenario: Scenario) -> Iterator[str]:
    first = next(iter(scenario.dates), None)
    if first and first < STANDARD_SINCE:
        yield (
            f"the market is of {first}, and before {STANDARD_SINCE} contracts had other terms, "
            "such as a short first coupon and no accrued rebate; they are priced as today's "
            "standard ones, so upfronts and accrued amounts may differ from those of the time"
        )


def _first_profit(scenario: Scenario) -> Iterator[str]:
    if (
        PNL in scenario.solved
        and scenario.markets
        and scenario.markets.days[0] == scenario.dates[0]
    ):
        yield f"{scenario.dates[0]} is the first day of the quotes' files, so its pnl is 0"


def _tiny_notionals(scenario: Scenario) -> Iterator[str]:
    if not scenario.has_book:
        return
    largest = np.abs(scenario.cells[POSITION]).max()
    if 1 < largest < 1000:
        yield f"the largest notional is {largest:g}; for millions, add (mm) to the heading"


def _idle_axes(scenario: Scenario) -> Iterator[str]:
    """Yield a note on each swept, sampled or searched parameter that can change no price."""
    if not (scenario.axes or scenario.search):
        return
    has_paper_legs = scenario.method.paper_legs or "legs" in scenario.method_keys
    reasons = inert(scenario.cells_over_bounds, has_paper_legs)
    if scenario.markets and not scenario.cells_over_bounds["kappa_y"].any():
        reasons["y0"] = "the fit to the quotes undoes it"
    for axis in scenario.axes:
        if len(axis) > 1 and (reason := reasons.get(axis.name)):
            yield f"the axis {axis.name} can have no effect, because {reason}"
    for coordinate in scenario.coordinates:
        if SAMPLE in coordinate.dimensions and (reason := reasons.get(coordinate.name)):
            yield f"the sampled {coordinate.name} can have no effect, because {reason}"
    for name in scenario.search.over if scenario.search else ():
        if reason := reasons.get(name):
            yield f"the searched {name} can have no effect, because {reason}"


def _assumed_today(scenario: Scenario) -> Iterator[str]:
    """Yield a note if a search measures a change from defaults that the user has not confirmed."""
    if scenario.search is None or not scenario.search.reads_today:
        return
    assumed = [
        f"{name} = {number(scenario.parameters[name])}"
        for name in scenario.search.over
        if name not in scenario.today
        and not is_stress(name)
        and scenario.parameters.get(name) == parameter(name).default
    ]
    if assumed:
        yield (
            f"the change from today is measured from the defaults, {listed(assumed, 12)}; "
            "give your own marks under [today]"
        )
