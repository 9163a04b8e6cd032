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
    """Return the weights [..., contract, 4, node] that give the model's legs from its curves.

    The first dimension is there if the discounting has been raised by several rates.
    """
    kinks = np.array(discounting.kinks)
    corners = np.concatenate([timeline.breaks, kinks, kinks - lag])
    times, accruing, covered = [], [], []
    for schedule in schedules:
        dates = np.concatenate([[0.0, schedule.maturity], schedule.ends, corners])
        nodes, dt = gauss(
            np.unique(dates[(dates >= 0) & (dates <= max(schedule.maturity, schedule.ends[-1]))])
        )
        times.append(nodes)
        accruing.append(dt * schedule.accrued(nodes))
        covered.append(dt * (nodes < schedule.maturity))
    at_default = discounting.shift(np.concatenate(times))
    when_settled = discounting.shift(np.concatenate(times) + lag) if lag else at_default
    on_default = np.concatenate(accruing) * at_default, np.concatenate(covered) * when_settled
    accrual, protection = timeline.functionals(times, np.array(on_default))

    # The principal is one more payment: of 1, at the end, and with no delay.
    ends = [np.append(schedule.ends, schedule.maturity) for schedule in schedules]
    amounts = np.concatenate([np.append(schedule.amounts, 1.0) for schedule in schedules])
    payments = np.concatenate(
        [np.append(schedule.payments, schedule.maturity) for schedule in schedules]
    )
    worth = discounting.worth(amounts, np.concatenate(ends), payments)
    is_principal = np.zeros(len(amounts), bool)
    is_principal[np.cumsum([len(dates) for dates in ends]) - 1] = True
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
        """Return the weights of these schedules at one shift of the rates, through a cache.

        The quoted contracts are weighed along with any that is missing, since a fit will want them.
        """
        currency = self.currency
        known = _known(currency.timeline, currency.paper_legs, self.discounting, self.lag, rate)
        if not all(schedule in known for schedule in schedules):
            wanted = (*schedules, *(quote.schedule for quote in currency.quotes))
            missing = [schedule for schedule in dict.fromkeys(wanted) if schedule not in known]
            weighed = dict(zip(missing, self._weigh(missing, rate)[0], strict=True))
            if len(known) + len(weighed) <= _MOST_KNOWN:
                known.update(weighed)
            known = known | weighed
        return np.array([[known[schedule] for schedule in schedules]])

    def _weigh(self, schedules: Sequence[Schedule], rates: Floats | float) -> Floats:
        """Return the table of `Weights` [rate, contract] for these parallel shifts of the rates."""
        timeline = self.currency.timeline
        raised = self.discounting.raised(rates)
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
    """Yield each group of rows that share a day, a model of the short rate and a settlement lag.

    Each comes with its discounting, which fits that model to the day's market curve.
    """
    if currency.market is None:
        yield Setting(np.arange(rows.size), currency, _UNDISCOUNTED, 0.0, 0.0, np.zeros(rows.size))
        return
    refined = shift.finer(currency)
    rate_shifts = rows[currency.rate_shift] * BP
    rate_parameters = shift.rate_rows(refined, rows)
    first_rows, model_of_row = distinct_rows(rate_parameters)
    # If all rows have one model, its curves and its discounting come from a cache.
    only_model = tuple(rate_parameters[0].tolist()) if len(first_rows) == 1 else None
    if only_model:
        rate_curves = shift.lone_rate_curves(refined, only_model)
    else:
        rate_curves = shift.rate_curves(refined, rows.take(first_rows))
    days = rows.values.get(DAY, np.zeros(rows.size))
    lags = rows["settlement_lag"]
    for group in grouped(np.column_stack([days, model_of_row, lags])):
        row = group[0]
        on_day = currency.on_day(days[row])
        model = model_of_row[row]
        assert on_day.market is not None
        curve = on_day.market.curve(on_day.domestic)
        if only_model:
            discounting = _lone_discounting(refined, curve, only_model)
        else:
            discounting = shift.discounting(refined, curve, rate_curves.table[model])
        error = float(rate_curves.error[model, -1]) if curve else 0.0
        yield Setting(group, on_day, discounting, error, float(lags[row]), rate_shifts[group])


def table(currency: Currency, rows: Cells, quote: int | None = None) -> Floats:
    """Return the `Weights` of each row's own contract, or else of the quote at this position."""
    values = np.empty((rows.size, Weights.columns(currency.timeline)))
    terms = np.column_stack([rows["maturity"], rows["coupons_per_year"]])
    for setting in settings(currency, rows):
        on_day = setting.currency
        first, contract = distinct_rows(group_terms := terms[setting.rows])
        if quote is None:
            schedules = [
                schedule_of(on_day.market, on_day.domestic, *contract_terms)
                for contract_terms in group_terms[first].tolist()
            ]
        else:
            schedules = [on_day.quotes[quote].schedule] * len(first)
        for start in range(0, len(schedules), _AT_ONCE):
            weights, rate = setting.weigh(schedules[start : start + _AT_ONCE])
            in_batch = np.flatnonzero((start <= contract) & (contract < start + _AT_ONCE))
            values[setting.rows[in_batch]] = weights[rate[in_batch], contract[in_batch] - start]
    return values
