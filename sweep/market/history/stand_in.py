"""Which markets can be solved as one batch, and the market that stands in for them all.

Its timeline is stretched to fit each day. So they need only agree in their tenors, and roughly in
how far they reach and in how wide their spreads are, which sets the tolerance of their fits.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.contract import Schedule
from engine.model.market import Mark, Market, Quote
from sweep.market.history.value import History, months_of

#: The first columns of `classes`.
_HORIZON, _SHORTEST, _WIDEST_AT_HOME, _WIDEST_ABROAD, _OWN_DAY = range(5)
#: A standard contract ends up to a quarter after its tenor, and is paid some days after that.
_LATER, _LATEST = 0.25, 0.3


def years_to_ends(tenors: Sequence[str], ordinals: Floats) -> Floats:
    """From each day to the nominal end of each tenor [day, tenor]."""
    columns = []
    for tenor in tenors:
        if (months := months_of(tenor)) is None:
            columns.append((date.fromisoformat(tenor).toordinal() - ordinals) / 365)
        else:
            columns.append(np.full(len(ordinals), months / 12))
    return np.column_stack(columns)


def rough_spreads_bp(is_upfront: Floats | bool, marks: Floats, years: Floats) -> Floats:
    """From marks [..., figure, tenor], with no discounting and a premium that runs evenly."""
    value, coupon_bp, recovery = np.moveaxis(marks, -2, 0)
    years, loss, hazard = np.maximum(years, 0.1), 1 - recovery, np.full_like(value, 0.01)
    for _ in range(12 if np.any(is_upfront) else 0):
        annuity = -np.expm1(-hazard * years) / hazard
        hazard = np.clip((1e-4 * coupon_bp + value / annuity) / loss, 1e-5, 10)
    return np.asarray(np.where(is_upfront, 1e4 * hazard * loss, value))


def classes(
    history: History, marks: Floats, foreign: Ints, ordinals: Floats, contract_years: Floats
) -> Floats:
    """Rows of one foreign currency can share a batch if they agree in all of these columns."""
    is_quoted, years = np.isfinite(marks[:, :, 0]), years_to_ends(history.all_tenors, ordinals)
    in_either = is_quoted.any(axis=1)
    last = 1.001 * np.where(in_either, years, 0).max(axis=1) + _LATEST
    beyond = 5 * np.ceil((contract_years - _LATEST) / 5) + _LATEST + 0.1
    horizon = np.where(contract_years + 0.01 <= last, last, beyond)
    # Under the semi-annual roll, a contract may also end a quarter before its tenor.
    first = np.where(in_either, np.maximum(years - _LATEST, 1 / 365), np.inf).min(axis=1)
    shortest = 2 ** np.floor(np.log2(np.minimum(np.minimum(first, contract_years), 0.125)))
    is_upfront = (np.array(history.kinds) == "upfront")[np.column_stack([0 * foreign, foreign])]
    spreads = rough_spreads_bp(is_upfront[..., None], marks, years[:, None])
    widest = 2 ** np.ceil(np.log2(np.maximum(np.where(is_quoted, spreads, 0).max(axis=2), 64)))
    # End dates keep no fixed distance from the tenors, so their timeline serves for one day.
    are_dates = np.array([months_of(tenor) is None for tenor in history.all_tenors])
    own_day = ordinals * (in_either & are_dates).any(axis=1)
    return np.column_stack([horizon, shortest, widest, own_day, is_quoted.reshape(len(marks), -1)])


def market(days: Sequence[Market], kind: Floats) -> Market:
    """`kind` is their row of `classes`."""

    def nominal(quote: Quote, widest_bp: float) -> Quote:
        months = None if kind[_OWN_DAY] else months_of(quote.tenor)
        pillar = quote.pillar if months is None else months / 12 + _LATER
        # Only its kind and its size are read. As an upfront, the size is in the coupon.
        value = 0.0 if quote.mark.kind == "upfront" else widest_bp
        mark = Mark(quote.mark.kind, value, widest_bp)
        return Quote(quote.tenor, Schedule.regular(pillar, 4), pillar, mark)

    # These two stand for no cell. They only make every day's timeline reach as far.
    longest, shortest = (Schedule.regular(float(kind[k]), 1) for k in (_HORIZON, _SHORTEST))
    return Market(
        tuple(nominal(quote, kind[_WIDEST_AT_HOME]) for quote in days[0].quotes),
        None,
        None,
        {-1.0: longest, -2.0: shortest},
        tuple(nominal(quote, kind[_WIDEST_ABROAD]) for quote in days[0].foreign_quotes),
        tuple(replace(day, contracts={**day.contracts, -1.0: longest}) for day in days),
    )
