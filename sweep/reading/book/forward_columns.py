"""What the columns of a table of FX forwards hold, going by their headings."""

from collections.abc import Mapping, Sequence
from typing import Any

from sweep.errors import BadInputError
from sweep.messages.problems import RefusalError
from sweep.reading.book.columns import MULTIPLES
from sweep.reading.tables.description import entries_of, positions_of, require_columns
from sweep.reading.tables.headers import TableKind, read_sheet
from sweep.reading.tables.headings import Heading, Vocabulary, key_of
from sweep.reading.tables.sheets import Sheet, Source
from sweep.reading.values import keyword

FORWARDS_CURE = 'put FX forwards and cash in a file of their own, as [book] forwards = "FILE"'
#: The two layouts: an amount on each side, or one amount with a pair and a rate.
BY_SIDES = ("buy_currency", "buy_amount", "sell_currency", "sell_amount")
BY_PAIR = ("pair", "side", "amount", "rate")


def _each(firsts: str, seconds: str) -> str:
    pairs = [(first, second) for first in firsts.split() for second in seconds.split()]
    return " ".join([*(a + b for a, b in pairs), *(b + a for a, b in pairs)])


_BUY, _SELL = "buy bought purchase purchased receive rec", "sell sold sale pay"
_CURRENCY, _AMOUNT = "currency ccy cur", "amount amt notional nominal"
_SPELLINGS = {
    "id": "id tradeid tradeno tradenumber trade dealid dealno deal ticket ref reference",
    "value_date": "valuedate settlementdate settledate deliverydate maturitydate maturity delivery "
    "settlement valuedt enddate",
    "trade_date": "tradedate dealdate executiondate transactiondate traded dealt",
    "buy_currency": _each(_BUY, _CURRENCY),
    "buy_amount": _each(_BUY, _AMOUNT),
    "sell_currency": _each(_SELL, _CURRENCY),
    "sell_amount": _each(_SELL, _AMOUNT),
    "pair": "pair currencypair ccypair cross symbol",
    "side": "side buysell bs direction",
    "amount": f"amount notional nominal amt balance quantity {_each('base dealt', _AMOUNT)}",
    "rate": "rate forwardrate fwdrate contractrate dealrate allinrate outright strike fxrate price",
    "currency": f"currency ccy cur {_each('amount notional dealt', _CURRENCY)}",
    "status": "status tradestatus",
}
ROLES = tuple(_SPELLINGS)
_VOCABULARY = Vocabulary(
    _SPELLINGS, lambda heading: "".join(word for word in heading.words if word not in MULTIPLES)
)


def roles_of(sheet: Sheet, options: Mapping[str, Any]) -> dict[str, int]:
    """Return the position of each role's column. What the user wrote goes over a heading."""
    require_columns([sheet], options)
    written = dict.fromkeys(sheet.named("ignore", options.get("ignore", [])), "ignore")
    for key, word in entries_of(options).items():
        try:
            written |= dict.fromkeys(positions_of(sheet, key), keyword(word, (*ROLES, "ignore")))
        except RefusalError as refusal:
            raise RefusalError(f"columns: {key}: {refusal}") from None
    roles = {role: position for position, role in written.items()}
    for role, positions in _VOCABULARY.columns(sheet.headings).items():
        guessed = [position for position in positions if position not in written]
        if role in roles or not guessed:
            continue
        if role != "id" and any(sheet.column(k) != sheet.column(guessed[0]) for k in guessed):
            first, second = (sheet.label(position) for position in guessed[:2])
            cure = f'add ignore = ["{second}"] beside `file`, or the like'
            raise sheet.error(f"{first} and {second} may both be its {role}; {cure}", sheet.line)
        roles[role] = guessed[0]
    return {role: position for role, position in roles.items() if role != "ignore"}


def forwards_kind(options: Mapping[str, Any]) -> TableKind:
    named = {key_of(key) for key in entries_of(options)}

    def score(headings: Sequence[Heading]) -> int:
        count = len(_VOCABULARY.columns(headings)) + len(named & {each.key for each in headings})
        return count if count > 1 else 0

    return TableKind(score, ",".join(("id", "value_date", *BY_SIDES)))


def is_table_of_forwards(headings: Sequence[Heading]) -> bool:
    roles = _VOCABULARY.columns(headings).keys()
    return roles >= set(BY_SIDES) or roles >= set(BY_PAIR)


def holds_forwards(source: Source) -> bool:
    """Return whether a table has the headings of a book of forwards, in either layout."""
    try:
        return is_table_of_forwards(read_sheet(source, forwards_kind({})).headings)
    except (BadInputError, RefusalError):
        return False
