"""The Dask graph: tasks that write chunks, and the tiles of leaves that several of them share.

A tile is a task of its own only if that pays: it is dear, and either several tasks read it or it is
too long to wait for beside a chunk's other tiles. The task that writes a chunk solves the rest.
A sweep whose work is a job has no tiles: its graph is a map over the chunks.
"""

import itertools
import math
import pickle
from collections import OrderedDict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

from distributed import Client, Future

from engine.model.cells import Cells
from engine.model.recipe import Leaf, Recipe
from engine.model.work import CellBox
from store.chunks import Index
from store.writer import Writer
from sweep.running.earlier.reuse import Gaps, Places
from sweep.running.plan import Plan
from sweep.running.tasks import Common, Job, Piece, Tile, guarded

#: The tiles that are kept for later chunks. One that was dropped is solved again.
_KEPT_BYTES, _KEPT_TILES = 150e6, 2000
#: Solving a tile this cheap again costs less than passing it round.
_CHEAP_SECONDS = 0.01
#: Chunks that share tiles go in one task while it is this short, and there are this many tasks.
_BUNDLE_SECONDS, _FEWEST_BUNDLES = 1.5, 32


class Graph:
    def __init__(self, client: Client, plan: Plan, writer: Writer, gaps: Gaps) -> None:
        """Decide how chunks are bundled into tasks, and which shared solves get their own.

        A leaf is a solve that many cells share, and a tile is the part of it that one chunk reads.
        A tile is a task of its own if it is costly, and either bundles share it or they are long.
        """
        self._gaps = gaps
        self._client, self._plan, self._writer = client, plan, writer
        self._call, self._serial = guarded(), itertools.count()
        self._kept: OrderedDict[Tile, Future[Any]] = OrderedDict()
        self._kept_bytes = 0
        scenario, chunking = plan.scenario, writer.chunking
        work = scenario.work
        self._leaves = list(plan.dimensions)
        #: The leaves that a chunk's reduction reads.
        self._reduced = work.leaves if isinstance(work, Recipe) else ()
        pricing = work if isinstance(work, Recipe) else work.price
        self._work = pickle.dumps(Common(pricing, writer, scenario.solved))
        #: What a chunk takes beside its tiles: to do any job, and to write it.
        self._job_seconds = plan.job_seconds(chunking.chunk)
        self._chunk_seconds = self._job_seconds + plan.write_seconds(chunking.chunk)
        self._seconds = [plan.tile_seconds(leaf, chunking.chunk) for leaf in self._leaves]

        # A bundle spans the dimensions that run fastest. These others tell bundles apart.
        self._outer = list(plan.nesting)
        while self._outer and self._suits(self._outer[:-1]):
            self._outer.pop()
        self.bundles = math.prod(chunking.grid[d] for d in self._outer)
        self.bundle_seconds = self._span_seconds(self._outer)
        is_long = len(chunking) == 1 or self.bundle_seconds > 2 * _BUNDLE_SECONDS
        self._is_task = [
            (len(chunking) == 1 or seconds > _CHEAP_SECONDS)
            and (is_long or self._is_shared(leaf, self._outer))
            for leaf, seconds in zip(self._leaves, self._seconds, strict=True)
        ]

    def _is_shared(self, leaf: Leaf, outer: Sequence[int]) -> bool:
        grid, own = self._writer.chunking.grid, self._plan.dimensions[leaf]
        return any(grid[d] > 1 and d not in own for d in outer)

    def _span_seconds(self, outer: Sequence[int]) -> float:
        """Estimate the time of one bundle of chunks, without the solves shared with others.

        A bundle has one chunk along each `outer` dimension, and all chunks along the rest.
        """
        chunking = self._writer.chunking
        span = [1 if d in outer else length for d, length in enumerate(chunking.grid)]
        return math.prod(span) * self._chunk_seconds + sum(
            self._plan.rows(leaf, span) * seconds
            for leaf, seconds in zip(self._leaves, self._seconds, strict=True)
            if not self._is_shared(leaf, outer)
        )

    def _suits(self, outer: Sequence[int]) -> bool:
        count = math.prod(self._writer.chunking.grid[d] for d in outer)
        return count >= _FEWEST_BUNDLES and self._span_seconds(outer) <= _BUNDLE_SECONDS

    def bundled(self, done: Collection[Index]) -> Iterator[list[Index]]:
        """The chunks that are not done, in bundles."""
        chunks = (i for i in self._writer.chunking.indices(self._plan.nesting) if i not in done)
        for _, bundle in itertools.groupby(chunks, lambda index: [index[d] for d in self._outer]):
            yield list(bundle)

    def submit(self, tasks: Sequence[Sequence[Index]]) -> list[Future[Any]]:
        """Start a task that prices and writes each list of chunks, and return the futures.

        The shared solves that they need are started first. A task's result is its count of cells by
        status, and the seconds that it took.
        """
        pieces = [[piece for index in chunks for piece in self._pieces(index)] for chunks in tasks]
        futures = self._tiles([piece for of_task in pieces for piece in of_task])
        jobs = []
        for of_task in pieces:
            given, seconds = self._inputs(of_task, self._reduced)
            jobs.append(
                Job(self._work, of_task, given, seconds + len(of_task) * self._chunk_seconds)
            )
        # The name is for the dashboard, and says whether a task does more than write.
        solves = self._job_seconds > 0 or any(
            tile_seconds > _CHEAP_SECONDS and not is_task
            for tile_seconds, is_task in zip(self._seconds, self._is_task, strict=True)
        )
        return self._map("solve_and_write_chunk" if solves else "write_chunk", jobs, futures)

    def _pieces(self, index: Index) -> list[Piece]:
        """A whole chunk, or what is missing of one that is partly filled."""
        return [self._piece(index, places) for places in self._gaps.get(index, [None])]

    def _piece(self, index: Index, places: Places | None) -> Piece:
        """Return what a worker needs to price a chunk, or only the box at `places` within it.

        That is its inputs, its data-quality flags, and a key for its part (tile) of each shared
        solve.
        """
        scenario, chunking = self._plan.scenario, self._writer.chunking
        inputs = scenario.inputs.within(chunking.box(index))
        doubts = Cells(scenario.doubt_in(chunking.box(index)))
        # A tile is known by its chunk along each dimension, and by any places within that chunk.
        sides = [(position, b"") for position in index]
        for d, kept in enumerate(places or ()):
            if len(kept) < chunking.shape_of(index)[d]:
                inputs = inputs.along(d, kept)
                doubts = doubts.along(d, kept)
                sides[d] = index[d], kept.tobytes()
        tiles = [
            (place, tuple(sides[d] for d in self._plan.dimensions[leaf]))
            for place, leaf in enumerate(self._leaves)
        ]
        return Piece(index, scenario.to_send(inputs), tiles, places, doubts.values)

    def _inputs(self, pieces: Sequence[Piece], leaves: Sequence[Leaf]) -> tuple[list[Tile], float]:
        """Return the solved tiles that a job must be handed, and the time of those it solves.

        Starting from `leaves`, it follows what each needs, and stops at any that has its own task.
        """
        places, wanted = set[int](), list(leaves)
        while wanted:
            leaf = wanted.pop()
            place = self._leaves.index(leaf)
            places.add(place)
            wanted += () if self._is_task[place] else leaf.needs
        tiles = sorted({piece.tiles[place] for piece in pieces for place in places})
        seconds = sum(self._seconds[place] for place, _ in tiles if not self._is_task[place])
        return [tile for tile in tiles if self._is_task[tile[0]]], seconds

    def _tiles(self, pieces: Sequence[Piece]) -> dict[Tile, Future[Any]]:
        """Return the future of each shared solve (tile) that these pieces of a chunk need.

        Those not kept from earlier calls are submitted. The ones that later bundles share are kept,
        and the least recently used are dropped once there are too many.
        """
        futures: dict[Tile, Future[Any]] = {}
        for place, leaf in enumerate(self._leaves):
            missing = {}
            for piece in pieces if self._is_task[place] else ():
                if (tile := piece.tiles[place]) in self._kept:
                    self._kept.move_to_end(tile)
                    futures[tile] = self._kept[tile]
                elif tile not in missing:
                    given, seconds = self._inputs([piece], leaf.needs)
                    narrowed = replace(piece, inputs=CellBox(piece.inputs.cells.only(leaf.reads)))
                    missing[tile] = Job(
                        self._work, [narrowed], given, seconds + self._seconds[place], place
                    )
            started = dict(
                zip(missing, self._map(leaf.name, [*missing.values()], futures), strict=True)
            )
            futures |= started
            if self._is_shared(leaf, self._outer):
                self._kept |= started
                self._kept_bytes += sum(map(self._bytes, started))
        while self._kept_bytes > _KEPT_BYTES or len(self._kept) > _KEPT_TILES:
            self._kept_bytes -= self._bytes(self._kept.popitem(last=False)[0])
        return futures

    def _bytes(self, tile: Tile) -> int:
        leaf = self._leaves[tile[0]]
        return 8 * leaf.columns * self._plan.rows(leaf, self._writer.chunking.chunk)

    def _map(
        self, name: str, jobs: Sequence[Job], tiles: dict[Tile, Future[Any]]
    ) -> list[Future[Any]]:
        """Submit a Dask task for each job, with the tiles that it needs, and return the futures."""
        if not jobs:
            return []
        # The dashboard groups tasks by the words before the run's id. Earlier tasks go first,
        # so that chunks finish one by one.
        serials = [next(self._serial) for _ in jobs]
        keys = [(f"{name}-0{self._writer.run_id[:11]}", serial) for serial in serials]
        inputs = [[tiles[tile] for tile in job.given] for job in jobs]
        # Dask would spell out bytes as text to make a token of them, at ten times their size.
        pickled = [bytearray(pickle.dumps(job)) for job in jobs]
        return list(self._client.map(self._call, pickled, inputs, key=keys, priority=-serials[0]))

    def forget(self) -> None:
        """Let go of the shared tiles, so that later chunks solve them afresh."""
        self._kept.clear()
        self._kept_bytes = 0
