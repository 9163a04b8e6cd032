"""The job of a sweep whose cells are searches, or differ in their methods.

Such a sweep has no one graph. Each chunk makes the plain work for what it has to price: for each of
its methods, and for each step of its searches.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.model.boxes import dimensions_of
from engine.model.method import Method
from engine.model.prices import Prices
from engine.model.results import Results
from engine.model.work import BoxJob, CellBox, Work
from store.chunks import cut_down
from sweep.scenario import methods
from sweep.scenario.work import Order, inputs_of
from sweep.search.searcher import Searcher
from sweep.search.trials import Rows

_CHUNK_SECONDS = 2.0
#: A search keeps a scan of each row, and may have a reason for each, so its chunks have few.
_CHUNK_CELLS, _CHUNK_SEARCHES = 2**16, 2**12
#: As measured: to make the work for one call, and the calls that an extreme takes.
_SECONDS_A_CALL, _CALLS_OF_AN_EXTREME = 2e-3, 25
_SECONDS_A_REDUCTION = 5e-6
#: The time of a search is estimated from so many of its trials.
_SAMPLED_TRIALS = 256


@dataclass(frozen=True)
class Job:
    """Prices a box of cells, each by its own method, and at its own answer to any search."""

    order: Order
    #: The settings that all cells share.
    method: Method
    searcher: Searcher | None
    variables: tuple[str, ...]

    def __call__(self, box: CellBox) -> Prices:
        results = Results(box.shape, self.variables)
        for index in methods.boxes_by_method(box.cells):
            prices = self._price(*self.one_method(box.within(index)))
            results.put(index, prices.values, prices.faults)
        return Prices(results.values, results.faults)

    def one_method(self, box: CellBox) -> tuple[CellBox, Method]:
        """Return cells that all have one method without its settings, and that method."""
        cells = methods.without_settings(box.cells).spanning(box.shape)
        return replace(box, cells=cells), methods.method_of(box.cells, self.method)

    def _price(self, box: CellBox, method: Method) -> Prices:
        if self.searcher is None:
            return self.order.price(box, method)

        def price(cells: CellBox, variables: Sequence[str]) -> Prices:
            return self.order.only(variables).price(cells, method)

        return self.searcher.answer(box, price, method.tolerance)


@dataclass(frozen=True)
class _Effort:
    """What plain work takes for a box of cells."""

    seconds: float = 0.0
    solves: float = 0.0

    @classmethod
    def of(cls, order: Order, box: CellBox, method: Method) -> "_Effort":
        accepted = order.accepted(box, method)
        if accepted is None:
            return cls()
        return cls._of_work(order.work(accepted, method), accepted)

    @classmethod
    def _of_work(cls, work: Work, box: CellBox) -> "_Effort":
        if isinstance(work, BoxJob):
            return cls(work.cost.seconds(box.shape), work.cost.solves)
        cells = inputs_of(work, box).cells
        seconds, solves = _SECONDS_A_REDUCTION * cells.size, 0
        for leaf, row_seconds in work.row_seconds(cells).items():
            read = [name for name in leaf.reads if dimensions_of(cells[name])]
            rows = cells.distinct(read)[0].size if read else 1
            seconds += rows * row_seconds
            solves += rows if leaf.marches else 0
        return cls(seconds, solves)


@dataclass(frozen=True)
class _Cost:
    """The `BoxCost` of a `Job`, estimated from a corner of the sweep under each method."""

    job: Job
    sweep: CellBox
    #: Its chunks are fixed, so it has no order of cuts.
    cut_order: tuple[int, ...] = ()

    @cached_property
    def _by_method(self) -> list[_Effort]:
        """The effort of one cell, for each distinct method."""
        efforts = {}
        for index in methods.boxes_by_method(self.sweep.cells):
            box, method = self.job.one_method(self.sweep.within(index))
            if method not in efforts:
                efforts[method] = self._of_a_cell(box, method)
        return list(efforts.values())

    def _of_a_cell(self, box: CellBox, method: Method) -> _Effort:
        """Return the mean effort of a cell, going by as many of them as a chunk may have."""
        sides = self.largest_chunk(box.shape)
        box = box.within(tuple(slice(side) for side in sides))
        order, searcher = self.job.order, self.job.searcher
        if searcher is None:
            effort = _Effort.of(order, box, method)
            return _Effort(effort.seconds / box.size, effort.solves / box.size)

        rows = Rows(box.shape, searcher.trade_dimension)
        random = np.random.default_rng(0)
        count = _SAMPLED_TRIALS if searcher.trade_dimension is None else 8
        sampled_rows = box.rearranged(rows.laid_out).along(
            0, random.integers(rows.count, size=count)
        )
        shares = random.random((count, 1, len(searcher.search.over)))
        trials = searcher.space.moved(sampled_rows, searcher.space.point(shares))
        effort = _Effort.of(order.only([searcher.search.variable]), trials, method)
        scale = searcher.valuations(box.shape) / trials.size
        calls = _CALLS_OF_AN_EXTREME * rows.count if searcher.search.is_extreme else 0
        seconds = scale * effort.seconds + calls * _SECONDS_A_CALL / box.size
        return _Effort(seconds, scale * effort.solves)

    @property
    def solves(self) -> int:
        return round(
            self.sweep.size * statistics.fmean(effort.solves for effort in self._by_method)
        )

    def seconds(self, sides: Sequence[int]) -> float:
        of_a_cell = statistics.fmean(effort.seconds for effort in self._by_method)
        return _SECONDS_A_CALL + math.prod(sides) * of_a_cell

    def _to_cut(self, sides: Sequence[int], cell_seconds: float) -> list[int]:
        """Return the dimensions along which a chunk should shrink. A search needs a whole book."""
        searcher = self.job.searcher
        trades = searcher.trade_dimension if searcher else None
        divisible = [d for d, side in enumerate(sides) if side > 1 and d != trades]
        cells = math.prod(sides)
        is_large = cells > _CHUNK_CELLS
        if searcher:
            is_large |= math.prod(sides[d] for d in divisible) > _CHUNK_SEARCHES
        if not is_large and cells * cell_seconds <= _CHUNK_SECONDS:
            return []
        # Cells that differ in their methods share no work.
        of_methods = methods.method_dimensions(self.sweep.cells)
        return [d for d in divisible if d in of_methods] or divisible

    def largest_chunk(self, shape: tuple[int, ...], cell_seconds: float = 0.0) -> tuple[int, ...]:
        return cut_down(shape, lambda sides: self._to_cut(sides, cell_seconds)).chunk

    @property
    def chunk(self) -> tuple[int, ...]:
        """The sides of a chunk, which is short even under the slowest method."""
        slowest = max(effort.seconds for effort in self._by_method)
        return self.largest_chunk(self.sweep.shape, slowest)


def box_job(job: Job, sweep: CellBox) -> BoxJob:
    """Return the work of a whole sweep. Its chunks are fixed, since each makes its own recipes."""
    cost = _Cost(job, sweep)
    return BoxJob(job, cost, cost.chunk)
