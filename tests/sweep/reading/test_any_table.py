"""Any table, given as any kind and to `sweep new`, gives a result or a refusal."""

import pytest

from tests.random_tables import read_in_every_way


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1000])
def test_any_table_gives_a_result_or_a_refusal(tmp_path, first):
    seeds = range(first, first + (200 if first else 40))
    assert sum(read_in_every_way(seed, tmp_path) for seed in seeds) > len(seeds) / 10


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("seed", "results"), [(5357, 0), (6771, 0), (6817, 0), (10570, 1)])
def test_tables_with_rare_faults_raise_nothing_else(tmp_path, seed, results):
    """They have an overflow, an empty tenor, foreign upfronts of another day, and no forward."""
    assert read_in_every_way(seed, tmp_path) == results
