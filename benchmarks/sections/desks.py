"""A desk's day, from files to cube: its profit, its value at risk, and a large book."""

import shutil
from functools import partial
from pathlib import Path
from typing import Any

import sweep
from benchmarks.measure import (
    Report,
    command,
    filling,
    forget,
    in_turns,
    saved,
    timed,
    warm_cluster,
)
from benchmarks.peers import bootstrap_seconds, quantlib_seconds
from sweep.loading.loader import load
from tests.desks import LAST_DAY, desk, weekdays, write_desk

_LEAN = {"variables": ["value"], "book": {}}


def _peer(scenarios: int, names: int, trades: int) -> float:
    """QuantLib's loop: in each scenario, two bootstraps a name and one price a trade."""
    q = quantlib_seconds()
    return scenarios * (2 * names * (bootstrap_seconds() - q) + trades * q)


def profit(report: Report, folder: Path) -> None:
    files, out = write_desk(folder / "profit", 20, 251, 150), folder / "profit.zarr"
    with warm_cluster(1, folder) as client:
        for hazard, days, most in (("isda", 251, 4.2), ("scaled", 40, 5)):
            market = {"hazard": hazard, "dates": {"start": weekdays(days)[0]}}
            with_it, without = (
                partial(filling, client, desk(files, market, book={"measures": own}), out)
                for own in (["pnl"], [])
            )
            ours, plain = in_turns(with_it, without, 3)
            report.over(
                f"{hazard}: 150 trades on {days} days with `pnl`, over the same without",
                ours,
                plain,
                most,
                3,
            )

        def year(stop: Any) -> Any:
            return desk(
                files,
                {"hazard": "isda", "dates": {"stop": stop}},
                book={"measures": ["all", "pnl"]},
            )

        first = filling(client, year(weekdays(2)[0]), out)
        forget()
        night = timed(
            lambda: sweep.run(year(LAST_DAY), out=out, reuse=out, client=client, progress=False)
        )
        report.over(
            "one more day of a year, with all measures, over the first run", night, first, 0.1
        )


def value_at_risk(report: Report, folder: Path) -> None:
    out, history = folder / "risk.zarr", {"history": 250}
    today = {"hazard": "isda", "trade_date": LAST_DAY}
    one_day = desk(write_desk(folder / "var", 50, 251, 2000), today, samples=history, **_LEAN)
    year = {"hazard": "isda", "dates": {"start": weekdays(250)[0]}}
    backtest = desk(write_desk(folder / "backtest", 20, 500, 150), year, samples=history, **_LEAN)
    with warm_cluster(1, folder) as client:
        for what, document, sizes, rounds, most, aim in (
            ("50 names, 2,000 trades, 250 moves", one_day, (250, 50, 2000), 3, 0.06, 0.03),
            (
                "a backtest of 250 days, 20 names and 150 trades",
                backtest,
                (250**2, 20, 150),
                1,
                0.04,
                0.02,
            ),
        ):
            ours, peer = in_turns(
                partial(filling, client, document, out), partial(_peer, *sizes), rounds
            )
            report.at_most(
                f"{what} ({ours:.3g} s), over QuantLib's loop", ours / peer, most, aim=aim
            )
            report.planned(what, document, ours)


def defaults(report: Report, folder: Path) -> None:
    files, out = write_desk(folder / "defaults", 240, 1, 2000), folder / "defaults.zarr"
    today = {"hazard": "isda", "trade_date": LAST_DAY}
    markets = load(desk(files, today, **_LEAN)).markets
    assert markets is not None

    def a_case_for_each_name(parameter: str, value: Any) -> Any:
        cases = {name: {f"{name}.{parameter}": value} for name in markets.names}
        return desk(files, today, cases=cases, **_LEAN)

    documents = a_case_for_each_name("defaults", True), a_case_for_each_name("quote_scale", 1.1)
    with warm_cluster(1, folder) as client:
        with_defaults, with_shocks = (partial(filling, client, each, out) for each in documents)
        ours, shocks = in_turns(with_defaults, with_shocks, 3)
    what = "2,000 trades with a default case for each of 240 names"
    report.over(f"{what}, over a shock case for each", ours, shocks, 4, 2)
    report.planned(what, documents[0], ours)


def large_book(report: Report, folder: Path) -> None:
    files, out = write_desk(folder / "large", 200, 501, 10_000), folder / "large.zarr"
    today = {"hazard": "isda", "trade_date": LAST_DAY}
    moves, what = desk(files, today, samples={"history": 500}, **_LEAN), "200 names, 10,000 trades"
    usage = command("run", saved(moves, folder), "--out", out, "--workers", 1)
    report.at_most(f"{what}, 500 moves: largest process", usage.megabytes / 1000, 1, "GB", 0.7)
    shutil.rmtree(out)
    many, few = (write_desk(folder / f"book_{count}", 200, 1, count) for count in (10_000, 200))
    with warm_cluster(1, folder) as client:
        report.planned(f"{what}, 500 moves", moves, filling(client, moves, out))
        for hazard, most in (("isda", 3.2), ("scaled", 4)):
            books = [
                desk(own, today | {"hazard": hazard}, book={"measures": "all"})
                for own in (many, few)
            ]
            large, small = (partial(filling, client, book, out) for book in books)
            ours, alone = in_turns(large, small, 3)
            report.over(
                f"{hazard}: {what}, all measures, over one trade a name", ours, alone, most, 2
            )
            report.planned(f"{hazard}: {what}, all measures", books[0], ours)
