"""The weights that turn curves into a contract's legs."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.model.arrays import BP, Floats, Ints, distinct_rows, grouped
from engine.model.cells import Cells
from engine.model.contract import Discounting, Schedule
from engine.model.market import DAY, Curve, schedule_of
from engine.rbf.timeline import Timeline, gauss
from engine.reduced.currency import Currency
from engine.reduced.legs import shift
from engine.reduced.marching import families
from engine.reduced.tables import Weights

#: Shifts of the rates are weighed in batches of this many shifts times contracts, to stay in cache.
_AT_ONCE = 200
#: The weights of so many contracts are kept for each of so many settings: a batch's days.
_MOST_KNOWN, _MOST_SETTINGS = 16, 512


def exact_weights(
    schedules: Sequence[Schedule], timeline: Timeline, discounting: Discounting, lag: float = 0.0
) -> Floats:
    """The weights [..., contract, 4, node] of the expectations as the model defines them.

    The first dimension is there if the discounting has been raised by several rates.
    """
    kinks = np.array(discounting.kinks)
    corners = np.concatenate([timeline.breaks, kinks, kinks - lag])
    times, accruing, covered = [], [], []
    for each in schedules:
        own = np.concatenate([[0.0, each.maturity], each.ends, corners])
        at, dt = gauss(np.unique(own[(own >= 0) & (own <= max(each.maturity, each.ends[-1]))]))
        times.append(at)
        accruing.append(dt * each.accrued(at))
        covered.append(dt * (at < each.maturity))
    at_default = discounting.shift(np.concatenate(times))
    when_settled = discounting.shift(np.concatenate(times) + lag) if lag else at_default
    on_default = np.concatenate(accruing) * at_default, np.concatenate(covered) * when_settled
    accrual, protection = timeline.functionals(times, np.array(on_default))

    # The principal is one more payment: of 1, at the end, and with no delay.
    ends = [np.append(each.ends, each.maturity) for each in schedules]
    amounts = np.concatenate([np.append(each.amounts, 1.0) for each in schedules])
    payments = np.concatenate([np.append(each.payments, each.maturity) for each in schedules])
    worth = discounting.worth(amounts, np.concatenate(ends), payments)
    is_principal = np.zeros(len(amounts), bool)
    is_principal[np.cumsum([len(own) for own in ends]) - 1] = True
    on_survival = worth * ~is_principal, worth * is_principal
    coupons, principal = timeline.functionals(ends, np.array(on_survival))
    return np.stack([coupons, accrual, protection, principal], axis=-2)


def paper_weights(schedule: Schedule, timeline: Timeline) -> Floats:
    """The weights [4, node] of the paper's sums, with one right-hand node a coupon."""
    dates, dt = schedule.ends, schedule.amounts
    return timeline.functionals([dates], np.array([dt, dt * dt, dt, dates == dates[-1]]))[:, 0]


def reads(currency: Currency, cells: Cells) -> frozenset[str]:
    """The parameters that the weights of a given schedule depend on."""
    if currency.market is None:
        return frozenset()
    return families.reads(currency, cells, ("rf",)) | {"settlement_lag", currency.rate_shift}


@dataclass(frozen=True)
class Setting:
    """Rows that share a day, a model of the short rate and a lag, and so most of their weights."""

    rows: Ints
    #: That of their day.
    currency: Currency
    discounting: Discounting
    #: The relative error of its shift.
    error: float
    lag: float
    #: What each row adds to the zero rates.
    rates: Floats

    def weigh(self, schedules: Sequence[Schedule]) -> tuple[Floats, Ints]:
        """`Weights` [rate, contract] for each distinct rate, and each row's place among those."""
        first, which = distinct_rows(self.rates[:, None])
        rates, step = self.rates[first], max(_AT_ONCE // len(schedules), 1)
        if len(rates) <= 2:  # as in one cell and its changes
            return np.concatenate([self._remembered(schedules, r) for r in rates.tolist()]), which
        batches = (rates[start : start + step] for start in range(0, len(rates), step))
        return np.concatenate([self._weigh(schedules, own) for own in batches]), which

    def _remembered(self, schedules: Sequence[Schedule], rate: float) -> Floats:
        """A contract is often a quoted one too, and most changes of a cell leave its weights."""
        side = self.currency
        known = _known(side.timeline, side.paper_legs, self.discounting, self.lag, rate)
        if not all(schedule in known for schedule in schedules):
            wanted = (*schedules, *(quote.schedule for quote in side.quotes))
            missing = [schedule for schedule in dict.fromkeys(wanted) if schedule not in known]
            found = dict(zip(missing, self._weigh(missing, rate)[0], strict=True))
            if len(known) + len(found) <= _MOST_KNOWN:
                known.update(found)
            known = known | found
        return np.array([[known[schedule] for schedule in schedules]])

    def _weigh(self, schedules: Sequence[Schedule], rates: Floats | float) -> Floats:
        timeline, raised = self.currency.timeline, self.discounting.raised(rates)
        shape = np.size(rates), len(schedules), Weights.columns(timeline)
        weights = Weights(timeline, np.empty(shape))
        if self.currency.paper_legs:
            weights.values[...] = [paper_weights(schedule, timeline) for schedule in schedules]
        else:
            weights.values[...] = exact_weights(schedules, timeline, raised, self.lag)
        weights.settlement[...] = raised.discount(np.array([each.settlement for each in schedules]))
        weights.rebate[...] = [each.rebate for each in schedules] * weights.settlement
        weights.panel[...] = timeline.panel(np.array([each.maturity for each in schedules]))
        weights.error[...] = self.error
        return weights.table


@lru_cache(maxsize=_MOST_SETTINGS)
def _known(*setting: Hashable) -> dict[Schedule, Floats]:
    return {}


_UNDISCOUNTED = Discounting()


@lru_cache(maxsize=_MOST_SETTINGS)
def _lone_discounting(
    fine: Currency, curve: Curve | None, parameters: tuple[float, ...]
) -> Discounting:
    return shift.discounting(fine, curve, shift.lone_rate_curves(fine, parameters).table[0])


def settings(currency: Currency, rows: Cells) -> Iterator[Setting]:
    if currency.market is None:
        yield Setting(np.arange(rows.size), currency, _UNDISCOUNTED, 0.0, 0.0, np.zeros(rows.size))
        return
    fine, rates = shift.finer(currency), rows[currency.rate_shift] * BP
    first, model = distinct_rows(models := shift.rate_rows(fine, rows))
    lone = tuple(models[0].tolist()) if len(first) == 1 else None
    solved = (
        shift.lone_rate_curves(fine, lone) if lone else shift.rate_curves(fine, rows.take(first))
    )
    days, lags = rows.values.get(DAY, np.zeros(rows.size)), rows["settlement_lag"]
    for own in grouped(np.column_stack([days, model, lags])):
        side, place = currency.on_day(days[own[0]]), model[own[0]]
        assert side.market is not None
        curve = side.market.curve(side.domestic)
        if lone:
            discounting = _lone_discounting(fine, curve, lone)
        else:
            discounting = shift.discounting(fine, curve, solved.table[place])
        error = float(solved.error[place, -1]) if curve else 0.0
        yield Setting(own, side, discounting, error, float(lags[own[0]]), rates[own])


def table(currency: Currency, rows: Cells, quote: int | None = None) -> Floats:
    """The `Weights` of each row's own contract, or of the one that is quoted in this place."""
    values = np.empty((rows.size, Weights.columns(currency.timeline)))
    terms = np.column_stack([rows["maturity"], rows["coupons_per_year"]])
    for setting in settings(currency, rows):
        side, (first, contract) = setting.currency, distinct_rows(own := terms[setting.rows])
        if quote is None:
            schedules = [
                schedule_of(side.market, side.domestic, *each) for each in own[first].tolist()
            ]
        else:
            schedules = [side.quotes[quote].schedule] * len(first)
        for start in range(0, len(schedules), _AT_ONCE):
            weights, rate = setting.weigh(schedules[start : start + _AT_ONCE])
            here = np.flatnonzero((start <= contract) & (contract < start + _AT_ONCE))
            values[setting.rows[here]] = weights[rate[here], contract[here] - start]
    return values
