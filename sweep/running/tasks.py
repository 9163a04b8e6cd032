"""What a worker runs."""

import itertools
import pickle
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np
from distributed import get_worker

from engine import NUMERICS_VERSION
from engine.model.arrays import Ints
from engine.model.cells import Cells
from engine.model.prices import Prices
from engine.model.recipe import Leaf, Recipe, Table
from engine.model.work import CellBox, PriceBox
from store.chunks import Index
from store.journal import Reason
from store.places.overlap import overlapped
from store.schema import Status
from store.writer import Writer, count_statuses, statuses
from sweep.scenario.pricing import reasons_of, with_doubt
from sweep.scenario.work import MEMORY
from sweep.version import __version__

#: Begins the message of an error that is already worded for the user.
MISFIT = "quanto-sweep: "
_CHUNKS_UNDER_WAY = 4


def guarded() -> Callable[..., Any]:
    """Return the function of every task, which runs a pickled job only under this release.

    Being a closure, it travels by value. So a worker that joins late with another release, or
    with none, can still say so, and the scheduler needs no copy of the package.
    """
    wanted, prefix = f"{__version__} (numerics {NUMERICS_VERSION})", MISFIT

    def call(job: bytearray, *inputs: Any) -> Any:
        """Run the job on its inputs, or raise if this worker has another release or none."""
        from importlib import import_module

        try:  # every release has these two names
            numerics = import_module("engine").NUMERICS_VERSION
            installed = f"has release {import_module('sweep').__version__} (numerics {numerics})"
        except (ImportError, AttributeError) as error:
            installed = f"cannot import it ({error})"
        if installed != f"has release {wanted}":
            raise RuntimeError(f"{prefix}needs quanto-sweep {wanted}, and {installed}")
        return pickle.loads(job)(*inputs)

    return call


def outage_topic(run_id: str) -> str:
    return f"quanto-sweep-outage-{run_id}"


def _reporting(writer: Writer) -> Writer:
    """Return the same writer, made to tell the client whenever it waits for the store."""
    worker, topic = get_worker(), outage_topic(writer.run_id)

    def report(cause: str | None) -> None:
        worker.log_event(topic, {"cause": cause})

    patience = replace(writer.location.patience, on_wait=report)
    return replace(writer, location=writer.location.waiting(patience))


@dataclass(frozen=True)
class Common:
    """What all tasks of a run have in common."""

    pricing: Recipe | PriceBox
    writer: Writer
    variables: tuple[str, ...]


@lru_cache(maxsize=2)
def _unpickled(work: bytes) -> Common:
    """Once a worker, so that the leaves are the same objects in every task."""
    return cast(Common, pickle.loads(work))


#: A leaf's place in the recipe; and along each dimension that the leaf reads, a chunk's index, with
#: the places in that chunk unless they are all wanted.
Tile = tuple[int, tuple[tuple[int, bytes], ...]]


@dataclass(frozen=True)
class Piece:
    """A box of cells, and the tile of each leaf that it lies in."""

    index: Index
    inputs: CellBox
    tiles: list[Tile]
    #: Along each dimension, its places in its chunk. None if it is the whole chunk.
    places: tuple[Ints, ...] | None = None
    #: The variables that need no solve.
    known: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    """Write some chunks, or solve one tile for other jobs. It solves what it is not given."""

    work: bytes
    pieces: list[Piece]
    #: The tiles that other jobs hand in, in order.
    given: list[Tile]
    planned_seconds: float
    #: The place of the one leaf whose table is wanted, if no chunk is to be written.
    only: int | None = None

    def __call__(self, inputs: Sequence[Table]) -> Table | tuple[list[int], float]:
        """Do the job on a worker, given the shared solves that other tasks have made.

        A job for `only` one shared solve returns its table. Any other prices and writes its chunks,
        and returns the count of their cells by status, and the seconds that it took.
        """
        started, common = time.monotonic(), _unpickled(self.work)
        solver = _Solver(common, dict(zip(self.given, inputs, strict=True)), self.pieces)
        if self.only is not None:
            return solver.table(solver.leaves[self.only], self.pieces[0])
        writer = _reporting(common.writer)
        under_way = 1 if writer.location.has_folders else _CHUNKS_UNDER_WAY
        counts = np.sum(list(overlapped(self._writes(solver, writer), under_way)), axis=0)
        return counts.tolist(), time.monotonic() - started

    def _writes(self, solver: "_Solver", writer: Writer) -> Iterator[Callable[[], list[int]]]:
        """Price one chunk after another, and yield the function that writes each."""
        for index, pieces in itertools.groupby(self.pieces, lambda piece: piece.index):
            solved = [(piece.places, solver.prices(piece)) for piece in pieces]
            places, prices = solved[0]
            if places is None:
                yield partial(writer.write, index, prices.values, reasons_of(prices.faults))
            else:
                yield partial(_complete, writer, index, solved)


class _Solver:
    """Prices the pieces of one job, and keeps each tile until the last piece that lies in it."""

    def __init__(self, common: Common, given: dict[Tile, Table], pieces: Sequence[Piece]) -> None:
        self._common, self._tables = common, given
        self.leaves = common.pricing.all_leaves if isinstance(common.pricing, Recipe) else []
        self._place_of_leaf = {leaf: place for place, leaf in enumerate(self.leaves)}
        self._last_use = {tile: piece for piece in pieces for tile in piece.tiles}

    def table(self, leaf: Leaf, piece: Piece) -> Table:
        tile = piece.tiles[self._place_of_leaf[leaf]]
        if tile not in self._tables:
            needed = [self.table(need, piece) for need in leaf.needs]
            self._tables[tile] = MEMORY.evaluate(leaf, piece.inputs.cells, *needed)
        return self._tables[tile]

    def prices(self, piece: Piece) -> Prices:
        """Price one piece of a chunk, and free the solved tables that no later piece needs."""
        pricing, variables = self._common.pricing, self._common.variables
        if isinstance(pricing, Recipe):
            tables = [self.table(leaf, piece) for leaf in pricing.leaves]
            prices = _reduced(pricing, piece.inputs.cells, tables, variables)
        else:
            prices = pricing(piece.inputs)
        for tile in piece.tiles:
            if self._last_use[tile] is piece:
                self._tables.pop(tile, None)
        values = {name: prices.values[name] for name in variables}
        return replace(prices, values=with_doubt(values, piece.known))


def _complete(writer: Writer, index: Index, solved: Sequence[tuple[Any, Prices]]) -> list[int]:
    """Merge newly priced boxes into a partly filled chunk, and write it again.

    The other cells keep their values and their reasons. Returns the count of new cells by status.
    """
    from store.cube import Cube

    positions = [np.arange(side.start, side.stop) for side in writer.chunking.box(index)]
    cells = Cube(writer.location).stored(positions, list(solved[0][1].values))
    is_new = np.zeros(cells.status.shape, bool)
    reasons = list[Reason]()
    for places, prices in solved:
        box = np.ix_(*places)
        is_new[box] = True
        for name, values in prices.values.items():
            cells.values[name][box] = values
        for reason in reasons_of(prices.faults):
            reasons.append(replace(reason, where=np.zeros_like(is_new)))
            reasons[-1].where[box] = reason.where
    kept = (replace(reason, where=reason.where & ~is_new) for reason in cells.reasons)
    reasons += (reason for reason in kept if reason.where.any())
    # A cell that is not ok stays so, even if the record of why is lost.
    is_unexplained = ~is_new & (cells.status != statuses(is_new.shape, reasons))
    for code in np.unique(cells.status[is_unexplained]).tolist():
        reasons.append(
            Reason(Status(code), "the reason was lost", is_unexplained & (cells.status == code))
        )
    writer.write(index, cells.values, reasons)
    return count_statuses(statuses(is_new.shape, reasons)[is_new])


def _reduced(recipe: Recipe, cells: Cells, tables: Sequence[Table], names: Sequence[str]) -> Prices:
    try:
        return recipe.reduce(cells, tables)
    except Exception as error:
        reason = f"the reduction raised {type(error).__name__}: {error}"
        return Prices.failed(cells, names, reason)
