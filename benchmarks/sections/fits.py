"""Cells with a fit of their own, and what risk adds to them."""

import random
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import Report, document, filling, in_turns, span, warm_cluster
from benchmarks.peers import bootstrap_seconds

_RECOVERY = {"sigma_R": 0.3, "rho_y_R": -0.4}


def _refit(side: int, **parameters: float | str) -> dict[str, Any]:
    axes = {"R0": span(0.2, 0.5, side), "sigma_y": span(0.2, 0.8, side)}
    return document("refit.toml", axes=axes, parameters=parameters)


def fits(report: Report, folder: Path) -> None:
    with warm_cluster(1, folder) as client:
        for what, scenario, side, most, aim in (
            ("a cell with its own fit", _refit(100), 100, 1.7, 1),
            ("a fit, with recovery coupled", _refit(44, **_RECOVERY), 44, 7.2, 0),
            (
                "a fit, with the rate coupled too",
                _refit(32, **_RECOVERY, rho_y_rf=0.2),
                32,
                11.5,
                0,
            ),
        ):
            before = bootstrap_seconds()
            seconds = filling(client, scenario, folder / "fits.zarr")
            b, cell = (before + bootstrap_seconds()) / 2, seconds / side**2
            report.at_most(f"{what} ({cell * 1e3:.2f} ms)", cell / b, most, "B", aim)
            report.planned(what, scenario, seconds)


def implied(report: Report, folder: Path) -> None:
    with warm_cluster(1, folder) as client:
        for what, side, model in (("", 80, {}), (", with recovery coupled", 32, _RECOVERY)):
            with_implied, with_number = (
                partial(filling, client, _refit(side, **model, gamma_z=jump), folder / "fits.zarr")
                for jump in ("implied", -0.2)
            )
            fitted, fixed = in_turns(with_implied, with_number, 5)
            report.at_most(f"an implied jump over a number{what}", fitted / fixed, 2.5)


def shifted(report: Report, folder: Path) -> None:
    """As historical scenarios do, each sample moves the quotes and both curves."""
    ranges = dict.fromkeys(("domestic_rate_shift_bp", "foreign_rate_shift_bp"), (-50, 50))
    ranges["quote_shift_bp"], count = (-50, 100), 2**13
    scenario: dict[str, Any]
    scenario = document("refit.toml", samples={"count": count, "ranges": ranges}) | {"axes": {}}
    with warm_cluster(1, folder) as client:
        before, cell = bootstrap_seconds(), filling(client, scenario, folder / "fits.zarr") / count
    b = (before + bootstrap_seconds()) / 2
    report.at_most("a sample with its own quote and rate shifts", cell / b, 2.6, "B", 1.5)


def _book(count: int) -> dict[str, Any]:
    """On up to 40 maturities."""
    pick = random.Random(0).choice
    trades = [
        {
            "id": f"t{k}",
            "side": pick(["buy", "sell"]),
            "notional": 1e7,
            "currency": pick(["domestic", "foreign"]),
            "coupon_bp": pick([100, 500]),
            "maturity": f"{120 - 3 * (k % 40)}M",
        }
        for k in range(count)
    ]
    return {"book": {"trades": trades}}


def risk(report: Report, folder: Path) -> None:
    coupled = document("coupled.toml")
    coupled["axes"] = {name: {**axis, "num": 12} for name, axis in coupled["axes"].items()}
    with warm_cluster(1, folder) as client:

        def seconds(scenario: dict[str, Any]) -> float:
            return filling(client, scenario, folder / "risk.zarr")

        for what, scenario, name, most in (
            ("a cell with its own fit", _refit(60), "sigma_y", 0.75),
            ("a cell of `coupled.toml`", coupled, "sigma_R", 1.5),
        ):
            plain = seconds(scenario)
            more = seconds(scenario | {"derivatives": {"par_spread": [name]}}) / plain - 1
            report.at_most(f"a derivative by `{name}` adds to {what}", more, most, "cells")
        one, many = (seconds(_refit(60, z0=1.3) | _book(count)) for count in (1, 1000))
        what = "a book of 1,000 trades on 40 maturities, over one trade, a fit in each cell"
        report.at_most(what, many / one, 5)
