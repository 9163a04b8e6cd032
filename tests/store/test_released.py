"""Cubes of earlier releases."""

import json
import shutil

import numpy as np
import pytest
import xarray

import sweep
from store.cube import Cube
from store.location import Location
from store.schema import VALUES
from sweep.loading.loader import load
from sweep.scenario.record import recorded
from tests.support import (
    ROOT,
    SCENARIOS,
    files_of,
    write,
)


def test_a_cube_of_format_1_opens_whole(cli):
    path = shutil.copytree(ROOT / "tests" / "format_1.zarr", cli.folder / "old.zarr")
    dataset = xarray.open_zarr(path).load()
    assert {*VALUES, "status"} <= set(dataset.data_vars)
    held = dataset.sel(case="base", maturity=5, rho_z_y=0)
    assert float(held.domestic_spread) == pytest.approx(440, abs=0.01)
    cube = Cube(Location.of(path))
    scenario = recorded(cube)
    assert scenario.market_data == load(SCENARIOS / "italy_2012.toml").market_data
    assert json.loads(cli("info", path, "--check", "--json").stdout)["status"]["invalid"] == 2
    assert len(cli("slice", path, "--csv").stdout.splitlines()) == 1 + dataset.status.size
    cli("verify", path, "--cells", 1)


def test_a_finished_cube_of_other_numerics_comes_back_with_a_note(tmp_path):
    path = shutil.copytree(ROOT / "tests" / "format_1.zarr", tmp_path / "old.zarr")
    shutil.copytree(SCENARIOS / "italy_2012", tmp_path / "italy_2012")
    stored, before = xarray.open_zarr(path), files_of(path)
    with pytest.warns(UserWarning, match="numerics version 1"):
        cube = sweep.run(write(tmp_path / "s.toml", stored.attrs["scenario"]), out=path)
    np.testing.assert_array_equal(cube.basis, stored.basis)
    assert files_of(path) == before


def test_a_cube_that_names_no_roll_was_made_under_the_semiannual_one():
    cube = Cube(Location.of(ROOT / "tests" / "format_1.zarr"))
    summer = cube.attributes["market"].replace("2012-05-04", "2012-07-26")
    cube.attributes["market"] = summer
    scenario = recorded(cube)
    assert str(scenario.market_data.end_of(5)) == "2017-06-20"
