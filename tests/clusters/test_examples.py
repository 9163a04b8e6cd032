"""The examples of docs/clusters.md, taken from that page, on several hosts."""

import os
import re
import subprocess
import time

import pytest
from distributed.security import Security

from sweep.loading.loader import load
from sweep.running import chunking, plan
from tests.clusters.hosts import ADDRESSES, NODES, do, wait_for_port
from tests.support import ROOT, SLOW, assert_same_cube, wait_until

MANUAL = (ROOT / "docs" / "clusters.md").read_text()
#: The manual's sizes and times, and those that fit one machine and a minute.
SMALLER = {
    r"\b16(?=G?\b)": "2",
    r"maximum_jobs=\d+": "maximum_jobs=2",
    r"%4\b": "%1",
    r"\b420m\b": "12s",
    r"\b30m\b": "1s",
}
URL = "s3://bucket/big.zarr"
CHUNK_SECONDS = 0.03
#: Code for every process: many small chunks, of which a worker writes one in a given time.
PACE = """
import threading, time
from store.writer import Writer
from sweep.running import chunking, dispatch
chunking._CHUNK_SECONDS = dispatch._FAR_TASK_SECONDS = {}
write, turn = Writer.write, threading.Lock()
def paced(*arguments):
    with turn:
        time.sleep({})
    return write(*arguments)
Writer.write = paced
"""


def section(heading):
    return re.search(rf"^#+ {heading}\n(.*?)(?=^##|\Z)", MANUAL, re.M | re.S)[1]


def example(heading, language, place=0):
    code = re.findall(rf"```{language}\n(.*?)```", section(heading), re.S)[place]
    for pattern, smaller in SMALLER.items():
        code = re.sub(pattern, smaller, code)
    return code


def finish(process, status=0):
    assert process.wait(400) == status, process.said()
    return process.said()


@pytest.fixture(autouse=True)
def big(cli):
    return cli.file(SLOW, "big.toml")


@pytest.fixture
def lasting(cli, big, monkeypatch):
    """From a time, the settings under which the whole sweep takes one worker at least that."""
    monkeypatch.setattr(chunking, "_CHUNK_SECONDS", CHUNK_SECONDS)
    chunks = len(plan.Plan(load(big)).chunking)

    def settings(seconds):
        environment = cli.injecting(PACE.format(CHUNK_SECONDS, seconds / chunks))
        return {"PYTHONPATH": environment["PYTHONPATH"]}

    return settings


def start_workers(start, line, count, env=None):
    for process in [start(line, node, env) for node in NODES]:
        wait_until(lambda process=process: process.said().count("Registered to") == count, 60)


def any_cluster(start, folder, env=None, workers=2):
    """Start the scheduler and each node's workers, and give the line that runs the sweep."""
    scheduler, worker, run = example("Any Dask cluster", "sh").splitlines()
    start(scheduler, env=env)
    wait_until((folder / "scheduler.json").exists)
    start_workers(start, worker.replace("--nworkers 2", f"--nworkers {workers}"), workers, env)
    return run


def test_any_cluster(start, tmp_path, undisturbed):
    finish(start(any_cluster(start, tmp_path)))
    assert_same_cube(tmp_path / "big.zarr", undisturbed)


def test_tls_between_hosts(cli, start, undisturbed):
    secret = Security.temporary()
    for name in ("ca", "node", "client"):
        cli.file(secret.tls_client_cert, f"{name}.pem")
        cli.file(secret.tls_client_key, f"{name}.key")
    scheduler, worker = example("TLS", "sh").splitlines()
    start(scheduler)
    start_workers(start, worker, 1)
    finish(start(example("TLS", "sh", 1)))
    assert_same_cube(cli.folder / "big.zarr", undisturbed)


def test_ssh(cli, start, ssh, undisturbed):
    finish(start(f"python {cli.file(example('SSH', 'python'), 'example.py')}", env=ssh))
    assert_same_cube(cli.folder / "big.zarr", undisturbed)


def jobs_that_worked(folder):
    return sum("Registered to" in log.read_text() for log in folder.glob("slurm-*.out"))


def test_slurm_with_adapt(cli, start, slurm, lasting, undisturbed):
    script = cli.file(example("Jobs on demand", "python"), "example.py")
    finish(start(f"python {script}", env=os.environ | lasting(55)))
    assert jobs_that_worked(cli.folder) > 4  # two at a time
    assert_same_cube(cli.folder / "big.zarr", undisturbed)


def test_slurm_with_a_job_array(cli, start, slurm, lasting, undisturbed):
    finish(start(example("A job array", "sh"), env=os.environ | lasting(55)))
    assert jobs_that_worked(cli.folder) > 2  # one at a time
    assert_same_cube(cli.folder / "big.zarr", undisturbed)
    wait_until(lambda: not subprocess.check_output(["squeue", "--noheader"]))


def assert_same_on_s3(start, s3, folder, expected):
    copy = f'python -c \'import s3fs; s3fs.S3FileSystem().get("{URL}", "copy", recursive=True)\''
    finish(start(copy, env=s3.environment))
    assert_same_cube(folder / "copy", expected)


def test_s3(start, s3, tmp_path, undisturbed):
    assert "no damage" in finish(start(example("S3 and other URLs", "sh"), env=s3.environment))
    assert_same_on_s3(start, s3, tmp_path, undisturbed)


def test_cut_links_and_an_outage(start, s3, tmp_path, lasting, undisturbed):
    env = s3.environment | lasting(100)
    line = any_cluster(start, tmp_path, env, workers=1).replace("big.zarr", URL)
    run = start(line, env=env)
    wait_until(lambda: re.search(r"^[1-9]\d*%", run.said(), re.M))

    def is_waiting():
        assert run.poll() is None, run.said()
        return run.said().count("Waiting for the store") > run.said().count("The store is back")

    # One worker cannot reach the store.
    do(f"ip route add unreachable {ADDRESSES['store']}", "node1")
    wait_until(is_waiting)
    do(f"ip route delete unreachable {ADDRESSES['store']}", "node1")
    wait_until(lambda: not is_waiting())

    # One node can reach nothing.
    do("ip link set to-node2 down")
    time.sleep(5)
    do("ip link set to-node2 up")

    # The store is silent for longer than a claim lasts, and a second run is quick to try its luck.
    do("ip link set to-store down")
    time.sleep(10)
    do("ip link set to-store up")
    wait_for_port("store", 8333)
    assert "another run is writing" in finish(start(line, env=s3.environment), status=2)
    wait_until(lambda: not is_waiting())

    # The server dies, and is started again.
    s3.process.kill()
    wait_until(is_waiting)
    s3.start()

    finish(run)
    assert_same_on_s3(start, s3, tmp_path, undisturbed)
