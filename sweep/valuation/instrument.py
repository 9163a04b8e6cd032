"""What defaults, past moves, profit and requirements need to know of a kind of trade."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.changes import Effects
from engine.model.parameters import POSITION
from engine.model.results import Results
from sweep.valuation.request import Request


class Payments(NamedTuple):
    """What a buyer of one unit receives. It is negative if the buyer pays."""

    in_own_currency: Floats
    in_domestic_currency: Floats | float = 0.0


class Instrument(Protocol):
    """Amounts of cash are for a buyer of one unit of notional, in the trade's own currency."""

    def has_market(self, trades: Request) -> Bools:
        """Return on which days the markets have what each flat trade's value needs [day, trade]."""

    def value(self, request: Request, wanted: Collection[str]) -> Results:
        """Value each cell on its view of the markets, with no regard to a case's defaults."""

    def payout(self, request: Request) -> Floats:
        """Return what a trade is paid when a case has its name default."""

    def accrued(self, request: Request, days: Ints) -> Floats:
        """Return what a trade owes for the time up to these days, and has not yet paid."""

    def payments(self, request: Request, since: Ints) -> Payments:
        """Return what a trade receives after a day, and up to the day that it is valued on."""


def value_and_measures(
    request: Request, value_of: Callable[[Request], Floats], effects: Effects
) -> Mapping[str, Floats]:
    """Return a value that is known in closed form, and what each of the `effects` does to it."""
    amounts = {"value": value_of(request)}
    for name, (change, variable) in effects.items():
        if variable == "value":
            before, after = (replace(request, cells=cells) for cells in change.both(request.cells))
            amounts[name] = change.effect(request.cells, value_of(before), value_of(after))
    return amounts


def in_domestic_money(request: Request, amount: Floats, fx_ratio: Floats | float = 1.0) -> Floats:
    """Convert an amount for each unit of notional, at the cells' exchange rate times `fx_ratio`."""
    cells = request.cells
    rate = cells["z0"] * cells["fx_scale"] * fx_ratio
    return cells[POSITION] * amount * np.where(request.is_foreign, rate, 1.0)
