"""Making a cube, whatever gets in the way."""

import shutil
import signal
import uuid

import pytest
from fsspec.implementations.memory import MemoryFileSystem

import sweep
from store import creation
from store.chunks import Chunking
from store.journal import Heartbeat, Journal
from store.places.location import Location
from store.schema import Contents, StoreError
from tests.support import TINY, assert_same_cube


@pytest.mark.parametrize("before", ["nothing", "an empty folder", "another cube"])
def test_a_kill_at_every_step_of_creation(cli, client, before):
    file, out = cli.file(TINY), cli.folder / "c.zarr"
    expected = sweep.run(file, out=cli.folder / "whole", client=client).load()
    sweep.run({"axes": {"R0": [0.1, 0.2]}}, out=cli.folder / "old", client=client)
    code = """
import os, shutil, signal, sys
from store import creation
from store.journal import Journal
from store.places.location import Location
from sweep.loading.loader import load
from sweep.running.plan import Plan
from sweep.scenario.record import contents_of
scenario = load("s.toml")
layout = contents_of(scenario), Plan(scenario).chunking
def counting(act):
    def counted(*arguments):
        global left
        if (left := left - 1) < 0:
            os.kill(os.getpid(), signal.SIGKILL)
        act(*arguments)
    return counted
Location.write, Location.remove = counting(Location.write), counting(Location.remove)
for line in sys.stdin:
    left = int(line)
    if not (child := os.fork()):
        creation.create(Journal(Location.of("c.zarr")), *layout, "killed")
        os._exit(0)
    print(os.waitpid(child, 0)[1], flush=True)
"""
    killer = cli.spawn("-c", code, stdin=-1)
    for step in range(100):
        shutil.rmtree(out, ignore_errors=True)
        if before == "another cube":
            shutil.copytree(cli.folder / "old", out)
        elif before == "an empty folder":
            out.mkdir()
        print(step, file=killer.stdin, flush=True)
        killed = int(killer.stdout.readline()) == signal.SIGKILL
        sweep.run(file, out=out, client=client, overwrite=before == "another cube")
        assert_same_cube(out, expected)
        assert not list(cli.folder.rglob("*.partial")) and not (out / "R0").exists()
        if not killed:
            break
    assert 10 < step < 99


@pytest.mark.parametrize("kept", ["", "/c/"])
def test_old_chunks_that_cannot_be_deleted_never_join_a_new_cube(monkeypatch, kept):
    """This store says nothing of the keys that it failed to delete."""
    location = Location.of(f"memory://{uuid.uuid4().hex}")
    journal, chunking = Journal(location), Chunking((), ())
    creation.create(journal, Contents((), {"title": "old"}), chunking, "old")
    location.write("status/c/0", b"ok")
    journal.beat(Heartbeat("old", "finished"))

    remove = MemoryFileSystem.rm_file
    monkeypatch.setattr(
        MemoryFileSystem, "rm_file", lambda self, path: kept in path or remove(self, path)
    )
    with pytest.raises(StoreError, match="refused to delete"):
        creation.create(journal, Contents((), {"title": "new"}), chunking, "new")
    assert location.read_attributes("").get("title") == (None if kept else "old")
