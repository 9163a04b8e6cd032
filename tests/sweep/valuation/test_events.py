"""Credit events, unwinds with their cash, books of several files, and restated days."""

import json
import shutil
from datetime import date

import numpy as np
import pytest

import sweep
from tests.support import ROOT, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DAYS = np.busday_offset("2012-03-06", np.arange(16)).tolist()
EVENT, SETTLEMENT = date(2012, 3, 9), date(2012, 3, 26)
HEADER = "Id,Ticker,Side,Notional,Ccy,Coupon (bp),Maturity"
TRADES = f"""{HEADER}
A,GREECE,Buy,10mm,USD,500,2016-12-20
B,GREECE,Sell,5mm,EUR,100,2012-03-20
C,ITALY,Buy,8mm,EUR,100,2016-12-20
"""


def euro(day):
    return 1.31 + 0.002 * DAYS.index(day)


def desk(folder, trades=TRADES, event=None, **book):
    quotes = [
        {"Date": day, "Ticker": name, "Ccy": code, "5Y": share * (level + 2 * k)}
        for k, day in enumerate(DAYS)
        for name, level in (("GREECE", 3000), ("ITALY", 380))
        for code, share in (("USD", 1), ("EUR", 0.85))
        if name == "ITALY" or day < EVENT
    ]
    event = event or {"date": EVENT, "recovery": 0.215, "settlement": SETTLEMENT}
    market = {"quotes": quotes, "names": "all", "dates": "all", "hazard": "isda"}
    market |= {"domestic": "USD", "foreign": "EUR", "events": {"GREECE": event}}
    return {
        "market": market | {"fx": [{"Date": day, "EURUSD": euro(day)} for day in DAYS]},
        "parameters": {"R0": "market", "gamma_z": "implied", "r": 0.01, "rf0": 0.01},
        "book": {"trades": write(folder / "trades.csv", trades), "measures": ["all", "pnl"]} | book,
    }


#: From the coupon of 20 December 2011, up to and including the day of the event.
ACCRUED = ((EVENT - date(2011, 12, 20)).days + 1) / 360


def test_a_claim_is_worth_its_payout_until_it_is_settled(tmp_path):
    cube = sweep.evaluate(desk(tmp_path))
    assert (cube.status == 1).all() and not cube.doubt.any()
    claims = cube.sel(trade=["A", "B"])
    for day in (day for day in DAYS if EVENT <= day < SETTLEMENT):
        on_day, amounts = claims.sel(date=str(day)), np.array([10e6, -5e6 * euro(day)])
        np.testing.assert_allclose(on_day.value, 0.785 * amounts)
        np.testing.assert_allclose(on_day.accrued, -ACCRUED * amounts * [0.05, 0.01])
        np.testing.assert_allclose(on_day.fx01, [0, 0.01 * on_day.value[1]])
        assert not any(on_day[name].any() for name in ("cash", "cs01", "jump_to_default"))
        assert (on_day.pnl == on_day["pnl_default" if day == EVENT else "pnl_fx"]).all()
    settled = claims.sel(date=str(SETTLEMENT))
    paid = np.array(
        [10e6 * (0.785 - 0.05 * ACCRUED), -5e6 * euro(SETTLEMENT) * (0.785 - 0.01 * ACCRUED)]
    )
    np.testing.assert_allclose(settled.cash, paid)
    dirty = claims.value + claims.accrued
    np.testing.assert_allclose(claims.pnl.sum("date"), paid - dirty[0])
    assert not settled.value.any() and not claims.pnl[-1].any()
    assert np.count_nonzero(cube.pnl_default) == 2


def test_other_names_and_earlier_days_are_as_without_the_event(tmp_path):
    document = desk(tmp_path)
    cube = sweep.evaluate(document)
    del document["market"]["events"]
    without = sweep.evaluate(document)
    assert "pnl_default" not in without
    for part in ({"trade": "C"}, {"date": slice(None, "2012-03-08")}):
        assert cube[["value", "pnl"]].sel(part).equals(without[["value", "pnl"]].sel(part))


@pytest.mark.parametrize("day", [EVENT, date(2012, 3, 19), date(2012, 3, 20)])
def test_settled_at_once_the_premium_is_paid_up_to_that_day_and_no_further(tmp_path, day):
    document = desk(tmp_path, event={"date": day, "recovery": 0.215})
    document["market"]["quotes"] += [
        row | {"Ticker": "GREECE"} for row in document["market"]["quotes"] if row["Date"] >= EVENT
    ]
    trade = sweep.evaluate(document).sel(trade="A")
    premium = 0.05 * ((day - date(2011, 12, 20)).days + 1) / 360
    assert trade.cash.sum() == pytest.approx(10e6 * (0.785 - premium))
    assert trade.pnl_default.sum() == trade.pnl.sel(date=str(day))


@pytest.mark.parametrize("measures", [[], ["pnl"]])
def test_one_later_day_needs_no_quotes_and_keeps_a_contract_that_has_run_out(tmp_path, measures):
    cube = sweep.evaluate(desk(tmp_path, measures=measures), date=date(2012, 3, 22))
    np.testing.assert_allclose(cube.value[:2], [7.85e6, -0.785 * 5e6 * euro(date(2012, 3, 22))])


def test_the_market_shows_an_event_and_no_holes_after_it(cli):
    cli("examples", ".")
    facts = json.loads(cli("market", "day_pnl.toml", "--json").stdout)
    assert facts["events"]["ZEPPEL"]["date"] == "2026-08-12"
    dollars = next(row for row in facts["markets"] if row["name"] == "ZEPPEL")
    assert (dollars["last"], dollars["holes"]) == ("2026-08-11", 0)
    assert "ZEPPEL had a credit event on 2026-08-12" in cli("market", "day_risk.toml").stdout


def test_only_fx_moves_a_claim(tmp_path):
    cases = {
        "today": {},
        "wider": {"quote_scale": 2, "R0": 0.1},
        "again": {"GREECE.defaults": True},
    }
    cases |= {"down": {"fx_scale": 0.9}, "italy": {"ITALY.defaults": True, "ITALY.gamma_z": -0.2}}
    day = date(2012, 3, 14)
    document = desk(tmp_path, measures=[]) | {"cases": cases, "samples": {"history": 4}}
    cube = sweep.evaluate(document, date=day)
    claim = cube.value.sel(trade="B")
    np.testing.assert_allclose(claim[:, 0] / claim[0, 0], [1, 1, 1, 0.9, 0.8])
    ratios = [
        euro(DAYS[k + 1]) / euro(DAYS[k]) for k in range(DAYS.index(day) - 4, DAYS.index(day))
    ]
    np.testing.assert_allclose(sorted(claim[0, 1:] / claim[0, 0]), sorted(ratios))
    assert (cube.status == 1).all() and not cube.doubt.any()


def test_the_backtests_realised_change_has_the_event(tmp_path):
    document = desk(tmp_path, measures=[]) | {"samples": {"history": 1}}
    cube = sweep.evaluate(document, date={"start": DAYS[1]}).sel(trade="A").isel(sample=0)
    before = float(cube.value.sel(date="2012-03-08"))
    assert cube.realised_change.sel(date="2012-03-09") == pytest.approx(7.85e6 - before)
    assert not cube.realised_change.sel(date=slice("2012-03-12", None)).any()


@pytest.mark.parametrize(
    ("events", "problem"),
    [
        ({"GREECE": {"date": EVENT}}, "needs a date and a recovery"),
        ({"GREECE": {"date": EVENT, "recovery": 21.5}}, "write 0.45 for 45%"),
        ({"GREECE": {"date": EVENT, "recovery": 0.2, "settlement": DAYS[0]}}, "before its date"),
        ({"GREECEE": {"date": EVENT, "recovery": 0.2}}, "did you mean GREECE"),
        ("GREECE", "a table for each name"),
    ],
)
def test_a_bad_event_is_refused_with_its_cause(tmp_path, events, problem):
    document = desk(tmp_path)
    document["market"]["events"] = events
    with pytest.raises(sweep.BadInputError, match=problem):
        sweep.evaluate(document)


def test_a_blotters_event_date_points_to_the_key_and_must_agree_with_it(tmp_path):
    blotter = f"{HEADER},Credit Event Date\nA,GREECE,Buy,10mm,USD,500,2016-12-20,2012-03-09\n"
    document = desk(tmp_path, blotter)
    assert sweep.evaluate(document).value.max() == 7.85e6
    document["market"]["events"]["GREECE"]["date"] = date(2012, 3, 8)
    with pytest.raises(sweep.BadInputError, match="events has 2012-03-08"):
        sweep.evaluate(document)
    del document["market"]["events"]
    with pytest.raises(sweep.BadInputError, match=r"events = \{ GREECE = \{ date = 2012-03-09"):
        sweep.evaluate(document)


ITALY = "C,ITALY,Buy,10mm,USD,100,2016-12-20"


@pytest.mark.parametrize(
    ("heading", "book", "received"),
    [
        ("Unwind Fee", {"upfront": "received"}, 9e5),
        ("Unwind Fee Paid", {"upfront": "received"}, -9e5),
    ],
)
def test_an_unwind_is_booked_at_its_fee(tmp_path, heading, book, received):
    held = sweep.evaluate(desk(tmp_path, f"{HEADER}\n{ITALY}\n")).sel(date="2012-03-08", trade="C")
    blotter = f"{HEADER},Unwind Date,{heading}\n{ITALY},2012-03-08,900000\n"
    day = sweep.evaluate(desk(tmp_path, blotter, **book)).sel(date="2012-03-08", trade="C")
    # The accrued premium in the dirty value is discounted to the upfront's payment, by 3 dollars.
    assert day.pnl_trading == pytest.approx(received - float(held.value), abs=4)
    assert day.cash == pytest.approx(received - 1e5 * 80 / 360)


def test_a_fee_with_no_sign_and_a_price_are_not_used_and_get_notes(tmp_path):
    blotter = f"{HEADER},Unwind Date,Unwind Fee,Traded Spread\n{ITALY},2012-03-08,900000,350\n"
    with pytest.warns(UserWarning) as notes:
        cube = sweep.evaluate(desk(tmp_path, blotter))
    said = " ".join(str(note.message) for note in notes)
    assert "Unwind Fee is not used" in said and "look like prices, and are not used: Traded" in said
    assert not cube.pnl_trading.any()


@pytest.mark.parametrize(
    "steps",
    [
        ",Unwind Date,Unwound Notional,Unwind Fee Received\n"
        "{0},2012-03-14,,7e5\n{0},2012-03-08,4mm,4e5\n",
        ",Unwind Date,Current Notional,Unwind Fee Received,Status\n"
        "{0},2012-03-08,6mm,4e5,Partially Unwound\n{0},2012-03-14,0,7e5,Unwound\n",
        ",Unwind Date 1,Unwound Notional 1,Unwind Fee Received 1,Unwind Date 2,Unwound Notional 2,"
        "Unwind Fee Received 2\n{0},2012-03-08,4mm,4e5,2012-03-14,6mm,7e5\n",
    ],
)
def test_a_trade_unwound_in_steps_is_as_two_trades(tmp_path, steps):
    two = f"""{HEADER},Unwind Date,Unwind Fee Received
C1,ITALY,Buy,4mm,USD,100,2016-12-20,2012-03-08,4e5
C2,ITALY,Buy,6mm,USD,100,2016-12-20,2012-03-14,7e5
"""
    names = ["value", "pnl", "pnl_trading", "cash"]
    expected = sweep.evaluate(desk(tmp_path, two))[names].sum("trade")
    document = desk(tmp_path, HEADER + steps.format(ITALY))
    cube = sweep.evaluate(document)
    assert cube.trade.values.tolist() == ["C"] and cube.unwind_date_2 == "2012-03-14"
    for name in names:
        np.testing.assert_allclose(cube[name][:, 0], expected[name], atol=1e-6)
    between = sweep.evaluate(document, date=date(2012, 3, 13))
    assert between.notional == 6e6 and between.value == pytest.approx(float(expected.value[5]))


@pytest.mark.parametrize(
    ("second", "problem"),
    [
        ("2012-03-14,7mm", "more than its notional"),
        ("2012-03-08,4mm", "same unwind"),
        (",1mm", "no date"),
    ],
)
def test_steps_that_cannot_be_are_refused(tmp_path, second, problem):
    blotter = f"{HEADER},Unwind Date,Unwound Notional\n{ITALY},2012-03-08,4mm\n{ITALY},{second}\n"
    with pytest.raises(sweep.BadInputError, match=problem):
        sweep.evaluate(desk(tmp_path, blotter))


def test_a_what_if_file_joins_the_blotter(tmp_path):
    document = desk(
        tmp_path,
        TRADES.replace("Maturity", "Maturity,Desk").replace("-20\n", "-20,Rates\n"),
        labels=["Desk"],
    )
    alone = sweep.evaluate(document)
    what_if = "Ticker,Side,Notional,Ccy,Coupon (bp),Maturity\nITALY,Sell,8mm,EUR,100,2016-12-20\n"
    document["book"]["trades"] = [tmp_path / "trades.csv", write(tmp_path / "idea.csv", what_if)]
    cube = sweep.evaluate(document)
    assert cube.file.values.tolist() == ["trades"] * 3 + ["idea"]
    assert cube.trade[3] == "idea 1" and cube.Desk.values.tolist() == ["Rates"] * 3 + ["(none)"]
    assert (cube.value[:, :3] == alone.value).all() and (
        cube.value[:, 3] == -cube.value[:, 2]
    ).all()


def test_a_late_event_reuses_the_days_before_and_lists_those_it_restates(tmp_path, client):
    document, out = desk(tmp_path, measures=["pnl"]), tmp_path / "c.zarr"
    events = document["market"].pop("events")
    old = sweep.run(document, out=out, client=client)
    document["market"]["events"] = events
    with pytest.warns(UserWarning, match="Restated") as notes:
        new = sweep.run(document, out=out, reuse=out, client=client)
    assert new.equals(sweep.evaluate(document))
    said = next(str(note.message) for note in notes if "Restated" in str(note.message))
    totals = [float(cube.pnl.sel(date=str(EVENT)).sum()) for cube in (old, new)]
    assert f"2012-03-09: pnl from {totals[0]:,.2f}* to {totals[1]:,.2f}" in said
    assert "the credit event of GREECE" in said and "2012-03-08" not in said


def test_a_run_names_the_quote_and_the_trade_behind_each_restated_day(cli, client):
    shutil.copytree(ROOT / "scenarios", cli.folder / "s")
    run = ["run", "s/day_pnl.toml", "--scheduler", client.scheduler.address]
    run += ["--set", 'date={ start = "2026-09-14" }', "--out", "c.zarr", "--reuse", "c.zarr"]
    assert "Restated" not in cli(*run).stdout
    quotes, trades = (cli.folder / "s" / "day" / name for name in ("quotes.csv", "trades.csv"))
    line = next(line for line in quotes.read_text().splitlines() if "2026-09-15,RURITA" in line)
    cells = line.split(",")
    cells[5] = str(float(cells[5]) + 4)
    write(quotes, quotes.read_text().replace(line, ",".join(cells)))
    write(
        trades,
        trades.read_text() + "LATE,2026-09-21,GLOBEX,Buy,5mm,USD,100,2030-06-20,Credit,Hedge,0,,\n",
    )
    lines = [line.strip() for line in cli(*run).stdout.splitlines() if "Changed:" in line]
    assert [line[:10] for line in lines] == ["2026-09-15", "2026-09-16", "2026-09-21", "2026-09-22"]
    assert all(
        line.endswith("the USD quotes of RURITA on 2026-09-15") or "EUR" in line
        for line in lines[:2]
    )
    assert all(line.endswith("Changed: the new trade LATE") for line in lines[2:])
    assert json.loads(cli("info", "c.zarr", "--json").stdout)["status"]["pending"] == 0
