"""The benchmark in one dimension."""

import pytest

import sweep
from tests.support import REFERENCE, assert_honest


@pytest.mark.parametrize(
    "case",
    [
        *("defaults", "flat_hazard", "devaluation", "recovery_reverts", "fx_hazard", "distressed"),
        *("paper_defaults", "paper_flat_hazard", "paper_deep_devaluation"),
    ],
)
def test_crank_nicolson_meets_the_reference(case):
    assert_honest(
        sweep.price(**REFERENCE[case]["changes"], solver="crank-nicolson"), REFERENCE[case]
    )
