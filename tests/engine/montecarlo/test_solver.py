"""Simulation."""

import numpy as np
import pytest

import sweep
from engine.model.cells import Cells
from engine.model.method import Method
from engine.montecarlo import estimator
from engine.montecarlo import solver as montecarlo
from tests.desk import desk_sample
from tests.support import REFERENCE, SPREADS, assert_honest

pytestmark = pytest.mark.slow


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
    runs = [simulate("coupled", seed=[seed], paths=8000) for seed in range(24)]
    errors = np.array([run.spread_bp for run in runs]) - [REFERENCE["coupled"][n] for n in SPREADS]
    stated = np.mean([run.standard_error_bp for run in runs], axis=0)
    np.testing.assert_allclose(errors.std(axis=0, ddof=1), stated, rtol=0.35)
    assert np.all(np.abs(errors.mean(axis=0)) < stated)


def test_steps_are_halved_until_their_bias_is_hidden(monkeypatch):
    monkeypatch.setattr(estimator, "first_step", lambda cell: 1.25)
    result = simulate("coupled", seed=[0])
    assert result.steps > 4
    assert abs(result.spread_bp[0] - 79.0637) < 4 * result.standard_error_bp[0]
