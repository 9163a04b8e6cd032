"""A store that fails: what is waited for, what is not, and what is never called damage."""

import errno
import os
import shutil
import socket
import threading
import time
from itertools import count
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import s3fs

from store import creation, dataset
from store.chunks import Chunking
from store.cube import Cube
from store.journal import BusyError, Heartbeat, Journal
from store.places import folder, patience, remote
from store.places.faults import DamagedError, OutageError, StoreUnavailableError
from store.places.location import Location
from store.places.patience import Patience
from store.schema import VALUES, Axis, Contents, Coordinate, StoreError
from store.writer import NotOwnerError, Writer
from sweep.running import progress
from sweep.running.progress import Tracker
from sweep.views.progress import Notices
from tests.s3 import BUCKET, DROP, Server, environment_for
from tests.support import wait_until

URL = f"s3://{BUCKET}/c"
CHUNKING, ONES = Chunking((2,), (1,)), dict.fromkeys([*VALUES, "doubt"], np.ones(1))
ALONG = Coordinate("notional", ("R0",), np.array([1.0, 2.0]), "1", "notional")
CONTENTS = Contents(
    (Axis("R0", (0.1, 0.2), "1", "R0"),), {}, coordinates=(ALONG,), markets=(ALONG,)
)
BUSY = 503, "ServiceUnavailable"


def fill(location):
    creation.create(Journal(location), CONTENTS, CHUNKING, "run")
    for index in CHUNKING.indices():
        Writer(location, CHUNKING, "run").write(index, ONES, [])
    Journal(location).beat(Heartbeat("run", "finished"))
    return location


def reaching(environment):
    s3fs.S3FileSystem.clear_instance_cache()
    remote._remote.cache_clear()
    return mock.patch.dict(os.environ, environment, clear=True)


@pytest.fixture(scope="module")
def server():
    with Server() as server, reaching(server.environment):
        yield server


@pytest.fixture
def s3(server, monkeypatch):
    monkeypatch.setattr(patience, "_FIRST_PAUSE", 0.001)
    server.objects.clear()
    server.fault = lambda *_: None
    return server


def failing(times, fault):
    """Only requests for one key count, since an earlier test's may still be on their way."""
    requests = count()
    return lambda _, key: fault if key == "c/key" and next(requests) < times else None


def patient(seconds=30, **more):
    return Location.of(URL).waiting(Patience(seconds, has_answered=True, **more))


#: Each way to read a cube, and a key that only it needs.
READS = {
    "root": (lambda cube: Cube(cube.location), "zarr.json"),
    "axis": (lambda cube: Cube(cube.location), "R0/c/0"),
    "coordinates": (lambda cube: cube.coordinates, "notional/c/0"),
    "markets": (lambda cube: cube.market_array("notional"), "markets/notional/c/0"),
    "status": (lambda cube: cube.status((slice(None),)), "status/c/1"),
    "values": (lambda cube: cube.values("basis", (slice(None),), np.ones(2)), "basis/c/1"),
    "census": (lambda cube: cube.census(thorough=True), "basis/c/1"),
    "dataset": (dataset.dataset, "basis/c/1"),
    "reasons": (lambda cube: cube.journal.reason_counts(), "run/reasons/zarr.json"),
    "owner": (lambda cube: cube.journal.owner(), "run/owner/zarr.json"),
}


@pytest.mark.parametrize("error", [OSError(errno.EIO, "I/O error"), ValueError("odd answer")])
@pytest.mark.parametrize("what", READS)
@pytest.mark.slow
def test_a_store_that_cannot_be_read_is_not_called_damaged(tmp_path, monkeypatch, what, error):
    (read, needed), cube = READS[what], Cube(fill(Location.of(tmp_path / "c")))
    working = folder.Folder.read

    def broken(self, key, part):
        if key == needed:
            raise error
        return working(self, key, part)

    monkeypatch.setattr(folder.Folder, "read", broken)
    with pytest.raises(StoreUnavailableError, match="cannot read") as raised:
        read(cube)
    assert "overwrite" not in str(raised.value)


@pytest.mark.parametrize("is_missing", [False, True])
@pytest.mark.parametrize("what", ["axis", "coordinates", "markets", "values", "dataset"])
def test_wrong_bytes_and_missing_keys_are_damage(tmp_path, what, is_missing):
    (read, needed), cube = READS[what], Cube(fill(Location.of(tmp_path)))
    (tmp_path / needed).unlink() if is_missing else os.truncate(tmp_path / needed, 5)
    with pytest.raises(DamagedError):
        read(cube)


def test_a_disk_that_is_gone_is_not_damage(tmp_path):
    cube = Cube(fill(Location.of(tmp_path / "c")))
    shutil.rmtree(tmp_path / "c")
    with pytest.raises(StoreUnavailableError, match="removed or replaced"):
        READS["values"][0](cube)


def test_a_folder_that_cannot_be_listed_is_not_taken_for_empty(tmp_path, monkeypatch):
    cube = Cube(fill(Location.of(tmp_path)))
    monkeypatch.setattr(os, "scandir", mock.Mock(side_effect=OSError(errno.EIO, "I/O error")))
    with pytest.raises(StoreUnavailableError, match="cannot list"):
        cube.census()


def test_a_dataset_that_is_read_later_fails_as_a_file_would(s3, monkeypatch):
    monkeypatch.setattr(dataset, "MOST_LOADED_BYTES", 0)
    lazy = dataset.dataset(Cube(fill(patient(0))))
    s3.fault = lambda *_: BUSY
    with pytest.raises(OSError, match="cannot read"):
        lazy.basis.load()


@pytest.mark.parametrize(
    "fault", [DROP, BUSY, (500, "InternalError"), (429, "TooMany"), (400, "RequestTimeout")]
)
def test_what_can_pass_is_waited_for(s3, fault):
    waits, s3.fault = [], failing(2, fault)
    patient(on_wait=waits.append).write("key", b"data")
    assert s3.objects == {"c/key": b"data"}
    assert waits[0] and waits[-1] is None


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        ((403, "AccessDenied"), "credentials"),
        ((404, "NoSuchBucket"), "Make the bucket"),
        ((507, "XMinioStorageFull"), "Free some space"),
    ],
)
def test_a_refusal_is_not_waited_for(s3, fault, cure):
    s3.fault = failing(1, fault)
    with pytest.raises(StoreUnavailableError, match=cure):
        patient().write("key", b"data")


def test_patience_ends(s3):
    s3.fault = lambda *_: BUSY
    with pytest.raises(OutageError, match=r"still after 0\.05 s"):
        patient(0.05).read("key")


def test_a_wrong_endpoint_at_the_start_is_not_waited_for(server):
    waits = []
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with (
            reaching(environment_for(f"http://127.0.0.1:{closed.getsockname()[1]}")),
            pytest.raises(OutageError, match="Check the store's address"),
        ):
            Cube(Location.of(URL).waiting(Patience(5, on_wait=waits.append)))
    assert not waits
    reaching(server.environment)


def taken_during_an_outage(s3, at):
    """The first write of a key meets an outage, in which another run claims the cube."""
    theirs = b'{"attributes": {"run_id": "other"}}'

    def fault(method, key):
        if (method, key) == ("PUT", f"c/{at}") and s3.objects.get(owner) != theirs:
            s3.objects.update({owner: theirs, key: theirs})
            return BUSY

    owner, s3.fault = "c/run/owner/zarr.json", fault
    return theirs


@pytest.mark.parametrize("key", ["basis/c/0", "status/c/0"])
def test_a_write_that_waited_spares_a_run_that_took_the_cube(s3, key):
    writer = Writer(fill(patient()), CHUNKING, "run")
    theirs = taken_during_an_outage(s3, key)
    with pytest.raises(NotOwnerError):
        writer.write((0,), ONES, [])
    assert s3.objects[f"c/{key}"] == theirs


@pytest.mark.parametrize("key", ["zarr.json", "run/owner/zarr.json", "R0/c/0"])
def test_a_creation_that_waited_spares_a_run_that_took_the_cube(s3, key):
    theirs = taken_during_an_outage(s3, key)
    with pytest.raises(BusyError):
        fill(patient())
    assert s3.objects[f"c/{key}"] == theirs


def test_a_run_that_came_and_went_since_the_first_look_is_not_replaced(tmp_path):
    journal = Journal(Location.of(tmp_path))
    journal.require_idle()
    fill(journal.location)
    with pytest.raises(BusyError):
        creation.create(journal, CONTENTS, CHUNKING, "late")


def test_an_outage_is_not_taken_for_the_silence_of_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr("store.journal.SILENCE_SECONDS", 0.15)
    monkeypatch.setattr("store.journal.BEAT_SECONDS", 0.05)
    before, after = (Heartbeat("run", host="elsewhere", time=moment) for moment in (1, 2))
    answers = iter([(0, before), (0.2, before), (0, after)])

    def heartbeat(_):
        delay, beat = next(answers)
        time.sleep(delay)
        return beat

    monkeypatch.setattr(Journal, "heartbeat", heartbeat)
    with pytest.raises(BusyError):
        Journal(Location.of(tmp_path)).require_idle()


def test_a_beat_that_hangs_does_not_silence_the_run(s3, monkeypatch):
    monkeypatch.setattr(progress, "BEAT_SECONDS", 0.02)
    location, released, requests = patient(), threading.Event(), count()
    Journal(location).claim("run")
    first = s3.objects["c/run/heartbeat/zarr.json"]
    s3.fault = lambda *_: None if next(requests) else released.wait(30) and DROP
    with Tracker(location, "run", lambda _: None).beating():
        wait_until(lambda: s3.objects["c/run/heartbeat/zarr.json"] != first, seconds=10)
        released.set()


def test_a_chunks_files_go_together_and_its_status_last(s3):
    writer, written = Writer(fill(patient()), CHUNKING, "run"), []
    all_here = threading.Barrier(len(VALUES), timeout=10)

    def note(method, key):
        if method == "PUT":
            written.append(Path(key).parts[1])
            if written[-1] in VALUES:
                all_here.wait()

    s3.fault = note
    writer.write((0,), ONES, [])
    assert sorted(written[:-1]) == sorted([*VALUES, "doubt"]) and written[-1] == "status"


def test_a_record_of_reasons_that_is_wrong_is_damage(tmp_path):
    location = fill(Location.of(tmp_path))
    location.write_group("run/reasons/chunk-0", {"reasons": [[99]]})
    with pytest.raises(StoreError, match="Remove run/reasons"):
        Journal(location).reason_counts()


def test_a_minute_with_no_worker_is_said_once_each_time(tmp_path, monkeypatch):
    said, clock = [], mock.Mock()
    monkeypatch.setattr(progress, "time", clock)
    tracker = Tracker(Location.of(tmp_path), "run", Notices(said.append, 120))
    told = []
    for moment, workers in [
        (1, []),
        (60, []),
        (62, []),
        (63, []),
        (64, ["a"]),
        (65, []),
        (126, []),
    ]:
        clock.monotonic.return_value = moment
        tracker.set_workers(workers)
        told.append(len(said))
    assert told == [0, 0, 1, 1, 1, 1, 2]
    assert "squeue" in said[0]
