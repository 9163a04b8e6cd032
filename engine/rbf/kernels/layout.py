"""How a batch of blocks lies in memory.

A block's state is [plane, row, lane]: the planes are the nodes of log hazard, and rows and lanes
those of recovery and the rate. A factor that is absent has one node. For the paper's legs one
more plane holds the mass that has defaulted.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.rbf.kernels.lanes import LANES

#: The lines of a block. AFTER takes the place of LANE on the plane of the defaulted mass.
PLANE, ROW, LANE, AFTER = range(4)
#: The columns of `Batch.numbers`.
RHO_PLANE_ROW, RHO_PLANE_LANE, RHO_ROW_LANE, LEVEL, SLOPE, KAPPA, CAP = range(7)
#: The columns of `Batch.mesh`: steps grow from FIRST by the factor exp(GROWTH) up to LONGEST.
FIRST, GROWTH, LONGEST, GRADED, COUNT, STEPS = range(6)


class Batch(NamedTuple):
    sizes: Ints  # [block, line]
    bands: Floats  # [line, block, node, A or G, offset]
    values: Floats  # [line, block, node]: exp(x) on the planes, the rate on the lanes
    jump: Floats  # [block, lane before default, lane after]
    numbers: Floats  # [block, column]
    scale: Floats  # [block, segment]
    mesh: Floats  # [block, segment, column]


class Scratch(NamedTuple):
    matrices: Floats  # [line, input node, A or G, output node]
    spans: Ints  # [line, output node, first or last + 1 of the input nodes that reach it]
    killing: Floats  # [line, node]
    jump: Floats  # [lane before default, lane after]
    fields: Floats  # [field, node of the block]
    history: Floats  # [step, time and the four curves]


#: The rows of `Scratch.fields`. The three payoffs of a default follow PAYOFFS.
STATE, STAGE, CHANGE, SUM, BY_LANE, TO_PLANES, DEFAULTS, PAYOFFS = range(8)
FIELDS = PAYOFFS + 3


def scratch_for(batch: Batch) -> Scratch:
    """Working memory for the largest block of a batch."""
    padded = -(-batch.sizes // LANES) * LANES
    pitch = int(padded.max())
    nodes = (batch.sizes[:, PLANE] + 1) * batch.sizes[:, ROW] * padded[:, LANE]
    # An odd number of cache lines a field keeps the fields from evicting each other.
    length = (int(nodes.max()) // LANES | 1) * LANES
    return Scratch(
        _aligned(AFTER + 1, pitch, 2, pitch),
        np.zeros((AFTER + 1, pitch, 2), np.intp),
        _aligned(AFTER + 1, pitch),
        _aligned(pitch, pitch),
        _aligned(FIELDS, length),
        np.zeros((int(batch.mesh[..., STEPS].max()) + 1, 5)),
    )


def _aligned(*shape: int) -> Floats:
    memory = np.zeros(math.prod(shape) + LANES)
    skip = -memory.ctypes.data // memory.itemsize % LANES
    return memory[skip : skip + math.prod(shape)].reshape(shape)


class Shape(NamedTuple):
    alive: int  # planes before default
    planes: int
    rows: int
    width: int  # lanes, rounded up to whole vectors
