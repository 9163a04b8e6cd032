"""The 4D solver, simulation and Crank-Nicolson."""

import numpy as np
import pytest

import sweep
from engine.model.cells import Cells
from engine.model.method import Method
from engine.montecarlo import estimator
from engine.montecarlo import solver as montecarlo
from sweep.running.plan import Plan
from sweep.scenario.loading import load
from tests.desk import desk_sample
from tests.support import REFERENCE, SCENARIOS

SPREADS = ("par_spread", "domestic_spread")


def assert_honest(price, row, multiple=1):
    assert price.status == 1
    for name in SPREADS:
        error = abs(getattr(price, name) - row[name])
        assert error <= multiple * price.error_bp + row["uncertainty_bp"], name


@pytest.mark.parametrize(
    "case",
    [
        *("defaults", "devaluation", "recovery_fx", "coupled", "lag_rate_jump", "paper_rate_jump"),
        *("one_year", "distressed", "paper_deep_devaluation"),
    ],
)
def test_full_agrees_with_reduced_and_the_reference(case):
    row = REFERENCE[case]
    full, reduced = sweep.price(**row["changes"], solver="full"), sweep.price(**row["changes"])
    assert_honest(full, row)
    for name in SPREADS:
        assert getattr(full, name) == pytest.approx(getattr(reduced, name), abs=0.1)
    assert full.bond_price == pytest.approx(row["bond_price"], abs=5e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"gamma_z": -1},
        {"gamma_z": 2, "r": -0.01},
        {"sigma_rf": 0, "kappa_rf": 0, "gamma_rf": 3, "settlement_lag": 0.5},
        {"sigma_rf": 0, "gamma_rf": -1, "settlement_lag": 0.5, "kappa_R": 1},
        {"sigma_rf": 0, "gamma_rf": 2, "legs": "paper"},
        {"sigma_y": 0, "gamma_rf": -0.7, "sigma_R": 0.4, "rho_rf_R": 0.7, "legs": "paper"},
    ],
    ids=str,
)
def test_full_agrees_with_reduced_at_the_edges(changes):
    changes = changes | {"maturity": 2.1, "coupons_per_year": 2}
    reduced = vars(sweep.price(**changes, tolerance=1e-6)) | {"uncertainty_bp": 2e-4}
    assert_honest(sweep.price(**changes, solver="full"), reduced)


def test_the_papers_grid_is_always_imprecise_and_owns_up_to_its_error():
    contract = {"maturity": 1, "coupons_per_year": 4, "legs": "paper"}
    with pytest.warns(UserWarning, match="paper's grid"):
        coarse = sweep.price(**contract, solver="full", grid="paper", tolerance=0.9)
    converged = sweep.price(**contract)
    error = max(abs(getattr(coarse, name) - getattr(converged, name)) for name in SPREADS)
    assert coarse.status == 4
    assert 0.01 < error <= coarse.error_bp + converged.error_bp < 1.2 * error + 0.01


def test_full_has_a_leaf_for_each_coupon_and_a_chunk_for_each_cell():
    plan = Plan(load({"axes": {"sigma_R": [0.3, 0.4]}}, {"solver": "full", "rho_z_R": 0.5}))
    assert sum(leaf.name == "solve_to_coupon" for leaf in plan.scenario.recipe.leaves) == 120
    assert plan.chunking.chunk == (1,)


def test_the_plan_warns_of_a_million_cells_with_full():
    assert Plan(load(SCENARIOS / "million.toml", {"solver": "full"})).seconds(2) > 5 * 86400


@pytest.mark.parametrize(
    "case",
    [case for case in REFERENCE if case not in ("paper_rate_jump", "recovery_fx_high_vol")],
)
def test_simulation_meets_the_reference(case):
    row = REFERENCE[case]
    price = sweep.price(**row["changes"], solver="montecarlo")
    assert_honest(price, row, multiple=4)
    assert price.bond_price == pytest.approx(row["bond_price"], abs=2e-3)


def test_simulation_agrees_with_reduced_on_desk_scenarios():
    for scenario in desk_sample(15, seed=77):
        scenario["maturity"] = min(scenario["maturity"], 3)
        solved = sweep.price(**scenario)
        simulated = sweep.price(**scenario, solver="montecarlo", tolerance=3e-3)
        allowed = 4.5 * simulated.error_bp + 2e-4 * max(solved.par_spread, 1)
        assert simulated.par_spread == pytest.approx(solved.par_spread, abs=allowed), scenario


def test_simulation_is_seeded():
    first, again, other = (sweep.price(solver="montecarlo", paths=9000, seed=s) for s in (1, 1, 2))
    assert first == again
    assert first.par_spread != other.par_spread


def simulate(case, **options):
    cells = Cells.single(**REFERENCE[case]["changes"])
    contracts = montecarlo.contracts(Method(), None, None, next(cells.each()))
    return estimator.estimate(contracts, lambda spread: 1e-3 * spread, **options)


def test_the_standard_error_is_the_scatter_and_the_bias_is_below_it():
    runs = [simulate("coupled", seed=[seed]) for seed in range(24)]
    errors = np.array([run.spread_bp for run in runs]) - [REFERENCE["coupled"][n] for n in SPREADS]
    stated = np.mean([run.standard_error_bp for run in runs], axis=0)
    np.testing.assert_allclose(errors.std(axis=0, ddof=1), stated, rtol=0.35)
    assert np.all(np.abs(errors.mean(axis=0)) < stated)


def test_steps_are_halved_until_their_bias_is_hidden(monkeypatch):
    monkeypatch.setattr(estimator, "first_step", lambda cell: 1.25)
    result = simulate("coupled", seed=[0])
    assert result.steps > 4
    assert abs(result.spread_bp[0] - 79.0637) < 4 * result.standard_error_bp[0]


@pytest.mark.parametrize(
    "case",
    [
        *("defaults", "flat_hazard", "devaluation", "recovery_reverts", "fx_hazard", "distressed"),
        *("paper_defaults", "paper_flat_hazard", "paper_deep_devaluation"),
    ],
)
def test_crank_nicolson_meets_the_reference(case):
    assert_honest(
        sweep.price(**REFERENCE[case]["changes"], solver="crank-nicolson"), REFERENCE[case]
    )


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"solver": "crank-nicolson", "sigma_R": 0.3, "rho_y_R": 0.5}, "rho_y_R needs another"),
        ({"solver": "crank-nicolson", "settlement_lag": 0.1}, "settlement_lag = 0"),
        ({"solver": "crank-nicolson", "legs": "paper", "gamma_rf": 1}, "gamma_rf = 0"),
        ({"solver": "montecarlo", "legs": "paper", "gamma_rf": 1}, "gamma_rf = 0"),
        ({"legs": "paper", "settlement_lag": 0.1}, "no settlement lag"),
        ({"legs": "paper", "gamma_rf": -1}, "above -1"),
        ({"grid": "paper"}, 'solver = "full"'),
        ({"paths": 1000}, 'solver = "montecarlo"'),
        ({"solver": "full", "grid": "paper", "y0": -7}, "y0 from -6 to 0"),
    ],
)
def test_unsupported_pairings_are_refused_with_the_reason(overrides, reason):
    with pytest.raises(sweep.BadInputError, match=reason):
        sweep.price(**overrides)
