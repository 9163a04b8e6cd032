"""Any table, given as any kind and to `sweep new`, gives a result or a refusal."""

import pytest

from tests.random_tables import read_in_every_way


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("first", [0, pytest.param(1000, marks=pytest.mark.slow)])
def test_any_table_gives_a_result_or_a_refusal(tmp_path, first):
    seeds = range(first, first + (200 if first else 40))
    assert sum(read_in_every_way(seed, tmp_path) for seed in seeds) > len(seeds) / 10


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [5357, 6771, 6817])
def test_tables_that_once_raised_are_refused(tmp_path, seed):
    """They have an overflow, an empty tenor, and foreign upfronts on another day alone."""
    assert read_in_every_way(seed, tmp_path) == 0
