"""What the columns of a market table hold, going by the words that desks head them with."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from sweep.input.headings import Heading
from sweep.input.spellings import is_date, is_number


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
        "coupon": "coupon runningcoupon cpn running fixedcoupon runningspread",
        "recovery": "recovery recoveryrate rr assumedrecovery compositerecovery",
        "clause": "docclause clause restructuring restructuringclause restructuringtype doc",
        "instrument": "instrument instrumenttype type",
        "name": "ticker name shortname entity referenceentity issuer obligor redcode red tier "
        "seniority country curve curvename",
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
_PRICES = {"bid": "bid", "ask": "ask", "offer": "ask"}
_FILLERS = {"par", "factor", "factors", "obs", "composite", "market", "front", "up", "curve", "s"}
#: A column with one of these words is about a figure, and is not the figure.
_ABOUT = {"change", "chg", "rating", "depth", "count", "recovery", "coupon", "date", "type", "vol"}
SIDES = ("domestic", "foreign")
_CODES = frozenset(
    [
        "aud",
        "brl",
        "cad",
        "chf",
        "cnh",
        "cny",
        "czk",
        "dkk",
        "eur",
        "gbp",
        "hkd",
        "huf",
        "idr",
        "ils",
        "inr",
        "jpy",
        "krw",
        "mxn",
        "myr",
        "nok",
        "nzd",
        "pln",
        "rub",
        "sek",
        "sgd",
        "thb",
        "try",
        "usd",
        "zar",
    ]
)
#: A header with one of each of these says all, so its other columns are not looked at.
_OWN_WHEN = {"tenor", "date", "maturity", "maturity_date"}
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
    price: str = "mid"
    tenor: str | None = None
    #: Whether the heading has words that are not understood.
    is_vague: bool = False


def _column(position: int, heading: Heading, codes: Collection[str]) -> Column:
    words, joined = set(heading.words), "".join(heading.words)
    if heading.tenor is None:
        if joined in _LABELS:
            return Column(position, heading, _LABELS[joined])
        if not joined and heading.unit in ("years", "months", "days"):
            return Column(position, heading, "tenor")
    parties = [w for w in heading.words if w in SIDES or w in _CODES or w.upper() in codes]
    party = "" if not parties else parties[0] if parties[0] in SIDES else parties[0].upper()
    quantity = next((q for word, q in _QUANTITIES.items() if word in {*words, joined}), None)
    if quantity == "spread" and "par" in words:
        quantity = "par"
    prices = {_PRICES[word] for word in words & _PRICES.keys()}
    is_figure = quantity or party or heading.tenor or (heading.unit and not words)
    if not is_figure or words & _ABOUT or len(prices) > 1:
        return Column(position, heading, tenor=heading.tenor)
    is_vague = bool(words - _QUANTITIES.keys() - _FILLERS - set(parties[:1]))
    price = prices.pop() if prices else "mid"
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
    return columns


def is_our_own(headings: Sequence[Heading]) -> bool:
    keys = {each.key for each in headings}
    return bool(keys & _OWN_WHEN and keys & OWN_FIGURES)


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
    if not understood or not (has_figures or has_tenors):
        return 0
    return 50 * (has_figures and has_tenors) + min(understood, 49)
