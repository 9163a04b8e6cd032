"""The fit of the hazard to quotes, and of the rate to a curve."""

import math
import warnings
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.loading.loader import load
from tests.markets import QUOTES, RATES, inline, market, priced


@pytest.mark.parametrize("quotes", ["rising", "inverted"])
def test_every_cell_reprices_every_quote(tmp_path, quotes):
    axes = {
        "sigma_y": [0, 0.3, 0.6],
        "R0": [0.1, 0.4],
        "rho_y_R": [-0.6, 0],
        "maturity": list(QUOTES[quotes]),
    }
    table = market(tmp_path, date(2012, 5, 4), QUOTES[quotes], RATES["negative"])
    spreads = priced({"market": table, "axes": axes}, sigma_R=0.2, settlement_lag=0.08)[
        "domestic_spread"
    ]
    assert np.abs(spreads - list(QUOTES[quotes].values())).max() < 0.01


def test_the_shift_reprices_the_foreign_curve_despite_the_quanto_drift(tmp_path):
    table = market(tmp_path, date(2012, 5, 4), {5: 100}, foreign={1: -0.005, 20: -0.005})
    changes = {
        "gamma_z": -1,
        "z0": 1,
        "r": 0.01,
        "sigma_rf": 0.2,
        "sigma_z": 0.3,
        "rho_z_rf": 0.7,
        "rho_y_rf": 0.5,
    }
    years = (date(2017, 6, 20) - date(2012, 5, 4)).days / 365
    assert sweep.price({"market": table}, **changes).bond_price == pytest.approx(
        math.exp(0.005 * years), abs=1e-4
    )


@pytest.mark.slow
def test_simulation_agrees_on_a_coupled_market_with_a_lag(tmp_path):
    document = {"market": market(tmp_path, date(2012, 5, 4), QUOTES["rising"], *RATES.values())}
    changes = {"sigma_R": 0.3, "rho_y_R": -0.4, "rho_y_rf": 0.4, "rho_z_rf": -0.3, "gamma_z": -0.3}
    changes |= {"settlement_lag": 0.5, "gamma_rf": 2, "maturity": 4}
    solved, simulated = (
        sweep.price(document, **changes, solver=s) for s in ("reduced", "montecarlo")
    )
    assert simulated.par_spread == pytest.approx(solved.par_spread, abs=4 * simulated.error_bp)
    assert simulated.domestic_spread == pytest.approx(
        solved.domestic_spread, abs=4 * simulated.error_bp
    )


def test_a_hazard_that_cannot_be_fitted_is_refused_with_the_cause(tmp_path):
    document = {"market": market(tmp_path, date(2012, 5, 4), QUOTES["rising"])}
    with pytest.raises(sweep.BadInputError, match="bring theta_y near y0"):
        sweep.price(document, kappa_y=0.3)
    with pytest.raises(sweep.BadInputError, match=r"6M quote .* more than any hazard"):
        sweep.price(document, R0=1)


def test_a_negative_hazard_names_the_tenor(cli, client):
    table = market(cli.folder, date(2012, 5, 4), {1: 1000, 3: 200, 5: 500})
    cli.file('[market]\ntrade_date = 2012-05-04\nquotes = "quotes.csv"\n')
    for command in ("price", "plan", "run"):
        assert (
            "the 3Y quote of 200 bp needs a negative hazard"
            in cli(command, "s.toml", status=2).stderr
        )
    assert not (cli.folder / "results").exists()

    table = market(cli.folder, date(2012, 5, 4), {1: 1000, 3: 400, 5: 500})
    cube = sweep.run(
        {"market": table, "axes": {"R0": [0.1, 0.8]}}, out=cli.folder / "c", client=client
    )
    assert cube.status.values.tolist() == [1, 2]
    assert "the 3Y quote" in cli("info", "c").stdout


@pytest.mark.slow
def test_a_fitted_cell_does_not_depend_on_its_batch():
    axes = {"sigma_y": [0, 0.8], "R0": [0.1, 0.5], "rho_y_R": [0, -0.5], "quote_scale": [0.3, 2]}
    table = inline(date(2012, 5, 4), QUOTES["rising"], *RATES.values(), quote_type="quoted")
    document = {"market": table, "derivatives": {"basis": ["sigma_y", "rho_y_R"]}}
    scenario = load(document | {"axes": axes}, {"sigma_R": 0.2})
    together = scenario.price().values
    for index in np.ndindex(scenario.shape):
        alone = scenario.price(tuple(slice(i, i + 1) for i in index))
        np.testing.assert_equal(
            {k: v.item() for k, v in alone.values.items()},
            {k: v[index] for k, v in together.items()},
        )


@pytest.mark.slow
@given(st.floats(0, 1.2), st.floats(0, 0.6), st.sampled_from(list(QUOTES)), st.booleans())
def test_the_error_estimate_holds_under_a_fit(sigma, recovery, quotes, is_coupled):
    document = {"market": inline(date(2012, 5, 4), QUOTES[quotes], *RATES.values())}
    changes = {
        "sigma_y": sigma,
        "R0": recovery,
        "gamma_z": -0.3,
        "rho_z_y": -0.3,
        "maturity": [2, 8],
    }
    changes |= {"sigma_R": 0.3, "rho_y_R": -0.4} if is_coupled else {}
    usual = sweep.evaluate(document, **changes)
    with warnings.catch_warnings(action="ignore"):  # it need not reach all of that tolerance
        fine = sweep.evaluate(document, **changes, tolerance=2e-6)
    assert np.isin(usual.status, (1, 2)).all() and np.array_equal(
        usual.status == 2, fine.status == 2
    )
    for name in ("par_spread", "domestic_spread"):
        assert not (np.abs(usual[name] - fine[name]) > usual.error_bp + fine.error_bp).any()


def test_a_distressed_name_with_a_wild_hazard_is_imprecise_within_its_estimate():
    document = {"market": inline(date(2012, 5, 4), QUOTES["inverted"], *RATES.values())}
    changes = {"sigma_y": 1.2, "R0": 0.5, "gamma_z": -0.3, "rho_z_y": -0.3, "maturity": 8}
    with pytest.warns(UserWarning, match="imprecise"):
        usual, fine = (sweep.price(document, **changes, tolerance=t) for t in (1e-4, 2e-6))
    assert usual.status == 4 and abs(usual.par_spread - fine.par_spread) < usual.error_bp
