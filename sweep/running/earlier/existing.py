"""Compare a scenario with the cube that is there already, and say how they differ."""

import shlex

import numpy as np

from engine import NUMERICS_VERSION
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
from sweep.running.earlier.reuse import Reuse
from sweep.scenario.comparing import other_markets
from sweep.scenario.comparing.sameness import differences, match
from sweep.scenario.record import digest_of_doubts, recorded
from sweep.scenario.resolved import Scenario

_REPLACE = "Choose another --out, or add --overwrite to replace it."


def _is_vacant(location: Location) -> bool:
    """Return True for an empty place and False for a cube, and refuse anything else."""
    if holds_cube(location):
        return False
    if location.is_empty():
        return True
    if holds_cube(location):  # another run has just made it
        return False
    raise BadInputError(
        f"{location.name}: this is not a cube, so it is never replaced. Choose another --out."
    )


def _advice_on_reuse(scenario: Scenario, cube: Cube) -> str:
    try:
        Reuse.of(scenario, cube)
    except RefusalError as refusal:
        return f"No cell would be kept by --reuse, because {refusal}."
    return f"To keep the cells that are the same, add {shlex.join(['--reuse', cube.name])}."


def cube_to_resume(
    scenario: Scenario, journal: Journal, overwrite: bool, may_grow: bool
) -> Cube | None:
    """Return the cube of this scenario at the journal's place, or None if one must be made.

    A cube of another scenario raises BadInputError, unless it may be overwritten or grown in place.
    """
    location = journal.location
    is_vacant = _is_vacant(location)
    journal.require_idle()
    if overwrite or is_vacant:
        return None
    try:
        cube = Cube(location)
    except NoCubeError:
        return None
    differing = _differences(scenario, cube)
    if may_grow and (differing or _has_older_numerics(cube) or _can_relabel(scenario, cube)):
        return None
    if differing:
        advice = _advice_on_reuse(as_first_made(scenario, recorded(cube)), cube)
        raise BadInputError(
            f"{location.name}: it holds a different scenario (it differs in {listed(differing)}). "
            f"{_REPLACE} {advice}"
        )
    return cube


def _has_older_numerics(cube: Cube) -> bool:
    return bool(cube.attributes.get("numerics_version", 0) < NUMERICS_VERSION)


def changed_coordinates(scenario: Scenario, cube: Cube) -> list[str]:
    """Return the labels and terms of trades in which a scenario and a cube differ.

    They may differ in these and still have the same cells.
    """
    in_scenario = {c.name: c.values for c in scenario.coordinates if c.dimensions == (TRADE,)}
    in_cube = {c.name: c.values for c in cube.coordinates if c.dimensions == (TRADE,)}

    def is_same(name: str) -> bool:
        if name not in in_scenario or name not in in_cube:
            return False
        can_be_nan = in_scenario[name].dtype != object
        return np.array_equal(in_scenario[name], in_cube[name], equal_nan=can_be_nan)

    return [name for name in in_scenario | in_cube if not is_same(name)]


def _can_relabel(scenario: Scenario, cube: Cube) -> bool:
    """Return whether a cube of the same cells can take on other labels, and keep its values."""
    return not scenario.method.interpolate and bool(changed_coordinates(scenario, cube))


def _differences(scenario: Scenario, cube: Cube) -> list[str]:
    """Return, in words, what keeps a cube from being this scenario's. It is empty if it is."""
    if cube.left_out:
        return ["its variables"]
    old = recorded(cube)
    scenario = as_first_made(scenario, old)
    if differing := differences(scenario, old):
        if _has_older_numerics(cube) and is_made_by_earlier_release(scenario, old):
            return []
        return differing
    if cube.has_doubt and cube.attributes.get(DOUBTS, "") != digest_of_doubts(scenario):
        return ["the doubts about its data"]
    return []


def require_outdated(scenario: Scenario, cube: Cube, why_none_reused: str) -> None:
    """Refuse to replace a cube that has no cell to reuse, unless it is just out of date.

    It then has the same cells, with older numerics or from an earlier day that has been revised.
    """
    may_be_outdated = (
        _has_older_numerics(cube)
        or other_markets.reads_other_markets(scenario)
        or scenario.estimated
    )
    if may_be_outdated:
        try:
            if _differences(scenario, cube):
                old = recorded(cube)
                match(as_first_made(scenario, old), old, roughly=True)  # raises if none is alike
            return
        except RefusalError as refusal:
            why_none_reused = str(refusal)
    raise BadInputError(
        f"{cube.location.name}: no cell of it can be reused, because {why_none_reused}. {_REPLACE}"
    )


def dropped(scenario: Scenario, cube: Cube) -> str:
    """Return, in words, what a cube would lose by growing into this scenario, or ""."""
    kept = {name: {value} for name, value in scenario.parameters.items()}
    kept |= {axis.name: set(axis.values) for axis in scenario.axes}
    losses = []
    for axis in cube.axes:
        if gone := [value for value in axis.values if value not in kept.get(axis.name, ())]:
            labels = listed(map(number, gone), 4)
            losses.append(f"{len(gone):,} of {len(axis):,} along {axis.name} ({labels})")
    names = {variable.name for variable in scenario.variables}
    if lacking := [old.name for old in recorded(cube).variables if old.name not in names]:
        losses.append(f"the variables {listed(lacking, 5)}")
    if cube.added:
        losses.append(f"{listed(cube.added, 5)}, which another program added")
    return "; ".join(losses)


def other_numerics(scenario: Scenario, cube: Cube) -> str | None:
    """Return a note on how a cube's numerics differ from this release's, or None."""
    if _has_older_numerics(cube) and has_former_curves(scenario, recorded(cube)):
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


def why_not_resumable(scenario: Scenario, cube: Cube) -> str | None:
    """Return why this release cannot add cells to an unfinished cube, or None if it can."""
    if numerics_note := other_numerics(scenario, cube):
        return (
            f"{numerics_note}; one cube never mixes two. Finish it with the release that began it, "
            f"{cube.attributes.get('package_version')}. Or: {_REPLACE}"
        )
    if not cube.is_writable:
        return f"{cube.location.name}: another program has saved it in its own layout. {_REPLACE}"
    return None
