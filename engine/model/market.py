"""One market as the solvers of the scaled hazard see it, with times in years ACT/365F.

`engine/scaled/market.py` makes it from a row of `MarketRows`. Nothing outside the engine sees it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.calendar import Calendar
from engine.model.cells import Cells
from engine.model.contract import Discounting, Schedule
from engine.model.parameters import PARAMETERS, quote_shift, unheld
from engine.model.prices import ImpliedJump, Legs
from engine.model.recipe import Leaf, Table
from engine.model.tenors import rough_spreads_bp


@dataclass(frozen=True)
class Curve:
    """Discount factors, log-linear between the pillars; the last forward rate goes on for ever."""

    times: tuple[float, ...]
    discounts: tuple[float, ...]

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        return np.array([0.0, *self.times]), np.log([1.0, *self.discounts])

    def __call__(self, times: Floats) -> Floats:
        pillars, logs = self._nodes
        slope = (logs[-1] - logs[-2]) / (pillars[-1] - pillars[-2])
        beyond = slope * np.maximum(times - pillars[-1], 0)
        return np.asarray(np.exp(np.interp(times, pillars, logs) + beyond))


#: The kind of a foreign mark that is a piece of the jump itself, as an earlier fit has found it.
JUMP = "jump"


@dataclass(frozen=True)
class Mark:
    """What a contract is quoted at."""

    #: "par", "quoted" or "upfront". For the engine also JUMP.
    kind: str
    #: A spread in bp, or a clean upfront as a fraction of notional.
    value: float
    #: The running coupon, and the recovery of the standard model. A par spread is fitted without.
    coupon_bp: float = 100.0
    recovery: float = 0.4

    def __str__(self) -> str:
        return f"{100 * self.value:g} points" if self.kind == "upfront" else f"{self.value:g} bp"


@dataclass(frozen=True)
class Marks:
    """Those of one contract, with an entry for each row of cells."""

    kind: str
    value: Floats
    coupon_bp: Floats
    recovery: Floats

    def take(self, rows: Ints) -> "Marks":
        return Marks(self.kind, self.value[rows], self.coupon_bp[rows], self.recovery[rows])

    def rough_spreads_bp(self, years: Floats | float) -> Floats:
        """Return about what they are as running spreads, to start a fit from or to size a grid."""
        if self.kind != "upfront":
            return self.value
        spreads_bp = rough_spreads_bp(self.value, self.coupon_bp, self.recovery, years)
        has_no_fit = self.value >= 1 - self.recovery
        return np.where(has_no_fit, 5000.0, np.maximum(spreads_bp, 1.0))


#: What cells have beside their parameters under a market with `days`: each one's place among those.
DAY = "day"
MARK_FIGURES = ("value", "coupon_bp", "recovery")


def move_name(side: str, tenor: str) -> str:
    """They may have what a past move multiplies each spread by, before any shock."""
    return f"{side}_move_{tenor}"


def mark_names(side: str, tenor: str) -> list[str]:
    """Such cells also have their own quotes, under these names."""
    return [f"{side}_mark_{tenor}_{figure}" for figure in MARK_FIGURES]


@dataclass(frozen=True)
class Quote:
    tenor: str
    schedule: Schedule
    #: The ordinal of its end.
    end: int
    #: Where this quote's piece of the hazard multiplier, or of the implied jump, ends.
    pillar: float
    mark: Mark

    @cached_property
    def rough_spread_bp(self) -> float:
        figures = (np.array([getattr(self.mark, figure)]) for figure in MARK_FIGURES)
        return float(Marks(self.mark.kind, *figures).rough_spreads_bp(self.schedule.maturity)[0])


@dataclass(frozen=True)
class Market:
    #: The ordinal of the trade date, and the calendars of the two currencies.
    today: int
    domestic_calendar: Calendar
    foreign_calendar: Calendar
    #: The domestic ones, by rising maturity.
    quotes: tuple[Quote, ...]
    domestic_curve: Curve | None
    foreign_curve: Curve | None
    #: The standard contract behind each value of the parameter `maturity`.
    contracts: Mapping[float, Schedule] = field(hash=False)
    #: Only if a jump is implied from them.
    foreign_quotes: tuple[Quote, ...] = ()
    #: Markets of the same tenors, to be solved as one batch. This one then only stands in for them:
    #: it sets the sizes of grids and the timeline, which is stretched to fit each day.
    days: tuple["Market", ...] = field(default=(), hash=False)
    #: Those of `contracts` that have other dates in the foreign currency, by its holidays.
    foreign_contracts: Mapping[float, Schedule] = field(default_factory=dict, hash=False)
    #: Contracts of no cell, which only make the timeline fit for them.
    reach: tuple[Schedule, ...] = ()

    def contracts_of(self, domestic: bool) -> Mapping[float, Schedule]:
        if domestic or not self.foreign_contracts:
            return self.contracts
        return {**self.contracts, **self.foreign_contracts}

    def quotes_of(self, domestic: bool) -> tuple[Quote, ...]:
        return self.quotes if domestic else self.foreign_quotes

    def pillars(self, domestic: bool) -> tuple[float, ...]:
        """Where the pieces of the hazard multiplier meet, or those of the implied jump."""
        return tuple(quote.pillar for quote in self.quotes_of(domestic)[:-1])

    def knots(self, domestic: bool) -> tuple[float, ...]:
        """Where the rate at which a currency's contracts are knocked out may change."""
        return tuple(sorted({*self.pillars(True), *self.pillars(domestic)}))

    def schedules(self, domestic: bool) -> list[Schedule]:
        """The contracts that are priced or fitted in a currency."""
        quoted = (quote.schedule for quote in self.quotes_of(domestic))
        return [*self.contracts_of(domestic).values(), *quoted, *self.reach]

    def is_moved_by(self, parameter: str) -> bool:
        """False only for the shift of a single quote that it does not have."""
        if (parameter := unheld(parameter)) in PARAMETERS:
            return True
        sides = ("domestic", self.quotes), ("foreign", self.foreign_quotes)
        return any(parameter == quote_shift(q.tenor, side) for side, own in sides for q in own)

    def calendar(self, domestic: bool) -> Calendar:
        return self.domestic_calendar if domestic else self.foreign_calendar

    def curve(self, domestic: bool) -> Curve | None:
        return self.domestic_curve if domestic else self.foreign_curve


def schedule_of(
    market: Market | None, domestic: bool, maturity: float, coupons_per_year: float
) -> Schedule:
    """The contract that these parameters stand for."""
    if market is None:
        return Schedule.regular(maturity, coupons_per_year)
    return market.contracts_of(domestic)[maturity]


@dataclass(frozen=True)
class Fit:
    """What ties the model to a market, for a solver that cannot work that out for itself."""

    #: A row ends in the hazard's multipliers.
    hazard: Leaf
    #: The curve of the foreign rate, and of the domestic.
    rates: tuple[Leaf, ...]
    #: For each of those two currencies, from such a curve to its shift onto the market.
    discountings: tuple[Callable[[Floats], Discounting], ...]
    #: A row ends in the pieces of the implied jump, if there is one.
    jump: Leaf | None
    #: From cells and the tables of these leaves: the foreign and the domestic legs, which tell
    #: what each price inherits of the error of the fit, and any implied jump.
    solved: tuple[Leaf, ...]
    priced: Callable[[Cells, Sequence[Table]], tuple[Legs, Legs, ImpliedJump | None]]

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        return *self.rates, self.hazard, *filter(None, [self.jump])
