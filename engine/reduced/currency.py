"""One currency's side of a sweep: its view of the parameters, and its timeline."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.cells import Cells
from engine.model.market import DAY, MARK_FIGURES, Market, Marks, Quote, mark_names, move_name
from engine.model.method import Method
from engine.rbf.timeline import Timeline

#: A fit must reprice its quotes to this, whatever the tolerance.
REPRICING_BP = 0.01
#: A timeline works out its nodes once, so equal ones are shared.
_timeline = lru_cache(maxsize=64)(Timeline)


def _ends(values: Floats) -> tuple[float, float]:
    return (values.item(),) * 2 if values.size == 1 else (values.min().item(), values.max().item())


def fastest_rate(cells: Cells) -> float:
    """A bound, over a whole sweep, on the rates of mean reversion and of default today."""
    (low, high), (lowest_goal, highest_goal) = _ends(cells["y0"]), _ends(cells["theta_y"])
    distance = max(highest_goal - low, high - lowest_goal, 1.0)
    hazard = np.exp(high) * max(1 + _ends(cells.jump)[1], 1.0)
    of_hazard, *others = (_ends(cells[f"kappa_{factor}"])[1] for factor in ("y", "R", "rf"))
    return float(max(hazard, of_hazard * distance, *others))


def _horizon(market: Market, domestic: bool, lag: float) -> float:
    """The shift of the rate is needed up to the settlement of the last default."""
    return max(schedule.horizon for schedule in market.schedules(domestic)) + lag


@dataclass(frozen=True)
class Currency:
    domestic: bool
    timeline: Timeline
    paper_legs: bool
    market: Market | None
    #: The longest time from default to settlement.
    lag: float = 0.0
    #: The tolerance of prices. That of the timeline is lower if the quotes are wide.
    tolerance: float = Method.tolerance
    refits_jump: bool = False
    #: Whether the hazard's multipliers are given on the timeline's nodes, and not by segment.
    by_node: bool = False

    def __hash__(self) -> int:
        """Less than all that tells two apart, since it is asked for many times a price."""
        return hash((self.domestic, self.timeline.horizon, self.market and self.market.quotes[:1]))

    @classmethod
    def of(cls, cells: Cells, method: Method, market: Market | None, domestic: bool) -> "Currency":
        """Return one currency's side of a sweep, with a timeline that covers all its contracts.

        Quotes tighten the timeline's tolerance, so that even the highest of them is repriced.
        """
        shortest, horizon = _ends(cells["maturity"])
        tolerance = method.tolerance
        lag = 0.0
        knots: tuple[float, ...] = ()
        if market is not None:
            if quotes := market.quotes_of(domestic):
                highest = max(quote.rough_spread_bp for quote in quotes)
                tolerance = min(tolerance, REPRICING_BP / highest)
            lag = float(cells["settlement_lag"].max())
            horizon = _horizon(market, domestic, lag)
            shortest = min(schedule.maturity for schedule in market.schedules(domestic))
            knots = tuple(knot for knot in market.knots(domestic) if knot < horizon)
        # Every rate under 10 a year gives the same panels, and so the same timeline.
        timeline = _timeline(horizon, shortest, knots, tolerance, max(fastest_rate(cells), 10))
        return cls(
            domestic, timeline, method.paper_legs, market, lag, method.tolerance, method.refits_jump
        )

    @cached_property
    def days(self) -> tuple["Currency", ...]:
        """This side on each day that its market stands in for."""

        def on(day: Market) -> Currency:
            ends = [0.0, *day.knots(self.domestic), _horizon(day, self.domestic, self.lag)]
            return replace(self, timeline=self.timeline.stretched(np.array(ends)), market=day)

        return tuple(map(on, self.market.days if self.market else ()))

    def on_day(self, day: float) -> "Currency":
        return self.days[int(day)] if self.days else self

    def segments_of(self, rows: Cells) -> Floats:
        days, which = np.unique(rows[DAY], return_inverse=True)
        return np.array([self.on_day(day).timeline.segments for day in days.tolist()])[which]

    def marks(self, rows: Cells, quote: Quote) -> Marks:
        """What each row has for one of the quotes."""
        if self.days:
            return Marks(
                quote.mark.kind, *(rows[name] for name in mark_names(self.name, quote.tenor))
            )
        own = (np.full(rows.size, getattr(quote.mark, figure)) for figure in MARK_FIGURES)
        return Marks(quote.mark.kind, *own)

    @property
    def reads_of_quotes(self) -> set[str]:
        """What rows have of their own marks."""
        tenors = [quote.tenor for quote in self.quotes] if self.days else []
        return {
            name
            for tenor in tenors
            for name in (*mark_names(self.name, tenor), move_name(self.name, tenor))
        }

    @property
    def name(self) -> str:
        return "domestic" if self.domestic else "foreign"

    @property
    def rate_shift(self) -> str:
        return f"{self.name}_rate_shift_bp"

    @property
    def quotes(self) -> tuple[Quote, ...]:
        """Those that are fitted in this currency."""
        return self.market.quotes_of(self.domestic) if self.market else ()

    def pieces(self, domestic: bool) -> Ints:
        """For each segment of the timeline, its piece of the hazard or of the implied jump."""
        pillars = self.market.pillars(domestic) if self.market else ()
        return np.searchsorted(pillars, self.timeline.segments[:-1], "right")

    @cached_property
    def first_segments(self) -> Ints:
        """That of the piece of each of its own quotes."""
        return np.searchsorted(self.pieces(self.domestic), np.arange(len(self.quotes)))

    def by_piece(self, by_segment: Floats) -> Floats:
        return by_segment[..., self.first_segments]

    def view(self, cells: Cells) -> Cells:
        return cells.domestic if self.domestic else cells
