"""The values and faults of a box of cells, while they are put together from its parts."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.model.faults import Fault, Kind, one_for_each_cell, void_cells


class Results:
    """Cells start at 0 and with no fault, as a trade stays that is not alive."""

    def __init__(self, shape: tuple[int, ...], names: Iterable[str]) -> None:
        self.shape = shape
        #: The values of void cells mean nothing.
        self.values: dict[str, Floats] = {name: np.zeros(shape) for name in names}
        #: The flags of the doubts that only a solve can find, such as a past move with no fit.
        self.doubt = np.zeros(shape, np.uint8)
        self._faults: dict[tuple[Kind, str], Fault] = {}

    def add_doubt(self, flags: Any, where: Bools) -> None:
        self.doubt |= np.where(where, flags, 0).astype(np.uint8)

    def mark(self, kind: Kind, reason: str, where: Bools | np.bool_, index: Any = ...) -> None:
        """Give a fault to the cells that `where` selects among those at `index`."""
        if np.any(where):
            nowhere = Fault(kind, reason, np.zeros(self.shape, bool))
            self._faults.setdefault((kind, reason), nowhere).where[index] |= where

    def put(self, index: Any, values: Mapping[str, Floats], faults: Iterable[Fault]) -> None:
        """Fill in the values and the faults of the cells at `index`."""
        for name, array in self.values.items():
            array[index] = values[name]
        for fault in faults:
            self.mark(fault.kind, fault.reason, fault.where, index)

    @property
    def is_void(self) -> Bools:
        return void_cells(self._faults.values(), self.shape)

    @property
    def faults(self) -> list[Fault]:
        return one_for_each_cell(self._faults.values(), self.shape)
