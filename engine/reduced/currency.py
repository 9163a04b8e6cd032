"""One currency's side of a sweep: its view of the parameters, and its timeline."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.model.arrays import Ints
from engine.model.cells import Cells
from engine.model.market import Market, Quote
from engine.model.method import Method
from engine.model.standard import rough_spread_bp
from engine.rbf.timeline import Timeline

#: A fit must reprice its quotes to this, whatever the tolerance.
REPRICING_BP = 0.01
#: A timeline works out its nodes once, so equal ones are shared.
_timeline = lru_cache(maxsize=64)(Timeline)


def fastest_rate(cells: Cells) -> float:
    """A bound, over a whole sweep, on the rates of mean reversion and of default today."""
    start, theta = cells["y0"], cells["theta_y"]
    distance = max(theta.max() - start.min(), start.max() - theta.min(), 1.0)
    hazard = np.exp(start.max()) * max(1 + cells.jump.max(), 1.0)
    reversion = (cells["kappa_y"].max() * distance, cells["kappa_R"].max(), cells["kappa_rf"].max())
    return float(max(hazard, *reversion))


@dataclass(frozen=True)
class Currency:
    domestic: bool
    timeline: Timeline
    paper_legs: bool
    market: Market | None

    @classmethod
    def of(cls, cells: Cells, method: Method, market: Market | None, domestic: bool) -> "Currency":
        maturities, tolerance = cells["maturity"], method.tolerance
        horizon, shortest = float(maturities.max()), float(maturities.min())
        knots: tuple[float, ...] = ()
        if market is not None:
            schedules = market.schedules(domestic)
            if quotes := market.quotes_of(domestic):
                highest = max(rough_spread_bp(q.schedule, q.mark) for q in quotes)
                tolerance = min(tolerance, REPRICING_BP / highest)
            # The shift of the rate is needed up to the settlement of the last default.
            horizon = max(s.horizon for s in schedules) + float(cells["settlement_lag"].max())
            shortest = min(schedule.maturity for schedule in schedules)
            knots = tuple(knot for knot in market.knots(domestic) if knot < horizon)
        # Every rate under 10 a year gives the same panels, and so the same timeline.
        timeline = _timeline(horizon, shortest, knots, tolerance, max(fastest_rate(cells), 10))
        return cls(domestic, timeline, method.paper_legs, market)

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

    def view(self, cells: Cells) -> Cells:
        return cells.domestic if self.domestic else cells
