"""What the columns of a market table hold, going by the words that desks head them with."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from sweep.tables.headings import Heading
from sweep.tables.spellings import is_date, is_number


def _by_word(roles: dict[str, str]) -> dict[str, str]:
    return {word: role for role, words in roles.items() for word in words.split()}


#: Columns that say what a row is, by their words run together.
_LABELS = _by_word(
    {
        "tenor": "tenor tenors term terms pillar period time t ttm timetomaturity yearfrac",
        "end": "maturity maturitydate maturities expiry expirydate enddate pillardate",
        "date": "date dates",
        "day": "valuationdate tradedate asof asofdate businessdate cob cobdate timeperiod "
        "curvedate quotedate pricingdate observationdate referencedate snapdate day",
        "currency": "ccy currency cur curr crncy currencycode",
        "coupon": "running runningspread fixedrate strike dealspread",
        "recovery": "rr rec recrate",
        "clause": "docclause clause restructuring restructuringclause restructuringtype doc",
        "instrument": "instrument instrumenttype type",
        "kind": "quotetype quoteconvention quotestyle ratetype curvetype measure field",
        "unit": "unit units tenorunit termunit",
        "compounding": "compounding",
        "name": "ticker name shortname entity referenceentity issuer obligor redcode red tier "
        "seniority country curve curvename referencename entityname issuername refentity "
        "sovereign company underlying security credit",
    }
)
#: The words of columns that hold figures, from the most telling to the least. "any" may be a
#: spread, an upfront or a rate.
_QUANTITIES = _by_word(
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
_PRICES = {"mid": "mid", "bid": "bid", "ask": "ask", "offer": "ask"}
_FILLERS = {
    "par",
    "factor",
    "factors",
    "obs",
    "composite",
    "market",
    "front",
    "up",
    "curve",
    "s",
    "coupon",
}
#: A column with one of these words is about a figure, and is not the figure.
_ABOUT = {"change", "chg", "rating", "depth", "count", "date", "type", "vol", "frequency", "freq"}
_ABOUT |= {"forward", "fwd", "dv01", "pv01", "cs01", "accrued"}
#: Any other column with one of these words holds that term of the contract.
_TERMS = {"coupon": "coupon", "cpn": "coupon", "recovery": "recovery"}
SIDES = ("domestic", "foreign")
_CODES = re.compile(
    "AUD|BRL|CAD|CHF|CNH|CNY|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KRW|MXN|MYR|NOK|NZD|PLN|RUB|"
    "SEK|SGD|THB|TRY|USD|ZAR"
)
#: A header with one of each of these says all, so its other columns are not looked at.
OWN_WHEN = {"tenor", "date", "maturity", "maturity_date"}
OWN_FIGURES = {"discount", "discount_factor", "zero_rate"} | {
    f"{side}_{unit}" for side in SIDES for unit in ("bp", "bps")
}


@dataclass(frozen=True)
class Column:
    position: int
    heading: Heading
    #: A value of _LABELS, or "figure", or "" if the heading is not understood.
    role: str = ""
    quantity: str = "any"
    #: A currency's code in capitals, one of SIDES, or "".
    party: str = ""
    #: "bid", "ask" or "mid", if the heading says.
    price: str = ""
    tenor: str | None = None
    #: Whether the heading has words that are not understood.
    is_vague: bool = False


def _party(word: str, codes: Collection[str]) -> str:
    if word.lower() in SIDES:
        return word.lower()
    return word.upper() if word.upper() in codes or _CODES.fullmatch(word.upper()) else ""


def party_in(text: str, codes: Collection[str]) -> str:
    """The one currency that a cell names: by itself, or in capitals among other words."""
    found = {_party(word, codes) for word in re.findall(r"(?<![^\W_])[A-Z]{3}(?![^\W_])", text)}
    return _party(text, codes) or (max(found) if len(found - {""}) == 1 else "")


def quantity_of(heading: Heading) -> str | None:
    words = {*heading.words, "".join(heading.words)}
    quantity = next((q for word, q in _QUANTITIES.items() if word in words), None)
    return "par" if quantity == "spread" and "par" in words else quantity


def _column(position: int, heading: Heading, codes: Collection[str]) -> Column:
    parties = [word for word in heading.words if _party(word, codes)]
    party = _party(parties[0], codes) if parties else ""
    words, joined = set(heading.words), "".join(w for w in heading.words if w not in parties)
    quantity, terms = quantity_of(heading), sorted(words & _TERMS.keys())
    if heading.tenor is None:
        role = _LABELS.get(joined)
        if role and (not party or role in ("tenor", "end", "date", "coupon", "recovery")):
            return Column(position, heading, role, party=party)
        if not joined and heading.unit in ("years", "months", "days"):
            return Column(position, heading, "tenor")
        if terms and not words & _ABOUT and quantity in (None, "rate", "spread", "any"):
            return Column(position, heading, _TERMS[terms[0]], party=party)
    prices = {_PRICES[word] for word in words & _PRICES.keys()}
    is_figure = quantity or party or heading.tenor or (heading.unit and not words)
    if not is_figure or words & _ABOUT or len(prices) > 1 or (terms and quantity != "zero"):
        return Column(position, heading, tenor=heading.tenor)
    is_vague = bool(words - _QUANTITIES.keys() - _FILLERS - set(parties[:1]))
    price = prices.pop() if prices else ""
    return Column(
        position, heading, "figure", quantity or "any", party, price, heading.tenor, is_vague
    )


def _are_bare_years(headings: Sequence[Heading]) -> bool:
    """Whether the numbers in a row are tenors, as in Name,1,3,5,10."""
    texts = [each.text for each in headings if is_number(each.text)]
    try:
        years = [float(text.replace(",", ".")) for text in texts]
    except ValueError:
        return False
    is_label = not (is_number(headings[0].text) or headings[0].tenor)
    return (
        is_label
        and len(years) > 2
        and years == sorted(set(years))
        and 0 < years[0] <= years[-1] <= 50
    )


def columns_of(headings: Sequence[Heading], codes: Collection[str]) -> list[Column]:
    columns = [_column(position, each, codes) for position, each in enumerate(headings)]
    if headings and _are_bare_years(headings):
        return [
            replace(c, role="figure", tenor=c.heading.text) if is_number(c.heading.text) else c
            for c in columns
        ]
    stems = {c.heading.words: c for c in columns if c.role == "figure" and c.tenor}
    for k, column in enumerate(columns):  # beside DGS3MO, DGS10 is ten years
        found = re.fullmatch(r"([a-z]+)(\d\d?)", "".join(column.heading.words))
        if found and not column.role and (like := stems.get((found[1],))):
            columns[k] = replace(like, position=k, heading=column.heading, tenor=f"{found[2]}y")
    return columns


def is_our_own(headings: Sequence[Heading]) -> bool:
    keys = {each.key for each in headings}
    return bool(keys & OWN_WHEN and keys & OWN_FIGURES)


def header_score(codes: Collection[str], headings: Sequence[Heading]) -> int:
    if is_our_own(headings):
        return 1_000_000
    columns = columns_of(headings, codes)
    unknown = [c.heading.text for c in columns if not c.role]
    if len(columns) < 2 or any(is_number(text) or is_date(text) for text in unknown):
        return 0
    has_figures = any(c.role == "figure" for c in columns)
    has_tenors = any(c.tenor or c.role in ("tenor", "end", "date") for c in columns)
    understood = sum(bool(c.role) and not c.is_vague for c in columns)
    understood += sum(bool(c.tenor) for c in columns) > 2
    if not understood or not (has_figures or has_tenors):
        return 0
    return 50 * (has_figures and has_tenors) + min(understood, 49)
