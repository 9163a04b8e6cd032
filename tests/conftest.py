import os

import pytest
from hypothesis import HealthCheck, settings

import sweep
from tests.support import SLOW, Sweep, write

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Compile the kernels once, before any test waits for a run."""
    sweep.price()


@pytest.fixture
def cli(tmp_path):
    command = Sweep(tmp_path)
    yield command
    command.end_all()


@pytest.fixture(scope="session")
def client():
    """Two worker processes, for tests that are not about starting and stopping them."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, client):
    """The cube of SLOW, from a run that met no fault."""
    folder = tmp_path_factory.mktemp("undisturbed")
    return sweep.run(write(folder / "slow.toml", SLOW), out=folder / "c.zarr", client=client).load()
