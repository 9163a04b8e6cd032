"""The new cube less the old one, and whether each difference is within the cells' errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Floats, Ints
from store.chunks import as_slice
from store.schema import DOUBT, DOUBTS, STATUS, Coordinate, StoreError, Variable, has_meaning
from sweep.analysis import reading
from sweep.analysis.differences.pairing import Pairing, Positions, Side
from sweep.analysis.parts import worst
from sweep.errors import BadInputError
from sweep.messages.words import listed, suggestion

#: So many cells of each variable are in memory at once.
AT_ONCE = 500_000
_ERROR = "error_bp"
#: Sums in another order differ by less than this share, or by this much in a variable's own units.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Compared:
    """One variable in some shared cells. It is NaN where a cube has no value."""

    old: Floats
    new: Floats
    #: The sum of the two cells' errors, in the variable's units.
    allowed: Floats

    @property
    def change(self) -> Floats:
        return self.new - self.old

    @property
    def is_in_one_only(self) -> Bools:
        return np.asarray(np.isnan(self.old) != np.isnan(self.new))

    @property
    def differs(self) -> Bools:
        """Where both cubes have a value, and the two are further apart than is allowed."""
        return np.abs(self.change) > self.allowed


def _read(side: Side, positions: Positions, name: str) -> Floats:
    return side.aligned(reading.cells(side.cube, side.positions(positions), [name]).values[0])


def _errors(side: Side, positions: Positions, name: str) -> Floats:
    own = side.positions(positions)
    errors = np.nan_to_num(reading.errors(side.cube, own, name))
    return side.aligned(np.broadcast_to(errors, [len(places) for places in own]))


def statuses(side: Side, positions: Positions) -> NDArray[np.uint8]:
    return side.aligned(side.cube.status(tuple(map(as_slice, side.positions(positions)))))


def coordinates_of(side: Side, pairing: Pairing) -> dict[str, Coordinate]:
    """Return a cube's coordinates in the shared cells, along the shared axes in their order."""
    names = [axis.name for axis in side.cube.axes]
    shared = dict(zip(names, side.shared, strict=True))
    order = [axis.name for axis in pairing.axes]
    coordinates = {}
    for coordinate in side.cube.coordinates:
        dimensions = coordinate.dimensions
        values = np.asarray(coordinate.values[np.ix_(*(shared[name] for name in dimensions))])
        kept = [name for name in dimensions if name in order]
        values = values.reshape([len(shared[name]) for name in kept])
        in_order = sorted(kept, key=order.index)
        values = values.transpose([kept.index(name) for name in in_order])
        coordinates[coordinate.name] = replace(
            coordinate, dimensions=tuple(in_order), values=values
        )
    return coordinates


class Difference:
    """It reads like a cube, whose values are the new less the old in the cells that both have."""

    def __init__(self, pairing: Pairing, names: Sequence[str] = ()) -> None:
        """Take the variables that are named, or else all that both cubes have."""
        old, new = pairing.old.cube, pairing.new.cube
        self.pairing, self.name, self.axes = pairing, pairing.names, pairing.axes
        self.coordinates: Sequence[Coordinate] = list(coordinates_of(pairing.new, pairing).values())
        has_doubts = DOUBTS in old.attributes or DOUBTS in new.attributes
        self.attributes: Mapping[str, Any] = {DOUBTS: "of either cube"} if has_doubts else {}
        shared = [name for name in new.variables if name in old.variables]
        comparable = [name for name in shared if name != _ERROR]
        for name in names:
            if name not in comparable:
                why = (
                    "it is not compared"
                    if name in (*shared, STATUS.name, DOUBT.name)
                    else "they do not both have it"
                )
                raise BadInputError(
                    f"{self.name}: --var {name}: {why}; {suggestion(name, comparable)}"
                )
        if not comparable:
            raise BadInputError(
                f"{self.name} share no variable: one has {listed(old.variables)}, and the other "
                f"{listed(new.variables)}; give their scenarios the same `variables`"
            )
        self.variables: Mapping[str, Variable] = {
            name: _changed(new.variables[name]) for name in names or shared
        }

    @property
    def compared_names(self) -> list[str]:
        return [name for name in self.variables if name != _ERROR]

    def compare(self, name: str, positions: Positions) -> Compared:
        sides = self.pairing.old, self.pairing.new
        old, new = (_read(side, positions, name) for side in sides)
        old_error, new_error = (_errors(side, positions, name) for side in sides)
        rounding = _ROUNDING * np.fmax(np.abs(old), 1.0)
        return Compared(old, new, old_error + new_error + rounding)

    def _positions(self, selection: tuple[Any, ...]) -> list[Ints]:
        pairs = zip(self.axes, selection, strict=True)
        return [np.arange(len(axis))[chosen] for axis, chosen in pairs]

    def market_array(self, name: str) -> NDArray[Any]:
        raise StoreError("a difference of two cubes has no markets")

    def status(self, selection: tuple[Any, ...]) -> NDArray[np.uint8]:
        positions = self._positions(selection)
        both = [statuses(side, positions) for side in (self.pairing.old, self.pairing.new)]
        return worst(np.array(both), 0)

    def doubt(self, selection: tuple[Any, ...], status: NDArray[np.uint8]) -> NDArray[np.uint8]:
        positions = self._positions(selection)
        sides = self.pairing.old, self.pairing.new
        old, new = (_read(side, positions, DOUBT.name).astype(np.uint8) for side in sides)
        return np.asarray(old | new)

    def values(
        self, name: str, selection: tuple[Any, ...], status: NDArray[np.uint8]
    ) -> NDArray[np.float64]:
        positions = self._positions(selection)
        old, new = (_read(side, positions, name) for side in (self.pairing.old, self.pairing.new))
        return np.where(
            has_meaning(name, status), new + old if name == _ERROR else new - old, np.nan
        )

    def whole(self) -> tuple[dict[str, NDArray[Any]], Bools]:
        """Return every variable with the status and the doubt, and where all variables agree."""
        everything = (slice(None),) * len(self.axes)
        status = self.status(everything)
        values = {name: self.values(name, everything, status) for name in self.variables}
        agrees = np.ones(status.shape, bool)
        for name in self.compared_names:
            compared = self.compare(name, self._positions(everything))
            agrees &= ~(compared.differs | compared.is_in_one_only)
        return {**values, STATUS.name: status, DOUBT.name: self.doubt(everything, status)}, agrees


def _changed(variable: Variable) -> Variable:
    if variable.name == _ERROR:
        return replace(variable, long_name="sum of the two cubes' errors")
    return replace(variable, long_name=f"{variable.long_name}, new less old")
