"""The cells that a picture shows, with all that a mark or a tooltip says of each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Floats, Ints
from store.cube import Cube
from store.schema import BOOKED, Doubt, Status
from sweep.analysis.parts import Part
from sweep.analysis.selection import MOST_READ, Selection
from sweep.analysis.unvalued import unvalued
from sweep.book.terms import TRADE
from sweep.messages.words import shortened

_ERROR = "error_bp"
#: Each total that is explained costs a read of its trades.
_MOST_EXPLAINED = 40


@dataclass(frozen=True)
class Readings:
    """Arrays of one shape."""

    values: Floats
    errors: Floats
    status: NDArray[np.uint8]
    doubt: NDArray[np.uint8]
    #: Each cell's place in `notes`, which say its status, its reason and its doubts.
    note: Ints
    notes: list[str]

    @classmethod
    def of(cls, values: Floats, status: Any = Status.OK, doubt: Any = 0) -> "Readings":
        """Of figures that have no error and no reason of their own."""
        status, doubt = (
            np.broadcast_to(np.uint8(flags), values.shape) for flags in (status, doubt)
        )
        note, notes = _with_doubts(status.astype(int), [each.word for each in Status], doubt)
        return cls(values, np.full(values.shape, np.nan), status, doubt, note, notes)

    @classmethod
    def joined(cls, several: Sequence["Readings"]) -> "Readings":
        """Return several readings end to end, with their notes renumbered into one list."""
        note_offsets = np.cumsum([0, *(len(readings.notes) for readings in several)])
        return cls(
            values=np.concatenate([readings.values for readings in several]),
            errors=np.concatenate([readings.errors for readings in several]),
            status=np.concatenate([readings.status for readings in several]),
            doubt=np.concatenate([readings.doubt for readings in several]),
            note=np.concatenate(
                [readings.note + note_offsets[k] for k, readings in enumerate(several)]
            ),
            notes=[note for readings in several for note in readings.notes],
        )

    def each(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "Readings":
        arrays = self.values, self.errors, self.status, self.doubt, self.note
        values, errors, status, doubt, note = map(change, arrays)
        return Readings(values, errors, status, doubt, note, self.notes)

    def at(self, places: Any) -> "Readings":
        return self.each(lambda array: array[places])


def _with_doubts(note: Ints, notes: list[str], doubt: NDArray[np.uint8]) -> tuple[Ints, list[str]]:
    pairs, places = np.unique(256 * note + doubt, return_inverse=True)
    texts = [
        f"{notes[own]}; in doubt: {Doubt(flags).word}" if flags else notes[own]
        for own, flags in (divmod(pair, 256) for pair in pairs.tolist())
    ]
    return places.reshape(note.shape), texts


def read(selection: Selection) -> tuple[Part, Readings]:
    """Read the selection's one variable, with each cell's error and a note on its status."""
    cube, name = selection.cube, selection.names[0]
    has_errors = selection.derivative is None and _ERROR in cube.variables
    part = replace(selection, names=(name, _ERROR) if has_errors else (name,)).read(5 * MOST_READ)
    return part, of_part(selection, part)


def of_part(selection: Selection, part: Part) -> Readings:
    """Return the readings of a part's first variable. The part is what the selection has read."""
    note = part.status.astype(int)
    notes = [status.word for status in Status]
    for where, text in _explanations(selection, part):
        note[where] = len(notes)
        notes.append(shortened(text, 300))
    has_errors = part.variables[-1].name == _ERROR and len(part.variables) > 1
    errors = part.values[-1] if has_errors else np.full(part.status.shape, np.nan)
    note, notes = _with_doubts(note, notes, part.doubt)
    return Readings(part.values[0], errors, part.status, part.doubt, note, notes)


def _explanations(selection: Selection, part: Part) -> Iterator[tuple[Any, str]]:
    """Yield the places of cells that are not ok, each with words on why."""
    cube = selection.cube
    if not isinstance(cube, Cube) or selection.derivative is not None:
        return
    if [cube.axes[d].name for d in selection.summed] == [TRADE]:
        yield from _whose_fault(selection, part)
    elif not selection.summed and not selection.minus:  # a change has no one reason
        for reason in cube.reasons(selection.positions, part.status):
            yield reason.where, f"{reason.status.word}: {reason.text}"


def _whose_fault(selection: Selection, part: Part) -> Iterator[tuple[Any, str]]:
    """Yield the places of the first few totals that lack a trade, with whose it is and why."""
    is_booked = part.variables[0].name in BOOKED
    is_lacking = np.isin(part.status, (Status.INVALID, Status.FAILED))
    for place in np.argwhere(is_lacking)[:_MOST_EXPLAINED].tolist():
        trades = replace(selection, summed=(), minus=())
        for d in selection.free:
            trades = trades.fixing(d, int(selection.positions[d][place[d]]))
        if lacking := unvalued(trades):
            text = "; ".join(group.in_words for group in lacking)
            yield tuple(place), f"a hole, booked later: {text}" if is_booked else text
