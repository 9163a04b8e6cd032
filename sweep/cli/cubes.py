"""The commands that describe and check a cube."""

from dataclasses import asdict
from typing import Annotated

import typer

from store.schema import Status
from sweep.cli import options
from sweep.cli.output import say, show, show_facts, show_json
from sweep.messages.words import counted, number
from sweep.views.facts import (
    cube_facts,
    versions,
)


def info(
    path: options.CubePath,
    as_json: options.Json = False,
    check: Annotated[
        bool, typer.Option("--check", help="Read every finished chunk; exit 1 if one is damaged.")
    ] = False,
) -> None:
    """Show what a cube holds, and why any cell is not ok."""
    from sweep.scenario.record import recorded, recorded_market_attributes

    cube = options.cube_at(path, with_all_notes=True)
    scenario = recorded(cube)
    census, reasons = cube.census(thorough=check), cube.journal.reason_counts()
    method = asdict(scenario.method) | dict.fromkeys(scenario.method_keys)
    if as_json:
        show_json(
            {
                "title": scenario.title,
                "axes": {axis.name: list(axis.values) for axis in cube.axes},
                "cells": scenario.size,
                "status": {status.word: census.counts[status] for status in Status},
                "reasons": [
                    {"status": status.word, "reason": text, "cells": count}
                    for (status, text), count in sorted(reasons.items())
                ],
                "damaged": [{"chunk": i, "variable": v} for i, v in sorted(census.damaged.items())],
                "parameters": scenario.parameters,
                "method": method,
                "cases": scenario.cases,
                "variables": {name: stored.units for name, stored in cube.variables.items()},
                "samples": scenario.design or None,
                **({"search": scenario.search.to_json()} if scenario.search else {}),
                **({"today": scenario.today} if scenario.today else {}),
                "market": None,
                **recorded_market_attributes(cube),
                "scenario": scenario.text,
                "overrides": scenario.overrides,
                **{f"{name}_version": version for name, version in versions(cube).items()},
            }
        )
    else:
        facts = cube_facts(cube, scenario, census.counts)
        if check and not census.damaged:
            finished_chunks = len(census.done) + len(census.failed)
            facts.append(("check", f"no damage in {counted(finished_chunks, 'finished chunk')}"))
        for index, variable in sorted(census.damaged.items())[:20]:
            facts.append(("damaged", f"chunk {list(index)} of {variable} is missing or cut short"))
        show_facts(facts)
    if census.damaged:
        say(f"error: {counted(len(census.damaged), 'damaged chunk')}; `sweep run` repairs that")
        raise typer.Exit(1)


def verify(
    path: options.CubePath,
    cells: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="How many cells to check.")
    ] = 8,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="The seed that chooses the cells and the paths.")
    ] = 0,
) -> None:
    """Check a few cells against a Monte Carlo simulation.

    It exits with 1 if they disagree by more than chance explains.
    """
    from sweep.analysis import verification
    from sweep.views.columns import aligned

    cube = options.cube_at(path)
    check = verification.Verification(cube, cells, seed)
    say(f"Simulating {counted(len(check.cells), 'cell')}...")
    comparisons = list(check.comparisons())
    rows = [[*(axis.name for axis in cube.axes), "variable", "cube", "simulated", "s.e."]]
    rows[0] += ["difference in s.e.", ""]
    complaints, disagreements = [], 0
    for comparison in comparisons:
        disagrees = not abs(comparison.unexplained) <= verification.LIMIT
        disagreements += disagrees
        row = [number(axis.values[i]) for axis, i in zip(cube.axes, comparison.cell, strict=True)]
        row += [comparison.variable, f"{comparison.cube_bp:.3f}", f"{comparison.simulated_bp:.3f}"]
        row += [f"{comparison.standard_error_bp:.3f}", f"{comparison.standard_errors:+.1f}"]
        rows.append([*row, "DISAGREES" * disagrees])
    show(["Spreads in bp; s.e. is the standard error.", *aligned(rows)])
    if disagreements:
        complaints.append(
            f"{counted(disagreements, 'spread')} off by over {verification.LIMIT} standard errors"
        )
    for name in verification.SPREADS:
        if abs(shift := verification.common_shift(comparisons, name)) > verification.LIMIT:
            complaints.append(f"{name} leans one way, by {shift:+.1f} standard errors in all")
    if inconsistent := check.inconsistent():
        complaints.append(f"{counted(inconsistent, 'cell')} whose variables conflict")
    if complaints:
        show([f"The cube disagrees with simulation: {'; '.join(complaints)}."])
        raise typer.Exit(1)
    detectable_bp = max(
        verification.LIMIT * c.standard_error_bp + c.allowance_bp for c in comparisons
    )
    show(
        [
            "The cube agrees with simulation. "
            f"A difference above {detectable_bp:.2g} bp would have shown."
        ]
    )
