"""Cubes of earlier releases."""

import json
import shutil
import warnings

import numpy as np
import pytest
import xarray

import sweep
from engine import NUMERICS_VERSION
from store.cube import Cube
from store.places.location import Location
from store.schema import PROFIT, VALUES
from sweep.loading.loader import load
from sweep.scenario.record import recorded
from tests.support import (
    ROOT,
    SCENARIOS,
    files_of,
    write,
)

#: Scenarios, the cubes that this release made of them, and a program against its interface.
RELEASE_0_2 = ROOT / "tests" / "released" / "0.2.0"
RELEASE_0_3, RELEASE_0_4, RELEASE_0_5 = map(RELEASE_0_2.with_name, ("0.3.0", "0.4.0", "0.5.0"))


def test_a_cube_of_format_1_opens_whole(cli):
    path = shutil.copytree(ROOT / "tests" / "format_1.zarr", cli.folder / "old.zarr")
    dataset = xarray.open_zarr(path).load()
    assert {*VALUES, "status"} <= set(dataset.data_vars)
    held = dataset.sel(case="base", maturity=5, rho_z_y=0)
    assert float(held.domestic_spread) == pytest.approx(440, abs=0.01)
    cube = Cube(Location.of(path))
    scenario = recorded(cube)
    assert scenario.snapshot == load(SCENARIOS / "italy_2012.toml").snapshot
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
    assert str(scenario.snapshot.end_of(5)) == "2017-06-20"


@pytest.fixture
def released(cli):
    return shutil.copytree(RELEASE_0_2, cli.folder, dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("name", "further"),
    [
        ("book", {"value", "cs01", "cs01_5Y", "jump_to_default", "d_value_d_gamma_z"}),
        ("samples", {"d_par_spread_d_gamma_z", "d_par_spread_d_R0"}),
        ("sterling", set()),
    ],
)
def test_a_cube_of_0_2_opens_whole_and_comes_back_from_run(cli, released, name, further):
    path = released / f"{name}.zarr"
    stored, before = xarray.open_zarr(path).load(), files_of(path)
    assert stored.attrs["package_version"] == "0.2.0"
    assert {*VALUES, *further} <= set(stored.data_vars)
    assert all(np.isfinite(variable).all() for variable in stored.data_vars.values())
    status = json.loads(cli("info", path, "--check", "--json").stdout)["status"]
    assert status["ok"] == stored.status.size
    assert len(cli("slice", path, "--csv").stdout.splitlines()) == 1 + stored.status.size
    with warnings.catch_warnings(action="ignore"):
        assert sweep.run(released / f"{name}.toml", out=path).equals(stored)
    assert files_of(path) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["book", "samples", "sterling"])
def test_a_cube_of_0_2_verifies(cli, released, name):
    assert "agrees" in cli("verify", f"{name}.zarr", "--cells", 1).stdout


@pytest.mark.parametrize("name", ["book", "samples"])
def test_a_scenario_of_0_2_gives_the_values_that_it_gave(name):
    stored = xarray.open_zarr(RELEASE_0_2 / f"{name}.zarr").load()
    with warnings.catch_warnings(action="ignore"):
        cube = sweep.evaluate(RELEASE_0_2 / f"{name}.toml")
    for each in stored.coords:
        np.testing.assert_array_equal(cube[each], stored[each])
    for each in set(stored.data_vars) - {"error_bp"}:
        scale = float(np.abs(stored[each]).max())
        np.testing.assert_allclose(cube[each], stored[each], atol=1e-3 * scale, err_msg=each)
    np.testing.assert_allclose(cube.par_spread, stored.par_spread, rtol=1e-4)


def test_a_cube_under_former_conventions_says_so_and_is_never_resumed(released):
    scenario, path = released / "sterling.toml", released / "sterling.zarr"
    with pytest.warns(UserWarning, match="started sterling rates two days late"):
        sweep.run(scenario, out=path)
    other = write(released / "other.toml", scenario.read_text().replace("0.8%", "0.81%"))
    with pytest.raises(sweep.BadInputError, match="differs in the market data"):
        sweep.run(other, out=path)
    shutil.rmtree(path / "status" / "c")
    with pytest.raises(sweep.BadInputError, match=r"conventions of release 0\.2\.0.* never mixes"):
        sweep.run(scenario, out=path)


@pytest.mark.slow
def test_a_program_against_0_2_still_runs(cli, released):
    process = cli.spawn("-W", "ignore", "program.py")
    assert cli.finish(process).stdout == "ok\n"


@pytest.mark.parametrize("name", ["names", "book"])
def test_a_history_of_0_3_comes_back_and_a_nightly_reuse_solves_it_afresh(cli, client, name):
    """Its estimates differ in their last bits, a trade has ended, and a quote has run out."""
    folder = shutil.copytree(RELEASE_0_3, cli.folder, dirs_exist_ok=True)
    scenario, path = folder / f"{name}.toml", folder / f"{name}.zarr"
    stored, before = xarray.open_zarr(path).load(), files_of(path)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert sweep.run(scenario, out=path).equals(stored) and files_of(path) == before
        afresh = sweep.run(scenario, out=path, reuse=path, client=client)
    assert any("solved afresh" in str(each.message) for each in said)
    assert afresh.attrs["numerics_version"] == NUMERICS_VERSION and "doubt" in afresh
    old, new = xarray.align(stored.basis.where(stored.basis != 0), afresh.basis)
    assert float(abs(old - new).max()) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "variables", "command"),
    [
        ("profit", {*VALUES, "value", "cs01", "pnl", "pnl_basis", "cash"}, "slice"),
        ("backtest", {"value", "realised_change"}, "risk"),
    ],
)
def test_a_cube_of_0_4_opens_whole_and_keeps_its_values(cli, name, variables, command):
    folder = shutil.copytree(RELEASE_0_4, cli.folder, dirs_exist_ok=True)
    scenario, path = folder / f"{name}.toml", folder / f"{name}.zarr"
    stored, before = xarray.open_zarr(path).load(), files_of(path)
    assert stored.attrs["package_version"] == "0.4.0" and {*variables, "doubt"} <= {*stored}
    status = json.loads(cli("info", path, "--check", "--json").stdout)["status"]
    assert status["ok"] == stored.status.size
    assert "Hedge" in cli(command, path, "--by", "Strategy").stdout
    with warnings.catch_warnings(action="ignore"):
        assert sweep.run(scenario, out=path).equals(stored) and files_of(path) == before
        afresh = sweep.evaluate(scenario)
        # That release ended the pieces of ISDA's hazard where those of the scaled hazard end. With
        # no dynamics the two hazards differ in nothing else, which measures what the dates change.
        on_former_dates = sweep.evaluate(scenario, hazard="scaled", sigma_y=0, kappa_y=0)
        on_isda_dates = sweep.evaluate(scenario, sigma_y=0, kappa_y=0)
    for each in variables - {"error_bp"}:
        scale = float(np.abs(stored[each]).max())
        expected = stored[each] + (on_isda_dates[each] - on_former_dates[each])
        if each in PROFIT:  # that release left out the premium that a name in default has accrued
            is_in_default = (stored.case == "default") & (stored["name"] == "RURITA")
            expected = expected.where(~is_in_default, afresh[each]).transpose(*afresh[each].dims)
        np.testing.assert_allclose(afresh[each], expected, atol=1e-3 * scale, err_msg=each)
        np.testing.assert_allclose(
            on_isda_dates[each], on_former_dates[each], atol=1e-2 * scale, err_msg=each
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "variables", "answer"),
    [
        ("profit", {"value", "pnl", "pnl_default", "cash"}, "Profit since 2026-09-17"),
        ("reserve", {"value", "today_value", "found_rho_z_y", "found_fx_scale"}, "Reserve"),
        ("break_even", {"basis", "survival", "found_gamma_z"}, "Break-even gamma_z"),
    ],
)
def test_a_cube_of_0_5_opens_whole_and_keeps_its_values(cli, name, variables, answer):
    """These have forwards, a credit event, unwinds in steps, searches and an axis of methods."""
    folder = shutil.copytree(RELEASE_0_5, cli.folder, dirs_exist_ok=True)
    scenario, path = folder / f"{name}.toml", folder / f"{name}.zarr"
    stored, before = xarray.open_zarr(path).load(), files_of(path)
    assert stored.attrs["package_version"] == "0.5.0" and variables <= {*stored}
    status = json.loads(cli("info", path, "--check", "--json").stdout)["status"]
    assert status["ok"] == stored.status.size
    cli("report", path, "--out", "r.html")
    assert f"<h3>{answer}</h3>" in (folder / "r.html").read_text()
    with warnings.catch_warnings(action="ignore"):
        assert sweep.run(scenario, out=path).equals(stored) and files_of(path) == before
        afresh = sweep.evaluate(scenario)
    for each in variables:
        scale = float(np.abs(stored[each]).max())
        np.testing.assert_allclose(afresh[each], stored[each], atol=1e-3 * scale, err_msg=each)
