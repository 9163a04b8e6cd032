"""Cubes that xarray has added to or copied, and names that a file system cannot tell apart."""

import csv
import io
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray

import sweep
from store import dataset
from store.cube import Cube
from store.places.folder import Folder
from store.places.location import Location
from sweep.analysis.selection import Selection
from sweep.page.choices import Choices
from tests.store.test_released import RELEASE_0_4
from tests.support import files_of

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

GRID = {
    "cases": {"low": {"z0": 1.1}, "high": {"z0": 1.3, "sigma_y": 0.1}},
    "axes": {"gamma_z": [-0.5, -0.2, 0], "R0": [0.2, 0.4]},
}
WIDER = GRID | {"axes": GRID["axes"] | {"R0": [0.2, 0.3, 0.4]}}


@pytest.fixture
def grid(tmp_path, client):
    sweep.run(GRID, out=tmp_path / "c.zarr", client=client)
    return tmp_path / "c.zarr"


@pytest.fixture
def backtest(cli):
    shutil.copytree(RELEASE_0_4, cli.folder, dirs_exist_ok=True)
    return cli.folder / "backtest.zarr"


def column(cli, path, name):
    rows = csv.DictReader(io.StringIO(cli("slice", path, "--var", name, "--csv").stdout))
    return [float(value or "nan") for row in rows for key, value in row.items() if name in key]


def append_gap(path, **options):
    cube = xarray.open_zarr(path)
    gap = (cube.par_spread - (1 + cube.gamma_z) * cube.domestic_spread).rename("gap").load()
    gap.to_zarr(path, mode="a", **options)
    return gap


@pytest.mark.parametrize("consolidated", [True, False])
def test_an_appended_cube_is_shown_resumed_and_grown(cli, client, grid, consolidated):
    attributes = xarray.open_zarr(grid).attrs
    gap = append_gap(grid, consolidated=consolidated)
    assert column(cli, grid, "gap") == pytest.approx(gap.values.ravel().tolist())
    cli("info", grid, "--check")
    cli("plot", grid, "--var", "gap", "--out", "gap.png")
    cli("report", grid, "--var", "gap", "--out", "gap.html")
    page = Choices(Selection.of(Cube(Location.of(grid)), ["basis"]), {"var": "gap"})
    np.testing.assert_array_equal(page.selection.read().values[0], gap)
    assert sweep.rank(grid, "gap").attrs["mean"] == pytest.approx(float(gap.mean()))

    shutil.rmtree(grid / "status" / "c")
    resumed = sweep.run(GRID, out=grid, client=client)
    assert resumed.attrs == attributes and (resumed.status == 1).all()
    np.testing.assert_array_equal(resumed.gap, gap)

    expected = sweep.evaluate(WIDER)
    assert sweep.run(WIDER, out=grid.with_name("b"), reuse=grid, client=client).equals(expected)
    with pytest.warns(UserWarning, match="gap, which another program added"):
        assert sweep.run(WIDER, out=grid, reuse=grid, client=client).equals(expected)
    assert not (grid / "gap").exists()


def test_the_attributes_of_another_cube_are_not_taken_for_its_own(grid):
    cube = xarray.open_zarr(grid)
    cube[["basis"]].rename(basis="other").assign_attrs(sigma_z=0.77).to_zarr(grid, mode="a")
    assert Cube(Location.of(grid)).attributes == cube.attrs


def test_added_variables_of_other_shapes_and_encodings(cli, grid):
    basis = xarray.open_zarr(grid).basis.load().drop_encoding()
    added = {
        "turned": basis.transpose(),
        "mean": basis.mean("gamma_z").assign_attrs(units="USD"),
        "packed": basis.where(basis.gamma_z < 0).round(1),
        "is_wide": basis < -100,
    }
    packing = {"packed": {"dtype": "int16", "scale_factor": 0.1, "_FillValue": 9999}}
    xarray.Dataset(added | {"apart": ("x", [1, 2])}).to_zarr(grid, mode="a", encoding=packing)
    for name, array in added.items():
        expected = array.broadcast_like(basis).transpose(*basis.dims).values.ravel().astype(float)
        np.testing.assert_allclose(column(cli, grid, name), expected, atol=1e-6)
    assert "many times" in cli("slice", grid, "--var", "mean", "--sum", "gamma_z", status=2).stderr
    assert "unknown variable" in cli("slice", grid, "--var", "apart", status=2).stderr


def test_an_older_cube_says_what_happened_and_can_be_overwritten(cli, client, backtest):
    cube = xarray.open_zarr(backtest)
    twice = (2 * cube.value).to_dataset(name="twice").load()
    twice.assign_attrs(cube.attrs).to_zarr(backtest, mode="a")
    assert column(cli, backtest, "twice") == pytest.approx(twice.twice.values.ravel().tolist())
    twice.to_zarr(backtest, mode="a")
    before = files_of(backtest)
    assert "attributes were replaced" in cli("info", backtest, status=2).stderr
    scenario = backtest.with_suffix(".toml")
    with pytest.raises(sweep.BadInputError, match="attributes were replaced"):
        sweep.run(scenario, out=backtest, reuse=backtest, client=client)
    assert files_of(backtest) == before
    assert "twice" not in sweep.run(scenario, out=backtest, overwrite=True, client=client)


@pytest.mark.parametrize(
    "copy_of",
    [
        lambda cube: cube,
        lambda cube: cube.drop_encoding(),
        lambda cube: cube.load().drop_encoding().chunk(2),
    ],
)
@pytest.mark.slow
def test_a_copy_of_a_history_reads_as_the_original(cli, backtest, copy_of):
    copy = cli.folder / "copy.zarr"
    copy_of(xarray.open_zarr(backtest)).to_zarr(copy)
    for words in (["slice", "--by", "Strategy"], ["risk"]):
        assert cli(*words, copy).stdout == cli(*words, backtest).stdout
    assert sweep.risk(copy).equals(sweep.risk(backtest))
    cli("info", copy, "--check")
    assert "this copy lacks the quotes" in cli("report", copy, "--out", "r.html", status=2).stderr


@pytest.mark.parametrize("chosen", [{"date": -1}, {"date": [1, 2]}, {"trade": 0}])
@pytest.mark.slow
def test_a_selection_of_a_history_is_sliced(cli, backtest, chosen):
    part = xarray.open_zarr(backtest).isel(chosen).load().drop_encoding()
    part.to_zarr(copy := cli.folder / "copy.zarr")
    assert column(cli, copy, "value") == pytest.approx(part.value.values.ravel().tolist())
    assert str(part.date.values.max())[:10] in cli("slice", copy, "--csv").stdout
    cli("plot", copy, "--out", "p.png")
    cli("slice", copy, "--out", "s.xlsx")
    assert "this copy lacks" in cli("verify", copy, status=2).stderr


@pytest.mark.parametrize(
    "chosen", [{}, {"case": 1}, {"case": [1, 0]}, {"gamma_z": [2, 0]}, {"R0": 0}]
)
@pytest.mark.filterwarnings("ignore:no cell was reused")
def test_cells_reused_from_a_selection_are_the_right_ones(cli, client, grid, chosen):
    xarray.open_zarr(grid).isel(chosen).load().drop_encoding().to_zarr(copy := cli.folder / "copy")
    cli("info", copy, "--check")
    cli("slice", copy, "--sel", "gamma_z=0")
    grown = sweep.run(WIDER, out=cli.folder / "grown", reuse=copy, client=client)
    assert grown.equals(sweep.evaluate(WIDER))


@pytest.mark.parametrize("most_loaded", [0, dataset.MOST_LOADED_BYTES])
def test_a_whole_copy_comes_back_from_run(client, grid, monkeypatch, most_loaded):
    monkeypatch.setattr(dataset, "MOST_LOADED_BYTES", most_loaded)
    xarray.open_zarr(grid).drop_encoding().to_zarr(copy := grid.with_name("copy"))
    assert sweep.run(GRID, out=copy, client=client).equals(sweep.evaluate(GRID))


def test_a_copy_of_some_variables_says_which_it_lacks(cli, client, grid):
    xarray.open_zarr(grid)[["basis", "status"]].to_zarr(copy := cli.folder / "copy")
    assert column(cli, copy, "basis") == column(cli, grid, "basis")
    assert "lacks the variable par_spread" in cli("verify", copy, status=2).stderr
    with pytest.raises(sweep.BadInputError, match="lacks the variable par_spread"):
        sweep.run(GRID, out=copy, client=client)


def labelled(folder, label):
    document = tomllib.loads((folder / "backtest.toml").read_text())
    return document | {"book": document["book"] | {"labels": [label]}}


def test_the_spelling_that_is_advised_for_a_label_works(backtest, monkeypatch):
    monkeypatch.chdir(backtest.parent)
    with pytest.raises(sweep.BadInputError, match='as in "side_"'):
        sweep.evaluate(labelled(backtest.parent, "side"))
    cube = sweep.evaluate(labelled(backtest.parent, "side_"))
    assert [side.lower() for side in cube["side_"].values] == cube["side"].values.tolist()


def test_a_label_that_differs_only_in_case_is_refused_only_where_that_is_ignored(
    client, backtest, monkeypatch
):
    folder = backtest.parent
    monkeypatch.chdir(folder)
    document = labelled(folder, "Side")
    if not (backtest / "ZARR.JSON").exists():
        sweep.run(document, out="apart", client=client)
        cube = xarray.open_zarr("apart")
        totals = cube["value"].groupby(cube["Side"].load()).sum(skipna=False)
        np.testing.assert_allclose(totals.sum("Side"), cube["value"].sum("trade"))

    read = Folder.read

    def read_in_any_case(self, key, part):
        return read(self, key, part) or read(self, key.lower(), part)

    monkeypatch.setattr(Folder, "read", read_in_any_case)
    before = files_of(folder)
    for out in ("new", backtest):
        with pytest.raises(sweep.BadInputError, match='as in "Side_"'):
            sweep.run(document, out=out, overwrite=True, client=client)
    assert files_of(folder) == before and not Path("new").exists()
    assert "Side_" in sweep.run(labelled(folder, "Side_"), out="new", client=client).coords
