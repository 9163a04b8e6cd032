"""Small desks drawn at random, in which every feature meets the others."""

import copy
import random
from datetime import date

import numpy as np

#: A coupon date and the roll lie among them. The quote by end date is longer than that of one
#: year before the roll, and shorter after it.
DAYS = np.busday_offset("2026-09-15", np.arange(7)).tolist()
SLOPES = {"1Y": 0.7, "2027-09-20": 0.7, "5Y": 1.0}
NAMES = ("ALPHA", "BETA", "GAMMA")
FX = {"EUR": ("EURUSD", 1.17), "JPY": ("USDJPY", 150.0)}
MEASURES = ["accrued", "cs01", "recovery01", "fx01", "jump_to_default", "hedge_by_tenor"]
_ENDS = ("2026-09-20", "2027-12-20", "2029-06-20", "2031-06-20")


def _quotes(draw, foreign):
    rows = []
    for name in NAMES:
        level, share = draw.choice([80, 300, 900]), draw.uniform(0.7, 0.9)
        tenors = draw.choice([["5Y"], ["1Y", "5Y"], [*SLOPES]])
        codes = ["USD", foreign[0], *foreign[1 : draw.randint(1, 2)]]
        for day in DAYS:
            level *= draw.uniform(0.97, 1.03)
            recovery = draw.choice([0.4, 0.4, 0.4, 0.25])
            mishaps = ["no row", "no foreign row", "no fit", "typo"]
            mishap = draw.choice(mishaps) if day != DAYS[0] and draw.random() < 0.25 else None
            for code in codes:
                if mishap == "no row" or (mishap == "no foreign row" and code != "USD"):
                    continue
                for tenor in tenors:
                    spread = level * SLOPES[tenor] * (1 if code == "USD" else share)
                    spread *= 10 if mishap == "typo" and level < 500 else 1
                    spread /= 30 if mishap == "no fit" and tenor == "5Y" != tenors[0] else 1
                    rows.append(
                        {"Date": day, "Ticker": name, "Ccy": code, "Tenor": tenor}
                        | {"Spread": round(spread, 3), "Recovery": recovery}
                    )
    return rows


def _trade(draw, number, foreign):
    traded, unwound = sorted(draw.choices(DAYS[1:], k=2))
    is_new, is_unwound = draw.random() < 0.35, draw.random() < 0.35
    return {
        "Id": f"T{number}",
        "Ticker": draw.choice(NAMES[:2]),
        "Side": draw.choice(["buy", "sell"]),
        "Notional": 1e7,
        "Ccy": draw.choice(["USD", *foreign]),
        "Coupon (bp)": draw.choice([100, 500]),
        "Maturity": draw.choice(_ENDS[1:] if is_new or is_unwound or not number else _ENDS),
        "Trade Date": traded if is_new and number else date(2025, 1, 6),
        "Upfront Paid": draw.choice(["", 1e5]),
        "Unwind Date": unwound if is_unwound and number else "",
        "Unwound Notional": draw.choice([4e6, 1e7]) if is_unwound and number else "",
        "Desk": draw.choice(["North", "South"]),
    }


def _forward(draw, number, foreign):
    """Return a forward that may be new or be settled on one of the days, or a cash balance."""
    code, traded, settled = draw.choice(foreign), *sorted(draw.choices(DAYS[1:], k=2))
    price = FX[code][1] if code == "EUR" else 1 / FX[code][1]
    row = {"Id": f"F{number}", "Buy Currency": code, "Buy Amount": 1e6 / price}
    row |= {"Trade Date": draw.choice([traded, date(2025, 1, 6)]), "Desk": "North"}
    if not number:
        return row | {"Value Date": "", "Sell Currency": "", "Sell Amount": ""}
    value_date = draw.choice([settled, date(2027, 3, 17)])
    return row | {"Value Date": value_date, "Sell Currency": "USD", "Sell Amount": 1.01e6}


def _with_hedges_and_events(desk, draw):
    """Add forwards, a trade that is unwound in steps, and a credit event on a traded name."""
    market, book = desk["market"], desk["book"]
    book["forwards"] = [_forward(draw, number, market["foreign"]) for number in range(3)]
    book["trades"] = [
        trade | {"Unwind Fee Paid": draw.choice(["", 5e4]) if trade["Unwind Date"] else ""}
        for trade in book["trades"]
    ]
    first = book["trades"][0]
    for day, fee in zip(sorted(draw.sample(DAYS[1:], 2)), (-2e4, ""), strict=True):
        book["trades"].append(
            first | {"Id": "S", "Unwind Date": day, "Unwound Notional": 3e6, "Unwind Fee Paid": fee}
        )
    day, settlement = sorted(draw.choices(DAYS[2:], k=2))
    market["events"] = {first["Ticker"]: {"date": day, "recovery": 0.2, "settlement": settlement}}
    if draw.random() < 0.5:
        quotes = market["quotes"]
        market["quotes"] = [q for q in quotes if q["Ticker"] != first["Ticker"] or q["Date"] < day]
    return desk


def random_desk(seed, hazard, has_past_moves=False):
    """Return a scenario as a mapping. GAMMA has no trades, but may default."""
    draw = random.Random(seed)
    foreign = draw.choice([["EUR"], ["EUR", "JPY"]])
    rates = [
        {"Date": day, "Currency": code, "Tenor": tenor, "Zero Rate (%)": draw.uniform(2, 2.2)}
        for day in DAYS
        for code in ("USD", *foreign)
        for tenor in ("1Y", "30Y")
    ]
    fx = [
        {"Date": day} | {FX[code][0]: FX[code][1] * draw.uniform(0.99, 1.01) for code in foreign}
        for day in DAYS
        if day == DAYS[0] or draw.random() > 0.1
    ]
    cases = {
        "today": {},
        "default": {f"{draw.choice(NAMES)}.defaults": True},
        "stress": draw.choice([{"quote_scale": 1.2}, {"R0": 0.3}, {"ALPHA.gamma_z": -0.3}]),
    }
    desk = {
        "market": {
            "quotes": _quotes(draw, foreign),
            "names": "all",
            "dates": {"start": DAYS[2 if has_past_moves else 0]},
            "domestic": "USD",
            "foreign": foreign,
            "hazard": hazard,
            "fx": fx,
            "domestic_curve": rates,
            "foreign_curve": rates,
        },
        "parameters": {"R0": "market", "gamma_z": "implied", "kappa_y": 0, "sigma_y": 0.2},
        "book": {
            "trades": [_trade(draw, number, foreign) for number in range(5)],
            "measures": [*MEASURES, "pnl"],
            "labels": ["Desk"],
        },
        "cases": cases,
    } | ({"samples": {"history": 2}} if has_past_moves else {})
    return _with_hedges_and_events(desk, draw) if seed % 2 else desk


def revised(desk, seed):
    """Return the desk after one edit to one of its tables."""
    draw, desk = random.Random(seed), copy.deepcopy(desk)
    market, trades = desk["market"], desk["book"]["trades"]
    name, day, trade = draw.choice(NAMES), draw.choice(DAYS[1:]), draw.choice(trades[1:5])
    rows = [row for row in market["quotes"] if (row["Ticker"], row["Date"]) == (name, day)]
    edits = ["quote", "foreign quote", "recovery", "hole", "fx", "rate", "trade", "trusted"]
    edit = edits[seed % len(edits)]
    for row in rows:
        if edit == "quote" or (edit == "foreign quote" and row["Ccy"] != "USD"):
            row["Spread"] *= 0.9
        elif edit == "recovery":
            row["Recovery"] = 0.15
        elif edit == "hole":
            market["quotes"].remove(row)
    if edit == "fx":
        draw.choice(market["fx"])["EURUSD"] *= 1.02
    elif edit == "rate":
        draw.choice(market["domestic_curve"])["Zero Rate (%)"] += 0.3
    elif edit == "trade":
        life = {"Unwind Date": DAYS[-1], "Unwound Notional": 1e7, "Maturity": _ENDS[-1]}
        trade |= draw.choice([life, {"Upfront Paid": 3e5}, {"Trade Date": DAYS[1]}, {"Desk": "E"}])
    elif edit == "trusted":
        market["trusted"] = [name]
    for event in market.get("events", {}).values():
        event |= draw.choice([{}, {"recovery": 0.1}, {"settlement": DAYS[-1]}, {"date": DAYS[2]}])
    if "forwards" in desk["book"] and draw.random() < 0.5:
        desk["book"]["forwards"][-1]["Sell Amount"] *= 1.001
    return desk
