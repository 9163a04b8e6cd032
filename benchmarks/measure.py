"""Timing and reporting."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
SCENARIOS, FIGURES = ROOT / "scenarios", ROOT / "docs" / "figures"


@dataclass(frozen=True)
class Usage:
    seconds: float
    #: The peak resident memory of the largest process.
    megabytes: float


def python(*words: object, repeat: int = 1, env: Mapping[str, str] | None = None) -> Usage:
    """The median time of a whole Python command."""
    times, peak = [], 0.0
    for _ in range(repeat):
        started = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, words)],
            cwd=ROOT,
            env={**os.environ, **(env or {})},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        times.append(time.perf_counter() - started)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        peak = max(peak, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
    return Usage(statistics.median(times), peak)


def command(*words: object, repeat: int = 1, env: Mapping[str, str] | None = None) -> Usage:
    return python("-m", "sweep", *words, repeat=repeat, env=env)


def timed(work: Callable[[], object], repeat: int = 1) -> float:
    times = []
    for _ in range(repeat):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


class Report:
    """A Markdown table on standard output."""

    def __init__(self) -> None:
        self.missed: list[str] = []
        header("what", "measured", "target")

    def note(self, what: str, measured: str) -> None:
        row(what, measured, "")

    def check(self, what: str, measured: str, target: str, met: bool) -> None:
        row(what, measured, target if met else f"{target}: MISSED")
        if not met:
            self.missed.append(what)
