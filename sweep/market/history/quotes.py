"""Read tables of quotes on many names and days into arrays."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np

from engine.model.arrays import Floats
from engine.model.market import Mark
from sweep.errors import BadInputError
from sweep.market import conventions
from sweep.market.credit import clause_at
from sweep.market.history.files import Files, rows_by_day
from sweep.market.history.names import Credits, Key, Namer, wide_score, with_named_columns
from sweep.market.history.value import months_of
from sweep.market.marks import MarkReader, Terms
from sweep.market.maturities import Maturities
from sweep.market.quote_types import KINDS, check_types
from sweep.market.quotes import MOST_QUOTES, contract_of, kind_of
from sweep.market.reading import Reading
from sweep.messages.problems import RefusalError
from sweep.messages.words import counted, shown
from sweep.tables import layout as layouts
from sweep.tables.grids import Row
from sweep.tables.layout import Layout, Request, Table
from sweep.tables.points import Point, clash, melt, note_strays, telling_apart
from sweep.tables.rows import keep_currencies, party_of
from sweep.tables.sheets import Source
from sweep.tables.spellings import tenor

OPTIONS = (*layouts.OPTIONS, "currency", "tenor", "name")
#: Days times names times currencies times tenors.
MOST_FIGURES = 50_000_000
#: A day's ordinal, the place of a credit, and that of a currency.
_Market = tuple[int, int, int]


@dataclass(frozen=True)
class Wanted:
    is_day: Callable[[date], bool]
    #: In capitals. None for all.
    names: frozenset[str] | None
    #: That of a table which has no date.
    day: date | None
    roll: str | None
    #: Whether headings are taken for names even beside others that are understood.
    has_names: bool


@dataclass(frozen=True)
class Quoted:
    """All that was read, by [day, credit, currency, ...]."""

    days: list[date]
    credits: Credits
    tenors: list[str]
    kinds: tuple[str, ...]
    #: [..., tenor]: the value, and for any kind but par spreads the coupon and the recovery.
    figures: list[Floats]
    faults: Floats
    #: [day, credit]: that of the domestic quotes. NaN if they state none, and -1 if several.
    recoveries: Floats


class QuoteReader:
    def __init__(self, files: Files, terms: Terms, wanted: Wanted) -> None:
        self._files, self._terms, self._wanted = files, terms, wanted
        self._credits, self._tenors = Credits(), dict[str, int]()
        self._kinds: dict[int, tuple[str, str]] = {}
        #: Of each figure: its market and tenor, and its mark.
        self._places, self._marks = array("i"), array("d")
        self._faults: dict[_Market, int] = {}
        self._recoveries: dict[tuple[int, int], float] = {}
        #: Every name in the tables, wanted or not.
        self.seen: dict[str, None] = {}
        #: For each tenor or end, as it is written, the days on which its contract has ended.
        self.run_out: dict[str, set[int]] = defaultdict(set)

    def _layout(self, source: Source) -> tuple[Layout, str, dict[str, str]]:
        files, codes = self._files, self._files.known_codes
        table = Table.open(source, codes, "Date,Ticker,Ccy,Spread1y,Spread5y", wide_score)
        has_figures = "column" in source.options or any(c.role == "figure" for c in table.columns)
        if self._wanted.has_names or not has_figures:
            table = with_named_columns(table, codes)
        layout = Layout.of(table, Request(files.sides, codes, None, files.select, files.line_notes))
        kind = kind_of(layout, self._terms.kind)
        if "tenor" in source.options and not layout.label("tenor"):
            text = str(source.options["tenor"])
            if not (tenor(text) or tenor(text := f"{text}Y")):
                raise RefusalError(
                    f'tenor: {shown(source.options["tenor"])} is none; write one such as "5Y"'
                )
            layout.figures = [replace(c, tenor=c.tenor or text) for c in layout.figures]
        layout.is_plain = False
        side_of = keep_currencies(layout, list(files.sides)[files.currency_of(source) or 0])
        if (
            layout.when
            and layout.when.role in ("date", "day", "")
            and not layout.dated
            and self._are_days(layout)
        ):
            what = (
                "no column or heading has tenors; say which it is, as in "
                '{ file = "...", tenor = "5Y" }'
            )
            raise layout.sheet.error(what, layout.sheet.line)
        return layout, kind, side_of

    def _are_days(self, layout: Layout) -> bool:
        """Whether the dates that are left for the tenors are those of the quotes."""
        assert layout.when is not None
        try:
            days = rows_by_day(layout.sheet, layout.when, layout.source)
        except BadInputError:
            return False
        return any(day and (day.day != 20 or day.month % 3) for day in days)

    def read(self, source: Source) -> None:
        layout, kind, side_of = self._layout(source)
        namer, days = Namer(layout), self._days(layout)
        kept = {line for rows in days.values() for line, _ in rows}
        layout.sheet = layout.sheet.only(
            (row[0] in kept for row in layout.sheet.rows), "another day"
        )
        marks = MarkReader(layout, kind, self._terms, layout.sheet.rows, layout.figures)
        whens = {c.tenor for c in layout.figures if c.tenor}
        whens.update(layout.sheet.column(layout.when.position) if layout.when else ())
        headed = layout.when or layout.label("corner")
        unit, first = headed.heading.unit if headed else "", min(days, default=date(2000, 1, 1))
        read_when = cache(Maturities(layout.sheet, whens, first, unit, True).read)
        taken = set[int]()
        for day, rows in days.items():
            roll = self._wanted.roll or conventions.roll_on(day)
            contract = cache(
                lambda text, day=day, roll=roll: contract_of(read_when(text), day, roll)
            )
            for credit, points in self._markets(layout, namer, rows, side_of):
                self._add(layout, marks, (day.toordinal(), credit), points, contract, kind)
                taken.update(point.line for point in points)
        layout.sheet = layout.sheet.only(
            (row[0] in taken for row in layout.sheet.rows), "another name"
        )
        layout.request = replace(layout.request, notes=self._files.problems.notes)
        note_strays(layout, side_of)
        check_types(layout, kind, self._terms)
        for doubt in (*marks.doubts(), *_idle_keys(layout, side_of)):
            layout.note(doubt)
        more = [c for c in layout.columns if c.role in ("coupon", "recovery")]
        self._files.readings.setdefault(
            _key_for("quotes", source), Reading.of_history(layout, KINDS[kind], marks.units, *more)
        )

    def _days(self, layout: Layout) -> dict[date, list[Row]]:
        by_day = rows_by_day(layout.sheet, layout.dated, layout.source, self._wanted.day)
        days = {day or self._wanted.day: rows for day, rows in by_day.items()}
        if None in days:
            raise layout.sheet.error(
                "it does not say which day it is of; add a column Date, put the day in the file's "
                "name, as in cds_2012-05-04.csv, or set trade_date"
            )
        return {day: rows for day, rows in days.items() if day and self._wanted.is_day(day)}

    def _markets(
        self, layout: Layout, namer: Namer, rows: Sequence[Row], side_of: Mapping[str, str]
    ) -> Iterator[tuple[int, list[Point]]]:
        """The place of each credit that is wanted, and its points on one day."""
        wanted, markets = self._wanted.names, defaultdict[Key, list[Point]](list)
        for row in rows:
            of_row = namer.of_row(row)
            if wanted is not None and of_row[0]:
                self.seen[of_row[0]] = None
                spellings = (of_row[0], *namer.aliases(row))
                if not any(text.upper() in wanted for text in spellings):
                    continue
            try:
                layout.sheet.require_width(row)
                for point in melt(layout, row, side_of):
                    markets[namer.of_figure(of_row, point.columns[0])].append(point)
            except RefusalError as refusal:
                raise layout.sheet.error(str(refusal), row[0]) from None
        for key, points in markets.items():
            self.seen[key[0]] = None
            aliases = namer.aliases(points[0].row)
            if wanted is None or not key[0] or any(t.upper() in wanted for t in (key[0], *aliases)):
                self._credits.aliases[place := self._credits.place(key)] |= aliases
                yield place, points

    def _add(
        self,
        layout: Layout,
        reader: MarkReader,
        where: tuple[int, int],
        points: list[Point],
        contract: Callable[[str], tuple[str, date]],
        kind: str,
    ) -> None:
        """One credit on one day. A figure that cannot be used spoils only its currency's quotes."""
        currencies = {side: place for place, side in enumerate(self._files.sides)}
        found: dict[tuple[int, date], tuple[str, Mark, Point]] = {}
        for point in points:
            currency = currencies[point.side]
            try:
                label, end = contract(point.when)
                mark = reader.mark(point, points)
                _, earlier, first = found.setdefault(
                    (currency, conventions.pillar(end)), (label, mark, point)
                )
                if first is point or earlier == mark:
                    continue
                if first.line == point.line or telling_apart(layout, first, point):
                    raise clash(layout, first, point, f"the {label} contract")
                raise RefusalError(f"line {first.line} quotes the {label} contract too; keep one")
            except conventions.RunOutError:
                self.run_out[point.when].add(where[0])
            except RefusalError as refusal:
                reason = f"{layout.sheet.title}: line {point.line}: {refusal}"
                self._faults.setdefault((*where, currency), self._files.reason(reason))
        for (currency, _), (label, mark, _) in found.items():
            self._places.extend(
                (*where, currency, self._tenors.setdefault(label, len(self._tenors)))
            )
            self._marks.extend((mark.value, mark.coupon_bp, mark.recovery))
        for side, point in {point.side: point for point in points}.items():
            self._require_one_kind(layout, currencies[side], kind)
            if clause := clause_at(layout, point):
                self._credits.clauses[where[1], currencies[side]].add(clause)
        if found and (stated := reader.recoveries(points, "domestic")):
            self._recoveries[where] = stated[0] if len(stated) == 1 else -1.0

    def _require_one_kind(self, layout: Layout, currency: int, kind: str) -> None:
        first, file = self._kinds.setdefault(currency, (kind, layout.sheet.title))
        if first != kind:
            what = f"it has {KINDS[kind]}, but {file} has {KINDS[first]} in the same currency"
            raise layout.sheet.error(
                f'{what}; choose one in [market], as in quote_type = "{first}"'
            )

    def quoted(self, also: Sequence[date]) -> Quoted:
        """The days are those that had quotes, and `also` these."""
        places = np.frombuffer(self._places, np.intc).reshape(-1, 4)
        marks = np.frombuffer(self._marks).reshape(-1, 3)
        spoilt = np.array(list(self._faults), int).reshape(-1, 3)
        given = np.array([day.toordinal() for day in also], int)
        ordinals = np.unique(np.concatenate([places[:, 0], spoilt[:, 0], given]))
        tenors = sorted(self._tenors, key=lambda label: (_months(label), label))
        shape = len(ordinals), len(self._credits.keys), len(self._files.codes), len(tenors)
        if math.prod(shape) > MOST_FIGURES:
            raise RefusalError(
                f"{counted(shape[0], 'day')}, {counted(shape[1], 'name')} and "
                f"{counted(shape[3], 'tenor')} "
                f"are past the limit of {MOST_FIGURES:,} figures; keep fewer with dates or names"
            )
        order = np.array([tenors.index(label) for label in self._tenors], int)
        at = (
            np.searchsorted(ordinals, places[:, 0]),
            places[:, 1],
            places[:, 2],
            order[places[:, 3]],
        )
        kinds = tuple(self._kinds.get(k, ("par",))[0] for k in range(shape[2]))
        figures = [np.full(shape, np.nan) for _ in range(1 if set(kinds) == {"par"} else 3)]
        for k, own in enumerate(figures):
            own[at] = marks[:, k]
        for own in figures[1:]:
            own[:, :, np.array(kinds) == "par"] = np.nan
        faults, files = np.full(shape[:3], np.nan), self._files
        if (is_overwritten := figures[0][at] != marks[:, 0]).any():
            reason = files.reason("two files give different quotes for it; keep one")
            faults[tuple(axis[is_overwritten] for axis in at[:3])] = reason
        if (are_many := np.isfinite(figures[0]).sum(axis=-1) > MOST_QUOTES).any():
            faults[are_many] = files.reason(f"it has more quotes than the limit of {MOST_QUOTES}")
        faults[np.searchsorted(ordinals, spoilt[:, 0]), *spoilt[:, 1:].T] = list(
            self._faults.values()
        )
        for own in figures:
            own[np.isfinite(faults)] = np.nan
        recoveries, stated = (
            np.full(shape[:2], np.nan),
            np.array(list(self._recoveries), int).reshape(-1, 2),
        )
        recoveries[np.searchsorted(ordinals, stated[:, 0]), stated[:, 1]] = list(
            self._recoveries.values()
        )
        days = list(map(date.fromordinal, ordinals.tolist()))
        return Quoted(days, self._credits, tenors, kinds, figures, faults, recoveries)


def _idle_keys(layout: Layout, side_of: Mapping[str, str]) -> Iterator[str]:
    """The keys that say what a table does not, where the table says something else."""
    options = layout.source.options
    if "tenor" in options and (tenors := layout.label("tenor")):
        yield f"the key tenor is not used, since the column {tenors.heading.text} has the tenors"
    if "currency" not in options:
        return
    parties, said = {figure.party for figure in layout.figures}, side_of[""]
    if column := layout.label("currency"):
        parties |= {party_of(layout, text) for text in set(layout.sheet.column(column.position))}
    if any(side_of.get(party, said) != said for party in parties):
        yield "the key currency serves only for figures that name none, and some here name another"


def _months(label: str) -> float:
    months = months_of(label)
    return math.inf if months is None else months


def _key_for(key: str, source: Source) -> str:
    return f"{key} {source.options['currency']}" if "currency" in source.options else key
