"""What to tell a user whose table seems to have no tenors. A cure rests on the table's cells."""

import contextlib
import re
from datetime import date

from sweep.messages.problems import RefusalError
from sweep.reading.tables.description import line_for
from sweep.reading.tables.guessing.columns import Column
from sweep.reading.tables.guessing.draft import Draft
from sweep.reading.tables.series import clause_of, party, tier_of
from sweep.reading.tables.spellings import is_date, is_number

STANDARD_COUPONS_BP = {25, 100, 300, 500, 750, 1000}
#: A date that is further ahead than this is no day of settlement.
_DAYS_TO_SETTLE = 27
_TENOR = re.compile(r"\d{1,3}[DWMY]", re.IGNORECASE)
_SEPARATORS = "/.|_:; "


def _is_written_date(text: str) -> bool:
    return is_date(text) and not (is_number(text) and len(text) != len("20300620"))


def sampled_days(draft: Draft, column: Column) -> list[date]:
    """Return the latest day that each of a column's first cells may be."""
    texts, days = draft.sample(column), []
    dates = draft.sheet.dates(texts, draft.asked.today.year - 30 if draft.asked.today else 1990)
    for text in texts:
        with contextlib.suppress(RefusalError):
            days.append(dates.candidates(text)[-1])
    return days


def columns_of_ends(draft: Draft, days: Column | None) -> list[Column]:
    """Return the columns of dates that lie well after the table's own days, the latest first."""
    free = [c for c in draft.headed("", "end", "date") if c != days and not c.is_written]
    dated = [c for c in free if draft.is_mostly(c, _is_written_date)]
    latest = {c: max(sampled_days(draft, c), default=date.min) for c in dated}
    known = sampled_days(draft, days) if days else []
    today = max(known, default=draft.asked.today or min(latest.values(), default=date.max))
    ahead = [c for c in dated if (latest[c] - today).days > _DAYS_TO_SETTLE]
    return sorted(ahead, key=latest.__getitem__, reverse=True)


def _term_of(part: str) -> str:
    """Return what one part of a packed cell looks like, as a pattern would write it."""
    if _TENOR.fullmatch(part) or _is_written_date(part):
        return "{tenor}"
    if part.isupper() and party(part, ()):
        return "{currency}"
    if part.isdecimal() and len(part) < 5 and int(part) in STANDARD_COUPONS_BP:
        return "{coupon}"
    if clause_of(part).endswith(("14", "03")):
        return "{clause}"
    return "{tier}" if tier_of(part) else "*"


def pattern_for(cell: str) -> str | None:
    """Return a pattern for a cell that packs a tenor among other terms. The last tenor counts."""
    separator = max(_SEPARATORS, key=cell.count)
    terms = [_term_of(part) for part in cell.split(separator)]
    if "{tenor}" not in terms or not 2 < len(terms) <= 12:
        return None
    return separator.join("*" if t in terms[k + 1 :] else t for k, t in enumerate(terms))


def cure_by_own_tenors(draft: Draft, days: Column | None) -> str | None:
    """Return the line that reads a table's own tenors or end dates, if it seems to have any."""
    sheet = draft.sheet
    for column in (*draft.headed("tenor"), *columns_of_ends(draft, days))[:1]:
        line = line_for(sheet, column.position, "tenor")
        return f"if {sheet.label(column.position)} has them, say so beside `file`, as in {line}"
    for column in draft.headed("", "name", "series", "instrument"):
        if column != days and draft.is_mostly(column, pattern_for):
            pattern = next(filter(None, map(pattern_for, draft.sample(column))))
            line = line_for(sheet, column.position, pattern)
            return (
                f"if {sheet.label(column.position)} packs them, say how beside `file`, as in {line}"
            )
    return None


def _may_be_bare_tenors(draft: Draft, column: Column) -> bool:
    """Return whether a column has several round numbers of years or months, and nothing else."""
    texts = set(draft.sample(column))
    are_round = all(re.fullmatch(r"\d{1,3}([.,](0+|25|50?|75))?", text) for text in texts)
    return are_round and 1 < len(texts) <= 50


def cure_for_no_tenors(draft: Draft, days: Column | None) -> str:
    """Return the advice for a table in which no tenors were found.

    One tenor for all numbers is offered only where nothing suggests that they have several.
    """
    if cure := cure_by_own_tenors(draft, days):
        return cure
    sheet = draft.sheet
    for column in (c for c in draft.headed("") if c != days and _may_be_bare_tenors(draft, c)):
        line = line_for(sheet, column.position, "tenor")
        return f"if {sheet.label(column.position)} has them, say so beside `file`, as in {line}"
    if any(re.search(r"\d", column.heading.text) for column in draft.figures):
        return "if the numbers in its headings are tenors, give them their unit, such as 5Y or 6M"
    labels = [c for c in draft.columns if c == days or c.role in ("name", "currency", "tier")]
    keys = list(zip(*map(draft.sample, labels), strict=True))
    if len(set(keys)) < len(draft.sample(draft.columns[0])) > 1:
        return "its rows may be of several, so add a column Tenor"
    cure = 'if all its figures are of one, say which beside `file`, as in tenor = "5Y"'
    if days and days.role != "day":
        cure += f", or if the dates are ends, {line_for(sheet, days.position, 'tenor')}"
    return cure
