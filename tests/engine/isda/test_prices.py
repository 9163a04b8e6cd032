"""The fit whose forward hazard is flat between quotes."""

import csv
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.loading.loader import load
from tests.markets import QUOTES, RATES, IsdaModel, inline, isda_upfront, priced, two_currencies
from tests.support import ROOT

TODAY = date(2021, 3, 1)
HOME, ABROAD = {1: 120, 3: 210, 5: 265, 10: 300}, {1: 98, 5: 205, 10: 222}
FLAT = {1: 0.015, 30: 0.015}, {1: -0.002, 30: -0.002}
MODEL = {"R0": 0.4, "kappa_y": 0, "gamma_z": "implied"}
#: From Chebyshev collocation and QuantLib's ISDA engine.
REFERENCE = list(csv.DictReader((ROOT / "tests" / "isda_hazard.csv").read_text().splitlines()))
#: From the C code of the ISDA CDS Standard Model, with weekends as the only holidays.
STANDARD_MODEL = list(csv.DictReader((ROOT / "tests" / "isda_model.csv").read_text().splitlines()))
COUPLED = {
    "recovery drifts": {"kappa_R": 0.5, "theta_R": 0.2},
    "recovery and hazard": {"sigma_R": 0.3, "rho_y_R": -0.5, "rho_z_y": -0.3},
    "rate and hazard": {"rho_y_rf": 0.4, "sigma_rf": 0.15},
    "a lag": {"settlement_lag": 0.25, "gamma_rf": 1.0, "sigma_R": 0.2, "rho_z_R": 0.5},
}


def document(home=HOME, abroad=ABROAD, rates=FLAT, hazard="isda", **more):
    market = two_currencies(TODAY, home, abroad, *rates, hazard=hazard, **more)
    return {"market": market, "parameters": MODEL}


def book(market, trades, **more):
    terms = {"side": "buy", "notional": 1e7, "coupon_bp": 100}
    rows = [{"id": f"T{k}", **terms, **trade} for k, trade in enumerate(trades)]
    return {**market, "book": {"trades": rows, **more}}


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: row["changes"])
def test_reference_values(row):
    pairs = (word.split("=") for word in row["changes"].split())
    changes = {key: value if value == "implied" else float(value) for key, value in pairs}
    found = sweep.price(document(), **changes)
    assert found.status == 1
    assert found.par_spread == pytest.approx(float(row["par_spread"]), abs=0.012)
    assert found.domestic_spread == pytest.approx(float(row["domestic_spread"]), abs=0.001)
    jump = getattr(found, "implied_gamma_z", changes["gamma_z"])
    assert jump == pytest.approx(float(row["implied_gamma_z"]), abs=1e-4)


@pytest.mark.parametrize("sigma_y", [0, 0.8])
@pytest.mark.parametrize("row", STANDARD_MODEL, ids=lambda row: f"{row['1Y']}-{row['maturity']}")
def test_a_trade_between_the_quotes_has_the_value_of_isdas_own_code(row, sigma_y):
    quotes = {tenor: float(row[tenor]) for tenor in ("1Y", "3Y", "5Y", "10Y")}
    market = {"trade_date": row["trade_date"], "quotes": quotes, "hazard": "isda"}
    rate = float(row["r"])
    trade = {
        "currency": "domestic",
        "maturity": row["maturity"],
        "coupon_bp": int(row["coupon_bp"]),
    }
    scenario = book({"market": market}, [trade], measures="accrued")
    prices = priced(scenario, R0=float(row["recovery"]), r=rate, sigma_y=sigma_y)

    days_to_settle = date.fromisoformat(row["settlement"]) - date.fromisoformat(row["trade_date"])
    notional_today = 1e7 * np.exp(-rate * days_to_settle.days / 365)
    assert prices["domestic_upfront"] == pytest.approx(float(row["upfront"]), abs=1e-7)  # 0.001 bp
    assert prices["value"] / notional_today == pytest.approx(float(row["upfront"]), abs=1e-7)
    assert prices["accrued"] / notional_today == pytest.approx(float(row["accrued"]), abs=1e-9)


@given(
    st.dates(date(2010, 1, 4), date(2030, 1, 1)).filter(lambda day: day.weekday() < 5),
    st.sampled_from(list(QUOTES)),
    st.sampled_from(list(RATES)),
    st.sampled_from([0.75, 2, 4.25, 5, 8, 15]),
    st.floats(0, 1.5),
)
def test_a_domestic_contract_is_quantlibs_whatever_the_dynamics(today, quotes, rates, tenor, sigma):
    market = inline(today, QUOTES[quotes], RATES[rates], RATES[rates], hazard="isda")
    found = priced(
        {"market": market}, R0=0.4, maturity=tenor, sigma_y=sigma, kappa_y=0.1, theta_y=-3
    )
    spread, upfront = IsdaModel(today, QUOTES[quotes], RATES[rates]).price(tenor, 100)
    assert found["domestic_upfront"] == pytest.approx(upfront, abs=1e-6)
    assert found["domestic_spread"] == pytest.approx(spread, rel=2e-6)


def test_a_quoted_spread_stands_for_the_standard_upfront():
    market = inline(TODAY, {1: 300, 5: 700}, RATES["positive"], RATES["negative"], hazard="isda")
    found = priced({"market": market | {"quote_type": "quoted"}}, R0=0.25, quote_shift_bp=50)
    expected = isda_upfront(TODAY, 5, 750, 100, RATES["positive"])
    assert found["domestic_upfront"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("foreign", ["EUR", "JPY"])
@pytest.mark.usefixtures("scaled_on_isda_dates")
def test_any_end_date_has_the_value_of_the_other_fit_without_dynamics(foreign):
    ends = [TODAY + timedelta(days) for days in (1, 2, 19, 20, 21, 22, 111, 500, 1940, 5000)]
    trades = [{"currency": code, "maturity": end} for end in ends for code in ("USD", foreign)]
    found = {}
    for hazard, sigma in (("isda", 0.8), ("scaled", 0)):
        market = document(rates=tuple(RATES.values()), hazard=hazard)
        market["market"]["foreign"] = foreign
        for row in market["market"]["quotes"]:
            row["currency"] = row["currency"].replace("EUR", foreign)
        found[hazard] = priced(book(market, trades, measures="accrued"), sigma_y=sigma, z0=1.2)
    for name in ("value", "accrued"):
        assert found["isda"][name] == pytest.approx(found["scaled"][name], abs=0.5)


@pytest.mark.parametrize("changes", COUPLED.values(), ids=COUPLED)
def test_every_quote_is_repriced_where_factors_are_coupled(changes):
    found = sweep.evaluate(document(), maturity=[1, 3, 5, 10], **changes)
    assert (found.status == 1).all()
    assert found.domestic_spread.values == pytest.approx(list(HOME.values()), abs=1e-8)
    assert found.par_spread.values[[0, 2, 3]] == pytest.approx(list(ABROAD.values()), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"sigma_y": 0.8, "rho_z_y": 0.3}, *COUPLED.values()])
def test_simulation_agrees_with_a_held_jump(changes, client, tmp_path):
    from store.cube import Cube
    from store.places.location import Location
    from sweep.analysis.verification import LIMIT, Verification

    overrides = changes | {"quote_scale": 1.5, "gamma_z_shift": -0.1, "maturity": 4}
    sweep.run(document(), out=tmp_path / "c.zarr", client=client, overrides=overrides)
    for each in Verification(Cube(Location.of(tmp_path / "c.zarr")), 1, 0).comparisons():
        assert abs(each.unexplained) < LIMIT
        assert each.standard_error_bp < 0.4


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.sampled_from(["tight", "rising", "inverted"]),
    st.floats(0.05, 1.5),
    st.floats(-0.8, 0.8),
    st.sampled_from([0, 0.5, 3]),
    st.sampled_from(["implied", -0.9, -0.3, 1.0]),
)
def test_the_error_covers_that_against_a_tighter_solve(quotes, sigma, rho, kappa, jump):
    market = document(QUOTES[quotes], {5: 0.75 * QUOTES[quotes][5]})
    point = {"sigma_y": sigma, "rho_z_y": rho, "kappa_y": kappa, "theta_y": -4, "gamma_z": jump}
    point |= {"maturity": [0.25, 2, 7, 20], "quote_scale": 1.3}
    usual, tight = (sweep.evaluate(market, **point, tolerance=own) for own in (1e-4, 1e-6))
    missed = abs(usual.par_spread - tight.par_spread)
    assert (missed <= usual.error_bp + tight.error_bp + 1e-9).all()
    assert (missed.where(usual.status == 1, 0) <= 1e-4 * tight.par_spread).all()


def test_the_error_covers_what_a_price_inherits_from_a_fit_that_few_survive_to():
    """The 10Y quote is nearly too high to fit, so its piece magnifies the error of the curves."""
    market = document({5: 3000, 10: 3120}, {5: 2500})
    point = {"maturity": 20, **COUPLED["rate and hazard"]}
    usual = sweep.price(market, **point)
    tight = sweep.price(market, **point, tolerance=1e-6)
    missed_bp = abs(usual.par_spread - tight.par_spread)
    assert missed_bp + tight.error_bp < usual.error_bp


def test_a_price_that_inherits_more_than_the_tolerance_is_imprecise():
    market = document({5: 3000, 10: 3090}, {5: 2500})
    with pytest.warns(UserWarning, match="inherits the error of a fit"):
        price = sweep.price(market, maturity=7, **COUPLED["recovery and hazard"])
    assert price.status == 4


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, COUPLED["recovery and hazard"]], ids=["plain", "coupled"])
def test_derivatives_are_the_slopes_of_prices(more):
    steps = {"sigma_y": 0.02, "quote_scale": 0.02, "gamma_z_shift": 0.02, "R0": 0.005}
    point = {
        "sigma_y": 0.5,
        "quote_scale": 1.4,
        "gamma_z_shift": 0.0,
        "R0": 0.4,
        "maturity": 7,
        **more,
    }
    found = priced(document() | {"derivatives": {"par_spread": list(steps)}}, **point)
    for name, step in steps.items():
        ends = [point[name] - step, point[name] + step]
        low, high = sweep.evaluate(
            document(), **point | {name: ends}, tolerance=2e-5
        ).par_spread.values
        assert found[f"d_par_spread_d_{name}"] == pytest.approx(
            (high - low) / 2 / step, rel=0.01, abs=0.1
        )


def test_a_derivative_at_the_marks_holds_the_jump():
    found = priced(document() | {"derivatives": {"par_spread": ["quote_shift_bp", "sigma_y"]}})
    low, high = sweep.evaluate(document(), quote_shift_bp=[-0.5, 0.5]).par_spread.values
    assert found["d_par_spread_d_quote_shift_bp"] == pytest.approx(high - low, rel=1e-4)
    assert found["d_par_spread_d_sigma_y"] == 0


@pytest.mark.usefixtures("scaled_on_isda_dates")
def test_measures_and_hedges_are_those_of_the_other_fit_without_dynamics():
    trades = [{"currency": code, "maturity": "2027-06-20"} for code in ("USD", "EUR")]
    ours, theirs = (
        priced(book(document(hazard=hazard), trades, measures="all"), sigma_y=0, z0=1.2)
        for hazard in ("isda", "scaled")
    )
    for name in (each.name for each in load(book(document(), trades, measures="all")).variables):
        if name != "error_bp":
            assert ours[name] == pytest.approx(
                theirs[name], rel=2e-5, abs=1e-3 + 20 * ("hedge" in name)
            ), name


@pytest.mark.usefixtures("scaled_on_isda_dates")
def test_the_models_own_rates_discount_where_there_is_no_curve():
    found = {}
    for hazard in ("isda", "scaled"):
        market = document(hazard=hazard)
        del market["market"]["domestic_curve"], market["market"]["foreign_curve"]
        market["derivatives"] = {"annuity": ["rf0", "sigma_rf"]}
        found[hazard] = priced(market, sigma_y=0, rho_z_rf=0.5, maturity=7)
    for name in ("par_spread", "annuity", "bond_price", "d_annuity_d_rf0", "d_annuity_d_sigma_rf"):
        assert found["isda"][name] == pytest.approx(
            found["scaled"][name], rel=2e-3 if "d_" in name else 3e-5
        )


def test_a_cell_does_not_depend_on_its_neighbours():
    axes = {
        "sigma_y": [0, 0.3, 1.2],
        "quote_scale": [1, 3],
        "maturity": [2, 12],
        "kappa_R": [0, 0.4],
    }
    together = sweep.evaluate(document(), **axes)
    for index in np.ndindex(together.status.shape):
        one = together.isel(dict(zip(together.status.dims, index, strict=True)))
        alone = sweep.price(document(), **{name: one[name].item() for name in axes})
        assert (alone.par_spread, alone.implied_gamma_z) == (one.par_spread, one.implied_gamma_z)


@pytest.mark.parametrize(
    ("home", "abroad", "changes", "reason"),
    [
        ({1: 900, 3: 100}, {1: 700}, {}, "the 3Y quote needs a negative hazard"),
        (HOME, {1: 98, 5: 5}, {}, "the foreign 5Y quote needs a jump of FX below -1"),
        (HOME, ABROAD, {"quote_shift_bp": -150}, "the 1Y quote is shocked to 0 or less"),
        (HOME, ABROAD, {"gamma_z_shift": -0.9}, "takes the jump of FX outside"),
    ],
)
def test_quotes_with_no_fit_say_why(home, abroad, changes, reason):
    with pytest.raises(sweep.BadInputError, match=reason):
        sweep.price(document(home, abroad), **changes)


@pytest.mark.parametrize("hazard", ["isda", "scaled"])
def test_a_refitted_jump_reprices_both_shocked_curves_and_measures_still_hold_it(hazard):
    trades = [{"currency": "EUR", "maturity": "2026-12-20"}]
    shocks = {
        "quote_shift_bp": 10,
        "foreign_quote_scale": 1.1,
        "foreign_quote_shift_bp": 8,
        "z0": 1.2,
    }
    shocked = priced(
        book(document(hazard=hazard, jump="refitted"), trades, measures="all"), **shocks
    )
    home, abroad = {t: q + 10 for t, q in HOME.items()}, {t: 1.1 * q + 8 for t, q in ABROAD.items()}
    moved = priced(book(document(home, abroad, hazard=hazard), trades, measures="all"), z0=1.2)
    for name in ("value", "cs01", "cs01_5Y", "cs01_foreign", "hedge_5Y", "devaluation01"):
        assert shocked[name] == pytest.approx(moved[name], rel=1e-4), name
    assert moved["cs01"] > 1000


def test_notes_on_the_keys_that_are_left_out():
    def notes(end, changes=None, **keys):
        market = two_currencies(TODAY, {1: 270, 5: 650, 10: 840}, {5: 500}, *FLAT, **keys)
        trades = [{"currency": "USD", "maturity": end, "coupon_bp": 650}]
        return " ".join(
            load(book({"market": market, "parameters": MODEL}, trades), changes).remarks
        )

    assert 'add hazard = "isda"' in notes("2028-06-20")
    assert "isda" not in notes("2025-12-20") + notes("2028-06-20", hazard="scaled")
    both = {"quote_shift_bp": 10, "foreign_quote_shift_bp": 8}
    assert 'add jump = "refitted"' in notes("2025-12-20", both)
    assert "refitted" not in notes("2025-12-20", both, jump="held") + notes(
        "2025-12-20", {"quote_scale": 2}
    )


def test_interpolation_follows_it():
    axes = {"sigma_y": np.linspace(0.2, 0.8, 60), "quote_scale": np.linspace(1.1, 2, 60)}
    point = {"maturity": 7, "kappa_R": 0.3, **axes}
    assert load(document(), point | {"interpolate": True}).is_interpolated
    found = sweep.evaluate(document(), **point, interpolate=True).par_spread[::20, ::20]
    exact = sweep.evaluate(document(), **point | {name: own[::20] for name, own in axes.items()})
    assert found.values == pytest.approx(exact.par_spread.values, rel=1e-4)


@pytest.mark.parametrize("more", [{}, {"kappa_R": 2, "theta_R": 0.2}, {"rho_y_rf": 0.3}])
@pytest.mark.slow
def test_recovery_as_a_leaf_gives_the_prices_of_a_solve_for_each_cell(more):
    """With a dimension of days, each cell has its recovery solved within its own fit."""
    scenario = document() | {
        "axes": {"rho_z_R": [-0.7, 0, 0.7], "gamma_z": [-0.5, 0], "maturity": [0.5, 5, 15]},
        "derivatives": {"par_spread": ["sigma_R", "R0", "gamma_z", "sigma_z"]},
    }
    scenario["parameters"] = {"sigma_R": 0.4, "sigma_z": 0.3, "R0": 0.4, **more}
    assert [leaf.name for leaf in load(scenario).work.leaves][1] == "solve_foreign_recovery"
    shared = sweep.evaluate(scenario)
    day = load(scenario).dates[0]
    apart = sweep.evaluate(scenario, date=[day], tolerance=1e-6).squeeze("date")
    assert (shared.status == 1).all() and float(shared.basis.std("rho_z_R").min()) > 0.05
    assert (abs(shared.par_spread - apart.par_spread) <= shared.error_bp + apart.error_bp).all()
    for name in ("bond_price", "annuity", "domestic_spread"):
        np.testing.assert_allclose(shared[name], apart[name], rtol=2e-5)
    for name in (name for name in shared if name.startswith("d_")):
        np.testing.assert_allclose(
            shared[name], apart[name], atol=1e-3 * abs(apart[name]).max().item()
        )


def test_the_fits_of_a_sweep_do_not_grow_with_the_axes_of_recovery():
    axes = {"sigma_R": [0.1, 0.2, 0.3], "rho_z_R": [-0.5, 0.5], "gamma_z": [-0.5, -0.2, -0.1, 0]}
    scenario = load(document() | {"axes": axes | {"kappa_rf": [0.1, 1]}, "parameters": {}})
    rows = {leaf.name: scenario.cells.only(leaf.reads).size for leaf in scenario.work.leaves}
    assert rows == {"fit_hazard": 4, "solve_foreign_recovery": 6}
