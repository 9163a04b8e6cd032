"""A variable over the samples of a cube, as the pictures and the page show it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Floats
from engine.model.parameters import declared
from store.schema import Coordinate
from store.source import Readable
from sweep.analysis.parts import Part
from sweep.messages.words import counted
from sweep.scenario.dimensions import SAMPLE

LEVELS = (0.01, 0.5, 0.99)


def sampled(cube: Readable | Part) -> dict[str, Coordinate]:
    own = (c for c in cube.coordinates if c.dimensions == (SAMPLE,) and declared(c.name))
    return {each.name: each for each in own}


def some(count: int, most: int) -> NDArray[np.intp]:
    """Up to `most` places, at random since a design may repeat with any stride."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


@dataclass(frozen=True)
class Histogram:
    counts: NDArray[np.intp]
    edges: Floats
    #: The values at LEVELS, or none if no sample has a value.
    points: list[float]
    #: What must be said beside the points.
    caveat: str

    @classmethod
    def of(cls, values: Floats, span: tuple[float, float]) -> "Histogram":
        finite = values[np.isfinite(values)]
        counts, edges = np.histogram(finite, int(np.clip(np.sqrt(finite.size), 5, 80)), span)
        points = np.quantile(finite, LEVELS).tolist() if finite.size else []
        lacking = values.size - finite.size
        caveat = (
            f"the points leave out {counted(lacking, 'sample')} with no value, and may be biased"
        )
        return cls(counts, edges, points, caveat if lacking and points else "")
