"""A blotter is followed or refused. All names and figures are invented."""

import json
from datetime import date

import pytest

from sweep import BadInputError
from sweep.loading.loader import load
from tests.support import write

COMPOSITE = """Ticker,ShortName,RedCode,Tier,Ccy,DocClause,Spread5y
BORDUR,Rep Borduria,1B23CD,SNRFOR,USD,CR14,95
RURITA,Rep Ruritania,7R45XY,SNRFOR,USD,CR14,265
RURITA,Rep Ruritania,7R45XY,SNRFOR,EUR,CR14,205
"""
HEADER = "Trade Id,Buy Sell,Notional,Currency,Coupon (bp),End Date"
#: A Monday.
MARKET = {"trade_date": date(2021, 3, 1), "domestic": "USD", "foreign": "EUR"}
UNNAMED = {"quotes": {"5Y": 265}, "select": {}}


@pytest.fixture
def book(tmp_path):
    def loaded(headings, *rows, end="2025-12-20", market=None, **options):
        """A trade of 10 million for each row of further cells."""
        lines = [f"T{k},Buy,10mm,USD,100,{end},{row}" for k, row in enumerate(rows, 1)]
        trades = write(tmp_path / "t.csv", "\n".join([f"{HEADER},{headings}", *lines]))
        quotes = {"quotes": write(tmp_path / "q.csv", COMPOSITE), "select": {"Ticker": "RURITA"}}
        table = MARKET | quotes | (market or {})
        return load({"market": table, "book": {"trades": {"file": trades, **options}}})

    return loaded


def terms(scenario, name="notional"):
    (found,) = (each.values.tolist() for each in scenario.coordinates if each.name == name)
    return dict(zip(scenario.axes[0].values, found, strict=True))


def remarks(scenario):
    return [note for note in scenario.remarks if note.startswith("t.csv")]


@pytest.mark.parametrize(
    ("heading", "good", "bad", "cause"),
    [
        ("Ticker", "RURITA", "BORDUR", '"BORDUR", but the quotes are on RURITA'),
        ("Ticker", "rurita", "RURITB", '"RURITB", but the quotes are on RURITA'),
        ("Reference Entity", "Republic of Ruritania", "Republic of Borduria", "Borduria"),
        ("Issuer", "RURITANIA", "Ruritania Telecom", "Telecom"),
        ("RED Code", "7R45XYAB1", "1B23CDAA9", "1B23CDAA9"),
        ("Legal Entity Id", "RURITA", "BORDUR", '"BORDUR", but the quotes are on RURITA'),
        ("Emittent", "RURITA", "ACME", '"ACME", but the quotes are on RURITA'),
        ("Description", "RURITA 5Y", "Hedge of BORDUR bonds", "BORDUR"),
        ("Ticker", "RURITA CDS USD SR 5Y D14", "RURITA CDS USD SUB 5Y D14", "quotes are senior"),
        ("Seniority", "Senior Unsecured", "Sub", "quotes are senior"),
        ("Tier", "SNRFOR", "Senior Non-Preferred", "quotes are senior"),
        ("Rang", "SNRFOR", "SUBLT2", "quotes are senior"),
        ("Doc Clause", "CR", "MM14", "quotes are under CR14"),
        ("Restructuring", "Full Restructuring 2014", "No Restructuring", "under CR14"),
        ("Start Date", "2021-03-02", "2023-06-20", "forward start"),
        ("Effective Date", "21/12/2020", "20/03/2021", "starts on 2021-03-20"),
        ("Trade Date", "03/04/2019", "2021-03-02", "traded on 2021-03-02"),
        ("Trade Date", "2021-03-01 09:30", "soon", "is not a date"),
        ("Status", "Confirmed", "Novated", "may be live or not"),
        ("Status", "Live", "Partially Terminated", "Current Notional"),
        ("Product", "Single Name CDS", "CDS Option", "only a plain CDS"),
        ("Product Type", "CreditDefaultSwap", "Widget", "only a plain CDS"),
        ("Type", "CDS", "CDX IG", "only a plain CDS"),
        ("Transaction Type", "Standard Western European Sovereign", "Swaption", "plain CDS"),
        ("Art", "CDS", "Index Tranche", "only a plain CDS"),
        ("Option Expiry", "", "2021-06-16", "only a plain CDS"),
        ("Fixed Recovery", "No", "40%", "market's recovery"),
        ("Fixed Recovery", "", "0", "market's recovery"),
        ("Recovery Type", "Floating", "Fixed", "market's recovery"),
        ("Payment Frequency", "3M", "Semiannual", "quarterly coupon"),
        ("Day Count", "Actual/360", "30/360", "ACT/360"),
        ("Pay Accrued", "Y", "N", "accrued premium"),
        ("Settlement Currency", "usd", "EUR", "one currency"),
        ("Credit Event Date", "", "2021-02-01", "events = {"),
        ("Expiry", "2025-12-22", "2021-06-16", "ends on 2025-12-20, but Expiry"),
        ("Direction", "Buy", "Sell", "but Direction is Sell"),
        ("Current Notional", "10mm", "4", "with their unit"),
        ("Current Notional", "-10mm", "-", "may be 0"),
        ("Instrument", "RURITA CDS 5Y", "BORDUR CDS 5Y", "BORDUR"),
        ("Booking Status", "Live", "Hold", "may be live or not"),
        ("Debt Type", "Senior", "Sub", "quotes are senior"),
        ("Risk Ticker", "RURITA", "BORDUR", "BORDUR"),
        ("Fwd Start Dt", "", "2023-06-20", "forward start"),
        ("Execution Timestamp", "2021-03-01 17:00", "2021-03-02 09:00", "traded on"),
        ("Basis", "ACT/360", "ACT/365", "ACT/360"),
        ("Zahlung", "Quarterly", "Annual", "quarterly coupon"),
        ("Index Factor", "1", "96", "no factor"),
    ],
)
def test_a_term_that_is_not_priced_refuses_its_line_alone(book, heading, good, bad, cause):
    scenario = book(heading, good, good)
    assert terms(scenario) == {"T1": 1e7, "T2": 1e7} and remarks(scenario) == []
    with pytest.raises(BadInputError) as caught:
        book(heading, good, bad)
    (problem,) = caught.value.problems
    assert "t.csv: line 3: " in problem and cause in problem
    assert terms(book(heading, good, bad, ignore=heading)) == {"T1": 1e7, "T2": 1e7}


@pytest.mark.parametrize(
    ("heading", "name"),
    [("Ticker", "BORDUR"), ("Ticker", "ACME"), ("Issuer", "Acme Corp Ltd"), ("Name", "BORDUR")],
)
def test_a_whole_book_on_another_name_is_refused(book, heading, name):
    with pytest.raises(BadInputError, match=f'line 2: it is on "{name}", but .* on RURITA'):
        book(heading, name)


@pytest.mark.parametrize(
    ("text", "market"),
    [
        ("Date,RURITA CDS USD SR 5Y D14 Corp\n2021-03-01,265", {}),
        ("Security,PX_LAST\nRURITA CDS USD SR 1Y,120\nRURITA CDS USD SR 5Y,265", {}),
        ("Emittent,5Y\nRURITA,265\nBORDUR,95", {"select": {"Emittent": "RURITA"}}),
        ("tenor,domestic_bp,ticker\n5Y,265,RURITA", {}),
    ],
)
def test_the_name_of_the_quotes_is_known_wherever_it_stands(book, tmp_path, text, market):
    market = {"quotes": write(tmp_path / "other.csv", text), "select": {}} | market
    assert remarks(book("Ticker", "RURITA", market=market)) == []
    with pytest.raises(BadInputError, match=r"BORDUR.* on RURITA"):
        book("Ticker", "BORDUR", market=market)


@pytest.mark.parametrize(
    ("heading", "one", "other"),
    [
        ("Ticker", "RURITA", "BORDUR"),
        ("LEI", "5493001AAAAAAAAAAA11", "5493001BBBBBBBBBBB22"),
        ("Tier", "SNRFOR", "SUBLT2"),
        ("Rang", "Senior", "Subordinated"),
        ("Clause", "CR14", "MM14"),
    ],
)
def test_trades_must_agree_where_the_quotes_do_not_say(book, heading, one, other):
    assert remarks(book(heading, other, other, market=UNNAMED)) == []
    with pytest.raises(BadInputError, match=f"line 3: .*{other}"):
        book(heading, one, other, market=UNNAMED)


@pytest.mark.parametrize(
    ("heading", "cells", "note"),
    [
        ("Emittent", ("ACME", "GLOBEX"), "not understood: Emittent"),
        ("Beginn", ("2023-06-20",), "not understood: Beginn"),
        ("Instrument", ("ACME CDS", "GLOBEX CDS"), "not understood: Instrument"),
        ("Discount Factor", ("0.98",), "not understood: Discount Factor"),
        ("Strike", ("120",), "not understood: Strike"),
        ("Recovery", ("25%",), "R0 is used"),
        ("LEI", ("5493001AAAAAAAAAAA11",), "check that these are one name"),
        ("Issuer", ("Ruritanian Debt Agency",), "check that these are one name"),
    ],
)
def test_what_cannot_be_judged_gets_one_note(book, heading, cells, note):
    (found,) = remarks(book(heading, *cells))
    assert note in found
    assert remarks(book(heading, *cells, ignore=[heading])) == []


@pytest.mark.parametrize("ticker", ["AT1", "CR", "NOK"])
def test_a_ticker_may_be_spelt_like_a_tier_a_clause_or_a_currency(book, tmp_path, ticker):
    path = write(tmp_path / "other.csv", f"Ticker,Tier,Ccy,5Y\n{ticker},SNRFOR,USD,265")
    assert remarks(book("Ticker,Clause", f"{ticker},XR", market=UNNAMED | {"quotes": path})) == []


def test_text_beside_a_trade_is_named(book):
    (note,) = remarks(book("Desk,,", "Credit,,", "Credit,,unwound last week"))
    assert "beside these lines is not read: 3;" in note


def test_harmless_columns_are_quiet(book):
    headings = (
        "Desk,Trader,Counterparty,Counterparty LEI,Book,Comments,MTM,MTM Ccy,P&L,CS01,Upfront,"
        "Settlement Date,Clearing Status,Ref,Notional USD Equivalent,Asset Class"
    )
    scenario = book(
        headings,
        "Credit,MM,BORDUR,549300A1,Sub,index hedge,-12,EUR,3,4,5,2021-03-04,Rejected,A1,7,Credit",
        "Rates,XR,RURITA,549300B2,Senior,cancelled?,34,EUR,6,7,8,2021-03-05,Cleared,A2,8,Credit",
    )
    assert terms(scenario) == {"T1": 1e7, "T2": 1e7} and remarks(scenario) == []


@pytest.mark.parametrize(
    ("headings", "row", "left"),
    [
        ("Current Notional", "4000000", 4e6),
        ("Remaining Notional (mm),Status", "4,Partially Terminated", 4e6),
        ("Unwound Notional,Unwind Date", "6mm,2021-01-15", 4e6),
        ("Factor", "0.4", 4e6),
        ("Factor (%),Outstanding Amount", "40,4mm", 4e6),
        ("Current Notional", "", 1e7),
    ],
)
def test_what_is_left_of_a_notional_is_priced(book, headings, row, left):
    assert terms(book(headings, row)) == {"T1": left}


def test_amounts_that_disagree_are_refused(book):
    with pytest.raises(BadInputError, match="4,000,000 or 5,000,000"):
        book("Current Notional,Factor", "4mm,0.5")


@pytest.mark.parametrize(
    ("heading", "live", "dead"),
    [
        ("Status", "Live", "Cancelled"),
        ("Zustand", "Active", "Terminated"),
        ("Active", "Y", "N"),
        ("Cancelled", "FALSE", "TRUE"),
        ("Current Notional", "10mm", "0"),
        ("Unwound Notional", "0", "10mm"),
        ("Unwind Date", "", "2021-02-01"),
    ],
)
def test_a_dead_trade_is_left_out_and_named(book, heading, live, dead):
    scenario = book(heading, live, dead)
    (note,) = remarks(scenario)
    assert terms(scenario) == {"T1": 1e7} and "left out: line 3" in note
    with pytest.raises(BadInputError, match="no live trade"):
        book(heading, dead)


def test_a_dead_trade_may_be_on_anything(book):
    assert terms(book("Status,Ticker,Product", "Live,RURITA,CDS", "Void,BORDUR,Option")) == {
        "T1": 1e7
    }


def test_select_keeps_the_rows_under_a_merged_name(book):
    scenario = book("Ticker", "BORDUR", "", "RURITA", "", select={"Ticker": "RURITA"})
    assert list(terms(scenario)) == ["T3", "T4"]


def test_a_tenor_beside_an_old_start_needs_the_trade_date(book):
    def end(headings, row):
        return terms(book(headings, row, end="5Y"), "maturity_date")["T1"]

    assert end("Start Date", "2020-12-21") == "2025-12-20"
    assert end("Start Date,Trade Date", "2019-04-02,2019-04-01") == "2024-06-20"
    with pytest.raises(BadInputError, match="line 2: its tenor may count from today or from"):
        end("Start Date", "2019-04-02")


def test_the_market_command_accounts_for_the_trades(cli):
    rows = (
        "T1,Buy,10mm,USD,100,5Y,Live,4mm,x",
        "T2,Buy,5mm,USD,100,5Y,Cancelled,0,y",
        "Total,,15mm",
    )
    cli.file("\n".join([f"{HEADER},Status,Current Notional,Desk", *rows]), "t.csv")
    cli.file(
        '[market]\ntrade_date = 2021-03-01\ndomestic = "USD"\nquotes = { 5Y = 265 }\n'
        '[book]\ntrades = "t.csv"'
    )
    read = json.loads(cli("market", "s.toml", "--json").stdout)["read"]["trades"]
    assert read["lines"] == [2] and read["columns"][-2:] == ["Status", "Current Notional"]
    assert read["lines_left_out"] == [
        {"reason": "a total", "spans": [[4, 4]]},
        {"reason": "Status is Cancelled", "spans": [[3, 3]]},
    ]
    printed = cli("market", "s.toml").stdout
    assert "left out lines 3: Status is Cancelled" in printed
    assert "left out columns Desk: it cannot change a value" in printed
