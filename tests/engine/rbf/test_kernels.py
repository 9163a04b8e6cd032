"""The compiled code on other processors, and its cache."""

import json
import os
import platform
import shutil

import pytest

import sweep
from engine.rbf.kernels import lanes, rk4
from tests.support import REFERENCE, ROOT

pytestmark = pytest.mark.slow

COUPLED = REFERENCE["coupled"]["changes"]
PROBE = f"""
import json, sweep
from engine.rbf.kernels import rk4
price = sweep.price(**{COUPLED})
print(json.dumps([price.par_spread, sum(rk4.march.stats.cache_hits.values()), rk4.__file__]))
"""


def probe(cli, **settings):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | settings
    return json.loads(cli.finish(cli.spawn("-c", PROBE, env=environment)).stdout)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an x86 processor")
def test_a_processor_with_only_sse2_gives_the_same_price(cli):
    shared = cli.folder / "cache"
    target = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    spread, _, _ = probe(cli, NUMBA_CACHE_DIR=str(shared), **target)
    assert spread == pytest.approx(sweep.price(**COUPLED).par_spread, rel=1e-11)

    # Two processors that shared an index could race on it, and then load each other's code.
    theirs = {path.name for path in shared.rglob("*.nb?")}
    assert len(theirs) >= 4
    assert os.path.basename(rk4.march._cache._cache_file._index_path) not in theirs


@pytest.mark.skipif(lanes.TEAM == 1, reason="this processor has teams of one vector")
def test_teams_of_one_vector_give_the_bits_of_teams_of_two(cli):
    # The paper's legs make the number of planes odd, and a lag marches a single plane.
    cells = [COUPLED, COUPLED | {"legs": "paper", "gamma_rf": 1}, COUPLED | {"settlement_lag": 0.1}]
    script = f"""
import sweep
from engine.rbf.kernels import lanes
print(lanes.TEAM, *(sweep.price(**cell).par_spread for cell in {cells}))
"""
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    environment = os.environ | target | {"NUMBA_CACHE_DIR": str(cli.folder / "cache")}
    printed = cli.finish(cli.spawn("-c", script, env=environment)).stdout
    ours = [sweep.price(**cell).par_spread for cell in cells]
    assert list(map(float, printed.split())) == [1, *ours]


def test_a_read_only_install_caches_for_the_user_and_survives_damage(cli):
    for name in ("sweep", "store", "engine"):
        copy = shutil.copytree(ROOT / name, cli.folder / name, ignore=lambda *_: ["__pycache__"])
    (copy / "rbf" / "kernels" / "__pycache__").touch()  # not even root can write into a file
    home = {"XDG_CACHE_HOME": str(cli.folder / "cache"), "HOME": str(cli.folder / "cache")}
    first, second = probe(cli, **home), probe(cli, **home)
    assert first[2].startswith(str(copy))
    assert (first[1], second[1]) == (0, 1)
    for path in (cli.folder / "cache").rglob("*.nb?"):
        os.truncate(path, 50)
    assert probe(cli, **home)[0] == first[0] == second[0]
