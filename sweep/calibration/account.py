"""What was understood of a market, and what the model makes of each quote."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.model.arrays import BP, Floats
from engine.model.market import Curve, Market, Quote
from engine.model.parameters import IMPLIED, Value, is_shock, parameter
from engine.model.prices import Prices
from engine.model.standard import StandardModel
from sweep.calibration.overview import of_tables
from sweep.calibration.quoting import Quoting, only_market
from sweep.errors import BadInputError
from sweep.market import conventions, quantos
from sweep.scenario.pricing import require_values
from sweep.scenario.resolved import Scenario


@dataclass(frozen=True)
class Account:
    #: All that is shown as text or JSON.
    facts: dict[str, Any]
    #: For each currency that has a fit: years, and the rate of default at each.
    hazards: dict[str, tuple[Floats, Floats]]
    #: At the end of each quote that is fitted: years, and the model's foreign spread.
    model: tuple[Floats, Floats]
    #: A number, or "implied".
    gamma_z: Value
    warnings: list[str]


def _as_domestic(quoting: Quoting) -> Quoting:
    """The foreign quotes with a fit of their own, on the foreign curve."""
    quotes = quoting.data.quotes_of("foreign")
    curve = quoting.market.foreign_curve
    if curve is None:
        times = np.linspace(0, quotes[-1].schedule.horizon, 41)[1:]
        discounts = quoting.discounting("foreign", quotes).discount(times)
        curve = Curve(tuple(times.tolist()), tuple(discounts.tolist()))
    return replace(quoting, market=Market(quotes, curve, curve, {}), is_abroad=True)


def _repriced(
    quote: Quote, converter: StandardModel | None, prices: Prices, k: int, side: str
) -> dict[str, float]:
    """What the model makes of the quote in place `k`."""
    names = (
        ("par_spread", "upfront") if side == "foreign" else ("domestic_spread", "domestic_upfront")
    )
    (spread, upfront), mark = (float(prices.values[name][k]) for name in names), quote.mark
    error = spread - mark.value
    if converter:
        is_spread = mark.kind == "quoted"
        wanted = converter.upfront(np.array([mark.value]))[0] if is_spread else mark.value
        error = float(upfront - wanted) / BP
    return {"par_spread": spread, "upfront": upfront, "repricing_error_bp": error}


def _implied(quoting: Quoting, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The pieces of the jump. The foreign quotes' `rows` become those of the model that has it."""
    quotes, data = quoting.market.foreign_quotes, quoting.data
    prices, converters = quoting.price(quotes, {}), quoting.converters("foreign", quotes)
    require_values(quoting.scenario, prices)
    for k, row in enumerate(rows):
        row |= _repriced(quotes[k], converters[k], prices, k, "foreign")
    jumps = quoting.implied_jumps()
    follows_isda = quoting.scenario.method.follows_isda
    pillars = [data.piece_end(quoted, follows_isda) for quoted in data.quotes if quoted.foreign]
    starts, ends = [data.trade_date, *pillars[:-1]], [*pillars[:-1], None]
    return [
        {
            "tenor": quote.tenor,
            "from_date": start.isoformat(),
            "to_date": end and end.isoformat(),
            "from_years": conventions.years(data.trade_date, start),
            "gamma_z": jump,
        }
        for quote, start, end, jump in zip(quotes, starts, ends, jumps.tolist(), strict=True)
    ]


def _rows(quoting: Quoting, side: str) -> tuple[list[dict[str, Any]], tuple[Floats, Floats]]:
    """The quotes that a market has as its domestic ones, under the fit of the hazard to them."""
    quotes = quoting.market.quotes
    prices = quoting.price(quotes, {})
    require_values(quoting.scenario, prices)
    cells, _ = quoting.at(quotes, {})
    ends = cells["maturity"]
    times = np.linspace(0, ends[-1], 600)[1:]
    alive, hazard = quoting.survival(np.append(ends, times))
    dates = {quoted.tenor: quoted.maturity for quoted in quoting.data.quotes}
    rows = []
    for k, (quote, converter) in enumerate(
        zip(quotes, quoting.converters("domestic", quotes), strict=True)
    ):
        mark = quote.mark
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
                "survival": float(alive[k]),
                **_repriced(quote, converter, prices, k, "domestic"),
            }
        )
    return rows, (times, hazard[len(ends) :])


def _add_relative_forms(rows: list[dict[str, Any]], kind: str) -> None:
    domestic = {row["tenor"]: row["quote"] for row in rows if row["side"] == "domestic"}
    for row in (row for row in rows if row["side"] == "foreign" and row["tenor"] in domestic):
        row |= {
            "foreign_quote_type": kind,
            "quanto": quantos.relative(kind, domestic[row["tenor"]], row["quote"]),
        }


def account(scenario: Scenario, foreign: int = 1) -> Account:
    """Of a scenario of one name and day, in one of its foreign currencies."""
    quoting = Quoting.of(only_market(scenario, foreign))
    rates = scenario.markets.fx if scenario.markets else None
    held, data = dict(quoting.held), quoting.data
    shocks = ("gamma_z_shift", "fx_scale", *filter(is_shock, quoting.point))
    quoting = replace(quoting, held=held | {k: float(parameter(k).default) for k in shocks})
    hazards, warnings, pieces = {}, [], []
    quotes, hazards["domestic"] = _rows(quoting.without_implied_jump(), "domestic")
    if data.quotes_of("foreign"):
        try:
            rows, hazards["foreign"] = _rows(_as_domestic(quoting), "foreign")
            quotes += rows
        except BadInputError as error:
            warnings += [f"among the foreign quotes: {problem}" for problem in error.problems]
    if quoting.market.foreign_quotes:
        try:
            pieces = _implied(quoting, [row for row in quotes if row["side"] == "foreign"])
        except BadInputError as error:
            warnings += [f"no jump is implied: {problem}" for problem in error.problems]
    if kind := scenario.markets and scenario.markets.quanto:
        _add_relative_forms(quotes, kind)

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
        "hazard": scenario.method.hazard,
        "domestic": data.domestic,
        "foreign": data.foreign,
        **of_tables(scenario),
        "quotes": quotes,
        "implied_gamma_z": pieces,
        "fx": None if rates is None else rates.item(0, foreign - 1),
        "estimates": {c.name: c.values.item() for c in scenario.coordinates if not c.dimensions},
        "curves": curves,
        "held": held,
    }
    by_end = {
        q.schedule.maturity: q for q in (*quoting.market.foreign_quotes, *quoting.market.quotes)
    }
    years, contracts = np.array(sorted(by_end)), [by_end[end] for end in sorted(by_end)]
    return Account(
        facts,
        hazards,
        (years, quoting.price(contracts, {}).values["par_spread"]),
        IMPLIED if quoting.market.foreign_quotes else quoting.point["gamma_z"],
        warnings,
    )
