"""The ISDA standard model in closed form: the legs of contracts, and the bootstrap of quotes.

Hazards and forward rates are flat between knots, so every integral is elementary. Dates are
ordinals, and times are years from a row's own day, ACT/365F. No row can affect another.
"""

import math
from typing import NamedTuple

from engine.compiler import inlined, inner, kernel
from engine.model.arrays import Floats, Ints
from engine.model.calendar import SETTLEMENT_DAYS
from engine.standard.kernels import (
    FITTED,
    ON_DEFAULT,
    ON_LOSS,
    ON_RECOVERED,
    ON_SURVIVAL,
    TOO_HIGH,
    TOO_LOW,
    UNSETTLED,
)

#: The columns that are kept for each coupon period. First come the legs of all periods before it.
PROTECTION, ANNUITY, RECOVERED, ALIVE = range(4)
#: Then come its terms, which no hazard changes: the eve of its start, its end, its premium, and
#: the interval of the hazard and the piece of the discount curve in which it starts.
EVE, END, PREMIUM, INTERVAL, PIECE = range(4, 9)
COLUMNS = PIECE + 1

_GAUSS = 0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15)
_GAUSS_WEIGHTS = 5.0, 8.0, 5.0
_SERIES = tuple(1 / math.factorial(n) for n in range(11, 1, -1))
_MOST_TRIES = 80
#: A secant step is the last if its product with the one before, as shares of the level, is this.
_LAST_STEP = 1e-14
_HALF_DAY = 0.5 / 365


class Hazards(NamedTuple):
    """The last interval goes on for ever. Those of no length lie at the start."""

    knots: Floats  # [row, interval + 1]
    rates: Floats  # [row, interval]
    recovery: Floats  # [row]
    #: Polynomials in the share of each interval [row, interval, factor, power]. With no rows,
    #: the factors are 1, 1, 1 - recovery and recovery.
    factors: Floats


class Discounts(NamedTuple):
    starts: Floats  # [curve, piece], and infinite after the last piece
    logs: Floats  # [curve, piece]: that of the discount factor at its start
    forwards: Floats  # [curve, piece]
    place: Ints  # [row]: its curve
    shift: Floats  # [row]: what it adds to the zero rates


class Dates(NamedTuple):
    today: Ints  # [row]
    coupons: Ints
    #: From the ordinal `first` on, the first business day that is not before each day.
    following: Ints
    first: int


@inlined
def _place(starts: Floats, row: int, count: int, time: float) -> int:
    """The last of the first `count` starts that is not after this time."""
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if starts[row, middle] <= time else (low, middle)
    return low


@inlined
def _log_discount(discounts: Discounts, row: int, time: float) -> float:
    curve = discounts.place[row]
    piece = _place(discounts.starts, curve, discounts.starts.shape[1], time)
    own = discounts.forwards[curve, piece] * (time - discounts.starts[curve, piece])
    return float(discounts.logs[curve, piece] - own - discounts.shift[row] * time)


@inlined
def _moments(decay: float) -> tuple[float, float, float]:
    """exp(-decay), and the integrals of exp(-decay u) and of u exp(-decay u) from 0 to 1."""
    if abs(decay) > 0.2:
        left = math.exp(-decay)
        mean = (1 - left) / decay
        return left, mean, (mean - left) / decay
    rest = 0.0
    for term in _SERIES:
        rest = term - decay * rest
    mean = 1 - decay * rest
    return 1 - decay * mean, mean, mean - rest


@inner
def _factor(hazards: Hazards, row: int, interval: int, which: int, time: float) -> float:
    start, end = hazards.knots[row, interval], hazards.knots[row, interval + 1]
    share, value = min((time - start) / (end - start), 1.0), 0.0
    for power in range(hazards.factors.shape[3] - 1, -1, -1):
        value = value * share + hazards.factors[row, interval, which, power]
    return value


@inner
def _mean_factors(
    hazards: Hazards, row: int, interval: int, time: float, step: float, decay: float, origin: float
) -> tuple[float, float, float]:
    """Return the mean factors on loss, accrued premium and recovery over one step's defaults.

    They are found by Gauss's rule with three points, weighted by the density of default. The
    premium's is also weighted by the time that it has accrued since `origin`.
    """
    defaults = accruing = loss = accrued = recovered = 0.0
    for node in range(3):
        at = time + step * _GAUSS[node]
        weight = _GAUSS_WEIGHTS[node] * _moments(decay * _GAUSS[node])[0]
        defaults, accruing = defaults + weight, accruing + weight * (at - origin)
        loss += weight * _factor(hazards, row, interval, ON_LOSS, at)
        accrued += weight * (at - origin) * _factor(hazards, row, interval, ON_DEFAULT, at)
        recovered += weight * _factor(hazards, row, interval, ON_RECOVERED, at)
    return loss / defaults, accrued / accruing, recovered / defaults


@inlined
def _places(hazards: Hazards, discounts: Discounts, row: int, time: float) -> tuple[int, int]:
    """The interval of the hazard, and the piece of the discount curve."""
    interval = _place(hazards.knots, row, hazards.rates.shape[1], time)
    return interval, _place(discounts.starts, discounts.place[row], discounts.starts.shape[1], time)


@inlined
def _advance(
    hazards: Hazards,
    discounts: Discounts,
    row: int,
    places: tuple[int, int],
    time: float,
    until: float,
    origin: float,
    alive: float,
) -> tuple[float, float, float, float]:
    """Integrate what defaults pay from `time` to `until`, in closed form between the knots.

    Returns protection, the premium accrued since `origin`, recovery, and the risky discount factor
    `alive` at the end. `places` are the hazard's interval and the curve's piece at `time`.
    """
    count, curve, pieces = hazards.rates.shape[1], discounts.place[row], discounts.starts.shape[1]
    interval, piece = places
    protection = accrued = recovered = 0.0
    while time < until:
        next_knot = hazards.knots[row, interval + 1] if interval + 1 < count else math.inf
        next_pillar = discounts.starts[curve, piece + 1] if piece + 1 < pieces else math.inf
        end, hazard = min(until, next_knot, next_pillar), hazards.rates[row, interval]
        step = end - time
        decay = (hazard + discounts.forwards[curve, piece] + discounts.shift[row]) * step
        left, mean, moment = _moments(decay)
        on_loss, on_accrued, on_recovered = 1 - hazards.recovery[row], 1.0, hazards.recovery[row]
        if len(hazards.factors):
            on_loss, on_accrued, on_recovered = _mean_factors(
                hazards, row, interval, time, step, decay, origin
            )
        defaults = alive * hazard * step
        protection += on_loss * defaults * mean
        recovered += on_recovered * defaults * mean
        accrued += on_accrued * defaults * ((time - origin) * mean + step * moment)
        time, alive = end, alive * left
        interval, piece = interval + (end == next_knot), piece + (end == next_pillar)
    return protection, accrued * 365 / 360, recovered, alive


@inlined
def _on_survival(hazards: Hazards, row: int, time: float) -> float:
    if not len(hazards.factors):
        return 1.0
    interval = _place(hazards.knots, row, hazards.rates.shape[1], time)
    return _factor(hazards, row, interval, ON_SURVIVAL, time)


@inlined
def _premium(discounts: Discounts, row: int, days: int, observed: float, paid: float) -> float:
    """The premium of so many days, per unit of the risky discount factor where it is observed."""
    delay = _log_discount(discounts, row, observed) - _log_discount(discounts, row, paid)
    return days / 360 * _moments(delay)[0]


@inner
def _coupons_before(coupons: Ints, day: int) -> int:
    low, high = 0, len(coupons)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if coupons[middle] < day else (low, middle)
    return low


@inner
def _begin(discounts: Discounts, dates: Dates, row: int, sums: Floats) -> tuple[int, float]:
    """Reset the running sums, and return a row's current coupon period and a discount factor.

    That factor is to the day on which upfronts are paid.
    """
    today = day = dates.today[row]
    for _ in range(SETTLEMENT_DAYS):
        day = dates.following[day + 1 - dates.first]
    sums[0, PROTECTION] = sums[0, ANNUITY] = sums[0, RECOVERED] = 0.0
    sums[0, ALIVE] = 1.0
    settlement = math.exp(_log_discount(discounts, row, (day - today) / 365))
    return _coupons_before(dates.coupons, today + 2) - 1, settlement


@inner
def _lay_out(
    hazards: Hazards,
    discounts: Discounts,
    dates: Dates,
    row: int,
    current: int,
    known: int,
    wanted: int,
    sums: Floats,
) -> None:
    """Extend the terms of the periods in `sums` from the first `known` to the first `wanted`."""
    today = dates.today[row]
    for count in range(known, wanted):
        start, paid = dates.coupons[current + count], dates.coupons[current + count + 1]
        eve, end = (start - 1 - today) / 365, (paid - 1 - today) / 365
        sums[count, EVE], sums[count, END] = eve, end
        sums[count, PREMIUM] = _premium(discounts, row, paid - start, end, (paid - today) / 365)
        sums[count, INTERVAL], sums[count, PIECE] = _places(hazards, discounts, row, max(eve, 0.0))


@inner
def _sum_periods(
    hazards: Hazards, discounts: Discounts, row: int, known: int, wanted: int, sums: Floats
) -> None:
    """Extend the legs in `sums` likewise."""
    for count in range(known, wanted):
        eve, end = sums[count, EVE], sums[count, END]
        places = int(sums[count, INTERVAL]), int(sums[count, PIECE])
        protection, accrued, recovered, alive = _advance(
            hazards, discounts, row, places, max(eve, 0.0), end, eve - _HALF_DAY, sums[count, ALIVE]
        )
        coupon = sums[count, PREMIUM] * _on_survival(hazards, row, end)
        sums[count + 1, PROTECTION] = sums[count, PROTECTION] + protection
        sums[count + 1, ANNUITY] = sums[count, ANNUITY] + accrued + alive * coupon
        sums[count + 1, RECOVERED] = sums[count, RECOVERED] + recovered
        sums[count + 1, ALIVE] = alive


class _Ending(NamedTuple):
    """The terms of a contract's last period, in years."""

    #: How many whole periods come before it.
    whole: int
    eve: float
    maturity: float
    #: The last coupon needs survival to the eve of its payment, but never past `maturity`, so that
    #: a quote rests on no later piece of the hazard.
    observed: float
    premium: float
    rebate: float
    #: At its start, and at `observed`.
    places: tuple[int, int]
    later_places: tuple[int, int]


@inner
def _ending(
    hazards: Hazards,
    discounts: Discounts,
    dates: Dates,
    row: int,
    current: int,
    end: int,
    settlement: float,
) -> _Ending:
    """Return the times, the last premium and the accrued rebate of a contract that has this `end`.

    On a contract's last day, its last period may be the one before the `current` one.
    """
    today, last = dates.today[row], _coupons_before(dates.coupons, end) - 1
    start, paid = dates.coupons[last], dates.following[end - dates.first]
    eve, maturity = (start - 1 - today) / 365, (end - today) / 365
    observed = (min(paid - 1, end) - today) / 365
    return _Ending(
        max(last - current, 0),
        eve,
        maturity,
        observed,
        _premium(discounts, row, end + 1 - start, observed, (paid - today) / 365),
        (today + 1 - dates.coupons[min(last, current)]) / 360 * settlement,
        _places(hazards, discounts, row, max(eve, 0.0)),
        _places(hazards, discounts, row, observed),
    )


@inner
def _contract(
    hazards: Hazards, discounts: Discounts, row: int, ending: _Ending, sums: Floats
) -> tuple[float, float, float]:
    """Protection, annuity and bond, from the sums up to its last period."""
    whole, maturity, observed = ending.whole, ending.maturity, ending.observed
    start, origin = max(ending.eve, 0.0), ending.eve - _HALF_DAY
    protection, accrued, recovered, at_observed = _advance(
        hazards, discounts, row, ending.places, start, observed, origin, sums[whole, ALIVE]
    )
    last_day_protection, _, last_day_recovered, at_maturity = _advance(
        hazards, discounts, row, ending.later_places, observed, maturity, origin, at_observed
    )
    protection += last_day_protection
    recovered += last_day_recovered
    coupon = ending.premium * _on_survival(hazards, row, observed)
    return (
        sums[whole, PROTECTION] + protection,
        sums[whole, ANNUITY] + accrued + at_observed * coupon - ending.rebate,
        sums[whole, RECOVERED] + recovered + at_maturity * _on_survival(hazards, row, maturity),
    )


@kernel
def price(
    hazards: Hazards,
    discounts: Discounts,
    dates: Dates,
    rows: Ints,
    ends: Ints,
    sums: Floats,
    legs: Floats,
) -> None:
    """Fill `legs` [protection, annuity, bond or settlement; contract].

    Each contract has a row and an end. Those of one row should be neighbours.
    """
    row, current, known, settlement = -1, 0, 0, 1.0
    for contract in range(len(rows)):
        if rows[contract] != row:
            row, known = rows[contract], 0
            current, settlement = _begin(discounts, dates, row, sums)
        ending = _ending(hazards, discounts, dates, row, current, ends[contract], settlement)
        if ending.whole > known:
            _lay_out(hazards, discounts, dates, row, current, known, ending.whole, sums)
            _sum_periods(hazards, discounts, row, known, ending.whole, sums)
            known = ending.whole
        legs[0, contract], legs[1, contract], legs[2, contract] = _contract(
            hazards, discounts, row, ending, sums
        )
        legs[3, contract] = settlement


class Conditions(NamedTuple):
    """Each row's quotes [row, quote] by rising end: protection - coupon * annuity = upfront."""

    ends: Ints  # 0 where there is none
    coupons: Floats
    upfronts: Floats
    #: A hazard is the level of its piece, times this [row, interval].
    path: Floats
    lowest: float
    highest: float


class _Known(NamedTuple):
    """What the shorter quotes of a row have settled."""

    #: The first coupon period and the first interval of the hazard that are still open.
    period: int
    interval: int
    #: The years to the end of the last such quote, and its legs.
    years: float
    protection: float
    annuity: float


@inner
def _guess(
    hazards: Hazards,
    discounts: Discounts,
    conditions: Conditions,
    row: int,
    known: _Known,
    years: float,
    coupon: float,
    owed: float,
    alive: float,
) -> tuple[float, float]:
    """Return about the level of a quote's piece, and the slope of its condition in that level.

    The piece's protection less its premium must be `owed`. Here the premium is paid continuously,
    and `alive` is about the risky discount factor where the piece begins.
    """
    length = years - known.years
    middle = _place(hazards.knots, row, hazards.rates.shape[1], known.years + length / 2)
    loss, running = max(1 - hazards.recovery[row], 0.05), coupon * 365 / 360
    discounting = _log_discount(discounts, row, known.years) - _log_discount(discounts, row, years)
    hazard, slope = max(running, 1e-5) / loss, 1.0
    for _ in range(3):
        _, mean, moment = _moments(hazard * length + discounting)
        annuity = alive * length * mean
        hazard = min(max((running + owed / annuity) / loss, 1e-5), 20.0)
        slope = loss * annuity - (loss * hazard - running) * alive * length * length * moment
    path = conditions.path[row, middle]
    return hazard / path, slope * path


@inner
def _solve_piece(
    hazards: Hazards,
    discounts: Discounts,
    conditions: Conditions,
    row: int,
    known: _Known,
    last: _Ending,
    coupon: float,
    upfront: float,
    sums: Floats,
) -> tuple[int, float, float, float]:
    """Fill in the piece of the hazard that makes one quote fair, by the secant method.

    `upfront` is its value today. Returns how the search ended, the quote's two legs, and the
    sensitivity of the level.
    """
    count, lowest, highest = hazards.rates.shape[1], conditions.lowest, conditions.highest
    owed = upfront + coupon * known.annuity - known.protection
    alive = sums[known.period, ALIVE]
    if known.period > 0:  # that is at the start of the last quote's last period
        alive *= _moments(0.25 * hazards.rates[row, max(known.interval - 1, 0)])[0]
        alive *= math.exp(
            _log_discount(discounts, row, known.years)
            - _log_discount(discounts, row, known.years - 0.25)
        )
    level, slope = _guess(
        hazards, discounts, conditions, row, known, last.maturity, coupon, owed, alive
    )
    if not math.isfinite(level):
        level, slope = 0.02, 0.0
    level, ending = min(max(level, 1e-4), highest), UNSETTLED
    level_before = excess_before = protection = annuity = 0.0
    below, above = 0.0, math.inf
    at_end = sums[last.whole, PROTECTION], sums[last.whole, ANNUITY], sums[last.whole, ALIVE]
    for tries in range(_MOST_TRIES):
        for interval in range(known.interval, count):
            hazards.rates[row, interval] = level * conditions.path[row, interval]
        _sum_periods(hazards, discounts, row, known.period, last.whole, sums)
        protection, annuity, _ = _contract(hazards, discounts, row, last, sums)
        excess = protection - coupon * annuity - upfront
        if abs(excess) <= 2e-15 * protection:
            ending = FITTED
        elif excess > 0 and level == lowest:
            ending = TOO_LOW
        elif excess < 0 and level == highest:
            ending = TOO_HIGH
        elif tries > 0 and abs(level - level_before) <= 1e-14 * level:
            ending = FITTED
        if ending != UNSETTLED or not math.isfinite(excess):
            break
        if tries > 0 and (excess - excess_before) / (level - level_before) > 0:
            slope = (excess - excess_before) / (level - level_before)
        elif tries == 0 and not slope > 0:
            slope = max((protection - known.protection) / level, 1e-300)
        below, above = (below, level) if excess > 0 else (level, above)
        step = -excess / slope
        if tries > 0 and abs(step * (level - level_before)) <= _LAST_STEP * level * level:
            # The error after a secant step is about the product of the last two steps, so this
            # one needs no trial. The sums move along the same secant.
            share = step / (level - level_before)
            sums[last.whole, PROTECTION] += share * (sums[last.whole, PROTECTION] - at_end[0])
            sums[last.whole, ANNUITY] += share * (sums[last.whole, ANNUITY] - at_end[1])
            sums[last.whole, ALIVE] += share * (sums[last.whole, ALIVE] - at_end[2])
            level, ending = level + step, FITTED
            for interval in range(known.interval, count):
                hazards.rates[row, interval] = level * conditions.path[row, interval]
            break
        at_end = sums[last.whole, PROTECTION], sums[last.whole, ANNUITY], sums[last.whole, ALIVE]
        after = min(level + step, 30 * level)
        if not below <= after <= above:
            after = math.sqrt(below * above) if above < math.inf else 30 * level
        level_before, excess_before, level = level, excess, min(max(after, lowest), highest)
    return ending, protection, annuity, protection / (slope * level) if slope > 0 else 1.0


@kernel
def bootstrap(
    hazards: Hazards,
    discounts: Discounts,
    dates: Dates,
    conditions: Conditions,
    sums: Floats,
    sensitivity: Floats,
    outcome: Ints,
) -> None:
    """Fill `hazards.rates`, for one quote after another.

    `sensitivity` [row, interval] becomes the relative change of a level for one of its quote's
    protection leg. `outcome` [row, 2] says how a row ended, and at which quote.
    """
    count = hazards.rates.shape[1]
    for row in range(len(outcome)):
        current, settlement = _begin(discounts, dates, row, sums)
        known, outcome[row, 0] = _Known(0, 0, 0.0, 0.0, 0.0), FITTED
        for quote in range(conditions.ends.shape[1]):
            end = conditions.ends[row, quote]
            if end == 0:
                continue
            last = _ending(hazards, discounts, dates, row, current, end, settlement)
            _lay_out(hazards, discounts, dates, row, current, known.period, last.whole, sums)
            coupon, upfront = conditions.coupons[row, quote], conditions.upfronts[row, quote]
            ending, protection, annuity, of_level = _solve_piece(
                hazards, discounts, conditions, row, known, last, coupon, upfront * settlement, sums
            )
            if ending != FITTED:
                outcome[row, 0], outcome[row, 1] = ending, quote
                break
            for interval in range(known.interval, count):
                sensitivity[row, interval] = of_level
            next_interval = _place(hazards.knots, row, count, last.maturity)
            known = _Known(last.whole, next_interval, last.maturity, protection, annuity)
