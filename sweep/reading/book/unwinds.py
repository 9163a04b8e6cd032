"""The steps in which trades are unwound: their days, their amounts, and what was paid for each.

Several steps of one trade are on rows that repeat it, or in numbered columns such as Unwind Date 2.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from sweep.messages.problems import RefusalError
from sweep.reading.book import words
from sweep.reading.book.blotter import Blotter
from sweep.reading.book.extras import Extras
from sweep.reading.book.notionals import Notionals
from sweep.reading.book.timing import Timing
from sweep.reading.tables.files.grids import Row
from sweep.reading.tables.sheets import cell
from sweep.reading.tables.spellings import is_gap

MOST_STEPS = 50
_OF_A_STEP = ("closed", "unwound", "unwind_fee")
#: What the rows of one trade's steps may differ in, beside the steps themselves.
_OF_ITS_STATE = ("current", "status", "is_live", "is_dead")
_NOT_OF_ITS_TERMS = ("harmless", "ignored", "price", "beside")


@dataclass(frozen=True)
class Unwind:
    day: date
    amount: float
    #: The clean amount that was paid for it, or NaN if that is not known.
    paid: float = math.nan


#: The cells of one step: its row, and the position there of each role in _OF_A_STEP that it has.
Step = tuple[Row, dict[str, int]]


class Unwinds:
    def __init__(
        self, blotter: Blotter, extras: Extras, notionals: Notionals, timing: Timing
    ) -> None:
        """Sort the columns of unwinds by their numbers, and find the signs of the fees."""
        self._blotter, self._notionals, self._timing = blotter, notionals, timing
        self._columns: dict[int, dict[str, int]] = defaultdict(dict)
        for role in _OF_A_STEP:
            for position in blotter.roles.get(role, ()):
                numbers = [w for w in blotter.sheet.headings[position].words if w.isdecimal()]
                self._columns[int(numbers[-1]) if numbers else 1].setdefault(role, position)
        fees = [k for k in blotter.roles.get("unwind_fee", ()) if blotter.texts(k)]
        signs = {position: extras.sign_of_fee(blotter, position) for position in fees}
        #: The columns of fees that are used, each with what turns it into amounts paid.
        self.signs_of_fees = {position: sign for position, sign in signs.items() if sign}
        self.unsigned_fees = [position for position, sign in signs.items() if not sign]

    def fee(self, row: Row, currency: str, amount: float, position: int | None = None) -> float:
        """Return what was paid to unwind an amount, by a column of fees or else by the first."""
        if position is None:
            position = next(iter(self.signs_of_fees), None)
        if position not in self.signs_of_fees:
            return math.nan
        return self.signs_of_fees[position] * self._notionals.upfront(
            row, position, currency, amount
        )

    def _steps_in(self, row: Row) -> Iterator[tuple[int, Step]]:
        for number, columns in sorted(self._columns.items()):
            if not all(is_gap(cell(row, position)) for position in columns.values()):
                yield number, (row, columns)

    def _positions(self, *roles: str) -> set[int]:
        return {position for role in roles for position in self._blotter.roles.get(role, ())}

    def _with_the_same_terms(self, rows: Sequence[Row]) -> list[list[Row]]:
        """Return the rows in groups that differ only as the steps of one trade may."""
        # A repeat may also leave the upfront blank.
        may_differ = self._positions(*_OF_A_STEP, *_OF_ITS_STATE, *_NOT_OF_ITS_TERMS, "upfront")
        of_terms = [k for k in range(len(self._blotter.sheet.headings)) if k not in may_differ]
        groups = defaultdict(list)
        for row in rows:
            groups[tuple(cell(row, k) for k in of_terms)].append(row)
        return list(groups.values())

    def in_several_steps(self, rows: Sequence[Row]) -> tuple[list[Row], dict[int, list[Step]]]:
        """Return a row for each trade, and by its line the steps of each that has several.

        The row of such a trade no longer has its unwinds, nor the state that they have left it in.
        """
        if "closed" not in self._blotter.roles:
            return list(rows), {}
        of_steps = self._positions(*_OF_A_STEP, *_OF_ITS_STATE)
        trades: list[Row] = []
        steps_by_line = {}
        for repeats in self._with_the_same_terms(rows):
            by_row = [dict(self._steps_in(row)) for row in repeats]
            steps = [step for of_row in by_row for step in of_row.values()]
            is_one_trade = sum(not of_row for of_row in by_row) <= 1 and not self._has_void(repeats)
            is_simple = len(repeats) == 1 and by_row[0].keys() <= {1}
            if is_simple or not is_one_trade:
                trades += repeats
                continue
            line, cells = repeats[0]
            trades.append((line, ["" if k in of_steps else text for k, text in enumerate(cells)]))
            steps_by_line[line] = steps
        return sorted(trades), steps_by_line

    def _has_void(self, rows: Sequence[Row]) -> bool:
        stated = (text for row in rows for _, text in self._blotter.stated(row, "status"))
        return any(map(words.is_void, stated))

    def read(self, steps: Sequence[Step], notional: float, currency: str) -> list[Unwind]:
        """Return a trade's unwinds in order. A step that gives no amount is of all that is left."""
        if len(steps) > MOST_STEPS:
            raise RefusalError(f"it is unwound in more than {MOST_STEPS} steps; join some")
        written = [tuple(cell(row, k) for k in columns.values()) for row, columns in steps]
        if len(set(written)) < len(written):
            raise RefusalError("two of its rows have the same unwind; remove one, or join them")
        unwinds, left = [], notional
        for day, (row, columns) in sorted(
            ((self._day(step), step) for step in steps), key=lambda pair: pair[0]
        ):
            amount = self._amount(row, columns, notional, left, currency)
            if amount > left * (1 + 1e-9) or not left:
                raise RefusalError("its unwinds add up to more than its notional; correct one")
            left = max(left - amount, 0.0)
            paid = self.fee(row, currency, amount, columns.get("unwind_fee", -1))
            unwinds.append(Unwind(day, amount, paid))
        return unwinds

    def _day(self, step: Step) -> date:
        row, columns = step
        if "closed" not in columns or is_gap(text := cell(row, columns["closed"])):
            raise RefusalError(f"the unwind on line {row[0]} has no date; fill that in")
        return self._timing.day_in(columns["closed"], text)

    def _amount(
        self, row: Row, columns: dict[str, int], notional: float, left: float, currency: str
    ) -> float:
        """Return what one step unwinds: as it is stated, or down to its row's current notional."""
        if "unwound" in columns and not is_gap(text := cell(row, columns["unwound"])):
            return self._notionals.part(notional, columns["unwound"], text, currency)
        for position, text in self._blotter.stated(row, "current"):
            if len(self._columns) == 1:
                return max(left - self._notionals.part(notional, position, text, currency), 0.0)
        return left
