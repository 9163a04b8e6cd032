"""The words in which blotters state the terms of a trade."""

import re

from sweep.reading.tables.headings import by_word, key_of

SIDES = by_word({"buy": "b buy buyer bought", "sell": "s sell seller sold"})
STATES = by_word(
    {
        "live": "live active open new booked done executed verified validated approved amended "
        "confirmed unconfirmed affirmed matched unmatched cleared settled pending outstanding "
        "current ok valid alive filled",
        "dead": "cancelled canceled cancel cxl cxld void voided deleted rejected terminated "
        "fullyterminated unwound fullyunwound closed closedout matured expired novatedout "
        "compressed dead inactive",
        "reduced": "partiallyterminated partiallyunwound partiallynovated partialunwind "
        "partialtermination",
    }
)
ANSWERS = by_word({"yes": "y yes true t 1 x", "no": "n no false f 0"})
QUARTERLY = {"q", "qtr", "qtly", "qtrly", "quarter", "quarterly", "3m", "p3m", "3months", "4"}
OTHER_FREQUENCIES = {"monthly", "semiannual", "semiannually", "annual", "annually"}
DAY_COUNT = re.compile(r"(act|actual|30e?)/(act|actual|360|365f?)", re.I)
ACT_360 = {"act360", "actual360", "a360"}
FLOATING_RECOVERY = {"floating", "float", "market", "auction", "standard", "cash", "physical"}
_OF_PLAIN_CDS = re.compile(
    r"cds|single|name|singlename|sn|sncds|credit|default|swaps?|creditdefaultswap|vanilla|plain|"
    r"quanto|standard|snac|stec|corporate|corp|sovereign|sov|derivatives?|protection|"
    r"north|latin|america|american|western|emerging|european|asia|japan|financial"
)
_OF_OTHER_PRODUCTS = re.compile(
    r"\w*options?|opt|\w*swaptions?|\w*tranches?|\w*index|cdx|cdi|cdsi|cdo|itraxx|basket|ftd|ntd|"
    r"cln|trs|bonds?|loans?|lcds|cmcds|abs|irs|interest|fx|equity|total|asset|repo|futures?|"
    r"forward|fwd|recovery|digital|binary|contingent|callable|cancellable|amorti[sz]ing"
)


def bare(text: str) -> str:
    return key_of(text).replace("_", "")


def side_of(text: str) -> str | None:
    return SIDES.get(text.lower().replace("protection", "").strip(" ."))


def _words(text: str) -> list[str]:
    return key_of(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)).split("_")


def names_another_product(text: str) -> bool:
    return any(map(_OF_OTHER_PRODUCTS.fullmatch, _words(text)))


def names_a_forward(text: str) -> bool:
    """Return whether a product is an FX forward, a spot deal or a cash balance."""
    return (
        re.fullmatch(r"(fx|currency)?(forward|fwd|outright|spot)s?|fx|ndf|cash", bare(text))
        is not None
    )


def names_a_plain_cds(text: str) -> bool:
    return any(map(_OF_PLAIN_CDS.fullmatch, _words(text))) and not names_another_product(text)


def is_only_a_product(text: str) -> bool:
    return all(_OF_PLAIN_CDS.fullmatch(w) or _OF_OTHER_PRODUCTS.fullmatch(w) for w in _words(text))


def is_matured(status: str) -> bool:
    return bool(re.search(r"(?i)matured|expired", status))


def is_void(status: str) -> bool:
    """Whether a dead trade never was one, so that no date gives it a life."""
    return bool(re.search(r"(?i)cancel|cxl|void|delet|reject", status))
