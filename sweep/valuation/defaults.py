"""Names that default now: their trades pay out, and each foreign currency makes their jumps."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.model.cells import is_jump_in_range
from engine.model.changes import Effects
from engine.model.parameters import IS_FOREIGN, POSITION
from engine.model.prices import JUMP_OUT_OF_RANGE
from engine.model.results import Results
from sweep.market.markets import HOLE, Markets
from sweep.valuation.instrument import Instrument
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


def _in_domestic_money(request: Request, amount: Floats) -> Floats:
    """Convert an amount for each unit of notional, at the rate after any past move."""
    cells = request.cells
    rate = cells["z0"] * cells["fx_scale"] * np.nan_to_num(fx_ratios(request), nan=1.0)
    return cells[POSITION] * amount * np.where(request.is_foreign, rate, 1.0)


@dataclass(frozen=True)
class Defaulted:
    """Values trades after the defaults of their cells."""

    #: The valuation of trades on names that survive.
    survivors: Valuation
    instrument: Instrument
    effects: Effects

    def __call__(self, request: Request, wanted: Collection[str]) -> Results:
        if not (defaulters := request.defaulters):
            return self.survivors(request, wanted)
        request = replace(request, cells=request.cells.spanning(request.shape), defaulters=())
        fx_scale = request.cells["fx_scale"]
        fits = []
        for defaulter in defaulters:
            jumps, fit = self._jumps(request, defaulter)
            fx_scale = fx_scale * (1 + jumps)
            fits.append(fit)
        devalued = request.with_numbers(fx_scale=fx_scale)

        surviving = np.where(request.has_defaulted, 0.0, request.cells[POSITION])
        results = self.survivors(devalued.with_numbers(**{POSITION: surviving}), wanted)

        for defaulter, fit in zip(defaulters, fits, strict=True):
            name = request.markets.names[defaulter.name] or "the name"
            for fault in fit.faults:
                where = fault.where & request.is_foreign & request.is_alive
                results.mark(fault.kind, f"at the default of {name}, {fault.reason}", where)
            if FX_NOW in wanted:
                results.values[FX_NOW] = np.where(fit.is_void, np.nan, results.values[FX_NOW])
        self._pay_out(devalued, request.has_defaulted & request.is_alive, results)
        return results

    def _payout(self, request: Request) -> Floats:
        return _in_domestic_money(request, self.instrument.payout(request))

    def _pay_out(self, request: Request, where: Bools, results: Results) -> None:
        """Fill in the trades on names in default. A measure is what its change does to a payout."""
        payout = self._payout(request)
        reason = "there is no recovery or no exchange rate on that day"
        results.mark("invalid", reason, where & np.isnan(payout))
        for name, values in results.values.items():
            if name == "value":
                amount = payout
            elif name == "accrued":  # like the payout it is due now, and is not discounted
                owed = self.instrument.accrued(request, request.view.day)
                amount = _in_domestic_money(request, -owed)
            elif name in self.effects and self.effects[name][1] == "value":
                change = self.effects[name][0]
                before, after = (
                    replace(request, cells=cells) for cells in change.both(request.cells)
                )
                amount = change.effect(request.cells, self._payout(before), self._payout(after))
            else:
                continue
            values += np.where(where, amount, 0.0)

    def _jumps(self, request: Request, defaulter: Defaulter) -> tuple[Floats, Results]:
        """Return the jump of each cell's foreign currency for one name, and the fit behind it.

        The jump is 0 where that name does not default.
        """
        markets, view = request.markets, request.view
        has_jump = _has_jump(markets, defaulter.name)
        has_jump = has_jump[markets.place_of(view.anchor_day), request.currency]
        is_fitted = defaulter.is_in_default & defaulter.is_implied & has_jump

        its_view = replace(view, name=np.full((1,) * view.day.ndim, defaulter.name))
        trial = replace(request, view=its_view, end=view.day + TRIAL_DAYS)
        terms = {POSITION: is_fitted, IS_FOREIGN: 1.0}
        trial = trial.with_numbers(**defaulter.parameters.values, **terms)
        fit = self.survivors(trial, [JUMP_NOW])

        jumps = np.where(is_fitted, fit.values[JUMP_NOW], trial.cells.jump)
        jumps = np.where(defaulter.is_in_default, jumps, 0.0)
        fit.mark("invalid", JUMP_OUT_OF_RANGE, ~is_jump_in_range(jumps))
        return np.nan_to_num(np.clip(jumps, -1, 10)), fit
