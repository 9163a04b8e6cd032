"""Tables of a book's money: by a label of its trades, and trade by trade."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from engine.model.arrays import Ints
from store.schema import PNL
from sweep.analysis.parts import with_unit
from sweep.book.terms import (
    CASH_BALANCE,
    CDS,
    DOMESTIC_AMOUNT,
    FX_FORWARD,
    PRODUCT,
    TRADE,
    UNWOUND,
    UNWOUND_ON,
    without_step,
)
from sweep.figures.labels import told_apart
from sweep.market.markets import NAME
from sweep.messages.words import listed
from sweep.report.amounts import Amounts, DefaultAmounts, Total, text_of
from sweep.report.blocks import Table
from sweep.report.book import SPREAD, Book

LEADING = ("value", PNL, "cs01")
_MOST_ROWS, _LONGEST_LABEL = 20, 60


def _largest(groups: Mapping[str, Ints], columns: Sequence[Amounts]) -> tuple[list[str], str]:
    """Return the groups that get a row, from the largest down, and a remark on how they are chosen.

    The first column chooses most of them. Any other leading column adds its own largest.
    """
    labels = list(groups)
    leading = [columns[0], *(column for column in columns[1:] if column.name in LEADING)]
    totals = [[column.total(trades).amount for trades in groups.values()] for column in leading]
    sizes = np.nan_to_num(np.abs(totals), nan=np.inf)
    first_order, *other_orders = np.argsort(-sizes, axis=1, kind="stable").tolist()
    if len(labels) <= 1.5 * _MOST_ROWS:
        return [labels[k] for k in first_order], ""

    kept = {*first_order[:_MOST_ROWS]}
    first_name, *other_names = (column.heading.partition(" [")[0] for column in leading)
    remark = f"Of {len(labels):,}, these are the {_MOST_ROWS} largest by {first_name}"
    for order in other_orders:
        kept |= {*order[: _MOST_ROWS // 2]}
    if len(kept) > _MOST_ROWS:
        remark += f", and the {_MOST_ROWS // 2} largest by each of {listed(other_names)}"
    return [labels[k] for k in first_order if k in kept], f"{remark}, whatever their signs."


def _entry(total: Total) -> str:
    return f"{total.text()}\n{total.name}" if total.name else total.text()


def of_groups(heading: str, groups: Mapping[str, Ints], columns: Sequence[Amounts]) -> Table:
    """Return a table with a row for every group of trades, in their order."""
    labels = told_apart(list(groups), _LONGEST_LABEL)
    rows = [
        [label, *(_entry(column.total(trades)) for column in columns)]
        for label, trades in zip(labels, groups.values(), strict=True)
    ]
    return Table([heading, *(column.heading for column in columns)], rows)


def of_largest(
    book: Book, heading: str, groups: Mapping[str, Ints], columns: Sequence[Amounts]
) -> tuple[Table, list[str]]:
    """Return a table of the largest groups, the rest and the total; and the groups with a row."""
    kept, remark = _largest(groups, columns)
    table = of_groups(heading, {label: groups[label] for label in kept}, columns)
    last_rows = {}
    if rest := [trades for label, trades in groups.items() if label not in {*kept}]:
        last_rows[f"the other {len(rest):,}"] = np.concatenate(rest)
    last_rows[book.scoped("total")] = np.arange(len(book.ids))
    rows = [*table.rows, *of_groups(heading, last_rows, columns).rows]
    if any(isinstance(column, DefaultAmounts) for column in columns):
        remark += " In a row of several names, the jump to default is that of the worst one."
    return replace(table, rows=rows, remark=remark.strip(), has_total=True), kept


def _worth_a_row(
    book: Book, columns: Sequence[Amounts], groups: Mapping[str, Ints]
) -> dict[str, Ints]:
    """Return the groups without those whose trades are all over and have nothing to show."""
    counts = (book.positions != 0) | np.any([column.values != 0 for column in columns], axis=0)
    return {label: trades for label, trades in groups.items() if counts[trades].any()}


def by_label(book: Book, label: str, columns: Sequence[Amounts]) -> Table:
    groups = _worth_a_row(book, columns, book.groups(label))
    return of_largest(book, label, groups, columns)[0]


def of_totals(books: Mapping[str, Book], main: Book) -> Table:
    """Return a table of each variable's total, from the book beside it, which may not be `main`."""
    rows = []
    for name, book in books.items():
        total = book.amounts(name).total()
        meaning = book.cube.variables[name].long_name
        if total.name:
            meaning += f", of the worst name alone: {total.name}"
        if book.left_out:
            meaning = book.scoped(meaning)
        if book.cube is not main.cube:
            meaning += f" (from {book.cube.name})"
        rows.append([name, meaning, total.text()])
    amount = f"{'this part' if main.is_part() else 'total'} [{book.cube.variables[name].units}]"
    return Table(["measure", "meaning", amount], rows, labels=2)


def terms_in_words(book: Book, trade: int) -> str:
    """Return a trade's terms in words: its side, notional, coupon and maturity."""
    term = {name: values[trade] for name, values in book.terms.items()}
    size = f"{term['side']} {term['notional']:,.15g} {term['currency']}"
    product = term.get(PRODUCT) if DOMESTIC_AMOUNT in term else CDS
    if product == CASH_BALANCE:
        sign = "" if term["side"] == "buy" else "-"
        return f"cash: {sign}{term['notional']:,.15g} {term['currency']}"
    if product == FX_FORWARD:
        against = abs(term[DOMESTIC_AMOUNT])
        price = f" for {against:,.15g} {book.units}" if against else ""
        return f"FX forward: {size}{price} on {term['maturity_date']}"
    terms = f"{size} at {term['coupon_bp']:g} bp to {term['maturity_date']}"
    for name, day in term.items():
        if without_step(name) == UNWOUND_ON and day and day <= book.day:
            terms += f", {term[name.replace(UNWOUND_ON, UNWOUND)]:,.15g} unwound on {day}"
    return f"{term[NAME]}: {terms}" if NAME in term else terms


def of_trades(book: Book) -> Table:
    """Return a table of the largest trades, with their terms, amounts and any par spread."""
    names = [name for name in LEADING if name in book.money] or book.money[:3]
    columns = list(map(book.amounts, names))
    groups = {label: np.array([place]) for place, label in enumerate(book.ids)}
    table, kept = of_largest(book, TRADE, _worth_a_row(book, columns, groups), columns)
    spreads = [SPREAD] if SPREAD in book.cube.variables else []
    rows = []
    for row, (label, *amounts) in enumerate(table.rows):
        if row < len(kept):
            trade = groups[kept[row]].item()
            terms = terms_in_words(book, trade)
            rows.append(
                [label, terms, *amounts, *(text_of(book.trades, n, trade) for n in spreads)]
            )
        else:  # the last rows are totals, which have neither terms nor a spread
            rows.append([label, "", *amounts, *("" for _ in spreads)])
    header = [TRADE, "terms", *table.header[1:]]
    header += [with_unit(name, book.cube.variables[name].units) for name in spreads]
    remark = table.remark and f"{table.remark} `sweep slice CUBE --out trades.xlsx` has every one."
    return replace(table, header=header, rows=rows, labels=2, remark=remark)
