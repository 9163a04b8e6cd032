"""Which cells two cubes share, and where each of those lies in either."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Ints
from store.chunks import slabs
from store.schema import Axis
from store.source import Readable
from sweep.errors import BadInputError
from sweep.market.markets import DATE, NAME
from sweep.messages.words import counted, listed, number
from sweep.scenario.dimensions import CASE, SAMPLE, TODAY
from sweep.scenario.record import SEARCH, TODAY_CASE, recorded_market_attributes
from sweep.search.question import TARGET

Positions = Sequence[Ints]


def _key(value: Any) -> str:
    """Return what two values of an axis have in common if they are the same to twelve digits."""
    return number(value if isinstance(value, str) else value + 0.0)


@dataclass(frozen=True)
class Side:
    """One of the two cubes, with the places in it of the shared cells."""

    cube: Readable
    #: For each of its own axes, the positions that are shared, in the order of the shared axis.
    shared: Positions
    #: For each of its own axes, the place among the shared axes, or None if the other lacks it.
    dimensions: Sequence[int | None]

    def positions(self, of_shared: Positions) -> list[Ints]:
        """Return where some shared cells lie in this cube."""
        pairs = zip(self.shared, self.dimensions, strict=True)
        return [own if d is None else own[of_shared[d]] for own, d in pairs]

    def aligned(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return an array over this cube's axes as one over the shared axes."""
        kept = [d for d in self.dimensions if d is not None]
        unshared = tuple(k for k, d in enumerate(self.dimensions) if d is None)
        return np.asarray(array.squeeze(unshared).transpose(np.argsort(kept)))

    @property
    def size(self) -> int:
        return math.prod(len(axis) for axis in self.cube.axes)

    @property
    def unshared_labels(self) -> dict[str, list[Any]]:
        """The values of each axis that only this cube has."""
        labels = {}
        for axis, shared in zip(self.cube.axes, self.shared, strict=True):
            if len(places := np.setdiff1d(np.arange(len(axis)), shared)):
                labels[axis.name] = [axis.values[place] for place in places.tolist()]
        return labels


@dataclass(frozen=True)
class Pairing:
    old: Side
    new: Side
    #: The axes that both cubes have, with the values that both have, in the new cube's order.
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, old: Readable, new: Readable) -> "Pairing":
        """Match two cubes' axes. One that a cube lacks is held at that cube's only value."""
        old_axes = {axis.name: axis for axis in old.axes}
        axes, in_old, in_new = [], {}, {}
        for axis in (axis for axis in new.axes if axis.name in old_axes):
            old_place = {_key(value): k for k, value in enumerate(old_axes[axis.name].values)}
            places = np.array([old_place.get(_key(value), -1) for value in axis.values])
            in_old[axis.name], in_new[axis.name] = places[places >= 0], np.flatnonzero(places >= 0)
            shared_values = tuple(axis.values[k] for k in in_new[axis.name].tolist())
            axes.append(replace(axis, values=shared_values))
        names = [axis.name for axis in axes]

        def side(cube: Readable, shared: Mapping[str, Ints], other: Readable) -> Side:
            return Side(
                cube,
                [shared[a.name] if a.name in shared else _held(a, cube, other) for a in cube.axes],
                [names.index(a.name) if a.name in shared else None for a in cube.axes],
            )

        return cls(side(old, in_old, new), side(new, in_new, old), tuple(axes))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of shared cells."""
        is_empty = any(len(shared) == 0 for shared in (*self.old.shared, *self.new.shared))
        return 0 if is_empty else math.prod(self.shape)

    @property
    def names(self) -> str:
        return f"{self.old.cube.name} and {self.new.cube.name}"

    def pieces(self, most: int) -> Iterator[list[Ints]]:
        """Yield the positions along the shared axes of one box after another, in C order."""
        boxes = slabs(self.shape, most)
        for index in boxes.indices():
            yield [np.arange(side.start, side.stop) for side in boxes.box(index)]

    def require_shared_cells(self) -> None:
        """Raise BadInputError if no cell is shared, and name the axes that are to blame."""
        if self.size:
            return
        apart = [
            axis.name
            for side in (self.old, self.new)
            for axis, shared in zip(side.cube.axes, side.shared, strict=True)
            if len(shared) == 0
        ]
        raise BadInputError(
            f"{self.names} share no cell, since they have no value of {listed(apart)} in common; "
            "compare cubes whose axes overlap"
        )

    def unshared(self, side: Side) -> str:
        """Return, in words, the cells that only one cube has, or "" if there are none."""
        if side.size == self.size:
            return ""
        labels = side.unshared_labels.items()
        where = "; ".join(f"{name} {listed(map(number, values), 6)}" for name, values in labels)
        return f"{counted(side.size - self.size, 'cell')}: {where}"


def _held(axis: Axis, cube: Readable, other: Readable) -> Ints:
    """Return the one position on an axis that stands for a cube without it, or no position."""
    if len(axis) == 1:
        return np.zeros(1, int)
    value = _only_value(other, axis.name)
    if value is None and axis.name == CASE:
        value = cube.attributes.get(TODAY_CASE)
    keys = [_key(own) for own in axis.values]
    is_on_axis = value is not None and _key(value) in keys
    return np.array([keys.index(_key(value))] if is_on_axis else [], int)


def _only_value(cube: Readable, name: str) -> Any:
    """Return the value that all cells of a cube have for what is an axis elsewhere, or None."""
    for coordinate in cube.coordinates:
        if coordinate.name == name and not coordinate.dimensions:
            if coordinate.values.dtype.kind == "M":
                return str(np.datetime_as_string(coordinate.values, "D"))
            return coordinate.values.item()
    if name == SAMPLE:
        return TODAY
    if name == TARGET:
        return json.loads(cube.attributes.get(SEARCH, "{}")).get(TARGET)
    if name == CASE:
        return json.loads(cube.attributes.get("overrides", "{}")).get(CASE)
    if name in (DATE, NAME):
        stored = recorded_market_attributes(cube)
        one, many = stored.get("market", {}), stored.get("markets", {})
        if name == DATE:
            return one.get("trade_date") or many.get("dates", [None])[-1]
        return one.get("name") or many.get("names", [None])[0]
    return cube.attributes.get(name)
