"""When the quoted contracts end, and about what their upfronts are as spreads."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.tenors import months_of, rough_spreads_bp
from sweep.market import conventions


def ends_of(tenors: Sequence[str], ordinals: Ints, roll: str | None) -> Ints:
    """Return the ordinal on which each contract ends [day, tenor]. A tenor may be an end date."""
    months = [months_of(tenor) for tenor in tenors]
    ends = conventions.maturities(ordinals[:, None], np.array([m or 0 for m in months], int), roll)
    for k, tenor in enumerate(tenors):
        if months[k] is None:
            ends[:, k] = date.fromisoformat(tenor).toordinal()
    return ends


def running_spreads_bp(
    marks: Floats, tenors: Sequence[str], days: Ints, roll: str | None
) -> Floats:
    """Return about what upfronts [day, name, figure, tenor] stand for, with no leap at a roll."""
    years = (ends_of(tenors, days, roll) - days[:, None]) / 360  # as the premium accrues
    upfronts, coupons_bp, recoveries = np.moveaxis(marks, -2, 0)
    return rough_spreads_bp(upfronts, coupons_bp, recoveries, years[:, None])
