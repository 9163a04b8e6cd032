"""How far a change of a block's curves can move a price."""

import numpy as np

from engine.model.arrays import BP, Floats
from engine.rbf.operator import DEFAULT, LOSS, SURVIVAL
from engine.rbf.timeline import NODES, Timeline


def _running(curves: Floats, timeline: Timeline) -> Floats:
    """The integrals of the first three curves, up to the middle and the end of each panel."""
    weighted = curves[..., : LOSS + 1, :] * timeline.weights
    return weighted.cumsum(axis=-1)[..., NODES // 2 - 1 :: NODES // 2]


def scale_of(curves: Floats, timeline: Timeline) -> Floats:
    """What errors are relative to: each running integral, but at least a spread of 1 bp."""
    running = np.abs(_running(curves, timeline))
    return np.asarray(np.maximum(running, BP * running[:, SURVIVAL, None] + 1e-300))


def error_of(change: Floats, scale: Floats, timeline: Timeline) -> Floats:
    """Return, by panel, the relative error that a change of the curves can make in a price.

    The other blocks only weight these curves with positive, mostly falling, functions of time,
    so the worst error of the running integrals bounds the error of the legs. Each panel has the
    worst error up to it, leaving out times far before any contract ends.
    """
    relative = _running(change, timeline) / scale
    annuity, default, loss = (relative[..., curve, :] for curve in (SURVIVAL, DEFAULT, LOSS))
    spread = np.maximum(np.abs(loss - annuity), np.abs(default - annuity))
    bond = np.abs(change[..., SURVIVAL, NODES // 2 - 1 :: NODES // 2])
    worst = np.maximum(np.maximum(spread, np.abs(annuity)), bond)
    worst[..., : 2 * timeline.early_panels] = 0
    return np.asarray(np.maximum.accumulate(worst, axis=-1)[..., 1::2])


def timeline_error(curves: Floats, timeline: Timeline) -> Floats:
    """By panel, the relative error from curves that change too fast for the timeline's nodes."""
    missed = timeline.unresolved(curves[:, : LOSS + 1]) / scale_of(curves, timeline)[..., 1::2]
    return np.asarray(np.maximum.accumulate(missed.max(axis=1), axis=1))
