"""Cut a part out of a cube, or the derivative of one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Floats, Ints
from engine.model.parameters import ALIASES, DEFAULTS
from store.chunks import slabs
from store.cube import Cube
from store.schema import HAS_VALUE, STATUS, VALUES, Axis, Status, Variable
from sweep.errors import BadInputError
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import number, shown, suggestion

#: A derivative has the worst status, in this order, among the cells that it is taken from.
_RISING_TROUBLE = np.array(
    [Status.OK, Status.IMPRECISE, Status.PENDING, Status.INVALID, Status.FAILED], np.uint8
)


@dataclass(frozen=True)
class Part:
    """Arrays over all the cube's axes, even those of which one value is left."""

    axes: tuple[Axis, ...]
    variables: list[Variable]
    values: list[Floats]
    status: NDArray[np.uint8]


def with_unit(name: str, units: str) -> str:
    return name if units == "1" else f"{name} [{units}]"


def usual_position(axis: Axis, positions: Ints) -> int:
    """The first case, or the value nearest to the parameter's default."""
    if axis.is_text:
        return int(positions[0])
    return int(positions[np.abs(np.array(axis.values)[positions] - DEFAULTS[axis.name]).argmin()])


def axis_label(axis: Axis) -> str:
    units = "dimensionless" if axis.units == "1" and not axis.is_text else axis.units
    return with_unit(f"{axis.long_name}, {axis.name}", units)


def as_plane(array: NDArray[Any], x: int | None, y: int | None) -> NDArray[Any]:
    """An array whose other dimensions have length 1, as [y, x]."""
    moved = array if x is None else np.moveaxis(array, x, -1)
    return moved.reshape(1 if y is None else array.shape[y], -1)


def axis_index(cube: Cube, name: str) -> int:
    names = [axis.name for axis in cube.axes]
    if ALIASES.get(name, name) not in names:
        raise RefusalError(f"{shown(name)} is not an axis of this cube; {suggestion(name, names)}")
    return names.index(ALIASES.get(name, name))


def _float(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise RefusalError(f"{shown(text)} is not a number; write a value, a,b,c or low:high")
    return value


def _positions(axis: Axis, text: str) -> list[int]:
    if axis.is_text:
        labels = [str(value) for value in axis.values]
        wanted = [text] if text in labels else text.split(",")
        if unknown := [label for label in wanted if label not in labels]:
            raise RefusalError(f"there is no case {shown(unknown[0])}; {suggestion(text, labels)}")
        return sorted({labels.index(label) for label in wanted})
    values = np.array(axis.values, float)
    if ":" in text:
        low, _, high = text.partition(":")
        ends = sorted([_float(low or "-inf"), _float(high or "inf")])
        inside = (values >= ends[0]) & (values <= ends[1])
        if not inside.any():
            raise RefusalError(
                f"none lies there; the axis runs from {number(values[0])} to {number(values[-1])}"
            )
        return np.flatnonzero(inside).tolist()
    positions = set()
    for value in map(_float, text.split(",")):
        position = int(np.abs(values - np.clip(value, values[0], values[-1])).argmin())
        if not math.isclose(values[position], value, rel_tol=1e-5, abs_tol=1e-12):
            nearest = number(values[position])
            raise RefusalError(
                f"{number(value)} is not on the axis; the nearest value is {nearest}"
            )
        positions.add(position)
    return sorted(positions)


@dataclass(frozen=True)
class Selection:
    cube: Cube
    #: For each axis, the positions that are kept.
    positions: tuple[Ints, ...]
    names: tuple[str, ...]
    #: The axis to differentiate along.
    derivative: int | None = None

    @classmethod
    def of(
        cls,
        cube: Cube,
        names: Sequence[str],
        chosen: Sequence[tuple[str, str]],
        derivative: str | None,
    ) -> "Selection":
        problems = Problems(cube.location.name)
        for name in names:
            if name not in VALUES and name != STATUS.name:
                known = [*VALUES, STATUS.name]
                problems.add(f"--var {name}", f"unknown variable; {suggestion(name, known)}")
            elif derivative and name in (STATUS.name, "error_bp"):
                problems.add(f"--var {name}", "it has no derivative; choose a price")
        positions = [np.arange(len(axis)) for axis in cube.axes]
        seen = set()
        for name, text in chosen:
            with problems.at(f"--sel {name}"):
                index = axis_index(cube, name)
                if index in seen:
                    raise RefusalError(f"it is chosen twice; write --sel {name}=a,b for several")
                seen.add(index)
                positions[index] = np.array(_positions(cube.axes[index], text))
        along = None
        if derivative is not None:
            with problems.at(f"--derivative {derivative}"):
                along = axis_index(cube, derivative)
                if cube.axes[along].is_text or len(cube.axes[along]) < 2:
                    raise RefusalError(
                        "a derivative needs two or more numbers; choose another axis"
                    )
        problems.raise_any()
        return cls(cube, tuple(positions), tuple(dict.fromkeys(names)), along)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions))

    @property
    def free(self) -> list[int]:
        return [d for d, length in enumerate(self.shape) if length > 1]

    def fixing(self, dimension: int, position: int) -> "Selection":
        positions = list(self.positions)
        positions[dimension] = np.array([position])
        return replace(self, positions=tuple(positions))

    def in_pieces(self, most: int) -> Iterator["Selection"]:
        """Consecutive pieces, in C order, of at most `most` cells."""
        pieces = slabs(self.shape, most)
        for index in pieces.indices():
            kept = zip(self.positions, pieces.box(index), strict=True)
            yield replace(self, positions=tuple(positions[side] for positions, side in kept))

    def read(self, most: int = 4_000_000) -> Part:
        if (size := math.prod(self.shape)) > most:
            raise BadInputError(
                f"{self.cube.location.name}: --sel: {size:,} cells are more than the limit of "
                f"{most:,}; narrow an axis, as in --sel name=low:high"
            )
        cube, along = self.cube, self.derivative
        axes = tuple(
            replace(axis, values=tuple(np.array(axis.values, object)[positions]))
            for axis, positions in zip(cube.axes, self.positions, strict=True)
        )
        needed = list(self.positions)
        if along is not None:  # with the neighbours that the differences reach
            kept = needed[along]
            needed[along] = np.arange(max(kept[0] - 2, 0), min(kept[-1] + 3, len(cube.axes[along])))
        index = tuple(_as_slice(positions) for positions in needed)
        status = cube.status(index)
        variables = [VALUES.get(name, STATUS) for name in self.names]
        values = [
            status * 1.0 if v is STATUS else cube.values(v.name, index, status) for v in variables
        ]
        if along is None:
            return Part(axes, variables, values, status)

        axis, kept = cube.axes[along], self.positions[along] - needed[along][0]
        points = np.array(axis.values, float)[needed[along]]
        width = min(len(points), 3)
        stencils = np.clip(kept - 1, 0, len(points) - width)[:, None] + np.arange(width)
        trouble = np.argsort(_RISING_TROUBLE)[status].take(stencils, along).max(axis=along + 1)
        status = _RISING_TROUBLE[trouble]
        slopes = [
            np.gradient(v, points, axis=along, edge_order=2 if width == 3 else 1).take(kept, along)
            for v in values
        ]
        values = [np.where(np.isin(status, HAS_VALUE), slope, np.nan) for slope in slopes]
        per = f"unit of {axis.name}" if axis.units == "1" else f"({axis.units})"
        variables = [
            Variable(
                f"d_{v.name}_d_{axis.name}",
                f"{v.units} per {per}",
                f"derivative of {v.long_name} in {axis.name}",
            )
            for v in variables
        ]
        return Part(axes, variables, values, status)


def _as_slice(positions: Ints) -> slice | Ints:
    """Zarr reads a slice much faster than a list of positions."""
    step = int(positions[1] - positions[0]) if len(positions) > 1 else 1
    if np.all(np.diff(positions) == step):
        return slice(int(positions[0]), int(positions[-1]) + 1, step)
    return positions


def fixed_text(axes: Sequence[Axis]) -> str:
    return ", ".join(f"{axis.name} = {number(axis.values[0])}" for axis in axes if len(axis) == 1)
