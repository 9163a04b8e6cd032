"""From the text of a cell to a tenor or an end date."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from sweep.market import conventions
from sweep.messages.problems import RefusalError
from sweep.reading.tables import spellings
from sweep.reading.tables.headings import TIME_UNITS, heading
from sweep.reading.tables.sheets import Sheet
from sweep.reading.tables.spellings import Numbers

#: Months and days.
Period = tuple[int, int]
#: Bare numbers that are more often months than years, and the others of a curve in months.
_LIKE_MONTHS = {str(count) for count in range(12, 1201, 6)}
_SHORT_MONTHS = {"0", "1", "2", "3", "6", "9"}


def require_in_reach(day: date, trade_date: date) -> date:
    if day <= trade_date:
        raise RefusalError(f"{day} is not after the trade date {trade_date}; correct one of them")
    if day > conventions.LAST_DATE or (day - trade_date).days > 101 * 366:
        raise RefusalError(f"{day} is more than 100 years away; correct it")
    return day


def label_of(when: Period | date) -> str:
    """Return a contract's label, such as 5Y, 6M or an ISO date, or refuse an odd tenor."""
    if isinstance(when, date):
        return when.isoformat()
    months, days = when
    if days or months % 3:
        written = f"{days}D" if days else f"{months}M"
        raise RefusalError(f"{written} is no standard tenor; use a multiple of 3M, or a date")
    return f"{months}M" if months % 12 or not months else f"{months // 12}Y"


def end_of(tenor: Period, trade_date: date, roll: str) -> date:
    label_of(tenor)
    return conventions.maturity(trade_date, tenor[0], roll)


class Maturities:
    """Reads tenors, bare numbers and dates, for quotes, curves and trades alike."""

    def __init__(
        self, sheet: Sheet, cells: Iterable[str], today: date, unit: str, is_one_curve: bool
    ) -> None:
        """Prepare to read these cells as maturities, and note those that may be months or years.

        `unit` is that of the heading. Without one, a bare number is years. One such as 36 may be
        months, and is refused unless a 5 or a 10 on its curve shows years.
        """
        cells = set(cells)
        self._dates, self._unit = sheet.dates(cells, today.year), unit
        bare = set(filter(spellings.is_number, cells))
        self._doubtful = bare & _LIKE_MONTHS
        has_plain_years = bool(bare - _LIKE_MONTHS - _SHORT_MONTHS)
        # A 30 is taken for years, unless its only neighbour is a 6, when both may be months.
        is_the_long_end = self._doubtful == {"30"} and bare != {"6", "30"}
        if unit in TIME_UNITS or (is_one_curve and (has_plain_years or is_the_long_end)):
            self._doubtful = set()

    def read(self, text: str) -> Period | date:
        """Return a cell's tenor as months and days, or else its end date."""
        if period := spellings.tenor(text):
            return period
        if text in self._doubtful:
            raise RefusalError(
                f"the maturity {text} may be months or years; write {text}M or {text}Y, add "
                '(months) or (years) to its heading, or say tenor_unit = "months" beside `file`'
            )
        if spellings.is_number(text) and (period := self._bare(text)):
            return period
        if (within := heading(text).tenor) and (period := spellings.tenor(within)):
            return period
        return self._dates.read(text)

    def _bare(self, text: str) -> Period | None:
        """Return a number with no unit as a tenor in months and days, or None if it is no tenor.

        It counts years, unless the heading says months or days. One past about 100 years is taken
        for a spreadsheet's date, and gives None.
        """
        count, unit = Numbers([], ",").read(text, thousands=False)
        if unit or count < 0:
            return None
        if self._unit == "days" and count % 1 == 0 and count < 37_000:
            return 0, int(count)
        months = count if self._unit == "months" else 12 * count
        if months > 1200:
            return None
        is_whole = abs(months - round(months)) < Decimal("0.005")
        return (round(months), 0) if is_whole else (0, round(months * 365 / 12))
