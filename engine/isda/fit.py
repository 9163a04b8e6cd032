"""Fit rows of cells to their markets, and march only those whose prices need it.

With constant recovery and independent rates, a bootstrap is all that a domestic price needs, and a
foreign one too if its own quotes are repriced. Other rows go round: bootstrap, march, find what the
coupling multiplies the curves by, and bootstrap again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.isda import coupling, multiplier
from engine.isda.coupling import Coupling
from engine.isda.multiplier import Forwards, Marched
from engine.isda.pieces import POINTS, subdivided, through
from engine.isda.quoted import Levels, QuotedRows
from engine.model.arrays import Bools, Floats, Ints, grouped
from engine.model.relevance import correlated
from engine.rbf.blocks import Factor
from engine.rbf.sizing import TOP
from engine.rbf.timeline import Timeline
from engine.reduced.currency import Currency
from engine.standard.curves import Credit

#: An interval between pillars is cut into at most so many parts.
_MOST_PARTS = 128
_MOST_ROUNDS = 12
#: The share of the tolerance that a coupled solve may take. A fit passes on more than it is given.
_OF_A_SOLVE = 0.25
#: So many steps of a march are held at once.
_MOST_STEPS = 400_000


@dataclass(frozen=True)
class Fitted:
    """Some rows of a `QuotedRows`, which have as many intervals each."""

    places: Ints
    quoted: QuotedRows
    levels: Levels
    marched: Marched | None = None
    #: The coupling's factors on the foreign curves of the march, and its relative error.
    factors: Floats | None = None
    error: Floats | float = 0.0
    #: The levels before a march cut their intervals finer, if it changes nothing else of them.
    uncut: Levels | None = None

    @property
    def bootstrapped(self) -> Levels:
        """For prices that need no march: they have the same bits whether or not there is one."""
        return self.uncut or self.levels

    @cached_property
    def is_repriced(self) -> Bools:
        is_unshifted: Bools = self.quoted.rows.jump == 0
        return self.levels.is_implied & self.quoted.is_at_anchor & is_unshifted

    @cached_property
    def foreign(self) -> Credit:
        """Return the credit curve that prices foreign contracts.

        With no PDE march, it is the bootstrap of the foreign quotes. With one, it has the marched
        hazard's mean on each interval, and polynomial factors for how survival, default, loss and
        recovery depart from that flat hazard within the interval.
        """
        bootstrapped = self.levels.foreign.credit
        if self.marched is None:
            return bootstrapped
        hazard, lengths = self.marched.foreign, np.diff(bootstrapped.knots)[..., None]
        integrals = hazard.integrals
        mean = integrals[..., -1:]
        alive = np.exp((mean * POINTS - integrals) * lengths)
        defaults = alive * np.where(mean > 0, hazard.values / mean, 1.0)
        values = np.stack([alive, defaults, defaults, defaults], axis=2)
        if self.factors is None:
            values[:, :, 2:] *= np.stack([1 - bootstrapped.recovery, bootstrapped.recovery], 1)[
                :, None, :, None
            ]
        else:
            values *= self.factors
        return replace(bootstrapped, hazards=mean[..., 0], factors=through(values))

    @property
    def inherited(self) -> tuple[Floats | float, Floats | float]:
        """Return the relative errors that a foreign and a domestic price inherit from the fit.

        Only a coupled fit has any: the bootstrap magnifies the error of its coupling factors.
        """
        if self.factors is None:
            return 0.0, 0.0
        levels = self.levels
        of_foreign = np.maximum(levels.domestic.sensitivity, levels.foreign.sensitivity)
        return (
            self.error * _passed_on(self.foreign, of_foreign),
            self.error * _passed_on(levels.domestic.credit, levels.domestic.sensitivity),
        )


def _passed_on(credit: Credit, sensitivity: Floats) -> Floats:
    """The most that a level's error counts for: by the share of defaults that fall in its piece."""
    defaulted = 1 - credit.alive
    begins = np.diff(sensitivity, prepend=np.nan) != 0
    before = np.maximum.accumulate(np.where(begins, defaulted[:, :-1], 0), axis=1)
    share = 1 - before / np.maximum(defaulted[:, 1:], 1e-300)
    return np.asarray((sensitivity * share).max(axis=1))


def _forwards(quoted: QuotedRows, levels: Levels) -> Forwards:
    """Collect the bootstrapped forward hazards that the PDE march must reproduce.

    The anchor is the domestic curve from which an FX jump is implied. A row whose jump is given has
    no use for that or for the foreign curve, and repeats its domestic hazards.
    """
    domestic, is_implied = levels.domestic.credit, levels.is_implied[:, None]
    return Forwards(
        knots=domestic.knots,
        domestic=domestic.hazards,
        anchor=np.where(is_implied, levels.anchor.credit.hazards, domestic.hazards),
        foreign=np.where(is_implied, levels.foreign.credit.hazards, domestic.hazards),
        is_implied=levels.is_implied,
        jump=np.maximum(quoted.rows.jump, -11.0),
        factor=Factor.of(quoted.rows, "y"),
    )


def _among(guides: Ints, places: Ints) -> Ints:
    """The guides of some rows, as places among those rows."""
    return np.searchsorted(places, guides[places])


def _refined(
    wanted: Forwards, guides: Ints, tolerance: float, parts: int = 1
) -> Iterator[tuple[Ints, Ints, Marched]]:
    """March the rows, refining time steps and grids until each meets the tolerance or a limit.

    Yields groups that finished together: their places, the levels of their grid sizes, and their
    results. `parts` is the number of pieces into which each interval is cut at first. A row is
    refined exactly as its guide is, the row of which it is a small bump.
    """
    levels = multiplier.first_levels(wanted, tolerance)[guides]
    waiting = [(np.arange(len(guides)), parts, np.full(len(guides), np.inf))]
    while waiting:
        places, parts, previous_error = waiting.pop()
        # Halve a group that would take too much memory, keeping each row with its guide.
        if len(places) * parts * wanted.knots.shape[1] * 8 > _MOST_STEPS and np.ptp(guides[places]):
            is_low = guides[places] < guides[places].mean()
            waiting += [(places[half], parts, previous_error[half]) for half in (is_low, ~is_low)]
            continue
        forwards, leaders = wanted.take(places), _among(guides, places)
        forwards = multiplier.on_finer_knots(forwards, subdivided(forwards.knots, parts))
        marched = multiplier.march(forwards, leaders, levels[places])
        error, time_error = marched.error[leaders], marched.time_error[leaders]
        needs_steps = ~(time_error <= tolerance / 2) & (parts < _MOST_PARTS)
        needs_nodes = ~(marched.grid_error[leaders] <= tolerance / 2) & (levels[places] < TOP)
        # Give up where a fine march no longer cuts the error by a fifth.
        is_stuck = (parts >= 8) & ~(error < 0.8 * previous_error) & np.isfinite(previous_error)
        goes_on = (error > tolerance) & (needs_steps | needs_nodes) & ~is_stuck
        if len(done := np.flatnonzero(~goes_on)):
            yield places[done], levels[places[done]], marched.take(done)
        levels[places] = np.minimum(levels[places] + 2 * (goes_on & needs_nodes), TOP)
        factor = np.where(needs_steps, np.where(time_error > 3 * tolerance, 4, 2), 1)
        for step_factor in np.unique(factor[goes_on]).tolist():
            again = goes_on & (factor == step_factor)
            waiting.append((places[again], min(parts * step_factor, _MOST_PARTS), error[again]))


def fit(quoted: QuotedRows, guides: Ints, needs_march: Bools, tolerance: float) -> Iterator[Fitted]:
    """Bootstrap each row's hazards, solve the PDE where that is needed, and yield rows in groups.

    There are three kinds: rows for which the bootstrap is enough or has failed, rows that need one
    march of the PDE, and rows whose coupled recovery or rate needs rounds of both. Each row is
    treated like its guide, the row of which it is a small bump, so that differences are smooth.
    """
    levels = quoted.levels(quoted.knots, guides)
    is_usable = levels.has_fit & levels.has_fit[guides]
    is_coupled = coupling.is_coupled(quoted.rows)[guides] & quoted.rows.valid(1e-4)[guides]
    group_needs_march = np.bincount(guides, needs_march, len(guides))[guides] > 0
    is_marched = is_usable & group_needs_march & ~is_coupled
    if len(chosen := np.flatnonzero(~is_marched & ~is_coupled)):
        yield Fitted(chosen, quoted.take(chosen), levels.take(chosen))
    if len(chosen := np.flatnonzero(is_marched)):
        wanted = _forwards(quoted.take(chosen), levels.take(chosen))
        for done, _, marched in _refined(wanted, _among(guides, chosen), tolerance):
            places, knots = chosen[done], marched.foreign.knots
            uncut = levels.take(places)
            yield Fitted(places, quoted.take(places), uncut.on(knots), marched, uncut=uncut)
    if len(chosen := np.flatnonzero(is_coupled)):
        for alike in grouped(_timelines(quoted.take(chosen))[_among(guides, chosen)]):
            places = chosen[alike]
            for fitted in _coupled(quoted.take(places), _among(guides, places), tolerance):
                yield replace(fitted, places=places[fitted.places])


def _timelines(quoted: QuotedRows) -> Floats:
    """Equal rows where fits can share a timeline."""
    rows, lags = quoted.rows, quoted.rows["settlement_lag"]
    curves = [side.place * (lags > 0) for side in (quoted.home, quoted.abroad)]
    ties = [correlated(rows, name) for name in ("rho_y_R", "rho_y_rf")]
    return np.column_stack([quoted.knots, coupling.fastest_rates(rows), lags, *curves, *ties])


def _coupled(quoted: QuotedRows, guides: Ints, tolerance: float) -> Iterator[Fitted]:
    """Fit rows that share a timeline, and whose recovery or rate is coupled to the legs.

    A rough bootstrap and a march settle the grids. Rounds of bootstrap and march then converge on
    those grids.
    """
    guide = quoted.take(guides[:1])
    *pillars, horizon = np.unique(guide.knots)[1:].tolist()
    fastest = coupling.fastest_rates(guide.rows).item()
    timeline = Timeline(horizon, 0.125, tuple(pillars), _OF_A_SOLVE * tolerance, fastest)
    breaks = np.union1d(timeline.breaks, guide.kinks_of_lag(horizon))
    start = quoted.levels(np.tile(breaks, (len(guides), 1)), guides, is_rough=True)
    # Below a tolerance of 1e-5, start with twice the steps for each factor of 16.
    parts = int(2 ** max(np.ceil(np.log2(1e-5 / max(tolerance, 1e-9)) / 4), 0))
    for done, sizes, marched in _refined(_forwards(quoted, start), guides, tolerance / 2, parts):
        rounds = _Rounds(quoted.take(done), _among(guides, done), sizes, timeline)
        for fitted in rounds.settle(start.take(done).on(marched.foreign.knots), marched, tolerance):
            yield replace(fitted, places=done[fitted.places])


@dataclass(frozen=True)
class _Rounds:
    quoted: QuotedRows
    guides: Ints
    sizes: Ints
    timeline: Timeline

    def _coupling(self, domestic: bool) -> Coupling:
        """Return the solver of one currency's ratios of coupled curves to the standard model's."""
        quoted = self.quoted
        currency = Currency(domestic, self.timeline, False, None, by_node=True)
        guide = currency.view(quoted.rows.take(self.guides[:1]))
        side = quoted.home if domestic else quoted.abroad
        is_tied = bool(coupling.is_tied_to_hazard(guide).any())
        return Coupling(currency, side, quoted.rows, self.guides, is_tied)

    def _factors(self, marched: Marched) -> tuple[list[Floats], Floats]:
        """Return the coupling factors of four credit curves, and each row's worst error in them.

        A coupling factor is the ratio of a curve with a moving recovery, a settlement lag or a
        correlated rate to the standard model's. It depends on the curve's hazard multiplier.

        The curves are, in order: the domestic one with the row's shocks; the anchor, which is the
        domestic one that the FX jump is implied from; that of the foreign quotes; and the foreign
        one that prices, which has the shocks and any given jump or shift of the jump.
        """
        at_home, abroad = self._coupling(domestic=True), self._coupling(domestic=False)
        nodes, knots = self.timeline.nodes, marched.foreign.knots[0]
        one_plus_implied_jump = np.exp(marched.log_jump.at(nodes))
        one_plus_jump = np.maximum(one_plus_implied_jump + self.quoted.rows.jump[:, None], 1e-7)

        domestic_multiplier = np.exp(marched.log_multiplier.at(nodes))
        anchor_multiplier = np.exp(marched.log_anchor.at(nodes))
        foreign_quotes_multiplier = one_plus_implied_jump * anchor_multiplier
        foreign_pricing_multiplier = one_plus_jump * domestic_multiplier

        solved = []
        for in_currency, first, second in (
            (at_home, domestic_multiplier, anchor_multiplier),
            (abroad, foreign_quotes_multiplier, foreign_pricing_multiplier),
        ):
            of_first = in_currency.factors(knots, first)
            # Without shocks, a currency's two multipliers are equal, and one solve serves both.
            is_same = np.array_equal(first, second)
            of_second = of_first if is_same else in_currency.factors(knots, second)
            solved += [of_first, of_second]
        worst_error = np.max([error for _, error in solved], axis=0)
        return [factors for factors, _ in solved], worst_error

    def settle(
        self, levels: Levels, marched: Marched, tolerance: float, rounds: int = 1
    ) -> Iterator[Fitted]:
        """Repeat the coupling, the bootstrap and the march until the hazards settle.

        Yields the fits in groups. A row stops once the hazards of its guide do, and the rest go
        into another round. The hazards that are yielded always come from a bootstrap.
        """
        quoted, knots = self.quoted, marched.foreign.knots
        # The first three sets of factors go to the bootstraps of the domestic, anchor and foreign
        # quotes. The last belongs to the curve that prices foreign contracts.
        (*of_fits, of_foreign), error = self._factors(marched)
        before = _forwards(quoted, levels)
        levels = quoted.levels(knots, self.guides, list(map(through, of_fits)))
        wanted = _forwards(quoted, levels)
        is_usable = levels.has_fit & levels.has_fit[self.guides]
        wanted = _where(is_usable, wanted, before)
        marched = multiplier.march(wanted, self.guides, self.sizes)
        moved = np.max(
            [_moved(wanted, before, name) for name in ("domestic", "anchor", "foreign")], 0
        )
        is_tied = self._coupling(False).is_tied
        # The factors move by less than a third of what the hazards do.
        remaining_error = np.nan_to_num(moved[self.guides]) / 3 * is_tied
        goes_on = (remaining_error > tolerance / 10) & (rounds < _MOST_ROUNDS)
        if len(chosen := np.flatnonzero(~goes_on)):
            error = (error[self.guides] + remaining_error)[chosen]
            yield Fitted(
                chosen,
                quoted.take(chosen),
                levels.take(chosen),
                marched.take(chosen),
                of_foreign[chosen],
                error,
            )
        if len(chosen := np.flatnonzero(goes_on)):
            unsettled = _Rounds(
                quoted.take(chosen), _among(self.guides, chosen), self.sizes[chosen], self.timeline
            )
            for fitted in unsettled.settle(
                levels.take(chosen), marched.take(chosen), tolerance, rounds + 1
            ):
                yield replace(fitted, places=chosen[fitted.places])


def _where(is_chosen: Bools, chosen: Forwards, other: Forwards) -> Forwards:
    hazards = {
        name: np.where(is_chosen[:, None], getattr(chosen, name), getattr(other, name))
        for name in ("domestic", "anchor", "foreign")
    }
    return replace(chosen, **hazards)


def _moved(wanted: Forwards, before: Forwards, name: str) -> Floats:
    """How far one curve's survival has moved, relative to its probability of default."""
    lengths = np.diff(wanted.knots)
    now, then = ((getattr(each, name) * lengths).cumsum(axis=1) for each in (wanted, before))
    return np.asarray(
        (np.abs(now - then) / np.maximum(np.expm1(np.minimum(now, 50)), 1e-300)).max(axis=1)
    )
