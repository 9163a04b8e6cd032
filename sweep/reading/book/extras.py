"""The columns of a blotter that change no value: upfronts, which are cash, and labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.model.parameters import declared
from store.journal import GROUP
from store.schema import BOOKED, DOUBT, STATUS, VALUES, Coordinate
from sweep.book import terms
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed
from sweep.reading.book.blotter import Blotter
from sweep.reading.tables.files.grids import Row
from sweep.reading.tables.sheets import Sheet, cell

_SIGNS = {
    "paid": 1,
    "pay": 1,
    "payable": 1,
    "received": -1,
    "receive": -1,
    "receivable": -1,
    "rcvd": -1,
}
_TAKEN = {
    "name",
    "side",
    "notional",
    "currency",
    "maturity_date",
    "date",
    "case",
    "sample",
    "value",
}
_TAKEN |= {terms.TRADE, terms.FOREIGN, terms.TRADED, terms.UNWOUND, terms.UNWOUND_ON, terms.UPFRONT}
_TAKEN |= {terms.UNWIND_FEE, terms.DOMESTIC_AMOUNT}
_TAKEN |= {GROUP, STATUS.name, DOUBT.name, *VALUES, *BOOKED}


@dataclass(frozen=True)
class Extras:
    """What [book] asks for."""

    #: "paid" or "received", for a positive upfront. "" leaves it to the heading.
    upfront: str = ""
    labels: tuple[str, ...] = ()
    has_profit: bool = False
    #: Among several files, one need not have every label, nor any live trade.
    is_one_of_several: bool = False

    def upfronts(self, blotter: Blotter) -> tuple[int, int] | None:
        """Return the column of upfronts and the sign that turns them into amounts paid.

        It is None if no profit is asked for, or nothing tells the sign.
        """
        filled = [k for k in blotter.roles.get("upfront", ()) if blotter.texts(k)]
        if not self.has_profit or not filled:
            return None
        signs_by_column = {
            k: {_SIGNS[w] for w in blotter.sheet.headings[k].words if w in _SIGNS} for k in filled
        }
        # Among several columns, prefer those whose heading tells the sign, and then amounts.
        filled = [k for k in filled if len(signs_by_column[k]) == 1] or filled
        filled = [k for k in filled if not blotter.sheet.headings[k].unit] or filled
        if len(filled) > 1:
            names = listed(map(blotter.heading, filled))
            raise RefusalError(
                f"{names} both give the upfront; {blotter.cure(filled[-1], 'remove one')}"
            )
        signs = signs_by_column[filled[0]] if len(signs_by_column[filled[0]]) == 1 else set()
        if self.upfront:
            signs = signs | {_SIGNS[self.upfront]}
        if len(signs) > 1:
            heading = blotter.heading(filled[0])
            raise RefusalError(
                f'its heading is {heading}, but [book] upfront = "{self.upfront}"; correct one'
            )
        return (filled[0], signs.pop()) if signs else None

    def sign_of_fee(self, blotter: Blotter, position: int) -> int | None:
        """Return what turns a column of unwind fees into amounts paid, if known and needed."""
        signs = {_SIGNS[word] for word in blotter.sheet.headings[position].words if word in _SIGNS}
        if not self.has_profit:
            return None
        return signs.pop() if len(signs) == 1 else _SIGNS.get(self.upfront)

    def label_columns(self, sheet: Sheet) -> dict[str, int]:
        """Return the position of each column in [book] labels, by its name in the cube."""
        positions = {}
        for label in self.labels:
            if self.is_one_of_several and not sheet.find_all(label):
                continue
            (position,) = sheet.named_once("[book] labels", label)
            if (
                (name := terms.label_name(label)) in _TAKEN
                or declared(name)
                or not re.match(r"\w", name)
            ):
                cure = f'end it with _, as in "{name}_", or rename the column'
                raise RefusalError(f"[book] labels: a cube has its own use for {label}; {cure}")
            positions[name] = position
        return positions


def labels_of(columns: dict[str, int], rows: Sequence[Row]) -> list[Coordinate]:
    """Return a coordinate along the trades for each column of labels."""
    return [
        Coordinate(
            name,
            (terms.TRADE,),
            np.array([cell(row, k) or terms.NO_LABEL for row in rows], object),
            "1",
            name,
        )
        for name, k in columns.items()
    ]
