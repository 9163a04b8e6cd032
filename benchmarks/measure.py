"""Timing and reporting."""

import contextlib
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
SCENARIOS, FIGURES = ROOT / "scenarios", ROOT / "docs" / "figures"


@dataclass(frozen=True)
class Usage:
    seconds: float
    #: The peak resident memory of the largest process.
    megabytes: float


#: A child begins with its parent's peak memory, so a small process stands between.
_METER = """
import os, subprocess, sys, time
started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
sys.exit(os.waitstatus_to_exitcode(status))
"""


def python(*words: object, repeat: int = 1, env: Mapping[str, str] | None = None) -> Usage:
    """The median time of a whole Python command."""
    line = [sys.executable, "-c", _METER, sys.executable, *map(str, words)]
    runs = [
        subprocess.check_output(line, cwd=ROOT, env={**os.environ, **(env or {})}).split()
        for _ in range(repeat)
    ]
    times, peaks = (map(float, column) for column in zip(*runs, strict=True))
    return Usage(statistics.median(times), max(peaks))


def command(*words: object, repeat: int = 1, env: Mapping[str, str] | None = None) -> Usage:
    return python("-m", "sweep", *words, repeat=repeat, env=env)


def timed(work: Callable[[], object], repeat: int = 1) -> float:
    times = []
    for _ in range(repeat):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def in_turns(
    ours: Callable[[], float], baseline: Callable[[], float], rounds: int = 7
) -> tuple[float, float]:
    """The seconds that each returned in the round of the median ratio.

    A shared machine changes speed within seconds, so only neighbours in time are compared.
    """
    pairs = sorted(((ours(), baseline()) for _ in range(rounds)), key=lambda p: p[0] / p[1])
    return pairs[rounds // 2]


@contextlib.contextmanager
def warm_cluster(workers: int, folder: Path) -> Iterator[Any]:
    """A local cluster whose workers have imported and compiled all that a run needs."""
    import sweep
    from sweep.running.cluster import local_cluster

    with local_cluster(workers) as client:
        for hazard in ("scaled", "isda"):
            client.run(sweep.price, SCENARIOS / "refit.toml", R0=0.4, sigma_y=0.4, hazard=hazard)
        filling(client, SCENARIOS / "sigmaR_rho.toml", folder / "warm.zarr")
        yield client


def forget() -> None:
    """Let a process read its files and build its curves anew."""
    from sweep.loading import memory
    from sweep.market import day_curves
    from sweep.market.discounting import curves

    memory.forget()
    curves._bootstrapped.cache_clear()
    day_curves.forget()


def saved(document: Mapping[str, Any], folder: Path) -> Path:
    """A scenario as a file, for a command."""
    import tomlkit

    (file := folder / "saved.toml").write_text(
        tomlkit.dumps(json.loads(json.dumps(document, default=str)))
    )
    return file


def filling(client: Any, scenario: Any, out: Path) -> float:
    """The time of a run on a cluster that is already up."""
    import sweep

    shutil.rmtree(out, ignore_errors=True)
    forget()
    client.run(forget)
    return timed(lambda: sweep.run(scenario, out=out, client=client, progress=False))


def document(name: str, **tables: Mapping[str, Any]) -> dict[str, Any]:
    """A shipped scenario with some keys changed, which can be run from any folder."""
    shipped = tomllib.loads((SCENARIOS / name).read_text())
    for key, value in shipped.get("market", {}).items():
        if str(value).endswith(".csv"):
            shipped["market"][key] = SCENARIOS / value
    return shipped | {key: {**shipped.get(key, {}), **own} for key, own in tables.items()}


def span(start: float, stop: float, num: int) -> dict[str, float]:
    return {"start": start, "stop": stop, "num": num}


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

    def at_most(self, what: str, ratio: float, most: float, unit: str = "", aim: float = 0) -> None:
        target = f"{most:g} {unit}".strip() + f"; aim {aim:g}" * bool(aim)
        self.check(what, f"{ratio:.3g} {unit}".strip(), target, ratio <= most)

    def over(self, what: str, seconds: float, baseline: float, most: float, aim: float = 0) -> None:
        ratio, target = seconds / baseline, f"{most:g}" + f"; aim {aim:g}" * bool(aim)
        self.check(what, f"{ratio:.2f} ({seconds:.2g} s)", target, ratio <= most)

    def planned(self, what: str, scenario: Any, seconds: float) -> None:
        """`seconds` is the run's time on one warm worker."""
        from sweep.loading.loader import load
        from sweep.running.pace import slowness
        from sweep.running.plan import Plan

        plan = Plan(load(scenario))
        ratio = (plan.client_seconds + plan.work_seconds) * slowness() / seconds
        self.check(f"{what}: planned time over real", f"{ratio:.2f}", "0.5 to 2", 0.5 <= ratio <= 2)
