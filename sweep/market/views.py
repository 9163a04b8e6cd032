"""What a row sees of the markets: its own day, what it takes from other days, and a past move."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import numpy as np

from engine.model.arrays import Bools, Floats, Ints, distinct_cells
from engine.model.market import Curve
from engine.model.moving.rows import MarketRows, Quotes, Rates
from sweep.market import conventions
from sweep.market.markets import Markets
from sweep.market.snapshot import Pillars, Snapshot
from sweep.market.tenors import ends_of, rough_spreads_bp, years_to_ends
from sweep.messages.problems import RefusalError

#: Why some rows have no market, and which they are.
Lacks = dict[str, Bools]


@dataclass(frozen=True)
class Views:
    """A row each. Days are ordinals."""

    name: Ints
    #: The day that it is valued on.
    day: Ints
    #: Those that it takes its rate quotes from, its domestic quotes, and the quotes of both
    #: currencies that imply its jump. Quotes keep the end dates of their own day.
    rates_day: Ints
    quotes_day: Ints
    anchor_day: Ints
    #: The change between these two days is added, unless they are 0.
    move_from: Ints
    move_to: Ints
    #: If not, the change moves only the rates.
    moves_quotes: Bools


@dataclass(frozen=True)
class Seen:
    rows: MarketRows
    lacks: Lacks
    #: What matters only to a jump that is implied.
    lacks_for_jump: Lacks
    #: Where a curve keeps today's rates, for want of its move.
    is_unmoved: Bools


def _moves(markets: Markets, names: Ints, start: Ints, stop: Ints, currency: int) -> Floats:
    """The ratio of each quote between two days [row, tenor], or NaN.

    An upfront has none, and moves by that of about the spread which it stands for.
    """
    before, after = (markets.marks(markets.place_of(day), names, currency) for day in (start, stop))
    if markets.kinds[currency] != "upfront":
        return np.asarray(after[:, 0] / before[:, 0])
    spreads = (
        rough_spreads_bp(True, marks, years_to_ends(markets.all_tenors, day))
        for marks, day in ((after, stop), (before, start))
    )
    return np.asarray(next(spreads) / next(spreads))


def has_move(
    markets: Markets, names: Ints, days: Ints, start: Ints, stop: Ints, currency: int
) -> Bools:
    """Whether every quote that a name has on its day, in this currency, is on both other days."""
    quotes = markets.array("quote")
    today, before, after = (
        np.isfinite(quotes[markets.place_of(day), names, currency]) for day in (days, start, stop)
    )
    return np.asarray((~today | (before & after)).all(axis=-1))


def _quotes(markets: Markets, views: Views, days: Ints, currency: int) -> Quotes:
    marks = markets.marks(markets.place_of(days), views.name, currency)
    distinct, which = np.unique(days, return_inverse=True)
    ends = ends_of(markets.all_tenors, distinct, markets.roll)[which]
    marks[:, 0][ends - views.day[:, None] < 2] = np.nan  # an earlier day's quote may have run out
    quotes = Quotes(markets.kinds[currency], markets.all_tenors, ends, marks, np.ones(ends.shape))
    if len(own := np.flatnonzero(views.moves_quotes & (views.move_to > 0))):
        ratios = _moves(
            markets, views.name[own], views.move_from[own], views.move_to[own], currency
        )
        quotes.moves[own] = np.nan_to_num(ratios, nan=1.0)
    return quotes


def _unquoted(markets: Markets, views: Views, days: Ints, quotes: Quotes, currency: int) -> Lacks:
    lacks: Lacks = defaultdict(lambda: np.zeros(len(days), bool))
    own = np.flatnonzero(~quotes.is_quoted.any(axis=1))
    places = markets.place_of(days[own])
    faults = np.nan_to_num(markets.array("quote_fault")[places, views.name[own], currency], nan=-1)
    for fault, first in zip(*np.unique(faults, return_index=True), strict=True):
        reason = markets.why_unquoted(places[first], views.name[own[first]], currency)
        lacks[reason or "its quotes have run out by that day"][own[faults == fault]] = True
    return dict(lacks)


def _rates(markets: Markets, views: Views, currency: int) -> tuple[Rates | None, Lacks, Bools]:
    is_unmoved = np.zeros(len(views.day), bool)
    if markets.curves[currency] is None:
        return None, {}, is_unmoved

    @cache
    def built(day: int, rates_day: int) -> Floats | str:
        """The days to its pillars, and their discount factors. Or why there is no curve."""
        try:
            pillars = markets.pillars(
                int(markets.place_of(rates_day)), currency, date.fromordinal(day)
            )
        except RefusalError as refusal:
            return str(refusal)
        return np.array([(end.toordinal() - day, discount) for end, discount in pillars or ()]).T

    @cache
    def discounts(day: int, days: tuple[float, ...]) -> Floats | None:
        if isinstance(own := built(day, day), str):
            return None
        return Curve(tuple(own[0]), tuple(own[1]))(np.array(days))

    keys = views.day, views.rates_day, views.move_from, views.move_to
    (first,), place = distinct_cells(keys)
    place, lacks, curves = np.broadcast_to(place, views.day.shape).copy(), Lacks(), list[Floats]()
    for k, (day, rates_day, start, stop) in enumerate(np.column_stack(keys)[first].tolist()):
        if isinstance(curve := built(day, rates_day), str):
            lacks[curve] = lacks.get(curve, False) | (place == k)
            curve = np.ones((2, 1))
        elif stop:
            before, after = (discounts(own, tuple(curve[0].tolist())) for own in (start, stop))
            if before is None or after is None:
                is_unmoved |= place == k
            else:
                curve = np.array([curve[0], curve[1] * (after / before)])
        curves.append(curve)
    table = np.full((2, len(curves), max(curve.shape[1] for curve in curves)), np.nan)
    for k, curve in enumerate(curves):
        table[:, k, : curve.shape[1]] = curve
    return Rates(table[0], table[1], place), lacks, is_unmoved


def look_up(markets: Markets, views: Views, currency: int) -> Seen:
    """The rows' markets, in the domestic currency and this foreign one."""
    domestic = anchor = _quotes(markets, views, views.quotes_day, 0)
    if (views.anchor_day != views.quotes_day).any():
        anchor = _quotes(markets, views, views.anchor_day, 0)
    foreign = _quotes(markets, views, views.anchor_day, currency)
    at_home, lacks_at_home, is_unmoved = _rates(markets, views, 0)
    abroad, lacks_abroad, is_unmoved_abroad = _rates(markets, views, currency)
    holidays = (conventions.holidays_of(markets.codes[k]) for k in (0, currency))
    rows = MarketRows(
        views.day, domestic, foreign, anchor, at_home, abroad, *map(conventions.calendar, holidays)
    )
    lacks = _unquoted(markets, views, views.quotes_day, domestic, 0)
    for reason, where in (*lacks_at_home.items(), *lacks_abroad.items()):
        lacks[reason] = lacks.get(reason, False) | where
    for_jump = _unquoted(markets, views, views.anchor_day, anchor, 0)
    for_jump |= _unquoted(markets, views, views.anchor_day, foreign, currency)
    return Seen(rows, lacks, for_jump, is_unmoved | is_unmoved_abroad)


def snapshot(markets: Markets, rows: MarketRows, row: int, currency: int) -> Snapshot:
    """One row, with its quotes as they were before any move."""
    one, today = rows.take(np.array([row])), date.fromordinal(int(rows.today[row]))

    def pillars(rates: Rates | None) -> Pillars | None:
        if rates is None:
            return None
        points = zip(
            *(a[rates.place[0]].tolist() for a in (rates.days, rates.discounts)), strict=True
        )
        return tuple(
            (today + timedelta(days), discount) for days, discount in points if days == days
        )

    curves = pillars(one.domestic_rates), pillars(one.foreign_rates)
    return markets.snapshot_of(today, currency, one.domestic, one.foreign, curves)
