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
    """Among figures [day, series]. They are shown in this `unit`."""
    previous = _previous(values)
    before = _before(values, previous)
    with np.errstate(all="ignore"):
        day, column = np.nonzero(is_far(values, before, np.ones(1)))
        # Figures that are weeks apart may differ by more.
        slack = np.sqrt(np.maximum((days[day] - days[previous[day, column]]) / 7, 1))
        is_leap = is_far(values[day, column], before[day, column], slack)
    #: For each series, the day on which it came back from its last leap.
    returns: dict[int, int | None] = {}
    for k, own in zip(day[is_leap].tolist(), column[is_leap].tolist(), strict=True):
        if returns.get(own) == k:
            continue
        old, new = before[k, own], values[k, own]
        is_slip = max(abs(old), abs(new)) >= _SLIP * min(abs(old), abs(new))
        watched = k + np.flatnonzero(np.isfinite(values[k:, own]))
        watched = watched[: 1 + (_SLIP_DAYS if is_slip else _SPIKE)]
        with np.errstate(all="ignore"):
            back = watched[1:][~is_far(values[watched[1:], own], np.array([old]), np.ones(1))]
        returns[own] = int(back[0]) if len(back) else None
        in_doubt = watched[: _SLIP_DAYS if is_slip else 1]
        if len(back):
            in_doubt = in_doubt[in_doubt < back[0]]
        moved = f"from {old / unit:.5g} to {new / unit:.5g}"
        when = date.fromordinal(int(days[k]))
        yield Finding(Doubt.LEAP, series(own), days[in_doubt], f"on {when}, {moved}")


def standstills(
    days: Ints, values: Floats, series: Callable[[int], Series], are_one_curve: bool = False
) -> Iterator[Finding]:
    """One rate of a curve often rests. It counts if all others do too, or if it moved daily."""
    if len(days) < STILL_DAYS:
        return
    is_known = ~np.isnan(values)
    is_new = is_known & (values != _before(values, _previous(values)))
    count = is_known.cumsum(axis=0)
    starts = np.maximum.accumulate(is_new * np.arange(len(days))[:, None], axis=0)
    lengths = is_known * (count - np.take_along_axis(count, starts, axis=0) + 1)
    is_still = lengths >= STILL_DAYS
    do_all_rest = (is_still == is_known).all(axis=1)
    for column in np.flatnonzero(is_still.any(axis=0)).tolist():
        flagged = np.flatnonzero(is_still[:, column])
        firsts, edges = np.unique(starts[flagged, column], return_index=True)
        for first, run in zip(firsts.tolist(), np.split(flagged, edges[1:]), strict=True):
            earlier = is_new[1 : first + 1, column][is_known[1 : first + 1, column]][-20:]
            was_lively = len(earlier) > 0 and earlier.mean() >= 0.9
            own = run[do_all_rest[run]] if are_one_curve and not was_lively else run
            if len(own):
                span = " to ".join(map(str, as_days(days[[first, run[-1]]])))
                detail = f"from {span}, {counted(int(lengths[run[-1], column]), 'day')}"
                yield Finding(
                    Doubt.STANDS_STILL, series(column), days[own], detail, is_lasting=True
                )


def lags(
    days: Ints, values: Floats, beside: Floats, code: str, series: Callable[[int], Series]
) -> Iterator[Finding]:
    """Find quotes [day, series] that stand still while the spreads `beside` them move.

    Those are of the same name and tenor, in the currency `code`. The day on which a quote moves
    again is in doubt too, since its change is that of all those days.
    """
    is_known = ~np.isnan(values)
    is_new = is_known & (values != _before(values, _previous(values)))
    since = np.maximum.accumulate(is_new * np.arange(len(days))[:, None], axis=0)
    count = is_known.cumsum(axis=0)
    is_resting = is_known & (count - np.take_along_axis(count, since, axis=0) >= _UNCHANGED_DAYS)
    if not is_resting.any():
        return
    latest = np.where(np.isnan(beside), _before(beside, _previous(beside)), beside)
    with np.errstate(all="ignore"):
        moves = latest / np.take_along_axis(latest, since, axis=0) - 1
    is_behind = is_resting & (np.abs(moves) >= _MOVE_BESIDE - 1e-12)
    for column in np.flatnonzero(is_behind.any(axis=0)).tolist():
        behind = np.flatnonzero(is_behind[:, column])
        for first in behind[np.unique(since[behind, column], return_index=True)[1]].tolist():
            quoted = first + np.flatnonzero(is_known[first:, column])
            resting = quoted[since[quoted, column] == since[first, column]]
            span = " to ".join(map(str, as_days(days[[since[first, column], resting[-1]]])))
            largest = moves[resting[np.abs(moves[resting, column]).argmax()], column]
            detail = f"from {span}, while its {code} quote moved by {largest:+.0%}"
            yield Finding(
                Doubt.STANDS_STILL, series(column), days[quoted[: len(resting) + 1]], detail
            )


def wild_jumps(
    days: Ints, domestic: Floats, foreign: Floats, years: Floats, series: Callable[[int], Series]
) -> Iterator[Finding]:
    """From spreads [day, name, tenor], in the order of their `years` [day, tenor].

    1 + jump is about what the foreign spread adds between two quotes, over what the domestic does.
    """
    years = np.broadcast_to(years[:, None], domestic.shape)
    abroad, at_home = foreign * years, _between(domestic, years) * years
    by_tenor = [np.moveaxis(each, -1, 0).reshape(each.shape[-1], -1) for each in (abroad, at_home)]
    previous = _previous(by_tenor[0])
    added, beside = (each - np.nan_to_num(_before(each, previous)) for each in by_tenor)
    with np.errstate(all="ignore"):
        jumps = np.where(beside > 0, added / beside - 1, np.nan).reshape(-1, *domestic.shape[:2])
    excess = np.fmax.reduce(np.fmax(jumps - HIGHEST_JUMP, LOWEST_JUMP - jumps), axis=0)
    for name in np.flatnonzero((excess > 0).any(axis=0)).tolist():
        own = np.flatnonzero(excess[:, name] > 0)
        pieces = jumps[:, own[0], name]
        worst = int(np.nanargmax(np.fmax(pieces - HIGHEST_JUMP, LOWEST_JUMP - pieces)))
        at = own[0], name, worst
        quotes = f"{foreign[at]:.5g} bp beside {at_home[at] / years[at]:.5g}"
        detail = f"on {_days(days[own])}, with {quotes} at {years[at]:.3g} years"
        yield Finding(Doubt.WILD_JUMP, series(name), days[own], detail)


def _between(spreads: Floats, years: Floats) -> Floats:
    """At every tenor: linear between those that are quoted, and flat beyond them."""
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
    """What they say of these days. A new ticker counts even so, since it may be what ends them."""
    left = []
    for finding in findings:
        if finding.kind != Doubt.RENAMED:
            finding = replace(finding, days=finding.days[np.isin(finding.days, days)])
        if len(finding.days):
            left.append(finding)
    return left


def as_flags(findings: Iterable[Finding], markets: Markets) -> dict[str, Floats]:
    """Return the findings as the arrays of flags that `Markets` keep."""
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
    """One for each kind."""
    by_kind = defaultdict(list)
    for finding in findings:
        by_kind[finding.kind].append(finding)
    for kind, own in sorted(by_kind.items()):
        texts = [
            f"{'' if each.series.name else 'the '}{each.series} {each.detail}" for each in own[:3]
        ]
        if len(own) > len(texts):
            texts.append(f"and {len(own) - len(texts):,} more, which `sweep market` lists")
        cure = _JOIN if kind == Doubt.RENAMED else "correct the data"
        entry = json.dumps(_trusting(own[0]), ensure_ascii=False)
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
