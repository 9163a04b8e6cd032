"""Rows of cells with their markets: the terms of their quotes, and the hazards that meet those."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.isda import coupling
from engine.isda.standard import Bootstrapped, Credit, Side, Terms
from engine.model.arrays import BP, Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.method import Method
from engine.model.moving import shocks
from engine.model.moving.rows import MarketRows
from engine.model.parameters import IS_IMPLIED
from engine.model.prices import Fault
from engine.reduced.fitting.fit import SHOCKED_AWAY, Unknown
from engine.reduced.fitting.hazard import HAZARD_LEVEL
from engine.reduced.fitting.jump import JUMP_LEVEL

#: Beside their parameters, rows have the years up to which their curves are wanted.
HORIZON = "horizon"


def _take(found: Bootstrapped, rows: Ints) -> Bootstrapped:
    credit = found.credit
    factors = None if credit.factors is None else credit.factors[rows]
    own = Credit(credit.knots[rows], credit.hazards[rows], credit.recovery[rows], factors)
    return Bootstrapped(own, found.sensitivity[rows], found.outcome[rows])


@dataclass(frozen=True)
class Levels:
    """The three bootstraps of each row."""

    domestic: Bootstrapped
    anchor: Bootstrapped
    foreign: Bootstrapped
    #: False also where the guide's foreign quotes have no fit. Such a row has no jump.
    is_implied: Bools

    @property
    def has_fit(self) -> Bools:
        has_jump = np.isfinite(self.foreign.credit.hazards[:, -1]) | ~self.is_implied
        return np.asarray(np.isfinite(self.domestic.credit.hazards[:, -1]) & has_jump)

    @property
    def first_level(self) -> Floats:
        """1 + the implied jump today, when both currencies see the same state."""
        ratio = self.foreign.credit.hazards / self.anchor.credit.hazards
        first = (np.diff(self.anchor.credit.knots) > 0).argmax(axis=1)
        return np.where(self.is_implied, ratio[np.arange(len(first)), first], 1.0)

    def take(self, rows: Ints) -> "Levels":
        if len(rows) == len(self.is_implied):
            return self
        fits = (_take(each, rows) for each in (self.domestic, self.anchor, self.foreign))
        domestic, anchor, foreign = fits
        return Levels(domestic, anchor, foreign, self.is_implied[rows])

    def on(self, knots: Floats) -> "Levels":
        """With each interval cut into equal parts."""
        parts = (knots.shape[1] - 1) // self.domestic.sensitivity.shape[1]

        def cut(found: Bootstrapped) -> Bootstrapped:
            hazards, sensitivity = (
                np.repeat(a, parts, 1) for a in (found.credit.hazards, found.sensitivity)
            )
            credit = replace(found.credit, knots=knots, hazards=hazards)
            return Bootstrapped(credit, sensitivity, found.outcome)

        return Levels(cut(self.domestic), cut(self.anchor), cut(self.foreign), self.is_implied)


@dataclass(frozen=True)
class Quoted:
    rows: Cells
    tenors: tuple[str, ...]
    home: Side
    abroad: Side
    #: The domestic quotes after all shocks, the same that the jump is fitted at, and the foreign.
    domestic: Terms
    anchor: Terms
    foreign: Terms
    is_at_anchor: Bools
    #: Today, every pillar but each currency's last, and the horizon [row, interval + 1].
    knots: Floats
    #: The relative error of a foreign curve that is the model's own.
    rate_error: Floats

    @classmethod
    def of(cls, rows: Cells, markets: MarketRows, guides: Ints, method: Method) -> "Quoted":
        """`markets` has a row for each of the flat cells."""
        home, abroad, rate_error = _sides(rows, markets, guides, method)
        domestic = anchor = home.terms(markets.domestic, rows, "domestic")
        unshocked = shocks.at_anchor(rows, method.refits_jump)
        held = shocks.holding_the_jump(rows, method.refits_jump)
        is_at_anchor = markets.anchor.equals(markets.domestic)
        for name in held:
            is_at_anchor &= rows[name] == unshocked[name]
        is_implied, foreign = rows[IS_IMPLIED][:, None] > 0, domestic
        if is_implied.any():  # a jump that is given reads neither
            foreign = abroad.terms(markets.foreign, rows, "foreign")
            if not is_at_anchor.all():
                anchor = home.terms(markets.anchor, unshocked, "domestic")
        pillars = [_pillars(markets.today, terms) for terms in (domestic, anchor, foreign)]
        knots = _knots(np.hstack([pillars[0], np.hstack(pillars[1:]) * is_implied]), rows[HORIZON])
        tenors = markets.domestic.tenors
        return cls(
            rows, tenors, home, abroad, domestic, anchor, foreign, is_at_anchor, knots, rate_error
        )

    def take(self, rows: Ints) -> "Quoted":
        if len(rows) == len(self.knots) and (np.diff(rows) == 1).all():
            return self
        taken: dict[str, Any] = {
            name: own[rows] if isinstance(own, np.ndarray) else own.take(rows)
            for name, own in vars(self).items()
            if name != "tenors"
        }
        return Quoted(**taken, tenors=self.tenors)

    def kinks_of_lag(self, horizon: float) -> Floats:
        """For one row: where the discount from a default to its settlement has a corner."""
        lag = self.rows["settlement_lag"].item()
        sides = (side.curves.starts[side.place[0]] for side in (self.home, self.abroad))
        pillars = np.concatenate([[], *(own for own in sides if lag and len(own) < 100)])
        kinks = np.append(pillars, pillars - lag)
        return kinks[(kinks > 0) & (kinks < horizon)]

    def levels(
        self,
        knots: Floats,
        guides: Ints,
        factors: Sequence[Floats | None] = (None, None, None),
        is_rough: bool = False,
    ) -> Levels:
        """`factors` are the coupling's, for each bootstrap.

        If it `is_rough`, a row with no fit gets plausible hazards, from which to find them.
        """
        like = Credit(knots, np.ones_like(knots[:, 1:]), self.rows["R0"])
        domestic = anchor = self.home.bootstrap(
            self.domestic, replace(like, factors=factors[0]), HAZARD_LEVEL
        )
        if self.anchor is not self.domestic and not self.is_at_anchor.all():
            anchor = self.home.bootstrap(
                self.anchor, replace(like, factors=factors[1]), HAZARD_LEVEL
            )
        if is_rough:
            for found in (domestic, anchor):
                np.nan_to_num(found.credit.hazards, copy=False, nan=0.05)
        is_implied = self.rows[IS_IMPLIED] > 0
        wanted = replace(self.foreign, ends=self.foreign.ends * is_implied[:, None])
        foreign = self.abroad.bootstrap(
            wanted, replace(anchor.credit, factors=factors[2]), JUMP_LEVEL
        )
        hazards = foreign.credit.hazards
        if is_rough:
            hazards[...] = np.where(np.isnan(hazards), anchor.credit.hazards, hazards)
        is_implied &= np.isfinite(hazards[guides, -1])
        hazards[~is_implied] = domestic.credit.hazards[~is_implied]
        return Levels(domestic, anchor, foreign, is_implied)

    def faults(self, levels: Levels) -> tuple[list[Fault], list[Fault]]:
        """Those of the domestic quotes, and those that only an implied jump has."""
        is_implied = self.rows[IS_IMPLIED] > 0
        has_anchor = levels.anchor.outcome[:, 0] == 0
        at_home = self._faults(levels.domestic, self.domestic, "", HAZARD_LEVEL, True)
        abroad = (
            *self._faults(levels.anchor, self.anchor, "", HAZARD_LEVEL, is_implied),
            *self._faults(
                levels.foreign, self.foreign, "foreign ", JUMP_LEVEL, is_implied & has_anchor
            ),
        )
        return list(at_home), list(abroad)

    def _faults(
        self, found: Bootstrapped, terms: Terms, side: str, unknown: Unknown, counts: Bools | bool
    ) -> Iterator[Fault]:
        from engine.rbf.kernels.isda import FITTED, TOO_HIGH, TOO_LOW

        ending, quote = found.outcome.T
        if not (is_off := (ending != FITTED) & counts).any():
            return
        at = np.arange(len(quote)), quote
        is_gone, tenors = np.isnan(terms.coupons_bp[at]), terms.tenors[at]
        causes = {
            SHOCKED_AWAY: is_gone,
            unknown.too_low: ending == TOO_LOW,
            unknown.too_high: ending == TOO_HIGH,
        }
        for cause, has_it in causes.items():
            for tenor in np.unique(tenors[is_off & has_it]).tolist():
                reason = f"the {side}{self.tenors[tenor]} quote {cause}"
                yield Fault("invalid", reason, is_off & has_it & (tenors == tenor))
            is_off = is_off & ~has_it
        if is_off.any():
            yield Fault("failed", f"the fit of {unknown.name} did not converge", is_off)


def _sides(
    rows: Cells, markets: MarketRows, guides: Ints, method: Method
) -> tuple[Side, Side, Floats]:
    """The domestic one, the foreign one, and the relative error of the foreign curve."""
    today, calendar, rates = markets.today, markets.domestic_calendar, markets.domestic_rates
    shift = rows["domestic_rate_shift_bp"] * BP
    home = Side.of(today, calendar, rates, shift if rates else shift + rows["r"])
    shift = rows["foreign_rate_shift_bp"] * BP
    abroad = Side.of(today, markets.foreign_calendar, markets.foreign_rates, shift)
    if markets.foreign_rates:
        return home, abroad, np.zeros(rows.size)
    horizons = rows[HORIZON] + np.ceil(rows["settlement_lag"][guides])
    curves, place, error = coupling.model_rates(rows, guides, horizons, method.tolerance)
    return home, replace(abroad, curves=curves, place=place), error


def _pillars(today: Ints, terms: Terms) -> Floats:
    """Return the years to where the pieces of the hazard meet, with 0 for a missing quote.

    As in ISDA's own code, a piece ends on its quote's end date, even if that is no business day.
    The last piece goes on for ever.
    """
    days_to_end = terms.ends[:, :-1] - today[:, None]
    return np.asarray(np.maximum(days_to_end, 0) / 365)


def _knots(pillars: Floats, horizons: Floats) -> Floats:
    pillars = np.sort(np.column_stack([np.zeros(len(pillars)), pillars]), axis=1)
    pillars[:, 1:][np.diff(pillars) == 0] = 0
    pillars.sort(axis=1)
    return np.column_stack([pillars[:, (pillars > 0).any(axis=0).argmax() - 1 :], horizons])
