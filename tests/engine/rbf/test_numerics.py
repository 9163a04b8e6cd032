"""The parts of the method: stencils, the compiled march, stability and order."""

import itertools
import math
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

from engine.model.arrays import decayed_time
from engine.model.cells import Cells
from engine.rbf import blocks, stencils
from engine.rbf.operator import Operator, hazard_path, place
from engine.rbf.stepping import Steps
from engine.rbf.timeline import Timeline
from tests.desk import desk_sample
from tests.support import REFERENCE

COUPLED = REFERENCE["coupled"]["changes"]


def operator(changes, sizes, horizon=2.0, paper_legs=False):
    rows, timeline = Cells.single(**changes).flat(), Timeline(horizon, horizon)
    block = blocks.gather(rows, tuple(sizes), paper_legs, np.ones((1, 1)))
    placed = {name: place(block, name, np.array([n]), timeline) for name, n in sizes.items()}
    return Operator(block, placed, timeline)


def even_steps(count, horizon=2.0, plain=np.inf):
    step = np.array([horizon / count * (1 + 1e-12)])
    return Steps(step, np.ones(1), step, np.ones(1), plain).mesh(np.array([horizon]))


def kron(lines, **matrices):
    parts = [matrices.get(name, np.eye(line.value.shape[1])) for name, line in lines.items()]
    return reduce(sparse.kron, map(sparse.csr_array, parts))


def plain_matrix(op):
    """The backward operator, less the hazard, as one sparse matrix."""
    lines = {name: placed.line for name, placed in op.placed.items()}
    own, noise = ({n: stencils.dense(x.band[0, :, k]) for n, x in lines.items()} for k in (0, 1))
    matrix = sum(kron(lines, **{name: own[name]}) for name in lines)
    for (a, b), rho in zip(blocks.LINKS.values(), op.blocks.links[0], strict=True):
        if rho:
            matrix = matrix + rho * kron(lines, **{a: noise[a], b: noise[b]})
    if "rf" in lines:
        matrix = matrix - kron(lines, rf=np.diag(lines["rf"].value[0]))
    return lines, matrix


@pytest.mark.parametrize(
    "sizes",
    [
        {"y": 12, "R": 8, "rf": 6},
        {"y": 7, "R": 14, "rf": 20},
        {"y": 20, "R": 17},
        {"y": 8, "rf": 9},
        {"R": 6, "rf": 12},
        {"y": 24},
        {"R": 24},
        {"rf": 7},
    ],
    ids=str,
)
def test_the_kernel_agrees_with_a_plain_sparse_march(sizes):
    op, count = operator(COUPLED, sizes), 1000
    lines, matrix = plain_matrix(op)

    def on_nodes(name, absent):
        if name not in lines:
            return np.full(matrix.shape[0], absent)
        return kron(lines, **{name: np.diag(lines[name].value[0])}).diagonal()

    growth, recovery = on_nodes("y", 0.0), on_nodes("R", np.nan)

    def hazard(t):
        if "y" not in lines:
            return growth
        path = hazard_path(op.blocks, op.timeline)
        return (
            path.scale[0] * np.exp(path.level + path.slope * decayed_time(path.kappa, t)) * growth
        )

    forward = sparse.csr_array(matrix.T)

    def slope(t, p):
        return forward @ p - hazard(t) * p

    start, times = (
        reduce(np.kron, [each.today[0] for each in op.placed.values()]),
        op.timeline.nodes,
    )
    states = solve_ivp(slope, (0, 2), start, "DOP853", times, rtol=1e-12, atol=1e-15).y.T
    curves, payoffs = (
        op.curves(even_steps(count))[0],
        np.nan_to_num([1 - recovery, recovery], nan=1.0),
    )
    for node, (t, p) in enumerate(zip(times, states, strict=True)):
        d = p * hazard(t) if "y" in lines else p
        # The densities are slopes of the surviving mass, so they carry its rounding over a step.
        expected = [p.sum(), d.sum(), *(payoffs @ d)]
        np.testing.assert_allclose(curves[:, node], expected, rtol=1e-10, atol=2e-15 * count)


def test_weights_differentiate_their_own_gaussians_exactly():
    x, shape = np.arange(7.0), 0.4
    weights = stencils.weights(7, shape=shape, constant=False)
    bell = np.exp(-((shape * (x - 2)) ** 2))
    np.testing.assert_allclose(weights[:, 0] @ bell, -2 * shape**2 * (x - 2) * bell, atol=1e-12)
    second = (4 * shape**4 * (x - 2) ** 2 - 2 * shape**2) * bell
    np.testing.assert_allclose(weights[:, 1] @ bell, second, atol=1e-12)


def test_stencils_are_of_eighth_order_and_of_seventh_at_worst():
    def errors(size):
        x = np.linspace(0, 3, size)
        band = stencils.derivatives(np.array([size]), np.array([False]), np.array([False]))[0]
        error = np.abs(stencils.dense(band[:, 1]) @ np.exp(x) / x[1] ** 2 / np.exp(x) - 1)
        return np.array([error[size // 2], error.max()])

    centre, worst = np.log2(errors(11) / errors(21))
    assert centre == pytest.approx(8, abs=0.3)
    assert worst > 6.5


@pytest.mark.parametrize(("plain", "order"), [(np.inf, 4), (0.0, 3)], ids=["plain", "stretched"])
def test_the_order_of_the_march_in_time(plain, order):
    op = operator({"y0": -1, "kappa_y": 0.5, "theta_y": -2, "sigma_y": 0.8}, {"y": 12})
    exact = op.curves(even_steps(2000))[0, 0, -1]
    errors = [
        abs(op.curves(even_steps(count, plain=plain))[0, 0, -1] - exact) for count in (20, 40, 80)
    ]
    for coarse, fine in itertools.pairwise(errors):
        assert math.log2(coarse / fine) == pytest.approx(order, abs=0.25)


def test_a_wall_with_feller_broken_keeps_a_high_order():
    changes = {"sigma_R": 1.0, "kappa_R": 0.1, "rho_z_R": 1e-14}

    def error(size):
        op = operator(changes, {"R": size})
        exact = 0.1 + 0.35 * np.exp(-0.1 * op.timeline.nodes)
        return np.abs(op.curves(even_steps(1000))[0, 3] - exact).max()

    assert math.log2(error(11) / error(21)) > 7


@pytest.mark.slow
def test_the_step_bound_covers_the_spectrum():
    for scenario in desk_sample(150, seed=7):
        for sizes in ({"R": 8}, {"R": 24}, {"rf": 6}, {"rf": 20}, {"y": 6, "R": 6, "rf": 8}):
            op = operator(scenario, sizes, scenario["maturity"])
            op = replace(op, blocks=replace(op.blocks, scale=0 * op.blocks.scale))
            radius = np.abs(np.linalg.eigvals(plain_matrix(op)[1].toarray())).max()
            assert radius <= op.spectrum(np.array([len(sizes) > 1])).radius[0] + 1e-6, (
                scenario,
                sizes,
            )


@pytest.mark.slow
def test_stretched_steps_are_stable_for_every_eigenvalue():
    one, stretched = np.ones(1), 0
    for scenario in desk_sample(100, seed=8):
        for sizes in ({"R": 12, "rf": 14}, {"y": 6, "R": 6, "rf": 8}):
            op = operator(scenario, sizes, scenario["maturity"])
            steps = Steps(one, one, 100 * one, one).within(op.spectrum(one > 0), np.inf)
            if np.isfinite(steps.plain).all():
                z = steps.longest * np.linalg.eigvals(plain_matrix(op)[1].toarray())
                gain = np.abs(np.polyval([1 / 48, 1 / 6, 1 / 2, 1, 1], z))
                assert (gain <= np.maximum(np.exp(z.real), 1) + 1e-3).all(), (scenario, sizes)
                stretched += 1
    assert stretched > 100


def test_a_known_hazard_is_applied_exactly_whatever_the_step():
    op = operator({"y0": 0, "kappa_y": 0, "sigma_y": 0}, {"y": 6}, horizon=0.2)
    times = op.timeline.nodes
    np.testing.assert_allclose(
        op.curves(even_steps(20, 0.2))[0, :2], [np.exp(-times)] * 2, rtol=1e-9
    )


@pytest.mark.parametrize("size", [6, 8, 20])
@pytest.mark.parametrize("start", [0.0004, 0.9996])
def test_next_to_a_wall_interpolation_is_smooth_in_recovery(size, start):
    placed = operator({"R0": start, "sigma_R": 1, "rho_z_R": 0.1}, {"R": size}).placed["R"]
    error = placed.today[0] @ placed.line.value[0] - start
    assert abs(error) < 0.0004 * (0.05 if size < 9 else 1e-4)
