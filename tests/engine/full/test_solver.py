"""The solver in four dimensions."""

import pytest

import sweep
from sweep.loading.loader import load
from sweep.running.plan import Plan
from tests.support import REFERENCE, SCENARIOS, SPREADS, assert_honest

pytestmark = pytest.mark.slow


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
    assert sum(leaf.name == "solve_to_coupon" for leaf in plan.scenario.work.leaves) == 120
    assert plan.chunking.chunk == (1,)


def test_the_plan_warns_of_a_million_cells_with_full():
    assert Plan(load(SCENARIOS / "million.toml", {"solver": "full"})).seconds(2) > 5 * 86400
