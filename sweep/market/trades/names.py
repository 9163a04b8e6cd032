"""Whether a trade is on the name of the quotes, though each file spells it in its own way."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from sweep.market.credit import Credit
from sweep.messages.words import listed, shown
from sweep.tables.columns import series_named

_LEGAL_FORMS = re.compile(
    "THE|OF|AND|REP|REPUBLIC|KINGDOM|KDOM|STATE|FED|FEDERAL|FEDERATIVE|GOVERNMENT|GOV|INC|CO|"
    "COMPANY|CORPORATION|LTD|LIMITED|LLC|PLC|SA|SPA|AG|NV|SE|[A-Z]"
)
#: A word shorter than this is no evidence that another word is meant.
_TELLING = 4


@dataclass(frozen=True)
class Name:
    text: str
    words: tuple[str, ...]
    #: "ticker", "words", "number" or a kind of code. Only names of one shape can be at odds.
    shape: str

    @classmethod
    def of(cls, text: str, is_a_code: bool = False) -> "Name":
        spelt = series_named(text).name.split() or text.upper().split()
        words = tuple(word for word in spelt if not _LEGAL_FORMS.fullmatch(word)) or tuple(spelt)
        key, is_one_word = "".join(words), len(spelt) == 1
        if key.isdigit() and not is_a_code:
            return cls(text, words, "number")
        if is_a_code or (is_one_word and len(key) > 5 and re.search(r"\d", key)):
            return cls(text, words, "RED" if len(key) in (6, 9) else f"code of {len(key)}")
        return cls(
            text, words, "ticker" if is_one_word and len(key) < 7 and key in text else "words"
        )

    @cached_property
    def key(self) -> str:
        return "".join(self.words)

    def is_short_or_long_for(self, other: "Name") -> bool:
        """As RURITA is for Republic of Ruritania. BAC is not for BACR: tickers are exact."""
        if self.shape == other.shape == "ticker" or len(self.words) != len(other.words):
            return False
        pairs = (sorted(pair, key=len) for pair in zip(self.words, other.words, strict=True))
        is_cut_short = all(long.startswith(short) for short, long in pairs)
        return is_cut_short and min(len(self.key), len(other.key)) >= _TELLING

    def contradicts(self, other: "Name") -> bool:
        """Italian Republic does not contradict Italy, and neither does a code."""
        stems = [{word[:_TELLING] for word in name.words} for name in (self, other)]
        may_be_akin = self.shape == "words" and not stems[0].isdisjoint(stems[1])
        return self.shape == other.shape and not may_be_akin


class Names:
    """Judges names by those that the table of quotes has."""

    def __init__(self, credit: Credit) -> None:
        self._credit = credit
        self._stated = [Name.of(text) for text in credit.names]
        self._ours = self._stated + [Name.of(t) for t in credit.choices if len(t) >= _TELLING]

    @cached_property
    def _others(self) -> dict[str, Name]:
        others = {name.key: name for name in map(Name.of, self._credit.others) if len(name.key) > 1}
        return {key: n for key, n in others.items() if all(key != ours.key for ours in self._ours)}

    @cached_property
    def _others_by_start(self) -> dict[str, list[Name]]:
        """A vendor's file has too many to compare with each name of a blotter."""
        found = defaultdict(list)
        for name in self._others.values():
            found[name.key[:2]].append(name)
        return found

    def is_ours(self, name: Name) -> bool:
        if any(name.key == ours.key for ours in self._ours):
            return True
        return any(map(name.is_short_or_long_for, self._ours)) and name.key not in self._others

    def is_another(self, name: Name) -> bool:
        """Whether the table of quotes has it as another name."""
        if self.is_ours(name):
            return False
        candidates = self._others_by_start.get(name.key[:2], [])
        return name.key in self._others or any(map(name.is_short_or_long_for, candidates))

    def mentions_another(self, name: Name) -> bool:
        """For text that may be anything, and so must have the other name exactly."""
        capitals = (word for word in name.words if word in name.text)
        keys = (key for key in (name.key, *capitals) if len(key) >= _TELLING)
        return not self.is_ours(name) and any(key in self._others for key in keys)

    def is_contradicted(self, name: Name) -> bool:
        alike = [stated for stated in self._stated if stated.shape == name.shape]
        return bool(alike) and all(map(name.contradicts, alike))

    @property
    def are_stated(self) -> bool:
        return bool(self._stated)

    def not_ours(self, name: Name) -> str:
        ours = listed((name.text for name in self._stated or self._ours), 3)
        return f"it is on {shown(name.text)}, but the quotes are on {ours}"

    def objections(self, names: Sequence[Name], is_confirmed: bool) -> dict[str, str]:
        """What is wrong with each text of a column of names.

        `is_confirmed`: whether another column shows that the trades are on our name.
        """
        found, has_ours = {}, any(map(self.is_ours, names))
        for name in (name for name in names if not self.is_ours(name)):
            is_refuted = self.is_contradicted(name) and not is_confirmed
            if has_ours or is_refuted or self.is_another(name):
                found[name.text] = self.not_ours(name)
            elif name.key != names[0].key and not name.is_short_or_long_for(names[0]):
                found[name.text] = (
                    f"a book is on one name, but it is on {shown(name.text)} and another trade "
                    f"on {shown(names[0].text)}"
                )
        return found

    def objections_to_any_text(self, texts: Iterable[str]) -> dict[str, str]:
        """The same for a column whose heading is not known."""
        names = list(map(Name.of, texts)) if self._ours else []
        has_ours = any(map(self.is_ours, names))
        return {
            name.text: self.not_ours(name)
            for name in names
            if self.mentions_another(name)
            or (has_ours and not self.is_ours(name) and self.is_contradicted(name))
        }
