"""What a table says of its figures, held against what they are read as."""

import re
from collections.abc import Iterator

from sweep.errors import BadInputError
from sweep.messages.words import listed, shown
from sweep.reading.tables.description import FIGURE, IGNORE, QUOTE_KINDS
from sweep.reading.tables.figures import Figures
from sweep.reading.tables.guessing.draft import unsettled
from sweep.reading.tables.guessing.figures import IN_WORDS
from sweep.reading.tables.headings import Heading, heading
from sweep.reading.tables.rows import REMARK
from sweep.reading.tables.series import is_quanto, is_relative, kind_in, party_in, quantity_of
from sweep.reading.tables.sheets import Sheet, cell
from sweep.reading.tables.spellings import is_number

_CURE = (
    'say how in [market], as in foreign_quote_type = "difference" for foreign less domestic in '
    'bp, or "discount_bp", "discount" or "ratio"'
)


def type_doubts(figures: Figures, kind: str, is_given: bool, is_chosen: bool) -> Iterator[str]:
    """Yield warnings where a table suggests another type of quote than `kind`, which is read.

    It raises where outright quotes may be quanto ones. `is_given` says whether the scenario states
    the type, and `is_chosen` whether the key `column` names the columns.
    """
    sheet, uses = figures.sheet, figures.description.columns
    for position in figures.columns_used:
        yield from _heading_doubts(figures, position, is_chosen or "kind" in uses[position].written)
    for position in figures.description.positions("kind", "instrument", IGNORE):
        texts = [t for t in sheet.labels(position).take(figures.row).stated if t[:1].isalpha()]
        if uses[position].role != IGNORE:
            yield from _row_doubts(figures, position, texts, kind, is_given)
        elif "role" not in uses[position].written:
            if (
                "quanto" in sheet.headings[position].words
                and not texts
                and any(sheet.column(position))
            ):
                yield f"{sheet.label(position)} is not read; to read it, {_CURE}"
            for text in (text for text in texts if text.lower() == "quanto"):
                what = f"{sheet.label(position)} says {text}"
                yield f"{what}, and those quotes are read as outright; if they are not, {_CURE}"


def _heading_doubts(figures: Figures, position: int, is_chosen: bool) -> Iterator[str]:
    if not is_quanto(parts := figures.sheet.headings[position], figures.codes):
        return
    what = f"{parts.text} may be measured against the other currency's quotes"
    if not is_chosen:
        cure = f"{_CURE}; or if these are outright, add Outright to that heading"
        raise figures.sheet.error(f"{what}; {cure}", figures.sheet.line)
    yield f"{what}, and is read as outright; if it is not, {_CURE}"


def _row_doubts(
    figures: Figures, position: int, texts: list[str], kind: str, is_given: bool
) -> Iterator[str]:
    """Yield warnings where a column of quote types disagrees with `kind`, the type read.

    It raises if the rows mix types, or if a quote may be measured against another.
    """
    sheet = figures.sheet
    name = figures.sheet.label(position)
    is_of_quotes = sheet.headings[position].key.startswith("quote")
    for text in (text for text in texts if is_relative(heading(text))):
        what = f"{name} is {shown(text)}, so the figure may be measured against another quote"
        if is_of_quotes or "cds" not in heading(text).words:
            first = sheet.labels(position).take(figures.row).where(text.__eq__).argmax()
            cure = f"{_CURE}; or if it is outright, give it the type Par, Quoted or Upfront"
            raise sheet.error(f"{what}; {cure}", figures.line(int(first)))
        yield f"{what}, but it is read as outright"
    stated = {text: kind_in(text) for text in texts}
    if unlike := [text for text, said in stated.items() if said in QUOTE_KINDS and said != kind]:
        if kind in stated.values():
            raise sheet.error(unsettled(sheet, position, texts, in_market=True))
        why = "as quote_type says" if is_given else "as their heading says"
        yield f"{name} says {listed(unlike)}, but the quotes are read as {IN_WORDS[kind]}, {why}"
    unknown = [text for text in texts if not (stated[text] or quantity_of(heading(text)))]
    if unknown and is_of_quotes:
        yield f"{name} says {listed(unknown)}, which is not known, and is read as {IN_WORDS[kind]}"


def require_one_table(selected: Sheet, figures: Figures) -> None:
    """Refuse a line such as "EUR quotes" between rows that name no currency.

    Such a line begins another table.
    """
    description, rows = figures.description, figures.sheet.rows
    if description.positions("currency") or not rows:
        return
    if all(description.columns[k].currency for k in description.positions(FIGURE)):
        return
    remarks = {line for why, lines in figures.sheet.left_out if why == REMARK for line in lines}
    remarks = {line for line in remarks if rows[0][0] < line < rows[-1][0]}
    for line, cells in (row for row in selected.rows if row[0] in remarks) if remarks else ():
        text = " ".join(cells).strip()
        if party_in(text, figures.codes) and len(figures.currencies().texts) == 1:
            cure = "give each table its own file or sheet, or add a column for the currency"
            raise selected.error(f"{shown(text)} seems to head another table; {cure}", line)


def clash(
    figures: Figures, first: int, second: int, what: str, in_market: bool
) -> BadInputError | None:
    """Return the error for two numbers, `first` and `second`, that both claim to be `what`.

    It says how to choose between their columns, or names a column in which their rows differ.
    Returns None if nothing tells them apart.
    """
    sheet = figures.sheet
    if figures.row[first] == figures.row[second]:
        names = [sheet.label(figures.column[k]) for k in (first, second)]
        cure = f'column = "{_pattern(sheet.headings[figures.column[first]], figures, first)}"'
        what = f"the columns {listed(names)} both give {what}; choose beside `file`, as in {cure}"
        return sheet.error(what, sheet.line)
    if (position := _telling_apart(figures, first, second)) is None:
        return None
    texts = sheet.labels(position).take(figures.row).stated
    return sheet.error(unsettled(sheet, position, texts, in_market))


def _pattern(parts: Heading, figures: Figures, figure: int) -> str:
    """A value for the key `column` that takes this one, with its other tenors if it has one."""
    text = parts.text
    if not figures.description.columns[figures.column[figure]].tenor:
        return text
    if parts.tenor and (start := text.lower().find(parts.tenor)) >= 0:
        return f"{text[:start]}*{text[start + len(parts.tenor) :]}"
    return re.sub(r"\d+\D*$", "*", text)


def _telling_apart(figures: Figures, first: int, second: int) -> int | None:
    """Return a column that shows two numbers' rows to be of different things, or None."""
    uses, rows = figures.description.columns, figures.sheet.rows
    for position in sorted(range(len(uses)), key=lambda k: uses[k].role in (IGNORE, FIGURE)):
        role = uses[position].role
        one, other = (cell(rows[figures.row[k]], position) for k in (first, second))
        is_tenor = role == "tenor" and heading(one).words == heading(other).words
        is_label = role in ("coupon", "recovery") or not is_number(one or other)
        if (
            one != other
            and is_label
            and not (is_tenor or role in ("currency", "unit", "date", FIGURE))
        ):
            return position
    return None
