"""What a model study uses beside searches: methods as axes, curves, [today], and the notebook."""

import dataclasses
import pickle
import tomllib

import numpy as np
import pandas
import pytest
import xarray

import sweep
from tests.support import ROOT, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SCENARIOS = ROOT / "scenarios"
CURVES = ["survival", "expected_recovery", "foreign_survival", "foreign_expected_recovery"]
COUPLED = {"kappa_R": 0.4, "theta_R": 0.35, "sigma_R": 0.3, "rho_y_R": -0.4, "rho_z_y": -0.3}
COUPLED |= {"rho_z_R": 0.3, "gamma_z": -0.3, "rho_y_rf": 0.2}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [  # by Chebyshev collocation, an unrelated method
        ({}, [0.908533, 0.45, 0.908533, 0.45]),
        ({"gamma_z": -0.5, "rho_z_y": -0.4, "maturity": 10}, [0.811173, 0.45, 0.904496, 0.45]),
        (COUPLED, [0.908533, 0.362160, 0.937195, 0.368960]),
    ],
)
def test_curves_meet_the_reference_values(changes, expected):
    price = sweep.price(variables=["all", *CURVES], **changes)
    assert [getattr(price, name) for name in CURVES] == pytest.approx(expected, abs=1e-5)
    assert price.par_spread == sweep.price(**changes).par_spread


@pytest.mark.parametrize("hazard", ["scaled", "isda"])
def test_with_a_fixed_hazard_the_jump_is_a_power_of_survival(hazard):
    cube = sweep.evaluate(
        SCENARIOS / "ruritania.toml",
        variables=CURVES,
        hazard=hazard,
        maturity=[1, 5, 10],
        gamma_z=-0.4,
        rho_z_y=0.0,
        sigma_y=0.0,
    )
    assert set(cube.data_vars) == {*CURVES, "status", "doubt"}
    np.testing.assert_allclose(cube.foreign_survival, cube.survival**0.6, atol=2e-5)
    np.testing.assert_allclose(cube.foreign_expected_recovery, 0.4, atol=1e-6)
    assert cube.survival.sel(maturity=5) == pytest.approx(0.8013, abs=2e-4)


@pytest.mark.parametrize("changes", [{"sigma_R": 0.3, "rho_z_R": 0.5}, COUPLED])
def test_the_two_hazards_give_nearly_the_same_curves(changes):
    both = {"variables": CURVES, "hazard": ["scaled", "isda"], "gamma_z": -0.3, "rho_z_y": -0.3}
    cube = sweep.evaluate(SCENARIOS / "ruritania.toml", **both | changes)
    assert abs(cube.foreign_expected_recovery - 0.4).min() > 0.01
    for name in CURVES:
        assert abs(cube[name].diff("hazard")) < 5e-4


def test_a_book_on_many_names_has_curves_too():
    asked = {"variables": ["value", "survival"], "case": "today", "hazard": ["scaled", "isda"]}
    cube = sweep.evaluate(SCENARIOS / "day_stress.toml", **asked)
    assert 0.3 < cube.survival.where((cube.value != 0) & (cube["product"] == "cds")).min() < 1
    assert abs(cube.survival.diff("hazard")).max() < 3e-3


def test_no_expected_recovery_exists_where_the_currency_is_wiped_out():
    cube = sweep.evaluate(variables=["all", *CURVES], gamma_z=[-1, 0])
    assert np.isnan(cube.foreign_expected_recovery[0]) and cube.par_spread[0] == 0
    assert cube.status.values.tolist() == [4, 1]


def test_each_method_of_an_axis_gives_what_it_gives_alone():
    axes = {"gamma_z": [-0.5, 0.0], "R0": [0.2, 0.4]}
    cube = sweep.evaluate(legs=["paper", "exact"], tolerance=[1e-3, 1e-5], **axes)
    assert cube.legs.values.tolist() == ["paper", "exact"] and "legs" not in cube.attrs
    for legs, tolerance in [("paper", 1e-3), ("exact", 1e-5)]:
        alone = sweep.evaluate(legs=legs, tolerance=tolerance, **axes)
        assert (cube.basis.sel({"legs": legs, "tolerance": tolerance}) == alone.basis).all()


def test_a_cell_that_a_solver_refuses_is_invalid_with_the_reason():
    with pytest.warns(UserWarning, match="1 invalid cell.*needs another dimension"):
        cube = sweep.evaluate(solver=["reduced", "crank-nicolson"], rho_y_R=[0, 0.3], sigma_R=0.2)
    assert cube.status.values.tolist() == [[1, 1], [1, 2]]
    assert float(cube.par_spread[0].diff("solver")[0]) == pytest.approx(0, abs=0.02)


def test_a_case_can_set_the_method_and_each_solver_keeps_its_own_tolerance():
    cases = {"ours": {}, "paper": {"legs": "paper"}, "simulated": {"solver": "montecarlo"}}
    document = {"cases": cases, "method": {"paths": 2000}}
    cube = sweep.evaluate(document)
    assert cube.tolerance.values.tolist() == [1e-4, 1e-4, 1e-3]
    assert cube.par_spread.sel(case="paper") == sweep.price(legs="paper").par_spread
    assert cube.par_spread[2] == sweep.price(solver="montecarlo", paths=2000).par_spread
    assert sweep.price(document, case="paper") == sweep.price(legs="paper")


@pytest.mark.parametrize(
    ("document", "problem"),
    [
        ({"axes": {"legs": ["exact", "exactt"]}}, "did you mean exact"),
        ({"axes": {"legs": "exact"}}, "write a list"),
        ({"axes": {"hazard": ["isda"]}}, r"\[market\]; add that"),
        ({"axes": {"tolerance": [0, 1e-4]}}, "above 0"),
        ({"axes": {"legs": ["paper"]}, "method": {"legs": "exact"}}, "both fixed and swept"),
        ({"axes": {"legs": ["paper"]}, "cases": {"a": {"legs": "exact"}}}, "also an axis"),
        ({"today": {"R0": 0.3}, "parameters": {"R0": 0.4}}, "another value"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(document, problem):
    with pytest.raises(sweep.BadInputError, match=problem):
        sweep.evaluate(document)


def test_a_users_own_dimension_may_be_called_like_a_setting():
    cube = sweep.evaluate(R0=xarray.DataArray([0.2, 0.4], {"solver": ["mine", "yours"]}))
    assert cube.attrs["solver"] == "reduced" and (cube.status == 1).all()


def test_a_run_takes_what_evaluate_takes_and_reuses_one_method(tmp_path, client, cli):
    asked = {
        "gamma_z": [-0.5, 0.0],
        "R0": xarray.DataArray([0.2, 0.4], dims="point"),
        "variables": ["basis", "survival", "d_basis_d_R0"],
        "derivatives": {"basis": ["R0"]},
    }
    sweep.run({}, overrides=asked, out=tmp_path / "one.zarr", client=client)
    asked["legs"] = ["exact", "paper"]
    both = sweep.run(
        {}, overrides=asked, out=tmp_path / "two.zarr", reuse=tmp_path / "one.zarr", client=client
    )
    assert both.equals(sweep.evaluate(**asked))
    assert "legs by cell" in cli("info", "two.zarr").stdout
    assert "4 shared cells, and agree" in cli("diff", "one.zarr", "two.zarr").stdout


@pytest.mark.slow
def test_set_can_give_an_axis(cli):
    write(cli.folder / "s.toml", "[parameters]\nR0 = 0.4\n")
    options = ["gamma_z=-0.5:0:3", "R0=[0.2, 0.3]", "legs=exact,paper"]
    plan = cli("plan", "s.toml", *(word for text in options for word in ("--set", text))).stdout
    assert "gamma_z: -0.5, -0.25, 0" in plan and "legs: exact, paper" in plan
    assert "decimal" in cli("plan", "s.toml", "--set", "gamma_z=-0,5", status=2).stderr


def test_the_worst_stress_is_measured_from_the_users_own_mark(cli, client):
    file, axes = SCENARIOS / "basis_trade.toml", {"rho_z_y": [-0.5, 0.0, 0.25]}
    held = {"case": "base", "quote_scale": 1, "gamma_z": -0.2, "variables": ["value"]}
    marked = held | axes | {"today": {"rho_z_y": 0.25}}
    totals = sweep.run(file, overrides=marked, out=cli.folder / "c.zarr", client=client)
    totals = totals.value.sum("trade")
    cli("report", "c.zarr", "--out", "c.html")
    page = (cli.folder / "c.html").read_text()
    assert f"{float(totals.min() - totals[2]):,.0f}" in page and "taken to have" not in page

    unmarked = held | {"sigma_z": [0.05, 0.1]}
    sweep.run(file, overrides=unmarked, out=cli.folder / "d.zarr", client=client)
    cli("report", "d.zarr", "--out", "d.html")
    assert "taken to have the default sigma_z = 0.1" in (cli.folder / "d.html").read_text()


def test_with_today_a_design_has_a_value_at_risk_and_still_its_ranking():
    document = tomllib.loads(
        (SCENARIOS / "reserve.toml")
        .read_text()
        .replace('"ruritania', f'"{SCENARIOS.as_posix()}/ruritania')
    )
    ranges = document.pop("search")["over"]
    ranges = {name: ranges[name] for name in ("gamma_z", "sigma_y")}
    document |= {"samples": {"design": "saltelli", "count": 32, "ranges": ranges}}
    cube = sweep.evaluate(document)
    assert cube.sample[0] == "today" and cube.gamma_z[0] == -0.2 and len(cube.sample) == 129
    totals = cube.value.sum("trade")
    assert sweep.risk(cube).loss[0] == pytest.approx(float(totals[0] - totals.min()))
    assert sweep.rank(cube, sum="trade").parameter[0] == "gamma_z"


def test_a_price_shows_every_variable_that_it_has():
    price = sweep.price(derivatives={"basis": ["R0"]}, variables=["all", "survival"])
    assert f"d_basis_d_R0={price.d_basis_d_R0!r}" in repr(price)
    assert pandas.DataFrame([price]).survival[0] == price.survival
    assert pickle.loads(pickle.dumps(price)).survival == price.survival
    assert len(dataclasses.astuple(sweep.price())) == len(dataclasses.fields(sweep.Price)) == 10


def test_the_parameters_are_a_table_and_are_in_the_help():
    assert sweep.parameters.loc["R0", ["default", "low", "high"]].tolist() == [0.45, 0, 1]
    assert all(f"{name} = " in sweep.price.__doc__ for name in sweep.parameters.index)


def test_a_run_says_how_to_use_an_active_client(tmp_path, client):
    with client.as_current(), pytest.warns(UserWarning, match="client=distributed.get_client"):
        sweep.run({}, out=tmp_path / "c.zarr", progress=False)
