"""A cube that keeps only some variables."""

import json

import pytest

import sweep
from sweep.loading.loader import load
from tests.sweep.valuation.markets import DAYS, document, trade

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRADES = [trade("A"), trade("B", "BETA", currency="EUR")]


def scenario(hazard="isda", **more):
    market = {"trade_date": DAYS[-1], "hazard": hazard}
    axes = {"quote_scale": [1, 1.5, 2], "gamma_z_shift": [-0.1, 0]}
    return document(TRADES, market, {"measures": "all"}, axes=axes, **more)


@pytest.mark.parametrize("hazard", ["isda", "scaled"])
@pytest.mark.slow
def test_each_variable_alone_has_the_same_bits(hazard):
    whole = sweep.evaluate(scenario(hazard))
    for name in (
        "value",
        "par_spread",
        "domestic_upfront",
        "implied_gamma_z",
        "cs01",
        "hedge_5Y",
        "jump_to_default",
    ):
        alone = sweep.evaluate(scenario(hazard, variables=[name]))
        assert set(alone.data_vars) == {name, "status", "doubt"}
        assert alone[name].equals(whole[name])
    assert list(load(scenario(hazard, variables=["value", "cs01"])).effects) == ["cs01"]


def test_a_repriced_spread_needs_no_march(monkeypatch):
    monkeypatch.setattr("engine.isda.multiplier.march", None)
    lean = scenario(variables=["par_spread", "value"])
    assert (sweep.evaluate(lean, quote_scale=1, gamma_z_shift=0).status == 1).all()
    assert (sweep.evaluate(lean, quote_scale=2, gamma_z_shift=0).status == 3).any()


@pytest.mark.parametrize(
    ("names", "cure"),
    [(["valeu"], "did you mean value"), (["implied_gamma_z"], '"implied"'), ([], "names none")],
)
def test_unknown_variables_are_refused(names, cure):
    with pytest.raises(sweep.BadInputError, match=cure):
        load(scenario(variables=names), {"gamma_z": 0})


def test_every_command_works_on_it(client, cli):
    sweep.run(scenario(variables=["value", "cs01"]), out=cli.folder / "c.zarr", client=client)
    assert "cs01" in cli("slice", "c.zarr", "--sum", "trade", "--sel", "gamma_z_shift=0").stdout
    assert json.loads(cli("rank", "c.zarr", "--sum", "trade", "--json").stdout)
    cli("info", "c.zarr", "--check")
    cli("slice", "c.zarr", "--derivative", "quote_scale", "--out", "s.xlsx")
    cli("plot", "c.zarr", "--out", "p.png")
    cli("report", "c.zarr", "--out", "r.html")
    cli("verify", "c.zarr", "--cells", "1")
    assert 'add "basis" to variables' in cli("slice", "c.zarr", "--var", "basis", status=2).stderr


def test_the_usual_variable_is_one_that_it_has(client, cli):
    sweep.run(scenario(variables=["cs01"]), out=cli.folder / "c.zarr", client=client)
    cli("plot", "c.zarr", "--out", "p.png")
    assert "cs01" in cli("rank", "c.zarr").stdout
    cli("report", "c.zarr", "--out", "r.html")
    assert "cs01" in (cli.folder / "r.html").read_text()
