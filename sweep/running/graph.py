"""The Dask graph of a chunk: its leaves, shared with other chunks, and the task that writes it."""

import itertools
import pickle
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from distributed import Client, Future

from engine.model.recipe import Leaf
from store.chunks import Index
from store.writer import Writer
from sweep.running.plan import Plan
from sweep.running.tasks import ChunkJob, guarded

#: The leaves that are kept for later chunks. One that was dropped is solved again.
_KEPT_BYTES, _KEPT_LEAVES = 150e6, 2000


class Graph:
    def __init__(self, client: Client, plan: Plan, writer: Writer) -> None:
        self._client, self._plan, self._writer = client, plan, writer
        self._call, self._serial = guarded(), itertools.count()
        self._kept: OrderedDict[tuple[Leaf, Index], tuple[Future[Any], int]] = OrderedDict()
        self._kept_bytes = 0

    def _submit(
        self, name: str, job: Callable[..., Any], inputs: Sequence[Future[Any]]
    ) -> Future[Any]:
        serial = next(self._serial)
        # The dashboard groups tasks by the words before the run's id. Earlier tasks go first,
        # so that chunks finish one by one.
        key = (f"{name}-0{self._writer.run_id[:11]}", serial)
        future: Future[Any] = self._client.submit(
            self._call, pickle.dumps(job), *inputs, key=key, priority=-serial
        )
        return future

    def submit(self, index: Index) -> Future[Any]:
        """Start a chunk. Its result is its count of cells by status."""
        plan, chunking = self._plan, self._writer.chunking
        cells = plan.scenario.cells.within(chunking.box(index))
        futures: dict[Leaf, Future[Any]] = {}
        for leaf, dimensions in plan.dimensions.items():
            key = leaf, tuple(index[d] for d in dimensions)
            if key in self._kept:
                self._kept.move_to_end(key)
                futures[leaf] = self._kept[key][0]
                continue
            job = partial(leaf.evaluate, cells.only(leaf.reads))
            futures[leaf] = self._submit(leaf.name, job, [futures[need] for need in leaf.needs])
            if plan.rows(leaf, chunking.grid) < len(chunking):
                size = 8 * leaf.columns * plan.rows(leaf, chunking.chunk)
                self._kept[key] = futures[leaf], size
                self._kept_bytes += size
        while self._kept_bytes > _KEPT_BYTES or len(self._kept) > _KEPT_LEAVES:
            self._kept_bytes -= self._kept.popitem(last=False)[1][1]
        recipe = plan.scenario.recipe
        write = ChunkJob(recipe.reduce, cells, self._writer, index)
        return self._submit("write_chunk", write, [futures[leaf] for leaf in recipe.leaves])

    def forget(self) -> None:
        """Let go of the shared leaves, so that later chunks solve them afresh."""
        self._kept.clear()
        self._kept_bytes = 0
