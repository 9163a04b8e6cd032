"""Find the jump of FX that the foreign quotes imply, with every other parameter held."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine import solvers
from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.parameters import DEFAULTS, PARAMETERS
from engine.model.recipe import Leaf, Table
from sweep.errors import BadInputError, PricingError
from sweep.scenario.pricing import require_values
from sweep.scenario.resolved import CASE, Scenario

_JUMP = PARAMETERS["gamma_z"]
_MOST_ITERATIONS, _BUMP, _SETTLED = 30, 1e-3, 2e-6


@dataclass(frozen=True)
class Calibration:
    gamma_z: float
    #: For each quote: tenor, and the quote, model and residual in each currency.
    tenors: list[dict[str, Any]]
    #: The swept parameters, and the values at which they were held.
    held: dict[str, float]
    #: Reasons to doubt the result.
    warnings: list[str]


def calibrate(scenario: Scenario) -> Calibration:
    """Least squares in bp over the foreign quotes, by Gauss-Newton."""
    market, source = scenario.market, scenario.source
    if market is None:
        raise BadInputError(f"{source}: [market]: it is missing; add it, with foreign quotes")
    quoted = np.array([quote.foreign_bp or np.nan for quote in market.quotes])
    used = np.isfinite(quoted)
    if not used.any():
        raise BadInputError(f"{source}: [market] quotes: none is foreign; add a column foreign_bp")
    if scenario.method.solver != "reduced":
        raise BadInputError(f'{source}: [method] solver: calibration needs solver = "reduced"')
    swept = [axis.name for axis in scenario.axes if axis.name not in (CASE, "gamma_z", "maturity")]
    held = {name: DEFAULTS[name] for name in swept}
    maturities = np.array([quote.schedule.maturity for quote in market.quotes])
    schedules = (quote.schedule for quote in market.quotes)
    market = replace(market, contracts=dict(zip(maturities.tolist(), schedules, strict=True)))
    point = {k: np.full((1, 1), v) for k, v in (DEFAULTS | dict(scenario.parameters)).items()}

    def cells(*jumps: float) -> Cells:
        return Cells(point | {"maturity": maturities[None], "gamma_z": np.array(jumps)[:, None]})

    domestic = np.array([quote.domestic_bp for quote in market.quotes])
    jump = float(np.clip(np.mean((quoted / domestic)[used]) - 1, _JUMP.low, _JUMP.high))
    recipe = solvers.recipe(cells(jump, jump + _BUMP), scenario.method, market)
    tables: dict[Leaf, Table] = {}
    for _ in range(_MOST_ITERATIONS):
        tables = {leaf: table for leaf, table in tables.items() if "gamma_z" not in leaf.reads}
        prices = recipe.price(cells(jump, jump + _BUMP), tables)
        require_values(scenario, prices)
        model, bumped = prices.values["par_spread"]
        slope: Floats = (bumped - model)[used] / _BUMP
        wanted = jump + slope @ (quoted - model)[used] / (slope @ slope)
        following = float(np.clip(wanted, _JUMP.low, _JUMP.high))
        if abs(following - jump) < max(_SETTLED, 0.02 * scenario.method.tolerance):
            break
        jump = following
    else:
        raise PricingError("the search for gamma_z did not settle")

    warnings = [f"some prices are imprecise: {fault.reason}" for fault in prices.faults]
    if own := [name for name, case in scenario.cases.items() if "gamma_z" in case]:
        warnings.append(f"in a sweep, these cases keep a gamma_z of their own: {', '.join(own)}")
    if wanted != following:
        warnings.append(f"gamma_z is at its limit of {jump:g}, and the quotes ask for more")
    tenors = [
        {
            "tenor": quote.tenor,
            "domestic_bp": quote.domestic_bp,
            "domestic_model_bp": float(prices.values["domestic_spread"][0, k]),
            "foreign_bp": quote.foreign_bp,
            "model_bp": float(model[k]),
            "residual_bp": quote.foreign_bp and float(model[k] - quote.foreign_bp),
        }
        for k, quote in enumerate(market.quotes)
    ]
    return Calibration(jump, tenors, held, warnings)
