"""Measure us beside the peers in one run, and exit 1 if a target is missed."""

import argparse
import compileall
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main() -> int:
    import sweep
    from benchmarks import peers
    from benchmarks.measure import ROOT, Report
    from benchmarks.sections import (
        calls,
        clusters,
        desks,
        fits,
        hazards,
        histories,
        kernel,
        searches,
        solvers,
        stores,
        sweeps,
    )

    sections: dict[str, Callable[[], None]] = {
        "fits": lambda: fits.fits(report, folder),
        "implied": lambda: fits.implied(report, folder),
        "shifted": lambda: fits.shifted(report, folder),
        "histories": lambda: histories.speed(report, folder),
        "loading": lambda: histories.loading(report, folder),
        "history_size": lambda: histories.size(report, folder),
        "profit": lambda: desks.profit(report, folder),
        "value_at_risk": lambda: desks.value_at_risk(report, folder),
        "defaults": lambda: desks.defaults(report, folder),
        "large_book": lambda: desks.large_book(report, folder),
        "risk": lambda: fits.risk(report, folder),
        "calls": lambda: calls.warm(report, folder),
        "desk": lambda: calls.desk(report, folder),
        "reading": lambda: calls.reading(report, folder),
        "million": lambda: sweeps.million(report, folder),
        "isda_million": lambda: hazards.million(report),
        "cliffs": lambda: hazards.against_the_jump(report),
        "searches": lambda: searches.break_evens(report),
        "interpolated": lambda: sweeps.interpolated(report, folder),
        "coupled": lambda: sweeps.coupled(report, folder),
        "growth": lambda: sweeps.growth(report, folder),
        "axes": lambda: sweeps.ten_axes(report, folder),
        "samples": lambda: sweeps.samples(report, folder),
        "commands": lambda: sweeps.commands(report, folder),
        "tasks": lambda: clusters.rate(report, folder),
        "simulation": lambda: clusters.simulation(report, folder),
        "adaptive": lambda: clusters.adaptive(report, folder),
        "stores": lambda: stores.far(report, folder),
        "kernel": lambda: kernel.throughput(report),
        "peers": lambda: peers.sweepers(report, folder),
        "solvers": lambda: solvers.others(report),
        "plot": solvers.error_against_time,
        "accuracy": lambda: solvers.accuracy(report, arguments.desk),
    }
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    parser.add_argument("--desk", type=int, default=300, help="random scenarios to check")
    arguments = parser.parse_args()

    for package in ("engine", "store", "sweep"):  # as an install does, whatever the environment
        compileall.compile_dir(ROOT / package, quiet=1)
    sweep.price()  # so that the caches are warm
    report = Report()
    report.note("Q", f"{peers.quantlib_seconds() * 1e6:.1f} µs")
    report.note("B", f"{peers.bootstrap_seconds() * 1e6:.0f} µs")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in arguments.only:
            sections[name]()
    return int(bool(report.missed))


if __name__ == "__main__":
    sys.exit(main())
