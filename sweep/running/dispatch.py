"""Feed chunks to a cluster in a bounded window, so that no memory grows with the cube."""

import contextlib
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Client, Future

from store.chunks import Index
from store.writer import Writer
from sweep.errors import RunError
from sweep.running.cluster import check_workers
from sweep.running.failures import explain
from sweep.running.graph import Graph
from sweep.running.plan import Plan
from sweep.running.progress import Tracker

#: Tasks in flight for each thread of the cluster.
_TASKS_A_THREAD = 48
_MOST_TRIES = 4
_ROLL_CALL_SECONDS = 1.0
_LOST = "the connection to the scheduler was lost."


class Dispatcher:
    def __init__(self, client: Client, plan: Plan, writer: Writer, tracker: Tracker) -> None:
        self._client, self._writer, self._tracker = client, writer, tracker
        self._graph = Graph(client, plan, writer)
        self._tasks_a_chunk = len(plan.dimensions) + 1
        self._flying: dict[Future[Any], Index] = {}
        self._landed: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._again: deque[Index] = deque()
        self._tries: Counter[Index] = Counter()
        self._threads: dict[str, int] = {}

    def run(self, chunks: Iterator[Index], checkpoint: Callable[[], None]) -> None:
        """Write all the chunks. `checkpoint` is called often, and may raise to stop the run."""
        next_roll_call = 0.0
        try:
            while True:
                checkpoint()
                if self._client.status != "running":
                    raise RunError(_LOST)
                if time.monotonic() >= next_roll_call:
                    self._roll_call()
                    next_roll_call = time.monotonic() + _ROLL_CALL_SECONDS
                if len(self._flying) < self._window() and self._landed.empty():
                    index = self._again.popleft() if self._again else next(chunks, None)
                    if index is not None:
                        self._start(index)
                        continue
                    if not self._flying:
                        return
                with contextlib.suppress(queue.Empty):
                    self._finish(self._landed.get(timeout=0.1))
        finally:
            self._graph.forget()
            if self._flying and self._client.status == "running":
                with contextlib.suppress(Exception):  # the scheduler may be gone
                    self._ask(self._client.cancel, list(self._flying))

    def _ask(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call a method of the client, without waiting long for a scheduler that has died."""

        async def call() -> Any:
            return await method(*arguments, asynchronous=True, **options)

        return self._client.sync(call, callback_timeout=3)

    def _window(self) -> int:
        threads = max(sum(self._threads.values()), 1)
        return max(_TASKS_A_THREAD * threads // self._tasks_a_chunk, 2)

    def _roll_call(self) -> None:
        try:
            threads = self._ask(self._client.nthreads)
        except (OSError, TimeoutError):
            return  # a busy scheduler; a dead one shows in the client's status
        if joined := [address for address in threads if address not in self._threads]:
            check_workers(self._client, self._writer, joined)
        self._threads = threads
        self._tracker.set_workers(len(threads))

    def _start(self, index: Index) -> None:
        try:
            future = self._graph.submit(index)
        except Exception as error:
            if self._client.status != "running":
                raise RunError(_LOST) from None
            self._retry(index, error)
        else:
            self._flying[future] = index
            future.add_done_callback(self._landed.put)

    def _finish(self, future: Future[Any]) -> None:
        index = self._flying.pop(future)
        try:
            counts = future.result(timeout=5)
        except BaseException as error:  # a cancelled future raises one that is no Exception
            if isinstance(error, KeyboardInterrupt | SystemExit):
                raise
            if message := explain(error, self._writer):
                raise RunError(message) from None
            self._retry(index, error)
        else:
            self._tracker.chunk_done(counts)

    def _retry(self, index: Index, error: BaseException) -> None:
        self._tries[index] += 1
        if self._tries[index] >= _MOST_TRIES:
            cause = f"{type(error).__name__}: {error}"
            raise RunError(f"the cluster lost a chunk {_MOST_TRIES} times, last by {cause}")
        self._graph.forget()
        self._again.append(index)
