"""Find the parameters that the foreign quotes imply, with every other one held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.model.cells import Cells
from engine.model.changes import Change
from engine.model.parameters import ALIASES, CORRELATIONS, FACTORS, PARAMETERS
from engine.model.prices import Prices
from sweep.analysis.quoting import Quoting, model_bp, quoted_bp
from sweep.errors import BadInputError, PricingError
from sweep.messages.problems import Problems
from sweep.messages.words import listed, suggestion
from sweep.scenario.pricing import require_values
from sweep.scenario.resolved import Scenario

MOST_FITTED = 3
_FITTABLE = [
    name
    for name in PARAMETERS
    if name in {*CORRELATIONS, "sigma_z", "settlement_lag"}.union(*FACTORS.values())
]
_MOST_ITERATIONS, _SETTLED = 60, 1e-6
#: A parameter is not told apart if an error of 1 bp in the quotes can move it this far.
_LOOSE = 0.25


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
                f"fit {name}", f"it is no parameter of the model; {suggestion(name, _FITTABLE)}"
            )
    if not 0 < len(names) <= MOST_FITTED:
        problems.add("fit", f"name from 1 to {MOST_FITTED} parameters, as in gamma_z,rho_z_y")
    problems.raise_any()
    return names


class _Search:
    """Least squares in bp by Gauss-Newton, with steps cut back to the cells that have values."""

    def __init__(self, quoting: Quoting, names: list[str]) -> None:
        self.quoting, self.names = quoting, names
        self.quotes = quoting.data.quotes_of("foreign")
        if not self.quotes:
            raise BadInputError(
                f"{quoting.scenario.source}: [market] quotes: none is foreign; add a column "
                'foreign_bp, or say which currency is, as in foreign = "EUR"'
            )
        self.converters = quoting.converters("foreign", self.quotes)
        self.wanted = quoted_bp(self.quotes, self.converters)
        if not np.isfinite(self.wanted).all():
            raise BadInputError(
                f"{quoting.scenario.source}: [market] quotes: no hazard gives one of the foreign "
                "upfronts; check their unit, coupon and recovery"
            )
        self.low, self.high = (
            np.array([getattr(PARAMETERS[n], end) for n in names]) for end in ("low", "high")
        )

    def price(self, values: Floats) -> Prices:
        variables = ("par_spread", "upfront")
        effects = {f"{v} {n}": (Change(n), v) for n in self.names for v in variables}
        return self.quoting.price(self.quotes, dict(zip(self.names, values, strict=True)), effects)

    def residuals(self, prices: Prices, name: str | None = None) -> Floats:
        """With a `name`, after a small step in that parameter."""
        own = (
            prices.values[v] + (1e-6 * prices.values[f"{v} {name}"] if name else 0)
            for v in ("par_spread", "upfront")
        )
        return model_bp(self.converters, *own) - self.wanted

    def slopes(self, prices: Prices) -> Floats:
        residuals = self.residuals(prices)
        return (
            np.column_stack([self.residuals(prices, name) - residuals for name in self.names])
            / 1e-6
        )

    def is_valid(self, values: Floats) -> bool:
        return bool(
            Cells.single(**self.quoting.point | dict(zip(self.names, values, strict=True))).valid()
        )

    def _step(self, values: Floats, prices: Prices, frozen: Bools) -> Floats:
        from scipy.optimize import lsq_linear

        slopes, step = np.nan_to_num(self.slopes(prices))[:, ~frozen], np.zeros(len(values))
        # The damping keeps still whatever the quotes say nothing about.
        matrix = np.vstack([slopes, 1e-2 * np.eye(slopes.shape[1])])
        target = np.append(-self.residuals(prices), np.zeros(slopes.shape[1]))
        bounds = (self.low - values)[~frozen], (self.high - values)[~frozen]
        step[~frozen] = lsq_linear(matrix, target, bounds, method="bvls").x
        return step / max(np.abs(step).max(), 1)

    def run(self, values: Floats) -> tuple[Floats, Prices, bool]:
        """The best values, their prices, and whether the valid cells end there."""
        prices, is_blocked = self.price(values), False
        require_values(self.quoting.scenario, prices)
        frozen = np.zeros(len(values), bool)
        for _ in range(_MOST_ITERATIONS):
            step, cost = self._step(values, prices, frozen), np.sum(self.residuals(prices) ** 2)
            while np.abs(step).max() > _SETTLED:
                trial = np.clip(values + step, self.low, self.high)
                found = self.price(trial) if self.is_valid(trial) else None
                after = np.sum(self.residuals(found) ** 2) if found else np.nan
                is_blocked = bool(np.isnan(after))
                if found and after < cost:
                    values, prices = trial, found
                    break
                step /= 3
            else:
                after = cost
            if after > (1 - 1e-6) * cost:
                # On the edge of the valid correlations, the other parameters can still move.
                correlations = np.array([name in CORRELATIONS for name in self.names])
                if not is_blocked or frozen.any() or correlations.all() or not correlations.any():
                    return values, prices, is_blocked or bool(frozen.any())
                frozen = correlations
        raise PricingError(f"the search for {listed(self.names)} did not settle; fit fewer of them")

    def doubts(self, values: Floats, prices: Prices, is_blocked: bool) -> Iterator[str]:
        yield from (f"some prices are imprecise: {fault.reason}" for fault in prices.faults)
        for name, value, low, high in zip(self.names, values, self.low, self.high, strict=True):
            if own := [
                label for label, case in self.quoting.scenario.cases.items() if name in case
            ]:
                yield f"in a sweep, these cases keep a {name} of their own: {', '.join(own)}"
            if value in (low, high) and np.abs(self.residuals(prices)).max() > 0.01:
                yield f"{name} is at its limit of {value:g}, and the quotes ask for more"
        if is_blocked:
            yield "the fit stopped at the limit of the valid correlations, or of the domestic fit"
        slopes = np.nan_to_num(self.slopes(prices))
        spread = np.linalg.inv(slopes.T @ slopes + 1e-6 * np.eye(len(values)))
        loose = [
            n
            for n, variance in zip(self.names, np.diag(spread), strict=True)
            if variance > _LOOSE**2
        ]
        if len(self.quotes) < len(self.names):
            loose = self.names
        if len(loose) > 1:
            yield (
                f"the quotes cannot tell {listed(loose)} apart: others fit as well; "
                "fit fewer, or add foreign quotes at other tenors"
            )
        elif loose:
            others = listed(name for name in self.names if name not in loose)
            yield (
                f"the quotes cannot tell {loose[0]}{f' apart from {others}' * bool(others)}: "
                f"values {_LOOSE} away fit them within 1 bp"
            )


def calibrate(scenario: Scenario, fit: Sequence[str] = ("gamma_z",)) -> Calibration:
    names, quoting = _names(scenario, fit), Quoting.of(scenario)
    search = _Search(quoting, names)
    values, prices, is_blocked = search.run(np.array([quoting.point[name] for name in names]))
    parameters = dict(zip(names, values.tolist(), strict=True))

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
        search.quotes, search.wanted.tolist(), search.residuals(prices).tolist(), strict=True
    ):
        rows[quote.tenor] |= {"foreign_bp": wanted, "model_bp": wanted + off, "residual_bp": off}
    held = {name: value for name, value in quoting.held.items() if name not in names}
    return Calibration(
        parameters, list(rows.values()), held, list(search.doubts(values, prices, is_blocked))
    )
