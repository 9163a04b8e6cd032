"""The entries of [market] trusted and ignored, such as "RURITA USD 5Y 2012-05-04"."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Ints
from sweep.market.doubts import CURVE, FX, QUOTES, Series
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown, suggestion
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.series import SIDES, pair_of
from sweep.reading.tables.sheets import as_list
from sweep.reading.tables.spellings import tenor

_DAY = r"\d{4}-\d\d-\d\d"
_DAYS = re.compile(rf"(?:^|\s)({_DAY})(?:\s*(?::|to)\s*({_DAY}))?$")
_EXAMPLE = 'write a list such as ["USDHKD", "EUR curve", "RURITA USD 5Y 2012-05-04:2012-05-18"]'
_SUBJECTS = {"CURVE": CURVE, "RATES": CURVE, "QUOTE": QUOTES, "QUOTES": QUOTES}
IGNORED = "it is in [market] ignored"


@dataclass(frozen=True)
class Mention:
    """Some market data. Each part that is None stands for any."""

    #: As it was written.
    text: str

    subject: str | None = None
    currency: int | None = None
    #: The labels of the tiers of one name.
    names: Collection[str] | None = None
    tenor: tuple[int, int] | None = None
    first: date = date.min
    last: date = date.max

    def has_tenor(self, text: str) -> bool:
        return self.tenor is None or self.tenor == tenor(text)

    def covers(self, series: Series, days: Ints) -> Bools:
        is_its = (
            self.subject in (None, series.subject)
            and self.currency in (None, series.currency)
            and (self.names is None or series.name in self.names)
            and self.has_tenor(series.tenor)
        )
        days = np.maximum(days, 1)  # a figure with no date has the day 0
        return is_its & (days >= self.first.toordinal()) & (days <= self.last.toordinal())


def _texts(given: Any) -> Iterable[str]:
    """A table has the days of each series, as in { RURITA = [2012-05-04] }."""
    if not isinstance(given, Mapping):
        return map(str, as_list(given))
    return (f"{key} {day}" for key, days in given.items() for day in as_list(days))


def _mention(text: str, codes: Sequence[str | None], names: Mapping[str, list[str]]) -> Mention:
    entry, rest = Mention(text), text.strip()
    if found := _DAYS.search(rest):
        try:
            first, last = (date.fromisoformat(day or found[1]) for day in found.groups())
        except ValueError:
            raise RefusalError(f"{shown(text)} has a day that does not exist; correct it") from None
        if last < first:
            raise RefusalError(f"{shown(text)} ends before it starts; put the earlier day first")
        entry, rest = Mention(text, first=first, last=last), rest[: found.start()]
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


def mentions_in(
    given: Any, codes: Sequence[str | None], names: Mapping[str, list[str]]
) -> list[Mention]:
    """`names` has the labels that each spelling in the files stands for, in capitals."""
    return [_mention(text, codes, names) for text in _texts(given)]


@dataclass
class Ignored:
    """The data that is to be treated as missing."""

    mentions: Sequence[Mention] = ()
    #: The texts of those that some figure has been found under.
    _used: set[str] = field(default_factory=set)

    def covers(self, series: Series, days: Ints, tenors: Labels | None = None) -> Bools:
        """Return which figures of a series are ignored, given their days and any tenors."""
        is_ignored = np.zeros(len(days), bool)
        for mention in self.mentions:
            where = replace(mention, tenor=None).covers(series, days)
            if mention.tenor is not None:
                where = where & (tenors is not None and tenors.where(mention.has_tenor))
            if where.any():
                self._used.add(mention.text)
            is_ignored |= where
        return is_ignored

    def unused(self) -> list[Mention]:
        return [mention for mention in self.mentions if mention.text not in self._used]
