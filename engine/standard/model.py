"""One currency's contracts under flat pieces of hazard: their legs, and the fit to their quotes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from engine.model.arrays import BP, Floats, Ints
from engine.model.calendar import FIRST_DAY, Calendar
from engine.model.moving.rows import Rates
from engine.model.unknowns import Unknown
from engine.standard.curves import UNDISCOUNTED, Credit, DiscountCurves
from engine.standard.kernels import FITTED

if TYPE_CHECKING:
    from engine.standard.kernels.closed_form import Dates, Discounts, Hazards

#: More coupon periods than any contract has.
_MOST_PERIODS = 1000
#: A curve with more pieces than this is the model's own, which is smooth.
_MOST_PILLARS = 100
_NO_FACTORS = np.zeros((0, 0, 0, 0))


@dataclass(frozen=True)
class Terms:
    """What each row's quotes [row, quote] are fair at, by rising end. An end of 0 is no quote."""

    ends: Ints
    coupons_bp: Floats
    upfronts: Floats
    #: The place of each among the tenors.
    tenors: Ints

    def take(self, rows: Ints) -> "Terms":
        return Terms(self.ends[rows], self.coupons_bp[rows], self.upfronts[rows], self.tenors[rows])


@dataclass(frozen=True)
class Bootstrapped:
    #: Its hazards are NaN in a row with no fit.
    credit: Credit
    #: How many times the relative error of the curves a level has [row, interval].
    sensitivity: Floats
    #: How each row ended, as the kernel says it, and at which of its quotes [row, 2].
    outcome: Ints

    def take(self, rows: Ints) -> "Bootstrapped":
        return Bootstrapped(self.credit.take(rows), self.sensitivity[rows], self.outcome[rows])


class StandardLegs(NamedTuple):
    """The values today of some contracts, per unit of notional."""

    protection: Floats
    #: That of a spread of 1, less the accrual rebate.
    annuity: Floats
    bond: Floats
    #: The discount factor to the day that the upfront is paid.
    settlement: Floats

    def value(self, coupons_bp: Floats) -> Floats:
        """Return the clean value to a buyer of protection who pays these coupons."""
        return self.protection - coupons_bp * BP * self.annuity


@dataclass(frozen=True)
class StandardModel:
    """The model in one currency, with a day and a discount curve for each row."""

    today: Ints
    calendar: Calendar
    curves: DiscountCurves
    #: The place of each row's curve, and what the row adds to its zero rates.
    place: Ints
    shift: Floats

    @classmethod
    def of(
        cls, today: Ints, calendar: Calendar, rates: Rates | None, shift: Floats
    ) -> "StandardModel":
        """Return the model on these curves. With no `rates`, the shift is the whole flat rate."""
        if rates is None:
            return cls(today, calendar, UNDISCOUNTED, np.zeros(len(today), int), shift)
        curves = DiscountCurves.of(rates.days / 365, rates.discounts)
        return cls(today, calendar, curves, rates.place, shift)

    def take(self, rows: Ints) -> "StandardModel":
        return replace(self, today=self.today[rows], place=self.place[rows], shift=self.shift[rows])

    def log_discounts(self, times: Floats) -> Floats:
        """Return the logarithms of each row's discount factors [row, time]."""
        places, curve = np.unique(self.place, return_inverse=True)
        piece = (self.curves.starts[places, None] <= times[:, None]).sum(axis=-1) - 1
        at = places[:, None], piece
        logs = self.curves.logs[at] - self.curves.forwards[at] * (times - self.curves.starts[at])
        return np.asarray(logs[curve] - self.shift[:, None] * times)

    def discounts(self, years: Floats) -> Floats:
        """Return each row's discount factor to its own time."""
        curves = self.curves
        at = self.place, (curves.starts[self.place] <= years[:, None]).sum(axis=1) - 1
        logs = curves.logs[at] - curves.forwards[at] * (years - curves.starts[at])
        return np.asarray(np.exp(logs - self.shift * years))

    def kinks(self, row: int) -> Floats:
        """Return the years at which one row's forward rate changes, unless its curve is smooth."""
        pillars = self.curves.starts[self.place[row]]
        return np.asarray(pillars if len(pillars) < _MOST_PILLARS else np.zeros(0))

    def legs(self, credit: Credit, rows: Ints, ends: Ints) -> StandardLegs:
        """Return the legs of contracts with these rows and ends. Those of a row should adjoin."""
        from engine.standard.kernels.closed_form import COLUMNS, price

        legs = np.empty((len(StandardLegs._fields), len(rows)))
        scratch = np.empty((_MOST_PERIODS, COLUMNS))
        price(_for_kernel(credit), *self._for_kernel(), rows, ends, scratch, legs)
        return StandardLegs(*legs)

    def bootstrap(self, terms: Terms, like: Credit, unknown: Unknown) -> Bootstrapped:
        """Scale the hazards of `like`, quote by quote, so that each quoted contract is fair.

        `unknown` bounds the scales. A row that has no fit gets NaN hazards, and its `outcome` says
        why and at which quote.
        """
        from engine.standard.kernels.closed_form import COLUMNS, Conditions, bootstrap

        hazards = _for_kernel(replace(like, hazards=np.zeros(like.hazards.shape)))
        conditions = Conditions(
            ends=terms.ends,
            coupons=_plain(terms.coupons_bp * BP),
            upfronts=_plain(terms.upfronts),
            path=_plain(like.hazards),
            lowest=unknown.lowest,
            highest=unknown.highest,
        )
        sensitivity = np.ones_like(hazards.rates)
        outcome = np.zeros((len(self.today), 2), int)
        scratch = np.empty((_MOST_PERIODS, COLUMNS))
        bootstrap(hazards, *self._for_kernel(), conditions, scratch, sensitivity, outcome)
        hazards.rates[outcome[:, 0] != FITTED] = np.nan
        return Bootstrapped(replace(like, hazards=hazards.rates), sensitivity, outcome)

    def _for_kernel(self) -> tuple["Discounts", "Dates"]:
        from engine.standard.kernels.closed_form import Dates, Discounts

        curves, calendar = self.curves, self.calendar
        return (
            Discounts(curves.starts, curves.logs, curves.forwards, self.place, _plain(self.shift)),
            Dates(self.today, calendar.coupon_days, calendar.following_days, FIRST_DAY),
        )


def _plain(array: Floats) -> Floats:
    """Return a writable array with no gaps, since a kernel is compiled again for any other."""
    return np.require(array, requirements=("C", "W"))


def _for_kernel(credit: Credit) -> "Hazards":
    from engine.standard.kernels.closed_form import Hazards

    factors = _NO_FACTORS if credit.factors is None else credit.factors
    return Hazards(*map(_plain, (credit.knots, credit.hazards, credit.recovery, factors)))
