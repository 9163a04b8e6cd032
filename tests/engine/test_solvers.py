"""What each solver refuses."""

import pytest

import sweep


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
