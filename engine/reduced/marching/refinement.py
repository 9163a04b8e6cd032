"""Solve blocks to a tolerance, refining only the dimensions that need it.

A block is solved on a base grid, and once more for each dimension, time among them, with only
that one refined. The changes, added to the base, give the answer. Their sizes, added without sign,
give the error: it is really the error of the coarser solves, so it overstates that of the answer,
and one dimension cannot hide another. A dimension that falls a little short is refined again by
itself. One that falls far short moves the base.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.rbf.blocks import LINKS, Blocks
from engine.rbf.sizing import SIZES, TOP, finer, first_levels
from engine.rbf.timeline import Timeline
from engine.reduced.marching import known_paths
from engine.reduced.marching.errors import error_of, scale_of, timeline_error
from engine.reduced.marching.marches import March

#: The most nodes times steps that one solve may take: a few seconds.
WORK_LIMIT = 1e8
_MOST_ROUNDS = 12
#: The base stays while it is within this many times the allowed error. The errors of the
#: dimensions then nearly add up, and this share of them is counted for what does not.
_NEAR, _MIXED = 12.0, 0.04
_STIFF = 3.0
#: A round of more work than this is the last, unless it has halved the error.
_DEAR = 1e7
#: No curve is claimed to be better than this.
_ROUNDING = 1e-13
#: Blocks are set up in groups of this many, which bounds memory and keeps it in cache.
GROUP = 256
#: For each number of dimensions, the one that each solve refines [solve, block, dimension].
_REFINED = {count: np.eye(count + 1, count, -1, bool)[:, None] for count in (2, 3, 4)}


@dataclass(frozen=True)
class Solved:
    #: [block, 4, node]
    curves: Floats
    #: The relative error of a contract that ends in each panel [block, panel].
    error: Floats
    #: The base grids, and the finest that each dimension reached [block, dimension]: the nodes of
    #: each factor, and then how many times the steps are refined.
    base: Ints
    finest: Ints
    #: What the finer solves added to the curves of the base.
    correction: Floats

    @classmethod
    def blank(cls, blocks: Blocks, timeline: Timeline) -> "Solved":
        curves = np.full((len(blocks), 4, len(timeline.nodes)), np.nan)
        base = np.zeros((len(blocks), len(blocks.factors) + 1), np.intp)
        error = np.full((len(blocks), timeline.panels), np.inf)
        return cls(curves, error, base, base.copy(), np.zeros_like(curves))

    def take(self, rows: Ints) -> "Solved":
        return Solved(*(array[rows] for array in vars(self).values()))

    def put(self, rows: Ints, other: "Solved") -> None:
        for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            ours[rows] = theirs


def _further(sizes: Ints) -> Ints:
    further = finer(sizes)
    further[:, -1] = np.minimum(sizes[:, -1] + 1, TOP + 1)
    return further


def _star(base: Ints, finest: Ints) -> Ints:
    """The sizes of the base's solve, and of each dimension's [solve, block, dimension]."""
    return np.where(_REFINED[base.shape[1]], finest, base)


def _marches(blocks: Blocks, sizes: Ints, timeline: Timeline, like: Blocks | None = None) -> March:
    """All solves of `_star` as one batch."""
    rows = np.arange(len(sizes) * len(blocks)) % len(blocks)
    guides = None if like is None else like.take(rows)
    return March.of(blocks.take(rows), sizes.reshape(len(rows), -1), timeline, guides)


def _solve_star(march: March, sizes: Ints) -> tuple[Floats, Floats]:
    """Return the curves [solve, block, 4, node], and the share of time error not measured.

    Where stability makes the steps several times shorter than accuracy needs, their error is too
    small to be worth a solve, and the fourth power of that ratio stands in for it.
    """
    count = sizes.shape[1]
    stiffness = march.stiffness[:count] * (sizes[-1, :, -1] == sizes[0, :, -1] + 1)
    (stiff,) = (stiffness > _STIFF).nonzero()
    if len(stiff):
        march.skip(stiff - count)
    curves = march.curves()
    unseen = np.zeros(count)
    curves = curves.reshape(-1, count, *curves.shape[1:])
    if len(stiff):
        curves[-1, stiff], unseen[stiff] = curves[0, stiff], stiffness[stiff] ** -4
    return curves, unseen


def sizes_at(levels: Ints) -> Ints:
    return np.concatenate([SIZES[levels[:, :-1]], levels[:, -1:]], axis=1)


def _lockstep(blocks: Blocks) -> Floats:
    """Near 1 when recovery and the rate move as one.

    No diffusion then smooths the kink that starts where their walls meet. It runs across both
    grids, which can agree with finer ones better than they are right.
    """
    return blocks.links[:, list(LINKS).index("rho_rf_R")] ** 8


def _paired(blocks: Blocks) -> Bools:
    """The dimensions that gain only if they are refined together [block, dimension]."""
    is_of_pair = np.array([name in ("R", "rf") for name in (*blocks.factors, "t")])
    return np.asarray((_lockstep(blocks) > 0.5)[:, None] & is_of_pair)


def _extend(
    blocks: Blocks, timeline: Timeline, allowed: float, star: Ints, march: March
) -> tuple[Solved, Floats]:
    """Return the answer from one base grid, refining one dimension at a time while that pays.

    `star` has the base sizes, and then those with each dimension finer in turn. The answer is the
    base's plus the correction from each dimension. The second item is each dimension's error on the
    base grid, as a multiple of `allowed`.
    """
    solves, unseen = _solve_star(march, star)
    coarse, fine = solves[0], solves[1:]
    base = star[0]
    finest = star.max(axis=0)
    scale = scale_of(fine[-1], timeline)
    safety = 1 + 2 * _lockstep(blocks)[:, None]

    def error(change: Floats, rows: Ints | slice) -> Floats:
        errors = error_of(change, scale[rows], timeline) * safety[rows]
        return np.where(np.isnan(errors), np.inf, errors)

    error_by_dimension = error(fine - coarse, slice(None)).swapaxes(0, 1)
    error_by_dimension[:, -1] += 3 * timeline.sizing * unseen[:, None]
    base_errors = error_by_dimension.copy()
    total = base_errors[:, :, -1].sum(axis=1)
    is_refining = total < _NEAR * allowed
    for _ in range(_MOST_ROUNDS):
        is_refining &= error_by_dimension[:, :, -1].sum(axis=1) > allowed
        if not is_refining.any():
            break
        worst = (error_by_dimension - _MIXED * base_errors)[:, :, -1].argmax(axis=1)
        is_refining &= ~(_paired(blocks)[np.arange(len(blocks)), worst] & (total > 2 * allowed))
        for dimension in np.unique(worst[is_refining]).tolist():
            rows = np.flatnonzero(is_refining & (worst == dimension))
            sizes = _star(base[rows], _further(finest[rows]))[dimension + 1]
            march = March.of(blocks.take(rows), sizes, timeline)
            fits = (march.work <= WORK_LIMIT) & (sizes[:, dimension] > finest[rows, dimension])
            march.skip(~fits)
            curves = march.curves()
            refined_error = (
                error(curves - fine[dimension][rows], rows) + _MIXED * base_errors[rows, dimension]
            )
            gains = refined_error[:, -1] < error_by_dimension[rows, dimension, -1]
            is_refining[rows[~gains]], rows = False, rows[gains]
            fine[dimension][rows], error_by_dimension[rows, dimension] = (
                curves[gains],
                refined_error[gains],
            )
            finest[rows, dimension] = sizes[gains, dimension]
    correction = np.asarray(sum(fine - coarse))
    solved = Solved(coarse + correction, error_by_dimension.sum(axis=1), base, finest, correction)
    return solved, base_errors[:, :, -1] / allowed


def _refine(blocks: Blocks, timeline: Timeline, allowed: float) -> Solved:
    """Return each block's best answer, raising its base grid until the error is `allowed`.

    A block stops early at the work limit, at the finest grid, or after the last round.
    """
    best = Solved.blank(blocks, timeline)
    levels = first_levels(blocks, timeline)
    rounds = np.zeros(len(blocks), np.intp)
    active = np.arange(len(blocks))
    while len(active):
        active_blocks = blocks if len(active) == len(blocks) else blocks.take(active)
        base = sizes_at(levels[active])
        march = _marches(active_blocks, star := _star(base, _further(base)), timeline)
        work = march.work.reshape(-1, len(active_blocks)).max(axis=0)
        too_dear = ~(work <= WORK_LIMIT)
        if too_dear.any():  # keep the last answer or, if there is none, start from a coarser grid
            retreat = too_dear & (rounds[active] == 0) & levels[active].any(axis=1)
            levels[active[retreat]] = np.maximum(levels[active[retreat]] - 1, 0)
            active = active[~too_dear | retreat]
            continue
        solved, excess = _extend(active_blocks, timeline, allowed, star, march)
        if len(active) == len(blocks) and not rounds.any() and solved.error[:, -1].max() <= allowed:
            return solved  # as is usual
        is_stuck = (work > _DEAR) & (2 * solved.error[:, -1] > best.error[active, -1])
        better = np.flatnonzero(solved.error[:, -1] < best.error[active, -1])
        best.put(active[better], solved if len(better) == len(active) else solved.take(better))
        rounds[active] += 1
        if not (again := solved.error[:, -1] > allowed).any():
            break
        again &= ~(is_stuck & _paired(active_blocks).any(axis=1))
        needs_finer = (excess > 1.5) | (excess == excess.max(axis=1)[:, None])
        needs_finer[:, -1] |= excess.max(axis=1) > 1e6  # a march blew up
        rise = needs_finer * (1 + (excess > 8))
        paired = _paired(active_blocks)
        rise = np.maximum(rise, paired * (rise * paired).any(axis=1)[:, None])
        raised = np.minimum(levels[active] + rise, TOP)
        again &= (raised != levels[active]).any(axis=1)
        levels[active] = raised
        active = active[again & (rounds[active] < _MOST_ROUNDS)]
    return best


def groups(blocks: Blocks, wanted: Bools) -> Iterator[tuple[Ints, Blocks]]:
    """The places of the wanted blocks, and those blocks, up to GROUP at a time."""
    (rows,) = wanted.nonzero()
    for start in range(0, len(rows), GROUP):
        group = rows[start : start + GROUP]
        yield group, blocks if len(group) == len(blocks) else blocks.take(group)


def allowed_error(blocks: Blocks, timeline: Timeline) -> float:
    """A cell has three factors. A little is left over for the timeline's own error."""
    return 0.95 * max(timeline.tolerance, 100 * _ROUNDING) * len(blocks.factors) / 3


def solve(blocks: Blocks, timeline: Timeline, allowed: float | None = None) -> Solved:
    """Return each block's curves, within its share of the tolerance if bounded work allows.

    A block for which no grid gives a finite answer has NaN curves.
    """
    solved = Solved.blank(blocks, timeline)
    known = known_paths.is_known(blocks)
    if known.any():
        solved.curves[known] = known_paths.curves(blocks.take(np.flatnonzero(known)), timeline)
        solved.error[known] = 0.0
    allowed = allowed or allowed_error(blocks, timeline)
    with np.errstate(all="ignore"):
        for group, group_blocks in groups(blocks, ~known):
            solved.put(group, _refine(group_blocks, timeline, allowed))
        timeline_miss = timeline_error(solved.curves, timeline) + _ROUNDING
        # Where the timeline takes more than was left for it, the grids make room.
        grid_error = solved.error[:, -1]
        room = timeline.tolerance - timeline_miss[:, -1]
        for group, group_blocks in groups(
            blocks, (room < grid_error) & (grid_error <= allowed) & (room > allowed / 4)
        ):
            finer = _refine(group_blocks, timeline, allowed / 4)
            better = np.flatnonzero(finer.error[:, -1] < grid_error[group])
            solved.put(group[better], finer.take(better))
        solved.error[...] += timeline_miss
    return solved


def follow(blocks: Blocks, like: Blocks, base: Ints, finest: Ints, timeline: Timeline) -> Solved:
    """Solve blocks on just the grids and steps that served for the blocks `like`."""
    solved = replace(Solved.blank(blocks, timeline), base=base, finest=finest)
    solved.error[...], known = 0.0, known_paths.is_known(like)
    if known.any():
        solved.curves[known] = known_paths.curves(blocks.take(np.flatnonzero(known)), timeline)
    for group, own in groups(blocks, ~known & (base[:, 0] > 0)):
        sizes = _star(base[group], finest[group])
        march = _marches(own, sizes, timeline, like.take(group))
        solves, _ = _solve_star(march, sizes)
        solved.correction[group] = sum(solves[1:] - solves[0])
        solved.curves[group] = solves[0] + solved.correction[group]
    return solved


def seconds(blocks: Blocks, timeline: Timeline) -> Floats:
    """About how long each block takes on one core. It depends on the blocks alone."""
    with np.errstate(all="ignore"):
        sizes = _further(sizes_at(first_levels(blocks, timeline)))
        work = np.minimum(np.nan_to_num(March.of(blocks, sizes, timeline).work), WORK_LIMIT)
    # Measured: all solves of all rounds, over the work of a solve with every dimension refined.
    per_node = (4e-8, 3.6e-8, 3.6e-8)[len(blocks.factors) - 1]
    return np.where(known_paths.is_known(blocks), 5e-6, 3e-5 + per_node * work)
