import gc
import os

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

import sweep
from engine.model.calendar import Calendar
from tests.support import DOCUMENT, SLOW, Sweep, write

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Hypothesis also draws constants from whichever of our modules are loaded, so that a seeded test
# would change with any edit, and with the tests that ran before it.
providers._get_local_constants = lambda: providers._local_constants
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

#: `make quick` leaves out the tests that need these, and those that are marked slow.
_SLOW_FIXTURES = {"browser", "client", "cluster", "s3"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if _SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Compile the kernels once, before any test waits for a run."""
    sweep.price()
    # As the command does, spare the collector the million objects that live to the end.
    gc.set_threshold(100_000)
    gc.freeze()


@pytest.fixture
def cli(tmp_path):
    command = Sweep(tmp_path)
    yield command
    command.end_all()


@pytest.fixture
def scaled_on_isda_dates(monkeypatch):
    """End the scaled hazard's pieces where ISDA's end, so that with no dynamics the two agree."""
    monkeypatch.setattr(Calendar, "piece_end", lambda calendar, end: end)


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    """Two worker processes, for tests that are not about starting and stopping them."""
    from distributed import Client

    script = "from sweep.running.cluster import local_cluster\nwith local_cluster(2) as client:\n"
    script += "    print(client.scheduler.address, flush=True)\n    input()"
    owner = Sweep(tmp_path_factory.mktemp("cluster"))
    address = owner.spawn("-c", script, stdin=-1, stderr=None).stdout.readline().strip()
    with Client(address, set_as_default=False) as connected:
        yield connected
    owner.end_all()


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, client):
    """The cube of SLOW, from a run that met no fault."""
    folder = tmp_path_factory.mktemp("undisturbed")
    return sweep.run(write(folder / "slow.toml", SLOW), out=folder / "c.zarr", client=client).load()


@pytest.fixture(scope="session")
def cube(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("views") / "c.zarr"
    sweep.run(DOCUMENT, out=path, client=client)
    return path
