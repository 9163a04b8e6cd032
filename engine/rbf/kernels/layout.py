"""How a batch of blocks lies in memory.

A block's state is [plane, row, lane]: the planes are the nodes of log hazard, and rows and lanes
those of recovery and the rate. A factor that is absent has one node, and one that is alone lies on
the lanes. For the paper's legs one more plane holds the mass that has defaulted.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.rbf.kernels.lanes import LANES

#: The lines of a block. AFTER takes the place of LANE on the plane of the defaulted mass.
PLANE, ROW, LANE, AFTER = range(4)
#: The columns of `Batch.numbers`.
RHO_PLANE_ROW, RHO_PLANE_LANE, RHO_ROW_LANE, LEVEL, SLOPE, KAPPA = range(6)
#: The rows of `Batch.coefficients`: of the second and the first derivative, of the first in G, and
#: exp(x) on the hazard's line or the rate on its own.
DIFFUSION, DRIFT, NOISE, VALUE = range(4)
#: The columns of `Batch.mesh`: steps grow from FIRST by the factor exp(GROWTH) up to LONGEST.
#: One that is longer than PLAIN is stretched.
FIRST, GROWTH, LONGEST, PLAIN, GRADED, COUNT, STEPS = range(7)


class Batch(NamedTuple):
    sizes: Ints  # [block, line]
    walls: Ints  # [block, line]: 2 for one on the left, plus 1 for one on the right
    stencils: Floats  # [width, walls, at node, derivative - 1, of node]
    coefficients: Floats  # [line, block, row, node]
    jump: Floats  # [block, lane before default, lane after]
    numbers: Floats  # [block, column]
    scale: Floats  # [block, segment]
    mesh: Floats  # [block, segment, column]
    hazard_line: int  # PLANE or LANE, or -1 without the hazard
    paper_legs: bool
    #: The logarithm of what multiplies the scale [block, panel, power], and the panels' ends.
    #: With no blocks, nothing does.
    variation: Floats
    breaks: Floats


class Targets(NamedTuple):
    """For each piece, what its multiplier must bring about: weights * curves = goal.

    A piece is one segment or several. Its multiplier is the scale of its first, and the scales of
    the others stay in proportion to that.
    """

    weights: Floats  # [block, piece, survival or default or loss, node]
    numbers: Floats  # [block, piece, column]
    starts: Ints  # [piece + 1]: the first segment of each, and then the number of segments


#: The columns of `Targets.numbers`. The march starts from SENSITIVITY, the residual's slope in the
#: multiplier, if that is positive. It overwrites it, and fills in RESIDUAL.
GOAL, PRECISION, LOWEST, HIGHEST, SENSITIVITY, RESIDUAL = range(6)
NO_TARGETS = Targets(np.zeros((0, 0, 3, 0)), np.zeros((0, 0, RESIDUAL + 1)), np.zeros(0, np.intp))


class Scratch(NamedTuple):
    matrices: Floats  # [line, input node, A or G, output node]
    spans: Ints  # [line, output node, first or last + 1 of the input nodes that reach it]
    values: Floats  # [line, node], then what survives each half of a step
    jump: Floats  # [lane before default, lane after]
    fields: Floats  # [field, node of the block]
    history: Floats  # [step, the four curves and then TIME and EXPOSURE]


#: The rows of `Scratch.fields`. The three payoffs of a default follow PAYOFFS.
STATE, STAGE, CHANGE, SUM, BY_LANE, TO_PLANES, LOST, KILLED, SAVED, SAVED_KILLED = range(10)
PAYOFFS = SAVED_KILLED + 1
FIELDS = PAYOFFS + 3
#: The first of the two last rows of `Scratch.values`.
SURVIVING = AFTER + 1
#: The exposure is the integral of the hazard on its mean path.
TIME, EXPOSURE = 4, 5


def scratch_for(batch: Batch) -> Scratch:
    """Working memory for the largest block of a batch."""
    padded = -(-batch.sizes // LANES) * LANES
    pitch = int(padded.max())
    nodes = (batch.sizes[:, PLANE] + 1) * batch.sizes[:, ROW] * padded[:, LANE]
    # An odd number of cache lines a field keeps the fields from evicting each other.
    length = (int(nodes.max()) // LANES | 1) * LANES
    shapes = [
        (AFTER + 1, pitch, 2, pitch),
        (SURVIVING + 2, pitch),
        (pitch, pitch),
        (FIELDS, length),
    ]
    memory = np.zeros(sum(map(math.prod, shapes)) + LANES)
    at, parts = (
        -memory.__array_interface__["data"][0] // memory.itemsize % LANES,
        [],
    )  # aligned to a vector
    for shape in shapes:
        parts.append(memory[at : (at := at + math.prod(shape))].reshape(shape))
    matrices, values, jump, fields = parts
    spans = np.zeros((AFTER + 1, pitch, 2), np.intp)
    history = np.zeros((int(batch.mesh[..., STEPS].max()) + 1, EXPOSURE + 1))
    return Scratch(matrices, spans, values, jump, fields, history)


class Shape(NamedTuple):
    alive: int  # planes before default
    planes: int
    rows: int
    width: int  # lanes, rounded up to whole vectors
