"""Interpolated sweeps, against solving every cell more finely."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from engine.interpolation import chebyshev
from engine.model.recipe import Leaf
from sweep.loading.loader import load
from tests.support import SCENARIOS, SPREADS

pytestmark = pytest.mark.filterwarnings("ignore:.*invalid cell", "ignore:.*default z0")
ITALY = SCENARIOS / "italy_2012"
MARKET = {
    "trade_date": "2012-05-04",
    "domestic_curve": ITALY / "usd.csv",
    "foreign_curve": ITALY / "eur.csv",
    "quotes": ITALY / "illustrative_quotes.csv",
}
FIXED = {"kappa_y": 0.0, "gamma_z": -0.2, "rho_z_y": -0.3}
TRADES = [
    {"id": side, "side": side, "notional": 1e7, "currency": currency, "coupon_bp": 100,
     "maturity": "5Y"}
    for side, currency in (("buy", "foreign"), ("sell", "domestic"))
]  # fmt: skip


def span(start, stop, num):
    return {"start": start, "stop": stop, "num": num}


REFIT = {
    "market": MARKET,
    "parameters": FIXED,
    "axes": {"R0": span(0.2, 0.5, 40), "quote_scale": span(0.5, 3, 40)},
}
SWEEPS = {
    "coupled": {
        "parameters": {"kappa_R": 0.5, "theta_R": 0.4},
        "axes": {"sigma_R": span(0.1, 0.45, 40), "rho_y_R": span(-0.6, -0.1, 40)},
    },
    "refitted": REFIT,
    "invalid correlations": {
        "parameters": {"sigma_R": 0.3, "rho_z_R": 0.6},
        "axes": {"rho_z_y": span(-0.9, 0.9, 60), "rho_y_R": span(-0.9, -0.05, 60)},
    },
    "quotes with no fit": REFIT
    | {"axes": {"R0": span(0.2, 0.5, 60), "quote_shift_bp": span(-400, 400, 60)}},
    "samples with an implied jump": {
        "market": MARKET,
        "parameters": FIXED | {"gamma_z": "implied"},
        "samples": {"count": 2048, "ranges": {"R0": [0.2, 0.5], "sigma_y": [0.2, 0.6]}},
    },
    "a book's risk": REFIT
    | {
        "book": {"trades": TRADES, "measures": ["cs01", "devaluation01", "jump_to_default"]},
        "derivatives": {"par_spread": ["sigma_y"]},
    },
}


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=7), st.floats(-1, 1))
def test_a_polynomial_is_its_own_interpolant(terms, place):
    found = chebyshev.at(np.polyval(terms, chebyshev.points(7)), [np.array([place])])
    assert found == pytest.approx(np.polyval(terms, place), abs=1e-11)


def work_of(scenario, **overrides):
    """The cube, and how many rows were solved for it."""
    rows, guarded = [], Leaf._guarded

    def counting(leaf, cells, inputs):
        rows.append(cells.size * (not leaf.name.startswith("weigh")))
        return guarded(leaf, cells, inputs)

    with mock.patch.object(Leaf, "_guarded", counting):
        return sweep.evaluate(scenario, **overrides), sum(rows)


@pytest.mark.slow
@pytest.mark.parametrize("name", SWEEPS)
def test_cells_are_within_the_tolerance_and_their_own_error(name):
    assert load(SWEEPS[name], {"interpolate": True}).is_interpolated
    ours, solves = work_of(SWEEPS[name], interpolate=True)
    fine, all_solves = work_of(SWEEPS[name], tolerance=1e-5)
    assert solves < (1.15 if "valid" in name or "no fit" in name else 0.3) * all_solves
    assert (ours.status == fine.status).all()
    assert (ours.status == 1).any() and (
        (ours.status == 1).all() != ("valid" in name or "no" in name)
    )
    for spread in SPREADS:
        miss = abs(ours[spread] - fine[spread])
        assert (miss / fine[spread]).max() < 1e-4
        assert (miss - ours.error_bp - fine.error_bp).max() <= 0
    assert (ours.basis - (ours.par_spread - ours.domestic_spread)).max() == 0
    for variable in set(ours.data_vars) - {"status", "error_bp", "doubt"}:
        is_change = variable.endswith("01") or variable.startswith("d_")
        miss = abs(ours[variable] - fine[variable]).max() / abs(fine[variable]).max()
        assert miss < (5e-3 if is_change else 5e-4), variable


@pytest.mark.slow
def test_a_run_and_its_resumption_have_the_bits_of_evaluate(client, tmp_path, cli):
    scenario = REFIT | {"method": {"interpolate": True}, "cases": {"a": {}, "b": {"sigma_y": 0.3}}}
    expected, out = sweep.evaluate(scenario).drop_vars("case"), tmp_path / "c.zarr"
    for _ in range(2):
        cube = sweep.run(scenario, out=out, client=client).load()
        assert all(np.array_equal(cube[name], expected[name]) for name in expected.data_vars)
        next(path for path in (out / "status" / "c").rglob("*") if path.is_file()).unlink()
    sweep.run(scenario, out=out, client=client)
    assert cube.attrs["interpolate"] == 1
    assert "agrees with simulation" in cli("verify", out, "--cells", 2).stdout
    with pytest.raises(sweep.BadInputError, match="differs in interpolate"):
        sweep.run(scenario, out=out, client=client, overrides={"interpolate": False})


def test_a_small_sweep_is_solved_cell_by_cell():
    axes = {"axes": {"gamma_z": [-0.5, -0.3, 0.0], "maturity": span(1, 10, 10)}}
    assert sweep.evaluate(axes, interpolate=True).equals(sweep.evaluate(axes))


def test_plan_says_what_is_saved_and_suggests_it(cli):
    file = SCENARIOS / "coupled_million.toml"
    assert "in place of 1,010," in cli("plan", file).stdout
    assert "interpolate = true" in cli("plan", file, "--set", "interpolate=false").stderr
    assert "interpolate" not in cli("plan", SCENARIOS / "million.toml").stderr


@pytest.mark.parametrize(
    "method", [{"interpolate": "often"}, {"interpolate": True, "solver": "full"}]
)
def test_refusals(method):
    with pytest.raises(sweep.BadInputError, match="interpolate"):
        load({"method": method})
