"""The weights that turn curves into a contract's legs."""

from functools import lru_cache

import numpy as np

from engine.model.arrays import BP, Floats, Ints, distinct_rows
from engine.model.cells import Cells
from engine.model.contract import Discounting, Schedule
from engine.model.market import schedule_of
from engine.rbf.timeline import Timeline, gauss
from engine.reduced.currency import Currency
from engine.reduced.legs import shift
from engine.reduced.marching import families
from engine.reduced.tables import Weights


def exact_weights(
    schedule: Schedule, timeline: Timeline, discounting: Discounting, lag: float = 0.0
) -> Floats:
    """The weights [4, node] of the expectations as the model defines them."""
    kinks = np.array(discounting.kinks)
    maturity = np.array([schedule.maturity])
    corners = [timeline.breaks, schedule.ends, maturity, kinks, kinks - lag]
    last = max(schedule.maturity, schedule.ends[-1])
    times, dt = gauss(np.unique(np.clip(np.concatenate(corners), 0, last)))
    on_default = [
        dt * schedule.accrued(times) * discounting.shift(times),
        dt * (times < maturity) * discounting.shift(times + lag),
    ]
    on_survival = np.zeros((2, len(schedule.ends) + 1))
    on_survival[0, :-1], on_survival[1, -1:] = (
        discounting.coupons(schedule),
        discounting.shift(maturity),
    )
    coupons, principal = timeline.functionals(np.append(schedule.ends, maturity), on_survival)
    return np.array([coupons, *timeline.functionals(times, np.array(on_default)), principal])


def paper_weights(schedule: Schedule, timeline: Timeline) -> Floats:
    """The weights [4, node] of the paper's sums, with one right-hand node a coupon."""
    dates, dt = schedule.ends, schedule.amounts
    return timeline.functionals(dates, np.array([dt, dt * dt, dt, dates == dates[-1]]))


def reads(currency: Currency, cells: Cells) -> frozenset[str]:
    """The parameters that the weights of a given schedule depend on."""
    if currency.market is None:
        return frozenset()
    return families.reads(currency, cells, ("rf",)) | {"settlement_lag", currency.rate_shift}


def discountings(currency: Currency, rows: Cells) -> tuple[list[tuple[Discounting, float]], Ints]:
    """Each distinct shift of the model's rate onto the market, with its error, and each row's."""
    if currency.market is None:
        return [(Discounting(), 0.0)], np.zeros(rows.size, np.intp)
    names = sorted(shift.READS | {currency.rate_shift})
    first, which = distinct_rows(np.column_stack([rows[name] for name in names]))
    fine, rows = shift.finer(currency), rows.take(first)
    rates = shift.rate_curves(fine, rows)
    errors = rates.error[:, -1] * bool(currency.market.curve(currency.domestic))
    own = zip(rates.table, rows[currency.rate_shift] * BP, errors, strict=True)
    return [(shift.discounting(fine, curves).raised(rate), e) for curves, rate, e in own], which


def table(currency: Currency, rows: Cells, schedule: Schedule | None = None) -> Floats:
    """The `Weights` of each row's own contract, or of the one that has this `schedule`."""
    found, which = discountings(currency, rows)
    terms = np.column_stack(
        [which, *(rows[k] for k in ("maturity", "coupons_per_year", "settlement_lag"))]
    )
    first, which = distinct_rows(terms)
    table = []
    for kind, maturity, frequency, lag in terms[first].tolist():
        discounting, error = found[int(kind)]
        own = schedule or schedule_of(currency.market, maturity, frequency)
        table.append(row(currency, own, discounting, lag, error))
    return np.array(table)[which]


def row(
    currency: Currency, schedule: Schedule, discounting: Discounting, lag: float, error: float = 0.0
) -> Floats:
    """One row of `Weights`."""
    return _row(currency.timeline, currency.paper_legs, schedule, discounting, lag, error)


@lru_cache(maxsize=256)  # without a market, both currencies have the same weights
def _row(
    timeline: Timeline,
    paper_legs: bool,
    schedule: Schedule,
    discounting: Discounting,
    lag: float,
    error: float,
) -> Floats:
    weights = Weights(timeline, np.empty(Weights.columns(timeline)))
    if paper_legs:
        weights.values[...] = paper_weights(schedule, timeline)
    else:
        weights.values[...] = exact_weights(schedule, timeline, discounting, lag)
    weights.settlement[...] = discounting.at_settlement(schedule)
    weights.rebate[...] = schedule.rebate * weights.settlement
    weights.panel[...], weights.error[...] = timeline.panel(schedule.maturity), error
    return weights.table
