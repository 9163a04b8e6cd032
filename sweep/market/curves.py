"""Read a table as a discount curve."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from sweep.input.values import keyword
from sweep.market import conventions, rates
from sweep.market.bootstrap import Instrument, bootstrap
from sweep.market.data import Pillars
from sweep.market.maturities import Maturities, Period, require_in_reach
from sweep.market.reading import Reading
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown
from sweep.tables.columns import OWN_FIGURES
from sweep.tables.headings import SCALES
from sweep.tables.layout import Layout, Request, Table
from sweep.tables.points import Point, clash, drop, numbers_of, points_of
from sweep.tables.sheets import Source, cell
from sweep.tables.spellings import Numbers

KINDS = {
    "zero": "zero rates",
    "swap": "deposit and swap rates",
    "ois": "OIS rates",
    "par_yield": "par yields",
    "discount": "discount factors",
}
#: The keys that only a curve has.
CURVE_OPTIONS = ("rates", *rates.OPTIONS)
EXAMPLE = "date,discount or tenor,zero_rate"
_DAYS_A_MONTH = 365.25 / 12
#: A bare rate beyond the first pair is as likely a percentage as a fraction, and is refused.
#: Beyond the second it gets a note.
_BARE, _USUAL_BARE = (-0.03, 0.25), (-0.0125, 0.08)
_SAY_PERCENT = 'add (%) to its heading, or say { file = "...", unit = "percent" }'


def kind_of(layout: Layout) -> str:
    given = layout.source.options.get("rates")
    kind = given and keyword(given, tuple(KINDS))
    found = layout.quantities(kind)
    if kind in (None, "zero", "discount"):
        named = [each for each in (kind, "discount", "zero") if each in found]
        if layout.is_plain and not kind:
            own = {c.quantity for c in layout.figures if c.heading.key in OWN_FIGURES}
            named = [each for each in named if each in own]
        if named and (kind in (None, named[0]) or not found & {"rate", "any"}):
            layout.keep(named[0])
            return named[0]
    layout.keep("rate", "any")
    if not kind:
        raise layout.sheet.error(
            f"{listed(c.heading.text for c in layout.figures)}: these may be rates of several "
            'kinds; say which, as in { file = "...", rates = "zero" }, or "swap", "ois", '
            '"par_yield" or "discount"',
            layout.sheet.line,
        )
    return str(kind)


class _Figures:
    """Reads rates or discount factors as fractions."""

    def __init__(self, layout: Layout, points: Sequence[Point], is_rate: bool) -> None:
        self._layout, self._is_rate, self._numbers = layout, is_rate, numbers_of(layout, points)
        self.units: set[str] = set()
        #: Bare rates that would be unusual as fractions.
        self.odd: list[float] = []
        cells = [cell(point.row, column.position) for point in points for column in point.columns]
        self._highest_bare = _highest_bare(cells, self._numbers)

    def read(self, point: Point) -> float:
        total = 0.0
        for column in point.columns:
            text, unit = cell(point.row, column.position), self._layout.unit(column)
            in_bp = self._is_rate and (unit == "bp" or "b" in text.lower())
            value, own = self._numbers.read(text, thousands=in_bp)
            figure = float(value * SCALES[own or unit or "fraction"])
            self.units.add(own or unit or "fraction")
            if self._is_rate and not (own or unit):
                if not _BARE[0] < figure < self._highest_bare:
                    raise RefusalError(
                        f"the rate {text} is ambiguous: it may be a percentage; if so, "
                        f'{_SAY_PERCENT}, and if not, unit = "fraction"'
                    )
                self.odd += [figure] * (not _USUAL_BARE[0] < figure < _USUAL_BARE[1])
            if self._is_rate and not -0.25 <= figure <= 2:
                raise RefusalError(f"the rate {text} is outside -25% to 200%; correct it")
            total += figure / len(point.columns)
        return total


def _highest_bare(cells: list[str], numbers: Numbers) -> float:
    """Among percentages, a bare number far above them has probably just lost its % sign."""
    marked = []
    for text in cells:
        with contextlib.suppress(RefusalError):  # it is reported with its line later
            value, unit = numbers.read(text, thousands=False)
            marked += [abs(float(value)) / 100] * (unit == "%")
    return min(0.05 + 2 * max(marked, default=1.0), _BARE[1])


def _require_discount(figure: float, day: date, today: date) -> None:
    if figure <= 0 or not -0.25 <= -math.log(figure) / max(conventions.years(today, day), 0.1) <= 2:
        raise RefusalError(
            f"{figure:g} is no plausible discount factor for {day}; write one such as 0.98, or "
            "head the column zero_rate"
        )


def _discount(layout: Layout, point: Point, zero_rate: float, years: float) -> float:
    column = layout.label("compounding")
    word = cell(point.row, column.position).lower() if column else ""
    if not word or word.startswith("cont"):
        return math.exp(-zero_rate * years)
    periods = {"annual": 1.0, "semi": 0.5, "quarter": 0.25, "month": 1 / 12, "simple": years}
    period = next((own for start, own in periods.items() if word.startswith(start)), None)
    if period is None or zero_rate * period <= -1:
        cure = "write continuous, annual, semiannual, quarterly, monthly or simple"
        raise RefusalError(f"the compounding {shown(word)} gives no discount factor; {cure}")
    return math.pow(1 + zero_rate * period, -years / period)


def _is_deposit(layout: Layout, point: Point, period: Period) -> bool:
    column = layout.label("instrument")
    word = cell(point.row, column.position).lower() if column else ""
    if word in ("m", "mm", "d") or word.startswith(("dep", "cash", "money", "libor", "euribor")):
        return True
    if word in ("s", "irs") or "swap" in word:
        return False
    if word:
        raise RefusalError(
            f"the instrument {shown(word)} is neither a deposit nor a swap; keep those with select"
        )
    return period[0] + period[1] / 31 <= 12


def _instrument(
    layout: Layout, point: Point, kind: str, when: Period | date, rate: float, today: date
) -> Instrument:
    end = when if isinstance(when, date) else None
    if isinstance(when, date):
        if kind == "par_yield":
            raise RefusalError(f"{KINDS[kind]} go by tenor; write one such as 5Y, not a date")
        days = (when - today).days
        when = (round(days / _DAYS_A_MONTH), 0) if days > 27 else (0, days)
        when = (0, 1) if end == conventions.following(today + timedelta(days=1)) else when
    is_deposit = kind == "swap" and _is_deposit(layout, point, when)
    return Instrument("deposit" if is_deposit else kind, *when, rate, end)


class Curve(NamedTuple):
    pillars: Pillars
    #: What release 0.2.0 built from the same table.
    former: Pillars
    reading: Reading


class CurvePoints:
    """The points of a curve by their day, each with its discount factor or its instrument."""

    def __init__(self, layout: Layout, kind: str, today: date, points: list[Point]) -> None:
        self._layout, self._kind, self._today = layout, kind, today
        if early := [point for point in points if point.when.lower() in ("tn", "t/n", "sn", "s/n")]:
            layout.note(f"the curve does without {listed(point.when for point in early)}")
            points = [point for point in points if point not in early]
        for point in early:
            drop(layout, point, "the curve does without T/N and S/N")
        self._maturities = Maturities.of(layout, points, today)
        self.figures = _Figures(layout, points, kind != "discount")
        self.taken: list[Point] = []
        self.by_day: dict[date, tuple[float, Point]] = {}
        self.instruments: dict[date, Instrument] = {}
        problems = Problems(layout.sheet.name)
        for point in points:
            with problems.at(f"line {point.line}"):
                if reason := self._add(point):
                    drop(layout, point, reason)
                else:
                    self.taken.append(point)
        if not self.by_day and not problems.found:
            problems.add("", "the curve has no figure after the trade date; add one")
        problems.raise_any()

    def _add(self, point: Point) -> str | None:
        """Returns the reason, if the curve does without it."""
        layout, kind, today = self._layout, self._kind, self._today
        when, figure = self._maturities.read(point.when), self.figures.read(point)
        day = when if isinstance(when, date) else conventions.later(today, *when)
        if day == today:
            if kind == "discount" and figure != 1:
                raise RefusalError(f"the discount on the trade date is {figure}; it must be 1")
            return "it ends on the trade date"
        years = conventions.years(today, require_in_reach(day, today))
        if kind == "discount":
            _require_discount(figure, day, today)
        elif kind == "zero":
            figure = _discount(layout, point, figure, years)
        else:
            instrument = _instrument(layout, point, kind, when, figure, today)
            if self.instruments.setdefault(day, instrument).kind != instrument.kind:
                reason = f"line {self.by_day[day][1].line} ends on its day"
                layout.note(f"line {point.line} is left out: {reason}")
                return reason
        earlier, first = self.by_day.setdefault(day, (figure, point))
        if earlier != figure:
            raise clash(layout, first, point, f"the figure for {day}")
        return None


def _bootstrapped(
    layout: Layout, kind: str, instruments: Sequence[Instrument], today: date
) -> tuple[Pillars, Pillars]:
    """Under today's conventions, and under the former ones."""
    ((side, code),) = layout.request.sides.items()
    options = layout.source.options
    try:
        convention = rates.convention_of(kind, code or layout.codes.get(side), side, options)
        pillars = former = bootstrap(today, instruments, convention)
    except RefusalError as refusal:
        raise layout.sheet.error(str(refusal)) from None
    if (other := rates.former_convention(convention, kind, today, options)) != convention:
        with contextlib.suppress(RefusalError):  # then there is no cube of it either
            former = bootstrap(today, instruments, other)
    return pillars, former


def doubts_of(layout: Layout, kind: str, odd_rates: Sequence[float], today: date) -> Iterator[str]:
    if odd_rates:
        rate = max(odd_rates, key=abs)
        yield (
            f"the bare rate {rate:g} is read as {100 * rate:g}%; if the rates are percentages, "
            f"{_SAY_PERCENT}"
        )
    headed = {word for column in layout.figures for word in column.heading.words}
    if kind == "zero" and "zero" not in headed and (other := headed & {"swap", "par"}):
        yield f'its heading says {min(other)}, but rates = "zero" reads it as zero rates'
    if layout.day not in (None, today):
        yield f"the curve is dated {layout.day}, and is used as that of the trade date {today}"


def require_instruments(source: Source, kind: str) -> None:
    """If the curve has keys that only they have."""
    keys = [key for key in rates.OPTIONS if key in source.options]
    if keys and kind in ("zero", "discount"):
        raise RefusalError(
            f"{KINDS[kind]} are no instruments, so they have no {keys[0]}; remove it"
        )


def read_curve(source: Source, request: Request, today: date) -> Curve:
    table = Table.open(source, request.codes, EXAMPLE)
    layout = Layout.of(table, request)
    kind = kind_of(layout)
    points = CurvePoints(layout, kind, today, points_of(layout))
    require_instruments(source, kind)
    if points.instruments:
        pillars, former = _bootstrapped(layout, kind, list(points.instruments.values()), today)
    else:
        pillars = former = tuple((day, points.by_day[day][0]) for day in sorted(points.by_day))
    for doubt in doubts_of(layout, kind, points.figures.odd, today):
        layout.note(doubt)
    role = {"zero": "compounding", "swap": "instrument"}.get(kind)
    beside = (column for column in layout.columns if column.role == role)
    reading = Reading.of_points(layout, points.taken, KINDS[kind], points.figures.units, *beside)
    return Curve(pillars, former, reading)
