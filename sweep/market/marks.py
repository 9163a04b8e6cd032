"""From the cells of a table to what a contract is quoted at."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from engine.model.market import Mark
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown
from sweep.tables.columns import Column
from sweep.tables.grids import Row
from sweep.tables.headings import SCALES
from sweep.tables.layout import Layout
from sweep.tables.points import Point, mid
from sweep.tables.sheets import cell
from sweep.tables.spellings import Numbers, is_gap

MOST_BP = 50_000


@dataclass(frozen=True)
class Terms:
    """What [market] says of the quotes. None leaves it to the table."""

    kind: str | None = None
    coupon_bp: float | None = None
    recovery: float | None = None


def coupon_of(text: str, numbers: Numbers, unit: str, cure: str) -> Decimal:
    """As a fraction. With no unit, 100 can only be in bp and 0.01 a fraction, but 1 is neither."""
    value, own = numbers.read(text, thousands=unit in ("", "bp"))
    unit = own or (unit if unit in SCALES else "")
    if not unit and Decimal("0.1") < value < 10:
        raise RefusalError(f"the coupon {text} has no unit; {cure}")
    return value * SCALES[unit or ("bp" if value >= 10 else "fraction")]


class MarkReader:
    """Reads the points of a table as marks. A *market* is the points of one name and day."""

    def __init__(
        self,
        layout: Layout,
        kind: str,
        terms: Terms,
        rows: Sequence[Row],
        figures: Iterable[Column],
    ) -> None:
        """The `figures` of these rows settle each other's decimal mark."""
        self._layout, self._kind, self._terms, self._rows = layout, kind, terms, rows
        self._numbers = self._numbers_in(figures)
        self._numbers_beside: dict[int, Numbers] = {}
        self._terms_read: dict[tuple[int, str], float] = {}
        self.units: set[str] = set()

    def _numbers_in(self, columns: Iterable[Column]) -> Numbers:
        positions = {column.position for column in columns}
        cells = (cell(row, position) for position in positions for row in self._rows)
        return Numbers(cells, self._layout.sheet.delimiter)

    def _figure(self, point: Point) -> float:
        """A spread in bp, or an upfront as a fraction."""
        layout, figures = self._layout, []
        for column in point.columns:
            text, unit, name = (
                cell(point.row, column.position),
                layout.unit(column),
                column.heading.text,
            )
            try:
                value, own = self._numbers.read(text, thousands=unit in ("", "bp"))
            except RefusalError as refusal:
                raise RefusalError(f"{name}: {refusal}") from None
            if self._kind == "upfront":
                if not (unit := own or unit):
                    raise RefusalError(
                        f"{shown(text)} has no unit; add (%) to its heading, or say it, as in "
                        '{ file = "...", unit = "percent" }, or "bp" or "fraction"'
                    )
                figure = value * SCALES[unit]
                if not -1 < figure < 1:
                    raise RefusalError(f"{name}: {text} is 100 points or more; check its unit")
            else:
                is_said = own or "unit" in layout.source.options
                unit = own or unit or "bp"
                figure = value * SCALES[unit] / SCALES["bp"]
                if not 0 < figure <= MOST_BP:
                    raise RefusalError(f"{name}: {text} must be above 0 and at most {MOST_BP:,} bp")
                if figure < 1 and not is_said:
                    raise RefusalError(
                        f"{name}: {text} is ambiguous: it may be a fraction or a percentage; say "
                        'which, as in { file = "...", unit = "fraction" }, or "percent" or "bp"'
                    )
            self.units.add(unit)
            figures.append(figure)
        return mid(layout, point, figures)

    def _beside(self, point: Point, role: str, market: Sequence[Point]) -> float | None:
        """The coupon or the recovery in a point's row, or else in the others of its `market`."""
        if (column := self._layout.label(role, point.side)) is None:
            return None
        if is_gap(text := cell(point.row, column.position)):
            alike = (cell(p.row, column.position) for p in market if p.side == point.side)
            if not (stated := {each for each in alike if not is_gap(each)}):
                return None
            if len(stated) > 1:
                raise RefusalError(f"it has no {role}, and other rows differ in it; fill that in")
            (text,) = stated
        if (column.position, text) not in self._terms_read:
            self._terms_read[column.position, text] = self._term(column, text)
        return self._terms_read[column.position, text]

    def _term(self, column: Column, text: str) -> float:
        """As a fraction."""
        role, unit = column.role, self._layout.unit(column)
        if column.position not in self._numbers_beside:
            self._numbers_beside[column.position] = self._numbers_in([column])
        numbers = self._numbers_beside[column.position]
        if role == "coupon":
            figure = coupon_of(
                text, numbers, unit, "add (bp) or (%) to its heading, or set quote_coupon_bp"
            )
        else:
            value, own = numbers.read(text, thousands=False)
            figure = value * SCALES[own or unit or ("%" if value > 1 else "fraction")]
        if not 0 <= figure < 1:
            raise RefusalError(f"the {role} {shown(text)} must be from 0 to under 100%; correct it")
        return float(figure)

    def mark(self, point: Point, market: Sequence[Point]) -> Mark:
        figure, terms = self._figure(point), self._terms
        if self._kind == "par":
            return Mark("par", figure)
        coupon, recovery = terms.coupon_bp, terms.recovery
        if coupon is None:
            own = self._beside(point, "coupon", market)
            coupon = Mark.coupon_bp if own is None else round(1e4 * own, 8)
        if recovery is None:
            own = self._beside(point, "recovery", market)
            recovery = Mark.recovery if own is None else own
        return Mark(self._kind, figure, coupon, recovery)

    def doubts(self) -> Iterator[str]:
        """Where a key of [market] overrules the table."""
        coupon_bp = self._terms.coupon_bp
        keys = (
            ("quote_coupon_bp", "coupon", None if coupon_bp is None else coupon_bp * 1e-4),
            ("quote_recovery", "recovery", self._terms.recovery),
        )
        for key, role, given in keys if self._kind != "par" else ():
            if given is None or (column := self._layout.label(role)) is None:
                continue
            for text in dict.fromkeys(self._layout.sheet.column(column.position)):
                with contextlib.suppress(RefusalError):  # the key is the cure for that
                    if not math.isclose(self._term(column, text), given):
                        yield f"{column.heading.text} is {text}, but {key} takes its place"
                        break

    def recoveries(self, market: Sequence[Point], side: str) -> list[float]:
        """Those that the table states for a currency."""
        found = []
        for point in (point for point in market if point.side == side):
            with contextlib.suppress(RefusalError):  # where it matters, `mark` reports it
                found.append(self._beside(point, "recovery", market))
        return sorted({each for each in found if each is not None})
