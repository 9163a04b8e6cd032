"""Take a column's heading apart, and find its role by the words that are left."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from sweep.reading.tables import spellings


def by_word(words_by_meaning: Mapping[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in words_by_meaning.items() for word in words.split()}


UNITS = by_word(
    {
        "%": "% pct percent percentage points pts",
        "bp": "bp bps",
        "fraction": "fraction decimal",
        "years": "years year yrs yr",
        "months": "months month mths",
        "days": "days",
    }
)
SCALES = {"%": Decimal("0.01"), "bp": Decimal("0.0001"), "fraction": Decimal(1)}
TIME_UNITS = ("years", "months", "days")
#: A letter is a unit of time only here: after Notional, (m) is millions.
_SHORT_TIME_UNIT = re.compile(r"^(tenors?|terms?|maturity|time|t)[ _(\[]+(y|m|mos?|d)[)\]]?$")
#: One vendor has a sign for the currency, as in RURITANIA SNR CR 5Y E - CDS PREM. MID.
_BY_SIGN = {"E": "EUR", "€": "EUR", "$": "USD", "U$": "USD", "£": "GBP", "Y": "JPY", "SF": "CHF"}
_CURRENCY_SIGN = re.compile(r"(?<=\d[YM] )(E|€|U?\$|£|Y|SF)(?= +- +CDS)")


@lru_cache(maxsize=100_000)
def tidy(cell: str) -> str:
    """A cell without what nobody sees, and without the marks that protect text: ="5Y" or '5Y."""
    if cell[:1].isdigit() and cell[-1].isalnum() and cell.isascii():
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
        cell = "".join(c for c in cell if unicodedata.category(c) != "Cf")
    return re.sub(r"""^=?"(.*)"$|^'(.*?)'?$""", r"\1\2", cell.strip()).strip()


@dataclass(frozen=True)
class Heading:
    text: str
    #: In lower case, and without the unit and the tenor.
    words: tuple[str, ...]
    #: One of the values of UNITS, or "".
    unit: str
    tenor: str | None
    #: Whether its unit of time is only a letter, as in Tenor (y).
    has_short_unit: bool = False

    @property
    def key(self) -> str:
        """The whole heading, whatever its letter case and punctuation."""
        return key_of(self.text)


def key_of(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", text.lower()))


@lru_cache(maxsize=10_000)
def heading(cell: str) -> Heading:
    """Split a column's heading into its lower-case words, its unit and its tenor.

    Currency signs are spelt out, and CamelCase is split.
    """
    text = tidy(cell)
    spelt = _CURRENCY_SIGN.sub(lambda sign: _BY_SIGN[sign[0]], text[:200])
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", spelt).lower()
    spaced = re.sub(r"basis[ _]points?", " bp ", spaced).replace("per cent", "%")
    if short := _SHORT_TIME_UNIT.match(spaced):
        spaced = f"{short[1]} {next(unit for unit in TIME_UNITS if unit[0] == short[2][0])}"
    tenor, rest = spellings.find_tenor(spaced)
    words = re.findall(r"[^\W_]+|%", rest)
    units = [UNITS[word] for word in words if word in UNITS]
    plain_words = tuple(word for word in words if word not in UNITS and word != "in")
    return Heading(text, plain_words, units[0] if units else "", tenor, bool(short))


def run_together(heading: Heading) -> str:
    return "".join(heading.words)


class Vocabulary:
    """The headings that one kind of table knows, and the role of each."""

    def __init__(
        self,
        spellings: Mapping[str, str],
        spelt: Callable[[Heading], str] = run_together,
        otherwise: Callable[[Heading], str] = lambda heading: "",
    ) -> None:
        """Index the headings by which each role of a column is known.

        `spellings` lists those of each role, the best first, in the form that `spelt` gives a
        heading. `otherwise` gives the role of a heading that is not listed, or "".
        """
        self._roles, self._spelt, self._otherwise = by_word(spellings), spelt, otherwise
        self._ranks = {spelling: rank for rank, spelling in enumerate(self._roles)}

    def role(self, heading: Heading) -> str:
        return self._roles.get(self._spelt(heading)) or self._otherwise(heading)

    def columns(self, headings: Sequence[Heading]) -> dict[str, list[int]]:
        """The positions of each role that is found, with the best spelling first."""
        found = defaultdict(list)
        for position, each in enumerate(headings):
            if role := self.role(each):
                found[role].append((self._ranks.get(self._spelt(each), len(self._ranks)), position))
        return {role: [position for _, position in sorted(found[role])] for role in found}
