"""The time steps of a march: short at first, then as long as stability and accuracy allow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.rbf.blocks import LINKS
from engine.rbf.factors import Line

#: RK4 is stable on the left half of the disc of this radius.
STABLE = 2.6
#: A stretched step is of third order. It is stable this far along the real axis, and this far off.
_STRETCHED, _OFF_AXIS = 4.8, 0.85
#: Their error is slight in a march of more plain steps than this over `growth`: 300 at the default
#: tolerance, and more at a lower one.
_MANY = 66
#: The curves between steps come from a polynomial through six of them.
_FEWEST = 5


class Spectrum(NamedTuple):
    """Bounds on each block's eigenvalues: on their size, and on their imaginary parts."""

    radius: Floats
    swirl: Floats | float = np.inf


def spectral_bound(
    lines: Mapping[str, Line], links: Floats, sharp: Bools | None = None
) -> Spectrum:
    """Return a bound on the spectrum of the lines' generators and cross terms, without killing.

    The `sharp` blocks get it from eigenvalues. That saves most of the steps, but costs as much as a
    small march.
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
    if sharp is None or not sharp.any():
        return Spectrum(bound)
    # The allowances for cross terms and for strong drifts are measured, and a test holds them.
    sharp_radius, imaginary = np.sum([line.sharp_bounds(sharp) for line in lines.values()], axis=0)
    bound = np.where(sharp, np.minimum(sharp_radius + 0.8 * cross + 0.8, bound), bound)
    return Spectrum(bound, np.where(sharp, imaginary, np.inf))


@dataclass(frozen=True)
class Steps:
    """A step at time t into a segment is min(first + growth * t, longest) / density long."""

    first: Floats
    growth: Floats
    longest: Floats
    density: Floats
    #: Steps longer than this are stretched.
    plain: Floats | float = np.inf

    def within(self, spectrum: Spectrum, horizon: float) -> "Steps":
        """Return these steps, shortened as far as stability under this spectrum needs.

        Steps are stretched beyond the plain limit of RK4 where that saves enough of them.
        """
        radius, imaginary = (np.maximum(bound, 1e-9) for bound in spectrum)
        plain = STABLE / radius
        stretched = np.minimum(
            np.minimum(_STRETCHED / radius, _OFF_AXIS / imaginary), self.longest / 3
        )
        is_stretched = (stretched > 1.2 * plain) & (horizon * self.growth > _MANY * plain)
        longest = np.where(is_stretched, stretched, np.minimum(plain, self.longest))
        if not is_stretched.any():
            return Steps(np.minimum(self.first, longest), self.growth, longest, self.density)
        # The fast modes of the start must have died away before any step is stretched.
        first = np.minimum(self.first, np.where(is_stretched, plain / 2, longest))
        growth = np.where(is_stretched, self.growth / 4, self.growth)
        return Steps(first, growth, longest, self.density, np.where(is_stretched, plain, np.inf))

    def mesh(self, lengths: Floats) -> Floats:
        """Return the kernel's table of steps [block, segment, column] for these segment lengths.

        Steps grow geometrically from the first to the longest, and are even from then on.
        """
        first, growth, longest = self.first[:, None], self.growth[:, None], self.longest[:, None]
        graded_time = np.minimum((longest - first) / growth, lengths)
        graded = np.log1p(graded_time * growth / first) / growth
        count = graded + (lengths - graded_time) / longest
        mesh = np.empty((*count.shape, 7))
        steps = np.ceil(np.maximum(count, _FEWEST) * self.density[:, None])
        plain = np.asarray(self.plain).reshape(-1, 1)
        for column, values in enumerate((first, growth, longest, plain, graded, count, steps)):
            mesh[..., column] = values
        return mesh
