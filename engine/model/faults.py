"""Why some cells have no value, or no precise one, and which reason a cell is given."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from engine.model.arrays import Bools

Kind = Literal["invalid", "failed", "imprecise"]
_WORST_FIRST = ("invalid", "failed", "imprecise")
Solved = TypeVar("Solved")


@dataclass(frozen=True)
class Fault:
    kind: Kind
    reason: str
    where: Bools


def one_for_each_cell(faults: Iterable[Fault], shape: tuple[int, ...]) -> list[Fault]:
    """Leave each cell only its worst fault, and among equally bad ones the first."""
    kept = []
    is_free = np.ones(shape, bool)
    for fault in sorted(faults, key=lambda fault: _WORST_FIRST.index(fault.kind)):
        where = is_free & fault.where
        if where.any():
            kept.append(Fault(fault.kind, fault.reason, where))
            is_free = is_free & ~where
    return kept


def void_cells(faults: Iterable[Fault], shape: tuple[int, ...]) -> Bools:
    """Return where a cell is invalid or has failed, and so has no value."""
    is_void = np.zeros(shape, bool)
    for fault in faults:
        if fault.kind != "imprecise":
            is_void |= fault.where
    return is_void


def isolating_errors(
    solve: Callable[[slice], Solved], count: int, name: str
) -> Iterator[tuple[slice, Solved | Fault]]:
    """Solve `count` rows in as few slices as can be, so that an error fails only its own rows.

    Yields each slice with its result, or a single row with its failure.
    """
    waiting = [slice(0, count)]
    while waiting:
        rows = waiting.pop()
        try:
            with np.errstate(all="ignore"):
                solved = solve(rows)
        except Exception as error:
            middle = (rows.start + rows.stop) // 2
            if middle > rows.start:
                waiting += [slice(rows.start, middle), slice(middle, rows.stop)]
            else:
                reason = f"{name} raised {type(error).__name__}: {error}"
                yield rows, Fault("failed", reason, np.ones(1, bool))
        else:
            yield rows, solved
