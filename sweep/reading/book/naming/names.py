"""Whether two texts name one entity, though each file spells it in its own way."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from sweep.reading.tables.headings import by_word, heading
from sweep.reading.tables.series import party_in, series_named, series_of

#: The spellings of each legal form. Those of "" tell no two entities apart.
_LEGAL_FORMS = by_word(
    {
        "": "THE OF AND GOVERNMENT GOVT GOV",
        "REPUBLIC": "REPUBLIC REP",
        "KINGDOM": "KINGDOM KDOM",
        "FEDERAL": "FEDERAL FEDERATIVE FED",
        "INC": "INC INCORPORATED",
        "CO": "CO COMPANY",
        "CORP": "CORP CORPORATION",
        "LTD": "LTD LIMITED",
    }
)
_SPELT_IN_ONE_WAY = "STATE LLC LLP LP PLC SA SAS SPA SRL AG GMBH NV BV SE AB AS NA"
_LEGAL_FORMS |= {form: form for form in _SPELT_IN_ONE_WAY.split()}
#: A word shorter than this is no evidence that another word is meant.
TELLING = 4
_LONGEST_TICKER = 6


class Likeness(IntEnum):
    NONE = 0
    #: A ticker is the start of a long name, as RURITA is of Republic of Ruritania.
    LOOSE = 1
    #: One omits a legal form that the other has.
    BUT_FOR_FORM = 2
    #: They differ in punctuation, in how a legal form is spelt, or in a tenor or a currency.
    SAME_WORDS = 3
    SAME_SPELLING = 4


def folded(text: str) -> str:
    """The same for spellings that differ in letter case and in spaces."""
    return " ".join(text.upper().split())


def _words(text: str) -> Iterator[str]:
    """Yield the words of an entity's name in capitals, without accents, tenor or tier.

    Initials make one word, as S.A. makes SA.
    """
    letters = unicodedata.normalize("NFKD", re.sub("['\u2019]", "", text))
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))  # no accents
    parts = heading(text)
    if parts.tenor or "cds" in parts.words:  # a vendor's series, whose other words are no name
        words = series_named(text).name.split()
    else:
        tier = series_of(parts.words).tier
        words = [word.upper() for word in parts.words if not _is_a_term(word, tier, text)]
    for is_initial, run in itertools.groupby(words or text.upper().split(), _is_initial):
        run_words = list(run)
        yield from ["".join(run_words)] if is_initial else run_words


def _is_a_term(word: str, tier: str, text: str) -> bool:
    """Whether a word beside a name is its tier, its clause or its currency."""
    own = series_of([word])
    is_of_tier = own.tier or (tier and word in ("non", "preferred", "debt", "tier"))
    return bool(is_of_tier or own.clause or (word.upper() in text and party_in(word, ())))


def _is_contraction(short: str, long: str) -> bool:
    """It keeps a word's first and last letters, and some consonants between them."""
    has_vowels = bool(re.search("[AEIOU]", short[1:]))
    return not has_vowels and bool(re.fullmatch(".*".join(map(re.escape, short)), long))


def _is_initial(word: str) -> bool:
    return len(word) == 1


@dataclass(frozen=True)
class Name:
    text: str
    #: Without its legal forms.
    words: tuple[str, ...]
    forms: frozenset[str]
    #: "ticker", "words", "number" or a kind of code. Only names of one shape can be at odds.
    shape: str

    @classmethod
    def of(cls, text: str, column: Sequence[str] = ()) -> "Name":
        """Parse a name into its words, its legal forms and its shape: a code, a ticker or words.

        `column` has the words of its heading, which may say that it is a code or a ticker.
        """
        spelt = list(_words(text))
        words = tuple(word for word in spelt if word not in _LEGAL_FORMS) or tuple(spelt)
        forms = frozenset(filter(None, (_LEGAL_FORMS.get(w) for w in spelt if w not in words)))
        key = "".join(words)
        is_one_word = len(spelt) == 1
        is_a_code = bool({"red", "redcode", "lei"} & {*column})
        is_called_ticker = "ticker" in column and not text.istitle()
        if key.isdigit() and not is_a_code:
            shape = "number"
        elif is_a_code or (is_one_word and len(key) > 5 and re.search(r"\d", key)):
            # Markit's RED codes have six characters for an entity, and nine with its obligation.
            shape = "RED" if len(key) in (6, 9) else f"code of {len(key)}"
        elif is_one_word and (is_called_ticker or (len(key) <= _LONGEST_TICKER and key in text)):
            shape = "ticker"
        else:
            shape = "words"
        return cls(text, words, forms, shape)

    @cached_property
    def key(self) -> str:
        return "".join(self.words)

    def likeness(self, other: "Name") -> Likeness:
        """Return how closely two names match, from the same spelling down to not at all."""
        if folded(self.text) == folded(other.text):
            return Likeness.SAME_SPELLING
        if self.key == other.key and self.forms == other.forms:
            return Likeness.SAME_WORDS
        if self.key == other.key and not self.has_another_form(other):
            return Likeness.BUT_FOR_FORM
        short, long = sorted((self, other), key=lambda name: len(name.key))
        # BAC is not short for BACR: two tickers are exact. A RED of nine begins with that of six.
        may_be_cut = (short.shape, long.shape) in (("ticker", "words"), ("RED", "RED"))
        if may_be_cut and self.resembles(other):
            return Likeness.SAME_WORDS if short.shape == "RED" else Likeness.LOOSE
        return Likeness.NONE

    def has_another_form(self, other: "Name") -> bool:
        """As Acme Ltd has beside Acme PLC."""
        return self.key == other.key and not (self.forms <= other.forms or other.forms < self.forms)

    def resembles(self, other: "Name") -> bool:
        """Whether each word of one begins that of the other, as with Niger and Nigeria."""
        if len(self.words) != len(other.words):
            return False
        pairs = (sorted(pair, key=len) for pair in zip(self.words, other.words, strict=True))
        is_cut_short = all(long.startswith(short) for short, long in pairs)
        return is_cut_short and min(len(self.key), len(other.key)) >= TELLING

    def _may_be_contracted(self, other: "Name") -> bool:
        """As vendors shorten names: Ford Mtr Co may be Ford Motor Company."""
        if len(self.words) != len(other.words) or len(self.words) < 2 or self.forms != other.forms:
            return False
        pairs = (sorted(pair, key=len) for pair in zip(self.words, other.words, strict=True))
        return all(short == long or _is_contraction(short, long) for short, long in pairs)

    def contradicts(self, other: "Name") -> bool:
        """Return whether two names that do not match are surely of different entities.

        Italian Republic may be Italy, and so may a code. Austria is not Australia, and Ruritania
        Telecom is not Ruritania.
        """
        if self.shape != other.shape or self._may_be_contracted(other):
            return False
        stems = [{word[:TELLING] for word in name.words} for name in (self, other)]
        lengths = [len(name.words) + len(name.forms) for name in (self, other)]
        is_reworded = not stems[0].isdisjoint(stems[1]) and lengths[0] != lengths[1]
        adds_words = {*self.words} < {*other.words} or {*other.words} < {*self.words}
        return self.shape != "words" or adds_words or not is_reworded


@dataclass(frozen=True)
class Found:
    likeness: Likeness = Likeness.NONE
    #: The entities that a name is most like. With several, it is none of them.
    entities: tuple[str, ...] = ()


class Directory:
    """Entities, each with all its spellings."""

    def __init__(self, spellings: Iterable[tuple[str, str]]) -> None:
        """From each entity and one of its spellings."""
        # A vendor's file has too many to compare with each name of a blotter.
        self._by_start: dict[str, list[tuple[str, Name]]] = defaultdict(list)
        for entity, text in spellings:
            name = Name.of(text)
            self._by_start[name.key[:2]].append((entity, name))

    def _near(self, key: str) -> list[tuple[str, Name]]:
        return self._by_start.get(key[:2], [])

    def find(self, name: Name) -> Found:
        """Return the entities that match a name best, and how well they do."""
        near = self._near(name.key)
        ruled_out = {entity for entity, candidate in near if name.has_another_form(candidate)}
        alike: dict[Likeness, dict[str, None]] = defaultdict(dict)
        for entity, candidate in near:
            likeness = name.likeness(candidate)
            if likeness >= (Likeness.SAME_WORDS if entity in ruled_out else Likeness.LOOSE):
                alike[likeness][entity] = None
        return Found(max(alike), tuple(alike[max(alike)])) if alike else Found()

    def resembling(self, name: Name) -> list[str]:
        """The entities that it might be mistaken for."""
        near = self._near(name.key)
        return [entity for entity, own in near if name.key == own.key or name.resembles(own)]

    def has_key(self, key: str) -> bool:
        return any(own.key == key for _, own in self._near(key))


def could_be_another(ours: Found, others: Found) -> bool:
    """Whether a name fits an entity that was not chosen too well to be taken for a chosen one."""
    is_a_tie = ours.likeness == others.likeness == Likeness.BUT_FOR_FORM
    return others.likeness > ours.likeness or is_a_tie
