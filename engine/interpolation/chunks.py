"""Price one chunk: fit a polynomial to a few solves, and measure it against others.

Where it misses, the box gets more nodes, or is split. Where that would cost more than it saves,
the cells are solved. Nothing here depends on anything but the chunk's own cells.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from engine.interpolation import accuracy, chebyshev
from engine.interpolation.boxes import Box, Counts, first_count
from engine.model.arrays import Bools, Floats, Ints
from engine.model.changes import Effects
from engine.model.faults import Fault, Kind
from engine.model.parameters import CORRELATIONS
from engine.model.prices import NOT_SEMI_DEFINITE, Prices
from engine.model.work import CellBox, PriceBox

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
class Part:
    """A part of the work that is interpolated: one leaf, or the whole of a job."""

    #: The parameters that it reads, or None if it has a row for every cell.
    reads: frozenset[str] | None
    row_seconds: float
    is_solve: bool = True

    def shape(self, box: CellBox) -> tuple[int, ...]:
        if self.reads is None:
            return box.shape
        shapes = {box.cells[name].shape for name in self.reads}
        return np.broadcast_shapes((1,) * len(box.shape), *shapes)

    def rows(self, box: CellBox) -> int:
        return math.prod(self.shape(box))


@dataclass(frozen=True)
class Interpolator:
    #: The pricing at the tolerance, and that of nodes and checks.
    plain: PriceBox
    tight: PriceBox
    #: The dimensions that may be interpolated along.
    dimensions: tuple[int, ...]
    variables: tuple[str, ...]
    effects: Effects
    tolerance: float
    parts: tuple[Part, ...]

    def seconds(self, *boxes: CellBox) -> float:
        """Return about how long it takes to solve all cells of these boxes."""
        return sum(part.rows(box) * part.row_seconds for box in boxes for part in self.parts)

    def price(self, box: CellBox) -> Prices:
        chunk = _Chunk(self, np.full((*box.shape, len(self.variables)), np.nan))
        chunk.credit = _MOST_WASTE * self.seconds(box)
        with np.errstate(all="ignore"):
            chunk.fill(box, [np.arange(length) for length in box.shape], {})
        values = {name: chunk.values[..., k] for k, name in enumerate(self.variables)}
        return Prices(values, [Fault(*key, where) for key, where in chunk.faults.items()])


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
        self, whole: CellBox, index: Sequence[Ints], dimension: int, halves: Sequence[Ints]
    ) -> list[tuple[CellBox, list[Ints]]]:
        """Return each of the `halves` of a box along a dimension, with its places in the chunk."""
        return [
            (
                whole.along(dimension, half),
                [*index[:dimension], index[dimension][half], *index[dimension + 1 :]],
            )
            for half in halves
        ]

    def _solve(self, whole: CellBox, index: Sequence[Ints]) -> None:
        """Solve every cell of a box and store the results, halving it first if it is too large."""
        lengths = max((part.shape(whole) for part in self.of.parts), key=math.prod)
        if math.prod(lengths) > _MOST_ROWS:
            halves = np.array_split(np.arange(max(lengths)), 2)
            for half in self._split(whole, index, int(np.argmax(lengths)), halves):
                self._solve(*half)
            return
        prices = self.of.plain(whole)
        self.values[np.ix_(*index)] = np.stack(
            [prices.values[v] for v in self.of.variables], axis=-1
        )
        for fault in prices.faults:
            self._mark(index, fault)

    def fill(self, whole: CellBox, index: Sequence[Ints], counts: Counts) -> None:
        """Fill in a box of cells, by Chebyshev interpolation if that is cheaper and precise enough.

        The polynomial is fitted to solves at nodes, and tested against solves at check points. If
        it fails, the box gets more nodes or is split. If trying costs too much, each cell is
        solved. `index` has the cells' places in the chunk, and `counts` the number of nodes that
        each parameter is known to need.
        """
        box = Box.of(whole, self.of.dimensions)
        counts = {name: counts.get(name, first_count(name)) for name in box.names}
        is_valid = np.broadcast_to(whole.cells.valid(), whole.shape)
        if not box.names or math.prod(counts.values()) > MOST_NODES or not is_valid.any():
            return self._solve(whole, index)
        nodes, checks = box.nodes(counts), box.checks(counts)
        attempt_seconds = self.of.seconds(nodes, checks)
        plain_seconds = self.of.seconds(whole)
        # `credit` is the time that may still be spent on attempts, which may fail.
        if attempt_seconds > min(self.credit, plain_seconds / 2):
            return self._solve(whole, index)

        # The valid correlations are convex, so where all nodes are valid, so is all between them.
        # `is_void` marks the slices that have no valid cell, whose nodes do not matter.
        is_void = np.asarray(~is_valid.any(axis=tuple(box.smooth)))
        is_bad_node = ~np.broadcast_to(nodes.cells.valid(), nodes.shape) & ~is_void
        if is_bad_node.any():
            return self._avoid(box, index, is_bad_node, [n for n in box.names if n in CORRELATIONS])
        self.credit -= attempt_seconds
        fitted, checked = self._solved(nodes), self._solved(checks)
        is_bad_node = ~fitted.is_usable & ~is_void
        if is_bad_node.any() or (~checked.is_usable & ~is_void).any():
            return self._avoid(box, index, is_bad_node, box.names)

        # Estimate the error, in tolerances: the larger of the misses at the checks, with a safety
        # factor, and the first omitted terms, plus the solver's own error at the nodes.
        node_axes = tuple(range(len(counts)))
        misses = np.abs(chebyshev.at(fitted.values, box.check_places(counts)) - checked.values)
        measured = _UNSEEN * (misses / checked.allowed).max(axis=(0, -1))
        next_terms = [self._next_term(fitted, axis, node_axes) for axis in node_axes]
        error = np.maximum(measured, sum(next_terms)) + fitted.error.max(axis=node_axes)
        if np.all((error <= 1) | is_void):
            self.credit += plain_seconds
            return self._accept(box, index, fitted.values, error, is_void)
        by_parameter = np.array([np.max(np.where(is_void, 0, term)) for term in next_terms])
        self._try_again(box, index, counts, by_parameter)

    def _try_again(self, box: Box, index: Sequence[Ints], counts: Counts, errors: Floats) -> None:
        """Retry a fit that missed, with more nodes for the roughest parameters or on two halves.

        `errors` has the size of each parameter's first omitted term, in tolerances. If those are
        all small they do not explain the miss, so more nodes would not help.
        """
        roughest = [name for k, name in enumerate(box.names) if errors[k] >= errors.max() / 4]
        if errors.max() > 0.02 and all(counts[name] in _MORE_NODES for name in roughest):
            more = {name: _MORE_NODES[counts[name]] for name in roughest}
            self.fill(box.whole, index, {**counts, **more})
            return
        dimension, halves = box.halves(box.names[int(errors.argmax())])
        for half, its_index in self._split(box.whole, index, dimension, halves):
            self.fill(half, its_index, {name: min(count, 7) for name, count in counts.items()})

    def _solved(self, whole: CellBox) -> _Solved:
        """Solve nodes or check points to the tighter tolerance, and say which can be used."""
        of = self.of
        prices = of.tight(whole)
        values = {name: prices.values[name] for name in of.variables}
        allowed = accuracy.allowed(whole.cells, values, of.effects, of.tolerance)
        stacked = np.stack(list(values.values()), axis=-1)
        scales = np.stack(
            [np.broadcast_to(allowed.get(v, np.inf), whole.shape) for v in values], axis=-1
        )
        # The estimate may be that of either spread.
        error = values["error_bp"] / np.minimum(allowed["par_spread"], allowed["domestic_spread"])
        is_ok = ~np.any([fault.where for fault in prices.faults], axis=0)
        error = np.where(is_ok, np.minimum(error, TIGHTER), error)
        # Missing the tighter tolerance is no fault, but an error near the usual one may be.
        return _Solved(stacked, scales, error, np.isfinite(stacked).all(axis=-1) & (error < 0.6))

    @staticmethod
    def _next_term(fitted: _Solved, axis: int, lead: tuple[int, ...]) -> Floats:
        """Return the size in tolerances of the first term that the polynomial leaves out."""
        term = chebyshev.next_term(fitted.values, axis) / fitted.allowed.min(
            axis=axis, keepdims=True
        )
        return np.asarray(term.max(axis=(*lead, -1)))

    def _accept(
        self, box: Box, index: Sequence[Ints], at_nodes: Floats, error: Floats, is_void: Bools
    ) -> None:
        """Evaluate the fitted polynomial at every cell of the box, and store the results.

        `error` is the fit's estimated error in tolerances, and becomes `error_bp`. The cells of
        `is_void` have impossible correlations, and are marked invalid.
        """
        columns = np.moveaxis(box.interpolated(at_nodes), -1, 0)
        values = accuracy.made_consistent(
            box.cells, dict(zip(self.of.variables, columns, strict=True))
        )
        widest_spread_bp = np.maximum(
            np.maximum(np.abs(values["par_spread"]), np.abs(values["domestic_spread"])), 1
        )
        values["error_bp"] = box.spread(error) * self.of.tolerance * widest_spread_bp
        self.values[np.ix_(*index)] = np.stack([values[v] for v in self.of.variables], axis=-1)
        if is_void.any():
            self._mark(index, Fault("invalid", NOT_SEMI_DEFINITE, box.spread(is_void * 1.0) > 0))

    def _avoid(self, box: Box, index: Sequence[Ints], is_bad: Bools, names: Sequence[str]) -> None:
        """Split a box in which some nodes have no value, and fill each half by itself.

        The cut is along the axis on which the share of bad nodes varies most, among the parameters
        `names` and the dimensions that are not interpolated. If it varies on none, all cells are
        solved.
        """

        def contrast(axis: int) -> float:
            other_axes = tuple(k for k in range(is_bad.ndim) if k != axis)
            return float(np.ptp(is_bad.mean(axis=other_axes)))

        candidates = [box.names.index(name) for name in names]
        axis = max([*candidates, *range(len(box.names), is_bad.ndim)], key=contrast)
        if not contrast(axis):
            return self._solve(box.whole, index)
        if axis < len(box.names):
            dimension, halves = box.halves(box.names[axis])
        else:
            dimension = box.kept[axis - len(box.names)]
            halves = np.array_split(np.arange(box.whole.shape[dimension]), 2)
        bad_shares = [np.mean(half) for half in np.array_split(is_bad, 2, axis)]
        # The better half goes first, since what it saves pays for attempts on the other.
        direction = 1 if bad_shares[0] <= bad_shares[1] else -1
        for half in self._split(box.whole, index, dimension, halves)[::direction]:
            self.fill(*half, {})
