"""The trades of one cube in a report, at the cell that stands for today."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from engine.model.arrays import Floats, Ints
from store.cube import Cube
from store.schema import REALISED, Status
from sweep.analysis.parts import Part, fixed_text
from sweep.analysis.selection import MOST_READ, Pairs, Selection, axis_index
from sweep.analysis.subtotals import grouping_labels
from sweep.analysis.today import why_not_today
from sweep.analysis.unvalued import Unvalued, unvalued
from sweep.book.terms import NO_LABEL, TRADE, label_name
from sweep.market.markets import DATE, NAME
from sweep.market.tiers import without_tier
from sweep.messages.words import counted, listed
from sweep.report.amounts import Amounts, DefaultAmounts
from sweep.scenario.record import recorded
from sweep.scenario.resolved import Scenario
from sweep.scenario.variables import is_money

JUMP_TO_DEFAULT, SPREAD = "jump_to_default", "trade_spread"


@dataclass(frozen=True, eq=False)
class Book:
    cube: Cube
    scenario: Scenario
    #: All that --sel has chosen, of the variables of money.
    selection: Selection
    #: The labels that --by names.
    by: tuple[str, ...] = ()
    #: The chosen trades that are not in it, because they have no value today.
    left_out: Sequence[Unvalued] = ()

    @classmethod
    def of(cls, cube: Cube, chosen: Pairs, by: Sequence[str]) -> "Book":
        """Return the chosen part of a cube's book, or refuse choices and labels that it lacks."""
        money = [
            name
            for name, variable in cube.variables.items()
            if is_money(variable) and not name.startswith("d_") and name != REALISED
        ]
        Selection.of(cube, [], by=by)
        labels = tuple(dict.fromkeys(map(label_name, by)))
        return cls(cube, recorded(cube), Selection.of(cube, money, chosen), labels)

    @property
    def money(self) -> tuple[str, ...]:
        return self.selection.names

    @property
    def units(self) -> str:
        assert self.scenario.markets is not None
        return self.scenario.markets.domestic or "the domestic currency"

    @cached_property
    def trade(self) -> int:
        return axis_index(self.cube, TRADE)

    @cached_property
    def places(self) -> dict[int, int]:
        """Today's position along each other dimension, or the nearest to it that is chosen."""
        others = (d for d in range(len(self.cube.axes)) if d != self.trade)
        return {d: self.selection.usual(d) for d in others}

    @cached_property
    def not_today(self) -> list[str]:
        return list(dict.fromkeys(why_not_today(self.cube, self.places)))

    def varying(self, name: str) -> int | None:
        """Return the dimension with this name, if several of its values are chosen."""
        dimension = self.scenario.dimension_of(name)
        return dimension if dimension in self.selection.free else None

    @property
    def day(self) -> str:
        """The valuation day, which is the last one that is chosen."""
        if (dates := self.scenario.dimension_of(DATE)) is None:
            return str(self.scenario.dates[0])
        return str(self.cube.axes[dates].values[self.places[dates]])

    @property
    def is_day_ok(self) -> bool:
        """Whether every chosen cell of the valuation day is ok, in every case and sample."""
        of_day = replace(self.selection, names=())
        if (dates := self.scenario.dimension_of(DATE)) is not None:
            of_day = of_day.fixing(dates, self.places[dates])
        pieces = of_day.in_pieces(MOST_READ)
        return all((piece.read().status == Status.OK).all() for piece in pieces)

    def along(self, *dimensions: int, name: str = "value") -> Selection:
        """Return the book's total along these dimensions, with every other axis at today."""
        selection = replace(self.selection, names=(name,), summed=(self.trade,))
        for d, place in self.places.items():
            selection = selection if d in dimensions else selection.fixing(d, place)
        return selection

    @cached_property
    def trades(self) -> Part:
        names = (*self.money, *({SPREAD} & self.cube.variables.keys()))
        return replace(self.along(), names=names, summed=()).read(MOST_READ)

    @property
    def ids(self) -> list[str]:
        return list(map(str, self.trades.axes[self.trade].values))

    @cached_property
    def terms(self) -> dict[str, Any]:
        along = (each for each in self.trades.coordinates if each.dimensions == (TRADE,))
        return {each.name: each.values for each in along}

    @cached_property
    def positions(self) -> Floats:
        """Each trade's notional at the close of the day: negative if sold, and 0 if not live."""
        trades = self.scenario.places.trades
        assert trades is not None
        day = np.array(date.fromisoformat(self.day).toordinal())
        return trades.held_on(day).ravel()[self.selection.positions[self.trade]]

    @property
    def live_names(self) -> list[str]:
        """The names that live trades are on. All tiers of a name count as one."""
        if NAME in self.terms:
            return sorted({*map(without_tier, self.terms[NAME][self.positions != 0])} - {NO_LABEL})
        assert self.scenario.markets is not None
        return [name for name in self.scenario.markets.names if name]

    def amounts(self, name: str) -> Amounts:
        """Return each trade's amount of this variable."""
        amounts = Amounts.of(self.trades, name)
        if name != JUMP_TO_DEFAULT or NAME not in self.terms:
            return amounts
        defaulted = [
            name for name, event in self.scenario.events.items() if str(event.day) <= self.day
        ]
        is_exposed = ~np.isin(self.terms[NAME], [NO_LABEL, *defaulted]) & (self.positions != 0)
        return DefaultAmounts.on(amounts, np.where(is_exposed, self.terms[NAME], "").tolist())

    def groups(self, *labels: str) -> dict[str, Ints]:
        """Return the places of the trades that have each value of a label, or of several."""
        columns = [self.terms[label] for label in labels]
        texts = [", ".join(map(str, values)) for values in zip(*columns, strict=True)]
        distinct, places = np.unique(texts, return_inverse=True)
        return {text: np.flatnonzero(places == k) for k, text in enumerate(distinct.tolist())}

    @property
    def labels(self) -> list[str]:
        """The labels of trades that give subtotals: those of --by, the name, and then the rest."""
        varying = [k for k in grouping_labels(self.cube) if len({*self.terms[k]}) > 1]
        return list(dict.fromkeys([*self.by, *varying]))

    @property
    def is_pending(self) -> bool:
        return bool((self.trades.status == Status.PENDING).any())

    @cached_property
    def unvalued(self) -> list[Unvalued]:
        return unvalued(replace(self.along(), summed=()))

    @cached_property
    def with_every_trade(self) -> "Book":
        every_trade = np.arange(len(self.cube.axes[self.trade]))
        return replace(self, selection=self.selection.keeping(self.trade, every_trade), left_out=())

    @cached_property
    def valued(self) -> "Book":
        """The book without its trades that have no value today, unless that leaves no live one."""
        lacking = [position for group in self.unvalued for position in group.positions]
        chosen = self.selection.positions[self.trade]
        is_kept = ~np.isin(chosen, lacking)
        if not lacking or not self.positions[is_kept].any():
            return self
        rest = self.selection.keeping(self.trade, chosen[is_kept])
        return replace(self, selection=rest, left_out=self.unvalued)

    @property
    def _count_left_out(self) -> int:
        return sum(len(group.positions) for group in self.left_out)

    def is_part(self, *dimensions: int) -> bool:
        """Return whether --sel has left out some trades, or some values along these dimensions."""
        kept, axes = self.selection.positions, self.cube.axes
        has_all_trades = len(kept[self.trade]) + self._count_left_out == len(axes[self.trade])
        return not has_all_trades or any(len(kept[d]) < len(axes[d]) for d in dimensions)

    def scoped(self, heading: str, *dimensions: int) -> str:
        """Return a heading that says what its number leaves out, of trades or along dimensions."""
        if self.is_part(*dimensions):
            heading += " of this part"
        if not self.left_out:
            return heading
        names = sorted({name for group in self.left_out for name in group.names})
        on_names = f" on {listed(names, 3)}" if names else ""
        return f"{heading}, without {counted(self._count_left_out, 'trade')}{on_names}"

    @property
    def held(self) -> str:
        return fixed_text(
            [self.trades.axes[d] for d in self.places if not self.cube.axes[d].is_dates]
        )

    @property
    def stress_in_words(self) -> str:
        """A sentence for an answer that is not of today's market, and else nothing."""
        if not self.not_today:
            return ""
        return (
            f"This is at {self.held}, which is not today. "
            if self.held
            else "This is not today's. "
        )
