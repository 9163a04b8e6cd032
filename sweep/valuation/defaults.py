"""Names that default now: their trades pay out, and each foreign currency makes their jumps."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from engine.model.arrays import BP, Bools, Floats
from engine.model.cells import Cells, is_jump_in_range
from engine.model.changes import Effects
from engine.model.moving.rows import END
from engine.model.parameters import DEFAULTS_NOW, IS_FOREIGN, IS_IMPLIED, POSITION
from engine.model.prices import JUMP_OUT_OF_RANGE
from sweep.market.markets import HOLE, Markets
from sweep.valuation.keys import (
    ANCHOR_DAY,
    CURRENCY_PLACE,
    FX_NOW,
    JUMP_NOW,
    NAME_PLACE,
    ORDINAL,
    markets_of,
    of_name,
    whole,
)
from sweep.valuation.moves import fx_ratios
from sweep.valuation.plain import accrual_starts
from sweep.valuation.results import Results, Valuation


def defaulters(cells: Cells) -> list[int]:
    """Return the places of the names that default in some cell."""
    parts = (key.partition("@") for key in cells.values)
    return [int(place) for key, _, place in parts if key == DEFAULTS_NOW and place]


def has_defaulted(cells: Cells) -> Bools:
    """Return where a cell's own name is in default."""
    return np.asarray(cells.values.get(DEFAULTS_NOW, 0) > 0)


def reads_jump(cells: Cells, defaulter: int) -> Bools:
    """Return where a foreign trade is devalued by a jump that this name's quotes imply."""
    is_in_default = cells[of_name(DEFAULTS_NOW, defaulter)] > 0
    is_implied = cells[of_name(IS_IMPLIED, defaulter)] > 0
    return np.asarray(is_in_default & is_implied & (cells[IS_FOREIGN] > 0))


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


def _in_domestic_money(cells: Cells, amount: Floats) -> Floats:
    """Convert an amount for each unit of notional, at the rate after any past move."""
    rate = cells["z0"] * cells["fx_scale"] * np.nan_to_num(fx_ratios(cells), nan=1.0)
    return cells[POSITION] * amount * np.where(cells[IS_FOREIGN] > 0, rate, 1.0)


def _payout(cells: Cells) -> Floats:
    return _in_domestic_money(cells, 1 - cells["R0"])


def _accrued_premium(cells: Cells) -> Floats:
    """Return what the buyer still owes. Like the payout it is due now, and is not discounted."""
    today = whole(cells, ORDINAL)
    days = today + 1 - accrual_starts(cells, today)
    return _in_domestic_money(cells, -cells["coupon_bp"] * BP * days / 360)


@dataclass(frozen=True)
class Defaulted:
    """Values trades after the defaults of their cells."""

    #: The valuation of trades on names that survive.
    survivors: Valuation
    effects: Effects

    def __call__(self, cells: Cells, wanted: Collection[str]) -> Results:
        if not (places := defaulters(cells)):
            return self.survivors(cells, wanted)
        fx_scale = cells["fx_scale"]
        fits = {}
        for place in places:
            jumps, fits[place] = self._jumps(cells, place)
            fx_scale = fx_scale * (1 + jumps)
        devalued = cells.replace(fx_scale=fx_scale)

        is_paid_out = has_defaulted(cells)
        is_alive = (cells[POSITION] != 0) & (cells[ORDINAL] < cells[END])
        surviving = np.where(is_paid_out, 0.0, cells[POSITION])
        results = self.survivors(devalued.replace(**{POSITION: surviving}), wanted)

        for place, fit in fits.items():
            name = markets_of(cells).names[place] or "the name"
            for fault in fit.faults:
                where = fault.where & (cells[IS_FOREIGN] > 0) & is_alive
                results.mark(fault.kind, f"at the default of {name}, {fault.reason}", where)
            if FX_NOW in wanted:
                results.values[FX_NOW] = np.where(fit.is_void, np.nan, results.values[FX_NOW])
        self._pay_out(devalued, is_paid_out & is_alive, results)
        return results

    def _pay_out(self, cells: Cells, where: Bools, results: Results) -> None:
        """Fill in the trades on names in default. A measure is what its change does to a payout."""
        payout = _payout(cells)
        reason = "there is no recovery or no exchange rate on that day"
        results.mark("invalid", reason, where & np.isnan(payout))
        for name, values in results.values.items():
            if name == "value":
                amount = payout
            elif name == "accrued":
                amount = _accrued_premium(cells)
            elif name in self.effects and self.effects[name][1] == "value":
                change = self.effects[name][0]
                amount = change.effect(cells, *map(_payout, change.both(cells)))
            else:
                continue
            values += np.where(where, amount, 0.0)

    def _jumps(self, cells: Cells, place: int) -> tuple[Floats, Results]:
        """Return the jump of each cell's foreign currency for one name, and the fit behind it.

        The jump is 0 where that name does not default.
        """
        suffix, markets = of_name("", place), markets_of(cells)
        parameters = {
            key.removesuffix(suffix): values
            for key, values in cells.values.items()
            if key.endswith(suffix)
        }
        short_contract = {NAME_PLACE: place, IS_FOREIGN: 1.0, END: cells[ORDINAL] + 30}
        defaulter = cells.replace(**parameters, **short_contract)
        days = markets.place_of(cells.values.get(ANCHOR_DAY, cells[ORDINAL]))
        has_jump = _has_jump(markets, place)[days, whole(cells, CURRENCY_PLACE)]
        is_fitted = has_defaulted(defaulter) & has_jump & (defaulter[IS_IMPLIED] > 0)
        fit = self.survivors(defaulter.replace(**{POSITION: is_fitted}), [JUMP_NOW])
        jumps = np.where(is_fitted, fit.values[JUMP_NOW], defaulter.jump)
        jumps = np.where(has_defaulted(defaulter), jumps, 0.0)
        fit.mark("invalid", JUMP_OUT_OF_RANGE, ~is_jump_in_range(jumps))
        return np.nan_to_num(np.clip(jumps, -1, 10)), fit
