"""Colours and scales, the same in pictures and on the page."""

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


def value_range(values: Floats) -> tuple[float, float]:
    """The ends of a scale, far enough apart that rounding in a flat surface looks flat."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    narrowest = max(1e-4 * max(abs(low), abs(high)), 1e-9)
    margin = max(narrowest - (high - low), 0.0) / 2
    return low - margin, high + margin
