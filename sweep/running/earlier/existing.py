"""What a run may do with the cube that is there already: resume it, reuse it, or neither."""

import shlex
from dataclasses import dataclass

import numpy as np

from engine import NUMERICS_VERSION
from store import former
from store.chunks import Chunking
from store.cube import Cube, NoCubeError, holds_cube
from store.journal import Journal
from store.places.location import Location
from store.schema import DOUBTS
from sweep.book.terms import TRADE
from sweep.errors import BadInputError
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, number
from sweep.running.earlier.releases import (
    as_first_made,
    has_former_curves,
    is_made_by_earlier_release,
)
from sweep.running.earlier.reuse import NOTHING_FINISHED, Reuse
from sweep.scenario.comparing import other_markets
from sweep.scenario.comparing.sameness import differences, match
from sweep.scenario.record import digest_of_doubts, recorded
from sweep.scenario.resolved import Scenario

_REPLACE = "Choose another --out, or add --overwrite to replace it."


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


def _offer(scenario: Scenario, cube: Cube) -> str:
    try:
        Reuse.of(scenario, cube)
    except RefusalError as refusal:
        return f"No cell would be kept by --reuse, because {refusal}."
    return f"To keep the cells that are the same, add {shlex.join(['--reuse', cube.name])}."


def existing(
    scenario: Scenario, journal: Journal, overwrite: bool, may_grow: bool = False
) -> Cube | None:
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
    found = _differences(scenario, cube)
    if may_grow and (found or _is_older(cube) or _can_relabel(scenario, cube)):
        return None
    if found:
        raise BadInputError(
            f"{location.name}: it holds a different scenario (it differs in {listed(found)}). "
            f"{_REPLACE} {_offer(as_first_made(scenario, recorded(cube)), cube)}"
        )
    return cube


def _is_older(cube: Cube) -> bool:
    return bool(cube.attributes.get("numerics_version", 0) < NUMERICS_VERSION)


def changed_coordinates(scenario: Scenario, cube: Cube) -> list[str]:
    """Return the labels and terms of trades that a cube lacks, or has otherwise than its scenario.

    A scenario may differ in these and still have the same cells.
    """
    ours, theirs = (
        {each.name: each.values for each in coordinates if each.dimensions == (TRADE,)}
        for coordinates in (scenario.coordinates, cube.coordinates)
    )
    return [
        name
        for name in ours | theirs
        if name not in ours.keys() & theirs.keys()
        or not np.array_equal(ours[name], theirs[name], equal_nan=ours[name].dtype != object)
    ]


def _can_relabel(scenario: Scenario, cube: Cube) -> bool:
    """Return whether a cube of the same cells can take on other labels, and keep its values."""
    return not scenario.method.interpolate and bool(changed_coordinates(scenario, cube))


def _differences(scenario: Scenario, cube: Cube) -> list[str]:
    if cube.left_out:
        return ["its variables"]
    old = recorded(cube)
    found = differences(scenario := as_first_made(scenario, old), old)
    if found and _is_older(cube) and is_made_by_earlier_release(scenario, old):
        return []
    has_other_doubts = cube.attributes.get(DOUBTS, "") != digest_of_doubts(scenario)
    return found or (["the doubts about its data"] if cube.has_doubt and has_other_doubts else [])


def require_outdated(scenario: Scenario, cube: Cube, why_none: str) -> str:
    """A cube with no cell to reuse is replaced only if it is out of date. Returns a note on that.

    It then has the same cells, with older numerics or from an earlier day that has been revised.
    """
    name = cube.location.name
    if _is_older(cube) or other_markets.reads_other_markets(scenario) or scenario.estimated:
        try:
            if _differences(scenario, cube):
                old = recorded(cube)
                match(as_first_made(scenario, old), old, roughly=True)
            return f"{name}: {why_none}, so every cell is solved afresh"
        except RefusalError as refusal:
            why_none = str(refusal)
    raise BadInputError(f"{name}: no cell of it can be reused, because {why_none}. {_REPLACE}")


def dropped(scenario: Scenario, cube: Cube) -> str:
    """What a cube has that is gone once it has grown into this scenario."""
    kept = {name: {value} for name, value in scenario.parameters.items()}
    kept |= {axis.name: set(axis.values) for axis in scenario.axes}
    losses = []
    for axis in cube.axes:
        if gone := [value for value in axis.values if value not in kept.get(axis.name, ())]:
            labels = listed(map(number, gone), 4)
            losses.append(f"{len(gone):,} of {len(axis):,} along {axis.name} ({labels})")
    names = {variable.name for variable in scenario.variables}
    if lacking := [each.name for each in recorded(cube).variables if each.name not in names]:
        losses.append(f"the variables {listed(lacking, 5)}")
    if cube.added:
        losses.append(f"{listed(cube.added, 5)}, which another program added")
    return "; ".join(losses)


def other_numerics(scenario: Scenario, cube: Cube) -> str | None:
    if _is_older(cube) and has_former_curves(scenario, recorded(cube)):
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


def require_resumable(scenario: Scenario, cube: Cube) -> None:
    name = cube.location.name
    if older := other_numerics(scenario, cube):
        raise BadInputError(
            f"{older}; one cube never mixes two. Finish it with the release that began it, "
            f"{cube.attributes.get('package_version')}. Or: {_REPLACE}"
        )
    if not cube.is_writable:
        raise BadInputError(f"{name}: another program has saved it in its own layout. {_REPLACE}")


@dataclass(frozen=True)
class Source:
    """A cube to copy cells from."""

    cube: Cube
    #: Whether it is the cube that the run will replace, or the copy that was kept of that.
    is_itself: bool = False
    is_kept: bool = False


def source(location: Location, reuse: Location | None, overwrite: bool) -> Source | None:
    """A copy that was left by a run that was cut short comes first."""
    if (reuse or not overwrite) and (kept := former.find(location)):
        return Source(kept, is_kept=True)
    if reuse is None:
        return None
    is_itself = reuse.address == location.address
    try:
        return Source(Cube(reuse), is_itself)
    except NoCubeError:
        if is_itself:  # the first of many nights
            return None
        raise


def reusable(scenario: Scenario, old: Cube, chunking: Chunking) -> Reuse | str:
    """Or why no cell is."""
    try:
        reuse = Reuse.of(scenario, old)
    except RefusalError as refusal:
        return str(refusal)
    return reuse if reuse.has_any(chunking) else NOTHING_FINISHED
