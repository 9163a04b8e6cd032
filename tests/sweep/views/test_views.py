"""info, slice and plot."""

import csv
import json
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import xarray

from store.schema import VALUES
from tests.support import TITLE, run_on


def drawn(cli, cube, *words):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        cli("plot", cube, *words, "--out", "p.svg")
    return ElementTree.parse(cli.folder / "p.svg").getroot()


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


@pytest.mark.parametrize("command", ["info", "slice", "verify"])
def test_a_missing_cube(cli, command):
    assert "no cube here" in cli(command, "nothing.zarr", status=2).stderr


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["--var", "basis"], ["quanto basis [bp]", "hazard, rho_z_y ", "invalid"]),
        (["--x", "gamma_z", "--sel", "rho_z_R=0", "--sel", "rho_z_y=0"], ["a, $b$"]),
        (["--x", "gamma_z", "--rule-of-thumb"], ["(1 + gamma_z)", "[bp]"]),
        (["--x", "case", "--y", "gamma_z", "--var", "status"], ["a, $b$", "ok"]),
    ],
)
def test_pictures_are_labelled_with_text_as_typed(cli, cube, words, expected):
    text = " ".join(drawn(cli, cube, *words).itertext())
    for label in ['<b>x</b> & "y" $a$', *expected]:
        assert label in text


def test_contours_are_labelled(cli, cube):
    picture = drawn(cli, cube, "--var", "basis", "--x", "gamma_z", "--y", "rho_z_R")
    labels = list(picture.itertext())
    assert labels.count("\u221220") >= 2 and "-20" not in labels  # on the colour bar, and on a line


def test_a_difference_that_the_errors_could_swamp_comes_with_a_warning(cli, client):
    path = run_on(client, cli.folder, {"axes": {"gamma_z": [-0.5, -0.4], "sigma_y": [0.4, 0.4001]}})
    assert "over 1%" in cli("slice", path, "--var", "basis", "--derivative", "sigma_y").stderr
    assert cli("slice", path, "--var", "basis", "--derivative", "gamma_z").stderr == ""


def test_an_axis_that_is_not_drawn_is_not_held_where_every_change_is_zero(cli, client):
    cases = {"base": {}, "low": {"R0": 0.2}}
    path = run_on(
        client, cli.folder, {"cases": cases, "axes": {"gamma_z": [-0.5, 0], "y0": [-5, -4]}}
    )
    axes = ("--x", "gamma_z", "--y", "y0")
    for origin, other in (("base", "low"), ("low", "base")):
        text = " ".join(drawn(cli, path, *axes, "--minus", f"case={origin}").itertext())
        assert f"case = {other}" in text
