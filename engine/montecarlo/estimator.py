"""Estimate both currencies' legs by simulation, with their standard error and time-step bias.

Paths come in antithetic pairs, which cancels what is odd in the noise. Quadratic forms of the
noise, whose means are known, are regressed out of what remains. Every path is also walked with
steps twice as long, and the steps are halved until that makes no difference that matters.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from engine.model.arrays import BP, Floats
from engine.model.cells import correlation_matrix
from engine.montecarlo.paths import FACTORS, Contract, Walk

#: Paths times steps: about a minute.
WORK_LIMIT = 6e8
_MOST_STEPS = 8000
_FEWEST_PATHS = 16_000
_PAIRS = np.triu_indices(len(FACTORS))
_CONTROLS = len(_PAIRS[0]) + 1


@dataclass(frozen=True)
class Estimate:
    """Arrays have one entry a currency."""

    #: Protection, annuity and bond [currency, 3].
    legs: Floats
    standard_error_bp: Floats
    #: The spread less the spread with steps twice as long: at first order, minus its bias.
    bias_bp: Floats
    bias_error_bp: Floats
    paths: int
    steps: int

    @property
    def spread_bp(self) -> Floats:
        return self.legs[:, 0] / self.legs[:, 1] / BP

    @property
    def proven_bias_bp(self) -> Floats:
        """The part of the bias that its own noise cannot explain."""
        return np.asarray(np.maximum(np.abs(self.bias_bp) - 2 * self.bias_error_bp, 0))


def first_step(cell: dict[str, float]) -> float:
    slope = abs(cell["kappa_y"] * (cell["theta_y"] - cell["y0"]))
    speed = max(cell["kappa_R"], cell["kappa_rf"], cell["kappa_y"], slope, cell["sigma_R"] ** 2)
    return min(1 / 12, 0.1 / max(speed, 1e-9), cell["maturity"] / 8)


def _mesh(contract: Contract, step: float) -> Floats:
    """Return the times of a path's steps, each at most about `step` long.

    There is an even number of steps between knots, so that every other node is a mesh too.
    """
    end = max(contract.schedule.maturity, contract.schedule.ends[-1])
    step = max(step, end / _MOST_STEPS)
    corners = [0.0, *(knot for knot in contract.knots if knot < end), end]
    pieces = [
        np.linspace(start, stop, 2 * math.ceil((stop - start) / step / 2 - 1e-9) + 1)[1:]
        for start, stop in itertools.pairwise(corners)
    ]
    return np.concatenate([[0.0], *pieces])


class _Sampler:
    """Running moments of the controls and of the legs on both meshes."""

    def __init__(self, contracts: Sequence[Contract], step: float, seed: Sequence[int]) -> None:
        """Set up each contract's walks on a mesh and on every other node of it, with no paths."""
        self.contracts, cell = contracts, contracts[0].cell
        self.mesh = _mesh(max(contracts, key=lambda c: c.schedule.ends[-1]), step)
        self.steps = len(self.mesh) - 1
        self.walks = [(Walk(c, self.mesh), Walk(c, self.mesh[::2])) for c in contracts]
        self.lag = cell["settlement_lag"]
        self.lag_steps = 2 * min(math.ceil(self.lag / step / 2), _MOST_STEPS // 2)
        self.correlation = correlation_matrix(cell, FACTORS)
        values, vectors = np.linalg.eigh(self.correlation)  # Cholesky would fail at +1 and -1
        self.root = vectors * np.sqrt(np.maximum(values, 0))
        self.random = np.random.Generator(np.random.SFC64(list(seed)))
        self.pairs_at_once = int(np.clip(2e6 / (self.steps + self.lag_steps), 128, 2048))
        self.pairs = 0
        self.centre = np.zeros(0)
        self.sums = np.zeros(_CONTROLS + 6 * len(contracts))
        self.products = np.zeros((len(self.sums), len(self.sums)))

    def _noise(self, dt: Floats, pairs: int) -> Floats:
        normals = self.random.standard_normal((len(dt), len(FACTORS), pairs))
        noise = np.empty((len(dt), len(FACTORS), 2 * pairs))
        np.matmul(self.root * np.sqrt(dt)[:, None, None], normals, out=noise[..., :pairs])
        np.negative(noise[..., :pairs], out=noise[..., pairs:])
        return noise

    def _controls(self, noise: Floats) -> Floats:
        dt, end = np.diff(self.mesh), self.mesh[-1]
        weight = 1 - (self.mesh[:-1] + dt / 2) / end
        mean = np.einsum("s,sfp->fp", weight / np.sqrt(weight**2 @ dt), noise)
        products = mean[_PAIRS[0]] * mean[_PAIRS[1]] - self.correlation[_PAIRS][:, None]
        squares = dt @ np.cumsum(noise[:, 3], axis=0) ** 2 / (dt @ self.mesh[1:]) - 1
        return np.vstack([products, squares])

    def add(self, pairs: int) -> None:
        """Simulate more antithetic pairs of paths, and add their controls and legs to the moments.

        The coarse walks take the same noise as the fine, summed over two steps.
        """
        noise = self._noise(np.diff(self.mesh), pairs)
        lag_noise = self._noise(np.full(self.lag_steps, self.lag / max(self.lag_steps, 1)), pairs)
        draw = np.tile(self.random.random(pairs), 2)
        coarse_noise = noise[::2] + noise[1::2], lag_noise[::2] + lag_noise[1::2]
        rows = [self._controls(noise[..., :pairs])]
        for fine, coarse in self.walks:
            for legs in (fine.legs(noise, lag_noise, draw), coarse.legs(*coarse_noise, draw)):
                rows.append((legs[:, :pairs] + legs[:, pairs:]) / 2)
        sample = np.vstack(rows)
        if not self.pairs:  # moments about a nearby point keep their digits
            self.centre = sample.mean(axis=1)
        sample -= self.centre[:, None]
        self.pairs += pairs
        self.sums += sample.sum(axis=1)
        self.products += sample @ sample.T

    def estimate(self) -> Estimate:
        """Return the legs so far, with the spreads' standard errors and time-step bias.

        The legs are corrected by regression on the control variates. Errors follow by the delta
        method, and the bias is the fine mesh's spread less the coarse one's.
        """
        offset = self.sums / self.pairs
        controls = _CONTROLS
        mean = self.centre + offset
        moments = self.products / self.pairs - np.outer(offset, offset)
        slopes = (
            np.linalg.pinv(moments[:controls, :controls], rcond=1e-9, hermitian=True)
            @ moments[:controls, controls:]
        )
        legs = (mean[controls:] - mean[:controls] @ slopes).reshape(-1, 3)
        covariance = (moments[controls:, controls:] - moments[controls:, :controls] @ slopes) / (
            self.pairs - controls - 1
        )
        rebates = [
            contract.schedule.rebate * contract.discounting.at_settlement(contract.schedule)
            for contract in self.contracts
        ]
        legs[:, 1] -= np.repeat(rebates, 2)
        spreads = legs[:, 0] / legs[:, 1] / BP
        gradients = np.zeros((len(legs), *legs.shape))
        for walk, (_, annuity, _) in enumerate(legs):
            gradients[walk, walk, :2] = 1 / annuity / BP, -spreads[walk] / annuity
        fine, coarse = (gradients[start::2].reshape(len(self.contracts), -1) for start in (0, 1))

        def error(gradient: Floats) -> Floats:
            return np.asarray(np.sqrt(np.abs(((gradient @ covariance) * gradient).sum(axis=1))))

        bias = spreads[::2] - spreads[1::2]
        return Estimate(
            legs[::2], error(fine), bias, error(fine - coarse), 2 * self.pairs, self.steps
        )


def estimate(
    contracts: Sequence[Contract],
    wanted_bp: Callable[[Floats], Floats],
    seed: Sequence[int],
    paths: int | None = None,
    work_limit: float = WORK_LIMIT,
) -> Estimate:
    """Simulate `paths` paths, or until the standard errors are `wanted_bp(spreads)`.

    If the time steps' bias proves large beside the standard error, start again with half the step.
    """
    step = first_step(contracts[0].cell)
    while True:
        sampler = _Sampler(contracts, step, seed)
        most_paths = paths or max(
            int(work_limit / (sampler.steps + sampler.lag_steps)), _FEWEST_PATHS
        )
        while True:
            sampler.add(min(sampler.pairs_at_once, (most_paths + 1) // 2 - sampler.pairs))
            result = sampler.estimate()
            if result.paths < min(most_paths, _FEWEST_PATHS):
                continue
            wanted = wanted_bp(result.spread_bp)
            # The standard error that this run will end with, if not too small to matter.
            final_error = result.standard_error_bp * math.sqrt(result.paths / most_paths)
            if paths is None:
                final_error = np.maximum(final_error, np.minimum(wanted, result.standard_error_bp))
            biased = result.proven_bias_bp > 0.5 * np.maximum(final_error, 0.05 * wanted)
            if biased.any() and 2 * sampler.steps <= _MOST_STEPS:
                break
            enough = paths is None and not (result.standard_error_bp > wanted).any()
            if enough or result.paths >= most_paths:
                return result
        step /= 2
