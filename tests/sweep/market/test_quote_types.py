"""Quoted spreads and upfronts, against QuantLib."""

import json
from datetime import date

import numpy as np
import pytest

import sweep
from tests.markets import CONSTANT, QUOTES, RATES, Isda, inline, isda_upfront
from tests.support import SCENARIOS

TODAY, HOME, ABROAD = date(2020, 9, 18), RATES["positive"], RATES["negative"]


@pytest.mark.parametrize("coupon", [25, 100, 500])
@pytest.mark.parametrize("quotes", [*QUOTES.values(), {1: 9000}, {5: 9000}], ids=str)
def test_quoted_spreads_become_quantlibs_upfronts_and_stay_there(quotes, coupon):
    terms = {"quote_type": "quoted", "quote_coupon_bp": coupon, "quote_recovery": 0.25}
    document = {"market": inline(TODAY, quotes, HOME, ABROAD, **terms)}
    cube = sweep.evaluate(
        document, kappa_y=0, R0=[0.1, 0.25], maturity=list(quotes), coupon_bp=coupon
    )
    expected = [isda_upfront(TODAY, *quote, coupon, HOME, 0.25) for quote in quotes.items()]
    assert np.abs(cube.domestic_upfront - expected).max(skipna=False) < 0.02e-4


@pytest.mark.parametrize(
    ("coupon", "points"),
    [(100, {1: -0.6, 5: -4.2}), (25, {3: 2, 10: 12}), (500, {1: 25, 3: 44, 5: 50})],
)
def test_upfronts_give_quantlibs_curve(coupon, points):
    quotes = {tenor: f"{own}%" for tenor, own in points.items()}
    table = inline(TODAY, quotes, HOME, ABROAD, quote_type="upfront", quote_coupon_bp=coupon)
    tenors, fitted = [0.5, 2, 4, 7], {tenor: own / 100 for tenor, own in points.items()}
    cube = sweep.evaluate({"market": table}, **CONSTANT, maturity=tenors)
    isda = Isda(TODAY, fitted, HOME, coupon_bp=coupon)
    np.testing.assert_allclose(
        cube.domestic_upfront, [isda.price(t, 100)[1] for t in tenors], atol=0.2e-4
    )
    own = sweep.evaluate(
        {"market": table}, kappa_y=0, R0=0.2, maturity=list(points), coupon_bp=coupon
    )
    np.testing.assert_allclose(own.domestic_upfront, list(fitted.values()), atol=0.02e-4, rtol=0)


@pytest.mark.parametrize("kind", ["quoted", "upfront"])
def test_foreign_quotes_of_either_type_calibrate_back(kind):
    def quote(tenor, spread, rates):
        return (
            spread
            if kind == "quoted"
            else f"{100 * isda_upfront(TODAY, tenor, spread, 100, rates)}%"
        )

    quotes = {"domestic": {"5Y": quote(5, 400, HOME)}, "foreign": {"5Y": quote(5, 280, ABROAD)}}
    table = inline(TODAY, {}, HOME, ABROAD, quote_type=kind) | {"quotes": quotes}
    result = sweep.calibrate({"market": table}, **CONSTANT)
    flat = [
        Isda(TODAY, {5: bp}, rates).hazard.nodes()[0][1]
        for bp, rates in ((400, HOME), (280, ABROAD))
    ]
    assert result.gamma_z == pytest.approx(flat[1] / flat[0] - 1, abs=2e-5)
    assert result.tenors[0]["foreign_bp"] == pytest.approx(280, abs=0.01)


def test_the_market_command_shows_what_was_understood(cli):
    words = ("market", SCENARIOS / "ruritania.toml", "--set", "sigma_y=0")
    facts = json.loads(cli(*words, "--json", "--out", "m.png").stdout)
    assert facts["read"]["quotes"]["lines"] == [5, 6] and facts["read"]["quotes"]["units"] == [
        "percent"
    ]
    first = facts["quotes"][0]
    assert (first["currency"], first["end_date"]) == ("USD", "2015-12-20")
    triangle = np.exp(-0.0140 * 365 / 360 / 0.6 * first["years"])
    assert first["survival"] == pytest.approx(triangle, abs=2e-5)
    assert (
        len(facts["quotes"]) == 10
        and max(abs(q["repricing_error_bp"]) for q in facts["quotes"]) < 1e-4
    )
    assert facts["curves"]["domestic"][0]["zero_rate"] == pytest.approx(
        0.0015 * 365 / 360, rel=1e-3
    )
    assert "took lines 5-6" in cli(*words).stdout and (cli.folder / "m.png").stat().st_size > 10_000
