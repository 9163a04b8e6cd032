"""The dates on which every block reports its curves.

Blocks march with steps of their own, yet their curves must multiply. So all of them report on
the Gauss nodes of a few panels, which halve towards today, where the curves change fastest. A
leg is then a dot product with the curve, however many coupons the contract has.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from engine.model.arrays import Floats, Ints

NODES = 8
_ABSCISSAE, _WEIGHTS = legendre.leggauss(NODES)
#: Legendre coefficients from the values on a panel's nodes.
_TO_LEGENDRE = (legendre.legvander(_ABSCISSAE, NODES - 1) * _WEIGHTS[:, None]).T * (
    np.arange(NODES) + 0.5
)[:, None]
_TO_POWERS = np.linalg.inv(np.vander(_ABSCISSAE, NODES, True))


def gauss(breaks: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes and weights on each interval between `breaks`."""
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (1 + _ABSCISSAE)).ravel(), (half * _WEIGHTS).ravel()


@dataclass(frozen=True)
class Timeline:
    """Years from today. `knots` are the times at which the hazard multiplier may change."""

    horizon: float
    shortest: float
    knots: tuple[float, ...] = ()
    tolerance: float = 1e-4
    #: No curve starts out changing at a higher rate than this.
    fastest: float = 0.0

    @property
    def sizing(self) -> float:
        """The tolerance that first grids are sized for. Refinement does the rest, if it can."""
        return min(max(self.tolerance, 1e-9), 1e-2)

    @cached_property
    def segments(self) -> Floats:
        """The ends of the periods of constant hazard multiplier."""
        return np.array([0.0, *self.knots, self.horizon])

    @cached_property
    def lengths(self) -> Floats:
        return np.diff(self.segments)

    @cached_property
    def breaks(self) -> Floats:
        ratio = 2 ** min(1.0, (self.sizing / 1e-5) ** (1 / NODES))
        first = min(1 / max(self.fastest, 10), self.horizon / 4)
        count = np.ceil(np.log(self.horizon / first) / np.log(ratio))
        graded = self.horizon / ratio ** np.arange(1, count + 1)
        crowded = np.abs(graded[:, None] / self.segments[1:] - 1).min(axis=1) < 0.05
        return np.union1d(graded[~crowded], self.segments)

    @cached_property
    def nodes(self) -> Floats:
        return gauss(self.breaks)[0]

    @cached_property
    def weights(self) -> Floats:
        return gauss(self.breaks)[1]

    @property
    def panels(self) -> int:
        return len(self.breaks) - 1

    @cached_property
    def early_panels(self) -> int:
        """How many panels end far before any contract does."""
        return int(self.panel(min(self.shortest, 1.0) / 2))

    def panel(self, times: Floats | float) -> Ints:
        return np.asarray(np.searchsorted(self.breaks[1:-1], times))

    def _interpolation(self, times: Floats) -> tuple[Ints, Floats]:
        """For each time, the first node of its panel, and the weights of that panel's nodes."""
        from engine.rbf.kernels.legs import interpolate

        panel, weights = self.panel(times), np.empty((len(times), NODES))
        start, end = self.breaks[panel], self.breaks[panel + 1]
        interpolate(2 * (times - start) / (end - start) - 1, _TO_POWERS, weights)
        return panel * NODES, weights

    def at(self, curve: Floats, times: Floats) -> Floats:
        """A curve's values between its nodes."""
        first, weights = self._interpolation(times)
        # Indexing would lay several rows out in another order than one, and so sum them in another.
        on_panels = curve.take(first[:, None] + np.arange(NODES), axis=-1)
        return np.asarray((on_panels * weights).sum(axis=-1))

    def functionals(self, times: Sequence[Floats], amounts: Floats) -> Floats:
        """Return the weights [..., part, node] that give each part's sum(amounts * curve(times)).

        The last dimension of `amounts` runs over the times of all parts, one after another.
        """
        from engine.rbf.kernels.legs import share_out

        first, weights = self._interpolation(np.concatenate(times))
        size = len(self.nodes)
        rows = np.ascontiguousarray(amounts).reshape(-1, len(first))
        offsets = np.repeat(np.arange(len(times)) * size, [len(part) for part in times])
        out = np.zeros((len(rows), len(times) * size))
        share_out(first + offsets, weights, rows, out)
        return out.reshape(*amounts.shape[:-1], len(times), size)

    def stretched(self, segments: Floats) -> "Timeline":
        """The same panels, each at its share of the way along segments with other ends."""
        return _Stretched(segments[-1], self.shortest, tuple(segments[1:-1]), like=self)

    def stretched_nodes(self, segments: Floats) -> Floats:
        """Those [row, node] of such a timeline for each row of `segments`."""
        home = np.searchsorted(self.segments, self.nodes) - 1
        shares = (self.nodes - self.segments[home]) / self.lengths[home]
        starts, lengths = segments.take(home, axis=1), np.diff(segments).take(home, axis=1)
        return starts + shares * lengths

    def polynomials(self, curves: Floats) -> Floats:
        """Those [..., panel, power] of curves, in a position from -1 to 1 along each panel."""
        by_panel = curves.reshape(*curves.shape[:-1], self.panels, 1, NODES)
        return np.asarray((by_panel * _TO_POWERS).sum(axis=-1))

    def unresolved(self, curves: Floats) -> Floats:
        """By panel, about how much of a curve's integral its nodes may miss."""
        by_panel = curves.reshape(*curves.shape[:-1], self.panels, NODES)
        last = np.einsum("...n,n->...", by_panel, _TO_LEGENDRE[-1])
        return np.asarray(np.abs(last) * (self.breaks[1:] - self.breaks[:-1]) / (4 * NODES))


@dataclass(frozen=True, kw_only=True)
class _Stretched(Timeline):
    like: Timeline

    @cached_property
    def breaks(self) -> Floats:
        return np.asarray(np.interp(self.like.breaks, self.like.segments, self.segments))
