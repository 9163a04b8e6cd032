"""Data that is legal, and probably wrong. Each day is judged by itself and its past alone."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from store.schema import Doubt
from sweep.market.conventions import as_days
from sweep.market.markets import QUOTE_DOUBT, RATE_DOUBT, Markets
from sweep.messages.words import counted, listed

QUOTES, CURVE, FX = "quotes", "curve", "fx"
#: A figure stands still once it is the same on so many days running.
STILL_DAYS = 10
#: The implied jumps that are believed.
LOWEST_JUMP, HIGHEST_JUMP = -0.9, 0.5
#: These spoil an estimate from the series that has them.
OF_SERIES = (Doubt.LEAP, Doubt.STANDS_STILL)
#: A leap that is undone within so many figures is one mistake, and not two.
_SPIKE = 5
#: A leap by this factor is taken for a slip of the unit. It is in doubt until it is undone, and
#: for so many figures at most.
_SLIP, _SLIP_DAYS = 5, 10
#: A quote also stands still once it has not changed on so many days running, while that of
#: another currency has moved by this share in all.
_UNCHANGED_DAYS, _MOVE_BESIDE = 2, 0.05
#: From figures, those before them, and how much further than in a day they may move.
IsFar = Callable[[Floats, Floats, Floats], Bools]


@dataclass(frozen=True)
class Series:
    """What a doubt is about."""

    #: QUOTES, CURVE or FX.
    subject: str
    #: The place of its currency, and what that is called. An exchange rate is called by its pair.
    currency: int
    code: str
    name: str = ""
    tenor: str = ""

    def __str__(self) -> str:
        what = {QUOTES: "" if self.name else "quote", CURVE: "curve", FX: "rate"}[self.subject]
        return " ".join(filter(None, (self.name, self.code, what, self.tenor)))


@dataclass(frozen=True, eq=False)
class Finding:
    kind: Doubt
    series: Series
    #: The ordinals of the days that are in doubt.
    days: Ints
    #: What was seen, in words that follow the series.
    detail: str
    #: Whether, if it is right at all, it is likely to be right on later days too.
    is_lasting: bool = False

    def to_json(self) -> dict[str, Any]:
        """Return the finding for a report, with its days as a first, a last and a count."""
        first, last = (date.fromordinal(day).isoformat() for day in self.days[[0, -1]].tolist())
        return {
            "kind": self.kind.word,
            "series": str(self.series),
            "name": self.series.name or None,
            "first": first,
            "last": last,
            "days": len(self.days),
            "detail": self.detail,
        }


def spreads_are_far(one: Floats, other: Floats, slack: Floats) -> Bools:
    """A short tenor may go from 3 bp to 7 in a day."""
    ratio = np.abs(np.log(one / other))
    is_large = (ratio >= math.log(2) * slack) & (np.abs(one - other) >= 25)
    return np.asarray(is_large | (ratio >= math.log(5)))


def rates_are_far(one: Floats, other: Floats, slack: Floats) -> Bools:
    level = np.minimum(np.abs(one), np.abs(other))
    move = np.abs(one - other)
    is_in_another_unit = move > np.maximum(slack * 0.004, 50 * level)
    return np.asarray(is_in_another_unit | (move > slack * np.maximum(0.01, 0.25 * level)))


def prices_are_far(one: Floats, other: Floats, slack: Floats) -> Bools:
    return np.asarray(np.abs(np.log(one / other)) > 0.08 * slack)


def _previous(values: Floats) -> Ints:
    """For each [day, series], the last day before it that has a figure, or -1."""
    own = np.where(np.isnan(values), -1, np.arange(len(values), dtype=np.int32)[:, None])
    return np.vstack([np.full_like(own[:1], -1), np.maximum.accumulate(own, axis=0)[:-1]])


def _before(values: Floats, previous: Ints) -> Floats:
    return np.where(previous < 0, np.nan, np.take_along_axis(values, previous, axis=0))


def leaps(
    days: Ints, values: Floats, is_far: IsFar, series: Callable[[int], Series], unit: float = 1
) -> Iterator[Finding]:
    """Yield a finding for each suspiciously large move from one value of a series to the next.

    `values` is [day, series], and `is_far` judges a move. The move back after a spike is not
    reported again. A move by a large factor is taken for a slip of the unit, and the days after it
    stay in doubt until it is undone, up to a limit. Messages show values divided by `unit`.
    """
    previous = _previous(values)
    before = _before(values, previous)
    with np.errstate(all="ignore"):
        day, column = np.nonzero(is_far(values, before, np.ones(1)))
        # Figures that are weeks apart may differ by more.
        slack = np.sqrt(np.maximum((days[day] - days[previous[day, column]]) / 7, 1))
        is_leap = is_far(values[day, column], before[day, column], slack)
    #: For each series, the day on which it came back from its last leap.
    returns: dict[int, int | None] = {}
    for leap_day, leaping in zip(day[is_leap].tolist(), column[is_leap].tolist(), strict=True):
        if returns.get(leaping) == leap_day:
            continue
        old, new = before[leap_day, leaping], values[leap_day, leaping]
        is_slip = max(abs(old), abs(new)) >= _SLIP * min(abs(old), abs(new))
        next_days = leap_day + np.flatnonzero(np.isfinite(values[leap_day:, leaping]))
        next_days = next_days[: 1 + (_SLIP_DAYS if is_slip else _SPIKE)]
        with np.errstate(all="ignore"):
            days_back = next_days[1:][
                ~is_far(values[next_days[1:], leaping], np.array([old]), np.ones(1))
            ]
        returns[leaping] = int(days_back[0]) if len(days_back) else None
        in_doubt = next_days[: _SLIP_DAYS if is_slip else 1]
        if len(days_back):
            in_doubt = in_doubt[in_doubt < days_back[0]]
        moved = f"from {old / unit:.5g} to {new / unit:.5g}"
        when = date.fromordinal(int(days[leap_day]))
        yield Finding(Doubt.LEAP, series(leaping), days[in_doubt], f"on {when}, {moved}")


def standstills(
    days: Ints, values: Floats, series: Callable[[int], Series], are_one_curve: bool = False
) -> Iterator[Finding]:
    """Yield a finding for each run of `STILL_DAYS` or more on which a series does not change.

    `values` is [day, series]. One rate of a curve often rests, so with `are_one_curve` a run counts
    only where all the rates rest, or if that rate moved almost daily before.
    """
    if len(days) < STILL_DAYS:
        return
    is_known = ~np.isnan(values)
    is_new = is_known & (values != _before(values, _previous(values)))
    known_so_far = is_known.cumsum(axis=0)
    run_starts = np.maximum.accumulate(is_new * np.arange(len(days))[:, None], axis=0)
    run_lengths = is_known * (
        known_so_far - np.take_along_axis(known_so_far, run_starts, axis=0) + 1
    )
    is_still = run_lengths >= STILL_DAYS
    do_all_rest = (is_still == is_known).all(axis=1)
    for column in np.flatnonzero(is_still.any(axis=0)).tolist():
        flagged = np.flatnonzero(is_still[:, column])
        firsts, edges = np.unique(run_starts[flagged, column], return_index=True)
        for first, run in zip(firsts.tolist(), np.split(flagged, edges[1:]), strict=True):
            earlier = is_new[1 : first + 1, column][is_known[1 : first + 1, column]][-20:]
            was_lively = len(earlier) > 0 and earlier.mean() >= 0.9
            stale_days = run[do_all_rest[run]] if are_one_curve and not was_lively else run
            if len(stale_days):
                span = " to ".join(map(str, as_days(days[[first, run[-1]]])))
                detail = f"from {span}, {counted(int(run_lengths[run[-1], column]), 'day')}"
                yield Finding(
                    Doubt.STANDS_STILL, series(column), days[stale_days], detail, is_lasting=True
                )


def lags(
    days: Ints, values: Floats, beside: Floats, code: str, series: Callable[[int], Series]
) -> Iterator[Finding]:
    """Yield a finding for each quote that stands still while another currency's moves.

    `values` and `beside` are [day, series], on the same name and tenor, and `beside` is in the
    currency `code`. The day on which a quote moves again is in doubt too, since its change is that
    of all those days.
    """
    is_known = ~np.isnan(values)
    is_new = is_known & (values != _before(values, _previous(values)))
    last_change = np.maximum.accumulate(is_new * np.arange(len(days))[:, None], axis=0)
    known_so_far = is_known.cumsum(axis=0)
    is_resting = is_known & (
        known_so_far - np.take_along_axis(known_so_far, last_change, axis=0) >= _UNCHANGED_DAYS
    )
    if not is_resting.any():
        return
    latest = np.where(np.isnan(beside), _before(beside, _previous(beside)), beside)
    with np.errstate(all="ignore"):
        moves = latest / np.take_along_axis(latest, last_change, axis=0) - 1
    is_behind = is_resting & (np.abs(moves) >= _MOVE_BESIDE - 1e-12)
    for column in np.flatnonzero(is_behind.any(axis=0)).tolist():
        behind = np.flatnonzero(is_behind[:, column])
        # Take the first flagged day of each run of equal quotes.
        for first in behind[np.unique(last_change[behind, column], return_index=True)[1]].tolist():
            quoted = first + np.flatnonzero(is_known[first:, column])
            resting = quoted[last_change[quoted, column] == last_change[first, column]]
            span = " to ".join(map(str, as_days(days[[last_change[first, column], resting[-1]]])))
            largest = moves[resting[np.abs(moves[resting, column]).argmax()], column]
            detail = f"from {span}, while its {code} quote moved by {largest:+.0%}"
            yield Finding(
                Doubt.STANDS_STILL, series(column), days[quoted[: len(resting) + 1]], detail
            )


def wild_jumps(
    days: Ints, domestic: Floats, foreign: Floats, years: Floats, series: Callable[[int], Series]
) -> Iterator[Finding]:
    """Yield a finding for each name whose quotes imply an FX jump at default beyond belief.

    No model is fitted: 1 + jump is about the rise of spread times maturity from one foreign quote
    to the next, over the same rise in the domestic currency. The spreads are [day, name, tenor], in
    the order of their `years` [day, tenor].
    """
    years = np.broadcast_to(years[:, None], domestic.shape)
    abroad, at_home = foreign * years, _between(domestic, years) * years
    by_tenor = [
        np.moveaxis(losses, -1, 0).reshape(losses.shape[-1], -1) for losses in (abroad, at_home)
    ]
    previous = _previous(by_tenor[0])
    foreign_rise, domestic_rise = (
        losses - np.nan_to_num(_before(losses, previous)) for losses in by_tenor
    )
    with np.errstate(all="ignore"):
        jumps = np.where(domestic_rise > 0, foreign_rise / domestic_rise - 1, np.nan).reshape(
            -1, *domestic.shape[:2]
        )
    excess = np.fmax.reduce(np.fmax(jumps - HIGHEST_JUMP, LOWEST_JUMP - jumps), axis=0)
    for name in np.flatnonzero((excess > 0).any(axis=0)).tolist():
        wild_days = np.flatnonzero(excess[:, name] > 0)
        pieces = jumps[:, wild_days[0], name]
        worst = int(np.nanargmax(np.fmax(pieces - HIGHEST_JUMP, LOWEST_JUMP - pieces)))
        at = wild_days[0], name, worst
        quotes = f"{foreign[at]:.5g} bp beside {at_home[at] / years[at]:.5g}"
        detail = f"on {_days(days[wild_days])}, with {quotes} at {years[at]:.3g} years"
        yield Finding(Doubt.WILD_JUMP, series(name), days[wild_days], detail)


def _between(spreads: Floats, years: Floats) -> Floats:
    """Fill in the spreads of unquoted tenors: linearly between quotes, and flat beyond them."""
    # Tenors go first, so that the helpers that look for the previous day find the previous tenor.
    rows, times = (np.moveaxis(a, -1, 0).reshape(a.shape[-1], -1) for a in (spreads, years))
    if not np.isnan(rows).any():
        return spreads
    below, above = _previous(rows), _previous(rows[::-1])
    low, start = _before(rows, below), _before(times, below)
    high, stop = _before(rows[::-1], above)[::-1], _before(times[::-1], above)[::-1]
    with np.errstate(all="ignore"):
        linear = low + (high - low) * (times - start) / (stop - start)
    filled = np.where(np.isnan(rows), np.where(np.isnan(linear), np.fmax(low, high), linear), rows)
    return np.moveaxis(filled.reshape(-1, *spreads.shape[:-1]), 0, -1)


def carried(series: Series, days: Ints, sources: Ints) -> Iterator[Finding]:
    """`sources` has the day whose figures serve for each, or 0 or less if no other does."""
    if len(own := np.flatnonzero((sources > 0) & (sources != days))):
        detail = f"on {_days(days[own])}, dated {listed(as_days(sources[own]), 2)}"
        yield Finding(Doubt.CARRIED, series, days[own], detail)


def _days(ordinals: Ints) -> str:
    return f"{counted(len(ordinals), 'day')} ({listed(as_days(ordinals), 2)})"


def within(findings: Iterable[Finding], days: Ints) -> list[Finding]:
    """Return the findings cut down to these days, without those that then have none.

    A change of ticker is kept whole, since it may be why a name's quotes end.
    """
    kept = []
    for finding in findings:
        if finding.kind != Doubt.RENAMED:
            finding = replace(finding, days=finding.days[np.isin(finding.days, days)])
        if len(finding.days):
            kept.append(finding)
    return kept


def as_flags(findings: Iterable[Finding], markets: Markets) -> dict[str, Floats]:
    """Return the findings as bit flags: [day, name, currency] for quotes, and [day, currency]."""
    place_of_name = {name: place for place, name in enumerate(markets.names)}
    quotes = np.zeros(markets.is_quoted.shape, np.uint8)
    rates = np.zeros((len(markets.days), len(markets.codes)), np.uint8)
    for finding in findings:
        series, days = finding.series, np.isin(markets.ordinals, finding.days)
        if series.subject == QUOTES:
            quotes[days, place_of_name[series.name], series.currency] |= np.uint8(finding.kind)
        else:
            rates[days, series.currency] |= np.uint8(finding.kind)
    return {QUOTE_DOUBT: quotes.astype(float), RATE_DOUBT: rates.astype(float)}


_SAID = {
    Doubt.LEAP: "these figures leap, and may be mistyped or in another unit",
    Doubt.STANDS_STILL: "these did not move, and seem stale",
    Doubt.CARRIED: "these figures are missing, and are carried from another day",
    Doubt.RENAMED: "these names seem to go on under another ticker",
    Doubt.WILD_JUMP: (
        f"these quotes imply a jump of FX above {HIGHEST_JUMP:+g} or below {LOWEST_JUMP:g}, and "
        "may be mistyped"
    ),
}
_JOIN = (
    'to join them, let a column of long names count, as in columns = { Name = "name" }, or give '
    "the files one name"
)


def notes(findings: Sequence[Finding]) -> Iterator[str]:
    """Yield a warning for each kind of doubtful data, with three examples at most and a cure."""
    by_kind = defaultdict(list)
    for finding in findings:
        by_kind[finding.kind].append(finding)
    for kind, of_kind in sorted(by_kind.items()):
        texts = [
            f"{'' if example.series.name else 'the '}{example.series} {example.detail}"
            for example in of_kind[:3]
        ]
        if len(of_kind) > len(texts):
            texts.append(f"and {len(of_kind) - len(texts):,} more, which `sweep market` lists")
        cure = _JOIN if kind == Doubt.RENAMED else "correct the data"
        entry = json.dumps(_trusting(of_kind[0]), ensure_ascii=False)
        if kind in OF_SERIES:
            cure += " or leave it out with [market] ignored"
        yield (
            f"{_SAID[kind]}: {'; '.join(texts)}. Their cells are marked in doubt; {cure}, or if it "
            f"is right, say so in [market], as in trusted = [{entry}]"
        )


def _trusting(finding: Finding) -> str:
    """The entry that clears it, and no more than that."""
    series = finding.series
    days = ":".join(dict.fromkeys(map(str, as_days(finding.days[[0, -1]]))))
    is_lasting = finding.is_lasting or finding.kind == Doubt.RENAMED
    return f"{series.code if series.subject == FX else series}{'' if is_lasting else f' {days}'}"
