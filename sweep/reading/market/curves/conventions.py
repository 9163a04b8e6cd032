"""The conventions of each currency's rates, and the keys that replace them."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from sweep.market.conventions import quantlib, to_quantlib
from sweep.market.discounting.bootstrap import Convention
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed
from sweep.reading import values

#: The keys of a curve that replace its currency's conventions.
CONVENTION_KEYS = ("day_count", "frequency", "spot_days")
_DAY_COUNTS = ("ACT/360", "ACT/365F", "30/360", "30E/360", "ACT/ACT")
_MONTHS_BETWEEN = {"annual": 12, "semiannual": 6, "quarterly": 3, "monthly": 1}
_CONVENTIONS = {
    "swap": {
        "USD": Convention("30/360", 6),
        "EUR": Convention("30/360", 12),
        "GBP": Convention("ACT/365F", 6, spot_days=0, deposit_day_count="ACT/365F"),
        "JPY": Convention("ACT/365F", 6, has_tokyo_holidays=True),
        "CHF": Convention("30/360", 12),
    },
    "ois": {
        "USD": Convention("ACT/360", 12),
        "EUR": Convention("ACT/360", 12),
        "GBP": Convention("ACT/365F", 12, spot_days=0),
        "JPY": Convention("ACT/365F", 12, has_tokyo_holidays=True),
        "CHF": Convention("ACT/360", 12),
        "AUD": Convention("ACT/365F", 12),
    },
}
_ANNUAL_BONDS = ("EUR", "CHF")


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of a Convention that a curve's own keys set, checked."""
    given: dict[str, Any] = {}
    for key in (key for key in CONVENTION_KEYS if key in options):
        value = options[key]
        try:
            if key == "day_count":
                spelt = str(value).upper().replace("ACTUAL", "ACT")
                given[key] = values.keyword({"ACT/365": "ACT/365F"}.get(spelt, spelt), _DAY_COUNTS)
            elif key == "frequency":
                in_words = {f"{months}M": word for word, months in _MONTHS_BETWEEN.items()}
                word = (in_words | {"1Y": "annual"}).get(str(value).upper(), value)
                given["months"] = _MONTHS_BETWEEN[values.keyword(word, tuple(_MONTHS_BETWEEN))]
            else:
                given[key] = values.whole(value, 0, 5)
        except RefusalError as refusal:
            raise RefusalError(f"{key}: {refusal}") from None
    return given


def convention_of(kind: str, code: str | None, side: str, options: Mapping[str, Any]) -> Convention:
    """Return the convention of a currency's rates of one kind, with the user's keys over it.

    For a currency that is not known here, the keys must give the fixed leg.
    """
    given = _given(options)
    if kind == "par_yield":
        months = 12 if code in _ANNUAL_BONDS else 6
        return replace(Convention("ACT/ACT", months, spot_days=0, keeps_month_end=True), **given)
    if code in _CONVENTIONS[kind]:
        return replace(_CONVENTIONS[kind][code], **given)
    given = {"months": 12} | given if kind == "ois" else given
    if {"day_count", "months"} <= given.keys():
        deposits = "ACT/365F" if given["day_count"] == "ACT/365F" else "ACT/360"
        return Convention(deposit_day_count=deposits, **given)
    known = listed(_CONVENTIONS[kind])
    if code is None:
        raise RefusalError(
            f'its currency is needed; add {side} = "USD" to [market], or one of {known}'
        )
    raise RefusalError(
        f'{code} has no conventions here for rates = "{kind}", only {known}; give its fixed leg, '
        'as in { file = "...", day_count = "ACT/365F", frequency = "semiannual", spot_days = 2 }'
    )


def former_convention(
    convention: Convention, kind: str, today: date, options: Mapping[str, Any]
) -> Convention:
    """Return the convention that release 0.2.0 used, by which its cubes are recognised."""
    if options.keys() & CONVENTION_KEYS:
        return convention
    if kind != "par_yield":
        return replace(convention, spot_days=2)
    is_month_end = quantlib().Date.isEndOfMonth(to_quantlib(today))
    return replace(convention, keeps_month_end=False) if is_month_end else convention
