"""Fit the piecewise-constant hazard multiplier that reprices the domestic quotes.

Every iteration solves the model itself. Only the Jacobian is approximate: it treats the hazard
as known, which overstates how far spreads move, so the iteration creeps up on the answer from
one side instead of overshooting it.
"""

import numpy as np

from engine.model.arrays import BP, Floats, distinct_rows
from engine.model.cells import Cells
from engine.model.market import Market, Quote
from engine.model.prices import Fault
from engine.model.recipe import Leaf, Table
from engine.rbf.operator import DEFAULT, LOSS, SURVIVAL
from engine.reduced import curves as family_curves
from engine.reduced import families
from engine.reduced import weights as contract_weights
from engine.reduced.currency import REPRICING_BP, Currency
from engine.reduced.tables import Weights

_EVERY = ("y", "R", "rf")
_MOST_ITERATIONS = 120
#: A quote that needs the hazard's mean path beyond these is taken to have no fit.
_LOWEST, _HIGHEST = 1e-11, 100.0
_BUMP = 1e-6
#: A log hazard that moves further than this within one piece makes the piece a spike.
_STEEPEST = 8.0
_TOO_STEEP = (
    "the hazard's mean path moves too far between quotes for a fit; bring theta_y near y0, or "
    "lower kappa_y"
)


def leaf(cells: Cells, domestic: Currency, market: Market) -> Leaf:
    """The leaf whose rows are the multipliers."""
    fit = _Fit(domestic, market.quotes)
    reads = (families.reads(domestic, cells, f) for f in families.families(domestic, cells))
    return Leaf(
        "fit_hazard", frozenset[str]().union(*reads), fit.solve, len(fit.quotes), fit.seconds
    )


class _Fit:
    def __init__(self, currency: Currency, quotes: tuple[Quote, ...]) -> None:
        self.currency, self.quotes = currency, quotes
        self.spreads = np.array([quote.domestic_bp for quote in quotes]) * BP

    def seconds(self, rows: Cells) -> float:
        return 10 * family_curves.seconds(self.currency, _EVERY, rows) + 2e-4

    def _contracts(self, rows: Cells) -> Floats:
        """Each quote's contract [row, quote, column]."""
        terms = rows.only({"r", "settlement_lag"})
        first, which = distinct_rows(np.column_stack([terms["r"], terms["settlement_lag"]]))
        terms = terms.take(first)
        tables = [
            contract_weights.weigh(self.currency, terms, [quote.schedule] * terms.size).table
            for quote in self.quotes
        ]
        return np.asarray(np.stack(tables, axis=1)[which])

    def _mean_path(self, rows: Cells) -> Floats:
        """The mean of the log hazard at the ends of the pieces."""
        start, kappa, theta = (rows[name][:, None] for name in ("y0", "kappa_y", "theta_y"))
        return np.asarray(
            theta + (start - theta) * np.exp(-kappa * self.currency.timeline.segments)
        )

    def _errors(self, curves: Floats, contracts: Floats) -> Floats:
        """Model spread less quote [row, quote]."""
        weights = Weights(self.currency.timeline, contracts)
        coupons, accrual, protection = (
            (weights.values[:, :, curve] * curves[:, None, curve]).sum(axis=-1)
            for curve in (SURVIVAL, DEFAULT, LOSS)
        )
        return np.asarray(protection / (coupons + accrual - weights.rebate) - self.spreads)

    def _steps(self, curves: Floats, contracts: Floats, errors: Floats) -> Floats:
        """Newton's relative change of each multiplier, tenor by tenor."""
        timeline = self.currency.timeline
        segment = np.searchsorted(timeline.segments, timeline.nodes) - 1
        hazard = np.nan_to_num(curves[:, DEFAULT] / curves[:, SURVIVAL]) * timeline.weights
        steps, left = np.zeros_like(errors), errors.copy()
        for k in range(len(self.quotes)):
            own = hazard * (segment == k)
            bumped = curves * (1 - _BUMP * (np.cumsum(own, axis=1) - own / 2))[:, None]
            bumped[:, DEFAULT:, segment == k] *= 1 + _BUMP
            slopes = (self._errors(bumped, contracts) - errors) / _BUMP
            steps[:, k] = np.clip(-left[:, k] / np.maximum(slopes[:, k], 1e-300), -0.9, 2)
            left += slopes * steps[:, k, None]
        return steps

    def solve(self, rows: Cells) -> Table:
        contracts, mean = self._contracts(rows), self._mean_path(rows)
        steep = (np.abs(np.diff(mean)).max(axis=1) > _STEEPEST) | (np.abs(mean).max(axis=1) > 90)
        path = np.exp((mean[:, 1:] + mean[:, :-1]) / 2)
        hazards = self.spreads / np.maximum(1 - rows["R0"][:, None], 0.2)  # the credit triangle
        result = np.full_like(path, np.nan)
        too_low, too_high = np.zeros((2, *path.shape), bool)
        active = np.flatnonzero(~steep)
        for iteration in range(_MOST_ITERATIONS):
            if not len(active):
                break
            now = hazards[active] / path[active]
            curves = family_curves.solve(self.currency, _EVERY, rows.take(active), now).values
            errors = self._errors(curves, contracts[active])
            # Grids adapt in jumps, so a row that has not settled by now is given more room.
            off = ~(np.abs(errors) < REPRICING_BP * BP * (0.02 if iteration < 40 else 0.5))
            done = ~off.any(axis=1)
            result[active[done]] = now[done]

            first_off = off & (np.cumsum(off, axis=1) == 1)
            level = hazards[active]
            too_low[active] = first_off & (errors > 0) & (level == _LOWEST)
            too_high[active] = first_off & (errors < 0) & (level == _HIGHEST)
            level *= 1 + self._steps(curves, contracts[active], errors)
            hazards[active] = np.clip(level, _LOWEST, _HIGHEST)
            stuck = (too_low | too_high)[active].any(axis=1) | ~np.isfinite(level).all(axis=1)
            active = active[~done & ~stuck]

        faults = [Fault("invalid", _TOO_STEEP, steep)]
        cure = "check it against the shorter quotes, and check the recovery"
        for k, quote in enumerate(self.quotes):
            name = f"the {quote.tenor} quote of {quote.domestic_bp:g} bp"
            faults += [
                Fault("invalid", f"{name} needs a negative hazard; {cure}", too_low[:, k]),
                Fault("invalid", f"{name} is more than any hazard gives; {cure}", too_high[:, k]),
            ]
        unsettled = np.isnan(result[:, 0]) & ~(too_low | too_high).any(axis=1) & ~steep
        faults.append(Fault("failed", "the fit of the hazard did not converge", unsettled))
        return Table(result, [fault for fault in faults if fault.where.any()])
