"""Whole sweeps and whole commands."""

import statistics
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import xarray

import sweep
from benchmarks.measure import (
    SCENARIOS,
    Report,
    Usage,
    command,
    document,
    filling,
    in_turns,
    python,
    span,
    timed,
    warm_cluster,
)
from benchmarks.peers import quantlib_seconds
from sweep.loading.loader import load
from sweep.running.plan import Plan

MILLION, COUPLED = SCENARIOS / "million.toml", SCENARIOS / "coupled.toml"


def _run(file: Path, out: Path, *words: str, repeat: int = 3) -> Usage:
    return command("run", file, "--out", out, "--overwrite", *words, repeat=repeat)


def _imports() -> float:
    """What any command of ours must pay."""
    return python("-c", "import numpy, scipy.linalg, typer, numba").seconds


def _beside_imports(*words: object) -> tuple[float, float]:
    return in_turns(lambda: command(*words).seconds, _imports, 9)


def _seconds(file: Path, out: Path) -> float:
    return _run(file, out, repeat=1).seconds


def _check_cube(
    report: Report, file: Path, out: Path, count: int = 25, tolerance: float = 1e-6
) -> None:
    """Every cell is ok, and sampled ones meet a much finer solve."""
    cube, random, worst = xarray.open_zarr(out, chunks=None), np.random.default_rng(0), 0.0
    for _ in range(count):
        cell = cube.isel({name: random.integers(size) for name, size in cube.sizes.items()})
        point = {str(name): float(value) for name, value in cell.coords.items()}
        fine = sweep.price(file, tolerance=tolerance, interpolate=False, **point)
        for name in ("par_spread", "domestic_spread"):
            worst = max(worst, abs(float(cell[name]) / getattr(fine, name) - 1) / 1e-4)
    met = worst <= 1 and bool((cube.status == 1).all())
    report.check(
        f"`{file.name}`: worst of {count} cells", f"{worst:.2f} tolerances", "1, all ok", met
    )


def _check_memory(report: Report, what: str, usage: Usage) -> None:
    report.check(
        f"{what}: largest process", f"{usage.megabytes:.0f} MB", "260 MB", usage.megabytes < 260
    )


def million(report: Report, folder: Path) -> None:
    out = folder / "million.zarr"
    ours, least = _run(MILLION, out, repeat=5), ("benchmarks.floor", MILLION, folder / "floor.zarr")
    seconds, floor = in_turns(partial(_seconds, MILLION, out), lambda: python("-m", *least).seconds)
    whole, q = in_turns(partial(_seconds, MILLION, out), quantlib_seconds, 5)
    cell, ratio = whole / 1e6 / q, seconds / floor
    what = "`million.toml`, the whole command"
    report.check(what, f"{whole:.1f} s, {cell:.2f} Q a cell", "0.35 Q", cell < 0.35)
    report.note("its distinct solves", f"{Plan(load(MILLION)).solves()[0]:,}")
    report.check(
        f"{what}, over the floor of {floor:.1f} s", f"{ratio:.2f}", "1.63; aim 1.3", ratio <= 1.63
    )
    _check_memory(report, "`million.toml`", ours)
    _check_cube(report, MILLION, out)

    ratio = _run(MILLION, out, "--set", "legs=paper").seconds / ours.seconds
    report.check("the paper's legs, over `million.toml`", f"{ratio:.2f}", "1.6", ratio < 1.6)
    data, market = SCENARIOS / "italy_2012", folder / "market.toml"
    market.write_text(
        f"{MILLION.read_text()}\n[market]\ntrade_date = 2012-05-04\n"
        f"quotes = '{data / 'illustrative_quotes.csv'}'\n"
        f"domestic_curve = '{data / 'usd.csv'}'\nforeign_curve = '{data / 'eur.csv'}'\n"
    )
    ratio = _run(market, out).seconds / ours.seconds
    report.check("a five-quote market, over `million.toml`", f"{ratio:.2f}", "1.6", ratio < 1.6)
    _check_cube(report, market, out)

    larger = folder / "ten_million.toml"
    larger.write_text(MILLION.read_text().replace("num = 100", "num = 216"))
    large = _run(larger, out, repeat=1)
    ratio = large.seconds / ours.seconds
    report.check(
        "216³ cells, over `million.toml`",
        f"{ratio:.1f} ({large.seconds:.1f} s)",
        "3.5",
        ratio < 3.5,
    )
    _check_memory(report, "216³ cells", large)
    report.over("216³ cells: `sweep plan`, over the imports", *_beside_imports("plan", larger), 1.2)
    slowest = max(
        timed(xarray.open_zarr(out).par_spread.isel({name: 100}).load)
        for name in ("sigma_R", "rho_z_R", "gamma_z")
    )
    whole = timed(xarray.open_zarr(out).par_spread.load)
    report.over(
        "216³ cells: slowest 2D slice in xarray, over the whole variable", slowest, whole, 0.24
    )


def interpolated(report: Report, folder: Path) -> None:
    out, refit = folder / "interpolated.zarr", folder / "refit.toml"
    plain = partial(_seconds, MILLION, folder / "million.zarr")
    text = (SCENARIOS / "refit.toml").read_text()
    axes = tomllib.loads(text)["axes"] | {"quote_scale": span(0.5, 3, 100)}
    lines = [
        f"{k} = {{ start = {v['start']}, stop = {v['stop']}, num = 100 }}" for k, v in axes.items()
    ]
    text = text[: text.index("[axes]")].replace('"italy', f'"{SCENARIOS.as_posix()}/italy')
    refit.write_text("\n".join([text, "[axes]", *lines, "[method]", "interpolate = true"]))
    for file in (SCENARIOS / "coupled_million.toml", refit):
        what = f"`{file.name}` at 100³, interpolated, over `million.toml`"
        report.over(what, *in_turns(partial(_seconds, file, out), plain, 5), 1.8)
        _check_cube(report, file, out, 200, 1e-5)


def coupled(report: Report, folder: Path) -> None:
    out = folder / "coupled.zarr"

    def seconds(workers: int) -> float:
        with warm_cluster(workers, folder) as client:
            return filling(client, COUPLED, out)

    alone, together = in_turns(partial(seconds, 1), partial(seconds, 2), 5)
    with warm_cluster(1, folder) as client:
        whole, q = in_turns(partial(filling, client, COUPLED, out), quantlib_seconds, 3)
    cell, gain = whole / 8000, alone / together
    figure = f"{cell * 1e3:.2f} ms, {cell / q:.0f} Q"
    report.check("`coupled.toml`, a cell on one core", figure, "68 Q; aim 40", cell < 68 * q)
    report.planned("`coupled.toml`", COUPLED, alone)
    report.check("`coupled.toml`, two workers over one", f"{gain:.2f}", "1.7; aim 1.9", gain >= 1.7)
    _check_memory(report, "`coupled.toml`", _run(COUPLED, out, repeat=1))
    _check_cube(report, COUPLED, out)


def growth(report: Report, folder: Path) -> None:
    """Three values are added between those of an axis, so that most chunks gain some cells."""
    axes = document("coupled.toml")["axes"]
    axes = {name: np.linspace(axis["start"], axis["stop"], 32) for name, axis in axes.items()}
    values, out = np.linspace(0.025, 0.5, 63), folder / "grown.zarr"
    fewer = np.delete(values, [10, 30, 50])
    before, after = (
        document("coupled.toml", axes=axes | {"sigma_R": own}) for own in (fewer, values)
    )
    with warm_cluster(1, folder) as client:
        fresh = filling(client, before, out)
        grown = timed(lambda: sweep.run(after, out=out, reuse=out, client=client, progress=False))
    report.over(f"adding 5% in place, over the first run of {fresh:.0f} s", grown, fresh, 0.2)


def ten_axes(report: Report, folder: Path) -> None:
    names = ("R0", "theta_R", "kappa_R", "sigma_R", "rho_z_R", "sigma_y", "sigma_z", "gamma_z")
    scenario = {"axes": {name: span(0.1, 0.5, 5) for name in (*names, "z0", "rho_z_y")}}
    report.at_most("ten axes of five points: padding", Plan(load(scenario)).chunking.padding, 1.3)
    with warm_cluster(1, folder) as client:
        for what, each in (("ten axes", scenario), ("`million.toml`", MILLION)):
            report.planned(what, each, filling(client, each, folder / "axes.zarr"))


def samples(report: Report, folder: Path) -> None:
    """Along `y0` and `sigma_y` no two cells of a grid share a solve, as no two samples do."""
    out, ranges = folder / "samples.zarr", "gamma_z = [-0.6, 0.0]\ny0 = [-5.0, -3.0]"
    fixed = "[parameters]\nkappa_y = 0.0\ncoupons_per_year = 4\n"
    usages = {}
    for count in (2**17, 2**20):
        file = folder / "samples.toml"
        file.write_text(f"{fixed}[samples]\ncount = {count}\n[samples.ranges]\n{ranges}")
        usages[count] = _run(file, out, repeat=1)
    few, many = usages.values()
    figure = f"{many.megabytes:.0f} MB, and {few.megabytes:.0f} MB for an eighth"
    report.check("2²⁰ samples: largest process", figure, "510 MB", many.megabytes < 510)
    axis = "y0 = { start = -5.0, stop = -3.0, num = 65536 }"
    axis += "\nsigma_y = { start = 0.39, stop = 0.41, num = 2 }"
    file.write_text(f"{fixed}gamma_z = -0.3\n[axes]\n{axis}")
    ratio = few.seconds / _run(file, out, repeat=1).seconds
    report.at_most("a sample, over a grid cell with the same solves", ratio, 1.5)


def commands(report: Report, folder: Path) -> None:
    what = "`sweep price`, over the imports of numpy, scipy.linalg, typer and numba"
    report.over(what, *_beside_imports("price"), 1.8)
    report.note("`sweep --help`", f"{command('--help', repeat=5).seconds:.2f} s")

    job = ("run", SCENARIOS / "sigmaR_rho.toml", "--out", folder / "main.zarr", "--overwrite")
    cache = {"NUMBA_CACHE_DIR": str(folder / "empty-cache")}
    cold, warm = (command(*job, env=cache).seconds for _ in range(2))
    imports = statistics.median(_imports() for _ in range(7))
    report.over("what compiling adds to the first run, over the imports", cold - warm, imports, 22)
    times = _beside_imports("calibrate", SCENARIOS / "euro_exit.toml")
    report.over("`sweep calibrate` on five quotes, over the imports", *times, 2.2)
