"""The curves of a block whose one factor needs no grid."""

import numpy as np

from engine.model.arrays import Bools, Floats, decayed_time
from engine.rbf.blocks import Blocks
from engine.rbf.timeline import Timeline


def is_known(blocks: Blocks) -> Bools:
    if list(blocks.factors) not in (["R"], ["rf"]):
        return np.zeros(len(blocks), bool)
    (factor,) = blocks.factors.values()
    return np.asarray(factor.sigma == 0)


def curves(blocks: Blocks, timeline: Timeline) -> Floats:
    """Return the curves [block, 4, time] of recovery or the rate along its mean path."""
    ((name, factor),) = blocks.factors.items()
    start, kappa, theta = factor.start[:, None], factor.kappa[:, None], factor.theta[:, None]
    lag = blocks.lag[:, None]
    _, times = blocks.times(timeline)
    if name == "R":
        recovery = theta + (start - theta) * np.exp(-kappa * (times + lag))
        one = np.ones_like(recovery)
        return np.stack([one, one, 1 - recovery, recovery], axis=1)

    def discount(rate: Floats, time: Floats) -> Floats:
        return np.asarray(np.exp(-theta * time - (rate - theta) * decayed_time(kappa, time)))

    jumped = blocks.jump[:, None] * (theta + (start - theta) * np.exp(-kappa * times))
    to_default = discount(start, times)
    to_settlement = to_default * discount(jumped, lag)
    return np.stack([to_default, to_default, to_settlement, to_settlement], axis=1)
