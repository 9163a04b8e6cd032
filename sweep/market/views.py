"""What a cell sees of the markets: its own day, what it takes from other days, and a past move."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Bools, Floats, Ints, distinct_cells, grouped, picked
from engine.model.boxes import Broadcasting
from engine.model.moving.rows import MarketRows, Quotes, Rates
from engine.standard.flat import FlatHazard
from engine.standard.model import StandardModel
from sweep.market.day_curves import discount_curve
from sweep.market.markets import Markets
from sweep.market.tenors import ends_of

#: Why some rows have no market, and which they are.
Missing = dict[str, Bools]
#: In the place of the days of a past move, where a cell has none.
NO_MOVE = 0


@dataclass(frozen=True)
class PastMove(Broadcasting):
    """The change of the markets between two earlier days, which is added to a cell's own day."""

    start: Ints
    stop: Ints
    #: If not, it moves only the rates.
    moves_quotes: Bools


@dataclass(frozen=True)
class MarketView(Broadcasting):
    """Which name and which days of the markets each cell is valued on. Days are ordinals."""

    #: The place of its name.
    name: Ints
    #: The day that it is valued on.
    day: Ints
    #: The days of its rate quotes, of its domestic quotes, and of the quotes in both currencies
    #: that imply its jump. Quotes keep the end dates of their own day.
    rates_day: Ints
    quotes_day: Ints
    anchor_day: Ints
    move: PastMove | None = None

    @classmethod
    def on_day(cls, name: Ints, day: Ints, move: PastMove | None = None) -> "MarketView":
        """Return the view that takes everything from one day."""
        return cls(name, day, day, day, day, move)


@dataclass(frozen=True)
class LookedUp:
    """The distinct markets of a box of cells, and what some of them lack."""

    rows: MarketRows
    #: The row of each cell.
    row: Ints
    missing: Missing
    #: What matters only to a jump that is implied.
    missing_for_jump: Missing
    #: Where a curve keeps today's rates, for want of its move.
    is_unmoved: Bools
    #: The part of `missing` that is about the curves.
    missing_curves: Missing


def look_up(
    markets: Markets, view: MarketView, currency: int, short_rates: tuple[Floats, Floats]
) -> LookedUp:
    """Return the markets that a box of cells sees, in the domestic and in one foreign currency.

    `short_rates` are the model's own, at home and abroad. Where a currency has no curve, a past
    move of upfronts is measured at those.
    """
    moves_upfronts = view.move is not None and "upfront" in markets.kinds
    index, row = distinct_cells([*view.arrays(), *(short_rates if moves_upfronts else ())])
    view = view.at(index)
    at_home = _Currency(markets, 0, picked(short_rates[0], index))
    abroad = _Currency(markets, currency, picked(short_rates[1], index))
    if view.move or view.size > 1:
        return replace(_look_up_rows(view, at_home, abroad), row=row)
    # A loop over one market asks for the same row again and again.
    key = currency, *(int(array[0]) for array in view.arrays())
    known: dict[Hashable, LookedUp] = markets.rows_looked_up
    if key not in known:
        known[key] = _look_up_rows(view, at_home, abroad)
    return replace(known[key], row=row)


def _look_up_rows(view: MarketView, at_home: "_Currency", abroad: "_Currency") -> LookedUp:
    """Gather the quotes and curves of each market that a view sees, and say what is missing.

    The anchor is the day's domestic quotes from which the FX jump is implied. What only an implied
    jump needs is listed apart from what every price needs.
    """
    markets, currency = abroad.markets, abroad.place

    domestic = anchor = at_home.quotes(view, view.quotes_day)
    if (view.anchor_day != view.quotes_day).any():
        anchor = at_home.quotes(view, view.anchor_day)
    foreign = abroad.quotes(view, view.anchor_day)
    domestic_curves, foreign_curves = at_home.curves(view), abroad.curves(view)
    rows = MarketRows(
        today=view.day,
        domestic=domestic,
        foreign=foreign,
        anchor=anchor,
        domestic_rates=domestic_curves.rates,
        foreign_rates=foreign_curves.rates,
        domestic_calendar=markets.calendar(0),
        foreign_calendar=markets.calendar(currency),
    )

    missing_curves = dict(domestic_curves.missing)
    for reason, where in foreign_curves.missing.items():
        missing_curves[reason] = missing_curves.get(reason, False) | where
    missing = at_home.unquoted(view.name, view.quotes_day, domestic) | missing_curves
    missing_for_jump = at_home.unquoted(view.name, view.anchor_day, anchor)
    missing_for_jump |= abroad.unquoted(view.name, view.anchor_day, foreign)
    is_unmoved = domestic_curves.is_unmoved | foreign_curves.is_unmoved
    return LookedUp(
        rows, np.arange(view.size), missing, missing_for_jump, is_unmoved, missing_curves
    )


def only_row(markets: Markets) -> MarketRows:
    """Return the first name on the first day, in the first two currencies."""
    view = MarketView.on_day(name=np.zeros(1, int), day=markets.ordinals[:1])
    no_rates = np.zeros(1), np.zeros(1)  # these matter only to a past move
    return look_up(markets, view, 1, no_rates).rows


def has_move(markets: Markets, view: MarketView, currency: int) -> Bools:
    """Return where all of a name's quotes in this currency are also on both days of its move."""
    assert view.move is not None
    is_quoted_today, was_quoted_at_start, was_quoted_at_stop = (
        np.isfinite(markets.array("quote")[markets.place_of(day), view.name, currency])
        for day in (view.day, view.move.start, view.move.stop)
    )
    has_change = was_quoted_at_start & was_quoted_at_stop
    return np.asarray((has_change | ~is_quoted_today).all(axis=-1))


@dataclass(frozen=True)
class _Curves:
    #: None if the model's own rate discounts.
    rates: Rates | None
    missing: Missing
    is_unmoved: Bools


@dataclass(frozen=True)
class _Currency:
    """Looks up one currency's data for the rows of a flat view."""

    markets: Markets
    place: int
    short_rates: Floats

    def quotes(self, view: MarketView, days: Ints) -> Quotes:
        """Return each row's quotes of these days, with what its past move multiplies them by."""
        markets = self.markets
        marks = markets.marks(markets.place_of(days), view.name, self.place)
        distinct_days, day = np.unique(days, return_inverse=True)
        ends = ends_of(markets.all_tenors, distinct_days, markets.roll)[day]
        has_run_out = ends - view.day[:, None] < 2  # as an earlier day's quote may have
        marks[:, 0][has_run_out] = np.nan
        moves = np.ones(ends.shape)
        if view.move and len(
            moved := np.flatnonzero(view.move.moves_quotes & (view.move.stop > 0))
        ):
            of_moved = replace(self, short_rates=self.short_rates[moved])
            # A ratio of 0 leaves no fit, so the name is then marked as unmoved.
            moves[moved] = np.nan_to_num(of_moved._ratios(view.take(moved)), nan=0.0)
        return Quotes(markets.kinds[self.place], markets.all_tenors, ends, marks, moves)

    def _ratios(self, view: MarketView) -> Floats:
        """Return the ratio of each quote over the rows' past moves [row, tenor].

        It is 1 where a day lacks the quote, and NaN where an upfront stands for no spread.
        """
        markets, move = self.markets, view.move
        assert move is not None
        before = self._spreads(MarketView.on_day(view.name, move.start))
        after = self._spreads(MarketView.on_day(view.name, move.stop))
        ratios = after / before
        if markets.kinds[self.place] == "upfront":
            # A pricer converts today's upfront on the moved curve, where it is another spread.
            rates_alone = replace(move, moves_quotes=np.zeros_like(move.moves_quotes))
            today = self._spreads(MarketView.on_day(view.name, view.day))
            ratios *= today / self._spreads(replace(view, move=rates_alone))
        days = markets.place_of([view.day, move.start, move.stop])
        lacks_quote = np.isnan(markets.array("quote")[days, view.name, self.place]).any(axis=0)
        return np.where(lacks_quote, 1.0, ratios)

    def _spreads(self, view: MarketView) -> Floats:
        """Return the rows' quotes [row, tenor], with an upfront as its quoted spread."""
        markets = self.markets
        if markets.kinds[self.place] != "upfront":
            days = markets.place_of(view.day)
            return np.asarray(markets.array("quote")[days, view.name, self.place])
        rates, quotes = self.curves(view).rates, self.quotes(view, view.day)
        shift = np.zeros(len(view.day)) if rates else self.short_rates
        model = StandardModel.of(view.day, markets.calendar(self.place), rates, shift)
        flat = FlatHazard.of_quotes(model, quotes)
        spreads = np.full(quotes.ends.shape, np.nan)
        spreads[quotes.is_quoted] = flat.quoted_bp(flat.marks.value)
        return spreads

    def unquoted(self, names: Ints, days: Ints, quotes: Quotes) -> Missing:
        """Return each reason why rows have no quotes in this currency, with its rows."""
        markets = self.markets
        rows = np.flatnonzero(~quotes.is_quoted.any(axis=1))
        if not len(rows):
            return {}
        names, places = names[rows], markets.place_of(days[rows])
        faults = np.nan_to_num(markets.array("quote_fault")[places, names, self.place], nan=-1)
        missing: Missing = defaultdict(lambda: np.zeros(len(days), bool))
        for fault, first in zip(*np.unique(faults, return_index=True), strict=True):
            reason = markets.why_unquoted(places[first], names[first], self.place)
            missing[reason or "its quotes have run out by that day"][rows[faults == fault]] = True
        return dict(missing)

    def curves(self, view: MarketView) -> _Curves:
        """Return each row's discount curve, times the change of the curve over its past move.

        Each distinct curve is built once. The result also says why some rows have none, and which
        are left unmoved because a day of their move has no curve.
        """
        if self.markets.curves[self.place] is None:
            return _Curves(None, {}, np.zeros(len(view.day), bool))
        no_move = np.full_like(view.day, NO_MOVE)
        starts, stops = (view.move.start, view.move.stop) if view.move else (no_move, no_move)
        (first,), curve_of_row = distinct_cells([view.day, view.rates_day, starts, stops])
        curve_of_row = np.broadcast_to(curve_of_row, view.day.shape).copy()
        days = np.column_stack([view.day, view.rates_day])[first]

        missing: Missing = {}
        parts: list[tuple[Ints, Floats, Floats]] = []
        is_unmoved = np.zeros(len(first), bool)
        for alike in grouped(days.astype(float)):
            curve = discount_curve(self.markets, self.place, *days[alike[0]].tolist())
            if isinstance(curve, str):
                missing[curve] = missing.get(curve, False) | np.isin(curve_of_row, alike)
                parts.append((alike, np.ones(1), np.ones(1)))
                continue
            changes = self._changes(starts[first[alike]], stops[first[alike]], curve.days_ahead)
            is_unmoved[alike] = np.isnan(changes[:, 0])
            parts.append(
                (alike, curve.days_ahead, curve.discounts * np.nan_to_num(changes, nan=1.0))
            )

        # Pack the curves into arrays, padded with NaN to the longest.
        shape = len(first), max(len(days_ahead) for _, days_ahead, _ in parts)
        rates = Rates(np.full(shape, np.nan), np.full(shape, np.nan), curve_of_row)
        for alike, days_ahead, discounts in parts:
            rates.days[alike, : len(days_ahead)] = days_ahead
            rates.discounts[alike, : len(days_ahead)] = discounts
        return _Curves(rates, missing, is_unmoved[curve_of_row])

    def _changes(self, starts: Ints, stops: Ints, days_ahead: Floats) -> Floats:
        """Return what each past move multiplies the discount factors by [move, pillar].

        That is 1 where there is no move, and NaN where one of its days has no curve.
        """
        changes = np.ones((len(stops), len(days_ahead)))
        has_move = stops != NO_MOVE
        if has_move.any():
            past_days, day = np.unique([starts[has_move], stops[has_move]], return_inverse=True)
            logs = np.full((len(past_days), len(days_ahead)), np.nan)
            for k, past_day in enumerate(past_days.tolist()):
                curve = discount_curve(self.markets, self.place, past_day, past_day)
                if not isinstance(curve, str):
                    logs[k] = curve.log_discounts(days_ahead)
            before, after = np.exp(logs)[day.reshape(2, -1)]
            changes[has_move] = after / before
        return changes
