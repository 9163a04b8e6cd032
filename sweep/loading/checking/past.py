"""Notes on what profits and past moves take from earlier days."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from engine.model.arrays import Ints
from engine.model.parameters import IS_IMPLIED
from store.schema import PROFIT
from sweep.book.terms import TRADE
from sweep.market.conventions import as_days
from sweep.market.estimates import are_a_week_apart
from sweep.market.markets import Markets
from sweep.market.tenors import running_spreads_bp
from sweep.messages.words import counted, listed
from sweep.scenario.resolved import Scenario
from sweep.valuation.requirements import Purpose

#: A name that lacks a larger share of its moves gets a note.
_MOST_UNMOVED = 0.1
#: As a share of the notional, a smaller upfront may have either sign.
_SMALL_UPFRONT = 0.002


def notes(scenario: Scenario) -> Iterator[str]:
    """Yield warnings on the earlier days that P&L and historical scenarios are taken from."""
    history = scenario.markets
    if history is None or not scenario.looks_back:
        return
    if not set(scenario.solved).isdisjoint(PROFIT):
        yield from _long_profits(scenario, history)
        yield from _upfronts_of_the_other_sign(scenario, history)
    if scenario.has_past_moves:
        yield from _long_moves(scenario, history)
        yield from _lacking_moves(scenario, history)


def _span(start: int, stop: int) -> str:
    return f"{date.fromordinal(start)} to {date.fromordinal(stop)}"


def _long_profits(scenario: Scenario, history: Markets) -> Iterator[str]:
    """Yield a warning if missing data makes some day's P&L span a week or more."""
    places = scenario.places
    (first_choice,) = scenario.requirements.on(Purpose.START)
    start = history.ordinals[first_choice.place]
    # A claim or a forward has no quotes to miss.
    is_long = (
        first_choice.matters
        & scenario.request.reads_quotes
        & are_a_week_apart(as_days(start), as_days(places.ordinal))
    )
    if is_long.any():
        ends, starts, names, _ = np.broadcast_arrays(places.ordinal, start, places.name, is_long)
        periods = np.column_stack([ends[is_long], starts[is_long], names[is_long]])
        latest_first = np.unique(periods, axis=0)[::-1].tolist()
        spans = (
            f"{history.names[name]} {_span(first, last)}".strip()
            for last, first, name in latest_first
        )
        yield (
            f"these profits are of a week or more, and are booked on one day: {listed(spans, 3)}; "
            "the days between lack quotes, a curve or an exchange rate"
        )


def _upfronts_of_the_other_sign(scenario: Scenario, history: Markets) -> Iterator[str]:
    """Yield a note on new trades whose upfront seems to have the wrong sign.

    A buyer pays if the spread is above the coupon. A trade is told only if every quote of its
    curve disagrees with its upfront.
    """
    trades = scenario.places.trades
    assert trades is not None
    lives = trades.lives
    paid_per_unit = (lives.deals[0].paid / lives.deals[0].position).ravel()
    is_new = (history.ordinals[0] < lives.traded) & (lives.traded <= history.ordinals[-1])
    checked = np.flatnonzero(is_new.ravel() & (np.abs(paid_per_unit) > _SMALL_UPFRONT))
    if not len(checked):
        return
    days = history.place_of(lives.traded.ravel()[checked])
    names = trades.name.ravel()[checked]
    currencies = np.where(trades.is_foreign, trades.currency, 0).ravel()[checked]
    marks = history.marks(days, names, currencies)
    running = running_spreads_bp(
        marks[:, None], history.all_tenors, history.ordinals[days], history.roll
    )
    is_upfront = np.array(history.kinds)[currencies] == "upfront"
    spreads = np.where(is_upfront[:, None], running[:, 0], marks[:, 0])
    coupons = np.broadcast_to(scenario.cells["coupon_bp"], lives.traded.shape).ravel()[checked]
    agreement = (spreads - coupons[:, None]) * paid_per_unit[checked, None]
    odd = checked[np.fmax.reduce(agreement, axis=1) < 0]
    if len(odd):
        ids = next(axis for axis in scenario.axes if axis.name == TRADE).values
        yield (
            "these upfronts go the other way than their spread and coupon say, which makes a "
            f"large pnl_trading: {listed((ids[k] for k in odd.tolist()), 5)}; check their sign, "
            'and whether [book] upfront, or the heading, should say "paid" or "received"'
        )


def _last_moves(scenario: Scenario) -> tuple[Ints, Ints]:
    """Return the first and the last day of each move that is added to the last valued day."""
    move = scenario.request.view.move
    days = len(scenario.dates)
    assert move is not None
    start = move.start.reshape(days, -1)[-1]
    stop = move.stop.reshape(days, -1)[-1]
    return start[stop > 0], stop[stop > 0]


def _long_moves(scenario: Scenario, history: Markets) -> Iterator[str]:
    """Yield a warning if a historical one-day change spans a gap of a week or more."""
    start, stop = _last_moves(scenario)
    before = history.ordinals[:-1]
    after = history.ordinals[1:]
    is_used = (before >= start.min()) & (after <= stop.max())
    is_gap = is_used & are_a_week_apart(as_days(before), as_days(after))
    if is_gap.any():
        gaps = map(_span, before[is_gap].tolist(), after[is_gap].tolist())
        yield (
            "[samples] history: these changes are of a week or more, and each counts as one day's: "
            f"{listed(gaps, 3)}; add the days between to the files"
        )


def _lacking_moves(scenario: Scenario, history: Markets) -> Iterator[str]:
    """Yield a warning on names that keep today's quotes in many historical scenarios.

    A name is not moved if any of its quotes is missing on either day of a move.
    """
    start, stop = map(history.place_of, _last_moves(scenario))
    is_quoted = np.isfinite(history.array("quote"))
    if IS_IMPLIED not in scenario.cells.values:
        is_quoted = is_quoted[:, :, :1]
    lacks = is_quoted[-1] & ~(is_quoted[start] & is_quoted[stop])
    for place, label in enumerate(history.names):
        if label in scenario.events and scenario.events[label].day <= history.days[-1]:
            lacks[:, place] = False
    counts = lacks.any(axis=(2, 3)).sum(axis=0)  # by name, of [move, name, currency, tenor]
    texts = []
    for name in np.flatnonzero(counts > _MOST_UNMOVED * len(start)).tolist():
        by_quote = lacks[:, name].sum(axis=0)
        currency, tenor = divmod(int(by_quote.argmax()), len(history.all_tenors))
        quote = f"{history.label(currency)} {history.all_tenors[tenor]}"
        texts.append(f"{history.names[name] or 'the name'} in {counts[name]:,}, for its {quote}")
    if texts:
        more = f"; and {len(texts) - 5:,} more" if len(texts) > 5 else ""
        yield (
            f"[samples] history: of {counted(len(start), 'change')}, these names keep today's "
            f"quotes in many, for want of a quote's past: {'; '.join(texts[:5])}"
            f"{more}. The value at risk lacks "
            "their moves; add that past to the files, or leave the quote out with select or column"
        )
