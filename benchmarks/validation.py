"""The tables and the convergence plot of docs/validation.md, and the picture of the two hazards."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import sweep
from benchmarks.measure import FIGURES, SCENARIOS, header, row
from engine import cellwise
from engine.full import space as space4d
from engine.full.backward import Equations
from engine.model.cells import Cells
from engine.rbf import blocks
from engine.rbf.operator import LOSS, Operator, place
from engine.rbf.stepping import Steps
from engine.rbf.timeline import Timeline
from tests.support import REFERENCE

_FLAT: dict[str, Any] = {"kappa_y": 0, "sigma_y": 0}
#: What the paper prints, the variable, and the scenario.
_PRINTED: list[tuple[str, str, str, dict[str, Any]]] = [
    ("domestic spread", "102.68 (4D), 102.8 (1D)", "domestic_spread", {}),
    ("the same, κ_y = σ_y = 0", "91.73 (4D), 94.5 (1D)", "domestic_spread", _FLAT),
    ("foreign spread, no jumps", "93.22", "par_spread", {}),
    ("basis, no jumps", "-9.46", "basis", {}),
    ("basis, γ_z = -0.8", "about -80", "basis", {"gamma_z": -0.8}),
    ("basis, γ_r̂ = 4", "about 5 above no jumps", "basis", {"gamma_rf": 4}),
    (
        "basis, σ_R = 0.5, ρ_z,R = 0.8",
        "moves by 10 at most",
        "basis",
        {"sigma_R": 0.5, "rho_z_R": 0.8},
    ),
]
_METHODS: list[dict[str, Any]] = [
    {"legs": "paper", "solver": "full", "grid": "paper"},
    {"legs": "paper", "tolerance": 1e-6},
    {"tolerance": 1e-6},
    {"solver": "montecarlo", "tolerance": 3e-4},
]


def printed_values() -> None:
    columns = ("paper's legs, paper's grid", "paper's legs, converged", "exact legs", "simulation")
    header("bp", "the paper prints", *columns)
    known: dict[str, list[sweep.Price]] = {}
    for label, printed, name, changes in _PRINTED:
        if str(changes) not in known:
            with warnings.catch_warnings(action="ignore"):
                known[str(changes)] = [sweep.price(**changes, **method) for method in _METHODS]
        prices = known[str(changes)]
        figures = [f"{getattr(price, name):.2f}" for price in prices]
        row(label, printed, *figures[:-1], f"{figures[-1]} ± {prices[-1].error_bp:.2f}")
    print()
    for changes in ({}, _FLAT):
        price = sweep.price(solver="crank-nicolson", legs="paper", **changes)
        print(f"Crank-Nicolson, paper's legs, {changes}: {price.domestic_spread:.2f}")


def _on_papers_grid(label: str, step: float = 1 / 24, **options: Any) -> None:
    """All coupons in one solve. Finer grids need, and get, a stable step."""
    cell, spreads = next(Cells.single().each()), []
    for side in (cell, cellwise.domestic(cell)):
        space = replace(
            space4d.paper_space(side, 1.0, **options), fixed_step=False, longest_step=step
        )
        protection, annuity, _ = Equations(side, space, paper_legs=True).value(range(120))
        spreads.append(1e4 * protection / annuity)
    row(label, *(f"{x:.2f}" for x in (*spreads, spreads[0] - spreads[1])))


def one_change_at_a_time() -> None:
    header("from the paper's grid", "foreign", "domestic", "basis")
    _on_papers_grid("unchanged")
    for name in ("R", "rf", "z", "y"):
        for size in (19, 37):
            _on_papers_grid(f"{size} nodes in {name}", sizes={name: size})
    _on_papers_grid("a quarter of the step", step=1 / 96)
    _on_papers_grid("Gaussians augmented with a constant", constant=True)
    _on_papers_grid("ε read as a width, exp(-(d/ε)²)", shape=lambda step: 0.5)
    _on_papers_grid("both", shape=lambda step: 0.5, constant=True)
    print()
    for rate in (0.1, 0.5, 1.0):
        spread = sweep.price(legs="paper", rf0=rate, kappa_rf=0, sigma_rf=0).par_spread
        print(f"Foreign spread, paper's legs, constant foreign rate {rate}: {spread:.2f}")


def convergence() -> None:
    rows, timeline = Cells.single(**REFERENCE["coupled"]["changes"]).flat(), Timeline(5, 5)
    block = blocks.gather(rows, ("y", "R", "rf"), False, np.ones((1, 1)))

    def protection(steps: int, **sizes: int) -> float:
        sizes = {"y": 8, "R": 6, "rf": 6} | sizes
        placed = {name: place(block, name, np.array([n]), timeline) for name, n in sizes.items()}
        step, one = np.array([5 / steps * (1 + 1e-12)]), np.ones(1)
        mesh = Steps(step, one, step, one).mesh(timeline.lengths)
        curves = Operator(block, placed, timeline).curves(mesh)
        return float(curves[0, LOSS] @ timeline.weights)

    figure = Figure(figsize=(9, 4), layout="constrained")
    space, time = figure.subplots(1, 2)
    sizes = [6, 8, 12, 16, 24, 34, 48]
    for name, label in (("y", "log hazard"), ("R", "recovery"), ("rf", "foreign rate")):
        values = np.array([protection(6000, **{name: size}) for size in [*sizes, 68]])
        space.loglog(sizes, np.abs(values[:-1] / values[-1] - 1), "o-", label=label)
    space.loglog(sizes[2:], 2e-4 * (12 / np.array(sizes[2:])) ** 8, "k--", label="eighth order")
    space.set(xlabel="nodes in one dimension", ylabel="relative error of the protection leg")
    counts = np.array([20, 40, 80, 160, 320])
    errors = [abs(protection(count) / protection(5000) - 1) for count in counts]
    time.loglog(counts, errors, "o-", label="RK4")
    time.loglog(counts, 3 * errors[0] * (counts[0] / counts) ** 4, "k--", label="fourth order")
    time.set(xlabel="steps over five years")
    for axes, ticks in ((space, sizes), (time, counts.tolist())):
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.25)
        axes.legend()
    figure.suptitle("Convergence of the reduced solver, all factors coupled")
    figure.savefig(FIGURES / "convergence.png", dpi=110)


def hazards() -> None:
    """The manual's picture of what the choice of hazard does to a plain dollar contract."""
    held: dict[str, Any] = {"gamma_z": 0, "rho_z_y": 0, "maturity": np.arange(0.5, 12.1, 0.25)}
    isda = sweep.evaluate(SCENARIOS / "ruritania.toml", hazard="isda", **held)
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    spreads, values = figure.subplots(1, 2)
    spreads.plot(isda.maturity, isda.domestic_spread, "k", label='"isda", at any sigma_y')
    values.axhline(0, color="black")
    for sigma in (0.4, 0.8):
        scaled = sweep.evaluate(SCENARIOS / "ruritania.toml", sigma_y=sigma, **held)
        spreads.plot(isda.maturity, scaled.domestic_spread, label=f'"scaled", sigma_y = {sigma}')
        values.plot(isda.maturity, 1e4 * (scaled.domestic_upfront - isda.domestic_upfront))
    quoted = isda.domestic_spread.sel(maturity=[1, 3, 5, 7, 10])
    spreads.plot(quoted.maturity, quoted, "ko", label="quotes")
    spreads.set(xlabel="maturity [years]", ylabel="dollar par spread [bp]")
    values.set(xlabel="maturity [years]", ylabel="upfront, less the ISDA model's [bp of notional]")
    for axes in (spreads, values):
        axes.grid(alpha=0.25)
    spreads.legend(frameon=False)
    figure.savefig(FIGURES / "hazard.png", dpi=110)


if __name__ == "__main__":
    hazards()
    convergence()
    one_change_at_a_time()
    printed_values()
