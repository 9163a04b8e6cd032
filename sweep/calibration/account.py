"""What was understood of a market, and what the model makes of each quote."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.model.arrays import BP, Floats
from engine.model.market import Curve, Market
from engine.model.parameters import is_shock, parameter
from engine.reduced.solver import survival
from sweep.calibration.quoting import Quoting
from sweep.errors import BadInputError
from sweep.market import conventions
from sweep.scenario.pricing import require_values
from sweep.scenario.resolved import Scenario


@dataclass(frozen=True)
class Account:
    #: All that is shown as text or JSON.
    facts: dict[str, Any]
    #: For each currency that has a fit: years, and the rate of default at each.
    hazards: dict[str, tuple[Floats, Floats]]
    #: At the end of each domestic quote: years, and the foreign spread of the scenario's model.
    model: tuple[Floats, Floats]
    gamma_z: float
    warnings: list[str]


def _as_domestic(quoting: Quoting) -> Quoting:
    """The foreign quotes with a fit of their own, on the foreign curve."""
    quotes = quoting.data.quotes_of("foreign")
    curve = quoting.market.foreign_curve
    if curve is None:
        times = np.linspace(0, quotes[-1].schedule.horizon, 41)[1:]
        discounts = quoting.discounting("foreign", quotes).discount(times)
        curve = Curve(tuple(times.tolist()), tuple(discounts.tolist()))
    return replace(quoting, market=Market(quotes, curve, curve, {}))


def _rows(quoting: Quoting, side: str) -> tuple[list[dict[str, Any]], tuple[Floats, Floats]]:
    quotes, method = quoting.market.quotes, quoting.scenario.method
    prices = quoting.price(quotes, {})
    require_values(quoting.scenario, prices)
    cells, market = quoting.at(quotes, {})
    ends = cells["maturity"]
    times = np.linspace(0, ends[-1], 600)[1:]
    alive, hazard = survival(cells.within((slice(0, 1),)), method, market, np.append(ends, times))
    dates = {quoted.tenor: quoted.maturity for quoted in quoting.data.quotes}
    rows = []
    for k, (quote, converter) in enumerate(
        zip(quotes, quoting.converters("domestic", quotes), strict=True)
    ):
        spread, upfront = (
            float(prices.values[f"domestic_{name}"][k]) for name in ("spread", "upfront")
        )
        mark, error = quote.mark, spread - quote.mark.value
        if converter:
            wanted = (
                converter.upfront(np.array([mark.value]))[0]
                if mark.kind == "quoted"
                else mark.value
            )
            error = float(upfront - wanted) / BP
        rows.append(
            {
                "currency": getattr(quoting.data, side) or side,
                "side": side,
                "tenor": quote.tenor,
                "end_date": dates[quote.tenor].isoformat(),
                "years": float(ends[k]),
                "quote_type": mark.kind,
                "quote": mark.value,
                "coupon_bp": float(cells["coupon_bp"][k]),
                "recovery": None if mark.kind == "par" else mark.recovery,
                "par_spread": spread,
                "upfront": upfront,
                "survival": float(alive[k]),
                "repricing_error_bp": error,
            }
        )
    return rows, (times, hazard[len(ends) :])


def account(scenario: Scenario) -> Account:
    quoting = Quoting.of(scenario)
    held, data = dict(quoting.held), quoting.data
    unshocked = {name: float(parameter(name).default) for name in quoting.point if is_shock(name)}
    quoting = replace(quoting, held=held | unshocked)
    hazards, warnings = {}, []
    quotes, hazards["domestic"] = _rows(quoting, "domestic")
    if data.quotes_of("foreign"):
        try:
            rows, hazards["foreign"] = _rows(_as_domestic(quoting), "foreign")
            quotes += rows
        except BadInputError as error:
            warnings += [f"among the foreign quotes: {problem}" for problem in error.problems]
    curves = {}
    for side in ("domestic", "foreign"):
        pillars = getattr(data, f"{side}_curve") or ()
        times = [conventions.years(data.trade_date, day) for day, _ in pillars]
        curves[side] = [
            {"date": day.isoformat(), "years": t, "discount": own, "zero_rate": -math.log(own) / t}
            for (day, own), t in zip(pillars, times, strict=True)
        ]
    facts = {
        "trade_date": data.trade_date.isoformat(),
        "roll": data.roll,
        "domestic": data.domestic,
        "foreign": data.foreign,
        "read": {key: reading.to_json() for key, reading in data.readings.items()},
        "quotes": quotes,
        "curves": curves,
        "held": held,
    }
    at_home = quoting.market.quotes
    years = np.array([quote.schedule.maturity for quote in at_home])
    return Account(
        facts,
        hazards,
        (years, quoting.price(at_home, {}).values["par_spread"]),
        quoting.point["gamma_z"],
        warnings,
    )
