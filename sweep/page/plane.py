"""The slice of a cube that the page shows, with the reason of each cell that is not ok."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Floats, Ints
from store.cube import Cube
from store.schema import Status
from sweep.analysis.parts import as_plane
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


def read_plane(cube: Cube, selection: Selection, x: int | None, y: int | None) -> Plane:
    part, positions = selection.read(), selection.positions
    note, notes = np.array(part.status, np.int32), [status.word for status in Status]
    chunking = cube.chunking
    homes = [kept // side for kept, side in zip(positions, chunking.chunk, strict=True)]
    # A total or a change has the status of several cells, and so no one reason.
    chunks = itertools.product(*(np.unique(home).tolist() for home in homes))
    is_combined = selection.summed or selection.minus or selection.cube is not cube
    for index in () if is_combined else chunks:
        shown = [np.flatnonzero(home == i) for home, i in zip(homes, index, strict=True)]
        here = np.ix_(*shown)
        if np.all(part.status[here] <= Status.OK):
            continue
        inside = np.ix_(
            *(p[s] % c for p, s, c in zip(positions, shown, chunking.chunk, strict=True))
        )
        for reason in cube.journal.reasons(index, chunking.shape_of(index)):
            text = f"{reason.status.word}: {reason.text}"
            notes += [text] * (text not in notes)
            note[here] = np.where(reason.where[inside], notes.index(text), note[here])
    values, errors = (as_plane(each, x, y) for each in part.values)
    return Plane(values, errors, as_plane(part.status, x, y), as_plane(note, x, y), notes)
