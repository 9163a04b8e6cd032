"""The files of an invented desk of any size, from a seed."""

import tomllib
from datetime import date

import numpy as np

TENORS = {1: 0.55, 3: 0.8, 5: 1.0, 7: 1.08, 10: 1.14}
#: By months, in percent. Those up to a year are deposits.
RATES = {1: 0.15, 3: 0.24, 6: 0.33, 12: 0.55, 24: 0.6, 36: 0.9, 60: 1.5, 84: 1.9, 120: 2.3}
LAST_DAY = date(2015, 6, 30)
SCENARIO = """
[market]
quotes = "quotes.csv"
names = "all"
domestic = "USD"
foreign = "EUR"
fx = "fx.csv"
domestic_curve = { file = "rates.csv", rates = "swap" }
foreign_curve = { file = "rates.csv", rates = "swap" }

[parameters]
R0 = "market"
gamma_z = "implied"
kappa_y = 0
rho_z_y = -0.3
"""


def weekdays(count, last=LAST_DAY):
    return np.busday_offset(last, np.arange(1 - count, 1)).tolist()


def _walk(random, days, shape, step):
    """It ends at 0, so that the last day is the same whatever the number of days."""
    steps = random.normal(0, step, (days, *shape))
    return (steps.cumsum(axis=0) - steps[0])[::-1]


def write_desk(folder, names, days, trades=0):
    """Names of 30 to 1,000 bp, with five tenors in two currencies, and nine rates a curve."""
    folder.mkdir(exist_ok=True)
    random, every = np.random.default_rng(0), weekdays(days)
    levels = 30 * 33 ** random.random(names) if names > 1 else np.array([250.0])
    levels = levels * np.exp(_walk(random, days, [names], 0.01) + _walk(random, days, [1], 0.01))
    shares = random.uniform(0.75, 0.85, names) * np.exp(_walk(random, days, [names], 0.002))
    with (folder / "quotes.csv").open("w") as file:
        print("Date,Ticker,Ccy", *(f"Spread{k}y" for k in TENORS), "Recovery", sep=",", file=file)
        for (day, name), level in np.ndenumerate(levels):
            for code, share in (("USD", 1), ("EUR", shares[day, name])):
                spreads = (f"{level * share * slope:.4f}" for slope in TENORS.values())
                print(every[day], f"NAME{name}", code, *spreads, "40%", sep=",", file=file)
    moves = _walk(random, days, [2], 0.01)
    rates = (
        f"{day},{code},{months}M,{rate + moves[k, side]:.4f}"
        for k, day in enumerate(every)
        for side, code in enumerate(("USD", "EUR"))
        for months, rate in RATES.items()
    )
    (folder / "rates.csv").write_text("\n".join(["Date,Currency,Tenor,Rate (%)", *rates]))
    prices = 1.2 * np.exp(_walk(random, days, [], 0.004))
    lines = (f"{day},{price:.5f}" for day, price in zip(every, prices, strict=True))
    (folder / "fx.csv").write_text("\n".join(["Date,EURUSD", *lines]))
    with (folder / "trades.csv").open("w") as file:
        print("Id,Ticker,Side,Notional,Currency,Coupon (bp),Maturity", file=file)
        for k in range(trades):
            side, code, coupon = (
                random.choice(own) for own in (("buy", "sell"), ("USD", "EUR"), (100, 500))
            )
            end = date(int(random.integers(2016, 2025)), int(random.choice([3, 6, 9, 12])), 20)
            print(
                f"T{k},NAME{k % names},{side},{random.integers(1, 25)}mm,{code},{coupon},{end}",
                file=file,
            )
    return folder


def desk(folder, market=None, **tables):
    """The scenario of those files, as a mapping."""
    document = tomllib.loads(SCENARIO)
    for key in ("quotes", "fx"):
        document["market"][key] = folder / document["market"][key]
    for key in ("domestic_curve", "foreign_curve"):
        document["market"][key]["file"] = folder / "rates.csv"
    document["market"] |= market or {}
    if "book" in tables:
        tables["book"] = {"trades": folder / "trades.csv", **tables["book"]}
    document["parameters"] |= tables.pop("parameters", {})
    return document | tables
