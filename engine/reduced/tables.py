"""The columns of the leaves' tables, by name. Every property is a view that can be written to."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from engine.model.arrays import Floats
from engine.model.parameters import FACTORS
from engine.rbf.timeline import Timeline


@dataclass(frozen=True)
class _Rows:
    """A table [..., column] that begins with four functions on the nodes of a timeline."""

    timeline: Timeline
    table: Floats

    @property
    def values(self) -> Floats:
        """[..., 4, node]"""
        nodes = len(self.timeline.nodes)
        return self.table[..., : 4 * nodes].reshape(*self.table.shape[:-1], 4, nodes)

    @property
    def _rest(self) -> Floats:
        return self.table[..., 4 * len(self.timeline.nodes) :]


class Curves(_Rows):
    """Survival, then the density of default times 1, 1 - R and R."""

    @staticmethod
    def columns(timeline: Timeline) -> int:
        return 4 * len(timeline.nodes) + 2 * timeline.panels + 4 * len(FACTORS)

    @classmethod
    def neutral(cls, timeline: Timeline, *shape: int) -> Self:
        """Curves that change no product."""
        curves = cls(timeline, np.zeros((*shape, cls.columns(timeline))))
        curves.values[...] = 1.0
        return curves

    @property
    def survival(self) -> Floats:
        return self.values[..., 0, :]

    @property
    def error(self) -> Floats:
        """The relative error of a contract that ends in each panel."""
        return self._rest[..., : self.timeline.panels]

    @property
    def inherited(self) -> Floats:
        """The same, from the errors of the fitted levels that the curves rest on."""
        return self._rest[..., self.timeline.panels : 2 * self.timeline.panels]

    def sizes(self, factor: str) -> Floats:
        """A factor's nodes on the base grid and at its finest, then those two levels of steps."""
        start = 2 * self.timeline.panels + 4 * list(FACTORS).index(factor)
        return self._rest[..., start : start + 4]


class Fitted(Curves):
    """Curves, and then three arrays with an entry for every segment, the multipliers last."""

    @staticmethod
    def columns(timeline: Timeline) -> int:
        return Curves.columns(timeline) + 3 * len(timeline.lengths)

    def _after_curves(self, place: int) -> Floats:
        count = len(self.timeline.lengths)
        start = Curves.columns(self.timeline) + place * count
        return self.table[..., start : start + count]

    @property
    def level_errors(self) -> Floats:
        """The relative error of the level that was fitted."""
        return self._after_curves(0)

    @property
    def guess(self) -> Floats:
        """The multipliers at which the grids were chosen, and refined."""
        return self._after_curves(1)

    @property
    def multipliers(self) -> Floats:
        return self._after_curves(2)


class Weights(_Rows):
    """A contract: coupons on survival, accrual on default, protection on loss, and principal."""

    @staticmethod
    def columns(timeline: Timeline) -> int:
        return 4 * len(timeline.nodes) + 4

    @property
    def protection(self) -> Floats:
        """The weights of what is paid at default: the loss, or the bond's recovery."""
        return self.values[..., 2, :]

    @property
    def rebate(self) -> Floats:
        """Today's value of the years of premium that the buyer gets back."""
        return self._rest[..., 0]

    @property
    def settlement(self) -> Floats:
        """The discount factor to the day that the upfront is paid."""
        return self._rest[..., 1]

    @property
    def panel(self) -> Floats:
        """The panel in which the contract ends."""
        return self._rest[..., 2]

    @property
    def error(self) -> Floats:
        """The relative error of the rate's shift."""
        return self._rest[..., 3]
