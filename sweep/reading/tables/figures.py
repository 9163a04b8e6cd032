"""Read a table by its description, into one long list of figures. Nothing here guesses."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from engine.model.arrays import Bools, Ints, grouped
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.tables import rows as row_rules
from sweep.reading.tables.amounts import Amounts, amounts_in
from sweep.reading.tables.description import FIGURE, Description, Use, line_for
from sweep.reading.tables.headings import heading
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.series import (
    clause_of,
    kind_in,
    name_as_written,
    pair_among,
    pair_in,
    party_in,
    series_in,
    tier_of,
)
from sweep.reading.tables.sheets import Sheet, cell
from sweep.reading.tables.spellings import is_gap, is_number, tenor

_UNITS = {"%": "percent", "bp": "bp", "fraction": "fraction"}
#: Begins the reason why a lone bid or ask is dropped.
ONE_SIDED = "it has only the"


@dataclass(frozen=True)
class Dropped:
    """Cells that hold a figure and are not used."""

    reason: str
    rows: Ints
    columns: Ints


@dataclass(frozen=True)
class Figures:
    """A figure is one cell, or the two of an ask and a bid. They are in the order of their rows."""

    sheet: Sheet
    description: Description
    #: The currencies' codes that cells may name, beside the well-known ones.
    codes: Collection[str]
    #: Where each stands: its place among the sheet's rows, and its column.
    row: Ints
    column: Ints
    #: The column of its bid, or its own again.
    partner: Ints
    #: An ordinal, or 0 if nothing says.
    day: Ints
    amount: Amounts
    partners_amount: Amounts
    dropped: tuple[Dropped, ...] = ()

    def __len__(self) -> int:
        return len(self.row)

    def line(self, figure: int) -> int:
        return self.sheet.rows[int(self.row[figure])][0]

    def text(self, figure: int, columns: Ints) -> str:
        """As it is written, under its heading."""
        column = int(columns[figure])
        return f"{self.sheet.label(column)}: {cell(self.sheet.rows[self.row[figure]], column)}"

    @property
    def columns_used(self) -> list[int]:
        return list(np.flatnonzero(np.bincount(np.append(self.column, self.partner))).tolist())

    @property
    def sides(self) -> list[tuple[Amounts, Ints]]:
        """The amounts and their columns, and those of the bids too if there are any."""
        both = [(self.amount, self.column), (self.partners_amount, self.partner)]
        return both[:1] if self.partners_amount is self.amount else both

    def take(self, figures: Ints | Bools) -> "Figures":
        places = {key: getattr(self, key)[figures] for key in ("row", "column", "partner", "day")}
        amount = self.amount.take(figures)
        is_same = self.partners_amount is self.amount
        partners = amount if is_same else self.partners_amount.take(figures)
        return replace(self, **places, amount=amount, partners_amount=partners)

    def keeping(self, is_kept: Bools, otherwise: str) -> "Figures":
        """`otherwise` is the reason why a figure is not kept."""
        if is_kept.all():
            return self
        is_pair = ~is_kept & (self.partner != self.column)
        rows = np.append(self.row[~is_kept], self.row[is_pair])
        gone = Dropped(otherwise, rows, np.append(self.column[~is_kept], self.partner[is_pair]))
        return replace(self.take(is_kept), dropped=(*self.dropped, gone))

    def of_columns(self, attribute: Callable[[Use], str], columns: Ints | None = None) -> Labels:
        texts = Labels.of([attribute(use) for use in self.description.columns])
        return texts.take(self.column if columns is None else columns).compact

    def cells(self, role: str, read: Callable[[str], str] = str) -> Labels:
        """Return, for each number, the cell of its row in the column of this role, through `read`.

        Of several such columns, each number takes the one that goes with its own column. With none,
        all are "".
        """
        sheet, description = self.sheet, self.description
        if not (positions := description.positions(role)):
            return Labels.constant("", len(self))
        columns = Labels.joined([sheet.labels(k).mapped(read) for k in positions])
        if len(positions) == 1:
            return columns.take(self.row)
        beside = [description.beside(k, role) for k in range(len(description.columns))]
        starts = np.searchsorted(positions, np.array(beside, int)) * len(sheet.rows)
        return columns.take(starts[self.column] + self.row)

    def _attribute(self, key: str, *of_rows: Labels) -> Labels:
        found = self.of_columns(lambda use: getattr(use, key))
        for labels in (*of_rows, Labels.constant(getattr(self.description.rest, key), len(self))):
            found = found.otherwise(labels)
        return found.compact

    def _within(self, role: str, part: str) -> Labels:
        """One part of each cell that names a series, or that has words beside its tenor."""

        def read(text: str) -> str:
            series = series_in(heading(text), self.codes)
            return name_as_written(text, series) if part == "name" else getattr(series, part)

        return self.cells(role, lambda text: read(text) if any(map(str.isalpha, text)) else "")

    def names(self) -> Labels:
        return self._attribute("name", self.cells("name"), self._within("series", "name"))

    def tiers(self) -> Labels:
        stated = self.cells("tier", lambda text: tier_of(text) or text.upper())
        within = (self._within(role, "tier") for role in ("series", "tenor"))
        return self._attribute("tier", stated, *within)

    def clauses(self) -> Labels:
        stated = self.cells("clause", lambda text: clause_of(text) or text.upper())
        within = (self._within(role, "clause") for role in ("series", "tenor"))
        return self._attribute("clause", stated, *within)

    def currencies(self) -> Labels:
        """Return each number's currency: a code in capitals, "domestic" or "foreign"."""
        stated = self.cells("currency", lambda text: party_in(text, self.codes) or text.upper())
        in_other_columns = (
            self.cells(role, lambda text: party_in(text, self.codes))
            for role in ("series", "tenor", "instrument")
            if not self.description.positions("currency")
        )
        return self._attribute("currency", stated, *in_other_columns)

    def pairs(self) -> Labels:
        if "fx_forward" not in self.kinds().texts:  # EURUSD 1M is no spot rate
            return self._attribute("pair", self.cells("pair", partial(pair_in, codes=self.codes)))
        read = partial(pair_among, codes=self.codes)
        return self._attribute("pair", self.cells("pair", read), self.cells("tenor", read))

    def kinds(self) -> Labels:
        return self._attribute("kind", self.cells("kind", kind_in))

    def tenors(self) -> Labels:
        """Return each number's tenor as written: a tenor, a bare number or an end date.

        A bare number takes a unit of time from a column of units.
        """
        in_series = self.cells("series", lambda text: heading(text).tenor or "")
        tenors = self._attribute("tenor", self.cells("tenor"), in_series)
        for units in self._unit_columns():
            tenors = tenors.paired(
                units,
                lambda when, unit: when + unit if is_number(when) and _of_time(unit) else when,
            )
        return tenors

    def units(self, columns: Ints) -> Labels:
        """That of the bare figures in each one's column or row, or "" if nothing says."""
        found = self.of_columns(lambda use: use.unit, columns)
        for units in self._unit_columns():
            found = found.otherwise(units.mapped(lambda text: _UNITS.get(heading(text).unit, "")))
        return found

    def _unit_columns(self) -> list[Labels]:
        return [self.sheet.labels(k).take(self.row) for k in self.description.positions("unit")]

    def faults(self) -> Labels:
        """Return why each number cannot be read, or "" if it can."""
        faults = self._misfit_rows()
        for units in self._unit_columns():
            lacks_unit = self.of_columns(lambda use: use.unit).where(lambda unit: not unit)
            faults = faults.otherwise(
                Labels.constant("", len(self)).unless(lacks_unit, units.mapped(_unknown_unit))
            )
        for amount, columns in self.sides:
            if amount.fault.texts != ("",):
                headings = Labels.of([self.sheet.label(k) for k in range(len(self.sheet.headings))])
                named = amount.fault.paired(headings.take(columns), lambda f, h: f and f"{h}: {f}")
                faults = faults.otherwise(named)
        return faults

    def _misfit_rows(self) -> Labels:
        """Return the fault of each number whose row is too long for the header, or else ""."""
        sheet = self.sheet
        width = len(self.sheet.headings)
        faults = [""] * len(sheet.rows)
        too_long = [k for k, (_, cells) in enumerate(sheet.rows) if len(cells) > width]
        for k in too_long:
            try:
                sheet.require_width(sheet.rows[k])
            except RefusalError as refusal:
                faults[k] = str(refusal)
        return Labels.of(faults).take(self.row) if too_long else Labels.constant("", len(self))

    def terms(self, role: str, currencies: Labels) -> tuple[Amounts, Labels]:
        """Return the coupon or recovery that goes with each number, and its unit.

        A currency may have a column of its own. Of columns with no currency, the nearest on the
        left is taken, or else the first.
        """
        sheet = self.sheet
        positions = self.description.positions(role)
        uses = [self.description.columns[k] for k in positions]
        is_large = [role == "coupon" and use.unit in ("", "bp") for use in uses]
        columns = [
            amounts_in(sheet, [k], [may_be_large])[0]
            for k, may_be_large in zip(positions, is_large, strict=True)
        ]
        # For each number, which of those columns it takes. One past the last stands for none.
        place = np.full(len(self), len(positions))
        for k, (position, use) in enumerate(zip(positions, uses, strict=True)):
            suits_currency = currencies.where(use.currency.__eq__) | (not use.currency)
            is_nearer = (place == len(positions)) | (position < self.column) & (not use.currency)
            place[suits_currency & is_nearer] = k
        stacked = Amounts.joined([*columns, Amounts.gaps(len(sheet.rows))])
        amounts = stacked.take(place * len(sheet.rows) + self.row)
        return amounts, amounts.unit.otherwise(Labels.of([*(u.unit for u in uses), ""]).take(place))


def _of_time(unit: str) -> bool:
    return tenor(f"1{unit}") is not None


def _unknown_unit(text: str) -> str:
    if is_gap(text) or is_number(text) or _of_time(text) or heading(text).unit in _UNITS:
        return ""
    cure = 'say which it is beside `file`, as in unit = "percent"'
    return f"the unit {shown(text)} is not known; {cure}"


def read(
    sheet: Sheet,
    description: Description,
    codes: Collection[str],
    large_units: Collection[str],
    hint: date | None = None,
) -> Figures:
    """Return the numbers of a table as one list, each with its row, column and day.

    Totals and remarks are left out, and a bid is paired with its ask. Numbers in the `large_units`
    may have thousands separators. `hint` settles a lone date such as 03/04/2012.
    """
    positions = description.positions(FIGURE)
    may_be_large = [description.columns[k].unit in large_units for k in positions]
    amounts = dict(zip(positions, amounts_in(sheet, positions, may_be_large), strict=True))
    is_total = row_rules.are_totals(sheet, description)
    has_number = np.any([column.is_number for column in amounts.values()], axis=0)
    is_data = row_rules.are_data(sheet, description, has_number) & ~is_total
    sheet = sheet.only((~is_total).tolist(), "a total")
    sheet = sheet.only(is_data[~is_total].tolist(), row_rules.REMARK)
    if not is_data.all():
        amounts = {position: column.take(is_data) for position, column in amounts.items()}

    taken = []
    dropped = list[Dropped]()
    for alike in _alike(description):
        for rows, choices in _choices(sheet, description, alike, amounts, dropped):
            taken += [np.column_stack(np.broadcast_arrays(rows, *choice)) for choice in choices]
    # Each number is a row and two columns: an ask and a bid, or the same column twice.
    places = np.concatenate([np.zeros((0, 3), np.int32), *taken], dtype=np.int32)
    row, column, partner = places[np.lexsort((places[:, 1], places[:, 0]))].T.copy()
    stacked = Amounts.joined([*amounts.values()])
    row_count = len(sheet.rows)

    def amounts_at(columns: Ints) -> Amounts:
        return stacked.take(np.searchsorted(positions, columns) * row_count + row)

    amount = amounts_at(column)
    return Figures(
        sheet=sheet,
        description=description,
        codes=codes,
        row=row,
        column=column,
        partner=partner,
        day=_days(sheet, description, row, column, hint),
        amount=amount,
        partners_amount=amount if np.array_equal(column, partner) else amounts_at(partner),
        dropped=tuple(dropped),
    )


def _days(
    sheet: Sheet, description: Description, row: Ints, column: Ints, hint: date | None
) -> Ints:
    """Return the ordinal of each number's day, or 0 if it has none.

    The day comes from its column's heading, or else its row, or else the table as a whole.
    """

    def ordinal(text: str) -> int:
        return date.fromisoformat(text).toordinal() if text else 0

    days = np.array([ordinal(use.date) for use in description.columns], np.int32)[column]
    date_column = np.array([description.beside(k, "date") or 0 for k in range(len(sheet.headings))])
    for position in description.positions("date"):
        undated = np.flatnonzero((days == 0) & (date_column[column] == position))
        days[undated] = row_rules.days_of(sheet, position, row[undated], hint)
    return np.where(days == 0, ordinal(description.rest.date), days)


def _alike(description: Description) -> list[list[int]]:
    """Groups of columns that give the same figure, such as a bid, a mid and an ask."""
    groups = defaultdict(list)
    for position in description.positions(FIGURE):
        use = replace(description.columns[position], price="", spare=False, unit="", clause="")
        labels = (description.beside(position, role) for role in ("date", "tenor", "name"))
        groups[use, *labels].append(position)
    return list(groups.values())


def _choices(
    sheet: Sheet,
    description: Description,
    alike: Sequence[int],
    amounts: dict[int, Amounts],
    dropped: list[Dropped],
) -> Iterator[tuple[Ints, list[tuple[int, int]]]]:
    """Choose which columns to read among those `alike`, such as one quote's bid, ask and mid.

    Yields each group of rows that have the same columns filled, with the pairs of columns to read.
    Filled columns that are not read are added to `dropped`, with the reason.
    """
    is_filled = np.column_stack([amounts[position].is_filled for position in alike])
    groups = grouped(is_filled * 1.0) if len(alike) > 1 else [np.flatnonzero(is_filled)]
    for rows in (rows for rows in groups if len(rows)):
        filled = [k for k, is_there in zip(alike, is_filled[rows[0]], strict=True) if is_there]
        choices = _best(sheet, {position: description.columns[position] for position in filled})
        used = list(dict.fromkeys(position for choice in choices for position in choice))
        for position in (k for k in filled if k not in used):
            reason = f"the figure is taken from {listed(map(sheet.label, used))}"
            one_sided = f"{ONE_SIDED} {description.columns[position].price}, so no mid"
            dropped.append(
                Dropped(reason if used else one_sided, rows, np.full(len(rows), position))
            )
        yield rows, choices


def _best(sheet: Sheet, filled: dict[int, Use]) -> list[tuple[int, int]]:
    """Return the pairs of columns whose mean is the quote: a mid twice, or an ask and a bid.

    A lone bid or ask gives none, and several of either are refused.
    """
    asks, bids, mids, unsided = (
        [position for position, use in filled.items() if use.price == price]
        for price in ("ask", "bid", "mid", "")
    )
    sided = len(asks) + len(bids)
    # A mid is best. A column of no side serves only if there is no pair of bid and ask, and spare
    # columns come last.
    ranks = [mids, unsided] if sided < 2 else [mids]
    if not sided:
        ranks = [[k for k in rank if not filled[k].spare] for rank in ranks] + ranks
    if best := next(filter(None, ranks), None):
        return [(position, position) for position in best]
    if len(asks) == len(bids) == 1:
        return [(asks[0], bids[0])]
    if sided < 2:
        return []
    extra = max(asks, bids, key=len)[-1]
    raise sheet.error(
        f"it has the columns {listed(map(sheet.label, asks + bids))}; keep one bid and one ask, "
        f"with a line beside `file` such as {line_for(sheet, extra, 'ignore')}",
        sheet.line,
    )
