"""[book] aliases: what the quotes call a name that the trades spell in another way."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sweep.market.credit import Credit
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.book.naming.names import Likeness, Name, folded

_EXAMPLE = 'write aliases = { "Republic of Ruritania" = "RURITA" }'


@dataclass(frozen=True)
class Aliases:
    written: Mapping[str, str] = field(default_factory=dict)
    _by_folded: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any) -> "Aliases":
        """Return the aliases in a user's table, or refuse a spelling that stands for two names."""
        if not isinstance(given, Mapping):
            raise RefusalError(f"{shown(given)} is no table; {_EXAMPLE}")
        by_folded: dict[str, str] = {}
        for spelling, name in given.items():
            if not all(isinstance(text, str) and text.strip() for text in (spelling, name)):
                what = f"{shown(spelling)} = {shown(name)} is no pair of names"
                raise RefusalError(f"{what}; {_EXAMPLE}")
            if folded(by_folded.setdefault(folded(spelling), name.strip())) != folded(name):
                raise RefusalError(f"{shown(spelling)} stands for two names; keep one")
        return cls(dict(given), by_folded)

    def require_unquoted(self, credits: Iterable[Credit]) -> None:
        """Refuse an alias that would move a name with quotes of its own to another name."""
        quoted = ((text, credit) for credit in credits for text in credit.names)
        for text, credit in (pair for pair in quoted if folded(pair[0]) in self._by_folded):
            name = Name.of(self.name_for(text))
            if all(
                name.likeness(Name.of(spelling)) < Likeness.SAME_WORDS for spelling in credit.names
            ):
                raise RefusalError(
                    f"{shown(text)} has quotes of its own, so it cannot stand for "
                    f"{shown(name.text)}; remove that alias"
                )

    def name_for(self, text: str) -> str:
        return self._by_folded.get(folded(text), text)

    def _spellings_of(self, name: str) -> list[str]:
        return [text for text, own in self.written.items() if own.strip() == name]

    def described(self, name: str) -> str:
        """A name for a message, with any spellings that it has taken the place of."""
        spellings = listed(map(shown, self._spellings_of(name)), 3)
        return f"{shown(name)}, by the alias of {spellings}" if spellings else shown(name)

    def line_with(self, more: Mapping[str, str]) -> str:
        """The key as TOML, with more entries. An alias that gave such a text is corrected."""
        entries = dict(self.written)
        for text, name in more.items():
            entries |= dict.fromkeys([*self._spellings_of(text), text], name)
        pairs = (f"{_quoted(text)} = {_quoted(name)}" for text, name in entries.items())
        return f"aliases = {{ {', '.join(pairs)} }}"

    def note_on_loose(self, matches: Mapping[str, str]) -> str:
        pairs = listed((f"{text} as {name}" for text, name in matches.items()), 3)
        return (
            f"these names are taken by their first letters alone: {pairs}; if that is right, say "
            f"so in [book]: {self.line_with(matches)}"
        )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
