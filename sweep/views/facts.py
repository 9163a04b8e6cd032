"""What was run, as pairs of a heading and a line."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from engine.model.parameters import PARAMETERS, parameter
from store.schema import VALUES, Axis, Status
from sweep.messages.words import counted, number

if TYPE_CHECKING:
    from store.cube import Cube
    from sweep.scenario.resolved import Scenario

Facts = list[tuple[str, str]]
_PARTICULARS = re.compile(r'^.*?: line [^:]*: ([^:;]{1,80}: )?|"[^"]*"|-?[\w.]*\d[\w.%-]*')


def by_status(counts: Sequence[int]) -> str:
    order = [*list(Status)[1:], Status.PENDING]
    return ", ".join(f"{counts[status]:,} {status.word}" for status in order if counts[status])


def axis_facts(axes: Sequence[Axis]) -> Facts:
    """Return a line for each axis, with its first and last values, under one heading."""

    def describe(axis: Axis) -> str:
        values = [number(value) for value in axis.values[:7]]
        if len(axis) > 6:
            values = [*values[:2], "...", number(axis.values[-1])]
        return f"{axis.name}: {', '.join(values)} ({counted(len(axis), 'value')})"

    lines = [describe(axis) for axis in axes] or ["none"]
    return [("axes" if k == 0 else "", line) for k, line in enumerate(lines)]


def further_facts(scenario: "Scenario") -> Facts:
    """Return the facts on any search and samples, and on variables beyond the usual ones."""
    facts = [("search", scenario.search.in_words)] if scenario.search else []
    if scenario.today:
        facts.append(("today", ", ".join(_changes(scenario.today))))
    if design := scenario.design:
        names = [item.name for item in scenario.coordinates if item.dimensions == ("sample",)]
        seed = f", seed {design['seed']}" if "seed" in design else ""
        of_names = f", of {', '.join(names)}" if names else ""
        facts.append(("samples", f"{design['design']}{seed}{of_names}"))
    if further := [item.name for item in scenario.variables if item.name not in VALUES]:
        facts.append(("also holds", ", ".join(further)))
    return facts


def reason_lines(reasons: Mapping[tuple[Status, str], int], most: int = 20) -> list[str]:
    """Return a line for each kind of reason why cells are not ok, the commonest first.

    Reasons that differ only in a file, a line, a tenor or a number are of one kind.
    """
    kinds = defaultdict(list)
    for (status, text), count in reasons.items():
        kinds[status, _PARTICULARS.sub("#", text)].append((count, text))
    lines = []
    for (status, _), alike in sorted(kinds.items(), key=lambda kind: -sum(n for n, _ in kind[1])):
        more = f" (and {counted(len(alike) - 1, 'reason')} like it)" if alike[1:] else ""
        lines.append(f"{sum(n for n, _ in alike):,} {status.word}: {alike[0][1]}{more}")
    if len(lines) <= most:
        return lines
    return [*lines[:most], f"and {counted(len(lines) - most, 'more reason')}"]


def versions(cube: "Cube") -> dict[str, str]:
    return {kind: cube.attributes[f"{kind}_version"] for kind in ("package", "numerics", "format")}


def _changes(values: Mapping[str, float | str]) -> list[str]:
    return [f"{name} = {number(value)}" for name, value in values.items()]


def case_facts(scenario: "Scenario") -> Facts:
    cases = scenario.cases.items()
    return [(f"case {name}", ", ".join(_changes(case)) or "no change") for name, case in cases]


def overrides(scenario: "Scenario") -> str:
    return ", ".join(f"{name} = {value}" for name, value in scenario.overrides.items())


def cube_facts(cube: "Cube", scenario: "Scenario", counts: Sequence[int]) -> Facts:
    """Return what a cube holds and how it was run: axes, cells, parameters, method and versions."""
    method = list(asdict(scenario.method).items())
    searched = scenario.search.over if scenario.search else {}
    fixed = {name: value for name, value in scenario.parameters.items() if name not in searched}
    changed = _changes({k: v for k, v in fixed.items() if v != parameter(k).default})
    always_shown = ("solver", "legs", "tolerance")
    settings = [
        f"{key} by cell" if key in scenario.method_keys else f"{key} = {str(value).lower()}"
        for key, value in method
        if key in always_shown or value not in (None, 0, "auto")
    ]
    facts = [("title", scenario.title)] if scenario.title else []
    facts += axis_facts(cube.axes) + further_facts(scenario)
    facts.append(("cells", f"{scenario.size:,}: {by_status(counts)}"))
    facts += [("", line) for line in reason_lines(cube.journal.reason_counts())]
    facts.append(
        (
            "parameters",
            ", ".join([*changed, "otherwise the defaults" if changed else "the defaults"]),
        )
    )
    along = (c for c in scenario.coordinates if not {"trade", "sample"} & {*c.dimensions})
    if varying := [coordinate.name for coordinate in along if coordinate.name in PARAMETERS]:
        facts.append(("", f"but for {', '.join(varying)}, which the cube has as coordinates"))
    facts.append(("method", ", ".join(settings)))
    from sweep.scenario.record import market_headline

    if headline := market_headline(cube):
        facts.append(headline)
    facts.append(("versions", ", ".join(f"{name} {v}" for name, v in versions(cube).items())))
    return facts
