"""A book as a cube keeps it: a dimension of trades, with their terms as coordinates."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Floats, Ints
from engine.model.boxes import Broadcasting
from store.schema import Coordinate
from sweep.market import conventions
from sweep.market.events import CreditEvent, CreditEvents
from sweep.market.markets import NAME, Markets

TRADE = "trade"
#: Only with several foreign currencies: the one that a trade's foreign figures are in.
FOREIGN = "foreign"
#: The day from which a trade counts.
TRADED = "trade_date"
#: Only if some trade has them: what was paid for it; and for its first unwind the day, the amount
#: and what was paid. `of_step` gives the names for later unwinds.
UPFRONT = "upfront_paid"
UNWOUND_ON, UNWOUND, UNWIND_FEE = "unwind_date", "unwound_notional", "unwind_fee_paid"
#: Only a book with forwards has these: each trade's product, and the domestic amount that a forward
#: receives on its value date, which is negative if it pays.
PRODUCT, DOMESTIC_AMOUNT = "product", "domestic_amount"
CDS, FX_FORWARD, CASH_BALANCE = "cds", "fx_forward", "cash"
#: Only a book of several files of trades has this.
FILE = "file"
#: The label of a trade that has none, such as the name of a forward.
NO_LABEL = "(none)"
#: The ordinal of a day that never comes.
NEVER = date.max.toordinal()
#: A share of a notional that is left only by the rounding of its unwinds.
_ROUNDING = 1e-12


def label_name(heading: str) -> str:
    """That of its coordinate, which can have no space or slash."""
    return re.sub(r"[\s/]+", "_", heading.strip())


def of_step(term: str, step: int) -> str:
    """Return the name of a term of the unwind with this place, such as unwind_date_2 for 1."""
    return f"{term}_{step + 1}" if step else term


def without_step(term: str) -> str:
    """Return unwind_date for unwind_date_2 and its like, and any other name as it is."""
    first = re.sub(r"_\d+$", "", term)
    return first if first in (UNWOUND_ON, UNWOUND, UNWIND_FEE) else term


@dataclass(frozen=True)
class Deal(Broadcasting):
    """A change of each trade's position: the trade itself, or a step of its unwinding."""

    #: Its ordinal, or NEVER for a trade that has no such step.
    day: Ints
    #: The position after it. That is the notional, negative for a seller.
    position: Floats
    #: The clean amount that was paid for it, in the trade's currency. NaN if that is not known.
    paid: Floats


@dataclass(frozen=True)
class Lives(Broadcasting):
    """What happens to each trade, in arrays that broadcast together."""

    #: The trade itself, and then its unwinds in order.
    deals: tuple[Deal, ...]

    @property
    def traded(self) -> Ints:
        return self.deals[0].day

    @property
    def closed_on(self) -> Ints:
        """The day on which the last of each trade is unwound, or NEVER."""
        closed_on = np.full((1,) * self.traded.ndim, NEVER)
        for unwind in self.deals[1:]:
            closed_on = np.minimum(closed_on, np.where(unwind.position == 0, unwind.day, NEVER))
        return closed_on

    def position_on(self, days: Ints) -> Floats:
        """At the end of each day, were the contract never to end."""
        position = np.zeros((1,) * self.traded.ndim)
        for deal in self.deals:
            position = np.where(days < deal.day, position, deal.position)
        return position

    def changes(self) -> Iterator[tuple[Deal, Floats]]:
        """Yield each deal with what it adds to the position."""
        before: Floats | float = 0.0
        for deal in self.deals:
            yield deal, deal.position - before
            before = deal.position

    def is_alive_between(self, first: Ints, last: Ints) -> Bools:
        return np.asarray((self.traded <= last) & (first < self.closed_on))


@dataclass(frozen=True)
class Forwards(Broadcasting):
    """Which trades are FX forwards or cash balances. One unit receives 1 of its own currency."""

    is_forward: Bools
    #: The domestic money that one unit receives beside that. It is less the forward's rate.
    domestic_leg: Floats


@dataclass(frozen=True)
class Claims(Broadcasting):
    """The credit event that turns each trade into a claim. Days are ordinals, or NEVER for none."""

    event_day: Ints
    settlement: Ints
    recovery: Floats


def last_days(ends: Ints, claims: Claims | None) -> Ints:
    """Return the day from which each trade is over: its end, or the settlement of its claim."""
    return ends if claims is None else np.where(claims.event_day == NEVER, ends, claims.settlement)


@dataclass(frozen=True)
class Trades(Broadcasting):
    """For each: its name and foreign currency among the markets, its end, and its life."""

    #: A forward has no name, and stands on the first without reading it.
    name: Ints
    currency: Ints
    is_foreign: Bools
    end: Ints
    lives: Lives
    #: These are None if no trade is a forward, and if none meets a credit event.
    forwards: Forwards | None = None
    claims: Claims | None = None

    @classmethod
    def of(
        cls, coordinates: Sequence[Coordinate], markets: Markets, events: CreditEvents | None = None
    ) -> "Trades":
        """Turn a book's columns into arrays: places in the markets, ordinals and signed notionals.

        A buyer has a positive position. A column that the book lacks takes its default.
        """
        terms = _Terms({entry.name: entry.values for entry in coordinates})
        forwards = terms.forwards()
        trades = cls(
            name=terms.places(NAME, markets.names, usual=0),
            currency=terms.places(FOREIGN, markets.codes, usual=1),
            is_foreign=terms.values["currency"] != markets.label(0),
            end=terms.ordinals("maturity_date", date.max),
            lives=terms.lives(),
            forwards=forwards,
        )
        return replace(trades, claims=trades._claims(markets, events)) if events else trades

    def held_on(self, days: Ints) -> Floats:
        """Return each trade's position at the close of these days, or 0 where it is not live."""
        return np.where(days < last_days(self.end, self.claims), self.lives.position_on(days), 0.0)

    def _claims(self, markets: Markets, events: CreditEvents) -> Claims | None:
        """Return the events of the trades that were live on their day. An end date is covered."""
        no_event = CreditEvent(date.max, 0.0, date.max)
        of_names = [events.get(name, no_event) for name in markets.names]
        days = np.array([event.day.toordinal() for event in of_names])[self.name]
        settlements = np.array([event.settlement.toordinal() for event in of_names])[self.name]
        recoveries = np.array([event.recovery for event in of_names])[self.name]
        is_hit = (self.lives.traded <= days) & (days <= self.end) & (days != NEVER)
        if self.forwards:
            is_hit &= ~self.forwards.is_forward
        if not is_hit.any():
            return None
        return Claims(np.where(is_hit, days, NEVER), settlements, recoveries)


@dataclass(frozen=True)
class _Terms:
    """A book's coordinates by name, as arrays with an entry for each trade."""

    values: Mapping[str, NDArray[Any]]

    def _filled(self, value: Any) -> NDArray[Any]:
        return np.full(len(self.values["notional"]), value)

    def places(self, key: str, labels: Sequence[str | None], usual: int) -> Ints:
        if key not in self.values:
            return self._filled(usual)
        place = {NO_LABEL: usual} | {label: k for k, label in enumerate(labels)}
        return np.array([place[entry] for entry in self.values[key]])

    def ordinals(self, key: str, usual: date) -> Ints:
        if key not in self.values:
            return self._filled(usual.toordinal())
        return conventions.as_ordinals([day or usual for day in self.values[key]])

    @property
    def _signs(self) -> Floats:
        return np.where(self.values["side"] == "buy", 1.0, -1.0)

    def forwards(self) -> Forwards | None:
        if DOMESTIC_AMOUNT not in self.values:
            return None
        per_unit = self.values[DOMESTIC_AMOUNT] / (self._signs * self.values["notional"])
        return Forwards(self.values[PRODUCT] != CDS, np.nan_to_num(per_unit))

    def lives(self) -> Lives:
        """Return each trade and its unwinds. A forward costs nothing, unlike a cash balance."""
        values, unknown = self.values, self._filled(np.nan)
        left, paid = values["notional"], values.get(UPFRONT, unknown)
        if DOMESTIC_AMOUNT in values:
            paid = np.where(values[PRODUCT] == FX_FORWARD, 0.0, paid)
        deals = [Deal(self.ordinals(TRADED, date.min), self._signs * left, paid)]
        for step in itertools.count():
            if of_step(UNWOUND_ON, step) not in values:
                break
            left = left - values[of_step(UNWOUND, step)]
            left = np.where(left < _ROUNDING * values["notional"], 0.0, left)
            days = self.ordinals(of_step(UNWOUND_ON, step), date.max)
            paid = values.get(of_step(UNWIND_FEE, step), unknown)
            deals.append(Deal(days, self._signs * left + 0.0, paid))
        return Lives(tuple(deals))
