"""Find what is doubtful in the quotes, and clear all that [market] trusted names."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Ints
from store.schema import Doubt
from sweep.market import doubts
from sweep.market.doubts import CURVE, FX, QUOTES, Finding, Series
from sweep.market.reading.quotes.names import Names
from sweep.market.reading.quotes.reader import Quoted
from sweep.market.tenors import years_to_ends
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown, suggestion
from sweep.tables.series import SIDES, pair_of
from sweep.tables.sheets import as_list
from sweep.tables.spellings import tenor

_DAY = r"\d{4}-\d\d-\d\d"
_DAYS = re.compile(rf"(?:^|\s)({_DAY})(?:\s*(?::|to)\s*({_DAY}))?$")
_EXAMPLE = 'write a list such as ["USDHKD", "EUR curve", "RURITA USD 5Y 2012-05-04:2012-05-18"]'
_SUBJECTS = {"CURVE": CURVE, "RATES": CURVE, "QUOTE": QUOTES, "QUOTES": QUOTES}
#: So many figures are looked at together.
_AT_ONCE = 1_000_000


def in_quotes(quoted: Quoted, labels: Sequence[str], codes: Sequence[str]) -> Iterator[Finding]:
    days, count = quoted.days, len(quoted.tenors)
    step, years = max(_AT_ONCE // (len(days) * count), 1), years_to_ends(quoted.tenors, days)
    for start in range(0, len(labels), step):
        names = labels[start : start + step]
        spreads = [quoted.spreads(slice(start, start + step), k) for k in range(len(codes))]
        for currency, code in enumerate(codes):
            of_names = [Series(QUOTES, currency, code, name) for name in names]

            def series(column: int, of_names: list[Series] = of_names) -> Series:
                return replace(of_names[column // count], tenor=quoted.tenors[column % count])

            if len(days) > 1:
                written = quoted.figures[0][:, start : start + step, currency]
                columns = spreads[currency].reshape(len(days), -1)
                yield from doubts.leaps(days, columns, doubts.spreads_are_far, series)
                yield from doubts.standstills(days, written.reshape(len(days), -1), series)
            if currency and np.isfinite(abroad := spreads[currency]).any():
                yield from doubts.wild_jumps(days, spreads[0], abroad, years, of_names.__getitem__)


def new_tickers(names: Names, chosen: Sequence[int], seen: Ints, days: Ints) -> Iterator[Finding]:
    """`days` are those that are asked for and have quotes on any name.

    The old ticker is in doubt from the day that the new one begins, and that on its first.
    """
    labels = names.labels()
    for old, new in names.successions(seen, {*chosen}):
        first, when = names.known[new].first, date.fromordinal(names.known[new].first)
        if old in chosen and (days >= first).any():
            series = Series(QUOTES, 0, "", labels[old])
            yield Finding(
                Doubt.RENAMED, series, days[days >= first], f"as {labels[new]} from {when}"
            )
        if new in chosen and first in days:
            series = Series(QUOTES, 0, "", labels[new])
            yield Finding(
                Doubt.RENAMED, series, days[days == first], f"from {when}, and was {labels[old]}"
            )


@dataclass(frozen=True)
class _Entry:
    """Each part that is None stands for any."""

    subject: str | None = None
    currency: int | None = None
    #: The labels of the tiers of one name.
    names: Collection[str] | None = None
    tenor: tuple[int, int] | None = None
    first: date = date.min
    last: date = date.max

    def clears(self, series: Series, days: Ints) -> Bools:
        is_its = (
            self.subject in (None, series.subject)
            and self.currency in (None, series.currency)
            and (self.names is None or series.name in self.names)
            and (self.tenor is None or self.tenor == tenor(series.tenor))
        )
        return is_its & (days >= self.first.toordinal()) & (days <= self.last.toordinal())


def _texts(given: Any) -> Iterable[str]:
    """A table has the days of each series, as in { RURITA = [2012-05-04] }."""
    if not isinstance(given, Mapping):
        return map(str, as_list(given))
    return (f"{key} {day}" for key, days in given.items() for day in as_list(days))


def _entry(text: str, codes: Sequence[str | None], names: Mapping[str, list[str]]) -> _Entry:
    entry, rest = _Entry(), text.strip()
    if found := _DAYS.search(rest):
        try:
            first, last = (date.fromisoformat(day or found[1]) for day in found.groups())
        except ValueError:
            raise RefusalError(f"{shown(text)} has a day that does not exist; correct it") from None
        if last < first:
            raise RefusalError(f"{shown(text)} ends before it starts; put the earlier day first")
        entry, rest = _Entry(first=first, last=last), rest[: found.start()]
    elif not rest:
        raise RefusalError(f"an entry is empty; {_EXAMPLE}")
    places = {code: k for k, code in (*enumerate(map(str.upper, SIDES)), *enumerate(codes)) if code}
    words = rest.upper().split()
    pair = pair_of(" ".join(words).removesuffix(" RATE"))
    if pair and codes[0] in pair and {*pair} <= places.keys():
        return replace(entry, subject=FX, currency=max(places[code] for code in pair))
    while words and (name := " ".join(words)) not in names:
        if entry.tenor is None and (period := tenor(words[-1])):
            entry = replace(entry, tenor=period)
        elif words[-1] in _SUBJECTS:
            entry = replace(entry, subject=_SUBJECTS[words[-1]])
        elif entry.currency is None and words[-1] in places:
            entry = replace(entry, currency=places[words[-1]])
        else:
            cure = suggestion(name, names) if len(names) else _EXAMPLE
            raise RefusalError(f"{shown(text)} is no name, curve or pair of this market; {cure}")
        words.pop()
    return replace(entry, names=names[" ".join(words)]) if words else entry


def untrusted(
    findings: Iterable[Finding],
    given: Any,
    codes: Sequence[str | None],
    names: Mapping[str, list[str]],
) -> list[Finding]:
    """`names` has the labels that each spelling in the files stands for, in capitals."""
    entries = [_entry(text, codes, names) for text in _texts(given)]
    left = []
    for finding in findings:
        is_cleared = np.zeros(len(finding.days), bool)
        for entry in entries:
            is_cleared |= entry.clears(finding.series, finding.days)
        if not is_cleared.all():
            left.append(replace(finding, days=finding.days[~is_cleared]))
    return left
