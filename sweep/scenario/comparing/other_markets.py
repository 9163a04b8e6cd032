"""Numbers for what a cell reads beside its own name and day, which are equal where that is."""

from collections.abc import Collection, Sequence

import numpy as np

from engine.model.arrays import Bools, Floats, Ints, distinct_cells, picked
from sweep.market.markets import HOLE, QUOTE_DOUBT, RATE_DOUBT, Markets, daily, daily_doubt
from sweep.messages.words import ordinal
from sweep.scenario.comparing.identity import Identities
from sweep.scenario.dimensions import SAMPLE
from sweep.scenario.resolved import Scenario
from sweep.valuation.earlier import NO_DAY
from sweep.valuation.request import FROM_MARKET
from sweep.valuation.requirements import Day, Purpose, Requirements

#: Stands for NaN, which is not equal to itself.
_MISSING = -9.0


def reads_other_markets(scenario: Scenario) -> bool:
    """Return whether any cell reads another day, or another name, than its own."""
    return scenario.markets is not None and (
        scenario.looks_back or bool(scenario.request.defaulters)
    )


def _numbers(known: Identities, *arrays: Floats | Ints | Bools) -> Floats:
    """Return a number for each combination of the arrays' values."""
    index, which = distinct_cells(arrays)
    rows = np.column_stack([picked(array, index) for array in arrays]).astype(float) + 0.0
    return np.array([known.of(row.tobytes()) for row in rows], float)[which]


def _data_by_day(markets: Markets, known: Identities) -> Floats:
    """Return an id [day, name] that is equal where all of a name's market data on a day is.

    That is its quotes in every currency, the parameters taken from the market, and the day's date,
    curves and exchange rates.
    """
    curves, quotes = known.curves(markets), known.quotes(markets)
    of_day = [markets.ordinals[:, None], curves]
    for key in (key for key in ("fx", "zero_quote") if key in markets.stored):
        of_day.append(markets.array(key).reshape(len(curves), -1))
    shared = np.array([known.of(row.tobytes()) for row in np.hstack(of_day)])
    of_names = [quotes, markets.array(HOLE) if HOLE in markets.stored else np.zeros_like(quotes)]
    of_names += [markets.array(key) for key in map(daily, FROM_MARKET) if key in markets.stored]
    columns = np.moveaxis(np.nan_to_num(np.concatenate(of_names, axis=-1), nan=_MISSING), -1, 0)
    return np.broadcast_to(_numbers(known, shared[:, None], *columns), quotes.shape[:2])


def _doubts_by_day(markets: Markets, known: Identities) -> Floats:
    """Return an id [day, name] that is equal where the data-quality flags on a name's day are."""
    flags = np.zeros((2, *markets.is_quoted.shape), np.uint8)
    for key in (QUOTE_DOUBT, *map(daily_doubt, FROM_MARKET)):
        if key in markets.stored:
            flags[0] |= markets.array(key).astype(np.uint8)
    if RATE_DOUBT in markets.stored:
        flags[1] = markets.array(RATE_DOUBT)[:, None]
    numbers = _numbers(known, *np.moveaxis(np.concatenate(flags, axis=-1), -1, 0))
    return np.broadcast_to(numbers, flags.shape[1:3])


def _windows(scenario: Scenario, moves: Sequence[Day], data: Floats, known: Identities) -> Floats:
    """Return a number for all the past moves of each day together [day of the cube, name]."""
    places = np.hstack([move.place.reshape(scenario.places.day.size, -1) for move in moves])
    read = np.where(places[..., None] == NO_DAY, NO_DAY, data[places])
    return np.array([[known.of(window.tobytes()) for window in day.T] for day in read], float)


def _lives_since(scenario: Scenario, start: Ints) -> dict[str, Floats]:
    """Return the trade events between the day `start` and each cell's day, for comparing cubes.

    Dates are clipped to that window, so that events outside it, which change no P&L, compare as
    equal. The keys are the words by which a message names a difference.
    """
    assert scenario.places.trades is not None
    lives = scenario.places.trades.lives
    stop = scenario.places.ordinal + 1
    is_new = lives.traded > scenario.request.first_day
    inputs = {
        "the new trades": np.clip(lives.traded * is_new, start, stop) * 1.0,
        "the upfronts": np.where(
            start < lives.traded, np.nan_to_num(lives.deals[0].paid, nan=np.inf), 0
        ),
        "the notionals before": lives.position_on(np.maximum(start, lives.traded)),
    }
    # An unwind outside the window counts as none, which is also what a book without it has.
    for step, (unwind, change) in enumerate(list(lives.changes())[1:], 1):
        is_inside = (start < unwind.day) & (unwind.day < stop)
        fees = np.nan_to_num(unwind.paid, nan=np.inf)
        for term, values in (("days", unwind.day), ("amounts", change), ("fees", fees)):
            words = (
                f"the {term} of unwinds" if step == 1 else f"the {term} of {ordinal(step)} unwinds"
            )
            inputs[words] = np.where(is_inside, values, 0.0)
    return inputs


class _Reads:
    """Turns a scenario's requirements into numbers, for one name after another."""

    def __init__(self, scenario: Scenario, requirements: Requirements, known: Identities) -> None:
        self._scenario, self._requirements, self._known = scenario, requirements, known
        markets = scenario.request.markets
        self._data = _data_by_day(markets, known)
        if moves := requirements.on(Purpose.MOVE):
            self._windows = _windows(scenario, moves, self._data, known)
        if requirements.on(Purpose.FALLBACK):
            self._doubts = _doubts_by_day(markets, known)

    def _on(self, by_day: Floats, name: Ints | int, *purposes: Purpose) -> Floats:
        """Return one id for each cell, from a name's ids on the days read for these purposes."""
        places = (day.place for day in self._requirements.on(*purposes))
        numbers = (np.where(place == NO_DAY, NO_DAY, by_day[place, name]) for place in places)
        return _numbers(self._known, *numbers)

    def today(self, name: Ints | int) -> Floats:
        return self._on(self._data, name, Purpose.VALUE)

    def other_days(self, name: Ints | int) -> dict[str, Floats]:
        """Return ids for the market history of a reference name that each cell depends on.

        Cells have equal ids where they read equal data, so comparing ids tells whether a cell of an
        older cube can be reused. There is an array for each kind of history that is read. Its key
        is the phrase that a message uses if the ids differ.
        """
        requirements = self._requirements
        ids = {}
        if requirements.on(Purpose.MOVE):
            # Historical moves are applied to the cell's own day, so the id covers both.
            window_id = self._windows[self._scenario.places.day, name]
            ids["the past moves"] = _numbers(self._known, self.today(name), window_id)
        if requirements.on(Purpose.PREVIOUS):
            # A P&L reads every day that it may start from, and the day on which it ends.
            pnl_days = Purpose.PREVIOUS, Purpose.START, Purpose.FALLBACK, Purpose.VALUE
            ids["the days before"] = self._on(self._data, name, *pnl_days)
        if requirements.on(Purpose.FALLBACK):
            # Only a solve finds which earlier day a P&L falls back to. The cube keeps that day's
            # data-quality flags, so they must match too.
            ids["the doubts about its data"] = self._on(self._doubts, name, Purpose.FALLBACK)
        return ids


def _defaults(scenario: Scenario, reads: _Reads, known: Identities) -> Floats:
    """Return an id for each cell, equal where the same data and parameters are in default."""
    numbers = scenario.spread([], np.zeros(1))
    for defaulter in scenario.request.defaulters:
        parameters, from_market = defaulter.parameters.values, defaulter.from_market
        label = np.full_like(numbers, known.of(tuple(parameters), tuple(from_market)))
        values = [np.nan_to_num(value, nan=_MISSING) for value in parameters.values()]
        data = reads.today(defaulter.name), *reads.other_days(defaulter.name).values()
        until = np.minimum(defaulter.event_day, scenario.places.ordinal + 1)
        with_this = _numbers(known, numbers, label, until, *data, *values, *from_market.values())
        numbers = np.where(defaulter.is_in_default, with_this + 1, numbers)
    return np.asarray(numbers)


def other_inputs(
    scenario: Scenario, variables: Collection[str], known: Identities
) -> dict[str, Floats]:
    """Return ids for what these variables read beyond a cell's own name and day.

    That is historical moves, earlier days, trade events and names in default. A cell of an older
    cube can be reused only if all of these are equal.
    """
    if not reads_other_markets(scenario):
        return {}
    requirements = scenario.requirements_of(scenario.request, tuple(variables))
    reads = _Reads(scenario, requirements, known)
    inputs = reads.other_days(scenario.places.name)
    if moves := requirements.on(Purpose.MOVE):
        lags = np.arange(moves[0].place.size // scenario.places.day.size, dtype=float)
        inputs["the samples"] = scenario.spread([SAMPLE], lags)
    if earlier := requirements.on(Purpose.PREVIOUS, Purpose.FALLBACK):
        oldest = scenario.request.markets.ordinals[np.maximum(earlier[-1].place, 0)]
        inputs |= _lives_since(scenario, oldest - 1)
    if scenario.request.defaulters:
        inputs["the defaults"] = _defaults(scenario, reads, known)
    return inputs
