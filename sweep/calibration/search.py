"""The search for the parameters that fit the foreign quotes best, and its doubts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells, correlation_matrix
from engine.model.changes import Change
from engine.model.parameters import FACTORS, PARAMETERS
from engine.model.prices import Prices
from sweep.calibration.quoting import Quoting
from sweep.errors import BadInputError
from sweep.messages.words import listed
from sweep.scenario.pricing import require_values

_MOST_TRIALS, _SETTLED, _LIFT = 100, 1e-6, 0.1
#: In bp for each unit of a parameter. It keeps still whatever the quotes say nothing about.
_LEAST_DAMPING = 1e-2
_BLOCKED = "the fit stopped at the limit of the valid correlations, or of the domestic fit"
#: A parameter is not told apart if an error of 1 bp in the quotes can move it this far.
_LOOSE = 0.25
#: A sum of squared residuals, in bp², that no other start could usefully improve on.
_EXACT_COST = 1e-4
#: A step, or another start, that lowers the cost by a smaller share than this has gained nothing.
_LEAST_GAIN = 1e-6


class Found(NamedTuple):
    values: Floats
    prices: Prices
    #: Why the search ended short of a minimum, if it did.
    doubt: str


class Search:
    """Least squares in bp by Levenberg-Marquardt, with steps kept to the cells that have values."""

    def __init__(
        self, quoting: Quoting, names: list[str], fits: dict[tuple[str, ...], Floats] | None = None
    ) -> None:
        """Prepare to fit the parameters `names` to the foreign quotes, which must be usable.

        `fits` has the best values that searches over fewer parameters have found so far.
        """
        self.quoting, self.names = quoting, names
        self._fits = {} if fits is None else fits
        self.quotes = quoting.quotes("foreign")
        if not self.quotes:
            raise BadInputError(
                f"{quoting.scenario.source}: [market] quotes: none is foreign; add a column "
                'foreign_bp, or say which currency is, as in foreign = "EUR"'
            )
        self._converter = quoting.converter("foreign")
        #: The quotes as spreads: an upfront as its quoted spread.
        self.wanted = self.quotes.marks.value
        if self._converter and self.quotes.marks.kind == "upfront":
            self.wanted = self._converter.quoted_bp(self.wanted)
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
        return self.quoting.price_quotes(
            "foreign", dict(zip(self.names, values, strict=True)), effects
        )

    def residuals(self, prices: Prices, name: str | None = None) -> Floats:
        """Return the model's spreads less the quoted ones, in bp.

        With a `name`, they are those after a step of 1e-6 in that parameter, by its derivative. An
        upfront is compared as its quoted spread.
        """
        variable = "upfront" if self._converter else "par_spread"
        values = prices.values[variable]
        if name:
            values = values + 1e-6 * prices.values[f"{variable} {name}"]
        return (self._converter.quoted_bp(values) if self._converter else values) - self.wanted

    def slopes(self, prices: Prices) -> Floats:
        residuals = self.residuals(prices)
        return (
            np.column_stack([self.residuals(prices, name) - residuals for name in self.names])
            / 1e-6
        )

    def _point(self, values: Floats) -> dict[str, float]:
        return self.quoting.point | dict(zip(self.names, values, strict=True))

    def _is_valid(self, values: Floats) -> bool:
        return bool(Cells.single(**self._point(values)).valid())

    def _room(self, values: Floats) -> Floats:
        """The eigenvalues of the correlations, of which none may be negative."""
        matrix = correlation_matrix(self._point(values), [*FACTORS, "z"])
        return np.asarray(np.linalg.eigvalsh(matrix))

    def _cost(self, prices: Prices) -> float:
        return float(np.sum(self.residuals(prices) ** 2))

    def _step(self, values: Floats, prices: Prices, damping: float) -> tuple[Floats, bool]:
        """Return a damped Gauss-Newton step, and whether the correlations held it back.

        The step stays within each parameter's bounds. If it would make the correlation matrix
        indefinite, it is found again with the eigenvalues as constraints. No parameter moves by
        more than 1.
        """
        from scipy import optimize

        matrix = np.vstack([np.nan_to_num(self.slopes(prices)), damping * np.eye(len(values))])
        target = np.append(-self.residuals(prices), np.zeros(len(values)))
        bounds = self.low - values, self.high - values
        step = optimize.lsq_linear(matrix, target, bounds, method="bvls").x
        if is_held := not self._is_valid(values + step):
            least_eigenvalues, size = np.minimum(self._room(values), 1e-6), np.linalg.norm(target)
            step = optimize.minimize(
                lambda x: np.sum(((matrix @ x - target) / size) ** 2),
                np.zeros(len(values)),
                jac=lambda x: 2 * matrix.T @ (matrix @ x - target) / size**2,
                method="SLSQP",
                bounds=optimize.Bounds(*bounds),
                constraints={
                    "type": "ineq",
                    "fun": lambda x: self._room(values + x) - least_eigenvalues,
                },
                tol=1e-12,
            ).x
        return step / max(np.abs(step).max(), 1), is_held

    def _descend(self, values: Floats, prices: Prices) -> Found:
        """Run Levenberg-Marquardt from these values, until steps or gains become negligible.

        The damping rises after a step that fails, and falls after one that gains. The result
        carries a warning if the search ended against values that cannot be priced, or did not
        settle.
        """
        damping, is_blocked = _LEAST_DAMPING, False
        for _ in range(_MOST_TRIALS):
            step, is_held = self._step(values, prices, damping)
            cost = self._cost(prices)
            is_blocked |= is_held and self._room(values)[0] < 1e-3
            if np.abs(step).max() < _SETTLED:
                return Found(values, prices, _BLOCKED * bool(is_blocked))
            trial = np.clip(values + step, self.low, self.high)
            trial_prices = self.price(trial) if self._is_valid(trial) else None
            trial_cost = self._cost(trial_prices) if trial_prices else np.nan
            if not (trial_prices and trial_cost < cost):
                is_blocked, damping = bool(np.isnan(trial_cost)), 4 * damping
                continue
            values, prices = trial, trial_prices
            if trial_cost > (1 - _LEAST_GAIN) * cost:
                return Found(values, prices, _BLOCKED * bool(is_blocked))
            is_blocked, damping = False, max(damping / 2, _LEAST_DAMPING)
        return Found(values, prices, "the search did not settle, so better values may exist")

    def _smaller_fits(self, start: Floats) -> Iterator[Floats]:
        """Yield the best values with each parameter in turn held at its start."""
        if len(self.names) == 1:
            return
        for held in self.names:
            free = tuple(name for name in self.names if name != held)
            is_free = np.isin(self.names, free)
            if free not in self._fits:
                search = Search(self.quoting, list(free), self._fits)
                self._fits[free] = search.run(start[is_free]).values
            values = start.copy()
            values[is_free] = self._fits[free]
            yield values

    def _better(self, best: Found, start: Floats) -> Found:
        """Return the fit from another start if it is better than the best so far."""
        prices = self.price(start)
        if not np.isfinite(self._cost(prices)):
            return best
        other = self._descend(start, prices)
        is_better = self._cost(other.prices) < (1 - _LEAST_GAIN) * self._cost(best.prices)
        return other if is_better else best

    def _lifted(self, best: Found) -> Found:
        """Try again off a volatility or a speed of 0, which hides what its factor could do."""
        is_at_zero = (best.values < _SETTLED) & (self.low == 0)
        if not is_at_zero.any():
            return best
        return self._better(best, np.where(is_at_zero, _LIFT, best.values))

    def run(self, start: Floats) -> Found:
        """Return the best fit from `start` and from each fit of one parameter fewer.

        A descent never raises the cost, so freeing a parameter cannot make the fit worse.
        """
        prices = self.price(start)
        require_values(self.quoting.scenario, prices)
        best = self._descend(start, prices)
        if not self._cost(best.prices) > _EXACT_COST:
            return best
        best = self._lifted(best)
        for values in self._smaller_fits(start):
            best = self._better(best, values)
        return best

    def doubts(self, found: Found) -> Iterator[str]:
        """Yield warnings on a fit: imprecise prices, limits reached, and ill-determined values."""
        values, prices, doubt = found
        yield from (f"some prices are imprecise: {fault.reason}" for fault in prices.faults)
        for name, value, low, high in zip(self.names, values, self.low, self.high, strict=True):
            if cases := [
                label for label, case in self.quoting.scenario.cases.items() if name in case
            ]:
                yield f"in a sweep, these cases keep a {name} of their own: {', '.join(cases)}"
            if value in (low, high) and np.abs(self.residuals(prices)).max() > 0.01:
                yield f"{name} is at its limit of {value:g}, and the quotes ask for more"
        if doubt:
            yield doubt
        # The covariance of the fitted values, if each quote were uncertain by 1 bp.
        slopes = np.nan_to_num(self.slopes(prices))
        covariance = np.linalg.inv(slopes.T @ slopes + 1e-6 * np.eye(len(values)))
        loose = [
            n
            for n, variance in zip(self.names, np.diag(covariance), strict=True)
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
            settled = listed(name for name in self.names if name not in loose)
            yield (
                f"the quotes cannot tell {loose[0]}{f' apart from {settled}' * bool(settled)}: "
                f"values {_LOOSE} away fit them within 1 bp"
            )
