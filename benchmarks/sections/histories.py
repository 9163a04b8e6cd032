"""Many names and days, from files to cube."""

import csv
import itertools
from collections import deque
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import QuantLib as ql

from benchmarks.measure import Report, command, filling, in_turns, saved, timed, warm_cluster
from benchmarks.peers import bootstrap_seconds
from sweep.loading.loader import load
from tests.desks import RATES, TENORS, desk, weekdays, write_desk

_EVERY_DAY = {"dates": "all"}
#: Ten times the work may take so many times as long.
_TENFOLD = 12


def _history(folder: Path, names: int, days: int, hazard: str = "scaled", **more: Any) -> Any:
    own = folder / f"history_{names}_{days}"
    if not own.exists():
        write_desk(own, names, days)
    return desk(own, _EVERY_DAY | {"hazard": hazard}, **more)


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
            for months, rate in RATES.items()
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
            for years, slope in TENORS.items()
        ]
        ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed()).nodes()


def speed(report: Report, folder: Path) -> None:
    with warm_cluster(1, folder) as client:

        def seconds(names: int, days: int, hazard: str, **more: Any) -> float:
            return filling(
                client, _history(folder, names, days, hazard, **more), folder / "history.zarr"
            )

        def quantlib() -> float:
            return 2 * timed(lambda: list(map(_quantlib_day, weekdays(1000)[::2])))

        for hazard, (most, aim), (most_b, aim_b) in (
            ("scaled", (2.5, 1), (4.8, 2)),
            ("isda", (0.75, 0.7), (1.3, 1)),
        ):
            seconds(2, 2, hazard)
            ours, theirs = in_turns(partial(seconds, 1, 1000, hazard), quantlib, 3)
            what = f"{hazard}: one name over 1,000 days ({ours:.1f} s)"
            report.at_most(f"{what}, over QuantLib's loop", ours / theirs, most, aim=aim)
            growth = ours / seconds(1, 100, hazard)
            report.at_most(f"{hazard}: one name over 1,000 days, over 100 days", growth, _TENFOLD)
            report.planned(what, _history(folder, 1, 1000, hazard), ours)
            ours, b = in_turns(partial(seconds, 1000, 1, hazard), bootstrap_seconds, 5)
            report.at_most(
                f"{hazard}: each of 1,000 names on one day", ours / 1000 / b, most_b, "B", aim_b
            )
            growth = seconds(10_000, 1, hazard) / ours
            report.at_most(f"{hazard}: 10,000 names on one day, over 1,000 names", growth, _TENFOLD)
        lean = partial(seconds, 1000, 1, "isda", variables=["par_spread"])
        ours, b = in_turns(lean, bootstrap_seconds, 9)
        report.at_most(
            "isda: each of 1,000 names, `par_spread` alone", ours / 1000 / b, 0.5, "B", 0.2
        )


def loading(report: Report, folder: Path) -> None:
    document, count = _history(folder, 200, 250), itertools.count(1)
    document["market"]["fx"] = {"EURUSD": 1.2}
    del document["market"]["domestic_curve"], document["market"]["foreign_curve"]

    def ours() -> float:
        document["market"]["fx"]["EURUSD"] += next(count) * 1e-6  # so that it is not remembered
        return timed(lambda: load(document))

    def rows_of_csv() -> None:
        with document["market"]["quotes"].open(newline="") as file:
            deque(csv.reader(file), maxlen=0)

    what = "all names and days of a file of 100,000 rows, over `csv.reader`"
    report.over(what, *in_turns(ours, lambda: timed(rows_of_csv)), 20, aim=10)


def size(report: Report, folder: Path) -> None:
    usage = command(
        "run", saved(_history(folder, 200, 1000), folder), "--out", folder / "large_history.zarr"
    )
    what = f"200 names x 1,000 days ({usage.seconds:.0f} s on two cores): largest process"
    report.at_most(what, usage.megabytes / 1000, 1.4, "GB")
