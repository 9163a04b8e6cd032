"""Keep the rows of a market table that are wanted: of one name and day, in our currencies."""

import re
from dataclasses import replace

from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.tables.columns import Column, party_in
from sweep.tables.grids import Row
from sweep.tables.headings import heading
from sweep.tables.layout import Layout
from sweep.tables.sheets import TOTAL, cell
from sweep.tables.spellings import Dates, find_tenor, is_date, is_number


def keep_wanted(layout: Layout) -> dict[str, str]:
    """Returns the side that each remaining label of a currency stands for."""
    dated, before = layout.find_dates(), layout.sheet.rows
    _drop_remarks(layout)
    if not layout.is_plain:
        _find_currency(layout, before)
    # Under our own headings, other columns are looked at only to tell rows of one tenor apart.
    ends = layout.sheet.column(layout.when.position) if layout.when else []
    is_settled = layout.is_plain and len(set(ends)) == len(ends)
    if is_settled and not layout.request.codes:
        layout.columns = [
            replace(c, role="") if c.role == "currency" else c for c in layout.columns
        ]
    side_of = _pick_currencies(layout)
    if dated:
        _pick_day(layout, dated, is_settled)
    if not layout.is_plain:
        _require_one_name(layout)
    return side_of


def _drop_remarks(layout: Layout) -> None:
    """Drop totals, and lines of text such as a footer."""
    figures = [column.position for column in layout.figures]
    others = {*range(len(layout.columns) + 1)} - {*figures}
    labels = {min(others), layout.when.position if layout.when else min(others)}

    def is_data(row: Row) -> bool:
        when = cell(row, layout.when.position) if layout.when else ""
        words = heading(when)
        if any(map(TOTAL.fullmatch, words.words)) or (when.startswith("#") and words.tenor):
            return False
        # A name may be spelt like a total, but then its row says more than that.
        is_total = any(TOTAL.fullmatch(cell(row, k)) for k in labels)
        if is_total and sum(bool(cell(row, k)) for k in others) == 1:
            return False
        if any(is_number(cell(row, k)) for k in figures):
            return True
        is_mistyped = any(re.match(r"[\d=]\S*$", cell(row, k)) for k in figures)
        if layout.when is None:
            return is_mistyped
        is_tenor = bool(words.tenor) and (len(words.words) < 2 or is_mistyped)
        return is_tenor or is_number(when) or is_date(when)

    layout.sheet = replace(layout.sheet, rows=list(filter(is_data, layout.sheet.rows)))


def _find_currency(layout: Layout, with_remarks: list[Row]) -> None:
    """With no heading for it, the currency may be within another cell, such as a ticker."""
    rows, codes = layout.sheet.rows, layout.request.codes
    if layout.label("currency") or all(figure.party for figure in layout.figures) or not rows:
        return
    if column := layout.mostly(lambda text: party_in(text, codes)):
        layout.columns.append(replace(column, role="currency"))
        return
    kept = {line for line, _ in rows}
    for line, cells in with_remarks:
        text = " ".join(cells).strip()
        if rows[0][0] < line < rows[-1][0] and line not in kept and party_in(text, codes):
            cure = "give each table its own file or sheet, or add a column for the currency"
            raise layout.sheet.error(f"{shown(text)} seems to head another table; {cure}", line)


def party_of(layout: Layout, text: str) -> str:
    return party_in(text, layout.request.codes) or text.upper()


def _pick_currencies(layout: Layout) -> dict[str, str]:
    sides, column = layout.request.sides, layout.label("currency")
    if all(figure.party for figure in layout.figures):
        column = None
    found = [figure.party for figure in layout.figures]
    if column:
        found = [party_of(layout, t) for t in dict.fromkeys(layout.sheet.column(column.position))]
    found = list(dict.fromkeys(filter(None, found)))
    main = next(iter(sides))
    side_of = {"": main} | {
        label: side for side, c in sides.items() for label in (side, c) if label
    }
    unclaimed = [label for label in found if label not in (*sides, *layout.request.codes)]
    if sides[main] is None and main not in found and len(unclaimed) == 1:
        side_of[unclaimed[0]] = main
    has_bare = not column and not all(figure.party for figure in layout.figures)
    if found and not has_bare and main not in map(side_of.get, found):
        cure = f'say which is {main} in [market], as in {main} = "{found[0]}"'
        wanted = f"nothing in {sides[main]}, only" if sides[main] else "the currencies"
        raise layout.sheet.error(f"it has {wanted} {listed(found)}; {cure}")
    layout.codes = {side_of[each]: each for each in found if each in side_of and each.isupper()}
    layout.figures = [figure for figure in layout.figures if figure.party in side_of]
    if column:
        layout.sheet = layout.sheet.keeping(
            column.position, lambda text: party_of(layout, text) in side_of
        )
    return side_of


def _pick_day(layout: Layout, column: Column, keeps_all: bool) -> None:
    today, sheet = layout.request.trade_date, layout.sheet
    cells = [text for text in dict.fromkeys(sheet.column(column.position)) if text]
    dates, days = Dates(cells, today.year - 30 if today else 1990), {}
    for text in cells:
        try:
            days[text] = dates.read(text)
        except RefusalError as refusal:
            if today and len(cells) == 1 and dates.could_be(text, today):
                days[text] = today
            elif not layout.is_plain:
                line = next(row[0] for row in sheet.rows if cell(row, column.position) == text)
                raise sheet.error(str(refusal), line) from None
    distinct = sorted(set(days.values()))
    if len(distinct) == 1:
        layout.day = distinct[0]
    elif distinct and today and (keeps_all or (layout.is_plain and today not in distinct)):
        layout.note(f"its rows are dated {listed(distinct)}, and are all used as those of {today}")
    elif today in distinct:
        layout.day = today
        layout.sheet = sheet.keeping(column.position, lambda text: days.get(text, today) == today)
    elif distinct:
        near = sorted(distinct, key=lambda day: abs(day - (today or distinct[-1])))
        found = f"no rows for {today}, but" if today else "rows for several days:"
        raise sheet.error(
            f"it has {found} {listed(near, 5)}; choose one, as in trade_date = {near[0]}"
        )


def _require_one_name(layout: Layout) -> None:
    """Two names may quote different tenors or currencies, and then no two figures clash."""

    def name(text: str) -> tuple[str, ...]:
        words = re.findall(r"[^\W_]+", find_tenor(text.lower())[1])
        return tuple(word for word in words if word.upper() not in layout.request.codes)

    for column in (column for column in layout.columns if column.role == "name"):
        cells = layout.sheet.column(column.position)
        names = {name(text) for text in set(cells) if text}
        # Each contract may have a ticker of its own, and each rate a name.
        are_tickers = not layout.request.is_for_quotes or all(
            re.search(r"\d", "".join(words)) for words in names
        )
        if len(names) > 1 and not (layout.when and len(names) == len(cells) and are_tickers):
            raise layout.unsettled(column)
