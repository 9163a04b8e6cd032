"""How a cube records its scenario."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from datetime import date
from typing import Any

import numpy as np

from engine import NUMERICS_VERSION
from engine.model.method import Method
from engine.model.parameters import DEFAULTS, declared, is_shock
from store.schema import DOUBT, DOUBTS, VALUES, VARIABLES, Contents, Coordinate, StoreError
from store.source import Readable
from sweep.book.terms import TRADE
from sweep.market.events import CreditEvent
from sweep.market.markets import DATE, NAME, Markets, holding
from sweep.market.snapshot import Snapshot
from sweep.scenario.addresses import Addresses
from sweep.scenario.dimensions import CASE
from sweep.scenario.resolved import Scenario
from sweep.search.question import Search
from sweep.version import __version__

#: A cube that sweeps R0 has this attribute, if its quotes state one recovery.
MARKET_RECOVERY = "market_recovery"
#: One with cases has this: the label of the case that is today, or "".
TODAY_CASE = "today_case"
#: Its digest of doubts, if only a solve can find one.
IN_THE_SOLVE = "in the solve"
#: These have the tables [search] and [today], and the key `events` of [market].
SEARCH, TODAY, EVENTS = "search", "today", "events"
_ONE_MARKET, _MANY_MARKETS, _HISTORY = "market", "markets", "history"


def digest_of_doubts(scenario: Scenario) -> str:
    """Return a hash of the cells' data-quality flags, or "" if no cell can have one.

    Where only a solve can raise a flag, a fixed word stands for the hash.
    """
    doubt = scenario.doubt
    if not doubt.any():
        return IN_THE_SOLVE if DOUBT.name in scenario.solved else ""
    # Collapse each dimension along which the flags are constant, so its length does not count.
    for dimension in range(doubt.ndim):
        first = doubt.take([0], dimension)
        doubt = first if np.all(doubt == first) else doubt
    return hashlib.sha256(repr(doubt.shape).encode() + doubt.tobytes()).hexdigest()[:16]


def market_attributes(scenario: Scenario) -> dict[str, Any]:
    """Return what a cube keeps of the markets, beside any arrays.

    It has the days that are valued: one market whole, or all but the arrays of many. If cells look
    back, it also has every day of the files.
    """
    if scenario.markets is None:
        return {}
    if scenario.snapshot:
        attributes = {_ONE_MARKET: scenario.snapshot.to_json()}
    else:
        attributes = {_MANY_MARKETS: scenario.valued_markets.to_json()}
    if scenario.looks_back:
        attributes[_HISTORY] = scenario.markets.to_json()
    return attributes


def _market_arrays(scenario: Scenario) -> tuple[Coordinate, ...]:
    if scenario.markets is None:
        return ()
    arrays = [] if scenario.snapshot else scenario.valued_markets.to_arrays()
    if scenario.looks_back:
        arrays += scenario.markets.to_arrays(prefix=f"{_HISTORY}_")
    return tuple(arrays)


def _recorded_markets(cube: Readable) -> Markets | None:
    """Return the market data that a cube stores, in any of its three forms, or None."""
    attributes = cube.attributes
    if _HISTORY in attributes:
        stored = json.loads(attributes[_HISTORY])
        return Markets.from_json(stored, lambda name: cube.market_array(f"{_HISTORY}_{name}"))
    if _MANY_MARKETS in attributes:
        return Markets.from_json(json.loads(attributes[_MANY_MARKETS]), cube.market_array)
    if _ONE_MARKET in attributes:
        return holding(Snapshot.from_json(json.loads(attributes[_ONE_MARKET])))
    return None


def recorded_market_attributes(cube: Readable) -> dict[str, Any]:
    """Return the `market_attributes` of a cube, which even a copy with no market arrays has."""
    names = (_ONE_MARKET, _MANY_MARKETS, _HISTORY)
    return {name: json.loads(cube.attributes[name]) for name in names if name in cube.attributes}


def market_headline(cube: Readable) -> tuple[str, str] | None:
    """Return a label and a line that say which markets a cube is valued on, if it has any."""
    stored = recorded_market_attributes(cube)
    if _ONE_MARKET in stored:
        return _ONE_MARKET, Snapshot.from_json(stored[_ONE_MARKET]).headline
    if _MANY_MARKETS in stored:
        return _MANY_MARKETS, Markets.from_json(stored[_MANY_MARKETS], cube.market_array).headline
    return None


def _recorded_dates(attributes: Mapping[str, Any]) -> tuple[date, ...]:
    if _MANY_MARKETS in attributes:
        return tuple(map(date.fromisoformat, json.loads(attributes[_MANY_MARKETS])["dates"]))
    if _ONE_MARKET in attributes:
        return (date.fromisoformat(json.loads(attributes[_ONE_MARKET])["trade_date"]),)
    return ()


def _method_attributes(scenario: Scenario) -> dict[str, Any]:
    """Return the settings of the method that apply, and that are the same in every cell."""
    method = {name: value for name, value in asdict(scenario.method).items() if value is not None}
    if method.pop("interpolate"):  # netCDF has no true or false
        method["interpolate"] = 1
    if scenario.markets is None:
        del method["hazard"], method["jump"]
    for key in scenario.method_keys:
        method.pop(key, None)
    return method


def contents_of(scenario: Scenario) -> Contents:
    """Return the axes, variables, attributes and market arrays that record a scenario in a cube.

    The attributes are flat, with JSON for anything nested, so that xarray can save them as netCDF.
    """
    markets = scenario.markets
    # A searched parameter has its value of today among the parameters, and no cell has that.
    searched = scenario.search.over if scenario.search else {}
    parameters = {k: v for k, v in scenario.parameters.items() if k not in searched}
    search = scenario.search and scenario.search.to_json() | {
        TODAY: {k: v for k, v in scenario.parameters.items() if k in searched}
    }
    extras = {
        "overrides": scenario.overrides,
        "cases": scenario.cases,
        "notes": scenario.remarks,
        **market_attributes(scenario),
        EVENTS: {name: event.to_json() for name, event in scenario.events.items()},
        "derivatives": scenario.derivatives,
        "measures": scenario.measures,
        "samples": scenario.design,
        SEARCH: search,
        TODAY: scenario.today,
        "addresses": scenario.addresses.to_json(),
        VARIABLES: [variable.name for variable in scenario.variables] if scenario.kept else [],
        "further_variables": [
            variable.name for variable in scenario.variables if variable.name not in VALUES
        ],
    }
    attributes = {
        "title": scenario.title,
        "scenario": scenario.text,
        **{k: v for k, v in parameters.items() if markets or not is_shock(k)},
        **_method_attributes(scenario),
        **{name: json.dumps(value) for name, value in extras.items() if value},
        "package_version": __version__,
        "numerics_version": NUMERICS_VERSION,
    }
    if scenario.market_recovery is not None and any(axis.name == "R0" for axis in scenario.axes):
        attributes[MARKET_RECOVERY] = scenario.market_recovery
    if scenario.cases:
        attributes[TODAY_CASE] = scenario.today_case
    if digest := digest_of_doubts(scenario):
        attributes[DOUBTS] = digest
    arrays = _market_arrays(scenario)
    return Contents(scenario.axes, attributes, scenario.variables, scenario.coordinates, arrays)


class SelectionError(StoreError):
    """A selection from a cube no longer fits the scenario that the cube records."""


def _labels_along(cube: Readable, dimension: str) -> list[str] | None:
    """Return a cube's labels along a dimension, or None if it has no such dimension.

    A selection of one label keeps it as a coordinate with no axis.
    """
    for axis in cube.axes:
        if axis.name == dimension:
            return list(map(str, axis.values))
    for coordinate in cube.coordinates:
        if coordinate.name == dimension and not coordinate.dimensions:
            return [str(coordinate.values.item())]
    return None


def _require_whole_markets(cube: Readable, markets: Markets, dates: Sequence[date]) -> None:
    """Refuse a copy of a cube that has only some of its days, names or trades.

    Cells find their markets by position, so those of a selection would find the wrong ones.
    """
    axes = {axis.name for axis in cube.axes}
    labels = {DATE: [day.isoformat() for day in dates], NAME: list(markets.names)}
    cut = [name for name in labels if name in axes and _labels_along(cube, name) != labels[name]]
    if DATE not in axes and len(dates) > 1:
        cut.append(DATE)
    if TRADE not in axes and _labels_along(cube, TRADE):
        cut.append(TRADE)
    if not axes & {NAME, TRADE} and len(markets.names) > 1:
        cut.append(NAME)
    if cut:
        raise SelectionError(
            f"{cube.name}: this copy lacks some of the dimension {cut[0]}, and this command needs "
            "all of it. Use the cube that `sweep run` made, and choose from it with --sel."
        )


def _cases(cube: Readable) -> dict[str, Any]:
    """Return the cases that a cube has, in its order. A selection may have just some."""
    cases = dict(json.loads(cube.attributes.get("cases", "{}")))
    labels = _labels_along(cube, CASE) or []
    if cases and not (labels and cases.keys() >= set(labels)):
        raise SelectionError(
            f"{cube.name}: this copy lacks the labels of its cases, which this command needs. "
            "Use the cube that `sweep run` made."
        )
    return {label: cases[label] for label in labels if label in cases}


def recorded_search(cube: Readable) -> Search | None:
    """Return the search that a cube's cells answer, if there is one."""
    if SEARCH not in cube.attributes:
        return None
    return Search.from_json(json.loads(cube.attributes[SEARCH]))


def recorded(cube: Readable) -> Scenario:
    """Rebuild the scenario that a cube was made from, out of the cube's own attributes."""
    attributes = cube.attributes

    def stored(name: str, absent: str = "{}") -> Any:
        return json.loads(attributes.get(name, absent))

    markets, dates = _recorded_markets(cube), _recorded_dates(attributes)
    if markets:
        _require_whole_markets(cube, markets, dates)
    varying = {each.name for each in cube.axes} | {each.name for each in cube.coordinates}
    fixed = DEFAULTS | {name: value for name, value in attributes.items() if declared(name)}
    fixed |= stored(SEARCH).get(TODAY, {})
    return Scenario(
        source=cube.name,
        title=attributes.get("title", ""),
        text=attributes.get("scenario", ""),
        overrides=stored("overrides"),
        parameters={name: value for name, value in fixed.items() if name not in varying},
        axes=cube.axes,
        method=Method(
            **{f.name: attributes[f.name] for f in fields(Method) if f.name in attributes}
        ),
        cases=_cases(cube),
        markets=markets,
        dates=dates,
        events={name: CreditEvent.from_json(event) for name, event in stored(EVENTS).items()},
        looks_back=_HISTORY in attributes,
        remarks=tuple(stored("notes", "[]")),
        coordinates=tuple(cube.coordinates),
        derivatives=stored("derivatives"),
        measures=tuple(stored("measures", "[]")),
        design=stored("samples"),
        addresses=Addresses.from_json(stored("addresses")),
        kept=tuple(stored(VARIABLES, "[]")),
        search=recorded_search(cube),
        today=stored(TODAY),
    )
