"""Normal and lognormal samples, against their closed forms."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.loading.loader import load


def drawn(name, form, design="sobol", count=4096):
    scenario = load({"samples": {"design": design, "count": count, "ranges": {name: form}}})
    return scenario.coordinates[0].values, scenario.remarks


@pytest.mark.parametrize("design", ["sobol", "latin", "saltelli"])
def test_moments(design):
    normal, notes = drawn("R0", {"mean": 0.4, "sd": 0.05}, design)
    assert (normal.mean(), normal.std(), notes) == (
        pytest.approx(0.4, 1e-3),
        pytest.approx(0.05, 3e-3),
        (),
    )
    skewed, _ = drawn("sigma_y", {"median": 0.5, "sd": 0.3, "scale": "log"}, design)
    assert skewed.mean() == pytest.approx(0.5 * math.exp(0.3**2 / 2), 1e-3)
    assert np.log(skewed).std() == pytest.approx(0.3, 3e-3)


def test_a_cut_is_no_pile_at_the_end():
    half, notes = drawn("R0", {"mean": 0.0, "sd": 0.1})
    assert half.mean() == pytest.approx(0.1 * math.sqrt(2 / math.pi), 1e-3)
    assert "50% of it lies outside 0 to 1" in notes[0]


@given(st.floats(-0.9, -0.05), st.floats(0.01, 1), st.floats(0.1, 0.9))
def test_a_negative_lognormal_keeps_to_its_ends(median, sd, share):
    form = {"median": median, "sd": sd, "scale": "log", "high": median * share}
    values, _ = drawn("gamma_z", form, "latin", 500)
    assert values.min() >= -1 and values.max() <= median * share
    near, far = (NormalDist(0, sd).cdf(math.log(x)) for x in (share, -1 / median))
    assert (values > median).mean() == pytest.approx((0.5 - near) / (far - near), abs=0.003)


@pytest.mark.parametrize(
    ("form", "cure"),
    [
        ({"mean": 0.4}, "sd = "),
        ({"mean": 0.4, "sd": 0}, "above 0"),
        ({"mean": 0.4, "sd": 0.1, "scale": "log"}, "has a median"),
        ({"median": 0.4, "sd": 0.1}, 'scale = "log"'),
        ({"median": 0, "sd": 0.1, "scale": "log"}, "median 0"),
        ({"mean": 40, "sd": 5}, "outside the range"),
        ({"mean": 0.4, "sd": 0.1, "low": 0.5}, "from low to high"),
    ],
)
def test_refusals(form, cure):
    with pytest.raises(sweep.BadInputError, match=f"R0.*{cure}"):
        drawn("R0", form)
