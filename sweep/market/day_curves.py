"""Each day's discount curve as arrays. A process remembers them, since past moves share days."""

from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date

import numpy as np

from engine.model.arrays import Floats
from sweep.market.discounting.curves import FX_FORWARD
from sweep.market.markets import Markets
from sweep.messages.problems import RefusalError

_MOST_REMEMBERED = 20_000
_remembered: dict[Hashable, "DayCurve"] = {}


@dataclass(frozen=True)
class DayCurve:
    """Discount factors, log-linear between the pillars. The last forward rate goes on for ever."""

    #: The days from its own day to each pillar, and the discount factor there.
    days_ahead: Floats
    discounts: Floats
    #: The same with today before them and a very far day after them, as logarithms.
    _days: Floats
    _logs: Floats

    @classmethod
    def of(cls, days_ahead: Floats, discounts: Floats) -> "DayCurve":
        """Build a log-linear curve from today, whose last forward rate goes on past its end."""
        days, logs = np.append(0.0, days_ahead), np.log(np.append(1.0, discounts))
        slope = (logs[-1] - logs[-2]) / (days[-1] - days[-2])
        # One more point, some 360 years on, lets plain interpolation do the extrapolating.
        far = 2.0**17
        return cls(
            days_ahead,
            discounts,
            np.append(days, days[-1] + far),
            np.append(logs, logs[-1] + slope * far),
        )

    def log_discounts(self, days_ahead: Floats) -> Floats:
        return np.interp(days_ahead, self._days, self._logs)


def forget() -> None:
    _remembered.clear()


def discount_curve(markets: Markets, currency: int, today: int, rates_day: int) -> DayCurve | str:
    """Return the curve that one day's rate quotes give `today`, or why they give none."""
    day = markets.place_of_day[rates_day]
    key = today, rates_day, _inputs(markets, day, currency, is_own_day=today == rates_day)
    if (curve := _remembered.get(key)) is None:
        try:
            pillars = markets.pillars(day, currency, date.fromordinal(today)) or ()
        except RefusalError as refusal:
            return str(refusal)
        days_ahead = np.array([end.toordinal() - today for end, _ in pillars], float)
        curve = DayCurve.of(days_ahead, np.array([discount for _, discount in pillars]))
        if len(_remembered) >= _MOST_REMEMBERED:
            forget()
        _remembered[key] = curve
    return curve


def _inputs(markets: Markets, day: int, currency: int, is_own_day: bool) -> Hashable:
    """Return all that a currency's curve of one day is built from."""
    kind = markets.curves[currency]
    arrays = ["curve", "curve_fault"]
    if not is_own_day and "zero_quote" in markets.stored:
        arrays.append("zero_quote")
    inputs = kind, *(markets.array(name)[day, currency].tobytes() for name in arrays)
    if kind and kind.kind == FX_FORWARD:
        return inputs, _inputs(markets, day, 0, is_own_day)
    return inputs
