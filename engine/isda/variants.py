"""The copies of a box of cells that are fitted side by side, to measure small changes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from engine.isda.coupling import is_coupled
from engine.model.arrays import Ints
from engine.model.cells import Cells
from engine.model.changes import Change, Effects
from engine.model.parameters import FACTORS, IS_IMPLIED, declared, moves_quotes, unheld

#: No fit reads these. The multiplier undoes the hazard's mean path.
_AFTER_THE_FIT = {"z0", "fx_scale", "coupon_bp", "maturity", "coupons_per_year", "y0", "theta_y"}
_OF_COUPLING = {"sigma_R", "theta_R", "rho_z_R", "rho_y_R", "rho_rf_R", "rho_y_rf", "gamma_rf"}
#: The place of the cells as they are, among the variants.
BASE = 0


def moves_fit(name: str) -> bool:
    """Return whether this is a parameter on which the fit of the hazard, or its march, depends."""
    return declared(unheld(name)) is not None and name not in _AFTER_THE_FIT


def reads_of_fit(variants: Iterable[Cells], has_foreign_curve: bool) -> set[str]:
    """Return the parameters in which some cells must differ to need two fits, in any variant.

    Unless the factors are coupled, the dynamics of recovery play no part, and those of the
    foreign rate only stand in for a missing curve.
    """
    variants = iter(variants)
    cells = next(variants)
    reads = set(filter(moves_fit, cells.values))
    idle = _OF_COUPLING | (set(FACTORS["rf"]) if has_foreign_curve else set())
    could_save_fits = any(cells[name].size > 1 for name in idle)
    if could_save_fits and not any(is_coupled(each).any() for each in chain([cells], variants)):
        reads -= idle
    if not np.any(cells.values.get(IS_IMPLIED, 0)):
        reads = {name for name in reads if not moves_quotes(name, "foreign")}
    return reads


@dataclass(frozen=True)
class Variant:
    """The cells as they are, or under one side of a change."""

    change: Change | None = None
    is_follower: bool = False
    #: The place of the variant whose grids and rounds this one takes, so that their errors cancel.
    guide: int = BASE

    def of(self, cells: Cells) -> Cells:
        if self.change is None:
            return cells
        return self.change.follower(cells) if self.is_follower else self.change.leader(cells)


@dataclass(frozen=True)
class Variants:
    all: Sequence[Variant]
    #: For each change, the place of its leader and of its follower.
    places: Mapping[Change, tuple[int, int]]

    @classmethod
    def of(cls, cells: Cells, effects: Effects, is_read: Callable[[str], bool]) -> "Variants":
        """List the versions of the cells to solve: as they are, and under each bump that `is_read`.

        `places` gives, for each bump, the variant before it (the leader) and the one after (the
        follower). A bump that the solve does not read has the unbumped variant for both.
        """
        variants, places = [Variant()], {}
        for change in dict.fromkeys(change for change, _ in effects.values()):
            if not is_read(change.parameter):
                places[change] = BASE, BASE
                continue
            leader = BASE
            if change.needs_own_leader(cells):
                leader = len(variants)
                variants.append(Variant(change, is_follower=False, guide=leader))
            places[change] = leader, len(variants)
            variants.append(Variant(change, is_follower=True, guide=leader))
        return cls(variants, places)

    def __len__(self) -> int:
        return len(self.all)

    def side_by_side(self, base: Cells) -> tuple[Cells, Ints]:
        """Return flat cells in one variant after another, and the place of each row's guide."""
        rows = Cells.joined([variant.of(base) for variant in self.all])
        guides = [variant.guide * base.size + np.arange(base.size) for variant in self.all]
        return rows, np.concatenate(guides)
