"""Read a table as CDS quotes: par spreads, quoted spreads or upfronts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

from engine.model.market import Mark
from sweep.market import conventions
from sweep.market.credit import clause_doubts, credit_of
from sweep.market.data import Quoted
from sweep.market.marks import MarkReader, Terms
from sweep.market.maturities import Maturities, Period, require_in_reach
from sweep.market.quote_types import KINDS, check_types
from sweep.market.reading import Reading
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed
from sweep.tables.columns import OWN_FIGURES, SIDES
from sweep.tables.layout import Layout, Request, Table
from sweep.tables.points import Point, clash, points_of
from sweep.tables.sheets import Source, cell
from sweep.tables.spellings import is_number

MOST_QUOTES = 50


def label_of(when: Period | date) -> str:
    if isinstance(when, date):
        return when.isoformat()
    months, days = when
    if days or months % 3:
        written = f"{days}D" if days else f"{months}M"
        raise RefusalError(f"{written} is no standard tenor; use a multiple of 3M, or a date")
    return f"{months}M" if months % 12 or not months else f"{months // 12}Y"


def end_of(when: Period | date, trade_date: date, roll: str) -> date:
    """Where the contract ends that a tenor or a date stands for."""
    label_of(when)
    return when if isinstance(when, date) else conventions.maturity(trade_date, when[0], roll)


def contract_of(when: Period | date, trade_date: date, roll: str) -> tuple[str, date]:
    """The label and the end of a quote's contract."""
    if conventions.has_run_out(end := end_of(when, trade_date, roll), trade_date):
        raise conventions.RunOutError(
            f"the contract ends on {end}, and the trade date is {trade_date}; choose a longer one"
        )
    return label_of(when), require_in_reach(end, trade_date)


def kind_of(layout: Layout, given: str | None) -> str:
    found = layout.quantities(given)
    named = found & KINDS.keys()
    has_our_spreads = any(c.heading.key in OWN_FIGURES for c in layout.figures if c.party)
    if layout.is_plain and has_our_spreads:
        named = named & {given}
    elif "spread" in found and "upfront" in found:
        named |= {"par", "quoted"}
    if given is None and len(named) > 1:
        names = [c.heading.text for c in layout.figures if c.quantity in (*KINDS, "spread")]
        raise layout.sheet.error(
            f"it has quotes of several types, in {listed(names, 6)}; choose one in [market], as "
            'in quote_type = "upfront", "quoted" or "par"',
            layout.sheet.line,
        )
    prices = [c.heading for c in layout.figures if "price" in c.heading.words]
    is_said = given or found != {"any"} or layout.source.options.keys() & {"column", "unit"}
    may_be_in_points = prices and prices[0].unit != "bp"
    if may_be_in_points and not is_said:
        raise layout.sheet.error(
            f"{prices[0].text} may be a spread or an upfront; say which in [market], as in "
            'quote_type = "par", "quoted" or "upfront"',
            layout.sheet.line,
        )
    kind = given or (named.pop() if named else "par")
    if kind in found and kind != "upfront":
        layout.keep(kind, "any")
    elif kind == "upfront":
        layout.keep("upfront" if "upfront" in found else "any")
    elif found & KINDS.keys() and not found & {"spread", "any"}:
        raise layout.sheet.error(
            f"its headings say {listed(KINDS[each] for each in found & KINDS.keys())}, but "
            f'quote_type = "{kind}"; remove that key, or correct it',
            layout.sheet.line,
        )
    else:
        layout.keep(*(("spread", "any") if found & {"spread", "any"} else ("rate",)))
    return kind


class Quotes:
    """A table of quotes, up to where the trade date is needed."""

    def __init__(self, source: Source, request: Request, terms: Terms) -> None:
        table = Table.open(source, request.codes, "Tenor,Spread")
        self._layout = layout = Layout.of(table, request)
        self._terms, self._kind = terms, kind_of(layout, terms.kind)
        self._points = points_of(layout)
        check_types(layout, self._kind, terms)
        rows, figures = [p.row for p in self._points], (c for p in self._points for c in p.columns)
        self._marks = MarkReader(layout, self._kind, terms, rows, figures)
        self.day, self.codes = layout.day, layout.codes
        self.run_out: dict[str, tuple[int, str]] = {}

    def recoveries(self, side: str) -> list[float]:
        return self._marks.recoveries(self._points, side)

    def read(self, today: date, roll: str) -> tuple[tuple[Quoted, ...], Reading]:
        layout, points = self._layout, self._points
        if self.day not in (None, today) and not layout.is_plain:
            raise layout.sheet.error(
                f"it has no rows for {today}, but {self.day}; set trade_date = {self.day}"
            )
        maturities, problems = Maturities.of(layout, points, today), Problems(layout.sheet.name)
        found: dict[date, tuple[str, date, dict[str, tuple[Mark, Point]]]] = {}
        for point in points:
            with problems.at(f"line {point.line}"):
                try:
                    label, end = contract_of(when := maturities.read(point.when), today, roll)
                except conventions.RunOutError as error:
                    self.run_out[label_of(when)] = point.line, str(error)
                    continue
                _, first_end, marks = found.setdefault(conventions.pillar(end), (label, end, {}))
                mark = self._marks.mark(point, points)
                earlier, first = marks.setdefault(point.side, (mark, point))
                if (earlier, first_end) != (mark, end):
                    raise clash(layout, first, point, f"the {label} contract")
        if len(found) > MOST_QUOTES:
            problems.add("", f"it has more quotes than the limit of {MOST_QUOTES}; keep fewer")
        if not any(point.side == "domestic" for point in points):
            line = layout.sheet.rows[0][0] if layout.sheet.rows else layout.sheet.line
            problems.add(f"line {line}", "every domestic quote is empty or a gap; add one")
        if not any("domestic" in marks for *_, marks in found.values()):
            for line, reason in self.run_out.values():
                problems.add(f"line {line}", reason)
        problems.raise_any()
        if self.run_out:
            layout.note(f"these quotes have run out, and are left out: {listed(self.run_out)}")
        quotes = tuple(
            Quoted(label, end, *(marks[side][0] if side in marks else None for side in SIDES))
            for label, end, marks in (found[day] for day in sorted(found))
        )
        for doubt in self._doubts(quotes, today):
            layout.note(doubt)
        roles = ("coupon", "recovery") if self._kind != "par" else ()
        beside = (column for column in layout.columns if column.role in roles)
        reading = Reading.of_points(layout, points, KINDS[self._kind], self._marks.units, *beside)
        return quotes, replace(reading, credit=credit_of(layout, points))

    def _doubts(self, quotes: Sequence[Quoted], today: date) -> Iterator[str]:
        layout, points = self._layout, self._points
        if self.day not in (None, today):
            yield f"the quotes are dated {self.day}, and are used as those of {today}"
        yield from clause_doubts(layout, points)
        yield from self._marks.doubts()
        has_unit = any(layout.unit(c) for p in points for c in p.columns) or self._marks.units != {
            "bp"
        }
        highest = max(quote.domestic.value for quote in quotes if quote.domestic)
        if self._kind != "upfront" and not has_unit and highest < 10:
            yield (
                f"the bare spreads, of at most {highest:g}, are read as bp; if they are "
                'percentages, say { file = "...", unit = "percent" }'
            )
        headed = {word for column in layout.figures for word in column.heading.words}
        if self._kind == "upfront" and "price" in headed and highest > 0.5:
            yield "the prices are read as upfronts, and not as 100 less the upfront"
        if self._kind == "upfront" and self._terms.coupon_bp is None and not layout.label("coupon"):
            unread = [c for c in layout.columns if not c.role or c.quantity in ("rate", "spread")]
            if names := [
                c.heading.text for c in unread if is_number(cell(points[0].row, c.position))
            ]:
                yield (
                    f"the upfronts are taken at a coupon of {Mark.coupon_bp:g} bp; if "
                    f"{listed(names)} gives another, set quote_coupon_bp"
                )
        code = layout.request.sides["foreign"]
        if code and "domestic" in self.codes and not any(quote.foreign for quote in quotes):
            yield f"it has no quotes in {code}, so there are no foreign ones"
