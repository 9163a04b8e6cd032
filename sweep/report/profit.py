"""A book's profit in a report: of the day, the month and the year, by cause and by label."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from store.schema import PNL, PNL_PARTS, Status, parts_of_profit
from sweep.analysis.parts import worst
from sweep.analysis.selection import MOST_READ
from sweep.figures.choice import describe
from sweep.figures.kinds import Limits
from sweep.figures.labels import HOLE, NO_VALUE
from sweep.figures.layout import Layout
from sweep.market.markets import DATE
from sweep.messages.words import counted
from sweep.report import tables
from sweep.report.amounts import Amounts
from sweep.report.blocks import Answer, Block, Table, Topic
from sweep.report.book import Book

#: Each period, with how many letters of a day name it.
_PERIODS = {"month": len("2026-09"), "year": len("2026")}


@dataclass(frozen=True)
class _Period:
    heading: str
    meaning: str
    #: The profit and each of its parts, by name. It is empty if some days are missing.
    amounts: dict[str, Amounts]


def _names(book: Book) -> list[str]:
    return [*parts_of_profit(book.money), PNL]


def _added_up(book: Book, dates: int, days: list[int]) -> dict[str, Amounts]:
    """Return each trade's profit and its parts over the days at these positions.

    An earlier hole has been booked since, so only those of the last day remain.
    """
    today = book.amounts(PNL)
    sums = np.zeros((len(_names(book)), len(book.ids)))
    status, doubt = today.status, today.doubt
    selection = replace(book.along().keeping(dates, np.array(days)), summed=())
    for piece in replace(selection, names=tuple(_names(book))).in_pieces(
        MOST_READ // 8, [book.trade]
    ):
        part = piece.read()
        by_day = (-1, len(book.ids))  # the trade is the last dimension
        sums += [values.reshape(by_day).sum(axis=0) for values in part.values]
        but_holes = np.where(part.status == Status.INVALID, np.uint8(Status.OK), part.status)
        status = worst(np.vstack([status, but_holes.reshape(by_day)]), 0)
        doubt = doubt | np.bitwise_or.reduce(part.doubt.reshape(by_day), 0)
    return {
        name: replace(book.amounts(name), values=values, status=status, doubt=doubt)
        for name, values in zip(_names(book), sums, strict=True)
    }


def _to_date(book: Book, dates: int, period: str) -> _Period:
    """Return the profit from the start of the valuation day's month or year, as far as it is known.

    It takes all the cube's days, whichever are chosen, since it would otherwise be no such profit.
    """
    assert book.scenario.markets is not None
    start = book.day[: _PERIODS[period]]
    in_cube = {str(day): k for k, day in enumerate(book.cube.axes[dates].values)}
    days = [day for day in in_cube if start <= day <= book.day]
    quoted = [str(day) for day in book.scenario.markets.days]
    heading = f"{period.capitalize()} to date"
    missing = [day for day in quoted if start <= day < book.day and day not in in_cube]
    if missing and missing[-1] > days[0]:
        why = f"The cube lacks {counted(len(missing), 'quoted day')} of this {period}"
        return _Period(heading, f'{why}. Run it with dates = "all".', {})

    meaning = f"The profit of the {counted(len(days), 'day')} from {days[0]} to {book.day}."
    day_before = max((day for day in quoted if day < days[0]), default=None)
    if day_before is None or day_before >= start:
        heading = f"Profit since {day_before or days[0]}"
        meaning += f" The cube does not reach back to the start of the {period}."
    return _Period(heading, meaning, _added_up(book, dates, [in_cube[day] for day in days]))


def _periods(book: Book) -> list[_Period]:
    """Return the day, and then the month and the year to date if the cube has many days."""
    meaning = "The change of dirty value since the previous day, with cash, by its causes."
    periods = [_Period("Profit and loss", meaning, {n: book.amounts(n) for n in _names(book)})]
    if (dates := book.scenario.dimension_of(DATE)) is not None:
        month, year = (_to_date(book, dates, period) for period in _PERIODS)
        # A year that the cube cuts short is not worth a place if it has only the month's days.
        starts_this_month = str(book.cube.axes[dates].values[0])[:7] == book.day[:7]
        is_repeat = starts_this_month and year.heading != "Year to date"
        periods += [month] if is_repeat else [month, year]
    return periods


def _answer(book: Book, period: _Period) -> Answer:
    """Return the headline of a period's profit, with its causes from the largest down."""
    if not period.amounts:
        return Answer(book.scoped(period.heading), NO_VALUE, period.meaning)
    totals = {name: amounts.total() for name, amounts in period.amounts.items()}
    profit = totals.pop(PNL)
    causes = [name for name, total in totals.items() if abs(total.amount) >= 0.5]
    causes.sort(key=lambda name: -abs(totals[name].amount))
    detail = "; ".join(f"{name.removeprefix('pnl_')} {totals[name].text(0)}" for name in causes)
    meaning = period.meaning
    if holes := int((book.trades.status == Status.INVALID).sum()):
        meaning += f" {HOLE} It lacks {counted(holes, 'trade')} with no value, to be booked later."
    return Answer(book.scoped(period.heading), profit.headline, meaning, detail, profit.amount < 0)


def _tables(book: Book, periods: list[_Period]) -> Iterator[Table]:
    """Yield tables of the day's causes by the first label, and of each period's profit."""
    periods = [period for period in periods if period.amounts]
    units = book.cube.variables[PNL].units
    headings = [
        f"{name} [{units}]" for name in ("the day", *(p.heading.lower() for p in periods[1:]))
    ]
    if periods[1:] or not book.labels:
        rows = [
            [name.removeprefix("pnl_"), *(p.amounts[name].total().text() for p in periods)]
            for name in _names(book)
        ]
        rows[-1][0] = book.scoped("total")
        yield Table(["cause", *headings], rows, has_total=True)
    for label in book.by or book.labels[:1]:
        moved = [amounts for amounts in periods[0].amounts.values() if amounts.values.any()]
        causes = [amounts for amounts in moved if amounts.name != PNL]
        causes.sort(key=lambda amounts: -np.abs(amounts.values).sum())
        yield tables.by_label(book, label, [book.amounts(PNL), *causes])
        if periods[1:]:
            pairs = zip(periods, headings, strict=True)
            profits = [replace(period.amounts[PNL], heading=heading) for period, heading in pairs]
            yield tables.by_label(book, label, profits)


def topic(book: Book, limits: Limits) -> Topic:
    """Return the headlines of the profit, and the charts and tables of its causes."""
    periods = _periods(book)
    blocks: list[Block] = list(_tables(book, periods))
    if set(book.money) >= set(PNL_PARTS):
        blocks.insert(0, describe(book.along(name=PNL), Layout("causes"), limits))
        if (dates := book.varying(DATE)) is not None:
            blocks.append(describe(book.along(dates, name=PNL), Layout("causes", dates), limits))
    return Topic("Profit and loss", [_answer(book, period) for period in periods], blocks)
