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

from engine import NUMERICS_VERSION
from store.creation import create
from store.cube import Census, Cube, NoCubeError, holds_cube
from store.faults import StoreUnavailableError
from store.journal import BusyError, Heartbeat, Journal
from store.location import Location
from store.patience import RUN_SECONDS, Patience
from store.schema import Status, StoreError
from store.writer import Writer
from sweep.errors import BadInputError, RunError
from sweep.messages.words import listed, shown
from sweep.running.plan import Plan
from sweep.running.progress import Listener, Tracker
from sweep.running.scheduler import Scheduler
from sweep.scenario.pricing import unfitted
from sweep.scenario.record import (
    as_first_made,
    contents_of,
    differences,
    recorded,
    under_former_conventions,
)
from sweep.scenario.resolved import Scenario

if TYPE_CHECKING:
    from distributed import Client

_REPLACE = "Choose another --out, or add --overwrite to replace it."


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


def default_out(file: "str | os.PathLike[str]") -> str:
    return os.path.join("results", f"{Path(file).stem}.zarr")


def _is_vacant(location: Location) -> bool:
    """False for a cube. Anything else that is there is refused."""
    if holds_cube(location):
        return False
    if location.is_empty():
        return True
    if holds_cube(location):  # another run has just made it
        return False
    raise BadInputError(
        f"{location.name}: this is not a cube, so it is never replaced. Choose another --out."
    )


def _existing(scenario: Scenario, journal: Journal, overwrite: bool) -> Cube | None:
    """The cube to go on with, or None if one must be made."""
    location = journal.location
    is_vacant = _is_vacant(location)
    journal.require_idle()
    if overwrite or is_vacant:
        return None
    try:
        cube = Cube(location)
    except NoCubeError:
        return None
    scenario = as_first_made(scenario, cube)
    found = differences(scenario, recorded(cube))
    if found and differences(under_former_conventions(scenario), recorded(cube)):
        what = ", ".join(found)
        raise BadInputError(
            f"{location.name}: it holds a different scenario (it differs in {what}). {_REPLACE}"
        )
    return cube


def _other_numerics(scenario: Scenario, cube: Cube) -> str | None:
    if differences(scenario, recorded(cube)):  # in the one way that `_existing` allows
        return (
            f"{cube.location.name}: its curves were built under the conventions of release 0.2.0, "
            "which started sterling rates two days late and had no end-of-month rule for par yields"
        )
    numerics = cube.attributes.get("numerics_version")
    if numerics == NUMERICS_VERSION:
        return None
    return (
        f"{cube.location.name}: it was made with numerics version {numerics}, and this release "
        f"has version {NUMERICS_VERSION}"
    )


def _require_resumable(scenario: Scenario, cube: Cube) -> None:
    name = cube.location.name
    if older := _other_numerics(scenario, cube):
        raise BadInputError(
            f"{older}; one cube never mixes two. Finish it with the release that began it, "
            f"{cube.attributes.get('package_version')}. Or: {_REPLACE}"
        )
    if not cube.is_writable:
        raise BadInputError(f"{name}: another program has saved it in its own layout. {_REPLACE}")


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


def _nothing(*_: Heartbeat) -> None:
    pass


def run(
    plan: Plan,
    location: Location,
    scheduler: Scheduler,
    overwrite: bool = False,
    listener: Listener | None = None,
    checkpoint: Callable[[], None] = _nothing,
    patience: float = RUN_SECONDS,
) -> Outcome:
    """`checkpoint` is called often, and stops the run by raising a RunError."""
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
        outcome = _run(plan, location, scheduler, overwrite, tracker, checkpoint)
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
    tracker: Tracker,
    checkpoint: Callable[[], None],
) -> Outcome:
    scenario, journal, run_id = plan.scenario, Journal(location), tracker.state.run_id
    cube, note = _existing(scenario, journal, overwrite), None
    if cube is None:
        plan.require_fit()
        chunking, census = plan.chunking, Census([scenario.size] + [0] * (len(Status) - 1))
    else:
        chunking, census = cube.chunking, cube.census(thorough=True, checkpoint=checkpoint)
        if (first_made := as_first_made(scenario, cube)) is not scenario:
            note = (
                f'{location.name}: it was begun before "all" took in '
                f"{listed(scenario.later_measures)}; overwrite it to have those too"
            )
            scenario, plan = first_made, Plan(first_made)
        older = _other_numerics(scenario, cube)
        if len(census.done) == len(chunking) or (older and not census.counts[Status.PENDING]):
            if older:
                note = f"{older}. It is returned as it is; overwrite it to price it anew"
            return Outcome(census.counts, 0, 0, note, bool(older))
        _require_resumable(scenario, cube)
        if cube.coordinates:  # samples are never drawn again
            plan = Plan(replace(scenario, coordinates=cube.coordinates))

    with contextlib.ExitStack() as stack:
        # Nothing is replaced before somebody else's cluster has answered, and our own does not
        # start before the cube is safely made.
        client = None if scheduler.is_local else stack.enter_context(_client(scheduler))
        checkpoint()
        latest = _existing(scenario, journal, overwrite)  # some time has passed
        if (latest and latest.attributes) != (cube and cube.attributes):
            raise BusyError(f"{location.name}: another run has just changed it. Try again.")
        if cube is None:
            create(journal, contents_of(scenario), chunking, run_id)
        else:
            journal.claim(run_id)
            journal.guarded.remove_partials()
        stack.enter_context(tracker.beating())
        tracker.begin(census.counts, census.failed)
        client = client or stack.enter_context(_client(scheduler))

        from sweep.running.cluster import dashboard_link
        from sweep.running.dispatch import Dispatcher
        from sweep.running.failures import displaced

        tracker.set_dashboard(dashboard_link(client))
        for_workers = location.waiting(Patience(location.patience.seconds, has_answered=True))
        writer = Writer(for_workers, chunking, run_id)

        def go_on() -> None:
            checkpoint()
            if tracker.displaced:
                raise RunError(displaced(writer))

        Dispatcher(client, plan, writer, tracker).run(census.done, go_on)
    return Outcome(tracker.state.counts, tracker.cells_written, len(census.damaged), note)
