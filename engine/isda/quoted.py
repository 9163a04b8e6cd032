"""Rows of cells with their markets: the terms of their quotes, and the hazards that meet those."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.isda import coupling
from engine.model.arrays import BP, Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.faults import Fault
from engine.model.method import Method
from engine.model.moving import shocks
from engine.model.moving.rows import MarketRows, Quotes
from engine.model.parameters import IS_IMPLIED
from engine.model.pricing import Contracts
from engine.model.unknowns import HAZARD_LEVEL, JUMP_LEVEL, SHOCKED_AWAY, Unknown
from engine.standard.curves import Credit
from engine.standard.flat import FlatHazard
from engine.standard.kernels import FITTED, TOO_HIGH, TOO_LOW
from engine.standard.model import Bootstrapped, StandardModel, Terms


def horizons(contracts: Contracts) -> Floats:
    """Return the years up to which each cell's curves are solved.

    That is the first whole year past the last quote or, for a longer contract, a multiple of five.
    So the contracts on one market mostly share their curves.
    """
    markets, row = contracts.markets, contracts.market_row
    all_quotes = markets.domestic, markets.anchor, markets.foreign
    last_end = np.hstack([quotes.ends * quotes.is_quoted for quotes in all_quotes]).max(axis=1)
    of_quotes = np.ceil((last_end - markets.today) / 365 + 0.05)[row]
    of_contract = (contracts.end - markets.today[row]) / 365 + 0.05
    if of_contract.max() <= of_quotes.min():
        return np.asarray(of_quotes)
    return np.where(of_contract <= of_quotes, of_quotes, 5 * np.ceil(of_contract / 5))


@dataclass(frozen=True)
class Levels:
    """The three bootstraps of each row, whose quotes `QuotedRows` describes."""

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
        """Return the bootstraps of some rows, which must be in rising order."""
        if len(rows) == len(self.is_implied):
            return self
        return Levels(
            self.domestic.take(rows),
            self.anchor.take(rows),
            self.foreign.take(rows),
            self.is_implied[rows],
        )

    def on(self, knots: Floats) -> "Levels":
        """Return the same hazards on finer knots, which cut each interval into equal parts."""
        parts = (knots.shape[1] - 1) // self.domestic.sensitivity.shape[1]

        def cut(whole: Bootstrapped) -> Bootstrapped:
            hazards = np.repeat(whole.credit.hazards, parts, axis=1)
            credit = replace(whole.credit, knots=knots, hazards=hazards)
            return Bootstrapped(credit, np.repeat(whole.sensitivity, parts, axis=1), whole.outcome)

        return Levels(cut(self.domestic), cut(self.anchor), cut(self.foreign), self.is_implied)


@dataclass(frozen=True)
class QuotedRows:
    rows: Cells
    tenors: tuple[str, ...]
    #: The standard model in the domestic currency, and in the foreign one.
    home: StandardModel
    abroad: StandardModel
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
    def of(
        cls, rows: Cells, markets: MarketRows, horizons: Floats, guides: Ints, method: Method
    ) -> "QuotedRows":
        """Apply each row's shocks to its quotes, and gather all that its bootstraps need.

        The anchor is the set of domestic quotes from which an FX jump is implied. `rows` are flat
        cells, and `markets`, `horizons` and `guides` have an entry for each.
        """
        home = domestic_model(rows, markets)
        abroad, rate_error = foreign_model(rows, markets, horizons, guides, method.tolerance)
        at_anchor = shocks.at_anchor(rows, method.refits_jump)
        is_at_anchor = markets.anchor.equals(markets.domestic)
        for name in shocks.holding_the_jump(rows, method.refits_jump):
            is_at_anchor &= rows[name] == at_anchor[name]

        domestic = anchor = foreign = _terms(home, markets.domestic, rows, "domestic")
        is_implied = rows[IS_IMPLIED] > 0
        if is_implied.any():  # a jump that is given reads neither the anchor nor the foreign quotes
            foreign = _terms(abroad, markets.foreign, rows, "foreign")
            if not is_at_anchor.all():
                anchor = _terms(home, markets.anchor, at_anchor, "domestic")

        of_jump = np.hstack([_pillars(markets.today, anchor), _pillars(markets.today, foreign)])
        pillars = np.hstack([_pillars(markets.today, domestic), of_jump * is_implied[:, None]])
        return cls(
            rows=rows,
            tenors=markets.domestic.tenors,
            home=home,
            abroad=abroad,
            domestic=domestic,
            anchor=anchor,
            foreign=foreign,
            is_at_anchor=is_at_anchor,
            knots=_knots(pillars, horizons),
            rate_error=rate_error,
        )

    def take(self, rows: Ints) -> "QuotedRows":
        """Return only these rows, or this same object if they are all of them in order."""
        if len(rows) == len(self.knots) and (np.diff(rows) == 1).all():
            return self
        return QuotedRows(
            rows=self.rows.take(rows),
            tenors=self.tenors,
            home=self.home.take(rows),
            abroad=self.abroad.take(rows),
            domestic=self.domestic.take(rows),
            anchor=self.anchor.take(rows),
            foreign=self.foreign.take(rows),
            is_at_anchor=self.is_at_anchor[rows],
            knots=self.knots[rows],
            rate_error=self.rate_error[rows],
        )

    def kinks_of_lag(self, horizon: float) -> Floats:
        """Return where one row's discount from a default to its settlement has a corner."""
        lag = self.rows["settlement_lag"].item()
        pillars = np.concatenate([self.home.kinks(0), self.abroad.kinks(0)]) if lag else np.zeros(0)
        kinks = np.append(pillars, pillars - lag)
        return kinks[(kinks > 0) & (kinks < horizon)]

    def levels(
        self,
        knots: Floats,
        guides: Ints,
        factors: Sequence[Floats | None] = (None, None, None),
        is_rough: bool = False,
    ) -> Levels:
        """Bootstrap three hazard curves for each row: domestic, anchor and foreign.

        The anchor is the domestic curve from which the FX jump is implied. The foreign quotes are
        fitted only where it is implied, and elsewhere the domestic hazards stand in. `factors`
        correct each curve's legs for a coupled recovery or rate. With `is_rough`, a row with no fit
        gets plausible hazards, from which to find those factors.
        """
        of_domestic, of_anchor, of_foreign = factors
        flat = Credit(knots, np.ones_like(knots[:, 1:]), self.rows["R0"], of_domestic)
        domestic = anchor = self.home.bootstrap(self.domestic, flat, HAZARD_LEVEL)
        if self.anchor is not self.domestic and not self.is_at_anchor.all():
            anchor = self.home.bootstrap(
                self.anchor, replace(flat, factors=of_anchor), HAZARD_LEVEL
            )
        if is_rough:
            np.nan_to_num(domestic.credit.hazards, copy=False, nan=0.05)
            np.nan_to_num(anchor.credit.hazards, copy=False, nan=0.05)

        is_implied = self.rows[IS_IMPLIED] > 0
        # An end of 0 stands for no quote.
        quotes = replace(self.foreign, ends=self.foreign.ends * is_implied[:, None])
        like_anchor = replace(anchor.credit, factors=of_foreign)
        foreign = self.abroad.bootstrap(quotes, like_anchor, JUMP_LEVEL)
        hazards = foreign.credit.hazards
        if is_rough:
            hazards[...] = np.where(np.isnan(hazards), anchor.credit.hazards, hazards)
        is_implied &= np.isfinite(hazards[guides, -1])
        hazards[~is_implied] = domestic.credit.hazards[~is_implied]
        return Levels(domestic, anchor, foreign, is_implied)

    def faults(self, levels: Levels) -> tuple[list[Fault], list[Fault]]:
        """Return the faults of the domestic quotes, and those that only an implied jump has."""
        is_implied = self.rows[IS_IMPLIED] > 0
        has_anchor = is_implied & (levels.anchor.outcome[:, 0] == FITTED)
        of_hazard = self._faults(levels.domestic, self.domestic, HAZARD_LEVEL, True)
        of_anchor = self._faults(levels.anchor, self.anchor, HAZARD_LEVEL, is_implied)
        of_jump = self._faults(levels.foreign, self.foreign, JUMP_LEVEL, has_anchor)
        return list(of_hazard), [*of_anchor, *of_jump]

    def _faults(
        self, fit: Bootstrapped, terms: Terms, unknown: Unknown, is_needed: Bools | bool
    ) -> Iterator[Fault]:
        """Yield why a bootstrap has no fit in some rows, naming the quote at which it stopped."""
        ending, quote = fit.outcome.T
        has_no_fit = (ending != FITTED) & is_needed
        if not has_no_fit.any():
            return
        last_tried = np.arange(len(quote)), quote
        tenors = terms.tenors[last_tried]
        side = "foreign " if unknown is JUMP_LEVEL else ""
        causes = {
            SHOCKED_AWAY: np.isnan(terms.coupons_bp[last_tried]),
            unknown.too_low: ending == TOO_LOW,
            unknown.too_high: ending == TOO_HIGH,
        }
        for cause, has_cause in causes.items():
            for tenor in np.unique(tenors[has_no_fit & has_cause]).tolist():
                reason = f"the {side}{self.tenors[tenor]} quote {cause}"
                yield Fault("invalid", reason, has_no_fit & has_cause & (tenors == tenor))
            has_no_fit = has_no_fit & ~has_cause
        if has_no_fit.any():
            yield Fault("failed", f"the fit of {unknown.name} did not converge", has_no_fit)


def domestic_model(rows: Cells, markets: MarketRows) -> StandardModel:
    """Return the standard model on each row's domestic curve, or else on its flat rate `r`."""
    shift = rows["domestic_rate_shift_bp"] * BP
    if markets.domestic_rates is None:
        shift = shift + rows["r"]
    return StandardModel.of(markets.today, markets.domestic_calendar, markets.domestic_rates, shift)


def foreign_model(
    rows: Cells, markets: MarketRows, horizons: Floats, guides: Ints, tolerance: float
) -> tuple[StandardModel, Floats]:
    """Return the standard model on each row's foreign curve, and that curve's relative error.

    With no curve in the market, it is the one that the foreign short rate gives.
    """
    shift = rows["foreign_rate_shift_bp"] * BP
    model = StandardModel.of(markets.today, markets.foreign_calendar, markets.foreign_rates, shift)
    if markets.foreign_rates:
        return model, np.zeros(rows.size)
    to_last_settlement = horizons + np.ceil(rows["settlement_lag"][guides])
    curves, place, error = coupling.model_rates(rows, guides, to_last_settlement, tolerance)
    return replace(model, curves=curves, place=place), error


def _terms(model: StandardModel, quotes: Quotes, rows: Cells, side: str) -> Terms:
    """Return the ends, coupons and upfronts of one currency's quoted CDS, by rising end.

    They are those after each row's historical move and shocks. A missing quote has an end of 0.
    """
    scale, shift_bp, coupons_bp, upfronts = np.zeros((4, *quotes.ends.shape))
    for k, tenor in enumerate(quotes.tenors):
        scale[:, k], shift_bp[:, k] = shocks.shock(rows, side, tenor)
    is_quoted = quotes.is_quoted
    coupons_bp[is_quoted], upfronts[is_quoted] = FlatHazard.of_quotes(model, quotes).terms(
        (scale * quotes.moves)[is_quoted], shift_bp[is_quoted]
    )
    ends = np.where(is_quoted, quotes.ends, 0)
    tenors = np.argsort(ends, axis=1, kind="stable")
    by_end = np.arange(len(tenors))[:, None], tenors
    return Terms(ends[by_end], coupons_bp[by_end], upfronts[by_end], tenors)


def _pillars(today: Ints, terms: Terms) -> Floats:
    """Return the years to where the pieces of the hazard meet, with 0 for a missing quote.

    As in ISDA's own code, a piece ends on its quote's end date, even if that is no business day.
    The last piece goes on for ever.
    """
    days_to_end = terms.ends[:, :-1] - today[:, None]
    return np.asarray(np.maximum(days_to_end, 0) / 365)


def _knots(pillars: Floats, horizons: Floats) -> Floats:
    """Return 0, each row's distinct pillars and its horizon. A short row has more zeros first."""
    pillars = np.sort(np.column_stack([np.zeros(len(pillars)), pillars]), axis=1)
    is_repeat = np.diff(pillars) == 0
    pillars[:, 1:][is_repeat] = 0
    pillars.sort(axis=1)
    last_zeros = (pillars > 0).any(axis=0).argmax() - 1
    return np.column_stack([pillars[:, last_zeros:], horizons])
