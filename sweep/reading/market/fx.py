"""Read exchange rates: by pair, or from tables."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.parameters import PARAMETERS
from sweep.market import doubts
from sweep.market.conventions import as_days
from sweep.market.estimates import Series
from sweep.messages.problems import RefusalError
from sweep.messages.words import counted, listed, shown
from sweep.reading.market import checks
from sweep.reading.market.files import DAYS_BACK, Faults, Files, latest, refuse
from sweep.reading.market.pairs import exchange_rate, why_odd
from sweep.reading.tables.figures import Figures
from sweep.reading.tables.files.grids import is_frame
from sweep.reading.tables.guessing.draft import FX, Asked
from sweep.reading.tables.guessing.pairs import UNITS_OF_A_RATE
from sweep.reading.tables.headings import heading
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.series import usual_pair
from sweep.reading.tables.spellings import tenor


def is_table(given: Any) -> bool:
    """False for rates by pair, such as { EURUSD = 1.09 }."""
    if isinstance(given, Mapping):
        has_columns = any(isinstance(column, list | tuple) for column in given.values())
        return bool({"file", "table"} & given.keys()) or has_columns
    return is_frame(given) or isinstance(given, list | tuple | str | os.PathLike)


@dataclass(frozen=True)
class Prices:
    """Those of one foreign currency."""

    #: On each day that is asked for. NaN where it has none.
    values: Floats
    #: All that its tables have.
    series: Series | None = None
    findings: Sequence[doubts.Finding] = ()


@dataclass(frozen=True)
class _Rates:
    """Those of one pair in one table. A rate is NaN where it cannot be used."""

    days: Ints
    rates: Floats
    #: The first faults as errors, and the reason for each day that has one.
    problems: list[str]
    reasons: dict[int, str]


def _of_pair(figures: Figures, is_inverse: Any) -> _Rates:
    """Return one pair's rates by day, inverted where `is_inverse`, and NaN where unusable.

    Two different rates for one day are refused.
    """
    faults = Faults.of(figures)
    limits = PARAMETERS["z0"]
    rates = sum(amount.value for amount, _ in figures.sides) / len(figures.sides)
    units = figures.cells("per")
    rates = rates / units.each(lambda text: UNITS_OF_A_RATE.get(text or "1", np.nan), float)
    faults.add(
        units.where(lambda text: text not in ("", *UNITS_OF_A_RATE)),
        lambda k: f"the rate is for {shown(units[k])} units; write 1, 10, 100, 1000 or 10000",
    )
    faults.add(
        figures.amount.unit.where(bool) | (rates < limits.low) | (rates > limits.high),
        lambda k: f"{figures.text(k, figures.column)} is no exchange rate; write one such as 1.09",
    )
    rates = np.where(faults.is_faulty, np.nan, rates)
    rates = np.where(is_inverse, 1 / rates, rates)
    usable = np.flatnonzero(~faults.is_faulty)
    # Compare each usable rate with the first one of its day.
    _, first, which = np.unique(figures.day[usable], return_index=True, return_inverse=True)
    for k in np.flatnonzero(rates[usable] != rates[usable[first]][which])[:1].tolist():
        one = int(usable[first[which[k]]])
        other = int(usable[k])
        day = date.fromordinal(figures.day[other]) if figures.day[other] else "that day"
        twice = f"there is another rate for {day}; keep one for each day"
        error = checks.clash(figures, one, other, "one rate", False)
        raise error or figures.sheet.error(twice, figures.line(other))
    reasons = {
        int(figures.day[k]): faults.reason(k) for k in np.flatnonzero(faults.is_faulty).tolist()
    }
    return _Rates(figures.day, rates, faults.problems(faults.is_faulty), reasons)


def read_prices(files: Files, given: Any, days: Ints, needs_past: bool) -> list[Prices]:
    prices = _read_prices(files, given, days, needs_past)
    for currency, own in enumerate(prices, 1):
        for price in own.values[np.isfinite(own.values)][-1:].tolist():
            if note := why_odd(price, files.label(0), files.label(currency)):
                files.problems.notes.append(note)
    return prices


def _spot_rates(figures: Figures) -> Figures:
    def is_forward(text: str) -> bool:
        return (tenor(heading(text).tenor or "") or (0, 0)) >= (0, 7)

    return figures.keeping(~figures.cells("tenor").where(is_forward), "it is a forward")


def _read_prices(files: Files, given: Any, days: Ints, needs_past: bool) -> list[Prices]:
    """Return the price of each foreign currency on these days, from one number or from tables."""
    domestic, *foreign = files.codes
    if not is_table(given):
        return [
            Prices(np.full(len(days), exchange_rate(given, domestic, code))) for code in foreign
        ]
    if not (domestic and all(foreign)):
        raise RefusalError('it needs both currencies; add domestic = "USD" and foreign = "EUR"')
    rates_by_currency, pairs_seen = _read_tables(files, given, date.fromordinal(int(days[-1])))
    for currency, code in enumerate(foreign, 1):
        if not rates_by_currency[currency]:
            pair = usual_pair(domestic, str(code))
            raise RefusalError(
                f"it has no rate for {pair}, among {listed(pairs_seen) or 'none'}; head a column "
                f'so, or say beside `file` which it is, as in column = "NAME", pair = "{pair}"'
            )
    return [
        _prices(files, rates, currency, days, needs_past)
        for currency, rates in rates_by_currency.items()
    ]


def _read_tables(
    files: Files, given: Any, today: date
) -> tuple[dict[int, list[_Rates]], list[str]]:
    """Return each table's spot rates for each foreign currency, and all the pairs that were seen.

    Currencies are numbered as in [market], where 0 is the domestic one.
    """
    domestic, *foreign = files.codes
    currency_of_pair = {}
    rates_by_currency: dict[int, list[_Rates]] = {}
    for currency, code in enumerate(foreign, 1):
        currency_of_pair[f"{domestic}{code}"] = currency
        currency_of_pair[f"{code}{domestic}"] = currency
        rates_by_currency[currency] = []

    pairs_seen = []
    asked = Asked(FX, files.known_codes, today=today)
    for entry in files.entries("fx", given):
        for table, figures in files.tables(entry, asked, ("",)):
            spots = _spot_rates(figures)
            pairs_with_spots = spots.pairs().stated
            for pair in figures.pairs().stated:
                pairs_seen.append(pair if pair in pairs_with_spots else f"forwards of {pair}")
            is_wanted = spots.pairs().where(currency_of_pair.__contains__)
            spots = spots.keeping(is_wanted, "it is no pair of these currencies")
            pairs = spots.pairs()
            for currency, rates in rates_by_currency.items():
                is_taken = pairs.each(currency_of_pair.get, int) == currency
                series = doubts.Series(doubts.FX, currency, "")
                is_taken[is_taken] = ~files.ignored.covers(series, spots.day[is_taken])
                if is_taken.any():
                    is_inverse = pairs.take(is_taken).where(lambda pair: pair[:3] == domestic)
                    rates.append(_of_pair(spots.take(is_taken), is_inverse))
            files.account("fx", entry, table, spots, "exchange rates", Labels.constant("", 0))
    return rates_by_currency, pairs_seen


def _prices(
    files: Files, tables: Sequence[_Rates], currency: int, days: Ints, needs_past: bool
) -> Prices:
    """Join the tables' FX rates for one foreign currency into a rate for each of the `days`.

    A day with no rate takes a recent one, and a day whose rate is unreadable gets NaN. The result
    also has the whole history, and findings on carried, leaping or stale rates. It refuses files
    that conflict, or of whose rates half or more are unreadable.
    """
    pair = usual_pair(files.label(0), files.label(currency))
    days_read = np.concatenate([table.days for table in tables])
    rates = np.concatenate([table.rates for table in tables])
    problems = [text for table in tables for text in table.problems]
    is_good = ~np.isnan(rates)
    if 2 * is_good.sum() <= len(rates):
        raise refuse(problems, len(days) == 1)
    days_with_rates, first, which = np.unique(
        days_read[is_good], return_index=True, return_inverse=True
    )
    values = rates[is_good][first]
    days_in_conflict = days_read[is_good][rates[is_good] != values[which]]
    if len(days_in_conflict):
        day = int(days_in_conflict[0])
        when = date.fromordinal(day) if day else "every day"
        raise RefusalError(f"two files give different rates for {when}; keep one")
    is_spoilt = np.isin(days, days_read[~is_good]) & ~np.isin(days, days_with_rates)
    if is_spoilt.any():
        which_days = (
            f"{counted(int(is_spoilt.sum()), 'day')} ({listed(as_days(days[is_spoilt]), 2)})"
        )
        day = int(days[is_spoilt][0])
        first_problem = next(table.reasons[day] for table in tables if day in table.reasons)
        files.problems.notes.append(
            f"the {pair} rate cannot be used on {which_days}, as here: {first_problem}"
        )
    if days_with_rates[0] == 0:  # a rate with no date serves for each day that has none of its own
        serving = np.where(np.isin(days, days_with_rates), days, 0)
    else:
        serving = latest(f"{pair} rate", days, days_with_rates)
    serving[is_spoilt] = -1
    series = doubts.Series(doubts.FX, currency, pair)
    is_past = (days_with_rates > (0 if needs_past else days[0] - DAYS_BACK)) & (
        days_with_rates <= days[-1]
    )
    as_quoted = (values if pair.startswith(files.label(currency)) else 1 / values)[is_past, None]
    findings = [
        *doubts.carried(series, days, serving),
        *doubts.leaps(days_with_rates[is_past], as_quoted, doubts.prices_are_far, lambda _: series),
        *doubts.standstills(days_with_rates[is_past], as_quoted, lambda _: series),
    ]
    on_days = np.where(
        serving >= 0, values[np.searchsorted(days_with_rates, np.maximum(serving, 0))], np.nan
    )
    return Prices(
        on_days,
        Series.of(as_days(days_with_rates[days_with_rates > 0]), values[days_with_rates > 0]),
        findings,
    )
