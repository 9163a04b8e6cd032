"""Small changes of a cell, from which both derivatives and risk measures come.

Each is a difference of two prices. One *leads*: it chooses its grids and steps like any cell, and
is usually the cell itself. The other *follows* on exactly those, so that their errors cancel.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells, is_jump_in_range
from engine.model.parameters import parameter

#: Where one of these is 0, a cell needs fewer factors, grids or parameters than its neighbours.
_STRUCTURAL = ("sigma_", "rho_", "kappa_", "settlement_lag", "gamma_rf")
#: As good as 0 to every price, but with the structure of its neighbours.
_NEARLY_ZERO = 1e-30
#: A derivative is a difference over this much, which is far above the rounding on fixed grids.
_STEP, _STEP_BP = 1e-6, 1e-3


@dataclass(frozen=True)
class Change:
    parameter: str
    #: A negative one moves the parameter down. None for a derivative.
    step: float | None = None
    #: Whether the step is a share of the parameter.
    is_relative: bool = False

    def _step(self, value: Floats) -> Floats | float:
        if self.step is not None:
            return self.step * value if self.is_relative else self.step
        if self.parameter == "maturity":  # a longer one would run past the timeline
            return -_STEP * np.minimum(value, 1)
        least = _STEP_BP if parameter(self.parameter).unit == "bp" else _STEP
        step = np.maximum(least, _STEP * np.abs(value))
        return np.where(value < 0, -step, step)  # away from 0

    def _is_degenerate(self, value: Floats) -> Floats:
        return np.asarray((value == 0) & self.parameter.startswith(_STRUCTURAL))

    def needs_own_leader(self, cells: Cells) -> bool:
        return bool(self._is_degenerate(cells[self.parameter]).any())

    def leader(self, cells: Cells) -> Cells:
        value = cells[self.parameter]
        return cells.replace(**{self.parameter: np.where(self._is_degenerate(value), _STEP, value)})

    def follower(self, cells: Cells) -> Cells:
        """Return the cells after the bump. One that would leave the range goes the other way."""
        value, declared = cells[self.parameter], parameter(self.parameter)
        step = self._step(value)
        inside = (declared.low <= value + step) & (value + step <= declared.high)
        if self.parameter in ("gamma_z", "gamma_z_shift"):  # it is their sum that has a range
            inside = is_jump_in_range(cells.jump + step)
        moved = np.where(inside, value + step, value - step)
        moved = np.where(self._is_degenerate(value), _NEARLY_ZERO, moved)
        return cells.replace(**{self.parameter: moved})

    def both(self, cells: Cells) -> tuple[Cells, Cells]:
        return self.leader(cells), self.follower(cells)

    def effect(self, cells: Cells, leading: Floats, following: Floats) -> Floats:
        """The derivative, or what the step does."""
        name = self.parameter
        slope = (following - leading) / (self.follower(cells)[name] - self.leader(cells)[name])
        return slope if self.step is None else slope * self._step(cells[name])


#: In the place of a variable: the notional of the changed quote's own contract that, with those of
#: all other quotes, makes `value` indifferent to each of them.
HEDGE = "hedge"
#: Each extra variable, as a change and the variable that it acts on.
Effects = Mapping[str, tuple[Change, str]]


def effects_for(effects: Effects, wanted: Collection[str]) -> Effects:
    """Those that some variables need. A hedge needs all the others."""
    has_hedge = any(of == HEDGE for name, (_, of) in effects.items() if name in wanted)
    return {
        name: (change, of)
        for name, (change, of) in effects.items()
        if name in wanted or (has_hedge and of == HEDGE)
    }
