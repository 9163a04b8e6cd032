"""Solve blocks to a tolerance, refining only the dimensions that need it.

A round solves each block on its grid, then once more for every factor with only that factor's
grid refined, and once with only the steps refined. The changes, added to the first solve, give
the answer. Their sizes, added without sign, give the error: it is really the error of the first
solve, so it overstates that of the answer, and one dimension cannot hide another.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import BP, Floats, Ints
from engine.rbf.blocks import LINKS, Blocks
from engine.rbf.operator import DEFAULT, LOSS, SURVIVAL, Operator, place
from engine.rbf.sizing import FINER, SIZES, TOP, first_levels, speed
from engine.rbf.stepping import Steps
from engine.rbf.timeline import NODES, Timeline
from engine.reduced import known_paths

_FINER_STEPS = 1.4
#: The most nodes times steps that one solve may take: a few seconds.
WORK_LIMIT = 1e8
_MOST_STEPS = 400_000
_MOST_ROUNDS = 12
#: No curve is claimed to be better than this.
_ROUNDING = 1e-13
#: Blocks are set up in groups of this many, which bounds memory and keeps it in cache.
_GROUP = 512


@dataclass(frozen=True)
class Solved:
    #: [block, 4, node]
    curves: Floats
    #: The relative error of a contract that ends in each panel [block, panel].
    error: Floats


@dataclass(frozen=True)
class _Round:
    base: Operator
    probes: list[Operator]
    steps: Steps
    work: Floats

    @classmethod
    def at(cls, blocks: Blocks, levels: Ints, timeline: Timeline) -> "_Round":
        coarse, fine = (
            {
                name: place(blocks, name, sizes[levels[:, column]], timeline)
                for column, name in enumerate(blocks.factors)
            }
            for sizes in (SIZES, FINER)
        )
        probes = [Operator(blocks, coarse | {name: fine[name]}, timeline) for name in fine]
        # All but the last solve take the same steps, so that each probe changes one thing.
        radius = np.max([probe.radius() for probe in probes], axis=0)
        density = _FINER_STEPS ** levels[:, -1]
        rate = speed(blocks, timeline)
        steps = Steps.choose(radius, rate, timeline.horizon, timeline.sizing, density)
        count = steps.mesh(np.diff(timeline.segments))[..., -1].sum(axis=1)
        nodes = np.prod([placed.line.grid.size for placed in fine.values()], axis=0)
        work = count * np.maximum(nodes, WORK_LIMIT / _MOST_STEPS * (count > _MOST_STEPS))
        return cls(Operator(blocks, coarse, timeline), probes, steps, work)

    def solve(self) -> tuple[Floats, Floats]:
        """The curves, and their error [block, dimension, panel]."""
        base = self.base.curves(self.steps)
        finer = replace(self.steps, density=self.steps.density * _FINER_STEPS)
        changes = [probe.curves(self.steps) - base for probe in self.probes]
        changes.append(self.base.curves(finer) - base)
        curves = base + sum(changes)
        timeline = self.base.timeline
        scale = _scale(curves, timeline)
        errors = np.stack([_error(change, scale, timeline) for change in changes], axis=1)
        # When recovery and the rate move as one, no diffusion smooths the kink that starts where
        # their walls meet, and two grids can then agree better than either is right.
        lockstep = self.base.blocks.links[:, list(LINKS).index("rho_rf_R")] ** 8
        return curves, errors * (1 + 2 * lockstep)[:, None, None]


def _running(curves: Floats, timeline: Timeline) -> Floats:
    """The integrals of the first three curves, up to the middle and the end of each panel."""
    halves = curves[:, : LOSS + 1].reshape(len(curves), LOSS + 1, -1, NODES // 2)
    weights = timeline.weights.reshape(-1, NODES // 2)
    return np.cumsum(sum(halves[..., k] * weights[:, k] for k in range(NODES // 2)), axis=-1)


def _scale(curves: Floats, timeline: Timeline) -> Floats:
    """What errors are relative to: each running integral, but at least a spread of 1 bp."""
    running = np.abs(_running(curves, timeline))
    return np.asarray(np.maximum(running, BP * running[:, SURVIVAL, None] + 1e-300))


def _from_shortest(error: Floats, timeline: Timeline) -> Floats:
    """The worst error up to each panel, leaving out times far before any contract ends."""
    error[:, : timeline.panel(min(timeline.shortest, 1.0) / 2)] = 0
    return np.asarray(np.maximum.accumulate(error, axis=1))


def _error(change: Floats, scale: Floats, timeline: Timeline) -> Floats:
    """By panel, how far a change of the curves can move a spread, a leg or the bond, relatively.

    The other blocks only weight these curves with positive, mostly falling, functions of time,
    so the worst error of the running integrals bounds the error of the legs.
    """
    relative = _running(change, timeline) / scale
    annuity = relative[:, SURVIVAL]
    spread = np.maximum(np.abs(relative[:, LOSS] - annuity), np.abs(relative[:, DEFAULT] - annuity))
    bond = np.abs(change[:, SURVIVAL, NODES // 2 - 1 :: NODES // 2])
    worst = np.maximum(np.maximum(spread, np.abs(annuity)), bond)
    return _from_shortest(np.maximum(worst[:, ::2], worst[:, 1::2]), timeline)


def timeline_error(curves: Floats, timeline: Timeline) -> Floats:
    """By panel, the relative error from curves that change too fast for the timeline's nodes."""
    missed = timeline.unresolved(curves[:, : LOSS + 1]) / _scale(curves, timeline)[..., 1::2]
    return np.asarray(np.maximum.accumulate(missed.max(axis=1), axis=1))


def _refine(blocks: Blocks, timeline: Timeline, allowed: float) -> Solved:
    curves = np.full((len(blocks), 4, len(timeline.nodes)), np.nan)
    error = np.full((len(blocks), timeline.panels), np.inf)
    levels = first_levels(blocks, timeline)
    rounds = np.zeros(len(blocks), np.intp)
    active = np.arange(len(blocks))
    while len(active):
        current = _Round.at(blocks.take(active), levels[active], timeline)
        too_dear = ~(current.work <= WORK_LIMIT)
        if too_dear.any():  # keep the last answer or, if there is none, start from a coarser grid
            retreat = too_dear & (rounds[active] == 0) & levels[active].any(axis=1)
            levels[active[retreat]] = np.maximum(levels[active[retreat]] - 1, 0)
            active = active[~too_dear | retreat]
            continue
        answer, parts = current.solve()
        parts = np.nan_to_num(parts, nan=np.inf, posinf=np.inf)
        total = parts.sum(axis=1)
        better = total[:, -1] < error[active, -1]
        curves[active[better]], error[active[better]] = answer[better], total[better]
        rounds[active] += 1

        excess = parts[:, :, -1] / allowed
        guilty = excess > np.minimum(0.7 / excess.shape[1], 0.99 * excess.max(axis=1))[:, None]
        guilty |= np.isinf(excess)
        raised = np.minimum(levels[active] + guilty * (1 + (excess > 8)), TOP)
        again = (total[:, -1] > allowed) & (raised != levels[active]).any(axis=1)
        levels[active] = raised
        active = active[again & (rounds[active] < _MOST_ROUNDS)]
    return Solved(curves, error)


def solve(blocks: Blocks, timeline: Timeline) -> Solved:
    """The curves of each block, within its share of the tolerance if bounded work can do that.

    A block for which no grid gives a finite answer has NaN curves.
    """
    curves = np.empty((len(blocks), 4, len(timeline.nodes)))
    error = np.zeros((len(blocks), timeline.panels))
    known = known_paths.is_known(blocks)
    if known.any():
        curves[known] = known_paths.curves(blocks.take(np.flatnonzero(known)), timeline.nodes)
    # A cell has three factors. A little is left over for the timeline's own error.
    allowed = 0.95 * max(timeline.tolerance, 100 * _ROUNDING) * len(blocks.factors) / 3
    gridded = np.flatnonzero(~known)
    with np.errstate(all="ignore"):
        for start in range(0, len(gridded), _GROUP):
            group = gridded[start : start + _GROUP]
            solved = _refine(blocks.take(group), timeline, allowed)
            curves[group], error[group] = solved.curves, solved.error
        return Solved(curves, error + timeline_error(curves, timeline) + _ROUNDING)


def seconds(blocks: Blocks, timeline: Timeline) -> Floats:
    """About how long each block takes on one core. It depends on the blocks alone."""
    if len(blocks) == 0:
        return np.zeros(0)
    levels = first_levels(blocks, timeline)
    with np.errstate(all="ignore"):
        work = np.minimum(np.nan_to_num(_Round.at(blocks, levels, timeline).work), WORK_LIMIT)
    # Measured: all solves of all rounds, over the work of the first round's finest grid.
    per_node = 7e-8 if len(blocks.factors) == 3 else 2e-7
    return np.where(known_paths.is_known(blocks), 5e-6, 4e-5 + per_node * work)
