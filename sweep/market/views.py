"""What a row sees of the markets: its own day, what it takes from other days, and a past move."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache

import numpy as np

from engine.isda.standard import Side
from engine.model.arrays import Bools, Floats, Ints, distinct_cells
from engine.model.market import Curve
from engine.model.moving.rows import Calendar, MarketRows, Quotes, Rates
from sweep.market import conventions
from sweep.market.markets import Markets
from sweep.market.snapshot import Pillars, Snapshot
from sweep.market.tenors import ends_of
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
    #: [row, domestic or foreign]: the model's short rates. With no curve, a move of upfronts
    #: is measured at those.
    short_rates: Floats

    def take(self, rows: Ints) -> "Views":
        return Views(**{name: own[rows] for name, own in vars(self).items()})

    def on(self, days: Ints) -> "Views":
        """The same names as they stood on other days."""
        no_move = 0 * days
        return Views(
            self.name, days, days, days, days, no_move, no_move, no_move > 0, self.short_rates
        )


@dataclass(frozen=True)
class Seen:
    rows: MarketRows
    lacks: Lacks
    #: What matters only to a jump that is implied.
    lacks_for_jump: Lacks
    #: Where a curve keeps today's rates, for want of its move.
    is_unmoved: Bools


def _spreads(markets: Markets, views: Views, currency: int) -> Floats:
    """The rows' quotes [row, tenor]. An upfront counts as its quoted spread on that day's curve."""
    if markets.kinds[currency] != "upfront":
        return np.asarray(markets.array("quote")[markets.place_of(views.day), views.name, currency])
    rates = _rates(markets, views, currency)[0]
    flat = np.zeros(len(views.day)) if rates else views.short_rates[:, min(currency, 1)].copy()
    side = Side.of(views.day, _calendar(markets, currency), rates, flat)
    return side.quoted_spreads_bp(_quotes(markets, views, views.day, currency))


def _moves(markets: Markets, views: Views, currency: int) -> Floats:
    """The ratio of each quote over the rows' moves [row, tenor].

    It is 1 where a day lacks the quote, and NaN where an upfront stands for no spread.
    """
    days = views.move_from, views.move_to
    before, after = (_spreads(markets, views.on(day), currency) for day in days)
    ratios = after / before
    if markets.kinds[currency] == "upfront":
        # A solver takes today's spread on the moved curve, where the upfront stands for another.
        rates_alone = replace(views, moves_quotes=np.zeros_like(views.moves_quotes))
        today = _spreads(markets, views.on(views.day), currency)
        ratios *= today / _spreads(markets, rates_alone, currency)
    quotes = markets.array("quote")[markets.place_of([views.day, *days]), views.name, currency]
    return np.where(np.isnan(quotes).any(axis=0), 1.0, ratios)


def _calendar(markets: Markets, currency: int) -> Calendar:
    return conventions.calendar(conventions.holidays_of(markets.codes[currency]))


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
        # A ratio of 0 leaves no fit, so the name is then marked as unmoved.
        quotes.moves[own] = np.nan_to_num(_moves(markets, views.take(own), currency), nan=0.0)
    return quotes


def _unquoted(markets: Markets, views: Views, days: Ints, quotes: Quotes, currency: int) -> Lacks:
    lacks: Lacks = defaultdict(lambda: np.zeros(len(days), bool))
    if not len(own := np.flatnonzero(~quotes.is_quoted.any(axis=1))):
        return {}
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
    calendars = _calendar(markets, 0), _calendar(markets, currency)
    rows = MarketRows(views.day, domestic, foreign, anchor, at_home, abroad, *calendars)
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
