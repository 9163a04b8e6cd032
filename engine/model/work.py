"""The two shapes that the work of a sweep can have: a graph of leaves, or a map over boxes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from engine.model.boxes import Broadcasting
from engine.model.cells import Cells
from engine.model.faults import Fault, isolating_errors
from engine.model.prices import Prices
from engine.model.recipe import Memory, Recipe
from engine.model.results import Results


@dataclass(frozen=True)
class CellBox(Broadcasting):
    """A box of cells to price. A subclass adds what else its cells have, such as their days."""

    cells: Cells


#: Prices a CellBox, or the subclass that it was made for. It can be sent to a worker.
PriceBox = Callable[[Any], Prices]


class BoxCost(Protocol):
    """What a `BoxJob` takes. Only the planner needs it, so no worker is sent it."""

    @property
    def cut_order(self) -> tuple[int, ...]:
        """The dimensions of the sweep, from the one along which cells share the least work."""

    @property
    def solves(self) -> int:
        """About how many distinct solves the whole sweep has."""

    def seconds(self, sides: Sequence[int]) -> float:
        """Return about how long a box with these sides takes on one core."""


@dataclass(frozen=True)
class BoxJob:
    """Prices a whole box at once, and finds by itself what the cells in that box share."""

    price: PriceBox
    cost: BoxCost
    #: The sides of the boxes that it must be run in, if its values depend on those.
    chunk: tuple[int, ...] | None = None


Work = Recipe | BoxJob


def price_box(work: Work, box: CellBox, memory: Memory | None = None) -> Prices:
    """Do the work for a box of cells, here and now."""
    if isinstance(work, Recipe):
        return work.price(box.cells, memory)
    return work.price(box)


def price_or_fail_cells(price: PriceBox, variables: Sequence[str], box: CellBox) -> Prices:
    """Price a box. If that raises an error, fail only the cells that raise it by themselves."""
    try:
        with np.errstate(all="ignore"):
            return price(box)
    except Exception:
        prices = _row_by_row(price, variables, box)
        if not any(fault.kind == "failed" for fault in prices.faults):
            raise  # no cell is to blame
        return prices


def _row_by_row(price: PriceBox, variables: Sequence[str], box: CellBox) -> Prices:
    """Price a box in parts, so that an exception fails only the cells that raise it."""
    rows = box.flat()
    results = Results(rows.shape, variables)
    parts = isolating_errors(lambda part: price(rows.within((part,))), rows.size, "the valuation")
    for part, priced in parts:
        if isinstance(priced, Fault):
            results.put(part, dict.fromkeys(variables, np.array(np.nan)), [priced])
        else:
            results.put(part, priced.values, priced.faults)
    return Prices(
        {name: values.reshape(box.shape) for name, values in results.values.items()},
        [replace(fault, where=fault.where.reshape(box.shape)) for fault in results.faults],
    )
