"""Carry out a plan: make or reopen the cube, and have a cluster write what is missing."""

import contextlib
import math
import numbers
import os
import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from store import former
from store.creation import create
from store.cube import Census, Cube
from store.journal import Journal
from store.places.faults import StoreUnavailableError
from store.places.location import Location
from store.places.patience import RUN_SECONDS, Patience
from store.schema import Status, StoreError
from store.writer import Writer
from sweep.errors import BadInputError, RunError
from sweep.messages.words import shown
from sweep.running.earlier.decision import (
    Decision,
    Fill,
    GrowInPlace,
    Overwrite,
    Refuse,
    Resume,
    ReturnFinished,
    RunRequest,
    decide,
    require_still_valid,
)
from sweep.running.earlier.reuse import NoReuse, Origin, Reuse, Source, gaps
from sweep.running.plan import Plan
from sweep.running.progress import Listener, Tracker
from sweep.running.scheduler import Scheduler
from sweep.scenario.pricing import unfitted
from sweep.scenario.record import contents_of

if TYPE_CHECKING:
    from distributed import Client

#: From the cube that a run has reused, and the one that it has made.
Comparison = Callable[[Cube, Cube], None]


@dataclass(frozen=True)
class Outcome:
    """A run reports this of the cube that it leaves, and of the work that it did."""

    #: Cells by status.
    counts: list[int]
    cells_written: int
    chunks_repaired: int
    #: How the cube differs from the one that this release would have made.
    note: str | None = None
    #: Whether it was finished under other numerics, and so was left alone.
    is_left_alone: bool = False
    #: Cells that are not ok, by status and reason.
    reasons: dict[tuple[Status, str], int] = field(default_factory=dict)
    cells_reused: int = 0
    why_none_reused: str | None = None


def default_out(file: "str | os.PathLike[str]") -> str:
    return os.path.join("results", f"{Path(file).stem}.zarr")


@contextlib.contextmanager
def _client(scheduler: Scheduler) -> Iterator["Client"]:
    """Yield a Dask client: the caller's own, or one of a new local or a remote cluster."""
    from sweep.running import cluster

    if scheduler.client is not None:
        yield scheduler.client
    elif scheduler.is_local:
        with cluster.local_cluster(scheduler.workers) as client:
            yield client
    else:
        with cluster.connect(scheduler) as client:
            yield client


def _nothing(*_: object) -> None:
    pass


def _require_seconds(patience: float) -> None:
    is_number = isinstance(patience, numbers.Real) and not isinstance(patience, bool)
    if not is_number or math.isnan(patience) or patience < 0:
        raise BadInputError(f"patience: {shown(patience)} is not a time; give 0 or more seconds")


def run(
    plan: Plan,
    location: Location,
    scheduler: Scheduler,
    overwrite: bool = False,
    listener: Listener | None = None,
    checkpoint: Callable[[], None] = _nothing,
    patience: float = RUN_SECONDS,
    reuse: Location | None = None,
    note: Callable[[str], None] = _nothing,
    compare: Comparison = _nothing,
) -> Outcome:
    """Fill the cube at `location` with the cells of a plan, or with those that it lacks.

    `listener` is given the progress. `checkpoint` is called often, and stops the run by raising a
    RunError. A store that stops answering is waited for, for `patience` seconds. Finished cells are
    copied from the cube `reuse`. `note` is told what of a cube is about to be lost.
    `compare` is given that cube and the finished new one, while both exist.
    """
    _require_seconds(patience)
    tracker = Tracker(location, uuid.uuid4().hex, listener or _nothing)
    is_over = threading.Event()

    def keep_waiting() -> None:
        """Raise if a wait for the store should end, because the run was stopped or is over.

        The wait may be in another thread or inside zarr, from where only a StoreError gets out
        whole.
        """
        try:
            checkpoint()
        except RunError as error:
            raise StoreUnavailableError(str(error)) from None
        if is_over.is_set():
            raise StoreUnavailableError("the run has ended")

    location = location.waiting(
        Patience(float(patience), on_wait=tracker.set_outage, checkpoint=keep_waiting)
    )
    try:
        if reuse is not None:
            reuse = reuse.waiting(location.patience)
        request = RunRequest(plan, Journal(location), overwrite, reuse)
        decision = decide(request, checkpoint)
        for text in decision.notes:
            note(text)
        outcome = _act(decision, request, scheduler, tracker, checkpoint, compare)
        if outcome.counts[Status.OK] < plan.scenario.size:
            outcome = replace(outcome, reasons=Journal(location).reason_counts())
    except StoreUnavailableError as error:
        raise RunError(str(error)) from None
    except StoreError as error:
        raise BadInputError(str(error)) from None
    finally:
        is_over.set()
    if outcome.counts[Status.INVALID] == plan.scenario.size:
        raise BadInputError(*unfitted(plan.scenario, [text for _, text in outcome.reasons]))
    return outcome


def _act(
    decision: Decision,
    request: RunRequest,
    scheduler: Scheduler,
    tracker: Tracker,
    checkpoint: Callable[[], None],
    compare: Comparison,
) -> Outcome:
    """Carry out the decision: refuse the run, return the finished cube, or fill the cube."""
    match decision:
        case Refuse():
            raise BadInputError(*decision.problems)
        case ReturnFinished():
            return _return_finished(decision, request.location, compare)
        case Fill():
            return _fill(decision, request, scheduler, tracker, checkpoint, compare)


def _return_finished(decision: ReturnFinished, location: Location, compare: Comparison) -> Outcome:
    """Remove the copies that killed runs have left inside a finished cube, and report on it."""
    if decision.has_former_copy:
        if old := former.find(location):  # the run that left it was cut short just before this
            compare(old, Cube(location))
        former.discard(location)
    former.discard_spares(location)
    return Outcome(
        decision.counts,
        cells_written=0,
        chunks_repaired=0,
        note=decision.closing_note,
        is_left_alone=decision.has_other_numerics,
    )


def _fill(
    decision: Fill,
    request: RunRequest,
    scheduler: Scheduler,
    tracker: Tracker,
    checkpoint: Callable[[], None],
    compare: Comparison,
) -> Outcome:
    """Make or claim the cube, copy the cells that can be reused, and solve the rest."""
    journal = request.journal
    run_id = tracker.state.run_id
    census = decision.census
    with contextlib.ExitStack() as stack:
        # Nothing is replaced before somebody else's cluster has answered, and our own does not
        # start before the cube is safely made.
        client = None if scheduler.is_local else stack.enter_context(_client(scheduler))
        checkpoint()
        require_still_valid(decision, request)
        former.discard_spares(request.location)
        if isinstance(decision, GrowInPlace):
            stack.enter_context(former.restored_if_full(journal, run_id))
            decision = _keep_former_copy(decision, journal, run_id)
        _take_cube(decision, journal, run_id)
        stack.enter_context(tracker.beating())

        writer = Writer(request.location, decision.chunking, run_id)
        cells_reused = 0
        if isinstance(decision.reuse, Reuse):
            cells_reused = decision.reuse.copy_into(writer, census, checkpoint)

        tracker.begin(census.counts, census.failed)
        if len(census.done) < len(decision.chunking):
            client = client or stack.enter_context(_client(scheduler))
            _solve_missing(client, decision.plan, writer, census, tracker, checkpoint)
        # The former cube is kept until now, so that a run which is cut short loses no restatement.
        if decision.source is not None and (decision.source.origin is not Origin.SAME_CUBE):
            compare(decision.source.cube, Cube(request.location))
        _discard_former_copy(decision, journal)
    return Outcome(
        tracker.state.counts,
        cells_written=tracker.cells_written,
        chunks_repaired=len(census.damaged),
        note=decision.closing_note,
        cells_reused=cells_reused,
        why_none_reused=decision.reuse.why if isinstance(decision.reuse, NoReuse) else None,
    )


def _keep_former_copy(decision: GrowInPlace, journal: Journal, run_id: str) -> GrowInPlace:
    """Copy a cube that is about to be replaced, and return the decision to reuse that copy."""
    copy = former.keep(journal, run_id)
    reuse = (
        replace(decision.reuse, old=copy) if isinstance(decision.reuse, Reuse) else decision.reuse
    )
    return replace(decision, source=Source(copy, Origin.FORMER_COPY), reuse=reuse)


def _take_cube(decision: Fill, journal: Journal, run_id: str) -> None:
    """Become the one run that may write the cube, and make it empty unless it is resumed."""
    if isinstance(decision, Resume):
        journal.claim(run_id)
        journal.guarded.remove_partials()
    else:
        create(journal, contents_of(decision.plan.scenario), decision.chunking, run_id)


def _discard_former_copy(decision: Fill, journal: Journal) -> None:
    """Remove the copy of a former cube, once the new one is finished."""
    is_copied = decision.source is not None and decision.source.origin is Origin.FORMER_COPY
    is_unwanted = isinstance(decision, Overwrite) and former.find(journal.location) is not None
    if is_copied or is_unwanted:
        former.discard(journal.guarded)


def _solve_missing(
    client: "Client",
    plan: Plan,
    writer: Writer,
    census: Census,
    tracker: Tracker,
    checkpoint: Callable[[], None],
) -> None:
    """Have the cluster solve and write every cell that the census does not count as done."""
    from sweep.running.cluster import dashboard_link
    from sweep.running.dispatch import Dispatcher
    from sweep.running.failures import displaced

    tracker.set_dashboard(dashboard_link(client))
    location = writer.location
    unsolved = gaps(location, census)
    for_workers = location.waiting(Patience(location.patience.seconds, has_answered=True))
    writer = replace(writer, location=for_workers)

    def go_on() -> None:
        checkpoint()
        if tracker.displaced:
            raise RunError(displaced(writer))

    Dispatcher(client, plan, writer, tracker, unsolved).run(census.done, go_on)
