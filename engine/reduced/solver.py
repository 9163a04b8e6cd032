"""The default solver: FX divided out, uncorrelated factors apart, one march for every date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.changes import Change, Effects
from engine.model.market import Fit, Market
from engine.model.method import Method
from engine.model.prices import Legs, Prices, assemble, values_of
from engine.model.recipe import Leaf, Recipe, Table, faults_of
from engine.reduced import leaves
from engine.reduced.currency import Currency
from engine.reduced.fitting import fit
from engine.reduced.leaves import Sides
from engine.reduced.legs import shift
from engine.reduced.legs.legs import legs
from engine.reduced.marching import curves, families
from engine.reduced.tables import Curves, Weights


def objections(cells: Cells, method: Method, has_market: bool) -> list[str]:
    return []


def recipe(
    cells: Cells, method: Method, market: Market | None, effects: Effects | None = None
) -> Recipe:
    foreign, domestic = (Currency.of(cells, method, market, side) for side in (False, True))
    base, effects = leaves.sides(cells, foreign, domestic), effects or {}
    changes = dict.fromkeys(change for change, _ in effects.values())
    pairs = {change: leaves.changed(cells, base, change) for change in changes}
    every = [base, *(sides for pair in pairs.values() for sides in pair)]
    needed = tuple(dict.fromkeys(leaf for sides in every for side in sides for leaf in side.leaves))
    return Recipe(needed, _Reduction(needed, base, pairs, effects, method.tolerance))


@dataclass(frozen=True)
class _Reduction:
    leaves: tuple[Leaf, ...]
    base: Sides
    #: The leading and the following sides of each change.
    pairs: Mapping[Change, tuple[Sides, Sides]]
    effects: Effects
    tolerance: float

    def __call__(self, cells: Cells, given: Sequence[Table]) -> Prices:
        tables, known = dict(zip(self.leaves, given, strict=True)), dict[tuple[Leaf, ...], Legs]()

        def both(sides: Sides) -> tuple[Legs, Legs]:
            for side in (side for side in sides if side.leaves not in known):
                timeline = side.currency.timeline
                factors = [Curves(timeline, tables[leaf].values) for leaf in side.curves]
                known[side.leaves] = legs(Weights(timeline, tables[side.contract].values), factors)
            return known[sides[0].leaves], known[sides[1].leaves]

        effects: dict[str, Floats] = {}
        for change, (leading, following) in self.pairs.items():
            before = values_of(change.leader(cells), *both(leading))
            after = values_of(change.follower(cells), *both(following))
            for name, (own, variable) in self.effects.items():
                if own == change:
                    effects[name] = change.effect(cells, before[variable], after[variable])
        faults = faults_of([tables[leaf] for side in self.base for leaf in side.leaves])
        faults += [fault for fault in faults_of(given) if fault.kind == "failed"]
        return assemble(cells, *both(self.base), self.tolerance, faults, effects)


def market_fit(cells: Cells, market: Market) -> Fit:
    """The fitted multipliers and the rates' shifts, at the default tolerance."""
    foreign, domestic = (Currency.of(cells, Method(), market, side) for side in (False, True))
    sides = shift.finer(foreign), shift.finer(domestic)
    abroad, at_home = (
        Leaf(
            f"solve_{side.name}_rate",
            families.reads(side, cells, ("rf",)),
            partial(_rate_curves, side),
            Curves.columns(side.timeline),
            partial(curves.seconds, side, ("rf",)),
        )
        for side in sides
    )
    needed = fit.leaf(cells, domestic), abroad, at_home
    return Fit(needed, tuple(partial(shift.discounting, side) for side in sides))


def _rate_curves(fine: Currency, rows: Cells) -> Table:
    return Table(shift.rate_curves(fine, rows).table)


def survival(cell: Cells, method: Method, market: Market, times: Floats) -> tuple[Floats, Floats]:
    """One cell's fitted probability of surviving to each time, and its rate of default there."""
    domestic = Currency.of(cell, method, market, True)
    rows = cell.flat()
    table = fit.leaf(cell, domestic).evaluate(rows).values
    alone = rows.replace(rho_y_R=0.0)
    own = curves.solve(domestic, ("y",), alone, fit.multipliers_of(domestic, table))
    alive, defaults = domestic.timeline.at(own.values[0, :2], times)
    return alive, defaults / alive
