"""Price one chunk: fit a polynomial to a few solves, and measure it against others.

Where it misses, the box gets more nodes, or is split. Where that would cost more than it saves,
the cells are solved. Nothing here depends on anything but the chunk's own cells.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from engine.interpolation import accuracy, chebyshev
from engine.interpolation.boxes import Box, Counts, first_count
from engine.model.arrays import Bools, Floats, Ints
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.parameters import CORRELATIONS
from engine.model.prices import NOT_SEMI_DEFINITE, Fault, Kind
from engine.model.recipe import Leaf, Recipe, Table

#: Nodes are solved to this share of the tolerance.
TIGHTER = 0.3
#: The largest miss at a check is taken to be this many times smaller than the largest of all.
_UNSEEN = 2.0
_MORE_NODES = {5: 7, 7: 9, 9: 13}
MOST_NODES = 20_000
#: Attempts that fail may add this share to the work of solving a chunk's cells.
_MOST_WASTE = 0.15
#: No leaf is solved for more rows than this at once.
_MOST_ROWS = 5000


@dataclass(frozen=True)
class Interpolator:
    plain: Recipe
    tight: Recipe
    #: The dimensions that may be interpolated along.
    dimensions: tuple[int, ...]
    variables: tuple[str, ...]
    effects: Effects
    tolerance: float
    #: The seconds of one row of each leaf of `plain`.
    row_seconds: Mapping[Leaf, float]

    def rows(self, cells: Cells) -> dict[Leaf, int]:
        """How many of each leaf these cells need."""
        shapes = {name: each.shape for name, each in cells.values.items() if each.size > 1}
        return {
            leaf: math.prod(np.broadcast_shapes(*{shapes[n] for n in leaf.reads & shapes.keys()}))
            for leaf in self.row_seconds
        }

    def seconds(self, *boxes: Cells) -> float:
        rows = (item for cells in boxes for item in self.rows(cells).items())
        return sum(count * self.row_seconds[leaf] for leaf, count in rows)

    def table(self, cells: Cells) -> Table:
        chunk = _Chunk(self, np.full((*cells.shape, len(self.variables)), np.nan))
        chunk.credit = _MOST_WASTE * self.seconds(cells)
        with np.errstate(all="ignore"):
            chunk.fill(cells, [np.arange(length) for length in cells.shape], {})
        return Table(chunk.values, [Fault(*key, where) for key, where in chunk.faults.items()])


@dataclass(frozen=True)
class _Solved:
    """Nodes or checks, with dimensions of their own before the kept ones."""

    #: [..., variable]
    values: Floats
    #: What counts as one tolerance of each. It is infinite for `error_bp`.
    allowed: Floats
    #: The solver's own estimate, in tolerances.
    error: Floats
    is_usable: Bools


@dataclass
class _Chunk:
    of: Interpolator
    values: Floats
    faults: dict[tuple[Kind, str], Bools] = field(default_factory=dict)
    #: The seconds that attempts may still cost: a small allowance, and all that has been saved.
    credit: float = 0.0

    def _mark(self, index: Sequence[Ints], fault: Fault) -> None:
        where = self.faults.setdefault(
            (fault.kind, fault.reason), np.zeros(self.values.shape[:-1], bool)
        )
        where[np.ix_(*index)] |= fault.where

    def _split(
        self, cells: Cells, index: Sequence[Ints], dimension: int, halves: Sequence[Ints]
    ) -> list[tuple[Cells, list[Ints]]]:
        return [
            (
                cells.along(dimension, own),
                [*index[:dimension], index[dimension][own], *index[dimension + 1 :]],
            )
            for own in halves
        ]

    def _solve(self, cells: Cells, index: Sequence[Ints]) -> None:
        leaf, rows = max(self.of.rows(cells).items(), key=lambda pair: pair[1])
        if rows > _MOST_ROWS:
            lengths = cells.only(leaf.reads).shape
            halves = np.array_split(np.arange(max(lengths)), 2)
            for half in self._split(cells, index, int(np.argmax(lengths)), halves):
                self._solve(*half)
            return
        prices = self.of.plain.price(cells)
        self.values[np.ix_(*index)] = np.stack(
            [prices.values[v] for v in self.of.variables], axis=-1
        )
        for fault in prices.faults:
            self._mark(index, fault)

    def fill(self, cells: Cells, index: Sequence[Ints], counts: Counts) -> None:
        """`index` has the places of these cells in the chunk."""
        box = Box.of(cells, self.of.dimensions)
        counts = {name: counts.get(name, first_count(name)) for name in box.names}
        if not box.names or math.prod(counts.values()) > MOST_NODES or not cells.valid().any():
            return self._solve(cells, index)
        nodes, checks = box.nodes(counts), box.checks(counts)
        cost, plain = self.of.seconds(nodes, checks), self.of.seconds(cells)
        if cost > min(self.credit, plain / 2):
            return self._solve(cells, index)

        # The valid correlations are convex, so where all nodes are valid, so is all between them.
        lead, is_valid = tuple(range(len(counts))), np.broadcast_to(nodes.valid(), nodes.shape)
        is_void = np.asarray(
            ~np.broadcast_to(cells.valid(), cells.shape).any(axis=tuple(box.smooth))
        )
        if (is_bad := ~is_valid & ~is_void).any():
            return self._avoid(box, index, is_bad, [n for n in box.names if n in CORRELATIONS])
        self.credit -= cost
        fitted, checked = self._solved(nodes), self._solved(checks)
        if (is_bad := ~fitted.is_usable & ~is_void).any() or (~checked.is_usable & ~is_void).any():
            return self._avoid(box, index, is_bad, box.names)

        misses = np.abs(chebyshev.at(fitted.values, box.check_places(counts)) - checked.values)
        measured = _UNSEEN * (misses / checked.allowed).max(axis=(0, -1))
        terms = [self._next_term(fitted, axis, lead) for axis in lead]
        error = np.maximum(measured, sum(terms)) + fitted.error.max(axis=lead)
        if np.all((error <= 1) | is_void):
            self.credit += plain
            return self._accept(box, index, fitted.values, error, is_void)
        worst = np.array([np.max(np.where(is_void, 0, term)) for term in terms])
        guilty = [
            name for name, term in zip(box.names, worst, strict=True) if term >= worst.max() / 4
        ]
        if worst.max() > 0.02 and all(counts[name] in _MORE_NODES for name in guilty):
            return self.fill(cells, index, counts | {n: _MORE_NODES[counts[n]] for n in guilty})
        for half in self._split(cells, index, *box.halves(box.names[int(worst.argmax())])):
            self.fill(*half, {name: min(count, 7) for name, count in counts.items()})

    def _solved(self, cells: Cells) -> _Solved:
        of = self.of
        prices = of.tight.price(cells)
        values = {name: prices.values[name] for name in of.variables}
        allowed = accuracy.allowed(cells, values, of.effects, of.tolerance)
        stacked = np.stack(list(values.values()), axis=-1)
        scales = np.stack(
            [np.broadcast_to(allowed.get(v, np.inf), cells.shape) for v in values], axis=-1
        )
        # The estimate may be that of either spread.
        error = values["error_bp"] / np.minimum(allowed["par_spread"], allowed["domestic_spread"])
        is_ok = ~np.any([fault.where for fault in prices.faults], axis=0)
        error = np.where(is_ok, np.minimum(error, TIGHTER), error)
        # Missing the tighter tolerance is no fault, but an error near the usual one may be.
        return _Solved(stacked, scales, error, np.isfinite(stacked).all(axis=-1) & (error < 0.6))

    @staticmethod
    def _next_term(fitted: _Solved, axis: int, lead: tuple[int, ...]) -> Floats:
        """In tolerances, the most of any variable [kept dimensions]."""
        term = chebyshev.next_term(fitted.values, axis) / fitted.allowed.min(
            axis=axis, keepdims=True
        )
        return np.asarray(term.max(axis=(*lead, -1)))

    def _accept(
        self, box: Box, index: Sequence[Ints], at_nodes: Floats, error: Floats, is_void: Bools
    ) -> None:
        columns = np.moveaxis(box.interpolated(at_nodes), -1, 0)
        values = accuracy.made_consistent(
            box.cells, dict(zip(self.of.variables, columns, strict=True))
        )
        widest = np.maximum(
            np.maximum(np.abs(values["par_spread"]), np.abs(values["domestic_spread"])), 1
        )
        values["error_bp"] = box.spread(error) * self.of.tolerance * widest
        self.values[np.ix_(*index)] = np.stack([values[v] for v in self.of.variables], axis=-1)
        if is_void.any():
            self._mark(index, Fault("invalid", NOT_SEMI_DEFINITE, box.spread(is_void * 1.0) > 0))

    def _avoid(self, box: Box, index: Sequence[Ints], is_bad: Bools, names: Sequence[str]) -> None:
        """Split where that best parts the nodes that have values from those that have none."""

        def contrast(axis: int) -> float:
            others = tuple(k for k in range(is_bad.ndim) if k != axis)
            return float(np.ptp(is_bad.mean(axis=others)))

        candidates = [box.names.index(name) for name in names]
        axis = max([*candidates, *range(len(box.names), is_bad.ndim)], key=contrast)
        if not contrast(axis):
            return self._solve(box.cells, index)
        if axis < len(box.names):
            dimension, halves = box.halves(box.names[axis])
        else:
            dimension = box.kept[axis - len(box.names)]
            halves = np.array_split(np.arange(box.cells.shape[dimension]), 2)
        shares = [np.mean(half) for half in np.array_split(is_bad, 2, axis)]
        # The better half goes first, since what it saves pays for attempts on the other.
        for half in self._split(box.cells, index, dimension, halves)[
            :: 1 if shares[0] <= shares[1] else -1
        ]:
            self.fill(*half, {})
