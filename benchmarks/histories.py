"""Many names and days, from files to cube."""

import csv
import itertools
import random
import tomllib
from collections import deque
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import QuantLib as ql

from benchmarks.measure import Report, command, filling, in_turns, timed, warm_cluster
from benchmarks.peers import bootstrap_seconds
from sweep.loading.loader import load

_TENORS = {1: 0.55, 3: 0.8, 5: 1.0, 7: 1.08, 10: 1.14}
#: By months. Those up to a year are deposits.
_RATES = {1: 0.15, 3: 0.24, 6: 0.33, 12: 0.55, 24: 0.6, 36: 0.9, 60: 1.5, 84: 1.9, 120: 2.3}
_SCENARIO = """
[market]
quotes = "quotes.csv"
names = "all"
dates = "all"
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


def _days(count: int) -> list[date]:
    every = (date(2013, 1, 2) + timedelta(k) for k in range(2 * count + 7))
    return [day for day in every if day.weekday() < 5][:count]


def _files(folder: Path, names: int, days: int) -> Path:
    """Names of 30 to 1,000 bp, with five tenors in two currencies, and nine rates a curve."""
    folder = folder / f"history_{names}_{days}"
    folder.mkdir(exist_ok=True)
    draw, every = random.Random(0).uniform, _days(days)
    levels = [30 * 33 ** draw(0, 1) for _ in range(names)] if names > 1 else [250.0]
    with (folder / "quotes.csv").open("w") as file:
        print("Date,Ticker,Ccy", *(f"Spread{k}y" for k in _TENORS), "Recovery", sep=",", file=file)
        for day in every:
            for name, level in enumerate(levels):
                level *= draw(0.8, 1.25)
                for code, share in (("USD", 1), ("EUR", draw(0.7, 0.9))):
                    spreads = (f"{level * share * slope:.4f}" for slope in _TENORS.values())
                    print(day, f"NAME{name}", code, *spreads, "40%", sep=",", file=file)
    rates = (
        f"{day},{code},{months}M,{rate + draw(0, 0.05):.4f}"
        for day in every
        for code in ("USD", "EUR")
        for months, rate in _RATES.items()
    )
    (folder / "rates.csv").write_text("\n".join(["Date,Currency,Tenor,Rate (%)", *rates]))
    (folder / "fx.csv").write_text(
        "\n".join(["Date,EURUSD", *(f"{d},{draw(1.18, 1.22):.4f}" for d in every)])
    )
    (folder / "s.toml").write_text(_SCENARIO)
    return folder / "s.toml"


def _quantlib_day(day: date) -> None:
    """Two rate curves and two CDS bootstraps, from figures that are already in memory."""
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(day)
    calendar, roll, money = ql.WeekendsOnly(), ql.ModifiedFollowing, ql.Actual360()
    for frequency, share in ((ql.Semiannual, 1.0), (ql.Annual, 0.8)):
        index = ql.IborIndex(
            "ibor", ql.Period("6M"), 2, ql.USDCurrency(), calendar, roll, False, money
        )
        fixed = calendar, frequency, roll, ql.Thirty360(ql.Thirty360.BondBasis), index
        helpers: list[Any] = [
            ql.SwapRateHelper(rate / 100, ql.Period(months, ql.Months), *fixed)
            if months > 12
            else ql.DepositRateHelper(
                rate / 100, ql.Period(months, ql.Months), 2, calendar, roll, False, money
            )
            for months, rate in _RATES.items()
        ]
        curve = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
        curve.enableExtrapolation()
        terms = 0, calendar, ql.Quarterly, ql.Following, ql.DateGeneration.CDS, money, 0.4
        more = True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA
        discount = ql.YieldTermStructureHandle(curve)
        helpers = [
            ql.SpreadCdsHelper(
                0.025 * share * slope, ql.Period(years, ql.Years), *terms, discount, *more
            )
            for years, slope in _TENORS.items()
        ]
        ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed()).nodes()


def speed(report: Report, folder: Path) -> None:
    with warm_cluster(1, folder) as client:

        def seconds(names: int, days: int) -> float:
            return filling(client, _files(folder, names, days), folder / "history.zarr")

        def quantlib() -> float:
            return 2 * timed(lambda: list(map(_quantlib_day, _days(1000)[::2])))

        seconds(2, 2)
        ours, theirs = in_turns(lambda: seconds(1, 1000), quantlib, 3)
        what = f"one name over 1,000 days ({ours:.1f} s), over QuantLib's loop"
        report.at_most(what, ours / theirs, 3, aim=1)
        report.at_most("the same, over a tenth of the days", ours / seconds(1, 100), 12)
        before, ours = bootstrap_seconds(), seconds(1000, 1)
        b = (before + bootstrap_seconds()) / 2
        report.at_most("each of 1,000 names on one day", ours / 1000 / b, 6, "B", 2)
        report.at_most("ten times as many names, over those", seconds(10_000, 1) / ours, 12)


def loading(report: Report, folder: Path) -> None:
    scenario, count = _files(folder, 200, 250), itertools.count(1)
    document = tomllib.loads(scenario.read_text())
    document["market"] |= {"quotes": scenario.with_name("quotes.csv"), "fx": {"EURUSD": 1.2}}
    del document["market"]["domestic_curve"], document["market"]["foreign_curve"]

    def ours() -> float:
        document["market"]["fx"]["EURUSD"] += next(count) * 1e-6  # so that it is not remembered
        return timed(lambda: load(document))

    def rows_of_csv() -> None:
        with document["market"]["quotes"].open(newline="") as file:
            deque(csv.reader(file), maxlen=0)

    what = "all names and days of a file of 100,000 rows, over `csv.reader`"
    report.over(what, *in_turns(ours, lambda: timed(rows_of_csv)), 25, aim=10)


def size(report: Report, folder: Path) -> None:
    usage = command("run", _files(folder, 200, 1000), "--out", folder / "large_history.zarr")
    what = f"200 names x 1,000 days ({usage.seconds:.0f} s on two cores): largest process"
    report.at_most(what, usage.megabytes / 1000, 2, "GB", 1)
