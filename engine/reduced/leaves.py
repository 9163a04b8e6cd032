"""The leaves of a sweep in both currencies, and those of the same sweep under a change."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.changes import Change
from engine.model.recipe import Leaf, Table
from engine.rbf.blocks import Members
from engine.reduced.currency import Currency
from engine.reduced.fitting import fit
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

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        return self.contract, *self.curves


#: The foreign side and the domestic one.
Sides = tuple[Side, Side]


def sides(cells: Cells, foreign: Currency, domestic: Currency) -> Sides:
    fitted = fit.leaf(cells, domestic) if domestic.market else None
    at_home = (fitted,) if fitted else _families(cells, domestic, None)
    return (
        Side(foreign, _contract(cells, foreign), _families(cells, foreign, fitted)),
        Side(domestic, _contract(cells, domestic), at_home),
    )


def _contract(cells: Cells, currency: Currency) -> Leaf:
    terms = {"maturity"} if currency.market else {"maturity", "coupons_per_year"}
    return Leaf(
        f"weigh_{currency.name}_contract",
        weights.reads(currency, cells) | terms,
        partial(_weigh, currency),
        Weights.columns(currency.timeline),
        _contract_seconds,
        count=_no_solves,
        context=currency,
    )


def _families(cells: Cells, currency: Currency, fitted: Leaf | None) -> tuple[Leaf, ...]:
    leaves = []
    for family in families.families(currency, cells):
        needs = (fitted,) if fitted and "y" in family else ()
        reads = families.reads(currency, cells, family).union(*(need.reads for need in needs))
        leaves.append(
            Leaf(
                "_".join(["solve", currency.name, *(_NAMES[factor] for factor in family)]),
                reads,
                partial(_solve, currency, family),
                Curves.columns(currency.timeline),
                partial(curves.seconds, currency, family),
                needs,
                None if needs else partial(curves.count, currency, family),
                currency,
            )
        )
    return tuple(leaves)


def _weigh(currency: Currency, rows: Cells) -> Table:
    return Table(weights.table(currency, rows))


def _solve(
    currency: Currency, family: Members, rows: Cells, *fitted: Floats, leader: Leader | None = None
) -> Table:
    multipliers = fit.multipliers_of(currency, *fitted) if fitted else None
    return Table(curves.solve(currency, family, rows, multipliers, leader).table)


def _contract_seconds(rows: Cells) -> float:
    return float(3e-4 + 3e-6 * np.mean(rows["maturity"] * rows["coupons_per_year"]))


def _no_solves(rows: Cells) -> int:
    return 0


def _moved(move: Callable[[Cells], Cells], act: Callable[..., Any], rows: Cells, *more: Any) -> Any:
    return act(move(rows), *more)


def _following(
    change: Change, currency: Currency, solve: Callable[..., Table], rows: Cells, *needed: Floats
) -> Table:
    """`needed` has the leader's table and then, after a fit, the leader's and the follower's."""
    led, *fits = needed
    multipliers = fit.multipliers_of(currency, fits[0]) if fits else None
    leader = Leader(change.leader(rows), multipliers, Curves(currency.timeline, led))
    return solve(change.follower(rows), *fits[1:], leader=leader)


def _replacing(both: Sides, change: Callable[[Currency, Leaf, bool], Leaf]) -> Sides:
    """The domestic side goes first, since the foreign one may need its fit."""
    domestic, foreign = (
        Side(
            side.currency,
            change(side.currency, side.contract, False),
            tuple(change(side.currency, leaf, True) for leaf in side.curves),
        )
        for side in both[::-1]
    )
    return foreign, domestic


def changed(cells: Cells, base: Sides, change: Change) -> tuple[Sides, Sides]:
    """The leading and the following sides. Leaves that the change cannot move are the base's."""
    name, own_leader = change.parameter, change.needs_own_leader(cells)
    plain = sides(change.leader(cells), base[0].currency, base[1].currency) if own_leader else base
    known = {(leaf.name, leaf.reads): leaf for side in base for leaf in side.leaves}
    leaders: dict[Leaf, Leaf] = {}
    followers: dict[Leaf, Leaf] = {}

    def lead(currency: Currency, leaf: Leaf, has_grids: bool) -> Leaf:
        own = replace(leaf, needs=tuple(leaders[need] for need in leaf.needs))
        if own_leader and name in leaf.reads:
            solve, seconds = (partial(_moved, change.leader, f) for f in (leaf.solve, leaf.seconds))
            own = replace(
                own, solve=solve, seconds=seconds, count=None, context=(currency, change, "leads")
            )
        else:
            own = known.get((leaf.name, leaf.reads), own)
        return leaders.setdefault(leaf, own)

    def follow(currency: Currency, leaf: Leaf, has_grids: bool) -> Leaf:
        leader = leaders[leaf]
        if name not in leaf.reads:
            return followers.setdefault(leaf, leader)
        own = replace(leader, name=f"{leaf.name}_again", count=None, context=(currency, change))
        if has_grids:
            needs = leader, *leader.needs, *(followers[need] for need in leaf.needs)
            own = replace(own, solve=partial(_following, change, currency, leaf.solve), needs=needs)
        else:
            own = replace(own, solve=partial(_moved, change.follower, leaf.solve))
        return followers.setdefault(leaf, own)

    return _replacing(plain, lead), _replacing(plain, follow)
