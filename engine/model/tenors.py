"""The labels of quoted contracts, such as 5Y or 2017-06-20, and about what their quotes are."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from engine.model.arrays import BP, Floats, Ints


def months_of(tenor: str) -> int | None:
    """Return the months of a tenor such as 6M or 5Y, or None for an end date."""
    months_per_unit = {"Y": 12, "M": 1}.get(tenor[-1])
    return None if months_per_unit is None else int(tenor[:-1]) * months_per_unit


def years_to_ends(tenors: Sequence[str], ordinals: Floats | Ints) -> Floats:
    """Return the years from each day to the nominal end of each tenor [day, tenor]."""
    years = np.empty((len(ordinals), len(tenors)))
    for k, tenor in enumerate(tenors):
        if (months := months_of(tenor)) is None:
            years[:, k] = (date.fromisoformat(tenor).toordinal() - ordinals) / 365
        else:
            years[:, k] = months / 12
    return years


def rough_spreads_bp(
    upfronts: Floats, coupons_bp: Floats, recoveries: Floats, years: Floats | float
) -> Floats:
    """Return about which running spreads some upfronts stand for.

    It has no discounting, and a premium that runs evenly. That is near enough to start a fit from,
    to size a grid by, or to see a leap in a history.
    """
    years = np.maximum(years, 0.1)
    loss = 1 - recoveries
    hazard = np.full_like(upfronts, 0.01)
    # Iterate on upfront = (hazard * loss - coupon) * annuity, with a flat hazard.
    for _ in range(12):
        annuity = -np.expm1(-hazard * years) / hazard
        hazard = np.clip((BP * coupons_bp + upfronts / annuity) / loss, 1e-5, 10)
    return np.asarray(1e4 * hazard * loss)
