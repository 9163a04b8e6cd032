"""The graph of leaves that every solver gives.

A solver turns a sweep into a recipe: leaves, each a table with a row of numbers for every
combination of the few parameters that it reads, and a reduction from those tables to prices.
Whoever runs the recipe may cut the sweep into boxes and share a leaf among boxes that agree on
what it reads. A row must not depend on the other rows of its table.
"""

import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from engine.model.arrays import Floats, Ints, distinct_rows
from engine.model.cells import Cells
from engine.model.faults import Fault, isolating_errors
from engine.model.prices import Prices


@dataclass(frozen=True)
class Table:
    #: [*cells, column]
    values: Floats
    faults: list[Fault] = field(default_factory=list)

    def take(self, rows: Ints) -> "Table":
        """Some rows of a flat table."""
        return Table(self.values[rows], [replace(f, where=f.where[rows]) for f in self.faults])


#: Leaves with more rows than this gain nothing from being solved together.
_FEW_ROWS = 32


@dataclass(frozen=True)
class Joint:
    """A leaf's solve in two steps. Leaves with an equal second step can take it in one call."""

    arrange: Callable[[Cells], tuple[Cells, ...]]
    #: From those rows, and the rows of each leaf in `needs`, to a table.
    solve: Callable[..., Table]

    def __call__(self, rows: Cells, *needed: Floats) -> Table:
        return self.solve(*self.arrange(rows), *needed)


@dataclass(frozen=True, eq=False)
class Leaf:
    #: Words joined by underscores: Dask's dashboard would drop some words after a hyphen.
    name: str
    #: The parameters that it depends on, those of its `needs` among them. The others are zero.
    reads: frozenset[str]
    #: From a row of cells, and the rows of each leaf in `needs`, to a table.
    solve: Callable[..., Table]
    columns: int
    #: From a sample of rows, about how long one takes on one core.
    seconds: Callable[[Cells], float]
    needs: tuple["Leaf", ...] = ()
    #: How many distinct solves a row of cells makes. By default, one for each distinct row.
    count: Callable[[Cells], int] | None = None
    #: Leaves of one name and an equal context give the same rows, whichever recipe they are from.
    context: Hashable = None
    joint: "Joint | None" = None
    #: False for a leaf that only weighs dates, which many rows of a batch share.
    marches: bool = True

    def table(self, cells: Cells) -> Table:
        """The table of a box of cells, with all that it needs solved here and now."""
        return self.evaluate(cells, *(need.table(cells) for need in self.needs))

    def evaluate(self, cells: Cells, *needed: Table) -> Table:
        """Solve this leaf for a box of cells, given the tables of the leaves that it needs.

        Equal rows are solved once. The faults of the `needed` tables are passed on.
        """
        cells = cells.only(self.reads)
        shape, rows, inputs = cells.shape, cells.flat(), _rows_of(needed, cells)
        first, which = self._distinct(cells, rows)
        if len(first) < cells.size:
            solved = self._guarded(
                rows.take(first), [table_rows[first] for table_rows in inputs]
            ).take(which)
        else:
            solved = self._guarded(rows, inputs)
        inherited = [fault for table in needed for fault in table.faults]
        new_faults = [replace(fault, where=fault.where.reshape(shape)) for fault in solved.faults]
        return Table(solved.values.reshape(*shape, self.columns), [*inherited, *new_faults])

    def _distinct(self, cells: Cells, rows: Cells) -> tuple[Ints, Ints]:
        varying = [rows[name] for name in self.reads if cells[name].size > 1]
        if self.count is not None or not varying:  # a leaf that counts finds its own repeats
            return np.arange(cells.size), np.arange(cells.size)
        return distinct_rows(np.column_stack(varying))

    def _guarded(self, rows: Cells, inputs: Sequence[Floats]) -> Table:
        """Solve flat rows, so that an exception fails only the rows that raise it."""

        def solve(part: slice) -> Table:
            if part == slice(0, rows.size):
                return self.solve(rows, *inputs)
            return self.solve(rows.within((part,)), *(needed[part] for needed in inputs))

        values = np.full((rows.size, self.columns), np.nan)
        faults: dict[tuple[str, str], Fault] = {}
        for part, solved in isolating_errors(solve, rows.size, self.name):
            if isinstance(solved, Table):
                values[part] = solved.values
            for fault in solved.faults if isinstance(solved, Table) else [solved]:
                nowhere = Fault(fault.kind, fault.reason, np.zeros(rows.size, bool))
                faults.setdefault((fault.kind, fault.reason), nowhere).where[part] |= fault.where
        return Table(values, list(faults.values()))


def _rows_of(tables: Sequence[Table], cells: Cells) -> list[Floats]:
    return [
        np.broadcast_to(each.values, (*cells.shape, each.values.shape[-1])).reshape(cells.size, -1)
        for each in tables
    ]


def _together(leaves: Sequence[Leaf], cells: Cells, tables: Mapping[Leaf, Table]) -> list[Table]:
    """Return the tables of several leaves, from one joint solve if they have few rows.

    If that has any fault, each leaf is solved by itself, so that the fault lands on the right one.
    """
    needs = [[tables[need] for need in leaf.needs] for leaf in leaves]
    joints = [leaf.joint for leaf in leaves if leaf.joint]
    if len(joints) > 1 and (cells_read := cells.only(leaves[0].reads)).size <= _FEW_ROWS:
        try:
            joined = _jointly(joints, cells_read, needs)
        except Exception:
            alone = _separately(leaves, cells, needs)
            if not any(fault.kind == "failed" for table in alone for fault in table.faults):
                raise  # no row is to blame, so the fault is in joining them
            return alone
        if not joined.faults:
            values = joined.values.reshape(len(leaves), *cells_read.shape, -1)
            return list(map(Table, values, map(faults_of, needs)))
    return _separately(leaves, cells, needs)


def _jointly(joints: Sequence[Joint], cells: Cells, needs: Sequence[Sequence[Table]]) -> Table:
    rows = cells.flat()
    with np.errstate(all="ignore"):
        arranged = zip(*(joint.arrange(rows) for joint in joints), strict=True)
        inputs = zip(*(_rows_of(each, cells) for each in needs), strict=True)
        return joints[0].solve(*map(Cells.joined, arranged), *map(np.concatenate, inputs))


def _separately(
    leaves: Sequence[Leaf], cells: Cells, needs: Sequence[Sequence[Table]]
) -> list[Table]:
    return [leaf.evaluate(cells, *each) for leaf, each in zip(leaves, needs, strict=True)]


def with_needs(leaves: Sequence[Leaf]) -> list[Leaf]:
    """Return the leaves and all that they depend on, each once and after its dependencies."""
    in_order: dict[Leaf, None] = {}

    def visit(leaf: Leaf) -> None:
        if leaf not in in_order:
            for need in leaf.needs:
                visit(need)
            in_order[leaf] = None

    for leaf in leaves:
        visit(leaf)
    return list(in_order)


@dataclass(frozen=True)
class Recipe:
    leaves: tuple[Leaf, ...]
    #: From a box of cells and the table of each leaf on it.
    reduce: Callable[[Cells, Sequence[Table]], Prices]

    def row_seconds(self, cells: Cells) -> dict[Leaf, float]:
        """Estimate how long one row of each leaf takes, from a sample of the cells."""

        @cache  # the leaves of one kind share their estimate
        def estimate(seconds: Callable[[Cells], float], reads: frozenset[str]) -> float:
            with np.errstate(all="ignore"):
                return seconds(cells.only(reads).sample(48))

        return {leaf: estimate(leaf.seconds, leaf.reads) for leaf in self.all_leaves}

    @cached_property
    def all_leaves(self) -> list[Leaf]:
        return with_needs(self.leaves)

    @cached_property
    def _rounds(self) -> list[list[Leaf]]:
        """Group the leaves that can be solved together, each group after all that it needs."""
        depth: dict[Leaf, int] = {}
        groups: dict[tuple[int, Hashable], list[Leaf]] = {}
        for leaf in self.all_leaves:
            depth[leaf] = 1 + max((depth[need] for need in leaf.needs), default=0)
            shared = leaf.joint.solve if leaf.joint else leaf
            groups.setdefault((depth[leaf], shared), []).append(leaf)
        return [groups[key] for key in sorted(groups, key=lambda key: key[0])]

    def price(self, cells: Cells, memory: "Memory | None" = None) -> Prices:
        """Price the cells in this process: solve each leaf, and combine their tables.

        A leaf whose table is in `memory` from an earlier call is not solved again.
        """
        tables: dict[Leaf, Table] = {}
        for group in self._rounds:
            if memory:
                keys = {leaf: memory.key(leaf, cells) for leaf in group}
                tables |= {
                    leaf: remembered for leaf in group if (remembered := memory.get(keys[leaf]))
                }
            if missing := [leaf for leaf in group if leaf not in tables]:
                tables.update(zip(missing, _together(missing, cells, tables), strict=True))
            if memory:
                for leaf in group:
                    memory.keep(keys[leaf], tables[leaf])
        return self.reduce(cells, [tables[leaf] for leaf in self.leaves])


class Memory:
    """The latest small tables, for callers that change a few parameters at a time."""

    _MOST_TABLES, _MOST_NUMBERS = 100, 30_000

    def __init__(self) -> None:
        self._tables: dict[Hashable, Table] = {}
        self._lock = threading.Lock()

    def evaluate(self, leaf: Leaf, cells: Cells, *needed: Table) -> Table:
        table = self.get(key := self.key(leaf, cells)) or leaf.evaluate(cells, *needed)
        self.keep(key, table)
        return table

    def key(self, leaf: Leaf, cells: Cells) -> Hashable:
        if leaf.context is None:
            return None
        own = cells.values
        values = frozenset([(name, own[name].shape, own[name].tobytes()) for name in leaf.reads])
        contexts = (each.context for each in (leaf, *leaf.needs))
        return leaf.name, *contexts, values, len(cells.shape)

    def get(self, key: Hashable) -> Table | None:
        return self._tables.get(key)

    def keep(self, key: Hashable, table: Table) -> None:
        if key is not None and table.values.size <= self._MOST_NUMBERS and not table.faults:
            with self._lock:
                self._tables.pop(key, None)
                self._tables[key] = table
                if len(self._tables) > self._MOST_TABLES:
                    del self._tables[next(iter(self._tables))]


def faults_of(tables: Sequence[Table]) -> list[Fault]:
    return [fault for table in tables for fault in table.faults]
