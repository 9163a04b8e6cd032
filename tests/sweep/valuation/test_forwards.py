"""FX forwards and cash, against QuantLib's curves and against plain arithmetic."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

import sweep
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DAYS = [date(2026, 9, day) for day in (14, 15, 16, 17)]
ZEROS = {"USD": (0.040, 0.035), "EUR": (0.020, 0.025), "JPY": (0.005, 0.012)}
EURUSD, USDJPY = [1.17, 1.18, 1.16, 1.165], [150.0, 151.0, 149.0, 150.5]
HEADER = "id,value_date,buy_currency,buy_amount,sell_currency,sell_amount,trade date\n"
CDS = "id,ticker,side,notional,currency,coupon_bp,maturity\nC,ACME,buy,10mm,EUR,100,2031-06-20\n"


def zero_rates(day, code):
    return [rate + 0.0004 * DAYS.index(day) for rate in ZEROS[code]]


def discount(day, code, end):
    """From QuantLib's log-linear curve through continuous zero rates of one and five years."""
    today = ql.Date.from_date(day)
    pillars = [today + ql.Period(years, ql.Years) for years in (1, 5)]
    factors = [
        np.exp(-r * (p - today) / 365) for r, p in zip(zero_rates(day, code), pillars, strict=True)
    ]
    curve = ql.DiscountCurve([today, *pillars], [1.0, *factors], ql.Actual365Fixed())
    return curve.discount(ql.Date.from_date(end))


def desk(folder, forwards, **tables):
    rates = [
        {"Date": day, "Currency": code, "Tenor": tenor, "Zero Rate (%)": 100 * rate}
        for day in DAYS
        for code in ZEROS
        for tenor, rate in zip(("1Y", "5Y"), zero_rates(day, code), strict=True)
    ]
    quotes = [
        {"Date": day, "Ticker": "ACME", "Ccy": code, "5Y": spread + k}
        for k, day in enumerate(DAYS)
        for code, spread in (("USD", 300), ("EUR", 240))
    ]
    fx = [
        {"Date": d, "EURUSD": e, "USDJPY": j} for d, e, j in zip(DAYS, EURUSD, USDJPY, strict=True)
    ]
    market = {"quotes": quotes, "names": "all", "dates": "all", "hazard": "isda", "fx": fx}
    market |= {"domestic": "USD", "foreign": ["EUR", "JPY"]}
    return {
        "market": market | {"domestic_curve": rates, "foreign_curve": rates},
        "parameters": {"R0": "market", "gamma_z": "implied"},
        "book": {
            "trades": write(folder / "trades.csv", CDS),
            "forwards": write(folder / "forwards.csv", forwards),
            "measures": ["all", "pnl"],
        },
    } | tables


@pytest.mark.parametrize("hazard", ["isda", "scaled"])
def test_each_amount_is_discounted_on_its_own_curve(tmp_path, hazard):
    end = date(2029, 3, 21)
    rows = f"A,{end},USD,1.2mm,EUR,1mm,\nX,{end},JPY,170mm,EUR,1mm,\nK,,,,JPY,5mm,\nH,,USD,70,,,\n"
    cube = sweep.evaluate(desk(tmp_path, HEADER + rows), hazard=hazard)
    assert cube["product"].values.tolist() == ["cds", *["fx_forward"] * 3, "cash", "cash"]
    for day, euro, yen in zip(DAYS, EURUSD, USDJPY, strict=True):
        euros = -1e6 * euro * discount(day, "EUR", end)
        dollars, yens = 1.2e6 * discount(day, "USD", end), 170e6 / yen * discount(day, "JPY", end)
        on_day = cube.sel(date=str(day)).isel(trade=slice(1, None))
        np.testing.assert_allclose(
            on_day.value, [dollars + euros, yens, euros, -5e6 / yen, 70], atol=0.01
        )
        years = (end - day).days / 365
        first = on_day.isel(trade=0)
        assert first.fx01 == pytest.approx(0.01 * euros)
        assert first.ir01_foreign == pytest.approx(euros * np.expm1(-1e-4 * years))
        assert first.ir01_domestic == pytest.approx(dollars * np.expm1(-1e-4 * years))
        for name in (
            "cs01",
            "recovery01",
            "devaluation01",
            "jump_to_default",
            "hedge_5Y",
            "accrued",
        ):
            assert not on_day[name].any()
    assert (cube.status == 1).all()


def test_a_forward_at_the_markets_rate_is_worth_nothing_in_either_layout(tmp_path):
    end = date(2027, 6, 16)
    rate = EURUSD[0] * discount(DAYS[0], "EUR", end) / discount(DAYS[0], "USD", end)
    by_pair = "Deal,Ccy Pair,Buy/Sell,Amount,Forward Rate,Value Date,Ccy\n"
    by_pair += f"A,EUR/USD,Sell,2mm,{rate!r},{end},\n"
    by_pair += f"B,EURUSD,Buy,{2e6 * rate!r},{rate!r},{end},USD\n"
    cube = sweep.evaluate(desk(tmp_path, by_pair))
    by_sides = sweep.evaluate(desk(tmp_path, f"{HEADER}A,{end},USD,{2e6 * rate!r},EUR,-2000000,\n"))
    assert abs(cube.value[0, 1:]).max() < 1e-6 < cube.value[2, 1]
    for trade in "AB":
        np.testing.assert_allclose(
            cube.value.sel(trade=trade), by_sides.value.sel(trade="A"), atol=1e-6
        )


def test_a_forward_becomes_cash_on_its_value_date(tmp_path):
    rows = f"A,{DAYS[2]},EUR,1mm,USD,1.15mm,{DAYS[1]}\nS,{DAYS[1]},EUR,1mm,USD,1.17mm,{DAYS[1]}\n"
    cube = sweep.evaluate(desk(tmp_path, HEADER + rows))
    forward, spot = cube.sel(trade="A"), cube.sel(trade="S")
    np.testing.assert_allclose(forward.cash, [0, 0, 10_000, 0], atol=1e-6)
    assert forward.pnl_trading[1] == forward.value[1] and not forward.value[2:].any()
    assert forward.pnl.sum() == pytest.approx(10_000)
    assert forward.pnl_fx[2] == pytest.approx(-20_000)
    np.testing.assert_allclose([spot.cash[1], spot.pnl[1]], 10_000)


def test_shocks_defaults_and_past_moves_reach_a_forward(tmp_path):
    cases = {"today": {}, "down": {"EUR.fx_scale": 0.9}, "default": {"ACME.defaults": True}}
    cases["wider"] = {"ACME.quote_scale": 2}
    document = desk(tmp_path, f"{HEADER}K,,EUR,1mm,,,\n", cases=cases, samples={"history": 2})
    cube = sweep.evaluate(document, date=DAYS[-1], gamma_z=-0.25)
    cash = cube.value.sel(trade="K")
    np.testing.assert_allclose(cash.sel(sample="today"), 1.165e6 * np.array([1, 0.9, 0.75, 1]))
    moved = [1.165e6 * after / before for before, after in ((1.18, 1.16), (1.16, 1.165))]
    np.testing.assert_allclose(sorted(cash.sel(case="today")[1:]), moved)
    assert not cube.doubt.sel(trade="K").any()


def test_a_forward_needs_no_quotes(tmp_path):
    document = desk(tmp_path, f"{HEADER}A,2027-06-16,EUR,1mm,USD,1.15mm,\n")
    whole = sweep.evaluate(document)
    quotes = document["market"]["quotes"]
    quotes += [row | {"Ticker": "OTHER"} for row in quotes]
    del quotes[4:6]
    cube = sweep.evaluate(document)
    assert cube.status[2].values.tolist() == [2, 1]
    assert cube.pnl.sel(trade="A").equals(whole.pnl.sel(trade="A"))
    del document["book"]["trades"]
    assert (sweep.evaluate(document).value[:, 0] == whole.value[:, 1]).all()


def test_with_no_curves_a_forward_is_discounted_at_the_models_rates(tmp_path):
    document = desk(tmp_path, f"{HEADER}A,2028-09-13,EUR,1mm,USD,1.15mm,\n")
    del document["market"]["domestic_curve"], document["market"]["foreign_curve"]
    cube = sweep.evaluate(document, date=DAYS[0], r=0.02, rf0=0.03, variables=["value"])
    bond = ql.CoxIngersollRoss(0.03, 0.1, 0.08, 0.08).discountBond(0, 2, 0.03)
    assert cube.value[1] == pytest.approx(1.17e6 * bond - 1.15e6 * np.exp(-0.04), abs=20)


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ("A,,EUR,1mm,USD,1.1mm,", "two amounts and no value date"),
        ("A,2027-06-16,GBP,1mm,USD,1.1mm,", r"not in \[market\]"),
        ("A,2027-06-16,EUR,1mm,EUR,1.1mm,", "buys and sells EUR"),
        ("A,2027-06-16,EUR,lots,USD,1.1mm,", "not a number"),
        ("A,2027-06-16,EUR,1mm,USD,,", "no sell amount"),
        ("C,2027-06-16,EUR,1mm,USD,1.1mm,", 'the id "C" is in each of'),
    ],
)
def test_a_bad_forward_is_refused_with_its_cause(tmp_path, rows, problem):
    with pytest.raises(sweep.BadInputError, match=problem):
        sweep.evaluate(desk(tmp_path, f"{HEADER}{rows}\n"))


def test_a_rate_the_wrong_way_round_gets_a_note(tmp_path):
    table = "id,pair,side,amount,rate,value date\nA,JPYUSD,buy,100mm,150,2027-06-16\n"
    with pytest.warns(UserWarning, match="struck far from the market"):
        sweep.evaluate(desk(tmp_path, table), variables=["value"])


@pytest.mark.parametrize(
    "blotter",
    [
        f"{HEADER}A,2027-06-16,EUR,1mm,USD,1.1mm,\n",
        "id,side,notional,currency,coupon_bp,maturity,product\n"
        "A,buy,1mm,EUR,,2027-06-16,FX Forward\n",
    ],
)
def test_a_forward_in_the_blotter_is_told_where_it_belongs(tmp_path, blotter):
    document = desk(tmp_path, f"{HEADER}K,,EUR,1mm,,,\n")
    write(tmp_path / "trades.csv", blotter)
    with pytest.raises(sweep.BadInputError, match=r"\[book\] forwards"):
        sweep.evaluate(document)
