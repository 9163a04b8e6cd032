"""The weights that turn curves into a contract's legs."""

from collections.abc import Sequence

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.contract import Discounting, Schedule
from engine.rbf.timeline import Timeline, gauss
from engine.reduced import families, shift
from engine.reduced.currency import Currency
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
    return np.array(
        [
            timeline.functional(schedule.ends, discounting.coupons(schedule)),
            timeline.functional(times, dt * schedule.accrued(times) * discounting.shift(times)),
            timeline.functional(times, dt * (times < maturity) * discounting.shift(times + lag)),
            timeline.functional(maturity, discounting.shift(maturity)),
        ]
    )


def paper_weights(schedule: Schedule, timeline: Timeline) -> Floats:
    """The weights [4, node] of the paper's sums, with one right-hand node a coupon."""
    dates, dt = schedule.ends, schedule.amounts
    coupons = timeline.functional(dates, dt)
    principal = timeline.functional(dates[-1:], np.ones(1))
    return np.array([coupons, timeline.functional(dates, dt * dt), coupons, principal])


def reads(currency: Currency, cells: Cells) -> frozenset[str]:
    """The parameters that the weights of a given schedule depend on."""
    if currency.market is None:
        return frozenset()
    return families.reads(currency, cells, ("rf",)) | {"settlement_lag"}


def weigh(currency: Currency, rows: Cells, schedules: Sequence[Schedule]) -> Weights:
    """The weights of a schedule for each row."""
    timeline, market = currency.timeline, currency.market
    weights = Weights(timeline, np.zeros((rows.size, Weights.columns(timeline))))
    discountings = [Discounting()] * rows.size
    if market is not None:
        fine = shift.finer(currency)
        rates = shift.rate_curves(fine, rows)
        discountings = [shift.discounting(fine, row) for row in rates.table]
        if market.curve(currency.domestic):
            weights.error[:] = rates.error[:, -1]
    for row, (schedule, discounting) in enumerate(zip(schedules, discountings, strict=True)):
        if currency.paper_legs:
            weights.values[row] = paper_weights(schedule, timeline)
        else:
            lag = rows["settlement_lag"][row]
            weights.values[row] = exact_weights(schedule, timeline, discounting, lag)
        weights.settlement[row] = discounting.at_settlement(schedule)
        weights.rebate[row] = schedule.rebate * weights.settlement[row]
        weights.panel[row] = timeline.panel(schedule.maturity)
    return weights
