"""After each fault, the same command finishes the job with the bits of an undisturbed run."""

import json
import os
import random
import resource
import shutil
import signal
import time
import warnings

import numpy as np
import pytest
import xarray

import sweep
from store import creation
from store.chunks import Chunking
from store.journal import BusyError, Heartbeat, Journal
from store.places.location import Location
from store.root import SECOND_COPY
from store.schema import Contents
from sweep.loading.loader import load
from sweep.running.plan import Plan
from tests.support import (
    QUICK,
    SLOW,
    assert_same_cube,
    chunks_done,
    files_of,
    is_running,
    wait_until,
)

pytestmark = pytest.mark.slow

RUN = ("run", "s.toml", "--out", "c.zarr", "--workers", 1)


def started(cli, chunks=1, workers=1, wait=0.1):
    cli.file(SLOW)
    run = cli.start(*RUN, "--workers", workers, env=cli.paced(wait))
    wait_until(lambda: chunks_done(cli.folder / "c.zarr") >= chunks)
    return run


def finish_and_compare(cli, expected):
    result = cli(*RUN)
    assert_same_cube(cli.folder / "c.zarr", expected)
    assert not list(cli.folder.rglob("*.partial"))
    return result


def assert_no_wrong_cell(path, expected):
    with warnings.catch_warnings(action="error"):
        cube = xarray.open_zarr(path, chunks=None)
        done = cube.status.values == 1
        np.testing.assert_array_equal(cube.basis.values[done], expected.basis.values[done])
    return done


@pytest.mark.parametrize("how", ["ctrl-c", "sigterm", "sigterm to all"])
def test_a_signal_stops_the_run_and_leaves_no_process(cli, undisturbed, how):
    run = started(cli, workers=1 + (how == "ctrl-c"), wait=0.3)
    children = run.children(recursive=True)
    kill = os.kill if how == "sigterm" else os.killpg
    kill(run.pid, signal.SIGINT if how == "ctrl-c" else signal.SIGTERM)
    assert "run the same command again" in cli.finish(run, status=1).stderr
    wait_until(lambda: not any(map(is_running, children)), seconds=10)
    assert "Resuming" in finish_and_compare(cli, undisturbed).stderr


def test_the_client_is_killed_at_random_moments(cli, undisturbed):
    cli.file(SLOW)
    moments, kept = random.Random(4), 0
    for latest in (1.5, 3, 5, 5):
        run = cli.start(*RUN, env=cli.paced())
        time.sleep(moments.uniform(latest / 2, latest))
        if run.poll() is not None:
            break
        children = run.children(recursive=True)
        run.kill()
        run.wait()
        wait_until(lambda children=children: not any(map(is_running, children)), seconds=20)
        if (cli.folder / "c.zarr").exists():
            done = assert_no_wrong_cell(cli.folder / "c.zarr", undisturbed).sum()
            assert done >= kept
            kept = done
    finish_and_compare(cli, undisturbed)


def test_lost_workers_do_not_stop_the_run(cli, undisturbed):
    run, moments = started(cli, workers=2, wait=0.3), random.Random(5)
    for _ in range(2):
        workers = [p for p in run.children() if is_running(p) and "spawn_main" in str(p.cmdline())]
        moments.choice(workers).kill()
        time.sleep(moments.uniform(0.2, 0.6))
    cli.finish(run)
    assert_same_cube(cli.folder / "c.zarr", undisturbed)


def test_a_reader_sees_pending_and_finished_cells_and_no_error(cli, undisturbed):
    run, shares = started(cli, chunks=0), set()
    wait_until((cli.folder / "c.zarr").exists)
    while run.poll() is None:
        shares.add(assert_no_wrong_cell(cli.folder / "c.zarr", undisturbed).mean())
        time.sleep(0.05)
    cli.finish(run)
    assert len(shares - {0, 1}) >= 2


@pytest.mark.parametrize("words", [(), ("--overwrite", "--set", "R0=0.1")])
def test_a_second_run_is_refused(cli, undisturbed, words):
    first = started(cli, chunks=0, wait=0.2)
    wait_until((cli.folder / "c.zarr").exists)
    assert "another run" in cli(*RUN, *words, status=2).stderr
    cli.finish(first)
    assert_same_cube(cli.folder / "c.zarr", undisturbed)


def test_two_runs_that_start_together_do_no_harm(cli, undisturbed):
    cli.file(SLOW)
    runs = [cli.start(*RUN, env=environment) for environment in [cli.paced(0.1)] * 2]
    errors = [run.communicate()[1] for run in runs]
    assert sorted(run.returncode for run in runs) == [0, 2], errors
    assert_same_cube(cli.folder / "c.zarr", undisturbed)


def test_creation_does_not_replace_a_cube_that_a_run_has_just_made(cli):
    started(cli, chunks=0, wait=1)
    wait_until((cli.folder / "c.zarr").exists)
    with pytest.raises(BusyError):
        creation.create(
            Journal(Location.of(cli.folder / "c.zarr")), Contents((), {}), Chunking((), ()), "late"
        )


def test_a_frozen_run_loses_the_cube_and_then_writes_nothing(cli, client, monkeypatch):
    monkeypatch.setattr("store.journal.SILENCE_SECONDS", 1)
    frozen = started(cli)
    os.killpg(frozen.pid, signal.SIGSTOP)
    other = cli.file(SLOW.replace("num = 12", "num = 2"), "other.toml")
    expected = sweep.run(other, out=cli.folder / "c.zarr", client=client, overwrite=True).load()
    os.killpg(frozen.pid, signal.SIGCONT)
    assert "taken over" in cli.finish(frozen, status=1).stderr
    assert_same_cube(cli.folder / "c.zarr", expected)


@pytest.fixture
def quick(cli, client):
    return sweep.run(cli.file(QUICK), out=cli.folder / "c.zarr", client=client).load()


def test_a_run_killed_on_another_host_leaves_no_lock(cli, quick):
    (cli.folder / "c.zarr/status/c/0/0/0").unlink()
    Journal(Location.of(cli.folder / "c.zarr")).beat(Heartbeat("gone", host="elsewhere"))
    finish_and_compare(cli, quick)


@pytest.mark.parametrize("largest_file", [200, 30_000])
def test_a_full_disk(cli, quick, largest_file):
    def fill_up():
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))

    shutil.rmtree(cli.folder / "c.zarr")
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    error = cli(*RUN, status=1, preexec_fn=fill_up, env=environment).stderr
    assert "cannot write to c.zarr" in error and "Free some space" in error
    finish_and_compare(cli, quick)


#: Imported by every Python process of a run, to inject a fault into it.
READ_ONLY = """
import errno, os, pathlib
replace = pathlib.Path.replace
def refuse(self, target):
    if os.path.exists("c.zarr/status/c"):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))
    return replace(self, target)
pathlib.Path.replace = refuse
"""
BROKEN_SOLVES = """
import numpy
from engine.reduced.marching import refinement
solve = refinement.solve
def broken(blocks, timeline, *more):
    if numpy.any(blocks.scale == 0.5):
        raise ZeroDivisionError("<injected>")
    solved = solve(blocks, timeline, *more)
    if "R" in blocks.factors:
        solved.curves[blocks.factors["R"].start == 0.6] = numpy.inf
    return solved
refinement.solve = broken
"""


def test_a_store_that_turns_read_only(cli, quick):
    shutil.rmtree(cli.folder / "c.zarr")
    error = cli(*RUN, status=1, env=cli.injecting(READ_ONLY)).stderr
    assert "cannot write to c.zarr: Read-only file system" in error
    finish_and_compare(cli, quick)


def test_a_bad_solve_fails_only_its_cells_and_is_tried_again(cli, quick):
    shutil.rmtree(cli.folder / "c.zarr")
    cli(*RUN, status=1, env=cli.injecting(BROKEN_SOLVES))
    cube = xarray.open_zarr(cli.folder / "c.zarr").load()
    expected = ((cube.gamma_z == -0.5) | (cube.R0 == 0.6)).broadcast_like(cube.status)
    np.testing.assert_array_equal(cube.status, np.where(expected, 3, 1))
    np.testing.assert_array_equal(cube.basis, quick.basis.where(~expected))
    report = cli("info", "c.zarr").stdout
    assert "3,600 failed: solve_foreign_hazard raised ZeroDivisionError: <injected>" in report
    assert "3,540 failed: no grid" in report
    finish_and_compare(cli, quick)
    assert "failed" not in cli("info", "c.zarr").stdout


def test_damaged_chunks_are_found_and_repaired(cli, quick):
    cube = cli.folder / "c.zarr"
    os.truncate(cube / "par_spread/c/0/0/0", 1000)
    (cube / "annuity/c/1/0/0").unlink()
    os.truncate(cube / "status/c/0/1/0", 0)
    report = json.loads(cli("info", cube, "--check", "--json", status=1).stdout)
    assert [each["variable"] for each in report["damaged"]] == ["par_spread", "status", "annuity"]
    assert "--check" in cli("slice", cube, "--csv", status=1).stderr
    assert "Repaired 3" in finish_and_compare(cli, quick).stderr
    cli("info", cube, "--check")


def test_other_numerics_are_not_mixed_in(cli, quick):
    cube = cli.folder / "c.zarr"
    (cube / "status/c/0/0/0").unlink()
    root = json.loads((cube / "zarr.json").read_text())
    root["attributes"]["numerics_version"] += 1
    (cube / "zarr.json").write_text(json.dumps(root))
    (cube / SECOND_COPY).write_text(json.dumps(root["attributes"]))
    before = files_of(cube)
    assert "never mixes" in cli(*RUN, status=2).stderr
    assert files_of(cube) == before


def test_chunks_shrink_where_cells_are_slow(cli):
    def cells_a_chunk(text, **overrides):
        return np.prod(Plan(load(cli.file(text), overrides)).chunking.chunk)

    slow = SLOW.replace("num = 4", "num = 56")
    assert cells_a_chunk(QUICK) > 30_000
    assert 1000 > cells_a_chunk(slow) > 10 * cells_a_chunk(slow, maturity=30, sigma_y=1)
    assert cells_a_chunk(slow, solver="full") == 1
