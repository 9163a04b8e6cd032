"""A book's cube with its trades added up by name, by currency, or by several of their labels."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Ints
from store.schema import DOUBTS, Axis, Coordinate, Status, Variable, has_meaning
from store.source import Readable
from sweep.analysis.parts import worst
from sweep.book.terms import FOREIGN, TRADE, TRADED, UNWOUND_ON, without_step
from sweep.market.markets import NAME
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown, suggestion
from sweep.scenario.variables import is_money

_AT_ONCE = 4_000_000
Index = tuple[Any, ...]


def labels_of(cube: Readable) -> dict[str, Coordinate]:
    along = (each for each in cube.coordinates if each.dimensions == (TRADE,))
    return {each.name: each for each in along if each.values.dtype == object}


def grouping_labels(cube: Readable) -> list[str]:
    """Return the labels by which a reader would add trades up, with the reference name first."""
    terms = ("side", "maturity_date", TRADED, UNWOUND_ON, FOREIGN)
    labels = [label for label in labels_of(cube) if without_step(label) not in terms]
    return sorted(labels, key=lambda label: label != NAME)


class Subtotals:
    """It reads like a cube, whose dimension `trade` has given way to one for each label.

    A combination of labels that no trade has adds up to 0.
    """

    def __init__(self, cube: Readable, by: Sequence[str], trades: Ints | None = None) -> None:
        """Make a view of a cube with its trades summed by the labels `by`, such as name or desk.

        Each label becomes an axis, in the place of the axis of trades. Only amounts of money and
        `error_bp` are kept. `trades` limits it to some trades.
        """
        known = labels_of(cube)
        for label in (label for label in by if label not in known):
            cure = suggestion(label, known) if known else "it takes a cube with [book]"
            raise RefusalError(f"the trades have no {shown(label)}; {cure}")
        self.whole, self.name, self.attributes = cube, cube.name, cube.attributes
        self._first = [axis.name for axis in cube.axes].index(TRADE)
        self._after = self._first + len(by)
        #: The trades of each combination of labels.
        self._groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for trade in range(len(cube.axes[self._first])) if trades is None else trades.tolist():
            self._groups[tuple(known[label].values[trade] for label in by)].append(trade)
        values = zip(*self._groups, strict=True)
        label_axes = (Axis(k, tuple(sorted({*v})), "1", k) for k, v in zip(by, values, strict=True))
        self.axes = (*cube.axes[: self._first], *label_axes, *cube.axes[self._first + 1 :])
        self.coordinates: Sequence[Coordinate] = [
            item for item in cube.coordinates if TRADE not in item.dimensions
        ]
        self.variables: Mapping[str, Variable] = {
            name: item
            for name, item in cube.variables.items()
            if is_money(item) or name == "error_bp"
        }

    def market_array(self, name: str) -> NDArray[Any]:
        return self.whole.market_array(name)

    def by_group(
        self,
        selection: Sequence[Any],
        read: Callable[[Index], NDArray[Any]],
        combine: Callable[[NDArray[Any], int], NDArray[Any]],
        of_no_trade: Any = 0.0,
    ) -> NDArray[Any]:
        """Return a selection of subtotals: the trades' values, combined within each group.

        `selection` is along this view's axes. `read` takes an index into the underlying cube, and
        `combine` reduces an array along its dimension of trades. Groups are read in batches, to
        bound memory. A group with no trade gets `of_no_trade`.
        """
        first, after = self._first, self._after
        sides = [
            np.arange(len(axis))[chosen] for axis, chosen in zip(self.axes, selection, strict=True)
        ]
        labels = ([self.axes[d].values[k] for k in sides[d]] for d in range(first, after))
        groups = [self._groups.get(chosen, []) for chosen in itertools.product(*labels)]
        other_lengths = [len(side) for side in (*sides[:first], *sides[after:])]
        combined = np.full(
            (*other_lengths[:first], len(groups), *other_lengths[first:]), of_no_trade
        )
        for batch in _batches(groups, _AT_ONCE // math.prod(other_lengths)):
            trades = np.concatenate([groups[k] for k in batch])
            ends = np.cumsum([len(groups[k]) for k in batch])
            values = read((*selection[:first], trades, *selection[after:]))
            for k, part in zip(batch, np.split(values, ends[:-1], first), strict=True):
                np.moveaxis(combined, first, 0)[k] = combine(part, first)
        return combined.reshape([len(side) for side in sides])

    def status(self, selection: Index) -> NDArray[np.uint8]:
        return self.by_group(selection, self.whole.status, worst, np.uint8(Status.OK))

    def count_invalid(self, selection: Index) -> int:
        """Among the cells of the trades."""
        return int(
            self.by_group(
                selection, lambda own: self.whole.status(own) == Status.INVALID, np.sum
            ).sum()
        )

    def doubt(self, selection: Index, status: NDArray[np.uint8]) -> NDArray[np.uint8]:
        def read(index: Index) -> NDArray[np.uint8]:
            return self.whole.doubt(index, self.whole.status(index))

        if DOUBTS not in self.attributes:
            return np.zeros_like(status)
        return self.by_group(selection, read, np.bitwise_or.reduce, np.uint8(0))

    def values(self, name: str, selection: Index, status: NDArray[np.uint8]) -> NDArray[np.float64]:
        def read(index: Index) -> NDArray[np.float64]:
            return self.whole.values(name, index, self.whole.status(index))

        totals = self.by_group(selection, read, np.max if name == "error_bp" else np.sum)
        return np.where(has_meaning(name, status), totals, np.nan)


def _batches(groups: Sequence[Sequence[int]], most_trades: int) -> Iterator[list[int]]:
    """Yield the places of the groups that have trades, about `most_trades` trades at a time."""
    batch = list[int]()
    count = 0
    for place in (place for place, group in enumerate(groups) if group):
        batch.append(place)
        count += len(groups[place])
        if count >= most_trades:
            yield batch
            batch, count = [], 0
    if batch:
        yield batch
