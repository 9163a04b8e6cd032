"""The trades that have no value in one cell of a book: whose they are, and why."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from store.cube import Cube
from store.schema import Status
from sweep.analysis.selection import Selection, axis_index
from sweep.analysis.subtotals import labels_of
from sweep.book.terms import NO_LABEL, TRADE
from sweep.market.markets import NAME
from sweep.messages.words import listed


@dataclass(frozen=True)
class Unvalued:
    """The trades that have no value for one reason."""

    #: Their positions along the cube's trades, their ids, and the names that they are on.
    positions: list[int]
    ids: list[str]
    names: list[str]
    reason: str

    @property
    def in_words(self) -> str:
        ids = listed(self.ids, 5)
        whose = f"{listed(self.names, 5)} ({ids})" if self.names else ids
        return f"there is no value for {whose}: {self.reason}"


def unvalued(selection: Selection) -> list[Unvalued]:
    """Return the invalid and failed trades of a selection in which only the trade varies."""
    cube = selection.cube
    dimension = axis_index(cube, TRADE)
    positions = selection.positions[dimension]
    status = Selection(cube, selection.positions, ()).read().status
    reason_of_trade = {
        k: f"its cell is {Status(int(status.flat[k])).word}"
        for k in np.flatnonzero(np.isin(status, (Status.INVALID, Status.FAILED))).tolist()
    }
    if reason_of_trade and isinstance(cube, Cube):
        for reason in cube.reasons(selection.positions, status):
            places = reason_of_trade.keys() & np.flatnonzero(reason.where).tolist()
            reason_of_trade |= dict.fromkeys(places, reason.text)
    by_reason = defaultdict(list)
    for k, text in reason_of_trade.items():
        by_reason[text].append(int(positions[k]))

    names = labels_of(cube).get(NAME)
    return [
        Unvalued(
            trades,
            ids=[str(cube.axes[dimension].values[k]) for k in trades],
            names=sorted({*names.values[trades]} - {NO_LABEL}) if names else [],
            reason=text,
        )
        for text, trades in by_reason.items()
    ]
