"""Where a run stands: told to a listener, and written to the cube as a heartbeat."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from store.chunks import Index
from store.journal import BEAT_SECONDS, Heartbeat, Journal
from store.schema import Status, StoreError

Listener = Callable[[Heartbeat], None]


class Tracker:
    def __init__(self, journal: Journal, run_id: str, listener: Listener) -> None:
        self._journal, self._listener = journal, listener
        self.state = Heartbeat(run_id)
        #: Set when the heartbeat finds that the cube is no longer this run's.
        self.displaced = False
        self.cells_written = 0
        self._started: float | None = None

    def _update(self, state: Heartbeat) -> None:
        self.state = state
        self._listener(state)

    def begin(self, counts: list[int], to_redo: Mapping[Index, list[int]]) -> None:
        """The cells of chunks that will be done again count as pending."""
        counts = list(counts)
        for own in to_redo.values():
            counts = [total - n for total, n in zip(counts, own, strict=True)]
            counts[Status.PENDING] += sum(own)
        self._update(replace(self.state, counts=counts))

    def set_dashboard(self, link: str | None) -> None:
        self._update(replace(self.state, dashboard=link))

    def set_workers(self, workers: int) -> None:
        if workers and self._started is None:
            self._started = time.monotonic()
        self._update(replace(self.state, workers=workers))

    def chunk_done(self, own: list[int]) -> None:
        counts = [total + n for total, n in zip(self.state.counts, own, strict=True)]
        counts[Status.PENDING] -= sum(own)
        self.cells_written += sum(own)
        self._started = self._started or time.monotonic()
        rate = self.cells_written / max(time.monotonic() - self._started, 1e-3)
        left = counts[Status.PENDING] / rate
        self._update(replace(self.state, counts=counts, cells_per_second=rate, seconds_left=left))

    def _beat(self, state: Heartbeat) -> None:
        with contextlib.suppress(StoreError):  # the workers will report a store that stays down
            if self._journal.owner() == state.run_id:
                self._journal.beat(state)
                if state.state != "running":
                    self._journal.close_outboxes()
            else:
                self.displaced = True

    @contextlib.contextmanager
    def beating(self) -> Iterator[None]:
        over = threading.Event()

        def keep_beating() -> None:
            while not over.wait(BEAT_SECONDS):
                self._beat(self.state)

        thread = threading.Thread(target=keep_beating, name="heartbeat", daemon=True)
        thread.start()
        ending = "stopped"
        try:
            yield
            ending = "finished"
        finally:
            over.set()
            thread.join(timeout=5)
            self._beat(replace(self.state, state=ending, dashboard=None, workers=None))
