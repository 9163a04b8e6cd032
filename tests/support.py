"""What several test files share."""

import contextlib
import csv
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import xarray

from engine import solvers
from engine.model.cells import Cells
from engine.model.method import SOLVERS, Method

ROOT = Path(__file__).parents[1]
SCENARIOS = ROOT / "scenarios"

#: Several seconds of work, in many chunks.
SLOW = """
[parameters]
kappa_R = 0.5
theta_R = 0.4
rho_rf_R = -0.2
rho_y_rf = 0.3
[axes]
sigma_R = { start = 0.1, stop = 0.6, num = 12 }
rho_y_R = { start = -0.8, stop = -0.1, num = 16 }
gamma_z = { start = -0.8, stop = 0.0, num = 28 }
"""
#: Next to no work, in several chunks.
QUICK = """
[axes]
R0 = { start = 0.2, stop = 0.6, num = 60 }
z0 = { start = 1.0, stop = 1.5, num = 60 }
gamma_z = { start = -0.5, stop = 0.0, num = 60 }
"""
TINY = "[axes]\ngamma_z = [-0.5, 0.0]\n"


def _reference():
    """Converged values from Chebyshev collocation, a method unrelated to ours."""
    rows = {}
    with (ROOT / "tests" / "reference.csv").open() as file:
        for row in csv.DictReader(file):
            changes = dict(change.split("=") for change in row.pop("changes").split())
            changes = {k: v if k == "legs" else float(v) for k, v in changes.items()}
            name = row.pop("case")
            rows[name] = {"changes": changes, **{k: float(v) for k, v in row.items()}}
    return rows


REFERENCE = _reference()


def box(**parameters):
    """Cells with one axis for each parameter that is given as a list."""
    swept = [name for name, value in parameters.items() if np.ndim(value)]
    cells = Cells.single(**{k: v for k, v in parameters.items() if k not in swept})
    values = {name: value.reshape([1] * len(swept)) for name, value in cells.values.items()}
    for name in swept:
        shape = [-1 if other == name else 1 for other in swept]
        values[name] = np.array(parameters[name], float).reshape(shape)
    return Cells(values)


def priced(cells, solver="reduced", **settings):
    method = Method(solver, **{"tolerance": SOLVERS[solver], **settings})
    return solvers.recipe(cells, method).price(cells)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return result


def chunks_done(cube):
    return len([path for path in Path(cube, "status").glob("c/**/[0-9]*") if path.is_file()])


def files_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_same_cube(path, expected):
    cube = xarray.open_zarr(path).load()
    assert set(cube.variables) == set(expected.variables)
    for name in expected.variables:
        assert cube[name].values.tobytes() == expected[name].values.tobytes(), name


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Sweep:
    """The real command, in a folder of its own."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def spawn(self, *words, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = psutil.Popen(
            [sys.executable, *map(str, words)],
            cwd=options.pop("cwd", self.folder),
            start_new_session=True,
            **pipes | options,
        )
        self._started.append(process)
        return process

    def start(self, *words, **options):
        return self.spawn("-m", "sweep", *words, **options)

    def finish(self, process, status=0):
        out, err = process.communicate(timeout=500)
        assert "Traceback" not in err and "Warning" not in err, err
        assert process.returncode == status, (out, err)
        return subprocess.CompletedProcess((), status, out, err)

    def __call__(self, *words, status=0, **options):
        return self.finish(self.start(*words, **options), status)

    def file(self, text, name="s.toml"):
        return write(self.folder / name, text)

    def end_all(self):
        for process in self._started:
            if process.poll() is None:
                for each in [*process.children(recursive=True), process]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        each.kill()
                process.wait()
