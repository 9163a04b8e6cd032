"""`sweep diff` and `sweep.diff`, against plain arithmetic in xarray."""

import json
import shutil

import numpy as np
import pandas
import pytest

import sweep
from store.source import DatasetSource
from sweep.analysis.differences import summary
from sweep.analysis.differences.cube import Difference
from sweep.analysis.differences.pairing import Pairing
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_axes_match_to_twelve_digits_and_in_any_order():
    old = sweep.evaluate(gamma_z=np.linspace(-0.9, 0, 10), R0=[0.2, 0.4])
    new = sweep.evaluate(R0=[0.4, 0.5], gamma_z=np.linspace(-0.9, 0, 10).round(12), sigma_y=0.5)
    change = sweep.diff(old, new)
    assert change.basis.shape == (1, 10) and not change.agrees.any()
    expected = new.basis.values[0] - old.basis.values[:, 1]
    np.testing.assert_allclose(change.basis[0], expected, atol=1e-12)
    assert change.attrs["inputs"] == "sigma_y from 0.4 to 0.5"


def test_two_tolerances_agree_within_their_errors_and_two_legs_do_not():
    axes = {"gamma_z": [-0.5, 0.0], "sigma_y": [0.2, 0.8], "z0": 0.01}
    rough, fine = (sweep.evaluate(tolerance=tolerance, **axes) for tolerance in (1e-3, 1e-7))
    change = sweep.diff(rough, fine)
    assert change.agrees.all() and change.par_spread.any()
    assert not sweep.diff(fine, sweep.evaluate(legs="paper", **axes)).agrees.any()


def test_a_fixed_parameter_is_found_on_the_other_cubes_axis():
    swept = sweep.evaluate(gamma_z=[-0.5, -0.2], R0=[0.2, 0.4])
    assert (
        sweep.diff(sweep.evaluate(gamma_z=-0.2, R0=[0.2, 0.4]), swept).agrees.values.tolist()
        == [True] * 2
    )
    assert sweep.diff(swept, swept.sel(R0=0.4)).agrees.all()
    with pytest.raises(sweep.BadInputError, match="no value of gamma_z in common"):
        sweep.diff(sweep.evaluate(R0=[0.2]), swept)


@pytest.mark.slow
def test_pieces_give_the_summary_of_the_whole(monkeypatch):
    axes = {"rho_z_y": np.linspace(-0.9, 0.9, 7), "gamma_z": [-0.5, -0.2, 0.0], "sigma_R": 0.2}
    old, new = (DatasetSource(sweep.evaluate(rho_z_R=rho, **axes)) for rho in (0.0, 0.7))
    difference = Difference(Pairing.of(old, new))
    whole = summary.summarise(difference, (), ())
    monkeypatch.setattr(summary, "AT_ONCE", 4)
    pieces = summary.summarise(difference, (), ())
    assert pieces.gaps[0] == whole.gaps[0] and pieces.status_changes == whole.status_changes
    assert whole.gaps[0].in_one_only == whole.status_changes[1, 2].cells == 6


@pytest.mark.slow
@pytest.mark.parametrize("cube", sorted((ROOT / "tests").glob("**/*.zarr")), ids=lambda p: p.stem)
def test_a_cube_of_any_release_agrees_with_itself(cube):
    assert sweep.diff(cube, cube).agrees.all()


def test_a_revised_quote_and_a_late_trade_are_named_with_the_days_totals(cli, client):
    shutil.copytree(ROOT / "scenarios", cli.folder / "s")
    file, asked = cli.folder / "s" / "day_pnl.toml", {"variables": ["value", "pnl"]}
    old = sweep.run(file, overrides=asked, out=cli.folder / "old.zarr", client=client)
    assert "agree" in cli("diff", "old.zarr", "old.zarr").stdout

    quotes = pandas.read_csv(cli.folder / "s" / "day" / "quotes.csv", dtype=str)
    five_years = next(heading for heading in quotes if "5" in heading)
    quotes.loc[len(quotes) - 12, five_years] = str(float(quotes[five_years][len(quotes) - 12]) + 3)
    quotes.to_csv(cli.folder / "s" / "day" / "quotes.csv", index=False)
    trades = pandas.read_csv(cli.folder / "s" / "day" / "trades.csv", dtype=str)
    trades.loc[len(trades)] = ["late", *trades.iloc[0, 1:]]
    trades.to_csv(cli.folder / "s" / "day" / "trades.csv", index=False)
    new = sweep.run(file, overrides=asked, out=cli.folder / "new.zarr", client=client)

    found = json.loads(cli("diff", "old.zarr", "new.zarr", "--json", status=1).stdout)
    assert found["only_new"]["axes"] == {"trade": ["late"]}
    assert any("USD quotes of" in line for line in found["inputs"])
    changes = [total["change"] for total in found["totals"] if total["variable"] == "pnl"]
    np.testing.assert_allclose(changes, new.pnl.sum("trade") - old.pnl.sum("trade"), atol=1e-6)
    cli("diff", "old.zarr", "new.zarr", "--by", "Desk", "--out", "d.csv", status=1)
    written = pandas.read_csv(cli.folder / "d.csv")
    assert written.pnl.sum() == pytest.approx(float((new.pnl - old.pnl).sum()), abs=1e-6)
    cli("diff", "old.zarr", "new.zarr", "--var", "value", "--out", "d.xlsx", status=1)
    sweep.run({"axes": {"R0": [0.1, 0.2]}}, out=cli.folder / "other.zarr", client=client)
    assert "share no cell" in cli("diff", "old.zarr", "other.zarr", status=2).stderr
