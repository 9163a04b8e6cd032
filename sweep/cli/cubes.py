"""The commands that read a cube."""

import math
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from engine.model.parameters import DEFAULTS
from store.schema import STATUS, VALUES, Status
from sweep.cli import options
from sweep.cli.output import axis_facts, by_status, reason_lines, say, show, show_facts, show_json
from sweep.errors import BadInputError
from sweep.messages.words import counted, number

_HEADLINE = ("par_spread", "domestic_spread", "basis", "error_bp")
_VARIABLES = f"One of {', '.join([*VALUES, STATUS.name])}."


def info(
    path: options.CubePath,
    as_json: options.Json = False,
    check: Annotated[
        bool, typer.Option("--check", help="Read every finished chunk; exit 1 if one is damaged.")
    ] = False,
) -> None:
    """Show a cube's axes, cells by status, and provenance."""
    from sweep.scenario.record import recorded

    cube = options.cube_at(path)
    scenario = recorded(path, cube.attributes, cube.axes)
    census, reasons = cube.census(thorough=check), cube.journal.reason_counts()
    versions = {k: cube.attributes[f"{k}_version"] for k in ("package", "numerics", "format")}
    market, method = scenario.market_data, asdict(scenario.method)
    if as_json:
        show_json(
            {
                "title": scenario.title,
                "axes": {axis.name: axis.values for axis in cube.axes},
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
                "market": market and market.to_json(),
                "scenario": scenario.text,
                "overrides": scenario.overrides,
                **{f"{name}_version": version for name, version in versions.items()},
            }
        )
    else:
        changed = [f"{k} = {number(v)}" for k, v in scenario.parameters.items() if v != DEFAULTS[k]]
        settings = [f"{name} = {value}" for name, value in method.items()][:3]
        settings += [
            f"{k} = {v}" for k, v in list(method.items())[3:] if v not in (None, 0, "auto")
        ]
        facts = [("title", scenario.title)] if scenario.title else []
        facts += axis_facts(cube.axes)
        facts.append(("cells", f"{scenario.size:,}: {by_status(census.counts)}"))
        facts += [("", line) for line in reason_lines(reasons)]
        facts.append(
            ("parameters", ", ".join([*changed, "otherwise " * bool(changed) + "the defaults"]))
        )
        facts.append(("method", ", ".join(settings)))
        if market:
            quotes = ", ".join(f"{q.tenor} {q.domestic}" for q in market.quotes if q.domestic)
            ending = f"; the contract ends on {market.maturity_date}" * bool(market.maturity_date)
            facts.append(("market", f"{market.trade_date}: {quotes}{ending}"))
        facts.append(("versions", ", ".join(f"{name} {v}" for name, v in versions.items())))
        if check and not census.damaged:
            whole = len(census.done) + len(census.failed)
            facts.append(("check", f"no damage in {counted(whole, 'finished chunk')}"))
        for index, variable in sorted(census.damaged.items())[:20]:
            facts.append(("damaged", f"chunk {list(index)} of {variable} is missing or cut short"))
        show_facts(facts)
    if census.damaged:
        say(f"error: {counted(len(census.damaged), 'damaged chunk')}; `sweep run` repairs that")
        raise typer.Exit(1)


def _caution(counts: Sequence[int], legend: str) -> None:
    if counts[Status.OK] < sum(counts):
        say(f"note: not every cell here is ok: {by_status(counts)}. {legend}")


def slice_(
    path: options.CubePath,
    names: Annotated[
        list[str] | None, typer.Option("--var", metavar="V", help=f"{_VARIABLES} May repeat.")
    ] = None,
    choices: options.Choices = None,
    derivative: options.Derivative = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, a row a cell.")] = False,
) -> None:
    """Print part of a cube as a table."""
    from store.writer import count_statuses
    from sweep.analysis.selection import Selection
    from sweep.views import tables

    usual = [n for n in (VALUES if as_csv else _HEADLINE) if not (derivative and n == "error_bp")]
    chosen = options.pairs("--sel", choices)
    selection = Selection.of(options.cube_at(path), names or usual, chosen, derivative)
    if as_csv:
        legend = ", ".join(f"{status.value} {status.word}" for status in Status)
        _caution(tables.write_csv(selection, sys.stdout), f"The column status has {legend}.")
        return
    grid = tables.is_grid(selection) and len(names or ()) <= 1
    size = math.prod(selection.shape)
    if grid:
        selection = replace(selection, names=selection.names[:1])
    elif size > tables.MOST_ROWS:
        selection = next(selection.in_pieces(40))
    part = selection.read()
    show(tables.text_table(part, grid))
    if part.status.size < size:
        say(
            f"note: these are the first {part.status.size} of {size:,} cells. "
            "Choose with --sel NAME=VALUE, or print all with --csv."
        )
    _caution(count_statuses(part.status), "An imprecise value is marked ~.")


def plot(
    path: options.CubePath,
    out: Annotated[Path, typer.Option(metavar="PICTURE", help="A .png, .svg, .pdf or .jpg file.")],
    name: Annotated[str, typer.Option("--var", metavar="V", help=_VARIABLES)] = "par_spread",
    x: Annotated[
        str | None, typer.Option("--x", metavar="AXIS", help="Across. Alone, it gives lines.")
    ] = None,
    y: Annotated[
        str | None, typer.Option("--y", metavar="AXIS", help="Up, which gives a heat map.")
    ] = None,
    choices: options.Choices = None,
    derivative: options.Derivative = None,
    rule_of_thumb: Annotated[
        bool, typer.Option("--rule-of-thumb", help="Add the line (1 + gamma_z) * domestic_spread.")
    ] = False,
) -> None:
    """Draw lines or a heat map."""
    from store.writer import count_statuses
    from sweep.analysis.selection import Selection, fixed_text
    from sweep.views import pictures

    if out.suffix[1:].lower() not in pictures.FORMATS:
        raise BadInputError(f"--out {out}: end its name in .png, .svg, .pdf or .jpg")
    selection = Selection.of(
        options.cube_at(path), [name], options.pairs("--sel", choices), derivative
    )
    layout = pictures.arrange(selection, x, y)
    part = pictures.draw(layout, out, rule_of_thumb)
    if layout.defaulted:
        held = fixed_text([axis for axis in part.axes if axis.name in layout.defaulted])
        say(f"note: drawn at {held}; --sel NAME=VALUE chooses other values")
    _caution(count_statuses(part.status), "They are marked.")
    show([str(out)])


def watch(
    path: options.CubePath,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="On loopback. Default: 5006, or any free port."),
    ] = None,
) -> None:
    """Serve a live page of a cube, during its run or after it."""
    from sweep.page.server import serve

    def announce(url: str) -> None:
        show([url])
        say("Open that address in a browser. Ctrl-C stops the page, not the run.")

    serve(options.cube_at(path).location, port, announce)


def verify(
    path: options.CubePath,
    cells: Annotated[int, typer.Option(min=1, max=1000, help="How many cells to sample.")] = 8,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the cells and the paths.")] = 0,
) -> None:
    """Check sampled cells by simulation. Exits 1 on a real disagreement."""
    from sweep.analysis import verification
    from sweep.views.columns import aligned

    cube = options.cube_at(path)
    check = verification.Verification(cube, cells, seed)
    say(f"Simulating {counted(len(check.cells), 'cell')}...")
    comparisons = list(check.comparisons())
    rows = [[*(axis.name for axis in cube.axes), "variable", "cube", "simulated", "s.e."]]
    rows[0] += ["difference in s.e.", ""]
    complaints, wrong = [], 0
    for each in comparisons:
        disagrees = not abs(each.unexplained) <= verification.LIMIT
        wrong += disagrees
        row = [number(axis.values[i]) for axis, i in zip(cube.axes, each.cell, strict=True)]
        row += [each.variable, f"{each.cube_bp:.3f}", f"{each.simulated_bp:.3f}"]
        row += [f"{each.standard_error_bp:.3f}", f"{each.standard_errors:+.1f}"]
        rows.append([*row, "DISAGREES" * disagrees])
    show(["Spreads in bp; s.e. is the standard error.", *aligned(rows)])
    if wrong:
        complaints.append(
            f"{counted(wrong, 'spread')} off by over {verification.LIMIT} standard errors"
        )
    for name in verification.SPREADS:
        if abs(shift := verification.common_shift(comparisons, name)) > verification.LIMIT:
            complaints.append(f"{name} leans one way, by {shift:+.1f} standard errors in all")
    if inconsistent := check.inconsistent():
        complaints.append(f"{counted(inconsistent, 'cell')} whose spreads, basis and legs conflict")
    if complaints:
        show([f"The cube disagrees with simulation: {'; '.join(complaints)}."])
        raise typer.Exit(1)
    seen = max(verification.LIMIT * c.standard_error_bp + c.allowance_bp for c in comparisons)
    show([f"The cube agrees with simulation. A difference above {seen:.2g} bp would have shown."])
