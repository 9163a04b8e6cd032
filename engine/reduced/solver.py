"""The default solver: FX divided out, uncorrelated factors apart, one march for every date."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.market import Fit, Market, schedule_of
from engine.model.method import Method
from engine.model.prices import Legs, Prices, assemble
from engine.model.recipe import Leaf, Recipe, Table, faults_of
from engine.rbf.blocks import Members
from engine.reduced import curves, families, fit, shift, weights
from engine.reduced.currency import Currency
from engine.reduced.legs import legs
from engine.reduced.tables import Curves, Weights

_NAMES = {"y": "hazard", "R": "recovery", "rf": "rate"}


def objections(cells: Cells, method: Method, has_market: bool) -> list[str]:
    return []


def recipe(cells: Cells, method: Method, market: Market | None) -> Recipe:
    foreign, domestic = (Currency.of(cells, method, market, side) for side in (False, True))
    fitted = fit.leaf(cells, domestic) if market else None
    first, second = _leaves(cells, foreign, fitted), _leaves(cells, domestic, fitted)
    reduce = partial(_reduce, foreign, domestic, len(first), method.tolerance)
    return Recipe((*first, *second), reduce)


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
    leaves = fit.leaf(cells, domestic), abroad, at_home
    return Fit(leaves, tuple(partial(shift.discounting, side) for side in sides))


def _leaves(cells: Cells, currency: Currency, fitted: Leaf | None) -> list[Leaf]:
    """The contract, then one leaf for each family of factors."""
    terms = {"maturity"} if currency.market else {"maturity", "coupons_per_year"}
    leaves = [
        Leaf(
            f"weigh_{currency.name}_contract",
            weights.reads(currency, cells) | terms,
            partial(_contracts, currency),
            Weights.columns(currency.timeline),
            _contract_seconds,
            count=_no_solves,
            context=currency,
        )
    ]
    if fitted and currency.domestic:
        return [*leaves, fitted]
    for family in families.families(currency, cells):
        needs = (fitted,) if fitted and "y" in family else ()
        reads = families.reads(currency, cells, family).union(*(need.reads for need in needs))
        leaves.append(
            Leaf(
                "_".join(["solve", currency.name, *(_NAMES[factor] for factor in family)]),
                reads,
                partial(_curves, currency, family),
                Curves.columns(currency.timeline),
                partial(curves.seconds, currency, family),
                needs,
                None if needs else partial(curves.count, currency, family),
                currency,
            )
        )
    return leaves


def _contracts(currency: Currency, rows: Cells) -> Table:
    table = []
    for k, (discounting, error) in enumerate(weights.discountings(currency, rows)):
        schedule = schedule_of(currency.market, rows["maturity"][k], rows["coupons_per_year"][k])
        table.append(weights.row(currency, schedule, discounting, rows["settlement_lag"][k], error))
    return Table(np.array(table))


def _curves(currency: Currency, family: Members, rows: Cells, *fitted: Floats) -> Table:
    multipliers = fit.multipliers_of(currency, *fitted) if fitted else None
    return Table(curves.solve(currency, family, rows, multipliers).table)


def _rate_curves(fine: Currency, rows: Cells) -> Table:
    return Table(shift.rate_curves(fine, rows).table)


def _contract_seconds(rows: Cells) -> float:
    return float(7e-4 + 4e-6 * np.mean(rows["maturity"] * rows["coupons_per_year"]))


def _no_solves(rows: Cells) -> int:
    return 0


def _legs(currency: Currency, tables: Sequence[Table]) -> Legs:
    contract, *factors = (table.values for table in tables)
    timeline = currency.timeline
    return legs(Weights(timeline, contract), [Curves(timeline, table) for table in factors])


def _reduce(
    foreign: Currency,
    domestic: Currency,
    split: int,
    tolerance: float,
    cells: Cells,
    tables: Sequence[Table],
) -> Prices:
    abroad, at_home = _legs(foreign, tables[:split]), _legs(domestic, tables[split:])
    return assemble(cells, abroad, at_home, tolerance, faults_of(tables))
