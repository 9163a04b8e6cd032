"""The fit of the hazard to the domestic quotes."""

from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.model.cells import Cells
from engine.model.faults import Fault
from engine.model.parameters import moves_quotes
from engine.model.recipe import Leaf, Table
from engine.model.unknowns import HAZARD_LEVEL
from engine.reduced.currency import Currency
from engine.reduced.fitting.conditions import rough_spreads
from engine.reduced.fitting.fit import Fitter, Given
from engine.reduced.marching import curves, families
from engine.reduced.marching.curves import Leader
from engine.reduced.tables import Fitted

_EVERY = ("y", "R", "rf")
#: A log hazard that moves further than this within one piece makes the piece a spike.
_STEEPEST = 8.0
_TOO_STEEP = (
    "the hazard's mean path moves too far between quotes for a fit; bring theta_y near y0, or "
    "lower kappa_y"
)


def leaf(cells: Cells, domestic: Currency) -> Leaf:
    """Return the shared solve (leaf) that fits the hazard to the domestic quotes.

    It lists the parameters that it reads, so that cells which agree in those share one fit. Its
    rows are `Fitted`, with the domestic curves of all factors.
    """
    fit = _HazardFit(Fitter(domestic, _EVERY, HAZARD_LEVEL))
    reads = {name for name in cells.values if moves_quotes(name, "domestic")}
    reads |= {domestic.rate_shift, *domestic.reads_of_quotes}
    for family in families.families(domestic, cells):
        reads |= families.reads(domestic, cells, family)
    columns = Fitted.columns(domestic.timeline)
    return Leaf("fit_hazard", frozenset(reads), fit.solve, columns, fit.seconds, context=domestic)


def multipliers_of(currency: Currency, table: Floats) -> Floats:
    """From the fit's table, those of the segments of this currency's timeline."""
    assert currency.market is not None
    return table[..., -len(currency.market.quotes) :].take(currency.pieces(True), axis=-1)


def errors_of(currency: Currency, table: Floats) -> Floats:
    """From the fit's table, the relative error of each piece of the hazard."""
    assert currency.market is not None
    count = len(currency.market.quotes)
    return table[..., -3 * count : -2 * count]


@dataclass(frozen=True)
class _HazardFit:
    fitter: Fitter

    def _path(self, rows: Cells) -> tuple[Floats, Bools]:
        """Return the hazard's mean path on each segment, and which rows are too steep to fit.

        The path is exp(mean log hazard), with the log averaged over the segment's two ends. A
        fitted multiplier times the path is a hazard rate.
        """
        start, kappa, theta = (rows[name][:, None] for name in ("y0", "kappa_y", "theta_y"))
        mean = theta + (start - theta) * np.exp(-kappa * self.fitter.currency.timeline.segments)
        steep = (np.abs(np.diff(mean)).max(axis=1) > _STEEPEST) | (np.abs(mean).max(axis=1) > 90)
        return np.exp((mean[:, 1:] + mean[:, :-1]) / 2), steep

    def _start(self, rows: Cells) -> tuple[Floats, Floats]:
        """Return the multipliers that a fit starts from, and the hazard's mean path.

        A multiplier times the path is a hazard, here by the credit triangle: spread / (1 - R).
        The multipliers are NaN where the path is too steep for a fit.
        """
        path, steep = self._path(rows)
        loss = np.maximum(1 - rows["R0"][:, None], 0.2)
        hazards = np.minimum(rough_spreads(self.fitter.currency, rows) / loss, HAZARD_LEVEL.highest)
        return np.where(steep[:, None], np.nan, hazards / path), path

    def seconds(self, rows: Cells) -> float:
        return 2.2 * curves.seconds(self.fitter.currency, _EVERY, rows, self._start(rows)[0]) + 2e-4

    def solve(self, rows: Cells, leader: Leader | None = None) -> Table:
        start, path = self._start(rows)
        leaders_path = None if leader is None else self._path(leader.rows)[0]
        table = self.fitter.solve(rows, start, path, Given(), leader, leaders_path)
        if (steep := np.isnan(start[:, 0])).any():
            table.faults.insert(0, Fault("invalid", _TOO_STEEP, steep))
        return table
