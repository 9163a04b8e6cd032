"""info, slice, plot and verify."""

import csv
import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray
import zarr

import sweep
from store.schema import VALUES

TITLE = '<b>x</b> & "y" $a$ [red]\x1b[31m'
DOCUMENT = {
    "title": TITLE,
    "parameters": {"sigma_R": 0.3},
    "cases": {"=1+1": {"R0": 0.2}, "a, $b$": {}},
    "axes": {"rho_z_R": [0, 0.4, 0.9], "rho_z_y": [0, 0.6], "gamma_z": [-0.6, -0.5, -0.2, 0]},
}


@pytest.fixture(scope="module")
def cube(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("views") / "c.zarr"
    sweep.run(DOCUMENT, out=path, client=client)
    return path


def test_info(cli, cube):
    facts = json.loads(cli("info", cube, "--json").stdout)
    assert facts["status"] == {"pending": 0, "ok": 40, "invalid": 8, "failed": 0, "imprecise": 0}
    assert facts["title"] == TITLE
    text = cli("info", cube).stdout
    assert '<b>x</b> & "y" $a$ [red]\\x1b[31m' in text
    assert "8 invalid: the correlations" in text


def test_csv_has_every_cell_exactly_and_no_formula(cli, cube):
    rows = list(csv.DictReader(cli("slice", cube, "--csv").stdout.splitlines()))
    assert list(rows[0]) == ["case", "rho_z_R", "rho_z_y", "gamma_z", *VALUES, "status"]
    assert {row["case"] for row in rows} == {"'=1+1", "a, $b$"}
    values = [float(row["basis"] or "nan") for row in rows]
    np.testing.assert_array_equal(values, xarray.open_zarr(cube).basis.values.ravel())


def test_a_table_shows_the_status_in_place_of_a_void_value(cli, cube):
    result = cli("slice", cube, "--sel", "case=a, $b$", "--sel", "gamma_z=0")
    assert result.stdout.splitlines()[3].split()[:2] == ["0", "104.951"]
    assert result.stdout.splitlines()[-1].split()[-1] == "invalid"
    assert "1 invalid" in result.stderr


@pytest.mark.parametrize("choice", ["-1:0", "-0.6", "-0.5", "-0.6,0"])
def test_a_derivative_is_taken_before_the_selection(cli, cube, choice):
    words = ["--derivative", "gamma_z", "--sel", f"gamma_z={choice}", "--sel", "rho_R_z=0"]
    rows = list(csv.DictReader(cli("slice", cube, "--csv", *words).stdout.splitlines()))
    slopes = xarray.open_zarr(cube).basis.load().differentiate("gamma_z", edge_order=2)
    expected = slopes.sel(rho_z_R=0, gamma_z=sorted({float(row["gamma_z"]) for row in rows}))
    np.testing.assert_allclose(
        [float(r["d_basis_d_gamma_z"]) for r in rows], expected.values.ravel()
    )


def test_a_derivative_beside_an_invalid_cell_is_not_ok(cli, cube):
    words = ["--derivative", "rho_z_R", "--sel", "rho_z_y=0.6", "--sel", "rho_z_R=0.4", "--csv"]
    rows = list(csv.DictReader(cli("slice", cube, *words).stdout.splitlines()))
    assert {(row["d_basis_d_rho_z_R"], row["status"]) for row in rows} == {("", "2")}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["slice", "--sel", "gamma_z=-0.3"], "nearest value is -0.2"),
        (["slice", "--sel", "gama_z=0"], "did you mean gamma_z?"),
        (["slice", "--sel", "gamma_z"], "NAME=VALUE"),
        (["slice", "--sel", "gamma_z=0", "--sel", "gamma_z=-0.5"], "chosen twice"),
        (["slice", "--var", "bases"], "did you mean basis?"),
        (["slice", "--derivative", "case"], "choose another axis"),
        (["plot", "--out", "x.txt"], ".png"),
        (["plot", "--out", "x.png", "--x", "gamma_z", "--y", "gamma_z"], "two different axes"),
    ],
)
def test_bad_choices(cli, cube, words, message):
    assert message in cli(words[0], cube, *words[1:], status=2).stderr


@pytest.mark.parametrize("command", ["info", "slice", "verify", "watch"])
def test_a_missing_cube(cli, command):
    assert "no cube here" in cli(command, "nothing.zarr", status=2).stderr


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["--var", "basis"], ["quanto basis [bp]", "rho_z_y [dimensionless]", "invalid"]),
        (["--x", "gamma_z", "--sel", "rho_z_R=0", "--sel", "rho_z_y=0"], ["case = a, $b$"]),
        (["--x", "gamma_z", "--rule-of-thumb"], ["(1 + gamma_z)", "[bp]"]),
        (["--x", "case", "--y", "gamma_z", "--var", "status"], ["a, $b$", "ok"]),
    ],
)
def test_pictures_are_labelled_with_text_as_typed(cli, cube, words, expected):
    cli.file("svg.fonttype: none", "matplotlibrc")
    cli("plot", cube, *words, "--out", "p.svg")
    text = " ".join(ElementTree.parse(cli.folder / "p.svg").getroot().itertext())
    for label in ['<b>x</b> & "y" $a$', *expected]:
        assert label in text


@pytest.mark.parametrize("seed", range(3))
def test_verify_does_not_cry_wolf(cli, cube, seed):
    assert "agrees with simulation" in cli("verify", cube, "--seed", seed).stdout


@pytest.mark.parametrize("name", ["par_spread", "domestic_spread"])
def test_verify_catches_one_basis_point_even_in_a_consistent_cube(cli, cube, name):
    group = zarr.open_group(shutil.copytree(cube, cli.folder / "altered"), mode="r+")
    group[name][:] += 1
    group["basis"][:] = group["par_spread"][:] - group["domestic_spread"][:]
    group["protection_leg"][:] = group["par_spread"][:] * 1e-4 * group["annuity"][:]
    report = cli("verify", "altered", "--cells", 2, status=1).stdout
    assert report.count("DISAGREES") == 2
    assert "conflict" not in report


def test_verify_catches_one_altered_cell_outside_its_sample(cli, cube):
    zarr.open_group(shutil.copytree(cube, cli.folder / "altered"), mode="r+")["basis"][
        0, 0, 0, 0
    ] += 1
    assert "1 cell whose" in cli("verify", "altered", "--cells", 1, status=1).stdout
