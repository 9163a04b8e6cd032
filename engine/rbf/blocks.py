"""Blocks: groups of factors that are solved together, with FX divided out."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from engine.model.arrays import Floats, Ints, distinct_rows
from engine.model.cells import Cells, bounded_jump
from engine.model.parameters import CORRELATIONS, FACTORS
from engine.model.relevance import correlated
from engine.rbf.timeline import Timeline

Members = tuple[str, ...]
LINKS = {name: pair for name, pair in CORRELATIONS.items() if "z" not in pair}


@dataclass(frozen=True)
class Factor:
    """One factor's coefficients, a row a block."""

    start: Floats
    kappa: Floats
    theta: Floats
    sigma: Floats
    #: The quanto drift in units of the factor's own diffusion: its FX correlation times sigma_z.
    push: Floats

    @classmethod
    def of(cls, rows: Cells, name: str) -> "Factor":
        start, kappa, theta, sigma, rho = (rows[key] for key in FACTORS[name][:5])
        return cls(start, kappa, theta * (kappa > 0), sigma, rho * rows["sigma_z"] * (sigma > 0))

    def take(self, rows: Ints) -> "Factor":
        return Factor(*(array[rows] for array in vars(self).values()))


@dataclass(frozen=True)
class Blocks:
    """A batch of blocks over the same factors, holding only what their curves depend on."""

    factors: dict[str, Factor]
    #: Correlations [block, link], in the order of LINKS.
    links: Floats
    #: What multiplies exp(y) in each segment of the timeline [block, segment].
    scale: Floats
    #: The foreign rate just after default over the rate just before.
    jump: Floats
    lag: Floats
    paper_legs: bool
    #: The ends of each block's own segments, if the timeline is stretched to fit them.
    segments: Floats | None = None
    #: The logarithm of what multiplies `scale` on the timeline's nodes [block, node], if any does.
    variation: Floats | None = None
    #: What has been worked out for these blocks, row by row, and so holds for any that are taken.
    known: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.lag)

    def take(self, rows: Ints) -> "Blocks":
        """Return the blocks at these rows, with what is already known of them."""
        factors = {name: factor.take(rows) for name, factor in self.factors.items()}
        arrays = (self.links, self.scale, self.jump, self.lag)
        links, scale, jump, lag = (array[rows] for array in arrays)
        segments = None if self.segments is None else self.segments[rows]
        variation = None if self.variation is None else self.variation[rows]
        taken = Blocks(factors, links, scale, jump, lag, self.paper_legs, segments, variation)
        taken.known.update({key: cached.take(rows) for key, cached in self.known.items()})
        return taken

    def times(self, timeline: Timeline) -> tuple[Floats, Floats]:
        """The ends of the segments, and the nodes, in a row for each block or in one for all."""
        if self.segments is None:
            return timeline.segments[None], timeline.nodes[None]
        return self.segments, timeline.stretched_nodes(self.segments)

    def numbers(self) -> Floats:
        columns = [array for factor in self.factors.values() for array in vars(factor).values()]
        columns += [array for array in (self.segments, self.variation) if array is not None]
        return np.column_stack([*columns, self.links, self.scale, self.jump, self.lag])


def distinct(*batches: Blocks) -> tuple[Ints, Ints]:
    """Across batches of one length: the first of each distinct row, and each row's place there."""
    if len(batches[0]) == 1:
        return np.zeros(1, np.intp), np.zeros(1, np.intp)
    return distinct_rows(np.hstack([batch.numbers() for batch in batches]))


def gather(rows: Cells, members: Members, paper_legs: bool, multipliers: Floats) -> Blocks:
    """Return, for each row, the inputs (a block) of one PDE in the factors `members`.

    Those are the factors' dynamics, their correlations, the scale of the hazard, the rate's jump at
    default and the settlement lag. What cannot affect these factors is made neutral, so that more
    rows have equal blocks.
    """
    factors = {name: Factor.of(rows, name) for name in members}
    if members == ("R",):  # alone, only its mean matters, which sigma_R moves through the push
        recovery = factors["R"]
        factors["R"] = replace(recovery, sigma=recovery.sigma * (recovery.push != 0))
    links = np.zeros((rows.size, len(LINKS)))
    for k, (name, (a, b)) in enumerate(LINKS.items()):
        if a in members and b in members:
            links[:, k] = rows[name] * correlated(rows, name)
    scale = multipliers * (1 + bounded_jump(rows.jump)[:, None]) * ("y" in members)
    lag = rows["settlement_lag"] * (members != ("y",))
    jump = 1 + rows["gamma_rf"] * ("rf" in members) * (paper_legs | (lag > 0))
    # The paper shifts the solution instead of the state, which inverts the jump.
    return Blocks(factors, links, scale, 1 / jump if paper_legs else jump, lag, paper_legs)
