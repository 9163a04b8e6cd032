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
GAIN, LOSS, INK, MUTED = "#2166ac", "#b2182b", "#344054", "#8da3b8"
#: None is the colour of a loss or of a mark.
SERIES_COLOURS = (
    "#0072b2", "#c9a400", "#009e73", "#cc79a7", "#56b4e9",
    "#332288", "#8c564b", "#88a80d", "#7f7f7f", "#00494f",
)  # fmt: skip


def value_range(values: Floats) -> tuple[float, float]:
    """The ends of a scale, far enough apart that rounding in a flat surface looks flat."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    narrowest = max(1e-4 * max(abs(low), abs(high)), 1e-9) if low or high else 2.0
    margin = max(narrowest - (high - low), 0.0) / 2
    return low - margin, high + margin


@dataclass(frozen=True)
class Scale:
    """The colours and contours of a heat map."""

    low: float
    high: float
    #: Where contours are drawn: round values, and 0 among them if it is crossed.
    levels: list[float]
    #: Whether what is negative is red and what is positive blue, as money always is.
    is_signed: bool

    @classmethod
    def of(cls, values: Floats, is_money: bool = False) -> "Scale":
        low, high = value_range(values)
        finite = values[np.isfinite(values)]
        is_flat = not finite.size or low < finite.min()
        levels = [] if is_flat else [x for x in round_values(low, high, 8) if low < x < high]
        return cls(low, high, levels, is_money or low <= 0 <= high)

    def _shade(self, values: Floats) -> Floats:
        """Places on the map of colours. With signs, 0.5 is white, and ±x are equally strong."""
        share = (values - self.low) / (self.high - self.low)
        if not self.is_signed:
            return share
        if self.low <= 0 <= self.high:
            return 0.5 + 0.44 * values / max(-self.low, self.high)
        return 0.56 + 0.38 * share if self.low > 0 else 0.06 + 0.38 * share

    def colours(self) -> list[str]:
        """From `low` to `high`."""
        from matplotlib import colormaps, colors

        places = self._shade(np.linspace(self.low, self.high, 256))
        return list(map(colors.to_hex, colormaps["RdBu" if self.is_signed else "viridis"](places)))

    def ink(self, level: float) -> str:
        """Black or white, whichever shows on the colour of this level."""
        shade = float(self._shade(np.array(level)))
        is_light = abs(shade - 0.5) < 0.31 if self.is_signed else shade > 0.5
        return "black" if is_light else "white"


def round_values(low: float, high: float, most: int) -> list[float]:
    """Return round numbers from `low` to `high`, at up to `most` steps, free of rounding noise."""
    from matplotlib.ticker import MaxNLocator

    slack = 1e-9 * (high - low)
    ticks = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    return [
        float(f"{tick:.12g}") if abs(tick) > slack else 0.0
        for tick in ticks
        if low - slack <= tick <= high + slack
    ]


def is_geometric(points: Floats) -> bool:
    if len(points) < 4 or points[0] <= 0 or points[-1] < 10 * points[0]:
        return False
    return bool(np.ptp(np.diff(np.log(points))) < 1e-6)
