"""What people do next with a cube."""

import pickle

import numpy as np
import pytest
import xarray

import sweep
from store import dataset
from tests.support import DOCUMENT, ROOT

CURE = "cube = cube.drop_encoding().assign_coords(case=cube.case.astype(object))"


@pytest.fixture(params=["returned", "opened and cured"])
def result(request, cube, client):
    if request.param == "returned":
        return sweep.run(DOCUMENT, out=cube, client=client)
    assert CURE in (ROOT / "docs" / "cube.md").read_text()
    names = {"cube": xarray.open_zarr(cube)}
    exec(CURE, names)
    return names["cube"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_usual_next_steps(result, tmp_path):
    plain = result.sel(rho_z_R=0, rho_z_y=0)
    assert set(plain.par_spread.idxmin("case").values) == {"a, $b$"}
    assert plain.groupby("case").mean().sizes["case"] == 2
    between = plain.par_spread.interp(gamma_z=-0.1)
    np.testing.assert_allclose(between, plain.par_spread.sel(gamma_z=[-0.2, 0]).mean("gamma_z"))
    other = result.assign_coords(case=["c", "d"])
    assert xarray.concat([result, other], "case").sizes["case"] == 4
    assert len(result.to_dataframe()) == 48
    result.to_netcdf(tmp_path / "c.nc")
    with xarray.open_dataset(tmp_path / "c.nc") as saved:
        np.testing.assert_array_equal(saved.basis, result.basis)
    parts = (result.isel(gamma_z=slice(1, None)), result.isel(case=0), result.chunk(gamma_z=1))
    for k, part in enumerate(parts):
        part.to_zarr(tmp_path / str(k))
        np.testing.assert_array_equal(xarray.open_zarr(tmp_path / str(k)).basis, part.basis)


@pytest.mark.parametrize("is_large", [False, True])
def test_a_dataset_never_shows_a_later_run(tmp_path, client, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr(dataset, "MOST_LOADED_BYTES", 0)
    options = {"out": tmp_path / "c", "client": client, "overwrite": True}
    first = sweep.run({"axes": {"gamma_z": [-0.5, 0]}}, **options)
    before = pickle.loads(pickle.dumps(first)).par_spread.values.copy()
    second = sweep.run({"axes": {"gamma_z": [-0.5, 0]}, "parameters": {"R0": 0}}, **options)
    assert (second.par_spread.values > 1.5 * before).all()
    if is_large:
        with pytest.raises(OSError, match="was replaced"):
            first.par_spread.load()
    else:
        np.testing.assert_array_equal(first.par_spread, before)
