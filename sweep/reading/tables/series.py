"""What the words of a heading or a cell say: RURITA CDS USD SR 5Y D14 Corp, in any order."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from sweep.reading.tables.headings import Heading, by_word, heading
from sweep.reading.tables.spellings import find_tenor

SIDES = ("domestic", "foreign")
_CODES = re.compile(
    "AUD|BRL|CAD|CHF|CNH|CNY|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KRW|MXN|MYR|NOK|NZD|PLN|RUB|"
    "SEK|SGD|THB|TRY|USD|ZAR"
)
#: The words for figures, from the most telling to the least. "any" may be a spread, an upfront or
#: a rate.
_QUANTITIES = by_word(
    {
        "upfront": "upfront upfronts puf",
        "discount": "discount df dfs discountfactor",
        "zero": "zero zerorate",
        "quoted": "quoted conventional conv",
        "spread": "spread spreads cds premium",
        "rate": "rate rates yield swap ois",
        "any": "value quote quotes level mid bid ask offer px last close price",
    }
)
_FILLERS = "par factor factors obs composite market front up curve s coupon"
OF_FIGURES = {*_QUANTITIES, *_FILLERS.split()}
SENIOR = "senior"
_TIERS = by_word(
    {
        "senior non-preferred": "snrlac sla snp nonpreferred non",
        "junior subordinated": "jrsubut2 ut2 jr junior",
        "preferred": "preft1 at1",
        "subordinated": "sub subord subordinate subordinated sublt2 lt2",
        "secured": "secdom secured",
        "senior": "sr snr sen senior snrfor unsecured unsec unsubordinated",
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
_PAIR = re.compile(r"(?<![A-Za-z])([A-Za-z]{3}) ?[/_-]? ?([A-Za-z]{3})(?![A-Za-z])")
_AFTER_A_PAIR = re.compile(
    r"(=X?|[ _.]+(curncy|spot|rate|mid|bid|ask|close|last|price|px|bgn|cmpn))+$", re.I
)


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
    """Return the name, the tier and the restructuring clause that some words spell.

    `words` are in lower case, and without the tenor and the currency.
    """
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


def party(word: str, codes: Collection[str]) -> str:
    """The code of a currency in capitals, one of SIDES, or "" if the word is neither."""
    if word.lower() in SIDES:
        return word.lower()
    return word.upper() if word.upper() in codes or _CODES.fullmatch(word.upper()) else ""


def party_in(text: str, codes: Collection[str]) -> str:
    """The one currency that a cell names: by itself, or in capitals among other words."""
    found = {party(word, codes) for word in re.findall(r"(?<![^\W_])[A-Z]{3}(?![^\W_])", text)}
    return party(text, codes) or (max(found) if len(found - {""}) == 1 else "")


def pair_of(text: str) -> tuple[str, str] | None:
    """EURUSD, or EUR/USD, is the price of a euro in dollars."""
    found = re.fullmatch(r"([A-Z]{3}) ?[/_-]? ?([A-Z]{3})", text.strip().upper())
    return (found[1], found[2]) if found else None


#: Of two currencies, the earlier here is the one that the market quotes the price of.
_BY_RANK = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")


def usual_pair(one: str, other: str) -> str:
    """Such as EURUSD or USDJPY."""
    ranks = {code: rank for rank, code in enumerate(_BY_RANK)} | {"JPY": len(_BY_RANK) + 1}
    return "".join(sorted((one, other), key=lambda code: ranks.get(code, len(_BY_RANK))))


def pair_in(text: str, codes: Collection[str]) -> str:
    """The two currencies that a text begins with, as in EUR/USD Curncy, or ""."""
    pair = pair_of(_AFTER_A_PAIR.sub("", text))
    return "".join(pair) if pair and all(party(code, codes) for code in pair) else ""


def pair_among(text: str, codes: Collection[str]) -> str:
    """The two currencies that a text has anywhere in it, as in EURUSD 1M Fwd, or ""."""
    for start in range(len(text)):
        if (found := _PAIR.match(text, start)) and all(party(c, codes) for c in found.groups()):
            return "".join(found.groups()).upper()
    return ""


#: With one of these words, a figure may be measured against another quote.
RELATIVE = {"quanto", "basis", "difference", "diff", "differential", "ratio", "discount"}


def is_relative(parts: Heading) -> bool:
    return not RELATIVE.isdisjoint(parts.words) and "outright" not in parts.words


def is_quanto(parts: Heading, codes: Collection[str]) -> bool:
    """Of a heading, where those other words may be part of a name, as in Discount Bank."""
    is_alone = series_in(parts, codes).name.lower() in RELATIVE - {"discount"}
    return is_relative(parts) and ("quanto" in parts.words or is_alone)


def quantity_of(parts: Heading) -> str | None:
    words = {*parts.words, "".join(parts.words)}
    quantity = next((q for word, q in _QUANTITIES.items() if word in words), None)
    return "par" if quantity == "spread" and "par" in words else quantity


def kind_in(text: str) -> str:
    """The kind of figure that a cell names, such as Par Spread, or ""."""
    parts = heading(text)
    quantity = "par" if parts.words == ("par",) else quantity_of(parts)
    return quantity if quantity and quantity not in ("spread", "rate", "any") else ""


def series_in(parts: Heading, codes: Collection[str]) -> Series:
    """The name, tier and clause in a heading or a cell."""
    return series_of(w for w in parts.words if w not in OF_FIGURES and not party(w, codes))


def series_named(text: str, codes: Collection[str] = ()) -> Series:
    """In a column of names, one word is a name even if it is spelt like a tier or a clause."""
    parts = heading(text)
    is_one_word = len(parts.words) == 1 and not parts.tenor
    return Series(parts.words[0].upper()) if is_one_word else series_in(parts, codes)


def name_as_written(text: str, series: Series) -> str:
    """The name within a text such as Italy CDS USD SR 5Y, in its own letter case."""
    words = re.findall(r"[^\W_]+", text)
    if "".join(words).upper() == re.sub(r"[\W_]", "", series.name):
        return text
    return " ".join(word for word in words if word.upper() in series.name.split()) or series.name


def credit_in(text: str, codes: Collection[str]) -> tuple[str, str]:
    """The words of a cell that tell a name and a tier, whatever the tenor, currency and clause."""
    words = re.findall(r"[^\W_]+", find_tenor(text.lower())[1])
    series = series_of(word for word in words if word.upper() not in codes)
    is_only_a_clause = not (series.name or series.tier)  # or a ticker, such as CR
    return series.clause if is_only_a_clause else series.name, series.tier
