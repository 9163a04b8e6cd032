"""Copies of a cube, kept inside it while it is replaced by one that reuses its cells.

The *former* copy is for a kill. From the moment that the pointer is written until it is removed, it
has every finished cell, whatever becomes of the cube itself.

The *spare* copy is for a full disk. It lasts as long as the run, and can be renamed back into the
cube's place when nothing can be written. That uses it up, so the former copy cannot serve for both.
"""

import contextlib
import itertools
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from store.creation import marker, members_of
from store.cube import Cube
from store.journal import GROUP, REASONS, Journal
from store.places.faults import comes_from_full_store
from store.places.folder import is_partial
from store.places.location import METADATA, Location
from store.root import Root
from store.schema import StoreError

_FORMER = f"{GROUP}/former"
_SPARE = f"{GROUP}/spare"
#: In the spare copy: the root's metadata for the moments in which that copy is being put back.
_MARKER = f"{GROUP}/marker"


def _within(location: Location, folder: str) -> Location:
    return replace(location, address=f"{location.address}/{folder}")


def find(location: Location) -> Cube | None:
    """The copy that a run left when it was cut short."""
    run_id = location.read_attributes(_FORMER).get("run_id")
    if not (run_id and str(run_id).isalnum()):
        return None
    return Cube(_within(location, f"{_FORMER}/{run_id}"))


def _copy(source: Location, target: Location, key: str) -> None:
    if source.is_local:  # no file of a cube is ever changed in place, so a link is a copy
        with contextlib.suppress(OSError):
            (path := Path(target.address, key)).parent.mkdir(parents=True, exist_ok=True)
            return os.link(Path(source.address, key), path)
    if (data := source.read(key)) is not None:
        target.write(key, data)


def _copy_cube(location: Location, folder: str) -> Location:
    copy = _within(location, folder)
    keys = itertools.filterfalse(is_partial, location.keys())
    ours = [key for key in keys if key.startswith(REASONS) or not key.startswith(f"{GROUP}/")]
    location.together(partial(_copy, location, copy, key) for key in ours)
    return copy


def keep(journal: Journal, run_id: str) -> Cube:
    copy = _copy_cube(journal.location, f"{_FORMER}/{run_id}")
    journal.require_idle()  # or another run may have changed what was copied
    journal.guarded.write_group(_FORMER, {"run_id": run_id})
    return Cube(copy)


def discard(location: Location) -> None:
    location.remove(f"{_FORMER}/{METADATA}")
    location.remove(_FORMER)


def discard_spares(location: Location) -> None:
    """Remove the spare copies that killed runs have left."""
    if location.is_local:
        location.remove(_SPARE)


@contextlib.contextmanager
def restored_if_full(journal: Journal, run_id: str) -> Iterator[None]:
    """Put the cube back as it is now, if the disk fills up before the block ends.

    An object store cannot rename, so there this does nothing.
    """
    location = journal.location
    if not location.is_local:
        yield
        return
    folder = f"{_SPARE}/{run_id}"
    members = members_of(Root.read(location)) - {GROUP}
    try:
        spare = _copy_cube(location, folder)
        spare.write(_MARKER, marker(members))
        try:
            yield
        except Exception as error:
            if comes_from_full_store(error):
                _restore(journal, folder, members)
            raise
    finally:
        with contextlib.suppress(StoreError, OSError):  # the next run removes what is left
            location.remove(folder)
            Path(location.address, _SPARE).rmdir()


def _restore(journal: Journal, spare_folder: str, old_members: set[str]) -> None:
    """Put back the cube that is kept in `spare_folder`, in the place of the new one.

    It only renames and removes. As in creation, the root is a marker until the arrays are whole.
    """
    location = journal.location
    journal.require_same_owner()
    journal.release()
    new_members = members_of(Root.read(location)) - {GROUP}
    location.move(f"{spare_folder}/{_MARKER}", METADATA)
    for member in sorted({*old_members, *new_members, REASONS}):
        location.remove(member)
        if Path(location.address, spare_folder, member).exists():
            location.move(f"{spare_folder}/{member}", member)
    location.move(f"{spare_folder}/{METADATA}", METADATA)
    discard(location)
