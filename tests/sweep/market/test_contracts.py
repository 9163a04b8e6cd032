"""Standard contracts, against QuantLib."""

from datetime import date

import pytest

import sweep
from sweep.loading.loader import load
from sweep.scenario.comparing.sameness import differences
from tests.markets import CONSTANT, QUOTES, RATES, Isda, market, priced
from tests.support import SCENARIOS, write

#: Around an ordinary IMM date, both roll dates, and IMM dates that fall on a weekend.
TRADE_DATES = [
    date(2012, 5, 4),
    date(2012, 7, 26),
    date(2013, 1, 15),
    *(date(2024, month, day) for month in (3, 6, 9) for day in (19, 20, 21)),
    *(date(2020, 9, day) for day in (18, 19, 20, 21, 22)),
    date(2020, 12, 18),
    date(2016, 2, 29),
]


@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize("quotes", QUOTES)
@pytest.mark.parametrize("today", TRADE_DATES, ids=str)
@pytest.mark.slow
def test_spreads_and_upfronts_agree_with_quantlib(tmp_path, today, quotes, rates):
    (other,) = set(RATES) - {rates}
    tenors = [0.5, 1, 2, 4, 5, 10, 12]
    table = market(tmp_path, today, QUOTES[quotes], RATES[rates], RATES[other])
    ours = priced(
        {"market": table, "axes": {"maturity": tenors}}, **CONSTANT, gamma_z=-0.3, coupon_bp=500
    )
    isda = Isda(today, QUOTES[quotes], RATES[rates])
    for k, tenor in enumerate(tenors):
        spread, upfront = isda.price(tenor, 500)
        assert ours["domestic_spread"][k] == pytest.approx(spread, abs=0.02)
        assert ours["domestic_upfront"][k] == pytest.approx(upfront, abs=0.2e-4)
        # Abroad it is the same contract, on the foreign curve and with the hazard scaled.
        spread, upfront = isda.price(tenor, 500, isda.curve(RATES[other]), 0.7)
        assert ours["par_spread"][k] == pytest.approx(spread, abs=0.02)
        assert ours["upfront"][k] == pytest.approx(upfront, abs=0.2e-4)


def test_without_curves_the_models_own_rates_discount(tmp_path):
    today, flat = date(2020, 9, 18), {"r": -0.01, "rf0": 0.06, "kappa_rf": 0, "sigma_rf": 0}
    price = sweep.price({"market": market(tmp_path, today, QUOTES["inverted"])}, **CONSTANT, **flat)
    isda = Isda(today, QUOTES["inverted"], -0.01)
    assert price.domestic_upfront == pytest.approx(isda.price(5, 100)[1], abs=0.2e-4)
    assert price.par_spread == pytest.approx(isda.price(5, 100, isda.curve(0.06))[0], abs=0.02)


def test_a_contract_by_its_end_date(tmp_path):
    table = market(tmp_path, date(2012, 5, 4), QUOTES["rising"])
    by_tenor = sweep.price({"market": table}, maturity=4)
    assert sweep.price({"market": table | {"maturity_date": date(2016, 6, 20)}}) == by_tenor
    between = sweep.price({"market": table | {"maturity_date": date(2016, 8, 1)}})
    assert (
        by_tenor.par_spread
        < between.par_spread
        < sweep.price({"market": table}, maturity=4.25).par_spread
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"coupons_per_year": 4}, "IMM dates"),
        ({"r": 0.01}, "domestic_curve takes its place"),
        ({"maturity": 2.1}, "no standard tenor"),
        ({"legs": "paper"}, "no standard contracts"),
        ({"solver": "full"}, "no market curves"),
    ],
)
def test_what_has_no_meaning_with_a_market_is_refused(overrides, message):
    with pytest.raises(sweep.BadInputError, match=message):
        load(SCENARIOS / "italy_2012.toml", overrides)


@pytest.mark.parametrize(
    ("today", "roll", "tenor", "end"),
    [
        ("2012-07-26", None, 5, "2017-09-20"),
        ("2013-01-15", None, 5, "2018-03-20"),
        ("2009-07-17", None, 1, "2010-09-20"),
        ("2015-12-18", None, 5, "2020-12-20"),
        ("2015-12-21", None, 5, "2020-12-20"),
        ("2015-12-21", "quarterly", 5, "2021-03-20"),
        ("2012-07-26", "Semi-annual", 5, "2017-06-20"),
        ("2012-07-26", None, 0, "2012-09-20"),
        ("2024-04-10", None, 0, "2024-06-20"),
    ],
)
def test_the_roll_follows_the_trade_date(tmp_path, today, roll, tenor, end):
    table = market(tmp_path, today, {tenor: 100}) | ({"roll": roll} if roll else {})
    data = load({"market": table}, {"maturity": tenor}).snapshot
    assert str(data.quotes[0].maturity) == str(data.end_of(tenor)) == end
    price = sweep.price({"market": table}, maturity=tenor)
    assert price.domestic_spread == pytest.approx(100, abs=0.01)


def test_0m_is_refused_where_there_is_no_such_contract(tmp_path):
    with pytest.raises(sweep.BadInputError, match="0M contract has expired"):
        load({"market": market(tmp_path, "2024-07-10", {0: 100})})
    with pytest.raises(sweep.BadInputError, match=r"at least 0\.001"):
        load({"axes": {"maturity": [0, 1]}})


@pytest.mark.parametrize(("today", "same"), [("2012-05-04", True), ("2012-07-26", False)])
def test_the_roll_counts_only_through_its_dates(tmp_path, today, same):
    table = market(tmp_path, today, {5: 100})
    write(table["quotes"], "date,domestic_bp\n2017-06-20,100")
    one, other = (load({"market": table | {"roll": roll}}) for roll in ("quarterly", "semiannual"))
    assert (differences(one, other) == []) == same
