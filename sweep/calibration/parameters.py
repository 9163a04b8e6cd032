"""Find the parameters that the foreign quotes imply, with every other one held."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.model.parameters import ALIASES, CORRELATIONS, FACTORS, IMPLIED, PARAMETERS
from sweep.calibration.quoting import Quoting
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
    """What `calibrate` returns. Each fitted parameter is also an attribute, as in `.gamma_z`.

    Attributes:
        parameters: The value of each fitted parameter, by its name.
        tenors: For each quoted contract, its tenor and, in each currency, the quote, the model's
            value and the residual.
        held: The swept parameters, and the values at which they were held.
        warnings: Reasons to doubt the result.
    """

    parameters: dict[str, float]
    tenors: list[dict[str, Any]]
    held: dict[str, float]
    warnings: list[str]

    def __getattr__(self, name: str) -> float:
        try:
            return float(vars(self)["parameters"][name])
        except KeyError:
            raise AttributeError(name) from None


def _names(scenario: Scenario, fit: Sequence[str]) -> list[str]:
    """Return the distinct, proper names of the parameters to fit, or refuse the choice."""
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
    """Fit the parameters `fit` to the foreign quotes by least squares, holding all others.

    The result also has the quoted and the model's spreads at each tenor, and any warnings.
    """
    names = _names(scenario, fit)
    quoting = replace(Quoting.of(scenario), implies_jump=False)
    search = Search(quoting, names)
    best = search.run(np.array([quoting.point[name] for name in names]))
    parameters = dict(zip(names, best.values.tolist(), strict=True))

    rows = _model_at_each_tenor(quoting, parameters)
    at_home = quoting.quotes("domestic")
    prices = quoting.price_quotes("domestic", parameters)
    quoted_bp, model_bp = at_home.marks.value, prices.values["domestic_spread"]
    if converter := quoting.converter("domestic"):
        model_bp = converter.quoted_bp(prices.values["domestic_upfront"])
        if at_home.marks.kind == "upfront":
            quoted_bp = converter.quoted_bp(quoted_bp)
    for k, tenor in enumerate(at_home.tenors):
        rows[tenor] |= {"domestic_bp": float(quoted_bp[k]), "domestic_model_bp": float(model_bp[k])}
    residuals = search.residuals(best.prices).tolist()
    for tenor, wanted, residual in zip(
        search.quotes.tenors, search.wanted.tolist(), residuals, strict=True
    ):
        rows[tenor] |= {
            "foreign_bp": wanted,
            "model_bp": wanted + residual,
            "residual_bp": residual,
        }
    held = {name: value for name, value in quoting.held.items() if name not in names}
    return Calibration(parameters, list(rows.values()), held, list(search.doubts(best)))


def _model_at_each_tenor(
    quoting: Quoting, parameters: dict[str, float]
) -> dict[str, dict[str, Any]]:
    """Return a row for each tenor that either currency quotes, with the model's par spreads."""
    quotes = quoting.data.quotes
    ends = np.array([quoted.maturity.toordinal() for quoted in quotes])
    model = quoting.price(ends, parameters).values
    return {
        quoted.tenor: {
            "tenor": quoted.tenor,
            "domestic_bp": None,
            "domestic_model_bp": float(model["domestic_spread"][k]),
            "foreign_bp": None,
            "model_bp": float(model["par_spread"][k]),
            "residual_bp": None,
        }
        for k, quoted in enumerate(quotes)
    }
