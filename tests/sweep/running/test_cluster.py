"""Clusters that are not ours, started as separate commands on loopback, and remote storage."""

import json
import os
import socket
import subprocess
import time

import pytest
from distributed import Client

import sweep
from tests.support import SLOW, TINY, assert_same_cube, chunks_done, wait_until

pytestmark = pytest.mark.slow

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
DASK = ("-m", "dask")
LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, cli, *security):
        self.cli, self.file, self.security = cli, cli.folder / "scheduler.json", security
        self.paced = cli.paced()
        self.file.unlink(missing_ok=True)
        words = ("scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", self.file, *security)
        self.scheduler = cli.spawn(*DASK, *words, **QUIET)
        wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]

    def worker(self, patch=None):
        words = ["worker", self.address, *LOOPBACK, "--nthreads", 1, "--no-nanny", *self.security]
        if patch:
            words += ["--preload", self.cli.file(patch, "patch.py")]
        return self.cli.spawn(*DASK, *words, **QUIET, env=None if patch else self.paced)

    def run(self, *words):
        return self.cli.start(
            "run", "s.toml", "--out", "c.zarr", "--scheduler", self.address, *words, env=self.paced
        )


@pytest.fixture
def cluster(cli):
    cli.file(SLOW)
    return Cluster(cli)


def test_workers_join_and_leave_and_the_cluster_stays_up(cli, cluster, undisturbed):
    run, cube = cluster.run(), cli.folder / "c.zarr"
    while "Waiting" not in (line := run.stderr.readline()):
        assert line
    first = cluster.worker()
    wait_until(lambda: chunks_done(cube))
    second = cluster.worker()
    first.kill()
    cli.finish(run)
    assert_same_cube(cube, undisturbed)

    cli("run", cli.file(TINY, "t.toml"), "--scheduler-file", cluster.file)
    with Client(cluster.address, set_as_default=False) as client:
        assert sweep.run({}, out=cli.folder / "one", client=client).status == 1
        assert client.submit(abs, -1).result() == 1
    assert cluster.scheduler.poll() is None and second.poll() is None


def test_the_scheduler_is_killed(cli, cluster, undisturbed):
    cluster.worker()
    run = cluster.run()
    wait_until(lambda: chunks_done(cli.folder / "c.zarr"))
    time.sleep(0.3)
    cluster.scheduler.kill()
    error = cli.finish(run, status=1).stderr
    assert "scheduler was lost" in error and "run the same command again" in error
    cli.end_all()
    again = Cluster(cli)
    again.worker(), again.worker()
    assert "Resuming" in cli.finish(again.run()).stderr
    assert_same_cube(cli.folder / "c.zarr", undisturbed)


OWN_DISK = """
from store.places.location import Location
def elsewhere(self, state):
    self.__dict__.update(state, address=state["address"] + "-own-disk")
Location.__setstate__ = elsewhere
"""
MISFITS = {
    "has release 0.0.0": "import sweep\nsweep.__version__ = '0.0.0'",
    "cannot import it": "import sys\nsys.modules['sweep'] = None",
    "does not see the same store": OWN_DISK,
}


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("message", MISFITS)
def test_a_worker_that_does_not_fit_is_a_clear_error(cli, cluster, message, late):
    if late:
        cli.file(SLOW.replace("num = 12", "num = 120"))
        cluster.worker()
        run = cluster.run()
        wait_until(lambda: chunks_done(cli.folder / "c.zarr"))
        cluster.worker(MISFITS[message])
    else:
        cluster.worker(MISFITS[message])
        with Client(cluster.address, set_as_default=False) as client:
            client.wait_for_workers(1)
        run = cluster.run()
    assert message in cli.finish(run, status=1).stderr
    assert not (cli.folder / "c.zarr-own-disk").exists()
    assert json.loads(cli("info", "c.zarr", "--check", "--json").stdout)["status"]["failed"] == 0


@pytest.fixture
def closed_port():
    """A port of ours on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_no_scheduler_means_no_cube(cli, closed_port):
    error = cli("run", cli.file(TINY), "--scheduler", f"127.0.0.1:{closed_port}", status=1).stderr
    assert "no Dask scheduler answered" in error
    assert "--scheduler-file" in cli("run", "s.toml", "--scheduler-file", "none", status=2).stderr
    assert os.listdir(cli.folder) == ["s.toml"]


def test_tls(cli):
    from distributed.security import Security

    secret = Security.temporary()
    pem = str(cli.file(secret.tls_client_key + secret.tls_client_cert, "cluster.pem"))
    cluster = Cluster(cli, "--protocol", "tls", "--tls-ca-file", pem, "--tls-cert", pem)
    cluster.worker()
    settings = {f"DASK_DISTRIBUTED__COMM__TLS__{key}": pem for key in ("CA_FILE", "CLIENT__CERT")}
    assert cluster.address.startswith("tls://")
    words = ("run", cli.file(TINY), "--scheduler", cluster.address)
    assert "2 ok" in cli(*words, env=os.environ | settings).stdout


def test_every_command_on_s3(cli):
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    key, secret, url = "dummy-key-4711", "dummy-secret-4711", "s3://bucket/deep/c.zarr"
    environment = {k: v for k, v in os.environ.items() if not k.upper().endswith("_PROXY")}
    environment = {k: v for k, v in environment.items() if not k.startswith("AWS_")} | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": key,
        "AWS_SECRET_ACCESS_KEY": secret,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    said = []

    def on_s3(*words, status=0):
        result = cli(*words, status=status, env=environment)
        said.append(result.stdout + result.stderr)
        return said[-1]

    try:
        s3 = s3fs.S3FileSystem(
            key=key, secret=secret, endpoint_url=endpoint, use_listings_cache=False
        )
        assert "cannot write to" in on_s3("run", cli.file(TINY), "--out", url, status=1)
        s3.mkdir("bucket")
        s3.pipe("bucket/mine/file", b"mine")
        assert "not a cube" in on_s3(
            "run", "s.toml", "--out", "s3://bucket/mine", "--overwrite", status=2
        )
        on_s3("run", "s.toml", "--workers", 1, "--out", url, "--set", "R0=0.1")
        on_s3("run", "s.toml", "--workers", 1, "--out", url, status=2)
        on_s3("run", "s.toml", "--workers", 1, "--out", url, "--overwrite")
        s3.rm("bucket/deep/c.zarr/basis/c/0")
        on_s3("info", url, "--check", status=1)
        assert "Repaired 1" in on_s3("run", "s.toml", "--workers", 1, "--out", url)
        assert "52.93" in on_s3("slice", url)
        on_s3("plot", url, "--out", "p.png")
        on_s3("verify", url, "--cells", 1)
        watch = cli.start("watch", url, "--port", 0, env=environment)
        assert watch.stdout.readline().startswith("http://127.0.0.1:")
        with_secret = f"s3://{key}:{secret}@bucket/c.zarr?token={secret}"
        assert "credentials in the environment" in on_s3("info", with_secret, status=2)
        stored = b"".join(s3.cat("bucket", recursive=True, on_error="omit").values())
        assert b"par_spread" in stored
        assert key.encode() not in stored and secret.encode() not in stored
        assert key not in "".join(said) and secret not in "".join(said)
    finally:
        server.stop()
