"""The values and faults of a box of cells, while they are put together."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.model.cells import Cells
from engine.model.prices import Fault, Kind

_WORST_FIRST = ("invalid", "failed", "imprecise")


class Results:
    """Cells start at 0 and with no fault, as a trade stays that is not alive."""

    def __init__(self, shape: tuple[int, ...], names: Iterable[str]) -> None:
        self.shape = shape
        self.values: dict[str, Floats] = {name: np.zeros(shape) for name in names}
        self._faults: dict[tuple[Kind, str], Bools] = {}
        #: The doubts that only a solve can find, such as a past move that has no fit.
        self.doubt = np.zeros(shape, np.uint8)

    def add_doubt(self, flags: Any, where: Bools) -> None:
        self.doubt |= np.where(where, flags, 0).astype(np.uint8)

    def mark(self, kind: Kind, reason: str, where: Bools | np.bool_, index: Any = ...) -> None:
        """`where` is that within the `index`."""
        if np.any(where):
            self._faults.setdefault((kind, reason), np.zeros(self.shape, bool))[index] |= where

    def put(self, index: Any, values: dict[str, Floats], faults: Iterable[Fault]) -> None:
        for name, array in self.values.items():
            array[index] = values[name]
        for fault in faults:
            self.mark(fault.kind, fault.reason, fault.where, index)

    @property
    def is_void(self) -> Bools:
        found = np.zeros(self.shape, bool)
        for (kind, _), where in self._faults.items():
            found |= where & (kind != "imprecise")
        return found

    @property
    def faults(self) -> list[Fault]:
        """No cell has more than one."""
        found, is_free = [], np.ones(self.shape, bool)
        for kind, reason in sorted(self._faults, key=lambda key: _WORST_FIRST.index(key[0])):
            if (where := is_free & self._faults[kind, reason]).any():
                found.append(Fault(kind, reason, where))
                is_free &= ~where
        return found


#: From cells, and the names of what is wanted. The values of void cells mean nothing.
Valuation = Callable[[Cells, Collection[str]], Results]
