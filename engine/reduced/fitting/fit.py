"""Fit the piecewise-constant multiplier of the hazard that reprices a currency's quotes.

Every quote is one linear condition on the curves: protection - coupon * annuity = upfront. The
march solves for each piece as it comes to it. It does so first on a very coarse grid. Grids are
then refined once, at that guess, and the march fits again on their base, with what the finer grids
added to the curves held fixed. Those curves are also the price. A row whose levels would pass on
too much error is fitted once more, on finer grids.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.model.arrays import BP, Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.faults import Fault
from engine.model.market import Quote
from engine.model.recipe import Table
from engine.model.unknowns import SHOCKED_AWAY, Unknown
from engine.rbf.blocks import Blocks, Members
from engine.rbf.operator import LOSS
from engine.rbf.sizing import first_levels
from engine.reduced.currency import REPRICING_BP, Currency
from engine.reduced.fitting import inheritance
from engine.reduced.fitting.conditions import Conditions
from engine.reduced.marching import curves, families, refinement
from engine.reduced.marching.curves import Leader
from engine.reduced.marching.errors import error_of, scale_of
from engine.reduced.marching.marches import March
from engine.reduced.marching.refinement import Solved
from engine.reduced.tables import Fitted

#: How closely the guess and the fit meet their conditions, relative to the premium leg.
_ROUGHLY, _CLOSELY = 1e-4, 1e-11
_MOST_PASSES = 4
#: A fit may pass on this share of the tolerance. The rest is room for another currency's weights.
_PASSED_ON = 0.8
#: How many times smaller an error a second fit may aim at.
_TIGHTENINGS = np.array([4, 16, 64])


@dataclass(frozen=True)
class Given:
    """What a fit of the jump rests on. A fit of the hazard has none of it."""

    #: The product of the curves of the factors outside the family, and their error by panel.
    others: Floats | None = None
    error: Floats | None = None
    #: That of each piece of the hazard.
    hazard_errors: Floats | None = None

    def take(self, rows: Ints) -> "Given":
        return Given(*(None if array is None else array[rows] for array in vars(self).values()))


@dataclass(frozen=True)
class _Batch:
    solved: Solved
    #: The multipliers at which the grids were chosen.
    guess: Floats
    multipliers: Floats
    residuals: Floats
    #: The derivative of each condition in the multiplier of its own piece.
    slopes: Floats


def _corrected(conditions: Conditions, solved: Solved) -> Conditions:
    """What the base grid must meet, so that the curves meet the conditions once corrected."""
    added = (conditions.weights * solved.correction[:, None, : LOSS + 1]).sum(axis=-1).sum(axis=-1)
    return replace(conditions, goal=conditions.goal - added)


@dataclass(frozen=True)
class Fitter:
    currency: Currency
    #: The factors that are solved here, the hazard among them.
    family: Members
    unknown: Unknown

    @cached_property
    def _pieces(self) -> Ints:
        return self.currency.pieces(self.currency.domestic)

    @cached_property
    def _starts(self) -> Ints:
        """The first segment of each quote's piece, and then the number of segments."""
        return np.append(self.currency.first_segments, len(self._pieces))

    def levels(self, multipliers: Floats, path: Floats) -> Floats:
        """[row, quote]"""
        return self.currency.by_piece(multipliers * path)

    def solve(
        self,
        rows: Cells,
        start: Floats,
        path: Floats,
        given: Given,
        leader: Leader | None = None,
        leaders_path: Floats | None = None,
    ) -> Table:
        """Rows of `Fitted`, from the multipliers `start`. Those that are NaN give no fault."""
        table = self._solve(rows, start, path, given, 1, leader, leaders_path)
        if leader is not None:
            return table
        excess = self._passed_on(table.values, path) / (_PASSED_ON * self.currency.tolerance)
        steps = np.where(excess > 1, np.searchsorted(_TIGHTENINGS, 1.3 * excess), len(_TIGHTENINGS))
        for step in np.unique(steps[steps < len(_TIGHTENINGS)]).tolist():
            own = np.flatnonzero(steps == step)
            again = self._solve(
                rows.take(own), start[own], path[own], given.take(own), _TIGHTENINGS[step]
            ).values
            before = self._passed_on(table.values[own], path[own])
            is_better = self._passed_on(again, path[own]) < before
            table.values[own[is_better]] = again[is_better]
        return table

    def _passed_on(self, table: Floats, path: Floats) -> Floats:
        currency, fitted = self.currency, Fitted(self.currency.timeline, table)
        errors, levels = (
            currency.by_piece(fitted.level_errors),
            self.levels(fitted.multipliers, path),
        )
        return inheritance.worst_inherited(currency, fitted, errors, levels)

    def _solve(
        self,
        rows: Cells,
        start: Floats,
        path: Floats,
        given: Given,
        tightening: int,
        leader: Leader | None = None,
        leaders_path: Floats | None = None,
    ) -> Table:
        currency, timeline = self.currency, self.currency.timeline
        result, shape = Fitted.neutral(timeline, rows.size), (rows.size, len(currency.quotes))
        residuals, shocked_away = np.full(shape, np.nan), np.zeros(shape, bool)
        guides, is_skipped = (rows, start), np.isnan(start[:, :1])
        if leader is not None:
            led, first = Fitted(timeline, leader.curves.table), self._starts[self._pieces]
            guides = leader.rows, led.guess
            start = led.multipliers[:, first] * (path[:, first] / path)
            is_skipped = is_skipped | np.isnan(start[:, :1])
        # The hazard's block comes last, since the others weight its conditions.
        found = sorted(
            families.batches(currency, self.family, *guides), key=lambda b: "y" in b[1].factors
        )
        for rows_of_batch, batch in found:
            if "y" not in batch.factors:
                solved = curves.solve_batch(currency, batch, rows_of_batch, rows, leader=leader)
                curves.multiply(result, rows_of_batch, batch, solved)
                continue
            for group, like in refinement.groups(batch, np.ones(len(batch), bool)):
                where = rows_of_batch[group]
                own, weighting = rows.take(where), result.values[where]
                if given.others is not None:
                    weighting = weighting * given.others[where]
                conditions = Conditions.of(currency, own)
                conditions.weights[...] *= weighting[:, None, : LOSS + 1]
                if leader is None or leaders_path is None:
                    fitted = self._lead(like, conditions, path[where], tightening)
                else:
                    # The fit undoes a move of the path, so the guess must too. Otherwise the
                    # correction alone would move, hundreds of times a step in kappa_y.
                    guess = like.scale * leaders_path[where] / path[where]
                    blocks = families.same_blocks(currency, like, own, start[where])
                    sizes = leader.sizes(like, where)
                    fitted = self._follow(blocks, like, guess, sizes, conditions, path[where])
                curves.multiply(result, where, like, fitted.solved)
                result.guess[where], result.multipliers[where] = fitted.guess, fitted.multipliers
                if leader is None:
                    result.table[where] = self._with_errors(
                        result.table[where], fitted, conditions, given.take(where)
                    )
                residuals[where], shocked_away[where] = fitted.residuals, np.isnan(conditions.goal)
        years = np.minimum([quote.schedule.maturity for quote in currency.quotes], 1)
        is_off = ~(np.abs(residuals) < 0.02 * REPRICING_BP * BP * years)
        levels = self.levels(result.multipliers, path)
        faults = self._faults(is_off & ~is_skipped, residuals, levels, shocked_away)
        result.table[is_off.any(axis=1)] = np.nan
        return Table(result.table, faults)

    def _with_errors(
        self, table: Floats, batch: _Batch, conditions: Conditions, given: Given
    ) -> Floats:
        """Rows of `Fitted`, with the errors of their levels and what their curves inherit."""
        currency, fitted = self.currency, Fitted(self.currency.timeline, table)
        response = batch.slopes * currency.by_piece(batch.multipliers)
        error = fitted.error if given.error is None else fitted.error + given.error
        errors = inheritance.level_errors(
            currency, conditions, batch.solved.curves, error, response
        )
        if given.hazard_errors is not None:
            errors += inheritance.induced(
                currency, conditions, batch.solved.curves, given.hazard_errors, response
            )
            inheritance.inherit(fitted, given.hazard_errors, currency.pieces(True))
        inheritance.inherit(fitted, errors, self._pieces)
        fitted.level_errors[...] = errors[:, self._pieces]
        return table

    def _march(
        self, march: March, conditions: Conditions, path: Floats, precision: float, slopes: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The fitted curves, their multipliers and their residuals. `slopes` are updated."""
        from engine.rbf.kernels import layout

        blocks = replace(march.operator.blocks, scale=march.operator.blocks.scale.copy())
        numbers = np.zeros((*conditions.goal.shape, layout.RESIDUAL + 1))
        numbers[..., layout.GOAL] = conditions.goal
        numbers[..., layout.PRECISION] = precision * conditions.size
        numbers[..., layout.LOWEST] = self.unknown.lowest / path[:, self._starts[:-1]]
        numbers[..., layout.HIGHEST] = self.unknown.highest / path[:, self._starts[:-1]]
        numbers[..., layout.SENSITIVITY] = slopes
        numbers[..., layout.RESIDUAL] = np.nan
        march.skip(~(march.work <= refinement.WORK_LIMIT))
        targets = layout.Targets(np.ascontiguousarray(conditions.weights), numbers, self._starts)
        found = replace(march.operator, blocks=blocks).curves(march.mesh, march.lag_mesh, targets)
        slopes[...] = numbers[..., layout.SENSITIVITY]
        return found, blocks.scale, numbers[..., layout.RESIDUAL]

    def _lead(
        self, blocks: Blocks, conditions: Conditions, path: Floats, tightening: int
    ) -> _Batch:
        timeline = self.currency.timeline
        allowed = refinement.allowed_error(blocks, timeline) / tightening
        if self.currency.domestic:  # its other factors have closed forms, and need no share
            allowed = allowed * 3 / len(blocks.factors)
        sizes = refinement.sizes_at(first_levels(blocks, replace(timeline, tolerance=1e-2)))
        slopes, coarse = np.zeros_like(conditions.goal), March.of(blocks, sizes, timeline)
        _, scale, _ = self._march(coarse, conditions, path, _ROUGHLY, slopes)
        scale = np.where(np.isfinite(scale), scale, blocks.scale)
        blank = Solved.blank(blocks, timeline)
        fitted = _Batch(blank, scale.copy(), scale, np.empty_like(slopes), np.empty_like(slopes))
        active = np.arange(len(blocks))
        for _ in range(_MOST_PASSES):
            own = replace(blocks, scale=scale).take(active)
            solved = refinement.solve(own, timeline, 0.9 * allowed)
            sizes = np.where(solved.base[:, :1] > 0, solved.base, sizes)
            wanted, latest = _corrected(conditions.take(active), solved), slopes[active]
            found, scale[active], fitted.residuals[active] = self._march(
                March.of(own, sizes, timeline), wanted, path[active], _CLOSELY, latest
            )
            fitted.slopes[active] = latest
            # The correction was made at the guess, and changes about as much as the level does.
            before, after = own.scale * path[active], scale[active] * path[active]
            typical = before + 0.01 * before.max(axis=1)[:, None]
            moved = (np.abs(after - before) / typical).max(axis=1)
            size = error_of(solved.correction, scale_of(found, timeline), timeline)
            stale = 2 * moved[:, None] * size
            corrected = found + solved.correction
            fitted.solved.put(active, replace(solved, curves=corrected, error=solved.error + stale))
            fitted.guess[active] = own.scale
            again = (stale[:, -1] > 0.1 * allowed) | (moved > 0.2)
            active, sizes = active[again], sizes[again]
            if not len(active):
                break
        return fitted

    def _follow(
        self,
        blocks: Blocks,
        like: Blocks,
        guess: Floats,
        sizes: tuple[Ints, Ints],
        conditions: Conditions,
        path: Floats,
    ) -> _Batch:
        """`blocks` start from the leader's multipliers, and are corrected at `guess`."""
        timeline, slopes = self.currency.timeline, np.zeros_like(conditions.goal)
        solved = refinement.follow(replace(blocks, scale=guess), like, *sizes, timeline)
        march, wanted = March.of(blocks, sizes[0], timeline, like), _corrected(conditions, solved)
        found, scale, residuals = self._march(march, wanted, path, _CLOSELY, slopes)
        solved = replace(solved, curves=found + solved.correction)
        return _Batch(solved, guess, scale, residuals, slopes)

    def _named(self, quote: Quote) -> str:
        side = "" if self.currency.domestic else "foreign "
        return f"the {side}{quote.tenor} quote" + f" of {quote.mark}" * (not self.currency.days)

    def _faults(
        self, is_off: Bools, residuals: Floats, levels: Floats, shocked_away: Bools
    ) -> list[Fault]:
        if not is_off.any():
            return []
        unknown, first_off = self.unknown, is_off & (np.cumsum(is_off, axis=1) == 1)
        causes = {
            SHOCKED_AWAY: shocked_away,
            unknown.too_low: first_off & (residuals > 0) & (levels < 1.01 * unknown.lowest),
            unknown.too_high: first_off & (residuals < 0) & (levels > 0.99 * unknown.highest),
        }
        faults = [
            Fault("invalid", f"{self._named(quote)} {cause}", where[:, k])
            for k, quote in enumerate(self.currency.quotes)
            for cause, where in causes.items()
        ]
        unsettled = is_off.any(axis=1) & ~np.any(list(causes.values()), axis=(0, 2))
        faults.append(Fault("failed", f"the fit of {unknown.name} did not converge", unsettled))
        return [fault for fault in faults if fault.where.any()]
