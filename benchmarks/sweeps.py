"""Whole sweeps and whole commands."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray

import sweep
from benchmarks.measure import SCENARIOS, Report, Usage, command, python, timed
from sweep.running.cluster import local_cluster
from sweep.running.plan import Plan
from sweep.scenario.loading import load

MILLION, COUPLED = SCENARIOS / "million.toml", SCENARIOS / "coupled.toml"


def _run(file: Path, out: Path, *words: str, repeat: int = 3) -> Usage:
    return command("run", file, "--out", out, "--overwrite", *words, repeat=repeat)


def _check_cube(report: Report, file: Path, out: Path) -> None:
    """Every cell is ok, and sampled ones meet a much finer solve."""
    cube, random, worst = xarray.open_zarr(out, chunks=None), np.random.default_rng(0), 0.0
    for _ in range(25):
        cell = cube.isel({name: random.integers(size) for name, size in cube.sizes.items()})
        point = {str(name): float(value) for name, value in cell.coords.items()}
        fine = sweep.price(file, tolerance=1e-6, **point)
        for name in ("par_spread", "domestic_spread"):
            worst = max(worst, abs(float(cell[name]) / getattr(fine, name) - 1) / 1e-4)
    met = worst <= 1 and bool((cube.status == 1).all())
    report.check(f"`{file.name}`: worst of 25 cells", f"{worst:.2f} tolerances", "1, all ok", met)


def _check_memory(report: Report, what: str, usage: Usage) -> None:
    report.check(
        f"{what}: largest process", f"{usage.megabytes:.0f} MB", "1 GB", usage.megabytes < 1000
    )


def million(report: Report, folder: Path, q: float) -> None:
    out = folder / "million.zarr"
    ours = _run(MILLION, out, repeat=5)
    floor = python("-m", "benchmarks.floor", MILLION, folder / "floor.zarr", repeat=5).seconds
    cell, ratio = ours.seconds / 1e6 / q, ours.seconds / floor
    what = "`million.toml`, the whole command"
    report.check(what, f"{ours.seconds:.1f} s, {cell:.2f} Q a cell", "1 Q", cell < 1)
    report.check(
        f"the same, over the floor of {floor:.1f} s", f"{ratio:.2f}", "3; aim 1.5", ratio < 3
    )
    _check_memory(report, "`million.toml`", ours)
    _check_cube(report, MILLION, out)

    ratio = _run(MILLION, out, "--set", "legs=paper").seconds / ours.seconds
    report.check("the paper's legs, over `million.toml`", f"{ratio:.2f}", "5", ratio < 5)
    data, market = SCENARIOS / "italy_2012", folder / "market.toml"
    market.write_text(
        f"{MILLION.read_text()}\n[market]\ntrade_date = 2012-05-04\n"
        f"quotes = '{data / 'illustrative_quotes.csv'}'\n"
        f"domestic_curve = '{data / 'usd.csv'}'\nforeign_curve = '{data / 'eur.csv'}'\n"
    )
    ratio = _run(market, out).seconds / ours.seconds
    report.check("a five-quote market, over `million.toml`", f"{ratio:.2f}", "3", ratio < 3)
    _check_cube(report, market, out)

    larger = folder / "ten_million.toml"
    larger.write_text(MILLION.read_text().replace("num = 100", "num = 216"))
    large = _run(larger, out, repeat=1)
    ratio, planning = large.seconds / ours.seconds, command("plan", larger).seconds
    report.check(
        "216³ cells, over `million.toml`", f"{ratio:.1f} ({large.seconds:.1f} s)", "12", ratio < 12
    )
    _check_memory(report, "216³ cells", large)
    report.check("216³ cells: `sweep plan`", f"{planning:.1f} s", "5 s", planning < 5)
    slowest = max(
        timed(xarray.open_zarr(out).par_spread.isel({name: 100}).load)
        for name in ("sigma_R", "rho_z_R", "gamma_z")
    )
    report.check("216³ cells: slowest 2D slice in xarray", f"{slowest:.2f} s", "1 s", slowest < 1)


def coupled(report: Report, folder: Path, q: float) -> None:
    out, seconds = folder / "coupled.zarr", {}
    for workers in (1, 2):
        with local_cluster(workers) as client:
            client.run(sweep.price)  # start-up aside
            fill = partial(sweep.run, COUPLED, out=out, client=client, overwrite=True)
            seconds[workers] = timed(fill, repeat=3)
    cell, gain = seconds[1] / 8000, seconds[1] / seconds[2]
    figure = f"{cell * 1e3:.2f} ms, {cell / q:.0f} Q"
    report.check("`coupled.toml`, a cell on one core", figure, "250 Q; aim 80", cell < 250 * q)
    report.check("`coupled.toml`, two workers over one", f"{gain:.2f}", "1.7; aim 1.9", gain >= 1.7)
    _check_memory(report, "`coupled.toml`", _run(COUPLED, out, repeat=1))
    _check_cube(report, COUPLED, out)


def scheduler(report: Report, folder: Path) -> None:
    """The client and a local scheduler share a process, so its CPU time is the cost of tasks."""
    scenario = load(MILLION)
    names = ("R0", "z0", "gamma_z")
    document = {"axes": {name: {"start": 0.1, "stop": 0.9, "num": 216} for name in names}}
    with local_cluster(2) as client:
        sweep.run({}, out=folder / "warm.zarr", client=client)
        plan, started = Plan(load(document)), time.process_time()
        sweep.run(document, out=folder / "tasks.zarr", client=client)
        spent = time.process_time() - started
    rate = plan.tasks / spent
    report.note("tasks that client and scheduler handle in a CPU second", f"{rate:.0f}")
    for name, each in (("million", scenario), ("coupled", load(COUPLED))):
        plan = Plan(each)
        task = plan.work_seconds / plan.tasks
        report.note(f"planned work in a task of `{name}.toml`", f"{task * 1e3:.0f} ms")


def commands(report: Report, folder: Path) -> None:
    price = command("price", repeat=7).seconds
    imports = python("-c", "import numpy, scipy.linalg, typer, numba", repeat=7).seconds
    what = "`sweep price`, over importing numpy, scipy.linalg, typer and numba"
    report.check(what, f"{price / imports:.2f} ({price:.2f} s)", "2; aim 1 s", price < 2 * imports)
    report.note("`sweep --help`", f"{command('--help', repeat=5).seconds:.2f} s")

    job = ("run", SCENARIOS / "sigmaR_rho.toml", "--out", folder / "main.zarr", "--overwrite")
    cache = {"NUMBA_CACHE_DIR": str(folder / "empty-cache")}
    cold, warm = (command(*job, env=cache).seconds for _ in range(2))
    figure = f"{cold - warm:.1f} s more than {warm:.1f} s"
    report.check("the first run, which compiles", figure, "15 s; aim 5", cold - warm < 15)
    seconds = command("calibrate", SCENARIOS / "euro_exit.toml", repeat=3).seconds
    report.check("`sweep calibrate`, five quotes", f"{seconds:.1f} s", "5 s", seconds < 5)
