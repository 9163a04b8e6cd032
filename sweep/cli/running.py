"""`sweep run`."""

import contextlib
import signal
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from store.places.patience import RUN_SECONDS
from store.schema import PNL, Status
from sweep.cli import options
from sweep.cli.output import command, say, show
from sweep.cli.watching import page_beside_run
from sweep.errors import BadInputError, RequirementError, RunError
from sweep.messages.words import counted, duration
from sweep.running.scheduler import Scheduler
from sweep.signals import STOP_SIGNALS
from sweep.views.facts import by_status, reason_lines

if TYPE_CHECKING:
    from store.journal import Heartbeat
    from sweep.running.runner import Outcome
    from sweep.scenario.resolved import Scenario

_LINE_SECONDS = 5.0
_GO_ON = "Finished chunks are kept. To resume, run the same command again"


class _Reporter:
    """A progress bar on a terminal, and a plain line now and then anywhere else."""

    def __init__(self, cube: str, patience: float, is_reusing: bool, is_watched: bool) -> None:
        """Prepare to show a run's progress and notices on the terminal."""
        from sweep.views.progress import Notices, progress_bar

        self._notices = Notices(say, patience)
        self._cube, self._is_watched = cube, is_watched
        self._said: set[str] = set()
        self._bar = progress_bar()
        self._next_line = time.monotonic() + _LINE_SECONDS / 2
        self._going_on = "Reusing" if is_reusing else "Resuming"
        self.begun = False

    def _once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            say(message)

    def __call__(self, state: "Heartbeat") -> None:
        """Report a run's heartbeat: on the progress bar, or else as a line now and then."""
        from sweep.views.progress import progress_text

        self._notices(state)
        if not state.counts:
            return
        total = sum(state.counts)
        pending = state.counts[Status.PENDING]
        if not self.begun:
            self.begun = True
            if pending < total:
                say(f"{self._going_on}: {pending:,} of {counted(total, 'cell')} are left.")
            if not self._is_watched:
                say(f"Watch it: {command('watch', self._cube)}")
        if state.dashboard:
            self._once(f"Dask dashboard: {state.dashboard}")
        if state.workers == 0:
            self._once("The cluster has no workers. Waiting for one.")
        if self._bar:
            self._bar(state)
        elif not pending:
            self._once(progress_text(state))
        elif time.monotonic() >= self._next_line:
            say(progress_text(state))
            self._next_line = time.monotonic() + _LINE_SECONDS

    def close(self) -> None:
        if self._bar:
            self._bar.close()


@contextlib.contextmanager
def _stop_on_signals() -> Iterator[Callable[[], None]]:
    """Yield a checkpoint that raises after Ctrl-C or SIGTERM, so that a run stops between steps."""
    received: list[int] = []

    def checkpoint() -> None:
        if received:
            raise RunError(f"interrupted by {signal.Signals(received[0]).name}.")

    before = {
        kind: signal.signal(kind, lambda number, _: received.append(number))
        for kind in STOP_SIGNALS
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
        typer.Option(
            metavar="CUBE",
            help="Where to store it: a folder or a URL. Default: results/<file stem>.zarr",
        ),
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
    patience: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="How long to wait for a store that stops answering."),
    ] = RUN_SECONDS,
    overrides: options.Overrides = None,
    reuse: options.Reuse = None,
    require: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="For a nightly job: a date, today or yesterday. Exit with 3 unless every cell of "
            "that day is ok, and none of its market data looks wrong or stale.",
        ),
    ] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Serve the live page for as long as the run lasts.")
    ] = False,
) -> None:
    """Price every cell of a scenario, and store the cube.

    If it is run again, it solves only what is missing.
    """
    started = time.monotonic()
    if sum(option is not None for option in (workers, scheduler, scheduler_file)) > 1:
        raise BadInputError("--workers, --scheduler and --scheduler-file: give only one of them")
    if out is not None and not out.strip():
        raise BadInputError("--out: it is empty; name a folder, or leave the option out")
    without_overwrite = " without --overwrite" if overwrite else ""
    with _stop_on_signals() as checkpoint:
        scenario = options.scenario_of(file, overrides)
        from store.places.location import Location
        from sweep.analysis import requirement
        from sweep.running import runner
        from sweep.running.plan import Plan
        from sweep.views.differences import restatement_lines

        day = None if require is None else requirement.required_day(require, scenario, "--require")
        plan = Plan(scenario)
        out = out or runner.default_out(file)
        location = Location.of(out)
        reporter = _Reporter(location.name, patience, reuse is not None, watch)
        restated: list[str] = []
        try:
            page = page_beside_run(out) if watch else contextlib.nullcontext()
            with page, contextlib.closing(reporter):
                where = Scheduler(scheduler, scheduler_file, workers=workers)
                outcome = runner.run(
                    plan,
                    location,
                    where,
                    overwrite,
                    reporter,
                    checkpoint,
                    patience,
                    options.reused(reuse),
                    note=lambda text: say(f"note: {text}"),
                    compare=lambda old, new: restated.extend(restatement_lines(old, new)),
                )
        except RunError as error:
            say(f"error: {error}")
            if reporter.begun:
                say(f"{_GO_ON}{without_overwrite}.")
            else:
                say("Nothing was computed. To go on, run the same command again.")
            raise typer.Exit(1) from None

    _report(outcome, location.name, scenario.size, reuse, seconds=time.monotonic() - started)
    show(restated)
    if scenario.search and scenario.search.is_extreme:
        say(
            f"note: {scenario.search.caveat} The variables at_bound_* say which bounds it rests on."
        )
    if outcome.counts[Status.FAILED]:
        if not outcome.is_left_alone:
            say(f"Run the same command again{without_overwrite} to retry the failed cells.")
        raise typer.Exit(1)
    if day:
        from store.cube import Cube

        if causes := list(requirement.unmet(Cube(location), scenario, day)):
            raise RequirementError(*causes)
    first_step, *alternatives = _next_steps(scenario, location.name)
    say(f"Next: {first_step}")
    for step in alternatives:
        say(f"  or: {step}")


def _report(outcome: "Outcome", cube: str, cells: int, reuse: str | None, seconds: float) -> None:
    """Print a run's cells by status, what it reused and repaired, and why any cell is not ok."""
    has_worked = outcome.cells_written or outcome.cells_reused
    work = f"in {duration(seconds)}" if has_worked else "already done"
    summary = f"{cube}: {counted(cells, 'cell')} {work}: {by_status(outcome.counts)}"
    if outcome.why_none_reused:
        summary += f"; none reused from {reuse or 'its former cube'}: {outcome.why_none_reused}"
    elif outcome.cells_reused:
        summary += f"; {outcome.cells_reused:,} reused"
    show([summary])
    if outcome.counts[Status.OK] < cells:
        show(f"  {line}" for line in reason_lines(outcome.reasons))
    if outcome.note:
        say(f"note: {outcome.note}")
    if outcome.chunks_repaired:
        say(f"Repaired {counted(outcome.chunks_repaired, 'damaged chunk')}.")


def _next_steps(scenario: "Scenario", cube: str) -> Iterator[str]:
    """Yield the commands that suit a finished cube, the most useful first."""
    names = [variable.name for variable in scenario.variables]
    if scenario.search:
        picture: tuple[str, ...] = ()
    elif "value" in names:
        picture = ("--sum", "trade")
    else:
        picture = ("--var", "basis" if "basis" in names else names[0])
    if scenario.has_past_moves and "value" in names:
        yield command("risk", cube)
    if scenario.design.get("design") == "saltelli":
        yield command("rank", cube, *picture)
    if PNL in names and not scenario.search:
        yield command("plot", cube, "--var", PNL, "--out", "picture.png")
    elif scenario.size > 1 and not (scenario.has_book and len(scenario.axes) == 1):
        yield command("plot", cube, *picture, "--out", "picture.png")
    yield command("slice", cube)
    yield command("report", cube, "--out", "report.html")
