"""Find what is doubtful in the quotes, and clear all that [market] trusted names."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from engine.model.arrays import Ints
from engine.model.tenors import years_to_ends
from store.schema import Doubt
from sweep.market import doubts
from sweep.market.doubts import QUOTES, Finding, Series
from sweep.reading.market.mentions import Mention
from sweep.reading.market.quotes.names import Names
from sweep.reading.market.quotes.reader import Quoted

#: A batch of names holds about this many quotes in each currency.
_AT_ONCE = 1_000_000


def in_quotes(quoted: Quoted, labels: Sequence[str], codes: Sequence[str]) -> Iterator[Finding]:
    """Yield data-quality findings on the CDS quotes of every name, currency and tenor.

    A series is flagged if it moves suspiciously far from one quote to the next, stays unchanged for
    days, or stands still while the same contract moves in another currency. A name is flagged if
    its foreign and domestic spreads imply an implausible FX jump at default.

    `labels` are the reference names, and `codes` are the currencies, with the domestic one first.
    The names are taken in batches, to bound the memory.
    """
    days = quoted.days
    tenor_count = len(quoted.tenors)
    names_at_once = max(_AT_ONCE // (len(days) * tenor_count), 1)
    years = years_to_ends(quoted.tenors, days)
    for start in range(0, len(labels), names_at_once):
        batch = slice(start, start + names_at_once)
        names = labels[batch]
        spreads = [quoted.spreads(batch, currency) for currency in range(len(codes))]
        for currency, code in enumerate(codes):
            is_domestic = currency == 0
            of_names = [Series(QUOTES, currency, code, name) for name in names]

            def series(column: int, of_names: list[Series] = of_names) -> Series:
                """Return the series in one column of a [day, name * tenor] table."""
                return replace(
                    of_names[column // tenor_count], tenor=quoted.tenors[column % tenor_count]
                )

            if len(days) > 1:
                # Staleness is judged on the numbers as quoted, since the running spread of an
                # unchanged upfront still drifts as its contract ages.
                as_quoted = quoted.figures[0][:, batch, currency].reshape(len(days), -1)
                running_spreads = spreads[currency].reshape(len(days), -1)
                yield from doubts.leaps(days, running_spreads, doubts.spreads_are_far, series)
                yield from doubts.standstills(days, as_quoted, series)
                compared_currencies = range(1, len(codes)) if is_domestic else [0]
                for other in compared_currencies:
                    other_spreads = spreads[other].reshape(len(days), -1)
                    yield from doubts.lags(days, as_quoted, other_spreads, codes[other], series)
            if not is_domestic and np.isfinite(spreads[currency]).any():
                domestic, foreign = spreads[0], spreads[currency]
                yield from doubts.wild_jumps(days, domestic, foreign, years, of_names.__getitem__)


def new_tickers(names: Names, chosen: Sequence[int], seen: Ints, days: Ints) -> Iterator[Finding]:
    """Yield a doubt for each chosen name that seems to have changed its ticker.

    The old ticker is in doubt from the day that the new one begins, and the new one on that day.
    `days` are those that are asked for and have quotes on any name.
    """
    labels = names.labels()
    for old, new in names.successions(seen, {*chosen}):
        first = names.known[new].first
        when = date.fromordinal(names.known[new].first)
        if old in chosen and (days >= first).any():
            series = Series(QUOTES, 0, "", labels[old])
            yield Finding(
                Doubt.RENAMED, series, days[days >= first], f"as {labels[new]} from {when}"
            )
        if new in chosen and first in days:
            series = Series(QUOTES, 0, "", labels[new])
            yield Finding(
                Doubt.RENAMED, series, days[days == first], f"from {when}, and was {labels[old]}"
            )


def untrusted(findings: Iterable[Finding], trusted: Sequence[Mention]) -> list[Finding]:
    """Return the findings without the days that [market] trusted vouches for.

    If the first day of a leap is trusted, so are the days after it.
    """
    left = []
    for finding in findings:
        is_cleared = np.zeros(len(finding.days), bool)
        for mention in trusted:
            is_cleared |= mention.covers(finding.series, finding.days)
        if finding.kind == Doubt.LEAP and is_cleared[0]:
            continue
        if not is_cleared.all():
            left.append(replace(finding, days=finding.days[~is_cleared]))
    return left
