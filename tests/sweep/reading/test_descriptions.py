"""The general ways to say what a file is, and the cures that offer them."""

import re
import tomllib
from datetime import date

import numpy as np
import pytest

import sweep
from sweep import BadInputError
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from tests.support import write

TODAY = date(2025, 4, 8)
SWAPS = "Tenor,Rate\n1Y,0.040\n2Y,0.038\n5Y,0.037\n"
KEYS = [f"IR_SWAP/RATE/USD/SOFR/0D/1D/{row}" for row in SWAPS.split()[1:]]
CLEARED = (
    "Clearing Date,Name,Instrument Name,EOD Price\n"
    "2025-04-08,Borduria Steel,BORDST.SNRFOR.USD.XR14.500.2030-06-20,91.4000\n"
)
TRADE = "id,side,notional,currency,coupon_bp,maturity\n1,sell,4200000,USD,100,2030-06-20\n"


@pytest.fixture
def scenario(tmp_path):
    def with_file(key, text, market=(), **keys):
        document = {"market": {"trade_date": TODAY, "domestic": "USD", "quotes": {"5Y": 210}}}
        document["market"] |= dict(market)
        table = document.setdefault("book", {}) if key == "trades" else document["market"]
        table[key] = {"file": write(tmp_path / "table.csv", text), **keys}
        return document

    return with_file


def refusal(document):
    with pytest.raises(BadInputError) as caught:
        load(document)
    return str(caught.value)


def offered(message):
    """The keys of the first line that a message offers."""
    return tomllib.loads(re.search(r'as in (\w+ = (\{.*\}|"[^"]*"))', message)[1])


def curve_of(document):
    return load(document).markets.pillars(0, 0)


@pytest.mark.parametrize("separator", [",", " ", "   "])
@pytest.mark.parametrize("has_header", [True, False])
def test_a_pattern_takes_the_terms_from_a_key(scenario, separator, has_header):
    rows = ["2025-04-08,FX/RATE/EUR/USD,1.12", "2025-04-08,IR_SWAP/RATE/EUR/ESTR/0D/1D/1Y,0.02"]
    rows += [f"2025-04-08,{key}" for key in KEYS]
    text = "\n".join(["Day,Key,Figure" if has_header else "# market data", *rows])
    names = ("Day", "Key", "Figure") if has_header else ("#1", "#2", "#3")
    roles = "date", "IR_SWAP/RATE/{currency}/*/*/*/{tenor}", "figure"
    keys = {"columns": dict(zip(names, roles, strict=True)), "header": int(has_header)}
    packed = load(scenario("domestic_curve", text.replace(",", separator), rates="ois", **keys))
    assert packed.markets.pillars(0, 0) == curve_of(scenario("domestic_curve", SWAPS, rates="ois"))
    reading = packed.readings["domestic_curve"]
    assert roles[1] in reading.described.columns.values() and len(reading.described.columns) == 3
    assert any("pattern" in reason for reason in reading.lines_left_out)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("{tenor", "no partner"),
        ("{colour}/{tenor}", "colour"),
        ("{currency}{tenor}", "separator"),
        ("FRA/{tenor}", "no cell fits"),
    ],
)
def test_a_wrong_pattern_is_refused(scenario, pattern, message):
    text = "\n".join(["Key,Rate", *KEYS])
    assert message in refusal(scenario("domestic_curve", text, columns={"Key": pattern}))


def test_the_cures_for_a_clearing_houses_prices_lead_to_its_upfront(scenario):
    message = refusal(scenario("quotes", CLEARED))
    assert offered(message) == {"quote_type": "price"} and "quoted" not in message
    message = refusal(scenario("quotes", CLEARED, offered(message)))
    assert "5Y" not in message
    found = load(scenario("quotes", CLEARED, {"quote_type": "price"}, **offered(message)))
    clean = "Maturity,Coupon (bp),Upfront (%)\n2030-06-20,500,8.6\n"
    assert found.markets.snapshot(0, 0) == load(scenario("quotes", clean)).markets.snapshot(0, 0)


@pytest.mark.parametrize("kind", ["par", "quoted"])
def test_prices_near_100_do_not_pass_for_spreads(scenario, kind):
    def said(**keys):
        text = "Tenor,Price\n5Y,91.4\n"
        return " ".join(notes(load(scenario("quotes", text, {"quote_type": kind}, **keys))))

    assert 'quote_type = "price"' in said() and "near 100" not in said(unit="bp")


def test_a_bid_and_an_ask_price_above_par_are_a_negative_upfront(scenario):
    document = scenario("quotes", "Tenor,Bid,Ask\n5Y,101.9,102.1\n", {"quote_type": "price"})
    assert load(document).markets.array("quote")[0, 0, 0].tolist() == [-0.02]
    assert any("taken as 100 bp" in note for note in notes(load(document)))


@pytest.mark.parametrize("corner", ["Issuer", ""])
def test_the_headings_may_be_days(scenario, corner):
    text = (
        f"{corner},03 Jul 2023,04 Jul 2023,05 Jul 2023\nBorduria,412,420,409\nSyldavia,188,,190\n"
    )
    document = scenario("quotes", text, {"names": "all", "dates": "all"}, tenor="5Y")
    del document["market"]["trade_date"]
    document["market"]["quotes"] |= offered(refusal(document))
    markets = load(document).markets
    assert markets.names == ("Borduria", "Syldavia") and markets.days[0] == date(2023, 7, 3)
    expected = [[412, 188], [420, np.nan], [409, 190]]
    np.testing.assert_array_equal(markets.array("quote")[:, :, 0, 0], expected)


def test_a_curve_may_have_a_column_a_day(scenario):
    text = "Tenor,2025-04-07,2025-04-08\n1Y,0.03,0.040\n2Y,0.03,0.038\n5Y,0.03,0.037\n"
    by_day = curve_of(scenario("domestic_curve", text, rates="ois", headings="days"))
    assert by_day == curve_of(scenario("domestic_curve", SWAPS, rates="ois"))


@pytest.mark.filterwarnings("ignore:.*numbered by their rows")
def test_a_blotter_may_have_one_side_one_currency_and_no_ids(scenario):
    text = "Termination Date,Fixed Rate,Notional Amount (000)\n06/20/30,1.000%,4200\nTotal,,4200\n"
    assert offered(refusal(scenario("trades", text))) == {"side": "buy"}
    found = sweep.evaluate(scenario("trades", text, side="sell", currency="USD"))
    assert found.value.equals(sweep.evaluate(scenario("trades", TRADE)).value)
    assert "the key side is buy" in refusal(scenario("trades", TRADE, side="buy"))
    assert "side: " in refusal(scenario("trades", text, side="short-ish", currency="USD"))


def test_a_blotters_column_may_pack_its_terms(scenario):
    text = "id,side,notional,Contract\n1,sell,4200000,USD/100/2030-06-20\n"
    packed = scenario("trades", text, columns={"Contract": "{currency}/{coupon}/{maturity}"})
    assert sweep.evaluate(packed).value.equals(sweep.evaluate(scenario("trades", TRADE)).value)


@pytest.mark.parametrize(
    "text",
    [
        "Tenor Rate (%)\n1Y 4.0\n2Y 3.8\n5Y 3.7\n",
        "  Tenor   Swap Rate (%)\n  1Y      4.0\n  2Y      3.8\n  5Y      3.7 \n",
        'Tenor "Swap Rate"\n1Y 0.040\n2Y\t0.038\n5Y 0.037\n',
    ],
)
def test_spaces_may_separate_the_cells(scenario, text):
    spaced = curve_of(scenario("domestic_curve", text, rates="ois"))
    assert spaced == curve_of(scenario("domestic_curve", SWAPS, rates="ois"))


def test_a_row_between_spaces_that_lacks_a_cell_gets_a_note(scenario):
    document = scenario("quotes", "Date 1Y 5Y 10Y\n2025-04-07 1 2 3\n2025-04-08 210 230\n")
    assert any("fewer cells" in note for note in notes(load(document)))


@pytest.mark.parametrize("kind", ["ois", "swap"])
@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("type,tenor,rate\nDeposit,6M,0.02\nIborFRA,1Y,0.03\n", "IborFRA"),
        ("type,tenor,rate\nSwap,1Y,0.02\nForward Swap,5Y,0.03\n", "Forward Swap"),
        ("tenor,rate\n6M,0.02\n6x12,0.03\n", "6x12"),
        ("start,tenor,rate\n2025-04-10,1Y,0.02\n2026-04-10,5Y,0.03\n", "2026-04-10"),
    ],
)
def test_an_instrument_that_starts_forward_is_refused_by_name(scenario, kind, text, name):
    message = refusal(scenario("domestic_curve", text, rates=kind))
    assert "line 3" in message and name in message and "starts forward" in message


def test_columns_that_do_not_say_cds_get_a_note_whose_cure_leaves_them_out(scenario):
    text = "Date,Borduria CDS,Syldavia CDS,Brent\n2025-04-08,412,188,86.2\n"
    (note,) = notes(load(scenario("quotes", text, {"names": "all"}, tenor="5Y")))
    cured = load(scenario("quotes", text, {"names": "all"}, tenor="5Y", **offered(note)))
    assert "Brent" in note and cured.markets.names == ("Borduria", "Syldavia") and not notes(cured)


def test_unsubordinated_is_senior(scenario):
    text = "Ticker,Seniority,5Y\nACME,Unsubordinated,70\nACME,Subordinated,140\n"
    assert load(scenario("quotes", text, {"names": "all"})).markets.names == ("ACME", "ACME SUBLT2")


@pytest.mark.parametrize(
    ("text", "tenors"),
    [
        ("Date,Runs To,Spread\n2025-04-08,2028-06-20,143\n", ["2028-06-20"]),
        ("Date,Laufzeit,Spread\n2025-04-08,1,90\n2025-04-08,5,143\n", ["1Y", "5Y"]),
        ("Date,Code,Spread\n2025-04-08,CDS/USD/0D/3Y,143\n", ["3Y"]),
        ("Date,Spread\n2025-04-08,143\n", ["5Y"]),
    ],
)
def test_one_tenor_is_offered_only_where_the_table_has_none_of_its_own(scenario, text, tenors):
    cure = offered(refusal(scenario("quotes", text)))
    assert load(scenario("quotes", text, **cure)).markets.tenors("domestic") == tenors


def test_a_quantos_currency_cannot_be_the_domestic_one(scenario):
    market = {"domestic": "EUR", "foreign": "USD", "foreign_quote_type": "discount"}
    message = refusal(scenario("quotes", "Spread 5Y,EUR Quanto 5Y\n310,24\n", market))
    assert 'foreign = "EUR"' in message
