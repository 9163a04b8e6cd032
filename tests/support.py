"""What several test files share."""

import contextlib
import csv
import io
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import xarray

import sweep
from engine import solvers
from engine.model.cells import Cells
from engine.model.method import SOLVERS, Method
from sweep.cli import main

ROOT = Path(__file__).parents[1]
SCENARIOS, INPUTS = ROOT / "scenarios", ROOT / "tests" / "inputs"

#: Every cell is a solve of its own. Under PACE it has many chunks.
SLOW = """
[parameters]
kappa_R = 0.5
theta_R = 0.4
rho_rf_R = -0.2
rho_y_rf = 0.3
[axes]
sigma_R = { start = 0.1, stop = 0.6, num = 12 }
rho_y_R = { start = -0.8, stop = -0.1, num = 8 }
gamma_z = { start = -0.8, stop = 0.0, num = 4 }
"""
#: Code for every process of a run: small chunks, each of which waits. The run then lasts long
#: enough to be disturbed, and leaves the cores to other tests.
PACE = """
import os, time
from store.writer import Writer
from sweep.running import chunking
chunking._CHUNK_SECONDS = 0.12
write, wait = Writer.write, float(os.environ.get("CHUNK_WAIT", 0))
Writer.write = lambda *arguments: time.sleep(wait) or write(*arguments)
"""
#: Next to no work, in several chunks.
QUICK = """
[axes]
R0 = { start = 0.2, stop = 0.6, num = 60 }
z0 = { start = 1.0, stop = 1.5, num = 60 }
gamma_z = { start = -0.5, stop = 0.0, num = 60 }
"""
TINY = "[axes]\ngamma_z = [-0.5, 0.0]\n"
#: Awkward text, cases, and invalid cells.
TITLE = '<b>x</b> & "y" $a$ [red]\x1b[31m'
DOCUMENT = {
    "title": TITLE,
    "parameters": {"sigma_R": 0.3},
    "cases": {"=1+1": {"R0": 0.2}, "a, $b$": {}},
    "axes": {"rho_z_R": [0, 0.4, 0.9], "rho_z_y": [0, 0.6], "gamma_z": [-0.6, -0.5, -0.2, 0]},
}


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
SPREADS = ("par_spread", "domestic_spread")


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


def run_on(client, folder, scenario, name="c.zarr"):
    """The cube's path."""
    sweep.run(scenario, out=folder / name, client=client)
    return folder / name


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
        if options or words[0] in ("run", "watch"):
            return self.finish(self.start(*words, **options), status)
        out, err, code = io.StringIO(), io.StringIO(), None
        with (  # in this process, which saves a second of imports
            contextlib.chdir(self.folder),
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
            mock.patch.object(sys, "argv", ["sweep", *map(str, words)]),
            mock.patch("sweep.cli.gc"),
            warnings.catch_warnings(action="error"),
        ):
            try:
                main()
            except SystemExit as ending:
                code = ending.code
        assert code == status, (out.getvalue(), err.getvalue())
        return subprocess.CompletedProcess((), status, out.getvalue(), err.getvalue())

    def injecting(self, code):
        """An environment in which every Python process first runs `code`."""
        folder = self.file(code, "injected/sitecustomize.py").parent
        paths = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
        return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}

    def paced(self, wait=0.2):
        return self.injecting(PACE) | {"CHUNK_WAIT": str(wait)}

    def file(self, text, name="s.toml"):
        return write(self.folder / name, text)

    def end_all(self):
        for process in self._started:
            if process.poll() is None:
                for each in [*process.children(recursive=True), process]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        each.kill()
                process.wait()


def assert_honest(price, row, multiple=1):
    assert price.status == 1
    for name in SPREADS:
        error = abs(getattr(price, name) - row[name])
        assert error <= multiple * price.error_bp + row["uncertainty_bp"], name
