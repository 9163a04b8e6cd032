"""A book's cube with its trades added up by name, by currency, or by another of their labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Ints
from store.schema import HAS_VALUE, Axis, Coordinate, Variable
from store.source import Readable
from sweep.analysis.parts import worst
from sweep.market.book import TRADE
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown, suggestion
from sweep.scenario.variables import is_money

_AT_ONCE = 4_000_000


def labels_of(cube: Readable) -> dict[str, Coordinate]:
    along = (each for each in cube.coordinates if each.dimensions == (TRADE,))
    return {each.name: each for each in along if each.values.dtype == object}


class Subtotals:
    """It reads like a cube, whose dimension `trade` has given way to that of the label."""

    def __init__(self, cube: Readable, by: str, trades: Ints | None = None) -> None:
        """`trades` are the ones that count, if not all do."""
        if by not in (known := labels_of(cube)):
            cure = suggestion(by, known) if known else "it takes a cube with [book]"
            raise RefusalError(f"the trades have no {shown(by)}; {cure}")
        self.whole, self.name, self.attributes = cube, cube.name, cube.attributes
        self.dimension = [axis.name for axis in cube.axes].index(TRADE)
        kept = np.arange(len(known[by].values)) if trades is None else trades
        groups: dict[str, list[int]] = {}
        for trade in kept.tolist():
            groups.setdefault(known[by].values[trade], []).append(trade)
        self.groups = [np.array(groups[label]) for label in sorted(groups)]
        axis = Axis(by, tuple(sorted(groups)), "1", by)
        self.axes = tuple(axis if each.name == TRADE else each for each in cube.axes)
        self.coordinates: Sequence[Coordinate] = [
            each for each in cube.coordinates if TRADE not in each.dimensions
        ]
        self.variables: Mapping[str, Variable] = {
            name: each
            for name, each in cube.variables.items()
            if is_money(each) or name == "error_bp"
        }

    def market_array(self, name: str) -> NDArray[Any]:
        return self.whole.market_array(name)

    def _by_group(self, selection: tuple[Any, ...], name: str | None) -> NDArray[Any]:
        """The worst status, the largest error, or the sum of any other variable."""
        d, found = self.dimension, []
        sides = [np.arange(len(axis))[own] for axis, own in zip(self.axes, selection, strict=True)]
        cells = int(np.prod([len(side) for side in sides])) // len(sides[d])
        pending: list[Ints] = []
        for count, group in enumerate(sides[d].tolist(), 1):
            pending.append(self.groups[group])
            if cells * sum(map(len, pending)) < _AT_ONCE and count < len(sides[d]):
                continue
            trades = (*selection[:d], np.concatenate(pending), *selection[d + 1 :])
            status = self.whole.status(trades)
            read: NDArray[Any] = status if name is None else self.whole.values(name, trades, status)
            for part in np.split(read, np.cumsum([len(own) for own in pending])[:-1], d):
                add_up = part.max if name == "error_bp" else part.sum
                found.append(worst(part, d) if name is None else add_up(axis=d))
            pending = []
        return np.stack(found, axis=d)

    def status(self, selection: tuple[Any, ...]) -> NDArray[np.uint8]:
        return self._by_group(selection, None)

    def values(
        self, name: str, selection: tuple[Any, ...], status: NDArray[np.uint8]
    ) -> NDArray[np.float64]:
        return np.where(np.isin(status, HAS_VALUE), self._by_group(selection, name), np.nan)
