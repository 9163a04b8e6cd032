"""Results go to standard output and messages to standard error, both as harmless text."""

import json
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from store.schema import Axis, Status
from sweep.messages.words import counted, number, plain


def say(message: str) -> None:
    print(plain(message), file=sys.stderr, flush=True)


def show(lines: Iterable[str]) -> None:
    for line in lines:
        print(plain(line), flush=True)


def show_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def show_facts(facts: Sequence[tuple[str, str]]) -> None:
    width = max(len(name) for name, _ in facts)
    show(f"{name:<{width}}  {text}" for name, text in facts)


def command(*words: str) -> str:
    return shlex.join(["sweep", *words])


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


def reason_lines(reasons: Mapping[tuple[Status, str], int], most: int = 20) -> list[str]:
    lines = [f"{count:,} {status.word}: {text}" for (status, text), count in reasons.items()]
    return lines[:most] + [f"and {counted(len(lines) - most, 'more reason')}"] * (len(lines) > most)
