"""A scenario's model at the contracts that are quoted, with every swept parameter held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine import solvers
from engine.isda import solver as isda
from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.changes import Effects
from engine.model.contract import Discounting
from engine.model.market import Market, Quote
from engine.model.moving.rows import END, MARKET_ROW, MarketRows, one_row
from engine.model.parameters import (
    DEFAULTS,
    IMPLIED,
    IS_IMPLIED,
    declared,
    parameter,
    split_address,
)
from engine.model.prices import Prices
from engine.model.standard import StandardModel
from engine.reduced import solver as reduced
from engine.reduced.currency import Currency
from engine.reduced.legs import weights
from store.schema import VALUES
from sweep.errors import BadInputError
from sweep.market.conventions import calendar
from sweep.market.snapshot import Snapshot
from sweep.messages.problems import RefusalError
from sweep.scenario.dimensions import CASE, SAMPLE
from sweep.scenario.pricing import MEMORY
from sweep.scenario.resolved import Scenario
from sweep.scenario.routes import OwnTimeline
from sweep.valuation.plain import why_lacking


def _settled(scenario: Scenario) -> dict[str, float]:
    """The parameters that a history has given, as they are in its first case."""
    own = (each for each in scenario.coordinates if {*each.dimensions} <= {CASE})
    return {
        each.name: float(np.nan_to_num(each.values.flat[0])) for each in own if declared(each.name)
    }


def only_market(scenario: Scenario, foreign: int = 1) -> Scenario:
    """A scenario of one name and day, on that market in two currencies."""
    markets, cells = scenario.markets, scenario.cells
    if markets is None or (markets.alone and not markets.history and not scenario.addresses):
        return scenario
    is_there = np.broadcast_to(scenario.places.currency == foreign, cells.shape)
    first = np.unravel_index(is_there.argmax(), cells.shape)
    parameters = {name: own for name, own in scenario.parameters.items() if name in cells.values}
    for each in (
        each for each in scenario.coordinates if declared(each.name) and each.name in cells.values
    ):
        if SAMPLE not in each.dimensions and each.name not in ("maturity", "coupon_bp"):
            parameters[each.name] = float(np.broadcast_to(cells[each.name], cells.shape)[first])
    for name in (split_address(name)[1] for name in scenario.parameters if split_address(name)[0]):
        if declared(name):
            parameters[name] = float(np.broadcast_to(cells[name], cells.shape)[first])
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
    #: Whether the foreign quotes stand in the place of the domestic ones.
    is_abroad: bool = False

    @classmethod
    def of(cls, scenario: Scenario) -> "Quoting":
        markets, source = scenario.markets, scenario.source
        if markets and markets.size > 1:
            cure = f"--set name={markets.names[0]} --set date={markets.days[-1]}"
            raise BadInputError(
                f"{source}: [market]: this takes one name on one day; choose, as in {cure}"
            )
        scenario = only_market(scenario)
        data = scenario.markets.alone if scenario.markets else None
        market = OwnTimeline(scenario, data).market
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
        if self.scenario.method.follows_isda:
            return isda.price(
                *self._as_rows(cells, market),
                self.scenario.method,
                effects or {},
                (*VALUES, *(effects or ())),
            )
        return solvers.recipe(cells, self.scenario.method, market, effects).price(cells, MEMORY)

    def _as_rows(self, cells: Cells, market: Market) -> tuple[Cells, MarketRows]:
        """The same, as the fit that follows the ISDA model takes them."""
        today, (at_home, abroad) = self.data.trade_date, self.data.holidays
        if self.is_abroad:
            at_home = abroad
        own = {MARKET_ROW: 0.0, END: today.toordinal() + np.rint(365 * cells["maturity"])}
        own[IS_IMPLIED] = cells.values.get(IS_IMPLIED, 0.0)
        return cells.replace(**own), one_row(
            market, today.toordinal(), calendar(at_home), calendar(abroad)
        )

    def survival(self, times: Floats) -> tuple[Floats, Floats]:
        """The fitted probability of surviving to each time, and the rate of default there."""
        cells, market = self.at(self.market.quotes[-1:], {})
        if not self.scenario.method.follows_isda:
            return reduced.survival(
                cells, self.scenario.method, self.at(self.market.quotes, {})[1], times
            )
        credit = isda.paths(
            *self._as_rows(cells, market), self.scenario.method
        ).levels.domestic.credit
        interval = np.searchsorted(credit.knots[0, 1:-1], times, "right")
        hazards = credit.hazards[0, interval]
        return credit.alive[0, interval] * np.exp(
            -hazards * (times - credit.knots[0, interval])
        ), hazards

    def implied_jumps(self) -> Floats:
        """One for each foreign quote. Where it varies in time, its mean up to that quote's end."""
        quotes, method = self.market.foreign_quotes, self.scenario.method
        cells, market = self.at(quotes, {})
        if not method.follows_isda:
            return reduced.implied_jumps(cells.within((slice(0, 1),)), method, market)
        marched = isda.paths(
            *self._as_rows(cells.flat().take(np.array([-1])), market), method
        ).marched
        assert marched is not None
        edges = np.array([0.0, *(quote.pillar for quote in quotes)])
        times = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(64) + 0.5) / 64
        return np.asarray(
            np.expm1(marched.log_jump.at(times.ravel())).reshape(times.shape).mean(axis=1)
        )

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
