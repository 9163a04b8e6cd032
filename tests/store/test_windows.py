"""Windows' rules for open files, imposed on this system."""

import contextlib
import errno
import io
import os
import sys
import threading
from itertools import count
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from store import creation
from store.cube import Cube
from store.journal import Heartbeat, Journal, Reason
from store.places import folder
from store.places.faults import StoreUnavailableError
from store.places.location import Location
from store.schema import Status
from store.writer import Writer
from sweep.cli import main, output
from tests.store.test_outages import CHUNKING, CONTENTS, ONES, fill

INVALID = [Reason(Status.INVALID, "why", np.array([True]))]


class Rules:
    """A file that is held open is not replaced or deleted, and its folder is not renamed."""

    def __init__(self, monkeypatch):
        self.held, self.refused = set(), threading.Event()
        monkeypatch.setattr(folder, "IS_WINDOWS", True)
        for name in ("replace", "rename", "unlink"):
            monkeypatch.setattr(os, name, self._strict(getattr(os, name)))
        # Without descriptors of folders, as on Windows, each step names its whole path.
        monkeypatch.setattr("shutil._use_fd_functions", False, raising=False)
        if unsafe := getattr(sys.modules["shutil"], "_rmtree_unsafe", None):
            monkeypatch.setattr("shutil._rmtree_impl", unsafe, raising=False)

    def _strict(self, act):
        def strictly(*paths, **options):
            for path in paths:
                if any(file.is_relative_to(path) for file in self.held.copy()):
                    self.refused.set()
                    raise PermissionError(errno.EACCES, "Access is denied", os.fspath(path))
            return act(*paths, **options)

        return strictly

    def hold_until_refused(self, file):
        self.held.add(file)
        threading.Thread(target=lambda: self.refused.wait(10) and self.held.clear()).start()


@pytest.fixture
def rules(monkeypatch):
    return Rules(monkeypatch)


def write_chunk(location, reasons=INVALID):
    Writer(location, CHUNKING, "run").write((0,), ONES, reasons)


STEPS = {
    "run/heartbeat/zarr.json": lambda place: Journal(place).beat(Heartbeat("run")),
    "run/owner/zarr.json": lambda place: Journal(place).claim("next"),
    "basis/c/0": write_chunk,
    "status/c/0": write_chunk,
    "run/reasons/chunk-0/zarr.json": lambda place: write_chunk(place, []),
    "zarr.json": fill,
    "annuity/c/1": fill,
}


@pytest.mark.parametrize("key", STEPS)
def test_a_file_that_is_open_elsewhere_is_waited_for(tmp_path, rules, key):
    location = fill(Location.of(tmp_path))
    write_chunk(location)
    rules.hold_until_refused(tmp_path / key)
    STEPS[key](location)
    assert rules.refused.is_set()
    assert not Cube(location).census(thorough=True).damaged
    assert not list(tmp_path.rglob("*.partial"))


def test_workers_replace_no_file_that_they_share(tmp_path, rules):
    location = fill(Location.of(tmp_path))
    rules.held |= set(tmp_path.rglob("zarr.json"))
    write_chunk(location)
    assert not rules.refused.is_set()
    assert Journal(location).reason_counts() == {(Status.INVALID, "why"): 1}


def test_a_new_cube_waits_for_a_scanner(tmp_path, rules):
    rules.hold_until_refused(tmp_path / f".c.{os.getpid()}-run.partial" / "notes")
    creation.create(Journal(Location.of(tmp_path / "c")), CONTENTS, CHUNKING, "run")
    assert rules.refused.is_set() and os.listdir(tmp_path) == ["c"]


def test_a_file_that_is_being_replaced_is_still_read(tmp_path, rules, monkeypatch):
    location, opens, working = fill(Location.of(tmp_path)), count(), Path.open

    def every_other_time(path, *more):
        if next(opens) % 2 == 0:
            raise PermissionError(errno.EACCES, "Permission denied")
        return working(path, *more)

    monkeypatch.setattr(Path, "open", every_other_time)
    assert Journal(location).owner() == "run"
    assert Cube(location).census(thorough=True).counts[Status.OK] == 2


def test_a_file_that_stays_open_is_named(tmp_path, rules, monkeypatch):
    monkeypatch.setattr(folder, "_IN_USE_SECONDS", 0.02)
    location = fill(Location.of(tmp_path))
    rules.held.add(tmp_path / "basis/c/0")
    with pytest.raises(StoreUnavailableError, match=r"basis/c/0 is open .* Close the program"):
        write_chunk(location)


def test_a_suggested_command_suits_the_shell_of_windows(monkeypatch):
    monkeypatch.setattr(output, "IS_WINDOWS", True)
    assert output.command("watch", r"results\c.zarr") == r"sweep watch results\c.zarr"
    assert output.command("watch", r"my files\c.zarr") == r'sweep watch "my files\c.zarr"'


def test_redirected_output_is_not_held_to_a_code_page(monkeypatch):
    piped = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr("sweep.cli.IS_WINDOWS", True)
    monkeypatch.setattr("sweep.cli.gc", mock.Mock())
    monkeypatch.setattr("sweep.cli.app", lambda **_: output.show(["Łódź"]))
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    with contextlib.redirect_stdout(piped), contextlib.redirect_stderr(io.StringIO()):
        main()
    assert piped.buffer.getvalue().decode().strip() == "Łódź"
