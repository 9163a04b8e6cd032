"""Paths of the four SDEs under the domestic measure. It shares no numerics with the PDE solvers.

Given a path, the time of default is integrated out instead of drawn: each step contributes its
probability of default, times the payoff after both jumps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.model.arrays import Floats, sum_by
from engine.model.contract import Discounting, Schedule

#: The order of the Brownian motions.
FACTORS = ("R", "rf", "z", "y")


@dataclass(frozen=True)
class Contract:
    """One currency's contract and model."""

    cell: dict[str, float]
    schedule: Schedule
    discounting: Discounting
    paper_legs: bool
    knots: tuple[float, ...]
    #: At some times: what multiplies the hazard, times 1 + the jump of FX. It is smooth between
    #: the knots.
    killing: Callable[[Floats], Floats]


@dataclass
class _State:
    recovery: Floats
    rate: Floats
    #: The log of Z / z0, discounted at the domestic rate, without the jump and its compensator.
    log_fx: Floats


def _revert(value: Floats, kappa: float, theta: float, shock: Floats, dt: float) -> Floats:
    """A step whose mean is exact."""
    decay = math.exp(-kappa * dt)
    spread = math.sqrt(-math.expm1(-2 * kappa * dt) / (2 * kappa * dt)) if kappa * dt else 1.0
    return np.asarray(value * decay + (theta * (1 - decay) + spread * shock))


def _advance(state: _State, cell: dict[str, float], noise: Floats, dt: float) -> _State:
    """Return recovery, the foreign rate and log FX one time step later.

    R and rf may step past a bound, where their noise stops: clipping would bias their means.
    """
    recovery, rate, log_fx = state.recovery, state.rate, state.log_fx
    shock = cell["sigma_R"] * np.sqrt(np.maximum(recovery * (1 - recovery), 0)) * noise[0]
    recovery = _revert(recovery, cell["kappa_R"], cell["theta_R"], shock, dt)
    if cell["sigma_rf"] or cell["kappa_rf"]:
        shock = cell["sigma_rf"] * np.sqrt(np.maximum(rate, 0)) * noise[1]
        rate = _revert(rate, cell["kappa_rf"], cell["theta_rf"], shock, dt)
    # Z drifts at r - rf, and is discounted at r.
    drift = (state.rate + rate + cell["sigma_z"] ** 2) * (dt / 2)
    return _State(recovery, rate, log_fx - drift + cell["sigma_z"] * noise[2])


@dataclass(frozen=True)
class Walk:
    """A contract on one mesh of times."""

    contract: Contract
    mesh: Floats

    def _on_nodes(self, times: Floats, amounts: Floats) -> Floats:
        """Share payments out between the two nodes around each."""
        step = np.clip(np.searchsorted(self.mesh, times) - 1, 0, len(self.mesh) - 2)
        share = (times - self.mesh[step]) / np.diff(self.mesh)[step]
        parts = np.append(amounts * (1 - share), amounts * share)
        return sum_by(np.append(step, step + 1), parts, len(self.mesh))

    @cached_property
    def on_survival(self) -> tuple[Floats, Floats]:
        """Coupons and principal, by node."""
        schedule, discounting = self.contract.schedule, self.contract.discounting
        maturity = np.array([schedule.maturity])
        coupons = self._on_nodes(schedule.ends, discounting.coupons(schedule))
        return coupons, self._on_nodes(maturity, discounting.shift(maturity))

    @cached_property
    def on_default(self) -> tuple[Floats, Floats]:
        """Return the accrued premium and the protection that a default pays.

        They are means over each step, or for the paper's legs amounts by node.
        """
        schedule, shift = self.contract.schedule, self.contract.discounting.shift
        if self.contract.paper_legs:
            dates, dt = schedule.ends, schedule.amounts
            return self._on_nodes(dates, dt * dt / dates), self._on_nodes(dates, dt / dates)
        cuts = np.union1d(self.mesh, np.append(schedule.ends, schedule.maturity))
        times = (cuts[1:] + cuts[:-1]) / 2
        dt = np.diff(cuts)
        step = np.clip(np.searchsorted(self.mesh, times) - 1, 0, len(self.mesh) - 2)
        accrued = schedule.accrued(times) * shift(times)
        covered = (times < schedule.maturity) * shift(times + self.contract.cell["settlement_lag"])
        lengths = np.diff(self.mesh)
        return np.bincount(step, dt * accrued) / lengths, np.bincount(step, dt * covered) / lengths

    def legs(self, noise: Floats, lag_noise: Floats, draw: Floats) -> Floats:
        """Return protection, premium and bond [3, path], from Brownian increments [step, 4, path].

        With a lag, each path goes on from one step, chosen by its uniform `draw`, along
        `lag_noise`. That gives the difference that the lag makes.
        """
        contract, cell = self.contract, self.contract.cell
        (coupons, principal), (accrual, cover) = self.on_survival, self.on_default
        zero = np.zeros(noise.shape[-1])
        state = _State(zero + cell["R0"], zero + cell["rf0"], zero)
        log_hazard: Floats = zero + cell["y0"]
        hazard = np.exp(log_hazard)
        fx = zero + 1
        alive = zero + 1
        protection = zero.copy()
        premium = zero + coupons[0]
        bond = zero + principal[0]
        branch_step = (draw * len(noise)).astype(int)
        at_default = np.zeros((3, len(zero)))
        killing = contract.killing((self.mesh[1:] + self.mesh[:-1]) / 2)

        for step, dt in enumerate(np.diff(self.mesh).tolist()):
            after = _advance(state, cell, noise[step], dt)
            shock = cell["sigma_y"] * noise[step, 3]
            log_hazard = _revert(log_hazard, cell["kappa_y"], cell["theta_y"], shock, dt)
            next_hazard = np.exp(np.minimum(log_hazard, 50))
            next_fx = np.exp(after.log_fx)
            # Survival decays at the hazard, and the compensator takes the jump times it off Z.
            # What `alive` loses is therefore the default's probability times the jumped Z.
            decay = -killing[step] * dt / 2
            next_alive = alive * np.exp(decay * (hazard + next_hazard))
            value = next_fx * next_alive
            premium += coupons[step + 1] * value
            if principal[step + 1]:
                bond += principal[step + 1] * value
            if contract.paper_legs:
                node = step + 1
                default = next_fx - value
                recovery = after.recovery
            else:
                node = step
                default = (alive - next_alive) * (fx + next_fx) / 2
                recovery = (state.recovery + after.recovery) / 2
            premium += accrual[node] * default
            default *= cover[node]
            recovered = default * recovery
            protection += default - recovered
            bond += recovered
            if len(lag_noise):
                branching = np.flatnonzero(branch_step == step)
                rate = (state.rate[branching] + after.rate[branching]) / 2
                at_default[:, branching] = (
                    len(noise) * default[branching],
                    recovery[branching],
                    rate,
                )
            state, hazard, fx, alive = after, next_hazard, next_fx, next_alive

        if len(lag_noise):
            weight, recovery, rate = at_default
            state = _State(recovery, rate * (1 + cell["gamma_rf"]), zero)
            for increments in lag_noise:
                state = _advance(state, cell, increments, cell["settlement_lag"] / len(lag_noise))
            fx = np.exp(state.log_fx)
            protection += weight * (fx * (1 - state.recovery) - (1 - recovery))
            bond += weight * (fx * state.recovery - recovery)
        return np.array([protection, premium, bond])
