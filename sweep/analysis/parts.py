"""Some cells of a cube, read into memory, and what can be made of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Floats, Ints
from engine.model.parameters import declared
from store.schema import (
    BOOKED,
    DOUBT,
    STATUS,
    Axis,
    Coordinate,
    Doubt,
    Status,
    Variable,
    has_meaning,
)
from store.writer import count_statuses
from sweep.messages.words import listed, number
from sweep.scenario.dimensions import CASE

#: What is made from several cells has the worst of their statuses, in this order.
_RISING_TROUBLE = np.array(
    [Status.OK, Status.IMPRECISE, Status.PENDING, Status.INVALID, Status.FAILED], np.uint8
)
_TROUBLE = np.argsort(_RISING_TROUBLE).astype(np.uint8)
TOTAL, QUANTILE = "total", "quantile"
#: The variables that say how far the others can be trusted.
FLAGS = {STATUS.name: STATUS, DOUBT.name: DOUBT}


def worst(status: NDArray[np.uint8], dimension: int) -> NDArray[np.uint8]:
    return np.asarray(_RISING_TROUBLE[_TROUBLE[status].max(axis=dimension)])


@dataclass(frozen=True)
class Trust:
    """How far one number can be trusted: the worst status and all the doubts of its cells."""

    status: Status = Status.OK
    doubt: int = 0

    @classmethod
    def of(cls, status: NDArray[np.uint8], doubt: NDArray[np.uint8]) -> "Trust":
        if not status.size:
            return cls()
        return cls(Status(int(worst(status.ravel(), 0))), int(np.bitwise_or.reduce(doubt, None)))

    @classmethod
    def of_all(cls, several: Sequence["Trust"]) -> "Trust":
        status = np.array([trust.status for trust in several], np.uint8)
        return cls.of(status, np.array([trust.doubt for trust in several], np.uint8))

    @property
    def is_full(self) -> bool:
        return self == Trust()

    @property
    def in_words(self) -> str:
        """Return what is the matter with the number, as the end of a sentence."""
        faults = [] if self.status == Status.OK else [f"is {self.status.word}"]
        if self.doubt:
            faults.append(f"rests on doubtful data ({Doubt(self.doubt).word})")
        return " or ".join(faults)


@dataclass(frozen=True)
class Part:
    """Arrays over all the cube's axes, even those of which one value is left."""

    axes: tuple[Axis, ...]
    variables: list[Variable]
    values: list[Floats]
    status: NDArray[np.uint8]
    #: What is made from several cells has the doubts of them all.
    doubt: NDArray[np.uint8]
    coordinates: list[Coordinate] = field(default_factory=list)
    #: Reasons to doubt the values.
    warnings: list[str] = field(default_factory=list)
    #: How many invalid cells its totals of profits have added up.
    holes: int = 0
    #: The variables that were added up over days although they are levels, such as a value.
    summed_levels: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        """Return what a reader must know in order not to misread the values."""
        if not self.summed_levels:
            return []
        levels = listed(self.summed_levels, 5)
        return [
            f"only profits and cash add up over days, so the sum of {levels} "
            "is no figure of the book; choose one day with --sel date=DAY"
        ]

    @property
    def trust(self) -> Trust:
        return Trust.of(self.status, self.doubt)

    def heading(self, variable: Variable, units: str | None = None) -> str:
        """Return a variable's name and units, with a mark if it is a level summed over days."""
        heading = with_unit(variable.name, units or variable.units)
        if variable.name in self.summed_levels:
            return f"{heading} (summed over days)"
        return heading

    def along(self, coordinate: Coordinate) -> NDArray[Any]:
        """A coordinate's values, shaped to broadcast against the variables."""
        sides = [len(axis) if axis.name in coordinate.dimensions else 1 for axis in self.axes]
        return coordinate.values.reshape(sides)

    def with_values(
        self, values: Sequence[Floats], status: NDArray[np.uint8], doubt: NDArray[np.uint8]
    ) -> "Part":
        """Return the part with new values and flags, and NaN where the status allows no value."""
        flags = {STATUS: status, DOUBT: doubt}
        masked = [
            flags[variable] * 1.0
            if variable in flags
            else np.where(has_meaning(variable.name, status), array, np.nan)
            for variable, array in zip(self.variables, values, strict=True)
        ]
        return replace(self, values=masked, status=status, doubt=doubt)

    def combined(self, other: "Part", sign: int) -> "Part":
        """Return this part plus (`sign` 1) or minus (`sign` -1) another.

        The `error_bp` of a sum is the larger of the two, and that of a difference is their sum.
        """
        values = [
            np.maximum(ours, theirs)
            if variable.name == "error_bp" and sign > 0
            else ours + (1 if variable.name == "error_bp" else sign) * theirs
            for variable, ours, theirs in zip(
                self.variables, self.values, other.values, strict=True
            )
        ]
        status = worst(np.array(np.broadcast_arrays(self.status, other.status)), 0)
        both = replace(self, holes=self.holes + other.holes)
        return both.with_values(values, status, self.doubt | other.doubt)

    def _collapsed(self, dimension: int, axis: Axis, values: Sequence[Floats]) -> "Part":
        """Return the part with one dimension replaced by `axis`, for values reduced along it.

        Each new cell has the worst status and all the doubts of the cells that it stands for.
        """
        name = self.axes[dimension].name
        axes = list(self.axes)
        axes[dimension] = axis
        status, doubt = (
            np.expand_dims(flags, dimension).repeat(len(axis), dimension)
            for flags in (
                worst(self.status, dimension),
                np.bitwise_or.reduce(self.doubt, dimension),
            )
        )
        kept = [coordinate for coordinate in self.coordinates if name not in coordinate.dimensions]
        return replace(self, axes=tuple(axes), coordinates=kept).with_values(values, status, doubt)

    def total(self, dimension: int) -> "Part":
        values = [
            (array.max if variable.name == "error_bp" else array.sum)(axis=dimension, keepdims=True)
            for variable, array in zip(self.variables, self.values, strict=True)
        ]
        total = self._collapsed(dimension, replace(self.axes[dimension], values=(TOTAL,)), values)
        return replace(total, holes=self.holes or self.count_holes())

    def count_holes(self) -> int:
        has_profits = any(variable.name in BOOKED for variable in self.variables)
        return int((self.status == Status.INVALID).sum()) if has_profits else 0

    def quantiles(self, dimension: int, levels: tuple[float, ...]) -> "Part":
        found = (np.quantile(array, levels, axis=dimension) for array in self.values)
        values = [np.moveaxis(array, 0, dimension) for array in found]
        return self._collapsed(dimension, Axis(QUANTILE, levels, "1", "quantile"), values)


def with_unit(name: str, units: str) -> str:
    return name if units == "1" else f"{name} [{units}]"


def usual_position(axis: Axis, positions: Ints) -> int:
    """The first case, the last day, or the value nearest to the parameter's default."""
    if axis.is_dates:
        return int(positions[-1])
    if (own := declared(axis.name)) is None:
        return int(positions[0])
    return int(positions[np.abs(np.array(axis.values)[positions] - own.default).argmin()])


def axis_label(axis: Axis | Coordinate) -> str:
    """Its meaning, and its name unless that is among those words."""
    if axis.name == CASE or axis.long_name == axis.name:
        return axis.name
    is_said = axis.name in axis.long_name.split()
    return with_unit(axis.long_name + f", {axis.name}" * (not is_said), axis.units)


def as_plane(array: NDArray[Any], x: int | None, y: int | None) -> NDArray[Any]:
    """An array whose other dimensions have length 1, as [y, x]."""
    moved = array if x is None else np.moveaxis(array, x, -1)
    return moved.reshape(1 if y is None else array.shape[y], -1)


def fixed_text(axes: Sequence[Axis]) -> str:
    return ", ".join(f"{axis.name} = {number(axis.values[0])}" for axis in axes if len(axis) == 1)


def drawing_order(axis: Axis) -> int:
    """Dates go across a picture first, then numbers, and labels last."""
    return 0 if axis.is_dates else 2 if axis.is_text else 1


def legend_label(axis: Axis, position: int) -> str:
    value = number(axis.values[position])
    return value if axis.is_text else f"{axis.name} = {value}"


def ranked(values: Floats) -> Ints:
    """Positions from the highest value to the lowest, and then those that have none."""
    return np.argsort(-values, kind="stable")


@dataclass(frozen=True)
class Tally:
    """What a user must be told of the cells that were shown."""

    counts: Sequence[int] = (0,) * len(Status)
    in_doubt: int = 0
    doubts: Doubt = field(default_factory=lambda: Doubt(0))
    warnings: Sequence[str] = ()
    holes: int = 0
    notes: Sequence[str] = ()

    def adding(self, part: Part) -> "Tally":
        """Return this tally with the statuses, doubts and warnings of one more part counted in."""
        return Tally(
            counts=np.add(self.counts, count_statuses(part.status)).tolist(),
            in_doubt=self.in_doubt + int(np.count_nonzero(part.doubt)),
            doubts=self.doubts | int(np.bitwise_or.reduce(part.doubt, None)),
            warnings=self.warnings or part.warnings,
            holes=self.holes + (part.holes or part.count_holes()),
            notes=self.notes or part.notes,
        )
