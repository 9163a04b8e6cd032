"""From the text of points to periods and figures, and an account of what was read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sweep.market import conventions
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.tables import spellings
from sweep.tables.columns import Column
from sweep.tables.headings import heading
from sweep.tables.layout import Layout
from sweep.tables.points import Point
from sweep.tables.spellings import Dates, Numbers

SCALES = {"%": Decimal("0.01"), "bp": Decimal("0.0001"), "fraction": Decimal(1)}
UNIT_NAMES = {"%": "percent", "bp": "bp", "fraction": "fraction"}
#: Months and days.
Period = tuple[int, int]


def require_in_reach(day: date, trade_date: date) -> date:
    if day <= trade_date:
        raise RefusalError(f"{day} is not after the trade date {trade_date}; correct one of them")
    if day > conventions.LAST_DATE or (day - trade_date).days > 101 * 366:
        raise RefusalError(f"{day} is more than 100 years away; correct it")
    return day


def require_contract_end(day: date, trade_date: date) -> date:
    if (require_in_reach(day, trade_date) - trade_date).days < 2:
        raise RefusalError(f"the contract ends on {day}, as it steps in; choose a longer one")
    return day


class Maturities:
    """Reads tenors, bare numbers of years, and dates."""

    def __init__(self, cells: Iterable[str], trade_date: date, unit: str = "") -> None:
        self._dates, self._unit = Dates(cells, trade_date.year), unit

    @classmethod
    def of(cls, layout: Layout, points: Sequence[Point], trade_date: date) -> "Maturities":
        unit = layout.when.heading.unit if layout.when else ""
        bare = {point.when for point in points}
        in_months = all(
            t.isascii() and t.isdigit() and len(t) < 4 and int(t) % 6 == 0 for t in bare
        )
        if in_months and len(bare) > 1 and not unit:
            raise layout.sheet.error(
                f"the tenors {listed(point.when for point in points)} may be months or years; add "
                "(months) or (years) to their heading",
                layout.sheet.line,
            )
        return cls(bare, trade_date, unit)

    def read(self, text: str) -> Period | date:
        if period := spellings.tenor(text):
            return period
        if spellings.is_number(text):
            value, unit = Numbers([], ",").read(text, thousands=False)
            if not unit and self._unit == "days" and value % 1 == 0 and 0 <= value < 37_000:
                return 0, int(value)
            months = value if self._unit == "months" else 12 * value
            if not unit and 0 <= months <= 1200:
                is_whole = abs(months - round(months)) < Decimal("0.005")
                return (round(months), 0) if is_whole else (0, round(months * 365 / 12))
        if (within := heading(text).tenor) and (period := spellings.tenor(within)):
            return period
        return self._dates.read(text)


def require_unit(text: str, own: str, column: str) -> str:
    """A cell's own unit counts before its column's."""
    if not (own or column):
        raise RefusalError(
            f"{shown(text)} has no unit; add (%) to its heading, or say it, as in "
            '{ file = "...", unit = "percent" }, or "bp" or "fraction"'
        )
    return own or column


@dataclass(frozen=True)
class Reading:
    """What was taken from a table."""

    source: str
    header_line: int
    lines: list[int]
    columns: list[str]
    #: What the figures are, such as "par spreads".
    kind: str
    units: list[str]
    day: str | None

    @classmethod
    def of(
        cls, layout: Layout, points: Sequence[Point], kind: str, units: Iterable[str], *more: Column
    ) -> "Reading":
        figures = sorted((c for point in points for c in point.columns), key=lambda c: c.position)
        used = [layout.when, *figures, *more]
        return cls(
            layout.sheet.name,
            layout.sheet.line,
            sorted({point.line for point in points}),
            list(dict.fromkeys(column.heading.text for column in used if column)),
            kind,
            sorted({UNIT_NAMES[unit] for unit in units}),
            layout.day.isoformat() if layout.day else None,
        )
