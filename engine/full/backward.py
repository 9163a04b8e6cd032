"""The paper's pair of backward PDEs, as sparse Kronecker products marched by RK4.

v(y, R, rf, z) is the value before default. u is the value after it; it obeys the same diffusion
and does not depend on y, so it is held on (R, rf, z). Interpolated across the jumps, u feeds v.
The three columns of each are the protection leg, the annuity and the bond.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from engine.full.space import Axis, Space
from engine.model.arrays import Floats
from engine.model.contract import Schedule
from engine.model.parameters import CORRELATIONS
from engine.rbf.stepping import STABLE

PROTECTION, ANNUITY, BOND = range(3)


def _kron(axes: dict[str, Axis], **matrices: Floats) -> Any:
    parts = [
        sparse.csr_array(matrices.get(name, np.eye(len(axis.value)))) for name, axis in axes.items()
    ]
    return reduce(lambda a, b: sparse.kron(a, b, format="csr"), parts)


def _radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _generator(axes: dict[str, Axis], stretch: Floats, cell: dict[str, float]) -> tuple[Any, float]:
    """Return the sparse matrix of L - r over these axes, and a bound on its spectral radius."""
    carry = cell["r"] - axes["rf"].value
    matrix = _kron(axes, rf=np.diag(carry), z=stretch) - cell["r"] * _kron(axes)
    radius = np.abs(carry).max() * _radius(stretch) + abs(cell["r"])
    for name, axis in axes.items():
        matrix += _kron(axes, **{name: axis.generator})
        radius += _radius(axis.generator)
    for name, (a, b) in CORRELATIONS.items():
        if cell[name] and a in axes and b in axes:
            matrix += cell[name] * _kron(axes, **{a: axes[a].noise, b: axes[b].noise})
            radius += abs(cell[name]) * _radius(axes[a].noise) * _radius(axes[b].noise)
    return matrix, 1.15 * float(radius)


def _rk4(
    slope: Callable[[float, Floats], Floats], state: Floats, start: float, end: float, step: float
) -> Floats:
    """Return the state marched from `start` back to the earlier `end`, by even steps of RK4."""
    count = math.ceil((start - end) / step - 1e-9)
    dt = (start - end) / max(count, 1)
    for index in range(count):
        time = start - index * dt
        k1 = slope(time, state)
        k2 = slope(time - dt / 2, state + dt / 2 * k1)
        k3 = slope(time - dt / 2, state + dt / 2 * k2)
        k4 = slope(time - dt, state + dt * k3)
        state = state + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
    return state


class Equations:
    def __init__(self, cell: dict[str, float], space: Space, paper_legs: bool) -> None:
        """Build one cell's operators before and after default, its payoffs and its time step."""
        self.space, self.paper_legs = space, paper_legs
        self.schedule = Schedule.regular(cell["maturity"], cell["coupons_per_year"])
        before = {name: space.axes[name] for name in ("y", "R", "rf", "z")}
        after = {"R": before["R"], "rf": space.rate_after, "z": before["z"]}
        self.before, radius = _generator(before, space.stretch, cell)
        self.after, radius_after = _generator(after, space.stretch, cell)
        #: Default ends v, and its compensator moves z.
        self.leaving = _kron(before) + cell["gamma_z"] * _kron(before, z=space.stretch)
        self.across = _kron(after, rf=space.rate_jump, z=space.fx_jump)
        self.today = reduce(np.kron, [axis.today for axis in before.values()])

        hazard = max(space.hazard(time).max() for time in (0.0, self.schedule.maturity))
        radius += hazard * _radius(np.eye(len(space.stretch)) + cell["gamma_z"] * space.stretch)
        stable = STABLE / max(radius, radius_after, 1e-9)
        self.step = space.longest_step if space.fixed_step else min(space.longest_step, stable)

        nodes = np.meshgrid(*(axis.value for axis in after.values()), indexing="ij")
        recovery = nodes[0].ravel()
        z = nodes[2].ravel()
        self.payoffs = np.column_stack([(1 - recovery) * z, z, recovery * z])
        self.unit = np.tile(z, len(before["y"].value))
        self.lag = cell["settlement_lag"]

    def work(self, years: float) -> float:
        """Matrix entries touched in marching for so long, with the overheads counted as such."""
        return float(4 * (self.before.nnz + 10 * len(self.unit) + 15_000) * years / self.step)

    @cached_property
    def at_default(self) -> Floats:
        """u across the jump, for a default whose recovery is settled after the lag."""
        u = np.array(_rk4(lambda _, u: self.after @ u, self.payoffs, self.lag, 0.0, self.step / 2))
        u[:, ANNUITY] = self.payoffs[:, ANNUITY]  # accrued premium does not wait
        return np.asarray(self.across @ u)

    def _slope(self, time: float, v: Floats, jumped: Floats | float) -> Floats:
        hazard = self.space.hazard(time)[:, None, None]
        default = jumped - (self.leaving @ v).reshape(len(hazard), -1, 3)
        return np.asarray(self.before @ v + (hazard * default).reshape(v.shape))

    def value(self, periods: Sequence[int]) -> Floats:
        """Return what consecutive coupon periods add to the legs, by one backward solve."""
        schedule = self.schedule
        size = len(self.unit)
        state: Floats = np.zeros((size + len(self.payoffs) * self.paper_legs, 3))

        def pair(time: float, state: Floats) -> Floats:
            v, u = state[:size], state[size:]
            return np.concatenate([self._slope(time, v, self.across @ u), self.after @ u])

        for period in reversed(periods):
            begin, end, dt = (
                schedule.begins[period],
                schedule.ends[period],
                schedule.amounts[period],
            )
            state[:size, ANNUITY] += dt * self.unit
            if period == len(schedule.ends) - 1:
                state[:size, BOND] += self.unit
            if self.paper_legs:
                state[size:] += self.payoffs * [dt, dt * dt, dt] / end
                state = _rk4(pair, state, end, 0.0 if period == periods[0] else begin, self.step)
            else:

                def covered(time: float, v: Floats, begin: float = begin) -> Floats:
                    return self._slope(time, v, self.at_default * [1, time - begin, 1])

                state = _rk4(covered, state, end, begin, self.step)
        if not self.paper_legs:
            start = schedule.begins[periods[0]]
            state = _rk4(lambda time, v: self._slope(time, v, 0.0), state, start, 0.0, self.step)
        return np.asarray(self.today @ state[:size])
