"""The one interface that both ways of fitting the hazard stand behind."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from engine.isda.pricer import IsdaPricer
from engine.isda.quoted import domestic_model, foreign_model, horizons
from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.method import Method
from engine.model.prices import Prices
from engine.model.pricing import Contracts, FittedCurves, Seconds
from engine.model.recipe import Recipe
from engine.montecarlo.paths import Contract
from engine.scaled.pricer import ScaledPricer
from engine.standard.model import StandardModel


class Pricer(Protocol):
    """Fits the hazard and any implied jump to each cell's market, and prices the cell."""

    def objections(self, has_one_market: bool) -> list[str]:
        """Return why its method cannot be used on one market, or on many, each with its cure."""

    def reads_of_fit(self, cells: Cells, has_foreign_curve: bool) -> set[str]:
        """Return the parameters in which some of these cells must differ to need two fits."""

    def price(self, contracts: Contracts, effects: Effects, wanted: Collection[str]) -> Prices:
        """Price a box of contracts. Only the `wanted` variables need mean anything."""

    def shares_leaves(self, cells: Cells, effects: Effects) -> bool:
        """Return whether leaves would save work for these cells, were they all on one market."""

    def shared_leaves(
        self, contracts: Contracts, effects: Effects, wanted: Collection[str]
    ) -> Recipe:
        """Return the recipe of contracts on one market, for whose cells it `shares_leaves`."""

    def seconds(
        self, cells: Cells, sample: Contracts | None, effects: Effects, wanted: Collection[str]
    ) -> Seconds:
        """Return what `price` takes for a sweep's cells, given some of its contracts if any."""

    def fitted_curves(self, contract: Contracts) -> FittedCurves:
        """Return what the fit of a single flat cell makes of its market."""

    def to_simulate(self, contract: Contracts) -> list[Contract]:
        """Return the foreign and the domestic contract of a single flat cell, under its fit."""


def pricer_for(method: Method, extremes: Cells | None = None) -> Pricer:
    """Return the pricer of the method's hazard.

    `extremes` has the ends of each parameter's range over a sweep that is priced box by box.
    """
    if method.hazard == "isda":
        return IsdaPricer(method)
    return ScaledPricer(method, extremes)


def standard_model(contract: Contracts, method: Method, side: str) -> StandardModel:
    """Return the ISDA standard model on the domestic or the foreign curve of a single flat cell.

    Where the market has no such curve, it is the one that the model's own rate gives.
    """
    market = contract.markets.take(contract.market_row)
    if side == "domestic":
        return domestic_model(contract.cells, market)
    own_guide = np.zeros(1, int)
    model, _ = foreign_model(
        contract.cells, market, horizons(contract), own_guide, method.tolerance
    )
    return model


def discount_factors(contracts: Contracts, tolerance: float) -> tuple[Floats, Floats]:
    """Return the domestic and the foreign discount factor to the end of each flat contract.

    They are those of the curves that discount a CDS, with the cells' shifts of the rates.
    """
    markets = contracts.markets.take(contracts.market_row)
    years = (contracts.end - markets.today) / 365
    own_guides = np.arange(len(years))
    foreign, _ = foreign_model(contracts.cells, markets, np.floor(years) + 1, own_guides, tolerance)
    return domestic_model(contracts.cells, markets).discounts(years), foreign.discounts(years)
