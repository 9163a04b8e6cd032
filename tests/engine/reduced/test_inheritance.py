"""The error of a fit reaches the prices that rest on it."""

from datetime import date

import numpy as np
import pytest

import sweep
from engine.model.recipe import Memory
from engine.reduced.fitting import fit
from sweep.scenario import pricing
from tests.desk import judge_markets, market_sample
from tests.markets import two_currencies

TODAY, RATES = date(2020, 3, 2), ({1: 0.02}, {1: 0.01})
#: The foreign 5Y spread rests on a piece of the jump that is fitted to the 10Y quote.
STEEP = {
    "market": two_currencies(TODAY, {1: 1100, 5: 1450, 10: 1720}, {1: 1000, 10: 1200}, *RATES),
    "parameters": {"R0": 0.4, "gamma_z": "implied", "kappa_y": 0, "sigma_y": 1.0},
}
#: By Chebyshev collocation, which is good to about 1 bp here.
STEEP_BP = 845.6


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_a_price_on_a_loose_fit_is_imprecise_within_its_estimate(tolerance):
    with pytest.warns(UserWarning, match="inherits the error of a fit"):
        price = sweep.price(STEEP, tolerance=tolerance)
    assert price.status == 4
    assert abs(price.par_spread - STEEP_BP) < price.error_bp < 30


@pytest.mark.parametrize(
    "changes",
    [
        {"gamma_z_shift": -0.1},
        {"quote_scale": 0.5},
        pytest.param({"solver": "montecarlo", "tolerance": 5e-3}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_so_is_one_that_holds_that_jump_or_simulates_with_it(changes):
    with pytest.warns(UserWarning, match="inherits the error of a fit"):
        assert sweep.price(STEEP, **changes).status == 4


def test_a_contract_that_ends_before_the_loose_piece_is_ok():
    price = sweep.price(STEEP, maturity=1)
    assert price.status == 1 and price.par_spread == pytest.approx(1000, abs=0.01)


def test_finer_grids_keep_ordinary_markets_ok(monkeypatch):
    home = {tenor: 60 * (tenor / 5) ** 0.4 for tenor in (1, 3, 5, 7, 10)}
    document = STEEP | {"market": two_currencies(TODAY, home, {5: 48}, *RATES)}
    axes = {"sigma_y": np.linspace(0, 1, 21), "R0": [0.2, 0.3, 0.45], "maturity": [4, 10, 20]}
    assert (sweep.evaluate(document, **axes).status == 1).all()
    monkeypatch.setattr(fit, "_PASSED_ON", np.inf)
    monkeypatch.setattr(pricing, "MEMORY", Memory())
    with pytest.warns(UserWarning, match="imprecise"):
        sweep.evaluate(document, **axes)


@pytest.mark.slow
def test_the_error_estimate_holds_on_distressed_and_steep_markets():
    verdict = judge_markets(market_sample(60, seed=1))
    assert verdict.ok_share >= 0.8
    assert verdict.worst <= 1
