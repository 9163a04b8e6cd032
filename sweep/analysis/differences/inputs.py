"""Which inputs differ between two cubes, in words."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from engine.model.method import Method
from engine.model.parameters import DEFAULTS, declared
from store.schema import Coordinate, StoreError
from store.source import Readable
from sweep.analysis.differences.cube import coordinates_of
from sweep.analysis.differences.pairing import Pairing
from sweep.book.terms import TRADE, TRADED
from sweep.market.markets import DATE, Markets
from sweep.messages.words import listed, number
from sweep.scenario.comparing.identity import Identities
from sweep.scenario.dimensions import is_daily
from sweep.scenario.record import EVENTS, recorded, recorded_search

_METHOD_DEFAULTS = {field.name: field.default for field in fields(Method)}
_VARIES = "a value for each cell"


@dataclass(frozen=True)
class Revision:
    """A piece of market data that differs on one day."""

    day: str
    #: Such as "the USD quotes of ACME".
    what: str


def changed_inputs(pairing: Pairing) -> list[str]:
    """Return a line for each input that differs in the cells that two cubes share."""
    old, new = pairing.old.cube, pairing.new.cube
    lines = [*changed_settings(old, new), *_cases(old, new), *changed_coordinates(pairing).values()]
    try:
        revisions = market_revisions(old, new)
    except StoreError:  # a dataset or a partial copy does not hold its markets
        return [*lines, "the market data was not compared, since that needs both whole cubes"]
    days_by_subject = defaultdict(list)
    for revision in revisions:
        days_by_subject[revision.what].append(revision.day)
    return lines + [f"{what}, on {listed(days, 4)}" for what, days in days_by_subject.items()]


def _fixed_inputs(cube: Readable) -> dict[str, Any]:
    """Return the parameters and the settings that all cells of a cube share, and its search."""
    varying = {each.name for each in cube.axes} | {each.name for each in cube.coordinates}
    search = recorded_search(cube)
    varying |= set(search.over if search else ())
    stated = {
        name: value
        for name, value in cube.attributes.items()
        if declared(name) or name in (*_METHOD_DEFAULTS, "numerics_version")
    }
    # What an earlier release did not record had its default.
    inputs = DEFAULTS | _METHOD_DEFAULTS | stated
    inputs["[search]"] = search and search.in_words
    inputs["[today]"] = cube.attributes.get("today")
    inputs["[samples]"] = cube.attributes.get("samples")
    for name, event in json.loads(cube.attributes.get(EVENTS, "{}")).items():
        terms = ", ".join(f"{key} {value}" for key, value in event.items())
        inputs[f"the credit event of {name or 'the name'}"] = f"({terms})"
    return inputs | dict.fromkeys(varying, _VARIES)


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name in {**old, **new}:
        before, after = old.get(name), new.get(name)
        if before != after and _VARIES not in (before, after):
            yield f"{name} from {_shown(before)} to {_shown(after)}"


def _shown(value: Any) -> str:
    return "none" if value is None else number(value)


def changed_settings(old: Readable, new: Readable) -> Iterator[str]:
    """Yield a line for each fixed parameter, setting of the method or credit event that differs."""
    before, after = _fixed_inputs(old), _fixed_inputs(new)
    yield from _changes(before, after)
    # A parameter that the market gave to one cube is a coordinate there, and may be a number here.
    for cube, fixed, words in ((old, after, "from {} to {}"), (new, before, "from {1} to {0}")):
        for coordinate in cube.coordinates:
            value = fixed.get(coordinate.name, _VARIES)
            is_comparable = declared(coordinate.name) and coordinate.dimensions and value != _VARIES
            if is_comparable and np.any(coordinate.values != value):
                yield f"{coordinate.name} {words.format(_VARIES, _shown(value))}"


def _cases(old: Readable, new: Readable) -> Iterator[str]:
    before, after = (json.loads(cube.attributes.get("cases", "{}")) for cube in (old, new))
    for label in (label for label in after if label in before):
        yield from (
            f"in the case {label}, {line}" for line in _changes(before[label], after[label])
        )


def changed_coordinates(pairing: Pairing) -> dict[str, str]:
    """Return a line for each coordinate that differs, such as a term of the trades, by its name."""
    old, new = (coordinates_of(side, pairing) for side in (pairing.old, pairing.new))
    lines = {}
    for name in (name for name in new if name in old and not name.startswith(is_daily(""))):
        # The years that a trade has to run count from each cube's first day.
        is_derived = name == "maturity" and TRADE in new[name].dimensions
        if not is_derived and (where := _where_unequal(old[name], new[name], pairing)) is not None:
            lines[name] = f"{name}{where}"
    for name in sorted(old.keys() ^ new.keys()):
        cube, coordinate = ("old", old[name]) if name in old else ("new", new[name])
        if coordinate.dimensions == (TRADE,) and not declared(name) and name != TRADED:
            lines[name] = f"only the {cube} cube's trades have {name}"
    return lines


def _where_unequal(old: Coordinate, new: Coordinate, pairing: Pairing) -> str | None:
    """Return words for where two coordinates differ, or None if they are equal."""

    def spread(coordinate: Coordinate) -> Any:
        sides = [len(a) if a.name in coordinate.dimensions else 1 for a in pairing.axes]
        return coordinate.values.reshape(sides)

    before, after = np.broadcast_arrays(spread(old), spread(new))
    is_unequal = (before != after) & ((before == before) | (after == after))
    if not is_unequal.any():
        return None
    places = []
    for d, axis in enumerate(pairing.axes):
        has_change = is_unequal.any(axis=tuple(k for k in range(is_unequal.ndim) if k != d))
        is_along = axis.name in (*old.dimensions, *new.dimensions)
        if is_along and (axis.name in (TRADE, DATE) or not has_change.all()):
            labels = (number(axis.values[k]) for k in np.flatnonzero(has_change).tolist())
            places.append(f"{axis.name} {listed(labels, 4)}")
    first = tuple(np.argwhere(is_unequal)[0])
    example = f"from {number(before[first]) or 'none'} to {number(after[first]) or 'none'}"
    where = f" of {'; '.join(places)}" if places else ""
    return f"{where}, first {example}" if is_unequal.sum() > 1 else f"{where}, {example}"


def market_revisions(old: Readable, new: Readable) -> list[Revision]:
    """Return the quotes, curves and exchange rates that differ on the days that both cubes have."""
    scenarios = recorded(old), recorded(new)
    before, after = (scenario.markets for scenario in scenarios)
    if before is None or after is None:
        only = before or after
        cube = "old" if before else "new"
        return [Revision(str(only.days[-1]), f"only the {cube} cube has a market")] if only else []
    known = Identities(with_wording=False, by_discounts=any(each.snapshot for each in scenarios))
    by_name = len(before.names) > 1 or len(after.names) > 1 or before.names == after.names
    old_series, new_series = (_series(each, known, by_name=by_name) for each in (before, after))
    days, old_days, new_days = np.intersect1d(before.ordinals, after.ordinals, return_indices=True)
    if not len(days):
        return [Revision(str(after.days[-1]), f"the whole market, which was of {before.days[-1]}")]
    revisions = []
    for what in (what for what in new_series if what in old_series):
        first, second = old_series[what][old_days], new_series[what][new_days]
        is_unequal = (first != second) & ~(np.isnan(first) & np.isnan(second))
        revisions += [Revision(str(after.days[k]), what) for k in new_days[is_unequal].tolist()]
    return revisions


def _series(markets: Markets, known: Identities, *, by_name: bool) -> dict[str, Any]:
    """Return, for each series of market data, a number by day that is equal where the data is."""
    quotes, curves = known.quotes(markets), known.curves(markets)
    series = {}
    for currency in range(len(markets.codes)):
        code = markets.label(currency)
        for place, name in enumerate(markets.names):
            of_name = f" of {name}" if name and by_name else ""
            series[f"the {code} quotes{of_name}"] = quotes[:, place, currency]
        series[f"the {code} curve"] = curves[:, currency]
        if "fx" in markets.stored:
            series[f"the {code} exchange rate"] = markets.array("fx")[:, currency]
    return series
