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
from sweep.scenario.pricing import MEMORY, reasons_of, with_doubt
from sweep.version import __version__

#: Begins the message of an error that is already worded for the user.
MISFIT = "quanto-sweep: "
_CHUNKS_UNDER_WAY = 4


def guarded() -> Callable[..., Any]:
    """The function of every task. It calls a pickled job, but only under this very release.

    Being a closure, it travels by value. So a worker that joins late with another release, or
    with none, can still say so, and the scheduler needs no copy of the package.
    """
    wanted, prefix = f"{__version__} (numerics {NUMERICS_VERSION})", MISFIT

    def call(job: bytes, *inputs: Any) -> Any:
        from importlib import import_module

        try:  # every release has these two names
            numerics = import_module("engine").NUMERICS_VERSION
            found = f"has release {import_module('sweep').__version__} (numerics {numerics})"
        except (ImportError, AttributeError) as error:
            found = f"cannot import it ({error})"
        if found != f"has release {wanted}":
            raise RuntimeError(f"{prefix}needs quanto-sweep {wanted}, and {found}")
        return pickle.loads(job)(*inputs)

    return call


def outage_topic(run_id: str) -> str:
    return f"quanto-sweep-outage-{run_id}"


def _reporting(writer: Writer) -> Writer:
    """The same writer, which tells the client when it waits for the store."""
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
        """The table, or the cells written by status and the seconds that it took."""
        started, work = time.monotonic(), _unpickled(self.work)
        leaves = work.pricing.all_leaves if isinstance(work.pricing, Recipe) else []
        places = {leaf: place for place, leaf in enumerate(leaves)}
        tables = dict(zip(self.given, inputs, strict=True))

        def table(leaf: Leaf, piece: Piece) -> Table:
            if (tile := piece.tiles[places[leaf]]) not in tables:
                needed = [table(need, piece) for need in leaf.needs]
                tables[tile] = MEMORY.evaluate(leaf, piece.inputs.cells, *needed)
            return tables[tile]

        if self.only is not None:
            return table(leaves[self.only], self.pieces[0])
        last_use = {tile: piece for piece in self.pieces for tile in piece.tiles}
        writer = _reporting(work.writer)

        def priced(piece: Piece) -> Prices:
            if isinstance(work.pricing, Recipe):
                reduced = [table(leaf, piece) for leaf in work.pricing.leaves]
                prices = _reduced(work.pricing, piece.inputs.cells, reduced, work.variables)
            else:
                prices = work.pricing(piece.inputs)
            for tile in (tile for tile in piece.tiles if last_use[tile] is piece):
                tables.pop(tile, None)
            values = {name: prices.values[name] for name in work.variables}
            return replace(prices, values=with_doubt(values, piece.known))

        def writes() -> Iterator[Callable[[], list[int]]]:
            for index, pieces in itertools.groupby(self.pieces, lambda piece: piece.index):
                solved = [(piece.places, priced(piece)) for piece in pieces]
                places, prices = solved[0]
                if places is None:
                    yield partial(writer.write, index, prices.values, reasons_of(prices.faults))
                else:
                    yield partial(_complete, writer, index, solved)

        width = 1 if writer.location.has_folders else _CHUNKS_UNDER_WAY
        counts = np.sum(list(overlapped(writes(), width)), axis=0)
        return counts.tolist(), time.monotonic() - started


def _complete(writer: Writer, index: Index, solved: Sequence[tuple[Any, Prices]]) -> list[int]:
    """Write a partly filled chunk again, with these boxes in it. Counts their cells by status."""
    from store.cube import Cube

    positions = [np.arange(side.start, side.stop) for side in writer.chunking.box(index)]
    cells = Cube(writer.location).stored(positions, list(solved[0][1].values))
    is_new, reasons = np.zeros(cells.status.shape, bool), list[Reason]()
    for places, prices in solved:
        is_new[box := np.ix_(*places)] = True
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
