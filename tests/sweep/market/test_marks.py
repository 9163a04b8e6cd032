"""A book that starts from its own quotes in both currencies."""

import json
import tomllib
import warnings
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

import sweep
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from tests.markets import CONSTANT, RATES, Isda, two_currencies
from tests.support import SCENARIOS, run_on

TODAY, HOME, ABROAD = date(2021, 3, 1), RATES["positive"], RATES["negative"]
DOLLARS, EUROS = {1: 120, 3: 210, 5: 265, 10: 300}, {1: 98, 5: 205, 10: 222}
MARKET = two_currencies(TODAY, DOLLARS, EUROS, HOME, ABROAD, hazard="scaled", jump="held")
COLUMNS = ("id", "side", "notional", "currency", "coupon_bp", "maturity")
TRADES = [("a", "buy", 1e7, "USD", 100, "4Y"), ("b", "sell", 2.5e6, "EUR", 500, "7Y")]
SIZES = np.array([1e7, -2.5e6 * 1.2])


def book(trades=TRADES, measures=(), parameters=None, **market):
    rows = [dict(zip(COLUMNS, trade, strict=True)) for trade in trades]
    return {
        "market": MARKET | market,
        "book": {"trades": rows, "measures": measures},
        "parameters": CONSTANT | {"gamma_z": "implied", "z0": 1.2}
        if parameters is None
        else parameters,
    }


def swaps(euros):
    """With a known hazard, each currency has QuantLib's bootstrap of its own quotes.

    That takes the same tenors in both, or the domestic curve shapes the foreign one between them.
    """
    for quotes, rates, tenor, coupon in ((DOLLARS, HOME, 4, 100), (euros, ABROAD, 7, 500)):
        isda = Isda(TODAY, quotes, rates)
        swap = isda.swap(tenor, coupon)
        hazard = ql.DefaultProbabilityTermStructureHandle(isda.hazard)
        swap.setPricingEngine(ql.IsdaCdsEngine(hazard, 0.4, isda.discount))
        yield (
            swap.NPV(),
            swap.accrualRebateNPV(),
            swap.fairSpread() * 1e4,
            isda.hazard.hazardRate(0.5),
        )


def test_values_and_measures_agree_with_quantlib():
    marks = EUROS | {3: 162}
    cube = sweep.evaluate(
        book(measures="all", **two_currencies(TODAY, DOLLARS, marks, HOME, ABROAD))
    )
    values, rebates, spreads, hazards = np.transpose(list(swaps(marks)))
    np.testing.assert_allclose(cube.value, SIZES * values, atol=0.02e-4 * 1e7)
    np.testing.assert_allclose(cube.accrued, -SIZES * rebates, rtol=1e-6)
    np.testing.assert_allclose(cube.trade_spread, spreads, atol=0.01)
    after_default = SIZES * 0.6 * hazards / hazards[0]
    np.testing.assert_allclose(cube.jump_to_default + cube.value, after_default, rtol=1e-4)
    for name, euros in (
        ("cs01_foreign", {tenor: quote + 1 for tenor, quote in marks.items()}),
        ("cs01_foreign_5Y", marks | {5: 206}),
    ):
        moved = np.transpose(list(swaps(euros)))[0]
        np.testing.assert_allclose(cube[name], SIZES * (moved - values), rtol=0.002, atol=1e-6)


def test_a_trade_struck_at_its_quote_is_worth_nothing():
    trades = [(f"t{k}", "buy", 1e7, "EUR", quote, f"{k}Y") for k, quote in EUROS.items()]
    cube = sweep.evaluate(book(trades), sigma_y=[0, 0.7], rho_z_y=-0.4, R0=[0.2, 0.4])
    assert np.abs(cube.value).max() < 0.01


@pytest.mark.parametrize("start", [0, -1, 40])
def test_measures_are_differences_of_much_finer_values(start):
    changes = {
        "cs01": {"quote_shift_bp": start + 1},
        "devaluation01": {"gamma_z_shift": -0.01},
        "recovery01": {"R0": 0.41},
        "ir01_domestic": {"domestic_rate_shift_bp": 1},
        "fx01": {"fx_scale": 1.01},
    }
    point = {"sigma_y": 0.6, "rho_z_y": -0.3, "quote_shift_bp": start}
    cube = sweep.evaluate(book(measures=list(changes)), **point)
    base = sweep.evaluate(book(), **point, tolerance=1e-7).value
    for name, change in changes.items():
        after = sweep.evaluate(book(), **point | change, tolerance=1e-7).value
        np.testing.assert_allclose(cube[name], after - base, rtol=0.002, atol=0.05, err_msg=name)


@pytest.mark.parametrize(
    "market", [{}, {"quote_type": "quoted", "quote_coupon_bp": 500}, {"quote_coupon_bp": 500}]
)
def test_the_hedges_leave_no_exposure_to_any_quote(market):
    point = {"sigma_y": 0.5, "rho_z_y": -0.3, "quote_scale": 1.5}
    hedges = sweep.evaluate(book(measures="hedge_by_tenor", **market), **point).sum("trade")
    coupon, trades = market.get("quote_coupon_bp", 100), list(TRADES)
    for tenor in DOLLARS:
        if notional := float(hedges[f"hedge_{tenor}Y"]):
            side = "buy" if notional > 0 else "sell"
            trades.append((f"h{tenor}", side, round(abs(notional), 2), "USD", coupon, f"{tenor}Y"))
    hedged = sweep.evaluate(book(trades, "cs01_by_tenor", **market), **point)
    assert abs(hedged.cs01_5Y.sel(trade="a")) > 1000
    for tenor in DOLLARS:
        assert abs(hedged[f"cs01_{tenor}Y"].sum()) < 0.01


def test_all_takes_in_the_measures_that_apply():
    fixed = load(book(measures="all"), {"gamma_z": -0.2}).measures
    implied = load(book(measures="all")).measures
    assert {"accrued", "trade_spread", "hedge_3Y"} < {*fixed}
    assert {*implied} - {*fixed} == {"cs01_foreign", *(f"cs01_foreign_{k}Y" for k in EUROS)}


@pytest.mark.parametrize("fx", [{"EURUSD": 1.25}, {"usd/eur": 0.8, "USDJPY": 150}])
def test_a_pair_sets_z0_either_way_round(fx):
    document = book(parameters={}, fx=fx) | {"cases": {"base": {}, "weak": {"z0": 1.1}}}
    assert load(document).cells["z0"].ravel().tolist() == [1.25, 1.1]
    assert load(document, {"z0": 2}).cells["z0"].ravel().tolist() == [2]


def test_the_markets_recovery():
    with_column = [
        row | {"recovery": 0.25 if row["currency"] == "USD" else 0.3} for row in MARKET["quotes"]
    ]
    for market, expected in (
        ({}, 0.4),
        ({"quote_recovery": 0.3}, 0.3),
        ({"quotes": with_column}, 0.25),
    ):
        document = book(parameters={}, **market) | {"cases": {"a": {"R0": "market"}, "b": {}}}
        assert load(document).cells["R0"].ravel().tolist() == [expected, 0.45]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"parameters": {"gamma_z": "implied"}}, r'gamma_z: "implied" needs \[market\]'),
        ({"parameters": {"R0": "market"}}, r'R0: "market" needs \[market\]'),
        ({"parameters": {"gamma_z": "implide"}}, 'or the word "implied"'),
        ({"axes": {"gamma_z": [0, "implied"]}}, "or in a case beside cases with numbers"),
        (book(quotes={"5Y": 100}), '"implied" needs foreign quotes'),
        (book(fx={"EURUSD": 1.1}), r"z0: \[market\] fx takes its place"),
        (book(parameters={}, fx=1.1), "names no pair of currencies; write fx = { EURUSD"),
        (book(parameters={}, fx={"GBPUSD": 1.3}), "no rate between USD and EUR, only GBPUSD"),
        (book(parameters={}, fx={"EURUSD": 1.25, "USDEUR": 0.8}), "twice"),
        (book(parameters={}, fx={"EURUSD": 0}), "outside the range"),
        (book(parameters={}, measures="cs01_foreign"), 'set gamma_z = "implied"'),
        (book(parameters={"foreign_quote_shift_3Y_bp": 1}), "no such foreign quote; .*_5Y_bp"),
    ],
)
def test_bad_input(document, message):
    with pytest.raises(sweep.BadInputError, match=message):
        load(document)


SETTLED = {"gamma_z": 0, "z0": 1.15, "R0": 0.45}


@pytest.mark.parametrize(
    ("left_out", "note"),
    [
        ("gamma_z", 'the EUR quotes are not used; set gamma_z = "implied"'),
        ("z0", "add fx = { EURUSD = ... } to [market], or set z0 in USD per EUR"),
        ("R0", 'the default R0 = 0.45; set R0 = "market"'),
    ],
)
def test_a_default_at_odds_with_the_market_gets_a_note(left_out, note):
    others = {name: value for name, value in SETTLED.items() if name != left_out}
    (found,) = notes(load(book(parameters=others, quote_type="quoted")))
    assert note in found
    assert notes(load(book(parameters=SETTLED, quote_type="quoted"))) == []
    assert notes(load(book(TRADES[:1], parameters=others))) == []


def test_a_foreign_shock_that_nothing_reads_gets_a_note():
    (found,) = notes(load(book(parameters=SETTLED | {"foreign_quote_shift_bp": 5})))
    assert "can have no effect" in found


def test_run_and_evaluate_warn_of_cells_that_a_sum_would_skip(tmp_path, client):
    document = book() | {"axes": {"quote_shift_bp": [-500, 0]}}
    message = "2 invalid cells: the 1Y quote of 120 bp is shocked to 0 .* 2 of 4.*skipna=False"
    with pytest.warns(UserWarning, match=message):
        evaluated = sweep.evaluate(document)
    for _ in ("made", "found finished"):
        with pytest.warns(UserWarning, match=message):
            assert sweep.run(document, out=tmp_path / "c", client=client).equals(evaluated)


@pytest.mark.slow
def test_the_example_reprices_every_quote_and_shows_its_jump(cli):
    file = SCENARIOS / "marks.toml"
    facts = json.loads(cli("market", file, "--json", "--out", "m.png").stdout)
    assert len(facts["quotes"]) == 10 and facts["notes"] == []
    assert max(abs(row["repricing_error_bp"]) for row in facts["quotes"]) < 1e-4
    market = tomllib.loads(file.read_text())
    first = facts["implied_gamma_z"][0]
    assert first["from_date"] == "2014-10-16" and facts["fx"] == market["market"]["fx"]["EURUSD"]
    assert first["gamma_z"] == pytest.approx(113 / 140 - 1, abs=0.01)
    assert f"{first['gamma_z']:.4f}" in cli("market", file).stdout


def test_calibration_takes_the_place_of_an_implied_jump():
    document = {"market": MARKET, "parameters": CONSTANT | {"gamma_z": "implied"}}
    assert sweep.calibrate(document).gamma_z == sweep.calibrate(document, gamma_z=0).gamma_z
    with pytest.raises(sweep.BadInputError, match="fit gamma_z too"):
        sweep.calibrate(document, fit="rho_z_y")


def test_a_cube_of_implied_and_fixed_jumps_resumes_and_is_verified(cli, client):
    cases = {"implied": {}, "fixed": {"gamma_z": -0.3}, "wide": {"quote_scale": 2}}
    document = book(measures="all") | {"cases": cases}
    path = run_on(client, cli.folder, document)
    with warnings.catch_warnings(action="error", category=UserWarning):
        cube = sweep.run(document, out=path, client=client)
    assert cube.attrs["gamma_z"] == "implied" and cube.equals(sweep.evaluate(document))
    fixed = sweep.evaluate(book(measures="all"), gamma_z=-0.3)
    np.testing.assert_allclose(cube.cs01.sel(case="fixed"), fixed.cs01, rtol=1e-4)
    assert "agrees" in cli("verify", path, "--cells", 6).stdout
    assert "gamma_z = implied" in cli("info", path).stdout
    assert "trade_spread" in cli("slice", path, "--sel", "case=wide").stdout
    for other in (
        book(measures="all", quote_coupon_bp=500),
        book(measures="all", parameters=CONSTANT | {"z0": 1.2, "gamma_z": 0}),
    ):
        with pytest.raises(sweep.BadInputError, match="a different scenario"):
            sweep.run(other | {"cases": cases}, out=path, client=client)


def test_the_models_own_foreign_curve_has_a_share_of_the_tolerance():
    rows = [{"Ccy": "USD", "1Y": 100, "5Y": 200, "10Y": 250}]
    rows += [{"Ccy": "EUR", "1Y": 80, "5Y": 160, "10Y": 200}]
    market = {"trade_date": "2021-03-16", "domestic": "USD", "foreign": "EUR", "hazard": "isda"}
    parameters = {"R0": 0.4, "gamma_z": "implied", "sigma_y": 0.5, "kappa_y": 0, "rho_z_y": 0}
    document = {"market": market | {"quotes": rows}, "parameters": parameters}
    found = sweep.evaluate(document | {"axes": {"quote_shift_bp": list(range(200))}})
    assert (found.status == 1).all()
