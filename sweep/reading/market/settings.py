"""Check the keys of [market]."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any

import numpy as np

from engine.model.parameters import DEFAULTS, PARAMETERS, Value
from sweep.market import conventions
from sweep.market.estimates import FEWEST_CHANGES
from sweep.market.events import CreditEvent
from sweep.market.markets import Markets
from sweep.market.snapshot import Snapshot
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import number, shown, suggestion
from sweep.reading import values
from sweep.reading.market.maturities import require_in_reach
from sweep.reading.tables.description import QUOTE_KINDS, RELATIVE_KINDS
from sweep.reading.tables.sheets import as_list
from sweep.reading.tables.spellings import Dates

FILE_KEYS = ("quotes", "domestic_curve", "foreign_curve")
ALL, LATEST = "all", "latest"


def _date(value: Any) -> date:
    if isinstance(value, np.datetime64):
        value = str(value)
    if isinstance(value, str):
        return Dates([value], 2000).read(value.strip())
    if not isinstance(value, date):
        raise RefusalError(f"{shown(value)} is not a date; write one such as 2012-05-04")
    return value.date() if isinstance(value, datetime) else value


def trade_date_of(value: Any) -> date:
    return conventions.require_trade_date(_date(value))


def _code(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z]{3}", value.strip()):
        raise RefusalError(f'{shown(value)} is no currency code; write one such as "USD"')
    return value.strip().upper()


def _recovery(value: Any) -> float:
    return values.parameter_value(replace(PARAMETERS["R0"], high=0.99), value)


def _foreign(value: Any) -> str | tuple[str, ...]:
    if not isinstance(value, list | tuple):
        return _code(value)
    if not value:
        raise RefusalError('it is empty; name a currency, as in foreign = ["EUR", "GBP"]')
    codes = tuple(dict.fromkeys(map(_code, value)))
    return codes if len(codes) > 1 else codes[0]


def _is_all(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == ALL


def _several(value: Any) -> list[Any] | None:
    """The entries of a list, an array or an index."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
        if not len(value):
            raise RefusalError(f'it is empty; list some, or write "{ALL}"')
        return list(np.asarray(value) if hasattr(value, "ndim") else value)
    return None


def _names(value: Any) -> str | tuple[str, ...]:
    """Return [market] names, checked: ALL, one name, or a tuple of several."""
    several = _several(value)
    if not all(isinstance(name, str) and name.strip() for name in several or [value]):
        raise RefusalError(
            f'{shown(value)} names no one; write "{ALL}", or a list such as ["ITALY"]'
        )
    if several:
        return tuple(dict.fromkeys(str(name).strip() for name in several))
    return ALL if _is_all(value) else str(value).strip()


@dataclass(frozen=True)
class Span:
    """The days that have quotes, from one day to another."""

    start: date = date.min
    stop: date = date.max


def _one_day(value: Any) -> date | str:
    """Return a day to value, or LATEST for the last one in the quotes."""
    return (
        LATEST
        if isinstance(value, str) and value.strip().lower() == LATEST
        else trade_date_of(value)
    )


def _events(table: Any) -> dict[str, CreditEvent]:
    """Return the credit events of [market], by the name as it is spelt there."""
    example = "write events = { GREECE = { date = 2012-03-09, recovery = 0.215 } }"
    if not isinstance(table, Mapping) or not all(isinstance(v, Mapping) for v in table.values()):
        raise RefusalError(f"it must have a table for each name; {example}")
    events = {}
    for name, terms in table.items():
        try:
            events[str(name).strip()] = _event(terms, example)
        except RefusalError as refusal:
            raise RefusalError(f"{name}: {refusal}") from None
    return events


def _event(terms: Mapping[str, Any], example: str) -> CreditEvent:
    keys = ("date", "recovery", "settlement")
    for key in terms:
        if key not in keys:
            raise RefusalError(f"unknown key {shown(key)}; {suggestion(str(key), keys)}")
    if not {"date", "recovery"} <= terms.keys():
        raise RefusalError(f"it needs a date and a recovery; {example}")
    day, settlement = (
        trade_date_of(terms["date"]),
        trade_date_of(terms.get("settlement", terms["date"])),
    )
    if settlement < day:
        raise RefusalError(f"it is settled on {settlement}, before its date; correct one")
    recovery = values.parameter_value(replace(PARAMETERS["R0"], words=()), terms["recovery"])
    return CreditEvent(day, recovery, settlement)


def dates_of(value: Any) -> Span | date | str | tuple[date, ...]:
    """Return [market] dates, checked: a span, one day, or several days in order."""
    if isinstance(value, Mapping):
        if unknown := [key for key in value if key not in ("start", "stop")]:
            cure = "write { start = 2012-01-02, stop = 2012-12-31 }"
            raise RefusalError(f"unknown key {shown(unknown[0])}; {cure}")
        span = Span(**{key: trade_date_of(day) for key, day in value.items()})
        if span.stop < span.start:
            raise RefusalError("stop is before start; correct one")
        return span
    if several := _several(value):
        return tuple(sorted(set(map(trade_date_of, several))))
    return Span() if _is_all(value) else _one_day(value)


#: How each key that is no table is checked.
_SETTINGS: dict[str, Callable[[Any], Any]] = {
    "trade_date": _one_day,
    "events": _events,
    "maturity_date": _date,
    "roll": lambda value: values.keyword(value, conventions.ROLLS),
    "domestic": _code,
    "foreign": _foreign,
    "names": _names,
    "dates": dates_of,
    "window": lambda value: values.whole(value, FEWEST_CHANGES, 100_000),
    "quote_type": lambda value: values.keyword(value, QUOTE_KINDS),
    "foreign_quote_type": lambda value: values.keyword(value, RELATIVE_KINDS),
    "quote_coupon_bp": lambda value: values.parameter_value(PARAMETERS["coupon_bp"], value),
    "quote_recovery": _recovery,
}
_OTHER_KEYS = ("select", "fx", "trusted", "ignored", "hazard", "jump", "foreign_quotes")
_KEYS = (*_SETTINGS, *FILE_KEYS, *_OTHER_KEYS)


def settings_of(
    table: Mapping[str, Any], given: Mapping[str, Sequence[Value]], problems: Problems
) -> dict[str, Any] | None:
    """Return the checked keys of [market] that name no table, or None if any is wrong.

    Keys that are missing or in conflict are added to `problems`.
    """
    settings = {}
    for key, value in table.items():
        with problems.at(f"[market] {key}"):
            if key not in _KEYS:
                raise RefusalError(f"unknown key; {suggestion(str(key), _KEYS)}")
            if key in _SETTINGS:
                settings[key] = _SETTINGS[key](value)
    if "quotes" not in table:
        problems.add("[market] quotes", 'it is missing; add quotes = "quotes.csv"')
    if "foreign_quotes" in table and "foreign_quote_type" not in table:
        cure = 'add foreign_quote_type = "difference", "discount_bp", "discount" or "ratio"'
        problems.add("[market] foreign_quotes", f"it does not say what its figures are; {cure}")
    if "dates" in table and "trade_date" in table:
        problems.add("[market] trade_date", "dates takes its place; remove one of the two")
    if settings.get("domestic", 0) in as_list(settings.get("foreign")):
        problems.add("[market] foreign", "it is the same as domestic; name two currencies")
    if "coupons_per_year" in given:
        problems.add("coupons_per_year", "with [market], coupons fall on IMM dates; remove it")
    for name, key in (("r", "domestic_curve"), ("maturity", "maturity_date")):
        if name in given and key in table:
            problems.add(name, f"[market] {key} takes its place; remove one of the two")
    return settings if all(key in settings for key in _SETTINGS if key in table) else None


def require_contracts(
    markets: Markets, one: Snapshot | None, given: Mapping[str, Sequence[Value]], problems: Problems
) -> None:
    """Refuse a maturity that is no standard tenor or, if there is just `one` market, has ended.

    Over many days, a contract that has ended makes only the cells of those days invalid.
    """
    tenors = map(float, given.get("maturity", [DEFAULTS["maturity"]]))
    with problems.at("[market] maturity_date" if markets.maturity_date else "maturity"):
        for tenor in sorted(set(tenors)):
            if tenor % 0.25 and not markets.maturity_date:
                raise RefusalError(
                    f"{number(tenor)} is no standard tenor; with [market], use a multiple of "
                    "0.25 years, or maturity_date"
                )
            if one:
                require_in_reach(one.end_of(tenor), one.trade_date)
