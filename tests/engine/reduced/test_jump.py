"""The jump of FX that foreign quotes imply."""

import csv
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from engine.reduced.fitting.fit import Fitter
from sweep.loading.loader import load
from tests.markets import RATES, isda_upfront, two_currencies
from tests.support import ROOT

TODAY = date(2021, 3, 1)
HOME, ABROAD = {1: 120, 3: 210, 5: 265, 10: 300}, {1: 98, 5: 205, 10: 222}
FLAT = {1: 0.015, 30: 0.015}, {1: -0.002, 30: -0.002}
MODEL = {"R0": 0.4, "kappa_y": 0, "gamma_z": "implied"}
COUPLED = {"sigma_R": 0.3, "rho_y_R": -0.4, "rho_y_rf": 0.3, "rho_z_y": -0.3, "rho_z_R": 0.2}
#: From Chebyshev collocation and QuantLib's ISDA engine.
REFERENCE = list(csv.DictReader((ROOT / "tests" / "implied.csv").read_text().splitlines()))


def document(home=HOME, abroad=ABROAD, rates=FLAT, **more):
    return {"market": two_currencies(TODAY, home, abroad, *rates, **more), "parameters": MODEL}


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: row["changes"])
def test_the_reference_values(row):
    changes = {k: float(v) for k, v in (each.split("=") for each in row["changes"].split())}
    price = sweep.price(document(), **changes)
    for name, allowed in (
        ("par_spread", 0.03),
        ("domestic_spread", 0.03),
        ("implied_gamma_z", 2e-4),
    ):
        assert getattr(price, name) == pytest.approx(float(row[name]), abs=allowed), name


@settings(max_examples=12)
@given(
    tenors=st.sets(st.sampled_from([0.5, 1, 2, 4, 5, 7, 15]), min_size=1, max_size=4),
    jump=st.floats(-0.9, 1),
    model=st.fixed_dictionaries(
        {},
        optional={
            "sigma_y": st.sampled_from([0, 0.7]),
            "settlement_lag": st.just(0.1),
            "gamma_rf": st.just(1),
            **{name: st.just(value) for name, value in COUPLED.items()},
        },
    ),
)
def test_quotes_that_one_jump_made_give_it_back(tenors, jump, model):
    tenors = sorted(tenors)
    made = sweep.evaluate(document(), **model, gamma_z=jump, maturity=tenors).par_spread.values
    found = sweep.evaluate(
        document(abroad=dict(zip(tenors, made, strict=True))), **model, maturity=tenors
    )
    np.testing.assert_allclose(found.par_spread, made, atol=1e-6)
    np.testing.assert_allclose(found.implied_gamma_z, jump, atol=2e-4)


@pytest.mark.parametrize("kind", ["quoted", "upfront"])
def test_quotes_of_any_type_are_repriced(kind):
    rates, abroad = (RATES["positive"], RATES["negative"]), {2: 130, 7: 215}
    upfronts = [
        {tenor: isda_upfront(TODAY, tenor, spread, 500, curve) for tenor, spread in own.items()}
        for own, curve in zip((HOME, abroad), rates, strict=True)
    ]
    points = [{tenor: f"{100 * each}%" for tenor, each in own.items()} for own in upfronts]
    quotes = points if kind == "upfront" else (HOME, abroad)
    marks = document(*quotes, rates, quote_type=kind, quote_coupon_bp=500)
    cube = sweep.evaluate(marks, **COUPLED, coupon_bp=500, maturity=list(abroad))
    np.testing.assert_allclose(cube.upfront, list(upfronts[1].values()), atol=0.02e-4)


def test_simulation_reprices_the_foreign_quotes():
    solved, simulated = (
        sweep.price(document(), **COUPLED, gamma_z_shift=shift, solver="montecarlo")
        for shift in (0, -0.2)
    )
    assert solved.par_spread == pytest.approx(205, abs=4 * solved.error_bp)
    shifted = sweep.price(document(), **COUPLED, gamma_z_shift=-0.2)
    assert simulated.par_spread == pytest.approx(shifted.par_spread, abs=4 * simulated.error_bp)
    assert simulated.implied_gamma_z == pytest.approx(solved.implied_gamma_z - 0.2)


@pytest.mark.parametrize(
    ("abroad", "message"),
    [
        ({1: 400, 5: 60}, "foreign 5Y quote of 60 bp needs a jump of FX below -1"),
        ({1: 1500}, "foreign 1Y quote of 1500 bp needs a jump of FX above 10"),
    ],
)
def test_a_quote_that_no_jump_gives_is_named(abroad, message):
    with pytest.raises(sweep.BadInputError, match=message):
        sweep.price(document(abroad=abroad))
    cases = {"implied": {}, "fixed": {"gamma_z": -0.2}}
    with pytest.warns(UserWarning, match="1 invalid cell: the foreign"):
        cube = sweep.evaluate(document(abroad=abroad) | {"cases": cases})
    assert cube.status.values.tolist() == [2, 1] and cube.implied_gamma_z[1] == -0.2


def test_foreign_shocks_are_the_same_as_other_quotes():
    shocked = sweep.price(
        document(), foreign_quote_shift_bp=5, foreign_quote_shift_5Y_bp=-12, maturity=7
    )
    moved = sweep.price(document(abroad={1: 103, 5: 198, 10: 227}), maturity=7)
    assert shocked.par_spread == pytest.approx(moved.par_spread, abs=0.01)


@pytest.mark.parametrize("solver", ["reduced", "crank-nicolson"])
def test_a_shift_adds_to_a_jump_and_a_scale_multiplies_the_rate(solver):
    shocked = sweep.price(gamma_z=-0.25, gamma_z_shift=-0.25, z0=2, fx_scale=0.75, solver=solver)
    assert shocked == sweep.price(gamma_z=-0.5, z0=1.5, solver=solver)


@pytest.mark.parametrize("jump", [-0.25, "implied"])
def test_a_shift_past_the_range_is_invalid(jump):
    with pytest.warns(UserWarning, match="1 invalid cell: gamma_z_shift takes the jump"):
        cube = sweep.evaluate(document(), gamma_z=jump, gamma_z_shift=[-0.8, -0.6])
    assert cube.status.values.tolist() == [2, 1]


def test_cells_share_their_fits_and_do_not_depend_on_each_other(monkeypatch):
    rows, solve = [], Fitter.solve
    monkeypatch.setattr(
        Fitter, "solve", lambda self, own, *more: rows.append(own.size) or solve(self, own, *more)
    )
    cases = {"base": {}, "weak": {"fx_scale": 0.9}, "low": {"R0": 0.3}}
    axes = {"quote_scale": [1, 1.5, 2], "gamma_z_shift": [-0.1, 0], "maturity": [3, 5]}
    scenario = load(document() | {"cases": cases, "axes": axes})
    spreads = scenario.price().values["par_spread"]
    assert sorted(rows) == [2, 2, 4]  # the marks and the jump for each R0, and their two shocks
    for index, changes in (
        ((0, 0, 1), {}),
        ((2, 1, 0), {"R0": 0.3, "quote_scale": 1.5, "gamma_z_shift": -0.1}),
    ):
        alone = sweep.evaluate(document(), maturity=[3, 5], **changes)
        assert spreads[index].tolist() == alone.par_spread.values.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("shock", [{}, {"quote_scale": 1.5, "gamma_z_shift": -0.1}])
def test_slopes_are_those_of_much_finer_prices(shock):
    steps = {"sigma_y": 0.01, "rho_y_rf": 0.02, "rho_z_y": 0.02, "R0": 0.005, "kappa_y": 1e-4}
    steps |= {"quote_shift_3Y_bp": 0.5, "gamma_z_shift": 0.005, "foreign_quote_shift_bp": 0.5}
    marks, names = document(abroad={2: 130, 10: 222}), ("par_spread", "implied_gamma_z")
    point = {"maturity": 4, "sigma_y": 0.6, "R0": 0.4, "kappa_y": 0.002, "theta_y": -9} | shock
    cube = sweep.evaluate(marks | {"derivatives": dict.fromkeys(names, tuple(steps))}, **point)
    for parameter, step in steps.items():
        around = point.get(parameter, 0) + np.array([-step, step])
        ends = sweep.evaluate(marks, **point | {parameter: around}, tolerance=1e-7)
        for name in names:
            least = 5e-4 * abs(float(cube[name])) * (0.01 if parameter.endswith("bp") else 1)
            expected = float(ends[name][1] - ends[name][0]) / (2 * step)
            found = float(cube[f"d_{name}_d_{parameter}"])
            assert found == pytest.approx(expected, rel=0.005, abs=least), (name, parameter)
