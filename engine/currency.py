"""One currency's side of a sweep under the reduced equation: its curves, weights and legs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine import blocks, contract, refinement
from engine.arrays import Floats, Ints
from engine.blocks import LINKS, Blocks, Members
from engine.cells import Cells
from engine.contract import REBATE, SETTLEMENT, SHIFT_ERROR, Discounting, Schedule
from engine.market import Curve, Market
from engine.method import Method
from engine.parameters import FACTORS
from engine.prices import Legs
from engine.relevance import inert
from engine.timeline import Timeline

#: A fit must reprice its quotes to this, whatever the tolerance.
REPRICING_BP = 0.01
_DOMESTIC_KEEPS = {*FACTORS["y"][:4], *FACTORS["R"][:4], "rho_y_R", "settlement_lag"}


def fastest_rate(cells: Cells) -> float:
    """A bound, over a whole sweep, on the rates of mean reversion and of default today."""
    start, theta = cells["y0"], cells["theta_y"]
    distance = max(theta.max() - start.min(), start.max() - theta.min(), 1.0)
    hazard = np.exp(start.max()) * max(1 + cells["gamma_z"].max(), 1.0)
    reversion = (cells["kappa_y"].max() * distance, cells["kappa_R"].max(), cells["kappa_rf"].max())
    return float(max(hazard, *reversion))


def _shift(market: Curve, model: Callable[[Floats], Floats], times: Floats) -> Floats:
    return market(times) / model(times)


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

    def families(self, cells: Cells) -> list[Members]:
        return blocks.families(self.view(cells), self.paper_legs)

    def reads(self, cells: Cells, family: Members) -> frozenset[str]:
        """The parameters of a sweep that the curves of a family of factors depend on."""
        names = {name for factor in family for name in FACTORS[factor]}
        names |= {name for name, pair in LINKS.items() if set(pair) <= set(family)}
        view = self.view(cells)
        if any(view[f"rho_z_{factor}"].any() for factor in family):
            names.add("sigma_z")
        if family != ("y",):
            names.add("settlement_lag")
        if family == ("R",) and not view["rho_z_R"].any():
            names.remove("sigma_R")
        names -= inert(view, self.paper_legs).keys()
        if self.domestic:
            names = names & _DOMESTIC_KEEPS | ({"r"} if "rf" in family else set())
        return frozenset(names)

    def batches(
        self, family: Members, rows: Cells, multipliers: Floats | None = None
    ) -> Iterator[tuple[Ints, Blocks, Ints]]:
        """Each batch of distinct blocks, the rows that need one of them, and which one."""
        if multipliers is None:
            multipliers = np.ones((rows.size, len(self.timeline.knots) + 1))
        rows = self.view(rows).flat()
        for where, batch in blocks.split(rows, family, self.paper_legs, multipliers):
            yield where, *batch.distinct()

    @property
    def curve_columns(self) -> int:
        return 4 * len(self.timeline.nodes) + self.timeline.panels

    def curves(self, family: Members, rows: Cells, multipliers: Floats | None = None) -> Floats:
        """For each row, the four curves of the family and then their error by panel."""
        split = 4 * len(self.timeline.nodes)
        table = np.zeros((rows.size, self.curve_columns))
        table[:, :split] = 1.0
        solved_for = np.zeros(rows.size, bool)
        for where, batch, which in self.batches(family, rows, multipliers):
            solved = refinement.solve(batch, self.timeline)
            table[where, :split] *= solved.curves.reshape(len(batch), -1)[which]
            table[where, split:] += solved.error[which]
            solved_for[where] = True
        table[~solved_for] = np.nan
        return table

    def seconds(self, family: Members, rows: Cells) -> float:
        """About how long a row of `curves` takes."""
        total = sum(
            refinement.seconds(batch, self.timeline)[which].sum()
            for _, batch, which in self.batches(family, rows)
        )
        return float(total / rows.size + 2e-6)

    def contract_reads(self, cells: Cells) -> frozenset[str]:
        if self.market is None:
            return frozenset({"maturity", "coupons_per_year"})
        return self.reads(cells, ("rf",)) | {"maturity", "settlement_lag"}

    def schedule(self, maturity: float, coupons_per_year: float) -> Schedule:
        if self.market is None:
            return Schedule.regular(maturity, coupons_per_year)
        return self.market.contracts[maturity]

    def discountings(self, rows: Cells) -> Iterator[tuple[Discounting, float]]:
        """For each row, what carries the model's short rate onto the market, and its error."""
        if self.market is None:
            yield from [(Discounting(), 0.0)] * rows.size
            return
        timeline = replace(self.timeline, knots=(), tolerance=self.timeline.tolerance / 50)
        alone = rows.only({*FACTORS["rf"], "sigma_z", "r"})
        table = replace(self, timeline=timeline).curves(("rf",), alone)
        curve = self.market.curve(self.domestic)
        for row in table:
            model = partial(timeline.at, row[: len(timeline.nodes)])
            if curve is None:
                yield Discounting(model), 0.0
            else:
                yield Discounting(curve, partial(_shift, curve, model), curve.times), row[-1]

    @property
    def contract_columns(self) -> int:
        return 4 * len(self.timeline.nodes) + 4

    def contract_row(
        self, schedule: Schedule, discounting: Discounting, error: float, lag: float
    ) -> Floats:
        if self.paper_legs:
            weights = contract.paper_weights(schedule, self.timeline)
        else:
            weights = contract.exact_weights(schedule, self.timeline, discounting, lag)
        settlement = discounting.at_settlement(schedule)
        panel = self.timeline.panel(schedule.maturity)
        return np.append(weights, [schedule.rebate * settlement, settlement, panel, error])

    def contracts(self, rows: Cells) -> Floats:
        """For each row, the weights of its contract and then the columns from REBATE on."""
        terms = zip(rows["maturity"], rows["coupons_per_year"], rows["settlement_lag"], strict=True)
        return np.array(
            [
                self.contract_row(self.schedule(maturity, frequency), discounting, error, lag)
                for (maturity, frequency, lag), (discounting, error) in zip(
                    terms, self.discountings(rows), strict=True
                )
            ]
        )

    def legs(self, contracts: Floats, families: Sequence[Floats]) -> Legs:
        """The legs of every cell, from tables [*cells, column] that broadcast together."""
        from engine.kernels.legs import combine

        nodes = len(self.timeline.nodes)
        neutral = np.append(np.ones(4 * nodes), np.zeros(self.timeline.panels))
        tables = [contracts, *families, *[neutral] * (3 - len(families))]
        shape = np.broadcast_shapes(*(table.shape[:-1] for table in tables))
        index = np.empty((4, *shape), np.intp)
        for k, table in enumerate(tables):
            index[k] = np.arange(table[..., 0].size).reshape(table.shape[:-1])
        # Tables that came over the wire are read-only, which would compile the kernel again.
        flat = [np.require(t.reshape(-1, t.shape[-1]), float, ["C", "W"]) for t in tables]
        out = np.empty((4, index[0].size))
        combine(flat[0], flat[1], flat[2], flat[3], index.reshape(4, -1), nodes, out)
        protection, premium, bond, error = out.reshape(4, *shape)
        annuity = premium - contracts[..., REBATE]
        error = error + contracts[..., SHIFT_ERROR]
        return Legs(protection, annuity, bond, error, contracts[..., SETTLEMENT])
