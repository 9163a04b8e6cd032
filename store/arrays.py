"""The arrays of a cube as zarr 3 keeps them: their metadata, and the bytes of their chunks.

Zarr's own arrays cost a millisecond or two for each call and chunk, do not sync their files, and
take a third of a second to import. A cube has many small arrays in just two layouts, so those are
written and read here. Zarr reads an array that another program has saved in any other layout.
"""

import base64
import itertools
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store.chunks import Chunking, as_slice, chunk_key
from store.places.location import Location
from store.places.overlap import overlapped
from store.schema import DOUBT, STATUS, UNKNOWN_DOUBT, Status

_TEXT = "string"
#: What stands in a coordinate of each type where nothing is written.
_GAPS: dict[str, Any] = {_TEXT: "", "float64": math.nan, "int64": -1}
_CHECKSUM_BYTES = 4
_FAR_CHUNKS_AT_ONCE = 10


def _checksum(data: bytes) -> bytes:
    import google_crc32c

    return int(google_crc32c.value(data)).to_bytes(_CHECKSUM_BYTES, "little")


@dataclass(frozen=True)
class Layout:
    """A variable has many chunks, in Blosc with a checksum. A coordinate has one, in Zstandard."""

    chunking: Chunking
    data_type: str
    fill: Any
    is_variable: bool

    @classmethod
    def of_variable(cls, name: str, chunking: Chunking) -> "Layout":
        flags = {STATUS.name: Status.PENDING.value, DOUBT.name: UNKNOWN_DOUBT}
        if name in flags:
            return cls(chunking, "uint8", flags[name], is_variable=True)
        return cls(chunking, "float64", math.nan, is_variable=True)

    @classmethod
    def of_coordinate(cls, shape: tuple[int, ...], data_type: str) -> "Layout":
        whole = Chunking(shape, tuple(max(length, 1) for length in shape))
        return cls(whole, data_type, _GAPS.get(data_type), is_variable=False)

    @property
    def dtype(self) -> np.dtype[Any]:
        if self.data_type == _TEXT:
            return np.dtype(object)
        return np.dtype(self.data_type).newbyteorder("<")

    def _codecs(self) -> list[dict[str, Any]]:
        """Return zarr's codecs for this array: Blosc and a checksum for a variable, else Zstd."""
        serialiser: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
        if self.data_type == _TEXT:
            serialiser = {"name": "vlen-utf8", "configuration": {}}
        elif self.data_type == "uint8":
            serialiser = {"name": "bytes"}
        if not self.is_variable:
            return [serialiser, {"name": "zstd", "configuration": {"level": 0, "checksum": False}}]
        blosc = {"cname": "lz4", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
        blosc["typesize"] = self.dtype.itemsize
        return [serialiser, {"name": "blosc", "configuration": blosc}, {"name": "crc32c"}]

    def metadata(self) -> dict[str, Any]:
        """Return an array's zarr metadata, but for its dimensions and attributes."""
        chunk_shape = list(self.chunking.chunk)
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.chunking.shape),
            "data_type": self.data_type,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": "NaN" if self.data_type == "float64" else self.fill,
            "codecs": self._codecs(),
            "storage_transformers": [],
        }

    def encode(self, values: NDArray[Any]) -> bytes:
        """Return the bytes of a chunk that begins with these values and is padded with the fill."""
        from numcodecs import Blosc, VLenUTF8, Zstd

        padded = np.full(self.chunking.chunk, self.fill, self.dtype)
        padded[tuple(map(slice, values.shape)) or ...] = values
        flat = padded.reshape(-1)
        if not self.is_variable:
            return bytes(Zstd(0).encode(VLenUTF8().encode(flat) if flat.dtype == object else flat))
        packed = bytes(Blosc("lz4", 1, Blosc.SHUFFLE).encode(flat))
        return packed + _checksum(packed)

    def decode(self, data: bytes) -> NDArray[Any]:
        """Return the values of a chunk, or raise if the bytes are not those of a whole one."""
        from numcodecs import Blosc, VLenUTF8, Zstd

        if self.is_variable:
            packed = data[:-_CHECKSUM_BYTES]
            if data[-_CHECKSUM_BYTES:] != _checksum(packed):
                raise ValueError("its checksum is wrong")
            raw = Blosc().decode(packed)
        else:
            raw = Zstd().decode(data)
        flat = VLenUTF8().decode(raw) if self.data_type == _TEXT else np.frombuffer(raw, self.dtype)
        return np.reshape(flat, self.chunking.chunk)


def data_type_of(values: NDArray[Any]) -> str:
    return _TEXT if values.dtype == object else values.dtype.name


@dataclass(frozen=True)
class _Run:
    """Along one dimension: some wanted positions that lie in one chunk."""

    chunk: int
    #: Their places among the wanted, and in the chunk.
    wanted: slice
    inside: slice | NDArray[Any]


def _runs(positions: NDArray[Any], side: int) -> list[_Run]:
    chunks, inside = np.divmod(positions, side)
    starts = np.flatnonzero(np.diff(chunks, prepend=-1)).tolist()
    return [
        _Run(int(chunks[start]), slice(start, stop), as_slice(inside[start:stop]))
        for start, stop in itertools.pairwise([*starts, len(positions)])
    ]


class Array:
    """One array of a cube, to read."""

    def __init__(self, location: Location, path: str, metadata: Mapping[str, Any]) -> None:
        self._location, self.path, self._metadata = location, path, metadata
        self.attributes: Mapping[str, Any] = metadata.get("attributes", {})
        self.dimensions: tuple[str, ...] = tuple(metadata.get("dimension_names") or ())
        chunk = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        self.chunking = Chunking(tuple(metadata["shape"]), tuple(chunk))

    @cached_property
    def layout(self) -> Layout | None:
        """Return the layout that the metadata matches, or None if another program encoded it."""
        layouts = [Layout.of_variable(self.path, self.chunking)]
        if (data_type := self._metadata["data_type"]) in list(_GAPS):
            layouts.append(Layout.of_coordinate(self.chunking.shape, data_type))
        for layout in layouts:
            if all(
                self._metadata.get(key, []) == expected
                for key, expected in layout.metadata().items()
            ):
                return layout
        return None

    def read(self, selection: Sequence[slice | NDArray[Any]] = ()) -> NDArray[Any]:
        """Return the values at a selection along each dimension, or all if there is none.

        Chunks are read one by one from a disk, and several at once from an object store. The cells
        of a chunk that is missing keep the fill value.
        """
        selection = selection or [slice(None)] * len(self.chunking.shape)
        if (layout := self.layout) is None:
            return self._read_by_zarr(tuple(selection))
        positions = [
            np.arange(*wanted.indices(length)) if isinstance(wanted, slice) else wanted
            for wanted, length in zip(selection, self.chunking.shape, strict=True)
        ]
        result = np.full([len(wanted) for wanted in positions], layout.fill, layout.dtype)

        def copy(runs: Sequence[_Run]) -> None:
            """Copy into the result the part of one chunk that `runs` gives, by dimension."""
            index = tuple(run.chunk for run in runs)
            if (data := self._location.read(chunk_key(self.path, index))) is None:
                return
            values = layout.decode(data)
            for dimension, run in enumerate(runs):
                values = values[(*[slice(None)] * dimension, run.inside)]
            result[tuple(run.wanted for run in runs) or ...] = values

        by_chunk = itertools.product(*map(_runs, positions, self.chunking.chunk))
        width = 1 if self._location.has_folders else _FAR_CHUNKS_AT_ONCE
        list(overlapped((partial(copy, runs) for runs in by_chunk), width))
        return result

    @property
    def has_numbers(self) -> bool:
        is_numeric = str(self._metadata["data_type"]).startswith(("float", "int", "uint", "bool"))
        return is_numeric and not self.has_dates

    @property
    def has_dates(self) -> bool:
        return " since " in str(self.attributes.get("units", ""))

    def read_along(
        self, dimensions: Sequence[str], shape: Sequence[int], selection: Sequence[Any]
    ) -> NDArray[Any]:
        """Read it as if it had these dimensions, of which it may have just some, in any order."""
        if self.dimensions == tuple(dimensions):
            return self._unpacked(self.read(selection))
        selection = selection or [slice(None)] * len(dimensions)
        places = [dimensions.index(name) for name in self.dimensions]
        values = self._unpacked(self.read([selection[place] for place in places]))
        lacking = [place for place in range(len(dimensions)) if place not in places]
        in_order = np.expand_dims(values.transpose(np.argsort(places)), lacking)
        lengths = [len(np.arange(n)[chosen]) for n, chosen in zip(shape, selection, strict=True)]
        return np.broadcast_to(in_order, lengths)

    def _unpacked(self, values: NDArray[Any]) -> NDArray[Any]:
        """Undo xarray's packing of numbers, and its mark for those that are missing."""
        attributes = self.attributes
        if (missing := attributes.get("_FillValue")) is not None:
            if isinstance(missing, str):  # as it writes a float
                (missing,) = struct.unpack("<d", base64.b64decode(missing))
            values = np.where(values == missing, np.nan, values)
        if attributes.keys() & {"scale_factor", "add_offset"}:
            values = values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0)
        return np.asarray(values)

    def _read_by_zarr(self, selection: tuple[Any, ...]) -> NDArray[Any]:
        import zarr

        from store.places.zarr_view import ZarrView

        array = zarr.open_array(ZarrView(self._location), path=self.path, mode="r", zarr_format=3)
        return np.asarray(array.oindex[selection] if selection else array[()])
