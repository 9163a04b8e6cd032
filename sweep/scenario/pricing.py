"""Price a scenario in this process."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.faults import Fault
from engine.model.prices import Prices
from engine.model.work import BoxJob
from store.chunks import Chunking, slabs
from store.journal import Reason
from store.schema import DOUBT, STATUS, Status
from store.writer import statuses
from sweep.book.terms import TRADE
from sweep.errors import BadInputError, PricingError
from sweep.market.markets import DATE, NAME
from sweep.messages.words import number
from sweep.scenario.dimensions import CASE, SAMPLE
from sweep.scenario.resolved import Scenario
from sweep.scenario.work import MEMORY
from sweep.search.question import TARGET

#: No leaf has more rows than this at once.
_MOST_ROWS = 20_000
#: A job takes so many cells at once, and makes smaller batches itself.
_MOST_CELLS = 100_000


def unfitted(scenario: Scenario, reasons: list[str]) -> list[str]:
    return [f"{scenario.source}: [market] quotes: {reason}" for reason in reasons]


def require_values(scenario: Scenario, prices: Prices) -> None:
    """Raise if a cell is invalid or failed, so that any fault left is an imprecision."""
    for fault in prices.faults:
        if fault.kind == "invalid" and scenario.search:
            raise BadInputError(f"{scenario.source}: [search]: {fault.reason}")
        if fault.kind == "invalid":
            raise BadInputError(*unfitted(scenario, [fault.reason]))
        if fault.kind == "failed":
            raise PricingError(fault.reason)


def reasons_of(faults: Sequence[Fault]) -> list[Reason]:
    return [Reason(Status[fault.kind.upper()], fault.reason, fault.where) for fault in faults]


def with_doubt(
    values: Mapping[str, NDArray[Any]], known: Mapping[str, NDArray[Any]]
) -> dict[str, NDArray[Any]]:
    """The doubts that are `known` from the files, together with any that a solve has found."""
    if DOUBT.name not in values:
        return {**values, **known}
    found = np.rint(np.nan_to_num(values[DOUBT.name])).astype(np.uint8)
    return {**values, DOUBT.name: found | known[DOUBT.name]}


def _pieces(scenario: Scenario) -> Chunking:
    """Return the boxes in which a scenario is priced, so that memory stays bounded."""
    work = scenario.work
    if isinstance(work, BoxJob):
        return (
            Chunking(scenario.shape, work.chunk)
            if work.chunk
            else slabs(scenario.shape, _MOST_CELLS)
        )
    rows = max(scenario.cells.only(leaf.reads).size for leaf in work.all_leaves)
    return slabs(scenario.shape, scenario.size if rows <= _MOST_ROWS else _MOST_ROWS)


def price_all(scenario: Scenario) -> tuple[dict[str, NDArray[Any]], dict[Status, str]]:
    """Return every variable, status and doubt too, and the first reason for each bad status."""
    values: dict[str, NDArray[Any]] = {name: np.empty(scenario.shape) for name in scenario.solved}
    status = np.empty(scenario.shape, np.uint8)
    first_reasons: dict[Status, str] = {}
    pieces = _pieces(scenario)
    for index in pieces.indices():
        box = pieces.box(index)
        prices = scenario.price(box, MEMORY)
        for name, array in values.items():
            array[box] = prices.values[name]
        reasons = reasons_of(prices.faults)
        status[box] = statuses(pieces.shape_of(index), reasons)
        for reason in reasons:
            first_reasons.setdefault(reason.status, reason.text)
    known = {DOUBT.name: np.broadcast_to(scenario.doubt, scenario.shape).copy()}
    return with_doubt(values, known) | {STATUS.name: status}, first_reasons


def price_point(scenario: Scenario) -> Prices:
    """Price a scenario that has one cell, or one for each trade of a book.

    Raises if it has any other axis, with the options that would fix it, or if no cell has a value.
    """
    if axes := [axis for axis in scenario.axes if axis.name != TRADE]:
        first = {axis.name: axis.values[0] for axis in axes if axis.name != SAMPLE}
        first |= {c.name: c.values[0] for c in scenario.coordinates if c.dimensions == (SAMPLE,)}
        if TARGET in first:
            raise BadInputError(
                f"{scenario.source}: [search]: one price needs one target; write a number in the "
                "place of the list, or use `sweep run`"
            )
        cures = " ".join(shlex.join(["--set", f"{k}={number(v)}"]) for k, v in first.items())
        names = ", ".join(axis.name for axis in axes)
        tables = {CASE: "[cases]", SAMPLE: "[samples]", DATE: "[market]", NAME: "[market]"}
        key = tables.get(axes[0].name, "[axes]")
        raise BadInputError(
            f"{scenario.source}: {key}: one price needs one value of {names}; fix each, as in "
            f"{cures}, or use `sweep run`"
        )
    prices = scenario.price(memory=MEMORY)
    is_void = [fault.where for fault in prices.faults if fault.kind != "imprecise"]
    if is_void and np.logical_or.reduce(is_void).all():
        require_values(scenario, prices)
    return prices
