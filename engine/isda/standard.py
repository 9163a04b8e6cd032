"""One currency's contracts under flat pieces of hazard: their legs, and the fit to their quotes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from engine.model.arrays import BP, Floats, Ints
from engine.model.cells import Cells
from engine.model.market import Marks
from engine.model.moving import shocks
from engine.model.moving.rows import Calendar, Quotes, Rates
from engine.model.standard import shocked, shocked_upfront
from engine.reduced.fitting.fit import Unknown
from engine.reduced.fitting.hazard import HAZARD_LEVEL

if TYPE_CHECKING:
    from engine.rbf.kernels.isda import Dates, Discounts, Hazards

#: More coupon periods than any contract has.
_MOST_PERIODS = 1000
_NO_FACTORS = np.zeros((0, 0, 0, 0))


def _plain(array: Floats) -> Floats:
    """A kernel is compiled again for an array that is read-only, or has gaps."""
    return np.require(array, requirements=("C", "W"))


@dataclass(frozen=True)
class Credit:
    """Each row's survival: a flat hazard on each interval, and what multiplies its curves."""

    knots: Floats
    hazards: Floats
    recovery: Floats
    #: As the kernel's. None if recovery is constant, and nothing is tied to the hazard.
    factors: Floats | None = None

    @property
    def alive(self) -> Floats:
        """On the knots."""
        exposure = np.cumsum(self.hazards * np.diff(self.knots), axis=1)
        return np.exp(-np.pad(exposure, ((0, 0), (1, 0))))

    def for_kernel(self) -> "Hazards":
        from engine.rbf.kernels.isda import Hazards

        factors = _NO_FACTORS if self.factors is None else self.factors
        return Hazards(*map(_plain, (self.knots, self.hazards, self.recovery, factors)))


@dataclass(frozen=True)
class DiscountCurves:
    """As the kernel's `Discounts`, without its rows."""

    starts: Floats
    logs: Floats
    forwards: Floats

    @classmethod
    def of(cls, times: Floats, discounts: Floats) -> "DiscountCurves":
        """From [curve, pillar], with NaN after a curve's last. That forward goes on for ever."""
        zeros = np.zeros((len(times), 1))
        times, logs = np.hstack([zeros, times]), np.hstack([zeros, np.log(discounts)])
        starts = np.where(np.isnan(times[:, 1:]), np.inf, times[:, :-1])
        return cls(starts, logs[:, :-1].copy(), -np.diff(logs) / np.diff(times))


UNDISCOUNTED = DiscountCurves(*np.zeros((3, 1, 1)))


@dataclass(frozen=True)
class Terms:
    """What each row's quotes [row, quote] are fair at, by rising end. An end of 0 is no quote."""

    ends: Ints
    coupons_bp: Floats
    upfronts: Floats
    #: The place of each among the tenors.
    tenors: Ints

    def take(self, rows: Ints) -> "Terms":
        return Terms(*(array[rows] for array in vars(self).values()))


@dataclass(frozen=True)
class Bootstrapped:
    #: NaN in a row with no fit.
    credit: Credit
    #: How many times the relative error of the curves a level has [row, interval].
    sensitivity: Floats
    #: As the kernel's: how each row ended, and at which of its terms.
    outcome: Ints


@dataclass(frozen=True)
class Side:
    """The day and the discount curve of each row, in one currency."""

    today: Ints
    calendar: Calendar
    curves: DiscountCurves
    #: The place of each row's curve, and what it adds to the zero rates.
    place: Ints
    shift: Floats

    @classmethod
    def of(cls, today: Ints, calendar: Calendar, rates: Rates | None, shift: Floats) -> "Side":
        """With no `rates`, the shift is the whole of a flat rate."""
        if rates is None:
            return cls(today, calendar, UNDISCOUNTED, np.zeros(len(today), int), shift)
        curves = DiscountCurves.of(rates.days / 365, rates.discounts)
        return cls(today, calendar, curves, rates.place, shift)

    def take(self, rows: Ints) -> "Side":
        return replace(self, today=self.today[rows], place=self.place[rows], shift=self.shift[rows])

    def _for_kernel(self) -> tuple["Discounts", "Dates"]:
        from engine.rbf.kernels.isda import Dates, Discounts

        own, curves = self.calendar, self.curves
        return (
            Discounts(curves.starts, curves.logs, curves.forwards, self.place, self.shift),
            Dates(self.today, own.coupons, own.following, own.first),
        )

    def log_discounts(self, times: Floats) -> Floats:
        """[row, time]"""
        starts, logs, forwards = (array[self.place] for array in vars(self.curves).values())
        piece = (starts[:, None] <= times[:, None]).sum(axis=-1) - 1
        start, log, forward = (np.take_along_axis(a, piece, 1) for a in (starts, logs, forwards))
        return np.asarray(log - forward * (times - start) - self.shift[:, None] * times)

    def legs(self, credit: Credit, rows: Ints, ends: Ints) -> Floats:
        """[protection, annuity, bond or settlement; contract], with contracts sorted by row."""
        from engine.rbf.kernels.isda import COLUMNS, price

        legs, sums = np.empty((4, len(rows))), np.empty((_MOST_PERIODS, COLUMNS))
        price(credit.for_kernel(), *self._for_kernel(), rows, ends, sums, legs)
        return legs

    def bootstrap(self, terms: Terms, like: Credit, unknown: Unknown) -> Bootstrapped:
        """The hazards of `like`, times one level for each quote."""
        from engine.rbf.kernels.isda import COLUMNS, FITTED, Conditions, bootstrap

        hazards = replace(like, hazards=np.zeros(like.hazards.shape)).for_kernel()
        figures = map(_plain, (terms.coupons_bp * BP, terms.upfronts, like.hazards))
        coupons, upfronts, shape = figures
        conditions = Conditions(
            terms.ends, coupons, upfronts, shape, unknown.lowest, unknown.highest
        )
        sensitivity, outcome = np.ones_like(hazards.rates), np.zeros((len(self.today), 2), int)
        sums = np.empty((_MOST_PERIODS, COLUMNS))
        bootstrap(hazards, *self._for_kernel(), conditions, sums, sensitivity, outcome)
        hazards.rates[outcome[:, 0] != FITTED] = np.nan
        return Bootstrapped(replace(like, hazards=hazards.rates), sensitivity, outcome)

    def quoted_spreads_bp(self, quotes: Quotes) -> Floats:
        """Those that upfronts stand for [row, tenor]. NaN where no flat hazard gives one."""
        is_quoted, spreads = quotes.is_quoted, np.full(quotes.ends.shape, np.nan)
        model = self._flat(quotes)
        spreads[is_quoted] = model.quoted_bp(model.marks.value)
        return spreads

    def _flat(self, quotes: Quotes) -> "_Flat":
        is_quoted = quotes.is_quoted
        rows = self.take(is_quoted.nonzero()[0])
        return _Flat(rows, quotes.ends[is_quoted], quotes.marks_where(is_quoted))

    def terms(self, quotes: Quotes, rows: Cells, name: str) -> Terms:
        """After the rows' shocks to the quotes of the side `name`. NaN where those leave none."""
        is_quoted, shape = quotes.is_quoted, quotes.ends.shape
        scale, shift, coupons, upfronts = np.zeros((4, *shape))
        for k, tenor in enumerate(quotes.tenors):
            scale[:, k], shift[:, k] = shocks.shock(rows, name, tenor)
        marks, scale, shift = (
            quotes.marks_where(is_quoted),
            (scale * quotes.moves)[is_quoted],
            shift[is_quoted],
        )
        if quotes.kind == "par":
            coupons[is_quoted] = shocked(marks.value, scale, shift)
        else:
            upfronts[is_quoted] = shocked_upfront(self._flat(quotes), marks, scale, shift)
            coupons[is_quoted] = marks.coupon_bp + 0 * upfronts[is_quoted]
        ends = quotes.ends * is_quoted
        order = np.argsort(ends, axis=1, kind="stable")
        at = np.arange(len(order))[:, None], order
        return Terms(ends[at], coupons[at], upfronts[at], order)


@dataclass(frozen=True)
class _Flat:
    """A contract in each row, with the one flat hazard that links its spread to its upfront."""

    side: Side
    ends: Ints
    marks: Marks

    def _legs(self, coupons_bp: Floats, upfronts: Floats) -> Floats:
        count = len(self.ends)
        terms = Terms(
            self.ends[:, None], coupons_bp[:, None], upfronts[:, None], self.ends[:, None]
        )
        like = Credit(np.tile([0.0, 1.0], (count, 1)), np.ones((count, 1)), self.marks.recovery)
        credit = self.side.bootstrap(terms, like, HAZARD_LEVEL).credit
        return self.side.legs(credit, np.arange(count), self.ends)

    def upfront(self, quoted_bp: Floats) -> Floats:
        protection, annuity, _, settlement = self._legs(quoted_bp, np.zeros(len(quoted_bp)))
        return np.asarray((protection - self.marks.coupon_bp * BP * annuity) / settlement)

    def quoted_bp(self, upfront: Floats) -> Floats:
        protection, annuity, _, _ = self._legs(self.marks.coupon_bp, upfront)
        return np.asarray(protection / annuity / BP)
