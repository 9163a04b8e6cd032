"""The jump of FX that the foreign quotes imply.

With FX divided out, foreign contracts are knocked out at (1 + jump) times the hazard. So a jump
that is piecewise constant in time is a second multiplier, and its fit is the hazard's fit again.

It is fitted at the *marks*: the domestic quotes before the shocks that it is held under. Those
then move the hazard. A row that nothing shocks takes its curves from the fits to the marks, and so
reprices the quotes of both currencies exactly.

In a book, a row whose foreign quotes have no fit has no jump, so that domestic trades keep their
value. Its fault is left for the foreign trades.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.model.arrays import Bools, Floats, grouped
from engine.model.cells import Cells, bounded_jump, is_jump_in_range
from engine.model.market import DAY, JUMP
from engine.model.moving.shocks import at_anchor, holding_the_jump
from engine.model.parameters import IS_IMPLIED, POSITION, moves_quotes
from engine.model.prices import ImpliedJump
from engine.model.recipe import Leaf, Table
from engine.model.unknowns import JUMP_LEVEL
from engine.rbf.blocks import Members
from engine.reduced.currency import Currency
from engine.reduced.fitting import hazard, inheritance
from engine.reduced.fitting.conditions import is_at_anchor, rough_spreads
from engine.reduced.fitting.fit import Fitter, Given
from engine.reduced.legs import weights
from engine.reduced.marching import curves, families
from engine.reduced.marching.curves import Leader
from engine.reduced.tables import Curves, Fitted

#: With 1 + jump below this, a spread is near 0 and its error is taken relative to this level's.
_LEAST_LEVEL = 0.01
_ADDED = frozenset({"gamma_z", "gamma_z_shift"})


@dataclass(frozen=True)
class Leaves:
    #: The domestic curves, after the shocks.
    hazard: Leaf
    #: `Fitted` at the marks, and then the pieces of the jump. Those are 0 where it is not implied.
    jump: Leaf
    #: The foreign curves of the hazard's family, after the shocks.
    foreign: Leaf


def leaves(
    cells: Cells, foreign: Currency, domestic: Currency, family: Members, others: Sequence[Leaf]
) -> Leaves:
    """Return the leaves that imply the jump from the foreign quotes, and then price under it.

    The jump is fitted over a hazard that is fitted to the marks, without the shocks that hold the
    jump. `family` has the hazard, and `others` are the foreign curves of the other factors.
    """
    hazard_fit = hazard.leaf(cells, domestic)
    shocks = holding_the_jump(cells, domestic.refits_jump)
    marks = replace(
        hazard_fit,
        name="fit_hazard_to_marks",
        reads=hazard_fit.reads - shocks | {IS_IMPLIED},
        solve=partial(_at_marks, hazard_fit, domestic),
        seconds=partial(_seconds_at_marks, hazard_fit, domestic),
    )
    shocked = replace(
        hazard_fit,
        reads=hazard_fit.reads | {IS_IMPLIED},
        solve=partial(_shocked_hazard, hazard_fit, domestic),
        seconds=partial(_seconds_if_shocked, hazard_fit.seconds, domestic),
        needs=(marks,),
    )
    fit = _JumpFit(
        Fitter(foreign, family, JUMP_LEVEL), domestic, is_of_a_book=POSITION in cells.values
    )
    reads = families.reads(foreign, cells, family) - _ADDED | weights.reads(foreign, cells)
    reads |= {name for name in cells.values if moves_quotes(name, "foreign")}
    reads |= foreign.reads_of_quotes
    jump = Leaf(
        "fit_jump",
        reads.union(marks.reads, *(leaf.reads for leaf in others)),
        fit.solve,
        Fitted.columns(foreign.timeline) + len(foreign.quotes),
        fit.seconds,
        (marks, *others),
        context=foreign,
    )
    held = Leaf(
        "solve_foreign_with_jump",
        jump.reads | shocked.reads | _ADDED,
        partial(_shocked_foreign, foreign, domestic, family),
        Fitted.columns(foreign.timeline),
        partial(_seconds_if_shocked, partial(_seconds_with_jump, foreign, family), domestic),
        (shocked, jump),
        context=foreign,
    )
    return Leaves(shocked, jump, held)


def pieces_of(foreign: Currency, table: Floats) -> Floats:
    """Return a view of the piecewise-constant FX jump, which has one value per foreign quote.

    These values are the last columns of `table`, the result of `Leaves.jump`.
    """
    return table[..., -len(foreign.quotes) :]


def implied(
    foreign: Currency, domestic: Currency, cells: Cells, fitted: Floats, jump: Floats
) -> ImpliedJump:
    """Return the implied FX jump at default, as a term structure and as a mean for each contract.

    The term structure is piecewise constant, with one value per foreign quote. The mean is weighted
    by domestic defaults up to each cell's maturity.

    `fitted` has the domestic curves, from `Leaves.hazard`, and `jump` has the fit of the jump, from
    `Leaves.jump`. If the market has several valuation days, the cells must be one-dimensional.
    """
    if not domestic.days:
        return ImpliedJump(pieces_of(foreign, jump), _mean(foreign, domestic, cells, fitted, jump))
    # Each valuation day has its own pillars and contract dates, so average one day at a time.
    rows = cells.flat()
    mean = np.empty(cells.size)
    fitted, jump = (
        np.broadcast_to(table, (cells.size, table.shape[-1])) for table in (fitted, jump)
    )
    terms = Cells({name: rows[name] for name in ("maturity", "r")})
    for day_rows in grouped(rows[DAY][:, None]):
        day = domestic.on_day(rows[DAY][day_rows[0]])
        mean[day_rows] = _mean(foreign, day, terms.take(day_rows), fitted[day_rows], jump[day_rows])
    return ImpliedJump(pieces_of(foreign, jump), mean)


def _mean(
    foreign: Currency, domestic: Currency, cells: Cells, fitted: Floats, jump: Floats
) -> Floats:
    """Return the mean jump up to each cell's maturity, weighted by domestic defaults.

    The jump is constant between pillars, so each of its steps counts for the share of defaults that
    come after that pillar.
    """
    assert domestic.market is not None
    timeline, contracts = domestic.timeline, domestic.market.contracts
    maturities, which = np.unique(cells["maturity"], return_inverse=True)
    ends = np.array([contracts[maturity].maturity for maturity in maturities.tolist()])
    pillars = np.minimum(domestic.market.pillars(False), timeline.horizon)
    times = np.concatenate([pillars, ends])
    # The domestic rate is flat in the model, and a market's curve is in the contracts' weights.
    alive = timeline.at(Curves(timeline, fitted).survival, times)
    defaulted = 1 - alive * np.exp(cells["r"][..., None] * times)
    place = len(pillars) + which.reshape(*cells["maturity"].shape, 1)
    defaulted_by_end = np.take_along_axis(defaulted, place, axis=-1)[..., 0]
    pieces = pieces_of(foreign, jump)
    mean = pieces[..., 0] + 0 * defaulted_by_end
    for k in range(len(pillars)):
        share_after = np.maximum(1 - defaulted[..., k] / defaulted_by_end, 0)
        mean = mean + (pieces[..., k + 1] - pieces[..., k]) * share_after
    return np.asarray(mean)


def _fill(
    values: Floats,
    wanted: Bools,
    solve: Callable[..., Table],
    rows: Cells,
    needed: Sequence[Floats],
    leader: Leader | None,
) -> Table:
    """Solve the `wanted` rows, write them into `values`, and return that with their faults.

    `needed` has the tables that `solve` takes as inputs, each with a row for every row of `rows`.
    """
    where = np.flatnonzero(wanted)
    if not len(where):
        return Table(values)
    inputs = (table[where] for table in needed)
    solved = solve(rows.take(where), *inputs, leader=leader and leader.take(where))
    values[where] = solved.values
    # The faults are masks over the solved rows, and must become masks over all rows.
    place_among_solved = np.cumsum(wanted) - 1
    faults = [
        replace(fault, where=wanted & fault.where[place_among_solved]) for fault in solved.faults
    ]
    return Table(values, faults)


def _at_marks(plain: Leaf, domestic: Currency, rows: Cells, leader: Leader | None = None) -> Table:
    """Fit the hazard to the marks: the domestic quotes before the shocks that hold the jump.

    `plain` is the ordinary fit of the hazard. A row that implies no jump gets NaN.
    """
    blank, anchor = (
        np.full((rows.size, plain.columns), np.nan),
        at_anchor(rows, domestic.refits_jump),
    )
    return _fill(blank, rows[IS_IMPLIED] > 0, plain.solve, anchor, (), leader)


def _seconds_at_marks(plain: Leaf, domestic: Currency, rows: Cells) -> float:
    return plain.seconds(at_anchor(rows, domestic.refits_jump)) * float(rows[IS_IMPLIED].mean())


def _is_at_marks(domestic: Currency, rows: Cells, leader: Leader | None = None) -> Bools:
    """Return which rows imply a jump and have no shock, and so can reuse the fits to the marks.

    A bumped row is solved on the grids of its `leader`, so it qualifies only if the leader does.
    """
    own: Bools = (rows[IS_IMPLIED] > 0) & is_at_anchor(domestic, rows) & (rows.jump == 0)
    return own if leader is None else own & _is_at_marks(domestic, leader.rows)


def _seconds_with_jump(foreign: Currency, family: Members, rows: Cells) -> float:
    """Estimate a row's solve under a fitted hazard and jump, which takes twice a plain one's."""
    return 2 * curves.seconds(foreign, family, rows)


def _seconds_if_shocked(
    seconds: Callable[[Cells], float], domestic: Currency, rows: Cells
) -> float:
    return seconds(rows) * float(np.mean(~_is_at_marks(domestic, rows))) + 5e-6


def _shocked_hazard(
    plain: Leaf, domestic: Currency, rows: Cells, marks: Floats, leader: Leader | None = None
) -> Table:
    """Return each row's hazard fit, reusing the fit in `marks` where the row has no shock."""
    return _fill(marks.copy(), ~_is_at_marks(domestic, rows, leader), plain.solve, rows, (), leader)


def _shocked_foreign(
    foreign: Currency,
    domestic: Currency,
    family: Members,
    rows: Cells,
    fitted: Floats,
    jump: Floats,
    leader: Leader | None = None,
) -> Table:
    """Return the foreign curves that price each row, with the implied FX jump held.

    A row with no shock reuses the curves from the fit of the jump. Any other is solved anew.
    """
    at_marks = jump[:, : Fitted.columns(foreign.timeline)].copy()
    is_unsolved = ~(_is_at_marks(domestic, rows, leader) & _is_fitted(jump))
    solve = partial(_held, foreign, family)
    return _fill(at_marks, is_unsolved, solve, rows, (fitted, jump), leader)


def _is_fitted(jump: Floats) -> Bools:
    """Return which rows of the jump's table hold a fit.

    A row with no jump is 0 throughout, and a fitted one starts with a survival near 1.
    """
    return np.asarray(jump[:, 0] != 0)


def _held(
    foreign: Currency,
    family: Members,
    rows: Cells,
    fitted: Floats,
    jump: Floats,
    leader: Leader | None,
) -> Table:
    """Solve for the foreign curves under an FX jump that is already fitted, plus any shift.

    `fitted` and `jump` are the tables of the two fits. A row whose jump is out of range gets NaN. A
    bumped row follows its `leader`, and any other inherits the errors of both fits.
    """
    timeline, guess = foreign.timeline, None
    jumps = rows.jump[:, None] + pieces_of(foreign, jump).take(foreign.pieces(False), axis=1)
    multipliers = hazard.multipliers_of(foreign, fitted) * (1 + bounded_jump(jumps))
    is_void = np.asarray(~(is_jump_in_range(jumps) & np.isfinite(multipliers)).all(axis=1))
    multipliers[is_void] = np.nan
    if leader is not None:
        leaders_fit = Fitted(timeline, leader.curves.table)
        guess = multipliers * np.where(
            leaders_fit.guess == leaders_fit.multipliers,
            1,
            leaders_fit.guess / leaders_fit.multipliers,
        )
        guides = np.where(is_void[:, None], np.nan, leaders_fit.guess)
        leader = replace(leader, rows=_without_jump(leader.rows), multipliers=guides)
    solved = curves.solve(foreign, family, _without_jump(rows), multipliers, leader, guess)
    # The error of a jump stays what it was, so it counts for more where a shift leaves less.
    at_marks = Fitted(timeline, jump).level_errors * (1 + jumps - rows.jump[:, None])
    errors = at_marks / np.maximum(1 + jumps, _LEAST_LEVEL)
    if leader is None:
        inheritance.inherit(solved, hazard.errors_of(foreign, fitted), foreign.pieces(True))
        inheritance.inherit(solved, foreign.by_piece(errors), foreign.pieces(False))
    return Table(np.hstack([solved.table, errors, multipliers, multipliers]))


def _without_jump(rows: Cells) -> Cells:
    return rows.replace(**dict.fromkeys(_ADDED, 0.0)).flat()


@dataclass(frozen=True)
class _JumpFit:
    fitter: Fitter
    domestic: Currency
    is_of_a_book: bool

    def seconds(self, rows: Cells) -> float:
        each = 2.2 * curves.seconds(self.fitter.currency, self.fitter.family, rows) + 2e-4
        return each * float(rows[IS_IMPLIED].mean()) + 5e-6

    def solve(self, rows: Cells, *needed: Floats, leader: Leader | None = None) -> Table:
        """Return the fit of the jump for the rows that imply one, and zeros for the others.

        Quotes that state the jump outright are copied, with no fit.
        """
        foreign = self.fitter.currency
        blank = np.zeros((rows.size, Fitted.columns(foreign.timeline) + len(foreign.quotes)))
        wanted = rows[IS_IMPLIED] > 0
        if foreign.quotes[0].mark.kind == JUMP:
            pieces = [foreign.marks(rows, quote).value for quote in foreign.quotes]
            pieces_of(foreign, blank)[wanted] = np.column_stack(pieces)[wanted]
            return Table(blank)
        if leader is not None:
            wanted = wanted & _is_fitted(leader.curves.table)
        table = _fill(blank, wanted, self._fit, rows, needed, leader)
        if self.is_of_a_book and leader is None:
            for fault in table.faults:
                table.values[fault.where] = 0
        return table

    def _rough_levels(self, rows: Cells) -> Floats:
        """Each foreign spread over the domestic one that ends nearest to it [row, quote]."""
        foreign, domestic = self.fitter.currency, self.domestic
        abroad, at_home = ([q.pillar for q in side.quotes] for side in (foreign, domestic))
        nearest = np.abs(np.subtract.outer(abroad, at_home)).argmin(axis=1)
        marks = rough_spreads(domestic, at_anchor(rows, domestic.refits_jump))
        return np.clip(rough_spreads(foreign, rows) / marks[:, nearest], 0.01, JUMP_LEVEL.highest)

    def _fit(self, rows: Cells, marks: Floats, *others: Floats, leader: Leader | None) -> Table:
        """Fit the jump to the foreign quotes, and return the fit with the jump's pieces appended.

        `marks` is the hazard's fit, and `others` are the curves of the factors outside its family.
        """
        foreign = self.fitter.currency
        # The fit finds the foreign multiplier of the hazard, which is (1 + jump) times the domestic
        # one. Multiplying it by this `path` leaves 1 + jump.
        path = 1 / hazard.multipliers_of(foreign, marks)
        leaders_path = (
            None if leader is None else 1 / hazard.multipliers_of(foreign, leader.needed[0])
        )
        start = self._rough_levels(rows).take(foreign.pieces(False), axis=1) / path
        given = Given(hazard_errors=hazard.errors_of(foreign, marks))
        if factors := [Curves(foreign.timeline, table) for table in others]:
            product = np.prod([factor.values for factor in factors], axis=0)
            error = np.sum([factor.error for factor in factors], axis=0)
            given = replace(given, others=product, error=error)
        table = self.fitter.solve(rows, start, path, given, leader, leaders_path)
        levels = self.fitter.levels(Fitted(foreign.timeline, table.values).multipliers, path)
        return replace(table, values=np.hstack([table.values, levels - 1]))
