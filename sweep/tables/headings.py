"""Take a column's heading apart: its unit, its tenor, and its other words."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from sweep.tables import spellings

_UNITS = {
    "%": ("%", "pct", "percent", "percentage", "points", "pts"),
    "bp": ("bp", "bps"),
    "fraction": ("fraction", "decimal"),
    "years": ("years", "year", "yrs", "yr"),
    "months": ("months", "month", "mths"),
    "days": ("days",),
}
UNITS = {word: unit for unit, words in _UNITS.items() for word in words}


@lru_cache(maxsize=100_000)
def tidy(cell: str) -> str:
    """A cell without what nobody sees, and without the marks that protect text: ="5Y" or '5Y."""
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

    @property
    def key(self) -> str:
        """The whole heading, whatever its letter case and punctuation."""
        return key_of(self.text)


def key_of(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", text.lower()))


@lru_cache(maxsize=10_000)
def heading(cell: str) -> Heading:
    text = tidy(cell)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text[:200]).lower()
    spaced = re.sub(r"basis[ _]points?", " bp ", spaced).replace("per cent", "%")
    tenor, rest = spellings.find_tenor(spaced)
    words = re.findall(r"[^\W_]+|%", rest)
    units = [UNITS[word] for word in words if word in UNITS]
    others = tuple(word for word in words if word not in UNITS and word != "in")
    return Heading(text, others, units[0] if units else "", tenor)
