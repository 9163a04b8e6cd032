"""The files of a history, and the day that each of their rows is for."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.arrays import Ints
from sweep.market import conventions
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import counted, listed, shown
from sweep.tables.columns import SIDES, Column
from sweep.tables.grids import Row
from sweep.tables.sheets import Sheet, Source, cell, resolve

MOST_FILES = 20_000
#: A curve or an exchange rate that is missing is the latest of so many weekdays before.
WEEKDAYS_BACK = 5
_DAY_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_MOST_REASONS, _MOST_NOTES = 500, 3


def _file_of(given: Any) -> Any:
    return given.get("file") if isinstance(given, Mapping) else given


def is_pattern(given: Any, folder: Path) -> bool:
    file = _file_of(given)
    is_path = isinstance(file, str | os.PathLike)
    return (
        is_path and bool(re.search(r"[*?]", os.fspath(file))) and not resolve(folder, file).exists()
    )


def is_list_of_tables(given: Any) -> bool:
    """A list of mappings may also be the rows of one table."""

    def is_table(entry: Any) -> bool:
        return not isinstance(entry, Mapping) or bool({"file", "table"} & entry.keys())

    return isinstance(given, list | tuple) and any(map(is_table, given))


@dataclass
class Files:
    """What the readers of one history share."""

    folder: Path
    problems: Problems
    #: The domestic currency, and then each foreign one.
    codes: tuple[str | None, ...]
    select: Any
    #: Each different reason for which a market cannot be used.
    reasons: dict[str, int] = field(default_factory=dict)
    #: What was taken from the first file under each key.
    readings: dict[str, Any] = field(default_factory=dict)
    #: Doubts about single lines, of which a history may have thousands.
    line_notes: list[str] = field(default_factory=list)
    #: For each curve or exchange rate, the days on which an earlier one stands in.
    borrowed: dict[str, list[date]] = field(default_factory=dict)

    @property
    def known_codes(self) -> tuple[str, ...]:
        return tuple(filter(None, self.codes))

    @property
    def sides(self) -> dict[str, str | None]:
        """The code of each currency. Those past the first two are called by their codes."""
        return dict(zip((*SIDES, *self.known_codes[2:]), self.codes, strict=True))

    def sources(self, key: str, given: Any, options: Sequence[str]) -> list[Source]:
        """From a table, a pattern such as daily/*.csv, or a list of those."""
        entries = []
        for entry in given if is_list_of_tables(given) else [given]:
            if not is_pattern(entry, self.folder):
                entries.append(entry)
                continue
            pattern = resolve(Path(glob.escape(str(self.folder))), _file_of(entry))
            files = sorted(map(os.path.abspath, glob.glob(str(pattern), recursive=True)))
            # A spreadsheet program keeps a lock file beside each workbook that is open.
            files = [f for f in files if os.path.isfile(f) and not Path(f).name.startswith("~$")]
            if not files:
                what = f"no file matches {resolve(self.folder, _file_of(entry))}"
                raise RefusalError(f"{what}; paths are relative to this file")
            others = entry if isinstance(entry, Mapping) else {}
            entries += [{**others, "file": os.path.relpath(file, self.folder)} for file in files]
        if len(entries) > MOST_FILES:
            raise RefusalError(f"it has more files than the limit of {MOST_FILES:,}; join some")
        name = f"{self.problems.source}: [market] {key}"
        return [Source.of(entry, self.folder, name, options) for entry in entries]

    def currency_of(self, source: Source) -> int | None:
        """The place of the one that its key `currency` names."""
        if "currency" not in source.options:
            return None
        word = str(source.options["currency"]).strip()
        for place, (side, code) in enumerate(self.sides.items()):
            if word.upper() in (side.upper(), code):
                return place
        known = listed([*self.known_codes, *SIDES])
        raise RefusalError(f"currency: {shown(word)} is not in [market]; write one of {known}")

    def reason(self, text: str) -> int:
        if len(self.reasons) >= _MOST_REASONS and text not in self.reasons:
            text = (
                "its figures cannot be used; `sweep market --set name=... --set date=...` says why"
            )
        return self.reasons.setdefault(text, len(self.reasons))

    def latest(self, what: str, wanted: Sequence[date], known: Sequence[date]) -> Ints:
        """For each wanted day, the place of the known one that serves for it, or else -1."""
        ours, theirs = (np.array(days, "datetime64[D]") for days in (wanted, known))
        places = np.searchsorted(theirs, ours, "right") - 1
        if len(theirs):
            places[np.busday_count(theirs[places], ours) > WEEKDAYS_BACK] = -1
        if not (places >= 0).any():
            found = f"only from {known[0]} to {known[-1]}" if known else "at all"
            raise RefusalError(f"it has no {what} for the days of the quotes, {found}; add those")
        if earlier := np.flatnonzero((places >= 0) & (theirs[places] != ours)).tolist():
            self.borrowed[what] = [wanted[k] for k in earlier]
        return places

    def notes(self) -> list[str]:
        lines = list(dict.fromkeys(self.line_notes))
        notes = lines[:_MOST_NOTES]
        if len(lines) > _MOST_NOTES:
            notes.append(f"the tables have {len(lines) - _MOST_NOTES:,} more such doubts")
        if self.borrowed:
            days = (
                f"the {what} on {counted(len(days), 'day')} ({listed(days, 2)})"
                for what, days in self.borrowed.items()
            )
            rule = f"are the latest of the {WEEKDAYS_BACK} weekdays before"
            notes.append(f"these are missing, and {rule}: {'; '.join(days)}")
        return notes


def day_in_name(source: Source) -> date | None:
    found = _DAY_IN_NAME.search(source.table.name) if isinstance(source.table, Path) else None
    try:
        return date(*map(int, found.groups())) if found else None
    except ValueError:
        return None


def rows_by_day(
    sheet: Sheet, dated: Column | int | None, source: Source, hint: date | None = None
) -> dict[date | None, list[Row]]:
    """With no column of days, the name of the file may have one. Otherwise the day is None.

    That name, or else the `hint`, also settles a lone date such as 03/04/2012.
    """
    named = day_in_name(source)
    if dated is None:
        return {named: sheet.rows}
    position = dated if isinstance(dated, int) else dated.position
    by_text: dict[str, list[Row]] = defaultdict(list)
    for row in sheet.rows:
        by_text[cell(row, position)].append(row)
    dates, hint = sheet.dates(by_text, 1990), named or hint
    by_day: dict[date | None, list[Row]] = defaultdict(list)
    for text, rows in by_text.items():
        try:
            is_settled = hint and len(by_text) == 1 and dates.could_be(text, hint)
            day = hint if hint and is_settled else dates.read(text)
            by_day[conventions.require_trade_date(day)] += rows
        except RefusalError as refusal:
            raise sheet.error(str(refusal), rows[0][0]) from None
    return by_day
