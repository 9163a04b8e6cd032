"""What a search costs, beside pricing its cells once at the points that it finds."""

import itertools
from functools import partial
from typing import Any

import numpy as np

import sweep
from benchmarks.measure import SCENARIOS, Report, document, in_turns, timed

_SEARCH = {"variable": "basis", "equals": [-70, -60, -50, -40], "over": {"gamma_z": [-1, 0]}}
_fresh = itertools.count(1)


def _seconds(scenario: Any, overrides: dict[str, Any]) -> float:
    """Return the time of `evaluate`, at a tolerance that no solve is remembered for."""
    tolerance = 1e-4 * (1 + 1e-9 * next(_fresh))
    return timed(lambda: sweep.evaluate(scenario, tolerance=tolerance, **overrides))


def break_evens(report: Report) -> None:
    correlations, volatilities = np.linspace(-0.7, 0.7, 25), np.linspace(0.1, 0.6, 40)
    of_recovery = {"sigma_R": volatilities, "rho_z_R": correlations}
    of_hazard = {"sigma_y": volatilities, "rho_z_y": correlations}
    for what, scenario, axes in (
        ("over `sigma_R` and `rho_z_R`", None, of_recovery),
        ("over `sigma_y` and `rho_z_y`", None, of_hazard),
        ("on the market of `break_even.toml`", SCENARIOS / "break_even.toml", of_hazard),
    ):
        searched: dict[str, Any] = {"search": _SEARCH, **axes}
        found = {"gamma_z": sweep.evaluate(scenario, **searched).found_gamma_z.rename(target="k")}
        plain = None if scenario is None else _without_search(scenario)
        ours, once = in_turns(
            partial(_seconds, scenario, searched), partial(_seconds, plain, axes | found), 5
        )
        report.over(
            f"4,000 break-evens {what}, over `evaluate` at the points found", ours, once, 8, 3
        )
    seconds = _seconds(SCENARIOS / "reserve.toml", {})
    report.note("the minimum of `reserve.toml`, over four parameters", f"{seconds:.2g} s")


def _without_search(scenario: Any) -> dict[str, Any]:
    tables = document(scenario.name)
    for curve in ("domestic_curve", "foreign_curve"):
        tables["market"][curve]["file"] = SCENARIOS / tables["market"][curve]["file"]
    return {key: table for key, table in tables.items() if key != "search"}
