"""The plan's chunks, the tasks made of them, and clusters that grow."""

import math
import time

import numpy as np
import pytest
from dask.utils import key_split
from distributed import Client, LocalCluster, get_task_stream
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.loading.loader import load
from sweep.running import chunking, dispatch, graph
from sweep.running.plan import Plan
from tests.support import SLOW, assert_same_cube, wait_until, write

NAMES = ["R0", "theta_R", "kappa_R", "rf0", "theta_rf", "kappa_rf", "sigma_y", "gamma_z", "r", "z0"]


@given(st.just([5] * 10) | st.lists(st.integers(1, 60), min_size=1, max_size=10))
def test_chunks_are_hardly_padded(lengths):
    while math.prod(lengths) > 10**9:
        lengths = lengths[1:]
    axes = {name: np.linspace(0.1, 0.2, n) for name, n in zip(NAMES, lengths, strict=False)}
    chunking = Plan(load({"axes": axes})).chunking
    assert chunking.padding <= 1.25 and math.prod(chunking.chunk) <= 2**16


@pytest.mark.parametrize("is_large", [False, True])
def test_fused_and_grouped_tasks_give_the_same_bits(
    tmp_path, client, undisturbed, monkeypatch, is_large
):
    monkeypatch.setattr(chunking, "_CHUNK_SECONDS", 0.01)
    monkeypatch.setattr(graph, "_CHEAP_SECONDS", 0.003)
    monkeypatch.setattr(dispatch, "_TASKS_A_SECOND", 1 if is_large else 1e6)
    monkeypatch.setattr(graph, "_FEWEST_BUNDLES", 4 if is_large else 1e6)
    file = write(tmp_path / "s.toml", SLOW)
    with get_task_stream(client) as stream:
        sweep.run(file, out=tmp_path / "c", client=client)
    names = [key_split(task["key"]) for task in stream.data]
    writes, chunks = names.count("solve_and_write_chunk"), len(Plan(load(file)).chunking)
    assert "solve_foreign_hazard_recovery_rate" not in names
    assert 1 < writes < chunks / 3 if is_large else writes == chunks
    assert_same_cube(tmp_path / "c", undisturbed)


@pytest.mark.slow
def test_an_adaptive_cluster_grows_on_short_tasks_and_shrinks_at_the_end(tmp_path, monkeypatch):
    from store.writer import Writer

    write_now, sizes = Writer.write, []

    def write_slowly(*arguments):
        sizes.append(len(cluster.scheduler.workers))
        time.sleep(0.1 if max(sizes) < 4 else 0)
        return write_now(*arguments)

    monkeypatch.setattr(Writer, "write", write_slowly)
    monkeypatch.setattr(chunking, "_CHUNK_CELLS", 100)
    axes = {name: np.linspace(0.1, 0.2, 40) for name in ("z0", "coupon_bp", "R0")}
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp://",
        "silence_logs": 60,
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=1, maximum=4, interval="200ms")
        assert (sweep.run({"axes": axes}, out=tmp_path / "c", client=client).status == 1).all()
        assert max(sizes) == 4
        wait_until(lambda: len(cluster.scheduler.workers) == 1, 30)
