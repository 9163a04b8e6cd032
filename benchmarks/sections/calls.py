"""Calls in one process: single prices, a small grid, and reading a vendor's file."""

import csv
import itertools
import json
import subprocess
import sys
import tarfile
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import date
from functools import partial
from pathlib import Path
from subprocess import PIPE
from typing import Any

import numpy as np

import sweep
from benchmarks.measure import ROOT, SCENARIOS, Report, in_turns, timed
from benchmarks.peers import bootstrap_seconds, quantlib_seconds
from sweep.loading.loader import load
from tests.desk import desk_sample

#: The commit of release 0.1.0.
_FIRST_RELEASE = "dbb4921"
#: A few scenarios take most of the time, so one draw says little.
_DRAWS = (31, 1, 7, 2026)
_TURN = 20
_MEASURES = [
    *("cs01", "cs01_by_tenor", "ir01_domestic", "ir01_foreign"),
    *("recovery01", "fx01", "devaluation01", "jump_to_default"),
]
_PRICE_EACH = """
import json, sys, time, warnings
sys.path.insert(0, sys.argv[1])
import sweep
warnings.simplefilter("ignore")
sweep.price()
for line in sys.stdin:
    scenarios, started = json.loads(line), time.perf_counter()
    imprecise = sum(sweep.price(**each).status != 1 for each in scenarios)
    print(json.dumps([time.perf_counter() - started, imprecise]), flush=True)
"""


def warm(report: Report, folder: Path) -> None:
    fresh = iter(np.linspace(-0.5, -0.1, 4000).tolist())  # so that no foreign solve is remembered
    prices = partial(timed, lambda: sweep.price(gamma_z=next(fresh)), repeat=100)
    seconds, q = in_turns(prices, quantlib_seconds, 21)
    report.at_most("a warm `sweep.price(gamma_z=x)`", seconds / q, 150, "Q", 100)

    def thousand() -> None:
        offset = next(fresh) / 100
        axes = {"sigma_R": (0.1, 0.5), "rho_z_R": (-0.7, 0.7), "gamma_z": (-0.7, 0)}
        arrays = {name: np.linspace(*ends, 10) + offset for name, ends in axes.items()}
        sweep.evaluate(SCENARIOS / "sigmaR_rho.toml", **arrays, kappa_R=0.1)

    what = "`sweep.evaluate` on 1,000 new cells of `sigmaR_rho.toml`, a cell"
    seconds, q = in_turns(partial(timed, thousand, repeat=3), quantlib_seconds)
    report.at_most(what, seconds / 1000 / q, 1.5, "Q")

    text = (SCENARIOS / "basis_trade.toml").read_text()
    text, file = text.replace('"ruritania', f'"{SCENARIOS.as_posix()}/ruritania'), folder / "b.toml"

    def at_a_new_point() -> None:
        sweep.evaluate(file, case="base", quote_scale=1 - next(fresh) / 10, gamma_z=-0.2)

    lean = 'variables = ["value"]\n'
    for what, hazard, head, measures, most, aim in (
        ("no measures", "scaled", "", [], 40, 10),
        ("0.2.0's measures", "scaled", "", _MEASURES, 100, 40),
        ("`value` alone", "isda", lean, [], 12, 5),
    ):
        file.write_text(head + text.replace('"all"', json.dumps(measures)).replace("isda", hazard))
        what = f"{hazard}: a warm `evaluate` of a book at one new point, with {what}"
        seconds, b = in_turns(partial(timed, at_a_new_point, repeat=15), bootstrap_seconds, 21)
        report.at_most(what, seconds / b, most, "B", aim)


def _price_in_turns(trees: Sequence[Path], scenarios: Sequence[object]) -> np.ndarray:
    """Each tree's seconds and imprecise prices. Short turns put the machine's drift into all."""
    totals = np.zeros((len(trees), 2))
    with ExitStack() as stack:
        lines = ([sys.executable, "-c", _PRICE_EACH, str(tree)] for tree in trees)
        pricers = [
            stack.enter_context(subprocess.Popen(line, stdin=PIPE, stdout=PIPE, text=True))
            for line in lines
        ]
        for start in range(0, len(scenarios), _TURN):
            for total, pricer in zip(totals, pricers, strict=True):
                assert pricer.stdin and pricer.stdout
                print(json.dumps(scenarios[start : start + _TURN]), file=pricer.stdin, flush=True)
                total += json.loads(pricer.stdout.readline())
    return totals


def desk(report: Report, folder: Path) -> None:
    archive, first = folder / "first.tar", folder / "first"
    subprocess.run(["git", "archive", "-o", archive, _FIRST_RELEASE], cwd=ROOT, check=True)
    with tarfile.open(archive) as opened:
        opened.extractall(first, filter="data")
    scenarios = [each for seed in _DRAWS for each in desk_sample(400, seed)]
    seconds, imprecise = _price_in_turns((first, ROOT), scenarios).T
    what = f"{len(_DRAWS)} draws of 400 desk scenarios, over release 0.1.0"
    report.at_most(what, seconds[1] / seconds[0], 0.25, aim=0.1)
    report.note("imprecise among them all", f"{imprecise[1]:.0f}, and {imprecise[0]:.0f} in 0.1.0")


def reading(report: Report, folder: Path) -> None:
    import openpyxl
    from python_calamine import CalamineWorkbook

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
    rows.clear()
    market, tickers = {"domestic": "USD", "trade_date": date(2014, 10, 16)}, itertools.count(20_000)

    def read(name: str) -> None:
        select = {"Ticker": f"N{next(tickers)}"}  # so that no reading is remembered
        load({"market": market | {"quotes": folder / name, "select": select}})

    def rows_of_csv() -> None:
        with open(folder / "daily.csv", newline="") as file:
            deque(csv.reader(file), maxlen=0)

    def rows_of_workbook() -> None:
        CalamineWorkbook.from_path(str(folder / "daily.xlsx")).get_sheet_by_index(0).to_python()

    for what, name, baseline, most in (
        ("a vendor's file of 50,000 rows, over `csv.reader`", "daily.csv", rows_of_csv, 7.5),
        ("a workbook of 50,000 rows, over calamine's read", "daily.xlsx", rows_of_workbook, 3),
    ):
        ours = partial(timed, partial(read, name))
        report.over(what, *in_turns(ours, partial(timed, baseline)), most)
