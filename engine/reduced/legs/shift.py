"""The known shift that carries the model's short rate onto a market curve."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.contract import Discounting
from engine.model.market import Curve
from engine.model.parameters import FACTORS
from engine.rbf.timeline import Timeline
from engine.reduced.currency import Currency
from engine.reduced.marching import curves
from engine.reduced.tables import Curves

READS = (*FACTORS["rf"], "sigma_z", "r")


def finer(currency: Currency) -> Currency:
    """The shift divides by the rate's own curve, so that is solved far within the tolerance."""
    return replace(currency, timeline=_finer(currency.timeline), market=None)


@lru_cache(maxsize=64)  # a timeline works out its nodes once
def _finer(timeline: Timeline) -> Timeline:
    return replace(timeline, knots=(), tolerance=timeline.tolerance / 50)


def rate_curves(fine: Currency, rows: Cells) -> Curves:
    """For each row, the curves of the short rate by itself."""
    return curves.solve(fine, ("rf",), rows.only(READS))


def rate_rows(fine: Currency, rows: Cells) -> Floats:
    """[row, parameter]: all that the curves of the short rate depend on, in the order of READS."""
    view = fine.view(rows)
    view = view.replace(sigma_z=view["sigma_z"] * (view["rho_z_rf"] != 0), r=view["rf0"]).only(
        READS
    )
    return np.column_stack([np.broadcast_to(view[name], rows.size) for name in READS])


@lru_cache(maxsize=64)
def lone_rate_curves(fine: Currency, parameters: tuple[float, ...]) -> Curves:
    """Those of one row of `rate_rows`. Most sweeps have no other, and ask for it many times."""
    return rate_curves(fine, Cells.single(**dict(zip(READS, parameters, strict=True))).flat())


def _ratio(market: Curve, model: Callable[[Floats], Floats], times: Floats) -> Floats:
    return market(times) / model(times)


def discounting(fine: Currency, curve: Curve | None, row: Floats) -> Discounting:
    """From the market's curve, and one row of `rate_curves`."""
    model = partial(fine.timeline.at, Curves(fine.timeline, row).survival)
    if curve is None:
        return Discounting(model)
    return Discounting(curve, partial(_ratio, curve, model), curve.times)
