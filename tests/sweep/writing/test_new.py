"""`sweep new` writes a scenario for a user's files."""

import shutil
import tomllib

import numpy as np
import openpyxl
import pytest

import sweep
from sweep.calibration.overview import of_tables
from sweep.loading.loader import load
from tests.support import SCENARIOS

FILES = {
    "a.csv": "Date,Ticker,Ccy,1Y,5Y\n2021-03-01,ACME,USD,60,110\n2021-03-01,ACME,EUR,50,88\n",
    "b.csv": "Date,Ccy,1Y OIS (%),5Y OIS (%)\n2021-03-01,USD,0.1,0.8\n2021-03-01,EUR,-0.5,-0.3\n",
    "c.csv": "Date,EURUSD\n2021-03-01,1.21\n",
    "d.csv": "Id,Ticker,Side,Notional,Ccy,Coupon,Maturity\nT1,ACME,Buy,10mm,EUR,100,2025-12-20\n",
}


def written(cli, files, *words):
    for name, text in files.items():
        cli.file(text, f"data/{name}")
    result = cli("new", *(f"data/{name}" for name in files), "--out", "desk.toml", *words)
    return result, cli.folder / "desk.toml"


def test_files_in_any_order_give_one_scenario_that_runs(cli):
    _, path = written(cli, FILES)
    text, scenario = path.read_text(), load(path)
    assert written(cli, dict(reversed(FILES.items())), "--overwrite")[1].read_text() == text
    assert "FILL IN" not in text and scenario.markets.codes == ("USD", "EUR")
    assert scenario.cells["z0"].item() == 1.21 and scenario.markets.curves[1].kind == "ois"
    prices = scenario.price()
    assert not prices.faults and prices.values["par_spread"].flat[0] == pytest.approx(86, abs=3)
    assert len(np.unique(prices.values["value"])) == len(scenario.cases) > 3


def test_tomorrows_files_need_no_edit(cli):
    _, path = written(cli, FILES)
    rows = ["2021-03-01,ACME,USD,60,,110", "2021-03-02,ACME,USD,61,90,111"]
    rows += ["2021-03-02,ACME,EUR,50,70,88", "2021-03-02,BETA,USD,300,350,400"]
    cli.file("\n".join(["Date,Ticker,Ccy,1Y,3Y,5Y", *rows]), "data/a.csv")
    cli.file(FILES["d.csv"] + "T2,BETA,Sell,5mm,USD,500,5Y\n", "data/d.csv")
    markets = load(path).markets
    assert (len(markets.days), markets.names) == (2, ("ACME", "BETA"))
    assert markets.tenors("domestic") == ["1Y", "3Y", "5Y"]


def test_a_file_a_day_becomes_a_pattern(cli):
    days = {f"cds_2021-03-0{day}.csv": f"Tenor,Spread\n5Y,11{day}\n" for day in (1, 2)}
    _, path = written(cli, days)
    cli.file("Tenor,Spread\n5Y,113\n", "data/cds_2021-03-03.csv")
    assert load(path).markets.array("quote")[:, 0, 0, 0].tolist() == [111, 112, 113]


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"a.csv": "Ticker,Ccy,5Y\nACME,USD,110\nACME,EUR,88\n"}, "trade_date"),
        ({"b.csv": "Ccy,Tenor,Rate (%)\nUSD,5Y,0.8\nEUR,5Y,0.1\n"}, "rates"),
        ({"c.csv": "Date,Open,High,Low,Close\n2021-03-01,1.2,1.3,1.1,1.21\n"}, "pair"),
        (
            {
                "a.csv": FILES["a.csv"] + "2021-03-01,BETA,USD,300,400\n",
                "d.csv": FILES["d.csv"].replace("Ticker,", "").replace("ACME,", ""),
            },
            "names",
        ),
    ],
)
def test_it_names_what_is_left_open_and_runs_once_that_is_filled_in(cli, changes, key):
    result, path = written(cli, FILES | changes)
    text = path.read_text()
    assert "to fill in" in result.stderr and f"# {key} = " in text
    path.write_text(
        text.replace(f"\n# {key} = ", f"\n{key} = ").replace("2012-05-04", "2021-03-01")
    )
    assert load(path).has_book


def test_the_currencies_can_be_named(cli):
    _, path = written(cli, FILES, "--domestic", "eur", "--foreign", "USD")
    assert load(path).cells["z0"].item() == 1 / 1.21


@pytest.mark.slow
def test_a_title_line_tells_the_kind_of_rates(cli):
    shutil.copytree(SCENARIOS / "history", cli.folder / "h")
    cli("new", *sorted((cli.folder / "h").iterdir()), "--out", "sub/h.toml")
    document = tomllib.loads((cli.folder / "sub" / "h.toml").read_text())
    assert document["market"]["foreign_curve"]["rates"] == "swap"
    assert len(load(cli.folder / "sub" / "h.toml").markets.names) == 4


def test_nothing_is_replaced_and_files_with_no_quotes_are_refused(cli):
    written(cli, FILES)
    assert "--overwrite" in cli("new", "data/a.csv", "--out", "desk.toml", status=2).stderr
    assert (
        "none of the files has CDS" in cli("new", "data/c.csv", "--out", "x.toml", status=2).stderr
    )


def test_a_quanto_column_is_never_passed_over(cli):
    quotes = "Date,Ticker,Spread 1Y,Spread 5Y,EUR Quanto 5Y\n2021-03-01,ACME,60,110,-22\n"
    result, path = written(cli, FILES | {"a.csv": quotes})
    assert "does not run yet" in result.stderr
    path.write_text(path.read_text().replace("# foreign_quote_type", "foreign_quote_type"))
    assert load(path).markets.array("quote")[0, 0, 1, -1] == 88


@pytest.mark.parametrize(
    ("name", "forwards"),
    [
        ("c.csv", "Date,Pair,Spot,1Y,5Y\n2021-03-01,EURUSD,1.21,1.2185,1.29\n"),
        ("c.csv", "Date,Pair,Spot,1Y,5Y\n2021-03-01,EURUSD,1.21,85,800\n"),
        ("c.csv", "Date,EURUSD Spot,EURUSD 1Y,EURUSD 5Y\n2021-03-01,1.21,1.2185,1.29\n"),
        ("eurusd.csv", "Tenor,Points\n1Y,85\n5Y,800\n"),
    ],
)
def test_forwards_give_the_foreign_curve_and_are_never_the_spot_rate(cli, name, forwards):
    _, path = written(cli, FILES | {name: forwards})
    scenario = load(path)
    assert "FILL IN" not in path.read_text() and scenario.cells["z0"].item() == 1.21
    (_, at_home), (_, abroad) = (scenario.markets.pillars(0, k)[-1] for k in (0, 1))
    assert abroad / at_home == pytest.approx(1.29 / 1.21, rel=2e-4)


def test_a_trade_in_a_new_currency_is_told_the_line_to_write(cli):
    _, path = written(cli, FILES)
    cli.file(FILES["d.csv"] + "T2,ACME,Sell,500mm,JPY,100,5Y\n", "data/d.csv")
    with pytest.raises(sweep.BadInputError, match=r'foreign = \["EUR", "JPY"\]'):
        load(path)


def test_one_file_of_several_curves_has_one_description_to_paste(cli):
    files = FILES | {"b.csv": FILES["b.csv"] + "2021-03-01,JPY,0,0.1\n"}
    files["c.csv"] = "Date,EURUSD,USDJPY\n2021-03-01,1.21,107\n"
    written(cli, files, "--foreign", "EUR", "--foreign", "JPY")
    read = of_tables(load(cli.folder / "desk.toml"))["read"]
    pasted = tomllib.loads("\n".join(each["toml"] for each in read.values()))
    assert pasted["market"]["foreign_curve"]["rates"] == "ois"
    assert sum(key.startswith("foreign_curve") for key in read) == 2


def test_the_files_of_one_curve_have_one_unit_though_a_short_rate_is_low(cli):
    rates = {f"DGS{y}.csv": f"DATE,DGS{y}\n2021-03-01,{r}\n" for y, r in ((1, 0.08), (5, 0.71))}
    _, path = written(cli, {"a.csv": FILES["a.csv"], **rates})
    entries = tomllib.loads(path.read_text())["market"]["domestic_curve"]
    assert [entry["unit"] for entry in entries] == ["percent"] * 2


def test_a_central_banks_file_is_taken_for_exchange_rates(cli):
    files = {"a.csv": FILES["a.csv"], "eurofxref.csv": "Date,USD,JPY\n2021-03-01,1.21,128\n"}
    _, path = written(cli, files)
    path.write_text(path.read_text().replace('# pair = "EURUSD"', 'pair = "EURUSD"'))
    assert load(path).cells["z0"].item() == 1.21


BANK = (
    "CURRENCY,TIME_PERIOD,OBS_VALUE,TIME_FORMAT\nUSD,2021-02-26,1.2,P1D\nUSD,2021-03-01,1.21,P1D\n"
)


@pytest.mark.parametrize(
    "text", [BANK, "Date,USD,JPY\n2021-03-01,1.21,128\n", "Date,Rate\n2021-03-01,1.21\n"]
)
def test_a_file_whose_kind_is_unclear_is_refused_until_an_option_names_it(cli, text):
    cli.file(FILES["a.csv"], "a.csv"), cli.file(text, "b.csv")
    refused = cli("new", "a.csv", "b.csv", "--out", "s.toml", status=2).stderr
    assert all(
        f"--{kind}" in refused for kind in ("quotes", "rates", "fx", "forward-rates", "trades")
    )
    cli("new", "--quotes", "a.csv", "--fx", "b.csv", "--out", "s.toml")
    path = cli.folder / "s.toml"
    path.write_text(path.read_text().replace('# pair = "EURUSD"', 'pair = "EURUSD"'))
    assert load(path).cells["z0"].item() == 1.21


def test_a_curve_whose_instruments_have_notionals_is_no_blotter(cli):
    rows = (f"2021-03-01,IborSwap,{year}-03-01,50000,0.01,OIS,USD" for year in (2022, 2026))
    curve = "\n".join(["base_date,type,maturity_dt,notional,contract_rate,curve,currency", *rows])
    _, path = written(cli, {"a.csv": FILES["a.csv"], "b.csv": curve})
    end, discount = load(path).markets.pillars(0, 0)[-1]
    assert end.year == 2026 and discount == pytest.approx(np.exp(-0.0505), rel=1e-3)


def test_no_file_takes_its_unit_from_another(cli):
    rates = {
        "ois_1Y.csv": "Date,Rate\n2021-03-01,0.05\n",
        "ois_5Y.csv": "Date,Rate\n2021-03-01,0.7\n",
    }
    result, path = written(cli, {"a.csv": FILES["a.csv"], **rates})
    entries = tomllib.loads(path.read_text())["market"]["domestic_curve"]
    assert [entry.get("unit") for entry in entries] == [None, "percent"]
    assert "ois_1Y.csv: it does not say its unit" in result.stderr


def test_each_sheet_of_a_workbook_is_a_file(cli):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, text in FILES.items():
        sheet = book.create_sheet(name[0])
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(cli.folder / "desk.xlsx")
    result = cli("new", "desk.xlsx", "--rates", "desk.xlsx:b", "--out", "book.toml")
    assert "desk.xlsx [Sheet] is left out" in result.stderr
    of_sheets, of_files = (sweep.evaluate(cli.folder / "book.toml"), written(cli, FILES)[1])
    assert of_sheets.value.equals(sweep.evaluate(of_files).value)


def test_a_quantos_currency_is_the_foreign_one(cli):
    files = FILES | {"a.csv": "Date,Ticker,Spread 5Y,EUR Quanto 5Y\n2021-03-01,ACME,110,-22\n"}
    del files["b.csv"]
    market = tomllib.loads(written(cli, files)[1].read_text())["market"]
    assert (market["domestic"], market["foreign"]) == ("USD", "EUR")
    words = "new", "data/a.csv", "--domestic", "EUR", "--out", "x.toml"
    assert "--foreign EUR" in cli(*words, status=2).stderr
