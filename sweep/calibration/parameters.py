"""Find the parameters that the foreign quotes imply, with every other one held."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.model.parameters import ALIASES, CORRELATIONS, FACTORS, IMPLIED, PARAMETERS
from sweep.calibration.quoting import Quoting, model_bp, quoted_bp
from sweep.calibration.search import Search
from sweep.messages.problems import Problems
from sweep.messages.words import suggestion
from sweep.scenario.resolved import Scenario

MOST_FITTED = 3
_FITTABLE = [
    name
    for name in PARAMETERS
    if name in {*CORRELATIONS, "sigma_z", "settlement_lag"}.union(*FACTORS.values())
    and name != "gamma_z_shift"
]


@dataclass(frozen=True)
class Calibration:
    """Each fitted parameter is also an attribute."""

    parameters: dict[str, float]
    #: For each quoted contract: tenor, and the quote, model and residual in each currency.
    tenors: list[dict[str, Any]]
    #: The swept parameters, and the values at which they were held.
    held: dict[str, float]
    #: Reasons to doubt the result.
    warnings: list[str]

    def __getattr__(self, name: str) -> float:
        try:
            return float(vars(self)["parameters"][name])
        except KeyError:
            raise AttributeError(name) from None


def _names(scenario: Scenario, fit: Sequence[str]) -> list[str]:
    problems = Problems(scenario.source)
    names = list(dict.fromkeys(ALIASES.get(name, name) for name in map(str.strip, map(str, fit))))
    for name in names:
        if name not in _FITTABLE:
            problems.add(
                f"fit {name}",
                f"it is not one that can be fitted; {suggestion(name, _FITTABLE)}",
            )
    if not 0 < len(names) <= MOST_FITTED:
        problems.add("fit", f"name from 1 to {MOST_FITTED} parameters, as in gamma_z,rho_z_y")
    if scenario.parameters.get("gamma_z") == IMPLIED and "gamma_z" not in names:
        problems.add(
            "gamma_z",
            '"implied" reprices the foreign quotes whatever the other parameters are; fit gamma_z '
            "too, or set it to a number",
        )
    problems.raise_any()
    return names


def calibrate(scenario: Scenario, fit: Sequence[str] = ("gamma_z",)) -> Calibration:
    names, quoting = _names(scenario, fit), Quoting.of(scenario).without_implied_jump()
    search = Search(quoting, names)
    best = search.run(np.array([quoting.point[name] for name in names]))
    parameters = dict(zip(names, best.values.tolist(), strict=True))

    rows = {quoted.tenor: dict[str, Any](tenor=quoted.tenor) for quoted in quoting.data.quotes}
    everything = sorted(
        {q.tenor: q for q in (*search.quotes, *quoting.market.quotes)}.values(),
        key=lambda q: q.pillar,
    )
    model = quoting.price(everything, parameters).values
    for quote, domestic, foreign in zip(
        everything, model["domestic_spread"], model["par_spread"], strict=True
    ):
        rows[quote.tenor] |= {
            "domestic_bp": None,
            "domestic_model_bp": float(domestic),
            "foreign_bp": None,
        }
        rows[quote.tenor] |= {"model_bp": float(foreign), "residual_bp": None}
    at_home = quoting.market.quotes
    converters, model = (
        quoting.converters("domestic", at_home),
        quoting.price(at_home, parameters).values,
    )
    found = model_bp(converters, model["domestic_spread"], model["domestic_upfront"])
    for quote, wanted, own in zip(
        at_home, quoted_bp(at_home, converters).tolist(), found.tolist(), strict=True
    ):
        rows[quote.tenor] |= {"domestic_bp": wanted, "domestic_model_bp": own}
    for quote, wanted, off in zip(
        search.quotes, search.wanted.tolist(), search.residuals(best.prices).tolist(), strict=True
    ):
        rows[quote.tenor] |= {"foreign_bp": wanted, "model_bp": wanted + off, "residual_bp": off}
    held = {name: value for name, value in quoting.held.items() if name not in names}
    return Calibration(parameters, list(rows.values()), held, list(search.doubts(best)))
