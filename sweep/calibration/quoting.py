"""A scenario's model at the contracts that are quoted, with every swept parameter held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.market import Marks
from engine.model.moving.rows import MarketRows, Quotes, Rates
from engine.model.parameters import (
    DEFAULTS,
    IMPLIED,
    IS_IMPLIED,
    Value,
    declared,
    parameter,
    split_address,
)
from engine.model.prices import Prices
from engine.model.pricing import Contracts, FittedCurves
from engine.pricers import Pricer, pricer_for, standard_model
from engine.standard.flat import FlatHazard
from engine.standard.model import StandardModel
from store.schema import VALUES
from sweep.errors import BadInputError
from sweep.market.markets import holding
from sweep.market.snapshot import Snapshot
from sweep.market.views import only_row
from sweep.messages.problems import RefusalError
from sweep.scenario.dimensions import CASE, SAMPLE
from sweep.scenario.resolved import Scenario
from sweep.scenario.work import MEMORY
from sweep.valuation.cds import why_lacking


def _settled(scenario: Scenario) -> dict[str, float]:
    """Return the parameters that a history has given, as they are in the first case."""
    own = (each for each in scenario.coordinates if {*each.dimensions} <= {CASE})
    return {
        each.name: float(np.nan_to_num(each.values.flat[0])) for each in own if declared(each.name)
    }


def only_market(scenario: Scenario, foreign: int = 1) -> Scenario:
    """Reduce a scenario of one name and day to a single cell, in two of its currencies.

    `foreign` is the place of the foreign one. Raises BadInputError if data for it is missing.
    """
    if scenario.markets is None or (scenario.has_one_market and not scenario.addresses):
        return scenario
    markets, parameters = scenario.valued_markets, _first_cell_in(scenario, foreign)
    try:
        snapshot = markets.snapshot(0, 0, foreign)
        if np.isfinite(markets.array("quote_fault")[0, 0, foreign]):
            raise RefusalError(markets.why_unquoted(0, 0, foreign))
        for name, value in parameters.items():
            if value != IMPLIED and np.isnan(value):
                raise RefusalError(why_lacking(name))
    except RefusalError as refusal:
        raise BadInputError(f"{scenario.source}: [market]: {refusal}") from None
    if not snapshot.tenors("foreign") and parameters["gamma_z"] == IMPLIED:
        parameters["gamma_z"] = 0.0
    return Scenario(
        source=scenario.source,
        title=scenario.title,
        text=scenario.text,
        overrides=scenario.overrides,
        parameters=parameters,
        axes=(),
        method=scenario.method,
        markets=holding(snapshot),
        dates=(snapshot.trade_date,),
        remarks=scenario.remarks,
    )


def _first_cell_in(scenario: Scenario, foreign: int) -> dict[str, Value]:
    """Return the parameters of the first cell in a foreign currency. Swept ones are as today."""
    cells = scenario.cells
    is_in_currency = np.broadcast_to(scenario.places.currency == foreign, cells.shape)
    first = np.unravel_index(is_in_currency.argmax(), cells.shape)
    of_markets = (
        coordinate.name
        for coordinate in scenario.coordinates
        if SAMPLE not in coordinate.dimensions and coordinate.name not in ("maturity", "coupon_bp")
    )
    addressed = (split_address(name)[1] for name in scenario.parameters if split_address(name)[0])

    parameters: dict[str, Value] = dict(DEFAULTS)
    parameters |= {name: mark for name, mark in scenario.today.items() if name in cells.values}
    parameters |= {
        name: value for name, value in scenario.parameters.items() if name in cells.values
    }
    for name in (*of_markets, *addressed):
        if declared(name) and name in cells.values:
            parameters[name] = float(np.broadcast_to(cells[name], cells.shape)[first])
    if scenario.implies_jump:
        parameters["gamma_z"] = IMPLIED
    return parameters


@dataclass(frozen=True)
class QuotedContracts:
    """Some quoted contracts of one currency, by rising end."""

    tenors: Sequence[str]
    #: The ordinal on which each ends.
    ends: Ints
    marks: Marks

    @classmethod
    def of(cls, quotes: Quotes) -> "QuotedContracts":
        """Return those of the first row."""
        places = quotes.by_rising_end(0)
        marks = Marks(quotes.kind, *quotes.marks[0][:, places].copy())
        return cls([quotes.tenors[k] for k in places], quotes.ends[0, places], marks)

    def __len__(self) -> int:
        return len(self.tenors)


@dataclass(frozen=True)
class Quoting:
    scenario: Scenario
    data: Snapshot
    #: The same as a pricer takes it, in one row.
    market: MarketRows
    #: The swept parameters, and the values at which they are held.
    held: dict[str, float]
    implies_jump: bool

    @classmethod
    def of(cls, scenario: Scenario) -> "Quoting":
        """Set a scenario up to price its own quotes, with swept parameters at [today] or default.

        Raises BadInputError unless it has one name on one day, and uses the reduced solver.
        """
        source = scenario.source
        if scenario.markets is None:
            raise BadInputError(f"{source}: [market]: it is missing; add it, with quotes")
        if scenario.valued_markets.size > 1:
            cure = f"--set name={scenario.markets.names[0]} --set date={scenario.dates[-1]}"
            raise BadInputError(
                f"{source}: [market]: this takes one name on one day; choose, as in {cure}"
            )
        scenario = only_market(scenario)
        if scenario.method.solver != "reduced":
            raise BadInputError(f'{source}: [method] solver: this needs solver = "reduced"')
        data = scenario.snapshot
        assert data is not None
        settled = _settled(scenario)
        varying = [axis.name for axis in scenario.axes]
        varying += [
            coordinate.name for coordinate in scenario.coordinates if coordinate.name not in settled
        ]
        swept = (n for n in varying if declared(n) and n not in ("maturity", "coupon_bp"))
        held = {name: scenario.today.get(name, float(parameter(name).default)) for name in swept}
        implies_jump = scenario.implies_jump and bool(data.tenors("foreign"))
        return cls(scenario, data, only_row(scenario.valued_markets), held, implies_jump)

    @property
    def _pricer(self) -> Pricer:
        return pricer_for(self.scenario.method)

    @property
    def point(self) -> dict[str, float]:
        """The numbers of its one cell."""
        fixed = {k: v for k, v in self.scenario.parameters.items() if not isinstance(v, str)}
        implied = {IS_IMPLIED: 1.0, "gamma_z": 0.0} if self.implies_jump else {}
        return DEFAULTS | fixed | _settled(self.scenario) | self.held | implied

    def quotes(self, side: str) -> QuotedContracts:
        return QuotedContracts.of(
            self.market.foreign if side == "foreign" else self.market.domestic
        )

    def years_to(self, ends: Ints) -> Floats:
        return np.asarray((ends - self.market.today[0]) / 365)

    def coupons_bp(self, quotes: QuotedContracts) -> Floats:
        """Return the coupon at which each quote's upfront is given."""
        if quotes.marks.kind == "par":
            return np.full(len(quotes), self.point["coupon_bp"])
        return quotes.marks.coupon_bp

    def _contracts(self, ends: Ints, changes: Mapping[str, Any]) -> Contracts:
        cells = Cells.single(**self.point).flat().replace(maturity=self.years_to(ends), **changes)
        return Contracts.on_one_market(cells, self.market, ends)

    def price(
        self, ends: Ints, changes: Mapping[str, Any], effects: Effects | None = None
    ) -> Prices:
        """Price contracts with these ends, with some parameters changed."""
        contracts, effects = self._contracts(ends, changes), effects or {}
        if self._pricer.shares_leaves(contracts.cells, effects):
            recipe = self._pricer.shared_leaves(contracts, effects, VALUES)
            return recipe.price(contracts.cells, MEMORY)
        return self._pricer.price(contracts, effects, (*VALUES, *effects))

    def price_quotes(
        self, side: str, changes: Mapping[str, float] | None = None, effects: Effects | None = None
    ) -> Prices:
        """Price one currency's quoted contracts, each at its own coupon."""
        quotes = self.quotes(side)
        return self.price(
            quotes.ends, {**(changes or {}), "coupon_bp": self.coupons_bp(quotes)}, effects
        )

    def fitted_curves(self, side: str) -> FittedCurves:
        """Return the fit, as far as the last quote of one currency."""
        return self._pricer.fitted_curves(self._contracts(self.quotes(side).ends[-1:], {}))

    def _standard_model(self, side: str) -> StandardModel:
        contract = self._contracts(self.quotes(side).ends[-1:], {})
        return standard_model(contract, self.scenario.method, side)

    def converter(self, side: str) -> FlatHazard | None:
        """Return what links a currency's quoted spreads to upfronts, unless it has par spreads."""
        quotes = self.quotes(side)
        if quotes.marks.kind == "par":
            return None
        model = self._standard_model(side).take(np.zeros(len(quotes), int))
        return FlatHazard(model, quotes.ends, quotes.marks)

    def abroad(self) -> "Quoting":
        """Return a copy with the foreign quotes and curve in the place of the domestic ones.

        The domestic bootstrap then fits the foreign quotes by themselves, with no jump.
        """
        market, rates = self.market, self.market.foreign_rates
        if rates is None:
            # With no foreign curve, tabulate the model's own, up to a week past the last quote.
            days = np.linspace(0, self.quotes("foreign").ends[-1] - market.today[0] + 7, 41)[1:]
            discounts = np.exp(self._standard_model("foreign").log_discounts(days / 365))
            rates = Rates(days[None], discounts, np.zeros(1, int))
        as_domestic = replace(
            market,
            domestic=market.foreign,
            anchor=market.foreign,
            domestic_rates=rates,
            foreign_rates=rates,
            domestic_calendar=market.foreign_calendar,
        )
        return replace(self, market=as_domestic, implies_jump=False)
