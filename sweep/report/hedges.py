"""A book's hedges in a report, the risks that they leave, and its worst jump to default."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep.book.terms import NO_LABEL
from sweep.figures.labels import NO_VALUE
from sweep.market.markets import NAME
from sweep.messages.words import listed
from sweep.report import tables
from sweep.report.amounts import DefaultAmounts, Total
from sweep.report.blocks import Answer, Block, Topic
from sweep.report.book import JUMP_TO_DEFAULT, Book

_PREFIX, _MOST_ORDERS = "hedge_", 4
#: The measures that no domestic contract has, so that the hedge leaves them as they are.
_UNHEDGED = {
    "devaluation01": "for a devaluation at default that is 1 point deeper",
    "cs01_foreign": "for 1 bp more on the foreign quotes alone",
    "fx01": "for a foreign currency that is 1% stronger",
}


def names_in(book: Book) -> list[str]:
    """Return the variables that hold the hedge notional of each tenor."""
    return [name for name in book.money if name.startswith(_PREFIX)]


def _what_is_left(book: Book, books: Sequence[Book]) -> str:
    """Return sentences on what the hedge covers, and on the other risks that `books` measure."""
    covered = (
        "It covers domestic spreads only: with these quoted domestic contracts, no domestic quote "
        "moves the value."
    )
    assert book.scenario.markets is not None
    if {*book.terms["currency"][book.positions != 0]} <= {book.scenario.markets.label(0)}:
        return f"{covered} The risks of default, recovery and rates are left."
    left = []
    for name, meaning in _UNHEDGED.items():
        if source := next((each for each in (book, *books) if name in each.money), None):
            total = source.amounts(name).total()
            amount = "an unknown amount" if np.isnan(total.amount) else total.text(0)
            left.append(f"{amount} {meaning}")
    sizes = f"The value still changes by {'; by '.join(left)}."
    if not left:
        sizes = 'Add "devaluation01" and "fx01" to [book] measures to see how large they are.'
    return (
        f"{covered} It takes foreign spreads to follow them, so basis risk and FX risk are left, "
        f"and it need not lower the value at risk. {sizes}"
    )


def _order(notional: Total) -> str:
    return f"buy {notional.headline}" if notional.amount > 0 else f"sell {(-notional).headline}"


def _answer(heading: str, notionals: dict[str, Total], meaning: str) -> Answer:
    """Return the headline of the largest few orders. Notionals that round to 0 are no orders."""
    largest = [contract for contract, total in notionals.items() if abs(total.amount) >= 0.5]
    largest.sort(key=lambda contract: -abs(notionals[contract].amount))
    unknown = [contract for contract, total in notionals.items() if np.isnan(total.amount)]
    if unknown:
        meaning = f"The hedge in {listed(unknown, 4)} has no value, and may be larger. {meaning}"
    if not largest:
        return Answer(heading, NO_VALUE if unknown else "none", meaning)
    details = [f"of {largest[0]}"]
    details += [f"{_order(notionals[k])} of {k}" for k in largest[1:_MOST_ORDERS]]
    if smaller := largest[_MOST_ORDERS:]:
        details.append(f"and {len(smaller):,} smaller ones")
    return Answer(heading, _order(notionals[largest[0]]), meaning, "; ".join(details) + ".")


def topic(book: Book, books: Sequence[Book]) -> Topic:
    """Return the headline of the largest hedges, and a table of all of them by name and tenor."""
    columns = list(map(book.amounts, names_in(book)))
    # One name's contracts hedge no other.
    groups = book.groups(NAME) if NAME in book.terms else {"": np.arange(len(book.ids))}
    groups.pop(NO_LABEL, None)  # the forwards
    groups = {name: trades for name, trades in groups.items() if book.positions[trades].any()}
    notionals = {
        f"{name} {column.name.removeprefix(_PREFIX)}".strip(): column.total(trades)
        for name, trades in groups.items()
        for column in columns
    }
    meaning = book.stress_in_words + _what_is_left(book, [] if book.not_today else books)
    table = tables.of_groups(NAME, {k or "all": trades for k, trades in groups.items()}, columns)
    remark = "The notionals of protection on every name. Buy what is positive, and sell the rest."
    blocks: list[Block] = [meaning, replace(table, remark=remark, marks_losses=False)]
    answer = _answer(book.scoped("Spread hedge"), notionals, meaning)
    return Topic("Hedges", [answer], blocks if groups else [])


def jump_to_default(book: Book) -> Topic:
    """Return the headline of the name whose default would cost most."""
    amounts = book.amounts(JUMP_TO_DEFAULT)
    total = amounts.total()
    names = (
        sorted({*amounts.names} - {""}) if isinstance(amounts, DefaultAmounts) else book.live_names
    )
    detail = ""
    if total.name:
        detail = f"if {total.name} defaults now, which is the worst of the names."
    elif len(names) == 1:
        detail = f"if {names[0]} defaults now."
    meaning = (
        f"{book.stress_in_words}The change in the value of one name's trades, if it defaults now. "
        "What the devaluation does to other trades is not in it; "
        "a case with defaults = true has that."
    )
    heading = book.scoped("Jump to default")
    return Topic(heading, [Answer(heading, total.headline, meaning, detail, total.amount < 0)])
