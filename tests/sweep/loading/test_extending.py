"""One market for many questions: `extends`, and the latest day."""

import shutil
import tomllib
from datetime import date

import pytest

import sweep
from sweep.loading.loader import load
from tests.support import ROOT, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DESK = ROOT / "scenarios" / "day" / "desk.toml"


def test_latest_is_the_last_day_in_the_quotes():
    latest, named = sweep.evaluate(DESK), sweep.evaluate(DESK, date=date(2026, 9, 22))
    assert latest.equals(named) and "date" not in latest.dims
    assert load(ROOT / "scenarios" / "day_pnl.toml", {"date": "latest"}).dates == (
        date(2026, 9, 22),
    )


def test_paths_are_relative_to_the_file_that_has_them(tmp_path):
    shutil.copytree(DESK.parent, tmp_path / "market")
    (tmp_path / "a" / "b").mkdir(parents=True)
    write(
        tmp_path / "a" / "idea.csv",
        "Id,Ticker,Side,Notional,Ccy,Coupon (bp),Maturity,Desk,Strategy\n"
        "X,GLOBEX,Buy,1mm,USD,100,5Y,D,S\n",
    )
    write(
        tmp_path / "a" / "middle.toml",
        'extends = "../market/desk.toml"\n[book]\ntrades = "idea.csv"\n',
    )
    last = write(tmp_path / "a" / "b" / "last.toml", 'extends = "../middle.toml"\ntitle = "Mine"\n')
    cube = sweep.evaluate(last)
    assert cube.trade.values.tolist()[:2] == ["X", "F02"] and cube.title == "Mine"
    assert tomllib.loads(cube.scenario)["market"]["quotes"] == "../../market/quotes.csv"
    assert sweep.evaluate({"extends": last}).equals(cube)


def test_its_own_keys_go_on_top(tmp_path):
    base = "[parameters]\nR0 = 0.4\nrho_y_z = 0.1\nsigma_y = 0.3\n[axes]\ngamma_z = [-0.5, 0]\n"
    base += "[cases.a]\nsigma_z = 0.2\n[method]\nlegs = 'paper'\n"
    write(tmp_path / "base.toml", base)
    own = 'extends = "base.toml"\n[parameters]\nrho_z_y = 0.2\ngamma_z = -0.1\n'
    own += "[axes]\nR0 = [0.1, 0.2]\n"
    scenario = load(write(tmp_path / "own.toml", own + "[cases.a]\nr = 0.01\n[cases.b]\n"))
    assert [axis.name for axis in scenario.axes] == ["case", "R0"]
    assert [scenario.parameters[name] for name in ("rho_z_y", "gamma_z", "sigma_y")] == [
        0.2,
        -0.1,
        0.3,
    ]
    assert (
        scenario.cases == {"a": {"sigma_z": 0.2, "r": 0.01}, "b": {}} and scenario.method.paper_legs
    )
    write(tmp_path / "base.toml", base.replace("0.3", "0.6"))
    assert load(tmp_path / "own.toml").parameters["sigma_y"] == 0.6


@pytest.mark.parametrize(
    ("other", "problem"),
    [
        ('extends = "a.toml"', "a.toml extends b.toml extends a.toml"),
        ('extends = "c.toml"', "no file"),
        ("extends = 1", "is no file"),
        ("= 1", "b.toml: line 1"),
    ],
)
def test_a_cycle_and_a_missing_file_are_refused(tmp_path, other, problem):
    write(tmp_path / "b.toml", other)
    with pytest.raises(sweep.BadInputError, match=problem):
        load(write(tmp_path / "a.toml", 'extends = "b.toml"'))
