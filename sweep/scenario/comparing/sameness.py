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
from engine.model.method import CELL_SETTINGS
from engine.model.parameters import DEFAULTS_NOW, IS_FOREIGN, IS_IMPLIED, POSITION, declared
from store.schema import PNL_DEFAULT
from sweep.book import terms as book
from sweep.market.conventions import maturities
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed
from sweep.scenario.cells import weight_of
from sweep.scenario.comparing import other_markets
from sweep.scenario.comparing.identity import Identities
from sweep.scenario.dimensions import is_daily
from sweep.scenario.methods import as_numbers
from sweep.scenario.resolved import Scenario
from sweep.search.question import TARGET, reach_of

Inputs = dict[str, Floats]
#: Inputs that vary together are compared for at most this many cells.
_MOST_COMPARED = 50_000_000
#: In the place of a setting of the method. It is then compared cell by cell, with the other inputs.
_DIFFERS_BY_CELL = "a value for each cell"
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
    """Where each new cell lies in an old scenario. The arrays broadcast against the new cells."""

    #: For each dimension of the old scenario, the place of the same cell. -1 if there is none.
    places: list[Ints]
    #: More of the same kind, for inputs that have one value in all of the old scenario.
    constants: list[Ints]


def _setting(scenario: Scenario) -> dict[str, Any]:
    """Return the settings that all cells of a scenario have in common."""
    markets = scenario.markets
    has_hedges = any(name.startswith("hedge_") for name in scenario.measures)
    method = asdict(scenario.method) | dict.fromkeys(scenario.method_keys, _DIFFERS_BY_CELL)
    search = scenario.search
    return method | {
        "the search": search and (search.variable, search.kind, list(search.over.items())),
        "having a book": scenario.has_book,
        "having a market": markets is not None,
        "the horizon of the samples": scenario.design.get("horizon"),
        "maturity_date": markets and markets.maturity_date,
        "quote_coupon_bp": markets.quote_coupon_bp if markets and has_hedges else None,
    }


def _inputs(
    scenario: Scenario, variables: Collection[str], known: Identities | None, *, own_day_only: bool
) -> Inputs:
    """Return every input of these variables, as arrays by which cells can be compared.

    Market data is stood for by the ids that `known` gives it, and is left out if there is no
    `known`. With `own_day_only`, other days and names are left out too.
    """
    inputs = {
        name: values
        for name, values in scenario.cells.values.items()
        if declared(name)
        or name in (POSITION, IS_FOREIGN, IS_IMPLIED, DEFAULTS_NOW, TARGET)
        or name.startswith((weight_of(""), reach_of("")))
    }
    for key in CELL_SETTINGS:
        shared = scenario.spread([], as_numbers(key, [getattr(scenario.method, key)]))
        inputs[key] = scenario.cells.values.get(key, shared)
    if scenario.markets is None:
        return inputs
    for name, where in scenario.request.from_market.items():
        inputs[is_daily(name)] = where.astype(float)
    markets = scenario.valued_markets
    places = scenario.places
    inputs["the date"] = places.ordinal.astype(float)
    if places.trades:  # its years to run count from the cube's first day, which plays no part
        del inputs["maturity"]
        inputs |= {
            "the ends of the trades": places.trades.end.astype(float),
            "the trade dates": places.is_alive.astype(float),
        }
        inputs |= _of_other_products(places.trades, places.ordinal)
    elif not markets.maturity_date:
        # The roll moves the ends of all tenors alike, so one of them stands for the others.
        inputs["the roll"] = maturities(places.ordinal, 12, markets.roll).astype(float)
    if known:
        quotes = known.quotes(markets)
        curves = known.curves(markets)
        for side, currency in (("domestic", 0), ("foreign", places.currency)):
            inputs[f"the {side} quotes"] = quotes[places.day, places.name, currency]
            inputs[f"the {side} curve"] = curves[places.day, currency]
        if not own_day_only:
            inputs |= other_markets.other_inputs(scenario, variables, known)
    return {name: np.asarray(values) for name, values in inputs.items()}


def _of_other_products(trades: book.Trades, days: Ints) -> Inputs:
    """Return the terms of any forwards, and of the credit events that have happened by each day."""
    inputs: Inputs = {}
    if trades.forwards:
        inputs["the products"] = trades.forwards.is_forward.astype(float)
        inputs["the rates of the forwards"] = trades.forwards.domestic_leg
    if claims := trades.claims:
        has_happened = claims.event_day <= days
        inputs["the days of credit events"] = np.where(has_happened, claims.event_day, 0.0)
        inputs["the recoveries of credit events"] = np.where(has_happened, claims.recovery, 0.0)
        is_settled = has_happened & (claims.settlement <= days)
        inputs["the settlements of credit events"] = np.where(is_settled, claims.settlement, 0.0)
    return inputs


def _both_inputs(
    new: Scenario, old: Scenario, known: Identities | None, roughly: bool
) -> tuple[Inputs, Inputs]:
    """Return the inputs of the new and of the old scenario, under the same keys.

    `roughly`, parameters keep only seven digits, and the markets of other days are left out.
    """
    variables = set(new.solved) & set(old.solved)
    new_inputs = _inputs(new, variables, known, own_day_only=roughly)
    old_inputs = _inputs(old, variables, known, own_day_only=roughly)
    names = list(new_inputs | old_inputs)
    return (
        _with_defaults(new_inputs, names, len(new.axes), roughly=roughly),
        _with_defaults(old_inputs, names, len(old.axes), roughly=roughly),
    )


def _with_defaults(inputs: Inputs, names: Sequence[str], ndim: int, *, roughly: bool) -> Inputs:
    """Return an input for each name. One that is missing has its parameter's default, or 0."""
    complete = {}
    for name in names:
        parameter = declared(name)
        values = inputs.get(name)
        if values is None:
            values = np.full([1] * ndim, parameter.default if parameter else 0.0)
        complete[name] = values.astype(np.float32) if roughly and parameter else values
    return complete


def _labels(scenario: Scenario) -> dict[str, Any]:
    """Return the labels that tell a scenario's cells apart, and the variables that they hold."""
    labels_of_trades = {
        coordinate.name: coordinate.values.tolist()
        for coordinate in scenario.coordinates
        if coordinate.values.dtype == object and coordinate.name != book.TRADED
    }
    return {
        "the axes": [axis.name for axis in scenario.axes],
        **{axis.name: list(axis.values) for axis in scenario.axes},
        **labels_of_trades,
        "the samples": json.dumps(scenario.design),
        "[today]": dict(scenario.today),
        "the variables": {variable.name for variable in scenario.variables},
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
    """Return, in words, what makes two scenarios differ. A label that only one has does not."""
    new_facts = _setting(new) | _labels(new)
    old_facts = _setting(old) | _labels(old)
    differing = [name for name, fact in new_facts.items() if fact != old_facts.get(name, fact)]
    if new.shape != old.shape or "the axes" in differing:
        return differing
    known = None if _have_the_same_data(new, old) else _identities(new, old, with_wording=False)
    new_inputs, old_inputs = _both_inputs(new, old, known, roughly)
    drawn = new.design.get("ranges", ())  # a design is known by its recipe, whatever scipy draws
    for name in new_inputs:
        if name not in drawn and not _are_equal(new_inputs[name], old_inputs[name]):
            differing.append("the market data" if name in _OF_MARKETS else _WORDS.get(name, name))
    return list(dict.fromkeys(differing))


def _are_equal(first: Floats, second: Floats) -> bool:
    """Return whether two arrays are equal once they are broadcast. NaN equals NaN."""
    return bool(np.all((first == second) | (np.isnan(first) & np.isnan(second))))


def _require_same_setting(new: Scenario, old: Scenario) -> None:
    """Raise RefusalError if the old scenario's method or variables rule out all its cells."""
    if new.method.interpolate or old.method.interpolate:
        raise RefusalError("interpolated cells depend on their neighbours")
    if new.search and new.has_book:
        raise RefusalError("a search on a book rests on all its trades, and is done again")
    # With no credit event among its inputs, a cell has no profit from one.
    stored = {PNL_DEFAULT, *(variable.name for variable in old.variables)}
    if lacking := [variable.name for variable in new.variables if variable.name not in stored]:
        raise RefusalError(f"it lacks {listed(lacking, 5)}")
    ours = _setting(new)
    theirs = _setting(old)
    for key in ours:
        if ours[key] == theirs[key] or _DIFFERS_BY_CELL in (ours[key], theirs[key]):
            continue
        if key in asdict(new.method):
            raise RefusalError(f"it has {key} = {theirs[key]}, and this run has {ours[key]}")
        is_unused_coupon = key == "quote_coupon_bp" and ours[key] is None
        if not is_unused_coupon:
            raise RefusalError(f"the two differ in {key}")


def _groups(inputs: Inputs) -> Iterator[tuple[set[int], list[str]]]:
    """Yield sets of dimensions, each with the inputs that vary along it and along no other."""
    groups: list[tuple[set[int], list[str]]] = []
    for name, values in inputs.items():
        dimensions = {dimension for dimension, length in enumerate(values.shape) if length > 1}
        names = [name]
        overlapping = [group for group in groups if group[0] & dimensions]
        for its_dimensions, its_names in overlapping:
            groups.remove((its_dimensions, its_names))
            dimensions = dimensions | its_dimensions
            names = its_names + names
        groups.append((dimensions, names))
    yield from groups


def _numbered(ours: Any, theirs: Any) -> tuple[Ints, Ints]:
    """Return small numbers for the entries of two arrays, which are equal where the entries are."""
    _, codes = np.unique(np.append(ours, theirs), return_inverse=True)
    return codes[: ours.size].reshape(ours.shape), codes[ours.size :].reshape(theirs.shape)


def _rows(new: Inputs, old: Inputs, names: Sequence[str]) -> Ints:
    """Return, for each new cell, the flat place of an old one with the same inputs, or -1."""
    if math.prod(np.broadcast_shapes(*{new[name].shape for name in names})) > _MOST_COMPARED:
        raise RefusalError(f"too many cells would have to be compared on {listed(names, 5)}")
    ours, theirs = _numbered(new[names[0]], old[names[0]])
    for name in names[1:]:
        # Number the pairs of the code so far and the code of this input.
        our_next, their_next = _numbered(new[name], old[name])
        count = max(our_next.max(), their_next.max()) + 1
        ours, theirs = _numbered(ours * count + our_next, theirs * count + their_next)
    places = np.full(max(ours.max(), theirs.max()) + 1, -1)
    codes, first = np.unique(theirs, return_index=True)
    places[codes] = first
    return np.asarray(places[ours])


def match(new: Scenario, old: Scenario, roughly: bool = False) -> Match:
    """Find, for each new cell, a cell of the old scenario that has the same inputs.

    Inputs are matched in groups that span separate dimensions of the old scenario, so the cells are
    never compared one by one. Raises RefusalError, with the reason, if no cell matches. With
    `roughly`, cells may also differ in estimates, since those rest on earlier days.
    """
    _require_same_setting(new, old)
    ours, theirs = _both_inputs(new, old, _identities(new, old, with_wording=True), roughly)
    if roughly:
        for name in {coordinate.name for coordinate in old.coordinates} & set(new.estimated):
            del ours[name], theirs[name]
    places: list[Ints] = [np.zeros([1] * len(new.axes), np.intp) for _ in old.axes]
    constants = []
    for dimensions, names in _groups(theirs):
        rows = _rows(ours, theirs, names)
        is_missing = rows < 0
        if is_missing.all():
            raise RefusalError(f"every cell differs in {_culprits(ours, theirs, names)}")
        if dimensions:
            spanned = sorted(dimensions)
            lengths = [old.shape[dimension] for dimension in spanned]
            indices = np.unravel_index(np.maximum(rows, 0), lengths)
            for dimension, index in zip(spanned, indices, strict=True):
                places[dimension] = np.where(is_missing, -1, index)
        elif is_missing.any():
            constants.append(rows)
    return Match(places, constants)


def _culprits(new: Inputs, old: Inputs, names: Sequence[str]) -> str:
    """Return, in words, the inputs that each rule out every cell, or else all of these."""
    decisive = [name for name in names if (_rows(new, old, [name]) < 0).all()]
    return listed([_WORDS.get(name, name) for name in decisive or names], 5)
