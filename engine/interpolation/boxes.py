"""A box of cells as a polynomial sees it, and the cells that fit one and check it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.interpolation import chebyshev
from engine.model.arrays import Floats, Ints
from engine.model.boxes import dimensions_of
from engine.model.cells import Cells
from engine.model.parameters import declared
from engine.model.work import CellBox

#: How many nodes each parameter has.
Counts = Mapping[str, int]
#: Prices move in steps along these, and are linear in those.
_ROUGH, _LINEAR = ("maturity", "coupons_per_year"), ("z0", "fx_scale", "coupon_bp")
FIRST_COUNT, _CHECKS_A_GAP = 5, 3


def first_count(name: str) -> int:
    return 2 if name in _LINEAR else FIRST_COUNT


def smooth_along(box: CellBox, dimensions: Collection[int]) -> dict[int, list[str]]:
    """Return the dimensions along which only smooth parameters vary, each with its parameters.

    A parameter that also varies along another dimension is not smooth.
    """
    cells = box.cells
    has_other_inputs = dimensions_of(*replace(box, cells=Cells({})).arrays())

    def is_smooth(name: str) -> bool:
        return bool(declared(name)) and name not in _ROUGH and len(dimensions_of(cells[name])) == 1

    smooth = {}
    for d in (d for d in dimensions if d not in has_other_inputs):
        along = (name for name in cells.values if cells[name].shape[d] > 1)
        moving = [name for name in along if not declared(name) or np.ptp(cells[name], axis=d).any()]
        if moving and all(map(is_smooth, moving)):
            smooth[d] = moving
    return smooth


@dataclass(frozen=True)
class Box:
    whole: CellBox
    #: The dimensions that are interpolated, with their parameters. The others are kept.
    smooth: Mapping[int, Sequence[str]]

    @classmethod
    def of(cls, whole: CellBox, dimensions: Collection[int]) -> "Box":
        """A dimension with hardly more cells than it would have nodes is kept as it is."""
        smooth = smooth_along(whole, dimensions)
        nodes = {d: math.prod(map(first_count, names)) for d, names in smooth.items()}
        return cls(whole, {d: smooth[d] for d in smooth if whole.shape[d] > nodes[d] + 2})

    @property
    def cells(self) -> Cells:
        return self.whole.cells

    @cached_property
    def names(self) -> list[str]:
        return [name for names in self.smooth.values() for name in names]

    @cached_property
    def kept(self) -> list[int]:
        return [d for d in range(len(self.whole.shape)) if d not in self.smooth]

    def _values(self, name: str, places: Floats) -> Floats:
        low, high = self.cells[name].min(), self.cells[name].max()
        return np.asarray(np.clip(low * (1 - places) / 2 + high * (1 + places) / 2, low, high))

    def _places(self, name: str) -> Floats:
        values = self.cells[name].ravel()
        return np.asarray(2 * (values - values.min()) / np.ptp(values) - 1)

    def _with(self, moved: Mapping[str, Floats], leading: int) -> CellBox:
        """Cells [new dimensions, ..., kept ones], with the `moved` parameters along the new."""
        first = tuple(0 if d in self.smooth else slice(None) for d in range(len(self.whole.shape)))
        box = self.whole.rearranged(lambda array: array[(*[None] * leading, *first, ...)])
        ones = [1] * len(self.kept)
        parameters = {name: values.reshape(*values.shape, *ones) for name, values in moved.items()}
        return replace(box, cells=Cells({**box.cells.values, **parameters}))

    def nodes(self, counts: Counts) -> CellBox:
        """A tensor grid, with a dimension for each parameter."""
        lines = (self._values(name, chebyshev.points(counts[name])) for name in self.names)
        return self._with(dict(zip(self.names, np.ix_(*lines), strict=True)), len(self.names))

    def check_places(self, counts: Counts) -> list[Floats]:
        """Return the points at which a fit is tested, as an array in [-1, 1] for each parameter.

        Every gap between two nodes of a parameter is tested. The other parameters are drawn, with a
        fixed seed, from their own gaps on the first turn and from their two ends on later turns.
        """
        random, rows = np.random.default_rng(0), []
        gaps = [chebyshev.between(counts[name]) for name in self.names]
        for k, gaps_of_parameter in enumerate(gaps):
            for turn in range(_CHECKS_A_GAP if len(gaps) > 1 else 1):
                for place in gaps_of_parameter:
                    row = [random.choice([-1.0, 1.0] if turn else choices) for choices in gaps]
                    rows.append([*row[:k], place, *row[k + 1 :]])
        return list(np.unique(rows, axis=0).T)

    def checks(self, counts: Counts) -> CellBox:
        places = zip(self.names, self.check_places(counts), strict=True)
        return self._with({name: self._values(name, own) for name, own in places}, 1)

    def interpolated(self, at_nodes: Floats) -> Floats:
        """From values [nodes, ..., kept dimensions, variable] to those of the box's cells."""
        values, dimensions = at_nodes, len(self.whole.shape)
        for names in self.smooth.values():
            values = np.moveaxis(chebyshev.at(values, list(map(self._places, names))), 0, -1)
        now = [*self.kept, dimensions, *self.smooth]
        return values.transpose(np.argsort(now))

    def spread(self, on_kept: Floats) -> Floats:
        """Values [kept dimensions], shaped to broadcast against the box's cells."""
        return np.expand_dims(on_kept, tuple(self.smooth))

    def halves(self, name: str) -> tuple[int, list[Ints]]:
        """The dimension of a parameter, and the places along it of its lower and higher values."""
        (dimension,), values = dimensions_of(self.cells[name]), self.cells[name].ravel()
        is_low = values <= (values.min() + values.max()) / 2
        is_low = is_low if not is_low.all() else values < values.max()
        return dimension, [np.flatnonzero(is_low), np.flatnonzero(~is_low)]
