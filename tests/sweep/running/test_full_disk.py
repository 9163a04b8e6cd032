"""A nightly run that meets a full disk leaves yesterday's cube as it was."""

import errno
import itertools
import json
import math
import os
import shutil
from pathlib import Path

import pytest
import xarray

import sweep
from store.journal import GROUP, REASONS
from store.places.folder import Folder
from store.places.location import Location
from store.root import SECOND_COPY
from sweep.errors import RunError
from sweep.loading.loader import load
from sweep.running import runner
from sweep.running.plan import Plan
from sweep.running.scheduler import Scheduler

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
#: The correlations of 0.9 and 0.6 make a cell invalid, so the cube has reasons too.
YESTERDAY = {
    "parameters": {"sigma_R": 0.3, "rho_z_y": 0.6},
    "axes": {"rho_z_R": [0, 0.9]},
    "variables": ["basis"],
}
TODAY = YESTERDAY | {"axes": {"rho_z_R": [0, 0.4, 0.9], "gamma_z": [-0.2, 0]}}


class Disk:
    """It is full for good after some new files, links and folders. Removing frees nothing."""

    def __init__(self, monkeypatch):
        self.room = math.inf
        monkeypatch.setattr(Folder, "write", self._needing_room(Folder.write))
        monkeypatch.setattr(os, "link", self._needing_room(os.link))
        monkeypatch.setattr(os, "mkdir", self._needing_room(os.mkdir))
        monkeypatch.setattr(os, "fsync", lambda file: None)  # only to save time

    def _needing_room(self, step):
        def limited(target, *arguments, **keywords):
            is_existing_folder = step.__name__ == "mkdir" and os.path.isdir(target)
            if not is_existing_folder:
                self.room -= 1
                if self.room < 0:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return step(target, *arguments, **keywords)

        return limited


def nightly(client, scenario, out):
    location = Location.of(out)
    return runner.run(Plan(load(scenario)), location, Scheduler(client=client), reuse=location)


def contents(cube):
    """Return the bytes of every file of a cube, but for those that say who last ran."""
    files = {key: Path(cube, key).read_bytes() for key in Location.of(cube).keys()}  # noqa: SIM118
    journal = (f"{GROUP}/owner", f"{GROUP}/heartbeat")
    return {key: data for key, data in files.items() if not key.startswith(journal)}


def make_older(cube):
    """Make it a cube of an earlier release, of which a run can reuse nothing."""
    root = json.loads((cube / "zarr.json").read_text())
    root["attributes"]["numerics_version"] -= 1
    (cube / "zarr.json").write_text(json.dumps(root))
    (cube / SECOND_COPY).write_text(json.dumps(root["attributes"]))


def assert_finishes(client, scenario, out):
    nightly(client, scenario, out)
    assert xarray.open_zarr(out).basis.equals(sweep.evaluate(scenario).basis)
    assert not {"former", "spare"} & {*os.listdir(out / GROUP)}


@pytest.mark.parametrize("is_older", [False, True], ids=["grown", "solved afresh"])
def test_a_disk_that_fills_at_any_write_leaves_yesterdays_cube(
    client, tmp_path, monkeypatch, is_older
):
    yesterday = tmp_path / "yesterday.zarr"
    nightly(client, YESTERDAY, yesterday)
    if is_older:
        make_older(yesterday)
    today = YESTERDAY if is_older else TODAY
    before = contents(yesterday)
    assert any(key.startswith(f"{REASONS}/chunk") for key in before)

    disk = Disk(monkeypatch)
    for room in itertools.count():
        out = shutil.copytree(yesterday, tmp_path / f"{room}.zarr")
        disk.room = room
        try:
            nightly(client, today, out)
        except RunError as error:
            assert "Free some space" in str(error)
        else:
            break  # only heartbeats were left to write
        finally:
            disk.room = math.inf
        assert contents(out) == before, room
        if room % 25 == 0:
            assert_finishes(client, today, out)
    assert room > len(before)  # the spare copy alone needs a link for each file


def fill_disk_under_chunks():
    """Make a worker fail on a chunk's status, when it has written the values."""
    write = Folder.write

    def refusing(folder, key, data, via):
        if key.startswith("status/"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(folder, key, data, via)

    refusing.original = write
    Folder.write = refusing


def free_disk():
    Folder.write = Folder.write.original


@pytest.mark.parametrize("is_older", [False, True], ids=["grown", "solved afresh"])
def test_a_disk_that_fills_under_a_worker_leaves_yesterdays_cube(client, cli, is_older):
    out = cli.folder / "c.zarr"
    nightly(client, YESTERDAY, out)
    if is_older:
        make_older(out)
    today = YESTERDAY if is_older else TODAY
    before = contents(out)
    table = cli("slice", out).stdout

    client.run(fill_disk_under_chunks)
    try:
        with pytest.raises(RunError, match=r"worker reports.*Free some space"):
            nightly(client, today, out)
    finally:
        client.run(free_disk)
    assert contents(out) == before
    assert cli("slice", out).stdout == table
    assert_finishes(client, today, out)
