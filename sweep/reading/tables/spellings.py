"""Numbers, dates and tenors as desks write them.

Where a cell has two readings, the other cells of its file settle it. If they do not, it is
refused: a guess would give a wrong price in silence.
"""

import contextlib
import re
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from functools import cached_property, lru_cache

from sweep.messages.problems import RefusalError
from sweep.messages.words import shown

_NUMBER = re.compile(r"([+-]?)(\d[\d.,]*|[.,]\d+)(e[+-]?\d{1,3})?(%|bps?|pts?|)", re.ASCII)
#: 1,250 or 1.250: a fraction, or thousands.
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
#: As most figures are written.
_PLAIN = re.compile(r"(-?)(\d{1,20}(?:\.\d{1,20})?)(%?)", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}\b)")


def _number_parts(text: str) -> tuple[str, ...] | None:
    """The sign, the digits, the exponent and the unit."""
    if plain := _PLAIN.fullmatch(text):
        return plain[1], plain[2], "", plain[3]
    text = _SPACED_THOUSANDS.sub("", re.sub("[\u2212\u2013\u2014]", "-", text.lower()))
    text = re.sub(r"^\((.*)\)$", r"-\1", text)
    found = _NUMBER.fullmatch(re.sub(r"(?<!\d) +| +(?!\d)", "", text))
    return found.groups() if found and len(text) < 100 else None


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that these digits prove, if any."""
    marks = re.findall(r"[.,]", digits)
    if not marks or _EITHER.fullmatch(digits):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return str(marks[-1])


class Numbers:
    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        self._cells, self.delimiter = list(cells), delimiter

    @cached_property
    def marks(self) -> set[str | None]:
        """The decimal marks that the cells prove. Few files have a figure that needs them."""
        parts = map(_number_parts, self._cells)
        return {_decimal_mark(part[1]) for part in parts if part} - {None}

    def read(self, text: str, thousands: bool) -> tuple[Decimal, str]:
        """Return the number in a cell and its unit, which is "%", "bp" or "".

        `thousands` says whether it may be large enough to have a thousands separator.
        """
        plain = _PLAIN.fullmatch(text)
        if plain and not (thousands and _EITHER.fullmatch(plain[2])):
            return Decimal(plain[1] + plain[2]), plain[3]
        parts = _number_parts(text)
        if parts is None and text.startswith("="):
            cure = "open the workbook and save it, so that it holds the results"
            raise RefusalError(f"{shown(text)} is a formula with no value; {cure}")
        if parts is None:
            problem = f"{shown(text)} is not a number" if text else "the cell is empty"
            raise RefusalError(f"{problem}; write a number, or remove the row")
        sign, digits, exponent, unit = parts
        mark = _decimal_mark(digits) or "."
        # In 1,250 or 1.250 the mark may set off either decimals or thousands.
        if _EITHER.fullmatch(digits):
            mark = digits[-4]
            if thousands and unit != "%" and not exponent:
                mark = self._settle(text, digits)
        integer, _, fraction = digits.partition(mark)
        if not re.fullmatch(r"\d*|\d{1,3}([.,]\d{3})+", integer) or not (fraction + "0").isdigit():
            raise RefusalError(f"{shown(text)} is not a number; write one such as 1250.5")
        value = Decimal(f"{sign}0{re.sub('[.,]', '', integer)}.{fraction}0{exponent or ''}")
        return value, "%" if unit.startswith("pt") else unit[:2]

    def _settle(self, text: str, digits: str) -> str:
        if len(self.marks) == 1:
            return str(next(iter(self.marks)))
        if not self.marks and "." in digits and self.delimiter == ",":
            return "."
        large, small = re.sub("[.,]", "", digits), digits.replace(",", ".") + "0"
        cure = 'or say the mark beside `file`, as in decimal = "."'
        raise RefusalError(f"{shown(text)} may be {large} or {small}; write one of those, {cure}")


_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]
_CLOCK = re.compile(r"[ t]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_NUMERIC = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)", re.ASCII)
#: Day 0 of a spreadsheet's serial dates, as a rule and in a workbook that counts from 1904.
EPOCH_1900, EPOCH_1904 = date(1899, 12, 30), date(1904, 1, 1)


def _bare(text: str) -> str:
    return _WEEKDAY.sub("", _CLOCK.sub("", text.lower()))


class Dates:
    def __init__(self, cells: Iterable[str], this_year: int, epoch: date = EPOCH_1900) -> None:
        pairs = [(int(m[1]), int(m[3])) for c in cells if (m := _NUMERIC.fullmatch(_bare(c)))]
        self.day_first = any(first > 12 >= second for first, second in pairs)
        self.month_first = any(second > 12 >= first for first, second in pairs)
        self.this_year, self.epoch = this_year, epoch

    def read(self, text: str) -> date:
        try:
            return self._read(text, _bare(text))
        except (ValueError, OverflowError):
            raise RefusalError(
                f"{shown(text)} is neither a date nor a tenor; write one such as 2017-06-20 or 5Y"
            ) from None

    def candidates(self, text: str) -> list[date]:
        """Return, in order, every day that this text may stand for, even if it is ambiguous."""
        try:
            return [self.read(text)]
        except RefusalError:
            if not (match := _NUMERIC.fullmatch(_bare(text))):
                raise
            first, second, last = match[1], match[3], match[4]
            orders = [(last, first, second), (last, second, first)]
            if match[2] == "-":
                orders.append((first, second, last))
            days = set()
            for year, month, day in orders:
                with contextlib.suppress(ValueError):
                    days.add(date(self._year(year), int(month), int(day)))
            if not days:
                raise
            return sorted(days)

    def could_be(self, text: str, day: date) -> bool:
        """Whether this is that day, with either the day or the month first."""
        found = _NUMERIC.fullmatch(_bare(text))
        return bool(
            found
            and sorted((int(found[1]), int(found[3]))) == sorted((day.day, day.month))
            and self._year(found[4]) == day.year
        )

    def _year(self, digits: str) -> int:
        if len(digits) == 4:
            return int(digits)
        if len(digits) != 2:
            raise ValueError(digits)
        earliest = self.this_year - 10
        return earliest + (int(digits) - earliest) % 100

    def _read(self, text: str, bare: str) -> date:
        """Return the date of an Excel serial, an ISO or numeric date, or one with a month's name.

        `bare` is the text as it is parsed, and `text` is for messages.
        """
        if re.fullmatch(r"[2-9]\d{4}([.,]0+)?", bare):
            return self.epoch + timedelta(days=int(bare[:5]))
        iso = re.fullmatch(r"(\d{4})(\d\d)(\d\d)|(\d{4})[/.-](\d\d?)[/.-](\d\d?)", bare)
        if iso:
            return date(*(int(part) for part in iso.groups() if part))
        if numeric := _NUMERIC.fullmatch(bare):
            first = int(numeric[1])
            second = int(numeric[3])
            year = self._year(numeric[4])
            if numeric[2] == "-" and len(numeric[4]) == 2:
                raise RefusalError(
                    f"{shown(text)} may begin or end with its year; write YYYY-MM-DD"
                )
            if self._is_day_first(text, first, second, numeric[2]):
                return date(year, second, first)
            return date(year, first, second)
        words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", bare))
        # Anything but one month's name and two numbers fails to unpack, with a ValueError.
        (name,) = [word for word in words if not word.isdigit()]
        day, year_digits = [word for word in words if word.isdigit()]
        (month,) = (
            n for n, full in enumerate(_MONTHS, 1) if len(name) > 2 and full.startswith(name)
        )
        if len(day) == 4:
            day, year_digits = year_digits, day
        return date(self._year(year_digits), month, int(day))

    def _is_day_first(self, text: str, first: int, second: int, separator: str) -> bool:
        """Return whether a numeric date has its day first, or refuse it if nothing tells."""
        if self.day_first and self.month_first:
            raise RefusalError(
                f"{shown(text)} is among dates that put the day first and dates that put the "
                "month first; write them all as YYYY-MM-DD"
            )
        if self.day_first or self.month_first:
            return self.day_first
        if first == second or separator == "." or first > 12:  # dots mean day first everywhere
            return True
        raise RefusalError(
            f"{shown(text)} is ambiguous: it may have the day or the month first, and no other "
            "date in the file settles the order; write it as YYYY-MM-DD, or say day_first = true "
            "or false beside `file`"
        )


_TENOR_PART = (
    r"(\d{1,5}(?:[.,]\d{1,4})?)[ -]*(y(?:ea)?rs?|y|months?|mths?|mos?|m|w(?:ee)?ks?|w|days?|dy|d) *"
)
_IN_MONTHS_AND_DAYS = {"y": (12, 0), "m": (1, 0), "w": (0, 7), "d": (0, 1)}


@lru_cache(maxsize=10_000)
def tenor(text: str) -> tuple[int, int] | None:
    """Return the months and days of a tenor such as 5Y or 1y6m, or None if this is no tenor."""
    text = text.lower()
    if text in ("on", "o/n"):
        return 0, 1
    if len(text) > 40 or not re.fullmatch(f"(?:{_TENOR_PART})+", text):
        return None
    months = days = Decimal(0)
    for count, unit in re.findall(_TENOR_PART, text):
        in_months, in_days = _IN_MONTHS_AND_DAYS[unit[0]]
        months += Decimal(count.replace(",", ".")) * in_months
        days += Decimal(count.replace(",", ".")) * in_days
    if months % 1 == Decimal("0.5") and "y" not in text:  # such as the bill of 1.5 months
        months, days = months - months % 1, days + 15
    if months % 1 or days % 1 or months + days / 30 > 1200:
        raise RefusalError(f"{shown(text)} must be whole months or days, up to 100 years")
    return int(months), int(days)


#: It does not begin within a number, but it may follow a word and a dot.
_TENOR_WITHIN = re.compile(rf"(?<!\d)(?<!(?<![a-z])[.,])(?:{_TENOR_PART})+(?![a-z\d])")
_DATED_CLAUSE = re.compile(r"(?<![a-z\d])(cr|mr|mm|xr|d)(14|03)(?![a-z\d])")
_NAME_WITH_DIGITS = re.compile(r"(?<![a-z\d])[a-z]+\d[a-z\d]*")


def _blotted(pattern: re.Pattern[str], text: str) -> str:
    return pattern.sub(lambda found: "x" * len(found[0]), text)


def find_tenor(text: str) -> tuple[str | None, str]:
    """Return the tenor within lower-case text such as sr_5y or spread 6 mo, and the rest.

    Beside another number, as in 1y 5y, it is none. The digits of a clause such as d14, and of a
    name such as a2a in a series of CDS, are no number.
    """
    if text.strip() in ("on", "o/n"):
        return "o/n", ""
    searched = _blotted(_DATED_CLAUSE, text)
    if (match := _TENOR_WITHIN.search(searched)) is None:
        return None, text
    beside = f"{searched[: match.start()]} {searched[match.end() :]}"
    if re.search(r"\d", _blotted(_NAME_WITH_DIGITS, beside) if "cds" in text else beside):
        return None, text
    return match[0].strip(), f"{text[: match.start()]} {text[match.end() :]}"


_GAPS = {"", "-", "--", "\u2013", "\u2014", ".", "na", "n/a", "n.a.", "nd", "nan", "null", "none"}


@lru_cache(maxsize=100_000)
def is_gap(text: str) -> bool:
    return text.lower() in _GAPS or text.lower().startswith("#n/a")


@lru_cache(maxsize=100_000)
def is_number(text: str) -> bool:
    return _number_parts(text) is not None and not _NUMERIC.fullmatch(text)


def is_date(text: str) -> bool:
    """Whether this is a date, even one that could be read in two ways."""
    try:
        return bool(_NUMERIC.fullmatch(_bare(text)) or Dates([], 2000).read(text))
    except RefusalError:
        return False
