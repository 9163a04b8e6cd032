"""Samples that are the past changes of a scenario's own markets."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from store.schema import Axis, Coordinate
from sweep.loading.draft import Draft
from sweep.market.conventions import as_days
from sweep.market.markets import DATE, Markets
from sweep.messages.problems import RefusalError
from sweep.messages.words import counted
from sweep.reading import values
from sweep.reading.market.settings import Span, dates_of
from sweep.scenario.dimensions import HISTORY, SAMPLE, SAMPLE_DATE, TODAY

KEYS = ("history", "horizon")
MOST_CHANGES = 10_000


def design_of(draft: Draft, table: Mapping[str, Any]) -> dict[str, Any]:
    problems, design = draft.problems, dict[str, Any](design=HISTORY, horizon=1)
    for key in table.keys() - {*KEYS}:
        problems.add(f"[samples] {key}", "history takes its place; remove one of the two")
    if "market" not in draft.document:
        problems.add("[samples] history", "it needs [market], with files of many days; add that")
    with problems.at("[samples] horizon"):
        design["horizon"] = values.whole(table.get("horizon", 1), 1, MOST_CHANGES)
    with problems.at("[samples] history"):
        if isinstance(given := table["history"], Mapping):
            span = dates_of(given)
            assert isinstance(span, Span)
            return design | {"start": span.start.isoformat(), "stop": span.stop.isoformat()}
        if isinstance(given, str | list):
            raise RefusalError(
                "write a number of changes, such as 250, or { start = ..., stop = ... }"
            )
        return design | {"count": values.whole(given, 1, MOST_CHANGES)}
    return {}


def add_samples(draft: Draft, history: Markets, dates: Sequence[date], has_dates: bool) -> None:
    """No change ends after the day that it is added to."""
    design, valued = draft.design, history.place_of([day.toordinal() for day in dates])
    days = as_days(history.ordinals).astype(str).astype(object)
    first, last = design["horizon"], valued
    if "start" in design:
        first = max(first, int(np.searchsorted(days, design["start"])))
        last = np.minimum(last, np.searchsorted(days, design["stop"], "right") - 1)
        if days[-1] < design["stop"] < "9999":
            draft.problems.notes.append(
                f"[samples] history stops at {days[-1]}, the day that is valued"
            )
    there = max(int(last[-1]) - first + 1, 0)
    if not 0 < (count := design.get("count", there)) <= there:
        what = f"up to {days[-1]} the quotes have {counted(there, 'change')} that it can take"
        cure = f"write history = {there}" if there else "choose other days"
        draft.problems.add("[samples] history", f"{what}; add earlier days to the files, or {cure}")
        draft.problems.raise_any()
    if not has_dates:
        draft.dimensions[SAMPLE] = Axis(
            SAMPLE, (TODAY, *days[last[0] - count + 1 : last[0] + 1]), "1", SAMPLE
        )
    else:
        places = last[:, None] - np.arange(count)
        last_days = np.column_stack(
            [
                days[valued],
                np.where(places >= first, days[np.maximum(places, 0)], ""),
            ]
        )
        lags = (TODAY, *map(str, range(1, count + 1)))
        draft.dimensions[SAMPLE] = Axis(SAMPLE, lags, "1", "lag of the change")
        draft.coordinates.append(
            Coordinate(SAMPLE_DATE, (DATE, SAMPLE), last_days, "1", "day on which the change ends")
        )
        if early := int((places[:, -1] < first).sum()):
            draft.problems.notes.append(
                f"[samples] history: the first {counted(early, 'day')} have fewer than {count:,} "
                "changes before them, and no value at risk; begin [market] dates on "
                f"{dates[early]}"
            )
    draft.dimensions = {SAMPLE: draft.dimensions.pop(SAMPLE), **draft.dimensions}
