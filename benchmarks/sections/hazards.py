"""Sweeps on one market under both hazards, which show where cells share their work."""

import itertools
import statistics
import tomllib
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import sweep
from benchmarks.measure import SCENARIOS, Report, document, in_turns, span, timed
from engine.model.method import HAZARDS
from sweep.loading.loader import load
from sweep.running.pace import slowness
from sweep.running.plan import Plan

_POINTS = 20
#: Each parameter that acts on a market with curves, and a range of it.
_RANGES = {
    "R0": (0.2, 0.6),
    **dict.fromkeys(("kappa_R", "kappa_y", "kappa_rf"), (0.05, 0.5)),
    "theta_R": (0.2, 0.6),
    **dict.fromkeys(("sigma_R", "sigma_y", "sigma_z"), (0.05, 0.5)),
    **dict.fromkeys(("y0", "theta_y"), (-5, -3)),
    **dict.fromkeys(("rf0", "theta_rf", "sigma_rf"), (0.01, 0.1)),
    **dict.fromkeys(("rho_z_R", "rho_z_y", "rho_z_rf"), (-0.5, 0.5)),
    **dict.fromkeys(("rho_y_R", "rho_y_rf", "rho_rf_R"), (-0.5, 0.5)),
    "gamma_rf": (0, 1),
    "settlement_lag": (0.01, 0.2),
    "maturity": (1, 10.5),
    "coupon_bp": (25, 500),
    **dict.fromkeys(("z0", "fx_scale", "quote_scale"), (0.8, 1.2)),
    "foreign_quote_scale": (0.9, 1.1),
    **dict.fromkeys(("quote_shift_bp", "foreign_quote_shift_bp"), (0, 20)),
    **dict.fromkeys(("domestic_rate_shift_bp", "foreign_rate_shift_bp"), (0, 100)),
}
_fresh = itertools.count(1)


def _on_ruritania(hazard: str, axes: Mapping[str, Any], **parameters: Any) -> dict[str, Any]:
    scenario = document("ruritania.toml", market={"hazard": hazard}, parameters=parameters)
    for curve in ("domestic_curve", "foreign_curve"):
        scenario["market"][curve]["file"] = SCENARIOS / scenario["market"][curve]["file"]
    fixed = {name: value for name, value in scenario["parameters"].items() if name not in axes}
    return scenario | {"axes": axes, "parameters": fixed}


def _seconds(scenario: Mapping[str, Any]) -> float:
    """Return the time of `evaluate`, at a tolerance that no solve is remembered for."""
    tolerance = 1e-4 * (1 + 1e-9 * next(_fresh))
    with warnings.catch_warnings(action="ignore"):
        return timed(lambda: sweep.evaluate(scenario, tolerance=tolerance))


def million(report: Report) -> None:
    axes = tomllib.loads((SCENARIOS / "million.toml").read_text())["axes"]
    isda, scaled = _on_ruritania("isda", axes), _on_ruritania("scaled", axes)
    ours, baseline = in_turns(partial(_seconds, isda), partial(_seconds, scaled), 5)
    what = "the axes of `million.toml` on Ruritania's market"
    report.over(f'{what}: `evaluate` under `"isda"`, over `"scaled"`', ours, baseline, 3, 1.2)
    report.planned(f'{what}, under `"isda"`', isda, ours)


def against_the_jump(report: Report) -> None:
    """Sweep each parameter against the jump, and print the time of a cell under each hazard."""
    planned_over_real = {}
    for name, (low, high) in _RANGES.items():
        cell_seconds = []
        for jump, hazard in itertools.product((0.0, "implied"), HAZARDS):
            of_jump = "gamma_z_shift" if jump else "gamma_z"
            axes = {name: span(low, high, _POINTS), of_jump: span(-0.4, 0, 2 * _POINTS)}
            scenario = _on_ruritania(hazard, axes, gamma_z=jump, sigma_R=0.2, rho_z_R=0.3)
            # The first call of its kind also loads compiled code, so one alone misleads.
            seconds = statistics.median(_seconds(scenario) for _ in range(3))
            plan = Plan(load(scenario))
            cell_seconds.append(seconds / plan.scenario.size)
            # Below this, a plan is all the cost of starting, and of writing files.
            if seconds > 0.1:
                planned_over_real[name, jump, hazard] = plan.work_seconds * slowness() / seconds
        times = ", ".join(f"{1e6 * seconds:.0f}" for seconds in cell_seconds)
        report.note(f"`{name}` against the jump: µs a cell (given: scaled, isda; implied)", times)
    for end in (min, max):
        which = end(planned_over_real, key=planned_over_real.__getitem__)
        ratio, what = (
            planned_over_real[which],
            f"those sweeps: {end.__name__} planned time over real",
        )
        report.check(what, f"{ratio:.2f} {which}", "0.5 to 2", 0.5 <= ratio <= 2)
