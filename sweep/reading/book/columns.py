"""What the columns of a blotter hold, going by their headings."""

import re
import string
from collections.abc import Mapping, Sequence
from typing import Any

from sweep.messages.problems import RefusalError
from sweep.reading.tables.description import PACKED, entries_of, positions_of, require_columns
from sweep.reading.tables.headers import TableKind
from sweep.reading.tables.headings import Heading, Vocabulary, by_word, key_of
from sweep.reading.tables.patterns import is_pattern
from sweep.reading.tables.series import party_in
from sweep.reading.tables.sheets import Sheet
from sweep.reading.values import keyword

#: Every trade has these.
NEEDED = ("id", "side", "notional", "currency", "coupon_bp", "maturity")
#: The power of ten that follows an amount, or its heading.
MULTIPLES = {
    word: int(power)
    for word, power in by_word(
        {"3": "k 000 000s thousands", "6": "m mm mn mio mln million millions", "9": "bn"}
    ).items()
}
#: Headings with their words run together, the best first.
_SPELLINGS = {
    "id": "id tradeid tradeno tradenumber trade dealid dealno deal ticket ref reference "
    "tradereference traderef",
    "side": "side buysell bs direction protection buysellprotection",
    "notional": "notional notionalamount nominal amount size originalnotional initialnotional "
    "tradednotional tradenotional orignotional",
    "currency": "currency ccy cur notionalcurrency notionalccy tradecurrency tradeccy",
    "coupon_bp": "coupon runningcoupon fixedcoupon couponrate cpn fixedrate running strike",
    "maturity": "maturitydate enddate terminationdate scheduledterminationdate expirydate maturity "
    "expiry tenor term",
    "traded": "tradedate dealdate executiondate transactiondate traded tradedon dealt",
    "start": "start effective from fromdate",
    "name": "ticker entity entityname referencename refname sovereign lei entityid entitylei",
    "factor": "factor indexfactor poolfactor currentfactor notionalfactor",
    "pays_accrued": "payaccrued payaccrual paysaccrued",
    "default": "defaulted",
    "type": "instrument",
    "product": "instrumenttype securitytype contracttype assettype assetclass",
    "status": "status tradestate bookingstatus systemstatus sourcestatus",
    "is_live": "live active islive isactive open isopen",
    "is_dead": "cancelled canceled iscancelled iscanceled void deleted isdeleted terminated "
    "closed isclosed",
    "clause": "doc docs",
    "day_count": "dcc accrualbasis",
    "price": "price",
    "harmless": "pl pandl cp no row line asof asofdate cob cobdate businessdate reportdate",
}
_OF_UNWINDS = "unwind unwound termination novation closeout close closing"
_OF_FEES = "fee fees upfront cash proceeds payment"
#: For any other heading, the first rule that fits: it has a word of each of these groups.
_RULES = [
    (role, [set(group.split()) for group in groups])
    for role, *groups in (
        (
            "harmless",  # who, where and why
            "desk trader sales salesperson counterparty counter cpty ctpy cparty client customer "
            "broker dealer book portfolio fund account strategy folder comment comments note notes "
            "remark remarks memo user by clearing cleared ccp venue sef platform confirmation "
            "confirm confirmed uti usi created updated modified version source system csa margin "
            "collateral netting sector industry region rating booking buyer seller owner",
        ),
        ("harmless", "issuer obligor entity", "type country domicile"),
        ("harmless", "status", "date time reason"),
        ("name", "ticker"),
        ("fixed_recovery", "recovery rec rr", "fixed fix lock locked type agreed price"),
        ("upfront_currency", _OF_UNWINDS, _OF_FEES, "ccy currency"),
        ("harmless", _OF_UNWINDS, _OF_FEES, "date"),
        ("unwind_fee", _OF_UNWINDS, _OF_FEES),
        (
            "price",
            "traded trade deal dealt executed execution entry inception original unwind",
            "spread price level",
        ),
        ("harmless", "upfront", "date current mtm today market unwind"),
        ("upfront_currency", "upfront", "ccy currency"),
        ("upfront", "upfront"),
        (
            "harmless",  # what was paid, and what another system makes of the trade
            "mtm pv npv pnl valuation mark marks price upfront fee fees commission jtd delta risk "
            "equivalent equiv reporting base next previous prev",
        ),
        ("fixed_recovery", "digital binary payout"),
        ("recovery", "recovery rr"),
        ("default", "credit", "event"),
        ("default", "default", "date"),
        ("pays_accrued", "accrued accrual", "default"),
        ("closed", "unwind unwound close closed closing cancel cancellation early", "date on"),
        ("unwound", "unwind unwound terminated novated closed", "notional nominal"),
        (
            "current",
            "current curr cur remaining outstanding open live residual effective",
            "notional nominal amount face size",
        ),
        ("start", "start effective eff", "date protection accrual forward"),
        ("traded", "trade deal execution", "date datetime timestamp"),
        ("paid_in", "settlement settle payment pay premium coupon protection", "currency ccy"),
        ("frequency", "frequency freq"),
        ("day_count", "daycount"),
        ("day_count", "day", "count"),
        ("tier", "tier seniority subordination rank ranking lien"),
        ("clause", "clause docclause restructuring"),
        ("exotic", "option exercise attachment detachment attach detach tranche barrier knock"),
        ("exotic", "amortising amortizing amortisation amortization callable swaption"),
        ("name", "issuer obligor red redcode refentity referenceentity"),
        ("name", "reference ref", "entity"),
        ("product", "product"),
        ("harmless", "settlement settle", "date status type method"),
        ("", "value", "date"),  # that of the settlement, or of the start,
        ("status", "status"),
        ("type", "type subtype class kind category structure"),
        ("harmless", "value accrued spread cash time timestamp annuity duration"),
    )
]
_SENSITIVITY = re.compile(r"[a-z]+01")
_IN_FULL = {"dt": "date", "fwd": "forward", "amt": "amount", "ntl": "notional"}


def split_multiple(text: str) -> tuple[str, int]:
    """An amount such as $10mm or EUR 5m as its digits and its power of ten."""
    bare = re.sub(r"^[A-Z]{3} | (?!MIO|MLN)[A-Z]{3}$|[$€£¥]", "", text).strip().lower()
    digits = bare.rstrip(string.ascii_lowercase)
    word = bare[len(digits) :]
    return (digits.strip(), MULTIPLES.get(word, 0)) if word in MULTIPLES or not word else (text, 0)


def _words(heading: Heading) -> list[str]:
    return [_IN_FULL.get(word, word) for word in heading.words]


def _spelt(heading: Heading) -> str:
    return "".join(w for w in _words(heading) if w not in MULTIPLES and not party_in(w, ()))


def _role_by_words(heading: Heading) -> str:
    words = set(_words(heading))
    if any(map(_SENSITIVITY.fullmatch, words)):
        return "harmless"
    fitting = (role for role, groups in _RULES if all(words & group for group in groups))
    return next(fitting, "")


_VOCABULARY = Vocabulary(_SPELLINGS, _spelt, _role_by_words)


#: What a description calls the roles that it may give.
DESCRIBED = {
    **{role: role for role in ("id", "side", "notional", "currency", "maturity")},
    **{role: role for role in ("name", "tier", "clause", "status", "factor")},
    "coupon": "coupon_bp",
    "trade_date": "traded",
    "start_date": "start",
    "unwind_date": "closed",
    "current_notional": "current",
    "unwound_notional": "unwound",
    "upfront": "upfront",
    "unwind_fee": "unwind_fee",
    "ignore": "ignored",
}


def written_roles(sheet: Sheet, options: Mapping[str, Any]) -> dict[int, str]:
    """Return the roles that the user gave in the keys `columns` and `ignore`, by position."""
    require_columns([sheet], options)
    roles = dict.fromkeys(sheet.named("ignore", options.get("ignore", [])), "ignored")
    for key, word in entries_of(options).items():
        if is_pattern(word):
            roles |= dict.fromkeys(positions_of(sheet, key), PACKED)
            continue
        try:
            roles |= dict.fromkeys(
                positions_of(sheet, key), DESCRIBED[keyword(word, (*DESCRIBED,))]
            )
        except RefusalError as refusal:
            raise RefusalError(f"columns: {key}: {refusal}") from None
    return roles


def roles_of(headings: Sequence[Heading], written: Mapping[int, str]) -> dict[str, list[int]]:
    """Return the positions of each role's columns, with those that the user wrote first."""
    roles: dict[str, list[int]] = {}
    for position, role in written.items():
        roles.setdefault(role, []).append(position)
    for role, positions in _VOCABULARY.columns(headings).items():
        if guessed := [position for position in positions if position not in written]:
            roles.setdefault(role, []).extend(guessed)
    if "notional" not in roles and "current" in roles:
        roles["notional"] = [roles["current"].pop(0)]
    return roles


def blotter_kind(options: Mapping[str, Any]) -> TableKind:
    named = {key_of(key) for key in entries_of(options)}

    def score(headings: Sequence[Heading]) -> int:
        count = len(roles_of(headings, {}).keys() & NEEDED) + len(named & {h.key for h in headings})
        return count if count > 1 else 0

    return TableKind(score, ",".join(NEEDED))
