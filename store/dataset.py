"""A finished cube as an xarray dataset that never shows the numbers of a later run."""

import contextlib
from collections.abc import Mapping
from typing import Any

import xarray
from numpy.typing import NDArray

from store.cube import Cube
from store.places.faults import StoreUnavailableError
from store.places.location import METADATA, Location
from store.places.zarr_view import ZarrView
from store.schema import DATES, DOUBT, STATUS, Axis, Contents, Coordinate, attributes_of

#: A cube of up to this size is read at once. A larger one is read as it is used.
MOST_LOADED_BYTES = 1e9


class ReplacedError(OSError):
    """The cube under a dataset is no longer the one that it was opened on."""


class _Finished(ZarrView):
    """A cube that has all of its chunks. Zarr would fill a missing one with NaN."""

    def read(self, key: str, part: slice) -> bytes | None:
        data = super().read(key, part)
        if data is None and "c" in key.split("/")[1:]:
            raise FileNotFoundError(key)
        return data


class _Pinned(_Finished):
    """A cube that is read only while its root is what it was. It fails as a file would."""

    def __init__(self, location: Location, root: bytes | None) -> None:
        super().__init__(location)
        self._root = root

    def __dask_tokenize__(self) -> tuple[str, bytes | None]:
        return self.location.address, self._root

    def read(self, key: str, part: slice) -> bytes | None:
        try:
            with contextlib.suppress(FileNotFoundError):
                data = super().read(key, part)
                # The root changes before anything else does, so it is read after the chunk.
                if self.location.read(METADATA) == self._root:
                    return data
        except StoreUnavailableError as error:
            raise OSError(str(error)) from None
        raise _replaced(self.location)


def _replaced(location: Location) -> ReplacedError:
    return ReplacedError(
        f"{location.name} was replaced or removed after this dataset was opened; use the "
        "dataset of the latest sweep.run, or give each run its own out"
    )


def dataset(cube: Cube) -> xarray.Dataset:
    location = cube.location
    root = location.read(METADATA)
    with cube.reading_chunks("its variables"):
        opened: xarray.Dataset = xarray.open_zarr(_Finished(location), chunks=None, zarr_format=3)
        is_small = opened.nbytes <= MOST_LOADED_BYTES
        if is_small:
            location.together(variable.load for variable in opened.variables.values())
    if not is_small:
        opened = xarray.open_zarr(_Pinned(location, root), zarr_format=3)
    elif location.read(METADATA) != root:
        raise _replaced(location)
    # Numpy's own string type breaks idxmin, and our chunks and codecs suit only the whole cube.
    labels = {k: v.astype(object) for k, v in opened.coords.items() if v.dtype.kind == "T"}
    return opened.assign_coords(labels).drop_encoding()


def _decoded(coordinate: Coordinate) -> xarray.Variable:
    """As xarray reads it from a cube. The values are a copy, since the caller may change them."""
    values, attributes = coordinate.values.copy(), attributes_of(coordinate)
    if coordinate.units == DATES:
        values = values.astype("datetime64[ns]")
        del attributes["units"]
    # Otherwise xarray would ask pandas whether each array of text is one of dates.
    return xarray.Variable(coordinate.dimensions, values, attributes, fastpath=values.ndim > 0)


def in_memory(contents: Contents, values: Mapping[str, NDArray[Any]]) -> xarray.Dataset:
    """The dataset of a cube that is never written. `values` has its status and doubt too."""
    dimensions = [axis.name for axis in contents.axes]
    along = (*map(Axis.as_coordinate, contents.axes), *contents.coordinates)
    variables = (*contents.variables, STATUS, DOUBT)
    return xarray.Dataset(
        {each.name: (dimensions, values[each.name], attributes_of(each)) for each in variables},
        xarray.Coordinates({each.name: _decoded(each) for each in along}),
        contents.attributes,
    )
