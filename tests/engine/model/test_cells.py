"""Boxes of scenarios."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from engine.model.cells import Cells
from engine.model.parameters import CORRELATIONS


@given(st.lists(st.sampled_from([-1, -0.8, -0.5, 0, 0.3, 0.6, 1]), min_size=6, max_size=6))
def test_validity_agrees_with_eigenvalues(rhos):
    order, matrix = ["z", "y", "R", "rf"], np.eye(4)
    for (a, b), rho in zip(CORRELATIONS.values(), rhos, strict=True):
        matrix[order.index(a), order.index(b)] = matrix[order.index(b), order.index(a)] = rho
    valid = Cells.single(**dict(zip(CORRELATIONS, rhos, strict=True))).valid()
    assert valid == (np.linalg.eigvalsh(matrix).min() > -1e-9)
