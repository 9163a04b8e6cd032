"""How the error of a fit reaches the prices that rest on it.

A fit meets each quote on curves that are slightly wrong, so its level for that quote's piece is
slightly wrong too. Where few survive, a quote hardly moves with its level, and a tiny error of the
curves is a large one of the level. Another contract inherits that, by the share of its defaults
that fall in the piece. Errors of neighbouring pieces offset each other, since each quote pins all
before it, and so a contract inherits the worst of them and not their sum.

All errors here are relative, and all arrays have a row for each row of cells.
"""

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.rbf.operator import DEFAULT, LOSS
from engine.rbf.timeline import NODES, Timeline
from engine.reduced.currency import Currency
from engine.reduced.fitting.conditions import Conditions
from engine.reduced.tables import Curves

_TINY = 1e-300


def _first_panels(timeline: Timeline) -> Ints:
    """That of each segment."""
    return np.searchsorted(timeline.breaks, timeline.segments[:-1])


def _defaults(curves: Curves) -> Floats:
    """[row, panel]"""
    density = np.abs(curves.values[:, DEFAULT]) * curves.timeline.weights
    return np.asarray(density.reshape(len(density), -1, NODES).sum(axis=-1))


def level_errors(
    currency: Currency, conditions: Conditions, curves: Floats, error: Floats, response: Floats
) -> Floats:
    """Return the relative error of the fitted level of each piece [row, quote].

    `error` is that of the curves by panel. `response` is what a quote's condition gains if its
    level doubles, to first order.
    """
    protection = (conditions.weights[:, :, LOSS] * curves[:, None, LOSS]).sum(axis=-1)
    ends = np.array([quote.schedule.maturity for quote in currency.quotes])
    missed = error[:, currency.timeline.panel(ends)] * np.abs(protection)
    return np.asarray(missed / np.maximum(response, _TINY))


def induced(
    currency: Currency, conditions: Conditions, curves: Floats, of_hazard: Floats, response: Floats
) -> Floats:
    """Return the error of each piece of the jump [row, quote] that offsets errors `of_hazard`."""
    timeline = currency.timeline
    jumps = currency.pieces(False)
    protection = np.abs(conditions.weights[:, :, LOSS] * curves[:, None, LOSS])
    by_segment = np.add.reduceat(protection, NODES * _first_panels(timeline), axis=2)
    under_own_quote = by_segment[:, jumps, np.arange(len(jumps))]
    weight = np.minimum(under_own_quote / np.maximum(response[:, jumps], _TINY), 1)
    errors = of_hazard[:, currency.pieces(True)] * weight
    return np.maximum.reduceat(errors, currency.first_segments, axis=1)


def inherit(curves: Curves, errors: Floats, pieces: Ints) -> None:
    """Record in `curves.inherited` the error that they take on from their fitted levels.

    A level's error [row, piece] counts by the share of the defaults so far that fall in its piece.
    `pieces` has the piece of each segment of the timeline.
    """
    timeline = curves.timeline
    segments = np.searchsorted(_first_panels(timeline), np.arange(timeline.panels), "right") - 1
    piece = pieces[segments]
    defaults = _defaults(curves)
    so_far = defaults.cumsum(axis=1)
    before_piece = (so_far - defaults)[:, np.searchsorted(piece, piece)]
    share = 1 - before_piece / np.maximum(so_far, _TINY)
    worst_so_far = np.maximum.accumulate(np.minimum(errors[:, piece] * share, 1), axis=1)
    curves.inherited[...] = np.maximum(curves.inherited, worst_so_far)


def worst_inherited(currency: Currency, fitted: Curves, errors: Floats, levels: Floats) -> Floats:
    """Estimate the largest error that any contract can inherit from the fit [row].

    Few defaults may knock it out, and a jump that is fitted on a piece may go on to the end.
    """
    exposure = levels * np.add.reduceat(currency.timeline.lengths, currency.first_segments)
    from_here_on = exposure[:, ::-1].cumsum(axis=1)[:, ::-1]
    if_all_survive = (errors * from_here_on / from_here_on[:, :1]).max(axis=1)
    return np.asarray(np.maximum(fitted.inherited[:, -1], if_all_survive))
