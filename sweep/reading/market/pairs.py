"""Exchange rates, by the pairs that desks quote them as."""

import math
from collections.abc import Mapping
from typing import Any

from engine.model.parameters import PARAMETERS
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.reading import values
from sweep.reading.tables.series import pair_of, usual_pair

#: About what each has been worth in dollars. None has strayed four times as far from this.
_USUAL_PRICES = {
    "USD": 1, "EUR": 1.15, "GBP": 1.5, "CHF": 0.8, "CAD": 0.8, "AUD": 0.75, "NZD": 0.65,
    "SGD": 0.7, "PLN": 0.28, "DKK": 0.16, "CNY": 0.14, "CNH": 0.14, "NOK": 0.13, "HKD": 0.13,
    "SEK": 0.12, "CZK": 0.04, "INR": 0.017, "JPY": 0.008, "HUF": 0.004, "KRW": 0.00085,
}  # fmt: skip
_FURTHEST = 4


def why_odd(price: float, domestic: str, foreign: str) -> str | None:
    """Return a warning if the foreign currency's price is far from its usual one, or None."""
    if not {domestic, foreign} <= _USUAL_PRICES.keys():
        return None
    usual = _USUAL_PRICES[foreign] / _USUAL_PRICES[domestic]
    if not abs(math.log(price / usual)) > math.log(_FURTHEST):
        return None
    return (
        f"[market] fx: 1 {foreign} is read as {price:.6g} {domestic}, and is usually about "
        f"{usual:.2g}; {foreign}{domestic} is the price of one {foreign}, so check which way round "
        "the pair is, and that the rate is not for 100"
    )


def exchange_rate(given: Any, domestic: str | None, foreign: str | None) -> float:
    """Return the foreign currency's price in the domestic one, from a mapping of pairs."""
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
        only = f", only {listed(given)}" if given else ""
        raise RefusalError(f"it has no rate between {domestic} and {foreign}{only}; {example}")
    if len(rates) > 1:
        raise RefusalError(f"it has the rate between {domestic} and {foreign} twice; keep one")
    return rates[0]
