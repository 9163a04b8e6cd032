"""The time steps of a march: short at first, then as long as stability and accuracy allow."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.rbf.blocks import LINKS
from engine.rbf.factors import Line

#: RK4 is stable on the left half of the disc of this radius.
STABLE = 2.6
#: The curves between steps come from a polynomial through six of them.
_FEWEST = 5


def spectral_bound(lines: Mapping[str, Line], links: Floats, sharp: Bools | None = None) -> Floats:
    """A bound on the eigenvalues of some lines' generators and cross terms, without killing.

    For the `sharp` blocks it saves a quarter of the steps, but costs as much as a small march.
    """
    cross: Floats | float = 0.0
    for k, (a, b) in enumerate(LINKS.values()):
        if a in lines and b in lines:
            cross = cross + np.abs(links[:, k]) * lines[a].noise_radius * lines[b].noise_radius
    bound = np.asarray(sum(line.radius for line in lines.values()))
    if len(lines) > 1:
        # Cross terms peak at wavenumbers where second derivatives are short of their frozen bound.
        slack = 0.25 * sum(line.noise_radius**2 for line in lines.values())
        bound = bound + np.maximum(cross - slack, 0)
    if sharp is not None and sharp.any():
        # The allowances for cross terms and for strong drifts are measured, and a test holds them.
        own = sum(line.sharp_radius(sharp) for line in lines.values())
        bound = np.where(sharp, np.minimum(own + 0.8 * cross + 0.8, bound), bound)
    return bound


@dataclass(frozen=True)
class Steps:
    """A step at time t into a segment is min(first + growth * t, longest) / density long."""

    first: Floats
    growth: Floats
    longest: Floats
    density: Floats

    def within(self, radius: Floats) -> "Steps":
        """The same, but stable for an operator of this spectral radius."""
        longest = np.minimum(STABLE / np.maximum(radius, 1e-9), self.longest)
        return Steps(np.minimum(self.first, longest), self.growth, longest, self.density)

    def mesh(self, lengths: Floats) -> Floats:
        """What the kernel needs [block, segment, column] for segments of these lengths."""
        first, growth, longest = self.first[:, None], self.growth[:, None], self.longest[:, None]
        graded_time = np.minimum((longest - first) / growth, lengths)
        graded = np.log1p(graded_time * growth / first) / growth
        count = graded + (lengths - graded_time) / longest
        mesh = np.empty((*count.shape, 6))
        steps = np.ceil(np.maximum(count, _FEWEST) * self.density[:, None])
        for column, values in enumerate((first, growth, longest, graded, count, steps)):
            mesh[..., column] = values
        return mesh
