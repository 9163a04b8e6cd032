"""Add a past change of the markets to today's. What lacks its change stays as it is today."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Bools, Floats, distinct_cells
from engine.model.parameters import IS_FOREIGN, IS_IMPLIED, POSITION, declared, unheld
from engine.model.results import Results
from store.schema import Doubt
from sweep.market.views import NO_MOVE, PastMove, has_move
from sweep.valuation.request import Request, Valuation

#: In the place of the last day of a move: the files do not go back so far.
TOO_EARLY = -1
_TOO_EARLY = "the files have too few days before that day; begin [market] dates later"
#: No fit reads these.
_OF_CONTRACTS = ("maturity", "coupon_bp", "z0", "fx_scale")
#: A contract that is this short needs the fit to every quote, and hardly more work.
TRIAL_DAYS = 30


def fx_ratios(request: Request) -> Floats:
    """Return what each cell's past move multiplies its exchange rate by, or NaN if unknown."""
    markets, move = request.markets, request.view.move
    if move is None or "fx" not in markets.stored:
        return np.ones((1,) * request.end.ndim)
    before = markets.array("fx")[markets.place_of(move.start), request.currency]
    after = markets.array("fx")[markets.place_of(move.stop), request.currency]
    return np.where(move.stop > NO_MOVE, after / before, 1.0)


@dataclass(frozen=True)
class Moved:
    """Values cells under their past moves."""

    base: Valuation

    def __call__(self, request: Request, wanted: Collection[str]) -> Results:
        if (move := request.view.move) is None:
            return self.base(request, wanted)
        is_too_early = move.stop == TOO_EARLY
        move = replace(move, stop=np.where(is_too_early, NO_MOVE, move.stop))
        moves_quotes = self._can_move_quotes(_with_move(request, move))
        moved = _with_move(request, replace(move, moves_quotes=moves_quotes))
        ratios = fx_ratios(moved)
        fx_scale = request.cells["fx_scale"] * np.nan_to_num(ratios, nan=1.0)

        results = self.base(moved.with_numbers(fx_scale=fx_scale), wanted)
        lacks_change = ~moves_quotes | (np.isnan(ratios) & request.is_foreign)
        results.add_doubt(Doubt.UNMOVED, lacks_change & (move.stop > NO_MOVE) & request.is_alive)
        results.mark("invalid", _TOO_EARLY, is_too_early)
        return results

    def _can_move_quotes(self, request: Request) -> Bools:
        """Return where a name's move is there and has a fit, in each currency that implies a jump.

        So all trades on a name move, or none does, and a hedge stays one.
        """
        cells = request.cells
        of_fit = [
            values
            for name, values in cells.values.items()
            if declared(unheld(name)) and name not in _OF_CONTRACTS
        ]
        index, row = distinct_cells([*request.view.arrays(), request.is_implied, *of_fit])
        rows = replace(request, lives=None, defaulters=()).at(index)
        markets, view = rows.markets, rows.view
        assert view.move is not None

        can_move = (view.move.stop > NO_MOVE) & has_move(markets, view, 0)
        for currency in range(1, len(markets.codes)):
            can_move &= has_move(markets, view, currency) | ~rows.is_implied
        has_no_fit = self.base(_trials(rows, can_move), ()).is_void.any(axis=0)
        return np.asarray((can_move & ~has_no_fit)[row])


def _with_move(request: Request, move: PastMove) -> Request:
    return replace(request, view=replace(request.view, move=move))


def _trials(rows: Request, can_move: Bools) -> Request:
    """Return a short trade for each foreign currency and flat row, to see if its move has a fit."""
    markets, view = rows.markets, rows.view
    assert view.move is not None
    is_quoted = markets.is_quoted[markets.place_of(view.day), view.name]
    implies_jump = rows.is_implied & is_quoted[:, 1:].T
    # A name must fit in each currency that implies a jump. If none does, try it in the first,
    # which still tests its domestic quotes.
    needs_fit = implies_jump.copy()
    needs_fit[0] |= ~implies_jump.any(axis=0)

    moved = _with_move(rows, replace(view.move, moves_quotes=np.ones_like(can_move)))
    trials = replace(moved, end=view.day + TRIAL_DAYS).with_new_dimension()
    terms = {POSITION: can_move & needs_fit, IS_IMPLIED: implies_jump, IS_FOREIGN: 1.0}
    trials = trials.with_numbers(**terms, z0=1.0, maturity=1.0)
    return replace(trials, currency=np.arange(1, len(markets.codes))[:, None])
