"""A finished cube as an xarray dataset that never shows the numbers of a later run."""

from collections.abc import Mapping
from typing import Any

import xarray
from numpy.typing import NDArray

from store.cube import Cube
from store.places.faults import ReplacedError
from store.schema import DATES, DOUBT, STATUS, Axis, Contents, Coordinate, attributes_of

#: A cube of up to this size is read at once. A larger one is read as it is used.
MOST_LOADED_BYTES = 1e9


def dataset(cube: Cube) -> xarray.Dataset:
    """Return a cube as an xarray Dataset, in memory if it is small and otherwise lazily.

    A small cube as a run wrote it is read directly. Any other goes through Zarr.
    """
    is_small = cube.chunking.cells * (8 * len(cube.variables) + 2) <= MOST_LOADED_BYTES
    if not (is_small and cube.is_writable) or cube.added:
        return _opened(cube, is_small)
    contents = Contents(cube.axes, cube.attributes, (*cube.variables.values(),), cube.coordinates)
    values = cube.whole()
    if not cube.is_current():
        raise ReplacedError.of(cube.name)
    return in_memory(contents, values)


def _opened(cube: Cube, is_to_load: bool) -> xarray.Dataset:
    """Open a cube through xarray's Zarr reader, and load its values if `is_to_load`."""
    from store.places.zarr_view import PinnedView

    with cube.reading_chunks("its variables"):
        # Zarr, unlike a run, writes no chunk that holds only the fill value.
        view = PinnedView(cube.location, has_every_chunk=not (cube.is_copy or cube.added))
        opened: xarray.Dataset = xarray.open_zarr(
            view, zarr_format=3, consolidated=cube.root.is_consolidated
        )
        opened.attrs = dict(cube.attributes)
        if is_to_load:
            opened.load(scheduler="synchronous")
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
    """Return an xarray Dataset of these arrays, with the cube's coordinates and attributes.

    `values` has the status too, and the doubt unless the cube is older than that variable.
    """
    dimensions = [axis.name for axis in contents.axes]
    along = (*map(Axis.as_coordinate, contents.axes), *contents.coordinates)
    variables = [each for each in (*contents.variables, STATUS, DOUBT) if each.name in values]
    arrays = {
        each.name: xarray.Variable(
            dimensions, values[each.name], attributes_of(each), fastpath=True
        )
        for each in variables
    }
    coordinates = {each.name: _decoded(each) for each in along}
    return xarray.Dataset(arrays, coordinates, contents.attributes)
