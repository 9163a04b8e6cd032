"""Notes on what profits and past moves take from earlier days."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from engine.model.arrays import Ints
from engine.model.parameters import IS_IMPLIED
from store.schema import PNL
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
    history = scenario.markets
    if history is None or not scenario.looks_back:
        return
    if PNL in scenario.measures:
        yield from _long_profits(scenario, history)
        yield from _upfronts_of_the_other_sign(scenario, history)
    if scenario.has_past_moves:
        yield from _long_moves(scenario, history)
        yield from _lacking_moves(scenario, history)


def _span(start: int, stop: int) -> str:
    return f"{date.fromordinal(start)} to {date.fromordinal(stop)}"


def _long_profits(scenario: Scenario, history: Markets) -> Iterator[str]:
    places = scenario.places
    (first_choice,) = scenario.requirements.on(Purpose.START)
    start = history.ordinals[first_choice.place]
    is_long = first_choice.matters & are_a_week_apart(as_days(start), as_days(places.ordinal))
    if is_long.any():
        facts = np.broadcast_arrays(places.ordinal, start, places.name, is_long)
        rows = np.unique(np.column_stack([own[is_long] for own in facts[:3]]), axis=0)[::-1]
        spans = (f"{history.names[k]} {_span(a, b)}".strip() for b, a, k in rows.tolist())
        yield (
            f"these profits are of a week or more, and are booked on one day: {listed(spans, 3)}; "
            "the days between lack quotes, a curve or an exchange rate"
        )


def _upfronts_of_the_other_sign(scenario: Scenario, history: Markets) -> Iterator[str]:
    """A buyer pays if the spread is above the coupon. Only a whole curve on one side counts."""
    trades = scenario.places.trades
    assert trades is not None
    lives = trades.lives
    share = (lives.upfront / lives.position).ravel()
    is_new = (history.ordinals[0] < lives.traded) & (lives.traded <= history.ordinals[-1])
    if not len(own := np.flatnonzero(is_new.ravel() & (np.abs(share) > _SMALL_UPFRONT))):
        return
    days, names = history.place_of(lives.traded.ravel()[own]), trades.name.ravel()[own]
    currencies = (trades.currency * trades.is_foreign).ravel()[own]
    marks = history.marks(days, names, currencies)
    running = running_spreads_bp(
        marks[:, None], history.all_tenors, history.ordinals[days], history.roll
    )
    is_upfront = np.array(history.kinds)[currencies] == "upfront"
    spreads = np.where(is_upfront[:, None], running[:, 0], marks[:, 0])
    coupons = np.broadcast_to(scenario.cells["coupon_bp"], lives.position.shape).ravel()[own]
    agreement = (spreads - coupons[:, None]) * share[own, None]
    if len(odd := own[np.fmax.reduce(agreement, axis=1) < 0]):
        ids = next(axis for axis in scenario.axes if axis.name == TRADE).values
        yield (
            "these upfronts go the other way than their spread and coupon say, which makes a "
            f"large pnl_trading: {listed((ids[k] for k in odd.tolist()), 5)}; check their sign, "
            'and whether [book] upfront, or the heading, should say "paid" or "received"'
        )


def _last_moves(scenario: Scenario) -> tuple[Ints, Ints]:
    """The first and the last day of each move that is added to the scenario's last day."""
    move, days = scenario.request.view.move, len(scenario.dates)
    assert move is not None
    start, stop = move.start.reshape(days, -1)[-1], move.stop.reshape(days, -1)[-1]
    return start[stop > 0], stop[stop > 0]


def _long_moves(scenario: Scenario, history: Markets) -> Iterator[str]:
    start, stop = _last_moves(scenario)
    before, after = history.ordinals[:-1], history.ordinals[1:]
    is_used = (before >= start.min()) & (after <= stop.max())
    is_gap = is_used & are_a_week_apart(as_days(before), as_days(after))
    if is_gap.any():
        gaps = map(_span, before[is_gap].tolist(), after[is_gap].tolist())
        yield (
            "[samples] history: these changes are of a week or more, and each counts as one day's: "
            f"{listed(gaps, 3)}; add the days between to the files"
        )


def _lacking_moves(scenario: Scenario, history: Markets) -> Iterator[str]:
    """One quote that has no past keeps all of a name's from moving."""
    start, stop = map(history.place_of, _last_moves(scenario))
    is_quoted = np.isfinite(history.array("quote"))
    if IS_IMPLIED not in scenario.cells.values:
        is_quoted = is_quoted[:, :, :1]
    lacks = is_quoted[-1] & ~(is_quoted[start] & is_quoted[stop])
    counts, texts = lacks.any(axis=(2, 3)).sum(axis=0), []
    for name in np.flatnonzero(counts > _MOST_UNMOVED * len(start)).tolist():
        by_quote = lacks[:, name].sum(axis=0)
        currency, tenor = divmod(int(by_quote.argmax()), len(history.all_tenors))
        quote = f"{history.label(currency)} {history.all_tenors[tenor]}"
        texts.append(f"{history.names[name] or 'the name'} in {counts[name]:,}, for its {quote}")
    if texts:
        yield (
            f"[samples] history: of {counted(len(start), 'change')}, these names keep today's "
            f"quotes in many, for want of a quote's past: {'; '.join(texts[:5])}"
            f"{f'; and {len(texts) - 5:,} more' if texts[5:] else ''}. The value at risk lacks "
            "their moves; add that past to the files, or leave the quote out with select or column"
        )
