"""Put trial values of the searched parameters into cells, and price those."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Floats, Ints
from engine.model.cells import Cells
from engine.model.faults import Fault, void_cells
from engine.model.parameters import IS_IMPLIED, goes_on_top, is_scale, split_address
from engine.model.prices import Prices
from engine.model.work import CellBox
from sweep.search.question import TARGET, reach_of
from sweep.valuation.request import Defaulter, Request

#: Prices a box of cells, for the variables that are named.
Pricing = Callable[[CellBox, Sequence[str]], Prices]
#: A value for each searched parameter. The arrays broadcast against the cells.
Point = Mapping[str, Floats]
#: So many cells are priced in one call, unless a book has more trades.
_AT_ONCE = 20_000


@dataclass(frozen=True)
class Space:
    """The searched parameters, in order. The solvers see each as a share of its range, 0 to 1."""

    bounds: Mapping[str, tuple[float, float]]
    #: The number that each has in today's cells, or that stands in for a word such as "implied".
    today: Mapping[str, float]

    def point(self, shares: Floats) -> dict[str, Floats]:
        """Return the parameters at these shares [..., parameter]. A bound is met exactly."""
        point = {}
        for place, (name, (low, high)) in enumerate(self.bounds.items()):
            share = shares[..., place]
            point[name] = np.clip((1 - share) * low + share * high, low, high)
        return point

    def shares(self, values: Mapping[str, float]) -> Floats:
        """Return the shares of the point within the bounds that is nearest to these values."""
        shares = [(values[name] - low) / (high - low) for name, (low, high) in self.bounds.items()]
        return np.clip(shares, 0.0, 1.0)

    def moved_cells(self, cells: Cells, point: Point) -> Cells:
        """Return the cells with each searched parameter at the point, wherever it reaches."""
        values = dict(cells.values)
        for name, tried in point.items():
            plain = split_address(name)[1]
            is_reached = values.pop(reach_of(name)) > 0
            if plain not in values:  # a name in default has only what is its own
                continue
            if is_scale(plain):
                moved = values[plain] / self.today[name] * tried
            elif goes_on_top(plain):
                moved = values[plain] - self.today[name] + tried
            else:
                moved = tried
            values[plain] = np.where(is_reached, moved, values[plain])
            if plain == "gamma_z" and IS_IMPLIED in values:
                values[IS_IMPLIED] = np.where(is_reached, 0.0, values[IS_IMPLIED])
        values.pop(TARGET, None)
        return Cells(values)

    def moved(self, box: CellBox, point: Point) -> CellBox:
        """Return a box of cells at the point, with its names in default moved too."""
        if not isinstance(box, Request):
            return CellBox(self.moved_cells(box.cells, point))
        defaulters = tuple(
            replace(
                defaulter,
                parameters=self.moved_cells(defaulter.parameters, point),
                from_market=self._still_from_market(defaulter, defaulter.parameters),
            )
            for defaulter in box.defaulters
        )
        return replace(
            box,
            cells=self.moved_cells(box.cells, point),
            from_market=self._still_from_market(box, box.cells),
            defaulters=defaulters,
        )

    def _still_from_market(self, owner: Request | Defaulter, cells: Cells) -> dict[str, Any]:
        """Return where parameters come from each day's market, which no searched one does."""
        from_market = dict(owner.from_market)
        for name in self.bounds:
            plain = split_address(name)[1]
            if plain in from_market:
                from_market[plain] = from_market[plain] & (cells[reach_of(name)] == 0)
        return from_market


@dataclass(frozen=True)
class Rows:
    """Lays a box of cells out as [row, trade]. A row is one search, on a book or on one CDS."""

    shape: tuple[int, ...]
    trade_dimension: int | None

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape of an array that has one number for each row."""
        return tuple(1 if d == self.trade_dimension else n for d, n in enumerate(self.shape))

    @property
    def count(self) -> int:
        return int(np.prod(self.sides))

    def laid_out(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return an array of the box as [row, trade], with length 1 where it does not vary."""
        if self.trade_dimension is None:
            by_trade, sides = array[..., None], self.shape
        else:
            by_trade = np.moveaxis(array, self.trade_dimension, -1)
            sides = tuple(n for d, n in enumerate(self.shape) if d != self.trade_dimension)
        trades = by_trade.shape[-1]
        if by_trade.size == trades:
            return by_trade.reshape(1, trades)
        return np.broadcast_to(by_trade, (*sides, trades)).reshape(-1, trades)

    def spread(self, fault: Fault) -> Fault:
        """Return a fault of some rows as one of all their cells."""
        return replace(fault, where=fault.where.reshape(self.sides))

    def totals(self, array: Floats) -> Floats:
        """Return each row's sum over its trades."""
        return np.asarray(self.laid_out(np.broadcast_to(array, self.shape)).sum(axis=1))


def values_or_nan(prices: Prices, variable: str, shape: tuple[int, ...]) -> Floats:
    """Return a variable, with NaN in every cell that is invalid or has failed."""
    return np.where(void_cells(prices.faults, shape), np.nan, prices.values[variable])


@dataclass(frozen=True)
class Trials:
    """Gives the searched variable of any rows at any points."""

    #: The cells as [row, trade].
    rows: CellBox
    space: Space
    variable: str
    price: Pricing

    def at(self, rows: Ints, shares: Floats) -> CellBox:
        """Return the cells [trial, trade] of some rows, each at its shares [trial, parameter]."""
        return self.space.moved(self.rows.along(0, rows), self.space.point(shares[:, None]))

    def __call__(self, rows: Ints, shares: Floats) -> Floats:
        """Return the total over the trades for each trial, or NaN if one of them has no value."""
        totals = np.empty(len(rows))
        step = max(_AT_ONCE // self.rows.shape[1], 1)
        for start in range(0, len(rows), step):
            batch = slice(start, start + step)
            cells = self.at(rows[batch], shares[batch])
            prices = self.price(cells, [self.variable])
            totals[batch] = values_or_nan(prices, self.variable, cells.shape).sum(axis=1)
        return totals
