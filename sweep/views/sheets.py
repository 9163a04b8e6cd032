"""The sheets of an Excel workbook, in which text stays text and a suspect number is marked."""

import math
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from store.schema import Status
from sweep.figures.palette import DOUBT_COLOUR
from sweep.messages.words import plain
from sweep.views.facts import Facts

#: What a sheet of Excel holds.
MOST_ROWS, MOST_COLUMNS, _LONGEST_NAME, _LONGEST_TEXT = 1_048_576, 16_384, 31, 32_000
_TINT = "#fedf89"


class Sheets:
    """A workbook that is being written."""

    def __init__(self, path: Path) -> None:
        self._book = xlsxwriter.Workbook(path, {"constant_memory": True, "use_zip64": True})
        self._formats: dict[tuple[Any, ...], Any] = {}
        self._names = {"about"}

    def style(self, **properties: Any) -> Any:
        if (key := tuple(properties.items())) not in self._formats:
            self._formats[key] = self._book.add_format(properties)
        return self._formats[key]

    def sheet(self, name: str, headings: Sequence[Any], frozen_columns: int) -> Any:
        """Add and return a sheet with these headings, under a name that Excel will accept."""
        if (name := name[:_LONGEST_NAME]).lower() in self._names:
            name = f"{name[: _LONGEST_NAME - 5]} {len(self._names)}"
        self._names.add(name.lower())
        sheet = self._book.add_worksheet(name)
        sheet.freeze_panes(1, frozen_columns)
        for column, heading in enumerate(headings):
            sheet.set_column(column, column, min(max(len(str(heading)) + 3, 16), 45))
            self.put(sheet, 0, column, heading, bold=True, bottom=1)
        return sheet

    def put(self, sheet: Any, row: int, column: int, value: Any, **style: Any) -> None:
        """Write one value to a cell, unless it is a number that is not finite.

        Text is only ever written as text, so it is never a formula or a link.
        """
        if isinstance(value, str):
            text = plain(value)[:_LONGEST_TEXT]
            # XlsxWriter would take "<r>...</r>" for markup of its own.
            if text.endswith("</r>"):
                text += " "
            sheet.write_string(row, column, text, self.style(**style))
        elif isinstance(value, date):
            sheet.write_datetime(row, column, value, self.style(**style, num_format="yyyy-mm-dd"))
        elif math.isfinite(value):
            sheet.write_number(row, column, value, self.style(**style))

    def figure(
        self, sheet: Any, row: int, column: int, value: float, code: int, doubt: int, shown: str
    ) -> None:
        tint: dict[str, Any] = {"bg_color": _TINT} if code == Status.IMPRECISE else {}
        tint |= {"font_color": DOUBT_COLOUR, "italic": True} if doubt else {}
        self.put(sheet, row, column, value, num_format=shown, **tint)

    def about(self, facts: Facts) -> None:
        sheet = self._book.add_worksheet("about")
        sheet.set_column(0, 0, 28)
        sheet.set_column(1, 1, 120)
        for row, (heading, text) in enumerate(facts[:MOST_ROWS]):
            self.put(sheet, row, 0, heading, bold=True, valign="top")
            self.put(sheet, row, 1, text, text_wrap=True, valign="top")

    def close(self) -> None:
        try:
            self._book.close()
        except FileCreateError as error:
            raise error.args[0] from None
