"""Colours and scales, the same in pictures and on the page."""

from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Floats
from store.schema import Status

STATUS_COLOURS = {
    Status.PENDING: "#e4e7ec",
    Status.OK: "#2a9d8f",
    Status.INVALID: "#6b7280",
    Status.FAILED: "#d92d20",
    Status.IMPRECISE: "#f79009",
}
DOUBT_COLOUR = "#9b1fa8"


def value_range(values: Floats) -> tuple[float, float]:
    """The ends of a scale, far enough apart that rounding in a flat surface looks flat."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    narrowest = max(1e-4 * max(abs(low), abs(high)), 1e-9)
    margin = max(narrowest - (high - low), 0.0) / 2
    return low - margin, high + margin


@dataclass(frozen=True)
class Scale:
    """The colours and contours of a heat map."""

    low: float
    high: float
    #: Where contours are drawn: round values, and 0 among them if it is crossed.
    levels: list[float]

    @classmethod
    def of(cls, values: Floats) -> "Scale":
        low, high = value_range(values)
        finite = values[np.isfinite(values)]
        is_flat = not finite.size or low < finite.min()
        levels = [] if is_flat else [x for x in round_values(low, high, 8) if low < x < high]
        return cls(low, high, levels)

    @property
    def diverges(self) -> bool:
        return self.low <= 0 <= self.high

    def colours(self) -> list[str]:
        """From `low` to `high`. Across zero they are red and blue, equally strong at ±x."""
        from matplotlib import colormaps, colors

        places = np.linspace(0, 1, 256)
        if self.diverges:
            values = self.low + places * (self.high - self.low)
            places = 0.5 + 0.44 * values / max(-self.low, self.high)
        shades = colormaps["RdBu_r" if self.diverges else "viridis"](places)
        return [colors.to_hex(shade) for shade in shades]

    def ink(self, level: float) -> str:
        """Black or white, whichever shows on the colour of this level."""
        if self.diverges:
            return "black" if abs(level) < 0.7 * max(-self.low, self.high) else "white"
        return "black" if level > (self.low + self.high) / 2 else "white"


def round_values(low: float, high: float, most: int) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    slack = 1e-9 * (high - low)
    ticks = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    return [
        float(f"{x:.12g}") * (abs(x) > slack) + 0.0
        for x in ticks
        if low - slack <= x <= high + slack
    ]


def is_geometric(points: Floats) -> bool:
    if len(points) < 4 or points[0] <= 0 or points[-1] < 10 * points[0]:
        return False
    return bool(np.ptp(np.diff(np.log(points))) < 1e-6)
