"""A refusal prints the line that settles it, and that line works when it is pasted."""

import re
import tomllib
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep import BadInputError
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from tests.support import write

BASE = {"trade_date": date(2014, 10, 16), "domestic": "USD", "foreign": "EUR"}
OF_MARKET = {"trade_date", "quote_type", "names", "domestic", "foreign"}
_VALUE = r'(?:"[^"]*"|\{[^{}]*\}|\[[^]]*\]|[\w.-]+)'
_LINE = re.compile(rf"(?:as in|such as|say|if so,.*? say) (\w+ = {_VALUE})")
NONE = {"trade_date": None}


def document(folder, key, text, market=()):
    table = BASE | {"quotes": {"5Y": 230}, key: {"file": write(folder / "t.csv", text)}}
    return {"market": {k: v for k, v in (table | dict(market)).items() if v is not None}}


def cured(given, key, message):
    """With the first line that the message offers, put where it says."""
    ((name, value),) = tomllib.loads(_LINE.search(message)[1]).items()
    is_of_market = name in OF_MARKET or (name == "select" and "in [market]" in message)
    (given["market"] if is_of_market else given["market"][key])[name] = value
    return given


@pytest.mark.parametrize(
    ("key", "text", "market", "cure", "figure"),
    [
        ("quotes", "Date,Close\n2014-10-16,230\n", {}, "tenor", 230),
        ("quotes", "Tenor,Par Spread,Upfront (%)\n5Y,230,6\n", {}, "quote_type", 0.06),
        ("quotes", "Tenor,Price\n5Y,230\n", {}, "quote_type", 230),
        ("quotes", "Tenor,Wert\n5Y,230\n", {}, "column", 230),
        ("quotes", "Tenor,Spread\n5Y,0.023\n", {}, "unit", 230),
        ("quotes", "Tenor,Upfront\n5Y,6\n", {}, "unit", 0.06),
        ("quotes", "Tenor,Spread,Unit\n5Y,2.3,Prozentsatz\n", {}, "unit", 230),
        ("quotes", "Tenor,Spread\n36,180\n60,230\n", {}, "tenor_unit", 230),
        ("quotes", "Tenor;Spread\n5Y;1.250\n", {}, "decimal", 1.25),
        ("quotes", "Ticker,5Y\nACME,230\nBETA,99\n", {}, "select", 230),
        ("quotes", "Tier,5Y\nSNRFOR,230\nSUBLT2,400\n", {}, "select", 230),
        ("quotes", "Source,5Y\nBank A,230\nBank B,240\n", {}, "select", 230),
        ("quotes", "Tenor,Type,Quote\n5Y,Par,230\n5Y,Upfront,6%\n", {}, "select", 230),
        ("quotes", "Tenor,Spread A,Spread B\n5Y,230,240\n", {}, "column", 230),
        ("quotes", "Tenor,Bid,Ask,Offer\n5Y,228,232,233\n", {}, "columns", 230),
        ("quotes", "Date,A CDS USD SR 5Y,B CDS USD SR 5Y\n2014-10-16,230,99\n", {}, "select", 230),
        ("quotes", "Tenor,Upfront (%),Kupon\n5Y,6,500\n", {}, "columns", 0.06),
        ("quotes", "Tenor,Spread\n5Y,230\n", NONE, "trade_date", 230),
        ("quotes", "Date,5Y\n2014-10-15,220\n2014-10-16,230\n", NONE, "trade_date", 230),
        ("quotes", "Date,5Y\n2014-10-13,220\n2014-10-14,230\n", {}, "trade_date", 230),
        ("quotes", "Date,5Y\n03/04/2014,230\n", NONE, "day_first", 230),
        ("quotes", "Ccy,5Y\nGBP,230\nJPY,99\n", {}, "domestic", 230),
        ("quotes", "Date,5Y\n2014-10-16,230\n", {"names": "all"}, "name", 230),
        ("domestic_curve", "Tenor,Rate (%)\n5Y,2\n", {}, "rates", 0.02),
        ("domestic_curve", "Tenor,Zero\n5Y,2\n", {}, "unit", 0.02),
        ("domestic_curve", "Curve,Tenor,Zero\nOIS,5Y,2%\nLIBOR,5Y,3%\n", {}, "select", 0.02),
        ("domestic_curve", "Tenor,Zero A,Zero B\n5Y,2%,3%\n", {}, "column", 0.02),
        ("fx", "Date,Close\n2014-10-16,1.27\n", {}, "pair", 1.27),
    ],
)
def test_the_cure_works(tmp_path, key, text, market, cure, figure):
    given = document(tmp_path, key, text, market)
    with pytest.raises(BadInputError, match=f"{cure} = ") as refusal:
        load(given)
    scenario = load(cured(given, key, str(refusal.value)))
    one = scenario.markets.snapshot(0, 0)
    if key == "domestic_curve":
        end, discount = one.domestic_curve[-1]
        found = -np.log(discount) * 365 / (end - one.trade_date).days
    else:
        found = one.quotes[-1].domestic.value if key == "quotes" else scenario.cells["z0"].item()
    assert found == pytest.approx(figure, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Tenor,Spread,Volume\n5Y,99,230\n", {"columns": {"Volume": "figure"}}),
        ("Tenor,Spread (%)\n5Y,230\n", {"unit": "bp"}),
        ("Date,3Y\n2014-10-16,230\n", {"columns": {"3Y": {"tenor": "5Y"}}}),
        ("Tenor,EUR\n5Y,230\n", {"columns": {"EUR": {"currency": "USD"}}}),
        ("Laufzeit,Wert\n5Y,230\n", {"columns": {"Laufzeit": "tenor", "Wert": "figure"}}),
        ("5Y,230\n", {"header": 0, "columns": {"#1": "tenor", "#2": "figure"}}),
        ("Tenor,Spread\nx,y\n5Y,230\n", {"header": 2, "columns": {"x": "tenor", "y": "figure"}}),
        ("Tenor,Upfront\n5Y,230\n", {"kind": "par"}),
        (
            "Date,q_a,q_b\n2014-10-16,230,9\n",
            {"columns": {"q_*": {"tenor": "5Y"}, "q_b": "ignore"}},
        ),
    ],
)
def test_what_a_user_writes_goes_over_any_heading(tmp_path, text, keys):
    given = document(tmp_path, "quotes", text)
    given["market"]["quotes"] |= keys
    (quoted,) = load(given).snapshot.quotes
    assert (quoted.tenor, quoted.domestic.kind, quoted.domestic.value) == ("5Y", "par", 230)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"Sprad": "figure"}}, "no column .Sprad.; did you mean Spread"),
        ({"columns": {"Spread": "figur"}}, "did you mean figure"),
        ({"columns": {"Spread": {"tennor": "5Y"}}}, "did you mean tenor"),
        ({"columns": ["Spread"]}, "columns must be a table"),
        ({"kind": "swap"}, "is none here"),
        ({"header": 9}, "header"),
    ],
)
def test_a_description_that_is_wrong_is_refused(tmp_path, keys, message):
    given = document(tmp_path, "quotes", "Tenor,Spread\n5Y,230\n")
    given["market"]["quotes"] |= keys
    with pytest.raises(BadInputError, match=message):
        load(given)


def test_a_column_that_is_left_out_is_taken_by_the_line_in_its_note(tmp_path):
    text = "Date,Spread 1Y,Spread 3Y (stale),Spread 5Y\n2014-10-16,100,180,230\n"
    given = document(tmp_path, "quotes", text)
    (note,) = (note for note in notes(load(given)) if "left out" in note)
    assert load(cured(given, "quotes", note)).markets.tenors("domestic") == ["1Y", "3Y", "5Y"]


@given(st.decimals("0.0101", "300", places=4), st.sampled_from(["{}%", "{} %", "{}"]))
def test_a_percentage_is_exactly_the_spread_that_is_written_in_bp(percent, spelling):
    rows = [{"Tenor": "5Y", "Spread (%)": spelling.format(percent)}]
    (quoted,) = load({"market": BASE | {"quotes": rows}}).snapshot.quotes
    assert quoted.domestic.value == float(100 * percent)


YEN = {"foreign": "JPY"}


@pytest.mark.parametrize(
    ("text", "market", "price"),
    [
        ("Date,Pair,Units,Rate\n2014-10-16,JPYUSD,100,0.917\n", YEN, 0.00917),
        ("Date,Amount,JPYUSD\n2014-10-16,100,0.917\n", YEN, 0.00917),
        ("Date,Pair,Tenor,Rate\n2014-10-16,EURUSD,1Y,1.3\n2014-10-16,EURUSD,Spot,1.25\n", {}, 1.25),
    ],
)
def test_an_exchange_rate_is_the_spot_price_of_one_unit(tmp_path, text, market, price):
    scenario = load(document(tmp_path, "fx", text, market))
    assert scenario.cells["z0"].item() == pytest.approx(price)
    assert not any("usually" in note for note in notes(scenario))


def test_a_forward_is_no_exchange_rate(tmp_path):
    with pytest.raises(BadInputError, match="among forwards of EURUSD"):
        load(document(tmp_path, "fx", "Date,Pair,Tenor,Rate\n2014-10-16,EURUSD,1Y,1.3\n"))


@pytest.mark.parametrize(
    ("text", "market", "price"),
    [
        ("Date,Close\n2014-10-16,109\n", YEN, 1 / 109),
        ("Date,JPY,USD,GBP\n2014-10-16,135,1.28,0.8\n", {}, 1.28),
    ],
)
def test_the_pair_in_a_cure_is_the_way_round_that_files_have_it(tmp_path, text, market, price):
    given = document(tmp_path, "fx", text, market)
    with pytest.raises(BadInputError) as caught:
        load(given)
    assert load(cured(given, "fx", str(caught.value))).cells["z0"].item() == pytest.approx(price)


def test_an_exchange_rate_that_is_upside_down_gets_a_note():
    given = {"market": BASE | YEN | {"quotes": {"5Y": 230}, "fx": {"JPYUSD": 109}}}
    assert any("1 JPY is read as 109 USD" in note for note in notes(load(given)))


@pytest.mark.parametrize(
    ("title", "spread"), [("Ruritania CDS in EUR", 230), ("Spreads in percent", 11)]
)
def test_a_title_that_contradicts_the_reading_gets_a_note(tmp_path, title, spread):
    given = document(tmp_path, "quotes", f"{title}\n\nTenor,Spread\n5Y,{spread}\n")
    (note,) = (note for note in notes(load(given)) if "its title says" in note)
    given["market"]["quotes"] |= {"unit": "bp", "currency": "USD"}
    assert _LINE.search(note) and not any("title" in note for note in notes(load(given)))


def test_series_side_by_side_keep_their_own_titles(tmp_path):
    text = "RURITA CDS USD SR 5Y D14 Corp,,,RURITA CDS EUR SR 5Y D14 Corp,\n"
    text += "Date,PX_LAST,,Date,PX_LAST\n10/15/2014,190,,10/16/2014,160\n"
    text += "10/16/2014,200,,10/17/2014,170\n"
    (quoted,) = load(document(tmp_path, "quotes", text)).snapshot.quotes
    assert (quoted.domestic.value, quoted.foreign.value) == (200, 160)
