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
    def __init__(self, cube: Cube) -> None:
        self._cube = cube
        self._beat: Heartbeat | None = None
        self._moved_at = time.monotonic()
        self._counted: list[int] | None = None
        self._reasons: dict[tuple[Status, str], int] = {}
        self._reasons_for: list[int] = []
        self._reasons_at = -float(_REASONS_SECONDS)

    def lose_sight(self) -> None:
        """The store is out, so a heartbeat that stands still says nothing about the run."""
        self._moved_at = time.monotonic()

    def look(self) -> Standing:
        beat, now = self._cube.journal.heartbeat(), time.monotonic()
        if beat != self._beat:
            self._beat, self._moved_at, self._counted = beat, now, None
        silent = now - self._moved_at > SILENCE_SECONDS
        live = None
        if beat and beat.state == "running":
            dead = silent or beat.is_known_dead or time.time() - beat.time > _OLD_SECONDS
            live = None if dead else beat
        if beat and beat.counts and (live or beat.state == "finished"):
            counts = beat.counts
        else:  # chunks may have landed after the last heartbeat
            counts = self._counted = self._counted or self._cube.census().counts

        troubled = counts[Status.INVALID :]
        if troubled != self._reasons_for and (
            not live or now > self._reasons_at + _REASONS_SECONDS
        ):
            self._reasons = self._cube.journal.reason_counts()
            self._reasons_for, self._reasons_at = troubled, now

        if not counts[Status.PENDING]:
            phase, explanation = "finished", "Every chunk is written."
            if counts[Status.FAILED]:
                explanation += f" To retry the failed cells, {_GO_ON}."
        elif live is None:
            phase = "stalled"
            explanation = f"No run is writing to this cube. To resume, {_GO_ON}."
        elif live.outage:
            phase, explanation = "stalled", f"The run is waiting for the store: {live.outage}"
        elif live.workers == 0:
            phase = "stalled"
            explanation = STARVED if live.is_starved else "The run is waiting for a worker."
        else:
            phase, explanation = "running", "Chunks appear as they land."
        return Standing(phase, explanation, counts, self._reasons, live)
