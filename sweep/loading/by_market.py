"""Settle the parameters that come from the market, or that differ from name to name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.parameters import (
    DEFAULTS,
    DEFAULTS_NOW,
    HISTORICAL,
    IMPLIED,
    MARKET,
    Value,
    split_address,
)
from store.schema import Coordinate, Doubt
from sweep.book import terms as book
from sweep.loading.checking import reach
from sweep.loading.draft import Draft
from sweep.market.markets import DATE, NAME, Markets, daily, daily_doubt
from sweep.messages.words import listed, number, shown, suggestion
from sweep.reading.market.gathered import Gathered
from sweep.scenario.dimensions import CASE, is_daily, of_name, parameter_along

#: In the place of a value of `z0`: the market's.
_FX = "fx"


@dataclass(frozen=True)
class _Units:
    """The names of a cube or, for a book, its trades."""

    dimension: str | None
    names: Ints
    currencies: Ints

    @classmethod
    def of(cls, found: Gathered, draft: Draft) -> "_Units":
        if "trades" in draft.readings:
            trades = book.Trades.of(draft.coordinates, found.valued)
            return cls(book.TRADE, trades.name, trades.currency)
        names = np.arange(len(found.valued.names))
        return cls(NAME if found.has_names else None, names, np.ones_like(names))


@dataclass(frozen=True)
class _Varying:
    """One parameter, and the dimensions that it spans."""

    name: str
    #: A number or a word for each name, in each case or in one list for all of them.
    given: Sequence[Sequence[Value]]
    is_by_case: bool
    found: Gathered
    units: _Units
    #: The places of the names that may default.
    defaulters: Sequence[int]

    @cached_property
    def words(self) -> set[str]:
        """Those that take a number from the market."""
        return {value for own in self.given for value in own if isinstance(value, str)} - {IMPLIED}

    @property
    def is_by_day(self) -> bool:
        return self.found.has_dates and bool(self.words)

    @property
    def is_by_unit(self) -> bool:
        markets, dimension = self.found.valued, self.units.dimension
        has_several_currencies = len(markets.codes) > 2
        has_several_markets = len(markets.names) > 1 or has_several_currencies
        if dimension is None or not (dimension == NAME or has_several_markets):
            return False
        if any(len({*own}) > 1 for own in self.given):
            return True
        is_of_a_currency = self.name in ("z0", "sigma_z")
        return bool(self.words) and (has_several_currencies or not is_of_a_currency)

    @property
    def _spans(self) -> dict[str, bool]:
        return {
            CASE: self.is_by_case,
            DATE: self.is_by_day,
            str(self.units.dimension): self.is_by_unit,
        }

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(dimension for dimension, is_spanned in self._spans.items() if is_spanned)

    def of_one_name(self, place: int) -> "_Varying":
        """Return it as it would be if every trade were on this name."""
        names = np.full_like(self.units.names, place)
        return replace(self, units=replace(self.units, names=names))

    def on_each_day(self, value: Value, names: Ints, currencies: Ints) -> tuple[Floats, Bools]:
        """[day, market]: its number, or NaN, and whether that rests on doubtful data."""
        found, shape = self.found, (len(self.found.valued.days), len(names))
        if value == HISTORICAL:
            markets = zip(names.tolist(), currencies.tolist(), strict=True)
            estimates = [found.estimate(self.name, *market) for market in markets]
            numbers, is_doubtful = map(np.column_stack, zip(*estimates, strict=True))
            return numbers, is_doubtful
        if value == _FX and found.valued.fx is not None:
            numbers = found.valued.fx[:, currencies - 1]
        elif value == MARKET:
            lowest, highest = found.stated_recoveries[:, :, names]
            stated = np.nan_to_num(lowest, nan=found.quote_recovery)
            # A payout needs no fit, so nothing else would tell that its day has no quotes.
            is_unknown = np.isin(names, self.defaulters) & ~found.valued.is_quoted[:, names, 0]
            numbers = np.where((lowest < highest) | is_unknown, np.nan, stated)
        else:
            numbers = np.full(shape, np.nan if value == IMPLIED else float(value))
        return numbers, np.zeros(shape, bool)

    def arrays(self) -> tuple[Floats, Bools]:
        """Those of `on_each_day`, along its dimensions."""
        pairs = np.column_stack([self.units.names, self.units.currencies])
        pairs = pairs if self.is_by_unit else pairs[:1]
        markets, which = np.unique(pairs, axis=0, return_inverse=True)
        shape = len(self.given), len(self.found.valued.days), len(markets)
        numbers, is_doubtful = np.empty(shape), np.empty(shape, bool)
        for case, by_name in enumerate(self.given):
            values = np.array(by_name, object)[markets[:, 0]]
            for value in set(values):
                own = np.flatnonzero(values == value)
                numbers[case][:, own], is_doubtful[case][:, own] = self.on_each_day(
                    value, *markets[own].T
                )
        kept = tuple(slice(None) if is_spanned else 0 for is_spanned in self._spans.values())
        return np.asarray(numbers[..., which][kept]), np.asarray(is_doubtful[..., which][kept])


def _own_parameters(found: Gathered, draft: Draft) -> dict[str, dict[str, Value]]:
    """For each name, those of its tables in [names]. A tier's go over those of its name."""
    own = {label: dict[str, Value]() for label in found.valued.names}
    #: The table that first gave each parameter to just those names.
    said: dict[tuple[str, ...], str] = {}
    for spelling in sorted(draft.names, key=len):
        if spelling.upper() not in found.spelt:
            cure = suggestion(spelling, filter(None, own))
            draft.problems.add(
                f"[names.{spelling}]", f"there are no quotes on {shown(spelling)}; {cure}"
            )
        labels = [label for label in found.spelt.get(spelling.upper(), ()) if label in own]
        for label in labels:
            own[label] |= draft.names[spelling]
        for name, value in draft.names[spelling].items():
            first = said.setdefault((name, *labels), spelling)
            if labels and draft.names[first][name] != value:
                what = f"[names.{first}] is the same name, and has another value; keep one"
                draft.problems.add(f"[names.{spelling}] {name}", what)
    return own


def resolve(found: Gathered, draft: Draft) -> Markets:
    """Turn each parameter that differs from market to market into a coordinate."""
    of_names = _own_parameters(found, draft)
    varying = {*draft.axes, *(each.name for each in draft.coordinates)}
    named = {name for table in draft.names.values() for name in table}
    for name in sorted(named & varying):
        draft.problems.add(name, "it is set in [names], and also swept or sampled; remove one")
    reach.require_one_currency_a_rate(draft, of_names)
    if found.valued.fx is not None and "z0" not in draft.overridden:
        if "z0" in draft.fixed or "z0" in varying:
            cure = "remove one of the two, or move the rate with fx_scale"
            draft.problems.add("z0", f"[market] fx takes its place; {cure}")
        draft.fixed["z0"] = _FX
    if found.is_one and not found.looks_back:
        _take_from_the_one_market(found, draft, named)
    worded = {name for name, own in draft.given().items() if {MARKET, HISTORICAL, _FX} & {*own}}
    markets = found.markets
    if unsettled := sorted(
        name for name in (named | worded) - varying if not split_address(name)[0]
    ):
        units = _Units.of(found, draft)
        for name in unsettled:
            with draft.problems.at(name):
                own = _varying(
                    name, [table.get(name) for table in of_names.values()], found, units, draft
                )
                _settle(own, draft)
                _add_for_defaulters(own, draft)
                if found.looks_back and own.words:
                    markets = _with_daily(markets, own, draft)
    draft.names.clear()
    return markets


def _take_from_the_one_market(found: Gathered, draft: Draft, named: set[str]) -> None:
    """Its recovery and its exchange rate are plain numbers."""
    rates = found.valued.fx
    if rates is not None and "z0" not in named and np.isfinite(rates.item()):
        draft.replace_word("z0", _FX, rates.item())
    if MARKET in draft.given().get("R0", ()) and "R0" not in named:
        lowest, highest = found.stated_recoveries.ravel().tolist()
        if lowest < highest:
            both = listed(map(number, (lowest, highest)))
            what = f"the domestic quotes state several recoveries, {both}"
            draft.problems.add("R0", f"{what}; write one as a number")
        draft.replace_word("R0", MARKET, lowest if lowest == lowest else found.quote_recovery)


def _varying(
    name: str, of_names: list[Value | None], found: Gathered, units: _Units, draft: Draft
) -> _Varying:
    base = draft.fixed.get(name, DEFAULTS.get(name, 0.0))
    by_name = [base if own is None else own for own in of_names]
    is_by_case = any(name in case for case in draft.cases.values())
    by_case = [
        [case[name]] * len(by_name) if name in case else by_name for case in draft.cases.values()
    ]
    given = by_case if is_by_case else [by_name]
    return _Varying(name, given, is_by_case, found, units, defaulters(draft))


def defaulters(draft: Draft) -> list[int]:
    """Return the places of the names that default in some cell."""
    defaults = (name for name in draft.given() if name.endswith(f".{DEFAULTS_NOW}"))
    return sorted({k for name in defaults for k in draft.addresses.reach_of(name).names or ()})


def _add_for_defaulters(varying: _Varying, draft: Draft) -> None:
    """Any trade may need the jump of a name that defaults, and so its parameters."""
    for place in varying.defaulters if varying.is_by_unit else ():
        values, is_doubtful = varying.of_one_name(place).arrays()
        name = of_name(varying.name, place)
        meaning = f"{varying.name} of {varying.found.valued.names[place]}, for its default"
        draft.coordinates.append(Coordinate(name, varying.dimensions, values, "1", meaning))
        if is_doubtful.any():
            doubts = Coordinate(name, varying.dimensions, is_doubtful, "1", name)
            draft.doubtful_estimates.append(doubts)


def _with_daily(history: Markets, varying: _Varying, draft: Draft) -> Markets:
    """Add the parameter's value from the market on every day, for each name that needs it."""
    (word,), past = varying.words, replace(varying, found=varying.found.looking_back())
    is_needed = np.zeros((len(history.names), len(history.codes)), bool)
    is_needed[varying.units.names, varying.units.currencies] = True
    if varying.is_by_unit:
        is_needed[np.ix_(np.array(varying.defaulters, int), varying.units.currencies)] = True
    is_needed &= (np.array(varying.given, object) == word).any(axis=0)[:, None]

    values, doubts = np.zeros((2, len(history.days), *is_needed.shape))
    names, currencies = is_needed.nonzero()
    if len(names):
        values[:, names, currencies], is_doubtful = past.on_each_day(word, names, currencies)
        doubts[:, names, currencies] = np.where(is_doubtful, Doubt.ESTIMATE, 0)
    _add_daily_flags(varying, word, draft)
    history = history.having(daily(varying.name), values)
    return history.having(daily_doubt(varying.name), doubts) if doubts.any() else history


def _add_daily_flags(varying: _Varying, word: str, draft: Draft) -> None:
    """Unless all cells take a parameter from the market, a coordinate says which do."""
    takes = [[float(value == word) for value in by_name] for by_name in varying.given]
    if np.all(takes):
        return
    flags = replace(varying, given=takes)
    owners = {varying.name: flags}
    for place in varying.defaulters if flags.is_by_unit else ():
        owners[of_name(varying.name, place)] = flags.of_one_name(place)
    for name, own in owners.items():
        meaning = f"1 where {name} comes from the market"
        values, _ = own.arrays()
        draft.coordinates.append(Coordinate(is_daily(name), own.dimensions, values, "1", meaning))


def _settle(varying: _Varying, draft: Draft) -> None:
    name, (values, is_doubtful) = varying.name, varying.arrays()
    for table in (draft.fixed, *draft.cases.values()):
        table.pop(name, None)
    is_a_plain_number = values.ndim == 0 and HISTORICAL not in varying.words
    if is_a_plain_number and (np.isfinite(values) or name == "gamma_z"):
        draft.fixed[name] = IMPLIED if np.isnan(values) else values.item()
    else:
        draft.coordinates.append(parameter_along(name, varying.dimensions, values))
    if is_doubtful.any():
        draft.doubtful_estimates.append(
            Coordinate(name, varying.dimensions, is_doubtful, "1", name)
        )
