"""`sweep run`."""

import contextlib
import signal
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from store.schema import Status
from sweep.cli import options
from sweep.cli.output import by_status, command, reason_lines, say, show
from sweep.errors import BadInputError, RunError
from sweep.messages.words import counted, duration
from sweep.running.scheduler import Scheduler

if TYPE_CHECKING:
    from store.journal import Heartbeat

_LINE_SECONDS = 5.0
_GO_ON = "Finished chunks are kept. To resume, run the same command again"


class _Reporter:
    """A progress bar on a terminal, and a plain line now and then anywhere else."""

    def __init__(self, cube: str) -> None:
        from rich import progress
        from rich.console import Console

        self._cube, self._begun, self._said = cube, False, set[str]()
        self._next_line = time.monotonic() + _LINE_SECONDS / 2
        self._bar = progress.Progress(
            progress.BarColumn(bar_width=30),
            progress.TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("starting", total=None)

    @property
    def begun(self) -> bool:
        return self._begun

    def _once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            say(message)

    def __call__(self, state: "Heartbeat") -> None:
        total, pending = sum(state.counts), state.counts[Status.PENDING]
        if not self._begun:
            self._begun = True
            if pending < total:
                say(f"Resuming: {pending:,} of {counted(total, 'cell')} are left.")
            say(f"Watch it: {command('watch', self._cube)}")
            if not self._bar.disable:
                self._bar.start()
        if state.dashboard:
            self._once(f"Dask dashboard: {state.dashboard}")
        if state.workers == 0:
            self._once("The cluster has no workers. Waiting for one.")
        text = (
            f"{(total - pending) * 100 // total}%  {total - pending:,} of {counted(total, 'cell')}"
        )
        if state.seconds_left:
            text += f", {duration(state.seconds_left)} left"
        self._bar.update(self._task, total=total, completed=total - pending, description=text)
        if self._bar.disable and (time.monotonic() >= self._next_line or not pending):
            self._once(text)
            self._said.discard(text if pending else "")
            self._next_line = time.monotonic() + _LINE_SECONDS

    def close(self) -> None:
        if not self._bar.disable:
            self._bar.stop()


@contextlib.contextmanager
def _stop_on_signals() -> Iterator[Callable[[], None]]:
    """A checkpoint that raises after Ctrl-C or SIGTERM, so that the run stops between steps."""
    received: list[int] = []

    def checkpoint() -> None:
        if received:
            raise RunError(f"interrupted by {signal.Signals(received[0]).name}.")

    before = {
        kind: signal.signal(kind, lambda number, _: received.append(number))
        for kind in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield checkpoint
    finally:
        for kind, handler in before.items():
            signal.signal(kind, signal.SIG_IGN if received else handler)


def run(
    file: options.File,
    out: Annotated[
        str | None,
        typer.Option(metavar="CUBE", help="A folder or URL. Default: results/<file stem>.zarr"),
    ] = None,
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")
    ] = None,
    scheduler_file: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Use the Dask scheduler that wrote this file."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the cube that is there.")
    ] = False,
    overrides: options.Overrides = None,
) -> None:
    """Fill a cube. Run again, it does only what is missing."""
    started = time.monotonic()
    if sum(option is not None for option in (workers, scheduler, scheduler_file)) > 1:
        raise BadInputError("--workers, --scheduler and --scheduler-file: give only one of them")
    if out is not None and not out.strip():
        raise BadInputError("--out: it is empty; name a folder, or leave the option out")
    with _stop_on_signals() as checkpoint:
        scenario = options.scenario_of(file, overrides)
        from store.journal import Journal
        from store.location import Location
        from sweep.running import runner
        from sweep.running.plan import Plan
        from sweep.scenario.notes import notes

        plan, location = Plan(scenario), Location.of(out or runner.default_out(file))
        for note in notes(scenario):
            say(f"note: {note}")
        reporter = _Reporter(location.name)
        try:
            with contextlib.closing(reporter):
                where = Scheduler(scheduler, scheduler_file, workers=workers)
                outcome = runner.run(plan, location, where, overwrite, reporter, checkpoint)
        except RunError as error:
            say(f"error: {error}")
            if reporter.begun:
                say(f"{_GO_ON}{', without --overwrite' * overwrite}.")
            else:
                say("Nothing was computed. To go on, run the same command again.")
            raise typer.Exit(1) from None

    counts = outcome.counts
    work = f"in {duration(time.monotonic() - started)}" if outcome.cells_written else "already done"
    show([f"{location.name}: {counted(scenario.size, 'cell')} {work}: {by_status(counts)}"])
    if counts[Status.OK] < scenario.size:
        show(f"  {line}" for line in reason_lines(Journal(location).reason_counts()))
    if outcome.chunks_repaired:
        say(f"Repaired {counted(outcome.chunks_repaired, 'damaged chunk')}.")
    if counts[Status.FAILED]:
        say("Run the same command again to retry the failed cells.")
        raise typer.Exit(1)
    if scenario.size > 1:
        say(f"Next: {command('plot', location.name, '--var', 'basis', '--out', 'basis.png')}")
    say(f"{'  or' if scenario.size > 1 else 'Next'}: {command('slice', location.name)}")
