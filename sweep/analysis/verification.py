"""Check a cube against simulation, which shares no numerics with the PDE solvers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from engine import cellwise
from engine.isda import solver as isda
from engine.model.arrays import BP, Bools, Floats
from engine.model.cells import Cells, cut
from engine.model.moving.rows import END, MARKET_ROW, one_row
from engine.model.parameters import IS_FOREIGN, IS_IMPLIED, POSITION
from engine.montecarlo import estimator
from engine.montecarlo import solver as montecarlo
from engine.montecarlo.paths import Contract
from engine.reduced.solver import market_fit
from store.chunks import Box
from store.cube import Cube
from store.schema import HAS_VALUE, VALUES
from sweep.errors import BadInputError
from sweep.market.conventions import calendar
from sweep.scenario.record import recorded
from sweep.scenario.resolved import Scenario
from sweep.scenario.routes import OwnTimeline
from sweep.valuation.defaults import has_defaulted
from sweep.valuation.keys import MARKETS, MOVE_TO

#: Chance goes this far about once in 150,000 comparisons.
LIMIT = 4.5
SPREADS = ("par_spread", "domestic_spread")
#: An error of 1 bp is then 8 standard errors.
_WANTED_BP = 0.12
#: Paths times steps for a cell: about ten seconds.
_WORK_LIMIT = 1e8
#: Apart from the seeds of `solver = "montecarlo"`, which are lists of one number.
_STREAM = 0x5EED

Cell = tuple[int, ...]


@dataclass(frozen=True)
class Comparison:
    cell: Cell
    variable: str
    cube_bp: float
    simulated_bp: float
    standard_error_bp: float
    #: What the cube's own error and the simulation's time steps can account for.
    allowance_bp: float

    @property
    def standard_errors(self) -> float:
        return (self.cube_bp - self.simulated_bp) / self.standard_error_bp

    @property
    def unexplained(self) -> float:
        """The standard errors that are left after the allowance."""
        excess = abs(self.standard_errors) - self.allowance_bp / self.standard_error_bp
        return math.copysign(max(excess, 0.0), self.standard_errors)


def common_shift(comparisons: list[Comparison], variable: str) -> float:
    """In standard errors, how far all cells lean the same way. No one cell may show that."""
    own = [each.unexplained for each in comparisons if each.variable == variable]
    return sum(own) / math.sqrt(len(own))


def _contracts(scenario: Scenario, cell: Cells) -> list[Contract]:
    """The foreign and the domestic one of a cell, in a scenario of one market or none."""
    plain = Cells({key: own for key, own in cell.values.items() if key != MARKETS})
    snapshot, point = scenario.markets and scenario.markets.alone, next(cellwise.points(plain))
    if (market := OwnTimeline(scenario, snapshot or None).market) is None:
        return montecarlo.contracts(scenario.method, None, None, point)
    fit = market_fit(plain if scenario.market is None else scenario.cells, market)
    if not scenario.method.follows_isda:
        fitted = [leaf.table(plain).values.ravel() for leaf in fit.leaves]
        return montecarlo.contracts(scenario.method, market, fit, point, *fitted)
    assert snapshot
    rates = [leaf.table(plain).values.ravel() for leaf in fit.rates]
    unfitted = [np.zeros(len(market.quotes) + len(market.foreign_quotes))] * 2
    today = snapshot.trade_date.toordinal()
    end = today + round(365 * market.contracts[point["maturity"]].maturity)
    row = plain.replace(
        **{MARKET_ROW: 0.0, END: end, IS_IMPLIED: point.get(IS_IMPLIED, 0.0)}
    ).flat()
    paths = isda.paths(
        row,
        one_row(market, today, calendar(snapshot.holidays[0]), calendar(snapshot.holidays[1])),
        scenario.method,
    )
    both = montecarlo.contracts(scenario.method, market, fit, point, *rates, *unfitted)
    return [
        replace(own, killing=partial(isda.killing, paths, bool(k))) for k, own in enumerate(both)
    ]


class Verification:
    def __init__(self, cube: Cube, count: int, seed: int) -> None:
        self.cube, self.seed = cube, seed
        name = cube.location.name
        if cube.left_out:
            raise cube.lacks(f"the variable {cube.left_out[0]}")
        self.scenario = recorded(cube)
        if montecarlo.objections(self.scenario.cells, self.scenario.method, False):
            raise BadInputError(
                f'{name}: simulation does not follow the rate\'s jump under legs = "paper"; '
                "check such cells with `sweep price --set solver=full`"
            )
        self.cells = self._sample(count)
        if not self.cells:
            raise BadInputError(f"{name}: no cell has a value yet; finish it with `sweep run`")

    def _sample(self, count: int) -> list[Cell]:
        """Cells with values, drawn evenly from the whole cube."""
        random, chunking = np.random.default_rng(self.seed), self.cube.chunking
        drawn: list[tuple[float, Cell]] = []
        for index in sorted(self.cube.written_chunks()):
            box = chunking.box(index)
            corner = np.array([side.start for side in box], int)
            status = self.cube.status(box)
            has_value = np.isin(status, HAS_VALUE)
            has_value &= cut(self._is_priced, box)
            places = np.argwhere(has_value) + corner
            lots = random.random(len(places))
            drawn += [(lots[k], tuple(places[k].tolist())) for k in np.argsort(lots)[:count]]
            drawn = sorted(drawn)[:count]
        return sorted(cell for _, cell in drawn)

    @cached_property
    def _is_priced(self) -> Bools:
        """Not so a trade that is not alive, or has defaulted. A past move is not simulated."""
        cells = self.scenario.cells
        found = (
            ~has_defaulted(cells)
            & (cells.values.get(MOVE_TO, 0) == 0)
            & np.ones([1] * len(cells.shape), bool)
        )
        return np.asarray(found & self.scenario.places.is_alive if self.scenario.markets else found)

    @cached_property
    def _whole(self) -> Scenario:
        return replace(self.scenario, kept=())

    def _values(self, box: Box) -> Mapping[str, Floats]:
        """A cube that keeps only some variables has the others solved again."""
        cube, status = self.cube, self.cube.status(box)
        if not self.scenario.kept:
            return {
                name: cube.values(name, box, status)
                for name in (*VALUES, "value")
                if name in cube.variables
            }
        exact = self._whole.with_interpolation(False)
        return exact.recipe.price(exact.cells.within(box)).values

    def _differing(self, cell: Cell) -> bool:
        box = tuple(slice(i, i + 1) for i in cell)
        status, again = self.cube.status(box), self._values(box)
        precision = (
            10 * self.scenario.method.tolerance if self.scenario.method.interpolate else 1e-7
        )
        return not all(
            np.allclose(self.cube.values(name, box, status), again[name], precision, equal_nan=True)
            for name in self.cube.solved
        )

    def inconsistent(self) -> int:
        """How many cells, in the chunks of the sample, contradict their own legs.

        Of a cube that lacks those, how many of the sample differ from a new solve.
        """
        cube, total = self.cube, 0
        if self.scenario.kept:
            return sum(map(self._differing, self.cells))
        for index in {cube.chunking.holding(cell) for cell in self.cells}:
            box = cube.chunking.box(index)
            status, v = cube.status(box), self._values(box)
            slack = 1e-9 * np.maximum(np.abs(v["par_spread"]), 1)
            annuity = np.where(v["annuity"] == 0, 1, v["annuity"])
            legs = np.abs(v["protection_leg"] / annuity / BP - v["par_spread"])
            basis = np.abs(v["par_spread"] - v["domestic_spread"] - v["basis"])
            wrong = (legs > slack) | (basis > slack)
            if self.scenario.has_book:
                wrong |= self._misvalued(box, status, v) & cut(self._is_priced, box)
            total += int(np.sum(wrong))
        return total

    def _misvalued(self, box: Box, status: Any, values: Mapping[str, Floats]) -> Bools:
        """Where a trade's value is not its position times its own currency's clean upfront."""
        cells, market = self.scenario.cells.within(box), self.scenario.market
        value = self.cube.values("value", box, status) / np.where(
            cells[POSITION], cells[POSITION], 1
        )
        abroad = values["protection_leg"] - cells["coupon_bp"] * BP * values["annuity"]
        if market is None:  # each day has its own discount to the upfront's payment
            expected = np.where(cells[IS_FOREIGN] > 0, abroad, values["domestic_upfront"])
            allowed = np.where(cells[IS_FOREIGN] > 0, 0, 0.01 * np.abs(expected))
            return np.asarray(np.abs(value - expected) > allowed + 1e-8)
        # The upfront is paid a few days on, so at home it is discounted from then.
        days = market.quotes[0].schedule.settlement
        rate = cells["domestic_rate_shift_bp"] * BP + (0 if market.domestic_curve else cells["r"])
        discount = market.domestic_curve(np.array(days)) if market.domestic_curve else 1.0
        at_home = values["domestic_upfront"] * discount * np.exp(-rate * days)
        expected = np.where(cells[IS_FOREIGN] > 0, abroad, at_home)
        return np.asarray(np.abs(value - expected) > 1e-8 * np.maximum(np.abs(expected), 1))

    def comparisons(self) -> Iterator[Comparison]:
        def wanted(spreads: Floats) -> Floats:
            return np.asarray(np.clip(1e-3 * np.abs(spreads), 0.05, _WANTED_BP))

        for cell in self.cells:
            box = tuple(slice(i, i + 1) for i in cell)
            scenario, one = self.scenario.route.one_cell(cell)
            contracts, values = _contracts(scenario, one), self._values(box)
            seed = [self.seed, _STREAM, *cell]
            with np.errstate(all="ignore"):
                result = estimator.estimate(contracts, wanted, seed, work_limit=_WORK_LIMIT)
            own_error = values["error_bp"].item()
            for side, name in enumerate(SPREADS):
                value = values[name].item()
                error = float(result.standard_error_bp[side])
                allowance = abs(float(result.bias_bp[side]))
                if scenario.method.solver == "montecarlo":
                    error = math.hypot(error, own_error)
                else:  # an imprecise cell is held to the tolerance too: it is not to pass as good
                    allowance += min(own_error, scenario.method.tolerance * max(abs(value), 1))
                floor = 1e-5 * max(abs(value), 1)  # with nothing random, the steps' error remains
                simulated = float(result.spread_bp[side])
                yield Comparison(cell, name, value, simulated, max(error, floor), allowance)
