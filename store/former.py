"""A copy of a cube, kept inside it while it is replaced by one that reuses its cells.

From the moment that the pointer is written until it is removed, the copy has every finished cell,
whatever becomes of the cube itself.
"""

import contextlib
import itertools
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

from store.cube import Cube
from store.journal import GROUP, REASONS, Journal
from store.places.folder import is_partial
from store.places.location import METADATA, Location

_FORMER = f"{GROUP}/former"


def _within(location: Location, run_id: str) -> Location:
    return replace(location, address=f"{location.address}/{_FORMER}/{run_id}")


def find(location: Location) -> Cube | None:
    """The copy that a run left when it was cut short."""
    run_id = location.read_attributes(_FORMER).get("run_id")
    return Cube(_within(location, run_id)) if str(run_id).isalnum() and run_id else None


def _copy(source: Location, target: Location, key: str) -> None:
    if source.is_local:  # no file of a cube is ever changed in place, so a link is a copy
        with contextlib.suppress(OSError):
            (path := Path(target.address, key)).parent.mkdir(parents=True, exist_ok=True)
            return os.link(Path(source.address, key), path)
    if (data := source.read(key)) is not None:
        target.write(key, data)


def keep(journal: Journal, run_id: str) -> Cube:
    location = journal.location
    copy = _within(location, run_id)
    keys = itertools.filterfalse(is_partial, location.keys())
    ours = [key for key in keys if key.startswith(REASONS) or not key.startswith(f"{GROUP}/")]
    location.together(partial(_copy, location, copy, key) for key in ours)
    journal.require_idle()  # or another run may have changed what was copied
    journal.guarded.write_group(_FORMER, {"run_id": run_id})
    return Cube(copy)


def discard(location: Location) -> None:
    location.remove(f"{_FORMER}/{METADATA}")
    location.remove(_FORMER)
