"""Which cells of one scenario are the same computation as cells of another.

Only resolved inputs count: parameters, the terms of a trade, and a day's quotes and curves. The
names of cases, trades and samples play no part.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.parameters import IS_IMPLIED, declared
from sweep.market.conventions import holidays_of
from sweep.market.history.value import History
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed
from sweep.scenario import markets
from sweep.scenario.resolved import Scenario

Inputs = dict[str, Floats]
#: Inputs that vary together are compared for at most this many cells.
_MOST_COMPARED = 50_000_000
_WORDS = {markets.ORDINAL: "the date", IS_IMPLIED: "gamma_z"}


@dataclass(frozen=True)
class Match:
    """Arrays that broadcast against the new scenario's cells."""

    #: For each dimension of the old scenario, the place of the same cell. -1 if there is none.
    places: list[Ints]
    #: More of the same kind, for inputs that have one value in all of the old scenario.
    constants: list[Ints]


def _require_same_setting(new: Scenario, old: Scenario) -> None:
    """What all cells have in common."""
    if new.method.interpolate or old.method.interpolate:
        raise RefusalError("interpolated cells depend on their neighbours")
    for key, value in asdict(new.method).items():
        if value != (former := getattr(old.method, key)):
            raise RefusalError(f"it has {key} = {former}, and this run has {value}")
    if new.has_book != old.has_book:
        raise RefusalError("only one of the two has a book")
    ours, theirs = new.any_market, old.any_market
    if type(ours) is not type(theirs):
        raise RefusalError("one has many markets or none, and the other does not")
    if new.market_data != old.market_data:
        raise RefusalError("the quotes, the curves or the trade date differ")
    if new.market_data and old.market_data and new.market_data.holidays != old.market_data.holidays:
        raise RefusalError("its currencies have other holidays")
    for key in ("roll", "maturity_date", "quote_coupon_bp") if ours else ():
        if getattr(ours, key) != getattr(theirs, key):
            raise RefusalError(f"[market] {key} differs")
    known = {(variable.name, variable.units) for variable in old.variables}
    if lacking := [each.name for each in new.variables if (each.name, each.units) not in known]:
        raise RefusalError(f"it lacks {listed(lacking, 5)}")


class _Markets:
    """Numbers for quotes and for curves, which are equal where those are."""

    def __init__(self, *histories: History) -> None:
        self._tenors = sorted({tenor for history in histories for tenor in history.all_tenors})
        self._codes: dict[Hashable, int] = {}

    def _code(self, history: History, fault: float, *facts: Hashable) -> int:
        reason = None if math.isnan(fault) else history.reasons[int(fault)]
        return self._codes.setdefault((reason, *facts), len(self._codes))

    def quotes(self, history: History) -> Floats:
        """[day, name, currency]"""
        faults = history.array("quote_fault")
        codes, places = np.empty(faults.shape), [self._tenors.index(t) for t in history.all_tenors]
        for day, currency in np.ndindex(len(history.days), len(history.codes)):
            marks = history.marks(day, slice(None), currency)
            figures = np.full((len(marks), 3, len(self._tenors)), np.inf)
            figures[..., places] = np.where(np.isnan(marks[:, :1]), np.inf, marks)
            terms = history.kinds[currency], holidays_of(history.codes[currency])
            codes[day, :, currency] = [
                self._code(history, fault, terms, row.tobytes())
                for fault, row in zip(faults[day, :, currency].tolist(), figures, strict=True)
            ]
        return codes

    def curves(self, history: History) -> Floats:
        """[day, currency]"""
        codes = np.full((len(history.days), len(history.codes)), -1.0)
        for day, currency in np.ndindex(codes.shape):
            if kind := history.curves[currency]:
                points = history.array("curve")[day, currency]
                fault = float(history.array("curve_fault")[day, currency])
                figures = points[~np.isnan(points[:, 0])].tobytes()
                codes[day, currency] = self._code(history, fault, kind, figures)
        return codes


def _inputs(scenario: Scenario, known: _Markets) -> Inputs:
    inputs = dict(scenario.cells.values)
    if history := scenario.history:
        days = inputs.pop(markets.MARKETS)
        day = np.arange(days.size).reshape(days.shape)
        name, foreign = (
            inputs.pop(key).astype(int) for key in (markets.NAME_PLACE, markets.CURRENCY_PLACE)
        )
        quotes, curves = known.quotes(history), known.curves(history)
        for side, currency in (("domestic", 0), ("foreign", foreign)):
            inputs[f"the {side} quotes"] = quotes[day, name, currency]
            inputs[f"the {side} curve"] = curves[day, currency]
        if scenario.has_book:  # these two count from the cube's first day, which plays no part
            del inputs["maturity"]
            inputs["the trade date"] = 1.0 * (
                inputs.pop(markets.FIRST_DAY) <= inputs[markets.ORDINAL]
            )
    return {name: np.asarray(values) for name, values in inputs.items()}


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


def _with_defaults(inputs: Inputs, names: Mapping[str, Any], dimensions: int) -> Inputs:
    usual = {name: own.default if (own := declared(name)) else 0.0 for name in names}
    return {name: np.full([1] * dimensions, value) for name, value in usual.items()} | inputs


def match(new: Scenario, old: Scenario, roughly: bool = False) -> Match:
    """Raises RefusalError, which says why, if no cell is the same: `roughly`, to seven digits."""
    _require_same_setting(new, old)
    known = _Markets(*filter(None, (new.history, old.history)))
    ours, theirs = _inputs(new, known), _inputs(old, known)
    if roughly:
        ours, theirs = ({k: v.astype(np.float32) for k, v in own.items()} for own in (ours, theirs))
    ours, theirs = (
        _with_defaults(ours, theirs, len(new.axes)),
        _with_defaults(theirs, ours, len(old.axes)),
    )
    found = Match([np.zeros([1] * len(new.axes), np.intp) for _ in old.axes], [])
    for dimensions, names in _groups(theirs):
        if ((rows := _rows(ours, theirs, names)) < 0).all():
            alone = [name for name in names if (_rows(ours, theirs, [name]) < 0).all()]
            differing = [_WORDS.get(name, name) for name in alone or names]
            raise RefusalError(f"every cell differs in {listed(differing, 5)}")
        if not dimensions:
            found.constants.extend([rows] * bool((rows < 0).any()))
            continue
        spanned = sorted(dimensions)
        along = np.unravel_index(np.maximum(rows, 0), [old.shape[d] for d in spanned])
        for d, places in zip(spanned, along, strict=True):
            found.places[d] = np.where(rows < 0, -1, places)
    return found
