"""FX forwards that are easily misread. Each table is made from known rates, by interest parity."""

import math
import re
import tomllib
from datetime import date

import pytest

import sweep
from sweep.loading.loader import load
from tests.sweep.market.test_relative import DELIVERIES, TODAY, with_forwards, zero_rates

RATES = {"USD": 0.04, "EUR": 0.02, "JPY": 0.005, "CHF": 0.0, "TRY": 0.45, "HKD": 0.0395}
SPOTS = {"EURUSD": 1.17, "USDJPY": 150, "USDCHF": 0.86, "USDTRY": 42, "USDHKD": 7.8}
SPOTS["CHFUSD"] = 1 / SPOTS["USDCHF"]
FX = {"fx": {pair: spot for pair, spot in SPOTS.items() if pair != "CHFUSD"}}


def outright(pair, end):
    years = (end - date(2026, 9, 23)).days / 365
    return SPOTS[pair] * math.exp((RATES[pair[3:]] - RATES[pair[:3]]) * years)


def table(header, row, pair, pip=1, tenors=DELIVERIES):
    lines = [header]
    for tenor, end in tenors.items():
        points = (outright(pair, end) - SPOTS[pair]) / pip
        terms = {"outright": outright(pair, end), "points": points, "size": abs(points)}
        terms |= {"high": abs(points) + 0.5, "low": abs(points) - 0.5}
        lines.append(row.format(tenor=tenor, **terms))
    return "\n".join(lines)


def read(folder, text, code, **keys):
    """Return the foreign zero rates, and the notes about the forwards."""
    scenario = load(with_forwards(folder, text, code, FX, **{"spot_days": 2} | keys))
    notes = [note for note in scenario.remarks if "f.csv" in note]
    # That a key overrules a heading is said of every table, and asks nothing.
    return zero_rates(scenario.markets), [note for note in notes if not note.endswith(" counts")]


def offered(message):
    """Return each set of keys that a message offers."""
    key = r'(?:pip|pair|forwards) = (?:"\w+"|[\d.e-]*\d)'
    offers = re.findall(f"{key}(?:, {key})*", message)
    return [tomllib.loads(f"keys = {{ {offer} }}")["keys"] for offer in offers]


LONG = {"1Y": date(2027, 9, 23), "2Y": date(2028, 9, 25), "5Y": date(2031, 9, 23)}


@pytest.mark.parametrize(
    ("header", "row", "pair", "pip", "tenors"),
    [
        ("Tenor,Outright", "{tenor},{outright}", "USDTRY", 1, LONG),
        ("Tenor,Bid Points,Ask Points", "{tenor},{high},{low}", "USDJPY", 0.01, LONG),
        ("Tenor,Bid,Mid,Ask", "{tenor},{high},{size},{low}", "USDJPY", 0.01, LONG),
        ("Tenor,Bid,Ask", "{tenor},-{high},-{low}", "USDJPY", 0.01, LONG),
        ("Tenor,Bid,Ask", "{tenor},-{low},-{high}", "USDJPY", 0.01, LONG),
        ("Tenor,Bid,Ask", "{tenor},{low},{high}", "EURUSD", 1e-4, LONG),
        ("Tenor,Points", "{tenor},{points}", "USDJPY", 0.01, {"SW": date(2026, 9, 30)} | LONG),
    ],
)
def test_these_are_read_with_no_note(header, row, pair, pip, tenors, tmp_path):
    code = pair.replace("USD", "")
    rates, notes = read(tmp_path, table(header, row, pair, pip, tenors), code)
    assert rates == pytest.approx([RATES[code]] * len(tenors), abs=1e-9)
    assert notes == []


def test_sw_heads_a_column(tmp_path):
    week, year = (outright("EURUSD", end) for end in (date(2026, 9, 30), LONG["1Y"]))
    rates, _ = read(tmp_path, f"Pair,SW,1Y\nEURUSD,{week},{year}", "EUR")
    assert rates == pytest.approx([RATES["EUR"]] * 2, abs=1e-9)


@pytest.mark.parametrize(
    ("header", "row", "pair", "pip", "finding"),
    [
        ("Tenor,Forward", "{tenor},{outright}", "USDTRY", 1, "within 10 bp"),
        ("Tenor,Points", "{tenor},{points}", "EURUSD", 1, "within 10 bp"),
        ("Tenor,Points", "{tenor},{points}", "USDJPY", 1, "within 10 bp"),
        ("Tenor,Points", "{tenor},{points}", "EURUSD", 1e-5, "implausible"),
        ("Tenor,CHFUSD", "{tenor},{points}", "USDCHF", 1e-4, "market quotes USDCHF"),
        ("Pair,Tenor,Points", "CHF/USD,{tenor},{points}", "USDCHF", 1e-4, "market quotes USDCHF"),
        ("Tenor,Spot,CHFUSD", "{tenor},0.86,{outright}", "USDCHF", 1, "prices fit USDCHF"),
    ],
)
def test_a_misreading_gets_a_note_whose_keys_settle_it(header, row, pair, pip, finding, tmp_path):
    text = table(header, row, pair, pip, LONG)
    code = pair.replace("USD", "")
    misread, (note,) = read(tmp_path, text, code)
    assert finding in note
    *corrections, confirmation = offered(note)
    assert read(tmp_path, text, code, **confirmation) == (misread, [])
    outcomes = [read(tmp_path, text, code, **keys) for keys in corrections]
    assert (pytest.approx([RATES[code]] * 3, abs=1e-9), []) in outcomes
    assert not any(notes for _, notes in outcomes)


@pytest.mark.parametrize("pair", ["USDHKD", "CHFUSD"])
def test_an_unusual_table_that_is_right_keeps_its_reading(pair, tmp_path):
    text = table(f"Tenor,{pair} Points", "{tenor},{points}", pair, 1e-4)
    code = pair.replace("USD", "")
    rates, (note,) = read(tmp_path, text, code)
    assert rates == pytest.approx([RATES[code]] * 3, abs=1e-9)
    assert read(tmp_path, text, code, **offered(note)[-1]) == (rates, [])


def test_a_foreign_rate_far_below_zero_is_implausible(tmp_path):
    _, (note,) = read(tmp_path, "Tenor,Points\n1Y,-8000", "HKD")
    assert "below USD rates, which is implausible" in note


@pytest.mark.parametrize("heading", ["Outright", "JPYUSD Points"])
def test_the_key_that_a_refusal_offers_cures_it(heading, tmp_path):
    text = table(f"Tenor,{heading}", "{tenor},{points}", "USDJPY", 0.01)
    with pytest.raises(sweep.BadInputError, match="too far from spot") as refusal:
        read(tmp_path, text, "JPY")
    rates, notes = read(tmp_path, text, "JPY", **offered(refusal.value.problems[0])[0])
    assert (rates, notes) == (pytest.approx([RATES["JPY"]] * 3, abs=1e-9), [])


def test_a_crossed_quote_among_premiums_gets_a_note(tmp_path):
    _, (note,) = read(tmp_path, "Tenor,Bid,Ask\n1M,19,20\n1Y,237,235\n2Y,470,480", "EUR")
    assert "line 3 has its bid above its ask" in note


def history(folder, euro_pips):
    """Return a scenario of two days and currencies, whose euro points have these sizes."""
    days = [TODAY, date(2026, 9, 22)]
    lines = ["Date,Pair,Tenor,Points"]
    for day, euro_pip in zip(days, euro_pips, strict=True):
        for pair, pip in ("EURUSD", euro_pip), ("USDJPY", 0.01):
            lines.append(f"{day},{pair},1Y,{(outright(pair, LONG['1Y']) - SPOTS[pair]) / pip}")
    quotes = [{"Date": day, "Tenor": "5Y", "Spread": 100} for day in days]
    keys = {"quotes": quotes, "dates": "all"}
    document = with_forwards(folder, "\n".join(lines), ["EUR", "JPY"], keys)
    del document["market"]["trade_date"]
    trade = {"id": "a", "side": "buy", "notional": 1e7, "currency": "JPY", "coupon_bp": 100}
    return document | {"book": {"trades": [trade | {"maturity": "5Y"}]}}


def test_one_currency_of_a_history_is_corrected_alone(tmp_path):
    document = history(tmp_path, [1, 1])
    (note,) = (note for note in load(document).remarks if "f.csv" in note)
    assert "in an entry for EUR alone" in note
    entry = document["market"]["foreign_curve"]
    document["market"]["foreign_curve"] = {"EUR": entry | offered(note)[0], "JPY": entry}
    scenario = load(document)
    assert not any("f.csv" in note for note in scenario.remarks)
    for day in (0, 1):
        rates = [zero_rates(scenario.markets, day, currency)[0] for currency in (1, 2)]
        assert rates == pytest.approx([RATES["EUR"], RATES["JPY"]], abs=1e-9)


def test_no_key_is_offered_that_would_spoil_the_other_days(tmp_path):
    (note,) = (note for note in load(history(tmp_path, [1e-4, 1])).remarks if "within" in note)
    assert "on 1 of 2 days, first on 2026-09-22" in note
    assert offered(note) == [{"pip": 0.0001}]
