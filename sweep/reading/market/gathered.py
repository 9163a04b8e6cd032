"""The markets of a scenario as they were read, and the estimates that their past gives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.tenors import years_to_ends
from sweep.market import doubts, estimates
from sweep.market.conventions import as_days
from sweep.market.credit import Credit
from sweep.market.estimates import Series
from sweep.market.events import CreditEvents
from sweep.market.markets import Markets
from sweep.market.snapshot import Snapshot
from sweep.messages.problems import RefusalError
from sweep.messages.words import counted
from sweep.reading.market.account import Reading
from sweep.reading.market.files import DAYS_BACK, LineNote, first_notes
from sweep.reading.market.fx import Prices
from sweep.reading.market.quotes.names import unlike_clauses
from sweep.reading.market.quotes.reader import Quoted


@dataclass(frozen=True)
class Gathered:
    """The markets, with what only the loading of a scenario needs of their files."""

    #: On every day that a cell may read, and the days of those that are valued.
    markets: Markets
    dates: tuple[date, ...]
    looks_back: bool
    #: Whether the cube gets those dimensions.
    has_names: bool
    has_dates: bool
    credits: Sequence[Credit]
    #: For each spelling in the files, in capitals, the labels of the markets that it stands for.
    spelt: Mapping[str, Sequence[str]]
    #: Those in the files that `names` leaves out.
    unchosen: Sequence[Credit]
    #: The quotes of all days that were read, and the place there of each name.
    quoted: Quoted
    kept: Ints
    prices: Sequence[Prices]
    quote_recovery: float
    window: int
    #: On all days that were read.
    findings: Sequence[doubts.Finding]
    readings: Mapping[str, Reading]
    line_notes: Sequence[LineNote]
    events: CreditEvents
    #: Whether the files of quotes go on after the last day that is asked for.
    has_later_days: bool

    def notes_on_names(self) -> Iterator[str]:
        """Yield the notes about the quotes of single names, for just those that it has kept."""
        markets = self.valued
        spellings = {"", *(name.upper() for credit in self.credits for name in credit.names)}
        is_one_name = len(self.quoted.faults[0]) == 1
        yield from first_notes(
            note for note in self.line_notes if is_one_name or note.name.upper() in spellings
        )
        faults = markets.array("quote_fault")
        if count := int(np.isfinite(faults).any(axis=-1).sum()):
            first = markets.reasons[int(faults[np.isfinite(faults)][0])]
            yield f"on {counted(count, 'name-day')} some quotes cannot be used, as here: {first}"
        quoted = np.flatnonzero(markets.is_quoted[:, :, 0].any(axis=0)).tolist()
        labels = [markets.names[k] for k in quoted]
        yield from unlike_clauses(labels, [self.credits[k] for k in quoted])

    def holes(self, name: int, days: Ints) -> Bools:
        """Return where a name lacks quotes that it usually has [day, currency].

        It usually has them unless, over the past year, it was quoted at home and never in that
        currency.
        """
        quoted, place = self.quoted, self.kept[name]
        has_row = np.isfinite(quoted.figures[0][:, place]).any(axis=-1)
        has_row |= np.isfinite(quoted.faults[:, place])
        # A running count of the days with quotes, which grows over any span that has one.
        counts = np.vstack([np.zeros_like(has_row[:1], int), has_row.cumsum(axis=0)])
        today = np.searchsorted(quoted.days, days)
        a_year_ago = np.searchsorted(quoted.days, days - DAYS_BACK)
        was_quoted = counts[today + 1] > counts[a_year_ago]
        return np.asarray(~has_row[today] & (was_quoted | ~was_quoted[:, :1]))

    def looking_back(self) -> "Gathered":
        """Return it as if every day of its markets were valued."""
        return replace(self, dates=self.markets.days, has_dates=True)

    def with_markets(self, markets: Markets) -> "Gathered":
        return self if markets is self.markets else replace(self, markets=markets)

    def only(self, names: Sequence[int]) -> "Gathered":
        if len(names) == len(self.credits):
            return self
        credits = [self.credits[k] for k in names]
        return replace(
            self, markets=self.markets.only(names), credits=credits, kept=self.kept[names]
        )

    @property
    def is_one(self) -> bool:
        """Whether every cell has the same market."""
        return not (self.has_names or self.has_dates) and len(self.markets.codes) == 2

    @cached_property
    def valued(self) -> Markets:
        """The quotes and the curves of the days that are valued."""
        return self.markets.as_valued_on(self.dates) if self.looks_back else self.markets

    @property
    def snapshot(self) -> Snapshot | None:
        """The market of every cell, if they have the same one and it has no fault."""
        return self.valued.only_snapshot if self.is_one else None

    @cached_property
    def days(self) -> Ints:
        """The ordinals of the days that are valued."""
        return np.array([day.toordinal() for day in self.dates])

    @cached_property
    def stated_recoveries(self) -> Floats:
        """The lowest and the highest [2, day, name] of the domestic quotes, or NaN."""
        days = np.searchsorted(self.quoted.days, self.days)
        return np.asarray(self.quoted.recoveries[:, days][:, :, self.kept])

    def _flagged(self, is_its: Callable[[doubts.Series], bool]) -> Any:
        own = (
            each.days
            for each in self.findings
            if each.kind in doubts.OF_SERIES and is_its(each.series)
        )
        return as_days(np.concatenate([np.zeros(0, int), *own]))

    def _by_five_year_quote(
        self, name: int, estimate: Callable[[Series], Floats]
    ) -> tuple[Floats, Bools]:
        """Return each day's estimate from the name's domestic quote that is nearest five years.

        The second array says whether that estimate rests on a quote that is in doubt.
        """
        quoted = self.quoted
        label = self.markets.names[name]
        days = as_days(self.days)
        spreads = quoted.spreads(slice(self.kept[name], self.kept[name] + 1), 0)[:, 0]
        distance = np.where(
            np.isnan(spreads), np.inf, np.abs(years_to_ends(quoted.tenors, quoted.days) - 5)
        )
        distance = distance[np.searchsorted(quoted.days, self.days)]
        nearest = np.where(np.isfinite(distance).any(axis=1), distance.argmin(axis=1), -1)
        values = np.full(len(days), np.nan)
        is_doubtful = np.zeros(len(days), bool)
        for tenor in np.unique(nearest[nearest >= 0]).tolist():
            series = Series.of(as_days(quoted.days), spreads[:, tenor])
            of_this_quote = doubts.Series(
                doubts.QUOTES, 0, self.markets.label(0), label, quoted.tenors[tenor]
            )
            values = np.where(nearest == tenor, estimate(series), values)
            is_doubtful |= (nearest == tenor) & series.rests_on(
                self._flagged(of_this_quote.__eq__), days, self.window
            )
        return values, is_doubtful

    def estimate(self, parameter: str, name: int, foreign: int) -> tuple[Floats, Bools]:
        """Return a parameter's historical estimate by day, and where it rests on doubtful data."""
        days = as_days(self.days)
        window = self.window
        if parameter == "sigma_y":
            return self._by_five_year_quote(
                name, lambda own: estimates.volatility(own, days, window)
            )
        if not self.prices or (rate := self.prices[foreign - 1].series) is None:
            raise RefusalError(
                '"historical" needs a history of exchange rates; add fx = "fx.csv" to [market]'
            )
        flagged = self._flagged(
            lambda series: (series.subject, series.currency) == (doubts.FX, foreign)
        )
        has_bad_rate = rate.rests_on(flagged, days, window)
        if parameter == "sigma_z":
            return estimates.volatility(rate, days, window), has_bad_rate
        correlations, has_bad_quote = self._by_five_year_quote(
            name, lambda own: estimates.correlation(own, rate, days, window)
        )
        return correlations, has_bad_quote | has_bad_rate
