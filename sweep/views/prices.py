"""One scenario's price, or its book, as text and as JSON."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from engine.model.prices import Prices
from store.schema import DOUBT, STATUS, Coordinate, Doubt, Status, Variable
from store.writer import statuses
from sweep.analysis.parts import TOTAL, Part
from sweep.scenario.pricing import reasons_of
from sweep.scenario.resolved import Scenario
from sweep.scenario.variables import is_money, is_of_a_trade
from sweep.search.question import found
from sweep.views.columns import aligned, figure, wrapped
from sweep.views.tables import table_rows


def _part(
    scenario: Scenario, prices: Prices, is_kept: Callable[[Variable], bool] | None = None
) -> Part:
    variables = list(filter(is_kept, scenario.variables))
    status = statuses(scenario.shape, reasons_of(prices.faults))
    values = [prices.values[each.name] for each in variables]
    doubt = np.broadcast_to(scenario.doubt, scenario.shape)
    return Part(scenario.axes, variables, values, status, doubt, list(scenario.coordinates))


def _record(part: Part, index: tuple[int, ...]) -> dict[str, Any]:
    figures = {
        v.name: float(own[index]) for v, own in zip(part.variables, part.values, strict=True)
    }
    record = {name: None if math.isnan(value) else value for name, value in figures.items()}
    record[STATUS.name] = int(part.status[index])
    return record | {DOUBT.name: int(part.doubt[index])} if part.doubt.any() else record


def _term(coordinate: Coordinate, trade: int) -> Any:
    value = coordinate.values.item(trade if coordinate.dimensions else 0)
    return value if value == value else None


def as_json(scenario: Scenario, prices: Prices) -> dict[str, Any]:
    """Return the prices as one record or, for a book, as a record for each trade and a total."""
    part = _part(scenario, prices)
    if not scenario.has_book:
        return _record(part, ())
    trades = {
        label: {c.name: _term(c, k) for c in part.coordinates} | _record(part, (k,))
        for k, label in enumerate(part.axes[0].values)
    }
    total = _record(_part(scenario, prices, is_money).total(0), (0,))
    return {"trades": trades, TOTAL: _point_found(scenario, prices) | total}


def _point_found(scenario: Scenario, prices: Prices) -> dict[str, Any]:
    """Return the variables of any search that are the same for all trades, with None for NaN."""
    of_point = (variable.name for variable in scenario.answers if not is_money(variable))
    point = {name: float(prices.values[name].flat[0]) for name in of_point}
    return {name: None if math.isnan(value) else value for name, value in point.items()}


def _answer(scenario: Scenario, prices: Prices) -> Iterator[str]:
    """Yield the lines that say what a search has found, and what to know of that."""
    search, point = scenario.search, _point_found(scenario, prices)
    if search is None or None in point.values():
        return
    yield f"Found {search.in_words}:"
    yield from (f"  {name} = {point[found(name)]:z.6g}" for name in search.over)
    if search.is_extreme:
        yield from search.remarks(point)
    yield ""


def _book(scenario: Scenario, prices: Prices, width: float) -> Iterator[str]:
    """Yield the lines of a table with a row for each trade, and one for the totals of money."""
    part, money = (_part(scenario, prices, is_kept) for is_kept in (is_of_a_trade, is_money))
    if not part.variables:
        part = _part(scenario, prices)
    totals = dict(zip(*table_rows(money.total(0), ()), strict=True))
    header, *rows = table_rows(part, part.axes)
    rows.append([TOTAL, *(totals.get(name, "") for name in header[1:])])
    unit = next((variable.units for variable in money.variables), "")
    if unit:
        yield f"Amounts in {unit}"
    yield from wrapped([[name.replace(f" [{unit}]", "") for name in header], *rows], width, left=2)


def text(scenario: Scenario, prices: Prices, width: float) -> Iterator[str]:
    """Yield the prices as lines: a table of trades for a book, and else a line a variable."""
    yield from _answer(scenario, prices)
    if scenario.has_book:
        yield from _book(scenario, prices, width)
        return
    part = _part(scenario, prices)
    rows = [
        [v.name, figure(v, float(item))]
        for v, item in zip(part.variables, part.values, strict=True)
    ]
    rows.append([STATUS.name, Status(int(part.status)).word])
    if doubt := Doubt(int(part.doubt)):
        rows.append([DOUBT.name, doubt.word])
    units = (variable.units for variable in part.variables)
    for line, item in itertools.zip_longest(aligned(rows, left=1), units, fillvalue=""):
        yield f"{line}  {item}".rstrip()
