"""Whole runs against a store that goes out."""

import errno
import os
import signal
import socket
import threading

import pytest

import sweep
from store.places.folder import Folder
from store.places.location import Location
from sweep.analysis.selection import Selection
from tests.s3 import BUCKET, DROP, Server, environment_for
from tests.support import TINY, wait_until
from tests.sweep.running.test_cluster import Cluster

RUN = ("run", "s.toml", "--out", f"s3://{BUCKET}/c")


@pytest.fixture
def s3(cli):
    cli.file(TINY)
    with Server() as server:
        yield server


@pytest.mark.slow
def test_a_cube_grows_in_place_in_an_object_store(cli, s3):
    env, url = os.environ | s3.environment, "s3://bucket/c"
    cli("run", "s.toml", "--out", url, "--workers", 1, env=env)
    cli.file("[axes]\ngamma_z = [-0.5, -0.2, 0.0]\n")
    grown = cli("run", "s.toml", "--out", url, "--reuse", url, "--workers", 1, env=env)
    assert "3 ok; 2 reused" in grown.stdout
    assert not any("former" in key for key in s3.objects)


def read_until(run, words):
    while words not in (line := run.stderr.readline()):
        assert line


def out_from(s3, key, everything=True):
    """An outage that starts with the first write of a key, and lasts until the event is set."""
    begun, over = threading.Event(), threading.Event()

    def fault(method, asked):
        is_it = (method, asked) == ("PUT", f"c/{key}")
        if is_it:
            begun.set()
        return DROP if (begun.is_set() if everything else is_it) and not over.is_set() else None

    s3.fault = fault
    return over


def test_a_run_outlasts_outages_and_says_that_it_waits(cli, s3):
    out_from(s3, "gamma_z/c/0")  # while the client makes the cube
    run = cli.start(*RUN, "--workers", 1, env=s3.environment)
    read_until(run, "Waiting for the store, for up to 120 s")
    over = out_from(s3, "basis/c/0", everything=False)  # which only the worker meets
    read_until(run, "Watch it")
    read_until(run, "Waiting for the store")
    over.set()
    read_until(run, "The store is back")
    assert "2 ok" in cli.finish(run).stdout
    assert "52.93" in cli("slice", RUN[-1], env=s3.environment).stdout


def test_a_run_whose_patience_ends_says_how_to_go_on(cli, s3):
    out_from(s3, "basis/c/0")
    error = cli(*RUN, "--workers", 1, "--patience", 0.3, status=1, env=s3.environment).stderr
    assert "still after 0.3 s" in error and "run the same command again" in error
    assert "damaged" not in error and "Free some space" not in error


def test_a_signal_ends_a_wait_for_the_store(cli, s3):
    out_from(s3, "zarr.json")
    run = cli.start(*RUN, env=s3.environment)
    read_until(run, "Waiting for the store")
    run.send_signal(signal.SIGINT)
    wait_until(lambda: run.poll() is not None, seconds=20)
    assert "interrupted by SIGINT" in cli.finish(run, status=1).stderr


def test_a_worker_with_a_wrong_endpoint_at_the_start_is_not_waited_for(cli, s3):
    from distributed import Client

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        cluster = Cluster(cli)
        cluster.paced = environment_for(f"http://127.0.0.1:{closed.getsockname()[1]}")
        cluster.worker()
        with Client(cluster.address, set_as_default=False) as client:
            client.wait_for_workers(1)
            client.run(exec, "import s3fs, store.writer")
        words = (*RUN, "--scheduler", cluster.address, "--patience", 30)
        error = cli(*words, status=1, env=s3.environment).stderr
    assert "The worker tcp://" in error and "Check the store's address" in error
    assert "Waiting" not in error


def stale(*_):
    raise OSError(errno.ESTALE, "Stale file handle")


def test_a_call_logs_its_wait(tmp_path, client, monkeypatch, caplog):
    tries = iter([stale])
    working = Folder.write
    monkeypatch.setattr(Folder, "write", lambda *arguments: next(tries, working)(*arguments))
    assert sweep.run({}, out=tmp_path / "c", client=client, patience=7).status == 1
    assert [record.message for record in caplog.records if record.name == "sweep"] == [
        "Waiting for the store, for up to 7 s: Stale file handle",
        "The store is back.",
    ]


def test_the_page_and_the_check_tell_of_an_outage_and_not_of_damage(cli, cube, monkeypatch):
    from bokeh.document import Document

    from sweep.page.server import _Page

    page = _Page(Location.of(cube).at_once, lambda own: Selection.of(own, ["basis"]), Document())
    with monkeypatch.context() as outage:
        outage.setattr(Folder, "read", stale)
        page._refresh()
        for told in (page._summary.text, cli("info", cube, "--check", status=1).stderr):
            assert "cannot read" in told and "damaged" not in told
    page._refresh()
    assert "finished" in page._summary.text and "cannot read" not in page._summary.text


@pytest.mark.parametrize("patience", [-1, float("nan"), "long", None, True])
def test_patience_is_a_time(tmp_path, patience):
    with pytest.raises(sweep.BadInputError, match="patience"):
        sweep.run({}, out=tmp_path / "c", patience=patience)
    assert not (tmp_path / "c").exists()
