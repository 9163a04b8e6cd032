"""The known shift that carries the model's short rate onto a market curve."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.contract import Discounting
from engine.model.market import Curve
from engine.model.parameters import FACTORS
from engine.reduced.currency import Currency
from engine.reduced.marching import curves
from engine.reduced.tables import Curves

READS = frozenset({*FACTORS["rf"], "sigma_z", "r"})


def finer(currency: Currency) -> Currency:
    """The shift divides by the rate's own curve, so that is solved far within the tolerance."""
    timeline = currency.timeline
    return replace(
        currency, timeline=replace(timeline, knots=(), tolerance=timeline.tolerance / 50)
    )


def rate_curves(fine: Currency, rows: Cells) -> Curves:
    """For each row, the curves of the short rate by itself."""
    return curves.solve(fine, ("rf",), rows.only(READS))


def _ratio(market: Curve, model: Callable[[Floats], Floats], times: Floats) -> Floats:
    return market(times) / model(times)


def discounting(fine: Currency, row: Floats) -> Discounting:
    """From one row of `rate_curves`."""
    model = partial(fine.timeline.at, Curves(fine.timeline, row).survival)
    curve = fine.market.curve(fine.domestic) if fine.market else None
    if curve is None:
        return Discounting(model)
    return Discounting(curve, partial(_ratio, curve, model), curve.times)
