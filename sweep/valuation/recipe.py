"""The recipe of cells that each bring their own market: one leaf, which takes a whole box."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.method import Method
from engine.model.recipe import BoxLeaf, Recipe, Table, whole_rows
from store.schema import BOOKED, DOUBT, REALISED
from sweep.valuation.cost import Cost
from sweep.valuation.defaults import Defaulted
from sweep.valuation.moves import Moved
from sweep.valuation.plain import Plain, extremes_of
from sweep.valuation.profit import Profit


@dataclass(frozen=True)
class _Valuer:
    plain: Plain
    names: tuple[str, ...]

    def solve(self, cells: Cells) -> Table:
        shape = cells.shape
        cells = Cells({key: values[None] for key, values in cells.values.items()})  # never 0-d
        value = Defaulted(Moved(self.plain), self.plain.effects)
        results = value(cells, [name for name in self.names if name not in (*BOOKED, DOUBT.name)])
        priced, booked = [*results.values], [name for name in self.names if name in BOOKED]
        results.values |= {name: np.zeros(cells.shape) for name in booked}
        if of_profit := [name for name in booked if name != REALISED]:
            Profit(value).explain(cells, of_profit, results)
        if REALISED in booked:
            Profit(value).realised(cells, results)
        if (is_void := results.is_void).any():
            for name in priced:
                results.values[name][is_void] = np.nan
        results.values[DOUBT.name] = results.doubt.astype(float)
        table = np.empty((len(self.names), *shape))
        for k, name in enumerate(self.names):
            table[k] = results.values[name][0]
        faults = [replace(fault, where=fault.where[0]) for fault in results.faults]
        return Table(np.moveaxis(table, 0, -1), faults)


def recipe(cells: Cells, method: Method, effects: Effects, names: Sequence[str]) -> Recipe:
    """`names` are those of the variables."""
    extremes = Cells({}) if method.follows_isda else extremes_of(cells)
    plain = Plain(method, effects, extremes)
    cost = Cost(cells, plain, tuple(names))
    leaf = BoxLeaf(
        "price_markets",
        frozenset(cells.values),
        _Valuer(plain, tuple(names)).solve,
        len(names),
        cost.row_seconds,
        count=cost.count,
        cut_order=cost.cut_order,
        box_seconds=cost.box_seconds,
    )
    return whole_rows(leaf, names)
