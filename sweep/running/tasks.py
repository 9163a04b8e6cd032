"""What a worker runs."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np
from distributed import get_worker

from engine import NUMERICS_VERSION
from engine.model.cells import Cells
from engine.model.prices import Prices
from engine.model.recipe import Leaf, Recipe, Table
from store.chunks import Index
from store.overlap import overlapped
from store.writer import Writer
from sweep.scenario.pricing import MEMORY, reasons_of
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
class Work:
    """What all tasks of a run have in common."""

    recipe: Recipe
    writer: Writer
    variables: tuple[str, ...]


@lru_cache(maxsize=2)
def _unpickled(work: bytes) -> Work:
    """Once a worker, so that the leaves are the same objects in every task."""
    return cast(Work, pickle.loads(work))


#: A leaf's place in the recipe, and a chunk's index along the dimensions that the leaf reads.
Tile = tuple[int, Index]


@dataclass(frozen=True)
class Piece:
    """A box of cells, and the tile of each leaf that it lies in."""

    index: Index
    cells: Cells
    tiles: list[Tile]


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
        leaves = work.recipe.all_leaves
        places = {leaf: place for place, leaf in enumerate(leaves)}
        tables = dict(zip(self.given, inputs, strict=True))

        def table(leaf: Leaf, piece: Piece) -> Table:
            if (tile := piece.tiles[places[leaf]]) not in tables:
                needed = [table(need, piece) for need in leaf.needs]
                tables[tile] = MEMORY.evaluate(leaf, piece.cells, *needed)
            return tables[tile]

        if self.only is not None:
            return table(leaves[self.only], self.pieces[0])
        last_use = {tile: piece for piece in self.pieces for tile in piece.tiles}
        writer = _reporting(work.writer)

        def writes() -> Iterator[Callable[[], list[int]]]:
            for piece in self.pieces:
                prices = _reduced(work, piece, [table(leaf, piece) for leaf in work.recipe.leaves])
                values = {name: prices.values[name] for name in work.variables}
                yield partial(writer.write, piece.index, values, reasons_of(prices.faults))
                for tile in (tile for tile in piece.tiles if last_use[tile] is piece):
                    tables.pop(tile, None)

        width = 1 if writer.location.has_folders else _CHUNKS_UNDER_WAY
        counts = np.sum(list(overlapped(writes(), width)), axis=0)
        return counts.tolist(), time.monotonic() - started


def _reduced(work: Work, piece: Piece, tables: Sequence[Table]) -> Prices:
    try:
        return work.recipe.reduce(piece.cells, tables)
    except Exception as error:
        reason = f"the reduction raised {type(error).__name__}: {error}"
        return Prices.failed(piece.cells, work.variables, reason)
