"""Check the [market] table of a scenario, and read the tables that it names."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.parameters import DEFAULTS, PARAMETERS, Value
from sweep.input import values
from sweep.market import conventions, fx, quotes
from sweep.market.curves import CURVE_OPTIONS, read_curve
from sweep.market.data import MarketData, Pillars, Quoted
from sweep.market.maturities import require_contract_end
from sweep.market.reading import Reading
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import number, shown, suggestion
from sweep.tables import layout
from sweep.tables.columns import SIDES
from sweep.tables.layout import Request
from sweep.tables.sheets import Source
from sweep.tables.spellings import Dates

FILE_KEYS = ("quotes", "domestic_curve", "foreign_curve")
_LAST_TRADE = date(2097, 1, 1)


def _date(value: Any) -> date:
    if isinstance(value, np.datetime64):
        value = str(value)
    if isinstance(value, str):
        return Dates([value], 2000).read(value.strip())
    if not isinstance(value, date):
        raise RefusalError(f"{shown(value)} is not a date; write one such as 2012-05-04")
    return value.date() if isinstance(value, datetime) else value


def _trade_date(value: Any) -> date:
    if not conventions.FIRST_DATE <= (day := _date(value)) < _LAST_TRADE:
        raise RefusalError(f"{day} is outside the years 1970 to 2096; correct it")
    return day


def _code(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z]{3}", value.strip()):
        raise RefusalError(f'{shown(value)} is no currency code; write one such as "USD"')
    return value.strip().upper()


def _recovery(value: Any) -> float:
    return values.parameter_value(replace(PARAMETERS["R0"], high=0.99), value)


#: How each key that is no table is checked.
_SETTINGS: dict[str, Callable[[Any], Any]] = {
    "trade_date": _trade_date,
    "maturity_date": _date,
    "roll": lambda value: values.keyword(value, conventions.ROLLS),
    "domestic": _code,
    "foreign": _code,
    "quote_type": lambda value: values.keyword(value, tuple(quotes.KINDS)),
    "quote_coupon_bp": lambda value: values.parameter_value(PARAMETERS["coupon_bp"], value),
    "quote_recovery": _recovery,
}
_KEYS = (*_SETTINGS, *FILE_KEYS, "select", "fx")


def _settings(
    table: Mapping[str, Any], given: Mapping[str, Sequence[Value]], problems: Problems
) -> dict[str, Any]:
    settings = {}
    for key, value in table.items():
        with problems.at(f"[market] {key}"):
            if key not in _KEYS:
                raise RefusalError(f"unknown key; {suggestion(str(key), _KEYS)}")
            if key in _SETTINGS:
                settings[key] = _SETTINGS[key](value)
    if "quotes" not in table:
        problems.add("[market] quotes", 'it is missing; add quotes = "quotes.csv"')
    if settings.get("domestic", 0) == settings.get("foreign"):
        problems.add("[market] foreign", "it is the same as domestic; name two currencies")
    if "coupons_per_year" in given:
        problems.add("coupons_per_year", "with [market], coupons fall on IMM dates; remove it")
    for name, key in (("r", "domestic_curve"), ("maturity", "maturity_date")):
        if name in given and key in table:
            problems.add(name, f"[market] {key} takes its place; remove one of the two")
    return settings


def _require_contracts(market: MarketData, tenors: Sequence[float], problems: Problems) -> None:
    with problems.at("[market] maturity_date" if market.maturity_date else "maturity"):
        for tenor in sorted(set(tenors)):
            if tenor % 0.25 and not market.maturity_date:
                raise RefusalError(
                    f"{number(tenor)} is no standard tenor; with [market], use a multiple of "
                    "0.25 years, or maturity_date"
                )
            require_contract_end(market.end_of(tenor), market.trade_date)


def read_market(
    table: Mapping[str, Any], folder: Path, given: Mapping[str, Sequence[Value]], problems: Problems
) -> MarketData | None:
    """`given` holds every value that the scenario gives to each parameter."""
    before = len(problems.found)
    settings = _settings(table, given, problems)
    if any(key in table and key not in settings for key in _SETTINGS):
        return None
    codes = {side: settings.get(side) for side in SIDES}
    today = settings.get("trade_date")

    def opened(key: str, sides: Sequence[str], *options: str) -> tuple[Source, Request]:
        name = f"{problems.source}: [market] {key}"
        source = Source.of(table[key], folder, name, (*layout.OPTIONS, *options))
        wanted, known = {side: codes[side] for side in sides}, tuple(filter(None, codes.values()))
        return source, Request(wanted, known, today, table.get("select", {}), problems.notes)

    marks = None
    if "quotes" in table:
        with problems.at("[market] quotes"):
            terms = (settings.get(f"quote_{key}") for key in ("type", "coupon_bp", "recovery"))
            marks = quotes.Quotes(*opened("quotes", SIDES), quotes.Terms(*terms))
            codes |= marks.codes
    if today is None and (marks or "quotes" not in table):
        with problems.at("[market] trade_date"):
            if not (marks and marks.day):
                raise RefusalError("it is missing; add one, as in trade_date = 2012-05-04")
            today = _trade_date(marks.day)
    if today is None:
        return None

    roll = settings.get("roll", conventions.roll_on(today))
    readings: dict[str, Reading] = {}
    curves: dict[str, Pillars] = {}
    former: dict[str, Pillars] = {}
    quoted: tuple[Quoted, ...] = ()
    if marks:
        with problems.at("[market] quotes"):
            quoted, readings["quotes"] = marks.read(today, roll)
    for side in SIDES:
        if (key := f"{side}_curve") in table:
            with problems.at(f"[market] {key}"):
                curve = read_curve(*opened(key, [side], *CURVE_OPTIONS), today)
                curves[side], former[key], readings[key] = curve
    end, rate = settings.get("maturity_date"), None
    if "fx" in table:
        with problems.at("[market] fx"):
            rate = fx.exchange_rate(table["fx"], codes["domestic"], codes["foreign"])
    market = MarketData(
        today,
        end,
        quoted,
        curves.get("domestic"),
        curves.get("foreign"),
        roll,
        codes["domestic"],
        codes["foreign"],
        readings,
        rate,
        tuple(marks.recoveries("domestic") if marks else ()),
        settings.get("quote_recovery", MarketData.quote_recovery),
        settings.get("quote_coupon_bp", MarketData.quote_coupon_bp),
        former_curves=former,
    )
    tenors = given.get("maturity", [DEFAULTS["maturity"]])
    _require_contracts(market, list(map(float, tenors)), problems)
    return market if len(problems.found) == before else None
