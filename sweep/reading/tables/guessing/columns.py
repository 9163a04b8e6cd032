"""What the columns of a market table hold, going by the words that desks head them with."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from sweep.reading.tables.headings import TIME_UNITS, Heading, Vocabulary
from sweep.reading.tables.series import OF_FIGURES, SIDES, Series, party, quantity_of, series_in
from sweep.reading.tables.spellings import is_date, is_number

#: Columns that say what a row is, by their words run together.
LABELS = Vocabulary(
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
        "name": "ticker name shortname entity referenceentity issuer obligor redcode red "
        "sheetname country curve curvename referencename entityname issuername refentity "
        "sovereign company underlying security credit",
        "tier": "tier seniority",
    }
)
_PRICES = {"mid": "mid", "bid": "bid", "ask": "ask", "offer": "ask"}
#: A column with one of these words is about a figure, and is not the figure.
_ABOUT = {"change", "chg", "rating", "depth", "count", "date", "type", "vol", "frequency", "freq"}
_ABOUT |= {"forward", "fwd", "dv01", "pv01", "cs01", "accrued", "volume", "turnover"}
#: Each may be a ticker. Two of them show a day's range, beside which only the close counts.
_OF_A_RANGE = {"open", "high", "low"}
#: Any other column with one of these words holds that term of the contract.
_TERMS = {"coupon": "coupon", "cpn": "coupon", "recovery": "recovery"}
#: A central bank's series whose number is in years, even where it stands alone.
_IN_YEARS = ("dgs", "dswp")
#: A header with one of each of these says all, so its other columns are not looked at.
OWN_WHEN = {"tenor", "date", "maturity", "maturity_date"}
OWN_FIGURES = {"discount", "discount_factor", "zero_rate"} | {
    f"{side}_{unit}" for side in SIDES for unit in ("bp", "bps")
}


@dataclass(frozen=True)
class Column:
    position: int
    heading: Heading
    #: A role in LABELS, or "figure", or "" if the heading is not understood.
    role: str = ""
    quantity: str = "any"
    #: A currency's code in capitals, one of SIDES, or "".
    party: str = ""
    #: "bid", "ask" or "mid", if the heading says.
    price: str = ""
    tenor: str | None = None
    #: Whether the heading has words that are not understood.
    is_vague: bool = False
    #: Whether it is understood only by cutting a word in two, as convspread is.
    is_run_together: bool = False
    #: Whether its tenor is only the number that ends its heading, as in SVENY05.
    is_numbered: bool = False
    #: What those other words say, if it holds figures.
    series: Series = field(default_factory=Series)
    #: The rule by which it holds no figures, though it has words of one.
    objection: str = ""
    #: Whether the user has described it, so that no rule may drop it.
    is_written: bool = False

    @property
    def is_a_series(self) -> bool:
        """Whether its heading is a vendor's, so that the words which are left are surely a name."""
        is_one_cds = self.tenor and "cds" in self.heading.words and self.party
        return bool(self.series.tier or self.series.clause or is_one_cds)


def _cut_in_two(word: str) -> tuple[str, ...]:
    halves = ((word[:k], word[k:]) for k in range(2, len(word) - 1))
    known = (pair for pair in halves if OF_FIGURES.issuperset(pair))
    return (word,) if word in OF_FIGURES else next(known, (word,))


def _label_role(heading: Heading, codes: Collection[str], currency: str) -> str:
    """Return the role of a column that labels rows, such as tenor or date, or else ""."""
    if heading.tenor:
        return ""
    bare = replace(heading, words=tuple(w for w in heading.words if not party(w, codes)))
    role = LABELS.role(bare)
    may_be_of_a_currency = role in ("tenor", "end", "date", "coupon", "recovery")
    if role and (may_be_of_a_currency or not currency):
        return role
    if not bare.words and heading.unit in TIME_UNITS:
        return "tenor"
    terms = sorted(_TERMS.keys() & set(heading.words))
    names_a_quote = quantity_of(heading) not in (None, "rate", "spread", "any")
    is_a_term = terms and not names_a_quote and not is_about_a_figure(heading)
    return _TERMS[terms[0]] if is_a_term else ""


def is_about_a_figure(heading: Heading) -> bool:
    return not _ABOUT.isdisjoint(heading.words)


def _objection(heading: Heading, quantity: str | None) -> str:
    """Return why a heading cannot be that of quotes or rates, or "" if it can."""
    words = set(heading.words)
    is_bid_and_ask = len({_PRICES[word] for word in words & _PRICES.keys()}) > 1
    is_about_a_term = bool(words & _TERMS.keys()) and quantity != "zero"  # a zero-coupon rate
    if is_about_a_figure(heading):
        return f"the word {min(words & _ABOUT)} shows that it holds no quotes or rates"
    if is_bid_and_ask:
        return "it compares a bid, a mid or an ask"
    return "it is about a coupon or a recovery" if is_about_a_term else ""


def _column(position: int, heading: Heading, codes: Collection[str]) -> Column:
    """Return what a heading says of its column: a label, numbers to read, or unknown.

    A heading that names no quantity is tried again with its run-together words cut apart.
    """
    parties = [word for word in heading.words if party(word, codes)]
    currency = party(parties[0], codes) if parties else ""
    if role := _label_role(heading, codes, currency):
        return Column(position, heading, role, party=currency)
    split_heading = heading
    if not quantity_of(heading):
        split_heading = replace(
            heading, words=tuple(w for word in heading.words for w in _cut_in_two(word))
        )
    words = set(split_heading.words)
    quantity = quantity_of(split_heading)
    is_only_a_unit = heading.unit and not words
    if not (quantity or currency or heading.tenor or is_only_a_unit):
        is_volume = {"volume", "turnover"} & words
        return Column(
            position, heading, objection=_objection(split_heading, None) if is_volume else ""
        )
    if objection := _objection(split_heading, quantity):
        return Column(position, heading, tenor=heading.tenor, objection=objection)
    return Column(
        position,
        heading,
        role="figure",
        quantity=quantity or "any",
        party=currency,
        price=next((_PRICES[word] for word in split_heading.words if word in _PRICES), ""),
        tenor=heading.tenor,
        is_vague=split_heading != heading or bool(words - OF_FIGURES - set(parties[:1])),
        is_run_together=split_heading != heading,
        series=series_in(split_heading, codes),
    )


def _are_bare_tenors(headings: Sequence[Heading]) -> bool:
    """Return whether a header's numbers are tenors, as in Name,1,3,5 or months:,12,60,120."""
    texts = [title.text for title in headings if is_number(title.text)]
    try:
        counts = [float(text.replace(",", ".")) for text in texts]
    except ValueError:
        return False
    corner = headings[0]
    begins_with_a_label = not (is_number(corner.text) or corner.tenor)
    are_rising = len(counts) > 2 and counts == sorted(set(counts))
    longest = {"years": 100, "months": 1200}.get(corner.unit, 50)
    return begins_with_a_label and are_rising and 0 < counts[0] <= counts[-1] <= longest


def _with_bare_tenors(columns: Sequence[Column]) -> list[Column]:
    """Return the columns with each one that is headed by a number taken as that tenor.

    A corner such as "years:" heads the row of tenors, and not the column below it.
    """
    corner, *rest = columns
    if corner.role in ("tenor", "end"):
        corner = replace(corner, role="corner")
    return [corner] + [
        replace(column, role="figure", tenor=column.heading.text)
        if is_number(column.heading.text)
        else column
        for column in rest
    ]


def _with_hundredths(columns: Sequence[Column]) -> list[Column]:
    """Return the columns with tenors such as ZC025YR and ZC100YR read as 0.25 and 1 year.

    That is done only where all tenors of the same stem are multiples of 25.
    """
    matches = {c: re.fullmatch(r"(\d{3,4}) ?y[a-z]*", c.tenor) for c in columns if c.tenor}
    counts = {column: int(match[1]) for column, match in matches.items() if match}
    stems = {column.heading.words for column in counts}
    stems -= {c.heading.words for c in matches if c not in counts or counts[c] % 25}
    are_many = len(counts) > 1
    return [
        replace(c, tenor=f"{counts[c] / 100}y")
        if are_many and c in counts and c.heading.words in stems
        else c
        for c in columns
    ]


def _with_numbered(columns: Sequence[Column], codes: Collection[str]) -> list[Column]:
    """Return the columns with a number that ends a heading read as a tenor.

    That holds beside a like heading with a tenor (DGS10 beside DGS3MO), or in a family of them
    (SVENY01, SVENY02, ...).
    """
    families: dict[str, list[tuple[Column, str]]] = defaultdict(list)
    for column in columns:
        match = re.fullmatch(r"(.*[a-z])(\d{1,3})", "".join(column.heading.words))
        if match and not column.role:
            families[match[1]].append((column, match[2]))
    with_tenors = {c.heading.words: c for c in columns if c.role == "figure" and c.tenor}
    has_figures = any(column.role == "figure" for column in columns)
    has_tenor_column = any(column.role in ("tenor", "end") for column in columns)
    result = list(columns)
    for stem, family in families.items():
        sibling = with_tenors.get((stem,))
        are_enough = len(family) > 2 or stem in _IN_YEARS
        is_a_curve = are_enough and all(int(digits) for _, digits in family)
        for column, digits in family:
            k, heading = column.position, column.heading
            if sibling:
                result[k] = replace(sibling, position=k, heading=heading, tenor=f"{digits}y")
            elif is_a_curve and not has_tenor_column and not column.objection:
                result[k] = replace(
                    _column(k, replace(heading, words=(stem,), tenor=str(int(digits))), codes),
                    role="" if has_figures else "figure",
                    is_numbered=True,
                )
    return result


def has_a_range(headings: Sequence[Heading]) -> bool:
    """Whether a table has a day's open, high and low, or two of them."""
    return len({word for each in headings for word in each.words[-1:]} & _OF_A_RANGE) > 1


def _without_ranges(columns: Sequence[Column]) -> list[Column]:
    """Return the columns with a day's open, high and low ruled out, if others remain."""

    def is_of_the_range(column: Column) -> bool:
        return bool({*column.heading.words} & {*_OF_A_RANGE, "adj", "adjusted"})

    # Among many tickers, OPEN and LOW are two more.
    if not any(
        candidate.role == "figure" and not is_of_the_range(candidate) for candidate in columns
    ):
        return list(columns)
    reason = "it is of the day's range, and the close counts"
    return [
        Column(candidate.position, candidate.heading, objection=reason)
        if is_of_the_range(candidate)
        else candidate
        for candidate in columns
    ]


def columns_of(
    headings: Sequence[Heading], codes: Collection[str], siblings: Sequence[Heading] = ()
) -> list[Column]:
    """Return what each column holds, going by the headings alone.

    `siblings` head other files of the same key, as where each tenor has a file of its own.
    """
    columns = [_column(k, title, codes) for k, title in enumerate((*headings, *siblings))]
    if has_a_range(headings):
        columns = _without_ranges(columns)
    if any(
        column.role in ("tenor", "end") and not column.heading.has_short_unit for column in columns
    ):
        spare = "another column has the tenors"
        columns = [
            replace(column, role="", objection=spare) if column.heading.has_short_unit else column
            for column in columns
        ]
    if headings and _are_bare_tenors(headings):
        return _with_bare_tenors(columns[: len(headings)])
    return _with_numbered(_with_hundredths(columns), codes)[: len(headings)]


def lacks_tenors(codes: Collection[str], headings: Sequence[Heading]) -> bool:
    return not any(c.tenor or c.role in ("tenor", "end") for c in columns_of(headings, codes))


def is_our_own(headings: Sequence[Heading]) -> bool:
    keys = {each.key for each in headings}
    return bool(keys & OWN_WHEN and keys & OWN_FIGURES)


def header_score(codes: Collection[str], headings: Sequence[Heading]) -> int:
    """Return how much a line looks like the header of a market table, or 0 if not at all.

    Our own headings win outright. Next come lines with both numbers and tenors, and then those with
    the most headings understood.
    """
    if is_our_own(headings):
        return 1_000_000
    columns = columns_of(headings, codes)
    unknown = [column.heading.text for column in columns if not column.role]
    has_data = any(is_number(text) or is_date(text) for text in unknown)
    if len(columns) < 2 or has_data:
        return 0
    has_figures = any(column.role == "figure" for column in columns)
    has_tenors = any(column.tenor or column.role in ("tenor", "end", "date") for column in columns)
    understood = sum(bool(column.role) and not column.is_vague for column in columns)
    # A row of three or more tenors counts as one more heading.
    understood += sum(bool(column.tenor) for column in columns) > 2
    if not understood or not (has_figures or has_tenors):
        return 0
    return 50 * (has_figures and has_tenors) + min(understood, 49)


def wide_score(codes: Collection[str], headings: Sequence[Heading]) -> int:
    """A table with a column a name may have no heading that is understood, not even its corner."""
    corner, *names = [each.text for each in headings] or [""]
    are_names = names and all(text and not (is_number(text) or is_date(text)) for text in names)
    return header_score(codes, headings) or int(not corner and bool(are_names))
