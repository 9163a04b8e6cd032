"""A run's progress as a bar, in a notebook or on a terminal."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from html import escape
from importlib import import_module
from typing import Any, Protocol

from store.journal import Heartbeat
from store.schema import Status
from sweep.messages.words import counted, duration

_REDRAW_SECONDS = 0.25
STARVED = (
    "The cluster has had no worker for a minute. Look at its queue (squeue, on SLURM) and at the "
    "workers' logs, and check that they can reach the scheduler. If the queue is empty, nothing "
    "is asking for workers: with adapt and --lifetime, give each job one process."
)


class Notices:
    """Says when a run begins to wait for its store or for long has no worker, once each time."""

    def __init__(self, say: Callable[[str], None], patience: float) -> None:
        self._say, self._patience = say, patience
        self._was_out = self._was_starved = False

    def __call__(self, state: Heartbeat) -> None:
        if state.outage and not self._was_out:
            self._say(f"Waiting for the store, for up to {self._patience:g} s: {state.outage}")
        if self._was_out and not state.outage:
            self._say("The store is back.")
        if state.is_starved and not self._was_starved:
            self._say(STARVED)
        self._was_out, self._was_starved = bool(state.outage), state.is_starved


def progress_text(state: Heartbeat) -> str:
    """Return the words beside a progress bar: the cells done, and the time left or the wait."""
    total = sum(state.counts)
    done = total - state.counts[Status.PENDING]
    text = f"{done * 100 // total}%  {done:,} of {counted(total, 'cell')}"
    if state.outage:
        return f"{text}, waiting for the store"
    if state.workers == 0:
        return f"{text}, waiting for a worker"
    return f"{text}, {duration(state.seconds_left)} left" if state.seconds_left else text


def _share_done(state: Heartbeat) -> float:
    return 1 - state.counts[Status.PENDING] / sum(state.counts)


class Bar(Protocol):
    def __call__(self, state: Heartbeat) -> None: ...

    def close(self) -> None: ...


class _TerminalBar:
    def __init__(self) -> None:
        """Set up a progress bar on standard error, which vanishes when it ends."""
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.BarColumn(bar_width=30),
            progress.TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("", total=1)

    def __call__(self, state: Heartbeat) -> None:
        self._bar.update(self._task, completed=_share_done(state), description=progress_text(state))
        self._bar.start()

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


class _NotebookBar:
    """One output that is updated in place. It is plain HTML, so it needs no widgets."""

    def __init__(self, display: Any) -> None:
        self._display = display
        self._handle: Any = None
        self._state: Heartbeat | None = None
        self._due = 0.0

    def __call__(self, state: Heartbeat) -> None:
        self._state = state
        if time.monotonic() >= self._due:
            self._draw(state)

    def _draw(self, state: Heartbeat) -> None:
        """Show the bar in the notebook's cell, or update the one that is there."""
        text = progress_text(state)
        bar = f'<progress value="{_share_done(state):.4f}" style="width:20em"></progress>'
        output = {"text/plain": text, "text/html": f"{bar}&ensp;{escape(text)}"}
        if self._handle is None:
            self._handle = self._display(output, raw=True, display_id=True)
        else:
            self._handle.update(output, raw=True)
        self._due = time.monotonic() + _REDRAW_SECONDS

    def close(self) -> None:
        if self._state:
            self._draw(replace(self._state, seconds_left=None, workers=None, outage=None))


def progress_bar() -> Bar | None:
    """None where nobody is looking, as when standard error goes to a file."""
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _NotebookBar(import_module("IPython.display").display)
    return _TerminalBar() if sys.stderr and sys.stderr.isatty() else None
