"""One currency's side of a sweep: its view of the parameters, and its timeline."""

from dataclasses import dataclass

import numpy as np

from engine.model.cells import Cells
from engine.model.market import Market
from engine.model.method import Method
from engine.rbf.timeline import Timeline

#: A fit must reprice its quotes to this, whatever the tolerance.
REPRICING_BP = 0.01


def fastest_rate(cells: Cells) -> float:
    """A bound, over a whole sweep, on the rates of mean reversion and of default today."""
    start, theta = cells["y0"], cells["theta_y"]
    distance = max(theta.max() - start.min(), start.max() - theta.min(), 1.0)
    hazard = np.exp(start.max()) * max(1 + cells["gamma_z"].max(), 1.0)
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
        if market is not None:
            if domestic:
                highest = max(quote.domestic_bp for quote in market.quotes)
                tolerance = min(tolerance, REPRICING_BP / highest)
            # The shift of the rate is needed up to the settlement of the last default.
            horizon = max(s.horizon for s in market.schedules)
            horizon += float(cells["settlement_lag"].max())
            shortest = min(schedule.maturity for schedule in market.schedules)
        knots = market.knots if market else ()
        timeline = Timeline(horizon, shortest, knots, tolerance, fastest_rate(cells))
        return cls(domestic, timeline, method.paper_legs, market)

    @property
    def name(self) -> str:
        return "domestic" if self.domestic else "foreign"

    def view(self, cells: Cells) -> Cells:
        return cells.domestic() if self.domestic else cells
