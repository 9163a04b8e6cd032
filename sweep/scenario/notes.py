"""Remarks on a scenario that is legal, but probably not what was meant."""

from engine.model.relevance import inert
from sweep.scenario.resolved import Scenario


def notes(scenario: Scenario) -> list[str]:
    """A remark on each axis that can have no effect."""
    reasons = inert(scenario.cells, scenario.method.paper_legs)
    if scenario.market_data and not scenario.cells["kappa_y"].any():
        reasons["y0"] = "the fit to the quotes undoes it"
    return [
        f"the axis {axis.name} can have no effect, because {reasons[axis.name]}"
        for axis in scenario.axes
        if axis.name in reasons and len(axis) > 1
    ]
