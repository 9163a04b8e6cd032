"""Read tables of rates into each day's curve. Bootstraps are left to whoever prices that day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from sweep.errors import BadInputError
from sweep.market import curves, rates
from sweep.market.history.files import WEEKDAYS_BACK, Files, rows_by_day
from sweep.market.history.value import CurveKind
from sweep.market.reading import Reading
from sweep.messages.problems import RefusalError
from sweep.tables import layout as layouts
from sweep.tables.grids import Row
from sweep.tables.layout import Layout, Request, Table
from sweep.tables.points import Point, melt, note_strays
from sweep.tables.rows import keep_currencies
from sweep.tables.sheets import Source

OPTIONS = (*layouts.OPTIONS, *curves.CURVE_OPTIONS, "currency")
_TERMS = 5


@dataclass(frozen=True)
class _Part:
    """The rows of one table for one currency and day."""

    layout: Layout
    kind: str
    side_of: Mapping[str, str]
    rows: list[Row]


@dataclass(frozen=True)
class Curves:
    """One currency's."""

    kind: CurveKind
    #: [day, point, term], and the place of the reason why a day has none.
    points: Floats
    faults: Floats


class CurveReader:
    def __init__(self, files: Files, days: Sequence[date]) -> None:
        self._files, self._days = files, days
        self._tables: dict[tuple[Any, ...], Table] = {}

    def _table(self, source: Source) -> Table:
        """Both currencies' rates often come in one file, which is read once."""
        key = source.name, str(source.options.get("sheet")), "column" in source.options
        if key not in self._tables or not isinstance(source.table, Path):
            self._tables[key] = Table.open(source, self._files.known_codes, curves.EXAMPLE)
        return replace(self._tables[key], source=source)

    def _sources(self, key: str, given: Any) -> list[Source]:
        is_by_code = isinstance(given, Mapping) and given and {*given} <= {*self._files.known_codes}
        if not is_by_code:
            return self._files.sources(key, given, OPTIONS)
        return [
            replace(source, options={**source.options, "currency": code})
            for code, own in given.items()
            for source in self._files.sources(f"{key} {code}", own, OPTIONS)
        ]

    def _parts(self, key: str, given: Any, currency: int) -> dict[date | None, _Part]:
        files, parts = self._files, dict[date | None, _Part]()
        side, code = list(files.sides.items())[currency]
        for source in self._sources(key, given):
            if (stated := files.currency_of(source)) not in (None, currency):
                continue
            request = Request(
                {side: code}, files.known_codes, self._days[-1], files.select, files.line_notes
            )
            layout = Layout.of(self._table(source), request)
            kind = curves.kind_of(layout)
            curves.require_instruments(source, kind)
            side_of = keep_currencies(layout, side)
            if (
                currency
                and len(files.codes) > 2
                and stated is None
                and not layout.codes
                and self._is_bare(layout)
            ):
                raise layout.sheet.error(
                    "it does not say which currency it is in; give each its own, as in "
                    f'{key} = {{ {files.codes[1]} = "...", {files.codes[2]} = "..." }}'
                )
            if not (layout.sheet.rows and layout.figures):
                continue
            for day, rows in rows_by_day(
                layout.sheet, layout.dated, source, self._days[-1]
            ).items():
                if (
                    first := parts.setdefault(day, _Part(layout, kind, side_of, rows))
                ).rows is not rows:
                    what = f"{first.layout.sheet.title} has a curve for {day or 'every day'} too"
                    raise layout.sheet.error(f"{what}; keep one")
        return parts

    @staticmethod
    def _is_bare(layout: Layout) -> bool:
        return not layout.label("currency") and not all(c.party for c in layout.figures)

    def read(self, key: str, given: Any, currency: int) -> Curves:
        files, days, parts = self._files, self._days, self._parts(key, given, currency)
        side, code = list(files.sides.items())[currency]
        what, known = f"{code or side} curve", sorted(day for day in parts if day)
        chosen: list[_Part | None]
        if None in parts or (len(parts) == len(days) == 1):
            chosen = [parts.get(day) or parts.get(None) or parts[known[0]] for day in days]
            if any(day not in parts for day in days) and (known or len(days) > 1):
                dated = "has no date" if None in parts else f"is dated {known[0]}"
                files.problems.notes.append(f"the {what} {dated}, and is used for every day")
        else:
            chosen = [parts[known[k]] if k >= 0 else None for k in files.latest(what, days, known)]
        used = [part for part in chosen if part]
        if len({part.kind for part in used}) > 1:
            raise RefusalError("its files have different kinds of rates; keep those of one kind")

        rows, faults, errors = [], np.full(len(days), np.nan), []
        for k, (day, part) in enumerate(zip(days, chosen, strict=True)):
            reason = (
                f"there is no {what} for that day, or for the {WEEKDAYS_BACK} weekdays before it"
            )
            try:
                rows.append(self._points(part, day) if part else [])
            except BadInputError as error:
                errors.append(error)
                rows.append([])
                reason = (
                    error.problems[0].replace(part.layout.sheet.name, part.layout.sheet.title)
                    if part
                    else reason
                )
            if not rows[-1]:
                faults[k] = files.reason(reason)
        if 2 * len(errors) > len(used):
            raise errors[0]
        points = np.full((len(days), max(map(len, rows)), _TERMS), np.nan)
        for own, figures in zip(points, rows, strict=True):
            own[: len(figures)] = np.reshape(figures, (-1, _TERMS))
        self._account(f"{key} {code}" if len(files.codes) > 2 and currency else key, used)
        return Curves(self._kind(used[0], side, code), points, faults)

    def _points(self, part: _Part, day: date) -> list[tuple[float, ...]]:
        layout = replace(part.layout, sheet=replace(part.layout.sheet, rows=part.rows))
        points: list[Point] = []
        for row in part.rows:
            try:
                layout.sheet.require_width(row)
                points += melt(layout, row, part.side_of)
            except RefusalError as refusal:
                raise layout.sheet.error(str(refusal), row[0]) from None
        read = curves.CurvePoints(layout, part.kind, day, points)
        self._files.line_notes += (
            f"{layout.sheet.title}: {doubt}"
            for doubt in curves.doubts_of(layout, part.kind, read.figures.odd, day)
        )
        if not read.instruments:
            return [(read.by_day[end][0], 0, 0, end.toordinal(), 0) for end in sorted(read.by_day)]
        return [
            (
                each.rate,
                each.months,
                each.days,
                each.end.toordinal() if each.end else 0,
                each.kind == "deposit",
            )
            for _, each in sorted(read.instruments.items())
        ]

    def _kind(self, part: _Part, side: str, code: str | None) -> CurveKind:
        if part.kind in ("zero", "discount"):
            return CurveKind("discount")
        options, code = part.layout.source.options, code or part.layout.codes.get(side)
        return CurveKind(part.kind, rates.convention_of(part.kind, code, side, options))

    def _account(self, key: str, used: Sequence[_Part]) -> None:
        first, files = used[0], self._files
        lines = {row[0] for part in used if part.layout is first.layout for row in part.rows}
        sheet = first.layout.sheet
        layout = replace(
            first.layout,
            sheet=sheet.only((row[0] in lines for row in sheet.rows), "another day"),
            request=replace(first.layout.request, notes=files.problems.notes),
        )
        note_strays(layout, first.side_of)
        more = (c for c in layout.columns if c.role in ("compounding", "instrument"))
        files.readings[key] = Reading.of_history(layout, curves.KINDS[first.kind], (), *more)
