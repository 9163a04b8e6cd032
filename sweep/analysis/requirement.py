"""Whether a cube has a day in good order, as a job that runs unattended must know."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from store.chunks import slabs
from store.cube import Cube
from store.schema import Doubt, Status
from sweep.errors import BadInputError
from sweep.market import doubts
from sweep.market.markets import DATE
from sweep.messages.problems import RefusalError
from sweep.messages.words import counted, listed
from sweep.reading.market.settings import trade_date_of
from sweep.scenario.doubt import findings_that_matter
from sweep.scenario.resolved import Scenario
from sweep.valuation.requirements import Purpose

#: These rest on earlier days' data, and not on the day's own.
_OF_THE_PAST = Doubt.ESTIMATE | Doubt.UNMOVED
_AT_ONCE = 2_000_000


def required_day(given: Any, scenario: Scenario, key: str) -> date:
    """Return the day that is given as a date, `today`, or `yesterday` (the last weekday)."""
    if scenario.markets is None:
        raise BadInputError(f"{key}: {scenario.source} has no [market], and so no day; remove it")
    word = str(given).strip().lower()
    today = date.today()
    if word in ("today", "yesterday"):
        days_back = {0: 3, 6: 2}.get(today.weekday(), 1)
        return today if word == "today" else today - timedelta(days_back)
    try:
        return trade_date_of(given)
    except RefusalError as refusal:
        raise BadInputError(f"{key}: {refusal}, or today or yesterday") from None


def unmet(cube: Cube, scenario: Scenario, day: date) -> Iterator[str]:
    """Yield a line for each cause why the cube does not have this day in good order.

    `scenario` is the cube's, as its files were just read.
    """
    assert scenario.markets is not None
    days = scenario.dates
    if day not in days:
        yield (
            f"{day} is not in the cube, whose last day is {days[-1]}; check that its quotes have "
            "come"
        )
        return
    sides = [
        np.array([days.index(day)]) if axis.name == DATE else np.arange(len(axis))
        for axis in cube.axes
    ]
    pieces = slabs(tuple(map(len, sides)), _AT_ONCE)
    flags = 0
    counts = dict[tuple[Status, str], int]()
    names = dict[tuple[Status, str], set[int]]()
    for index in pieces.indices():
        positions = [side[part] for side, part in zip(sides, pieces.box(index), strict=True)]
        status = cube.status(tuple(positions))
        flags |= int(np.bitwise_or.reduce(cube.doubt(tuple(positions), status), None))
        of_cells = np.broadcast_to(_names_of_cells(scenario), scenario.shape)[np.ix_(*positions)]
        for reason in cube.reasons(positions, status):
            key = reason.status, reason.text
            counts[key] = counts.get(key, 0) + int(reason.where.sum())
            names.setdefault(key, set()).update(
                np.unique(np.asarray(of_cells)[reason.where]).tolist()
            )
        if unexplained := int((status != Status.OK).sum()) * (not counts):
            yield f"{day}: {counted(unexplained, 'cell')} not ok; see `sweep info`"
    for (kind, text), count in counts.items():
        labels = listed(
            filter(None, (scenario.markets.names[k] for k in sorted(names[kind, text] - {-1}))), 5
        )
        yield (
            f"{day}: {counted(count, f'{kind.word} cell')}{f' on {labels}' if labels else ''}: "
            f"{text}"
        )
    yield from (f"{day}: {line}" for line in _doubts(scenario, day, Doubt(flags)))


def _names_of_cells(scenario: Scenario) -> Any:
    """Return the place of each cell's name among the markets, or -1 for a forward."""
    places, forwards = scenario.places.name, scenario.request.forwards
    return places if forwards is None else np.where(forwards.is_forward, -1, places)


def _doubts(scenario: Scenario, day: date, flags: Doubt) -> Iterator[str]:
    """Describe the doubts about the data of that day, and of the day that its profit starts from.

    `flags` are all that its cells have.
    """
    is_that_day = scenario.places.ordinal == day.toordinal()
    days = [
        replace(read, matters=read.matters & is_that_day)
        for read in scenario.requirements.on(Purpose.VALUE, Purpose.START)
    ]
    findings = [
        finding
        for finding in findings_that_matter(scenario.findings, scenario.request, days)
        if finding.kind & flags
        and (finding.kind != Doubt.RENAMED or day.toordinal() in finding.days)
    ]
    yield from doubts.notes(findings)
    foreseen = int(np.bitwise_or.reduce(np.where(is_that_day, scenario.doubt, 0), axis=None))
    if found_in_solve := flags & ~Doubt(foreseen) & ~_OF_THE_PAST:
        yield (
            "the day before has no fit, so a profit starts from an earlier day, whose data is in "
            f"doubt ({found_in_solve.word}); correct the quotes of those days"
        )
