"""What other tools charge."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import sweep
from benchmarks.measure import Report, timed


def quantlib_seconds(loops: int = 3) -> float:
    """Q: one fairSpread() of a flat-curve five-year CDS, the hazard changed each time."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(4, 5, 2012)
    hazard, days = ql.SimpleQuote(0.02), ql.Actual365Fixed()
    credit = ql.FlatHazardRate(today, ql.QuoteHandle(hazard), days)
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, days))
    swap = ql.MakeCreditDefaultSwap(ql.Period("5Y"), 0.01)
    engine = ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(credit), 0.4, discount)
    swap.setPricingEngine(engine)
    hazards = np.linspace(0.01, 0.03, 10_000).tolist()

    def loop() -> None:
        for value in hazards:
            hazard.setValue(value)
            swap.fairSpread()

    # The best of many, so that a busy moment cannot flatter us.
    return min(timed(loop) for _ in range(loops)) / len(hazards)


def beside_q(seconds: Callable[[], float]) -> tuple[float, float]:
    """What `seconds` returns, and the mean of Q just before and just after."""
    before, ours = quantlib_seconds(), seconds()
    return ours, (before + quantlib_seconds()) / 2


def bootstrap_seconds() -> float:
    """B: a bootstrap of five quotes, one changed each time, and then one fairSpread()."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(4, 5, 2012)
    days, rule = ql.Actual365Fixed(), ql.DateGeneration.CDS
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, days))
    quotes = {
        f"{years}Y": ql.SimpleQuote(spread * 1e-4)
        for years, spread in ((1, 310), (3, 400), (5, 440), (7, 445), (10, 440))
    }
    terms = (0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, rule, ql.Actual360(), 0.4, discount)
    model = (True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA)
    helpers = [
        ql.SpreadCdsHelper(ql.QuoteHandle(quote), ql.Period(tenor), *terms, *model)
        for tenor, quote in quotes.items()
    ]
    credit = ql.PiecewiseFlatHazardRate(today, helpers, days)
    swap = ql.MakeCreditDefaultSwap(ql.Period("5Y"), 0.01)
    handle = ql.DefaultProbabilityTermStructureHandle(credit)
    swap.setPricingEngine(ql.IsdaCdsEngine(handle, 0.4, discount))

    def loop() -> None:
        for k in range(200):
            quotes["5Y"].setValue(0.044 + 1e-6 * (k + 1))
            swap.fairSpread()

    return min(timed(loop) for _ in range(3)) / 200


def _spread(sigma_R: float, rho_z_R: float, gamma_z: float) -> float:
    return sweep.price(sigma_R=sigma_R, rho_z_R=rho_z_R, gamma_z=gamma_z).par_spread


def sweepers(report: Report, folder: Path) -> None:
    import xarray
    import xsweep
    import xyzpy

    ends = {"sigma_R": (0, 0.5), "rho_z_R": (-0.8, 0.8), "gamma_z": (-0.8, 0)}
    axes = {name: np.linspace(*pair, 6) for name, pair in ends.items()}
    space = xarray.Dataset({name: (name, values) for name, values in axes.items()})
    contract = "loop(sigma_R, rho_z_R, gamma_z) -> spread()"
    lifted = xsweep.sweep(contract, store=str(folder / "xsweep.zarr"), version="1")(_spread)
    runner = xyzpy.Runner(_spread, "spread")
    _spread(0.1, 0.1, 0.0)
    with warnings.catch_warnings(action="ignore"):
        for name, work in (
            ("xyzpy", lambda: runner.run_combos(axes, verbosity=0)),
            ("xsweep", lambda: lifted(space)),
        ):
            seconds, q = beside_q(partial(timed, work))
            cell = seconds / 6**3
            figure = f"{cell * 1e3:.1f} ms a cell, {cell / q:.0f} Q"
            report.note(f"{name} driving `sweep.price` over 6³ cells of `million.toml`", figure)
