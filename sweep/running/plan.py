"""The plan of a sweep: its chunks, the leaves that they share, and what it will cost.

`sweep plan` shows this object and `sweep run` carries it out. It is a function of the scenario
alone, never of the cluster or of a clock.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from engine.model.parameters import IS_FOREIGN
from engine.model.recipe import Leaf
from store.chunks import Chunking
from sweep.book.terms import TRADE
from sweep.errors import BadInputError
from sweep.scenario.pricing import unfitted
from sweep.scenario.resolved import Scenario
from sweep.scenario.validity import count_invalid

#: Small enough that a 2D slice of a large cube reads little beside it.
_CHUNK_CELLS = 2**16
_CHUNK_SECONDS = 1.0
_FILES_A_SECOND = 6
_LEAF_BYTES = 32e6
_MOST_PADDING = 1.25
#: A chunk is not cut for time alone if that makes so many times the work.
_MOST_REPEATED = 1.2
_SECONDS_PER_VALUE, _SECONDS_PER_FILE, _SECONDS_PER_TILE, _START_SECONDS = 6e-8, 1e-3, 2e-3, 3.0
_SECONDS_PER_NAME_DAY, _SECONDS_PER_TRADE, _SECONDS_PER_VARIABLE = 3e-5, 8e-5, 3e-3
#: Beyond this many rows, a leaf's repeated blocks are not looked for.
_COUNTED_ROWS = 300_000
_CHECKED_FITS = 64


@dataclass(frozen=True)
class Plan:
    scenario: Scenario

    @cached_property
    def dimensions(self) -> dict[Leaf, tuple[int, ...]]:
        """The axes along which each leaf varies."""
        cells = self.scenario.cells
        return {
            leaf: tuple(d for d, n in enumerate(cells.only(leaf.reads).shape) if n > 1)
            for leaf in self.scenario.recipe.all_leaves
        }

    @cached_property
    def _row_seconds(self) -> dict[Leaf, float]:
        return self.scenario.recipe.row_seconds(self.scenario.cells)

    def rows(self, leaf: Leaf, sides: Sequence[int]) -> int:
        return math.prod(sides[d] for d in self.dimensions[leaf])

    @cached_property
    def chunking(self) -> Chunking:
        """Cut the longest side that matters until a chunk is under a second of work."""
        shape = self.scenario.shape
        if chunk := self.scenario.recipe.chunk:
            return Chunking(shape, chunk)
        sides = list(shape)
        while True:
            divisible = [leaf for leaf in self.dimensions if self.rows(leaf, sides) > 1]
            seconds = {leaf: self._solve_seconds(leaf, sides) for leaf in divisible}
            shared = next((leaf for leaf in divisible if leaf.box_seconds), None)
            large = [f for f in divisible if 8 * self.rows(f, sides) * f.columns > _LEAF_BYTES]
            is_large = bool(large) or math.prod(sides) > _CHUNK_CELLS
            if shared and (is_large or seconds[shared] > self._longest_box):
                candidates = self._cheapest_cut(shared, sides, is_large)
                if not candidates:
                    return Chunking(shape, tuple(sides))
            elif shared:
                return Chunking(shape, tuple(sides))
            elif large:
                candidates = self.dimensions[large[0]]
            elif sum(seconds.values()) > _CHUNK_SECONDS:
                dearest = max(seconds, key=seconds.__getitem__)
                first = tuple(d for d in dearest.cut_order if sides[d] > 1)[:1]
                candidates = first or self.dimensions[dearest]
            elif math.prod(sides) > _CHUNK_CELLS:
                candidates = tuple(range(len(shape)))
            else:
                return Chunking(shape, tuple(sides))
            d = max(candidates, key=sides.__getitem__)
            sides[d] = min(sides[d] - 1, math.ceil(0.9 * sides[d]))
            while True:  # a side of 1 pads nothing, so this ends
                sides[d] = math.ceil(shape[d] / math.ceil(shape[d] / sides[d]))
                if Chunking(shape, tuple(sides)).padding <= _MOST_PADDING:
                    break
                sides[d] -= 1

    @property
    def _longest_box(self) -> float:
        """A chunk has a file for each variable, and a nightly reuse copies every one."""
        return _CHUNK_SECONDS * max(len(self.scenario.variables) / _FILES_A_SECOND, 1)

    def _cheapest_cut(self, leaf: Leaf, sides: list[int], must_cut: bool) -> tuple[int, ...]:
        """The first dimension whose halves repeat little of each other's work, such as a fit."""
        costs = {}
        for d in (d for d in leaf.cut_order if sides[d] > 1):
            halved = [math.ceil(side / 2) if k == d else side for k, side in enumerate(sides)]
            costs[d] = self._solve_seconds(leaf, halved) * sides[d] / halved[d]
            if costs[d] < _MOST_REPEATED * self._solve_seconds(leaf, sides):
                return (d,)
        return (min(costs, key=costs.__getitem__),) if must_cut else ()

    def _solve_seconds(self, leaf: Leaf, sides: Sequence[int]) -> float:
        if leaf.box_seconds:
            return leaf.box_seconds(sides)
        return self.rows(leaf, sides) * self._row_seconds[leaf]

    def tile_seconds(self, leaf: Leaf, sides: Sequence[int]) -> float:
        return self._solve_seconds(leaf, sides) + _SECONDS_PER_TILE

    def write_seconds(self, sides: Sequence[int]) -> float:
        """To reduce a chunk's leaves, and write it."""
        each = _SECONDS_PER_FILE + math.prod(sides) * _SECONDS_PER_VALUE
        return each * (len(self.scenario.variables) + 2)

    @cached_property
    def nesting(self) -> list[int]:
        """The dimensions from the slowest, so that chunks that share dear leaves are neighbours."""
        shape = self.scenario.shape

        def tied_up(dimension: int) -> float:
            return sum(
                self.rows(leaf, shape) * self._row_seconds[leaf]
                for leaf, own in self.dimensions.items()
                if dimension in own
            )

        return sorted(range(len(shape)), key=tied_up, reverse=True)

    @cached_property
    def invalid(self) -> int:
        return count_invalid(self.scenario.cells)

    def solves(self) -> tuple[int, bool]:
        """The number of distinct solves, and whether it is exact or only a bound."""
        if solves := self.scenario.recipe.solves:
            return solves, False
        total, exact = 0, True
        for leaf in self.dimensions:
            cells = self.scenario.cells.only(leaf.reads)
            if leaf.box_seconds and leaf.count:
                total, exact = total + leaf.count(cells), False
            elif leaf.count is not None and cells.size <= _COUNTED_ROWS:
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
        """The expected time of all tasks on one core."""
        chunking, shape = self.chunking, self.scenario.shape
        solves = sum(
            self.rows(leaf, shape)
            / self.rows(leaf, chunking.chunk)
            * self._solve_seconds(leaf, chunking.chunk)
            + self.rows(leaf, chunking.grid) * _SECONDS_PER_TILE
            for leaf in self.dimensions
        )
        return solves + len(chunking) * self.write_seconds(chunking.chunk)

    @property
    def client_seconds(self) -> float:
        """To read the files, and to lay out the cube and read it back."""
        scenario, markets = self.scenario, self.scenario.markets
        name_days = (markets.history or markets).size if markets else 0
        trades = sum(len(axis) for axis in scenario.axes if axis.name == TRADE)
        reading = name_days * _SECONDS_PER_NAME_DAY + trades * _SECONDS_PER_TRADE
        return reading + len(scenario.variables) * _SECONDS_PER_VARIABLE

    def seconds(self, workers: int) -> float:
        """The expected time of the whole run, on the machine that `pace` compares others with."""
        longest = max(self.tile_seconds(leaf, self.chunking.chunk) for leaf in self.dimensions)
        return _START_SECONDS + self.client_seconds + max(self.work_seconds / workers, longest)

    def require_fit(self) -> None:
        """Refuse quotes that no cell can fit. With many distinct fits, the run finds out."""
        if not (self.scenario.markets and self.scenario.markets.alone):
            return
        if self.scenario.recipe.chunk:
            return Plan(self.scenario.with_interpolation(False)).require_fit()
        is_foreign = self.scenario.cells.values.get(IS_FOREIGN)
        all_need_the_jump = is_foreign is None or is_foreign.all()
        for name in ("price_markets", "fit_hazard", *["fit_jump"] * bool(all_need_the_jump)):
            fit = next((leaf for leaf in self.dimensions if leaf.name == name), None)
            if fit is not None and (reasons := self._why_none_fits(fit)):
                raise BadInputError(*unfitted(self.scenario, reasons))

    def _why_none_fits(self, fit: Leaf) -> list[str]:
        cells, faults = self.scenario.cells.only(fit.reads), []
        if cells.size > _CHECKED_FITS:
            return []
        for rows in (cells.sample(1), cells.flat())[: cells.size]:
            faults = [f for f in fit.table(rows).faults if f.kind == "invalid"]
            if not faults or not reduce(np.logical_or, (f.where for f in faults)).all():
                return []
        return list(dict.fromkeys(fault.reason for fault in faults))
