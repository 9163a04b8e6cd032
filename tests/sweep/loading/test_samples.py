"""Samples, drawn or from a table."""

import csv

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from sweep.loading.sampling import designs as samples
from sweep.running.plan import Plan
from sweep.scenario.comparing.sameness import differences
from tests.support import SCENARIOS, assert_same_cube, run_on, write

RANGES = {"gamma_z": [-0.6, 0], "sigma_y": {"low": 0.1, "high": 1, "scale": "log"}}


def drawn(**settings):
    return {"samples": {"count": 64, "ranges": RANGES, **settings}}


@pytest.mark.parametrize("design", ["sobol", "latin"])
def test_a_design_has_one_point_in_each_stratum_and_prices_each(design):
    cube = sweep.evaluate(drawn(design=design) | {"cases": {"a": {}}, "axes": {"R0": [0.2, 0.4]}})
    assert cube.basis.dims == ("case", "R0", "sample")
    for units in (cube.gamma_z / 0.6 + 1, np.log10(cube.sigma_y) + 1):
        assert sorted((64 * units.values).astype(int)) == list(range(64))
    cell = cube.isel(case=0, R0=0, sample=9)
    assert cell.basis == sweep.price(R0=0.2, gamma_z=cell.gamma_z, sigma_y=cell.sigma_y).basis


def test_blocks_that_the_samples_do_not_move_are_shared():
    assert Plan(load(drawn())).solves() == (2 * 64 + 4, True)
    assert load(drawn(design="saltelli")).size == 64 * 4


def test_a_resume_never_draws_again(cli, client, monkeypatch):
    path = run_on(client, cli.folder, drawn())
    whole = sweep.run(drawn(), out=path, client=client)
    (path / "status/c/0").unlink()
    monkeypatch.setattr(
        samples, "_unit_points", lambda kind, count, size, seed: np.zeros((count, size))
    )
    sweep.run(drawn(), out=path, client=client)
    assert_same_cube(path, whole)
    with pytest.raises(sweep.BadInputError, match="differs in the samples"):
        sweep.run(drawn(seed=1), out=path, client=client)
    assert "sobol, seed 0, of gamma_z, sigma_y" in cli("info", path).stdout
    assert "agrees" in cli("verify", path, "--cells", 1).stdout
    for words in ((), ("--x", "gamma_z"), ("--x", "gamma_z", "--y", "sigma_y")):
        cli("plot", path, *words, "--out", "p.png")
    assert "not sampled here" in cli("plot", path, "--x", "R0", "--out", "p.png", status=2).stderr
    assert 'design = "saltelli"' in cli("rank", path, status=2).stderr


def test_a_table_however_it_comes(tmp_path):
    frame = pd.DataFrame(
        {"gamma_z": [-0.5, -0.125], "rho_y_z": [0, 0.25]},
        pd.to_datetime(["2014-10-15", "2014-10-16"]),
    )
    text = "Moves\nDate;Gamma_Z (%);rho_z_y\n15.10.2014;-50;0\n16.10.2014;-12,5;0,25\nSource: ours"
    one, other = (
        load({"samples": {"table": table}}) for table in (frame, write(tmp_path / "m.csv", text))
    )
    assert differences(one, other) == [] and one.axes[0].values == ("2014-10-15", "2014-10-16")
    assert one.cells["gamma_z"].tolist() == [-0.5, -0.125]
    assert differences(one, load({"samples": {"table": frame / 2}})) == ["gamma_z", "rho_z_y"]


def test_quantiles_of_a_books_profit_are_its_value_at_risk(cli, client):
    path = run_on(client, cli.folder, SCENARIOS / "value_at_risk.toml")
    total = sweep.evaluate(SCENARIOS / "value_at_risk.toml").value.sum("trade")
    words = ("--sum", "trade", "--minus", "sample=today", "--quantiles", "0.01,0.5,0.99", "--csv")
    rows = list(csv.DictReader(cli("slice", path, *words).stdout.splitlines()))
    expected = np.quantile(total - total.sel(sample="today"), [0.01, 0.5, 0.99])
    np.testing.assert_allclose([float(row["value"]) for row in rows], expected)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (drawn() | {"parameters": {"gamma_z": 0}}, "sampled, and also fixed"),
        (drawn() | {"axes": {"gamma_z": [0]}}, "sampled, and also fixed"),
        (drawn() | {"cases": {"a": {"gamma_z": 0}}}, "sampled, and also fixed"),
        (drawn(design="saltelli", count=100), "use 128"),
        (drawn(count=10**9), "whole number from 2"),
        (drawn(ranges={"R0": [0.5, 0.1]}), "low must be below high"),
        (drawn(ranges={"R0": [10, 50]}), "it is a fraction"),
        (drawn(table="t.csv"), "a table takes its place"),
        ({"samples": {"table": {"R0": [0.1, 45]}}}, "line 3: R0: 45 is outside"),
        ({"samples": {"table": {"R0": [0.1], "gama_z": [0]}}}, "did you mean gamma_z"),
        ({"samples": {"table": {"R0": [0.1, None], "r": [0, 0]}}}, "line 3: R0: the cell is empty"),
    ],
)
def test_bad_samples(document, message):
    with pytest.raises(sweep.BadInputError, match=message):
        load(document)


@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        ("min,-0.5\nmedian,-0.2\nmax,0\nTotal,-0.7", ["min", "median", "max"]),
        ("2014-10-15,-0.5\n2014-10-16,0\nMean,-0.25\nStd dev,0.3", ["2014-10-15", "2014-10-16"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*are no samples")
def test_statistics_below_dates_are_no_samples(tmp_path, rows, labels):
    table = write(tmp_path / "t.csv", f"label,gamma_z\n{rows}")
    assert sweep.evaluate({"samples": {"table": table}})["sample"].values.tolist() == labels


def test_a_frames_rows_keep_their_places():
    def labels(index, values=(-0.5, 0)):
        table = pd.DataFrame({"gamma_z": values}, index)
        return list(load({"samples": {"table": table}}).axes[0].values)

    assert labels(None) == [0, 1] and labels([20, 10]) == ["20", "10"]
    times = ["2014-10-15 09:30:00", "2014-10-15 16:00:00"]
    assert labels(pd.to_datetime(times)) == times
    with pytest.raises(sweep.BadInputError, match="line 3: the row is empty"):
        labels(None, [-0.5, np.nan, 0])


@pytest.mark.parametrize(("heading", "name"), [("R", "r"), ("r0", "R0"), ("sigma_r", "sigma_R")])
def test_recovery_and_the_rate_are_not_swapped_in_silence(heading, name):
    with pytest.warns(UserWarning) as caught:
        sweep.evaluate({"samples": {"table": {heading: [0.1, 0.2]}}})
    assert any(f"{heading} is read as {name}," in str(each.message) for each in caught)
    assert not any(
        "is read as" in n for n in notes(load({"samples": {"table": {name: [0.1, 0.2]}}}))
    )
