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
from store.journal import BusyError, Journal
from store.places.faults import StoreUnavailableError
from store.places.location import Location
from store.places.patience import RUN_SECONDS, Patience
from store.schema import Status, StoreError
from store.writer import Writer
from sweep.errors import BadInputError, RunError
from sweep.messages.words import listed, shown
from sweep.running.earlier import reuse as reusing
from sweep.running.earlier.existing import (
    changed_coordinates,
    dropped,
    existing,
    other_numerics,
    require_outdated,
    require_resumable,
    reusable,
    source,
)
from sweep.running.earlier.releases import as_first_made
from sweep.running.plan import Plan
from sweep.running.progress import Listener, Tracker
from sweep.running.scheduler import Scheduler
from sweep.scenario.dimensions import SAMPLE
from sweep.scenario.pricing import unfitted
from sweep.scenario.record import contents_of, recorded
from sweep.scenario.resolved import Scenario

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Outcome:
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
) -> Outcome:
    """`checkpoint` is called often, and stops the run by raising a RunError.

    `note` is told what of a cube is about to be lost.
    """
    is_number = isinstance(patience, numbers.Real) and not isinstance(patience, bool)
    if not is_number or math.isnan(patience) or patience < 0:
        raise BadInputError(f"patience: {shown(patience)} is not a time; give 0 or more seconds")
    tracker, is_over = Tracker(location, uuid.uuid4().hex, listener or _nothing), threading.Event()

    def keep_waiting() -> None:
        """A wait may be in another thread or inside zarr, and only a StoreError gets out whole."""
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
        reuse = reuse and reuse.waiting(location.patience)
        outcome = _run(plan, location, scheduler, overwrite, reuse, tracker, checkpoint, note)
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


def _run(
    plan: Plan,
    location: Location,
    scheduler: Scheduler,
    overwrite: bool,
    reuse: Location | None,
    tracker: Tracker,
    checkpoint: Callable[[], None],
    tell: Callable[[str], None],
) -> Outcome:
    scenario, journal, run_id = plan.scenario, Journal(location), tracker.state.run_id
    may_grow = reuse is not None and reuse.address == location.address
    cube, note = existing(scenario, journal, overwrite, may_grow), None
    old = source(location, reuse, overwrite)
    is_itself, is_kept = bool(old and old.is_itself), bool(old and old.is_kept)
    if cube is None:
        plan.require_fit()
        chunking, census = plan.chunking, Census.empty(plan.chunking)
    else:
        chunking, census = cube.chunking, cube.census(thorough=True, checkpoint=checkpoint)
        plan, note = _as_begun(plan, cube)
        older = other_numerics(plan.scenario, cube)
        if not older and (changed := changed_coordinates(scenario, cube)):
            cure = "--overwrite" if scenario.method.interpolate else f"--reuse {location.name}"
            tell(f"{location.name}: its trades differ in {listed(changed)}; to update, add {cure}")
        if len(census.done) == len(chunking) or (older and not census.counts[Status.PENDING]):
            if older:
                note = f"{older}. It is returned as it is; overwrite it to price it anew"
            if is_kept:
                former.discard(location)
            former.discard_spares(location)
            return Outcome(census.counts, 0, 0, note, bool(older))
        require_resumable(plan.scenario, cube)
        plan = Plan(_going_on(plan.scenario, cube))

    is_plain_resume = is_itself and cube is not None
    found = reusable(plan.scenario, old.cube, chunking) if old and not is_plain_resume else None
    why_none = found if isinstance(found, str) else None
    would_replace_old = cube is None and (is_itself or is_kept)
    if old and would_replace_old:
        if why_none and not overwrite:
            tell(require_outdated(scenario, old.cube, why_none))
        if lost := dropped(scenario, old.cube):
            tell(f"{location.name}: growing in place drops what this scenario lacks: {lost}")
    if reuse and not old:
        why_none = "there is no cube there yet"

    with contextlib.ExitStack() as stack:
        # Nothing is replaced before somebody else's cluster has answered, and our own does not
        # start before the cube is safely made.
        client = None if scheduler.is_local else stack.enter_context(_client(scheduler))
        checkpoint()
        latest = existing(scenario, journal, overwrite, may_grow)  # some time has passed
        is_stale = old is not None and not old.cube.is_current()
        if is_stale or (latest and latest.attributes) != (cube and cube.attributes):
            raise BusyError(f"{location.name}: another run has just changed it. Try again.")
        former.discard_spares(location)
        if is_itself and cube is None:
            stack.enter_context(former.restored_if_full(journal, run_id))
        if is_itself and isinstance(found, reusing.Reuse):
            found, is_kept = replace(found, old=former.keep(journal, run_id)), True
        if cube is None:
            create(journal, contents_of(plan.scenario), chunking, run_id)
        else:
            journal.claim(run_id)
            journal.guarded.remove_partials()
        stack.enter_context(tracker.beating())
        reused = 0
        if isinstance(found, reusing.Reuse):
            reused = found.seed(Writer(location, chunking, run_id), census, checkpoint)
        if is_kept or (overwrite and not reuse and former.find(location)):
            former.discard(journal.guarded)
        tracker.begin(census.counts, census.failed)
        if len(census.done) < len(chunking):
            client = client or stack.enter_context(_client(scheduler))
            _fill(client, plan, Writer(location, chunking, run_id), census, tracker, checkpoint)
    counts, written = tracker.state.counts, tracker.cells_written
    return Outcome(
        counts, written, len(census.damaged), note, cells_reused=reused, why_none_reused=why_none
    )


def _as_begun(plan: Plan, cube: Cube) -> tuple[Plan, str | None]:
    """The plan with just the measures that the cube has, and a note if those are fewer."""
    scenario = plan.scenario
    if (first_made := as_first_made(scenario, recorded(cube))) is scenario:
        return plan, None
    return Plan(first_made), (
        f'{cube.location.name}: it was begun before "all" took in '
        f"{listed(scenario.later_measures)}; overwrite it to have those too"
    )


def _going_on(scenario: Scenario, cube: Cube) -> Scenario:
    """Samples are never drawn again, and an older cube gains no variable."""
    drawn = {each.name: each for each in cube.coordinates if SAMPLE in each.dimensions}
    coordinates = tuple(drawn.get(each.name, each) for each in scenario.coordinates)
    return replace(scenario, coordinates=coordinates, keeps_doubt=cube.has_doubt)


def _fill(
    client: "Client",
    plan: Plan,
    writer: Writer,
    census: Census,
    tracker: Tracker,
    checkpoint: Callable[[], None],
) -> None:
    from sweep.running.cluster import dashboard_link
    from sweep.running.dispatch import Dispatcher
    from sweep.running.failures import displaced

    tracker.set_dashboard(dashboard_link(client))
    location, gaps = writer.location, reusing.gaps(writer.location, census)
    for_workers = location.waiting(Patience(location.patience.seconds, has_answered=True))
    writer = replace(writer, location=for_workers)

    def go_on() -> None:
        checkpoint()
        if tracker.displaced:
            raise RunError(displaced(writer))

    Dispatcher(client, plan, writer, tracker, gaps).run(census.done, go_on)
