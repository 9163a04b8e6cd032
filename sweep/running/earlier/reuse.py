"""Copy into a cube the finished cells of another that are the same computation."""

import enum
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from engine import NUMERICS_VERSION
from engine.model.arrays import Bools, Ints
from engine.model.boxes import Box, cut
from store import former
from store.chunks import Chunking, Index
from store.cube import Census, Cube, NoCubeError, Stored
from store.journal import BusyError
from store.places.faults import DamagedError
from store.places.location import Location
from store.places.overlap import overlapped
from store.schema import DOUBT, PNL_DEFAULT, PROFIT, Doubt, Status
from store.writer import Writer
from sweep.messages.problems import RefusalError
from sweep.scenario.comparing.sameness import Match, match
from sweep.scenario.pricing import with_doubt
from sweep.scenario.record import recorded
from sweep.scenario.resolved import Scenario

#: A chunk whose cells lie scattered over more of the old cube than this is solved instead.
_MOST_READ = 4_000_000
_CHUNKS_AT_ONCE = 3


class Origin(enum.Enum):
    """The cube that cells are copied from is one of these."""

    ANOTHER_CUBE = enum.auto()
    #: The cube that the run writes to.
    SAME_CUBE = enum.auto()
    #: The copy of that cube which was kept by a run that was cut short while growing it.
    FORMER_COPY = enum.auto()


@dataclass(frozen=True)
class Source:
    cube: Cube
    origin: Origin


def find_source(location: Location, reuse: Location | None, overwrite: bool) -> Source | None:
    """Return the cube that a run writing to `location` may copy cells from, if there is one.

    A copy that an interrupted run has left there comes before the cube `reuse` that the user names.
    """
    wants_old_cells = reuse is not None or not overwrite
    if wants_old_cells and (former_copy := former.find(location)):
        return Source(former_copy, Origin.FORMER_COPY)
    if reuse is None:
        return None
    if reuse.address != location.address:
        return Source(Cube(reuse), Origin.ANOTHER_CUBE)
    try:
        return Source(Cube(reuse), Origin.SAME_CUBE)
    except NoCubeError:  # a nightly job has no cube yet on its first night
        return None


@dataclass(frozen=True)
class NoReuse:
    """No cell is copied."""

    #: The reason, or None if the user had no cause to expect that any would be.
    why: str | None = None


@dataclass(frozen=True)
class Reuse:
    """The cells of `scenario` that the cube `old` has finished are copied from it."""

    scenario: Scenario
    old: Cube
    match: Match
    variables: tuple[str, ...]
    #: A cell may be imprecise for want of one variable, so with fewer it may be ok.
    has_same_variables: bool

    @classmethod
    def of(cls, scenario: Scenario, old: Cube) -> "Reuse":
        """Match a scenario's cells with a cube's, or raise RefusalError to say why none match."""
        if (numerics := old.attributes.get("numerics_version")) != NUMERICS_VERSION:
            raise RefusalError(f"it has numerics version {numerics}, not {NUMERICS_VERSION}")
        if left_out := [name for name in scenario.solved if name in old.left_out]:
            raise RefusalError(f"it is a copy that lacks the variable {left_out[0]}")
        ours, theirs = ({v.name for v in each.variables} for each in (scenario, recorded(old)))
        has_same_variables = ours - {PNL_DEFAULT} == theirs - {PNL_DEFAULT}
        return cls(
            scenario, old, match(scenario, recorded(old)), scenario.solved, has_same_variables
        )

    @property
    def _may_start_in_doubt(self) -> bool:
        """Return whether a solve may find that a profit starts further back, on a day in doubt."""
        return DOUBT.name in self.variables and not set(self.variables).isdisjoint(PROFIT)

    def _reusable_cells(self, box: Box, names: Sequence[str]) -> Stored | None:
        """Read from the old cube the variables `names`, for a box of the new cube's cells.

        Cells that cannot be reused come back as pending. If all are, return None.
        """
        # For each dimension of the old cube: where each new cell lies along it, or -1 if nowhere.
        old_places = [cut(places, box) for places in self.match.places]
        is_same = self._has_same_inputs(box, old_places)
        if not is_same.any():
            return None
        places_to_read = [np.unique(places[places >= 0]) for places in old_places]
        if math.prod(map(len, places_to_read)) > _MOST_READ:
            return None
        if self._may_start_in_doubt and DOUBT.name not in names:
            names = (*names, DOUBT.name)
        try:
            is_new = PNL_DEFAULT in names and PNL_DEFAULT not in self.old.variables
            stored = self.old.stored(
                places_to_read, [n for n in names if n != PNL_DEFAULT or not is_new]
            )
        except DamagedError:
            return None
        if is_new:  # it had no credit event
            stored.values[PNL_DEFAULT] = np.zeros(stored.status.shape)

        new_order = tuple(map(np.searchsorted, places_to_read, old_places))
        values = {name: array[new_order] for name, array in stored.values.items()}
        if DOUBT.name in values:
            old_doubt = np.nan_to_num(values[DOUBT.name]).astype(np.uint8)
            values[DOUBT.name] = (old_doubt & np.uint8(Doubt.UNMOVED)).astype(float)
            if self._may_start_in_doubt:
                # Only a solve can tell a doubt that is now cleared from one that it had found.
                foreseen = cut(self.scenario.doubt, box) | np.uint8(Doubt.UNMOVED)
                is_same &= (old_doubt & ~foreseen) == 0
        return self._finished_cells(stored, new_order, values, is_same)

    def _has_same_inputs(self, box: Box, old_places: Sequence[Ints]) -> Bools:
        """Return which cells of a box lie on every axis of the old cube and share its constants."""
        is_same = np.ones([side.stop - side.start for side in box], bool)
        for places in old_places:
            is_same = is_same & (places >= 0)
        for places in self.match.constants:
            is_same = is_same & (cut(places, box) >= 0)
        return is_same

    def _finished_cells(
        self, stored: Stored, new_order: tuple[Any, ...], values: Mapping[str, Any], is_same: Bools
    ) -> Stored | None:
        """Keep the `values` of cells that are the same and need no solve; leave others pending.

        `new_order` indexes the statuses in `stored` so that they line up with `values`.
        """
        final_statuses = [Status.INVALID]
        if self.has_same_variables:
            final_statuses.append(Status.IMPRECISE)
        is_ok = is_same & (stored.status[new_order] == Status.OK)
        status = np.where(is_ok, Status.OK, Status.PENDING).astype(np.uint8)
        reasons = []
        for reason in stored.reasons:
            if reason.status not in final_statuses:
                continue
            where = is_same & reason.where[new_order]
            if where.any():
                status[where] = reason.status
                reasons.append(replace(reason, where=where))
        is_finished = status != Status.PENDING
        if not is_finished.any():
            return None
        kept = {name: np.where(is_finished, array, np.nan) for name, array in values.items()}
        return Stored(kept, status, reasons)

    def count(self, chunking: Chunking) -> int:
        """Return how many cells would be copied."""
        chunks = (self._reusable_cells(chunking.box(index), ()) for index in chunking.indices())
        return sum(int(np.count_nonzero(cells.status)) for cells in chunks if cells)

    def has_any(self, chunking: Chunking) -> bool:
        return any(self._reusable_cells(chunking.box(index), ()) for index in chunking.indices())

    def _copy_chunk(self, writer: Writer, index: Index) -> list[int] | None:
        """Write a chunk's reusable cells. Return its cells by status, or None if it has none."""
        box = writer.chunking.box(index)
        cells = self._reusable_cells(box, self.variables)
        if cells is None:
            return None
        if not self.old.is_current():
            raise BusyError(f"{self.old.name}: another run has just changed it. Try again.")
        values = with_doubt(cells.values, self.scenario.doubt_in(box))
        return writer.write(index, values, cells.reasons, cells.status == Status.PENDING)

    def copy_into(self, writer: Writer, census: Census, checkpoint: Callable[[], None]) -> int:
        """Copy cells into the chunks that are empty, add them to `census`, and return how many."""
        empty = [
            i for i in writer.chunking.indices() if i not in census.done and i not in census.failed
        ]
        copies = overlapped(
            (partial(self._copy_chunk, writer, index) for index in empty), _CHUNKS_AT_ONCE
        )
        copied = 0
        for index, counts in zip(empty, copies, strict=True):
            checkpoint()
            if counts:
                census.add(index, counts)
                copied += sum(counts) - counts[Status.PENDING]
        return copied


def reusable(scenario: Scenario, old: Cube, chunking: Chunking) -> Reuse | NoReuse:
    """Return the cells that a scenario can copy from the cube `old`, or why it can copy none."""
    try:
        reuse = Reuse.of(scenario, old)
    except RefusalError as refusal:
        return NoReuse(str(refusal))
    if not reuse.has_any(chunking):
        return NoReuse("it has no finished cell with the same inputs")
    return reuse


#: Some cells of a chunk: all that have one of these places along each dimension.
Places = tuple[Ints, ...]
#: For each chunk that is partly filled, the boxes that are left to solve.
Gaps = Mapping[Index, Sequence[Places]]


def boxes_of(wanted: Bools) -> list[Places]:
    """Return boxes that together hold each wanted cell once, and no other cell."""
    if wanted.ndim == 0:
        return [()] if wanted else []
    # Slices along the first dimension share their boxes if they want the same cells.
    has_wanted_cells = wanted.reshape(len(wanted), -1).any(axis=1)
    places_by_pattern: dict[bytes, list[int]] = {}
    for place in np.flatnonzero(has_wanted_cells).tolist():
        places_by_pattern.setdefault(wanted[place].tobytes(), []).append(place)
    return [
        (np.array(places), *box_in_slice)
        for places in places_by_pattern.values()
        for box_in_slice in boxes_of(wanted[places[0]])
    ]


def gaps(location: Location, census: Census) -> Gaps:
    """Return the pending and failed cells of each chunk that is partly filled, as boxes."""

    def unsolved(index: Index) -> list[Places]:
        statuses_in_chunk = cube.status(cube.chunking.box(index))
        return boxes_of(
            (statuses_in_chunk == Status.PENDING) | (statuses_in_chunk == Status.FAILED)
        )

    partly_filled = [index for index, counts in census.failed.items() if counts[Status.PENDING]]
    if not partly_filled:
        return {}
    cube = Cube(location)
    return dict(
        zip(
            partly_filled,
            location.together(partial(unsolved, i) for i in partly_filled),
            strict=True,
        )
    )
