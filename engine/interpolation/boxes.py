"""A box of cells as a polynomial sees it, and the cells that fit one and check it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.interpolation import chebyshev
from engine.model.arrays import Floats, Ints
from engine.model.cells import Cells
from engine.model.parameters import declared

#: How many nodes each parameter has.
Counts = Mapping[str, int]
#: Prices move in steps along these, and are linear in those.
_ROUGH, _LINEAR = ("maturity", "coupons_per_year"), ("z0", "fx_scale", "coupon_bp")
FIRST_COUNT, _CHECKS_A_GAP = 5, 3


def first_count(name: str) -> int:
    return 2 if name in _LINEAR else FIRST_COUNT


def spanned(cells: Cells, name: str) -> list[int]:
    return [d for d, length in enumerate(cells[name].shape) if length > 1]


def smooth_along(cells: Cells, dimensions: Collection[int]) -> dict[int, list[str]]:
    """The dimensions along which only smooth parameters vary, and along no other, with those."""
    along = {d: [name for name in cells.values if d in spanned(cells, name)] for d in dimensions}

    def is_smooth(name: str) -> bool:
        return bool(declared(name)) and name not in _ROUGH and len(spanned(cells, name)) == 1

    found = {}
    for d, names in along.items():
        moving = [n for n in names if not declared(n) or np.ptp(cells[n], axis=d).any()]
        if moving and all(map(is_smooth, moving)):
            found[d] = moving
    return found


@dataclass(frozen=True)
class Box:
    cells: Cells
    #: The dimensions that are interpolated, with their parameters. The others are kept.
    smooth: Mapping[int, Sequence[str]]

    @classmethod
    def of(cls, cells: Cells, dimensions: Collection[int]) -> "Box":
        """A dimension with hardly more cells than it would have nodes is kept as it is."""
        smooth = smooth_along(cells, dimensions)
        nodes = {d: math.prod(map(first_count, names)) for d, names in smooth.items()}
        return cls(cells, {d: smooth[d] for d in smooth if cells.shape[d] > nodes[d] + 2})

    @cached_property
    def names(self) -> list[str]:
        return [name for names in self.smooth.values() for name in names]

    @cached_property
    def kept(self) -> list[int]:
        return [d for d in range(len(self.cells.shape)) if d not in self.smooth]

    def _values(self, name: str, places: Floats) -> Floats:
        low, high = self.cells[name].min(), self.cells[name].max()
        return np.asarray(np.clip(low * (1 - places) / 2 + high * (1 + places) / 2, low, high))

    def _places(self, name: str) -> Floats:
        values = self.cells[name].ravel()
        return np.asarray(2 * (values - values.min()) / np.ptp(values) - 1)

    def _with(self, moved: Mapping[str, Floats], leading: int) -> Cells:
        """Cells [new dimensions, ..., kept ones], with the `moved` parameters along the new."""
        first = tuple(0 if d in self.smooth else slice(None) for d in range(len(self.cells.shape)))
        values = {k: v[(*[None] * leading, *first, ...)] for k, v in self.cells.values.items()}
        ones = [1] * len(self.kept)
        return Cells(values | {k: v.reshape(*v.shape, *ones) for k, v in moved.items()})

    def nodes(self, counts: Counts) -> Cells:
        """A tensor grid, with a dimension for each parameter."""
        lines = (self._values(name, chebyshev.points(counts[name])) for name in self.names)
        return self._with(dict(zip(self.names, np.ix_(*lines), strict=True)), len(self.names))

    def check_places(self, counts: Counts) -> list[Floats]:
        """Each gap between a parameter's nodes, a few times, with the others at gaps or at ends."""
        random, rows = np.random.default_rng(0), []
        gaps = [chebyshev.between(counts[name]) for name in self.names]
        for k, own in enumerate(gaps):
            for turn in range(_CHECKS_A_GAP if len(gaps) > 1 else 1):
                for place in own:
                    row = [random.choice([-1.0, 1.0] if turn else each) for each in gaps]
                    rows.append([*row[:k], place, *row[k + 1 :]])
        return list(np.unique(rows, axis=0).T)

    def checks(self, counts: Counts) -> Cells:
        places = zip(self.names, self.check_places(counts), strict=True)
        return self._with({name: self._values(name, own) for name, own in places}, 1)

    def interpolated(self, at_nodes: Floats) -> Floats:
        """From values [nodes, ..., kept dimensions, variable] to those of the box's cells."""
        values, dimensions = at_nodes, len(self.cells.shape)
        for names in self.smooth.values():
            values = np.moveaxis(chebyshev.at(values, list(map(self._places, names))), 0, -1)
        now = [*self.kept, dimensions, *self.smooth]
        return values.transpose(np.argsort(now))

    def spread(self, on_kept: Floats) -> Floats:
        """Values [kept dimensions], shaped to broadcast against the box's cells."""
        return np.expand_dims(on_kept, tuple(self.smooth))

    def halves(self, name: str) -> tuple[int, list[Ints]]:
        """The dimension of a parameter, and the places along it of its lower and higher values."""
        (dimension,), values = spanned(self.cells, name), self.cells[name].ravel()
        is_low = values <= (values.min() + values.max()) / 2
        is_low = is_low if not is_low.all() else values < values.max()
        return dimension, [np.flatnonzero(is_low), np.flatnonzero(~is_low)]
