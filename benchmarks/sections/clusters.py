"""How much a scheduler can feed, and whether an adaptive cluster grows."""

import pickle
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

from distributed import Client, LocalCluster

from benchmarks.measure import Report, document, filling, span, warm_cluster
from store import dataset
from sweep.running import chunking, graph

_LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}
_WORKERS, _THREADS = 10, 50


def _resized(name: str, *points: int) -> dict[str, Any]:
    scenario = document(name)
    pairs = zip(scenario["axes"].items(), points, strict=True)
    return scenario | {"axes": {key: {**axis, "num": num} for (key, axis), num in pairs}}


def rate(report: Report, folder: Path) -> None:
    """The client and a local scheduler share a process, so its CPU time is the cost of tasks."""
    scenario = {"axes": {name: span(0.1, 0.9, 130) for name in ("R0", "z0", "gamma_z")}}
    with (
        warm_cluster(2, folder) as client,
        mock.patch.object(client, "map", wraps=client.map) as mapped,
        mock.patch.object(graph, "_BUNDLE_SECONDS", 0),  # a task a chunk
        mock.patch.object(chunking, "_CHUNK_CELLS", 1000),
        mock.patch.object(dataset, "MOST_LOADED_BYTES", 0),
    ):
        started = time.process_time()
        filling(client, scenario, folder / "tasks.zarr")
        spent = time.process_time() - started
    tasks = sum(len(call.args[1]) for call in mapped.call_args_list)
    report.note("tasks that client and scheduler handle in a CPU second", f"{tasks / spent:.0f}")


def _sleeping() -> Callable[..., Any]:
    def call(pickled: bytes, inputs: Any) -> Any:
        import distributed

        job, started = pickle.loads(pickled), time.time()
        time.sleep(job.planned_seconds)
        worker: Any = distributed.get_worker()
        vars(worker).setdefault("naps", []).append((started, job.planned_seconds))
        counts = [0, sum(piece.inputs.cells.size for piece in job.pieces), 0, 0, 0]
        return None if job.only is not None else (counts, job.planned_seconds)

    return call


def simulation(report: Report, folder: Path) -> None:
    """A real client, scheduler and graph. Each task sleeps for its planned time."""
    scenario = _resized("coupled.toml", 330, 330, 330)
    with (
        LocalCluster(n_workers=_WORKERS, threads_per_worker=_THREADS, **_LOOPBACK) as cluster,
        Client(cluster) as client,
        mock.patch.object(graph, "guarded", _sleeping),
    ):
        client.run(lambda: __import__("sweep.running.tasks") and None)
        filling(client, scenario, folder / "simulated.zarr")
        found = client.run(lambda dask_worker: vars(dask_worker).get("naps", []))
    naps = [nap for own in found.values() for nap in own]
    seconds = max(map(sum, naps)) - min(start for start, _ in naps)
    busy = sum(length for _, length in naps) / seconds / (_WORKERS * _THREADS)
    what = "simulated: 500 threads on `coupled.toml` at 330³"
    report.check(
        what, f"{busy:.0%} busy ({len(naps):,} tasks, {seconds:.0f} s)", "80%", busy >= 0.8
    )


def adaptive(report: Report, folder: Path) -> None:
    sizes, done = [], threading.Event()
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **_LOOPBACK) as cluster,
        Client(cluster) as client,
    ):

        def count() -> None:
            while not done.wait(0.2):
                sizes.append(len(client.nthreads()))

        cluster.adapt(minimum=1, maximum=4)
        (counter := threading.Thread(target=count)).start()
        filling(client, _resized("million.toml", 400, 400, 200), folder / "adaptive.zarr")
        time.sleep(8)
        done.set()
        counter.join()
    what = "workers of `adapt(minimum=1, maximum=4)` on `million.toml` at 400 x 400 x 200"
    report.check(
        what, f"{max(sizes)}, then {sizes[-1]}", "4, then 1", (max(sizes), sizes[-1]) == (4, 1)
    )
