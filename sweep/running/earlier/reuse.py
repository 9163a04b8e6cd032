"""Copy into a cube the finished cells of another that are the same computation."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from engine import NUMERICS_VERSION
from engine.model.arrays import Bools, Ints
from engine.model.boxes import Box, cut
from store.chunks import Chunking, Index
from store.cube import Census, Cube, Stored
from store.journal import BusyError
from store.places.faults import DamagedError
from store.places.location import Location
from store.places.overlap import overlapped
from store.schema import DOUBT, PROFIT, Doubt, Status
from store.writer import Writer
from sweep.messages.problems import RefusalError
from sweep.scenario.comparing.sameness import Match, match
from sweep.scenario.pricing import with_doubt
from sweep.scenario.record import recorded
from sweep.scenario.resolved import Scenario

#: A chunk whose cells lie scattered over more of the old cube than this is solved instead.
_MOST_READ = 4_000_000
_CHUNKS_AT_ONCE = 3
NOTHING_FINISHED = "it has no finished cell with the same inputs"


@dataclass(frozen=True)
class Reuse:
    scenario: Scenario
    old: Cube
    match: Match
    variables: tuple[str, ...]
    #: A cell may be imprecise for want of one variable, so with fewer it may be ok.
    has_same_variables: bool

    @classmethod
    def of(cls, scenario: Scenario, old: Cube) -> "Reuse":
        """Raises RefusalError, which says why, if there is nothing to reuse."""
        if (numerics := old.attributes.get("numerics_version")) != NUMERICS_VERSION:
            raise RefusalError(f"it has numerics version {numerics}, not {NUMERICS_VERSION}")
        if left_out := [name for name in scenario.solved if name in old.left_out]:
            raise RefusalError(f"it is a copy that lacks the variable {left_out[0]}")
        has_same_variables = len(scenario.variables) == len(recorded(old).variables)
        return cls(
            scenario, old, match(scenario, recorded(old)), scenario.solved, has_same_variables
        )

    @property
    def _may_start_in_doubt(self) -> bool:
        """Whether a solve may find that a profit starts further back, on a day in doubt."""
        return DOUBT.name in self.variables and not set(self.variables).isdisjoint(PROFIT)

    def _cells(self, box: Box, names: Sequence[str]) -> Stored | None:
        """Those of a box of the new cube. The ones that cannot be reused are pending."""
        shape = tuple(side.stop - side.start for side in box)
        places = [cut(each, box) for each in self.match.places]
        conditions = (each >= 0 for each in (*places, *(cut(c, box) for c in self.match.constants)))
        is_same = reduce(np.logical_and, conditions, np.ones(shape, bool))
        if not is_same.any():
            return None
        wanted = [np.unique(each[each >= 0]) for each in places]
        if math.prod(map(len, wanted)) > _MOST_READ:
            return None
        if self._may_start_in_doubt and DOUBT.name not in names:
            names = (*names, DOUBT.name)
        try:
            old = self.old.stored(wanted, names)
        except DamagedError:
            return None
        at = tuple(np.searchsorted(kept, each) for kept, each in zip(wanted, places, strict=True))
        values = {name: array[at] for name, array in old.values.items()}
        if DOUBT.name in values:
            doubt = np.nan_to_num(values[DOUBT.name]).astype(np.uint8)
            values[DOUBT.name] = (doubt & np.uint8(Doubt.UNMOVED)).astype(float)
            if self._may_start_in_doubt:
                # Only a solve can tell a doubt that is now cleared from one that it had found.
                foreseen = cut(self.scenario.doubt, box) | np.uint8(Doubt.UNMOVED)
                is_same &= (doubt & ~foreseen) == 0
        reasons = [
            replace(reason, where=is_same & reason.where[at])
            for reason in old.reasons
            if reason.status == Status.INVALID
            or (reason.status == Status.IMPRECISE and self.has_same_variables)
        ]
        is_ok = is_same & (old.status[at] == Status.OK)
        status = np.where(is_ok, Status.OK, Status.PENDING).astype(np.uint8)
        for reason in reasons:
            status[reason.where] = reason.status
        values = {k: np.where(status > 0, array, np.nan) for k, array in values.items()}
        return (
            Stored(values, status, [r for r in reasons if r.where.any()]) if status.any() else None
        )

    def count(self, chunking: Chunking) -> int:
        """How many cells would be copied."""
        found = (self._cells(chunking.box(index), ()) for index in chunking.indices())
        return sum(int(np.count_nonzero(cells.status)) for cells in found if cells)

    def has_any(self, chunking: Chunking) -> bool:
        return any(self._cells(chunking.box(index), ()) for index in chunking.indices())

    def _copy(self, writer: Writer, index: Index) -> list[int] | None:
        if (cells := self._cells(writer.chunking.box(index), self.variables)) is None:
            return None
        if not self.old.is_current():
            raise BusyError(f"{self.old.name}: another run has just changed it. Try again.")
        values = with_doubt(cells.values, self.scenario.doubt_in(writer.chunking.box(index)))
        return writer.write(index, values, cells.reasons, cells.status == Status.PENDING)

    def seed(self, writer: Writer, census: Census, checkpoint: Callable[[], None]) -> int:
        """Copy into the chunks that are still empty, and into the census. Counts the cells."""
        empty = [
            i for i in writer.chunking.indices() if i not in census.done and i not in census.failed
        ]
        copies = overlapped(
            (partial(self._copy, writer, index) for index in empty), _CHUNKS_AT_ONCE
        )
        copied = 0
        for index, counts in zip(empty, copies, strict=True):
            checkpoint()
            if counts:
                census.add(index, counts)
                copied += sum(counts) - counts[Status.PENDING]
        return copied


#: Some cells of a chunk: all that have one of these places along each dimension.
Places = tuple[Ints, ...]
#: For each chunk that is partly filled, the boxes that are left to solve.
Gaps = Mapping[Index, Sequence[Places]]


def boxes_of(wanted: Bools) -> list[Places]:
    """Boxes that together hold exactly the wanted cells."""
    if wanted.ndim == 0:
        return [()] * bool(wanted)
    alike: dict[bytes, list[int]] = {}
    for place in np.flatnonzero(wanted.reshape(len(wanted), -1).any(axis=1)).tolist():
        alike.setdefault(wanted[place].tobytes(), []).append(place)
    return [
        (np.array(places), *others)
        for places in alike.values()
        for others in boxes_of(wanted[places[0]])
    ]


def gaps(location: Location, census: Census) -> Gaps:
    def left(index: Index) -> list[Places]:
        status = cube.status(cube.chunking.box(index))
        return boxes_of((status == Status.PENDING) | (status == Status.FAILED))

    begun = [index for index, counts in census.failed.items() if counts[Status.PENDING]]
    if not begun:
        return {}
    cube = Cube(location)
    return dict(zip(begun, location.together(partial(left, i) for i in begun), strict=True))
