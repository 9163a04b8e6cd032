"""Start a local cluster, or join somebody else's and check its workers."""

import contextlib
import ctypes
import json
import logging
import multiprocessing.resource_tracker
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from dataclasses import replace
from importlib.machinery import ModuleSpec
from pathlib import Path

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.utils import format_dashboard_link

from store.journal import Journal
from store.places.faults import OutageError, StoreUnavailableError
from store.writer import Writer
from sweep.errors import BadInputError, RunError
from sweep.running.failures import explain
from sweep.running.scheduler import Scheduler
from sweep.running.tasks import guarded

_LOOPBACK = "127.0.0.1"
_ONE_THREAD = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_NOISY = ("distributed", "tornado", "asyncio", "bokeh")
_CONNECT_SECONDS = 10
_LOCAL_SETTINGS = {
    # Every fault that matters comes back as an error of a task, and is reported from there.
    "logging.distributed": "critical",
    # By default these wake every process up to a hundred times a second, on our cores.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.scheduler.work-stealing-interval": "1s",
    # Dask has malloc return freed memory at once, so each large array would fault its pages anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # Tasks do not kill workers, so deaths under one task are bad luck.
    "distributed.scheduler.allowed-failures": 10,
}


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask's logs, such as the tracebacks of a closing cluster, off the user's terminal."""
    # Some loggers below these have levels of their own.
    names = {*_NOISY, *(n for n in logging.root.manager.loggerDict if n.split(".")[0] in _NOISY)}
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextlib.contextmanager
def _environment(changes: dict[str, str]) -> Iterator[None]:
    """Set these environment variables for the block, and then restore the old values."""
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextlib.contextmanager
def _for_children() -> Iterator[None]:
    """Make workers started in this block use one BLAS thread, and not rerun the user's script."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)  # multiprocessing then leaves it alone
    try:
        with _environment(dict.fromkeys(_ONE_THREAD, "1")):
            yield
    finally:
        main.__spec__ = spec


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Keep Ctrl-C from what is started in this block: a terminal sends it to every process."""
    if sys.platform == "win32":
        ignore_ctrl_c = ctypes.windll.kernel32.SetConsoleCtrlHandler  # children inherit this
        ignore_ctrl_c(None, True)
        try:
            yield
        finally:
            ignore_ctrl_c(None, False)
        return
    # Starting the tracker later would lift the mask. It tidies up after killed workers, and
    # need not say so.
    with _environment({"PYTHONWARNINGS": "ignore"}):
        multiprocessing.resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


#: A local cluster changes settings of the whole process while it lasts, so threads take turns.
_ONE_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def local_cluster(workers: int | None) -> Iterator[Client]:
    """Start single-threaded worker processes on loopback, yield a client, and then stop them."""
    with contextlib.ExitStack() as stack:
        for context in (
            _ONE_AT_A_TIME,
            _quiet(),
            _for_children(),
            dask.config.set(_LOCAL_SETTINGS | _usable_link()),
        ):
            stack.enter_context(context)
        with _deaf_to_ctrl_c():
            try:
                cluster = LocalCluster(
                    n_workers=workers or CPU_COUNT,
                    threads_per_worker=1,
                    processes=True,
                    host=_LOOPBACK,
                    dashboard_address=f"{_LOOPBACK}:0",
                    worker_dashboard_address=None,
                    memory_limit=0,
                    silence_logs=logging.CRITICAL + 1,
                )
            except (OSError, RuntimeError) as error:
                raise RunError(f"the local cluster did not start: {error}") from None
            stack.callback(_stop, cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client


def dashboard_link(client: Client) -> str | None:
    """None also where Dask's `dashboard.link` cannot be filled in."""
    try:
        return str(client.dashboard_link or "") or None
    except Exception:
        return None


def _usable_link() -> dict[str, str]:
    """A scheduler fills in the link as it starts, so a template that fails is set aside."""
    try:
        format_dashboard_link(_LOOPBACK, 0)
    except Exception:
        return {"distributed.dashboard.link": "{scheme}://{host}:{port}/status"}
    return {}


def _stop(cluster: LocalCluster) -> None:
    """End the workers at once. Left to close in their own time, they would finish their tasks."""

    async def kill() -> None:
        from distributed.core import Status

        for nanny in cluster.workers.values():
            nanny.status = Status.closing_gracefully  # so that it starts no new worker
            with contextlib.suppress(Exception):
                await nanny.process.process.kill()
                await nanny.process.process.join(5)

    with contextlib.suppress(Exception):
        cluster.sync(kill)
    with contextlib.suppress(Exception):
        cluster.close(timeout=10)


def _address(scheduler: Scheduler) -> str:
    """Return the scheduler's address, as it is given or from its scheduler file."""
    if scheduler.file is None:
        return str(scheduler.address)
    try:
        return str(json.loads(Path(scheduler.file).read_text())["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise BadInputError(
            f"--scheduler-file {scheduler.file}: it is missing or names no address; start the "
            "scheduler with `dask scheduler --scheduler-file` first"
        ) from None


@contextlib.contextmanager
def connect(scheduler: Scheduler) -> Iterator[Client]:
    """Yield a client of a cluster that somebody else runs. Only the client is closed after."""
    address = _address(scheduler)
    with _quiet():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError) as error:
            cure = "write it as tcp://HOST:8786"
            raise BadInputError(f"--scheduler {address}: {error}; {cure}") from None
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"no Dask scheduler answered at {address} ({error}). Check the address, or "
                "leave it out to use this machine."
            ) from None
        try:
            yield client
        finally:
            with contextlib.suppress(Exception):
                client.close(timeout=3)


def _complaints(client: Client, writer: Writer, addresses: list[str]) -> dict[str, Exception]:
    """Ask workers to check their release and their view of the cube, and return their errors."""
    job = pickle.dumps(writer.require_ownership)
    try:
        answers = client.run(
            guarded(), job, workers=addresses, on_error="return", callback_timeout=5
        )
    except (OSError, TimeoutError):
        return {}  # every task repeats the check for itself
    return {address: error for address, error in answers.items() if isinstance(error, Exception)}


def check_workers(client: Client, writer: Writer, addresses: list[str], at_start: bool) -> None:
    """Raise unless these workers have this release and see this cube. Those that left pass.

    A worker that cannot reach the store has a wrong address for it, if the run is at its start
    and the client can. Otherwise it may be an outage, which the worker's tasks will wait for.
    """
    writer = replace(writer, location=writer.location.at_once)  # a wait would block the worker
    complaints = _complaints(client, writer, addresses)
    cut_off = [address for address, error in complaints.items() if isinstance(error, OutageError)]
    complaints = {address: complaints[address] for address in complaints.keys() - cut_off}
    if cut_off and at_start:
        with contextlib.suppress(StoreUnavailableError):
            Journal(writer.location).owner()
            again = _complaints(client, writer, cut_off)
            Journal(writer.location).owner()
            complaints |= again
    for address, error in complaints.items():
        if message := explain(error, writer, address):
            raise RunError(message)
