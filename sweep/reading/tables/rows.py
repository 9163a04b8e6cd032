"""Which rows of a described table hold figures, and the day of each."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from engine.model.arrays import Bools, Ints
from sweep.messages.problems import RefusalError
from sweep.reading.tables.description import FIGURE, Description
from sweep.reading.tables.files.grids import Row
from sweep.reading.tables.headers import SHEET_NAME
from sweep.reading.tables.headings import TIME_UNITS, heading
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.sheets import TOTAL, Sheet, cell
from sweep.reading.tables.spellings import is_date, is_gap, is_number

_MISTYPED = re.compile(r"=|#[A-Z]|\d\S*$")
REMARK = "a remark, or no figure"


def tenor_column(sheet: Sheet, description: Description) -> int | None:
    """The one in which rows state their own tenors, if the headings of the figures do not."""
    if all(description.columns[k].tenor for k in description.positions(FIGURE)):
        return None
    found = description.positions("tenor") or description.positions("series")
    return next((k for k in found if sheet.headings[k].text != SHEET_NAME), None)


def are_totals(sheet: Sheet, description: Description) -> Bools:
    """Return which rows are totals or subtotals, going by their labels."""
    tenor_position = tenor_column(sheet, description)
    figures = description.positions(FIGURE)
    label_columns = sorted({*range(len(sheet.headings) + 1)} - {*figures})
    tenors = (
        Labels.constant("", len(sheet.rows))
        if tenor_position is None
        else sheet.labels(tenor_position)
    )
    is_total = tenors.where(lambda text: any(map(TOTAL.fullmatch, heading(text).words)))
    for dated in description.positions("date")[:1]:
        is_total |= sheet.labels(dated).where(TOTAL.fullmatch) & ~tenors.where(bool)
    # A name may be spelt like a total, but then its row says more than that.
    is_called_so = sheet.labels(label_columns[0]).where(TOTAL.fullmatch) | tenors.where(
        TOTAL.fullmatch
    )
    for k in np.flatnonzero(is_called_so).tolist():
        is_total[k] |= sum(bool(cell(sheet.rows[k], position)) for position in label_columns) == 1
    return is_total


def are_data(sheet: Sheet, description: Description, has_number: Bools) -> Bools:
    """Return which rows are data, as against a footer, a repeated header or a line of text.

    A row with a mistyped number is data, so that it is reported as a fault.
    """
    tenor_position = tenor_column(sheet, description)
    figures = description.positions(FIGURE)
    is_data = has_number.copy()
    for k in np.flatnonzero(~has_number).tolist():
        is_data[k] = _was_meant_as_data(sheet.rows[k], figures, tenor_position)
    if tenor_position is None:
        is_data &= ~sheet.labels(0).where(_heads_tenors)
    else:
        is_data &= ~sheet.labels(tenor_position).where(
            lambda text: text[:1] == "#" and heading(text).tenor
        )
    for dated in description.positions("date")[:1]:
        is_data[: _lines_of_header(sheet.rows, dated)] = False
    return is_data


def _heads_tenors(corner: str) -> bool:
    """As years: does, under a row of months."""
    return corner[:1].isalpha() and heading(corner).unit in TIME_UNITS and not heading(corner).words


def _was_meant_as_data(row: Row, figures: Sequence[int], when: int | None) -> bool:
    texts = (text for k in figures if not is_gap(text := cell(row, k)))
    is_mistyped = any(map(_MISTYPED.match, texts))
    if when is None:
        return is_mistyped
    tenor = heading(cell(row, when))
    is_tenor = bool(tenor.tenor) and (len(tenor.words) < 2 or is_mistyped)
    return is_tenor or is_number(tenor.text) or is_date(tenor.text)


def _lines_of_header(rows: Sequence[Row], dated: int) -> int:
    """How many rows go on with the header, as Multiplier:,1,1 does, before the first day."""
    for k, row in enumerate(rows):
        text = cell(row, dated)
        has_a_figure = any(is_number(each) and each != "1" for each in row[1])
        if not text or any(map(str.isdigit, text)) or has_a_figure:
            return k
    return 0


def days_of(sheet: Sheet, position: int, rows: Ints, hint: date | None) -> Ints:
    """Return the ordinal of the date in a column for each of these rows, or 0 if it has none.

    A blank cell takes the date above it. If the column has only one date, such as 03/04/2012,
    and that could be the day `hint`, it is read as that day.
    """
    cells = sheet.labels(position).take(rows).filled_down().compact
    year_for_centuries = hint.year - 30 if hint else 1990  # places years of two digits
    dates = sheet.dates(cells.texts, year_for_centuries)
    date_count = sum(1 for text in cells.texts if text)
    is_order_unknown = date_count == 1 and sheet.day_first is None

    def ordinal(text: str) -> int:
        """Return the ordinal of a date cell, or 0 if it is blank. A bad date names its line."""
        if not text:
            return 0
        try:
            # A lone date such as 03/04/2012 cannot show whether day or month comes first, so it is
            # taken for the expected day if it could be that.
            if hint and is_order_unknown and dates.could_be(text, hint):
                return hint.toordinal()
            return dates.read(text).toordinal()
        except RefusalError as refusal:
            # Each distinct text is parsed once, so find the first row that has this one.
            first_row = rows[int((cells.codes == cells.texts.index(text)).argmax())]
            line, _ = sheet.rows[first_row]
            raise sheet.error(str(refusal), line) from None

    return cells.each(ordinal, np.int32)
