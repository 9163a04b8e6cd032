"""Blocks: the groups of correlated factors that must be solved together.

With FX divided out, the connected components of the correlation graph on log hazard, recovery
and the foreign rate are independent, and their curves multiply.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from engine.arrays import Bools, Floats, Ints, distinct_rows
from engine.cells import Cells
from engine.parameters import CORRELATIONS, FACTORS

Members = tuple[str, ...]
LINKS = {name: pair for name, pair in CORRELATIONS.items() if "z" not in pair}
_GROUPS: tuple[Members, ...] = (
    ("y", "R", "rf"),
    ("y", "R"),
    ("y", "rf"),
    ("R", "rf"),
    ("y",),
    ("R",),
    ("rf",),
)


@dataclass(frozen=True)
class Factor:
    """One factor's coefficients, a row a block."""

    start: Floats
    kappa: Floats
    theta: Floats
    sigma: Floats
    #: The quanto drift in units of the factor's own diffusion: its FX correlation times sigma_z.
    push: Floats

    @classmethod
    def of(cls, rows: Cells, name: str) -> "Factor":
        start, kappa, theta, sigma, rho = (rows[key] for key in FACTORS[name][:5])
        return cls(start, kappa, theta * (kappa > 0), sigma, rho * rows["sigma_z"] * (sigma > 0))

    def take(self, rows: Ints) -> "Factor":
        return Factor(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Blocks:
    """A batch of blocks over the same factors, holding only what their curves depend on."""

    factors: dict[str, Factor]
    #: Correlations [block, link], in the order of LINKS.
    links: Floats
    #: What multiplies exp(y) in each segment of the timeline [block, segment].
    scale: Floats
    #: The foreign rate just after default over the rate just before.
    jump: Floats
    lag: Floats
    paper_legs: bool

    def __len__(self) -> int:
        return len(self.lag)

    def take(self, rows: Ints) -> "Blocks":
        factors = {name: factor.take(rows) for name, factor in self.factors.items()}
        arrays = (self.links, self.scale, self.jump, self.lag)
        links, scale, jump, lag = (array[rows] for array in arrays)
        return Blocks(factors, links, scale, jump, lag, self.paper_legs)

    def distinct(self) -> tuple["Blocks", Ints]:
        """Each block once, and for every block its place among those."""
        columns = [getattr(f, field.name) for f in self.factors.values() for field in fields(f)]
        table = np.column_stack([*columns, self.links, self.scale, self.jump, self.lag])
        first, inverse = distinct_rows(table)
        return self.take(first), inverse


def correlated(cells: Cells, name: str) -> Bools:
    """Where a correlation acts: it is not zero, and both of its factors move."""
    a, b = CORRELATIONS[name]
    return np.asarray((cells[name] != 0) & (cells[f"sigma_{a}"] > 0) & (cells[f"sigma_{b}"] > 0))


def _joined(cells: Cells, paper_legs: bool) -> dict[str, Bools]:
    joined = {name: correlated(cells, name) for name in LINKS}
    if paper_legs:  # the rate after default then depends on when default came
        joined["rho_y_rf"] = joined["rho_y_rf"] | (cells["gamma_rf"] != 0)
    return joined


def _is_component(members: Members, joined: dict[str, Bools]) -> Bools:
    inside = sum(joined[name] * 1 for name, pair in LINKS.items() if set(pair) <= set(members))
    across = sum(joined[name] * 1 for name, pair in LINKS.items() if len({*pair} & {*members}) == 1)
    return np.asarray((inside >= len(members) - 1) & (across == 0))


def families(cells: Cells, paper_legs: bool) -> list[Members]:
    """The groups of factors that no cell of a sweep joins to each other."""
    anywhere = {name: np.array(np.any(j)) for name, j in _joined(cells, paper_legs).items()}
    return [members for members in _GROUPS if _is_component(members, anywhere)]


def split(
    rows: Cells, family: Members, paper_legs: bool, multipliers: Floats | None = None
) -> Iterator[tuple[Ints, Blocks]]:
    """The blocks of a family of factors, with the rows that each batch belongs to.

    Rows whose correlations are invalid, or whose hazard multipliers are NaN, have no block.
    """
    if multipliers is None:
        multipliers = np.ones((rows.size, 1))
    joined = _joined(rows, paper_legs)
    usable = rows.valid() & np.isfinite(multipliers).all(axis=1)
    for members in _GROUPS:
        where = np.flatnonzero(_is_component(members, joined) & usable)
        if set(members) <= set(family) and len(where):
            yield where, gather(rows, members, paper_legs, multipliers).take(where)


def gather(rows: Cells, members: Members, paper_legs: bool, multipliers: Floats) -> Blocks:
    """The block over `members` of every row."""
    factors = {name: Factor.of(rows, name) for name in members}
    if members == ("R",):  # alone, only its mean matters, which sigma_R moves through the push
        recovery = factors["R"]
        factors["R"] = replace(recovery, sigma=recovery.sigma * (recovery.push != 0))
    links = np.column_stack(
        [
            rows[name] * correlated(rows, name) * (set(pair) <= set(members))
            for name, pair in LINKS.items()
        ]
    )
    scale = multipliers * (1 + rows["gamma_z"][:, None]) * ("y" in members)
    lag = rows["settlement_lag"] * (members != ("y",))
    jump = 1 + rows["gamma_rf"] * ("rf" in members) * (paper_legs | (lag > 0))
    # The paper shifts the solution instead of the state, which inverts the jump.
    return Blocks(factors, links, scale, 1 / jump if paper_legs else jump, lag, paper_legs)
