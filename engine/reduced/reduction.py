"""From the tables of a sweep's leaves to its prices, and to what small changes do to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from engine.model.arrays import Floats
from engine.model.cells import Cells
from engine.model.changes import HEDGE, Change, Effects, hedge_names, hedges
from engine.model.parameters import IS_FOREIGN, quote_shift
from engine.model.prices import Fault, ImpliedJump, Legs, Prices, assemble, values_of
from engine.model.recipe import Leaf, Table, faults_of
from engine.reduced.fitting import jump
from engine.reduced.leaves import Side, Sides
from engine.reduced.legs.legs import legs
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

    @cached_property
    def leaves(self) -> tuple[Leaf, ...]:
        every = [self.base, *(sides for pair in self.pairs.values() for sides in pair)]
        own = (leaf for sides in every for side in sides for leaf in side.leaves)
        return *dict.fromkeys(own), *self.quoted

    def legs(self, cells: Cells, given: Sequence[Table]) -> tuple[Legs, Legs, ImpliedJump | None]:
        """Those of the base, in the foreign and the domestic currency."""
        return _Tables(dict(zip(self.leaves, given, strict=True))).priced(cells, self.base)

    def __call__(self, cells: Cells, given: Sequence[Table]) -> Prices:
        tables = _Tables(dict(zip(self.leaves, given, strict=True)))
        effects: dict[str, Floats] = {}
        for change, (leading, following) in self.pairs.items():
            leader, follower = change.leader(cells), change.follower(cells)
            before = values_of(leader, *tables.priced(leader, leading))
            after = values_of(follower, *tables.priced(follower, following))
            for name, (own, wanted) in self.effects.items():
                if own == change:
                    variable = "value" if wanted == HEDGE else wanted
                    effects[name] = change.effect(cells, before[variable], after[variable])
        if self.quoted:
            effects |= self._hedges(cells, tables, effects)
        priced = tables.priced(cells, self.base)
        return assemble(cells, *priced, self.tolerance, self._faults(cells, tables), effects)

    def _faults(self, cells: Cells, tables: _Tables) -> list[Fault]:
        """Those of the base, and the failures of its changes."""
        changed = [sides for pair in self.pairs.values() for sides in pair]

        def of_side(place: int, *more: Leaf) -> list[Fault]:
            base = faults_of([tables.of[leaf] for leaf in self.base[place].leaves])
            others = [*(leaf for sides in changed for leaf in sides[place].leaves), *more]
            of_others = faults_of([tables.of[leaf] for leaf in dict.fromkeys(others)])
            return base + [fault for fault in of_others if fault.kind == "failed"]

        abroad, at_home = of_side(0), of_side(1, *self.quoted)
        if self.base[0].jump and IS_FOREIGN in cells.values:
            # A domestic trade needs no foreign quote.
            abroad = [replace(f, where=f.where & (cells[IS_FOREIGN] > 0)) for f in abroad]
        return abroad + at_home

    def _hedges(
        self, cells: Cells, tables: _Tables, exposures: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        domestic = self.base[1].currency
        quotes = domestic.quotes
        coupons_bp = [
            domestic.marks(cells, quote).coupon_bp if domestic.days else quote.mark.coupon_bp
            for quote in quotes
        ]
        by_shift = hedge_names(self.effects)
        names = [by_shift[quote_shift(quote.tenor)] for quote in quotes]

        def per_notional(contract: int, quote: int) -> Floats:
            """What moving one quote does to the value of the contract of another."""
            change, coupon_bp = self.effects[names[quote]][0], coupons_bp[contract]
            both = (tables.legs(sides[1], self.quoted[contract]) for sides in self.pairs[change])
            return change.effect(cells, *(each.clean_value(coupon_bp) for each in both))

        notionals = hedges([exposures[name] for name in names], per_notional)
        return dict(zip(names, notionals, strict=True))
