"""Contracts at the ends of their lives, under Tokyo's holidays, and beside a bad foreign quote."""

import itertools
import warnings
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

import sweep
from engine.model.calendar import standard_schedule
from sweep.calibration.quoting import Quoting
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from sweep.market import conventions
from sweep.scenario.comparing.sameness import differences
from tests.markets import CONSTANT, Isda

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FLAT = {"1Y": 0.02, "10Y": 0.02, "rates": "zero"}


def desk(quotes, trades, days, foreign="EUR", many=False, **parameters):
    rows = [
        {"Date": day, "Ccy": code, "Tenor": tenor, "Spread": spread}
        for day in days
        for (code, tenor), spread in quotes.items()
    ]
    market = {"quotes": rows, "domestic": "USD", "foreign": foreign}
    market |= {"domestic_curve": FLAT, "foreign_curve": FLAT}
    market |= {"dates": "all"} if many else {"trade_date": days[0]}
    book = [
        {"id": k, "side": "buy", "notional": 1e7, "currency": code, "coupon": 100, "maturity": end}
        for k, (code, end) in trades.items()
    ]
    return {
        "market": market,
        "book": {"trades": book, "measures": ["cs01", "accrued", "jump_to_default"]},
        "parameters": CONSTANT | {"z0": 1} | parameters,
    }


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize("end", [date(2024, 3, 20), date(2024, 9, 20), date(2026, 9, 20)])
def test_protection_covers_the_last_day(end, many):
    today, quotes = end - timedelta(1), {("USD", "3M"): 400, ("USD", "5Y"): 400}
    scenario = desk(quotes, {"a": ("USD", end)}, [today], many=many)
    assert any("run out" in note and "3M" in note for note in notes(load(scenario)))
    cube = sweep.evaluate(scenario).squeeze()
    hazard = Isda(today, {5: 400}, 0.02).hazard.hazardRate(0.5)
    assert cube.status == 1
    assert float(cube.protection_leg) == pytest.approx(0.6 * hazard / 365, rel=1e-3)
    # The last coupon and its rebate cancel but for a day, and for the days between their payments.
    assert abs(float(cube.value) - 1e7 * (0.6 * hazard / 365 - 0.01 / 360)) < 25
    assert -26_000 < float(cube.accrued) < -24_000


def test_a_shock_to_a_quote_that_has_run_out_moves_nothing():
    quotes = {("USD", "3M"): 400, ("USD", "5Y"): 400}
    scenario = desk(quotes, {"a": ("USD", "5Y")}, [date(2024, 3, 19)])
    values = sweep.evaluate(scenario, quote_shift_3M_bp=[0, 10]).value
    assert values[0] == values[1]


@pytest.mark.parametrize("many", [False, True])
def test_a_trade_that_ended_earlier_is_left_out(many):
    trades = {"old": ("USD", date(2023, 12, 20)), "live": ("USD", "5Y")}
    scenario = load(desk({("USD", "5Y"): 90}, trades, [date(2024, 2, 1)], many=many))
    assert scenario.axes[-1].values == ("live",)
    assert any("it ended on 2023-12-20" in note for note in notes(scenario))


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize("bad", [{("EUR", "5Y"): 2}, {("EUR", "5Y"): 8500}])
def test_a_foreign_quote_with_no_fit_leaves_the_domestic_trades_their_value(bad, many):
    quotes = {("USD", "1Y"): 90, ("USD", "5Y"): 110, ("EUR", "1Y"): 80, ("EUR", "5Y"): 85}
    terms = {"usd": ("USD", "5Y"), "eur": ("EUR", "5Y")}, [date(2024, 2, 1)]
    good, spoilt = (
        sweep.evaluate(desk(own, *terms, many=many, gamma_z="implied")).squeeze()
        for own in (quotes, quotes | bad)
    )
    assert spoilt.status.values.tolist() == [1, 2]
    for name in ("value", "cs01", "jump_to_default"):
        assert float(spoilt[name][0]) == pytest.approx(float(good[name][0]), rel=1e-12)


def test_price_shows_the_trades_that_have_a_value_and_then_says_why_the_others_have_none(cli):
    cli.file("Ccy,Tenor,Spread\nUSD,5Y,110\nEUR,5Y,8500\n", "q.csv")
    rows = "usd,buy,1e7,USD,100,5Y\neur,buy,1e7,EUR,100,5Y"
    cli.file(f"id,side,notional,currency,coupon,maturity\n{rows}", "t.csv")
    market = 'trade_date = 2024-02-01\nquotes = "q.csv"\ndomestic = "USD"\nforeign = "EUR"'
    cli.file(f'[market]\n{market}\n[book]\ntrades = "t.csv"\n[parameters]\ngamma_z = "implied"')
    shown = cli("price", "s.toml", status=2)
    assert "usd" in shown.stdout and "the foreign 5Y quote of 8500 bp needs" in shown.stderr
    cli("plan", "s.toml")


def schedule_in(currency, today, end):
    calendar, end = conventions.calendar_of(currency), end.toordinal()
    return standard_schedule(today.toordinal(), end, calendar, calendar.piece_end(end))


@pytest.mark.parametrize("today", [date(2024, 4, 30), date(2021, 9, 17), date(2026, 3, 19)])
def test_yen_contracts_have_the_dates_that_quantlib_gives_under_tokyos_holidays(today):
    end = conventions.maturity(today, 60, "semiannual")
    ours, start = schedule_in("JPY", today, end), ql.Date.from_date(today)
    rules = ql.Japan(), ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False
    dates = list(ql.Schedule(start, ql.Date.from_date(end), ql.Period("3M"), *rules))
    paid = [ql.Japan().adjust(day) - start for day in dates[1:]]
    assert np.round(365 * ours.payments).tolist() == [days for days in paid if days > 1]
    assert round(365 * ours.settlement) == ql.Japan().advance(start, 3, ql.Days) - start
    assert not np.array_equal(ours.payments, schedule_in("EUR", today, end).payments)


@pytest.mark.parametrize("many", [False, True])
def test_a_yen_trade_accrues_from_tokyos_coupon_day_and_its_quotes_are_repriced(many):
    """20 March 2024, a Wednesday, was a holiday there."""
    quotes = {("USD", "1Y"): 90, ("USD", "5Y"): 110, ("JPY", "1Y"): 50, ("JPY", "5Y"): 70}
    terms = {"usd": ("USD", "5Y"), "yen": ("JPY", "5Y")}, [date(2024, 3, 25)]
    cube = sweep.evaluate(desk(quotes, *terms, "JPY", many, gamma_z="implied")).squeeze()
    np.testing.assert_allclose(cube.accrued * 360 / -1e5, [6, 5], rtol=1e-3)
    assert float(cube.par_spread[1]) == pytest.approx(70, abs=1e-3)


@pytest.mark.parametrize("hazard", ["isda", "scaled"])
@pytest.mark.parametrize("many", [False, True])
def test_only_a_dollar_trade_accrues_from_the_day_after_juneteenth(many, hazard):
    """It was observed on Monday 20 June 2022. ISDA's dollar test grid has 22 days by 12 July."""
    quotes = {("USD", "1Y"): 90, ("USD", "5Y"): 110, ("EUR", "1Y"): 50, ("EUR", "5Y"): 70}
    trades = {"usd": ("USD", "5Y"), "eur": ("EUR", "5Y")}
    scenario = desk(quotes, trades, [date(2022, 7, 12)], many=many, gamma_z="implied")
    cube = sweep.evaluate(scenario, hazard=hazard).squeeze()
    np.testing.assert_allclose(cube.accrued * 360 / -1e5, [22, 23], rtol=1e-3)
    np.testing.assert_allclose(cube.domestic_spread, 110, atol=1e-3)
    np.testing.assert_allclose(cube.par_spread, 70, atol=1e-3)


def test_a_dollar_coupon_is_cash_a_day_after_the_euros_at_juneteenth():
    quotes = {("USD", "5Y"): 110, ("EUR", "5Y"): 70}
    trades = {"usd": ("USD", "2027-06-20"), "eur": ("EUR", "2027-06-20")}
    days = [date(2022, 6, day) for day in (16, 17, 19, 20, 21)]
    scenario = desk(quotes, trades, days, many=True)
    scenario["book"]["measures"] = ["pnl"]
    cash = sweep.evaluate(scenario, hazard="isda").cash.squeeze().transpose("trade", "date")
    # The period began on Monday 21 March. A coupon is booked on the eve of its payment.
    days_of_premium = [[0, 0, 92, 0], [0, 91, 0, 0]]
    np.testing.assert_allclose(cash[:, 1:] * 360 / -1e5, days_of_premium, atol=1e-6)


def test_dollar_coupon_dates_are_those_of_the_federal_reserves_calendar():
    federal = ql.UnitedStates(ql.UnitedStates.FederalReserve)
    calendar = conventions.calendar_of("USD")
    for year, month in itertools.product(range(2000, 2100), (3, 6, 9, 12)):
        day = date(year, month, 20)
        paid = federal.adjust(ql.Date.from_date(day)).to_date()
        assert calendar.following(day.toordinal()) == paid.toordinal()


@pytest.mark.parametrize(("hazard", "end"), [("isda", "2022-06-20"), ("scaled", "2022-06-21")])
def test_each_hazard_has_its_own_piece_ends_and_juneteenth_moves_neither(hazard, end):
    quotes = {("USD", "1Y"): 90, ("USD", "5Y"): 110, ("EUR", "1Y"): 50, ("EUR", "5Y"): 70}
    scenario = desk(quotes, {"a": ("USD", "5Y")}, [date(2021, 5, 3)], gamma_z="implied")
    curves = Quoting.of(load(scenario, {"hazard": hazard})).fitted_curves("foreign")
    assert date.fromordinal(curves.piece_ends[0]) == date.fromisoformat(end)
    days = (date.fromisoformat(end) - date(2021, 5, 3)).days + np.array([-1.5, -0.5, 0.5, 1.5])
    steps = np.abs(np.diff(curves.survival(days / 365)[1]))
    assert steps[1] > 10 * max(steps[0], steps[2])


def test_holidays_make_another_scenario():
    terms = {("USD", "5Y"): 110}, {"a": ("USD", "5Y")}, [date(2024, 3, 25)]
    euro, pound, yen = (load(desk(*terms, code)) for code in ("EUR", "GBP", "JPY"))
    assert differences(euro, pound) == [] and differences(euro, yen)


@pytest.mark.parametrize(("today", "is_early"), [("2009-06-19", True), ("2009-06-22", False)])
def test_a_market_from_before_the_standard_contract_gets_a_note(today, is_early):
    with warnings.catch_warnings(action="ignore"):
        scenario = load({"market": {"trade_date": today, "quotes": {"5Y": 100}}})
    assert any("other terms" in note for note in notes(scenario)) == is_early
