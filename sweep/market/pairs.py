"""Exchange rates, by the pairs that desks quote them as."""

from collections.abc import Mapping
from typing import Any

from engine.model.parameters import PARAMETERS
from sweep.input import values
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.tables.series import pair_of

#: Of two currencies, the earlier here is the one that the market quotes the price of.
_BY_RANK = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")


def usual_pair(one: str, other: str) -> str:
    """Such as EURUSD or USDJPY."""
    ranks = {code: rank for rank, code in enumerate(_BY_RANK)} | {"JPY": len(_BY_RANK) + 1}
    return "".join(sorted((one, other), key=lambda code: ranks.get(code, len(_BY_RANK))))


def exchange_rate(given: Any, domestic: str | None, foreign: str | None) -> float:
    """The price of the foreign currency in the domestic one, from a mapping of pairs."""
    if not (domestic and foreign):
        raise RefusalError('it needs both currencies; add domestic = "USD" and foreign = "EUR"')
    example = f"write fx = {{ {usual_pair(domestic, foreign)} = ... }}"
    if not isinstance(given, Mapping):
        raise RefusalError(f"{shown(given)} names no pair of currencies; {example}")
    rates = []
    for key, value in given.items():
        if (pair := pair_of(str(key))) is None:
            raise RefusalError(f"{shown(key)} is no pair of currencies; {example}")
        if {*pair} == {domestic, foreign}:
            rate = values.parameter_value(PARAMETERS["z0"], value)
            rates.append(rate if pair[0] == foreign else 1 / rate)
    if not rates:
        found = f", only {listed(given)}" * bool(given)
        raise RefusalError(f"it has no rate between {domestic} and {foreign}{found}; {example}")
    if len(rates) > 1:
        raise RefusalError(f"it has the rate between {domestic} and {foreign} twice; keep one")
    return rates[0]
