"""The files of [market], and what their readers share."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Ints
from sweep.errors import BadInputError
from sweep.market.conventions import as_days
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.market.account import Reading
from sweep.reading.market.mentions import Ignored
from sweep.reading.tables import description
from sweep.reading.tables.figures import ONE_SIDED, Figures, read
from sweep.reading.tables.guessing.days import day_in_name
from sweep.reading.tables.guessing.describe import Table, describe, open_sheet
from sweep.reading.tables.guessing.draft import CURVE, Asked
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.series import SIDES
from sweep.reading.tables.sheets import Sheet, Source, resolve

MOST_FILES = 20_000
#: A curve or an exchange rate that is missing is the latest of so many weekdays before.
WEEKDAYS_BACK = 5
#: So many days before the first that is asked for are read, to judge that by.
DAYS_BACK = 370
#: The keys beside `file` that decide where a table is, and how it is cut into cells.
_SHAPING = ("sheet", "header", "headings", "column", "columns", "decimal", "day_first", "rates")
OTHER_DAY, OTHER_CURRENCY = "another day", "another currency"
_MOST_REASONS, _MOST_NOTES = 500, 3
_UNSAID = "its figures cannot be used; `sweep market --set name=... --set date=...` says why"


def _file_of(given: Any) -> Any:
    return given.get("file") if isinstance(given, Mapping) else given


def _is_pattern(given: Any, folder: Path) -> bool:
    file = _file_of(given)
    if not isinstance(file, str | os.PathLike) or not re.search(r"[*?]", os.fspath(file)):
        return False
    return not resolve(folder, file).exists()


def is_list_of_tables(given: Any) -> bool:
    """A list of mappings may also be the rows of one table."""

    def is_table(entry: Any) -> bool:
        return not isinstance(entry, Mapping) or bool({"file", "table"} & entry.keys())

    return isinstance(given, list | tuple) and any(map(is_table, given))


@dataclass(frozen=True)
class Entry:
    """One table of a key, or the files of one pattern, which share their description."""

    #: Its place in a scenario file, such as [market.quotes], and what is written there.
    heading: str
    given: Any
    sources: list[Source]

    def saying(self, **keys: Any) -> "Entry":
        """As if these keys stood beside `file`."""
        sources = [replace(each, options={**each.options, **keys}) for each in self.sources]
        return replace(self, sources=sources)


@dataclass
class Faults:
    """Why some of a table's figures cannot be used. Each keeps its first."""

    figures: Figures
    is_faulty: Bools
    _causes: list[tuple[Bools, Callable[[int], str]]] = field(default_factory=list)

    @classmethod
    def of(cls, figures: Figures) -> "Faults":
        faults, unread = cls(figures, np.zeros(len(figures), bool)), figures.faults()
        faults.add(unread.where(bool), unread.__getitem__)
        return faults

    def add(self, where: Bools, why: Callable[[int], str]) -> None:
        if where.any():
            self._causes.append((where, why))
            self.is_faulty |= where

    def reason(self, figure: int, with_folders: bool = False) -> str:
        sheet, why = self.figures.sheet, next(why for where, why in self._causes if where[figure])
        name = sheet.name if with_folders else sheet.title
        return f"{name}: line {self.figures.line(figure)}: {why(figure)}"

    def problems(self, among: Bools) -> list[str]:
        """The first of them, as errors."""
        return [self.reason(k, True) for k in np.flatnonzero(self.is_faulty & among)[:60].tolist()]


@dataclass(frozen=True)
class LineNote:
    """A doubt about one line of a table."""

    text: str
    #: The name that the line is on, if the doubt is about one name's quotes.
    name: str = ""


def first_notes(notes: Iterable[LineNote]) -> list[str]:
    """Return the first few texts, and a count of the others."""
    texts = list(dict.fromkeys(note.text for note in notes))
    if len(texts) <= _MOST_NOTES:
        return texts
    return [*texts[:_MOST_NOTES], f"the tables have {len(texts) - _MOST_NOTES:,} more such doubts"]


@dataclass
class Files:
    folder: Path
    problems: Problems
    #: The domestic currency, and then each foreign one.
    codes: tuple[str | None, ...]
    select: Any
    #: Each different reason for which a market cannot be used.
    reasons: dict[str, int] = field(default_factory=dict)
    #: What was taken from the tables of each entry.
    readings: dict[str, Reading] = field(default_factory=dict)
    ignored: Ignored = field(default_factory=Ignored)
    #: Doubts about the tables, and about single lines, of which there may be thousands.
    _notes: dict[str, list[str]] = field(default_factory=dict)
    line_notes: list[LineNote] = field(default_factory=list)
    _sheets: dict[tuple[str, ...], Sheet] = field(default_factory=dict)

    @property
    def known_codes(self) -> tuple[str, ...]:
        return tuple(filter(None, self.codes))

    def label(self, currency: int) -> str:
        """Return the code at this index in `codes`, or failing that "domestic" or "foreign"."""
        return self.codes[currency] or SIDES[currency]

    def entries(self, key: str, given: Any, options: Sequence[str] = ()) -> list[Entry]:
        """Return the entries of a key of [market]: a table, a pattern of files, or a list."""
        name = f"{self.problems.source}: [market] {key}"
        path = f"market.{key.replace(' ', '.')}"
        are_several = is_list_of_tables(given)
        keys = (*description.KEYS, *options)
        tables = [(table, self._expanded(table)) for table in (given if are_several else [given])]
        if sum(len(files) for _, files in tables) > MOST_FILES:
            raise RefusalError(f"it has more files than the limit of {MOST_FILES:,}; join some")
        heading = f"[[{path}]]" if are_several else f"[{path}]"
        return [
            Entry(heading, table, [Source.of(file, self.folder, name, keys) for file in files])
            for table, files in tables
        ]

    def _expanded(self, given: Any) -> list[Any]:
        """Return an entry for each file that a pattern matches, or the one entry if it is none."""
        if not _is_pattern(given, self.folder):
            return [given]
        pattern = resolve(Path(glob.escape(str(self.folder))), _file_of(given))
        files = sorted(map(os.path.abspath, glob.glob(str(pattern), recursive=True)))
        # A spreadsheet program keeps a lock file beside each workbook that is open.
        files = [f for f in files if os.path.isfile(f) and not Path(f).name.startswith("~$")]
        if not files:
            what = f"no file matches {resolve(self.folder, _file_of(given))}"
            raise RefusalError(f"{what}; paths are relative to this file")
        options = given if isinstance(given, Mapping) else {}
        return [{**options, "file": os.path.relpath(file, self.folder)} for file in files]

    def sheet(self, source: Source, asked: Asked) -> Sheet:
        """Both currencies' rates often come in one file, which is opened once."""
        if asked.subject != CURVE or not isinstance(source.table, Path):
            return open_sheet(source, asked)
        key = source.name, *(repr(source.options.get(each)) for each in _SHAPING)
        if key not in self._sheets:
            self._sheets[key] = open_sheet(source, asked)
        return self._sheets[key]

    def tables(
        self, entry: Entry, asked: Asked, large_units: Sequence[str]
    ) -> Iterator[tuple[Table, Figures]]:
        """Read each file of one key of [market], and yield its table and the numbers in it.

        The table comes with the meaning of its columns, given or guessed. `asked` says what the
        scenario expects of it. Numbers in the `large_units` may have thousands separators.
        """
        headers = []
        for source in entry.sources:
            sheet = self.sheet(source, asked)
            headers.append(replace(sheet, rows=[]))
            # A column that the scenario names is looked for once all headers have been seen.
            if len(headers) == len(entry.sources):
                description.require_columns(headers, source.options)
            table = describe(source, sheet, asked)
            # The likely day settles an ambiguous date such as 03/04/2012. Among several files,
            # the day in a file's name is better evidence than the day that is priced.
            day_of_file = day_in_name(source)
            if len(entry.sources) == 1:
                hint = asked.today or day_of_file
            else:
                hint = day_of_file or asked.today
            yield table, read(table.sheet, table.description, asked.codes, large_units, hint)

    def currencies(self, figures: Figures, main: int) -> tuple[Ints, str | None]:
        """Return the index in `codes` of each number's currency, and the code of currency `main`.

        The index is 0 for the domestic currency, 1 or more for a foreign one, and -1 for one that
        is not in [market]. A number that names no currency gets the index `main`. If that currency
        has no code yet, it takes the table's only unknown one.
        """
        labels = figures.currencies()
        places = {code: k for k, code in (*enumerate(SIDES), *enumerate(self.codes)) if code}
        code = self.codes[main]
        unclaimed = [t for t in labels.stated if t not in places]
        if code is None and SIDES[main] not in labels.texts:
            if len(unclaimed) == 1:
                places[code := unclaimed[0]] = main
            elif unclaimed and "" not in labels.texts:
                raise figures.sheet.error(self.lacking(main, labels.stated))
        return labels.each(lambda text: places.get(text, -1) if text else main, int), code

    def lacking(self, main: int, found: Sequence[str]) -> str:
        """Return the error message for tables with the currencies `found` but not `codes[main]`."""
        side, code = SIDES[min(main, 1)], self.codes[main]
        wanted = f"nothing in {code}, only" if code else "the currencies"
        cure = f'say which is {side} in [market], as in {side} = "{found[0]}"'
        return f"it has {wanted} {listed(found)}; {cure}"

    def currency_of(self, source: Source) -> int | None:
        """Return the index in `codes` of the currency that the key `currency` gives for a file.

        The domestic currency is 0, and the foreign ones count from 1. The key may be a code such
        as "USD", or "domestic", or "foreign" for the first foreign currency. Without the key, the
        result is None. An unknown code is refused if [market] names its domestic currency, and
        gives None otherwise.
        """
        stated = str(source.options.get("currency", "")).strip().upper()
        sides = [side.upper() for side in SIDES]
        if stated in self.codes:
            return self.codes.index(stated)
        if stated in sides:
            return sides.index(stated)
        domestic_code = self.codes[0]
        if stated and domestic_code:
            known = listed([*self.known_codes, *SIDES])
            raise RefusalError(
                f"currency: {shown(stated)} is not in [market]; write one of {known}"
            )
        return None

    def reason(self, text: str) -> int:
        if len(self.reasons) >= _MOST_REASONS and text not in self.reasons:
            text = _UNSAID
        return self.reasons.setdefault(text, len(self.reasons))

    def note(self, sheet: Sheet, text: str) -> None:
        """Files of one pattern often share a doubt, which is then said once."""
        self._notes.setdefault(text, []).append(sheet.title)

    def note_line(self, figures: Figures, figure: int, text: str, name: str = "") -> None:
        note = f"{figures.sheet.title}: line {figures.line(figure)}{text}"
        self.line_notes.append(LineNote(note, name))

    def account(
        self, key: str, entry: Entry, table: Table, taken: Figures, kind: str, units: Labels
    ) -> None:
        """Record under `key` what was taken from a table, and add its notes to the warnings.

        An entry's first file stands for the others.
        """
        sheet = taken.sheet
        for text in table.notes:
            self.note(sheet, text)
        lines = {sheet.rows[k][0] for k in taken.row.tolist()} if sheet.display.hidden_lines else ()
        self.problems.notes += sheet.hidden_notes(lines, np.unique(taken.column).tolist())
        is_used = np.bincount(taken.row, minlength=len(sheet.rows)) > 0
        # Warn of a bid with no ask or the reverse, unless its row was not wanted anyway.
        for one_sided in (
            dropped for dropped in taken.dropped if dropped.reason.startswith(ONE_SIDED)
        ):
            unwanted_rows = [
                dropped.rows for dropped in taken.dropped if dropped.reason.startswith("another")
            ]
            is_wanted = is_used[one_sided.rows] | ~np.isin(
                one_sided.rows, np.concatenate([[], *unwanted_rows])
            )
            self.line_notes += (
                LineNote(
                    f"{sheet.title}: line {sheet.rows[k][0]}: {one_sided.reason}, and is left out"
                )
                for k in one_sided.rows[is_wanted].tolist()
            )
        known = next((k for k, reading in self.readings.items() if reading.entry is entry), None)
        if known:
            self.readings[known] = self.readings[known].with_another(table)
            return
        # A key with several tables numbers them: "quotes", "quotes 2" and so on.
        names = (key, *(f"{key} {count}" for count in range(2, len(self.readings) + 2)))
        name = next(name for name in names if name not in self.readings)
        self.readings[name] = Reading.of_figures(entry, table, taken, kind, units.stated)

    def notes(self) -> list[str]:
        """Return the doubts about whole tables."""
        return [f"{listed(titles, 1)}: {text}" for text, titles in self._notes.items()]


def latest(what: str, wanted: Ints, known: Ints) -> Ints:
    """Return, for each wanted day, the latest known one that is recent enough, or else -1.

    All days are ordinals. If no day is served, the table is refused.
    """
    places = np.searchsorted(known, wanted, "right") - 1
    if len(known):
        places[np.busday_count(as_days(known[places]), as_days(wanted)) > WEEKDAYS_BACK] = -1
    if not (places >= 0).any():
        first, last = map(date.fromordinal, known[[0, -1]].tolist()) if len(known) else (None, None)
        span = f"only from {first} to {last}" if first else "at all"
        raise RefusalError(f"it has no {what} for the days of the quotes, {span}; add those")
    return np.where(places >= 0, known[places], -1)


def refuse(problems: Sequence[str], is_all_wanted: bool) -> BadInputError:
    """With many markets, the first fault stands for the others."""
    return BadInputError(*(problems if is_all_wanted else problems[:1]))
