"""Numbers for quotes and for curves, which are equal where those are."""

from collections.abc import Hashable

import numpy as np

from engine.model.arrays import Floats
from sweep.market.conventions import as_ordinals, holidays_of
from sweep.market.markets import Markets
from sweep.market.tenors import ends_of


class Identities:
    """They hold among all the markets that one of these is asked about."""

    def __init__(self, with_wording: bool) -> None:
        """`with_wording`: whether two faults differ if their reasons do, as by a line's number."""
        self._with_wording, self._known = with_wording, dict[Hashable, int]()

    def of(self, *facts: Hashable) -> int:
        return self._known.setdefault(facts, len(self._known))

    def _number(self, markets: Markets, fault: float, *facts: Hashable) -> int:
        if fault == fault:
            facts = (markets.reasons[int(fault)] if self._with_wording else "a fault",)
        return self.of(*facts)

    def quotes(self, markets: Markets) -> Floats:
        """[day, name, currency]. A quote is its end and its mark, however it is labelled."""
        faults = markets.array("quote_fault")
        ends = ends_of(markets.all_tenors, as_ordinals(markets.days), markets.roll)
        numbers = np.empty(faults.shape)
        for day, currency in np.ndindex(len(markets.days), len(markets.codes)):
            order = np.argsort(ends[day], kind="stable")
            marks = markets.marks(day, slice(None), currency)[..., order]
            kind = markets.kinds[currency]
            figures = np.concatenate(
                [np.broadcast_to(ends[day, order], marks[:, :1].shape), marks], axis=1
            )
            figures = figures[:, : 2 if kind == "par" else 4].transpose(0, 2, 1)
            holidays = holidays_of(markets.codes[currency])
            for name, is_quoted in enumerate(np.isfinite(marks[:, 0])):
                quoted = figures[name, is_quoted].tobytes()
                fault = faults.item(day, name, currency)
                numbers[day, name, currency] = self._number(
                    markets, fault, quoted and kind, holidays, quoted
                )
        return numbers

    def curves(self, markets: Markets) -> Floats:
        """[day, currency]. A cube keeps the discounts of one market, and the rates of many."""
        numbers = np.full((len(markets.days), len(markets.codes)), -1.0)
        for day, currency in np.ndindex(numbers.shape):
            if (kind := markets.curves[currency]) is None:
                continue
            points = markets.array("curve")[day, currency]
            facts = (
                markets.pillars(day, currency)
                if markets.alone
                else (kind, points[~np.isnan(points[:, 0])].tobytes())
            )
            numbers[day, currency] = self._number(
                markets, markets.array("curve_fault").item(day, currency), facts
            )
        return numbers
