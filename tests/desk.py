"""Random scenarios of the kind that a desk might try, with the awkward ones over-represented."""

import math
from dataclasses import dataclass

import numpy as np

from engine.model.cells import Cells
from engine.model.parameters import CORRELATIONS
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


def judge(scenarios, tolerance=1e-4):
    """Compare each scenario with a solve at a hundredth of the tolerance."""
    errors = []
    for scenario in scenarios:
        cells = Cells.single(**scenario)
        prices = priced(cells, tolerance=tolerance)
        if not prices.faults:
            fine = priced(cells, tolerance=tolerance / 100).values
            errors.append(
                max(
                    abs(prices.values[name] - fine[name]) / max(fine[name], 1) / tolerance
                    for name in ("par_spread", "domestic_spread")
                )
            )
    errors = np.array(errors)
    return Verdict(len(errors) / len(scenarios), float(np.mean(errors <= 1)), float(errors.max()))
