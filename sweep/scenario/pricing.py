"""Turn cells without a value into errors."""

from engine.model.prices import Prices
from engine.model.recipe import Memory
from sweep.errors import BadInputError, PricingError
from sweep.scenario.resolved import Scenario

#: Shared by all that is priced in this process, so that a loop solves only what it changes.
MEMORY = Memory()


def unfitted(scenario: Scenario, reasons: list[str]) -> list[str]:
    return [f"{scenario.source}: [market] quotes: {reason}" for reason in reasons]


def require_values(scenario: Scenario, prices: Prices) -> None:
    """Raise if a cell is invalid or failed, so that any fault left is an imprecision."""
    for fault in prices.faults:
        if fault.kind == "invalid":
            raise BadInputError(*unfitted(scenario, [fault.reason]))
        if fault.kind == "failed":
            raise PricingError(fault.reason)
