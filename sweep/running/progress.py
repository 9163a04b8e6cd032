"""Where a run stands: told to a listener, and written to the cube as a heartbeat."""

import contextlib
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any

from store.chunks import Index
from store.journal import BEAT_SECONDS, Heartbeat, Journal
from store.places.faults import OutageError
from store.places.location import Location
from store.places.overlap import in_background
from store.schema import Status, StoreError

#: It is called from several threads, one at a time, and while the cells are still uncounted.
Listener = Callable[[Heartbeat], None]

STARVED_SECONDS = 60.0
_MOST_BEATS_UNDER_WAY, _LAST_BEAT_SECONDS = 20, 3.0
_CLIENT, _HEART = "client", "heart"


class Tracker:
    def __init__(self, location: Location, run_id: str, listener: Listener) -> None:
        """Start tracking a run, whose state goes to the `listener` and to the cube's journal."""
        # A beat that fails is not repeated: the next one is due soon, and checks the owner anew.
        self._journal, self._listener = Journal(location.at_once), listener
        self.state = Heartbeat(run_id)
        #: Set when the heartbeat finds that the cube is no longer this run's.
        self.displaced = False
        self.cells_written = 0
        self._started: float | None = None
        self._without_workers_since: float | None = None
        #: The cause, for each one who is waiting for the store.
        self._outages: dict[str, str] = {}
        self._is_over = False
        self._lock = threading.RLock()

    def _update(self, **changes: Any) -> None:
        with self._lock:
            self.state = replace(self.state, **changes)
            if not self._is_over:
                self._listener(self.state)

    def begin(self, counts: list[int], to_redo: Mapping[Index, list[int]]) -> None:
        """Set the starting count of cells by status, with those to be redone as pending.

        `to_redo` has the counts of the chunks that will be written again. Of a partly filled chunk
        only the failed cells are redone, and of any other all of them.
        """
        counts = list(counts)
        for redone in to_redo.values():
            if redone[Status.PENDING]:
                redone = [redone[status] * (status == Status.FAILED) for status in Status]
            counts = [total - n for total, n in zip(counts, redone, strict=True)]
            counts[Status.PENDING] += sum(redone)
        self._update(counts=counts)

    def set_dashboard(self, link: str | None) -> None:
        self._update(dashboard=link)

    def set_workers(self, addresses: Collection[str]) -> None:
        """Record which workers there are, and whether the run has long been without any.

        A worker that has left no longer counts as waiting for the store.
        """
        now = time.monotonic()
        if addresses:
            self._started, self._without_workers_since = self._started or now, None
        else:
            self._without_workers_since = self._without_workers_since or now
        is_starved = now - (self._without_workers_since or now) >= STARVED_SECONDS
        with self._lock:
            for gone in self._outages.keys() - {_CLIENT, _HEART, *addresses}:
                self.set_outage(None, gone)
            self._update(workers=len(addresses), is_starved=is_starved)

    def set_outage(self, cause: str | None, waiter: str = _CLIENT) -> None:
        """Record that `waiter` is waiting for the store, or with no `cause` that it no longer is.

        The waiter is the client, the heartbeat, or the address of a worker. The oldest cause is
        shown.
        """
        with self._lock:
            if cause:
                self._outages.setdefault(waiter, cause)
            else:
                self._outages.pop(waiter, None)
            if (outage := next(iter(self._outages.values()), None)) != self.state.outage:
                self._update(outage=outage)

    def chunk_done(self, own: list[int]) -> None:
        counts = [total + n for total, n in zip(self.state.counts, own, strict=True)]
        counts[Status.PENDING] -= sum(own)
        self.cells_written += sum(own)
        self._started = self._started or time.monotonic()
        rate = self.cells_written / max(time.monotonic() - self._started, 1e-3)
        left = counts[Status.PENDING] / rate
        self._update(counts=counts, cells_per_second=rate, seconds_left=left)

    def _beat(self) -> None:
        """Write one heartbeat to the cube, unless another run has taken the cube over."""
        try:
            if self._journal.owner() != self.state.run_id:
                self.displaced = True
                return
            self._journal.beat(self.state)
            if self.state.state != "running":
                self._journal.close_outboxes()
        except OutageError as error:
            self.set_outage(error.cause, _HEART)
        except StoreError:
            pass  # the workers will report a store that stays down
        else:
            self.set_outage(None, _HEART)

    @contextlib.contextmanager
    def beating(self) -> Iterator[None]:
        """Write heartbeats in the background during the block, and a last one on how it ended."""
        over = threading.Event()
        beats: list[Future[None]] = []

        def keep_beating() -> None:
            # A beat on a dead connection can hang long after the store is back. The next one
            # does not wait for it, or the claim would lapse.
            while not over.wait(BEAT_SECONDS):
                beats[:] = [beat for beat in beats if not beat.done()]
                if len(beats) < _MOST_BEATS_UNDER_WAY:
                    beats.append(in_background(self._beat))

        thread = threading.Thread(target=keep_beating, name="heartbeat", daemon=True)
        thread.start()
        ending = "stopped"
        try:
            yield
            ending = "finished"
        finally:
            over.set()
            thread.join()
            self._is_over = True
            wait(beats, _LAST_BEAT_SECONDS)
            self._update(state=ending, dashboard=None, workers=None, outage=None, is_starved=False)
            wait([in_background(self._beat)], _LAST_BEAT_SECONDS)
