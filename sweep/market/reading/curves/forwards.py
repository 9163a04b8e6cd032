"""From the figures of a table of FX forwards to the points of a foreign curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from sweep.input import values
from sweep.market import conventions
from sweep.market.estimates import Series
from sweep.market.reading.curves.points import QUOTE_TERMS, periods
from sweep.market.reading.files import OTHER_CURRENCY, Faults
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown
from sweep.tables.figures import Figures
from sweep.tables.guessing.relative import SPOT, says_points
from sweep.tables.headings import by_word
from sweep.tables.labels import Labels
from sweep.tables.series import pair_among, usual_pair

#: The keys that only such a table has, beside `spot_days`.
OPTIONS = ("forwards", "pip")
#: What a point is worth, by the currency that a pair is quoted in.
_PIPS = {
    code: float(pip)
    for code, pip in by_word(
        {
            "0.01": "JPY",
            "0.0001": "AUD BRL CAD CHF CNH CNY DKK EUR GBP HKD ILS MXN NOK NZD PLN SEK SGD TRY "
            "USD ZAR",
        }
    ).items()
}
#: Against the dollar these settle after one business day, and all other pairs after two.
_NEXT_DAY = ("CAD", "PHP", "RUB", "TRY")
#: No two currencies' rates are further apart, a year.
_WIDEST_GAP = 0.6


@dataclass(frozen=True)
class Spot:
    """What a foreign curve from forwards rests on."""

    #: The price of the foreign currency on each day, from [market] fx.
    prices: Floats | None = None
    has_domestic_curve: bool = False
    #: Its prices on all days of the files, if they have dates.
    history: Series | None = None

    def on(self, days: Ints) -> Floats:
        """Return the price on any days, asked for or not, or NaN."""
        if self.history is None or not len(self.history.days):
            return np.full(len(days), np.nan if self.prices is None else self.prices[-1])
        known = conventions.as_ordinals(self.history.days)
        latest = np.searchsorted(known, days, "right") - 1
        return np.where(latest >= 0, np.exp(self.history.logs[latest]), np.nan)


def with_known_pairs(figures: Figures, domestic: str) -> Figures:
    """Once some rows name their pair, no other is taken for ours."""
    written = figures.cells("pair").otherwise(figures.cells("tenor"))
    if not (is_known := written.where(lambda text: bool(pair_among(text, figures.codes)))).any():
        return figures
    is_exotic = written.where(lambda text: domestic in text.upper())
    for k in np.flatnonzero(~is_known & ~is_exotic)[:1].tolist():
        what = f"{shown(written[k])} has no pair of currencies"
        raise figures.sheet.error(f"{what}; write one such as EURUSD", figures.line(k))
    return figures.keeping(is_known, OTHER_CURRENCY)


def currencies(figures: Figures, codes: Sequence[str | None], stated: Ints) -> Ints:
    """The place of each figure's foreign currency, by its pair or else as it is `stated`."""
    places = {
        pair: k
        for k, code in enumerate(codes)
        if k
        for pair in (f"{codes[0]}{code}", f"{code}{codes[0]}")
    }
    pairs = figures.pairs()
    return np.where(pairs.where(bool), pairs.each(lambda pair: places.get(pair, -1), int), stated)


def is_spot(tenors: Labels) -> Bools:
    return tenors.where(lambda text: text.upper() in (SPOT, "SP", "0D"))


@dataclass(frozen=True)
class Forwards:
    """The figures of one pair, each once for every day that it serves."""

    figures: Figures
    today: Ints
    domestic: str
    foreign: str
    options: Mapping[str, Any]

    def _spots(self, amounts: Floats, given: Floats) -> tuple[Floats, Bools]:
        """Each one's spot rate as its pair is quoted, and whether that is per domestic unit.

        The table's own goes first. With no pair, a price that is near a spot rate tells which.
        """
        own = is_spot(self.figures.tenors())
        days, which = np.unique(self.today, return_inverse=True)
        by_day = np.full(len(days), np.nan)
        by_day[which[own]] = amounts[own]
        spots, pairs = by_day[which], self.figures.pairs()
        is_inverse = np.full(
            len(amounts), usual_pair(self.domestic, self.foreign)[:3] == self.domestic
        )
        seen = np.where(np.isnan(spots) & ~self._headed_as_points, amounts, spots)
        with np.errstate(all="ignore"):
            direct, inverse = (np.abs(np.log(seen / price)) for price in (given, 1 / given))
        if (
            is_clear := (np.minimum(direct, inverse) < 0.02) & (np.abs(direct - inverse) > 0.04)
        ).any():
            is_inverse[...] = (inverse < direct)[is_clear].mean() > 0.5
        is_inverse = np.where(
            pairs.where(bool), pairs.where(lambda pair: pair[:3] == self.domestic), is_inverse
        )
        return np.where(np.isnan(spots), np.where(is_inverse, 1 / given, given), spots), is_inverse

    @property
    def _headed_as_points(self) -> Bools:
        return np.array([says_points(each) for each in self.figures.sheet.headings])[
            self.figures.column
        ]

    def _are_points(self, amounts: Floats, spots: Floats, is_forward: Bools) -> bool:
        if "forwards" in self.options:
            return values.keyword(self.options["forwards"], ("points", "outright")) == "points"
        if self._headed_as_points[is_forward].any():
            return True
        shares = (amounts / spots)[is_forward & np.isfinite(spots)]
        is_near = (shares > 0.5) & (shares < 2)
        if len(shares) and not is_near.all() and 2 * is_near.sum() >= len(shares):
            raise RefusalError(
                'these may be outrights or points; say which beside file, as in forwards = "points"'
            )
        return not is_near.all()

    def _pip(self, quoted_in: str) -> float:
        if "pip" in self.options:
            if not 0 < (pip := values.finite(self.options["pip"])) <= 1:
                raise RefusalError("pip: it is what a point is worth; write one such as 0.0001")
            return pip
        if quoted_in not in _PIPS:
            raise RefusalError(
                f"points in {quoted_in} have no one size; give it beside file, as in pip = 0.01"
            )
        return _PIPS[quoted_in]

    @property
    def _spot_days(self) -> int:
        pair = {self.domestic, self.foreign}
        usual = 1 if "USD" in pair and pair & {*_NEXT_DAY} else 2
        return values.whole(self.options.get("spot_days", usual), 0, 5)

    def points(self, given: Floats, faults: Faults) -> tuple[Floats, Ints, str]:
        """Those of `Markets.curve`, about when each ends, and what the figures were taken for.

        `given` is each one's spot rate from [market] fx, or NaN. A spot rate ends on its own day.
        """
        figures, none = self.figures, np.zeros(len(self.today))
        amounts = sum(amount.value for amount, _ in figures.sides) / len(figures.sides) + none
        (spots, is_inverse), is_forward = self._spots(amounts, given), ~is_spot(figures.tenors())
        what = "outrights"
        if self._are_points(amounts, spots, is_forward):
            pips = [
                self._pip(code)
                for code in (self.domestic, self.foreign)
                if (is_inverse == (code == self.foreign)).any()
            ]
            amounts = spots + amounts * np.where(is_inverse, pips[-1], pips[0])
            what = f"points of {pips[0]:g}"
        with np.errstate(all="ignore"):
            ratios = np.where(is_inverse, spots / amounts, amounts / spots)
        months, days, stated = terms = np.zeros((3, len(none)), int)
        of_forwards = Faults.of(figures.take(is_forward))
        terms[:, is_forward] = periods(
            figures.take(is_forward), date.fromordinal(int(self.today.max())), of_forwards
        )
        places = np.cumsum(is_forward) - 1
        faults.add(
            is_forward & of_forwards.is_faulty[places], lambda k: of_forwards.reason(int(places[k]))
        )
        ends = np.where(stated > 0, stated, conventions.later(self.today, months, days))
        faults.add(
            np.isnan(spots),
            lambda k: "its day has no spot rate; add one to [market] fx, or a row Spot",
        )
        faults.add(
            ends < self.today,
            lambda k: f"{date.fromordinal(ends[k])} is before its day; correct it",
        )
        with np.errstate(all="ignore"):
            gap = np.abs(np.log(ratios)) / np.maximum((ends - self.today) / 365, 1 / 12)
        cure = 'check the spot rate, and say pair, pip or forwards = "points" beside file'
        faults.add(
            is_forward & ~(gap <= _WIDEST_GAP),
            lambda k: f"{figures.text(k, figures.column)} is too far from spot, as {what}; {cure}",
        )
        pair = self.domestic + self.foreign if is_inverse[0] else self.foreign + self.domestic
        points = np.column_stack(
            [ratios, months, days, stated, none + self._spot_days, *[none] * QUOTE_TERMS]
        )
        return points, ends, f"{pair} forwards, as {what}"
