"""Curves from rates reprice their inputs, as QuantLib's own deposits and swaps value them."""

from datetime import date

import pytest
import QuantLib as ql

from sweep.loading.loader import load

A360, A365, THIRTY = ql.Actual360(), ql.Actual365Fixed(), ql.Thirty360(ql.Thirty360.BondBasis)
#: The day count of deposits, then the fixed leg of swaps, then the day count of OIS.
CONVENTIONS = {
    "USD": (A360, "6M", THIRTY, A360),
    "EUR": (A360, "1Y", THIRTY, A360),
    "GBP": (A365, "6M", A365, A365),
    "JPY": (A360, "6M", A365, A365),
    "CHF": (A360, "1Y", THIRTY, A360),
}
RATES = {"1M": -0.004, "6M": -0.001, "1Y": 0.002, "2Y": 0.006, "5Y": 0.0155, "30Y": 0.031}
DAYS = [date(2014, 10, 16), date(2021, 4, 28), date(2023, 8, 29)]


def built(today, code, kind):
    curve = {**RATES, "rates": kind}
    table = {"trade_date": today, "domestic": code, "quotes": {"5Y": 100}, "domestic_curve": curve}
    days, discounts = zip(
        (today, 1.0), *load({"market": table}).snapshot.domestic_curve, strict=True
    )
    ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
    return ql.YieldTermStructureHandle(
        ql.DiscountCurve(list(map(ql.Date.from_date, days)), discounts, A365)
    )


@pytest.mark.parametrize("kind", ["swap", "ois"])
@pytest.mark.parametrize("code", CONVENTIONS)
@pytest.mark.parametrize("today", DAYS, ids=str)
def test_deposits_swaps_and_ois_are_repriced(today, code, kind):
    curve, (money, every, fixed, overnight) = built(today, code, kind), CONVENTIONS[code]
    calendar, rule = ql.Japan() if code == "JPY" else ql.WeekendsOnly(), ql.ModifiedFollowing
    spot = calendar.advance(ql.Date.from_date(today), 0 if code == "GBP" else 2, ql.Days)
    for tenor, rate in RATES.items():
        end = spot + ql.Period(tenor)

        def schedule(period, end=end):
            return ql.Schedule(
                spot,
                end,
                ql.Period(period),
                calendar,
                rule,
                rule,
                ql.DateGeneration.Backward,
                False,
            )

        if kind == "ois":
            index = ql.OvernightIndex("on", 0, ql.USDCurrency(), calendar, overnight, curve)
            swap = ql.OvernightIndexedSwap(
                ql.Swap.Payer, 1.0, schedule("1Y"), rate, overnight, index
            )
        elif ql.Period(tenor) > ql.Period("1Y"):
            index = ql.IborIndex(
                "ibor", ql.Period("6M"), 0, ql.USDCurrency(), calendar, rule, False, money, curve
            )
            swap = ql.VanillaSwap(
                ql.Swap.Payer, 1.0, schedule(every), rate, fixed, schedule("6M"), index, 0.0, money
            )
        else:
            forward = curve.forwardRate(spot, calendar.adjust(end, rule), money, ql.Simple)
            assert forward.rate() == pytest.approx(rate, abs=1e-10)
            continue
        swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
        assert swap.fairRate() == pytest.approx(rate, abs=1e-10)


@pytest.mark.parametrize(("code", "months"), [("USD", 6), ("EUR", 12)])
def test_par_yields_price_their_bonds_at_par(code, months):
    curve, today = built(DAYS[0], code, "par_yield"), ql.Date.from_date(DAYS[0])
    for years in (1, 2, 5, 30):
        days = [today + ql.Period(m, ql.Months) for m in range(months, 12 * years + 1, months)]
        coupons = RATES[f"{years}Y"] * months / 12 * sum(map(curve.discount, days))
        assert coupons + curve.discount(days[-1]) == pytest.approx(1, abs=1e-10)
    assert 1 / curve.discount(today + 31) == pytest.approx(1 + RATES["1M"] * 31 / 365, abs=1e-12)


def test_quantlibs_own_date_is_left_as_it_was():
    ql.Settings.instance().evaluationDate = before = ql.Date(3, 3, 2003)
    load(
        {
            "market": {
                "trade_date": DAYS[0],
                "quotes": {"5Y": 99},
                "foreign_curve": {**RATES, "rates": "par_yield"},
            }
        }
    )
    assert ql.Settings.instance().evaluationDate == before
