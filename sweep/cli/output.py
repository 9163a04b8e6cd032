"""Results go to standard output and messages to standard error, both as harmless text."""

import json
import math
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from store.folder import IS_WINDOWS, when_free
from store.schema import VALUES, Axis, Status
from sweep.errors import BadInputError
from sweep.messages.words import counted, number, plain

if TYPE_CHECKING:
    from sweep.scenario.resolved import Scenario


def say(message: str) -> None:
    print(plain(message), file=sys.stderr, flush=True)


def show(lines: Iterable[str]) -> None:
    for line in lines:
        print(plain(line), flush=True)


def line_width() -> float:
    """Only a terminal has a limit."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf


def show_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def show_facts(facts: Sequence[tuple[str, str]]) -> None:
    width = max(len(name) for name, _ in facts)
    show(f"{name:<{width}}  {text}" for name, text in facts)


def command(*words: str) -> str:
    """Quoted for the user's shell. That of Windows takes single quotes for part of a name."""
    join = subprocess.list2cmdline if IS_WINDOWS else shlex.join
    return join(["sweep", *words])


def by_status(counts: Sequence[int]) -> str:
    order = [*list(Status)[1:], Status.PENDING]
    return ", ".join(f"{counts[status]:,} {status.word}" for status in order if counts[status])


def axis_facts(axes: Sequence[Axis]) -> list[tuple[str, str]]:
    def describe(axis: Axis) -> str:
        values = [number(value) for value in axis.values[:7]]
        if len(axis) > 6:
            values = [*values[:2], "...", number(axis.values[-1])]
        return f"{axis.name}: {', '.join(values)} ({counted(len(axis), 'value')})"

    lines = [describe(axis) for axis in axes] or ["none"]
    return [("axes" if k == 0 else "", line) for k, line in enumerate(lines)]


def further_facts(scenario: "Scenario") -> list[tuple[str, str]]:
    facts = []
    if design := scenario.design:
        names = [each.name for each in scenario.coordinates if each.dimensions == ("sample",)]
        seed = f", seed {design['seed']}" if "seed" in design else ""
        facts.append(("samples", f"{design['design']}{seed}, of {', '.join(names)}"))
    if further := [each.name for each in scenario.variables if each.name not in VALUES]:
        facts.append(("also holds", ", ".join(further)))
    return facts


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def reason_lines(reasons: Mapping[tuple[Status, str], int], most: int = 20) -> list[str]:
    lines = [f"{count:,} {status.word}: {text}" for (status, text), count in reasons.items()]
    return lines[:most] + [f"and {counted(len(lines) - most, 'more reason')}"] * (len(lines) > most)


def write_file(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(data)
            when_free(lambda: partial.replace(path))
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise BadInputError(f"{path}: it cannot be written: {error.strerror}") from None
