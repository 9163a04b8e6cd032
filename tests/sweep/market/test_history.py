"""Many names and days in one cube."""

import json
import pickle
import shutil
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from sweep.scenario.comparing.sameness import differences
from tests.support import SCENARIOS, run_on, write

pytestmark = pytest.mark.filterwarnings("ignore:.*invalid cell")
#: Around the roll of December 2015, when contracts went from quarterly to semi-annual.
DAYS = [day.date() for day in pd.bdate_range("2015-12-16", "2015-12-23")]
LEVELS = {
    "ALPHA": {"1Y": 60, "5Y": 110, "10Y": 140},
    "BETA": {"6M": 900, "3Y": 1000},
    "GAMMA": {"5Y": 250},
}
SHARES = {"USD": 1, "EUR": 0.8, "GBP": 0.9}
QUOTES = pd.DataFrame(
    {
        "Date": day,
        "Ticker": name,
        "Ccy": code,
        "Tenor": tenor,
        "Spread": round(level * share * (1 + k / 50), 2),
        "Recovery": 0.25 if name == "BETA" else 0.4,
    }
    for k, day in enumerate(DAYS)
    for name, levels in LEVELS.items()
    for code, share in SHARES.items()
    for tenor, level in levels.items()
    if (name, code) != ("GAMMA", "GBP") and (name, code, tenor) != ("ALPHA", "EUR", "10Y")
)
RATES = pd.DataFrame(
    {"Date": day, "Currency": code, "Tenor": tenor, "Rate (%)": round(base + rise + k / 100, 3)}
    for k, day in enumerate(DAYS)
    for code, base in (("USD", 0.6), ("EUR", -0.1), ("GBP", 0.5))
    for tenor, rise in (("6M", 0), ("2Y", 0.3), ("10Y", 1.4))
)
FX = pd.DataFrame({"Date": DAYS, "EURUSD": 1.08 + np.arange(6) / 100, "USD/GBP": 0.67})
MODEL = {"R0": "market", "gamma_z": "implied", "kappa_y": 0, "rho_z_y": -0.3}
VARIABLES = ("par_spread", "domestic_spread", "upfront", "annuity", "implied_gamma_z")


def market(rates=RATES, **more):
    curve = {"table": rates, "rates": "swap"}
    return {
        "quotes": QUOTES,
        "domestic": "USD",
        "foreign": "EUR",
        "domestic_curve": curve,
        "foreign_curve": curve,
    } | more


def history(**more):
    return {
        "market": market(**{"names": "all", "dates": "all", "fx": FX} | more),
        "parameters": MODEL,
    }


def alone(name, day, foreign="EUR", **more):
    """The scenario of one name and day, through the reader and the solver of a single market."""
    rate = FX.set_index("Date").loc[day]
    keys = {"select": {"Ticker": name}, "trade_date": day, "foreign": foreign}
    pairs = {"EURUSD": rate.EURUSD, "USDGBP": rate["USD/GBP"]}
    return {"market": market(**keys, fx=pairs, **more), "parameters": MODEL}


def without(table, **values):
    return table[
        ~np.logical_and.reduce([table[k].isin(np.atleast_1d(v)) for k, v in values.items()])
    ]


@pytest.mark.parametrize(
    ("keys", "model"),
    [
        ({}, {"maturity": [0.25, 5, 20]}),
        (
            {"quote_type": "quoted"},
            {"quote_scale": [1, 2], "foreign_rate_shift_bp": 30, "maturity": 2},
        ),
        (
            {},
            {
                "sigma_R": 0.2,
                "rho_y_R": -0.3,
                "rho_z_rf": 0.3,
                "settlement_lag": 0.1,
                "maturity": 4,
            },
        ),
        ({"maturity_date": date(2019, 1, 7)}, {}),
    ],
)
@pytest.mark.slow
def test_each_cell_is_that_of_its_own_scenario(keys, model):
    cube = sweep.evaluate(history(**keys), **model)
    assert cube.basis.dims[:2] == ("date", "name") and (cube.status == 1).all()
    for name, day in (
        ("ALPHA", DAYS[0]),
        ("ALPHA", DAYS[4]),
        ("BETA", DAYS[2]),
        ("GAMMA", DAYS[3]),
    ):
        own, expected = (
            cube.sel(name=name, date=str(day)),
            sweep.evaluate(alone(name, day, **keys), **model),
        )
        for variable in VARIABLES:
            np.testing.assert_allclose(
                own[variable], expected[variable], rtol=1e-4, atol=1e-6, err_msg=variable
            )


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.sets(st.sampled_from(list(LEVELS)), min_size=1),
    st.sets(st.sampled_from(DAYS), min_size=1, max_size=3),
)
def test_a_cell_does_not_depend_on_the_other_names_and_days(names, days):
    part = sweep.evaluate(history(), name=sorted(names), date=sorted(days), maturity=[3])
    whole = sweep.evaluate(history(), maturity=[3, 30]).sel(
        name=part.name, date=part.date, maturity=[3]
    )
    assert part.par_spread.values.tobytes() == whole.par_spread.values.tobytes()


def test_upfronts_and_end_dates_serve_as_quotes():
    rows = [
        {
            "Date": day,
            "Ticker": "A",
            "Ccy": code,
            "Maturity": end,
            "Upfront (%)": points * share + k / 10,
            "Coupon (bp)": 500,
        }
        for k, day in enumerate(DAYS[:3])
        for code, share in (("USD", 1), ("EUR", 0.6))
        for end, points in (("2016-12-20", 3), ("2020-12-20", 18))
    ]
    cube = sweep.evaluate(history(quotes=rows), coupon_bp=500, maturity=3)
    expected = sweep.price(alone("A", DAYS[1], quotes=rows), coupon_bp=500, maturity=3)
    assert cube.par_spread[1, 0] == pytest.approx(expected.par_spread, rel=1e-4)


def test_wide_tables_separate_files_and_a_file_a_day_are_the_same_history(tmp_path):
    fives = QUOTES[(QUOTES.Tenor == "5Y") & (QUOTES.Ccy != "GBP")].drop(columns="Recovery")
    entries = []
    for code, rows in fives.groupby("Ccy"):
        rows.pivot(index="Date", columns="Ticker", values="Spread").to_csv(
            tmp_path / f"{code}.csv", sep=";", decimal=","
        )
        entries.append({"file": tmp_path / f"{code}.csv", "currency": code, "tenor": "5Y"})
    for day, rows in fives.groupby("Date"):
        write(
            tmp_path / "daily" / f"cds_{day:%Y%m%d}.csv",
            rows.drop(columns="Date").to_csv(index=False),
        )
    series = fives.assign(Ticker=fives.Ticker + " CDS " + fives.Ccy + " SR 5Y D14 Corp")
    layouts = (
        entries,
        str(tmp_path / "daily" / "*.csv"),
        series.pivot(index="Date", columns="Ticker", values="Spread"),
    )
    for quotes in layouts:
        assert differences(load(history(quotes=quotes)), load(history(quotes=fives))) == []
    changed = load(history(quotes=fives.assign(Spread=fives.Spread + (fives.index == 1) * 0.01)))
    assert differences(changed, load(history(quotes=fives))) == ["the market data"]


def test_a_hole_or_a_bad_figure_spoils_only_its_own_cell(tmp_path, client):
    quotes = without(
        without(QUOTES, Date=DAYS[1], Ticker="BETA"), Date=DAYS[2], Ticker="GAMMA", Ccy="EUR"
    ).astype({"Spread": object})
    is_alpha = (quotes.Ticker == "ALPHA") & (quotes.Ccy == "USD") & (quotes.Tenor == "5Y")
    quotes.loc[is_alpha & (quotes.Date == DAYS[3]), "Spread"] = -4
    quotes.loc[is_alpha & (quotes.Date == DAYS[4]), "Spread"] = 5
    document = history(quotes=quotes) | {"cases": {"implied": {}, "fixed": {"gamma_z": -0.2}}}
    with pytest.warns(UserWarning, match="on 1 name-day some quotes cannot be used"):
        cube = sweep.run(document, out=tmp_path / "c", client=client)
        assert cube.equals(sweep.evaluate(document))
    invalid = [tuple(each) for each in np.argwhere(cube.status.values == 2).tolist()]
    assert invalid == [(0, 1, 1), (0, 2, 2), (0, 3, 0), (0, 4, 0), (1, 1, 1), (1, 3, 0), (1, 4, 0)]
    reasons = " ".join(path.read_text() for path in (tmp_path / "c/run/reasons").rglob("zarr.json"))
    for reason in (
        "no USD quotes",
        "no EUR quotes",
        "-4 must be above 0",
        "5Y quote needs a negative hazard",
    ):
        assert reason in reasons


def test_a_missing_curve_or_rate_is_the_latest_of_five_weekdays():
    later = [date(2015, 12, 30), date(2015, 12, 31)]  # five and six weekdays after the last
    quotes = pd.concat(
        [QUOTES, *(QUOTES[QUOTES.Date == DAYS[-1]].assign(Date=day) for day in later)]
    )
    document = history(quotes=quotes, names=["GAMMA"], fx=without(FX, Date=DAYS[1]))
    (note,) = notes(load(document))
    assert "the USD curve on 1 day (2015-12-30)" in note and "EURUSD rate on 2 days" in note
    with pytest.warns(UserWarning, match="missing"):
        cube = sweep.evaluate(document).squeeze("name")
    assert cube.status.values.tolist() == [1] * 7 + [2]
    assert cube.z0.values[:7] == pytest.approx([1.08, 1.08, 1.10, 1.11, 1.12, 1.13, 1.13])
    stale = RATES[RATES.Date == DAYS[-1]].assign(Date=later[0])
    expected = alone("GAMMA", DAYS[-1], quotes=quotes, rates=stale)
    expected["market"]["trade_date"] = later[0]
    assert cube.upfront[6] == pytest.approx(sweep.price(expected).upfront, rel=1e-5)


def random_history(count=140):
    random, days = (
        np.random.default_rng(1),
        pd.bdate_range("2013-01-01", periods=count, name="Date"),
    )
    moves = random.multivariate_normal([0, 0], [[9e-4, -9e-5], [-9e-5, 4e-5]], count).cumsum(axis=0)
    spreads, rates = (
        pd.Series(np.round(level * np.exp(own), 4), days)
        for level, own in zip((200, 1.3), moves.T, strict=True)
    )
    return spreads, rates


def estimated(spreads, rates, **more):
    quotes = pd.DataFrame(
        {"USD 1Y": spreads**0.5 * 8, "USD 4Y": spreads, "USD 10Y": spreads + 60}
    ).dropna()
    keys = {
        "quotes": quotes,
        "domestic": "USD",
        "foreign": "EUR",
        "fx": rates.to_frame("EURUSD"),
        "window": 80,
    }
    return {
        "market": keys | more,
        "parameters": dict.fromkeys(("sigma_y", "sigma_z", "rho_z_y"), "historical"),
    }


def test_estimates_are_those_of_pandas_and_use_no_later_day():
    spreads, rates = random_history()
    spreads.iloc[100] = np.nan
    cube = sweep.evaluate(estimated(spreads, rates, dates="all"), maturity=1)
    both = np.log(pd.concat([spreads, rates], axis=1).dropna()).diff()
    window = {"window": 80, "min_periods": 60}
    expected = {
        "sigma_y": both[0].rolling(**window).std() * 252**0.5,
        "sigma_z": np.log(rates).diff().rolling(**window).std()[both.index] * 252**0.5,
        "rho_z_y": both[0].rolling(**window).corr(both[1]),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(cube[name], values, rtol=1e-9, err_msg=name)
    assert cube.status.values.tolist() == [2] * 60 + [1] * 79

    day = spreads.index[90].date()
    one = sweep.price(estimated(spreads, rates, trade_date=day), maturity=1)
    early = sweep.price(estimated(spreads[:91], rates[:91], trade_date=day), maturity=1)
    assert one == early and one.sigma_y == cube.sigma_y[90]
    assert one.par_spread == pytest.approx(float(cube.par_spread[90]), rel=1e-4)
    with pytest.raises(sweep.BadInputError, match="needs 60 daily changes"):
        sweep.price(estimated(spreads, rates, trade_date=spreads.index[30].date()))


def test_weekly_changes_are_not_taken_for_daily_ones():
    spreads, rates = random_history(400)
    cube = sweep.evaluate(estimated(spreads[::5], rates, dates="all"))
    assert np.isnan(cube.sigma_y).all() and (cube.status == 2).all()


def test_a_name_goes_over_the_parameters_and_under_a_case():
    document = history(dates=DAYS[:1]) | {
        "names": {"beta": {"rho_z_y": 0.1, "gamma_z": -0.5}},
        "cases": {"base": {}, "flat": {"rho_z_y": 0}},
    }
    cube = sweep.evaluate(document).squeeze("date")
    assert cube.rho_z_y.values.tolist() == [[-0.3, 0.1, -0.3], [0, 0, 0]]
    assert cube.R0.values.tolist() == [0.4, 0.25, 0.4]
    expected = sweep.price(alone("BETA", DAYS[0]), rho_z_y=0.1, gamma_z=-0.5)
    assert cube.par_spread[0, 1] == pytest.approx(expected.par_spread, rel=1e-4)
    assert cube.par_spread[0, 0] == pytest.approx(88)
    assert load(document, {"rho_z_y": 0.2}).cells["rho_z_y"].ravel().tolist() == [0.2]


COLUMNS = ("id", "Ticker", "side", "notional", "currency", "coupon_bp", "maturity", "Trade Date")
TRADES = [
    ("a", "ALPHA", "buy", "10mm", "EUR", 100, "2020-12-20", "2015-06-01"),
    ("b", "Beta", "sell", "5mm", "USD", 500, "2017-06-20", "2015-06-01"),
    ("c", "ALPHA", "sell", "3mm", "GBP", 100, "2030-06-20", "2015-12-18"),
    ("d", "GAMMA", "buy", "2mm", "USD", 100, "2015-12-20", "2015-06-01"),
]


def book(trades=TRADES, measures=(), **more):
    rows = [dict(zip(COLUMNS, trade, strict=True)) for trade in trades]
    return history(**{"foreign": ["EUR", "GBP"]} | more) | {
        "book": {"trades": rows, "measures": measures}
    }


@pytest.mark.slow
def test_each_trade_is_priced_on_its_own_name_and_currency_while_it_lives():
    cube = sweep.evaluate(
        book(measures="all", quotes=without(QUOTES, Ticker="GAMMA", Date=DAYS[4]))
    )
    assert cube["value"].dims == ("date", "trade") and (cube.status == 1).all()
    assert cube["name"].values.tolist() == ["ALPHA", "BETA", "ALPHA", "GAMMA"]
    assert (cube["value"] != 0).values.T.tolist() == [[True] * 6] * 2 + [
        [False] * 2 + [True] * 4,
        [True] * 3 + [False] * 3,
    ]
    for trade in TRADES:
        foreign = "GBP" if trade[4] == "GBP" else "EUR"
        single = alone(trade[1].upper(), DAYS[2], foreign) | {"book": book([trade], "all")["book"]}
        expected, own = (
            sweep.evaluate(single).squeeze(),
            cube.sel(trade=trade[0], date=str(DAYS[2])),
        )
        for name in (
            name
            for name in cube.data_vars
            if name.startswith(("cs01", "hedge", "value", "acc", "jump", "ir", "fx"))
        ):
            wanted = expected.get(name, 0)
            assert own[name] == pytest.approx(
                float(wanted), rel=1e-3, abs=1000 if "hedge" in name else 0.3
            ), (trade[0], name)


def test_tiers_are_names_of_their_own():
    tiers = pd.concat(
        [
            QUOTES.assign(Tier="SNRFOR"),
            QUOTES[QUOTES.Ticker == "ALPHA"].assign(Tier="SUBLT2", Spread=lambda t: 2 * t.Spread),
        ]
    )
    cube = sweep.evaluate(history(quotes=tiers, dates=DAYS[:1]))
    assert cube["name"].values.tolist() == ["ALPHA", "ALPHA SUBLT2", "BETA", "GAMMA"]
    document = book(
        [TRADES[0], ("s", *TRADES[0][1:])], "trade_spread", quotes=tiers, dates=DAYS[:1]
    )
    for row, tier in zip(document["book"]["trades"], ("Senior", "Sub"), strict=True):
        row["Seniority"] = tier
    assert sweep.evaluate(document).trade_spread.values[0] == pytest.approx([88, 176])


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (history(names=["ALPHA", "BETTA"]), 'no quotes on "BETTA"; did you mean BETA'),
        (history(dates={"start": "2016-01-01"}), "no USD quotes on the days and names asked for"),
        (history(dates={"from": "2016-01-01"}), 'unknown key "from"'),
        (history(trade_date=DAYS[0]), "dates takes its place"),
        (history(foreign=["EUR", "GBP"]), r"only a \[book\] has several"),
        (history(fx=FX.drop(columns="EURUSD")), "no rate for EURUSD"),
        (
            history(rates=RATES.assign(Date=[day.replace(year=2014) for day in RATES.Date])),
            "no USD curve for the days",
        ),
        (
            history(quotes=QUOTES.assign(Spread=QUOTES.Spread / 1e4)),
            "may be a fraction or a percentage",
        ),
        (history(quotes="nowhere/*.csv"), "no file matches"),
        (
            history(quotes=QUOTES[QUOTES.Ticker == "GAMMA"].drop(columns="Ticker")),
            "which name each quote is on",
        ),
        (history(quotes=QUOTES.pivot_table("Spread", "Date", "Ticker")), 'tenor = "5Y"'),
        (
            history(
                quotes=pd.concat(
                    [QUOTES.assign(DocClause="CR"), QUOTES.assign(DocClause="MM", Spread=7)]
                )
            ),
            "differ in DocClause",
        ),
        ({"market": market(dates="all")}, 'take them with names = "all"'),
        ({"market": market(names="all")}, 'take them with dates = "all"'),
        (history() | {"names": {"ALFA": {"R0": 0.3}}}, r"\[names.ALFA\].*did you mean ALPHA"),
        (
            history() | {"names": {"BETA": {"sigma_y": 0.3}}, "axes": {"sigma_y": [0, 1]}},
            "also swept",
        ),
        (
            history(fx={"EURUSD": 1.1}) | {"parameters": {"sigma_z": "historical"}},
            "history of exchange rates",
        ),
        (history() | {"method": {"solver": "montecarlo"}}, 'need solver = "reduced"'),
        ({"parameters": {"sigma_y": "historical"}}, r"needs \[market\]"),
        (book([("x", "DELTA", *TRADES[0][2:])]), 'line 2: it is on "DELTA", which has no quotes'),
        (book(foreign_curve={"1Y": 0.01, "rates": "zero"}), "which currency it is in"),
    ],
)
def test_bad_input(document, message):
    with pytest.raises(sweep.BadInputError, match=message):
        load(document)


def test_a_task_carries_only_its_own_days():
    scenario = load(SCENARIOS / "history.toml")
    boxes = (scenario.inputs.within((slice(0, n), slice(None))) for n in (10, 200))
    few, many = (len(pickle.dumps(scenario.to_send(cells))) for cells in boxes)
    assert few < many / 8


def test_a_books_subtotals(cli, client):
    path = run_on(client, cli.folder, book(measures="cs01"))
    cube = xarray.open_zarr(path).load()
    for label in ("name", "currency"):
        text = cli(
            "slice", path, "--by", label, "--var", "value", "--sel", "date=2015-12-18:", "--csv"
        ).stdout
        found = pd.read_csv(write(cli.folder / "t.csv", text)).pivot(
            index="date", columns=label, values="value"
        )
        expected = (
            cube["value"][2:].to_pandas().T.groupby(np.array(cube[label].values.tolist())).sum().T
        )
        np.testing.assert_allclose(found, expected)
    total = cli(
        "slice", path, "--sum", "trade", "--sel", "name=ALPHA", "--sel", "date=2015-12-21"
    ).stdout
    assert f"{float(cube['value'][3, [0, 2]].sum()):,.2f}" in total
    assert "only money" in cli("slice", path, "--by", "name", "--var", "basis", status=2).stderr
    assert "did you mean name" in cli("slice", path, "--by", "nam", status=2).stderr
    cli("plot", path, "--by", "name", "--out", "lines.png")
    assert "name" in cli("rank", path, "--by", "name").stdout
    assert "agrees" in cli("verify", path, "--cells", 3).stdout


def test_the_example_from_files_to_a_cube_that_needs_none(cli, client):
    shutil.copytree(SCENARIOS / "history", cli.folder / "history")
    file = cli.file(
        (SCENARIOS / "history.toml")
        .read_text()
        .replace("2012-01-02", "2012-07-30")
        .replace("12-31", "09-05")
    )
    facts = json.loads(cli("market", file, "--json", "--out", "m.png").stdout)
    assert [(m["name"], m["holes"]) for m in facts["markets"] if m["holes"]] == [("ZUBROW", 10)]
    assert (
        "implied jump"
        in cli("market", file, "--set", "name=RURITA", "--set", "date=2012-08-01").stdout
    )
    path = run_on(client, cli.folder, file)
    with warnings.catch_warnings(action="ignore"):
        cube = sweep.run(file, out=path, client=client)
        xarray.testing.assert_identical(
            cube.drop_attrs(deep=False), sweep.evaluate(file).drop_attrs(deep=False)
        )
    shutil.rmtree(cli.folder / "history")
    opened = xarray.open_zarr(path)
    assert opened.sel(date="2012-08").sizes["date"] == 23 and opened.basis.resample(
        date="MS"
    ).mean().shape == (3, 4)
    assert len(json.dumps(opened.attrs)) < 6000
    assert "agrees" in cli("verify", path, "--cells", 2).stdout
    assert "4 names on 28 days" in cli("info", path, "--check").stdout
    assert (
        len(cli("slice", path, "--sel", "date=2012-08-04:2012-08-12", "--csv").stdout.splitlines())
        == 21
    )
    assert (
        "one near it is 2012-08-06"
        in cli("slice", path, "--sel", "date=2012-08-04", status=2).stderr
    )
    for words in ((), ("--y", "name"), ("--x", "name")):
        cli("plot", path, "--var", "implied_gamma_z", *words, "--out", "p.svg")
