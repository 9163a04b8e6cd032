"""Where a cube's run stands, as seen from the cube alone."""

import time
from dataclasses import dataclass

from store.cube import Cube
from store.journal import SILENCE_SECONDS, Heartbeat
from store.schema import Status
from sweep.views.progress import STARVED

#: A heartbeat this old by our own clock is stale, even if the two clocks differ somewhat.
_OLD_SECONDS = 600
#: Reasons are a file a chunk, so during a run they are gathered only this often.
_REASONS_SECONDS = 5
_GO_ON = "run its command again without --overwrite, which would start afresh"


@dataclass(frozen=True)
class Standing:
    #: "running", "stalled" or "finished".
    phase: str
    explanation: str
    counts: list[int]
    reasons: dict[tuple[Status, str], int]
    #: The heartbeat, while it lasts.
    live: Heartbeat | None


class Observer:
    """An observer follows a run through the heartbeat and the chunks that it writes."""

    def __init__(self, cube: Cube) -> None:
        self._cube = cube
        self._beat: Heartbeat | None = None
        self._moved_at = time.monotonic()
        self._counted: list[int] | None = None
        self._reasons: dict[tuple[Status, str], int] = {}
        self._reasons_for: list[int] = []
        self._reasons_at = -float(_REASONS_SECONDS)

    def lose_sight(self) -> None:
        """Restart the wait for a heartbeat: while the store is out, its silence means nothing."""
        self._moved_at = time.monotonic()

    def look(self) -> Standing:
        """Read the cube's heartbeat, and return where its run stands now."""
        beat = self._cube.journal.heartbeat()
        now = time.monotonic()
        if beat != self._beat:
            self._beat = beat
            self._moved_at = now
            self._counted = None
        live = beat if beat and self._is_alive(beat, now) else None
        if beat and beat.counts and (live or beat.state == "finished"):
            counts = beat.counts
        else:  # chunks may have landed after the last heartbeat
            self._counted = self._counted or self._cube.census().counts
            counts = self._counted
        self._refresh_reasons(counts, now, is_running=live is not None)
        phase, explanation = _phase(counts, live)
        return Standing(phase, explanation, counts, self._reasons, live)

    def _is_alive(self, beat: Heartbeat, now: float) -> bool:
        """Return whether the run that wrote a heartbeat is still going."""
        is_silent = now - self._moved_at > SILENCE_SECONDS
        is_old = time.time() - beat.time > _OLD_SECONDS
        return beat.state == "running" and not (is_silent or beat.is_known_dead or is_old)

    def _refresh_reasons(self, counts: list[int], now: float, is_running: bool) -> None:
        """Read again why cells are not ok, if their counts have changed and it is time to."""
        counts_not_ok = counts[Status.INVALID :]
        is_due = not is_running or now > self._reasons_at + _REASONS_SECONDS
        if counts_not_ok != self._reasons_for and is_due:
            self._reasons = self._cube.journal.reason_counts()
            self._reasons_for = counts_not_ok
            self._reasons_at = now


def _phase(counts: list[int], live: Heartbeat | None) -> tuple[str, str]:
    """Return "finished", "stalled" or "running", and a sentence that explains it."""
    if not counts[Status.PENDING]:
        if counts[Status.FAILED]:
            return "finished", f"Every chunk is written. To retry the failed cells, {_GO_ON}."
        return "finished", "Every chunk is written."
    if live is None:
        return "stalled", f"No run is writing to this cube. To resume, {_GO_ON}."
    if live.outage:
        return "stalled", f"The run is waiting for the store: {live.outage}"
    if live.workers == 0:
        return "stalled", STARVED if live.is_starved else "The run is waiting for a worker."
    return "running", "Chunks appear as they land."
