"""The comparison of two cubes, as text and as JSON."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from store.cube import Cube
from store.schema import StoreError, Variable
from sweep.analysis.differences.pairing import Side
from sweep.analysis.differences.restatements import Restatement, restatements
from sweep.analysis.differences.summary import Cell, Gaps, Summary
from sweep.analysis.differences.totals import Amount, Total
from sweep.messages.words import counted, listed, number
from sweep.scenario.variables import is_money
from sweep.views.columns import aligned, figure
from sweep.views.tables import entry

_MOST_INPUTS, _MOST_TOTALS, _MOST_CAUSES = 30, 60, 6


def _place(cell: Cell) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in cell.items())


def _section(heading: str, lines: Sequence[str]) -> list[str]:
    return ["", heading, *(f"  {line}" for line in lines)] if lines else []


def verdict(summary: Summary) -> str:
    cells = counted(summary.pairing.size, "shared cell")
    if summary.disagreeing:
        return f"The cubes differ in {summary.disagreeing:,} of {cells}."
    return f"The cubes have {cells}, and agree there within their errors."


def _only_in_one(summary: Summary) -> Iterator[str]:
    pairing = summary.pairing
    for word, side, other in (("old", pairing.old, pairing.new), ("new", pairing.new, pairing.old)):
        if cells := pairing.unshared(side):
            yield f"{word}: {cells}"
        if names := _own_variables(side, other):
            yield f"{word}: the variables {listed(names)}"


def _own_variables(side: Side, other: Side) -> list[str]:
    return [name for name in side.cube.variables if name not in other.cube.variables]


def _small(variable: Variable, value: float) -> str:
    """Return a gap or an error, which may be far below the digits that its variable is shown to."""
    return figure(variable, value) if is_money(variable) else f"{value:.3g}"


def _gap_rows(gaps: Gaps, most: int) -> Iterator[list[str]]:
    """Yield a row for each of a variable's largest gaps. The first also has its counts."""
    variable = gaps.variable
    head = [variable.name, f"{gaps.differing:,}", f"{gaps.in_one_only:,}"]
    if not gaps.largest:
        yield [*head, "", "", "0", "", ""]
    for gap in gaps.largest[:most]:
        values = [figure(variable, gap.old), figure(variable, gap.new)]
        sizes = [_small(variable, gap.new - gap.old), _small(variable, gap.allowed)]
        yield [*head, *values, *sizes, _place(gap.cell)]
        head = ["", "", ""]


def _gaps(summary: Summary) -> list[str]:
    """Return a table of the variables, with each one's largest gap, or several if they are few."""
    shown = [gaps for gaps in summary.gaps if gaps.largest or gaps.in_one_only]
    header = ["variable", "cells that differ", "in one only", "old", "new", "gap", "allowed", "at"]
    rows = [row for gaps in shown for row in _gap_rows(gaps, 5 if len(summary.gaps) <= 3 else 1)]
    table = [header, *rows] if rows else []
    numbers = aligned([row[:-1] for row in table], left=1)
    lines = [f"{line}  {row[-1]}".rstrip() for line, row in zip(numbers, table, strict=True)]
    equal = [gaps.variable.name for gaps in summary.gaps if gaps not in shown]
    return lines + ([f"Equal: {listed(equal, 40)}."] if equal else [])


def amount_text(total: Total, amount: Amount) -> str:
    return entry(total.variable, amount.value, amount.status, amount.doubt)


def _totals(totals: Sequence[Total]) -> list[str]:
    """Return a table of a book's totals. A long one has only those that have changed."""
    shown = totals if len(totals) <= _MOST_TOTALS else [t for t in totals if t.has_changed]
    rows = [
        [
            " ".join(filter(None, [total.variable.name, total.day, *total.labels])),
            amount_text(total, total.old),
            amount_text(total, total.new),
            "none" if math.isnan(total.change) else figure(total.variable, total.change),
        ]
        for total in shown[:_MOST_TOTALS]
    ]
    lines = list(aligned([["total", "old", "new", "change"], *rows], left=1)) if rows else []
    if len(shown) > _MOST_TOTALS:
        lines.append(f"and {len(shown) - _MOST_TOTALS:,} more that changed; --json has them all")
    if len(shown) < len(totals):
        lines.append(f"{counted(len(totals) - len(shown), 'total')} did not change.")
    return lines


def text(summary: Summary) -> Iterator[str]:
    """Yield the lines of a comparison: the verdict first, and then what lies behind it."""
    yield verdict(summary)
    inputs = summary.inputs[:_MOST_INPUTS]
    if more := len(summary.inputs) - len(inputs):
        inputs.append(f"and {more:,} more; --json has them all")
    yield from _section("Inputs that differ", inputs or ["none"])
    yield from _section("Only in one cube", list(_only_in_one(summary)))
    changes = [
        f"{counted(change.cells, 'cell')} from {old.word} to {new.word}"
        + (f", first at {_place(change.first)}" if change.first else "")
        for (old, new), change in summary.status_changes.items()
    ]
    yield from _section("Statuses that changed", changes)
    yield from _section("Largest gaps, new less old", _gaps(summary))
    at = f", at {summary.held}" if summary.held else ""
    yield from _section(f"Totals over each cube's own trades{at}", _totals(summary.totals))


def restatement_lines(old: Cube, new: Cube) -> list[str]:
    """Return the lines that list the days of a reused cube which the new one values otherwise."""
    try:
        days = restatements(old, new)
    except StoreError as error:
        return [f"Past days could not be checked for restatements: {error}"]
    if not days:
        return []
    return [f"Restated, on {counted(len(days), 'day')}:", *(f"  {_restated(day)}" for day in days)]


def _restated(restatement: Restatement) -> str:
    """Return a line on one day that a run has changed: its old and new totals, and the causes."""
    totals = []
    for total in restatement.totals:
        old, new = amount_text(total, total.old), amount_text(total, total.new)
        totals.append(f"{total.variable.name} from {old} to {new}")
    causes = "; ".join(restatement.causes[:_MOST_CAUSES])
    if more := restatement.causes[_MOST_CAUSES:]:
        causes += f"; and {len(more):,} more"
    return f"{restatement.day}: {', '.join(totals) or 'its cells'}. Changed: {causes}"


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value


def as_json(summary: Summary) -> dict[str, Any]:
    """Return a comparison as a record, with None for a number that is missing."""
    pairing = summary.pairing

    def only_in(side: Side, other: Side) -> dict[str, Any]:
        cells, variables = side.size - pairing.size, _own_variables(side, other)
        return {"cells": cells, "axes": side.unshared_labels, "variables": variables}

    return {
        "agree": not summary.disagreeing,
        "shared_cells": pairing.size,
        "differing_cells": summary.disagreeing,
        "inputs": summary.inputs,
        "only_old": only_in(pairing.old, pairing.new),
        "only_new": only_in(pairing.new, pairing.old),
        "status_changes": [
            {"old": old.word, "new": new.word, "cells": change.cells, "first": change.first}
            for (old, new), change in summary.status_changes.items()
        ],
        "variables": {
            gaps.variable.name: {
                "units": gaps.variable.units,
                "differing_cells": gaps.differing,
                "in_one_only": gaps.in_one_only,
                "largest": [vars(gap) | {"gap": gap.new - gap.old} for gap in gaps.largest],
            }
            for gaps in summary.gaps
        },
        "totals_at": summary.held,
        "totals": [
            {
                "variable": total.variable.name,
                "date": total.day or None,
                "labels": total.labels,
                "old": _or_none(total.old.value),
                "new": _or_none(total.new.value),
                "change": _or_none(total.change),
            }
            for total in summary.totals
        ],
    }
