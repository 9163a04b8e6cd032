"""Derivatives, risk measures and hedges, from the prices before and after small changes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.model.cells import Cells
from engine.model.changes import HEDGE, Change, Effects
from engine.model.parameters import quote_shift, unheld

Values = Mapping[str, Floats]


class Revaluation(Protocol):
    """What a pricer has solved for a box of cells under each change."""

    def before_and_after(self, change: Change) -> tuple[Values, Values]:
        """Return the variables of the cells before a change, and after it."""

    def quote_orders(self) -> Iterator[tuple[Sequence[str], Bools]]:
        """Yield the domestic tenors by rising end, with the cells that have them in that order.

        A quote by end date may be longer than one by tenor on one day, and shorter on another.
        """

    def quoted_contract(self, tenor: str, change: Change) -> tuple[Floats, Floats, Bools]:
        """Return the clean value of a quoted domestic contract before a change and after it.

        The third result says which cells have that quote.
        """


def measure(cells: Cells, effects: Effects, revaluation: Revaluation) -> dict[str, Floats]:
    """Return each derivative and risk measure among the `effects`, by bumping and revaluing."""
    measured = {}
    for change in dict.fromkeys(change for change, _ in effects.values()):
        before, after = revaluation.before_and_after(change)
        for name, (its_change, variable) in effects.items():
            if its_change == change:
                # A hedge starts as the exposure to its quote.
                variable = "value" if variable == HEDGE else variable
                measured[name] = change.effect(cells, before[variable], after[variable])
    return measured | _hedges(cells, effects, revaluation, measured)


def _hedges(
    cells: Cells, effects: Effects, revaluation: Revaluation, exposures: Values
) -> dict[str, Floats]:
    """Return the notionals of the quoted contracts that offset the exposures to all quotes.

    Moving a quote moves no shorter contract, so the longest is hedged first, and so on down.
    """
    hedge_of_shift = {
        unheld(change.parameter): name
        for name, (change, variable) in effects.items()
        if variable == HEDGE
    }
    if not hedge_of_shift:
        return {}

    def per_notional(contract: str, quote: str) -> Floats:
        change = effects[hedge_of_shift[quote_shift(quote)]][0]
        before, after, is_quoted = revaluation.quoted_contract(contract, change)
        # A quote that a cell lacks has no exposure, so any number but 0 gives it a hedge of 0.
        return np.where(is_quoted, change.effect(cells, before, after), contract == quote)

    hedges: dict[str, Floats] = {}
    for tenors, has_order in revaluation.quote_orders():
        notionals: dict[str, Floats] = {}
        for tenor in reversed(tenors):
            if name := hedge_of_shift.get(quote_shift(tenor)):
                of_longer = sum(
                    notionals[longer] * per_notional(longer, tenor) for longer in notionals
                )
                notionals[tenor] = -(exposures[name] + of_longer) / per_notional(tenor, tenor)
                hedges[name] = np.where(has_order, notionals[tenor], hedges.get(name, 0.0))
    return hedges
