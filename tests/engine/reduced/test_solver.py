"""The default solver against independent values, closed forms, and its own invariants."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import sweep
from engine import solvers
from engine.model.cells import Cells
from engine.model.method import Method
from engine.model.parameters import SHOCKS
from engine.model.recipe import Memory
from engine.rbf import stepping
from engine.reduced.marching import refinement
from store.schema import VALUES
from sweep.scenario import pricing
from tests.desk import desk_sample, judge
from tests.support import REFERENCE, box, priced


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
@pytest.mark.parametrize("case", REFERENCE)
def test_reference_rows(case, tolerance):
    row = REFERENCE[case]
    price = sweep.price(**row["changes"], tolerance=tolerance)
    assert price.status == 1
    for name in ("par_spread", "domestic_spread"):
        error = abs(getattr(price, name) - row[name])
        assert error <= tolerance * row[name] + row["uncertainty_bp"]
        assert error <= price.error_bp + row["uncertainty_bp"]
    assert price.bond_price == pytest.approx(row["bond_price"], abs=5e-5)


@given(st.floats(0.001, 0.5), st.floats(0, 0.95), st.floats(-0.9, 1), st.floats(0.25, 30))
def test_credit_triangle_is_exact_without_interest(hazard, recovery, jump, maturity):
    flat = {"kappa_y": 0, "sigma_y": 0, "r": 0, "rf0": 0, "theta_rf": 0}
    price = sweep.price(y0=math.log(hazard), R0=recovery, gamma_z=jump, maturity=maturity, **flat)
    triangle = 1e4 * hazard * (1 - recovery)
    assert price.domestic_spread == pytest.approx(triangle, rel=1e-5)
    assert price.par_spread == pytest.approx((1 + jump) * triangle, rel=1e-5)


def cir_bond(rate, kappa, theta, sigma, time):
    root = math.sqrt(kappa**2 + 2 * sigma**2)
    below = (root + kappa) * math.expm1(root * time) + 2 * root
    level = (2 * root * math.exp((root + kappa) * time / 2) / below) ** (
        2 * kappa * theta / sigma**2
    )
    return level * math.exp(-2 * math.expm1(root * time) / below * rate)


@given(
    st.floats(0, 0.2),
    st.floats(0, 5),
    st.floats(0, 0.15),
    st.floats(0.02, 0.5),
    st.floats(0.25, 30),
)
def test_a_total_devaluation_leaves_the_cir_bond_and_no_spread(rate, kappa, theta, sigma, maturity):
    price = sweep.price(
        rf0=rate,
        kappa_rf=kappa,
        theta_rf=theta,
        sigma_rf=sigma,
        maturity=maturity,
        gamma_z=-1,
        z0=1,
    )
    assert price.par_spread == 0
    assert price.bond_price == pytest.approx(
        cir_bond(rate, kappa, theta, sigma, maturity), abs=5e-5
    )


@given(st.floats(0, 1), st.floats(0, 5), st.floats(0, 1), st.floats(0.01, 1))
def test_the_grid_gives_the_mean_of_recovery(start, kappa, theta, sigma):
    flat = {"kappa_y": 0, "sigma_y": 0, "rf0": 0, "theta_rf": 0, "y0": math.log(0.1), "z0": 1}
    # A correlation too small to matter still puts recovery on a grid.
    price = sweep.price(
        R0=start, kappa_R=kappa, theta_R=theta, sigma_R=sigma, rho_z_R=1e-12, **flat
    )

    def loss(t):
        return 0.1 * math.exp(-0.1 * t) * (1 - theta - (start - theta) * math.exp(-kappa * t))

    assert price.protection_leg == pytest.approx(quad(loss, 0, 5)[0], rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("kappa", [0.01, 0.5, 5, 50])
def test_a_hazard_that_collapses_within_days(kappa):
    def hazard(t):
        return math.exp(-210 + (3 + 210) * math.exp(-kappa * t))

    defaulted = 1 - math.exp(-quad(hazard, 0, min(5, 0.3 / kappa))[0])
    price = sweep.price(y0=3, kappa_y=kappa, sigma_y=0, rf0=0, theta_rf=0, z0=1, R0=0)
    assert price.status == 1
    assert price.protection_leg == pytest.approx(defaulted, rel=1e-4)


@pytest.mark.slow
def test_short_maturities_hold_on_the_grid_of_a_long_one():
    maturities = [0.25, 1, 5, 30]
    for scenario in desk_sample(30, seed=11):
        alone = scenario | {"rho_rf_R": 0, "rho_y_rf": 0, "rho_z_rf": 0}
        together = priced(box(**alone | {"maturity": maturities}))
        assert together.faults == []
        for spread, maturity in zip(together.values["par_spread"][:3], maturities, strict=False):
            fine = sweep.price(**alone | {"maturity": maturity}, tolerance=1e-5).par_spread
            assert abs(spread - fine) <= 1e-4 * max(fine, 1)


def test_the_last_period_is_short():
    flat = {"kappa_y": 0, "sigma_y": 0, "y0": -20, "kappa_rf": 0, "sigma_rf": 0, "z0": 1}
    price = sweep.price(maturity=1.3, coupons_per_year=2, rf0=0.1, **flat)
    expected = 0.5 * math.exp(-0.05) + 0.5 * math.exp(-0.1) + 0.3 * math.exp(-0.13)
    assert price.annuity == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_the_error_estimate_holds_on_desk_scenarios():
    verdict = judge(desk_sample(100, seed=2026))
    assert verdict.ok_share >= 0.95
    assert verdict.within_tolerance_share >= 0.99
    assert verdict.worst <= 3


def test_a_tolerance_out_of_reach_is_flagged_and_keeps_its_value():
    with pytest.warns(UserWarning, match="imprecise"):
        price = sweep.price(tolerance=1e-15)
    assert price.status == 4
    assert price.par_spread == pytest.approx(REFERENCE["defaults"]["par_spread"], abs=2e-4)


def test_the_work_limit_flags_a_cell(monkeypatch):
    monkeypatch.setattr(refinement, "WORK_LIMIT", 1e5)
    prices = priced(Cells.single(**REFERENCE["coupled"]["changes"]), tolerance=1e-8)
    assert [fault.kind for fault in prices.faults] == ["imprecise"]
    assert abs(prices.values["par_spread"] - 79.0637) < prices.values["error_bp"]


@pytest.mark.parametrize("legs", ["exact", "paper"])
def test_a_cell_does_not_depend_on_its_batch(legs):
    cells = box(
        sigma_R=[0, 0.1, 0.9],
        rho_y_R=[0, -0.5],
        rho_rf_R=[0, 0.3],
        sigma_y=[0, 0.8],
        gamma_rf=[0, 2],
        settlement_lag=[0, 0.1] if legs == "exact" else 0,
        kappa_R=0.3,
        rho_z_R=0.2,
    )
    recipe = solvers.recipe(cells, Method(legs=legs))
    together = recipe.price(cells).values
    for index in np.ndindex(cells.shape):
        alone = recipe.price(cells.within(tuple(slice(i, i + 1) for i in index))).values
        assert {k: v.item() for k, v in alone.items()} == {k: v[index] for k, v in together.items()}


def test_a_sweep_of_any_parameter_agrees_with_single_prices():
    base = REFERENCE["lag_coupled"]["changes"] | {"maturity": 2}
    for sparse in (base, {"maturity": 2}):
        for name, value in next(Cells.single(**sparse).each()).items():
            if name in SHOCKS:
                continue
            points = [value, value + (1 if name == "coupons_per_year" else 0.05)]
            swept = priced(box(**sparse | {name: points})).values
            alone = sweep.price(**sparse | {name: points[1]})
            for variable, values in ((variable, swept[variable]) for variable in VALUES):
                if variable != "error_bp":
                    slack = 0.02 if variable.endswith(("spread", "basis")) else 2e-4
                    assert values[1] == pytest.approx(getattr(alone, variable), abs=slack), name


@pytest.mark.slow
@pytest.mark.parametrize("place", [228, 308])
def test_grids_leave_room_for_the_error_of_the_timeline(place):
    """From a recovery of 1, the loss rises so fast at first that the shared dates miss some."""
    verdict = judge([desk_sample(place + 1, seed=31)[place]])
    assert verdict.ok_share == 1 and verdict.worst <= 1


def test_stretched_steps_give_the_price_and_the_slope_of_plain_ones(monkeypatch):
    stiff = {"maturity": 30, "sigma_R": 0.9, "kappa_R": 5, "rho_y_R": -0.5, "kappa_y": 0}
    document = {"derivatives": {"par_spread": ["sigma_R"]}}
    stretched = sweep.price(document, **stiff)
    monkeypatch.setattr(stepping, "_MANY", math.inf)
    monkeypatch.setattr(pricing, "MEMORY", Memory())
    plain = sweep.price(document, **stiff)
    assert 0 < abs(stretched.par_spread - plain.par_spread) < 1e-5 * plain.par_spread
    assert stretched.d_par_spread_d_sigma_R == pytest.approx(plain.d_par_spread_d_sigma_R, rel=1e-3)
