"""Fit the piecewise-constant multiplier of the hazard that reprices a currency's quotes.

Every quote is one linear condition on the curves: protection - coupon * annuity = upfront. The
march solves for each piece as it comes to it. It does so first on a very coarse grid. Grids are
then refined once, at that guess, and the march fits again on their base, with what the finer grids
added to the curves held fixed. Those curves are also the price. A row whose levels would pass on
too much error is fitted once more, on finer grids.

The same code fits the hazard to domestic quotes and the FX jump to foreign ones. The solver always
finds a *multiplier* of the model's hazard. The *level* is the quantity that is bounded and
reported, and `path` is the known factor between them: level = multiplier * path.

- In a fit of the hazard, `path` is exp(mean log hazard), so the level is a hazard rate.
- In a fit of the jump, the foreign multiplier is (1 + jump) times the domestic one. There `path` is
  1 / the domestic multiplier, so the level is 1 + jump.
"""

from collections.abc import Iterator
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


@dataclass(frozen=True)
class _Problem:
    """The flat cells to fit. The arrays are [row, segment of the timeline]."""

    rows: Cells
    #: The multipliers to start from, and the known path that turns a multiplier into a level.
    start: Floats
    path: Floats
    given: Given

    def take(self, rows: Ints) -> "_Problem":
        return _Problem(
            self.rows.take(rows), self.start[rows], self.path[rows], self.given.take(rows)
        )


@dataclass(frozen=True)
class _Outcome:
    """The fits of all rows, while their batches are put together."""

    fitted: Fitted
    #: By how much each condition is missed, and whether a shock leaves no quote [row, quote].
    residuals: Floats
    is_shocked_away: Bools

    @classmethod
    def blank(cls, currency: Currency, count: int) -> "_Outcome":
        shape = count, len(currency.quotes)
        return cls(
            Fitted.neutral(currency.timeline, count), np.full(shape, np.nan), np.zeros(shape, bool)
        )

    def put(self, rows: Ints, blocks: Blocks, batch: _Batch, conditions: Conditions) -> None:
        curves.multiply(self.fitted, rows, blocks, batch.solved)
        self.fitted.guess[rows] = batch.guess
        self.fitted.multipliers[rows] = batch.multipliers
        self.residuals[rows] = batch.residuals
        self.is_shocked_away[rows] = np.isnan(conditions.goal)


def _corrected(conditions: Conditions, solved: Solved) -> Conditions:
    """Return what the base grid must meet, so that its corrected curves meet the conditions."""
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
        """Return the level of each quote's piece [row, quote]: its multiplier times the path."""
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
        """Fit flat cells from the multipliers `start`, and return their rows of `Fitted`.

        A row whose start is NaN is skipped, and gets no fault. With a `leader`, the rows take its
        grids. Otherwise a row that would pass on too much error is fitted again, on finer grids.

        A multiplier times `path` is the level of the hazard, or of 1 + the FX jump. The `leader`
        holds the unbumped rows of which these are small bumps, and `leaders_path` is their path.
        """
        problem = _Problem(rows, start, path, given)
        if leader is not None and leaders_path is not None:
            return self._follow(problem, leader, leaders_path)
        table = self._lead(problem, tightening=1)
        excess = self._passed_on(table.values, path) / (_PASSED_ON * self.currency.tolerance)
        needed = np.searchsorted(_TIGHTENINGS, 1.3 * excess)
        for step, tightening in enumerate(_TIGHTENINGS):
            loose = np.flatnonzero((excess > 1) & (needed == step))
            if len(loose):
                again = self._lead(problem.take(loose), tightening).values
                before = self._passed_on(table.values[loose], path[loose])
                is_better = self._passed_on(again, path[loose]) < before
                table.values[loose[is_better]] = again[is_better]
        return table

    def _passed_on(self, table: Floats, path: Floats) -> Floats:
        """Return the largest relative error that a price inherits from each row's levels."""
        fitted = Fitted(self.currency.timeline, table)
        errors = self.currency.by_piece(fitted.level_errors)
        levels = self.levels(fitted.multipliers, path)
        return inheritance.worst_inherited(self.currency, fitted, errors, levels)

    def _lead(self, problem: _Problem, tightening: int) -> Table:
        """Fit rows on grids of their own choice, with `tightening` times less error than usual."""
        outcome = _Outcome.blank(self.currency, problem.rows.size)
        for rows, blocks, conditions in self._groups(problem, problem.rows, problem.start, outcome):
            batch = self._choose_grids_and_fit(blocks, conditions, problem.path[rows], tightening)
            outcome.put(rows, blocks, batch, conditions)
            table, given = outcome.fitted.table, problem.given.take(rows)
            table[rows] = self._with_errors(table[rows], batch, conditions, given)
        return self._table(outcome, problem.path, is_skipped=np.isnan(problem.start[:, :1]))

    def _follow(self, problem: _Problem, leader: Leader, leaders_path: Floats) -> Table:
        """Fit bumped rows on the grids of their unbumped `leader`, starting from its levels.

        The difference between the two fits is then free of noise from the grids.
        """
        currency, path = self.currency, problem.path
        led = Fitted(currency.timeline, leader.curves.table)
        first_of_piece = self._starts[self._pieces]
        start = led.multipliers[:, first_of_piece] * (path[:, first_of_piece] / path)
        outcome = _Outcome.blank(currency, problem.rows.size)
        for rows, like, conditions in self._groups(
            problem, leader.rows, led.guess, outcome, leader
        ):
            # The fit undoes a move of the path, so the guess must too. Otherwise the correction
            # alone would move, hundreds of times a step in kappa_y.
            guess = like.scale * leaders_path[rows] / path[rows]
            blocks = families.same_blocks(currency, like, problem.rows.take(rows), start[rows])
            sizes = leader.sizes(like, rows)
            batch = self._fit_on_grids(blocks, like, guess, sizes, conditions, path[rows])
            outcome.put(rows, like, batch, conditions)
        is_skipped = np.isnan(problem.start[:, :1]) | np.isnan(start[:, :1])
        return self._table(outcome, path, is_skipped)

    def _groups(
        self,
        problem: _Problem,
        guides: Cells,
        multipliers: Floats,
        outcome: _Outcome,
        leader: Leader | None = None,
    ) -> Iterator[tuple[Ints, Blocks, Conditions]]:
        """Yield each group of rows to fit together, with its hazard's blocks and its conditions.

        The blocks are those of the `guides`. Factors that are apart from the hazard are solved
        first, into the `outcome`, since their curves weight the conditions.
        """
        currency = self.currency
        batches = list(families.batches(currency, self.family, guides, multipliers))
        for rows, blocks in batches:
            if "y" not in blocks.factors:
                solved = curves.solve_batch(currency, blocks, rows, problem.rows, leader=leader)
                curves.multiply(outcome.fitted, rows, blocks, solved)
        for rows_of_batch, batch in (pair for pair in batches if "y" in pair[1].factors):
            for group, blocks in refinement.groups(batch, np.ones(len(batch), bool)):
                rows = rows_of_batch[group]
                other_curves = outcome.fitted.values[rows]
                if problem.given.others is not None:
                    other_curves = other_curves * problem.given.others[rows]
                conditions = Conditions.of(currency, problem.rows.take(rows))
                conditions.weights[...] *= other_curves[:, None, : LOSS + 1]
                yield rows, blocks, conditions

    def _table(self, outcome: _Outcome, path: Floats, is_skipped: Bools) -> Table:
        """Return the fitted rows, with NaN and a fault where a quote is not repriced."""
        years = np.minimum([quote.schedule.maturity for quote in self.currency.quotes], 1)
        is_off = ~(np.abs(outcome.residuals) < 0.02 * REPRICING_BP * BP * years)
        levels = self.levels(outcome.fitted.multipliers, path)
        faults = self._faults(is_off & ~is_skipped, outcome, levels)
        outcome.fitted.table[is_off.any(axis=1)] = np.nan
        return Table(outcome.fitted.table, faults)

    def _with_errors(
        self, table: Floats, batch: _Batch, conditions: Conditions, given: Given
    ) -> Floats:
        """Add to fitted rows the error of each level, and what their curves inherit from it.

        A fit of the jump also takes on the errors of the hazard's fit, which are `given`.
        """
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
        """Solve for each piece of the multiplier as the march reaches it, and update the `slopes`.

        Returns the curves, their multipliers, and by how much each condition is missed. `slopes`
        is overwritten with the derivative of each condition in its own piece's multiplier. A
        multiplier times `path` is a level, which is kept within the bounds of the unknown.
        """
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
        marched = replace(march.operator, blocks=blocks).curves(march.mesh, march.lag_mesh, targets)
        slopes[...] = numbers[..., layout.SENSITIVITY]
        return marched, blocks.scale, numbers[..., layout.RESIDUAL]

    def _choose_grids_and_fit(
        self, blocks: Blocks, conditions: Conditions, path: Floats, tightening: int
    ) -> _Batch:
        """Fit on a coarse grid, refine the grids at that guess, and fit again with their gain.

        A row whose levels then move far from the guess goes round once more.
        """
        timeline = self.currency.timeline
        allowed = refinement.allowed_error(blocks, timeline) / tightening
        if self.currency.domestic:  # its other factors have closed forms, and need no share
            allowed = allowed * 3 / len(blocks.factors)
        sizes = refinement.sizes_at(first_levels(blocks, replace(timeline, tolerance=1e-2)))
        slopes = np.zeros_like(conditions.goal)
        _, rough, _ = self._march(
            March.of(blocks, sizes, timeline), conditions, path, _ROUGHLY, slopes
        )
        multipliers = np.where(np.isfinite(rough), rough, blocks.scale)
        batch = _Batch(
            solved=Solved.blank(blocks, timeline),
            guess=multipliers.copy(),
            multipliers=multipliers,
            residuals=np.empty_like(slopes),
            slopes=np.empty_like(slopes),
        )

        active = np.arange(len(blocks))
        for _ in range(_MOST_PASSES):
            at_guess = replace(blocks, scale=multipliers).take(active)
            refined = refinement.solve(at_guess, timeline, 0.9 * allowed)
            sizes = np.where(refined.base[:, :1] > 0, refined.base, sizes)
            wanted = _corrected(conditions.take(active), refined)
            latest_slopes = slopes[active]
            on_base_grid, multipliers[active], batch.residuals[active] = self._march(
                March.of(at_guess, sizes, timeline), wanted, path[active], _CLOSELY, latest_slopes
            )
            batch.slopes[active] = latest_slopes
            batch.guess[active] = at_guess.scale

            # The correction was made at the guess, and changes about as much as the level does.
            moved = _relative_move(
                at_guess.scale * path[active], multipliers[active] * path[active]
            )
            correction = error_of(refined.correction, scale_of(on_base_grid, timeline), timeline)
            stale_error = 2 * moved[:, None] * correction
            corrected = on_base_grid + refined.correction
            solved = replace(refined, curves=corrected, error=refined.error + stale_error)
            batch.solved.put(active, solved)

            goes_on = (stale_error[:, -1] > 0.1 * allowed) | (moved > 0.2)
            active, sizes = active[goes_on], sizes[goes_on]
            if not len(active):
                break
        return batch

    def _fit_on_grids(
        self,
        blocks: Blocks,
        unbumped: Blocks,
        guess: Floats,
        sizes: tuple[Ints, Ints],
        conditions: Conditions,
        path: Floats,
    ) -> _Batch:
        """Refit the hazard multipliers after a bump, on the grids of the unbumped fit.

        This is a defect correction. The difference between the curves on fine grids and on the base
        grid is computed once, at the multipliers `guess`. The root search then runs on the base
        grid alone, until its curves plus that difference reprice the quotes.

        `blocks` and `unbumped` are the model's factors with and without the bump. `sizes` has the
        node counts of the base grids and of the finest, and `conditions` has one pricing equation
        for each quote. `path` serves only to bound the search: it converts a multiplier to the
        quantity that has bounds, which is a hazard rate or, for foreign quotes, 1 + the FX jump.
        """
        timeline = self.currency.timeline
        base_sizes, finest_sizes = sizes
        at_guess = replace(blocks, scale=guess)
        refined = refinement.follow(at_guess, unbumped, base_sizes, finest_sizes, timeline)
        march = March.of(blocks, base_sizes, timeline, unbumped)
        base_grid_conditions = _corrected(conditions, refined)
        # The march fills in the derivative of each quote's equation in its own multiplier.
        slopes = np.zeros_like(conditions.goal)
        on_base_grid, multipliers, residuals = self._march(
            march, base_grid_conditions, path, _CLOSELY, slopes
        )
        solved = replace(refined, curves=on_base_grid + refined.correction)
        return _Batch(solved, guess, multipliers, residuals, slopes)

    def _named(self, quote: Quote) -> str:
        side = "" if self.currency.domestic else "foreign "
        if self.currency.days:  # each row has its own mark
            return f"the {side}{quote.tenor} quote"
        return f"the {side}{quote.tenor} quote of {quote.mark}"

    def _faults(self, is_off: Bools, outcome: _Outcome, levels: Floats) -> list[Fault]:
        """Return why the quotes [row, quote] that are not repriced have no fit."""
        if not is_off.any():
            return []
        unknown, residuals = self.unknown, outcome.residuals
        # A quote that is off spoils all longer ones, so only the first is to blame.
        is_first_off = is_off & (np.cumsum(is_off, axis=1) == 1)
        causes = {
            SHOCKED_AWAY: outcome.is_shocked_away,
            unknown.too_low: is_first_off & (residuals > 0) & (levels < 1.01 * unknown.lowest),
            unknown.too_high: is_first_off & (residuals < 0) & (levels > 0.99 * unknown.highest),
        }
        faults = []
        is_unexplained = np.asarray(is_off.any(axis=1))
        for k, quote in enumerate(self.currency.quotes):
            for cause, where in causes.items():
                faults.append(Fault("invalid", f"{self._named(quote)} {cause}", where[:, k]))
                is_unexplained = is_unexplained & ~where[:, k]
        faults.append(
            Fault("failed", f"the fit of {unknown.name} did not converge", is_unexplained)
        )
        return [fault for fault in faults if fault.where.any()]


def _relative_move(before: Floats, after: Floats) -> Floats:
    """Return the largest relative change among each row's levels. Tiny levels count for less."""
    typical = before + 0.01 * before.max(axis=1)[:, None]
    return np.asarray((np.abs(after - before) / typical).max(axis=1))
