"""Fit the piecewise-constant hazard multiplier that reprices the domestic quotes.

Every quote is one linear condition on the curves: protection - coupon * annuity = upfront. The
march solves for each piece as it comes to it. It does so first on a very coarse grid. Grids are
then refined once, at that guess, and the march fits again on their base, with what the finer grids
added to the curves held fixed. Those curves are also the domestic price.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import BP, Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.market import Quote
from engine.model.prices import Fault
from engine.model.recipe import Leaf, Table
from engine.rbf.blocks import Blocks
from engine.rbf.operator import LOSS
from engine.rbf.sizing import first_levels
from engine.rbf.timeline import Timeline
from engine.reduced.currency import REPRICING_BP, Currency
from engine.reduced.fitting.conditions import Conditions, rough_spreads
from engine.reduced.marching import curves, families, refinement
from engine.reduced.marching.curves import Leader
from engine.reduced.marching.errors import error_of, scale_of
from engine.reduced.marching.marches import March
from engine.reduced.marching.refinement import Solved
from engine.reduced.tables import Curves

EVERY = ("y", "R", "rf")
#: A quote that needs the hazard's mean path beyond these is taken to have no fit.
_LOWEST, _HIGHEST = 1e-11, 100.0
#: How closely the guess and the fit meet their conditions, relative to the premium leg.
_ROUGHLY, _CLOSELY = 1e-4, 1e-11
_MOST_PASSES = 4
#: A log hazard that moves further than this within one piece makes the piece a spike.
_STEEPEST = 8.0
_TOO_STEEP = (
    "the hazard's mean path moves too far between quotes for a fit; bring theta_y near y0, or "
    "lower kappa_y"
)


def leaf(cells: Cells, domestic: Currency) -> Leaf:
    """Its rows: the domestic curves of all factors, the guess that chose their grids, the fit."""
    fit = _Fit(domestic)
    reads = {name for name in cells.values if name.startswith("quote_")} | {domestic.rate_shift}
    for family in families.families(domestic, cells):
        reads |= families.reads(domestic, cells, family)
    columns = Curves.columns(domestic.timeline) + 2 * len(fit.quotes)
    return Leaf("fit_hazard", frozenset(reads), fit.solve, columns, fit.seconds, context=domestic)


def multipliers_of(currency: Currency, table: Floats) -> Floats:
    """From the fit's table, those of the pieces on this currency's timeline."""
    assert currency.market is not None
    return table[..., -len(currency.market.quotes) :][..., : len(currency.timeline.knots) + 1]


def _march(
    march: March, conditions: Conditions, path: Floats, precision: float, slopes: Floats
) -> tuple[Floats, Floats, Floats]:
    """The fitted curves, their multipliers and their residuals. `slopes` are updated."""
    from engine.rbf.kernels import layout

    blocks = replace(march.operator.blocks, scale=march.operator.blocks.scale.copy())
    numbers = np.zeros((*conditions.goal.shape, layout.RESIDUAL + 1))
    numbers[..., layout.GOAL] = conditions.goal
    numbers[..., layout.PRECISION] = precision * conditions.size
    numbers[..., layout.LOWEST], numbers[..., layout.HIGHEST] = _LOWEST / path, _HIGHEST / path
    numbers[..., layout.SENSITIVITY] = slopes
    numbers[..., layout.RESIDUAL] = np.nan
    march.skip(~(march.work <= refinement.WORK_LIMIT))
    targets = layout.Targets(np.ascontiguousarray(conditions.weights), numbers)
    found = replace(march.operator, blocks=blocks).curves(march.mesh, march.lag_mesh, targets)
    slopes[...] = numbers[..., layout.SENSITIVITY]
    return found, blocks.scale, numbers[..., layout.RESIDUAL]


def _corrected(conditions: Conditions, solved: Solved) -> Conditions:
    """What the base grid must meet, so that the curves meet the conditions once corrected."""
    added = (conditions.weights * solved.correction[:, None, : LOSS + 1]).sum(axis=-1).sum(axis=-1)
    return replace(conditions, goal=conditions.goal - added)


@dataclass(frozen=True)
class _Fitted:
    solved: Solved
    #: The multipliers at which the grids were chosen.
    guess: Floats
    multipliers: Floats
    residuals: Floats


def _lead(blocks: Blocks, conditions: Conditions, path: Floats, timeline: Timeline) -> _Fitted:
    # The other domestic factors have closed forms, so all of the tolerance is this block's.
    allowed = refinement.allowed_error(blocks, timeline) * 3 / len(blocks.factors)
    sizes = refinement.sizes_at(first_levels(blocks, replace(timeline, tolerance=1e-2)))
    slopes = np.zeros_like(path)
    _, scale, _ = _march(March.of(blocks, sizes, timeline), conditions, path, _ROUGHLY, slopes)
    scale = np.where(np.isfinite(scale), scale, blocks.scale)
    fitted = _Fitted(Solved.blank(blocks, timeline), scale.copy(), scale, np.empty_like(path))
    active = np.arange(len(blocks))
    for _ in range(_MOST_PASSES):
        own = replace(blocks, scale=scale).take(active)
        solved = refinement.solve(own, timeline, 0.9 * allowed)
        sizes = np.where(solved.base[:, :1] > 0, solved.base, sizes)
        wanted, march = _corrected(conditions.take(active), solved), March.of(own, sizes, timeline)
        found, scale[active], fitted.residuals[active] = _march(
            march, wanted, path[active], _CLOSELY, slopes[active]
        )
        # The correction was made at the guess, and changes about as much as the hazard does.
        before, after = own.scale * path[active], scale[active] * path[active]
        moved = (np.abs(after - before) / (before + 0.01 * before.max(axis=1)[:, None])).max(axis=1)
        stale = (
            2 * moved[:, None] * error_of(solved.correction, scale_of(found, timeline), timeline)
        )
        fitted.solved.put(
            active, replace(solved, curves=found + solved.correction, error=solved.error + stale)
        )
        fitted.guess[active] = own.scale
        again = (stale[:, -1] > 0.1 * allowed) | (moved > 0.2)
        active, sizes = active[again], sizes[again]
        if not len(active):
            break
    return fitted


def _follow(
    blocks: Blocks,
    like: Blocks,
    guess: Floats,
    sizes: tuple[Ints, Ints],
    conditions: Conditions,
    path: Floats,
    timeline: Timeline,
) -> _Fitted:
    """`blocks` start from the leader's multipliers, and are corrected at `guess`."""
    solved = refinement.follow(replace(blocks, scale=guess), like, *sizes, timeline)
    march, wanted = March.of(blocks, sizes[0], timeline, like), _corrected(conditions, solved)
    found, scale, residuals = _march(march, wanted, path, _CLOSELY, np.zeros_like(path))
    return _Fitted(replace(solved, curves=found + solved.correction), guess, scale, residuals)


@dataclass(frozen=True)
class _Fit:
    currency: Currency

    @property
    def quotes(self) -> tuple[Quote, ...]:
        assert self.currency.market is not None
        return self.currency.market.quotes

    def _path(self, rows: Cells) -> tuple[Floats, Bools]:
        """The hazard's mean path in the middle of each piece, and where it is too steep."""
        start, kappa, theta = (rows[name][:, None] for name in ("y0", "kappa_y", "theta_y"))
        mean = theta + (start - theta) * np.exp(-kappa * self.currency.timeline.segments)
        steep = (np.abs(np.diff(mean)).max(axis=1) > _STEEPEST) | (np.abs(mean).max(axis=1) > 90)
        return np.exp((mean[:, 1:] + mean[:, :-1]) / 2), steep

    def _start(self, rows: Cells) -> tuple[Floats, Floats]:
        """Multipliers by the credit triangle, NaN where the path is too steep, and that path."""
        path, steep = self._path(rows)
        hazards = rough_spreads(self.quotes, rows) / np.maximum(1 - rows["R0"][:, None], 0.2)
        return np.where(steep[:, None], np.nan, np.minimum(hazards, _HIGHEST) / path), path

    def seconds(self, rows: Cells) -> float:
        return 2.2 * curves.seconds(self.currency, EVERY, rows, self._start(rows)[0]) + 2e-4

    def solve(self, rows: Cells, leader: Leader | None = None) -> Table:
        currency, timeline, count = self.currency, self.currency.timeline, len(self.quotes)
        start, path = self._start(rows)
        table = np.full((rows.size, Curves.columns(timeline) + 2 * count), np.nan)
        residuals, shocked_away = np.full_like(path, np.nan), np.zeros(path.shape, bool)
        result = Curves(timeline, table)
        table[:, : -2 * count] = Curves.neutral(timeline).table
        guides = rows, start
        if leader is not None:
            guides, start = (
                (leader.rows, leader.curves.table[:, -2 * count : -count]),
                leader.curves.table[:, -count:],
            )
        # The hazard's block comes last, since the others weight its conditions.
        found = sorted(
            families.batches(currency, EVERY, *guides), key=lambda b: "y" in b[1].factors
        )
        for rows_of_batch, batch in found:
            for first in range(0, len(batch), refinement.GROUP):
                group = np.arange(first, min(first + refinement.GROUP, len(batch)))
                where, like = rows_of_batch[group], batch.take(group)
                own = rows.take(where)
                blocks = (
                    like
                    if leader is None
                    else families.same_blocks(currency, like, own, start[where])
                )
                if "y" not in blocks.factors:
                    curves.multiply(result, where, blocks, refinement.solve(blocks, timeline))
                    continue
                conditions = Conditions.of(currency, self.quotes, own)
                conditions.weights[...] *= result.values[where, None, : LOSS + 1]
                if leader is None:
                    fitted = _lead(blocks, conditions, path[where], timeline)
                else:
                    # The fit undoes a move of the mean path, so the guess must too. Otherwise
                    # the correction alone would move, hundreds of times a step in kappa_y.
                    guess = like.scale * self._path(leader.rows.take(where))[0] / path[where]
                    sizes = leader.sizes(like, where)
                    fitted = _follow(blocks, like, guess, sizes, conditions, path[where], timeline)
                curves.multiply(result, where, blocks, fitted.solved)
                table[where, -2 * count :] = np.hstack([fitted.guess, fitted.multipliers])
                residuals[where], shocked_away[where] = fitted.residuals, np.isnan(conditions.goal)
        years = np.minimum([quote.schedule.maturity for quote in self.quotes], 1)
        off = ~(np.abs(residuals) < 0.02 * REPRICING_BP * BP * years)
        hazards, steep = table[:, -count:] * path, np.isnan(start[:, 0])
        table[off.any(axis=1)] = np.nan
        return Table(table, self._faults(off, residuals, hazards, steep, shocked_away))

    def _faults(
        self, off: Bools, residuals: Floats, hazards: Floats, steep: Bools, shocked_away: Bools
    ) -> list[Fault]:
        first_off = off & (np.cumsum(off, axis=1) == 1)
        too_low = first_off & (residuals > 0) & (hazards < 1.01 * _LOWEST)
        too_high = first_off & (residuals < 0) & (hazards > 0.99 * _HIGHEST)
        faults = [Fault("invalid", _TOO_STEEP, steep)]
        cure = "check it against the shorter quotes, and check the recovery and any shock"
        for k, quote in enumerate(self.quotes):
            name = f"the {quote.tenor} quote of {quote.mark}"
            faults += [
                Fault(
                    "invalid",
                    f"{name} is shocked to 0 or less; use a smaller shock",
                    shocked_away[:, k],
                ),
                Fault("invalid", f"{name} needs a negative hazard; {cure}", too_low[:, k]),
                Fault("invalid", f"{name} is more than any hazard gives; {cure}", too_high[:, k]),
            ]
        unsettled = off.any(axis=1) & ~(too_low | too_high | shocked_away).any(axis=1) & ~steep
        faults.append(Fault("failed", "the fit of the hazard did not converge", unsettled))
        return [fault for fault in faults if fault.where.any()]
