"""From the tables of a sweep's leaves to its prices, and to what small changes do to them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from engine.model import bumps
from engine.model.arrays import Bools, Floats
from engine.model.cells import Cells
from engine.model.changes import Change, Effects
from engine.model.faults import Fault
from engine.model.parameters import IS_FOREIGN
from engine.model.prices import ImpliedJump, Legs, Prices, assemble, values_of
from engine.model.recipe import Leaf, Table, faults_of
from engine.reduced.currency import Currency
from engine.reduced.fitting import jump
from engine.reduced.leaves import Side, Sides
from engine.reduced.legs.legs import legs, principal
from engine.reduced.tables import Curves, Weights


@dataclass(frozen=True)
class _Tables:
    """Those of one box. Sides that share their leaves share their legs."""

    of: Mapping[Leaf, Table]
    _known: dict[tuple[Leaf, ...], Legs] = field(default_factory=dict)

    def legs(self, side: Side, contract: Leaf | None = None) -> Legs:
        contract, timeline = contract or side.contract, side.currency.timeline
        if (key := (contract, *side.curves)) not in self._known:
            factors = [Curves(timeline, self.of[leaf].values) for leaf in side.curves]
            self._known[key] = legs(Weights(timeline, self.of[contract].values), factors)
        return self._known[key]

    def with_discounts(self, side: Side, short_rate: Leaf) -> Legs:
        """Return a side's legs, with the risky and the riskless discount to the contract's end."""
        timeline = side.currency.timeline
        weights = Weights(timeline, self.of[side.contract].values)
        factors = [Curves(timeline, self.of[leaf].values) for leaf in side.curves]
        return replace(
            self.legs(side),
            risky_discount=principal(weights, factors),
            discount=principal(weights, [Curves(timeline, self.of[short_rate].values)]),
        )

    def priced(self, cells: Cells, sides: Sides) -> tuple[Legs, Legs, ImpliedJump | None]:
        (foreign, domestic), implied = sides, None
        if foreign.jump:
            tables = (self.of[leaf].values for leaf in (*domestic.curves, foreign.jump))
            implied = jump.implied(foreign.currency, domestic.currency, cells, *tables)
        return self.legs(foreign), self.legs(domestic), implied


@dataclass(frozen=True)
class Reduction:
    base: Sides
    #: The leading and the following sides of each change.
    pairs: Mapping[Change, tuple[Sides, Sides]]
    effects: Effects
    #: The weights of each quoted domestic contract, if there are hedges.
    quoted: tuple[Leaf, ...]
    tolerance: float
    #: The foreign and the domestic short rate by themselves, if the curves are asked for.
    short_rates: tuple[Leaf, ...] = ()

    @cached_property
    def leaves(self) -> tuple[Leaf, ...]:
        every = [self.base, *(sides for pair in self.pairs.values() for sides in pair)]
        own = (leaf for sides in every for side in sides for leaf in side.leaves)
        return *dict.fromkeys(own), *self.quoted, *self.short_rates

    def legs(self, cells: Cells, given: Sequence[Table]) -> tuple[Legs, Legs, ImpliedJump | None]:
        """Those of the base, in the foreign and the domestic currency."""
        return _Tables(dict(zip(self.leaves, given, strict=True))).priced(cells, self.base)

    def __call__(self, cells: Cells, given: Sequence[Table]) -> Prices:
        tables = _Tables(dict(zip(self.leaves, given, strict=True)))
        effects = bumps.measure(cells, self.effects, _Revaluation(self, cells, tables))
        foreign, domestic, implied = tables.priced(cells, self.base)
        if self.short_rates:
            foreign, domestic = map(tables.with_discounts, self.base, self.short_rates)
        faults = self._faults(cells, tables)
        return assemble(cells, foreign, domestic, implied, self.tolerance, faults, effects)

    def _faults(self, cells: Cells, tables: _Tables) -> list[Fault]:
        """Return all faults of the base leaves, and only the failures of the changed ones."""
        changed = [sides for pair in self.pairs.values() for sides in pair]

        def of_side(place: int, *more: Leaf) -> list[Fault]:
            base = faults_of([tables.of[leaf] for leaf in self.base[place].leaves])
            changed_leaves = [*(leaf for sides in changed for leaf in sides[place].leaves), *more]
            of_changes = faults_of([tables.of[leaf] for leaf in dict.fromkeys(changed_leaves)])
            return base + [fault for fault in of_changes if fault.kind == "failed"]

        abroad = of_side(0)
        at_home = of_side(1, *self.quoted)
        if self.base[0].jump and IS_FOREIGN in cells.values:
            # A domestic trade needs no foreign quote.
            abroad = [replace(f, where=f.where & (cells[IS_FOREIGN] > 0)) for f in abroad]
        return abroad + at_home


@dataclass(frozen=True)
class _Revaluation:
    """The `bumps.Revaluation` of one box of cells, from the tables of its leaves."""

    reduction: Reduction
    cells: Cells
    tables: _Tables

    def before_and_after(self, change: Change) -> tuple[bumps.Values, bumps.Values]:
        leading, following = self.reduction.pairs[change]
        leader, follower = change.both(self.cells)
        before = values_of(leader, *self.tables.priced(leader, leading))
        after = values_of(follower, *self.tables.priced(follower, following))
        return before, after

    @property
    def _domestic(self) -> Currency:
        return self.reduction.base[1].currency

    def quote_orders(self) -> Iterator[tuple[Sequence[str], Bools]]:
        yield [quote.tenor for quote in self._domestic.quotes], np.array(True)

    def quoted_contract(self, tenor: str, change: Change) -> tuple[Floats, Floats, Bools]:
        """Return a quoted domestic contract's clean value before and after a change.

        The third item says where those values hold, which is everywhere.
        """
        domestic = self._domestic
        place = [quote.tenor for quote in domestic.quotes].index(tenor)
        quote, contract = domestic.quotes[place], self.reduction.quoted[place]
        marks = domestic.marks(self.cells, quote) if domestic.days else quote.mark
        before, after = (
            self.tables.legs(domestic_side, contract).clean_value(marks.coupon_bp)
            for _, domestic_side in self.reduction.pairs[change]
        )
        return before, after, np.array(True)
