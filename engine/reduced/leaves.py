"""The leaves of a sweep in both currencies, and those of the same sweep under a change."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.changes import Change
from engine.model.recipe import Joint, Leaf, Table, with_needs
from engine.rbf.blocks import Members
from engine.reduced.currency import Currency
from engine.reduced.fitting import hazard, inheritance, jump
from engine.reduced.legs import weights
from engine.reduced.marching import curves, families
from engine.reduced.marching.curves import Leader
from engine.reduced.tables import Curves, Weights

_NAMES = {"y": "hazard", "R": "recovery", "rf": "rate"}


@dataclass(frozen=True)
class Side:
    """One currency's leaves."""

    currency: Currency
    contract: Leaf
    curves: tuple[Leaf, ...]
    #: On the foreign side, if a jump is implied.
    jump: Leaf | None = None

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        return self.contract, *self.curves, *filter(None, [self.jump])

    def replacing(self, change: Callable[[Leaf], Leaf]) -> "Side":
        own = tuple(map(change, self.curves))
        return Side(self.currency, change(self.contract), own, self.jump and change(self.jump))


#: The foreign side and the domestic one.
Sides = tuple[Side, Side]


def sides(cells: Cells, foreign: Currency, domestic: Currency) -> Sides:
    """Return the leaves that price the foreign side and the domestic side, in that order.

    A market adds the fit of the hazard, and foreign quotes add the fit of the jump.
    """
    hazard_fit = hazard.leaf(cells, domestic) if domestic.market else None
    abroad = _families(cells, foreign, hazard_fit)
    jump_fit = None
    if foreign.quotes:
        (family,) = (family for family in abroad if "y" in family)
        other_leaves = [leaf for members, leaf in abroad.items() if members != family]
        jump_leaves = jump.leaves(cells, foreign, domestic, family, other_leaves)
        hazard_fit, jump_fit, abroad[family] = (
            jump_leaves.hazard,
            jump_leaves.jump,
            jump_leaves.foreign,
        )
    at_home = [hazard_fit] if hazard_fit else _families(cells, domestic, None).values()
    return (
        Side(foreign, _contract(cells, foreign), tuple(abroad.values()), jump_fit),
        Side(domestic, _contract(cells, domestic), tuple(at_home)),
    )


def _contract(cells: Cells, currency: Currency) -> Leaf:
    """Return the leaf that gives the weights of each cell's contract in one currency."""
    terms = {"maturity"} if currency.market else {"maturity", "coupons_per_year"}
    return Leaf(
        f"weigh_{currency.name}_contract",
        weights.reads(currency, cells) | terms,
        partial(_weigh, currency),
        Weights.columns(currency.timeline),
        _contract_seconds,
        count=_no_solves,
        marches=False,
        context=currency,
    )


def short_rate(cells: Cells, currency: Currency) -> Leaf:
    """Return the leaf of the curves that a currency's short rate has by itself, with no default."""
    return Leaf(
        f"solve_{currency.name}_discount",
        families.reads(currency, cells, ("rf",)),
        partial(_solve, currency, ("rf",)),
        Curves.columns(currency.timeline),
        partial(curves.seconds, currency, ("rf",)),
        context=currency,
    )


def quoted_contracts(cells: Cells, currency: Currency) -> tuple[Leaf, ...]:
    """Return a leaf for the weights of each contract that is quoted in a currency."""
    return tuple(
        replace(
            _contract(cells, currency),
            name=f"weigh_{currency.name}_quote",
            reads=weights.reads(currency, cells),
            solve=partial(_weigh, currency, quote=place),
            context=(currency, place),
        )
        for place in range(len(currency.quotes))
    )


def _families(cells: Cells, currency: Currency, fitted: Leaf | None) -> dict[Members, Leaf]:
    """Return a leaf for the curves of each family of factors that are solved together.

    The family with the hazard needs `fitted`, the hazard's fit, if there is one.
    """
    leaves = {}
    for family in families.families(currency, cells):
        needs = (fitted,) if fitted and "y" in family else ()
        reads = families.reads(currency, cells, family).union(*(need.reads for need in needs))
        leaves[family] = Leaf(
            "_".join(["solve", currency.name, *(_NAMES[factor] for factor in family)]),
            reads,
            partial(_solve, currency, family),
            Curves.columns(currency.timeline),
            partial(curves.seconds, currency, family),
            needs,
            None if needs else partial(curves.count, currency, family),
            currency,
        )
    return leaves


def _weigh(currency: Currency, rows: Cells, quote: int | None = None) -> Table:
    return Table(weights.table(currency, rows, quote))


def _solve(
    currency: Currency, family: Members, rows: Cells, *fitted: Floats, leader: Leader | None = None
) -> Table:
    """Solve the PDE of a family of coupled factors, and return its curves in time for each row.

    `fitted` is empty, or holds one table: the fit of the hazard to the quotes, whose multipliers
    then scale the hazard. `leader` is given when the rows are bumped. It is the solve before the
    bump, whose grids and time steps are reused so that the difference between the two is smooth.
    Only a solve with no leader records the error that its curves inherit from the fit.
    """
    if not fitted:
        return Table(curves.solve(currency, family, rows, None, leader).table)
    multipliers = hazard.multipliers_of(currency, *fitted)
    if leader is not None:
        # The leader's grids were chosen under its own fit, from before the bump.
        leader = replace(leader, multipliers=hazard.multipliers_of(currency, *leader.needed))
    solved = curves.solve(currency, family, rows, multipliers, leader)
    if leader is None:
        fit_errors = hazard.errors_of(currency, *fitted)
        piece_of_segment = currency.pieces(True)
        inheritance.inherit(solved, fit_errors, piece_of_segment)
    return Table(solved.table)


def _contract_seconds(rows: Cells) -> float:
    # A lag needs weights of its own for every quoted contract too.
    of_lags = 1.2e-3 * np.mean(rows["settlement_lag"] > 0)
    return float(3e-4 + of_lags + 3e-6 * np.mean(rows["maturity"] * rows["coupons_per_year"]))


def _no_solves(rows: Cells) -> int:
    return 0


def _moved(move: Callable[[Cells], Cells], act: Callable[..., Any], rows: Cells, *more: Any) -> Any:
    return act(move(rows), *more)


@dataclass(frozen=True)
class _Following:
    currency: Currency
    solve: Callable[..., Table]

    def __call__(self, leading: Cells, following: Cells, led: Floats, *needed: Floats) -> Table:
        """`needed` has the tables that the leader needs, and then those that the follower does."""
        half = len(needed) // 2
        leader = Leader(leading, Curves(self.currency.timeline, led), needed[:half])
        return self.solve(following, *needed[half:], leader=leader)


def changed(cells: Cells, base: Sides, change: Change) -> tuple[Sides, Sides]:
    """Return the sides before a small change (leading) and after it (following).

    A follower is solved on its leader's grids, so that the difference between them is smooth.
    Leaves that the change cannot move are shared with the base.
    """
    name = change.parameter
    own_leader = change.needs_own_leader(cells)
    unchanged = (
        sides(change.leader(cells), base[0].currency, base[1].currency) if own_leader else base
    )
    base_leaves = with_needs([leaf for side in base for leaf in side.leaves])
    base_by_key = {(leaf.name, leaf.reads): leaf for leaf in base_leaves}

    @cache
    def lead(leaf: Leaf) -> Leaf:
        """Return the solve before the bump: the base's own, unless the bump needs another start."""
        copy = replace(leaf, needs=tuple(map(lead, leaf.needs)))
        if not (own_leader and name in leaf.reads):
            return base_by_key.get((leaf.name, leaf.reads), copy)
        solve, seconds = (partial(_moved, change.leader, f) for f in (leaf.solve, leaf.seconds))
        context = leaf.context, change, "leads"
        return replace(copy, solve=solve, seconds=seconds, count=None, context=context)

    @cache
    def follow(leaf: Leaf) -> Leaf:
        """Return the solve that repeats `leaf` after the bump, on the grids that it had before.

        One that does not read the bumped parameter is shared, and not repeated.
        """
        leader = lead(leaf)
        currency = leaf.context
        if name not in leaf.reads:
            return leader
        copy = replace(leader, name=f"{leaf.name}_again", count=None, context=(currency, change))
        if any(leaf is side.contract for side in unchanged):  # it has no grids to follow
            return replace(copy, solve=partial(_moved, change.follower, leaf.solve))
        assert isinstance(currency, Currency)
        needs = leader, *leader.needs, *map(follow, leaf.needs)
        joint = Joint(change.both, _Following(currency, leaf.solve))
        return replace(copy, solve=joint, joint=joint, needs=needs)

    foreign, domestic = unchanged
    return (
        (foreign.replacing(lead), domestic.replacing(lead)),
        (foreign.replacing(follow), domestic.replacing(follow)),
    )
