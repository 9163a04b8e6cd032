"""Numbers for quotes and for curves, which are equal where those are."""

import math
from collections.abc import Hashable, Iterable

import numpy as np

from engine.model.arrays import Floats, Ints
from sweep.market.markets import Markets
from sweep.market.tenors import ends_of
from sweep.messages.problems import RefusalError


class Identities:
    """Gives equal numbers to equal data, among all the markets that it is asked about."""

    def __init__(self, with_wording: bool, by_discounts: bool) -> None:
        """Start a table that gives one id to equal quotes or curves, so that markets compare.

        Data that could not be used has a fault in its place. With `with_wording`, two faults get
        different ids if their messages differ, even by a line number. With `by_discounts`, curves
        are compared by their discount factors, which are all that a cube of one market keeps, and
        otherwise by the rates that they are built from.
        """
        self._with_wording, self._by_discounts = with_wording, by_discounts
        self._known: dict[Hashable, int] = {}

    def of(self, *facts: Hashable) -> int:
        return self._known.setdefault(facts, len(self._known))

    def _numbers(self, markets: Markets, faults: Floats, facts: Iterable[Hashable]) -> Floats:
        """Return a number for each of the facts, or for the fault that is in its place."""
        numbers = np.reshape([self.of(own) for own in facts], faults.shape).astype(float)
        for fault in np.unique(faults[np.isfinite(faults)]).astype(int).tolist():
            reason = markets.reasons[fault] if self._with_wording else "a fault"
            numbers[faults == fault] = self.of(reason)
        return numbers

    def quotes(self, markets: Markets) -> Floats:
        """Return an id for each set of quotes [day, name, currency], equal where they are equal.

        Quotes are compared by their end dates and numbers, and not by what their tenors are called.
        """
        ends = ends_of(markets.all_tenors, markets.ordinals, markets.roll)
        faults, numbers = markets.array("quote_fault"), []
        for currency, kind in enumerate(markets.kinds):
            marks = markets.marks(slice(None), slice(None), currency)
            quoted = _as_bytes(ends, marks[:, :, :1] if kind == "par" else marks)
            calendar = markets.calendar(currency)
            # Having no quotes is the same, whatever kind of quote the market has.
            facts = ((as_bytes and kind, calendar, as_bytes) for as_bytes in quoted)
            numbers.append(self._numbers(markets, faults[..., currency], facts))
        return np.stack(numbers, axis=-1)

    def curves(self, markets: Markets) -> Floats:
        """Return an id for each curve [day, currency], shared by equal ones, or -1 for none."""
        numbers = np.full((len(markets.days), len(markets.codes)), -1.0)
        for currency, kind in enumerate(markets.curves):
            if kind is None:
                continue
            facts: Iterable[Hashable]
            if self._by_discounts:
                facts = (_discounts(markets, day, currency) for day in range(len(markets.days)))
            else:
                terms, by_day = self.of(kind), markets.array("curve")[:, currency]
                facts = ((terms, points[~np.isnan(points[:, 0])].tobytes()) for points in by_day)
            faults = markets.array("curve_fault")[:, currency]
            numbers[:, currency] = self._numbers(markets, faults, facts)
        return numbers


def _discounts(markets: Markets, day: int, currency: int) -> Hashable:
    try:
        return markets.pillars(day, currency)
    except RefusalError as refusal:
        return str(refusal)


def _as_bytes(ends: Ints, marks: Floats) -> list[bytes]:
    """Return the quotes of each day and name as bytes, which are equal if the quotes are.

    The bytes hold the end date and the numbers of each quote, by rising end date. `ends` is [day,
    tenor], and `marks` is [day, name, number, tenor].
    """
    is_quoted = np.isfinite(marks[:, :, :1])
    quoted_ends = np.where(is_quoted, ends[:, None, None], np.inf)
    figures = np.where(is_quoted, np.concatenate([quoted_ends, marks], axis=2), 0.0)
    in_order = np.take_along_axis(figures, np.argsort(quoted_ends, kind="stable"), axis=-1)
    rows = np.ascontiguousarray(in_order.swapaxes(2, 3)).reshape(math.prod(marks.shape[:2]), -1)
    # The tenors that it lacks are now zeros at the end, and numpy's type for bytes drops those.
    return list(rows.view(f"S{rows[0].nbytes}").ravel().tolist())
