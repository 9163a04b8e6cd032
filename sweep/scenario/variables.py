"""The variables of a scenario: the usual ones, a book's value and measures, and derivatives."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from engine.model.changes import Change, Effects
from engine.model.parameters import parameter, quote_shift
from store.schema import VALUES, Variable
from sweep.market.data import MarketData

#: The unit of money where [market] names no domestic currency.
MONEY = "domestic currency"
BY_TENOR = "cs01_by_tenor"
#: Each measure: what it does to the cell, and in words. The jump to default needs no other cell.
MEASURES: dict[str, tuple[Change | None, str]] = {
    "cs01": (Change("quote_shift_bp", 1), "all domestic quotes up 1 bp"),
    "ir01_domestic": (Change("domestic_rate_shift_bp", 1), "the domestic curve up 1 bp"),
    "ir01_foreign": (Change("foreign_rate_shift_bp", 1), "the foreign curve up 1 bp"),
    "recovery01": (Change("R0", 0.01), "R0 up 0.01"),
    "fx01": (Change("z0", 0.01, is_relative=True), "z0 up 1%"),
    "devaluation01": (Change("gamma_z", -0.01), "gamma_z down 0.01"),
    "jump_to_default": (None, "a default now"),
}
#: A book's money that needs no other cell, and so has derivatives and errors like a price.
AMOUNTS = ("value", "jump_to_default")
Derivatives = Mapping[str, Sequence[str]]


def by_tenor(tenor: str) -> str:
    return f"cs01_{tenor.replace('-', '')}"


def _measure(name: str) -> tuple[Change | None, str]:
    tenor = name.removeprefix("cs01_")
    return MEASURES.get(name, (Change(quote_shift(tenor), 1), f"the {tenor} quote up 1 bp"))


def is_money(variable: Variable) -> bool:
    """Whether it is an amount, or an amount's derivative, so that trades add up."""
    return (
        re.match(rf"({MONEY}|[A-Z]{{3}})($| per (?!unit of foreign notional))", variable.units)
        is not None
    )


def derivative(variable: Variable, name: str, unit: str) -> Variable:
    per = f"unit of {name}" if unit == "1" else unit if unit.isalpha() else f"({unit})"
    meaning = f"derivative of {variable.long_name} in {name}"
    return Variable(f"d_{variable.name}_d_{name}", f"{variable.units} per {per}", meaning)


def of(
    market: MarketData | None, has_book: bool, measures: Sequence[str], derivatives: Derivatives
) -> tuple[Variable, ...]:
    found = dict(VALUES)
    for side, code in (
        ("domestic", market and market.domestic),
        ("foreign", market and market.foreign),
    ):
        for name, each in found.items() if isinstance(code, str) else ():
            found[name] = replace(
                each, long_name=each.long_name.replace(f"the {side} currency", str(code))
            )
    money = market.domestic if market and market.domestic else MONEY
    if has_book:
        found["value"] = Variable("value", money, "clean value")
    for name in measures:
        found[name] = Variable(name, money, f"change of value for {_measure(name)[1]}")
    slopes = (
        derivative(found[variable], name, parameter(name).unit)
        for variable, names in derivatives.items()
        for name in names
    )
    return *found.values(), *slopes


def effects(measures: Sequence[str], derivatives: Derivatives) -> Effects:
    found = {name: (change, "value") for name in measures if (change := _measure(name)[0])}
    for variable, names in derivatives.items():
        found |= {f"d_{variable}_d_{name}": (Change(name), variable) for name in names}
    return found
