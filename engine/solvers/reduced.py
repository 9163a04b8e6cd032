"""The default solver: FX divided out, uncorrelated factors apart, one march for every date."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from engine import bootstrap
from engine.arrays import Floats
from engine.blocks import Members
from engine.cells import Cells
from engine.currency import Currency
from engine.market import Market
from engine.method import Method
from engine.prices import Prices, assemble
from engine.recipe import Leaf, Recipe, Table, faults_of

_NAMES = {"y": "hazard", "R": "recovery", "rf": "rate"}


def objections(cells: Cells, method: Method, has_market: bool) -> list[str]:
    return []


def recipe(cells: Cells, method: Method, market: Market | None) -> Recipe:
    foreign, domestic = (Currency.of(cells, method, market, side) for side in (False, True))
    fit = bootstrap.leaf(cells, domestic)
    first, second = _leaves(cells, foreign, fit), _leaves(cells, domestic, fit)
    reduce = partial(_reduce, foreign, domestic, len(first), method.tolerance)
    return Recipe((*first, *second), reduce)


def _leaves(cells: Cells, currency: Currency, fit: Leaf | None) -> list[Leaf]:
    """The contract, then one leaf for each family of factors."""
    leaves = [
        Leaf(
            f"weigh_{currency.name}_contract",
            currency.contract_reads(cells),
            partial(_contracts, currency),
            currency.contract_columns,
            _contract_seconds,
            count=_no_solves,
        )
    ]
    for family in currency.families(cells):
        needs = (fit,) if fit and "y" in family else ()
        reads = currency.reads(cells, family).union(*(need.reads for need in needs))
        leaves.append(
            Leaf(
                "_".join(["solve", currency.name, *(_NAMES[factor] for factor in family)]),
                reads,
                partial(_curves, currency, family),
                currency.curve_columns,
                partial(currency.seconds, family),
                needs,
                None if needs else partial(_count, currency, family),
            )
        )
    return leaves


def _contracts(currency: Currency, rows: Cells) -> Table:
    return Table(currency.contracts(rows))


def _curves(currency: Currency, family: Members, rows: Cells, fit: Floats | None = None) -> Table:
    return Table(currency.curves(family, rows, fit))


def _contract_seconds(rows: Cells) -> float:
    return float(7e-4 + 4e-6 * np.mean(rows["maturity"] * rows["coupons_per_year"]))


def _no_solves(rows: Cells) -> int:
    return 0


def _count(currency: Currency, family: Members, rows: Cells) -> int:
    return sum(len(batch) for _, batch, _ in currency.batches(family, rows))


def _reduce(
    foreign: Currency,
    domestic: Currency,
    split: int,
    tolerance: float,
    cells: Cells,
    tables: Sequence[Table],
) -> Prices:
    values = [table.values for table in tables]
    foreign_legs = foreign.legs(values[0], values[1:split])
    domestic_legs = domestic.legs(values[split], values[split + 1 :])
    return assemble(cells, foreign_legs, domestic_legs, tolerance, faults_of(tables))
