"""The solvers against each other: accuracy, and error against time."""

from functools import partial
from typing import Any
from unittest import mock

from matplotlib.figure import Figure

import sweep
from benchmarks.measure import FIGURES, Report, command, timed
from benchmarks.peers import beside_q, quantlib_seconds
from engine.model.recipe import Memory
from sweep.scenario import pricing
from tests.desk import desk_sample, judge, judge_markets, market_sample
from tests.support import REFERENCE

_SPREADS = ("par_spread", "domestic_spread")
_TOLERANCES = {
    "reduced": (1e-2, 1e-3, 1e-4, 1e-5, 1e-6),
    "crank-nicolson": (1e-2, 1e-3, 1e-4, 1e-5),
    "full": (1e-2, 5e-4, 4e-5),
    "montecarlo": (3e-3, 2.5e-4, 1.5e-4),
}


def accuracy(report: Report, desk: int) -> None:
    worst = 0.0
    for row in REFERENCE.values():
        price = sweep.price(**row["changes"])
        errors = (abs(getattr(price, name) / row[name] - 1) / 1e-4 for name in _SPREADS)
        worst = max(worst, *errors)
    report.check(
        f"worst of {len(REFERENCE)} reference rows", f"{worst:.2f} tolerances", "1", worst <= 1
    )
    verdict = judge(desk_sample(desk, seed=31))
    ok, within = verdict.ok_share, verdict.within_tolerance_share
    report.check(f"{desk} desk scenarios: ok", f"{ok:.1%}", "95%", ok >= 0.95)
    report.check("ok desk scenarios within the tolerance", f"{within:.1%}", "99%", within >= 0.99)
    report.check(
        "worst ok desk scenario", f"{verdict.worst:.2f} tolerances", "3", verdict.worst <= 3
    )
    verdict = judge_markets(market_sample(desk, seed=31))
    ok, worst = verdict.ok_share, verdict.worst
    report.check(f"{desk} distressed and steep markets: ok", f"{ok:.1%}", "85%", ok >= 0.85)
    report.check("worst ok distressed market", f"{worst:.2f} tolerances", "1", worst <= 1)


def _settings(changes: dict[str, Any]) -> list[str]:
    return [word for name, value in changes.items() for word in ("--set", f"{name}={value}")]


def others(report: Report) -> None:
    coupled = REFERENCE["coupled"]["changes"]
    before, usage = quantlib_seconds(), command("price", *_settings(coupled | {"solver": "full"}))
    q = (before + quantlib_seconds()) / 2
    met = usage.seconds < 2.7e6 * q and usage.megabytes < 140
    figure = (
        f"{usage.seconds / q / 1e6:.1f} million Q ({usage.seconds:.0f} s), {usage.megabytes:.0f} MB"
    )
    report.check("`full` on the row `coupled`, one core", figure, "2.7 million Q, 140 MB", met)
    usage = command("price", *_settings({"solver": "full", "grid": "paper", "legs": "paper"}))
    report.note("the paper's method, one core (210 s in the paper)", f"{usage.seconds:.0f} s")

    simulate = partial(sweep.price, solver="montecarlo", tolerance=0.1 / 120, **coupled)
    (seconds, q), error = beside_q(partial(timed, simulate)), simulate().error_bp
    figure = f"{seconds / q:,.0f} Q ({seconds:.1f} s) for {error:.3f} bp"
    report.check(
        "simulation of the row `coupled`",
        figure,
        "77,000 Q for 0.1 bp",
        seconds < 77e3 * q and error <= 0.1,
    )
    report.note(
        "simulation, extrapolated to 0.01 bp", f"at least {seconds * (error / 0.01) ** 2:.0f} s"
    )


def error_against_time() -> None:
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, case in zip(panels, ("defaults", "coupled"), strict=True):
        changes = REFERENCE[case]["changes"] | {"coupons_per_year": 4}
        exact = sweep.price(**changes, tolerance=1e-8)
        for colour, (solver, tolerances) in enumerate(_TOLERANCES.items()):
            if solver == "crank-nicolson" and case == "coupled":
                continue
            points = []
            for tolerance in tolerances:
                solve = partial(sweep.price, **changes, solver=solver, tolerance=tolerance)
                price = solve()
                with mock.patch.object(pricing, "MEMORY", Memory()):  # or nothing is solved again
                    seconds = timed(solve)
                error = max(abs(getattr(price, n) - getattr(exact, n)) for n in _SPREADS)
                points.append((seconds, price.error_bp if solver == "montecarlo" else error))
            axes.loglog(*zip(*points, strict=True), "o-", color=f"C{colour}", label=solver)
        title = f"{case}, with quarterly coupons"
        axes.set(title=title, xlabel="time of one sweep.price call [s]")
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("error, or standard error [bp]")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(FIGURES / "error_against_time.png", dpi=110)
