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
        """That of the march, if there is one. Where quotes are repriced, their own fit is exact."""
        plain = self.levels.foreign.credit
        if self.marched is None:
            return plain
        hazard, lengths = self.marched.foreign, np.diff(plain.knots)[..., None]
        integrals = hazard.integrals
        mean = integrals[..., -1:]
        alive = np.exp((mean * POINTS - integrals) * lengths)
        defaults = alive * np.where(mean > 0, hazard.values / mean, 1.0)
        values = np.stack([alive, defaults, defaults, defaults], axis=2)
        if self.factors is None:
            values[:, :, 2:] *= np.stack([1 - plain.recovery, plain.recovery], 1)[:, None, :, None]
        else:
            values *= self.factors
        return replace(plain, hazards=mean[..., 0], factors=through(values))

    @property
    def inherited(self) -> tuple[Floats | float, Floats | float]:
        """The relative error that a foreign and a domestic price may have from the levels."""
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
    """Rows in groups that met the tolerance on as many parts, with the levels of their grids."""
    levels = multiplier.first_levels(wanted, tolerance)[guides]
    waiting = [(np.arange(len(guides)), parts, np.full(len(guides), np.inf))]
    while waiting:
        places, parts, before = waiting.pop()
        if len(places) * parts * wanted.knots.shape[1] * 8 > _MOST_STEPS and np.ptp(guides[places]):
            is_low = guides[places] < guides[places].mean()
            waiting += [(places[half], parts, before[half]) for half in (is_low, ~is_low)]
            continue
        own, leaders = wanted.take(places), _among(guides, places)
        own = multiplier.on_finer_knots(own, subdivided(own.knots, parts))
        marched = multiplier.march(own, leaders, levels[places])
        error, of_steps = marched.error[leaders], marched.time_error[leaders]
        needs_steps = ~(of_steps <= tolerance / 2) & (parts < _MOST_PARTS)
        needs_nodes = ~(marched.grid_error[leaders] <= tolerance / 2) & (levels[places] < TOP)
        is_stuck = (parts >= 8) & ~(error < 0.8 * before) & np.isfinite(before)
        goes_on = (error > tolerance) & (needs_steps | needs_nodes) & ~is_stuck
        if len(done := np.flatnonzero(~goes_on)):
            yield places[done], levels[places[done]], marched.take(done)
        levels[places] = np.minimum(levels[places] + 2 * (goes_on & needs_nodes), TOP)
        factor = np.where(needs_steps, np.where(of_steps > 3 * tolerance, 4, 2), 1)
        for times in np.unique(factor[goes_on]).tolist():
            again = goes_on & (factor == times)
            waiting.append((places[again], min(parts * times, _MOST_PARTS), error[again]))


def fit(quoted: QuotedRows, guides: Ints, needs_march: Bools, tolerance: float) -> Iterator[Fitted]:
    """Each row takes the grids and the rounds of its guide. One with no fit is not marched."""
    levels = quoted.levels(quoted.knots, guides)
    is_usable = levels.has_fit & levels.has_fit[guides]
    is_coupled = coupling.is_coupled(quoted.rows)[guides] & quoted.rows.valid(1e-4)[guides]
    has_use = np.bincount(guides, needs_march, len(guides))[guides] > 0
    is_marched = is_usable & has_use & ~is_coupled
    if len(own := np.flatnonzero(~is_marched & ~is_coupled)):
        yield Fitted(own, quoted.take(own), levels.take(own))
    if len(own := np.flatnonzero(is_marched)):
        wanted = _forwards(quoted.take(own), levels.take(own))
        for done, _, marched in _refined(wanted, _among(guides, own), tolerance):
            places, knots = own[done], marched.foreign.knots
            uncut = levels.take(places)
            yield Fitted(places, quoted.take(places), uncut.on(knots), marched, uncut=uncut)
    if len(own := np.flatnonzero(is_coupled)):
        for alike in grouped(_timelines(quoted.take(own))[_among(guides, own)]):
            places = own[alike]
            for found in _coupled(quoted.take(places), _among(guides, places), tolerance):
                yield replace(found, places=places[found.places])


def _timelines(quoted: QuotedRows) -> Floats:
    """Equal rows where fits can share a timeline."""
    rows, lags = quoted.rows, quoted.rows["settlement_lag"]
    curves = [side.place * (lags > 0) for side in (quoted.home, quoted.abroad)]
    ties = [correlated(rows, name) for name in ("rho_y_R", "rho_y_rf")]
    return np.column_stack([quoted.knots, coupling.fastest_rates(rows), lags, *curves, *ties])


def _coupled(quoted: QuotedRows, guides: Ints, tolerance: float) -> Iterator[Fitted]:
    """Rows whose guides share a timeline."""
    guide = quoted.take(guides[:1])
    *pillars, horizon = np.unique(guide.knots)[1:].tolist()
    fastest = coupling.fastest_rates(guide.rows).item()
    timeline = Timeline(horizon, 0.125, tuple(pillars), _OF_A_SOLVE * tolerance, fastest)
    breaks = np.union1d(timeline.breaks, guide.kinks_of_lag(horizon))
    start = quoted.levels(np.tile(breaks, (len(guides), 1)), guides, is_rough=True)
    parts = int(2 ** max(np.ceil(np.log2(1e-5 / max(tolerance, 1e-9)) / 4), 0))
    for done, sizes, marched in _refined(_forwards(quoted, start), guides, tolerance / 2, parts):
        rounds = _Rounds(quoted.take(done), _among(guides, done), sizes, timeline)
        for found in rounds.settle(start.take(done).on(marched.foreign.knots), marched, tolerance):
            yield replace(found, places=done[found.places])


@dataclass(frozen=True)
class _Rounds:
    quoted: QuotedRows
    guides: Ints
    sizes: Ints
    timeline: Timeline

    def _coupling(self, domestic: bool) -> Coupling:
        quoted = self.quoted
        currency = Currency(domestic, self.timeline, False, None, by_node=True)
        guide = currency.view(quoted.rows.take(self.guides[:1]))
        side = quoted.home if domestic else quoted.abroad
        is_tied = bool(coupling.is_tied_to_hazard(guide).any())
        return Coupling(currency, side, quoted.rows, self.guides, is_tied)

    def _factors(self, marched: Marched) -> tuple[list[Floats], Floats]:
        """Those of the domestic, the anchor's, the foreign quotes' and the foreign curves."""
        at_home, abroad, nodes = self._coupling(True), self._coupling(False), self.timeline.nodes
        level, shocked, anchor = (
            np.exp(pieces.at(nodes))
            for pieces in (marched.log_jump, marched.log_multiplier, marched.log_anchor)
        )
        held = np.maximum(level + self.quoted.rows.jump[:, None], 1e-7) * shocked
        knots, solved = marched.foreign.knots[0], []
        for own, first, second in ((at_home, shocked, anchor), (abroad, level * anchor, held)):
            solved.append(own.factors(knots, first))
            solved.append(
                solved[-1] if np.array_equal(first, second) else own.factors(knots, second)
            )
        return [values for values, _ in solved], np.max([error for _, error in solved], axis=0)

    def settle(
        self, levels: Levels, marched: Marched, tolerance: float, rounds: int = 1
    ) -> Iterator[Fitted]:
        """A row stops once the hazards of its guide do. Its last step is always a bootstrap."""
        quoted, knots = self.quoted, marched.foreign.knots
        (*of_fits, of_foreign), error = self._factors(marched)
        before, levels = (
            _forwards(quoted, levels),
            quoted.levels(knots, self.guides, list(map(through, of_fits))),
        )
        wanted = _forwards(quoted, levels)
        is_usable = levels.has_fit & levels.has_fit[self.guides]
        wanted = _where(is_usable, wanted, before)
        marched = multiplier.march(wanted, self.guides, self.sizes)
        moved = np.max(
            [_moved(wanted, before, name) for name in ("domestic", "anchor", "foreign")], 0
        )
        is_tied = self._coupling(False).is_tied
        # The factors move by less than a third of what the hazards do.
        left = np.nan_to_num(moved[self.guides]) / 3 * is_tied
        goes_on = (left > tolerance / 10) & (rounds < _MOST_ROUNDS)
        if len(own := np.flatnonzero(~goes_on)):
            error = (error[self.guides] + left)[own]
            yield Fitted(
                own, quoted.take(own), levels.take(own), marched.take(own), of_foreign[own], error
            )
        if len(own := np.flatnonzero(goes_on)):
            rest = _Rounds(
                quoted.take(own), _among(self.guides, own), self.sizes[own], self.timeline
            )
            for found in rest.settle(levels.take(own), marched.take(own), tolerance, rounds + 1):
                yield replace(found, places=own[found.places])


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
