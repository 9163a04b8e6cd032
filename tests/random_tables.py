"""Tables drawn at random from the words and cells that desks' files have, in any mixture."""

import contextlib
import random
from datetime import date

from sweep import BadInputError
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from sweep.writing.kinds import OPTIONS
from sweep.writing.new import scenario_for

_DAYS = ["2025-04-08", "2025-04-07", "08/04/2025", "20250408", "45755", "2025-04-08T09:41:07Z"]
_ENDS = ["2030-06-20", "2026-06-20", "06/20/30", "2024-12-20", "2025-04-09", "2199-12-31"]
_NUMBERS = ["120", "210.5", "0.04", "3.7%", "1.12", "-38", "91.4", "0", "1,250", "1e308", "500"]
_CELLS = {
    "Date|As Of|Trade Date|base_date|Start Date|Unwind Date": _DAYS,
    "Maturity|Expiration Date|End Date|Value Date": _ENDS,
    "Tenor|Term|Years|Months": ["1Y", "5Y", "3M", "0M", "ON", "SW", "Spot", "5", "60", "3x6"],
    "Ticker|Name|Issuer|Curve": ["ACME", "Borduria", "ACME CDS USD SR 5Y", "Total", "é=+"],
    "Ccy|Currency": ["USD", "EUR", "JPY", "usd"],
    "Pair": ["EURUSD", "USD/EUR", "USDJPY"],
    "Tier|Seniority|Clause": ["SNRFOR", "Subordinated", "XR14"],
    "Type|Instrument|Quote Type|Unit": ["Swap", "Deposit", "FRA", "Par", "Upfront", "Quanto", "%"],
    "Side|Status": ["Buy", "Sell", "Live", "Unwound"],
    "Id|Key": ["T1", "T2", "T3", "IR/USD/0D/5Y", "A.USD.500.2030-06-20"],
    "Notional|Current Notional|Notional amount-Leg 1": ["10mm", "4200000", "-5", "0"],
    "Coupon (bp)|Recovery|Fixed Rate": ["100", "500", "40%", "0.01", "1"],
    "Spread|Bid|Ask|Price|Upfront (%)|Rate|Zero Rate (%)|DF|Points|Outright|Spot|Value": _NUMBERS,
    "1Y|5Y|EUR Quanto 5Y|EURUSD|EURUSD 1Y|USD|ACME CDS|2025-04-08|12|": _NUMBERS,
}
_ODD = ["", "", "N/A", "-", "#REF!", '"', "nan", "inf", "\u00b2", "x y", "9" * 30, "0001-01-01"]
#: Tables that can be read, for changes to start from.
_SOUND = [
    ["Date", "Ticker", "Ccy", "1Y", "5Y"],
    ["Tenor", "Bid", "Ask"],
    ["Date", "Tenor", "Zero Rate (%)"],
    ["Date", "EURUSD"],
    ["Pair", "Tenor", "Points"],
    ["Id", "Side", "Notional", "Ccy", "Coupon (bp)", "Maturity"],
    ["Ticker", "2025-04-08"],
    [],
]
_KEYS = [
    {"tenor": "5Y"},
    {"header": 1},
    {"header": 0, "columns": {"#1": "tenor", "#2": "figure"}},
    {"unit": "percent"},
    {"headings": "days"},
    {"currency": "EUR"},
    {"columns": {"#1": "*/{currency}/*/{tenor}"}},
    {"column": "*"},
    {"pair": "EURUSD"},
    {"select": {"Ccy": "USD"}},
]
_BY_HEADING = {each: cells for group, cells in _CELLS.items() for each in group.split("|")}


def random_table(draw):
    headings = [each for each in draw.choice(_SOUND) if draw.random() < 0.93]
    for each in draw.choices([*_BY_HEADING], k=draw.choice([0, 0, 1, 1, 2, 5])):
        headings.insert(draw.randint(0, len(headings)), each)
    noise, variety = draw.choice([0, 0, 0.05, 0.3]), draw.choice([2, 3, 20])

    def cell(heading):
        if draw.random() < noise:
            return draw.choice(draw.choice([_ODD, _ODD, *_CELLS.values()]))
        return draw.choice(_BY_HEADING[heading][:variety])

    rows = [headings, *([*map(cell, headings)] for _ in range(draw.choice([0, 1, 1, 2, 3, 8])))]
    if draw.random() < 0.2:
        rows.insert(draw.randint(0, len(rows)), [draw.choice(["EUR quotes", "", "Total", "# x"])])
    separator = draw.choice([",", ",", ",", ";", "\t", " ", "  "])
    return "\n".join(separator.join(row[: draw.choice([99] * 30 + [1])]) for row in rows)


def _documents(draw, path):
    market = {"domestic": "USD", "foreign": "EUR", "quotes": {"5Y": 210}, "hazard": "isda"}
    market |= {"trade_date": date(2025, 4, 8), "fx": {"EURUSD": 1.12}}

    def table(**keys):
        return {"file": path} | keys | (draw.choice(_KEYS) if draw.random() < 0.4 else {})

    many = {key: value for key, value in market.items() if key != "trade_date"}
    kinds = [{}, {}, {"quote_type": "price"}, {"quote_type": "upfront"}]
    kinds.append({"foreign_quote_type": "discount"})
    yield {"market": market | {"quotes": table()} | draw.choice(kinds)}
    yield {
        "market": many | {"quotes": table(), "names": "all", "dates": "all"} | draw.choice(kinds)
    }
    rates = draw.choice(["zero", "swap", "ois", "par_yield", "discount"])
    yield {"market": market | {"domestic_curve": table(rates=rates)}}
    curves = {"domestic_curve": {"tenor": ["5Y"], "zero_rate": [0.03]}}
    yield {"market": market | curves | {"foreign_curve": table(rates="fx_forward")}}
    yield {"market": market | {"fx": table()}}
    keys = draw.choice([{}, {}, {"side": "buy", "currency": "USD"}, {"header": 1}])
    yield {"market": market, "book": {"trades": {"file": path} | keys, "measures": ["pnl"]}}
    yield {"market": market, "samples": {"table": path}}


def read_in_every_way(seed, folder):
    """Return how many ways gave a result. Anything but a result or a refusal is raised."""
    draw, path, quotes = random.Random(seed), folder / "table.csv", folder / "quotes.csv"
    path.write_text(random_table(draw), encoding="utf-8")
    quotes.write_text("Date,Ticker,Ccy,5Y\n2025-04-08,ACME,USD,210\n")
    results = 0
    for document in _documents(draw, path):
        with contextlib.suppress(BadInputError):
            notes(load(document))
            results += 1
    for paths, by_kind in (([quotes, path], {}), ([quotes], {draw.choice([*OPTIONS]): [path]})):
        with contextlib.suppress(BadInputError):
            scenario_for(paths, folder / "new.toml", None, [], by_kind)
    return results
