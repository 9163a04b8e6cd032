"""Check the [market] table of a scenario, and read the files that it names."""

import os
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.parameters import DEFAULTS
from sweep.input.spellings import Dates
from sweep.input.values import keyword
from sweep.market import conventions
from sweep.market.data import MarketData, Pillars, Quoted
from sweep.market.files import read_curve, read_quotes, require_contract_end
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import number, shown, suggestion

FILE_KEYS = ("domestic_curve", "foreign_curve", "quotes")
_KEYS = ("trade_date", "maturity_date", "roll", *FILE_KEYS)
_LAST_TRADE = date(2097, 1, 1)


def _date(value: Any) -> date:
    if isinstance(value, np.datetime64):
        value = str(value)
    if isinstance(value, str):
        return Dates([value], 2000).read(value.strip())
    if not isinstance(value, date):
        raise RefusalError(f"{shown(value)} is not a date; write one such as 2012-05-04")
    return value.date() if isinstance(value, datetime) else value


def resolve(folder: Path, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise RefusalError(f"{shown(value)} is not a path; name a CSV file in double quotes")
    return folder / Path(os.fspath(value).replace("\\", "/")).expanduser()


def _refuse_meaningless(
    table: Mapping[str, Any], given: Mapping[str, Sequence[float]], problems: Problems
) -> None:
    for key in table:
        if key not in _KEYS:
            problems.add(f"[market] {key}", f"unknown key; {suggestion(str(key), _KEYS)}")
    for key, example in (("trade_date", "2012-05-04"), ("quotes", '"quotes.csv"')):
        if key not in table:
            problems.add(f"[market] {key}", f"it is missing; add {key} = {example}")
    if "coupons_per_year" in given:
        problems.add("coupons_per_year", "with [market], coupons fall on IMM dates; remove it")
    for name, key in (("r", "domestic_curve"), ("maturity", "maturity_date")):
        if name in given and key in table:
            problems.add(name, f"[market] {key} takes its place; remove one of the two")


def read_market(
    table: Mapping[str, Any], folder: Path, given: Mapping[str, Sequence[float]], problems: Problems
) -> MarketData | None:
    """`given` holds every value that the scenario gives to each parameter."""
    before = len(problems.found)
    _refuse_meaningless(table, given, problems)
    today = None
    if "trade_date" in table:
        with problems.at("[market] trade_date"):
            day = _date(table["trade_date"])
            if not conventions.FIRST_DATE <= day < _LAST_TRADE:
                raise RefusalError(f"{day} is outside the years 1970 to 2096; correct it")
            today = day
    if today is None:
        return None

    roll = conventions.roll_on(today)
    with problems.at("[market] roll"):
        roll = keyword(table.get("roll", roll), conventions.ROLLS)
    end = None
    if "maturity_date" in table:
        with problems.at("[market] maturity_date"):
            end = require_contract_end(_date(table["maturity_date"]), today)
    else:
        with problems.at("maturity"):
            for tenor in sorted({*given.get("maturity", [DEFAULTS["maturity"]])}):
                if tenor % 0.25:
                    raise RefusalError(
                        f"{number(tenor)} is no standard tenor; with [market], use a multiple "
                        "of 0.25 years, or maturity_date"
                    )
                require_contract_end(conventions.maturity(today, round(12 * tenor), roll), today)

    curves: dict[str, Pillars] = {}
    quotes: tuple[Quoted, ...] = ()
    for key in FILE_KEYS:
        if key in table:
            with problems.at(f"[market] {key}"):
                path = resolve(folder, table[key])
                if not os.path.exists(path):
                    raise RefusalError(f"there is no file {path}; paths are relative to this file")
                if key == "quotes":
                    quotes = read_quotes(path, today, roll)
                else:
                    curves[key] = read_curve(path, today, problems.notes)
    if len(problems.found) > before:
        return None
    return MarketData(
        today, end, quotes, curves.get("domestic_curve"), curves.get("foreign_curve"), roll
    )
