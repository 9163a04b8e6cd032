"""Open and read a cube."""

import contextlib
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store.arrays import Array, Layout
from store.chunks import Chunking, Index, as_slice
from store.journal import GROUP, Journal, Reason
from store.places.faults import DamagedError, StoreUnavailableError
from store.places.location import Location
from store.places.overlap import overlapped
from store.root import UNFINISHED, Root, ignores_case, names_alike
from store.schema import (
    DATES,
    DOUBT,
    DOUBTS,
    FORMAT,
    FORMAT_VERSION,
    MARKETS,
    STATUS,
    UNKNOWN_DOUBT,
    VALUES,
    VARIABLES,
    Axis,
    Coordinate,
    Status,
    StoreError,
    Variable,
    has_meaning,
)
from store.writer import count_statuses

_READERS = 8


class NoCubeError(StoreError):
    """There is nothing here, or a cube whose creation was cut short."""


@dataclass
class Census:
    #: Cells by status. Those of damaged chunks count as pending.
    counts: list[int]
    #: The chunks that need no more work.
    done: set[Index] = field(default_factory=set)
    #: The chunks that have failed or pending cells, with their cells by status.
    failed: dict[Index, list[int]] = field(default_factory=dict)
    #: The chunks that are not whole, with a variable that shows it.
    damaged: dict[Index, str] = field(default_factory=dict)

    def add(self, index: Index, counts: list[int]) -> None:
        """Take in a written chunk, whose cells were pending so far."""
        self.counts = [total + count for total, count in zip(self.counts, counts, strict=True)]
        self.counts[Status.PENDING] -= sum(counts)
        if counts[Status.FAILED] or counts[Status.PENDING]:
            self.failed[index] = counts
        else:
            self.done.add(index)

    @classmethod
    def empty(cls, chunking: Chunking) -> "Census":
        return cls([chunking.cells if status == Status.PENDING else 0 for status in Status])


@dataclass(frozen=True)
class Stored:
    """All that a cube has of some cells."""

    values: dict[str, NDArray[np.float64]]
    status: NDArray[np.uint8]
    reasons: list[Reason]


def holds_cube(location: Location) -> bool:
    """Whether this is a cube, finished or not, and so ours to replace."""
    root = Root.read(location)
    return root.attributes.get("format") == FORMAT or root.has_lost_attributes()


def _why_no_cube(root: Root) -> StoreError:
    """Return the error that says why this location holds no readable cube, and what to do."""
    name = root.location.name
    if root.has_lost_attributes():
        return StoreError(
            f'{name}: its attributes were replaced, as xarray\'s to_zarr(mode="a") does, and the '
            "release that made it kept no second copy. xarray still reads all its variables. Run "
            "its scenario with another --out, or with --overwrite, which removes what was added."
        )
    if root.location.is_empty():
        return NoCubeError(f"{name}: there is no cube here. `sweep run FILE` makes one.")
    return StoreError(f"{name}: this is not a cube. Name a folder that `sweep run` made.")


class Cube:
    """A cube as a run wrote it, or as xarray has added to it or copied it."""

    def __init__(self, location: Location) -> None:
        """Open a cube by reading its metadata and axes, or refuse one that cannot be read."""
        self.location, self.journal = location, Journal(location)
        self.root = root = Root.read(location)
        self.attributes = root.attributes
        self.name = name = location.name
        if self.attributes.get("format") != FORMAT:
            raise _why_no_cube(root)
        if UNFINISHED in self.attributes:
            raise NoCubeError(f"{name}: its creation has not finished. Run `sweep run` again.")
        if self.attributes.get("format_version") != FORMAT_VERSION:
            raise StoreError(
                f"{name}: it has format version {self.attributes.get('format_version')}, and this "
                f"release reads version {FORMAT_VERSION}. Upgrade quanto-sweep."
            )
        cure = "Make it again with `sweep run --overwrite`."
        with self._reading(lambda error: f"its metadata or axes are damaged ({error}). {cure}"):
            #: Whether another program saved it, and so left out its subgroups.
            self.is_copy = GROUP not in root.nodes
            self._require_folders_apart()
            status = self._array(STATUS.name)
            self.chunking, self._dimensions = status.chunking, status.dimensions
            self.axes = tuple(
                location.together(partial(_axis, self._array(name)) for name in status.dimensions)
            )
            coordinate_names = status.attributes.get("coordinates", "").split()
            self._along = [self._array(name) for name in coordinate_names if self._expects(name)]
            # A cube either lists all its variables, or only those beyond the usual ones.
            names = (*VALUES, *json.loads(self.attributes.get("further_variables", "[]")))
            names = tuple(json.loads(self.attributes.get(VARIABLES, "[]"))) or names
            #: The variables that its run wrote, and those of them that a copy has left out.
            self.solved = tuple(filter(self._expects, names))
            self.left_out = tuple(name for name in names if name not in self.solved)
            #: False for the cubes of releases that had no such variable.
            self.has_doubt = DOUBT.name in root.nodes
            flags = (STATUS.name, DOUBT.name) if self.has_doubt else (STATUS.name,)
            self._arrays = {name: self._array(name) for name in (*self.solved, *flags)}
            own_nodes = {*self._arrays, *status.dimensions, *coordinate_names, GROUP, MARKETS}
            #: The arrays and groups that its user has added.
            self.added = tuple(
                path for path in root.nodes if "/" not in path and path not in own_nodes
            )
            self._added = {name: self._array(name) for name in self.added if self._can_show(name)}
            arrays = {name: self._arrays[name] for name in self.solved} | self._added
            self.variables = {name: _variable(arrays[name], self.chunking) for name in arrays}

    def _require_folders_apart(self) -> None:
        if (alike := names_alike(self.root.nodes)) and ignores_case(self.location):
            raise StoreError(
                f"{self.name}: this file system ignores case, so {alike[0]} and {alike[1]} share a "
                "folder, and one has replaced the other. In [book] labels, end the label with _, "
                f'as in "{alike[0]}_", and make it again with `sweep run --overwrite`.'
            )

    def _expects(self, name: str) -> bool:
        """A copy may leave an array out, which in any other cube is damage."""
        return name in self.root.nodes or not self.is_copy

    def _can_show(self, name: str) -> bool:
        """Return whether an added member is an array of numbers along the cube's axes."""
        if self.root.nodes[name].get("node_type") != "array":
            return False
        array = self._array(name)
        lengths = dict(zip(self._dimensions, self.chunking.shape, strict=True))
        return array.has_numbers and array.chunking.shape == (*map(lengths.get, array.dimensions),)

    def lacks(self, what: str) -> StoreError:
        """Return the error for something that is needed, and that this copy has left out."""
        return StoreError(
            f"{self.name}: this copy lacks {what}, which this command needs. Use the cube that "
            "`sweep run` made, or a copy of its whole folder."
        )

    def _array(self, path: str) -> Array:
        if not self._expects(path):
            is_market = path.startswith(f"{MARKETS}/")
            raise self.lacks("the quotes and curves of its subgroup markets" if is_market else path)
        return Array(self.location, path, self.root.nodes[path])

    @contextlib.contextmanager
    def _reading(self, damage: Callable[[Exception], str]) -> Iterator[None]:
        """Turn an error in the block into a DamagedError, whose message `damage` gives.

        If the cube was removed or replaced meanwhile, say that instead.
        """
        try:
            yield
        except (StoreError, MemoryError):
            raise
        except Exception as error:  # codecs raise many kinds
            if not self.is_current():  # a disk that is no longer mounted says "missing" of all
                raise StoreUnavailableError(
                    f"{self.name} was removed or replaced while it was being read. Check that it "
                    "is still there, and try again."
                ) from None
            raise DamagedError(f"{self.name}: {damage(error)}") from None

    def reading_chunks(self, of: str) -> contextlib.AbstractContextManager[None]:
        return self._reading(
            lambda _: (
                f"a chunk of {of} is damaged or missing. "
                "`sweep info --check` lists such chunks, and `sweep run` repairs them."
            )
        )

    @cached_property
    def coordinates(self) -> tuple[Coordinate, ...]:
        with self.reading_chunks("its coordinates"):
            return tuple(self.location.together(partial(self._coordinate, a) for a in self._along))

    def _coordinate(self, array: Array) -> Coordinate:
        """Read an array as a coordinate, and raise if its gaps are not as many as written."""
        values = array.read()
        name = array.path.rpartition("/")[2]
        if array.has_dates:
            return Coordinate(name, array.dimensions, _days(array), DATES, _described(array)[1])
        if values.dtype != float:
            values = values.astype(object)
        elif np.isnan(values).sum() != array.attributes.get("gaps", 0) and not self.is_copy:
            raise ValueError(f"{name} is missing")
        return Coordinate(name, array.dimensions, values, *_described(array))

    def market_array(self, name: str) -> NDArray[Any]:
        with self.reading_chunks("its markets"):
            return self._coordinate(self._array(f"{MARKETS}/{name}")).values

    def is_current(self) -> bool:
        """False once another cube has taken this one's place."""
        return Root.read(self.location).attributes == self.attributes

    @cached_property
    def is_writable(self) -> bool:
        """False for a copy that another program has saved with other chunks or codecs."""
        return all(
            array.layout == Layout.of_variable(name, self.chunking)
            for name, array in self._arrays.items()
        )

    def _decode(self, name: str, selection: tuple[Any, ...]) -> NDArray[Any]:
        with self.reading_chunks(name):
            array = self._added.get(name) or self._arrays[name]
            values = array.read_along(self._dimensions, self.chunking.shape, selection)
        if name in (STATUS.name, DOUBT.name) and values.dtype != np.uint8:  # masked by `where`
            return np.asarray(np.nan_to_num(values), np.uint8)
        return values

    def status(self, selection: tuple[Any, ...]) -> NDArray[np.uint8]:
        """Each axis is selected on its own, by a slice or an array of positions."""
        return self._decode(STATUS.name, selection)

    def values(
        self, name: str, selection: tuple[Any, ...], status: NDArray[np.uint8]
    ) -> NDArray[np.float64]:
        """Return a variable's values, with NaN wherever `status` gives them no meaning.

        `status` must have been read first, at the same selection.
        """
        if name == DOUBT.name:
            return self._decode(name, selection)
        if name in self.left_out:
            raise self.lacks(f"the variable {name}")
        is_meaningful = has_meaning(name, status)
        if not is_meaningful.any():
            return np.full(status.shape, np.nan)
        values = self._decode(name, selection)
        # An imprecise cell may lack a derivative, but never one of the usual variables.
        is_required = is_meaningful if name in VALUES else status == Status.OK
        if name not in self._added and np.isnan(values[is_required]).any():
            with self.reading_chunks(name):
                raise ValueError("a finished cell has no value")
        return np.where(is_meaningful, values.astype(float, copy=False), np.nan)

    def doubt(self, selection: tuple[Any, ...], status: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """It is 0 where a cell is pending."""
        if DOUBTS not in self.attributes:
            return np.zeros_like(status)
        if not self._expects(DOUBT.name):
            raise self.lacks(f"the variable {DOUBT.name}")
        return self._doubt(selection, status)

    def _doubt(self, selection: tuple[Any, ...], status: NDArray[np.uint8]) -> NDArray[np.uint8]:
        doubt = self._decode(DOUBT.name, selection) * (status != Status.PENDING)
        if (doubt == UNKNOWN_DOUBT).any():
            with self.reading_chunks(DOUBT.name):
                raise ValueError("a finished cell has no doubt")
        return np.asarray(doubt, np.uint8)

    def reasons(self, positions: Sequence[NDArray[Any]], status: NDArray[np.uint8]) -> list[Reason]:
        """Return each reason why some cells are not ok, with a mask of the cells that it covers.

        `status` is that of the cells at these `positions` along each axis.
        """
        chunk = self.chunking.chunk
        masks = dict[tuple[Status, str], NDArray[np.bool_]]()
        if not (status > Status.OK).any():
            return []
        chunks_by_axis = [kept // side for kept, side in zip(positions, chunk, strict=True)]
        for index in itertools.product(*(np.unique(chunks).tolist() for chunks in chunks_by_axis)):
            in_chunk = [
                np.flatnonzero(chunks == i) for chunks, i in zip(chunks_by_axis, index, strict=True)
            ]
            if np.all(status[here := np.ix_(*in_chunk)] <= Status.OK):
                continue
            within_chunk = np.ix_(
                *(p[s] % c for p, s, c in zip(positions, in_chunk, chunk, strict=True))
            )
            for reason in self.journal.reasons(index, self.chunking.shape_of(index)):
                where = masks.setdefault((reason.status, reason.text), np.zeros(status.shape, bool))
                where[here] |= reason.where[within_chunk] & (status[here] == reason.status)
        return [Reason(*key, where) for key, where in masks.items() if where.any()]

    def stored(self, positions: Sequence[NDArray[Any]], names: Sequence[str]) -> Stored:
        selection = tuple(map(as_slice, positions))
        status = self.status(selection)
        arrays = self.location.together(partial(self.values, n, selection, status) for n in names)
        return Stored(
            dict(zip(names, arrays, strict=True)), status, self.reasons(positions, status)
        )

    def whole(self) -> dict[str, NDArray[Any]]:
        """Return every array of the cells by name, or raise if a cell is still pending."""
        status = self.status(())
        if (status == Status.PENDING).any():
            with self.reading_chunks(STATUS.name):
                raise ValueError("a cell is pending")
        reads: dict[str, Callable[[], NDArray[Any]]] = {
            name: partial(self.values, name, (), status) for name in self.variables
        }
        if self.has_doubt:
            reads[DOUBT.name] = partial(self._doubt, (), status)
        arrays = dict(zip(reads, self.location.together(reads.values()), strict=True))
        return arrays | {STATUS.name: status}

    def written_chunks(self) -> Iterator[Index]:
        grid = self.chunking.grid
        for key in self.location.keys(STATUS.name):
            _, folder, *parts = key.split("/")
            if folder == "c" and len(parts) == len(grid) and all(p.isdecimal() for p in parts):
                index = tuple(map(int, parts))
                if all(i < n for i, n in zip(index, grid, strict=True)):
                    yield index

    def _inspect(self, index: Index, thorough: bool) -> list[int] | str:
        """Return a chunk's count of cells by status, or else the name of a variable that is
        damaged.
        """
        box = self.chunking.box(index)
        try:
            status = self.status(box)
        except DamagedError:
            return STATUS.name

        def if_damaged(name: str) -> str | None:
            try:
                self._doubt(box, status) if name == DOUBT.name else self.values(name, box, status)
            except DamagedError:
                return name
            return None

        names = [name for name in self._arrays if name != STATUS.name] if thorough else []
        damaged = self.location.together(partial(if_damaged, name) for name in names)
        return next(filter(None, damaged), None) or count_statuses(status)

    def census(
        self, thorough: bool = False, checkpoint: Callable[[], None] = lambda: None
    ) -> Census:
        """Count the cells. If `thorough`, also decode every value of every finished chunk."""
        census = Census.empty(self.chunking)
        written = list(self.written_chunks())
        inspections = (partial(self._inspect, index, thorough) for index in written)
        for index, outcome in zip(written, overlapped(inspections, _READERS), strict=True):
            checkpoint()
            if isinstance(outcome, str):
                census.damaged[index] = outcome
            else:
                census.add(index, outcome)
        return census


def _described(array: Array) -> tuple[str, str]:
    """Return its units and its meaning, which an array from xarray need not have."""
    attributes = array.attributes
    return str(attributes.get("units", "1")), str(attributes.get("long_name", array.path))


def _days(array: Array) -> NDArray[Any]:
    """Return an array's dates as ISO text.

    In a copy that xarray saved, they count from a day of its own choice, so xarray decodes them.
    """
    counts = array.read()
    units = array.attributes["units"]
    if units != DATES:
        import xarray

        encoded = xarray.Variable(array.dimensions, counts, {"units": units})
        counts = xarray.decode_cf(xarray.Dataset({"days": encoded}))["days"].values
    elif (counts < 0).any():
        raise ValueError(f"{array.path} is missing")
    return np.asarray(counts).astype("datetime64[D]").astype(str).astype(object)


def _axis(array: Array) -> Axis:
    """Read an array as an axis, and raise if it holds fill values, which mean a lost chunk."""
    name = array.path
    units, meaning = _described(array)
    if array.has_dates:
        return Axis(name, tuple(_days(array).tolist()), DATES, meaning)
    stored = array.read()
    if stored.dtype.kind == "i" and np.array_equal(stored, np.arange(len(stored))):
        return Axis(name, range(len(stored)), units, meaning)
    values = tuple(stored.tolist())
    if any((value in ("", -1) and stored.dtype.kind != "f") or value != value for value in values):
        raise ValueError(f"the axis {name} is missing")
    return Axis(name, values, units, meaning)


def _variable(array: Array, cells: Chunking) -> Variable:
    return Variable(array.path, *_described(array), is_repeated=array.chunking.cells < cells.cells)
