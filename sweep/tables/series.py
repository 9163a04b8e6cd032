"""What a vendor's name of a series says: RURITA CDS USD SR 5Y D14 Corp, in any order."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from sweep.tables.headings import by_word

SENIOR = "senior"
_TIERS = by_word(
    {
        "senior non-preferred": "snrlac sla snp nonpreferred non",
        "junior subordinated": "jrsubut2 ut2 jr junior",
        "preferred": "preft1 at1",
        "subordinated": "sub subord subordinate subordinated sublt2 lt2",
        "secured": "secdom secured",
        "senior": "sr snr sen senior snrfor unsecured unsec",
    }
)
#: These may follow the word of a tier.
_OF_TIERS = {"preferred", "debt", "tier"}
_CLAUSE = re.compile(r"(cr|mr|mm|xr)(14|03)?|d(14|03)")
_CLAUSES_IN_WORDS = by_word(
    {
        "CR": "full fullr old oldr cum r",
        "MR": "mod modr modified",
        "MM": "mmr modmod modmodr modifiedmodified",
        "XR": "no nor nr ex exr",
    }
)
#: Market sectors, price sources and the names of currencies.
_OF_VENDORS = {"cds", "corp", "curncy", "govt", "comdty", "cbin", "cbgn", "cbil", "cman", "prem"}
_OF_VENDORS |= {"dollar", "dollars", "euro", "euros", "sterling", "yen"}


@dataclass(frozen=True)
class Series:
    """Each is "" if it is not stated."""

    name: str = ""
    tier: str = ""
    clause: str = ""

    def part(self, role: str) -> str:
        """Beside a series that states its tier, one that does not is senior."""
        return {"name": self.name, "tier": self.tier or SENIOR, "clause": self.clause}[role]


def tier_of(text: str) -> str:
    """The tier, if the text says that and nothing else."""
    words = re.findall(r"[^\W_]+", text.lower())
    series = series_of(words)
    return "" if series.name or series.clause else series.tier


def clause_of(text: str) -> str:
    """The code of a restructuring clause, such as MM14, or "" if the text is none."""
    bare = re.sub(r"[\W_]|restructuring|20(?=14|03)", "", text.lower())
    if _CLAUSE.fullmatch(bare):
        return bare.upper()
    kind, year = (bare[:-2], bare[-2:]) if bare.endswith(("14", "03")) else (bare, "")
    return _CLAUSES_IN_WORDS[kind] + year if kind in _CLAUSES_IN_WORDS else ""


def series_of(words: Iterable[str]) -> Series:
    """`words` are in lower case, and without the tenor and the currency."""
    words = [word for word in words if word not in _OF_VENDORS]
    of_tier = set(words) & _TIERS.keys()
    if "preferred" not in words:
        of_tier.discard("non")
    tier = next((tier for word, tier in _TIERS.items() if word in of_tier), "")
    if tier:
        of_tier |= _OF_TIERS
    clauses = [word for word in words if _CLAUSE.fullmatch(word)]
    name = (word for word in words if word not in of_tier and word not in clauses)
    return Series(" ".join(name).upper(), tier, " ".join(clauses).upper())
