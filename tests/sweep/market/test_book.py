"""Shocks, and a book's values and measures, against QuantLib's bump and refit."""

import csv
import json
import shutil
from datetime import date

import numpy as np
import pytest
import zarr

import sweep
from sweep.loading.loader import load
from sweep.scenario.comparing.sameness import differences
from tests.markets import CONSTANT, QUOTES, RATES, Isda, inline, isda_upfront
from tests.support import run_on, write

TODAY, HOME, ABROAD, SPREADS = (
    date(2020, 9, 18),
    RATES["positive"],
    RATES["negative"],
    QUOTES["rising"],
)
MARKET = inline(TODAY, SPREADS, HOME, ABROAD, domestic="USD", foreign="EUR")
HEADER = "id,side,notional,currency,coupon_bp,maturity\n"
TRADES = HEADER + "a,buy,10000000,USD,100,4Y\n=b,sell,2500000,EUR,500,2027-06-20\n"
MODEL = CONSTANT | {"gamma_z": -0.3, "z0": 1.2}


def book(folder, text=TRADES, **more):
    return {
        "market": MARKET,
        "book": {"trades": write(folder / "t.csv", text), **more},
        "parameters": MODEL,
    }


def raised(table, by):
    return {key: value + by for key, value in table.items()}


def isda_values(quotes=SPREADS, home=HOME, abroad=ABROAD, recovery=0.4, z0=1.2, jump=-0.3):
    isda, values = Isda(TODAY, quotes, home, recovery), []
    for size, tenor, coupon, rates, scale in (
        (1e7, 4, 100, home, 1),
        (-2.5e6 * z0, 7, 500, abroad, 1 + jump),
    ):
        curve = isda.curve(rates)
        values.append(
            size * isda.price(tenor, coupon, curve, scale)[1] * curve.discount(isda.today + 5)
        )
    return np.array(values)


def test_values_and_measures_agree_with_quantlib(tmp_path):
    cube, base, notional = (
        sweep.evaluate(book(tmp_path, measures="all")),
        isda_values(),
        np.array([1e7, 3e6]),
    )
    assert np.all(np.abs(cube.value - base) < 0.2e-4 * notional)
    bumped = {
        "cs01": isda_values(raised(SPREADS, 1)),
        "cs01_5Y": isda_values(SPREADS | {5: SPREADS[5] + 1}),
        "cs01_6M": isda_values(SPREADS | {0.5: SPREADS[0.5] + 1}),
        "ir01_domestic": isda_values(home=raised(HOME, 1e-4)),
        "ir01_foreign": isda_values(abroad=raised(ABROAD, 1e-4)),
        "recovery01": isda_values(recovery=0.41),
        "fx01": isda_values(z0=1.212),
        "devaluation01": isda_values(jump=-0.31),
        "jump_to_default": np.array([1e7, -2.5e6 * 1.2 * 0.7]) * 0.6,
    }
    for name, after in bumped.items():
        allowed = np.maximum(0.005 * np.abs(after - base), 0.002e-4 * notional)
        assert np.all(np.abs(cube[name] - (after - base)) < allowed), name
        assert cube[name].attrs["units"] == "USD"


def test_measures_in_the_full_model_are_differences_of_much_finer_values(tmp_path):
    model = {"sigma_y": 0.6, "sigma_R": 0.3, "rho_y_R": -0.4, "rho_z_y": -0.3}
    cube = sweep.evaluate(book(tmp_path, measures=["cs01", "recovery01"]), **model)
    base = sweep.evaluate(book(tmp_path), **model, tolerance=1e-7).value
    for name, change in (("cs01", {"quote_shift_bp": 1}), ("recovery01", {"R0": 0.41})):
        after = sweep.evaluate(book(tmp_path), **model, **change, tolerance=1e-7).value
        np.testing.assert_allclose(cube[name], after - base, rtol=0.002, atol=0.5)


def test_shocks_are_the_same_as_another_market():
    shocks = {
        "quote_scale": 2,
        "quote_shift_bp": -30,
        "quote_shift_3Y_bp": 7,
        "domestic_rate_shift_bp": 50,
        "foreign_rate_shift_bp": -20,
    }
    quotes = {tenor: 2 * spread - 30 + 7 * (tenor == 3) for tenor, spread in SPREADS.items()}
    moved = {"market": inline(TODAY, quotes, raised(HOME, 0.005), raised(ABROAD, -0.002))}
    for solver in ({}, {"solver": "montecarlo", "paths": 2000}):
        one, other = (
            sweep.price(d, maturity=4, **solver, **s)
            for d, s in (({"market": MARKET}, shocks), (moved, {}))
        )
        assert (one.par_spread, one.upfront) == pytest.approx(
            (other.par_spread, other.upfront), rel=2e-5
        )
    unshocked = load({"market": MARKET}, {"quote_scale": 1, "quote_shift_5Y_bp": 0})
    assert differences(unshocked, load({"market": MARKET})) == []


def test_an_upfront_is_shocked_through_its_quoted_spread():
    points = f"{100 * isda_upfront(TODAY, 5, 800, 100, HOME)}%"
    table = inline(TODAY, {5: points}, HOME, ABROAD, quote_type="upfront")
    cube = sweep.evaluate({"market": table}, quote_scale=1.5, quote_shift_bp=[-1300, 10])
    assert cube.status.values.tolist() == [2, 1]
    assert cube.domestic_upfront[1] == pytest.approx(
        isda_upfront(TODAY, 5, 1210, 100, HOME), abs=0.02e-4
    )


@pytest.mark.slow
def test_a_changed_cell_with_no_fit_keeps_its_value_and_is_marked(tmp_path):
    document = book(tmp_path, measures="cs01_by_tenor") | {
        "market": inline(TODAY, {1: 1000, 3: 400}, HOME, ABROAD, domestic="USD", foreign="EUR")
    }
    shifts = np.arange(-120, 0, 0.1)
    with pytest.warns(UserWarning, match="cs01_1Y has no value"):
        cube = sweep.evaluate(document, quote_shift_3Y_bp=shifts)
    edge = cube.where(cube.status == 4, drop=True)
    assert np.isfinite(edge.value).all() and np.isnan(edge.cs01_1Y).all()


@pytest.mark.parametrize(
    "text",
    [
        "Trade ID,B/S,Notional,Ccy,Coupon,End Date,Desk\na,B,10mm,usd,1%,4,x\n"
        '=b,S,"2,500,000",foreign,0.05,20-Jun-27,y',
        "Book\nid;Side;Notional (mm);Currency;Coupon (bp);Tenor\n"
        "a;Buy protection;10;domestic;100;48M\n=b;SELL;2,5;EUR;500;7Y\nTotal;;12,5;;;",
        "Trade No,Side,Notional (000s),Ccy,Fixed Coupon,Tenor,Termination Date\n"
        "a,B,10000,USD,100,5Y,2024-06-20\n=b,S,EUR 2.5mln,EUR,500,10Y,2027-06-20\nUSD Total,,1,,,,",
        "id,side,notional,currency,coupon,tenor,Trade Date\n"
        "a,B,$10m,USD,100,5Y,2019-04-01\n=b,S,€2.5m,EUR,500,7Y,",
    ],
)
def test_trades_as_desks_write_them(tmp_path, text):
    assert differences(load(book(tmp_path, text)), load(book(tmp_path))) == []


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,buy,1mm,USD,100,5Y", 'line 4: line 2 has the id "a" too'),
        ("c,buy,1mm,USD,100,60", "line 4: the maturity 60 may be months or years"),
        ("c,buy,1mm,JPY,100,5Y", 'line 4: the currency "JPY"'),
        ("c,long,1mm,USD,100,5Y", 'line 4: the side "long"'),
        ("c,buy,-1mm,USD,100,5Y", "line 4: the notional"),
        ("c,buy,€1mm,USD,100,5Y", "line 4: the trade is in USD, but .* says EUR"),
        ("c,buy,,USD,100,5Y", "line 4: it has no notional"),
    ],
)
def test_a_bad_trade_is_refused_with_its_line(tmp_path, row, message):
    with pytest.raises(sweep.BadInputError, match=message):
        load(book(tmp_path, TRADES + row))


@pytest.mark.parametrize("name", ["maturity", "coupon_bp"])
def test_a_book_brings_its_own_terms(tmp_path, name):
    with pytest.raises(sweep.BadInputError, match="each trade brings its own"):
        load(book(tmp_path), {name: 5})


def test_price_has_a_row_a_trade_and_the_total(cli):
    write(cli.folder / "t.csv", TRADES)
    cli.file(
        '[market]\ntrade_date = 2020-09-18\ndomestic = "USD"\nforeign = "EUR"\n'
        'quotes = { 5Y = 440 }\n[book]\ntrades = "t.csv"'
    )
    priced, lines = (
        json.loads(cli("price", "s.toml", "--json").stdout),
        cli("price", "s.toml").stdout.splitlines(),
    )
    total = sum(trade["value"] for trade in priced["trades"].values())
    assert priced["total"]["value"] == pytest.approx(total)
    assert [line.split()[0] for line in lines[2:]] == ["a", "=b", "total"] and lines[-1].endswith(
        f"{total:,.2f}"
    )


def test_a_books_cube_is_read_in_money_and_verified(cli, client):
    cases = {"base": {}, "wide": {"quote_scale": 2}, "gone": {"quote_shift_bp": -400}}
    document = book(cli.folder, measures="cs01") | {
        "cases": cases,
        "derivatives": {"value": ["z0"]},
    }
    path, expected = run_on(client, cli.folder, document), sweep.evaluate(document)
    cube = sweep.run(document, out=path, client=client)
    assert cube.equals(expected) and cube.notional.values.tolist() == [1e7, 2.5e6]
    words = ("slice", path, "--var", "value", "--sum", "trade", "--minus", "case=base")
    profit = float((cube.value.sel(case="wide") - cube.value.sel(case="base")).sum())
    lines = cli(*words).stdout.splitlines()
    assert lines[0] == "changes from case = base"
    assert [line.split()[-1] for line in lines[3:]] == ["0.00", f"{profit:,.2f}", "invalid"]
    rows = list(
        csv.DictReader(cli("slice", path, "--csv", "--derivative", "z0").stdout.splitlines())
    )
    assert (rows[1]["trade"], rows[1]["currency"]) == ("'=b", "EUR")
    assert float(rows[1]["d_value_d_z0"]) == pytest.approx(float(cube.value[0, 1]) / 1.2)
    assert "only money" in cli("slice", path, "--var", "basis", "--sum", "trade", status=2).stderr
    cli("plot", path, *words[2:], "--out", "p.png")
    assert "agrees" in cli("verify", path, "--cells", 2).stdout
    zarr.open_group(shutil.copytree(path, cli.folder / "altered"), mode="r+")["value"][1, 0] *= (
        1.001
    )
    assert "1 cell whose" in cli("verify", "altered", "--cells", 1, status=1).stdout
