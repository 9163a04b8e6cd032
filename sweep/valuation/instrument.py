"""What defaults, past moves, profit and requirements need to know of a kind of trade."""

from collections.abc import Collection
from typing import Protocol

from engine.model.arrays import Bools, Floats, Ints
from engine.model.results import Results
from sweep.valuation.request import Request


class Instrument(Protocol):
    """Amounts of cash are for a buyer of one unit of notional, in the trade's own currency."""

    def has_market(self, trades: Request) -> Bools:
        """Return on which days the markets have what each flat trade's value needs [day, trade]."""

    def value(self, request: Request, wanted: Collection[str]) -> Results:
        """Value each cell on its view of the markets, with no regard to defaults."""

    def payout(self, request: Request) -> Floats:
        """Return what a trade is paid when its name defaults."""

    def accrued(self, request: Request, days: Ints) -> Floats:
        """Return what a trade owes for the time up to these days, and has not yet paid."""

    def coupons(self, request: Request, since: Ints) -> Floats:
        """Return what a trade pays after a day, and up to the day that it is valued on."""
