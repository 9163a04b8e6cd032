"""What the shocks of some cells do to a quote, and which of them an implied jump is held under."""

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.parameters import held, moves_quotes, quote_scale, quote_shift


def shock(rows: Cells, side: str, tenor: str) -> tuple[Floats, Floats]:
    """What multiplies a quote, and what is then added to it."""
    shifts = quote_shift(side=side), quote_shift(tenor, side)
    shift = rows[shifts[0]] + rows.values.get(shifts[1], 0.0)
    for name in (name for name in map(held, shifts) if name in rows.values):
        shift = shift + rows[name]
    return rows[quote_scale(side)], shift


def holding_the_jump(cells: Cells, refits_jump: bool) -> set[str]:
    """The shocks that move the hazard, and not the quotes that the jump is fitted at."""
    domestic = {name for name in cells.values if moves_quotes(name, "domestic")}
    return {name for name in domestic if name == held(name)} if refits_jump else domestic


def _neutral(name: str) -> float:
    return float(name == quote_scale("domestic"))


def at_anchor(rows: Cells, refits_jump: bool) -> Cells:
    """The same flat cells with only the shocks under which the jump is fitted."""
    names = holding_the_jump(rows, refits_jump)
    return Cells({**rows.values, **{name: np.full(rows.size, _neutral(name)) for name in names}})
