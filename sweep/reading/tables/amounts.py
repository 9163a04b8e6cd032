"""Columns of numbers, read at once. Only cells that are not plain decimals go one by one."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from sweep.messages.problems import RefusalError
from sweep.reading.tables.headings import tidy
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.sheets import Sheet
from sweep.reading.tables.spellings import Numbers, is_gap, is_number

#: The power of ten of each unit.
POWERS = {"fraction": 0, "percent": -2, "bp": -4}
_SUFFIXES = {"": "", "%": "percent", "bp": "bp"}
_NOT_PLAIN = re.compile(r"^(?!-?[0-9]{1,20}(?:\.[0-9]{1,20})?%?$).+$", re.M)
#: 1.250 may be thousands. Any other figure with a point shows that points are decimal marks.
_EITHER = re.compile(r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$", re.M)
_SHOWS_POINT = re.compile(r"^(?!-?[1-9][0-9]{0,2}\.[0-9]{3}%?$)-?[0-9]+\.[0-9]+%?$", re.M)
_SHOWS_COMMA = re.compile(r"^(?!-?[1-9][0-9]{0,2},[0-9]{3}%?$)-?[0-9]+,[0-9]+%?$", re.M)
_TWO_COMMAS = re.compile(r",.*,")
_DECIMALS = 9


@dataclass(frozen=True)
class Amounts:
    #: As written. NaN for a gap, and for a cell that cannot be read.
    value: Floats
    #: The unit in the cell itself, as in 2.5%.
    unit: Labels
    #: Why a cell cannot be read.
    fault: Labels
    #: Whether it looks like a number, even one that could be read in two ways.
    is_number: Bools

    @classmethod
    def gaps(cls, length: int) -> "Amounts":
        blank = Labels.constant("", length)
        return cls(np.full(length, np.nan), blank, blank, np.zeros(length, bool))

    @classmethod
    def joined(cls, parts: Sequence["Amounts"]) -> "Amounts":
        return cls(
            np.concatenate([part.value for part in parts]),
            Labels.joined([part.unit for part in parts]),
            Labels.joined([part.fault for part in parts]),
            np.concatenate([part.is_number for part in parts]),
        )

    def take(self, entries: Ints | Bools) -> "Amounts":
        unit, fault = self.unit.take(entries), self.fault.take(entries)
        return Amounts(self.value[entries], unit, fault, self.is_number[entries])

    @property
    def is_filled(self) -> Bools:
        return np.asarray(~np.isnan(self.value) | self.fault.where(bool))


def amounts_in(
    sheet: Sheet, positions: Sequence[int], may_be_large: Sequence[bool]
) -> list[Amounts]:
    """Parse the numbers in these columns, with one decimal mark for them all.

    1.250 or 1,250 can be a thousand only in a column that `may_be_large`. Percentages may not.
    """
    texts = [_as_lines(sheet.raw(position)) for position in positions]
    if _have_decimal_commas(texts) and sheet.decimal != ".":
        texts = [text.replace(",", ".") for text in texts]
        sheet = sheet.with_decimal(".")
    odd_by_column = [{*_NOT_PLAIN.findall(text)} for text in texts]
    with_points = (point[0] for text in texts if (point := _SHOWS_POINT.search(text)))
    numbers = sheet.numbers([*with_points, *map(tidy, itertools.chain(*odd_by_column))])
    are_points_decimal = numbers.marks == {"."} or (not numbers.marks and sheet.delimiter == ",")
    amounts = []
    for text, odd_cells, is_large in zip(texts, odd_by_column, may_be_large, strict=True):
        if is_large and not are_points_decimal:
            odd_cells.update(_EITHER.findall(text))
        amounts.append(_column(text, odd_cells, numbers, is_large))
    return amounts


def _as_lines(cells: Sequence[str]) -> str:
    text = "\n".join(cells)
    is_whole = text.count("\n") == len(cells) - 1
    return text if is_whole else "\n".join(cell.replace("\n", " ") for cell in cells)


def _have_decimal_commas(texts: Sequence[str]) -> bool:
    has_other_marks = any("." in text or _TWO_COMMAS.search(text) for text in texts)
    return not has_other_marks and any(map(_SHOWS_COMMA.search, texts))


def _column(text: str, odd: set[str], numbers: Numbers, may_be_large: bool) -> Amounts:
    """Return the numbers of a column, whose `text` has a cell a line.

    Plain decimals are converted at once. The `odd` cells are read one by one, and put back.
    """
    cells = text.split("\n")
    is_percent = np.zeros(len(cells), np.int32)
    # Blank and odd cells become "nan", and the others stay as they are.
    plain = list(map(dict.fromkeys(("", *odd), "nan").get, cells, cells))
    if "%" in text:
        is_percent[:] = list(map(str.endswith, plain, itertools.repeat("%")))
        plain = "\n".join(plain).replace("%", "").split("\n")
    value = np.fromiter(map(float, plain), float, len(cells))
    units = Labels(is_percent, ("", "percent"))
    blank = Labels.constant("", len(cells))
    plain_amounts = Amounts(value, units, blank, ~np.isnan(value))
    if not odd:
        return plain_amounts
    # The odd cells' numbers go after the plain ones, and each cell picks its own entry.
    places = {cell: place for place, cell in enumerate(odd, len(cells))}
    odd_amounts = _one_by_one([tidy(cell) for cell in odd], numbers, may_be_large)
    entries = np.fromiter(map(places.get, cells, range(len(cells))), np.intp, len(cells))
    return Amounts.joined([plain_amounts, odd_amounts]).take(entries)


def _one_by_one(cells: Sequence[str], numbers: Numbers, may_be_large: bool) -> Amounts:
    """Return the number and the unit of each cell, or else why it cannot be read."""
    values = np.full(len(cells), np.nan)
    units = [""] * len(cells)
    faults = [""] * len(cells)
    for k, text in enumerate(cells):
        try:
            if not is_gap(text):
                value, suffix = numbers.read(text, may_be_large or "b" in text.lower())
                values[k], units[k] = float(value), _SUFFIXES[suffix]
        except RefusalError as refusal:
            faults[k] = str(refusal)
    are_numbers = np.array([is_number(text) for text in cells])
    return Amounts(values, Labels.of(units), Labels.of(faults), are_numbers)


def _in_billionths(values: Floats) -> tuple[Floats, Bools]:
    """Whole numbers, and where they are exactly the decimals that were written."""
    whole = np.rint(np.clip(values, -1e6, 1e6) * 10.0**_DECIMALS)
    return whole, np.asarray((whole / 10.0**_DECIMALS == values) | np.isnan(values))


def decimal_mean(one: Floats, other: Floats, one_power: Ints, other_power: Ints) -> Floats:
    """Return the mean of two decimals, each times ten to its power, rounded once.

    So 2.3% is exactly the 230 bp that another file has, which 2.3 * 100 is not.
    """
    (first, is_first_short), (second, is_second_short) = map(_in_billionths, (one, other))
    mean = (first + second) / (2 * 10.0 ** (_DECIMALS - one_power))
    is_plain = (one == other) & (one_power == 0) & (other_power == 0)
    mean[is_plain] = one[is_plain]
    is_done = is_plain | (is_first_short & is_second_short & (one_power == other_power))
    # Numbers with few decimals were exact as whole billionths. The rest need `Decimal`.
    for k in np.flatnonzero(~is_done).tolist():
        both = (one[k], one_power[k]), (other[k], other_power[k])
        mean[k] = float(sum(Decimal(repr(float(x))).scaleb(int(p)) for x, p in both) / 2)
    return np.asarray(mean)


def scaled(values: Floats, powers: Ints) -> Floats:
    """Each decimal times ten to its power, rounded once."""
    return decimal_mean(values, values, powers, powers) if powers.any() else values
