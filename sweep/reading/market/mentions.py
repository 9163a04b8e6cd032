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
        """Return on which of these days an entry of `ignored` or `trusted` covers a series."""
        is_its = (
            self.subject in (None, series.subject)
            and self.currency in (None, series.currency)
            and (self.names is None or series.name in self.names)
            and self.has_tenor(series.tenor)
        )
        days = np.maximum(days, 1)  # a figure with no date has the day 0
        return is_its & (days >= self.first.toordinal()) & (days <= self.last.toordinal())


def _texts(given: Any) -> Iterable[str]:
    """Return each entry as text, from a list or from a table such as { RURITA = [2012-05-04] }."""
    if not isinstance(given, Mapping):
        return map(str, as_list(given))
    return (f"{key} {day}" for key, days in given.items() for day in as_list(days))


def _with_days(text: str) -> tuple[Mention, str]:
    """Return a mention of all data on the days that end a text, and the text before those."""
    stripped = text.strip()
    if not stripped:
        raise RefusalError(f"an entry is empty; {_EXAMPLE}")
    days = _DAYS.search(stripped)
    if days is None:
        return Mention(text), stripped
    try:
        first = date.fromisoformat(days[1])
        last = date.fromisoformat(days[2]) if days[2] else first
    except ValueError:
        raise RefusalError(f"{shown(text)} has a day that does not exist; correct it") from None
    if last < first:
        raise RefusalError(f"{shown(text)} ends before it starts; put the earlier day first")
    return Mention(text, first=first, last=last), stripped[: days.start()]


def _mention(text: str, codes: Sequence[str | None], names: Mapping[str, list[str]]) -> Mention:
    """Parse a text such as "USDHKD", "EUR curve" or "RURITA USD 5Y 2012-05-04"."""
    mention, subject = _with_days(text)
    words = subject.upper().split()
    currencies = {side.upper(): currency for currency, side in enumerate(SIDES)}
    currencies |= {code: currency for currency, code in enumerate(codes) if code}

    pair = pair_of(" ".join(words).removesuffix(" RATE"))
    if pair and codes[0] in pair and all(code in currencies for code in pair):
        foreign = max(currencies[code] for code in pair)  # the domestic currency is 0
        return replace(mention, subject=FX, currency=foreign)

    # Take words off the end until a name is left, or nothing.
    while words:
        name = " ".join(words)
        if name in names:
            return replace(mention, names=names[name])
        word = words.pop()
        if mention.tenor is None and (period := tenor(word)):
            mention = replace(mention, tenor=period)
        elif word in _SUBJECTS:
            mention = replace(mention, subject=_SUBJECTS[word])
        elif mention.currency is None and word in currencies:
            mention = replace(mention, currency=currencies[word])
        else:
            cure = suggestion(name, names) if len(names) else _EXAMPLE
            raise RefusalError(f"{shown(text)} is no name, curve or pair of this market; {cure}")
    return mention


def mentions_in(
    given: Any, codes: Sequence[str | None], names: Mapping[str, list[str]]
) -> list[Mention]:
    """Parse a key of [market] that lists some of its data, such as `ignored`.

    `names` has the labels that each spelling in the files stands for, in capitals.
    """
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
