"""Settle the parameters that come from the market, or that differ from name to name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.parameters import (
    DEFAULTS,
    HISTORICAL,
    IMPLIED,
    MARKET,
    Value,
    split_address,
)
from store.schema import Coordinate, Doubt
from sweep.loading.checking import scope
from sweep.loading.holdings import Holdings
from sweep.loading.stages import Parameters
from sweep.market.markets import DATE, NAME, Markets, daily, daily_doubt
from sweep.messages.problems import Problems
from sweep.messages.words import listed, number, shown, suggestion
from sweep.reading.market.gathered import Gathered
from sweep.scenario.dimensions import CASE, is_daily, of_name, parameter_along

#: In the place of a value of `z0`: the market's.
_FX = "fx"


@dataclass(frozen=True)
class Settled:
    """A scenario's parameters, once the market and [names] have given them their numbers."""

    parameters: Parameters
    #: If cells read earlier days, these hold the parameters that differ from day to day.
    markets: Markets
    #: Where an estimate rests on doubtful data, under the name of its parameter.
    doubtful_estimates: tuple[Coordinate, ...] = ()


@dataclass(frozen=True)
class _Unsettled:
    """One parameter that may differ by case, by day and by holding, which is a trade or a name."""

    name: str
    #: A number or a word [case, name]. There is one row if no case sets the parameter.
    written: Sequence[Sequence[Value]]
    is_by_case: bool
    holdings: Holdings
    #: The places of the names that may default.
    defaulters: Sequence[int]

    @property
    def market(self) -> Gathered:
        return self.holdings.market

    @cached_property
    def words(self) -> set[str]:
        """The words among its values that take a number from the market."""
        words = {value for row in self.written for value in row if isinstance(value, str)}
        return words - {IMPLIED}

    @property
    def is_by_day(self) -> bool:
        return self.market.has_dates and bool(self.words)

    @property
    def is_by_holding(self) -> bool:
        """Return whether this parameter needs a value for each name or trade.

        It does if the names are given different values, or if it comes from the market. The FX rate
        and its volatility are the same for all names, unless there are several foreign currencies.
        """
        markets = self.market.valued
        dimension = self.holdings.dimension
        has_several_currencies = len(markets.codes) > 2
        has_several_markets = len(markets.names) > 1 or has_several_currencies
        if dimension is None or not (dimension == NAME or has_several_markets):
            return False
        if any(len(set(row)) > 1 for row in self.written):
            return True
        is_of_a_currency = self.name in ("z0", "sigma_z")
        return bool(self.words) and (has_several_currencies or not is_of_a_currency)

    @property
    def _spans(self) -> dict[str, bool]:
        return {
            CASE: self.is_by_case,
            DATE: self.is_by_day,
            str(self.holdings.dimension): self.is_by_holding,
        }

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(dimension for dimension, is_spanned in self._spans.items() if is_spanned)

    def of_one_name(self, place: int) -> "_Unsettled":
        """Return it as it would be if every trade were on this name."""
        names = np.full_like(self.holdings.names, place)
        return replace(self, holdings=replace(self.holdings, names=names))

    def on_each_day(self, value: Value, names: Ints, currencies: Ints) -> tuple[Floats, Bools]:
        """Return the daily numbers that a written value, such as "historical" or 0.4, stands for.

        With them comes whether each rests on doubtful data. Both are [day, pair], for pairs of a
        name and a currency. An unknown number is NaN.
        """
        market = self.market
        shape = (len(market.valued.days), len(names))
        if value == HISTORICAL:
            pairs = zip(names.tolist(), currencies.tolist(), strict=True)
            estimates = [market.estimate(self.name, name, currency) for name, currency in pairs]
            numbers, is_doubtful = map(np.column_stack, zip(*estimates, strict=True))
            return numbers, is_doubtful
        if value == _FX and market.valued.fx is not None:
            numbers = market.valued.fx[:, currencies - 1]
        elif value == MARKET:
            lowest, highest = market.stated_recoveries[:, :, names]
            stated = np.nan_to_num(lowest, nan=market.quote_recovery)
            # A payout needs no fit, so nothing else would tell that its day has no quotes.
            is_unknown = np.isin(names, self.defaulters) & ~market.valued.is_quoted[:, names, 0]
            numbers = np.where((lowest < highest) | is_unknown, np.nan, stated)
        else:
            numbers = np.full(shape, np.nan if value == IMPLIED else float(value))
        return numbers, np.zeros(shape, bool)

    def along_dimensions(self) -> tuple[Floats, Bools]:
        """Return the parameter's numbers, and whether each rests on doubtful data.

        They are worked out by case, day and trade or name, and then keep only the dimensions along
        which the parameter varies.
        """
        pairs = np.column_stack([self.holdings.names, self.holdings.currencies])
        if not self.is_by_holding:
            pairs = pairs[:1]
        distinct_pairs, pair_of_holding = np.unique(pairs, axis=0, return_inverse=True)
        names, currencies = distinct_pairs.T
        shape = (len(self.written), len(self.market.valued.days), len(distinct_pairs))
        numbers = np.empty(shape)
        is_doubtful = np.empty(shape, bool)
        for case, by_name in enumerate(self.written):
            by_pair = np.array(by_name, object)[names]
            for value in set(by_pair):
                columns = np.flatnonzero(by_pair == value)
                by_day, doubts = self.on_each_day(value, names[columns], currencies[columns])
                numbers[case][:, columns] = by_day
                is_doubtful[case][:, columns] = doubts
        spanned = tuple(slice(None) if is_spanned else 0 for is_spanned in self._spans.values())
        return (
            np.asarray(numbers[..., pair_of_holding][spanned]),
            np.asarray(is_doubtful[..., pair_of_holding][spanned]),
        )


def settle(
    parameters: Parameters,
    holdings: Holdings,
    defaulters: Sequence[int],
    problems: Problems,
    *,
    overrides_fx: bool,
) -> Settled:
    """Replace [names], and words such as "market" and "historical", by numbers.

    A parameter that then varies by day, name or trade becomes a coordinate of the cube.
    `defaulters` are the places of names that may default, which need numbers of their own.
    """
    market = holdings.market
    tables_by_label = _tables_by_label(parameters.names, market, problems)
    set_by_name = {name for table in parameters.names.values() for name in table}
    for name in sorted(set_by_name & parameters.varying):
        problems.add(name, "it is set in [names], and also swept or sampled; remove one")
    scope.require_one_currency_a_rate(parameters, tables_by_label, problems)
    if market.valued.fx is not None and not overrides_fx:
        if "z0" in parameters.fixed or "z0" in parameters.varying:
            cure = "remove one of the two, or move the rate with fx_scale"
            problems.add("z0", f"[market] fx takes its place; {cure}")
        parameters = parameters.with_fixed("z0", _FX)
    if market.is_one and not market.looks_back:
        parameters = _with_numbers_of_one_market(parameters, market, set_by_name, problems)

    settled = Settled(parameters, market.markets)
    for name in _names_to_settle(parameters, set_by_name):
        unsettled = _unsettled(name, parameters, tables_by_label, holdings, defaulters)
        with problems.at(name):
            settled = _with_numbers(settled, unsettled)
            settled = _with_numbers_of_defaulters(settled, unsettled)
            if market.looks_back and unsettled.words:
                settled = _with_daily_numbers(settled, unsettled)
    return replace(settled, parameters=replace(settled.parameters, names={}))


def _tables_by_label(
    tables: Mapping[str, Mapping[str, Value]], market: Gathered, problems: Problems
) -> dict[str, dict[str, Value]]:
    """Return what [names] sets for each name of the market. A tier's table goes over its name's."""
    by_label: dict[str, dict[str, Value]] = {label: {} for label in market.valued.names}
    # For a parameter and some labels: the first table that gave it to just those labels.
    first_spellings: dict[tuple[str, ...], str] = {}
    for spelling in sorted(tables, key=len):
        if spelling.upper() not in market.spelt:
            cure = suggestion(spelling, filter(None, by_label))
            problems.add(f"[names.{spelling}]", f"there are no quotes on {shown(spelling)}; {cure}")
        labels = [label for label in market.spelt.get(spelling.upper(), ()) if label in by_label]
        for label in labels:
            by_label[label].update(tables[spelling])
        for name, value in tables[spelling].items():
            first = first_spellings.setdefault((name, *labels), spelling)
            if labels and tables[first][name] != value:
                what = f"[names.{first}] is the same name, and has another value; keep one"
                problems.add(f"[names.{spelling}] {name}", what)
    return by_label


def _with_numbers_of_one_market(
    parameters: Parameters, market: Gathered, set_by_name: set[str], problems: Problems
) -> Parameters:
    """Take the exchange rate and the recovery as plain numbers, where all cells share a market."""
    rates = market.valued.fx
    if rates is not None and "z0" not in set_by_name and np.isfinite(rates.item()):
        parameters = parameters.with_number_for("z0", _FX, rates.item())
    if MARKET in parameters.given.get("R0", ()) and "R0" not in set_by_name:
        lowest, highest = market.stated_recoveries.ravel().tolist()
        if lowest < highest:
            both = listed(map(number, (lowest, highest)))
            what = f"the domestic quotes state several recoveries, {both}"
            problems.add("R0", f"{what}; write one as a number")
        recovery = market.quote_recovery if np.isnan(lowest) else lowest
        parameters = parameters.with_number_for("R0", MARKET, recovery)
    return parameters


def _names_to_settle(parameters: Parameters, set_by_name: set[str]) -> list[str]:
    """Return the parameters with no address that [names] sets, or that the market must give."""
    words = {MARKET, HISTORICAL, _FX}
    from_market = {name for name, values in parameters.given.items() if words.intersection(values)}
    names = (set_by_name | from_market) - parameters.varying
    return sorted(name for name in names if not split_address(name)[0])


def _unsettled(
    name: str,
    parameters: Parameters,
    tables_by_label: Mapping[str, Mapping[str, Value]],
    holdings: Holdings,
    defaulters: Sequence[int],
) -> _Unsettled:
    """Gather a parameter's values. A case goes over [names], which goes over [parameters]."""
    fixed = parameters.fixed.get(name, DEFAULTS.get(name, 0.0))
    by_name = [table.get(name, fixed) for table in tables_by_label.values()]
    cases = parameters.cases.values()
    is_by_case = any(name in case for case in cases)
    written = [by_name]
    if is_by_case:
        written = [[case.get(name, value) for value in by_name] for case in cases]
    return _Unsettled(name, written, is_by_case, holdings, defaulters)


def _with_numbers(settled: Settled, unsettled: _Unsettled) -> Settled:
    """Make the parameter a fixed number if it has just one, and otherwise a coordinate."""
    name = unsettled.name
    numbers, is_doubtful = unsettled.along_dimensions()
    parameters = settled.parameters.without(name)
    is_one_number = numbers.ndim == 0 and HISTORICAL not in unsettled.words
    if is_one_number and np.isfinite(numbers):
        parameters = parameters.with_fixed(name, numbers.item())
    elif is_one_number and name == "gamma_z":
        parameters = parameters.with_fixed(name, IMPLIED)
    else:
        coordinate = parameter_along(name, unsettled.dimensions, numbers)
        parameters = parameters.with_coordinates(coordinate)
    settled = replace(settled, parameters=parameters)
    return _with_doubts(settled, name, unsettled.dimensions, is_doubtful)


def _with_numbers_of_defaulters(settled: Settled, unsettled: _Unsettled) -> Settled:
    """Add a coordinate with this parameter's value for each name that may default.

    Its default moves FX for trades on other names too, so their cells need its parameters.
    """
    if not unsettled.is_by_holding:
        return settled
    for place in unsettled.defaulters:
        numbers, is_doubtful = unsettled.of_one_name(place).along_dimensions()
        name = of_name(unsettled.name, place)
        meaning = f"{unsettled.name} of {unsettled.market.valued.names[place]}, for its default"
        coordinate = Coordinate(name, unsettled.dimensions, numbers, "1", meaning)
        settled = replace(settled, parameters=settled.parameters.with_coordinates(coordinate))
        settled = _with_doubts(settled, name, unsettled.dimensions, is_doubtful)
    return settled


def _with_doubts(
    settled: Settled, name: str, dimensions: tuple[str, ...], is_doubtful: Bools
) -> Settled:
    if not is_doubtful.any():
        return settled
    doubts = Coordinate(name, dimensions, is_doubtful, "1", name)
    return replace(settled, doubtful_estimates=(*settled.doubtful_estimates, doubts))


def _with_daily_numbers(settled: Settled, unsettled: _Unsettled) -> Settled:
    """Store the market's value of a parameter on every day of the history, for P&L and moves.

    Only the names and currencies that take it from the market are filled in. Flags are added for
    doubtful estimates, and for which cells take it so.
    """
    (word,) = unsettled.words
    history = settled.markets
    holdings = unsettled.holdings
    is_needed = np.zeros((len(history.names), len(history.codes)), bool)
    is_needed[holdings.names, holdings.currencies] = True
    if unsettled.is_by_holding:
        is_needed[np.ix_(np.array(unsettled.defaulters, int), holdings.currencies)] = True
    has_the_word = (np.array(unsettled.written, object) == word).any(axis=0)
    is_needed &= has_the_word[:, None]

    numbers = np.zeros((len(history.days), *is_needed.shape))
    doubts = np.zeros_like(numbers)
    names, currencies = is_needed.nonzero()
    if len(names):
        on_all_days = replace(holdings, market=holdings.market.looking_back())
        past = replace(unsettled, holdings=on_all_days)
        numbers[:, names, currencies], is_doubtful = past.on_each_day(word, names, currencies)
        doubts[:, names, currencies] = np.where(is_doubtful, Doubt.ESTIMATE, 0)
    history = history.having(daily(unsettled.name), numbers)
    if doubts.any():
        history = history.having(daily_doubt(unsettled.name), doubts)
    parameters = settled.parameters.with_coordinates(*_daily_flags(unsettled, word))
    return replace(settled, parameters=parameters, markets=history)


def _daily_flags(unsettled: _Unsettled, word: str) -> list[Coordinate]:
    """Return coordinates that say which cells take a parameter from the market, unless all do."""
    has_the_word = [[float(value == word) for value in row] for row in unsettled.written]
    if np.all(has_the_word):
        return []
    flags = replace(unsettled, written=has_the_word)
    flags_by_name = {unsettled.name: flags}
    if flags.is_by_holding:
        for place in unsettled.defaulters:
            flags_by_name[of_name(unsettled.name, place)] = flags.of_one_name(place)
    coordinates = []
    for name, its_flags in flags_by_name.items():
        meaning = f"1 where {name} comes from the market"
        numbers, _ = its_flags.along_dimensions()
        coordinates.append(Coordinate(is_daily(name), its_flags.dimensions, numbers, "1", meaning))
    return coordinates
