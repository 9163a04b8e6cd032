"""The public functions give from threads what they give one at a time."""

import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pytest

import sweep

RATES = {"rates": "swap", "6M": "0.2%", "2Y": "0.5%", "5Y": "0.9%", "10Y": "1.4%"}


def scenario(k):
    market = {
        "trade_date": date(2012, 1, 2) + timedelta(days=203 * k),
        "domestic": "USD",
        "foreign": "EUR",
        "quotes": {"USD": {"5Y": 265}, "EUR": {"5Y": 205}},
        "domestic_curve": RATES,
        "foreign_curve": RATES,
    }
    return {"market": market, "parameters": {"kappa_y": 0}}


def result(k):
    if k % 8 == 0:
        return sweep.calibrate(scenario(k)).gamma_z
    if k % 4 == 1:
        samples = {"count": 3, "ranges": {"gamma_z": [-0.5, 0]}}
        return sweep.evaluate(scenario(k) | {"samples": samples}).basis.values.tolist()
    return sweep.price(scenario(k)).par_spread


@pytest.fixture
def hasty_threads():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.mark.slow
def test_markets_of_different_days_from_threads(hasty_threads):
    expected, filters = list(map(result, range(16))), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(result, range(16))) == expected
    assert warnings.filters == filters


@pytest.mark.slow
def test_runs_on_local_clusters_from_threads(tmp_path):
    documents = [scenario(k) | {"axes": {"gamma_z": [-0.5, 0]}} for k in range(2)]
    environment = {name: os.environ.get(name) for name in ("OMP_NUM_THREADS", "PYTHONWARNINGS")}
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(sweep.run, d, out=tmp_path / f"{k}") for k, d in enumerate(documents)]
    for run, document in zip(runs, documents, strict=True):
        assert run.result().equals(sweep.evaluate(document))
    assert {name: os.environ.get(name) for name in environment} == environment
