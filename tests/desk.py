"""Random scenarios of the kind that a desk might try, with the awkward ones over-represented."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from engine.model.cells import Cells
from engine.model.parameters import CORRELATIONS
from sweep.loading.loader import load
from tests.markets import two_currencies
from tests.support import priced


def desk_scenario(rng):
    def sometimes(special, chance, usual):
        return float(rng.choice(special)) if rng.random() < chance else float(usual)

    def log_uniform(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def kappa():
        return sometimes([0, 0, 5], 0.3, log_uniform(0.02, 5))

    scenario = {
        "R0": sometimes([0, 1], 0.15, rng.uniform(0, 1)),
        "kappa_R": kappa(),
        "theta_R": sometimes([0, 1], 0.05, rng.uniform(0, 1)),
        "sigma_R": sometimes([0, 1, 0.01], 0.2, rng.uniform(0, 1)),
        "rf0": sometimes([0], 0.15, rng.uniform(0, 0.15)),
        "kappa_rf": kappa(),
        "theta_rf": sometimes([0], 0.05, rng.uniform(0, 0.15)),
        "sigma_rf": sometimes([0, 0.005], 0.1, rng.uniform(0, 0.4)),
        "y0": math.log(log_uniform(0.001, 0.5)),
        "kappa_y": kappa(),
        "theta_y": math.log(log_uniform(0.001, 0.5)),
        "sigma_y": sometimes([0, 1, 0.01], 0.2, rng.uniform(0, 1)),
        "sigma_z": rng.uniform(0, 0.4),
        "gamma_z": sometimes([-1, 0], 0.1, rng.uniform(-0.9, 0.5)),
        "r": rng.uniform(-0.01, 0.08),
        "maturity": sometimes([0.25, 5, 30], 0.4, log_uniform(0.25, 30)),
        "coupons_per_year": int(rng.choice([1, 2, 4, 12, 24])),
        "settlement_lag": sometimes([0], 0.75, rng.uniform(0, 0.5)),
        "gamma_rf": sometimes([0, -1], 0.3, rng.uniform(0, 4)),
    }
    return scenario | _correlations(rng)


def _correlations(rng):
    kind = rng.random()
    if kind < 0.1:  # every pair at +1 or -1
        sign = dict(zip(("z", "y", "R", "rf"), rng.choice([-1.0, 1.0], 4), strict=True))
        return {name: float(sign[a] * sign[b]) for name, (a, b) in CORRELATIONS.items()}
    if kind < 0.2:
        return {str(rng.choice(list(CORRELATIONS))): float(rng.choice([-1, 1]))}
    while True:
        rho = {name: rng.uniform(-0.9, 0.9) * (rng.random() < 0.6) for name in CORRELATIONS}
        if Cells.single(**rho).valid():
            return rho


def desk_sample(count, seed):
    rng = np.random.default_rng(seed)
    return [desk_scenario(rng) for _ in range(count)]


@dataclass
class Verdict:
    ok_share: float
    #: Among the cells that are ok.
    within_tolerance_share: float
    #: Their largest error, in tolerances.
    worst: float


def _priced_plain(scenario, tolerance):
    return priced(Cells.single(**scenario), tolerance=tolerance)


def judge(scenarios, tolerance=1e-4, price=_priced_plain, finer=100):
    """Compare each scenario with a solve at a tolerance that is so many times `finer`."""
    errors = []
    for scenario in scenarios:
        prices = price(scenario, tolerance)
        if not prices.faults:
            fine = price(scenario, tolerance / finer).values
            errors.append(
                max(
                    abs(prices.values[name] - fine[name]) / max(fine[name], 1) / tolerance
                    for name in ("par_spread", "domestic_spread")
                )
            )
    errors = np.array(errors)
    return Verdict(len(errors) / len(scenarios), float(np.mean(errors <= 1)), float(errors.max()))


_TENORS = (0.5, 1, 2, 3, 5, 7, 10)


def desk_market(rng):
    """A scenario with quotes: often distressed or steep, and at other tenors in each currency."""

    def curve(level, slope, count):
        tenors = sorted(rng.choice(_TENORS, count, replace=False).tolist())
        return {tenor: round(level * (tenor / 5) ** slope, 1) for tenor in tenors}

    level = math.exp(rng.uniform(math.log(20), math.log(3000)))
    if rng.random() < 0.5:
        level = rng.uniform(600, 2000)
    slope = rng.uniform(-0.2, 0.25 if level > 600 else 0.6)
    home = curve(level, slope, rng.integers(2, 6))
    abroad = curve(level * rng.uniform(0.6, 1), slope - rng.uniform(0, 0.1), rng.integers(1, 4))
    rates = ({1: rng.uniform(-0.005, 0.05)} for _ in range(2))
    parameters = {
        "R0": rng.uniform(0.2, 0.5),
        "kappa_y": 0,
        "sigma_y": rng.uniform(0, 1.5),
        "rho_z_y": rng.uniform(-0.6, 0.2),
        "gamma_z": "implied" if rng.random() < 0.7 else rng.uniform(-0.9, 0),
        "maturity": float(rng.choice([1, 3, 4, 5, 5, 6, 8, 10, 15])),
    }
    if rng.random() < 0.3:
        parameters |= {"quote_scale": rng.uniform(0.5, 1.3), "gamma_z_shift": rng.uniform(-0.1, 0)}
    market = two_currencies(date(2020, 3, 2), home, abroad, *rates)
    return {"market": market, "parameters": parameters}


def market_sample(count, seed):
    """Those that have a fit."""
    rng, found = np.random.default_rng(seed), []
    while len(found) < count:
        document = desk_market(rng)
        if all(fault.kind == "imprecise" for fault in priced_market(document, 1e-4).faults):
            found.append(document)
    return found


def priced_market(document, tolerance):
    scenario = load(document, {"tolerance": tolerance})
    return scenario.price()


def judge_markets(documents):
    """Wide quotes are fitted far within the tolerance anyway, so the finer solve goes further."""
    return judge(documents, price=priced_market, finer=10_000)
