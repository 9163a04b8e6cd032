"""The report of a desk: from several cubes, of a part, and on cells that are not all good."""

import csv
import shutil

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

import sweep
from tests.support import SCENARIOS
from tests.sweep.page.test_report import opened, read, wide_book

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TODAY = "2026-09-22"
QUESTIONS = {
    "pnl": {"market": {"dates": {"start": "2026-08-27"}}, "book": {"measures": ["pnl"]}},
    "stress": {
        "book": {"measures": ["cs01", "jump_to_default", "devaluation01", "hedge_by_tenor"]},
        "cases": {"today": {}, "wide": {"quote_scale": 2}, "calm": {"quote_scale": 0.9}},
    },
    "risk": {"variables": ["value"], "samples": {"history": 120}},
    "backtest": {
        "variables": ["value"],
        "market": {"dates": {"start": "2026-08-27"}},
        "samples": {"history": 5},
    },
}


class Desk:
    """A copy of the example desk's files, and the cubes of some questions about it."""

    def __init__(self, folder, client):
        self.folder, self._client = folder, client
        shutil.copytree(SCENARIOS / "day", folder, dirs_exist_ok=True)

    def edit(self, file, change):
        with (self.folder / file).open(newline="") as lines:
            rows = list(csv.DictReader(lines))
        with (self.folder / file).open("w", newline="") as lines:
            writer = csv.DictWriter(lines, rows[0])
            writer.writeheader()
            writer.writerows(filter(None, map(change, rows)))

    def run(self, question, **changes):
        scenario = {"extends": self.folder / "desk.toml"} | QUESTIONS[question] | changes
        return sweep.run(scenario, out=self.folder / question, client=self._client)

    def __truediv__(self, question):
        return self.folder / question


@pytest.fixture(scope="module")
def sound(tmp_path_factory, client):
    desk = Desk(tmp_path_factory.mktemp("sound"), client)
    return desk, {question: desk.run(question) for question in QUESTIONS}


@pytest.fixture
def desk(tmp_path, client):
    return Desk(tmp_path / "desk", client)


def days_of(cube):
    return cube.date.dt.strftime("%Y-%m-%d").values.tolist()


def losses_of(value):
    return np.sort((value.sel(sample="today") - value).sum("trade").drop_sel(sample="today"))[::-1]


def test_each_answer_comes_from_the_cube_that_has_it(cli, sound):
    desk, cubes = sound
    top, whole = read(cli, *(desk / question for question in QUESTIONS))
    daily, value = cubes["pnl"].pnl.sum("trade"), cubes["stress"].value.sum("trade")
    assert f"Value {value.sel(case='today'):,.0f} " in top
    assert f"Profit and loss {daily.sel(date=TODAY):,.0f} " in top
    assert f"Month to date {daily.sel(date=slice('2026-09', None)).sum():,.0f} " in top
    assert f"Profit since 2026-08-26 {daily.sum():,.0f} " in top and "Year to date" not in top
    assert f"Value at risk, 99% {losses_of(cubes['risk'].value)[1]:,.0f} " in top
    assert top.count("Value at risk, 99%") == 1
    assert f"Worst stress {value.min() - value.sel(case='today'):,.0f} " in top
    assert "do not agree" not in top and "?" not in top
    assert f"Stresses ({desk / 'stress'})" in whole


def test_the_year_to_date_starts_with_the_year_whichever_days_are_chosen(cli, desk):
    market = {"dates": {"start": "2025-12-29", "stop": "2026-02-04"}}
    daily = desk.run("pnl", market=market).pnl.sum("trade")
    top, _ = read(cli, desk / "pnl", "--sel", "date=2026-02-03")
    assert f"Year to date {daily.sel(date=slice('2026', '2026-02-03')).sum():,.0f} " in top
    assert f"Month to date {daily.sel(date=['2026-02-02', '2026-02-03']).sum():,.0f} " in top


def test_a_period_with_days_missing_has_no_profit(cli, desk):
    desk.run("pnl", market={"dates": ["2026-08-31", "2026-09-01", TODAY]})
    assert "Month to date no value The cube lacks 14 quoted days" in read(cli, desk / "pnl")[0]


@pytest.mark.parametrize(
    ("change", "market", "problem"),
    [
        (lambda row: row, {"trade_date": "2026-09-21"}, "the last day is 2026-09-22 in "),
        (lambda row: row["Id"] != "B02" and row, {}, "are live on 2026-09-22 only in "),
        (lambda row: row | {"Notional": "77mm"} if row["Id"] == "B02" else row, {}, "B02 (pos"),
    ],
)
def test_cubes_of_another_day_or_book_are_refused(cli, sound, desk, change, market, problem):
    desk.edit("trades.csv", change)
    desk.run("risk", market=market, samples={"history": 5})
    ran = cli("report", sound[0] / "pnl", desk / "risk", "--out", "r.html", status=2)
    assert problem in ran.stderr and not (cli.folder / "r.html").exists()


def test_cubes_that_value_the_book_differently_get_a_caution(cli, sound, desk):
    desk.run("risk", parameters={"R0": 0.2}, samples={"history": 5})
    assert "do not agree on today's value" in read(cli, sound[0] / "pnl", desk / "risk")[0]


def test_a_choice_of_cases_samples_or_days_says_that_it_is_a_part(cli, sound):
    desk, _ = sound
    top, _ = read(cli, desk / "stress", desk / "risk", "--sel", "case=today,calm")
    assert "the part with case = today,calm" in top and "keeps 2 of the 3 values of case" in top
    assert "Worst stress of this part no loss" in top and "those left out may be worse" in top
    assert "Value at risk, 99% of this part" not in top
    top, _ = read(cli, desk / "risk", "--sel", "sample=2026-09-01:2026-09-22")
    assert "Value at risk, 99% of this part" in top
    top, _ = read(cli, desk / "backtest", "--sel", "date=2026-09-01:2026-09-10")
    assert "Backtest of this part" in top and "valued on 2026-09-10" in top


def test_the_backtest_lists_its_exceptions_and_explains_its_tests(cli, sound):
    desk, cubes = sound
    value = cubes["backtest"].value
    limits = (value.sel(sample="today") - value).sum("trade").drop_sel(sample="today").max("sample")
    losses = -cubes["backtest"].realised_change.sel(sample="today").sum("trade")
    days = zip(days_of(losses)[1:], losses.values[1:], limits.values, strict=False)
    exceptions = [f"{day} {loss:,.2f} {limit:,.2f}" for day, loss, limit in days if loss > limit]
    top, whole = read(cli, desk / "backtest")
    assert exceptions and all(row in whole for row in exceptions)
    assert f"Backtest {len(exceptions)} exception" in top
    assert "Basel's traffic light grades" in whole and "Kupiec's test asks" in whole


def test_the_hedge_says_what_it_leaves_and_the_default_is_the_worst_names(cli, sound):
    desk, cubes = sound
    today = cubes["stress"].sel(case="today")
    by_name = today.jump_to_default.groupby("name").sum()
    top, whole = read(cli, desk / "stress")
    assert "It covers domestic spreads only" in top and "basis risk and FX risk are left" in top
    assert f"by {today.devaluation01.sum():,.0f} for a devaluation" in top
    assert f"Jump to default {by_name.min():,.0f} if {by_name.idxmin().item()} defaults" in top
    assert f"{by_name.sum():,.2f}" not in whole


def test_by_desk_gives_each_desk_its_risk_and_its_share(cli, sound):
    desk, cubes = sound
    value = cubes["risk"].value
    _, whole = read(cli, desk / "risk", "--by", "Desk")
    shares = sweep.risk(cubes["risk"], by="Desk").share
    for label in ("Credit", "Sovereigns"):
        own = losses_of(value.where(value.Desk == label, 0))
        assert f"{label} {shares.sel(Desk=label):,.2f} {own[1]:,.2f} {own[:2].mean():,.2f}" in whole
        assert f"losses of Desk = {label}" in whole


def test_a_name_with_no_quotes_today_is_named_and_the_rest_is_reported(cli, desk):
    desk.edit("quotes.csv", lambda row: (row["Ticker"], row["Date"]) != ("NORDVK", TODAY) and row)
    value = desk.run("stress").value.sum("trade")  # which passes over the invalid trades
    desk.run("risk", samples={"history": 5})
    top, whole = read(cli, desk / "stress", desk / "risk")
    assert "there is no value for NORDVK (" in top and "has no USD quotes on that day" in top
    without = "without 1 trade on NORDVK"
    assert f"Value, {without} {value.sel(case='today'):,.0f} " in top
    assert f"Worst stress, {without} {value.min() - value.sel(case='today'):,.0f} " in top
    assert f"Spread hedge, {without} buy" in top and f"Value at risk, 99%, {without}" in top
    assert f"total, {without}" in whole and " invalid " not in whole.partition("Subtotals")[2][:999]


def test_all_that_rests_on_a_mistyped_quote_is_marked_and_nothing_else(cli, desk):
    def mistyped(row):
        if (row["Ticker"], row["Date"]) != ("WONKAF", TODAY):
            return row
        return row | {key: 4 * float(row[key]) for key in row if key.startswith("Spread")}

    desk.edit("quotes.csv", mistyped)
    cubes = {question: desk.run(question) for question in QUESTIONS}
    top, whole = read(cli, *(desk / question for question in QUESTIONS))
    risk, day = sweep.risk(cubes["risk"]), cubes["pnl"].sel(date=TODAY).sum("trade")
    assert f"Expected shortfall: {risk.expected_shortfall:,.0f}?" in top
    assert all(f"{share:z,.2f}?" in whole for share in risk.share.values)
    assert f"spread {day.pnl_spread:,.0f}?;" in top and "? exceptions" in top
    hedges = cubes["stress"].sel(case="today").hedge_5Y.groupby("name").sum()
    assert f"buy {hedges.sel(name='NORDVK'):,.0f} of NORDVK 5Y" in top
    assert f"{hedges.sel(name='WONKAF'):z,.2f}?" in whole.partition("Hedges")[2]
    printed = cli("risk", desk / "risk").stdout
    assert f"{risk.expected_shortfall:,.2f}?" in printed


def test_imprecise_cells_mark_the_shortfall_its_shares_and_the_backtest(cli, desk):
    market = {"dates": {"start": "2026-09-21"}, "hazard": "scaled", "names": ["RURITA"]}
    desk.edit("trades.csv", lambda row: row["Id"] == "B02" and row)
    cube = desk.run("backtest", market=market | {"events": {}}, method={"tolerance": 1e-15})
    risk = sweep.risk(cube)
    top, whole = read(cli, desk / "backtest")
    assert f"Expected shortfall: ≈{risk.expected_shortfall:,.0f}" in top and "Backtest ≈" in top
    assert f"RURITA ≈{risk.share.sel(name='RURITA'):,.2f}" in whole


def test_a_large_book_has_true_captions_and_every_hedge(cli, client):
    document = wide_book(names=40)
    today = sweep.run(document, out=cli.folder / "c", client=client).sel(case="today")
    _, whole = read(cli, "c")
    assert "Of 300, these are the 20 largest by value" in whole
    assert all(
        f" {label} " in whole
        for label in today.trade[np.argsort(-abs(today.value.values))[:20]].values
    )
    assert all(f"{hedge:z,.2f}" in whole for hedge in today.hedge_5Y.groupby("name").sum().values)


def test_labels_that_no_font_has_are_listed_under_the_printed_chart(cli, client, browser):
    unknown = "\U000f0001\U000f0002"  # letters for private use, which no font has
    sweep.run({"cases": {unknown: {}, "b": {"R0": 0.2}}}, out=cli.folder / "c", client=client)
    assert "no installed font has" in cli("plot", "c", "--out", "p.png").stderr
    with opened(cli, browser, "c") as page:
        assert not page.locator(".still").first.is_visible()
        page.emulate_media(media="print")
        assert (
            f"From top to bottom, case: {unknown}; b" in page.locator(".still").first.inner_text()
        )


def test_risk_writes_a_workbook_with_every_loss_and_every_day(cli, sound):
    desk, cubes = sound
    cli("risk", desk / "backtest", "--by", "Desk", "--out", "r.xlsx")
    book = CalamineWorkbook.from_path(cli.folder / "r.xlsx")
    assert book.sheet_names == ["summary", "losses", "shares", "backtest", "about"]
    summary, losses, shares, days = (book.get_sheet_by_index(k).to_python()[1:] for k in range(4))
    expected = losses_of(cubes["backtest"].value.sel(date=TODAY))
    assert [row[1] for row in losses] == pytest.approx(expected)
    assert summary[0][1] == pytest.approx(expected[0]) == sum(row[1] for row in shares)
    assert [str(row[0]) for row in days] == days_of(cubes["backtest"])[1:]
    assert "--overwrite" in cli("risk", desk / "backtest", "--out", "r.xlsx", status=2).stderr


def test_a_closed_desk_has_a_report_from_the_cubes_that_still_hold_it(cli, desk):
    desk.edit("trades.csv", lambda row: row | {"Desk": "Closed"} if row["Id"] == "B08" else row)
    profit = desk.run("pnl", market={"dates": {"start": "2026-06-18"}}).pnl.sel(trade="B08").sum()
    desk.run("risk", samples={"history": 5})
    top, _ = read(cli, desk / "pnl", desk / "risk", "--sel", "Desk=Closed")
    assert (
        f"Profit since 2026-06-17 of this part {profit:,.0f} " in top and "Value at risk" not in top
    )


def test_an_unfinished_cube_gives_way_and_names_no_worst_default(cli, sound):
    shutil.copytree(sound[0] / "stress", cli.folder / "unfinished")
    shutil.rmtree(cli.folder / "unfinished" / "status" / "c")
    top, _ = read(cli, "unfinished", sound[0] / "risk")
    assert f"Value {sound[1]['risk'].value.sel(sample='today').sum():,.0f} " in top
    assert "do not agree" not in top and "Jump to default no value The change" in top


def test_a_search_leads_with_a_target_that_it_reached(cli, client):
    search = {"variable": "basis", "equals": [-900, -60, -30], "over": {"gamma_z": [-1, 0]}}
    found = sweep.run({"search": search}, out=cli.folder / "c", client=client).found_gamma_z
    top, whole = read(cli, "c")
    assert "At target = -60" in top and "-900 invalid" in whole
    assert f"-30 {found.sel(target=-30):.3f}"[:-1] in whole
