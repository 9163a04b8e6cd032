"""The labels of quoted contracts, such as 5Y or 2017-06-20, and about what their quotes are."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from engine.model.arrays import Floats, Ints
from sweep.market import conventions


def months_of(tenor: str) -> int | None:
    """None for an end date."""
    return int(tenor[:-1]) * {"Y": 12, "M": 1}[tenor[-1]] if tenor[-1] in "YM" else None


def ends_of(tenors: Sequence[str], ordinals: Ints, roll: str | None) -> Ints:
    """The ordinal on which each contract ends [day, tenor]."""
    months = [months_of(tenor) for tenor in tenors]
    ends = conventions.maturities(ordinals[:, None], np.array([m or 0 for m in months], int), roll)
    for k in (k for k, count in enumerate(months) if count is None):
        ends[:, k] = date.fromisoformat(tenors[k]).toordinal()
    return ends


def years_to_ends(tenors: Sequence[str], ordinals: Floats | Ints) -> Floats:
    """From each day to the nominal end of each tenor [day, tenor]."""
    years = np.empty((len(ordinals), len(tenors)))
    for k, tenor in enumerate(tenors):
        if (months := months_of(tenor)) is None:
            years[:, k] = (date.fromisoformat(tenor).toordinal() - ordinals) / 365
        else:
            years[:, k] = months / 12
    return years


def rough_spreads_bp(is_upfront: Floats | bool, marks: Floats, years: Floats) -> Floats:
    """From marks [..., figure, tenor], with no discounting and a premium that runs evenly."""
    value, coupon_bp, recovery = np.moveaxis(marks, -2, 0)
    if not np.any(is_upfront):
        return np.asarray(value)
    years, loss, hazard = np.maximum(years, 0.1), 1 - recovery, np.full_like(value, 0.01)
    for _ in range(12):
        annuity = -np.expm1(-hazard * years) / hazard
        hazard = np.clip((1e-4 * coupon_bp + value / annuity) / loss, 1e-5, 10)
    return np.asarray(np.where(is_upfront, 1e4 * hazard * loss, value))


def running_spreads_bp(
    marks: Floats, tenors: Sequence[str], days: Ints, roll: str | None
) -> Floats:
    """About what upfronts [day, name, figure, tenor] stand for, with no leap at a roll."""
    years = (ends_of(tenors, days, roll) - days[:, None]) / 360  # as the premium accrues
    return rough_spreads_bp(True, marks, years[:, None])
