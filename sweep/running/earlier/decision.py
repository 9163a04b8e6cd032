"""Decide what a run will do to the place that it writes to. Nothing here changes that place."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from store.chunks import Chunking
from store.cube import Census, Cube
from store.journal import BusyError, Journal
from store.places.location import Location
from store.schema import Status
from sweep.errors import BadInputError
from sweep.messages.words import listed
from sweep.running.earlier.existing import (
    changed_coordinates,
    cube_to_resume,
    dropped,
    other_numerics,
    require_outdated,
    why_not_resumable,
)
from sweep.running.earlier.releases import as_first_made
from sweep.running.earlier.reuse import NoReuse, Origin, Reuse, Source, find_source, reusable
from sweep.running.plan import Plan
from sweep.scenario.dimensions import SAMPLE
from sweep.scenario.record import recorded
from sweep.scenario.resolved import Scenario


@dataclass(frozen=True)
class RunRequest:
    """A user asks for the cells of `plan`, in a cube at the place that `journal` belongs to."""

    plan: Plan
    journal: Journal
    overwrite: bool = False
    #: The cube to copy finished cells from. It may be the one that is written to.
    reuse: Location | None = None

    @property
    def location(self) -> Location:
        return self.journal.location

    def cube_to_resume(self) -> Cube | None:
        may_grow = self.reuse is not None and self.reuse.address == self.location.address
        return cube_to_resume(self.plan.scenario, self.journal, self.overwrite, may_grow)


@dataclass(frozen=True, kw_only=True)
class _Decision:
    #: What the user is told before anything is done.
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Refuse(_Decision):
    """The run would lose or mix cells, or can price none, so it changes nothing."""

    problems: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class ReturnFinished(_Decision):
    """The cube that is there needs no more work."""

    #: Its cells by status.
    counts: list[int]
    #: How it differs from the cube that this release would have made.
    closing_note: str | None
    has_other_numerics: bool
    #: Whether a run that was cut short has left a copy of the former cube inside it.
    has_former_copy: bool


@dataclass(frozen=True, kw_only=True)
class Fill(_Decision):
    """The run writes cells: it copies those that it can reuse, and solves the rest."""

    plan: Plan
    chunking: Chunking
    #: What is in the cube before any cell is copied or solved.
    census: Census
    #: The cube that was searched for cells to copy, and what was found in it.
    source: Source | None
    reuse: Reuse | NoReuse
    #: How the cube will differ from the one that this release would have made.
    closing_note: str | None = None


class StartAfresh(Fill):
    """There is no cube yet and none to copy from, so every cell is solved."""


class Overwrite(Fill):
    """Any cube that is there is replaced, and every cell is solved."""


class ReuseAnother(Fill):
    """A new cube is made, and takes what cells it can from a cube in another place."""


class GrowInPlace(Fill):
    """The cube that is there is replaced by one that takes what cells it can from it."""


class GrowFromFormerCopy(Fill):
    """Growing in place was cut short, and starts again from the copy that was kept of the cube."""


@dataclass(frozen=True, kw_only=True)
class Resume(Fill):
    """The cube that is there has the same scenario, and gets the cells that it lacks."""

    cube: Cube


Decision = Refuse | ReturnFinished | Fill


def decide(request: RunRequest, checkpoint: Callable[[], None]) -> Decision:
    """Return what a run will do, from reading alone.

    `checkpoint` is called while a cube's chunks are checked, and may raise to stop that. A place
    that cannot be read, or that another run is writing to, raises a StoreError.
    """
    try:
        cube = request.cube_to_resume()
        source = find_source(request.location, request.reuse, request.overwrite)
        if cube is None:
            return _decide_on_new_cube(request, source)
        return _decide_on_same_cube(request, cube, source, checkpoint)
    except BadInputError as error:
        return Refuse(problems=error.problems)


def require_still_valid(decision: Fill, request: RunRequest) -> None:
    """Raise BusyError if another run has changed a cube that the decision rests on."""
    cube_now = request.cube_to_resume()
    has_source_changed = decision.source is not None and not decision.source.cube.is_current()
    if isinstance(decision, Resume):
        has_cube_changed = cube_now is None or cube_now.attributes != decision.cube.attributes
    else:
        has_cube_changed = cube_now is not None
    if has_source_changed or has_cube_changed:
        raise BusyError(f"{request.location.name}: another run has just changed it. Try again.")


def _decide_on_new_cube(request: RunRequest, source: Source | None) -> Fill:
    """Decide how a cube is made, where there is none to resume."""
    plan = request.plan
    plan.require_fit()
    reuse = _cells_to_reuse(request, plan.scenario, source, plan.chunking)

    outcome: type[Fill]
    notes: tuple[str, ...] = ()
    if source is None:
        outcome = Overwrite if request.overwrite and request.reuse is None else StartAfresh
    elif source.origin is Origin.ANOTHER_CUBE:
        outcome = ReuseAnother
    else:
        outcome = GrowInPlace if source.origin is Origin.SAME_CUBE else GrowFromFormerCopy
        notes = _notes_on_growing(request, source.cube, reuse)
    return outcome(
        plan=plan,
        chunking=plan.chunking,
        census=Census.empty(plan.chunking),
        source=source,
        reuse=reuse,
        notes=notes,
    )


def _decide_on_same_cube(
    request: RunRequest, cube: Cube, source: Source | None, checkpoint: Callable[[], None]
) -> Decision:
    """Decide whether a cube of the same scenario is finished, and if not, whether it can be."""
    census = cube.census(thorough=True, checkpoint=checkpoint)
    scenario = as_first_made(request.plan.scenario, recorded(cube))
    closing_note = None
    if scenario is not request.plan.scenario:
        closing_note = (
            f'{cube.location.name}: it was begun before "all" took in '
            f"{listed(request.plan.scenario.later_measures)}; overwrite it to have those too"
        )
    numerics_note = other_numerics(scenario, cube)
    notes = () if numerics_note else _notes_on_changed_trades(request, cube)

    is_finished = len(census.done) == len(cube.chunking)
    if numerics_note:
        # Its failed cells cannot be tried again, because one cube never mixes two numerics.
        is_finished = is_finished or not census.counts[Status.PENDING]
        closing_note = f"{numerics_note}. It is returned as it is; overwrite it to price it anew"
    if is_finished:
        return ReturnFinished(
            counts=census.counts,
            closing_note=closing_note,
            has_other_numerics=bool(numerics_note),
            has_former_copy=source is not None and source.origin is Origin.FORMER_COPY,
            notes=notes,
        )
    if problem := why_not_resumable(scenario, cube):
        return Refuse(problems=(problem,), notes=notes)

    plan = Plan(_scenario_to_resume(scenario, cube))
    reuse: Reuse | NoReuse = NoReuse()
    if source is None or source.origin is not Origin.SAME_CUBE:
        reuse = _cells_to_reuse(request, plan.scenario, source, cube.chunking)
    return Resume(
        cube=cube,
        plan=plan,
        chunking=cube.chunking,
        census=census,
        source=source,
        reuse=reuse,
        closing_note=closing_note,
        notes=notes,
    )


def _cells_to_reuse(
    request: RunRequest, scenario: Scenario, source: Source | None, chunking: Chunking
) -> Reuse | NoReuse:
    if source is not None:
        return reusable(scenario, source.cube, chunking)
    if request.reuse is not None:
        return NoReuse("there is no cube there yet")
    return NoReuse()


def _notes_on_growing(request: RunRequest, old: Cube, reuse: Reuse | NoReuse) -> tuple[str, ...]:
    """Return notes on what is lost when the cube `old` is replaced.

    Raise BadInputError if all of it would be lost, unless it is out of date or may be overwritten.
    """
    scenario = request.plan.scenario
    name = request.location.name
    notes = []
    if isinstance(reuse, NoReuse) and reuse.why and not request.overwrite:
        require_outdated(scenario, old, reuse.why)
        notes.append(f"{old.location.name}: {reuse.why}, so every cell is solved afresh")
    if losses := dropped(scenario, old):
        notes.append(f"{name}: growing in place drops what this scenario lacks: {losses}")
    return tuple(notes)


def _notes_on_changed_trades(request: RunRequest, cube: Cube) -> tuple[str, ...]:
    """Return a note if the book's trades have other labels or terms than the cube recorded."""
    scenario = request.plan.scenario
    name = request.location.name
    changed = changed_coordinates(scenario, cube)
    if not changed:
        return ()
    cure = "--overwrite" if scenario.method.interpolate else f"--reuse {name}"
    return (f"{name}: its trades differ in {listed(changed)}; to update, add {cure}",)


def _scenario_to_resume(scenario: Scenario, cube: Cube) -> Scenario:
    """Return the scenario with the samples that the cube drew, and `doubt` only if it has that."""
    drawn = {
        coordinate.name: coordinate
        for coordinate in cube.coordinates
        if SAMPLE in coordinate.dimensions
    }
    coordinates = tuple(
        drawn.get(coordinate.name, coordinate) for coordinate in scenario.coordinates
    )
    return replace(scenario, coordinates=coordinates, keeps_doubt=cube.has_doubt)
