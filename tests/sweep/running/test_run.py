"""Runs that meet no fault: the command, the Python interface, and the cube that they make."""

import os
import pty
import warnings

import dask
import numpy as np
import psutil
import pytest
import xarray
from dask.utils import key_split
from distributed import get_task_stream

import sweep
from store.schema import VALUES
from tests.support import (
    PACE,
    QUICK,
    REFERENCE,
    SCENARIOS,
    SLOW,
    TINY,
    assert_same_cube,
    chunks_done,
    files_of,
    wait_until,
    write,
)

pytestmark = pytest.mark.slow


def test_the_main_job(cli):
    cli("examples", "scenarios")
    result = cli("run", "scenarios/sigmaR_rho.toml")
    assert "72,930 ok" in result.stdout
    assert "Dask dashboard: http://127.0.0.1:" in result.stderr
    assert "\x1b" not in result.stderr
    with warnings.catch_warnings(action="error"):
        cube = xarray.open_zarr(cli.folder / "results/sigmaR_rho.zarr").load()
    assert (cube.status == 1).all()
    cell = cube.sel(sigma_R=0.5, rho_z_R=0.8, gamma_z=0, maturity=5)
    assert float(cell.par_spread) == pytest.approx(REFERENCE["recovery_fx"]["par_spread"], abs=0.01)
    for variable in cube.data_vars.values():
        assert variable.dims == ("sigma_R", "rho_z_R", "gamma_z", "maturity")
        assert variable.attrs["units"] and variable.attrs["long_name"]
    assert cube.status.attrs["flag_meanings"] == "pending ok invalid failed imprecise"
    assert cube.attrs["scenario"] == (SCENARIOS / "sigmaR_rho.toml").read_text()
    assert (cube.attrs["format_version"], cube.attrs["R0"], cube.attrs["legs"]) == (
        1,
        0.45,
        "exact",
    )

    before = files_of(cli.folder / "results")
    assert "already done" in cli("run", "scenarios/sigmaR_rho.toml").stdout
    assert files_of(cli.folder / "results") == before


def test_one_worker_on_loopback_gives_the_same_bits(cli, undisturbed):
    run = cli.start("run", cli.file(SLOW), "--out", "c.zarr", "--workers", 1, env=cli.paced())
    wait_until(lambda: chunks_done(cli.folder / "c.zarr"))
    family = [psutil.Process(run.pid), *run.children(recursive=True)]
    listening = [c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}
    assert {p.environ()["OPENBLAS_NUM_THREADS"] for p in family[1:]} == {"1"}
    cli.finish(run)
    assert_same_cube(cli.folder / "c.zarr", undisturbed)


def test_a_terminal_gets_a_progress_bar(cli):
    ours, theirs = pty.openpty()
    environment = cli.paced(0.05) | {"TERM": "xterm", "COLUMNS": "100"}
    run = cli.start("run", cli.file(SLOW), "--workers", 1, stderr=theirs, env=environment)
    os.close(theirs)
    seen = b""
    try:
        while piece := os.read(ours, 4096):
            seen += piece
    except OSError:  # how Linux ends a terminal
        pass
    os.close(ours)
    assert run.wait() == 0
    assert "━".encode() in seen and b" s left" in seen


def test_a_script_needs_no_main_guard(cli):
    script = "import sweep\nprint(float(sweep.run({}, out='c.zarr').par_spread))\n"
    result = cli.finish(cli.spawn(cli.file(script, "script.py")))
    assert float(result.stdout) == sweep.price().par_spread
    assert result.stderr == ""


def test_invalid_cells_are_marked_and_the_rest_runs(tmp_path, client):
    document = {"parameters": {"sigma_R": 0.3}, "axes": {"rho_z_R": [0, 0.9], "rho_y_R": [0, 0.9]}}
    cube = sweep.run(document, out=tmp_path / "c", client=client)
    assert cube.status.values.tolist() == [[1, 1], [1, 2]]
    for name in VALUES:
        assert np.isnan(cube[name].values).tolist() == [[False, False], [False, True]]


def test_cases_are_a_dimension_with_text_labels(tmp_path, client):
    cases = {"euro exit": {"gamma_z": -0.5, "R0": 0.2}, "base €": {}}
    cube = sweep.run(
        {"cases": cases, "axes": {"maturity": [3, 5]}}, out=tmp_path / "c", client=client
    )
    assert cube.par_spread.dims == ("case", "maturity")
    for name, changes in cases.items():
        cell = cube.par_spread.sel(case=name, maturity=5)
        assert float(cell) == pytest.approx(sweep.price(**changes).par_spread, abs=0.01)


@pytest.mark.parametrize("solver", ["full", "montecarlo", "crank-nicolson"])
def test_every_solver_fills_the_same_cube(tmp_path, client, solver):
    document = {"parameters": {"coupons_per_year": 2}, "axes": {"maturity": [1, 2], "z0": [1, 2]}}
    expected = sweep.run(document, out=tmp_path / "a", client=client)
    cube = sweep.run(document, out=tmp_path / "b", client=client, overrides={"solver": solver})
    assert (cube.status == 1).all()
    np.testing.assert_allclose(cube.par_spread, expected.par_spread, atol=0.1)
    np.testing.assert_allclose(cube.annuity, expected.annuity, rtol=1e-3)


def test_tasks_have_names_that_mean_something(tmp_path, client):
    with get_task_stream(client) as stream:
        sweep.run({"axes": {"gamma_z": [-0.5, 0]}}, out=tmp_path / "c", client=client)
    names = {key_split(task["key"]) for task in stream.data}
    assert {"solve_foreign_hazard", "solve_domestic_recovery", "write_chunk"} <= names


def test_a_second_run_writes_only_what_is_missing(tmp_path, client):
    file, out = write(tmp_path / "s.toml", QUICK), tmp_path / "c"
    whole = sweep.run(file, out=out, client=client).load()
    (out / "status/c/0/0/0").unlink()
    before = {path: path.stat().st_ino for path in (out / "basis").rglob("*") if path.is_file()}
    sweep.run(file, out=out, client=client)
    assert [p for p, inode in before.items() if p.stat().st_ino != inode] == [out / "basis/c/0/0/0"]
    assert_same_cube(out, whole)


def test_another_scenario_needs_overwrite_which_spares_foreign_files(cli, client):
    out = cli.folder / "c"
    sweep.run({"axes": {"R0": [0.1, 0.2]}}, out=out, client=client)
    write(out / "notes.txt", "mine")
    before = files_of(out)
    assert "--overwrite" in cli("run", cli.file(TINY), "--out", out, status=2).stderr
    assert files_of(out) == before
    cube = sweep.run(cli.file(TINY), out=out, client=client, overwrite=True)
    assert cube.basis.dims == ("gamma_z",)
    assert (out / "notes.txt").read_text() == "mine"
    assert not (out / "R0").exists()


@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json"])
def test_what_is_not_a_cube_is_never_replaced(cli, name):
    file = write(cli.folder / "mine" / name, '{"zarr_format": 3, "node_type": "group"}')
    for out in (file.parent, file):
        assert (
            "not a cube" in cli("run", cli.file(TINY), "--out", out, "--overwrite", status=2).stderr
        )
        assert list(files_of(file.parent)) == [file]


@pytest.mark.parametrize(
    "mistake",
    [{"out": None}, {"out": 5}, {"client": 5}, {"overrides": ["R0=0.4"]}, {"out": __file__ + "/c"}],
)
def test_mistakes_in_a_call_are_bad_input(tmp_path, mistake):
    with pytest.raises(sweep.BadInputError):
        sweep.run({}, **{"out": tmp_path / "c"} | mistake)
    assert os.listdir(tmp_path) == []


def test_a_link_that_cannot_be_filled_in_stops_no_run(cli, client):
    link = "{JUPYTERHUB_SERVICE_PREFIX}proxy/{port}/status"
    environment = os.environ | {"DASK_DISTRIBUTED__DASHBOARD__LINK": link}
    assert "2 ok" in cli("run", cli.file(TINY), "--workers", 1, env=environment).stdout
    with dask.config.set({"distributed.dashboard.link": link}):
        assert sweep.run({}, out=cli.folder / "c", client=client).status == 1


def test_a_notebook_shows_progress_unless_told_not_to(cli, client):
    from nbclient import NotebookClient
    from nbformat import v4

    cli.file(SLOW)
    address = client.scheduler.address
    cells = [
        f"{PACE}\nimport distributed, sweep\nclient = distributed.Client({address!r})",
        "a = sweep.run('s.toml', out='a', client=client)",
        "b = sweep.run({}, out='b', client=client, progress=False)",
    ]
    shown = []

    class Watching(NotebookClient):
        def process_message(self, message, *more):
            shown.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *more)

    notebook = v4.new_notebook(cells=[v4.new_code_cell(cell) for cell in cells])
    Watching(notebook, resources={"metadata": {"path": cli.folder}}).execute()
    assert any("<progress" in html and " s left" in html for html in shown)
    (output,) = notebook.cells[1].outputs
    assert output.data["text/plain"].startswith("100%")
    assert notebook.cells[2].outputs == []
