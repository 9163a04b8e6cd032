"""What was understood of a market, and what the model makes of each quote."""

import math
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from engine.model.arrays import BP, Floats
from engine.model.parameters import IMPLIED, Value, is_shock, parameter
from sweep.calibration.overview import of_tables
from sweep.calibration.quoting import Quoting, only_market
from sweep.errors import BadInputError
from sweep.market import conventions, quantos
from sweep.market.snapshot import Pillars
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


def _repriced(quoting: Quoting, side: str) -> list[dict[str, float]]:
    """Return the model's par spread, upfront and repricing error for each of a side's quotes.

    The `side` is "domestic" or "foreign". Raises if the quotes have no fit.
    """
    prices, marks = quoting.price_quotes(side), quoting.quotes(side).marks
    require_values(quoting.scenario, prices)
    spreads = prices.values["par_spread" if side == "foreign" else "domestic_spread"]
    upfronts = prices.values["upfront" if side == "foreign" else "domestic_upfront"]
    errors_bp = spreads - marks.value
    if converter := quoting.converter(side):
        wanted = converter.upfronts(marks.value) if marks.kind == "quoted" else marks.value
        errors_bp = (upfronts - wanted) / BP
    return [
        {"par_spread": spread, "upfront": upfront, "repricing_error_bp": error_bp}
        for spread, upfront, error_bp in np.column_stack([spreads, upfronts, errors_bp]).tolist()
    ]


def _pieces_of_jump(quoting: Quoting) -> list[dict[str, Any]]:
    """Return a report row for each foreign quote: the implied FX jump, and when it applies."""
    curves, today = quoting.fitted_curves("foreign"), quoting.data.trade_date
    meeting_days = [date.fromordinal(end) for end in curves.piece_ends[:-1]]
    tenors, jumps = quoting.quotes("foreign").tenors, curves.implied_jumps().tolist()
    pieces = zip(tenors, [today, *meeting_days], [*meeting_days, None], jumps, strict=True)
    return [
        {
            "tenor": tenor,
            "from_date": start.isoformat(),
            "to_date": end and end.isoformat(),
            "from_years": conventions.years(today, start),
            "gamma_z": jump,
        }
        for tenor, start, end, jump in pieces
    ]


def _fit_of_hazard(
    quoting: Quoting, side: str
) -> tuple[list[dict[str, Any]], tuple[Floats, Floats]]:
    """Fit the hazard to one currency's quotes alone.

    Returns a row for each quote, and some times with the rate of default at each.
    """
    # Foreign quotes are fitted by putting them in the place of the domestic ones.
    quoting = quoting.abroad() if side == "foreign" else replace(quoting, implies_jump=False)
    quotes = quoting.quotes("domestic")
    repriced = _repriced(quoting, "domestic")
    marks, years = quotes.marks, quoting.years_to(quotes.ends)
    times = np.linspace(0, years[-1], 600)[1:]
    alive, hazard = quoting.fitted_curves("domestic").survival(np.append(years, times))
    rows = [
        {
            "currency": getattr(quoting.data, side) or side,
            "side": side,
            "tenor": tenor,
            "end_date": date.fromordinal(int(quotes.ends[k])).isoformat(),
            "years": float(years[k]),
            "quote_type": marks.kind,
            "quote": float(marks.value[k]),
            "coupon_bp": float(quoting.coupons_bp(quotes)[k]),
            "recovery": None if marks.kind == "par" else float(marks.recovery[k]),
            "survival": float(alive[k]),
            **repriced[k],
        }
        for k, tenor in enumerate(quotes.tenors)
    ]
    return rows, (times, hazard[len(years) :])


def _curve_rows(pillars: Pillars | None, today: date) -> list[dict[str, Any]]:
    """Return a report row for each pillar, with its continuously compounded zero rate."""
    rows = []
    for day, discount in pillars or ():
        years = conventions.years(today, day)
        zero_rate = -math.log(discount) / years
        rows.append(
            {"date": day.isoformat(), "years": years, "discount": discount, "zero_rate": zero_rate}
        )
    return rows


def _foreign_spreads(quoting: Quoting) -> tuple[Floats, Floats]:
    """Return the years to the end of each quote that is fitted, and the foreign spread there."""
    ends = quoting.quotes("domestic").ends
    if quoting.implies_jump:
        ends = np.union1d(ends, quoting.quotes("foreign").ends)
    return quoting.years_to(ends), quoting.price(ends, {}).values["par_spread"]


def _add_relative_forms(rows: list[dict[str, Any]], kind: str) -> None:
    domestic = {row["tenor"]: row["quote"] for row in rows if row["side"] == "domestic"}
    for row in (row for row in rows if row["side"] == "foreign" and row["tenor"] in domestic):
        row |= {
            "foreign_quote_type": kind,
            "quanto": quantos.relative(kind, domestic[row["tenor"]], row["quote"]),
        }


def account(scenario: Scenario, foreign: int = 1) -> Account:
    """Return the report on one name and day: its quotes, curves, fits and implied FX jump.

    `foreign` is the place of the foreign currency. Shocks are set aside. Foreign quotes that cannot
    be fitted give warnings, and no error.
    """
    quoting = Quoting.of(only_market(scenario, foreign))
    held, data, markets = quoting.held, quoting.data, scenario.valued_markets
    shocks = ("gamma_z_shift", "fx_scale", *filter(is_shock, quoting.point))
    quoting = replace(quoting, held=held | {k: float(parameter(k).default) for k in shocks})

    hazards, warnings = {}, []
    domestic_rows, hazards["domestic"] = _fit_of_hazard(quoting, "domestic")
    foreign_rows: list[dict[str, Any]] = []
    if data.tenors("foreign"):
        try:
            foreign_rows, hazards["foreign"] = _fit_of_hazard(quoting, "foreign")
        except BadInputError as error:
            warnings += [f"among the foreign quotes: {problem}" for problem in error.problems]
    pieces = []
    if quoting.implies_jump:
        try:
            # The foreign quotes are then shown as the model with that jump reprices them.
            for row, repriced in zip(foreign_rows, _repriced(quoting, "foreign"), strict=False):
                row |= repriced
            pieces = _pieces_of_jump(quoting)
        except BadInputError as error:
            warnings += [f"no jump is implied: {problem}" for problem in error.problems]
    quotes = domestic_rows + foreign_rows
    if markets.quanto:
        _add_relative_forms(quotes, markets.quanto)

    facts = {
        "trade_date": data.trade_date.isoformat(),
        "roll": data.roll,
        "hazard": scenario.method.hazard,
        "domestic": data.domestic,
        "foreign": data.foreign,
        **of_tables(scenario),
        "quotes": quotes,
        "implied_gamma_z": pieces,
        "fx": None if markets.fx is None else markets.fx.item(0, foreign - 1),
        "estimates": {c.name: c.values.item() for c in scenario.coordinates if not c.dimensions},
        "curves": {
            "domestic": _curve_rows(data.domestic_curve, data.trade_date),
            "foreign": _curve_rows(data.foreign_curve, data.trade_date),
        },
        "held": held,
    }
    gamma_z = IMPLIED if quoting.implies_jump else quoting.point["gamma_z"]
    return Account(facts, hazards, _foreign_spreads(quoting), gamma_z, warnings)
