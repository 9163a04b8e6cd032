"""A book's totals in two cubes, by day and by any labels of its trades."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Ints
from store.schema import Status, Variable
from sweep.analysis import reading
from sweep.analysis.differences.pairing import Pairing, Side
from sweep.analysis.parts import fixed_text
from sweep.analysis.selection import Selection
from sweep.book.terms import TRADE, label_name
from sweep.market.markets import DATE

#: A total that moves by less than this has not changed, as money is shown.
_HALF_A_CENT = 0.005


@dataclass(frozen=True)
class Amount:
    #: NaN if some trade has no value.
    value: float
    status: int
    doubt: int


@dataclass(frozen=True)
class Total:
    """One variable's sum over each cube's own trades, so that a trade in only one cube counts."""

    variable: Variable
    #: "" if the cubes do not both have a dimension of days.
    day: str
    labels: tuple[str, ...]
    old: Amount
    new: Amount

    @property
    def change(self) -> float:
        return self.new.value - self.old.value

    @property
    def has_changed(self) -> bool:
        is_in_one_only = np.isnan(self.old.value) != np.isnan(self.new.value)
        return bool(is_in_one_only or abs(self.change) >= _HALF_A_CENT)


class Totals:
    """The totals of the days that two books share. Any other axis is held at its usual value."""

    def __init__(self, pairing: Pairing, by: Sequence[str] = ()) -> None:
        self._pairing, self._by = pairing, [label_name(label) for label in by]
        self._positions: list[Ints] = [np.arange(len(axis)) for axis in pairing.axes]
        whole = Selection.of(pairing.new.cube, [])
        for own, shared in enumerate(pairing.new.dimensions):
            if shared is not None and pairing.axes[shared].name not in (TRADE, DATE):
                usual = whole.keeping(own, pairing.new.shared[own]).usual(own)
                self._positions[shared] = np.flatnonzero(pairing.new.shared[own] == usual)

    @property
    def held(self) -> str:
        """The values at which the other axes are held, in words."""
        pairs = zip(self._pairing.axes, self._positions, strict=True)
        held = (reading.cut(axis, at) for axis, at in pairs if axis.name not in (TRADE, DATE))
        return fixed_text(list(held))

    def of(self, name: str) -> Iterator[Total]:
        """Yield one variable's totals, by day and then by label."""
        old, new = (self._amounts(side, name) for side in (self._pairing.old, self._pairing.new))
        nothing = Amount(0.0, Status.OK, 0)
        variable = self._pairing.new.cube.variables[name]
        for key in sorted({*old, *new}):
            day, *labels = key
            yield Total(variable, day, tuple(labels), old.get(key, nothing), new.get(key, nothing))

    def _amounts(self, side: Side, name: str) -> dict[tuple[str, ...], Amount]:
        """Return one cube's totals, each under its day and its labels."""
        selection = Selection.of(side.cube, [name], summed=[TRADE], by=self._by)
        names = [axis.name for axis in side.cube.axes]
        positions = dict(zip(names, side.positions(self._positions), strict=True))
        for dimension, axis in enumerate(selection.cube.axes):
            if axis.name in positions and axis.name != TRADE:
                selection = selection.keeping(dimension, positions[axis.name])
        part = selection.read()
        has_days = any(axis.name == DATE for axis in self._pairing.axes)
        amounts = {}
        for index in np.ndindex(part.status.shape):
            at = {a.name: str(a.values[k]) for a, k in zip(part.axes, index, strict=True)}
            key = at[DATE] if has_days else "", *(at[label] for label in self._by)
            flags = int(part.status[index]), int(part.doubt[index])
            amounts[key] = Amount(float(part.values[0][index]), *flags)
        return amounts
