"""Our own reading and writing of arrays, against zarr's."""

import json
import shutil

import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from store.arrays import Array, Layout, data_type_of
from store.chunks import Chunking, chunk_key
from store.cube import Cube
from store.places.faults import DamagedError
from store.places.location import Location
from tests.support import DOCUMENT


@st.composite
def selections(draw):
    shape = tuple(draw(st.lists(st.integers(1, 7), max_size=3)))
    chunk = tuple(draw(st.integers(1, length)) for length in shape)
    sides = (
        st.slices(length).filter(lambda own, n=length: (own.step or 1) > 0 and range(n)[own])
        | st.lists(st.integers(0, length - 1), min_size=1, max_size=9).map(np.array)
        for length in shape
    )
    return Chunking(shape, chunk), tuple(map(draw, sides))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(selections())
@pytest.mark.slow
def test_any_selection_is_what_zarr_reads(tmp_path_factory, drawn):
    (chunking, selection), folder = drawn, tmp_path_factory.mktemp("array")
    location, layout = Location.of(folder), Layout.of_variable("v", chunking)
    values = np.arange(chunking.cells, dtype=float).reshape(chunking.shape)
    location.write("v/zarr.json", json.dumps(layout.metadata()).encode())
    for index in list(chunking.indices())[::2]:  # the others are not written yet
        location.write(chunk_key("v", index), layout.encode(values[(*chunking.box(index), ...)]))
    theirs, ours = zarr.open_array(folder / "v"), Array(location, "v", layout.metadata())
    assert ours.layout == layout
    expected = theirs.oindex[selection] if selection else theirs[()]
    np.testing.assert_array_equal(ours.read(selection), expected)


@pytest.mark.parametrize(
    "values",
    [
        np.array(["", "é 円\n"], object),
        np.array([[1.5, np.nan]]),
        np.arange(3),
        np.ones(()),
        np.array("a", object),
    ],
)
def test_a_coordinate_is_kept_as_zarr_would(tmp_path, values):
    layout = Layout.of_coordinate(values.shape, data_type_of(values))
    dtype = str if values.dtype == object else values.dtype
    options = {"shape": values.shape, "chunks": values.shape, "fill_value": layout.fill}
    theirs = zarr.create_array(tmp_path / "v", dtype=dtype, **options)
    theirs[...] = values
    location = Location.of(tmp_path)
    ours = Array(location, "v", location.read_node("v"))
    assert ours.layout == layout
    np.testing.assert_array_equal(ours.read(), values)
    location.write(chunk_key("v", (0,) * values.ndim), layout.encode(values))
    np.testing.assert_array_equal(np.asarray(theirs[...]).astype(values.dtype), values)


def test_a_flipped_bit_is_seen():
    layout = Layout.of_variable("v", Chunking((9,), (9,)))
    data = bytearray(layout.encode(np.arange(9.0)))
    data[-6] ^= 1
    with pytest.raises(ValueError, match="checksum"):
        layout.decode(bytes(data))


@pytest.mark.filterwarnings("ignore:.*invalid cells")
def test_run_returns_what_xarray_opens(cube, client):
    opened = xarray.open_zarr(cube)
    opened = opened.assign_coords(case=opened.case.astype(object))
    xarray.testing.assert_identical(sweep.run(DOCUMENT, out=cube, client=client), opened)


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*invalid cells")
@pytest.mark.parametrize("consolidated", [True, False])
def test_a_cube_in_another_layout_is_read_by_zarr(cube, client, tmp_path, consolidated):
    ours = sweep.run(DOCUMENT, out=cube, client=client)
    ours.chunk(gamma_z=1).to_zarr(tmp_path / "other", consolidated=consolidated)
    other = Cube(Location.of(tmp_path / "other"))
    assert not other.is_writable
    assert other.axes == Cube(Location.of(cube)).axes
    np.testing.assert_array_equal(other.whole()["basis"], ours.basis)


def test_a_cube_with_a_lost_chunk_is_not_whole(cube, tmp_path):
    shutil.copytree(cube, tmp_path / "c")
    shutil.rmtree(tmp_path / "c" / "status" / "c")
    with pytest.raises(DamagedError, match="status"):
        Cube(Location.of(tmp_path / "c")).whole()
