"""Break-evens and reverse stress tests, against closed forms and against plain prices."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import sweep
from sweep.search.roots import find_roots
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STRESS = ROOT / "scenarios" / "day_stress.toml"


def break_even(equals, variable="basis", **over):
    return {"variable": variable, "equals": equals, "over": over or {"gamma_z": [-1, 0]}}


def roots_of(function, targets, near=0.0):
    targets = np.array(targets, float)
    rows = np.zeros(len(targets), int)
    with np.errstate(all="ignore"):
        return find_roots(lambda _, x: function(x), 1, rows, targets, 1e-6 + rows, near)


@given(st.floats(0.01, 0.99), st.floats(-12, 12).filter(lambda rate: abs(rate) > 0.1))
def test_the_root_of_an_exponential_is_its_logarithm(root, rate):
    found = roots_of(lambda x: np.exp(rate * x), [np.exp(rate * root)])
    assert np.exp(rate * found.share[0]) == pytest.approx(np.exp(rate * root), abs=1e-6)
    assert not found.are_several[0]


@given(st.floats(0.1, 0.9), st.floats(0.002, 0.09))
def test_both_roots_of_a_parabola_are_noticed_and_the_nearer_is_taken(vertex, half_width):
    found = roots_of(lambda x: 1e3 * (x - vertex) ** 2, [1e3 * half_width**2, -0.01], near=1.0)
    assert found.share[0] == pytest.approx(vertex + half_width, abs=1e-5)
    assert np.isnan(found.share[1])
    assert found.lowest[1] == pytest.approx(0, abs=1e-6)
    assert found.are_several[0]


def test_a_root_just_before_the_values_end_is_found():
    found = roots_of(lambda x: np.where(x < 0.7071, x, np.nan), [0.707, 0.71])
    assert found.share[0] == pytest.approx(0.707) and np.isnan(found.share[1])
    assert found.highest[1] == pytest.approx(0.7071, abs=1e-4)


def test_a_break_even_is_the_root_that_brentq_finds():
    cube = sweep.evaluate(search=break_even([-60, -30]), R0=[0.2, 0.4], rho_z_y=-0.3)
    assert cube.found_gamma_z.dims == ("R0", "target") and cube.target.units == "bp"
    expected = brentq(lambda x: sweep.price(gamma_z=x, R0=0.2, rho_z_y=-0.3).basis + 30, -1, 0)
    assert cube.found_gamma_z.sel(R0=0.2, target=-30) == pytest.approx(expected, abs=1e-5)
    plain = sweep.evaluate(gamma_z=cube.found_gamma_z, R0=[0.2, 0.4], rho_z_y=-0.3)
    np.testing.assert_allclose(plain.par_spread, cube.par_spread, rtol=1e-5)
    assert abs(plain.basis - cube.target).max() < 1e-3


def test_a_target_out_of_reach_says_what_can_be_reached():
    lowest, highest = (sweep.price(gamma_z=x).basis for x in (-1, 0))
    with pytest.warns(UserWarning, match=f"runs from {lowest:.6g} to {highest:.6g}"):
        cube = sweep.evaluate(search=break_even([-120, -60]))
    assert cube.status.values.tolist() == [2, 1]
    assert np.isnan(cube.found_gamma_z[0]) and np.isnan(cube.par_spread[0])


def test_several_roots_are_said():
    """With a negative correlation, FX volatility lowers the spread less and less."""
    held = {"gamma_z": -0.3, "rho_z_y": -0.8, "hazard": "isda"}
    file = ROOT / "scenarios" / "ruritania.toml"
    curve = sweep.evaluate(file, sigma_y=np.linspace(0.1, 2, 20), **held).basis
    assert 0 < curve.argmin("sigma_y") < 19
    target = float(curve.min()) + 1
    with pytest.warns(UserWarning, match="several roots"):
        cube = sweep.evaluate(file, search=break_even(target, sigma_y=[0.1, 2]), **held)
    assert cube.basis == pytest.approx(target, abs=0.01)


def test_a_root_stays_among_valid_correlations():
    held = {"rho_z_R": 0.8, "sigma_R": 0.2}
    target = sweep.price(rho_z_y=-0.59, **held).basis
    found = sweep.price(search=break_even(target, rho_z_y=[-1, 1]), **held)
    assert found.found_rho_z_y == pytest.approx(-0.59, abs=1e-3)


@pytest.mark.parametrize(
    ("case", "name", "bounds"),
    [
        ("today", "South.quote_scale", [0.5, 3]),
        ("less devaluation", "EUR.fx_scale", [0.5, 1.5]),
        ("Ruritania defaults", "RURITA.gamma_z", [-0.9, 0]),
        ("Ruritania defaults", "gamma_z_shift", [-0.3, 0.3]),
        ("crisis", "quote_shift_bp", [-10, 200]),
        ("Ruritania defaults", "R0", [0.1, 0.5]),
    ],
)
@pytest.mark.slow
def test_a_reverse_stress_test_finds_the_shock_that_was_priced(case, name, bounds):
    only = {"case": case, "variables": ["value", "pnl"]}
    shock = 0.3 * bounds[0] + 0.7 * bounds[1]
    today, shocked = sweep.evaluate(STRESS, **only), sweep.evaluate(STRESS, **only, **{name: shock})
    change = float(shocked.value.sum() - today.value.sum())
    search = {"variable": "value", "change": change, "over": {name: bounds}}
    cube = sweep.evaluate(STRESS, search=search, **only)
    assert (cube.status == 1).all()
    np.testing.assert_allclose(cube[f"found_{name}"], shock, atol=1e-3 * (bounds[1] - bounds[0]))
    at_found = sweep.evaluate(STRESS, **only, **{name: float(cube[f"found_{name}"][0])})
    for variable in ("value", "pnl"):
        np.testing.assert_allclose(cube[variable], at_found[variable], atol=0.01)
    np.testing.assert_allclose(cube.today_value, today.value, atol=0.01)
    assert float(cube.change_value.sum()) == pytest.approx(change, abs=50)


def test_each_day_and_case_of_a_book_has_its_own_root():
    days = {"start": "2026-09-18"}
    search = {"variable": "value", "change": [-1e4, 1e4], "over": {"fx_scale": [0.3, 3]}}
    cube = sweep.evaluate(STRESS, search=search, date=days, variables=["value"])
    assert cube.value.dims == ("case", "date", "target", "trade")
    total = cube.change_value.sum("trade", skipna=False)
    assert total.notnull().sum() > total.size / 2
    assert abs(total - cube.target).max() < 1


@pytest.mark.parametrize(
    ("document", "problem"),
    [
        ({"search": {"variable": "basis", "over": {"R0": [0, 1]}}}, "one thing"),
        ({"search": break_even(1, "basiss")}, "did you mean basis"),
        ({"search": break_even(1, R0=[0, 1], gamma_z=[-1, 0])}, "one parameter"),
        ({"search": break_even(1, R0=[0.4])}, "no pair of bounds"),
        ({"search": break_even(1, R0=[0, 45])}, "outside the range"),
        ({"search": break_even(1), "axes": {"gamma_z": [0, 1]}}, "also swept"),
        ({"search": break_even(1, quote_scale=[1, 2])}, r"needs \[market\]"),
        ({"search": break_even(1), "method": {"interpolate": True}}, "cannot be interpolated"),
        ({"search": break_even("low")}, "not a number"),
        ({"search": 3}, "must be a table"),
    ],
)
def test_a_bad_search_is_refused_with_its_cause(document, problem):
    with pytest.raises(sweep.BadInputError, match=problem):
        sweep.evaluate(document)


def test_a_book_is_searched_only_for_money():
    with pytest.raises(sweep.BadInputError, match="about a total"):
        sweep.evaluate(STRESS, search=break_even(-50))


def test_a_search_runs_resumes_and_grows_like_any_sweep(tmp_path, client, cli):
    asked = {"search": break_even([-120, -60]), "R0": [0.2, 0.4]}
    out = tmp_path / "c.zarr"
    cube = sweep.run({}, overrides=asked, out=out, client=client)
    assert cube.identical(sweep.run({}, overrides=asked, out=out, client=client))
    assert cube.equals(sweep.evaluate(**asked))
    with pytest.raises(sweep.BadInputError, match="search"):
        other = asked | {"search": break_even([-120, -60], gamma_z=[-0.9, 0])}
        sweep.run({}, overrides=other, out=out, client=client)
    wider = asked | {"search": break_even([-120, -60, -30])}
    grown = sweep.run({}, overrides=wider, out=out, reuse=out, client=client)
    np.testing.assert_allclose(grown.found_gamma_z, sweep.evaluate(**wider).found_gamma_z, 1e-6)
    reasons = json.loads(cli("info", out, "--json").stdout)["reasons"]
    assert "out of reach" in reasons[0]["reason"]
