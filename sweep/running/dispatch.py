"""Feed chunks to a cluster in a bounded window, so that no memory grows with the cube."""

import contextlib
import math
import queue
import time
from asyncio import CancelledError
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future

from store.chunks import Index
from store.writer import Writer
from sweep.errors import RunError
from sweep.running.cluster import check_workers
from sweep.running.earlier.reuse import Gaps
from sweep.running.failures import explain
from sweep.running.graph import Graph
from sweep.running.plan import Plan
from sweep.running.progress import Tracker
from sweep.running.tasks import outage_topic

#: A scheduler is sent at most about this many tasks a second. Tasks grow to keep to that.
_TASKS_A_SECOND = 50
#: At a URL, a task holds this much work, so that it solves one chunk while it writes another.
#: The chunks are limited too, since the planned time may be far too short.
_FAR_TASK_SECONDS, _MOST_FAR_CHUNKS = 1.5, 10
_MOST_FLYING, _MOST_AT_ONCE = 10_000, 100
_MOST_TRIES = 4
_ROLL_CALL_SECONDS = 1.0
_LOST = "the connection to the scheduler was lost."


class Dispatcher:
    """Sends a cube's chunks to a Dask cluster as tasks, and resends those that are lost.

    A task is a list of chunks. It is in flight from its submission until its outcome is collected.
    """

    def __init__(
        self, client: Client, plan: Plan, writer: Writer, tracker: Tracker, gaps: Gaps
    ) -> None:
        """Prepare to send a plan's chunks to the cluster. No task is sent yet.

        `gaps` says which cells are left to price when an earlier cube is reused.
        """
        self._client, self._writer, self._tracker = client, writer, tracker
        self._graph = Graph(client, plan, writer, gaps)
        #: The chunks of each task in flight.
        self._flying: dict[Future[Any], list[Index]] = {}
        #: The futures that have ended, well or badly. Dask's callbacks put them here.
        self._landed: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        #: The failed tasks that wait to be resent.
        self._again: deque[list[Index]] = deque()
        #: How often each task has failed, by its first chunk.
        self._tries: Counter[Index] = Counter()
        #: The number of threads of each worker, by its address, when the scheduler last answered.
        self._threads: dict[str, int] = {}
        self._has_listed_workers = False
        #: The seconds of pending work for which an adaptive cluster asks for one thread.
        self._target_seconds = parse_timedelta(
            dask.config.get("distributed.adaptive.target-duration")
        )
        planned_seconds = self._graph.bundle_seconds * self._graph.bundles
        #: The seconds that a chunk takes: as planned at first, and then as measured.
        self._chunk_seconds = planned_seconds / len(writer.chunking)
        #: Counts of chunks: all that this run must write, those yet to send, and those in flight.
        self._to_write = self._unsent = self._chunks_flying = 0

    def run(self, done: Collection[Index], checkpoint: Callable[[], None]) -> None:
        """Have the cluster write every chunk that is not `done`, and wait until it has.

        `checkpoint` is called often, and may raise to stop the run. Tasks in flight are then
        cancelled.
        """
        bundles, next_roll_call = self._graph.bundled(done), 0.0
        self._to_write = self._unsent = len(self._writer.chunking) - len(done)
        topic = outage_topic(self._writer.run_id)
        self._client.subscribe_topic(topic, self._hear_of_outage)
        try:
            while self._unsent or self._flying:
                checkpoint()
                if self._client.status != "running":
                    raise RunError(_LOST)
                if time.monotonic() >= next_roll_call:
                    self._roll_call()
                    next_roll_call = time.monotonic() + _ROLL_CALL_SECONDS
                tasks = self._next_tasks(bundles)
                if tasks:
                    self._start(tasks)
                self._finish(self._arrivals(wait=not tasks))
        finally:
            self._graph.forget()
            with contextlib.suppress(Exception):  # the scheduler may be gone
                self._client.unsubscribe_topic(topic)
            if self._flying and self._client.status == "running":
                with contextlib.suppress(Exception):  # the scheduler may be gone
                    self._ask(self._client.cancel, list(self._flying))

    def _hear_of_outage(self, event: tuple[float, dict[str, Any]]) -> None:
        _, report = event
        self._tracker.set_outage(report["cause"], report["worker"])

    def _ask(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call a method of the client, without waiting long for a scheduler that has died."""

        async def call() -> Any:
            return await method(*arguments, asynchronous=True, **options)

        return self._client.sync(call, callback_timeout=3)

    def _next_tasks(self, bundles: Iterator[list[Index]]) -> list[list[Index]]:
        """Return the next tasks to send, each a list of chunks, up to a window of work.

        There are none until a tenth of the window is free, so that tasks go in batches. An adaptive
        cluster wants a thread for every few seconds of work that it can see, so the window holds
        that for three times the threads that there are.
        """
        threads = max(sum(self._threads.values()), 1)
        window = max(self._target_seconds * (3 * threads + 4) / self._chunk_seconds, 3 * threads)
        if self._chunks_flying > 0.9 * window or len(self._flying) >= _MOST_FLYING:
            return []
        tasks: list[list[Index]] = []
        while self._unsent and self._chunks_flying < window and len(tasks) < _MOST_AT_ONCE:
            size = self._task_size(threads)
            task = self._again.popleft() if self._again else next(bundles)
            while len(task) + 1 <= size and not self._again and (more := next(bundles, None)):
                task = task + more
            tasks.append(task)
            self._unsent -= len(task)
            self._chunks_flying += len(task)
        return tasks

    def _task_size(self, threads: int) -> float:
        """Return how many chunks a task should hold.

        Tasks grow to spare the scheduler, and shrink towards the end so that all threads finish
        together. They may be larger for a remote store, where solving overlaps with writing.
        """
        size = min(threads / _TASKS_A_SECOND / self._chunk_seconds, self._unsent / threads / 2)
        if self._writer.location.is_local:
            return size
        most = min(math.ceil(self._to_write / threads), _MOST_FAR_CHUNKS)
        return max(size, min(_FAR_TASK_SECONDS / self._chunk_seconds, most))

    def _roll_call(self) -> None:
        """Ask the scheduler which workers there are, and check any that have joined."""
        try:
            threads = self._ask(self._client.nthreads)
        except (OSError, TimeoutError):
            return  # a busy scheduler; a dead one shows in the client's status
        if joined := [address for address in threads if address not in self._threads]:
            check_workers(self._client, self._writer, joined, at_start=not self._has_listed_workers)
        self._threads, self._has_listed_workers = threads, True
        self._tracker.set_workers(threads.keys())

    def _start(self, tasks: list[list[Index]]) -> None:
        """Submit these tasks and watch for their ends. If that fails, queue them again."""
        try:
            futures = self._graph.submit(tasks)
        except Exception as error:
            if self._client.status != "running":
                raise RunError(_LOST) from None
            for task in tasks:
                self._retry(task, error)
            return
        for future, task in zip(futures, tasks, strict=True):
            self._flying[future] = task
            future.add_done_callback(self._landed.put)

    def _arrivals(self, wait: bool) -> list[Future[Any]]:
        """Return the futures that have ended. With `wait`, allow 0.1 seconds for the first."""
        arrived: list[Future[Any]] = []
        with contextlib.suppress(queue.Empty):
            while True:
                arrived.append(self._landed.get(wait and not arrived, 0.1))
        return arrived

    def _finish(self, futures: list[Future[Any]]) -> None:
        """Count the chunks of tasks that have ended, and queue again those lost by mishap.

        An error that another try would meet too stops the run with a RunError.
        """
        if not futures:
            return
        finished = [future for future in futures if future.status == "finished"]
        try:
            results = dict(zip(finished, self._ask(self._client.gather, finished), strict=True))
        except (Exception, CancelledError):  # each of them will tell what became of it
            results = {}
        for future in futures:
            try:
                counts, seconds = results.get(future) or future.result(timeout=5)
            except BaseException as error:  # a cancelled future raises one that is no Exception
                if isinstance(error, KeyboardInterrupt | SystemExit):
                    raise
                if message := explain(error, self._writer):
                    raise RunError(message) from None
                if self._client.status != "running":
                    raise RunError(_LOST) from None
                self._retry(self._flying.pop(future), error)
            else:
                chunks = len(self._flying.pop(future))
                self._chunks_flying -= chunks
                # A moving average of the time that a chunk takes, which sizes the window.
                self._chunk_seconds += 0.2 * (seconds / chunks - self._chunk_seconds)
                self._tracker.chunk_done(counts)

    def _retry(self, task: list[Index], error: BaseException) -> None:
        """Queue a failed task to be sent again, or stop the run if it has failed too often."""
        self._tries[task[0]] += 1
        if self._tries[task[0]] >= _MOST_TRIES:
            cause = f"{type(error).__name__}: {error}"
            raise RunError(f"the cluster lost a chunk {_MOST_TRIES} times, last by {cause}")
        self._graph.forget()
        self._again.append(task)
        self._unsent += len(task)
        self._chunks_flying -= len(task)
