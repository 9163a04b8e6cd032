"""A trade's life, and its profit by cause."""

import itertools
from datetime import date

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from store.schema import PNL_PARTS, Status, Variable
from sweep.analysis import requirement
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from sweep.views.tables import entry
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
PNL = {"measures": ["accrued", "pnl"]}
BOTH = [
    trade("USD"),
    trade("EUR", side="sell", currency="EUR", maturity="2028-12-20", coupon_bp=100),
]
#: From 22 June to 21 September, at 500 bp on ten million.
COUPON = 1e7 * 0.05 * 91 / 360


def explained(trades=BOTH, market=None, book=None, **tables):
    return sweep.evaluate(document(trades, market, PNL | (book or {}), **tables))


@pytest.mark.parametrize(("hazard", "sigma"), [("isda", 0.6), ("scaled", 0)])
def test_each_step_is_quantlibs_across_a_weekend_a_coupon_and_a_roll(hazard, sigma):
    found = explained(BOTH[:1], {"hazard": hazard}, parameters={"sigma_y": sigma}).isel(trade=0)
    for before, day in itertools.pairwise(range(len(DAYS))):

        def worth(today, of_quotes, of_rates):
            market = QuantLibDay(
                DAYS[today],
                quotes("ALPHA", of_quotes),
                ends_on(DAYS[of_quotes]),
                RATES["USD"][of_rates],
                hazard,
            )
            return market.dirty("2030-06-20", 500)

        views = [
            (before, before, before),
            (day, before, before),
            (day, before, day),
            (day, day, day),
        ]
        time, rates, spread = np.diff([worth(*view) for view in views])
        cash = -COUPON * (DAYS[day] == date(2026, 9, 21))
        expected = {"pnl_time": time + cash, "pnl_rates": rates, "pnl_spread": spread, "cash": cash}
        for name, amount in (expected | {"pnl": time + rates + spread + cash}).items():
            assert found[name][day] == pytest.approx(amount, abs=1), (name, day)
    assert abs(found.pnl_time).max() < 3000  # the coupon makes no spike
    assert not (found.pnl_fx.any() or found.pnl_basis.any() or found.pnl_model.any())


@pytest.mark.parametrize("hazard", ["isda", "scaled"])
def test_the_parts_add_up_and_one_with_no_cause_is_exactly_zero(hazard):
    found = explained(market={"hazard": hazard}, parameters={"rho_z_y": -0.3})
    change = (found.value + found.accrued).diff("date") + found.cash
    assert found.pnl[1:].values == pytest.approx(change.values, abs=1e-6)
    assert sum(found[part] for part in PNL_PARTS).values == pytest.approx(
        found.pnl.values, abs=1e-6
    )
    euro = found.sel(trade="EUR")
    assert not euro.pnl_rates[[0, 1, 4]].any() and euro.pnl_rates[[3, 5]].all()
    assert (euro.pnl_fx != 0).values.tolist() == [False, False, True, True, False, True]
    assert euro.pnl_spread[2] == 0 != euro.pnl_basis[2]  # that day only the euro quotes move
    assert not found.isel(date=0).pnl.any()
    dirty = (euro.value + euro.accrued).values[1] + (euro.pnl_time + euro.pnl_rates).values[2]
    assert euro.pnl_fx[2] == pytest.approx(dirty * (FX[2] / FX[1] - 1))


@pytest.mark.parametrize("hazard", ["isda", "scaled"])
def test_the_domestic_step_holds_the_jump(hazard):
    rows = [
        row | {"Spread": row["Spread"] * 1.1}
        if row["Date"] == DAYS[1] and row["Ccy"] == "USD"
        else row
        for row in quote_rows()
    ]
    rows = [row | {"Date": DAYS[2]} for row in rows if row["Date"] == DAYS[1]]
    rows += [row for row in quote_rows() if row["Date"] == DAYS[1]]
    market = {"hazard": hazard, "trade_date": DAYS[2]}
    found = explained(BOTH[1:], market | {"quotes": rows})
    stale = [row | {"Date": DAYS[2]} for row in quote_rows() if row["Date"] == DAYS[1]]
    shocked = sweep.evaluate(
        document(BOTH[1:], market | {"quotes": stale}), quote_scale=[1, 1.1]
    ).value
    assert found.pnl_spread.item() == pytest.approx(shocked.diff("quote_scale").item(), rel=1e-4)


def test_a_parameter_from_the_market_is_the_models_step():
    rows = [row | {"Recovery": "25%" if row["Date"] >= DAYS[4] else "40%"} for row in quote_rows()]
    cases = {"market": {}, "fixed": {"R0": 0.4}, "addressed": {"ALPHA": {"R0": 0.25}}}
    found = explained(
        BOTH[:1], {"quotes": rows}, parameters={"R0": "market"}, cases=cases
    ).pnl_model
    assert np.flatnonzero(found.sel(case="market")).tolist() == [4]
    assert not found.sel(case=["fixed", "addressed"]).any()


def test_one_day_has_the_profit_that_it_has_among_many():
    ending = [*BOTH, trade("ENDS", maturity="2026-09-20")]
    one, many = explained(ending, {"trade_date": DAYS[3]}), explained(ending).isel(date=3)
    for name in ("pnl", "cash", *PNL_PARTS):
        assert one[name].values.tolist() == many[name].values.tolist()
    # Its last coupon has the last day too, and that is all there is to it.
    last = one.sel(trade="ENDS")
    assert last.cash == pytest.approx(-1e7 * 0.05 * 91 / 360)
    assert last.value == 0 and abs(last.pnl) < 3000


@pytest.mark.parametrize(
    ("heading", "sign", "key"),
    [
        ("Upfront Paid", 1, {}),
        ("Upfront Received", -1, {}),
        ("Upfront", -1, {"upfront": "received"}),
        ("Upfront Paid (%)", 1e-5, {}),
    ],
)
def test_a_trade_done_at_mid_makes_nothing_and_one_done_better_makes_the_difference(
    heading, sign, key
):
    mid = QuantLibDay(DAYS[2], quotes("ALPHA", 2), ends_on(DAYS[2]), RATES["USD"][2]).clean(
        "2030-06-20", 500
    )
    new = [
        trade(id, Trade_Date=DAYS[2]) | {heading: sign * (mid - gain)}
        for id, gain in (("MID", 0), ("GOOD", 5000))
    ]
    found = explained(new, book=key)
    assert not found.isel(date=[0, 1])[["value", "pnl", "cash"]].to_array().any()
    # The rebate is paid with the upfront, and discounted by three days in the dirty value.
    assert found.pnl[2].values == pytest.approx([0, 5000], abs=100)
    assert found.pnl_trading[2].values.tolist() == found.pnl[2].values.tolist()
    assert found.cash[2, 0] == pytest.approx(-mid + 1e7 * 0.05 * 89 / 360, abs=0.01)


def test_with_no_upfront_or_no_sign_a_trade_enters_at_its_dirty_value():
    new = document([trade("NEW", Trade_Date=DAYS[2], Upfront=-1e6)], book=PNL)
    assert any('upfront = "paid"' in note for note in notes(load(new)))
    found = sweep.evaluate(new).isel(date=2, trade=0)
    assert found.pnl == 0 and found.cash == pytest.approx(-(found.value + found.accrued))


def test_an_unwind_changes_a_trade_from_its_day_on():
    old = {"Trade_Date": date(2025, 1, 6)}
    trades = [
        trade("WHOLE", **old),
        trade("PART", **old, Unwound_Notional=6e6, Unwind_Date=DAYS[2]),
        trade("FULL", **old, Unwind_Date=DAYS[2], Status="Terminated"),
        trade("EARLY", **old, Termination_Date=DAYS[2]),
        trade("VOID", **old, Unwind_Date=DAYS[2], Status="Cancelled"),
    ]
    found = explained(trades)
    assert found.trade.values.tolist() == ["WHOLE", "PART", "FULL", "EARLY"]
    assert set(found.trade_date.values) == {"2025-01-06"}
    shares = np.array([[1, 1, 1, 1]] * 2 + [[1, 0.4, 0, 0]] * 4)
    assert found.value.values == pytest.approx(shares * found.value.values[:, :1])
    assert found.pnl.values[1:] == pytest.approx(shares[:-1] * found.pnl.values[1:, :1])
    assert found.cash[2, 1] == pytest.approx(0.6 * (found.value + found.accrued)[2, 0])
    before = sweep.evaluate(document(trades, {"trade_date": DAYS[1]}))
    assert before.value.values.tolist() == found.value[1].values.tolist()


@settings(max_examples=12)
@given(st.sets(st.integers(1, 4), min_size=1), st.booleans(), st.integers(1, 4), st.integers(1, 5))
def test_holes_and_days_with_no_fit_lose_no_profit(holes, has_no_fit, traded, unwound):
    def spoilt(row):
        return row["Ticker"] == "ALPHA" and DAYS.index(row["Date"]) in holes

    rows = [
        row | {"Spread": 10.0} if spoilt(row) and row["Tenor"] == "5Y" else row
        for row in quote_rows()
        if has_no_fit or not spoilt(row)
    ]
    trades = [
        trade("OLD"),
        trade("NEW", Trade_Date=DAYS[traded], Upfront_Paid=-1e6),
        trade("ENDS", maturity="2026-09-20"),
    ]
    trades += [trade("OUT", Unwind_Date=DAYS[unwound]), trade("OTHER", "BETA")]
    found, whole = explained(trades, {"quotes": rows}), explained(trades)
    on_holes = found.isel(date=sorted(holes))
    assert (on_holes.status.sel(trade="OLD") == 2).all() and not on_holes.pnl.sel(trade="OLD").any()
    left = min(day for day in range(unwound, 6) if day not in holes)
    expected = whole.pnl.sum("date").values
    expected[3] = whole.pnl.values[: left + 1, 0].sum()  # it leaves at the next value that it has
    assert found.pnl.sum("date", skipna=False).values == pytest.approx(expected, abs=1e-4)


def test_a_cases_shocks_apply_to_both_days():
    doubled = [row | {"Spread": 2 * row["Spread"]} for row in quote_rows()]
    found = explained(BOTH[:1], parameters={"quote_scale": 2})
    assert found.pnl.values == pytest.approx(
        explained(BOTH[:1], {"quotes": doubled}).pnl.values, abs=1e-5
    )


def test_all_does_not_include_it_and_a_variable_alone_is_the_same():
    assert "pnl" not in sweep.evaluate(document(BOTH, book={"measures": "all"}), date=DAYS[1])
    lean = sweep.evaluate(document(BOTH, variables=["pnl"]))
    assert set(lean.data_vars) == {"pnl", "status", "doubt"}
    assert lean.pnl.equals(explained().pnl)


def test_nights_of_reuse_totals_and_pictures(client, cli):
    rows = quote_rows(lambda name, day, code: (name, day) != ("ALPHA", 4))
    trades = [trade("A", Desk="Rates & FX"), trade("B", "BETA", currency="EUR", Desk="Credit")]
    out, book = cli.folder / "c.zarr", PNL | {"labels": ["Desk"]}

    def night(day, rows=rows):
        scenario = document(trades, {"quotes": rows, "dates": {"stop": DAYS[day]}}, book)
        cube = sweep.run(scenario, out=out, reuse=out, client=client, require=DAYS[day])
        xarray.testing.assert_equal(cube, sweep.evaluate(scenario))
        return cube

    night(3)
    with pytest.raises(sweep.RequirementError, match="2026-09-22: 1 invalid cell on ALPHA"):
        night(4)
    night(5)
    corrected = [row | {"Spread": row["Spread"] + (row["Date"] == DAYS[3])} for row in rows]
    cube = night(5, corrected)  # the days after a correction change with it
    shown = cli("slice", out, "--var", "pnl", "--sum", "date", "--by", "Desk")
    assert (
        f"{cube.pnl.sel(trade='A').sum().item():,.2f}*" in shown.stdout and "1 hole" in shown.stderr
    )
    for choice in ("date=2026-09-23", "Desk=Credit"):
        cli("plot", out, "--var", "pnl", "--sel", choice, "--out", "p.svg")
        assert "basis" in (cli.folder / "p.svg").read_text()


@pytest.mark.parametrize(
    ("market", "day", "cause"),
    [
        ({}, "today", "is not in the cube, whose last day is 2026-09-23"),
        (
            {"fx": [{"Date": day, "EURUSD": 1.1 + k / 99} for k, day in enumerate(DAYS[:-1])]},
            DAYS[-1],
            "EURUSD",
        ),
    ],
)
def test_a_required_day_that_is_missing_or_stale(market, day, cause, client, tmp_path):
    scenario = document(BOTH, market)
    with pytest.raises(sweep.RequirementError, match=cause):
        sweep.run(scenario, out=tmp_path / "c.zarr", client=client, require=day)
    kept = sweep.run(scenario, out=tmp_path / "c.zarr", client=client, require=DAYS[-2])
    assert (kept.status == 1).all()


@pytest.mark.parametrize(("day", "expected"), [(21, 18), (22, 21), (19, 18), (20, 18)])
def test_yesterday_is_the_last_weekday(day, expected, monkeypatch):
    class September(date):
        @classmethod
        def today(cls):
            return date(2026, 9, day)

    monkeypatch.setattr(requirement, "date", September)
    scenario = load(document([trade("A")]))
    assert requirement.required_day("yesterday", scenario, "--require") == date(2026, 9, expected)


def test_a_total_with_a_hole_and_a_pending_cell_is_pending():
    assert entry(Variable("pnl", "USD", "profit"), np.nan, Status.INVALID, 0) == "pending"


def notes_of(trades=BOTH, market=None, book=None):
    return " ".join(notes(load(document(trades, market, PNL | (book or {})))))


@pytest.mark.parametrize("lacking", ["fx", "the name", "euro quotes"])
def test_a_profit_with_no_earlier_day_to_start_from_is_not_ok(lacking):
    def is_kept(name, day, code):
        return day >= 4 or name == "BETA" or (lacking == "euro quotes" and code == "USD")

    market = {"trade_date": DAYS[4], "quotes": quote_rows(is_kept)}
    if lacking == "fx":
        market = {"trade_date": DAYS[4], "fx": [{"Date": DAYS[4], "EURUSD": FX[4]}]}
    trades = [each | {"Trade Date": "2025-01-06"} for each in BOTH]
    found = explained([*trades, trade("NEW", Trade_Date=str(DAYS[4]))], market)
    of_dollars = Status.OK if lacking == "euro quotes" else Status.IMPRECISE
    assert found.status.values.tolist() == [of_dollars, Status.IMPRECISE, Status.OK]
    assert (explained(trades, market | {"trade_date": DAYS[5]}).status == Status.OK).all()


def test_a_profit_of_a_week_gets_a_note():
    rows = quote_rows(lambda name, day, code: name == "BETA" or day in (0, 5))
    assert "ALPHA 2026-09-16 to 2026-09-23" in notes_of(market={"quotes": rows})
    assert "of a week" not in notes_of()


def test_a_trade_that_ends_in_default_is_paid_in_cash():
    ending = [trade("A", maturity="2026-09-20")]
    found = explained(ending, parameters={"ALPHA.defaults": True}).isel(trade=0)
    assert found.value.values.tolist() == [6e6, 6e6, 6e6, 0, 0, 0]
    assert found.cash.values == pytest.approx([0, 0, 0, 6e6 - COUPON, 0, 0])
    assert found.pnl.values == pytest.approx(np.array([0, -1, -1, -2, 0, 0]) * COUPON / 91)


@pytest.mark.parametrize("market", [{}, {"trade_date": DAYS[3]}])
def test_a_trade_that_is_marked_as_matured_keeps_its_last_days_and_cash(market):
    live, matured = (
        explained([trade("A", maturity="2026-09-20", Status=status), BOTH[0]], market)
        for status in ("Live", "Matured")
    )
    assert matured.pnl.equals(live.pnl) and matured.cash.equals(live.cash)
    assert matured.cash.sel(trade="A").sum() == pytest.approx(-COUPON)
    assert explained([trade("A", Status="Matured"), BOTH[0]], market).trade.size == 1


def test_an_upfront_in_another_currency_is_refused():
    def with_upfront(code):
        more = {"Trade_Date": str(DAYS[2]), "Upfront_Paid": -1e6, "Upfront_Ccy": code}
        return explained([trade("A", currency="EUR", **more)])

    assert with_upfront("eur").upfront_paid == -1e6
    with pytest.raises(sweep.BadInputError, match="in EUR, but its upfront is in USD"):
        with_upfront("USD")


@pytest.mark.parametrize("side", ["buy", "sell"])
@pytest.mark.parametrize("coupon_bp", [100, 500])
def test_an_upfront_of_the_wrong_sign_gets_a_note(side, coupon_bp):
    new = trade("A", side=side, coupon_bp=coupon_bp, Trade_Date=str(DAYS[2]))
    fair = [new | {"Upfront": round(explained([new]).value[2].item())}]
    assert "the other way" not in notes_of(fair, book={"upfront": "paid"})
    assert "the other way" in notes_of(fair, book={"upfront": "received"})


def test_a_revised_day_that_every_cell_looks_back_at_is_solved_afresh(client, tmp_path):
    market, out = {"dates": {"start": DAYS[3]}}, tmp_path / "c.zarr"
    sweep.run(document(BOTH, market, PNL), out=out, client=client)
    rows = [row | {"Spread": row["Spread"] + (row["Date"] == DAYS[2])} for row in quote_rows()]
    revised = document(BOTH, market | {"quotes": rows}, PNL)
    with pytest.warns(UserWarning, match="every cell is solved afresh"):
        found = sweep.run(revised, out=out, reuse=out, client=client)
    assert found.pnl.equals(sweep.evaluate(revised).pnl)
    with pytest.raises(sweep.BadInputError, match="no cell of it can be reused"):
        sweep.run(revised, out=out, reuse=out, client=client, overrides={"sigma_y": 0.1})


def test_what_a_foreign_coupon_gains_from_the_days_exchange_rate_is_no_carry():
    still = [{"Date": day, "EURUSD": FX[2]} for day in DAYS]
    moved, unmoved = (
        explained([trade("E", currency="EUR")], market).isel(trade=0, date=3)
        for market in ({}, {"fx": still})
    )
    assert moved.cash == pytest.approx(-COUPON * FX[3])
    assert moved.pnl_time == pytest.approx(unmoved.pnl_time)


@pytest.mark.parametrize(
    ("revised", "days"),
    [({"Upfront": 2e5}, [2]), ({"Trade_Date": DAYS[1]}, [1, 2]), ({"Unwind_Date": DAYS[4]}, [4])],
)
def test_reuse_sees_a_revised_life(client, tmp_path, revised, days):
    life, out = {"Trade_Date": DAYS[2], "Upfront": 1e5, "Unwind_Date": DAYS[5]}, tmp_path / "c"
    old, new = (
        document([trade("A"), trade("B", **own)], None, PNL | {"upfront": "paid"})
        for own in (life, life | revised)
    )
    before = sweep.run(old, out=out, client=client).cash.values
    found = sweep.run(new, out=tmp_path / "new", reuse=out, client=client)
    assert (found.cash.values != before)[days, 1].all()
    xarray.testing.assert_equal(found.cash, sweep.evaluate(new).cash)
