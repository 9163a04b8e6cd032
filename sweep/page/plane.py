"""The slice of a cube that the page shows, with the reason of each cell that is not ok."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Floats, Ints
from store.cube import Cube
from store.schema import Status
from sweep.analysis.parts import Part, as_plane
from sweep.analysis.selection import Selection

#: A screen shows no more along one side, so longer axes are thinned.
_MOST_POINTS = 400


def thinned(length: int) -> Ints:
    return np.arange(0, length, -(-length // _MOST_POINTS))


@dataclass(frozen=True)
class Plane:
    """Arrays are [y, x]. With no y axis they have one row, and with no x axis one column."""

    values: Floats
    errors: Floats
    status: NDArray[np.uint8]
    #: Each cell's place in `notes`, which begin with the words of the statuses.
    note: Ints
    notes: list[str]
    #: All that was read.
    part: Part


def read_plane(cube: Cube, selection: Selection, x: int | None, y: int | None) -> Plane:
    """Of the selection's first variable."""
    if selection.derivative is None:
        selection = replace(selection, names=(selection.names[0], "error_bp"))
    part = selection.read()
    note, notes = np.array(part.status, np.int32), [status.word for status in Status]
    # A total, a change or a slope has the status of several cells, and so no one reason.
    is_combined = selection.summed or selection.minus or selection.cube is not cube
    if not is_combined and selection.derivative is None:
        for reason in cube.reasons(selection.positions, part.status):
            note[reason.where] = len(notes)
            notes.append(f"{reason.status.word}: {reason.text}")
    errors = part.values[1] if part.values[1:] else np.full(part.status.shape, np.nan)
    values, errors, status, note = (
        as_plane(a, x, y) for a in (part.values[0], errors, part.status, note)
    )
    return Plane(values, errors, status, note, notes, part)
