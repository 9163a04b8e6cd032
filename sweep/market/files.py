"""Read a discount curve or CDS quotes from a CSV file."""

import contextlib
import math
from datetime import date
from decimal import Decimal
from pathlib import Path

from sweep.input import spellings
from sweep.input.sheets import Row, Sheet, read_sheet
from sweep.input.spellings import Dates, Numbers
from sweep.market import conventions
from sweep.market.data import Pillars, Quoted
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import shown

MOST_QUOTES = 50
_MOST_BP = 50_000
#: A bare rate beyond these is as likely to be a percentage as a fraction.
_LOWEST_BARE, _HIGHEST_BARE = -0.03, 0.25
_USUAL_BARE = -0.0125, 0.08
_SCALE = {"%": Decimal("0.01"), "bp": Decimal("0.0001"), "": Decimal(1)}
_WHEN = {"tenor": "tenor", "date": "date", "maturity": "date", "maturity_date": "date"}
_CURVE = _WHEN | {"discount": "discount", "discount_factor": "discount", "zero_rate": "zero_rate"}
_QUOTES = _WHEN | {
    f"{side}_{unit}": f"{side}_bp" for side in ("domestic", "foreign") for unit in ("bp", "bps")
}
_NO_QUOTE = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")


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


def _readers(sheet: Sheet, trade_date: date) -> tuple[str, Dates, Numbers]:
    when = "date" if "date" in sheet.units else "tenor"
    figures = [v for row in sheet.rows for k, v in row.cells.items() if k not in _WHEN]
    dates = Dates((row.cells[when] for row in sheet.rows), trade_date.year)
    return when, dates, Numbers(figures, sheet.delimiter)


def read_curve(path: Path, trade_date: date, notes: list[str]) -> Pillars:
    needed = [{"date", "tenor"}, {"discount", "zero_rate"}]
    sheet = read_sheet(path, _CURVE, needed, "date,discount or tenor,zero_rate")
    when, dates, numbers = _readers(sheet, trade_date)
    column = "discount" if "discount" in sheet.units else "zero_rate"
    problems = Problems(str(path))
    pillars: dict[date, tuple[float, int]] = {}
    odd: list[float] = []
    highest_bare = _highest_bare([row.cells[column] for row in sheet.rows], numbers)
    for row in sheet.rows:
        with problems.at(f"line {row.line}"):
            tenor, text = spellings.tenor(row.cells[when]), row.cells[column]
            day = conventions.later(trade_date, *tenor) if tenor else dates.read(row.cells[when])
            value, unit = numbers.read(
                text, thousands=column == "zero_rate" and "b" in text.lower()
            )
            unit = unit or sheet.units[column]
            figure = float(value * _SCALE[unit])
            if day == trade_date:
                if column == "discount" and figure != 1:
                    raise RefusalError(f"the discount on the trade date is {text}; it must be 1")
                continue
            years = conventions.years(trade_date, require_in_reach(day, trade_date))
            if column == "zero_rate":
                if not unit and not _USUAL_BARE[0] < figure < _USUAL_BARE[1]:
                    odd.append(figure)
                figure = math.exp(-_rate(figure, unit, text, highest_bare) * years)
            elif figure <= 0 or not -0.25 <= -math.log(figure) / max(years, 0.1) <= 2:
                raise RefusalError(
                    f"{shown(text)} is no plausible discount factor for {day}; write one such "
                    "as 0.98, or name the column zero_rate"
                )
            earlier, line = pillars.setdefault(day, (figure, row.line))
            if earlier != figure:
                raise RefusalError(f"line {line} gives another value for {day}; keep one")
    if not pillars and not problems.found:
        problems.add("", "the curve has no date after the trade date; add one")
    problems.raise_any()
    if odd:
        rate = max(odd, key=abs)
        notes.append(
            f"{path.name}: the bare rate {rate:g} is read as {100 * rate:g}%; if the rates are "
            "percentages, add (%) to the header"
        )
    return tuple((day, pillars[day][0]) for day in sorted(pillars))


def _highest_bare(cells: list[str], numbers: Numbers) -> float:
    """Among percentages, a bare number far above them has probably just lost its % sign."""
    marked = []
    for cell in cells:
        with contextlib.suppress(RefusalError):  # it is reported with its line later
            value, unit = numbers.read(cell, thousands=False)
            marked += [abs(float(value)) / 100] * (unit == "%")
    return min(0.05 + 2 * max(marked, default=1.0), _HIGHEST_BARE)


def _rate(rate: float, unit: str, text: str, highest_bare: float) -> float:
    if not unit and not _LOWEST_BARE < rate < highest_bare:
        raise RefusalError(
            f"the rate {text} is ambiguous: it may be a percentage; write {rate:g}% or "
            f"{rate / 100:g} if so, or else {100 * rate:g}%"
        )
    if not -0.25 <= rate <= 2:
        raise RefusalError(f"the rate {text} is outside -25% to 200%; correct it")
    return rate


def read_quotes(path: Path, trade_date: date, roll: str) -> tuple[Quoted, ...]:
    needed = [{"date", "tenor"}, {"domestic_bp"}]
    sheet = read_sheet(path, _QUOTES, needed, "tenor,domestic_bp,foreign_bp")
    when, dates, numbers = _readers(sheet, trade_date)
    problems = Problems(str(path))
    quotes: dict[date, tuple[Quoted, int]] = {}
    for row in sheet.rows:
        with problems.at(f"line {row.line}"):
            label, end = _contract(row.cells[when], dates, trade_date, roll)
            foreign = None
            if row.cells.get("foreign_bp", "").lower() not in _NO_QUOTE:
                foreign = _spread(sheet, row, "foreign_bp", numbers)
            quote = Quoted(label, end, _spread(sheet, row, "domestic_bp", numbers), foreign)
            earlier, line = quotes.setdefault(conventions.pillar(end), (quote, row.line))
            if earlier != quote:
                raise RefusalError(f"line {line} quotes the {label} contract too; keep one")
    if len(quotes) > MOST_QUOTES:
        problems.add("", f"it has more quotes than the limit of {MOST_QUOTES}; keep fewer")
    problems.raise_any()
    return tuple(quotes[day][0] for day in sorted(quotes))


def _contract(text: str, dates: Dates, trade_date: date, roll: str) -> tuple[str, date]:
    tenor = spellings.tenor(text)
    if tenor is None:
        end = require_contract_end(dates.read(text), trade_date)
        return end.isoformat(), end
    months, days = tenor
    if days or months % 3:
        raise RefusalError(f"{shown(text)} is no standard tenor; use a multiple of 3M, or a date")
    label = f"{months}M" if months % 12 or not months else f"{months // 12}Y"
    return label, require_contract_end(conventions.maturity(trade_date, months, roll), trade_date)


def _spread(sheet: Sheet, row: Row, column: str, numbers: Numbers) -> float:
    text = row.cells[column]
    try:
        value, unit = numbers.read(text, thousands=True)
    except RefusalError as refusal:
        raise RefusalError(f"{column}: {refusal}") from None
    spread = float(value * 100 if (unit or sheet.units[column]) == "%" else value)
    if not 0 < spread <= _MOST_BP:
        raise RefusalError(f"{column}: {text} must be above 0 and at most {_MOST_BP:,} bp")
    if spread < 1 and not unit:
        raise RefusalError(
            f"{column}: {text} is ambiguous: it may be a fraction; write {spread * 1e4:g} if so, "
            f"or else {spread:g}bp"
        )
    return spread
