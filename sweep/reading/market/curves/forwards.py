"""From the figures of a table of FX forwards to the points of a foreign curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from sweep.market import conventions
from sweep.market.estimates import Series
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown
from sweep.reading import values
from sweep.reading.market.curves.points import QUOTE_TERMS, periods
from sweep.reading.market.files import OTHER_CURRENCY, Faults
from sweep.reading.tables.amounts import amounts_in
from sweep.reading.tables.description import FIGURE
from sweep.reading.tables.figures import Figures
from sweep.reading.tables.guessing.relative import SPOT, says_points
from sweep.reading.tables.headings import by_word
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.series import pair_among, usual_pair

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
#: Rates that are this close at every tenor suggest forwards that were read far too small.
_NARROWEST_GAP = 0.001
#: The rates of two main currencies are seldom further apart, and no rate is often lower.
_MAIN_CURRENCIES = {"AUD", "CAD", "CHF", "DKK", "EUR", "GBP", "JPY", "NOK", "NZD", "SEK", "USD"}
_WIDEST_MAIN_GAP = 0.1
_LOWEST_RATE = -0.03
#: Keys beside `file`, with their values.
Keys = Mapping[str, str | float]


@dataclass(frozen=True)
class Spot:
    """What a foreign curve from forwards rests on."""

    #: The price of the foreign currency on each day, from [market] fx.
    prices: Floats | None = None
    has_domestic_curve: bool = False
    #: Its prices on all days of the files, if they have dates.
    history: Series | None = None
    #: About the highest rate of the domestic curve on each day, if that could be read.
    domestic_rates: Floats | None = None

    def on(self, days: Ints) -> Floats:
        """Return the price on any days, asked for or not, or NaN."""
        if self.history is None or not len(self.history.days):
            return np.full(len(days), np.nan if self.prices is None else self.prices[-1])
        known = conventions.as_ordinals(self.history.days)
        latest = np.searchsorted(known, days, "right") - 1
        return np.where(latest >= 0, np.exp(self.history.logs[latest]), np.nan)


def with_known_pairs(figures: Figures, domestic: str) -> Figures:
    """Return only the forwards that name a known pair, or all of them if none does.

    A row that names neither a pair nor the domestic currency is then refused.
    """
    written = figures.cells("pair").otherwise(figures.cells("tenor"))
    if not (is_known := written.where(lambda text: bool(pair_among(text, figures.codes)))).any():
        return figures
    is_exotic = written.where(lambda text: domestic in text.upper())
    for k in np.flatnonzero(~is_known & ~is_exotic)[:1].tolist():
        what = f"{shown(written[k])} has no pair of currencies"
        raise figures.sheet.error(f"{what}; write one such as EURUSD", figures.line(k))
    return figures.keeping(is_known, OTHER_CURRENCY)


def currencies(figures: Figures, codes: Sequence[str | None], stated: Ints) -> Ints:
    """Return the index in `codes` of each forward's foreign currency, by its pair or `stated`.

    It is -1 for a pair that is not of this market.
    """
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


def _written(keys: Keys) -> str:
    return ", ".join(
        f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value:g}"
        for key, value in keys.items()
    )


def _quoted_side(figures: Figures, price: str) -> Floats:
    """Return the "bid" or the "ask" of each figure, also beside a mid, or NaN if it has none."""
    uses = figures.description.columns
    terms = [replace(use, price="", spare=False) for use in uses]
    sided = [k for k in figures.description.positions(FIGURE) if uses[k].price == price]
    side = np.full(len(figures), np.nan)
    for column in np.unique(figures.column).tolist():
        matches = [k for k in sided if terms[k] == terms[column]]
        if len(matches) == 1:
            (amounts,) = amounts_in(figures.sheet, matches, [True])
            in_column = figures.column == column
            side[in_column] = amounts.value[figures.row[in_column]]
    return side


@dataclass(frozen=True)
class Forwards:
    """The figures of one pair, each once for every day that it serves."""

    figures: Figures
    today: Ints
    domestic: str
    foreign: str
    options: Mapping[str, Any]
    #: For each figure, the price of the foreign currency from [market] fx, or NaN.
    fx: Floats
    #: For each figure, about the highest domestic rate of its day, or NaN.
    domestic_rates: Floats
    #: Whether the market has other foreign currencies, which the same keys might reach.
    is_one_of_several: bool = False

    @cached_property
    def _mids(self) -> Floats:
        sides = [amount.value for amount, _ in self.figures.sides]
        return np.asarray(np.sum(np.divide(sides, len(sides)), axis=0))  # this cannot overflow

    @cached_property
    def _is_forward(self) -> Bools:
        return ~is_spot(self.figures.tenors())

    def _on_its_day(self, holds: Bools) -> Bools:
        """Return, for each figure, whether this holds for some forward of the same day."""
        return np.isin(self.today, self.today[holds & self._is_forward])

    @cached_property
    def _table_spots(self) -> Floats:
        """The spot rate that the table has for each figure's day, or NaN."""
        days, day = np.unique(self.today, return_inverse=True)
        by_day = np.full(len(days), np.nan)
        by_day[day[~self._is_forward]] = self._mids[~self._is_forward]
        return by_day[day]

    @cached_property
    def _pair_by_prices(self) -> str:
        """Return the pair, the way round in which the prices clearly fit [market] fx.

        It is "" if they fit neither way clearly.
        """
        may_be_outright = np.isnan(self._table_spots) & ~self._headed_as_points
        prices = np.where(may_be_outright, self._mids, self._table_spots)
        with np.errstate(all="ignore"):
            off_direct = np.abs(np.log(prices / self.fx))
            off_inverse = np.abs(np.log(prices * self.fx))
            is_near = np.minimum(off_direct, off_inverse) < 0.02
            is_clear = is_near & (np.abs(off_direct - off_inverse) > 0.04)
        if not is_clear.any():
            return ""
        fits_inverse = (off_inverse < off_direct)[is_clear].mean() > 0.5
        return self.domestic + self.foreign if fits_inverse else self.foreign + self.domestic

    @cached_property
    def _is_inverse(self) -> Bools:
        """Whether each figure is a price of the domestic currency, as USDJPY is of the dollar."""
        likely = self._pair_by_prices or usual_pair(self.domestic, self.foreign)
        return self.figures.pairs().where(lambda pair: (pair or likely)[:3] == self.domestic)

    @property
    def _pair(self) -> str:
        """That of the first forward. A column of spot rates may name none."""
        if self._is_inverse[self._is_forward.argmax()]:
            return self.domestic + self.foreign
        return self.foreign + self.domestic

    @property
    def _first_pip(self) -> float:
        return self._pip(self._pair[3:])

    @cached_property
    def _spots(self) -> Floats:
        """Each figure's spot rate as its pair is quoted. The table's goes before [market] fx."""
        from_fx = np.where(self._is_inverse, 1 / self.fx, self.fx)
        return np.where(np.isnan(self._table_spots), from_fx, self._table_spots)

    @cached_property
    def _headed_as_points(self) -> Bools:
        by_column = [says_points(heading) for heading in self.figures.sheet.headings]
        return np.array(by_column)[self.figures.column]

    @cached_property
    def _are_points(self) -> bool:
        """Return whether the forwards are points rather than outright rates.

        The user's key decides, or else the headings, or else whether they lie near the spot rate.
        """
        if "forwards" in self.options:
            return values.keyword(self.options["forwards"], ("points", "outright")) == "points"
        if self._headed_as_points[self._is_forward].any():
            return True
        columns = np.unique(self.figures.column[self._is_forward]).tolist()
        if any("outright" in self.figures.sheet.headings[k].text.lower() for k in columns):
            return False
        with np.errstate(all="ignore"):
            ratios_to_spot = (self._mids / self._spots)[self._is_forward & np.isfinite(self._spots)]
        is_near = (ratios_to_spot > 0.5) & (ratios_to_spot < 2)
        if len(ratios_to_spot) and not is_near.all() and 2 * is_near.sum() >= len(ratios_to_spot):
            raise RefusalError(
                "these may be outrights or points; say which beside `file`, with "
                'forwards = "outright" or forwards = "points"'
            )
        return not is_near.all()

    def _pip(self, quoted_in: str) -> float:
        """Return what one forward point is worth: as given, or as usual in this currency."""
        if "pip" in self.options:
            if not 0 < (pip := values.finite(self.options["pip"])) <= 1:
                raise RefusalError("pip: it is what a point is worth; write one such as 0.0001")
            return pip
        if quoted_in not in _PIPS:
            raise RefusalError(
                f"points in {quoted_in} have no one size; give it beside `file`, as in pip = 0.01"
            )
        return _PIPS[quoted_in]

    @cached_property
    def _pips(self) -> Floats:
        pips = np.zeros(len(self.today))
        for code, is_in_it in (self.foreign, self._is_inverse), (self.domestic, ~self._is_inverse):
            if is_in_it.any():
                pips[is_in_it] = self._pip(code)
        return pips

    @cached_property
    def _is_unsigned_discount(self) -> Bools:
        """Return which forward points are negative, though they are written with no sign.

        Dealers leave out the sign of points, and show a discount by a bid above its ask.
        """
        bids = _quoted_side(self.figures, "bid")
        asks = _quoted_side(self.figures, "ask")
        has_signs = self._on_its_day((bids < 0) | (asks < 0) | (self._mids < 0))
        # A bid that equals its ask shows nothing, so it goes with the other tenors.
        only_discounts = self._on_its_day(bids > asks) & ~self._on_its_day(bids < asks)
        is_discount = (bids > asks) | ((bids == asks) & only_discounts)
        return np.asarray(is_discount & self._is_forward & ~has_signs)

    @cached_property
    def _ratios(self) -> Floats:
        """Each forward price of the foreign currency, as a multiple of its spot price."""
        outrights = self._mids
        if self._are_points:
            points = np.where(self._is_unsigned_discount, -self._mids, self._mids)
            outrights = self._spots + points * self._pips
        with np.errstate(all="ignore"):
            return np.where(self._is_inverse, self._spots / outrights, outrights / self._spots)

    @property
    def _taken_for(self) -> str:
        return f"points of {self._first_pip:g}" if self._are_points else "outrights"

    @property
    def _spot_days(self) -> int:
        pair = {self.domestic, self.foreign}
        usual = 1 if "USD" in pair and pair & {*_NEXT_DAY} else 2
        return values.whole(self.options.get("spot_days", usual), 0, 5)

    def _gaps(self, years: Floats) -> Floats:
        """Return by how much each forward puts the foreign rate above the domestic one."""
        with np.errstate(all="ignore"):
            return np.asarray(-np.log(self._ratios) / years)

    def _is_too_far(self, years: Floats) -> Bools:
        gaps = self._gaps(np.maximum(years, 1 / 12))
        return self._is_forward & ~(np.abs(gaps) <= _WIDEST_GAP)

    def _is_implausible(self, years: Floats) -> Bools:
        # Over a year's end a short forward may well imply a wild rate, so it is given more room.
        gaps = self._gaps(np.maximum(years, 1 / 4))
        are_main = {self.domestic, self.foreign} <= _MAIN_CURRENCIES
        is_wide = np.abs(gaps) > (_WIDEST_MAIN_GAP if are_main else _WIDEST_GAP)
        is_low = (gaps < 0) & (self.domestic_rates + gaps < _LOWEST_RATE)
        return self._is_forward & (is_wide | is_low)

    def _is_like_domestic(self, years: Floats) -> Bools:
        """Return which forwards are of a day on which the two curves agree at every tenor."""
        gaps = self._gaps(np.maximum(years, 1 / 365))
        return self._is_forward & ~self._on_its_day(np.abs(gaps) > _NARROWEST_GAP)

    def _saying(self, keys: Keys) -> "Forwards":
        """Return these forwards as they would be read with more keys beside `file`."""
        figures = self.figures
        if "pair" in keys:
            uses = figures.description.columns
            columns = tuple(replace(use, pair=str(keys["pair"])) for use in uses)
            figures = replace(figures, description=replace(figures.description, columns=columns))
        return replace(self, figures=figures, options={**self.options, **keys})

    def _corrections(self, years: Floats, among: Bools, candidates: Sequence[Keys]) -> list[Keys]:
        """Return those alternative keys, such as another pip, that make the forwards believable.

        With them, none of the forwards `among` implies an implausible rate, and they do not all
        imply just the domestic one.
        """
        corrections = []
        for keys in candidates:
            trial = self._saying(keys)
            try:
                is_odd = trial._is_too_far(years) | trial._is_implausible(years)
                is_flat = trial._is_like_domestic(years)[among].all()
            except RefusalError:
                continue
            if not is_flat and not is_odd[among].any():
                corrections.append(keys)
        return corrections

    def _other_readings(self) -> list[Keys]:
        """Return the keys that might correct forwards which are too far from spot."""
        other_pair: Keys = {"pair": self._pair[3:] + self._pair[:3]}
        if not self._are_points:
            return [other_pair, {"forwards": "points"}]
        smaller_pips: list[Keys] = [{"pip": self._first_pip / by} for by in (10, 100)]
        return [other_pair, {"forwards": "outright"}, *smaller_pips]

    @property
    def _beside_file(self) -> str:
        if not self.is_one_of_several:
            return "beside `file`"
        entry = f"foreign_curve = {{ {self.foreign} = {{ file = ... }}, ... }}"
        return f"beside `file`, in an entry for {self.foreign} alone, as in {entry}"

    def points(self, faults: Faults) -> tuple[Floats, Ints, str]:
        """Return the forwards as curve points, their ends, and words on how they were read.

        A point has the forward over spot, the tenor's months and days, any stated end, and the spot
        lag. The ends are approximate, and that of a spot rate is its own day. Unusable forwards are
        added to `faults`.
        """
        figures, is_forward = self.figures, self._is_forward
        months, days, stated = terms = np.zeros((3, len(figures)), int)
        of_forwards = Faults.of(figures.take(is_forward))
        terms[:, is_forward] = periods(
            figures.take(is_forward), date.fromordinal(int(self.today.max())), of_forwards
        )
        places = np.cumsum(is_forward) - 1
        has_bad_tenor = np.zeros_like(is_forward)
        has_bad_tenor[is_forward] = of_forwards.is_faulty
        faults.add(has_bad_tenor, lambda k: of_forwards.reason(int(places[k])))
        ends = np.where(stated > 0, stated, conventions.later(self.today, months, days))
        faults.add(
            np.isnan(self._spots),
            lambda k: "its day has no spot rate; add one to [market] fx, or a row Spot",
        )
        faults.add(
            ends < self.today,
            lambda k: f"{date.fromordinal(ends[k])} is before its day; correct it",
        )
        self._refuse_far_forwards((ends - self.today) / 365, faults)
        spot_days = np.full(len(figures), self._spot_days)
        no_quote = np.zeros((len(figures), QUOTE_TERMS))
        points = np.column_stack([self._ratios, months, days, stated, spot_days, no_quote])
        what = f"{self._pair} forwards, as {self._taken_for}"
        if self._are_points and self._is_unsigned_discount.any():
            what += ", at a discount where the bid is above the ask"
        return points, ends, what

    def _refuse_far_forwards(self, years: Floats, faults: Faults) -> None:
        """Add a fault for each forward too far from spot, with any reading that would cure it."""
        is_readable = self._is_forward & ~faults.is_faulty
        is_too_far = self._is_too_far(years) & is_readable
        if not is_too_far.any():
            return
        cure = "check it and the spot rate"
        if corrections := self._corrections(years, is_readable, self._other_readings()):
            cure += f", or say {' or '.join(map(_written, corrections))} {self._beside_file}"
        what = f"is too far from spot, as {self._taken_for}; {cure}"
        faults.add(is_too_far, lambda k: f"{self.figures.text(k, self.figures.column)} {what}")

    def doubts(self, ends: Ints, is_usable: Bools) -> list[str]:
        """Return notes on a curve that may have been misread, with the keys that settle that."""
        years = (ends - self.today) / 365
        is_usable = is_usable & self._is_forward
        if not is_usable.any():
            return []
        about_curve = (
            self._doubt_of_narrow_gap(years, is_usable)
            or self._doubt_of_wide_gap(years, is_usable)
            or self._doubt_of_pair(years, is_usable)
        )
        return [note for note in (about_curve, self._doubt_of_signs(is_usable)) if note]

    def _question(self, finding: str, corrections: Sequence[Keys], as_read: Keys) -> str:
        """Return a warning on how forwards were read, with the keys that correct or confirm it.

        It is "" if the scenario already has the confirming keys, `as_read`.
        """
        if as_read.keys() <= self.options.keys():
            return ""
        cure = "check the forwards and the spot rate"
        if corrections:
            cure = f"say {' or '.join(map(_written, corrections))}"
        return (
            f"as {self._pair} {self._taken_for}, {finding}; if that is wrong, {cure}, and if it is "
            f"right, say {_written(as_read)} {self._beside_file}"
        )

    def _when(self, holds: Bools, is_usable: Bools) -> str:
        """Return words for the days on which something holds, unless it does on all."""
        days = np.unique(self.today[holds])
        count = len(np.unique(self.today[is_usable]))
        if len(days) == count:
            return ""
        return f" on {len(days):,} of {count:,} days, first on {date.fromordinal(int(days[0]))}"

    def _doubt_of_narrow_gap(self, years: Floats, is_usable: Bools) -> str:
        """Return a warning if the forwards imply almost the domestic rates, or else ""."""
        is_flat = self._is_like_domestic(years) & is_usable
        if not is_flat.any():
            return ""
        finding = (
            f"the forwards put {self.foreign} rates within {_NARROWEST_GAP * 1e4:g} bp of "
            f"{self.domestic} rates at every tenor{self._when(is_flat, is_usable)}"
        )
        if not self._are_points:
            return self._question(finding, [], {"forwards": "outright"})
        corrections = self._corrections(years, is_usable, [{"forwards": "outright"}, {"pip": 1}])
        return self._question(finding, corrections, {"pip": self._first_pip})

    def _gap_in_words(self, years: Floats, among: Bools) -> str:
        """Return the widest of these forwards' gaps."""
        gaps = self._gaps(np.maximum(years, 1 / 365))[among]
        gap = gaps[np.abs(gaps).argmax()]
        side = "above" if gap > 0 else "below"
        return f"{self.foreign} rates up to {abs(gap):.1%} {side} {self.domestic} rates"

    def _doubt_of_wide_gap(self, years: Floats, is_usable: Bools) -> str:
        """Return a warning if the forwards imply an implausible gap between rates, or else ""."""
        is_odd = self._is_implausible(years) & is_usable
        if not is_odd.any():
            return ""
        gap = self._gap_in_words(years, is_odd)
        finding = f"the forwards put {gap}{self._when(is_odd, is_usable)}, which is implausible"
        as_read: dict[str, str | float] = {"pair": self._pair}
        if self._are_points:
            as_read["pip"] = self._first_pip
        corrections = self._corrections(years, is_usable, self._other_readings())
        return self._question(finding, corrections, as_read)

    def _doubt_of_pair(self, years: Floats, is_usable: Bools) -> str:
        """Return a warning if the pair is probably the wrong way round, or else "".

        Points do not show which way round they are, and a table may name its pair backwards.
        """
        if self._pair_by_prices:
            likely = self._pair_by_prices
            evidence = f"the prices fit {likely}"
        elif self._are_points:
            likely = usual_pair(self.domestic, self.foreign)
            evidence = f"the market quotes {likely}"
        else:
            return ""
        if likely == self._pair:
            return ""
        finding = f"the forwards put {self._gap_in_words(years, is_usable)}, but {evidence}"
        corrections = self._corrections(years, is_usable, [{"pair": likely}])
        return self._question(finding, corrections, {"pair": self._pair})

    def _doubt_of_signs(self, is_usable: Bools) -> str:
        """Return a warning if a discount among premiums may be only a crossed quote, or else ""."""
        if not self._are_points:
            return ""
        is_discount = self._is_unsigned_discount & is_usable
        is_among_premiums = is_discount & self._on_its_day(is_usable & ~is_discount)
        if not is_among_premiums.any():
            return ""
        return (
            f"line {self.figures.line(int(is_among_premiums.argmax()))} has its bid above its ask, "
            "and is read as a discount beside premiums; if it is a premium, swap the two, and if "
            "not, write them with a minus sign"
        )
