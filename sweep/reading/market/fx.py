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
class _Found:
    """Those of one pair in one table. A rate is NaN where it cannot be used."""

    days: Ints
    rates: Floats
    #: The first faults as errors, and the reason for each day that has one.
    problems: list[str]
    reasons: dict[int, str]


def _of_pair(figures: Figures, is_inverse: Any) -> _Found:
    faults, limits = Faults.of(figures), PARAMETERS["z0"]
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
    _, first, which = np.unique(figures.day[usable], return_index=True, return_inverse=True)
    for k in np.flatnonzero(rates[usable] != rates[usable[first]][which])[:1].tolist():
        one, other = int(usable[first[which[k]]]), int(usable[k])
        day = date.fromordinal(figures.day[other]) if figures.day[other] else "that day"
        twice = f"there is another rate for {day}; keep one for each day"
        error = checks.clash(figures, one, other, "one rate", False)
        raise error or figures.sheet.error(twice, figures.line(other))
    reasons = {
        int(figures.day[k]): faults.reason(k) for k in np.flatnonzero(faults.is_faulty).tolist()
    }
    return _Found(figures.day, rates, faults.problems(faults.is_faulty), reasons)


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
    domestic, *foreign = files.codes
    if not is_table(given):
        return [
            Prices(np.full(len(days), exchange_rate(given, domestic, code))) for code in foreign
        ]
    if not (domestic and all(foreign)):
        raise RefusalError('it needs both currencies; add domestic = "USD" and foreign = "EUR"')
    found, seen = [list[_Found]() for _ in foreign], list[str]()
    asked = Asked(FX, files.known_codes, today=date.fromordinal(int(days[-1])))
    places = {
        pair: k
        for k, code in enumerate(foreign)
        for pair in (f"{domestic}{code}", f"{code}{domestic}")
    }
    for entry in files.entries("fx", given):
        for table, figures in files.tables(entry, asked, ("",)):
            every, figures = figures.pairs().stated, _spot_rates(figures)
            spots = figures.pairs().stated
            seen += [pair if pair in spots else f"forwards of {pair}" for pair in every]
            figures = figures.keeping(
                figures.pairs().where(places.__contains__), "it is no pair of these currencies"
            )
            pairs = figures.pairs()
            for place, own in enumerate(found):
                is_its = pairs.each(places.get, int) == place
                series = doubts.Series(doubts.FX, place + 1, "")
                is_its[is_its] = ~files.ignored.covers(series, figures.day[is_its])
                if is_its.any():
                    is_inverse = pairs.take(is_its).where(lambda pair: pair[:3] == domestic)
                    own.append(_of_pair(figures.take(is_its), is_inverse))
            files.account("fx", entry, table, figures, "exchange rates", Labels.constant("", 0))
    for code, own in zip(foreign, found, strict=True):
        if not own:
            pair = usual_pair(domestic, str(code))
            raise RefusalError(
                f"it has no rate for {pair}, among {listed(seen) or 'none'}; head a column so, or "
                f'say beside file which it is, as in column = "NAME", pair = "{pair}"'
            )
    return [
        _prices(files, own, currency, days, needs_past) for currency, own in enumerate(found, 1)
    ]


def _prices(
    files: Files, found: Sequence[_Found], currency: int, days: Ints, needs_past: bool
) -> Prices:
    pair = usual_pair(files.label(0), files.label(currency))
    every, rates = (
        np.concatenate([getattr(each, key) for each in found]) for key in ("days", "rates")
    )
    problems, is_good = [text for each in found for text in each.problems], ~np.isnan(rates)
    if 2 * is_good.sum() <= len(rates):
        raise refuse(problems, len(days) == 1)
    known, first, which = np.unique(every[is_good], return_index=True, return_inverse=True)
    values = rates[is_good][first]
    for day in every[is_good][rates[is_good] != values[which]][:1].tolist():
        when = date.fromordinal(day) if day else "every day"
        raise RefusalError(f"two files give different rates for {when}; keep one")
    is_spoilt = np.isin(days, every[~is_good]) & ~np.isin(days, known)
    if is_spoilt.any():
        which_days = (
            f"{counted(int(is_spoilt.sum()), 'day')} ({listed(as_days(days[is_spoilt]), 2)})"
        )
        day = int(days[is_spoilt][0])
        first_problem = next(each.reasons[day] for each in found if day in each.reasons)
        files.problems.notes.append(
            f"the {pair} rate cannot be used on {which_days}, as here: {first_problem}"
        )
    if known[0] == 0:  # a rate with no date serves for each day that has none of its own
        serving = np.where(np.isin(days, known), days, 0)
    else:
        serving = latest(f"{pair} rate", days, known)
    serving[is_spoilt] = -1
    series = doubts.Series(doubts.FX, currency, pair)
    is_past = (known > (0 if needs_past else days[0] - DAYS_BACK)) & (known <= days[-1])
    as_quoted = (values if pair.startswith(files.label(currency)) else 1 / values)[is_past, None]
    findings = [
        *doubts.carried(series, days, serving),
        *doubts.leaps(known[is_past], as_quoted, doubts.prices_are_far, lambda _: series),
        *doubts.standstills(known[is_past], as_quoted, lambda _: series),
    ]
    on_days = np.where(serving >= 0, values[np.searchsorted(known, np.maximum(serving, 0))], np.nan)
    return Prices(on_days, Series.of(as_days(known[known > 0]), values[known > 0]), findings)
