"""Keep the rows of a market table that are wanted: of one name and day, in our currencies."""

import re
from dataclasses import replace

from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.tables.columns import Column, party_in
from sweep.tables.grids import Row
from sweep.tables.headings import TIME_UNITS, heading
from sweep.tables.layout import Layout
from sweep.tables.series import series_of
from sweep.tables.sheets import TOTAL, cell
from sweep.tables.spellings import find_tenor, is_date, is_number

_OTHER_CURRENCY = "another currency"


def keep_wanted(layout: Layout) -> dict[str, str]:
    """Returns the side that each remaining label of a currency stands for."""
    layout.dated, before = layout.find_dates(), layout.sheet.rows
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
    if layout.dated:
        _pick_day(layout, layout.dated, is_settled)
    if not layout.is_plain:
        _require_one_name(layout)
        if layout.request.is_for_quotes:
            _require_one_series(layout)
    return side_of


def keep_currencies(layout: Layout, bare: str) -> dict[str, str]:
    """The same, with every name and day. A figure that names no currency is of the side `bare`."""
    layout.dated, before = layout.find_dates(), layout.sheet.rows
    _drop_remarks(layout)
    _find_currency(layout, before)
    return _pick_currencies(layout, bare)


def _drop_remarks(layout: Layout) -> None:
    """Drop totals, and lines of text such as a footer."""
    figures = [column.position for column in layout.figures]
    others = {*range(len(layout.columns) + 1)} - {*figures}
    labels = {min(others), layout.when.position if layout.when else min(others)}

    def when_of(row: Row) -> str:
        return cell(row, layout.when.position) if layout.when and layout.rows_state_tenors else ""

    def is_total(row: Row) -> bool:
        day = cell(row, layout.dated.position) if layout.dated and not when_of(row) else ""
        if any(map(TOTAL.fullmatch, (day, *heading(when_of(row)).words))):
            return True
        # A name may be spelt like a total, but then its row says more than that.
        is_called_so = any(TOTAL.fullmatch(cell(row, k)) for k in labels)
        return is_called_so and sum(bool(cell(row, k)) for k in others) == 1

    def is_data(row: Row) -> bool:
        when, corner = heading(when_of(row)), heading(cell(row, 0))
        is_commented_out = when.text.startswith("#") and when.tenor
        is_row_of_tenors = not layout.when and corner.unit in TIME_UNITS and not corner.words
        if is_commented_out or is_row_of_tenors:
            return False
        if any(is_number(cell(row, k)) for k in figures):
            return True
        is_mistyped = any(re.match(r"=|\d\S*$", cell(row, k)) for k in figures)
        if not layout.rows_state_tenors:
            return is_mistyped
        is_tenor = bool(when.tenor) and (len(when.words) < 2 or is_mistyped)
        return is_tenor or is_number(when.text) or is_date(when.text)

    sheet = layout.sheet.only((not is_total(row) for row in layout.sheet.rows), "a total")
    layout.sheet = sheet.only(map(is_data, sheet.rows), "a remark, or no figure")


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


def _pick_currencies(layout: Layout, bare: str = "") -> dict[str, str]:
    """With no side for `bare` figures, they are the first side's, which the table must have."""
    sides, column = layout.request.sides, layout.label("currency")
    if all(figure.party for figure in layout.figures):
        column = None
    found = [figure.party for figure in layout.figures]
    if column:
        found = [party_of(layout, t) for t in dict.fromkeys(layout.sheet.column(column.position))]
    found = list(dict.fromkeys(filter(None, found)))
    main = next(iter(sides))
    side_of = {"": bare or main} | {
        label: side for side, c in sides.items() for label in (side, c) if label
    }
    unclaimed = [label for label in found if label not in (*sides, *layout.request.codes)]
    if sides[main] is None and main not in found and len(unclaimed) == 1:
        side_of[unclaimed[0]] = main
    has_bare = not column and not all(figure.party for figure in layout.figures)
    if found and not (has_bare or bare) and main not in map(side_of.get, found):
        cure = f'say which is {main} in [market], as in {main} = "{found[0]}"'
        wanted = f"nothing in {sides[main]}, only" if sides[main] else "the currencies"
        raise layout.sheet.error(f"it has {wanted} {listed(found)}; {cure}")
    layout.codes = {side_of[each]: each for each in found if each in side_of and each.isupper()}
    layout.keep_figures(lambda figure: figure.party in side_of, _OTHER_CURRENCY)
    if column:
        layout.sheet = layout.sheet.keeping(
            column.position, lambda text: party_of(layout, text) in side_of, _OTHER_CURRENCY
        )
    return side_of


def _pick_day(layout: Layout, column: Column, keeps_all: bool) -> None:
    today, sheet = layout.request.trade_date, layout.sheet
    cells = [text for text in dict.fromkeys(sheet.column(column.position)) if text]
    dates, days = sheet.dates(cells, today.year - 30 if today else 1990), {}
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
        layout.sheet = sheet.keeping(
            column.position, lambda text: days.get(text, today) == today, "another day"
        )
    elif distinct:
        near = sorted(distinct, key=lambda day: abs(day - (today or distinct[-1])))
        found = f"no rows for {today}, but" if today else "rows for several days:"
        raise sheet.error(
            f"it has {found} {listed(near, 5)}; choose one, as in trade_date = {near[0]}"
        )


def _require_one_name(layout: Layout) -> None:
    """Two names may quote different tenors or currencies, and then no two figures clash."""
    for column in (column for column in layout.columns if column.role in ("name", "tier")):
        cells = layout.sheet.column(column.position)
        names = {_credit_in(layout, text) for text in set(cells) if text}
        has_one_a_row = layout.when and len(names) == len(cells)
        # Each contract may have a ticker of its own, and each rate a name.
        are_tickers = all(re.search(r"\d", name) for name, _ in names)
        are_labels = has_one_a_row and (are_tickers or not layout.request.is_for_quotes)
        if len(names) > 1 and not are_labels:
            raise layout.unsettled(column)


def _credit_in(layout: Layout, text: str) -> tuple[str, str]:
    """The words of a cell that tell a name and a tier, whatever the tenor, currency and clause."""
    words = re.findall(r"[^\W_]+", find_tenor(text.lower())[1])
    series = series_of(word for word in words if word.upper() not in layout.request.codes)
    is_only_a_clause = not (series.name or series.tier)  # or a ticker, such as CR
    return series.clause if is_only_a_clause else series.name, series.tier


def _require_one_series(layout: Layout) -> None:
    """The same holds for names and tiers in the headings."""
    for part in ("name", "tier"):
        columns = {c.series.part(part): c for c in reversed(layout.figures)}
        columns.pop("", None)
        if len(columns) < 2:
            continue
        headings = listed(c.heading.text for c in layout.figures if c in columns.values())
        first = next(filter(None, (c.series.part(part) for c in layout.figures)))
        if part == "tier" or all(column.is_a_series for column in columns.values()):
            raise layout.sheet.error(
                f"the columns {headings} differ in their {part}; choose in [market], as in "
                f'select = {{ {part.title()} = "{first}" }}',
                layout.sheet.line,
            )
        if "column" not in layout.source.options:
            layout.note(f"the columns {headings} are read as quotes on one name; check that")
