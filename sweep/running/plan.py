"""The plan of a sweep: its chunks, the leaves that they share, and what it will cost.

`sweep plan` shows this object and `sweep run` carries it out. It is a function of the scenario
alone, never of the cluster or of a clock.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from engine.model.faults import Fault, void_cells
from engine.model.parameters import IS_FOREIGN
from engine.model.recipe import Leaf, Recipe
from engine.model.work import BoxJob, CellBox
from store.chunks import Chunking
from sweep.book.terms import TRADE
from sweep.errors import BadInputError
from sweep.running import chunking
from sweep.scenario.pricing import unfitted
from sweep.scenario.resolved import Scenario
from sweep.scenario.validity import count_invalid

_SECONDS_PER_VALUE, _SECONDS_PER_FILE, _SECONDS_PER_TILE, _START_SECONDS = 6e-8, 1e-3, 2e-3, 3.0
_SECONDS_PER_NAME_DAY, _SECONDS_PER_TRADE, _SECONDS_PER_VARIABLE = 3e-5, 8e-5, 3e-3
_SECONDS_PER_ADDRESS, _SECONDS_PER_ADDRESSED_CELL = 3e-3, 5e-9
#: Beyond this many rows, a leaf's repeated blocks are not looked for.
_COUNTED_ROWS = 300_000
_CHECKED_FITS = 64


@dataclass(frozen=True)
class Plan:
    scenario: Scenario

    @cached_property
    def dimensions(self) -> dict[Leaf, tuple[int, ...]]:
        """Return the axes along which each shared solve (leaf) varies, if the work has any."""
        work, cells = self.scenario.work, self.scenario.inputs.cells
        if isinstance(work, BoxJob):
            return {}
        return {
            leaf: tuple(d for d, n in enumerate(cells.only(leaf.reads).shape) if n > 1)
            for leaf in work.all_leaves
        }

    @cached_property
    def _row_seconds(self) -> dict[Leaf, float]:
        work = self.scenario.work
        return work.row_seconds(self.scenario.inputs.cells) if isinstance(work, Recipe) else {}

    def rows(self, leaf: Leaf, sides: Sequence[int]) -> int:
        return math.prod(sides[d] for d in self.dimensions[leaf])

    @cached_property
    def chunking(self) -> Chunking:
        work, shape = self.scenario.work, self.scenario.shape
        if isinstance(work, Recipe):
            return chunking.of_leaves(shape, self.dimensions, self._row_seconds)
        if work.chunk:
            return Chunking(shape, work.chunk)
        return chunking.of_job(shape, work.cost, len(self.scenario.variables))

    def job_seconds(self, sides: Sequence[int]) -> float:
        """Return how long the job of a box takes, or 0 if the work is a graph of leaves."""
        work = self.scenario.work
        return work.cost.seconds(sides) + _SECONDS_PER_TILE if isinstance(work, BoxJob) else 0.0

    def _solve_seconds(self, leaf: Leaf, sides: Sequence[int]) -> float:
        return self.rows(leaf, sides) * self._row_seconds[leaf]

    def tile_seconds(self, leaf: Leaf, sides: Sequence[int]) -> float:
        return self._solve_seconds(leaf, sides) + _SECONDS_PER_TILE

    def write_seconds(self, sides: Sequence[int]) -> float:
        """Estimate the time to combine shared solves into a chunk of this shape, and write it."""
        each = _SECONDS_PER_FILE + math.prod(sides) * _SECONDS_PER_VALUE
        return each * (len(self.scenario.variables) + 2)

    @cached_property
    def nesting(self) -> list[int]:
        """Return the dimensions in the order of the loops over chunks, outermost first.

        Those along which the costliest solves vary go outside, so that chunks which share such a
        solve are neighbours.
        """
        shape = self.scenario.shape

        def tied_up(dimension: int) -> float:
            return sum(
                self.rows(leaf, shape) * self._row_seconds[leaf]
                for leaf, varies_along in self.dimensions.items()
                if dimension in varies_along
            )

        return sorted(range(len(shape)), key=tied_up, reverse=True)

    @cached_property
    def invalid(self) -> int:
        search = self.scenario.search
        if search and search.moves_correlations:  # it looks for valid ones
            return 0
        return count_invalid(self.scenario.cells)

    def solves(self) -> tuple[int, bool]:
        """Return the number of distinct solves, and whether it is exact or only a bound."""
        if isinstance(work := self.scenario.work, BoxJob):
            return work.cost.solves, False
        total, exact = 0, True
        for leaf in self.dimensions:
            cells = self.scenario.inputs.cells.only(leaf.reads)
            if leaf.count is not None and cells.size <= _COUNTED_ROWS:
                total += leaf.count(cells.flat())
            else:
                total += cells.size
                exact = exact and leaf.count is None
        return total, exact

    @property
    def most_bytes(self) -> int:
        return self.scenario.size * (8 * len(self.scenario.variables) + 2)

    @property
    def work_seconds(self) -> float:
        """Estimate the time of all tasks on one core: shared solves, pricing and writing."""
        chunking, shape = self.chunking, self.scenario.shape
        solves = sum(
            self.rows(leaf, shape)
            / self.rows(leaf, chunking.chunk)
            * self._solve_seconds(leaf, chunking.chunk)
            + self.rows(leaf, chunking.grid) * _SECONDS_PER_TILE
            for leaf in self.dimensions
        )
        jobs = math.prod(shape) / math.prod(chunking.chunk) * self.job_seconds(chunking.chunk)
        return solves + jobs + len(chunking) * self.write_seconds(chunking.chunk)

    @property
    def client_seconds(self) -> float:
        """Estimate the time outside the workers: to read the files, and lay out the cube."""
        scenario, markets = self.scenario, self.scenario.markets
        name_days = markets.size if markets else 0
        trades = sum(len(axis) for axis in scenario.axes if axis.name == TRADE)
        reading = name_days * _SECONDS_PER_NAME_DAY + trades * _SECONDS_PER_TRADE
        # Each address is applied to all trades in all cases.
        addressing = len(scenario.addresses.targets) * (
            _SECONDS_PER_ADDRESS + trades * len(scenario.cases) * _SECONDS_PER_ADDRESSED_CELL
        )
        return reading + addressing + len(scenario.variables) * _SECONDS_PER_VARIABLE

    def seconds(self, workers: int) -> float:
        """The expected time of the whole run, on the machine that `pace` compares others with."""
        sides = self.chunking.chunk
        tiles = (self.tile_seconds(leaf, sides) for leaf in self.dimensions)
        longest = max(tiles, default=self.job_seconds(sides))
        return _START_SECONDS + self.client_seconds + max(self.work_seconds / workers, longest)

    def require_fit(self) -> None:
        """Raise BadInputError if the model cannot be calibrated to the quotes in any cell.

        Only a plain sweep on one market is checked, and only calibrations that have few distinct
        inputs. Other failures are found during the run.
        """
        if self.scenario.snapshot is None or not self.scenario.is_plain:
            return
        for fit, box in self._fits():
            if reasons := _why_none_fits(fit, box):
                raise BadInputError(*unfitted(self.scenario, reasons))

    def _fits(self) -> Iterator[tuple[Callable[[CellBox], list[Fault]], CellBox]]:
        """Yield the calibrations without which no cell can be priced, to try them before a run.

        Each is a pair: a function that calibrates a box of cells to the quotes and returns the
        faults, and the box to call it with.
        """
        work, inputs = self.scenario.exact_work, self.scenario.inputs
        if isinstance(work, BoxJob):
            # Such a job calibrates as it prices, so its fits can be tried only by pricing.
            yield (lambda box: work.price(box).faults), inputs
            return

        # Otherwise each calibration is a shared solve (leaf) of its own. A domestic trade needs no
        # FX jump, so a failed fit of the jump rules out every cell only if no trade is domestic.
        required_fits = ["fit_hazard"]
        is_foreign = inputs.cells.values.get(IS_FOREIGN)
        if is_foreign is None or is_foreign.all():
            required_fits.append("fit_jump")
        for name in required_fits:
            if leaf := next((leaf for leaf in work.all_leaves if leaf.name == name), None):
                distinct_inputs = CellBox(inputs.cells.only(leaf.reads))
                yield partial(_faults_of_leaf, leaf), distinct_inputs


def _faults_of_leaf(leaf: Leaf, box: CellBox) -> list[Fault]:
    return leaf.table(box.cells).faults


def _why_none_fits(fit: Callable[[CellBox], list[Fault]], box: CellBox) -> list[str]:
    """Return the reasons why a calibration fails, if it fails in every cell of the box.

    The list is empty if some cell can be calibrated, or if the box is too large to try.
    """
    if box.size > _CHECKED_FITS:
        return []
    # Most often the first cell that is tried has a fit.
    trials = [box.sample(1), box.flat()] if box.size > 1 else [box.flat()]
    for rows in trials:
        faults = [fault for fault in fit(rows) if fault.kind == "invalid"]
        if not void_cells(faults, rows.shape).all():
            return []
    return list(dict.fromkeys(fault.reason for fault in faults))
