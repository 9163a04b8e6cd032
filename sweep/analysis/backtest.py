"""How a value at risk has fared: its exceptions, Basel's zone and Kupiec's test."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats
from sweep.analysis.parts import Trust
from sweep.messages.words import counted, listed

#: Basel's zones end where so few exceptions, or fewer, become this likely.
_ZONES = {"green": 0.95, "amber": 0.9999, "red": math.inf}
#: The zone is that of the last so many days. With too few days it says little, and is not shown.
_ZONE_DAYS = 250
_FEWEST_ZONE_DAYS = 100
_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Backtest:
    """Each day's realised loss, beside the value at risk of the day before."""

    dates: list[str]
    losses: Floats
    limits: Floats
    level: Decimal
    #: The days whose realised loss lacks the move of a name, a curve or an exchange rate.
    incomplete: Sequence[str] = ()
    #: By day, the losses and the limits that are imprecise, or that rest on doubtful data.
    suspect_losses: Mapping[str, Trust] = field(default_factory=dict)
    suspect_limits: Mapping[str, Trust] = field(default_factory=dict)

    def trust_on(self, day: str) -> tuple[Trust, Trust]:
        """Return how far a day's loss and its limit can be trusted."""
        return self.suspect_losses.get(day, Trust()), self.suspect_limits.get(day, Trust())

    @property
    def trust(self) -> Trust:
        """How far the count of exceptions can be trusted, which rests on every day."""
        return Trust.of_all([*self.suspect_losses.values(), *self.suspect_limits.values()])

    @property
    def suspect_dates(self) -> list[str]:
        return sorted({*self.suspect_losses, *self.suspect_limits})

    @property
    def is_exception(self) -> Bools:
        return self.losses > self.limits

    @property
    def exceptions(self) -> int:
        return int(self.is_exception.sum())

    @property
    def expected(self) -> float:
        return float(len(self.dates) * (1 - self.level))

    @property
    def zone_days(self) -> int:
        return min(len(self.dates), _ZONE_DAYS)

    @property
    def zone_exceptions(self) -> int:
        return int(self.is_exception[-_ZONE_DAYS:].sum())

    def _zone_of(self, exceptions: int) -> str:
        from scipy.stats import binom

        if not exceptions:
            return "green"
        likelihood = binom.cdf(exceptions, self.zone_days, float(1 - self.level))
        return next(zone for zone, end in _ZONES.items() if likelihood < end)

    @property
    def zone(self) -> str:
        """Return Basel's colour for the last 250 days, or for all days if there are fewer."""
        return self._zone_of(self.zone_exceptions)

    def most_exceptions_in(self, zone: str) -> int:
        """Return how many exceptions would still leave these days green, or at worst amber."""
        colours = list(_ZONES)
        allowed = colours[: colours.index(zone) + 1]
        count = 0
        while count < self.zone_days and self._zone_of(count + 1) in allowed:
            count += 1
        return count

    @property
    def has_zone(self) -> bool:
        return self.zone_days >= _FEWEST_ZONE_DAYS

    @property
    def reservations(self) -> list[str]:
        """Return the reasons why the count of exceptions may be wrong."""
        reasons = []
        if self.incomplete:
            days = f"{counted(len(self.incomplete), 'day')} ({listed(self.incomplete, 3)})"
            reasons.append(f"a move may be missing on {days}, which could hide more")
        if suspect := self.suspect_dates:
            days = f"{counted(len(suspect), 'day')} from {suspect[0]} on"
            reasons.append(f"the loss or the limit of {days} {self.trust.in_words}")
        return reasons

    @property
    def verdict(self) -> str:
        """Return the exceptions seen and expected in words, with Basel's zone if days suffice."""
        seen = f"{counted(self.exceptions, 'exception')} in {counted(len(self.dates), 'day')}"
        verdict = f"{seen}, where {self.expected:.3g} are expected"
        if not self.has_zone:
            verdict += f": too few days for Basel's zone, which needs {_FEWEST_ZONE_DAYS}"
        elif self.zone_days < len(self.dates):
            verdict += f"; {self.zone_exceptions} in the last {self.zone_days} days: {self.zone}"
        else:
            verdict += f": {self.zone}"
        if self.reservations:
            verdict += f", but {', and '.join(self.reservations)}"
        return verdict

    @property
    def zone_in_words(self) -> str:
        """Return sentences that say what Basel's zones are, and which one this backtest is in."""
        rule = "Basel's traffic light grades a model by its number of exceptions."
        if not self.has_zone:
            return f"{rule} It needs {_FEWEST_ZONE_DAYS} days, and there are {self.zone_days}."
        return (
            f"{rule} Over {self.zone_days} days it is green up to "
            f"{self.most_exceptions_in('green')}, amber up to {self.most_exceptions_in('amber')}, "
            f"and red beyond. The last {self.zone_days} days have {self.zone_exceptions}, so the "
            f"zone is {self.zone}."
        )

    @property
    def kupiec_in_words(self) -> str:
        """Return sentences that say what Kupiec's test asks, and what it finds."""
        statistic, p_value = self.kupiec
        finding = "so the model is not rejected"
        if p_value < _SIGNIFICANCE:
            fault = "many" if self.exceptions > self.expected else "few"
            finding = f"so the model is rejected for too {fault} exceptions"
        return (
            "Kupiec's test asks whether chance alone could give a count this far from the "
            f"{self.expected:.3g} that are expected. Its statistic is {statistic:.3g} and its "
            f"p-value is {p_value:.3g}, {finding} at the {_SIGNIFICANCE:.0%} level."
        )

    @property
    def kupiec(self) -> tuple[float, float]:
        """The likelihood ratio of the share of exceptions, and its p-value."""
        days = len(self.dates)
        outcomes = (self.exceptions, self.expected), (days - self.exceptions, days - self.expected)
        ratio = max(2 * sum(seen * math.log(seen / due) for seen, due in outcomes if seen), 0.0)
        return ratio, math.erfc(math.sqrt(ratio / 2))

    def to_json(self) -> dict[str, Any]:
        """Return the backtest's exceptions, traffic-light zone and Kupiec test, for a report."""
        statistic, p_value = self.kupiec
        return {
            "days": len(self.dates),
            "exceptions": self.exceptions,
            "expected_exceptions": self.expected,
            "exception_dates": [self.dates[k] for k in np.flatnonzero(self.is_exception)],
            "incomplete_dates": list(self.incomplete),
            "suspect_dates": self.suspect_dates,
            "zone": self.zone,
            "zone_days": self.zone_days,
            "zone_exceptions": self.zone_exceptions,
            "kupiec_statistic": statistic,
            "kupiec_p_value": p_value,
        }
