"""A scenario's model at the contracts that are quoted, with every swept parameter held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine import solvers
from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.contract import Discounting
from engine.model.market import Market, Quote
from engine.model.parameters import DEFAULTS, IMPLIED, IS_IMPLIED, declared, parameter
from engine.model.prices import Prices
from engine.model.standard import StandardModel
from engine.reduced.currency import Currency
from engine.reduced.legs import weights
from sweep.errors import BadInputError
from sweep.market.snapshot import Snapshot
from sweep.messages.problems import RefusalError
from sweep.scenario.batches import why_lacking
from sweep.scenario.pricing import MEMORY
from sweep.scenario.resolved import CASE, SAMPLE, Scenario


def _settled(scenario: Scenario) -> dict[str, float]:
    """The parameters that a history has given, as they are in its first case."""
    own = (each for each in scenario.coordinates if {*each.dimensions} <= {CASE})
    return {
        each.name: float(np.nan_to_num(each.values.flat[0])) for each in own if declared(each.name)
    }


def only_market(scenario: Scenario, foreign: int = 1) -> Scenario:
    """A scenario of one name and day, on that market in two currencies."""
    markets, cells = scenario.markets, scenario.cells
    if markets is None or scenario.market:
        return scenario
    is_there = np.broadcast_to(scenario.places.currency == foreign, cells.shape)
    first = np.unravel_index(is_there.argmax(), cells.shape)
    parameters = dict(scenario.parameters)
    for each in (each for each in scenario.coordinates if declared(each.name)):
        if SAMPLE not in each.dimensions and each.name not in ("maturity", "coupon_bp"):
            parameters[each.name] = float(np.broadcast_to(cells[each.name], cells.shape)[first])
    parameters = DEFAULTS | parameters | ({"gamma_z": IMPLIED} if scenario.implies_jump else {})
    try:
        snapshot = markets.snapshot(0, 0, foreign)
        if np.isfinite(markets.array("quote_fault")[0, 0, foreign]):
            raise RefusalError(markets.why_unquoted(0, 0, foreign))
        for name in (name for name, value in parameters.items() if value != value):
            raise RefusalError(why_lacking(name))
    except RefusalError as refusal:
        raise BadInputError(f"{scenario.source}: [market]: {refusal}") from None
    if not snapshot.tenors("foreign") and parameters["gamma_z"] == IMPLIED:
        parameters["gamma_z"] = 0.0
    return scenario.on(snapshot, parameters)


@dataclass(frozen=True)
class Quoting:
    scenario: Scenario
    data: Snapshot
    market: Market
    #: The swept parameters, and the values at which they are held.
    held: dict[str, float]

    @classmethod
    def of(cls, scenario: Scenario) -> "Quoting":
        markets, source = scenario.markets, scenario.source
        if markets and markets.size > 1:
            cure = f"--set name={markets.names[0]} --set date={markets.days[-1]}"
            raise BadInputError(
                f"{source}: [market]: this takes one name on one day; choose, as in {cure}"
            )
        scenario = only_market(scenario)
        data, market = scenario.markets.alone if scenario.markets else None, scenario.market
        if data is None or market is None:
            raise BadInputError(f"{source}: [market]: it is missing; add it, with quotes")
        if scenario.method.solver != "reduced":
            raise BadInputError(f'{source}: [method] solver: this needs solver = "reduced"')
        varying = [axis.name for axis in scenario.axes]
        varying += [
            each.name for each in scenario.coordinates if each.name not in _settled(scenario)
        ]
        swept = [
            name for name in varying if declared(name) and name not in ("maturity", "coupon_bp")
        ]
        return cls(scenario, data, market, {name: float(parameter(name).default) for name in swept})

    @property
    def point(self) -> dict[str, float]:
        """Its jump is implied if the market has foreign quotes to imply it from."""
        fixed = {k: v for k, v in self.scenario.parameters.items() if not isinstance(v, str)}
        fixed |= _settled(self.scenario)
        implied = {IS_IMPLIED: 1.0, "gamma_z": 0.0} if self.market.foreign_quotes else {}
        return DEFAULTS | fixed | self.held | implied

    def without_implied_jump(self) -> "Quoting":
        return replace(self, market=replace(self.market, foreign_quotes=()))

    def at(self, quotes: Sequence[Quote], changes: Mapping[str, float]) -> tuple[Cells, Market]:
        """A cell for each quote, at that quote's coupon."""
        ends = [quote.schedule.maturity for quote in quotes]
        coupons = [
            self.point["coupon_bp"] if q.mark.kind == "par" else q.mark.coupon_bp for q in quotes
        ]
        cells = Cells.single(**self.point | dict(changes)).flat()
        contracts = {quote.schedule.maturity: quote.schedule for quote in quotes}
        cells = cells.replace(maturity=np.array(ends), coupon_bp=np.array(coupons))
        return cells, replace(self.market, contracts=contracts, foreign_contracts={})

    def price(
        self, quotes: Sequence[Quote], changes: Mapping[str, float], effects: Effects | None = None
    ) -> Prices:
        cells, market = self.at(quotes, changes)
        return solvers.recipe(cells, self.scenario.method, market, effects).price(cells, MEMORY)

    def discounting(self, side: str, quotes: Sequence[Quote]) -> Discounting:
        """A currency's curve or, if it has none, what the model's own rate gives."""
        cells, market = self.at(quotes, {})
        currency = Currency.of(cells, self.scenario.method, market, side == "domestic")
        setting = next(weights.settings(currency, cells.flat()))
        return setting.discounting.raised(setting.rates[0])

    def converters(self, side: str, quotes: Sequence[Quote]) -> list[StandardModel | None]:
        """The standard model behind each quote that is no par spread."""
        discounting = self.discounting(side, quotes)
        return [
            None if q.mark.kind == "par" else StandardModel(q.schedule, discounting, q.mark)
            for q in quotes
        ]


def quoted_bp(quotes: Sequence[Quote], converters: Sequence[StandardModel | None]) -> Floats:
    """The quotes as spreads: an upfront as its quoted spread."""
    return np.array(
        [
            model.quoted_bp(np.array([q.mark.value]))[0]
            if model and q.mark.kind == "upfront"
            else q.mark.value
            for q, model in zip(quotes, converters, strict=True)
        ]
    )


def model_bp(
    converters: Sequence[StandardModel | None], spreads: Floats, upfronts: Floats
) -> Floats:
    """The model's prices as spreads of the same type."""
    return np.array(
        [
            model.quoted_bp(upfronts[k : k + 1])[0] if model else spreads[k]
            for k, model in enumerate(converters)
        ]
    )
