"""Fit the piecewise-constant hazard multiplier that reprices the domestic quotes.

Every quote is one linear condition on the curves: protection - coupon * annuity = upfront. The
march solves for each piece as it comes to it. It does so first on a very coarse grid. Grids are
then refined once, at that guess, and the march fits again on their base, with what the finer grids
added to the curves held fixed. Those curves are also the domestic price.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.model import standard
from engine.model.arrays import BP, Bools, Floats, Ints, distinct_rows
from engine.model.cells import Cells
from engine.model.market import Quote
from engine.model.prices import Fault
from engine.model.recipe import Leaf, Table
from engine.rbf.blocks import Blocks
from engine.rbf.operator import LOSS
from engine.rbf.sizing import first_levels
from engine.reduced import curves, families, refinement, weights
from engine.reduced.currency import REPRICING_BP, Currency
from engine.reduced.errors import error_of, scale_of
from engine.reduced.marches import March
from engine.reduced.tables import Curves, Weights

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
    """The leaf whose rows are the domestic curves of all factors, and then the multipliers."""
    fit = _Fit(domestic)
    reads = (families.reads(domestic, cells, f) for f in families.families(domestic, cells))
    columns = Curves.columns(domestic.timeline) + len(fit.quotes)
    return Leaf(
        "fit_hazard",
        frozenset[str]().union(*reads),
        fit.solve,
        columns,
        fit.seconds,
        context=domestic,
    )


def multipliers_of(currency: Currency, table: Floats) -> Floats:
    """From the fit's table, those of the pieces on this currency's timeline."""
    assert currency.market is not None
    return table[..., -len(currency.market.quotes) :][..., : len(currency.timeline.knots) + 1]


@dataclass(frozen=True)
class _Conditions:
    """weights * curves = goal, a row a block and a column a quote."""

    #: [block, quote, survival or default or loss, node]
    weights: Floats
    goal: Floats
    #: About what the premium leg is worth.
    size: Floats
    #: What a multiplier of 1 makes the hazard's mean path.
    path: Floats

    def take(self, rows: Ints) -> "_Conditions":
        return _Conditions(*(array[rows] for array in vars(self).values()))


def _march(
    march: March, conditions: _Conditions, precision: float, slopes: Floats
) -> tuple[Floats, Floats, Floats]:
    """The fitted curves, their multipliers and their residuals. `slopes` are updated."""
    from engine.rbf.kernels import layout

    blocks = replace(march.operator.blocks, scale=march.operator.blocks.scale.copy())
    numbers = np.zeros((*conditions.goal.shape, layout.RESIDUAL + 1))
    numbers[..., layout.GOAL] = conditions.goal
    numbers[..., layout.PRECISION] = precision * conditions.size
    numbers[..., layout.LOWEST] = _LOWEST / conditions.path
    numbers[..., layout.HIGHEST] = _HIGHEST / conditions.path
    numbers[..., layout.SENSITIVITY] = slopes
    numbers[..., layout.RESIDUAL] = np.nan
    march.skip(~(march.work <= refinement.WORK_LIMIT))
    targets = layout.Targets(np.ascontiguousarray(conditions.weights), numbers)
    found = replace(march.operator, blocks=blocks).curves(march.mesh, march.lag_mesh, targets)
    slopes[...] = numbers[..., layout.SENSITIVITY]
    return found, blocks.scale, numbers[..., layout.RESIDUAL]


@dataclass(frozen=True)
class _Fit:
    currency: Currency

    @property
    def quotes(self) -> tuple[Quote, ...]:
        assert self.currency.market is not None
        return self.currency.market.quotes

    @cached_property
    def _rough_spreads(self) -> Floats:
        return np.array([BP * standard.rough_spread_bp(q.schedule, q.mark) for q in self.quotes])

    def _path(self, rows: Cells) -> Floats:
        """The mean of the log hazard at the ends of the pieces."""
        start, kappa, theta = (rows[name][:, None] for name in ("y0", "kappa_y", "theta_y"))
        ends = self.currency.timeline.segments
        return np.asarray(theta + (start - theta) * np.exp(-kappa * ends))

    def _guess(self, rows: Cells) -> tuple[Floats, Floats]:
        """Multipliers by the credit triangle, NaN where the path is too steep, and the path."""
        mean = self._path(rows)
        steep = (np.abs(np.diff(mean)).max(axis=1) > _STEEPEST) | (np.abs(mean).max(axis=1) > 90)
        path = np.exp((mean[:, 1:] + mean[:, :-1]) / 2)
        hazards = self._rough_spreads / np.maximum(1 - rows["R0"][:, None], 0.2)
        return np.where(steep[:, None], np.nan, hazards / path), path

    def seconds(self, rows: Cells) -> float:
        return 2.5 * curves.seconds(self.currency, EVERY, rows, self._guess(rows)[0]) + 4e-5

    def _contracts(self, rows: Cells) -> tuple[Floats, Floats, Ints]:
        """The weights and goals of the distinct sets of conditions, and which one each row has."""
        currency, terms = self.currency, rows.only({"r", "settlement_lag"})
        first, which = distinct_rows(np.column_stack([terms["r"], terms["settlement_lag"]]))
        shape = len(first), len(self.quotes)
        signed, goals = np.empty((*shape, 3, len(currency.timeline.nodes))), np.empty(shape)
        terms = terms.take(first)
        for row, (discounting, _) in enumerate(weights.discountings(currency, terms)):
            lag = terms["settlement_lag"][row]
            for k, quote in enumerate(self.quotes):
                own = Weights(
                    currency.timeline, weights.row(currency, quote.schedule, discounting, lag)
                )
                coupon_bp, upfront = standard.condition(quote.schedule, discounting, quote.mark)
                signed[row, k] = own.values[: LOSS + 1]
                signed[row, k, :LOSS] *= -coupon_bp * BP
                goals[row, k] = upfront * own.settlement - coupon_bp * BP * own.rebate
        return signed, goals, which

    def _fit(self, blocks: Blocks, conditions: _Conditions) -> tuple[Curves, Floats, Floats]:
        """The curves of blocks with the hazard in them, their multipliers and their residuals."""
        timeline, slopes = self.currency.timeline, np.zeros_like(conditions.goal)
        # The other domestic factors have closed forms, so all of the tolerance is this block's.
        allowed = refinement.allowed_error(blocks, timeline) * 3 / len(blocks.factors)
        sizes = refinement.sizes_at(first_levels(blocks, replace(timeline, tolerance=1e-2)))
        _, guess, _ = _march(March.of(blocks, sizes, timeline), conditions, _ROUGHLY, slopes)
        scale = np.where(np.isfinite(guess), guess, blocks.scale)
        result, residuals = Curves.neutral(timeline, len(blocks)), np.empty_like(scale)
        active = np.arange(len(blocks))
        for _ in range(_MOST_PASSES):
            own, wanted = replace(blocks, scale=scale).take(active), conditions.take(active)
            solved = refinement.solve(own, timeline, 0.9 * allowed)
            added = (
                (wanted.weights * solved.correction[:, None, : LOSS + 1]).sum(axis=-1).sum(axis=-1)
            )
            wanted = replace(wanted, goal=wanted.goal - added)
            sizes = np.where(solved.base[:, :1] > 0, solved.base, sizes)
            found, scale[active], residuals[active] = _march(
                March.of(own, sizes, timeline), wanted, _CLOSELY, slopes[active]
            )
            # The correction was made at the guess, and changes about as much as the hazard does.
            moved = np.abs(scale[active] - own.scale) / (
                own.scale + 1e-3 * own.scale.max(1)[:, None]
            )
            stale = error_of(solved.correction, scale_of(found, timeline), timeline)
            stale *= 2 * moved.max(axis=1)[:, None]
            result.values[active], result.error[active] = (
                found + solved.correction,
                solved.error + stale,
            )
            again = (stale[:, -1] > 0.1 * allowed) | (moved.max(axis=1) > 0.2)
            active, sizes = active[again], sizes[again]
            if not len(active):
                break
        return result, scale, residuals

    def solve(self, rows: Cells) -> Table:
        currency, timeline = self.currency, self.currency.timeline
        guess, path = self._guess(rows)
        signed, goals, contract = self._contracts(rows)
        years = np.array([quote.schedule.maturity for quote in self.quotes])
        table = np.full((rows.size, Curves.columns(timeline) + len(years)), np.nan)
        result, multipliers = Curves(timeline, table), multipliers_of(currency, table)
        others, residuals = Curves.neutral(timeline, rows.size), np.full_like(path, np.nan)
        batches = list(families.batches(currency, EVERY, rows, guess))
        for where, blocks, which in batches:
            if "y" not in blocks.factors:
                solved = refinement.solve(blocks, timeline)
                others.values[where] *= solved.curves[which]
                others.error[where] += solved.error[which]
        for where, blocks, which in batches:
            for start in range(0, len(where) * ("y" in blocks.factors), refinement.GROUP):
                group = slice(start, start + refinement.GROUP)
                own = where[group]
                conditions = _Conditions(
                    signed[contract[own]] * others.values[own, None, : LOSS + 1],
                    goals[contract[own]],
                    np.tile(self._rough_spreads * years, (len(own), 1)),
                    path[own],
                )
                fitted, multipliers[own], residuals[own] = self._fit(
                    blocks.take(which[group]), conditions
                )
                result.values[own] = fitted.values * others.values[own]
                result.error[own] = fitted.error + others.error[own]
        off = ~(np.abs(residuals) < 0.02 * REPRICING_BP * BP * np.minimum(years, 1))
        faults = self._faults(off, residuals, multipliers * path, np.isnan(guess[:, 0]))
        table[off.any(axis=1)] = np.nan
        return Table(table, faults)

    def _faults(self, off: Bools, residuals: Floats, hazards: Floats, steep: Bools) -> list[Fault]:
        first_off = off & (np.cumsum(off, axis=1) == 1)
        too_low = first_off & (residuals > 0) & (hazards < 1.01 * _LOWEST)
        too_high = first_off & (residuals < 0) & (hazards > 0.99 * _HIGHEST)
        faults = [Fault("invalid", _TOO_STEEP, steep)]
        cure = "check it against the shorter quotes, and check the recovery"
        for k, quote in enumerate(self.quotes):
            name = f"the {quote.tenor} quote of {quote.mark}"
            faults += [
                Fault("invalid", f"{name} needs a negative hazard; {cure}", too_low[:, k]),
                Fault("invalid", f"{name} is more than any hazard gives; {cure}", too_high[:, k]),
            ]
        unsettled = off.any(axis=1) & ~(too_low | too_high).any(axis=1) & ~steep
        faults.append(Fault("failed", "the fit of the hazard did not converge", unsettled))
        return [fault for fault in faults if fault.where.any()]
