"""A box of scenarios, held as one broadcastable array a parameter."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints, distinct_cells
from engine.model.boxes import Broadcasting, Rearrangement, common_shape
from engine.model.parameters import CORRELATIONS, DEFAULTS, PARAMETERS, span


@dataclass(frozen=True)
class Cells(Broadcasting):
    """The numbers of a box of cells, by name. Most are parameters."""

    values: Mapping[str, Floats]

    @classmethod
    def single(cls, **changes: float) -> "Cells":
        return cls({name: np.array(float(value)) for name, value in (DEFAULTS | changes).items()})

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """Flat cells, one after another."""
        if len(parts) == 1:
            return parts[0]
        return cls({k: np.concatenate([part[k] for part in parts]) for k in parts[0].values})

    def __getitem__(self, name: str) -> Floats:
        return self.values[name]

    def arrays(self) -> list[Floats]:
        return list(self.values.values())

    def rearranged(self, change: Rearrangement) -> "Cells":
        return Cells({name: change(value) for name, value in self.values.items()})

    @cached_property
    def nonzero(self) -> frozenset[str]:
        """The parameters that are not zero in every cell."""
        return frozenset(name for name, value in self.values.items() if _any(value))

    def only(self, names: Iterable[str]) -> "Cells":
        """The same cells with every other parameter zero, and so without the other axes."""
        kept = set(names)
        zero = np.zeros((1,) * len(self.shape))
        return Cells({name: value if name in kept else zero for name, value in self.values.items()})

    def replace(self, **changes: Any) -> "Cells":
        """With numbers or arrays."""
        zero = np.zeros((1,) * len(self.shape))
        return Cells({**self.values, **{name: zero + value for name, value in changes.items()}})

    def spanning(self, shape: tuple[int, ...]) -> "Cells":
        """Return the same cells, with zeros along any dimension of `shape` that they lack."""
        spans = {}
        for dimension, length in enumerate(shape):
            if self.shape[dimension] < length:
                sides = [length if d == dimension else 1 for d in range(len(shape))]
                spans[span(dimension)] = np.zeros(sides)
        return Cells({**self.values, **spans}) if spans else self

    def flat(self) -> "Cells":
        rows = (self.size,)
        is_flat = all(value.shape == rows for value in self.values.values())
        return self if is_flat else super().flat()

    def distinct(self, names: Iterable[str]) -> tuple["Cells", Ints]:
        """Return a row for each combination of some parameters, and each cell's row."""
        index, row = distinct_cells(self[name] for name in names)
        return self.at(index), row

    def each(self) -> Iterator[dict[str, float]]:
        """The cells one by one, in C order, for solvers that spend seconds on each."""
        rows = self.flat()
        for row in range(self.size):
            yield {name: float(value[row]) for name, value in rows.values.items()}

    def valid(self, slack: float = 1e-12) -> Bools:
        """Return where the four factors' correlation matrix is positive semi-definite.

        That is where its 3 by 3 principal minors and its determinant are at least -`slack`.
        """
        a, b, c, d, e, f = (_scalar_if_one(self[name]) for name in CORRELATIONS)
        # The three pairs of correlations that share no factor are (a, f), (b, e) and (c, d).
        triangles = ((a, b, d), (a, c, e), (b, c, f), (d, e, f))
        minors = [1 - p * p - q * q - s * s + 2 * p * q * s for p, q, s in triangles]
        af, be, cd = a * f, b * e, c * d
        determinant = (
            1
            - (a * a + b * b + c * c + d * d + e * e + f * f)
            + 2 * sum(p * q * s for p, q, s in triangles)
            + (af * af + be * be + cd * cd)
            - 2 * (af * be + af * cd + be * cd)
        )
        valid = determinant >= -slack
        for minor in minors:
            valid = valid & (minor >= -slack)
        return np.full(common_shape({self[name].shape for name in CORRELATIONS}), valid)

    @property
    def jump(self) -> Floats:
        """The jump of FX at default, but for any part that is fitted to quotes."""
        return self["gamma_z"] + self["gamma_z_shift"]

    @cached_property
    def domestic(self) -> "Cells":
        """The same contracts in the domestic currency: no FX, no jumps, and r as the short rate."""
        gone = [name for name in CORRELATIONS if name != "rho_y_R"]
        gone += ["kappa_rf", "theta_rf", "sigma_rf", "gamma_rf", "sigma_z"]
        gone += ["gamma_z", "gamma_z_shift"]
        zero = np.zeros((1,) * len(self.shape))
        return Cells({**self.values, **dict.fromkeys(gone, zero), "z0": zero + 1, "rf0": self["r"]})


def bounded_jump(jump: Floats) -> Floats:
    """The nearest that can be solved for. A cell with a jump beyond it is invalid."""
    return np.minimum(np.maximum(jump, PARAMETERS["gamma_z"].low), PARAMETERS["gamma_z"].high)


def is_jump_in_range(jump: Floats) -> Bools:
    """A sum such as -0.9 - 0.1 may miss the end of the range by a rounding."""
    return np.asarray(~(np.abs(bounded_jump(jump) - jump) > 1e-12))


def correlation_matrix(cell: Mapping[str, float], factors: Sequence[str]) -> Floats:
    """That of one cell, with the four factors in this order."""
    matrix = np.eye(len(factors))
    for name, pair in CORRELATIONS.items():
        a, b = map(factors.index, pair)
        matrix[a, b] = matrix[b, a] = cell[name]
    return matrix


def _any(value: Floats) -> bool:
    return bool(value if value.size == 1 else np.count_nonzero(value))


def _scalar_if_one(value: Floats) -> Any:
    """Arithmetic on a float is many times faster than on an array of one, and has the same bits."""
    return value.item() if value.size == 1 else value
