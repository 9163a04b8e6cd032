"""The commands that need no cluster."""

import json
import os

import pytest

from store.schema import VALUES
from tests.support import (
    REFERENCE,
    TINY,
)


def test_price_and_plan(cli):
    priced = json.loads(cli("price", "--set", "gamma_z=-0.5", "--json").stdout)
    assert list(priced) == [*VALUES, "status"]
    assert priced["par_spread"] == pytest.approx(REFERENCE["devaluation"]["par_spread"], abs=0.005)
    assert "--set gamma_z=" in cli("price", cli.file(TINY), status=2).stderr
    assert "52.93" in cli("price", "s.toml", "--set", "gamma_z=-0.5").stdout
    assert "expected time" in cli("plan", "s.toml").stdout
    assert os.listdir(cli.folder) == ["s.toml"]


def test_examples_keep_a_users_edits(cli):
    edited = cli.file("# mine", "here/million.toml")
    assert "was kept" in cli("examples", "here").stderr
    assert edited.read_text() == "# mine"


@pytest.mark.parametrize(
    ("words", "status"), [(["--help"], 0), (["--version"], 0), (["run", "s.toml"], 2)]
)
@pytest.mark.slow
def test_help_and_refusals_import_nothing_heavy(cli, words, status):
    cli.file("[parameters]\nR0 = 45")
    imports = cli.finish(cli.spawn("-X", "importtime", "-m", "sweep", *words), status).stderr
    names = {line.rpartition("|")[2].strip().split(".")[0] for line in imports.splitlines()}
    assert "typer" in names
    assert not names & {"dask", "distributed", "xarray", "numba", "llvmlite", "zarr", "QuantLib"}
    assert os.listdir(cli.folder) == ["s.toml"]
