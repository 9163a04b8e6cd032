"""Names that default now: their trades pay out, and each foreign currency makes their jumps."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Floats, Ints, distinct_cells
from engine.model.boxes import dimensions_of
from engine.model.cells import bounded_jump, is_jump_in_range
from engine.model.changes import Effects, effects_for
from engine.model.faults import Fault
from engine.model.parameters import DEFAULTS_NOW, IS_FOREIGN, POSITION
from engine.model.prices import JUMP_OUT_OF_RANGE
from engine.model.results import Results
from sweep.market.markets import HOLE, Markets
from sweep.market.tiers import without_tier
from sweep.valuation.instrument import Instrument, in_domestic_money, value_and_measures
from sweep.valuation.moves import TRIAL_DAYS, fx_ratios
from sweep.valuation.request import FX_NOW, JUMP_NOW, Defaulter, Request, Valuation


def _has_jump(markets: Markets, name: int) -> Bools:
    """Return where a name has foreign quotes, or ought to [day, currency]. Else its jump is 0."""
    has_jump = markets.is_quoted[:, name] | np.isfinite(markets.array("quote_fault")[:, name])
    if HOLE in markets.stored:
        has_jump |= markets.array(HOLE)[:, name] > 0
    return np.asarray(has_jump)


def lacks_quotes_for_jump(markets: Markets, name: int) -> Bools:
    """Return where a name has a jump, but not the quotes to imply it from [day, currency]."""
    is_quoted = markets.is_quoted[:, name]
    return np.asarray(_has_jump(markets, name) & ~(is_quoted & is_quoted[:, :1]))


def _at_moved_rate(request: Request, amount: Floats) -> Floats:
    """Convert an amount for each unit of notional, at the rate after any past move."""
    return in_domestic_money(request, amount, np.nan_to_num(fx_ratios(request), nan=1.0))


@dataclass(frozen=True)
class _Default:
    """Where one name is in default, and the distinct fits that its jump of FX needs there."""

    name: int
    #: The index of the smallest box of cells that has all its defaults.
    index: tuple[Ints, ...]
    #: Within that box: where it is in default, and each cell's row among the `trials`.
    is_in_default: Bools
    row: Ints
    #: Short flat trades on the name, with its own parameters. They are alive if its jump is fitted.
    trials: Request

    @classmethod
    def of(cls, request: Request, defaulter: Defaulter) -> "_Default":
        """Find the cells in which a name is in default, and the trial trades that give its jump.

        A trial is a short foreign trade on that name. Cells with equal trials share one.
        """
        sides = [np.arange(length) for length in request.shape]
        for d in dimensions_of(defaulter.is_in_default):
            other_dimensions = tuple(other for other in range(len(sides)) if other != d)
            sides[d] = np.flatnonzero(defaulter.is_in_default.any(axis=other_dimensions))
            request, defaulter = request.along(d, sides[d]), defaulter.along(d, sides[d])
        trials = _trial_trades(request, defaulter)
        first, row = distinct_cells(trials.arrays())
        return cls(defaulter.name, np.ix_(*sides), defaulter.is_in_default, row, trials.at(first))

    def in_its_box(self, by_trial: NDArray[Any]) -> NDArray[Any]:
        """Spread a value for each trial over the cells, with 0 where the name survives."""
        return np.where(self.is_in_default, by_trial[self.row], np.zeros(1, by_trial.dtype))


def _is_quoted_abroad(request: Request, defaulter: Defaulter) -> Bools:
    """Return where a name has quotes in each cell's foreign currency, or ought to."""
    days = request.markets.place_of(request.view.anchor_day)
    return np.asarray(_has_jump(request.markets, defaulter.name)[days, request.currency])


def _one_tier_of_each_name(request: Request, defaulters: Sequence[Defaulter]) -> list[Defaulter]:
    """Return the defaulters, each in default only where it is the tier that gives its name's jump.

    A name defaults once, however many tiers it has. Its jump is that of the senior tier, or of the
    next if that has no foreign quotes to imply one from.
    """
    tiers_by_name = defaultdict[str, list[Defaulter]](list)
    for defaulter in defaulters:
        label = request.markets.names[defaulter.name]
        tiers = tiers_by_name[without_tier(label)]
        tiers.insert(0 if label == without_tier(label) else len(tiers), defaulter)
    narrowed = []
    for first, *later_tiers in tiers_by_name.values():
        narrowed.append(first)
        has_jumped: Bools | np.bool_ = np.False_
        for tier in later_tiers:
            before = narrowed[-1]
            gives_jump = ~before.is_implied | _is_quoted_abroad(request, before)
            has_jumped = has_jumped | (before.is_in_default & gives_jump)
            narrowed.append(replace(tier, is_in_default=tier.is_in_default & ~has_jumped))
    return narrowed


def _trial_trades(request: Request, defaulter: Defaulter) -> Request:
    """Return for each cell a short foreign trade on the name in default, to read its jump from."""
    view = request.view
    is_fitted = (
        defaulter.is_in_default & defaulter.is_implied & _is_quoted_abroad(request, defaulter)
    )
    its_view = replace(view, name=np.full((1,) * view.day.ndim, defaulter.name))
    trades = replace(request.as_plain_cds(), view=its_view, end=view.day + TRIAL_DAYS)
    terms = {
        POSITION: is_fitted,
        IS_FOREIGN: 1.0,
        DEFAULTS_NOW: 0.0,
        "maturity": 1.0,
        "coupon_bp": 0.0,
    }
    return trades.with_numbers(**defaulter.parameters.values, **terms)


@dataclass(frozen=True)
class Defaulted:
    """Values trades after the defaults of their cells."""

    #: The valuation of trades on names that survive.
    survivors: Valuation
    instrument: Instrument
    effects: Effects

    def __call__(self, request: Request, wanted: Collection[str]) -> Results:
        """Value a book in cells where some names default now.

        Each default moves the exchange rate by that name's jump. The surviving trades are valued at
        the new rate, and the live trades on the defaulted names are worth their payout.
        """
        if not request.defaulters:
            return self.survivors(request, wanted)
        today = request.view.day
        defaulters = [
            replace(d, is_in_default=d.is_in_default_on(today)) for d in request.defaulters
        ]
        cells = request.cells.replace(**{DEFAULTS_NOW: request.has_defaulted})
        request = replace(request, cells=cells.spanning(request.shape), defaulters=())
        defaults = [
            _Default.of(request, defaulter)
            for defaulter in _one_tier_of_each_name(request, defaulters)
            if defaulter.is_in_default.any()
        ]
        if not defaults:
            return self.survivors(request, wanted)
        jumps, faults = self._jumps(defaults)

        fx_scale = np.broadcast_to(request.cells["fx_scale"], request.shape).copy()
        for default, jump in zip(defaults, jumps, strict=True):
            fx_scale[default.index] *= 1 + default.in_its_box(jump)
        devalued = request.with_numbers(fx_scale=fx_scale)
        surviving = np.where(request.has_defaulted, 0.0, request.cells[POSITION])
        results = self.survivors(devalued.with_numbers(**{POSITION: surviving}), wanted)

        for default, its_faults in zip(defaults, faults, strict=True):
            for fault in its_faults:
                _pass_on(fault, default, request, results)
        self._pay_out(devalued, request.has_defaulted & request.is_alive, results)
        return results

    def _jumps(self, defaults: Sequence[_Default]) -> tuple[list[Floats], list[list[Fault]]]:
        """Return each default's FX jumps and their faults, from one valuation of all trial trades.

        An implied jump comes from the fit of its trial trade, and any other is as given.
        """
        first, *rest = (default.trials for default in defaults)
        trials = first.followed_by(rest)
        fits = self.survivors(trials, [JUMP_NOW])
        jumps = np.where(trials.is_alive, fits.values[JUMP_NOW], trials.cells.jump)
        fits.mark("invalid", JUMP_OUT_OF_RANGE, ~is_jump_in_range(jumps))

        bounds = np.cumsum([default.trials.size for default in defaults])[:-1]
        faults: list[list[Fault]] = [[] for _ in defaults]
        for fault in fits.faults:
            for of_default, where in zip(faults, np.split(fault.where, bounds), strict=True):
                if where.any():
                    of_default.append(replace(fault, where=where))
        return np.split(np.nan_to_num(bounded_jump(jumps)), bounds), faults

    def _payout(self, request: Request) -> Floats:
        return _at_moved_rate(request, self.instrument.payout(request))

    def _pay_out(self, request: Request, where: Bools, results: Results) -> None:
        """Fill in the trades on names in default. A measure is what its change does to a payout."""
        effects = effects_for(self.effects, results.values)
        amounts = dict(value_and_measures(request, self._payout, effects))
        # Like the payout, the premium is due now, and is not discounted.
        owed = self.instrument.accrued(request, request.view.day)
        amounts["accrued"] = _at_moved_rate(request, -owed)
        reason = "there is no recovery or no exchange rate on that day"
        results.mark("invalid", reason, where & np.isnan(amounts["value"]))
        for name in amounts.keys() & results.values.keys():
            results.values[name] += np.where(where, amounts[name], 0.0)


def _pass_on(fault: Fault, default: _Default, request: Request, results: Results) -> None:
    """Give a fault of some of a default's trials to the foreign trades that its jump devalues."""
    where = np.zeros(request.shape, bool)
    where[default.index] = default.in_its_box(fault.where)
    name = request.markets.names[default.name] or "the name"
    reason = f"at the default of {name}, {fault.reason}"
    results.mark(fault.kind, reason, where & request.is_foreign & request.is_alive)
    if FX_NOW in results.values and fault.kind != "imprecise":
        results.values[FX_NOW] = np.where(where, np.nan, results.values[FX_NOW])
