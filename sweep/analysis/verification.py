"""Check a cube against simulation, which shares no numerics with the PDE solvers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine import cellwise
from engine.model.arrays import BP, Bools, Floats
from engine.model.boxes import cut
from engine.model.cells import Cells
from engine.model.market import Curve
from engine.model.parameters import IS_FOREIGN, POSITION
from engine.model.results import Results
from engine.montecarlo import estimator
from engine.montecarlo import solver as montecarlo
from engine.montecarlo.paths import Contract
from engine.pricers import pricer_for
from store.chunks import Box
from store.cube import Cube
from store.schema import HAS_VALUE, VALUES
from sweep.errors import BadInputError
from sweep.market import conventions
from sweep.market.snapshot import Snapshot
from sweep.market.views import NO_MOVE
from sweep.scenario.methods import boxes_by_method, method_of
from sweep.scenario.record import recorded
from sweep.scenario.resolved import Scenario
from sweep.scenario.variables import CURVES
from sweep.search.question import found
from sweep.valuation.cds import contracts_of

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


def _contracts(scenario: Scenario, box: Box) -> list[Contract]:
    """Return the foreign and the domestic contract of the one cell in this box."""
    method = method_of(scenario.cells.within(box), scenario.method)
    if scenario.markets is None:
        point = next(cellwise.points(scenario.cells.within(box)))
        return montecarlo.contracts(method, None, None, point)
    cell = scenario.request.without_move().within(box).flat()
    contract, _ = contracts_of(cell, int(cell.currency[0]), Results(cell.shape, ()))
    return pricer_for(method).to_simulate(contract)


def _discount_to_settlement(market: Snapshot, cells: Cells) -> Floats:
    """Return the domestic discount factor to the day on which today's upfronts are paid."""
    today = market.trade_date.toordinal()
    years = (conventions.calendar_of(market.domestic).settlement(today) - today) / 365
    shift = cells["domestic_rate_shift_bp"] * BP
    if market.domestic_curve is None:
        return np.asarray(np.exp(-(cells["r"] + shift) * years))
    times = tuple(conventions.years(market.trade_date, day) for day, _ in market.domestic_curve)
    curve = Curve(times, tuple(discount for _, discount in market.domestic_curve))
    return np.asarray(curve(np.array(years)) * np.exp(-shift * years))


class Verification:
    def __init__(self, cube: Cube, count: int, seed: int) -> None:
        """Draw `count` cells to check, or refuse a cube that simulation cannot check."""
        self.cube, self.seed = cube, seed
        name = cube.location.name
        if cube.left_out:
            raise cube.lacks(f"the variable {cube.left_out[0]}")
        self.scenario = recorded(cube)
        cells = self.scenario.cells_over_bounds
        of_methods = (cells.within(box) for box in boxes_by_method(cells))
        if any(
            montecarlo.objections(part, method_of(part, self.scenario.method), False)
            for part in of_methods
        ):
            raise BadInputError(
                f'{name}: simulation does not follow the rate\'s jump under legs = "paper"; '
                "check such cells with `sweep price --set solver=full`"
            )
        self.cells = self._sample(count)
        if not self.cells:
            raise BadInputError(f"{name}: no cell has a value yet; finish it with `sweep run`")

    def _sample(self, count: int) -> list[Cell]:
        """Return `count` cells with values, drawn evenly from the whole cube.

        Each cell draws a random lot, and the lowest lots are kept from chunk to chunk.
        """
        random = np.random.default_rng(self.seed)
        chunking = self.cube.chunking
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
        """Return which cells simulation can check: live, undefaulted and under no past move."""
        if self.scenario.markets is None:
            return np.ones([1] * len(self.scenario.axes), bool)
        request = self.scenario.request
        is_priced = request.is_alive & request.reads_quotes & ~request.has_defaulted
        if move := request.view.move:
            is_priced = is_priced & (move.stop == NO_MOVE)
        return np.asarray(is_priced)

    @cached_property
    def _whole(self) -> Scenario:
        return replace(self.scenario, kept=())

    def _at_point_found(self, scenario: Scenario, box: Box) -> Scenario:
        """Return a scenario with any searched parameters as they were found in one cell."""
        if scenario.search is None:
            return scenario
        status = self.cube.status(box)
        return scenario.at_point(
            {
                name: self.cube.values(found(name), box, status).item()
                for name in scenario.search.over
            }
        )

    def _values(self, box: Box) -> Mapping[str, Floats]:
        """Return the values in a box: from the cube, or solved again if it keeps only some."""
        cube = self.cube
        status = self.cube.status(box)
        if not self.scenario.kept:
            return {
                name: cube.values(name, box, status)
                for name in (*VALUES, "value")
                if name in cube.variables
            }
        curves = [name for name in CURVES if name in cube.variables]
        whole = self._at_point_found(self._whole, box).with_interpolation(False)
        if curves:
            whole = replace(whole, kept=(*(each.name for each in whole.variables), *curves))
        return whole.price(box).values

    def _differing(self, cell: Cell) -> bool:
        """Return whether a cell's stored values differ from those of a new solve."""
        box = tuple(slice(i, i + 1) for i in cell)
        status = self.cube.status(box)
        solved = self._values(box)
        method = method_of(self.scenario.cells.within(box), self.scenario.method)
        is_same_work = self.scenario.is_plain and not method.interpolate
        precision = 1e-7 if is_same_work else 10 * method.tolerance
        return not all(
            np.allclose(
                self.cube.values(name, box, status), solved[name], precision, equal_nan=True
            )
            for name in self.cube.solved
            if name in solved
        )

    def inconsistent(self) -> int:
        """Return how many cells, in the chunks of the sample, contradict their own legs.

        If the cube lacks the legs, return how many of the sample differ from a new solve.
        """
        cube, total = self.cube, 0
        if self.scenario.kept:
            return sum(map(self._differing, self.cells))
        for index in {cube.chunking.holding(cell) for cell in self.cells}:
            box = cube.chunking.box(index)
            status = cube.status(box)
            values = self._values(box)
            slack = 1e-9 * np.maximum(np.abs(values["par_spread"]), 1)
            annuity = np.where(values["annuity"] == 0, 1, values["annuity"])
            legs_gap = np.abs(values["protection_leg"] / annuity / BP - values["par_spread"])
            basis_gap = np.abs(values["par_spread"] - values["domestic_spread"] - values["basis"])
            wrong = (legs_gap > slack) | (basis_gap > slack)
            if self.scenario.has_book and not self.scenario.search:  # whose cells are today's
                wrong |= self._misvalued(box, status, values) & cut(self._is_priced, box)
            total += int(np.sum(wrong))
        return total

    def _misvalued(self, box: Box, status: Any, values: Mapping[str, Floats]) -> Bools:
        """Return where a trade's value is not its position times its currency's clean upfront."""
        cells = self.scenario.cells.within(box)
        snapshot = self.scenario.snapshot
        is_foreign = cells[IS_FOREIGN] > 0
        position = np.where(cells[POSITION] == 0, 1, cells[POSITION])
        value = self.cube.values("value", box, status) / position
        abroad = values["protection_leg"] - cells["coupon_bp"] * BP * values["annuity"]
        if snapshot is None:  # each day has its own discount to the upfront's payment
            expected = np.where(is_foreign, abroad, values["domestic_upfront"])
            allowed = np.where(is_foreign, 0, 0.01 * np.abs(expected))
            return np.asarray(np.abs(value - expected) > allowed + 1e-8)
        at_home = values["domestic_upfront"] * _discount_to_settlement(snapshot, cells)
        expected = np.where(is_foreign, abroad, at_home)
        return np.asarray(np.abs(value - expected) > 1e-8 * np.maximum(np.abs(expected), 1))

    def comparisons(self) -> Iterator[Comparison]:
        """Simulate each cell of the sample, and yield each of its spreads beside the cube's."""

        def wanted(spreads: Floats) -> Floats:
            return np.asarray(np.clip(1e-3 * np.abs(spreads), 0.05, _WANTED_BP))

        for cell in self.cells:
            box = tuple(slice(i, i + 1) for i in cell)
            scenario = self._at_point_found(self.scenario, box)
            method = method_of(scenario.cells.within(box), scenario.method)
            contracts = _contracts(scenario, box)
            values = self._values(box)
            seed = [self.seed, _STREAM, *cell]
            with np.errstate(all="ignore"):
                result = estimator.estimate(contracts, wanted, seed, work_limit=_WORK_LIMIT)
            own_error = values["error_bp"].item()
            for side, name in enumerate(SPREADS):
                value = values[name].item()
                error = float(result.standard_error_bp[side])
                allowance = abs(float(result.bias_bp[side]))
                if method.solver == "montecarlo":
                    error = math.hypot(error, own_error)
                else:  # an imprecise cell is held to the tolerance too: it is not to pass as good
                    allowance += min(own_error, method.tolerance * max(abs(value), 1))
                floor = 1e-5 * max(abs(value), 1)  # with nothing random, the steps' error remains
                simulated = float(result.spread_bp[side])
                yield Comparison(cell, name, value, simulated, max(error, floor), allowance)
