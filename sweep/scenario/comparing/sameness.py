"""When two scenarios have the same inputs: in every cell, or in some.

Only resolved inputs count: parameters, the terms of a trade, and a day's quotes and curves. Titles,
comments, layouts of files and the codes of currencies play no part.
"""

import json
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.parameters import DEFAULTS_NOW, IS_FOREIGN, IS_IMPLIED, POSITION, declared
from sweep.book import terms as book
from sweep.market.conventions import maturities
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed
from sweep.scenario.cells import weight_of
from sweep.scenario.comparing import other_markets
from sweep.scenario.comparing.identity import Identities
from sweep.scenario.dimensions import is_daily
from sweep.scenario.resolved import Scenario

Inputs = dict[str, Floats]
#: Inputs that vary together are compared for at most this many cells.
_MOST_COMPARED = 50_000_000
_WORDS = {IS_IMPLIED: "gamma_z", "position": "the notionals", "is_foreign": "the currencies"}
_OF_MARKETS = (
    "the date",
    "the domestic quotes",
    "the foreign quotes",
    "the domestic curve",
    "the foreign curve",
)


@dataclass(frozen=True)
class Match:
    """Arrays that broadcast against the new scenario's cells."""

    #: For each dimension of the old scenario, the place of the same cell. -1 if there is none.
    places: list[Ints]
    #: More of the same kind, for inputs that have one value in all of the old scenario.
    constants: list[Ints]


def _setting(scenario: Scenario) -> dict[str, Any]:
    """What all cells have in common."""
    markets, has_hedges = scenario.markets, any(n.startswith("hedge_") for n in scenario.measures)
    return asdict(scenario.method) | {
        "having a book": scenario.has_book,
        "having a market": markets is not None,
        "the horizon of the samples": scenario.design.get("horizon"),
        "maturity_date": markets and markets.maturity_date,
        "quote_coupon_bp": markets.quote_coupon_bp if markets and has_hedges else None,
    }


def _inputs(
    scenario: Scenario, variables: Collection[str], known: Identities | None, own_day_only: bool
) -> Inputs:
    """Return all that these variables rest on. With no `known`, market data is left out."""
    inputs = {
        name: values
        for name, values in scenario.cells.values.items()
        if declared(name)
        or name in (POSITION, IS_FOREIGN, IS_IMPLIED, DEFAULTS_NOW)
        or name.startswith(weight_of(""))
    }
    if scenario.markets is None:
        return inputs
    for name, where in scenario.request.from_market.items():
        inputs[is_daily(name)] = where.astype(float)
    markets = scenario.valued_markets
    places = scenario.places
    inputs["the date"] = places.ordinal * 1.0
    if places.trades:  # its years to run count from the cube's first day, which plays no part
        del inputs["maturity"]
        inputs |= {
            "the ends of the trades": places.trades.end * 1.0,
            "the trade dates": places.is_alive * 1.0,
        }
    elif not markets.maturity_date:
        # The roll moves the ends of all tenors alike, so one of them stands for the others.
        inputs["the roll"] = maturities(places.ordinal, 12, markets.roll) * 1.0
    if known:
        quotes, curves = known.quotes(markets), known.curves(markets)
        for side, currency in (("domestic", 0), ("foreign", places.currency)):
            inputs[f"the {side} quotes"] = quotes[places.day, places.name, currency]
            inputs[f"the {side} curve"] = curves[places.day, currency]
        inputs |= {} if own_day_only else other_markets.other_inputs(scenario, variables, known)
    return {name: np.asarray(values) for name, values in inputs.items()}


def _both_inputs(
    new: Scenario, old: Scenario, known: Identities | None, roughly: bool
) -> tuple[Inputs, Inputs]:
    """With the same keys. `roughly`, they have seven digits, and leave out other days."""
    variables = {*new.solved} & {*old.solved}
    ours, theirs = (_inputs(each, variables, known, roughly) for each in (new, old))
    usual = {name: own.default if (own := declared(name)) else 0.0 for name in ours | theirs}

    def whole(inputs: Inputs, scenario: Scenario) -> Inputs:
        found = {
            name: np.full([1] * len(scenario.axes), value) for name, value in usual.items()
        } | inputs
        return {
            name: own.astype(np.float32) if roughly and declared(name) else own
            for name, own in found.items()
        }

    return whole(ours, new), whole(theirs, old)


def _labels(scenario: Scenario) -> dict[str, Any]:
    """What tells its cells apart, and what they hold."""
    of_trades = (
        c for c in scenario.coordinates if c.values.dtype == object and c.name != book.TRADED
    )
    return {
        "the axes": [axis.name for axis in scenario.axes],
        **{axis.name: list(axis.values) for axis in scenario.axes},
        **{each.name: each.values.tolist() for each in of_trades},
        "the samples": json.dumps(scenario.design),
        "the variables": {each.name for each in scenario.variables},
    }


def _identities(new: Scenario, old: Scenario, with_wording: bool) -> Identities:
    return Identities(with_wording, by_discounts=bool(new.snapshot or old.snapshot))


def _have_the_same_data(new: Scenario, old: Scenario) -> bool:
    """Return True if it is plain, with no look at each day, that the cells have equal markets."""
    if new.markets is None or old.markets is None:
        return False
    if other_markets.reads_other_markets(new) or other_markets.reads_other_markets(old):
        return False
    has_same_names = np.array_equal(new.places.name, old.places.name)
    return has_same_names and new.markets.digest == old.markets.digest


def differences(new: Scenario, old: Scenario, roughly: bool = False) -> list[str]:
    """What makes them different scenarios. A label that only one of them has does not."""
    ours, theirs = (_setting(each) | _labels(each) for each in (new, old))
    found = [name for name in ours if ours[name] != theirs.get(name, ours[name])]
    if new.shape != old.shape or "the axes" in found:
        return found
    known = None if _have_the_same_data(new, old) else _identities(new, old, with_wording=False)
    inputs = _both_inputs(new, old, known, roughly)
    drawn = new.design.get("ranges", ())  # a design is known by its recipe, whatever scipy draws
    for name in (name for name in inputs[0] if name not in drawn):
        one, other = (own[name] for own in inputs)
        if not np.all((one == other) | (np.isnan(one) & np.isnan(other))):
            found.append("the market data" if name in _OF_MARKETS else _WORDS.get(name, name))
    return list(dict.fromkeys(found))


def _require_same_setting(new: Scenario, old: Scenario) -> None:
    if new.method.interpolate or old.method.interpolate:
        raise RefusalError("interpolated cells depend on their neighbours")
    known = {variable.name for variable in old.variables}
    if lacking := [each.name for each in new.variables if each.name not in known]:
        raise RefusalError(f"it lacks {listed(lacking, 5)}")
    ours, theirs = _setting(new), _setting(old)
    for key in (key for key in ours if ours[key] != theirs[key]):
        if key in asdict(new.method):
            raise RefusalError(f"it has {key} = {theirs[key]}, and this run has {ours[key]}")
        if ours[key] is not None or key != "quote_coupon_bp":
            raise RefusalError(f"the two differ in {key}")


def _groups(inputs: Inputs) -> Iterator[tuple[set[int], list[str]]]:
    """Sets of dimensions, each with the inputs that vary along it and along no other."""
    groups: list[tuple[set[int], list[str]]] = []
    for name, values in inputs.items():
        dimensions, names = {d for d, length in enumerate(values.shape) if length > 1}, [name]
        for group in [group for group in groups if group[0] & dimensions]:
            groups.remove(group)
            dimensions, names = dimensions | group[0], group[1] + names
        groups.append((dimensions, names))
    yield from groups


def _numbered(ours: Any, theirs: Any) -> tuple[Ints, Ints]:
    """Small numbers for the entries of two arrays, which are equal where the entries are."""
    _, codes = np.unique(np.append(ours, theirs), return_inverse=True)
    return codes[: ours.size].reshape(ours.shape), codes[ours.size :].reshape(theirs.shape)


def _rows(new: Inputs, old: Inputs, names: Sequence[str]) -> Ints:
    """For each new cell, the flat place of an old one that agrees on these inputs, or -1."""
    if math.prod(np.broadcast_shapes(*{new[name].shape for name in names})) > _MOST_COMPARED:
        raise RefusalError(f"too many cells would have to be compared on {listed(names, 5)}")
    ours, theirs = _numbered(new[names[0]], old[names[0]])
    for name in names[1:]:
        more = _numbered(new[name], old[name])
        count = max(codes.max() for codes in more) + 1
        ours, theirs = _numbered(ours * count + more[0], theirs * count + more[1])
    places = np.full(max(ours.max(), theirs.max()) + 1, -1)
    codes, first = np.unique(theirs, return_index=True)
    places[codes] = first
    return np.asarray(places[ours])


def match(new: Scenario, old: Scenario, roughly: bool = False) -> Match:
    """Raises RefusalError, which says why, if no cell is the same, or not even `roughly`.

    Roughly, cells may also differ in estimates, since those rest on earlier days.
    """
    _require_same_setting(new, old)
    ours, theirs = _both_inputs(new, old, _identities(new, old, with_wording=True), roughly)
    if roughly:
        for name in {each.name for each in old.coordinates}.intersection(new.estimated):
            del ours[name], theirs[name]
    found = Match([np.zeros([1] * len(new.axes), np.intp) for _ in old.axes], [])
    for dimensions, names in _groups(theirs):
        if ((rows := _rows(ours, theirs, names)) < 0).all():
            alone = [name for name in names if (_rows(ours, theirs, [name]) < 0).all()]
            differing = [_WORDS.get(name, name) for name in alone or names]
            raise RefusalError(f"every cell differs in {listed(differing, 5)}")
        if not dimensions:
            if (rows < 0).any():
                found.constants.append(rows)
            continue
        spanned = sorted(dimensions)
        along = np.unravel_index(np.maximum(rows, 0), [old.shape[d] for d in spanned])
        for d, places in zip(spanned, along, strict=True):
            found.places[d] = np.where(rows < 0, -1, places)
    return found
