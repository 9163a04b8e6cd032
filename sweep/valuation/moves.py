"""Add a past change of the markets to today's. What lacks its change stays as it is today."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Bools, Floats, Ints, distinct_cells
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
    """Values cells under their past moves.

    A name's quotes move only if the move is there and has a fit, in each currency that implies a
    jump. So all trades on a name move, or none does, and a hedge stays one.
    """

    base: Valuation

    def __call__(self, request: Request, wanted: Collection[str]) -> Results:
        """Value cells with a historical change of the markets added to today's markets.

        Where moved quotes have no fit, today's quotes are used. A live trade that lacks the change
        of its quotes or its exchange rate is flagged as unmoved. A cell whose change would start
        before the history does is invalid.
        """
        if (move := request.view.move) is None:
            return self.base(request, wanted)
        is_too_early = move.stop == TOO_EARLY
        move = replace(move, stop=np.where(is_too_early, NO_MOVE, move.stop))
        request = _with_move(request, move)
        ratios = fx_ratios(request)
        request = request.with_numbers(
            fx_scale=request.cells["fx_scale"] * np.nan_to_num(ratios, nan=1.0)
        )

        # Nearly every move has a fit, so the cells are first valued as if all had.
        fits, fit_of_cell = _distinct_fits(request)
        moves_quotes = _has_move(fits)
        results = self.base(_moving_quotes(request, moves_quotes[fit_of_cell]), wanted)
        is_read = np.zeros(fits.size, bool)
        is_read[_where(fit_of_cell, request.is_alive & request.reads_quotes)] = True
        needs_trial = moves_quotes & is_read & _needs_fit(fits)
        needs_trial &= ~_has_shown_fit(request, results, fits, fit_of_cell)
        if (has_no_fit := self._fails_trial(fits, needs_trial)).any():
            moves_quotes = moves_quotes & ~has_no_fit
            results = self.base(_moving_quotes(request, moves_quotes[fit_of_cell]), wanted)

        lacks_change = ~moves_quotes[fit_of_cell] & request.reads_quotes
        lacks_change = lacks_change | (np.isnan(ratios) & request.is_foreign)
        results.add_doubt(Doubt.UNMOVED, lacks_change & (move.stop > NO_MOVE) & request.is_alive)
        results.mark("invalid", _TOO_EARLY, is_too_early)
        return results

    def _fails_trial(self, fits: Request, needs_trial: Bools) -> Bools:
        """Return which moved markets cannot be fitted, by valuing a short trial trade on each.

        `fits` has a flat cell for each market, and `needs_trial` is [foreign currency, market].
        """
        currency, fit = needs_trial.nonzero()
        has_no_fit = np.zeros(fits.size, bool)
        if len(fit):
            trials = _moving_quotes(fits.take(fit), np.ones(len(fit), bool))
            trials = replace(trials, currency=currency + 1, end=trials.view.day + TRIAL_DAYS)
            terms = {POSITION: 1.0, IS_FOREIGN: 1.0, IS_IMPLIED: _implies_jump(fits)[currency, fit]}
            trials = trials.with_numbers(**terms, z0=1.0, maturity=1.0)
            has_no_fit[fit[self.base(trials, ()).is_void]] = True
        return has_no_fit


def _where(places: Ints, is_chosen: Bools) -> Ints:
    """Return the places that the chosen cells have, as a flat array."""
    places, is_chosen = np.broadcast_arrays(places, is_chosen)
    return np.asarray(places[is_chosen])


def _with_move(request: Request, move: PastMove) -> Request:
    return replace(request, view=replace(request.view, move=move))


def _moving_quotes(request: Request, where: Bools) -> Request:
    assert request.view.move is not None
    return _with_move(request, replace(request.view.move, moves_quotes=where))


def _distinct_fits(request: Request) -> tuple[Request, Ints]:
    """Return a flat cell for each combination of name, move and model, and each cell's place."""
    parameters = [
        values
        for name, values in request.cells.values.items()
        if declared(unheld(name)) and name not in _OF_CONTRACTS
    ]
    index, place = distinct_cells([*request.view.arrays(), request.is_implied, *parameters])
    return request.as_plain_cds().at(index), place


def _has_move(fits: Request) -> Bools:
    """Return which flat cells have a past move for every quote that their fit reads."""
    markets, view = fits.markets, fits.view
    assert view.move is not None
    is_there = (view.move.stop > NO_MOVE) & has_move(markets, view, 0)
    for currency in range(1, len(markets.codes)):
        is_there &= has_move(markets, view, currency) | ~fits.is_implied
    return np.asarray(is_there)


def _implies_jump(fits: Request) -> Bools:
    """Return where a flat cell's name implies a jump [foreign currency, cell]."""
    is_quoted = fits.markets.is_quoted[fits.markets.place_of(fits.view.day), fits.view.name]
    return np.asarray(fits.is_implied & is_quoted[:, 1:].T)


def _needs_fit(fits: Request) -> Bools:
    """Return in which foreign currencies each flat cell must have a fit [currency, cell].

    That is each one that implies a jump. If none does it is the first, which still tests the
    domestic quotes.
    """
    needs_fit = _implies_jump(fits).copy()
    needs_fit[0] |= ~needs_fit.any(axis=0)
    return needs_fit


def _has_shown_fit(request: Request, results: Results, fits: Request, fit_of_cell: Ints) -> Bools:
    """Return which moved markets [foreign currency, market] are already known to have a fit.

    They are those from which some live trade has got a value.
    """
    # A domestic trade has a value even if the jump has no fit.
    has_used_fit = request.is_alive & ~results.is_void & (request.is_foreign | ~request.is_implied)
    has_used_fit &= request.reads_quotes
    currency, fit = _where(request.currency - 1, has_used_fit), _where(fit_of_cell, has_used_fit)
    has_fit = np.zeros((len(request.markets.codes) - 1, fits.size), bool)
    has_fit[currency, fit] = True
    return has_fit
