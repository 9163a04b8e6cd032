"""Samples from a desk's own history, value at risk, and its backtest."""

import json
from decimal import Decimal

import numpy as np
import pytest
import QuantLib as ql
import xarray
from hypothesis import given
from hypothesis import strategies as st

import sweep
from store.schema import Doubt
from sweep.analysis.value_at_risk import Backtest, tail_of
from sweep.loading.loader import load
from tests.desks import desk, weekdays, write_desk
from tests.sweep.valuation.markets import (
    DAYS,
    FX,
    RATES,
    QuantLibDay,
    document,
    ends_on,
    quote_rows,
    quotes,
    trade,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRADES = [
    trade("AU"),
    trade("AE", currency="EUR", side="sell", maturity="2031-12-20"),
    trade("BU", "BETA", side="sell"),
]
TODAY = {"trade_date": DAYS[4]}


def moved(name, code, today, start, stop, hazard="isda"):
    now, before, after = (quotes(name, day, code) for day in (today, start, stop))
    rate = RATES[code][today] + RATES[code][stop] - RATES[code][start]
    return QuantLibDay(
        DAYS[today],
        {y: now[y] * after[y] / before[y] for y in now},
        ends_on(DAYS[today]),
        rate,
        hazard,
    )


@pytest.mark.parametrize(
    ("hazard", "sigma", "horizon"), [("isda", 0.7, 1), ("isda", 0.7, 2), ("scaled", 0, 1)]
)
def test_each_sample_is_quantlibs_on_the_moved_market(hazard, sigma, horizon):
    samples = {"history": 3, "horizon": horizon}
    found = sweep.evaluate(
        document(TRADES, TODAY | {"hazard": hazard}, samples=samples), sigma_y=sigma
    )
    assert found.sample.values.tolist() == ["today", *map(str, DAYS[2:5])]
    for sample, (start, stop) in enumerate([(4, 4), *((day - horizon, day) for day in (2, 3, 4))]):
        expected = [
            moved("ALPHA", "USD", 4, start, stop, hazard).clean("2030-06-20", 500),
            -moved("ALPHA", "EUR", 4, start, stop, hazard).clean("2031-12-20", 500)
            * FX[4]
            * FX[stop]
            / FX[start],
            -moved("BETA", "USD", 4, start, stop, hazard).clean("2030-06-20", 500),
        ]
        assert found.value[sample].values == pytest.approx(expected, abs=2)
    assert not found.doubt.any()


@pytest.mark.parametrize("hazard", ["isda", "scaled"])
@pytest.mark.parametrize("fault", ["missing", "no euro quotes", "no fit"])
def test_a_name_with_no_usable_move_keeps_todays_quotes_in_all_its_trades(hazard, fault):
    def is_bad(row):
        return (row["Ticker"], row["Date"]) == ("ALPHA", DAYS[1]) and (
            fault == "missing" or row["Ccy"] == "EUR"
        )

    rows = [
        row | {"Spread": 20 * row["Spread"]} if is_bad(row) and row["Tenor"] == "1Y" else row
        for row in quote_rows()
        if fault == "no fit" or not is_bad(row)
    ]
    found = sweep.evaluate(
        document(TRADES, TODAY | {"quotes": rows, "hazard": hazard}, samples={"history": 4})
    )
    assert (found.status == 1).all()
    is_marked = (found.doubt & Doubt.UNMOVED > 0).values
    assert is_marked[1].tolist() == [True, True, False] and not is_marked[[0, 3, 4]].any()
    assert found.value[1, :2].values == pytest.approx(
        found.value[0, :2].values
    )  # no rate moves then
    assert found.value[1, 2] != found.value[0, 2]
    assert sweep.risk(found, 0.5).unmoved == is_marked[:, 0].sum()


def test_a_stressed_period_and_too_short_a_history():
    period = {"history": {"start": DAYS[2], "stop": DAYS[5]}}
    assert load(document(TRADES, TODAY, samples=period)).axes[0].values == (
        "today",
        *map(str, DAYS[2:5]),
    )
    with pytest.raises(sweep.BadInputError, match=r"have 4 changes .* write history = 4"):
        load(document(TRADES, TODAY, samples={"history": 250}))


def test_the_realised_change_is_yesterdays_trade_under_todays_market():
    found = sweep.evaluate(document(TRADES[:1], samples={"history": 2}, variables=["value"]))
    assert found.sample.values.tolist() == ["today", "1", "2"]
    assert found.sample_date[4].values.tolist() == [str(DAYS[day]) for day in (4, 4, 3)]
    assert (found.status[:2, :, 0] == 1).values.tolist() == [
        [True, False, False],
        [True, True, False],
    ]
    for day in range(1, 6):
        before, after = (
            moved("ALPHA", "USD", day - 1, day - 1, stop).clean("2030-06-20", 500)
            for stop in (day - 1, day)
        )
        assert found.realised_change[day].values == pytest.approx(after - before, abs=1)


@given(st.integers(1, 5000), st.sampled_from(["0.9", "0.95", "0.975", "0.99", "0.999"]))
def test_the_tail_is_counted_in_exact_decimals(samples, level):
    missing, whole = 1000 - round(1000 * float(level)), 1000
    assert tail_of(samples, Decimal(level)) == -(-samples * missing // whole)


@pytest.mark.parametrize(
    ("exceptions", "zone", "statistic"),
    [
        (0, "green", 5.025),
        (4, "green", 0.769),
        (5, "amber", 1.957),
        (9, "amber", 10.229),
        (10, "red", 12.955),
    ],
)
def test_basels_zones_and_kupiecs_ratio(exceptions, zone, statistic):
    test = Backtest([""] * 250, 2.0 * (np.arange(250) < exceptions), np.ones(250), Decimal("0.99"))
    assert (test.zone, test.kupiec[0]) == (zone, pytest.approx(statistic, abs=1e-3))


def backtest_of(days, exceptions):
    losses = np.zeros(days)
    losses[exceptions] = 2.0
    return Backtest([""] * days, losses, np.ones(days), Decimal("0.99"))


def test_basels_zone_is_that_of_the_last_250_days():
    recent = backtest_of(750, slice(740, 750))
    assert recent.zone == "red"
    assert recent.verdict.endswith("where 7.5 are expected; 10 in the last 250 days: red")
    assert backtest_of(750, slice(0, 40)).zone == "green"
    assert backtest_of(750, slice(495, 504)).zone == "green"
    assert backtest_of(750, slice(495, 505)).zone == "amber"


def test_under_100_days_are_too_few_for_a_colour_except_in_the_json():
    short = backtest_of(99, slice(0, 9))
    assert "too few days" in short.verdict and "red" not in short.verdict
    assert short.to_json()["zone"] == "red"
    assert backtest_of(100, slice(0, 9)).verdict.endswith(": red")


def test_a_table_of_samples_has_a_value_at_risk_too():
    table = {"label": ["Base", "a", "b", "c"], "ALPHA.quote_scale": [1, 0.5, 2, 0.8]}
    cube = sweep.evaluate(document(TRADES, TODAY, samples={"table": table}))
    losses = np.sort((cube.value[0] - cube.value[1:]).sum("trade").values)
    found = sweep.risk(cube, 0.5, by="currency")
    assert (found.value_at_risk, found.expected_shortfall) == pytest.approx(
        (losses[1], losses[1:].mean())
    )
    with pytest.raises(sweep.BadInputError, match="today, or base"):
        sweep.risk(cube.isel(sample=[1, 2]))


def test_a_backtest_night_by_night(client, cli):
    files, days, out = (
        write_desk(cli.folder / "desk", 3, 60, 9),
        weekdays(40),
        cli.folder / "c.zarr",
    )
    lines = (files / "quotes.csv").read_text().splitlines()
    (files / "quotes.csv").write_text(
        "\n".join(line for line in lines if not line.startswith(f"{weekdays(45)[0]},NAME1"))
    )

    def until(day):
        market = {"hazard": "isda", "dates": {"start": days[0], "stop": day}}
        return desk(files, market, book={}, samples={"history": 20}, variables=["value"])

    sweep.run(until(days[-2]), out=out, client=client)
    cube = sweep.run(until(days[-1]), out=out, reuse=out, client=client)
    xarray.testing.assert_equal(cube, sweep.evaluate(until(days[-1])))
    assert (cube.doubt & Doubt.UNMOVED).any()

    total = cube.value.sum("trade").values
    losses = np.sort(total[:, :1] - total[:, 1:], axis=1)
    realised = -cube.realised_change.isel(sample=0).sum("trade").values
    found = json.loads(cli("risk", out, "--level", "0.9", "--json", "--out", "risk.png").stdout)
    assert found["value_at_risk"] == pytest.approx(losses[-1, -2])
    assert (
        sum(found["shares"].values())
        == pytest.approx(found["expected_shortfall"])
        == losses[-1, -2:].mean()
    )
    assert found["backtest"]["exceptions"] == (realised[1:] > losses[:-1, -2]).sum() > 0
    assert found["backtest"]["days"] == 39 and (cli.folder / "risk.png").exists()
    assert "Kupiec" in cli("risk", out, "--by", "side").stdout


def with_typo(day):
    def is_it(row):
        return (row["Ticker"], row["Date"], row["Ccy"]) == ("BETA", DAYS[day], "USD")

    return [row | {"Spread": 10 * row["Spread"]} if is_it(row) else row for row in quote_rows()]


def test_a_doubt_about_an_earlier_day_reaches_the_moves_and_the_profit_that_rest_on_it():
    fx = [
        {"Date": day, "EURUSD": rate} for day, rate in zip(DAYS, FX, strict=True) if day != DAYS[3]
    ]
    market = {"trade_date": DAYS[5], "quotes": with_typo(1), "fx": fx}
    with pytest.warns(UserWarning, match="these figures leap"):
        found = sweep.evaluate(document(TRADES, market, samples={"history": 5}))
    assert np.argwhere((found.doubt & Doubt.LEAP).values).tolist() == [[1, 2], [2, 2]]
    assert np.argwhere((found.doubt & Doubt.CARRIED).values).tolist() == [[3, 1], [4, 1]]
    with pytest.warns(UserWarning, match="in doubt"):
        sweep.risk(found, 0.5)
    market = {"trade_date": DAYS[2], "quotes": with_typo(1)}
    profit = sweep.evaluate(document(TRADES, market, {"measures": ["pnl"]}))
    assert (profit.doubt & Doubt.LEAP).values.tolist() == [0, 0, 1]


def test_a_backtest_says_on_which_days_a_move_is_missing(client, tmp_path):
    rows = quote_rows(lambda name, day, code: (name, day) != ("BETA", 3))
    scenario = document(TRADES, {"quotes": rows}, samples={"history": 1}, variables=["value"])
    sweep.run(scenario, out=tmp_path / "c.zarr", client=client)
    found = sweep.risk(xarray.open_zarr(tmp_path / "c.zarr"), 0.5, by="currency")
    assert found.incomplete_days == 2 and found.currency.size == 2


def as_upfront(row, has_curves):
    """By QuantLib's flat hazard, at a coupon of 500 bp."""
    day, years = DAYS.index(row["Date"]), int(row["Tenor"][:-1])
    ends, percent = ends_on(row["Date"]), RATES[row["Ccy"]][day] if has_curves else 5.0
    flat = QuantLibDay(row["Date"], {years: row["Spread"]}, ends, percent)
    settled = ql.WeekendsOnly().advance(flat.today, 3, ql.Days)
    points = flat.clean(ends[years].ISO(), 500) / flat.discount.discount(settled) / 1e5
    return {key: own for key, own in row.items() if key != "Spread"} | {"Upfront (%)": points}


@pytest.mark.parametrize(("hazard", "has_curves"), [("isda", 1), ("scaled", 1), ("isda", 0)])
def test_upfronts_move_as_the_spreads_that_they_stand_for_also_across_a_roll(hazard, has_curves):
    def changes(rows, kind):
        market = {"quotes": rows, "quote_type": kind, "quote_coupon_bp": 500, "hazard": hazard}
        trades = TRADES if has_curves else TRADES[::2]
        scenario = document(trades, TODAY | market, samples={"history": 4})
        if not has_curves:
            del scenario["market"]["domestic_curve"], scenario["market"]["foreign_curve"]
            scenario["parameters"] |= {"r": 0.05, "gamma_z": 0}
        found = sweep.evaluate(scenario)
        assert not found.doubt.any()
        return (found.value - found.value[0]).values

    upfronts = [as_upfront(row, has_curves) for row in quote_rows()]
    assert changes(upfronts, "upfront") == pytest.approx(changes(quote_rows(), "quoted"), abs=5)


def test_moves_that_are_lacking_or_of_a_week_get_a_note():
    def remarks(rows, count):
        market = {"quotes": rows, "trade_date": DAYS[5]}
        return " ".join(load(document(TRADES, market, samples={"history": count})).remarks)

    assert "history" not in remarks(quote_rows(), 4)
    is_new = [row["Tenor"] == "10Y" and row["Ticker"] == "BETA" for row in quote_rows()]
    rows = [
        r for r, new in zip(quote_rows(), is_new, strict=True) if r["Date"] == DAYS[5] or not new
    ]
    assert "BETA in 4, for its USD 10Y." in remarks(rows, 4)
    rows = quote_rows(lambda name, day, code: day in (0, 5))
    assert "counts as one day's: 2026-09-16 to 2026-09-23" in remarks(rows, 1)


def test_reuse_sees_a_revised_day_inside_the_window(client, tmp_path):
    def is_revised(row):
        return (row["Ticker"], row["Date"]) == ("BETA", DAYS[2])

    old, new = (
        document(TRADES, {"trade_date": DAYS[5], "quotes": rows}, samples={"history": 5})
        for rows in (
            quote_rows(),
            [row | {"Spread": row["Spread"] + is_revised(row)} for row in quote_rows()],
        )
    )
    before = sweep.run(old, out=tmp_path / "old", client=client)
    found = sweep.run(new, out=tmp_path / "new", reuse=tmp_path / "old", client=client)
    assert found.value.equals(sweep.evaluate(new).value) and not found.value.equals(before.value)
