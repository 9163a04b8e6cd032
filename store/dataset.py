"""A finished cube as an xarray dataset that never shows the numbers of a later run."""

from collections.abc import Mapping
from typing import Any

import xarray
from numpy.typing import NDArray
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from store.cube import Cube
from store.location import METADATA
from store.schema import DATES, STATUS, Axis, Contents, Coordinate, attributes_of

#: A cube of up to this size is read at once. A larger one is read as it is used.
MOST_LOADED_BYTES = 1e9


class ReplacedError(OSError):
    """The cube under a dataset is no longer the one that it was opened on."""


class _Pinned(WrapperStore[Store]):
    """A store that reads chunks only while the cube's root is what it was."""

    def __init__(self, store: Store, root: bytes | None, name: str) -> None:
        super().__init__(store)
        self._root, self._name = root, name

    def _with_store(self, store: Store) -> "_Pinned":
        return _Pinned(store, self._root, self._name)

    def __dask_tokenize__(self) -> tuple[str, bytes | None]:
        return str(self._store), self._root

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await self._store.get(key, prototype, byte_range)
        # The root changes before anything else does, so it is read after the chunk.
        root = await self._store.get(METADATA, default_buffer_prototype())
        is_missing = data is None and "c" in key.split("/")[1:]
        if is_missing or root is None or root.to_bytes() != self._root:
            raise ReplacedError(
                f"{self._name} was replaced or removed after this dataset was opened; use the "
                "dataset of the latest sweep.run, or give each run its own out"
            )
        return data


def dataset(cube: Cube) -> xarray.Dataset:
    location = cube.location
    store: Store
    if location.is_local:
        store = LocalStore(location.address, read_only=True)
    else:
        store = FsspecStore.from_url(location.address, read_only=True)
    pinned = _Pinned(store, location.read(METADATA), location.name)
    opened: xarray.Dataset = xarray.open_zarr(pinned, chunks=None, zarr_format=3)
    if opened.nbytes <= MOST_LOADED_BYTES:
        opened.load()
    else:
        opened = xarray.open_zarr(pinned, zarr_format=3)
    # Numpy's own string type breaks idxmin, and our chunks and codecs suit only the whole cube.
    labels = {k: v.astype(object) for k, v in opened.coords.items() if v.dtype.kind == "T"}
    return opened.assign_coords(labels).drop_encoding()


def _decoded(coordinate: Coordinate) -> tuple[Any, ...]:
    """As xarray reads it from a cube."""
    values, attributes = coordinate.values, attributes_of(coordinate)
    if coordinate.units == DATES:
        values = values.astype("datetime64[ns]")
        del attributes["units"]
    return coordinate.dimensions, values, attributes


def in_memory(contents: Contents, values: Mapping[str, NDArray[Any]]) -> xarray.Dataset:
    """The dataset of a cube that is never written. `values` has the status too."""
    dimensions = [axis.name for axis in contents.axes]
    along = (*map(Axis.as_coordinate, contents.axes), *contents.coordinates)
    variables = (*contents.variables, STATUS)
    return xarray.Dataset(
        {each.name: (dimensions, values[each.name], attributes_of(each)) for each in variables},
        {each.name: _decoded(each) for each in along},
        contents.attributes,
    )
