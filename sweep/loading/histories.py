"""Give each name and day of a history its own parameters, and the cube its dimensions."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.parameters import DEFAULTS, HISTORICAL, IMPLIED, MARKET, Value, parameter
from store.schema import DATES, Axis, Coordinate
from sweep.loading import reach
from sweep.loading.draft import Draft
from sweep.market import book
from sweep.market.data import MarketData
from sweep.market.history.table import Markets
from sweep.market.history.value import DATE, NAME, History
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.scenario.resolved import CASE, parameter_along

#: In the place of a value of `z0`: the market's.
_FX = "fx"


def axes_of(markets: Markets, has_book: bool) -> list[Axis]:
    history = markets.history
    days = Axis(DATE, tuple(day.isoformat() for day in history.days), DATES, DATE)
    names = Axis(NAME, history.names, "1", NAME)
    return [days] * markets.has_dates + [names] * (markets.has_names and not has_book)


def of_book(markets: Markets, draft: Draft) -> Markets:
    """Keep the names that are traded. With several foreign currencies, give each trade its own."""
    terms = {each.name: each.values for each in draft.coordinates}
    if NAME in terms:
        traded = set(terms[NAME])
        markets = markets.only(
            [k for k, name in enumerate(markets.history.names) if name in traded]
        )
    history = markets.history
    names = book.places(draft.coordinates, history)[0]
    is_quoted = np.asarray(np.isfinite(history.array("quote")).any(axis=(0, 3)))[names, 1:]
    is_domestic = terms["currency"] == history.label(0)
    if len(history.codes) > 2:
        first_quoted = np.array(history.codes[1:], object)[is_quoted.argmax(axis=1)]
        foreign = np.where(is_domestic, first_quoted, terms["currency"])
        meaning = "currency of its foreign figures, such as par_spread"
        draft.coordinates.append(Coordinate(book.FOREIGN, (book.TRADE,), foreign, "1", meaning))
    unquoted = names[is_domestic & ~is_quoted.any(axis=1)]
    if len(unquoted) and IMPLIED in draft.given().get("gamma_z", ()):
        draft.problems.notes.append(
            "there are no foreign quotes on "
            f"{listed(history.names[k] or 'the name' for k in unquoted)}; "
            "its domestic trades are valued all the same, but beside them the foreign figures, "
            "such "
            "as par_spread, have no jump"
        )
    return markets


@dataclass(frozen=True)
class _Units:
    """The names of a cube or, for a book, its trades."""

    dimension: str | None
    names: Ints
    currencies: Ints


def _units(markets: Markets, draft: Draft) -> _Units:
    if "trades" in draft.readings:
        return _Units(book.TRADE, *book.places(draft.coordinates, markets.history)[:2])
    names = np.arange(len(markets.history.names))
    return _Units(NAME if markets.has_names else None, names, np.ones_like(names))


def own_parameters(markets: Markets, draft: Draft) -> list[dict[str, Value]]:
    """For each name, those of its tables in [names]. A tier's go over those of its name."""
    labels, found = markets.history.names, [dict[str, Value]() for _ in markets.history.names]
    #: The label that first gave each parameter to just those names.
    said: dict[tuple[str | int, ...], str] = {}
    for label in sorted(draft.names, key=len):
        places = [k for k, spellings in enumerate(markets.spellings) if label.upper() in spellings]
        if not places and label.upper() not in markets.seen:
            cure = suggestion(label, filter(None, labels))
            draft.problems.add(f"[names.{label}]", f"there are no quotes on {shown(label)}; {cure}")
        for place in places:
            found[place] |= draft.names[label]
        for name, value in draft.names[label].items():
            first = said.setdefault((name, *places), label)
            if places and draft.names[first][name] != value:
                what = f"[names.{first}] is the same name, and has another value; keep one"
                draft.problems.add(f"[names.{label}] {name}", what)
    return found


def resolve(markets: Markets, draft: Draft) -> None:
    """Turn each parameter that differs from market to market into a coordinate."""
    of_names, units = own_parameters(markets, draft), _units(markets, draft)
    varying = {*draft.axes, *(each.name for each in draft.coordinates)}
    given, named = draft.given(), {name for table in draft.names.values() for name in table}
    for name in sorted(named & varying):
        draft.problems.add(name, "it is set in [names], and also swept or sampled; remove one")
    reach.require_one_currency_a_rate(
        draft, dict(zip(markets.history.names, of_names, strict=True))
    )
    if markets.rates and "z0" not in draft.overridden:
        if "z0" in draft.fixed or "z0" in varying:
            cure = "remove one of the two, or move the rate with fx_scale"
            draft.problems.add("z0", f"[market] fx takes its place; {cure}")
        draft.fixed["z0"] = _FX
    worded = {name for name, values in given.items() if {MARKET, HISTORICAL} & {*values}}
    worded |= {"z0"} if draft.fixed.get("z0") == _FX else set()
    for name in sorted((named | worded) - varying):
        with draft.problems.at(name):
            _resolve(name, [table.get(name) for table in of_names], markets, units, draft)
    draft.names.clear()


def _resolve(
    name: str, of_names: list[Value | None], markets: Markets, units: _Units, draft: Draft
) -> None:
    base = draft.fixed.get(name, DEFAULTS.get(name, 0.0))
    by_name = [base if own is None else own for own in of_names]
    of_cases = [case.get(name) for case in draft.cases.values()]
    is_by_case = any(own is not None for own in of_cases)
    layers = (
        [by_name if own is None else [own] * len(by_name) for own in of_cases]
        if is_by_case
        else [by_name]
    )

    @cache
    def daily(value: Value, place: int, currency: int) -> Floats:
        if value == _FX:
            return markets.rates[currency - 1]
        if value == HISTORICAL:
            return markets.estimate(name, place * (name != "sigma_z"), currency)
        if value == MARKET:
            stated = recoveries[:, place]
            return np.where(stated < 0, np.nan, np.nan_to_num(stated, nan=markets.quote_recovery))
        return np.full(len(markets.history.days), np.nan if value == IMPLIED else float(value))

    recoveries, places = (
        markets.stated_recoveries(),
        list(zip(units.names.tolist(), units.currencies.tolist(), strict=True)),
    )
    values = np.array(
        [np.column_stack([daily(layer[k], k, c) for k, c in places]) for layer in layers]
    )
    words = {value for layer in layers for value in layer if isinstance(value, str)} - {IMPLIED}
    is_by_unit = any(len({*layer}) > 1 for layer in layers) or (
        bool(words) and (name not in ("z0", "sigma_z") or len(markets.history.codes) > 2)
    )
    is_alone = len(markets.history.names) == 1 and len(markets.history.codes) == 2
    kept = {
        CASE: is_by_case,
        DATE: markets.has_dates and bool(words),
        str(units.dimension): is_by_unit
        and units.dimension is not None
        and (units.dimension == NAME or not is_alone),
    }
    values = np.asarray(values[tuple(slice(None) if is_kept else 0 for is_kept in kept.values())])
    for table in (draft.fixed, *draft.cases.values()):
        table.pop(name, None)
    is_a_plain_number = values.ndim == 0 and HISTORICAL not in words
    if is_a_plain_number and (np.isfinite(values) or name == "gamma_z"):
        draft.fixed[name] = IMPLIED if np.isnan(values) else values.item()
    else:
        draft.coordinates.append(parameter_along(name, _where(kept), values))


def _where(kept: dict[str, bool]) -> tuple[str, ...]:
    return tuple(dimension for dimension, is_kept in kept.items() if is_kept)


def as_one_market(markets: Markets, coordinates: Iterable[Coordinate]) -> MarketData | History:
    """One name on one day is a market like any other, unless something is missing from it."""
    history = markets.history
    is_one = not (markets.has_names or markets.has_dates) and len(history.codes) == 2
    numbers = [each for each in coordinates if each.name in DEFAULTS and each.name != "gamma_z"]
    are_usable = all(
        np.all(
            (parameter(each.name).low <= each.values) & (each.values <= parameter(each.name).high)
        )
        for each in numbers
    )
    if is_one and are_usable and np.isnan(history.array("quote_fault")).all():
        try:
            rate = markets.rates[0].item() if markets.rates else None
            return replace(history.market_data(0, 0), fx=rate)
        except RefusalError:
            pass
    return history.with_digest()
