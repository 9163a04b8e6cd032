"""Derivatives, from small changes of a cell on its own grids."""

import csv
import json

import numpy as np
import pytest

import sweep
from engine.model.parameters import DEFAULTS, PARAMETERS
from sweep.loading.loader import load
from sweep.running.plan import Plan
from tests.support import ROOT, SCENARIOS

with (ROOT / "tests" / "derivatives.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))
MARKET = {
    "market": {
        "trade_date": "2012-05-04",
        "quotes": SCENARIOS / "italy_2012/illustrative_quotes.csv",
    }
}


def slope(name, document=None, variable="par_spread", **changes):
    price = sweep.price({**(document or {}), "derivatives": {variable: [name]}}, **changes)
    assert price.status == 1
    return getattr(price, f"d_{variable}_d_{name}"), price.par_spread


def assert_close(found, spread, expected):
    assert found == pytest.approx(expected, abs=0.005 * abs(expected) + 5e-4 * spread)


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: row["parameter"])
def test_reference_rows(row):
    changes = {k: float(v) for k, v in (change.split("=") for change in row["changes"].split())}
    assert_close(*slope(row["parameter"], **changes), float(row["d_par_spread"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("document", "changes"),
    [
        ({}, {"kappa_y": 0.2, "theta_y": -4}),
        (
            {},
            {
                "kappa_y": 0,
                "theta_y": -3,
                "sigma_y": 0,
                "sigma_rf": 0,
                "rho_y_R": 0.5,
                "sigma_R": 0.3,
                "rho_rf_R": 0.3,
                "rho_z_y": -0.4,
            },
        ),
        (
            {},
            {
                "kappa_y": 0,
                "theta_y": -3,
                "R0": 1,
                "kappa_R": 1,
                "rf0": 0,
                "rho_z_R": 0.4,
                "settlement_lag": 0.1,
            },
        ),
        (MARKET, {"kappa_y": 0, "theta_y": -3, "sigma_R": 0.2, "gamma_z": -0.3, "rho_z_y": -0.3}),
    ],
    ids=["plain", "no volatility", "ends of ranges", "refitted"],
)
def test_every_parameter_against_differences_of_much_finer_prices(document, changes):
    changes = changes | {"maturity": 2 if document else 2.02}
    skipped = {
        "coupons_per_year",
        *(["maturity"] if document else [n for n in DEFAULTS if "quote" in n or "shift" in n]),
    }
    for name in DEFAULTS.keys() - skipped:
        at, step = (DEFAULTS | changes)[name], 0.5 if name.endswith("_bp") else 2e-3
        step *= 1 if at + 2 * step <= PARAMETERS[name].high else -1
        fine = [
            sweep.price(document, **changes | {name: at + k * step}, tolerance=2e-7)
            for k in range(3)
        ]
        assert_close(
            *slope(name, document, **changes),
            np.dot([-1.5, 2, -0.5], [p.par_spread for p in fine]) / step,
        )


@pytest.mark.parametrize("changes", [{"R0": 0, "rho_z_R": 0.3}, {"R0": 1, "rho_y_R": -0.8}])
def test_at_a_wall_the_slope_is_that_of_much_finer_grids(changes):
    changes |= {"sigma_R": 0.3, "kappa_R": 0.4}
    assert_close(*slope("R0", **changes), slope("R0", **changes, tolerance=1e-6)[0])


def test_a_derivative_is_smooth_along_an_axis_and_leaves_the_values_alone():
    axis = {"sigma_R": np.linspace(0, 0.5, 201), "rho_y_R": -0.5, "kappa_R": 0.3}
    cube = sweep.evaluate({"derivatives": {"par_spread": ["sigma_R"]}}, **axis)
    slopes = cube.d_par_spread_d_sigma_R
    assert np.abs(np.diff(slopes, 2)).max() < 2e-3 * np.abs(slopes).max()
    assert slopes.attrs["units"] == "bp per (1/sqrt(year))"
    np.testing.assert_array_equal(cube.par_spread, sweep.evaluate(**axis).par_spread)


def test_only_the_blocks_that_a_parameter_moves_are_solved_again():
    def solves(**derivatives):
        document = {"parameters": {"sigma_R": 0.3, "rho_z_R": 0.5}, "derivatives": derivatives}
        return [leaf.name for leaf in Plan(load(document)).dimensions]

    assert set(solves(basis=["gamma_z"], upfront=["gamma_z"])) - set(solves()) == {
        "solve_foreign_hazard_again"
    }
    assert solves(annuity=["z0"]) == solves()


def test_the_command_gives_derivatives_with_their_units(cli):
    cli.file('[derivatives]\nannuity = "z0"')
    price = json.loads(cli("price", "s.toml", "--json").stdout)
    assert price["d_annuity_d_z0"] == pytest.approx(price["annuity"] / 1.15)
    assert "per (domestic/foreign)" in cli("price", "s.toml").stdout


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"derivatives": {"spread": ["R0"]}}, "did you mean par_spread"),
        ({"derivatives": {"basis": ["coupons_per_year"]}}, "only in steps"),
        ({"derivatives": {"basis": ["quote_scale"]}}, r"needs \[market\]"),
        (
            {"derivatives": {"basis": ["R0"]}, "method": {"solver": "full"}},
            'need solver = "reduced"',
        ),
        ({"parameters": {"quote_shift_bp": 1}}, r"needs \[market\]"),
        (MARKET | {"parameters": {"quote_shift_4Y_bp": 1}}, "choose from quote_shift_1Y_bp"),
    ],
)
def test_what_cannot_be_changed_is_refused(document, message):
    with pytest.raises(sweep.BadInputError, match=message):
        load(document)


@pytest.mark.parametrize(("name", "step"), [("kappa_y", 1e-4), ("theta_y", 1), ("y0", 0.1)])
def test_what_a_refit_nearly_undoes(name, step):
    """With the default theta_y, kappa_y moves the hazard hundreds of times more than the spread."""
    points = DEFAULTS[name] + step * np.arange(3)
    spreads = sweep.evaluate(MARKET, tolerance=1e-7, gamma_z=-0.2, **{name: points}).par_spread
    expected = np.gradient(spreads, step, edge_order=2)[0]
    found, spread = slope(name, MARKET, gamma_z=-0.2)
    assert_close(found, spread, expected)
    assert name == "kappa_y" or abs(found - expected) < 1e-3
