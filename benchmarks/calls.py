"""Calls in one process: single prices, a small grid, and reading a vendor's file."""

import csv
import json
import subprocess
import tarfile
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

import sweep
from benchmarks.measure import ROOT, SCENARIOS, Report, python, timed
from sweep.loading.loader import load
from tests.desk import desk_sample

#: The commit of release 0.1.0.
_FIRST_RELEASE = "dbb4921"
#: A few scenarios take most of the time, so one draw says little.
_DRAWS = (31, 1, 7, 2026)
_PRICE_EACH = """
import json, sys, time, warnings
sys.path.insert(0, sys.argv[1])
import sweep
warnings.simplefilter("ignore")
sweep.price()
scenarios, started = json.load(open(sys.argv[2])), time.perf_counter()
imprecise = sum(sweep.price(**each).status != 1 for each in scenarios)
json.dump([time.perf_counter() - started, imprecise], open(sys.argv[3], "w"))
"""


def warm(report: Report, q: float) -> None:
    fresh = iter(np.linspace(-0.5, -0.1, 400).tolist())  # so that no foreign solve is remembered
    seconds = timed(lambda: sweep.price(gamma_z=next(fresh)), repeat=200)
    report.at_most("a warm `sweep.price(gamma_z=x)`", seconds / q, 300, "Q", 100)

    def thousand() -> None:
        offset = next(fresh) / 100
        axes = {"sigma_R": (0.1, 0.5), "rho_z_R": (-0.7, 0.7), "gamma_z": (-0.7, 0)}
        arrays = {name: np.linspace(*ends, 10) + offset for name, ends in axes.items()}
        sweep.evaluate(SCENARIOS / "sigmaR_rho.toml", **arrays, kappa_R=0.1)

    what = "`sweep.evaluate` on 1,000 new cells of `sigmaR_rho.toml`"
    report.at_most(what, 1e3 * timed(thousand, repeat=15), 50, "ms")


def desk(report: Report, folder: Path) -> None:
    archive, first = folder / "first.tar", folder / "first"
    subprocess.run(["git", "archive", "-o", archive, _FIRST_RELEASE], cwd=ROOT, check=True)
    with tarfile.open(archive) as opened:
        opened.extractall(first, filter="data")
    ratios, imprecise = [], [0, 0]
    for seed in _DRAWS:
        (scenarios := folder / "desk.json").write_text(json.dumps(desk_sample(400, seed)))
        seconds = []
        for k, code in enumerate((first, ROOT)):
            python("-c", _PRICE_EACH, code, scenarios, folder / "result.json")
            own, count = json.loads((folder / "result.json").read_text())
            seconds.append(own)
            imprecise[k] += count
        ratios.append(seconds[1] / seconds[0])
    what = f"400 desk scenarios, over release 0.1.0, in {len(_DRAWS)} draws"
    figure = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    report.check(what, figure, "0.25; aim 0.1", max(ratios) <= 0.25)
    report.note("imprecise among them all", f"{imprecise[1]}, and {imprecise[0]} in 0.1.0")


def reading(report: Report, folder: Path) -> None:
    import openpyxl

    tenors = ["6m", "1y", "2y", "3y", "4y", "5y", "7y", "10y", "15y", "20y", "30y"]
    rows: list[list[str]] = [
        ["Date", "Ticker", "Tier", "Ccy", "DocClause", *(f"Spread{t}" for t in tenors), "Recovery"]
    ]
    for k in range(50_000):
        spreads = (f"{1 + k % 97 / 100 + n / 10:.3f}%" for n in range(len(tenors)))
        labels = ["16-Oct-14", f"N{k // 2}", "SNRFOR", ("USD", "EUR")[k % 2], "CR14"]
        rows.append([*labels, *spreads, "40%"])
    with open(folder / "daily.csv", "w", newline="") as file:
        csv.writer(file).writerows(rows)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(text: str) -> Any:
        if not text.endswith("%"):
            return text
        own = openpyxl.cell.WriteOnlyCell(sheet, float(text[:-1]) / 100)
        own.number_format = "0.00%"
        return own

    for row in rows:
        sheet.append(list(map(cell, row)))
    book.save(folder / "daily.xlsx")
    market = {"domestic": "USD", "select": {"Ticker": "N20000"}, "trade_date": date(2014, 10, 16)}

    def seconds(name: str) -> float:
        return timed(lambda: load({"market": market | {"quotes": folder / name}}))

    report.at_most("a vendor's file of 50,000 rows", seconds("daily.csv"), 2, "s")
    report.at_most("the same as a workbook", seconds("daily.xlsx"), 2, "s")
