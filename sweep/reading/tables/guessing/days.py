"""Which column has the days of the figures, and which their tenors or end dates.

Dates may be either. The first rule that applies settles both, and gives its evidence.
"""

import contextlib
import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from sweep.messages.problems import RefusalError
from sweep.messages.words import listed
from sweep.reading.tables.guessing.columns import OWN_WHEN, Column
from sweep.reading.tables.guessing.draft import QUOTES, Draft
from sweep.reading.tables.guessing.tenors import (
    columns_of_ends,
    cure_by_own_tenors,
    cure_for_no_tenors,
)
from sweep.reading.tables.headers import SHEET_NAME
from sweep.reading.tables.headings import TIME_UNITS, heading
from sweep.reading.tables.sheets import Source
from sweep.reading.tables.spellings import is_date, is_number

DAY_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_BY_HEADING = "by its heading"


def day_in_name(source: Source) -> date | None:
    found = DAY_IN_NAME.search(source.table.name) if isinstance(source.table, Path) else None
    try:
        return date(*map(int, found.groups())) if found else None
    except ValueError:
        return None


@dataclass(frozen=True)
class _Candidates:
    #: A column that is surely of days, as Valuation Date is, and one of dates that may be either.
    day: Column | None
    dates: Column | None
    #: Columns that are headed as tenors and as ends, and one whose cells have tenors.
    tenor: Column | None
    end: Column | None
    within: Column | None

    @classmethod
    def of(cls, draft: Draft) -> "_Candidates":
        """Return the columns that may hold the days, the tenors or the end dates."""

        def headed(role: str) -> Column | None:
            columns = draft.headed(role)
            if draft.is_plain:  # other headings count for nothing
                columns = [c for c in columns if c.is_written or c.heading.key in OWN_WHEN]
            return next(iter(columns), None)

        within = next(iter(draft.by_cells(lambda text: heading(text).tenor)), None)
        dates = headed("date") or (None if draft.is_plain else _dates_by_cells(draft))
        series = draft.label("series")
        if series and not any(heading(text).tenor for text in draft.sample(series)):
            series = None
        return cls(draft.label("day"), dates, headed("tenor"), headed("end"), series or within)


def _dates_by_cells(draft: Draft) -> Column | None:
    if found := draft.by_cells(lambda text: not is_number(text) and is_date(text)):
        return found[0]
    first = draft.columns[0]  # days may also be written as numbers
    is_first_dated = first in draft.by_cells(is_date)
    return first if is_first_dated and (draft.label("corner") or not first.heading.text) else None


@dataclass(frozen=True)
class _Finding:
    days: Column | None
    tenors: Column | None
    why: str = _BY_HEADING


def _days_in(draft: Draft, column: Column) -> list[date]:
    """Return the latest day that each cell of a column may stand for.

    A cell that is no date is skipped here, and reported where it is read.
    """
    texts = draft.texts(column)
    days = []
    today = draft.asked.today
    dates = draft.sheet.dates(texts, today.year - 30 if today else 1990)
    for text in texts:
        with contextlib.suppress(RefusalError):
            days.append(dates.candidates(text)[-1])
    return days


def _are_ahead(draft: Draft, column: Column) -> bool:
    today = draft.asked.today
    return today is not None and all(day > today for day in _days_in(draft, column))


def _go_with_tenors(draft: Draft, dates: Column, tenors: Column) -> bool:
    """Return whether each date goes with one tenor, as the end of its period would."""
    both = draft.sheet.labels(dates.position).paired(
        draft.sheet.labels(tenors.position),
        lambda day, tenor: f"{day}\n{tenor}" if any(map(str.isdigit, day)) else "",
    )
    pairs = [text.split("\n")[:2] for text in both.stated]
    distinct_dates = {day for day, _ in pairs}
    distinct_tenors = {tenor for _, tenor in pairs}
    if len(distinct_dates) != 1:
        is_a_curve = len(distinct_tenors) > 1 or (draft.is_plain and _are_ahead(draft, dates))
        return len(distinct_dates) == len(pairs) and is_a_curve
    # A lone date is an end only if it lies ahead: by over a week, unless the headings are ours.
    today = draft.asked.today
    days_ahead = max(((day - today).days for day in _days_in(draft, dates) if today), default=0)
    return len(pairs) == 1 and days_ahead > (0 if draft.is_plain else 7)


def _tenors_are_known(draft: Draft, candidates: _Candidates) -> _Finding | None:
    """Take any dates as days, if the scenario or the headings give every tenor."""
    is_stated = "tenor" in draft.stated and not candidates.tenor
    if is_stated or all(column.tenor for column in draft.figures):
        return _Finding(candidates.day or candidates.dates, None)
    return None


def _a_column_has_tenors(draft: Draft, candidates: _Candidates) -> _Finding | None:
    """Settle days and tenors where a column has tenors or end dates, or return None if none has.

    A further column of dates has the days of the quotes, unless each date goes with one tenor.
    """
    kind_of_rates = draft.stated.get("kind") if draft.asked.subject != QUOTES else None
    # The user asks for the tenors by describing their column, or by saying what the rates are.
    prefers_tenors = candidates.tenor is not None and (
        bool(kind_of_rates) or candidates.tenor.is_written
    )
    if prefers_tenors:
        tenors = candidates.tenor
    else:
        tenors = candidates.end or candidates.tenor or candidates.within
    if tenors is None:
        return None

    day = candidates.day
    dates = candidates.dates
    why = "its cells have tenors" if tenors is candidates.within else _BY_HEADING
    dates_as_days = _Finding(day or dates, tenors, why)
    if not dates or tenors.heading.text == SHEET_NAME or not _go_with_tenors(draft, dates, tenors):
        return dates_as_days
    dates_as_ends = _Finding(day, dates, "each of its dates goes with one tenor, so they are ends")
    if not prefers_tenors:
        if not candidates.end and (draft.is_plain or not day):
            return dates_as_ends
        return dates_as_days
    if not _are_ahead(draft, dates):
        return dates_as_days
    run_to_dates = kind_of_rates in ("zero", "discount") and len(draft.sheet.rows) > 1
    if run_to_dates and not tenors.is_written:
        return dates_as_ends
    return _Finding(day, tenors, why)


def _dates_are_ends(draft: Draft, candidates: _Candidates) -> _Finding | None:
    """Decide whether a column of dates holds maturities, in a table with no other tenors.

    It does if another column has the days of the quotes, if its dates are all ahead, or, for CDS
    quotes, if they are IMM dates. Returns None where they may be a history's days.
    """
    if candidates.dates is None:
        return None
    days, today = _days_in(draft, candidates.dates), draft.asked.today
    if candidates.day:
        return _Finding(candidates.day, candidates.dates, "another column has the days")
    if _are_ahead(draft, candidates.dates):
        return _Finding(None, candidates.dates, "its dates are after the trade date")
    if ends := columns_of_ends(draft, candidates.dates):
        is_clear = draft.asked.subject != QUOTES and not _tenor_of_source(draft)
        return _Finding(candidates.dates, ends[0], "its dates are the latest") if is_clear else None
    if draft.asked.subject == QUOTES:
        are_standard = all(day.day == 20 and day.month % 3 == 0 for day in days)
        return _Finding(None, candidates.dates, "its dates are IMM dates") if are_standard else None
    is_a_history = today is not None and sum(day <= today for day in days) > 1
    if is_a_history or _tenor_of_source(draft):
        return None
    return _Finding(None, candidates.dates, "nothing else has tenors")


def _tenor_of_source(draft: Draft) -> tuple[str, str] | None:
    """Return the tenor in the name of the sheet or of the file, and "sheet" or "file"."""
    table = draft.source.table
    stem = DAY_IN_NAME.sub(" ", table.stem) if isinstance(table, Path) else ""
    for where, text in (("sheet", draft.sheet.tab), ("file", stem)):
        if tenor := heading(text).tenor:
            return tenor, where
    return None


def _the_source_has_one_tenor(draft: Draft, candidates: _Candidates) -> _Finding | None:
    """Take dates as days, if the name of the sheet or of the file gives the table's one tenor."""
    if not (candidates.day or candidates.dates) or not (named := _tenor_of_source(draft)):
        return None
    draft.rest["tenor"] = named[0].upper()
    draft.evidence.append(f"the tenor is in the name of the {named[1]}")
    return _Finding(candidates.day or candidates.dates, None)


_RULES = (_tenors_are_known, _a_column_has_tenors, _dates_are_ends, _the_source_has_one_tenor)


def find_days_and_tenors(draft: Draft) -> None:
    """Assign the columns of tenors and of days, by the first rule that finds them.

    A table in which no rule finds tenors is refused.
    """
    candidates = _Candidates.of(draft)
    finding = next(filter(None, (rule(draft, candidates) for rule in _RULES)), None)
    if finding is None:
        cure = cure_for_no_tenors(draft, candidates.day or candidates.dates)
        raise draft.error(f"no column or heading has tenors; {cure}")
    is_one_tenor = not finding.tenors and not all(column.tenor for column in draft.figures)
    if is_one_tenor and (how := cure_by_own_tenors(draft, finding.days)):
        tenor = draft.stated.get("tenor") or draft.rest["tenor"]
        draft.notes.append(f"every figure is read as of {tenor}, but it may have its own; {how}")
    if tenors := finding.tenors:
        draft.assign(tenors, "tenor", finding.why)
        if "tenor" in draft.stated:
            draft.notes.append(
                f"the key tenor is not used, since the column {tenors.heading.text} has the tenors"
            )
    headed = tenors or draft.label("corner")
    if headed and headed.heading.unit in TIME_UNITS:
        draft.rest["tenor_unit"] = headed.heading.unit
    if finding.days and _do_days_count(draft, finding.days):
        assign_days(draft, finding.days)


def assign_days(draft: Draft, days: Column) -> None:
    """Make this the column of dates, and also any later one that dates its own series.

    Series that stand side by side may each have a column of dates.
    """
    if days.role in ("date", "day"):
        draft.assign(days, "date")
        return
    draft.roles[days.position], last = ("date", "its cells are dates"), days.position
    figures = [figure.position for figure in draft.figures]
    # A later column of dates counts if there are numbers between it and the previous one.
    for other in (c for c in draft.headed("", "name") if days.position < c.position < max(figures)):
        filled = list(filter(None, draft.sample(other)))
        are_dates = filled and all(is_date(text) and not is_number(text) for text in filled)
        if are_dates and not other.is_written and any(last < k < other.position for k in figures):
            draft.roles[last := other.position] = "date", "it stands beside its own figures"


def has_repeated_tenors(draft: Draft) -> bool:
    columns = [draft.sheet.labels(column.position) for column in draft.assigned("tenor")]
    return not columns or len(columns[0].compact.texts) < len(columns[0])


def _do_days_count(draft: Draft, days: Column) -> bool:
    """Return whether a column of dates is to give the quotes their days.

    Beside our own headings it does so only if the dates tell rows apart, or agree with the trade
    date. Dates that are overruled get a note.
    """
    asked, today = draft.asked, draft.asked.today
    if not draft.is_plain or days.is_written or asked.by_day or has_repeated_tenors(draft):
        return True
    known = sorted({*_days_in(draft, days)})
    if len(known) < len(draft.texts(days)) or not known:
        return False
    if today is None or known == [today] or (len(known) == 1 and asked.subject != QUOTES):
        return True
    if len(known) > 1:
        draft.notes.append(
            f"its rows are dated {listed(known)}, and are all used as those of {today}"
        )
    elif not draft.sheet.dates([], today.year - 30).could_be(draft.texts(days)[0], today):
        draft.notes.append(f"the quotes are dated {known[0]}, and are used as those of {today}")
    return False
