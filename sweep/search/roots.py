"""Find where many functions of one parameter meet their targets, with one call for each step.

Each function is first scanned over the whole range. That tells what can be reached and how often,
and gives a start so good that a root seldom takes more than two further steps. A general root
finder would know neither, and would take five or more.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Bools, Floats, Ints

#: From rows, and a share of the range for each, to their values. NaN is where there is none.
Functions = Callable[[Ints, Floats], Floats]

#: The first scan is on Chebyshev points. The polynomial through those is read on a finer grid.
_FIRST_SCAN = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2
_FINE_GRID = np.linspace(0, 1, 129)
#: A function that turns, or that has no value somewhere, is scanned again on these.
_SECOND_SCAN = np.linspace(0, 1, 33)
#: So many times, the steps of that scan are halved beside its extremes and where its values end.
_REFINEMENTS = 12
#: A root is sought to this share of its function's span, or to its tolerance if that is less.
_PRECISION = 1e-4
_MOST_STEPS, _SECANT_STEPS, _NARROWEST = 60, 6, 1e-9


@dataclass(frozen=True)
class Roots:
    """The arrays have an entry for each target."""

    #: NaN where the target is out of reach.
    share: Floats
    are_several: Bools
    #: The least and the greatest value of its function, or NaN if that has none.
    lowest: Floats
    highest: Floats


@dataclass(frozen=True)
class _Scan:
    """Functions' values [row, point] at rising shares. A row with fewer points ends in NaN."""

    shares: Floats
    values: Floats


@dataclass
class _Brackets:
    """For each target: shares that enclose its root, the next one to try, and the slope there."""

    lower: Floats
    upper: Floats
    share: Floats
    slope: Floats


def find_roots(
    functions: Functions, count: int, rows: Ints, targets: Floats, tolerances: Floats, near: float
) -> Roots:
    """Find, for each target, the share at which the function of its row equals it.

    There are `count` functions. Of several roots, the one nearest to the share `near` is taken.
    """
    curves = _polynomials(functions, count)
    steps = np.diff(curves)
    is_monotone = np.asarray((steps > 0).all(axis=1) | (steps < 0).all(axis=1))
    scan = _Scan(np.tile(_FINE_GRID, (count, 1)), curves)
    if len(others := np.flatnonzero(~is_monotone)):
        closer = _scan_closely(functions, others)
        scan.shares[others], scan.values[others] = closer.shares, closer.values

    lowest, highest = np.fmin.reduce(scan.values, 1)[rows], np.fmax.reduce(scan.values, 1)[rows]
    precision = np.fmin(tolerances, _PRECISION * (highest - lowest))
    gaps = scan.values[rows] - targets[:, None]
    brackets = _brackets(scan.shares[rows], gaps, precision, near)
    # A polynomial's values are not exact, so only the ends of the range surely enclose its root.
    brackets.lower[is_monotone[rows]], brackets.upper[is_monotone[rows]] = 0.0, 1.0
    _close_in(functions, rows, targets, precision, brackets)
    are_several = ~is_monotone[rows] & _has_several_roots(gaps, precision)
    return Roots(brackets.share, are_several, lowest, highest)


def _values_at(functions: Functions, rows: Ints, shares: Floats) -> Floats:
    """Return the values at shares [row, point], of which those that are NaN are skipped."""
    row, point = np.isfinite(shares).nonzero()
    values = np.full(shares.shape, np.nan)
    values[row, point] = functions(rows[row], shares[row, point])
    return values


def _polynomials(functions: Functions, count: int) -> Floats:
    """Return the polynomial through each function's first scan, on the fine grid [row, point]."""
    values = _values_at(functions, np.arange(count), np.tile(_FIRST_SCAN, (count, 1)))
    curves = np.zeros((count, len(_FINE_GRID)))
    for place, node in enumerate(_FIRST_SCAN):
        others = np.delete(_FIRST_SCAN, place)
        lagrange_basis = np.prod((_FINE_GRID[:, None] - others) / (node - others), axis=1)
        curves += values[:, place, None] * lagrange_basis
    return curves


def _scan_closely(functions: Functions, rows: Ints) -> _Scan:
    """Return a scan that has closed in on each function's extremes, and on where its values end."""
    shares = np.full((len(rows), len(_FINE_GRID)), np.nan)
    shares[:, : len(_SECOND_SCAN)] = _SECOND_SCAN
    values = _values_at(functions, rows, shares)
    for _ in range(_REFINEMENTS):
        more_shares = _midpoints_to_try(_Scan(shares, values))
        shares = np.hstack([shares, more_shares])
        values = np.hstack([values, _values_at(functions, rows, more_shares)])
        rising = np.argsort(shares, axis=1, kind="stable")[:, : len(_FINE_GRID)]
        shares, values = (np.take_along_axis(array, rising, 1) for array in (shares, values))
    return _Scan(shares, values)


def _midpoints_to_try(scan: _Scan) -> Floats:
    """Return up to six new shares for each row. The rest of the six are NaN.

    Four lie beside its least and its greatest value, unless those are at an end of the range. Two
    lie before its first value and after its last.
    """
    has_value = np.isfinite(scan.values)
    least = np.where(has_value, scan.values, np.inf).argmin(axis=1)
    greatest = np.where(has_value, scan.values, -np.inf).argmax(axis=1)
    first = has_value.argmax(axis=1)
    last = has_value.shape[1] - 1 - has_value[:, ::-1].argmax(axis=1)
    # An interval goes by the place of the point that it starts from.
    intervals = np.column_stack([least - 1, least, greatest - 1, greatest, first - 1, last])
    beside = np.column_stack([least, least, greatest, greatest, first, last])
    share_beside = np.take_along_axis(scan.shares, beside, 1)
    is_wanted = (share_beside > 0) & (share_beside < 1) & has_value.any(axis=1, keepdims=True)

    intervals = np.sort(np.where(is_wanted, intervals, -1), axis=1)
    is_new = np.diff(intervals, prepend=-1) > 0
    midpoints = (scan.shares[:, 1:] + scan.shares[:, :-1]) / 2
    return np.where(is_new, np.take_along_axis(midpoints, intervals, 1), np.nan)


def _brackets(shares: Floats, gaps: Floats, precision: Floats, near: float) -> _Brackets:
    """Return the step of each scan [target, point] in which its gap to the target changes sign.

    Of several, it is the one nearest to the share `near`. With none, a point that all but meets
    the target will do, and needs no further step.
    """
    each = np.arange(len(gaps))
    crosses = gaps[:, :-1] * gaps[:, 1:] <= 0
    step = np.where(crosses, np.abs(shares[:, :-1] - near), np.inf).argmin(axis=1)
    lower, upper = shares[each, step], shares[each, step + 1]
    slope = (gaps[each, step + 1] - gaps[each, step]) / (upper - lower)
    share = np.where(slope == 0, lower, lower - gaps[each, step] / slope)

    closest = np.nan_to_num(np.abs(gaps), nan=np.inf).argmin(axis=1)
    touches = np.abs(gaps[each, closest]) <= precision
    has_crossing = crosses.any(axis=1)
    share = np.where(has_crossing, share, np.where(touches, shares[each, closest], np.nan))
    return _Brackets(lower, upper, share, np.where(has_crossing, slope, 0.0))


def _has_several_roots(gaps: Floats, precision: Floats) -> Bools:
    """Return where a scan [target, point] meets its target in several places, or everywhere."""
    signs = np.where(np.abs(gaps) <= precision[:, None], 0.0, np.sign(gaps))
    crossings = (signs[:, :-1] * signs[:, 1:] < 0).sum(axis=1)
    is_met = signs == 0
    stretches_that_meet_it = is_met[:, 0] + (is_met[:, 1:] & ~is_met[:, :-1]).sum(axis=1)
    is_met_everywhere = is_met.any(axis=1) & ~(np.abs(signs) == 1).any(axis=1)
    return np.asarray((crossings + stretches_that_meet_it > 1) | is_met_everywhere)


def _close_in(
    functions: Functions, rows: Ints, targets: Floats, precision: Floats, brackets: _Brackets
) -> None:
    """Move each share of the `brackets` to its root, by secant steps that stay within them.

    The step from a share that is already precise enough is taken too, but is not tried.
    """
    open_ = np.flatnonzero(np.isfinite(brackets.share) & (brackets.slope != 0))
    share_before = np.full(len(targets), np.nan)
    gap_before = np.full(len(targets), np.nan)
    for steps in range(_MOST_STEPS):
        if not len(open_):
            break
        share, slope = brackets.share[open_], brackets.slope[open_]
        gap = functions(rows[open_], share) - targets[open_]
        is_past_root = gap * slope > 0
        lower = np.where(is_past_root, brackets.lower[open_], share)
        upper = np.where(is_past_root, share, brackets.upper[open_])

        secant = (gap - gap_before[open_]) / (share - share_before[open_])
        slope = np.where(secant * slope > 0, secant, slope)
        stepped = share - gap / slope
        is_inside = (lower < stepped) & (stepped < upper)
        is_done = ~(np.abs(gap) > precision[open_]) | (upper - lower < _NARROWEST)
        if steps >= _SECANT_STEPS:  # the function is rough here, so bisect
            is_inside &= is_done
        otherwise = np.where(is_done, share, (lower + upper) / 2)

        share_before[open_], gap_before[open_] = share, gap
        brackets.lower[open_], brackets.upper[open_], brackets.slope[open_] = lower, upper, slope
        brackets.share[open_] = np.where(is_inside, stepped, otherwise)
        open_ = open_[~is_done]
