"""All that `sweep diff` tells of two cubes, from one pass over their shared cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engine.model.arrays import Bools
from store.schema import PNL, Status, Variable
from sweep.analysis.differences.cube import AT_ONCE, Compared, Difference, statuses
from sweep.analysis.differences.inputs import changed_inputs
from sweep.analysis.differences.pairing import Pairing, Positions
from sweep.analysis.differences.totals import Total, Totals
from sweep.book.terms import TRADE
from sweep.errors import BadInputError
from sweep.scenario.variables import is_money

_MOST_GAPS = 5
#: A cell, by its value on each shared axis.
Cell = dict[str, Any]


@dataclass(frozen=True)
class Gap:
    cell: Cell
    old: float
    new: float
    allowed: float


@dataclass
class Gaps:
    """How one variable differs."""

    variable: Variable
    differing: int = 0
    in_one_only: int = 0
    #: The largest gaps: among the cells that differ or, if none does, among all.
    largest: list[Gap] = field(default_factory=list)


@dataclass
class StatusChange:
    cells: int
    first: Cell


@dataclass
class Summary:
    pairing: Pairing
    inputs: list[str]
    gaps: list[Gaps]
    #: By the old and the new status.
    status_changes: dict[tuple[Status, Status], StatusChange] = field(default_factory=dict)
    #: The shared cells in which some variable differs, or has a value in one cube only.
    disagreeing: int = 0
    totals: list[Total] = field(default_factory=list)
    #: Where the other axes are held for the totals.
    held: str = ""


def summarise(difference: Difference, by: Sequence[str], names: Sequence[str]) -> Summary:
    """Compare the shared cells a piece at a time, and add up any book.

    Its totals are of the variables `names`, or else of its value and its profit.
    """
    pairing = difference.pairing
    gaps = [Gaps(pairing.new.cube.variables[name]) for name in difference.compared_names]
    summary = Summary(pairing, changed_inputs(pairing), gaps)
    for positions in pairing.pieces(AT_ONCE):
        disagrees = np.zeros([len(places) for places in positions], bool)
        for of_variable in gaps:
            compared = difference.compare(of_variable.variable.name, positions)
            _add_gaps(of_variable, compared, pairing, positions)
            disagrees |= compared.differs | compared.is_in_one_only
        summary.disagreeing += int(disagrees.sum())
        _add_status_changes(summary, positions)

    money = [each.variable.name for each in gaps if is_money(each.variable)]
    if any(axis.name == TRADE for axis in pairing.axes):
        totals = Totals(pairing, by)
        totalled = money if names else [name for name in money if name in ("value", PNL)]
        summary.totals = [total for name in totalled or money[:1] for total in totals.of(name)]
        summary.held = totals.held
    if by and not summary.totals:
        raise BadInputError(f"{pairing.names}: --by: it adds up the money of two books; remove it")
    return summary


def _cell(pairing: Pairing, positions: Positions, index: Sequence[Any]) -> Cell:
    places = zip(pairing.axes, positions, index, strict=True)
    return {axis.name: axis.values[int(along[k])] for axis, along, k in places}


def _add_gaps(gaps: Gaps, compared: Compared, pairing: Pairing, positions: Positions) -> None:
    """Count one piece's differences, and keep its largest gaps if they are the largest so far."""
    gaps.differing += int(compared.differs.sum())
    gaps.in_one_only += int(compared.is_in_one_only.sum())
    sizes = np.nan_to_num(np.abs(compared.change))
    if compared.differs.any():
        sizes = sizes * compared.differs
    count = min(_MOST_GAPS, sizes.size)
    for place in np.sort(np.argpartition(-sizes, count - 1, axis=None)[:count]):
        index = np.unravel_index(place, sizes.shape)
        if sizes[index] > 0:
            numbers = (
                float(each[index]) for each in (compared.old, compared.new, compared.allowed)
            )
            gaps.largest.append(Gap(_cell(pairing, positions, index), *numbers))
    if gaps.differing:
        gaps.largest = [gap for gap in gaps.largest if abs(gap.new - gap.old) > gap.allowed]
    gaps.largest = sorted(gaps.largest, key=lambda gap: -abs(gap.new - gap.old))[:_MOST_GAPS]


def _add_status_changes(summary: Summary, positions: Positions) -> None:
    pairing = summary.pairing
    old, new = (statuses(side, positions) for side in (pairing.old, pairing.new))
    codes = (len(Status) * old + new)[old != new]
    for code in np.unique(codes).tolist():
        before, after = map(Status, divmod(code, len(Status)))
        has_change: Bools = (old == before) & (new == after)
        first = _cell(pairing, positions, np.unravel_index(has_change.argmax(), has_change.shape))
        change = summary.status_changes.setdefault((before, after), StatusChange(0, first))
        change.cells += int(has_change.sum())
