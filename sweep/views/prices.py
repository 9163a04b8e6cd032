"""One scenario's price, or its book, as text and as JSON."""

import math
from collections.abc import Iterator
from typing import Any

from engine.model.prices import Prices
from store.schema import STATUS, Status
from store.writer import statuses
from sweep.analysis.parts import TOTAL, Part
from sweep.scenario.pricing import reasons_of
from sweep.scenario.resolved import Scenario
from sweep.scenario.variables import is_money
from sweep.views.columns import aligned, figure
from sweep.views.tables import table_rows


def _part(scenario: Scenario, prices: Prices, only_money: bool = False) -> Part:
    variables = [each for each in scenario.variables if is_money(each) or not only_money]
    status = statuses(scenario.shape, reasons_of(prices.faults))
    values = [prices.values[each.name] for each in variables]
    return Part(scenario.axes, variables, values, status, list(scenario.coordinates))


def _record(part: Part, index: tuple[int, ...]) -> dict[str, Any]:
    figures = {
        v.name: float(own[index]) for v, own in zip(part.variables, part.values, strict=True)
    }
    record = {name: None if math.isnan(value) else value for name, value in figures.items()}
    return record | {STATUS.name: int(part.status[index])}


def as_json(scenario: Scenario, prices: Prices) -> dict[str, Any]:
    part = _part(scenario, prices)
    if not scenario.has_book:
        return _record(part, ())
    trades = {
        label: {c.name: c.values.item(k) for c in part.coordinates} | _record(part, (k,))
        for k, label in enumerate(part.axes[0].values)
    }
    return {"trades": trades, TOTAL: _record(_part(scenario, prices, True).total(0), (0,))}


def text(scenario: Scenario, prices: Prices) -> Iterator[str]:
    part = _part(scenario, prices, scenario.has_book)
    if scenario.has_book:
        unit = part.variables[0].units
        rows, total = table_rows(part, part.axes), table_rows(part.total(0), ())[1]
        rows[0] = [name.replace(f" [{unit}]", "") for name in rows[0]]
        rows.append([TOTAL, *[""] * (len(rows[0]) - len(total) - 1), *total])
        yield f"Amounts in {unit}"
        yield from aligned(rows, left=2)
        return
    rows = [
        [v.name, figure(v, float(own))] for v, own in zip(part.variables, part.values, strict=True)
    ]
    rows.append([STATUS.name, Status(int(part.status)).word])
    units = [*(each.units for each in part.variables), ""]
    for line, own in zip(aligned(rows, left=1), units, strict=True):
        yield f"{line}  {own}".rstrip()
