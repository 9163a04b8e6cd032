"""The time steps of a march: short at first, then as long as stability and accuracy allow."""

from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Floats
from engine.rbf.factors import Line

#: RK4 is stable on the left half of the disc of this radius.
STABLE = 2.6
#: The curves between steps come from a polynomial through six of them.
_FEWEST = 5


def spectral_bound(lines: list[Line], links: Floats, sharp: bool = False) -> Floats:
    """A bound on the eigenvalues of three lines' generators and cross terms, without killing.

    `links` holds the correlations of the lines (0, 1), (0, 2) and (1, 2). A `sharp` bound
    saves a quarter of the steps, but costs as much as a small march in one dimension.
    """
    noise = [line.noise_radius for line in lines]
    pairs = ((0, 1), (0, 2), (1, 2))
    cross = sum(np.abs(links[:, k]) * noise[a] * noise[b] for k, (a, b) in enumerate(pairs))
    # Cross terms peak at wavenumbers where second derivatives are short of their frozen bound.
    slack = 0.0 if sharp else 0.25 * sum(n**2 for n in noise)
    own = sum(line.sharp_radius if sharp else line.radius for line in lines)
    return np.asarray(own + np.maximum(cross - slack, 0))


@dataclass(frozen=True)
class Steps:
    """A step at time t into a segment is min(first + growth * t, longest) / density long."""

    first: Floats
    growth: Floats
    longest: Floats
    density: Floats

    @classmethod
    def choose(
        cls, radius: Floats, speed: Floats, span: Floats | float, tolerance: float, density: Floats
    ) -> "Steps":
        """For an operator of this spectral `radius`, whose curves change at the rate `speed`."""
        pace = min(2.2 * tolerance**0.25, 0.5)
        longest = np.minimum(STABLE / np.maximum(radius, 1e-9), pace * span / 2)
        first = np.minimum(pace / np.maximum(speed, 1e-9), longest)
        return cls(first, np.full(len(first), pace), longest, density)

    def mesh(self, lengths: Floats) -> Floats:
        """What the kernel needs [block, segment, column] for segments of these lengths."""
        first, growth, longest = self.first[:, None], self.growth[:, None], self.longest[:, None]
        graded_time = np.minimum((longest - first) / growth, lengths)
        graded = np.log1p(graded_time * growth / first) / growth
        count = graded + (lengths - graded_time) / longest
        steps = np.ceil(np.maximum(count, _FEWEST) * self.density[:, None])
        return np.stack(np.broadcast_arrays(first, growth, longest, graded, count, steps), axis=-1)
