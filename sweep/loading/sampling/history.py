"""Samples that are the past changes of a scenario's own markets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from store.schema import Axis, Coordinate
from sweep.loading.stages import Document, Parameters
from sweep.market.conventions import as_days
from sweep.market.markets import DATE
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import counted
from sweep.reading import values
from sweep.reading.market.gathered import Gathered
from sweep.reading.market.settings import Span, dates_of
from sweep.scenario.dimensions import HISTORY, SAMPLE, SAMPLE_DATE, TODAY

KEYS = ("history", "horizon")
MOST_CHANGES = 10_000


def design_of(table: Mapping[str, Any], document: Document, problems: Problems) -> dict[str, Any]:
    """Return the design of a table [samples] that has the key `history`."""
    design: dict[str, Any] = {"design": HISTORY, "horizon": 1}
    for key in table.keys() - {*KEYS}:
        problems.add(f"[samples] {key}", "history takes its place; remove one of the two")
    if not document.has_market:
        problems.add("[samples] history", "it needs [market], with files of many days; add that")
    with problems.at("[samples] horizon"):
        design["horizon"] = values.whole(table.get("horizon", 1), 1, MOST_CHANGES)
    with problems.at("[samples] history"):
        given = table["history"]
        if isinstance(given, Mapping):
            span = dates_of(given)
            assert isinstance(span, Span)
            return design | {"start": span.start.isoformat(), "stop": span.stop.isoformat()}
        if isinstance(given, str | list):
            raise RefusalError(
                "write a number of changes, such as 250, or { start = ..., stop = ... }"
            )
        return design | {"count": values.whole(given, 1, MOST_CHANGES)}
    return {}


def with_past_moves(
    parameters: Parameters, design: Mapping[str, Any], market: Gathered, problems: Problems
) -> Parameters:
    """Add the dimension of past changes. None ends after the day that it is added to."""
    days = as_days(market.markets.ordinals).astype(str).astype(object)
    valued = market.markets.place_of(market.days)
    # Among the days: the first that a change may end on, and the last for each valued day.
    first_end = design["horizon"]
    last_ends = valued
    if "start" in design:
        first_end = max(first_end, int(np.searchsorted(days, design["start"])))
        last_ends = np.minimum(last_ends, np.searchsorted(days, design["stop"], "right") - 1)
        if days[-1] < design["stop"] < "9999":  # a span with no stop ends in that year
            problems.notes.append(f"[samples] history stops at {days[-1]}, the day that is valued")
    available = max(int(last_ends[-1]) - first_end + 1, 0)
    count = design.get("count", available)
    if not 0 < count <= available:
        what = f"up to {days[-1]} the quotes have {counted(available, 'change')} that it can take"
        cure = f"write history = {available}" if available else "choose other days"
        problems.add("[samples] history", f"{what}; add earlier days to the files, or {cure}")
        problems.raise_any()

    if not market.has_dates:
        end_days = days[last_ends[0] - count + 1 : last_ends[0] + 1]
        return _with_first_dimension(parameters, Axis(SAMPLE, (TODAY, *end_days), "1", SAMPLE))

    ends = last_ends[:, None] - np.arange(count)  # [valued day, lag]
    end_days = np.where(ends >= first_end, days[np.maximum(ends, 0)], "")
    sample_dates = np.column_stack([days[valued], end_days])
    if too_early := int((ends[:, -1] < first_end).sum()):
        problems.notes.append(
            f"[samples] history: the first {counted(too_early, 'day')} have fewer than {count:,} "
            "changes before them, and no value at risk; begin [market] dates on "
            f"{market.dates[too_early]}"
        )
    lags = (TODAY, *map(str, range(1, count + 1)))
    parameters = _with_first_dimension(parameters, Axis(SAMPLE, lags, "1", "lag of the change"))
    return parameters.with_coordinates(
        Coordinate(SAMPLE_DATE, (DATE, SAMPLE), sample_dates, "1", "day on which the change ends")
    )


def _with_first_dimension(parameters: Parameters, axis: Axis) -> Parameters:
    later = {name: other for name, other in parameters.dimensions.items() if name != axis.name}
    return replace(parameters, dimensions={axis.name: axis, **later})
