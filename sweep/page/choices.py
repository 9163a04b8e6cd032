"""What the page's controls ask for: the options of `plot`, as text that an address can hold."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from engine.model.arrays import Ints
from sweep.analysis.parts import FLAGS
from sweep.analysis.selection import Selection
from sweep.analysis.subtotals import grouping_labels, labels_of
from sweep.analysis.today import place_of_today
from sweep.book.terms import TRADE
from sweep.errors import BadInputError
from sweep.figures.layout import Layout, adds_up, arrange
from sweep.market.markets import DATE
from sweep.messages.words import number
from sweep.scenario.variables import is_money

VARIABLE, ACROSS, UP, CHANGE = "var", "x", "y", "minus"
NOTHING, TOTAL, EACH, ALL, TODAY = "(nothing)", "(total)", "(each)", "(all)", "today"


def at(axis: str) -> str:
    """Return the key of the value that an axis is held at, or that a label of trades must have."""
    return f"at.{axis}"


@dataclass(frozen=True)
class Choices:
    #: What the command's own options ask for. It serves wherever `given` does not.
    view: Selection
    given: Mapping[str, str]

    def but(self, changes: Mapping[str, str]) -> "Choices":
        return replace(self, given={**self.given, **changes})

    def _among(self, key: str, options: list[str], usual: str) -> str:
        return self.given[key] if self.given.get(key) in options else usual

    @cached_property
    def trade(self) -> int | None:
        """The dimension, if it has several trades."""
        axes = enumerate(self.view.cube.axes)
        return next((d for d, axis in axes if axis.name == TRADE and len(axis) > 1), None)

    @cached_property
    def date(self) -> int | None:
        """The dimension, if it has several days that are not added up."""
        return next((d for d in self.view.free if self.view.cube.axes[d].is_dates), None)

    @cached_property
    def trade_labels(self) -> dict[str, NDArray[Any]]:
        """The labels by which trades can be chosen, such as name and desk, with each trade's."""
        labels = labels_of(self.view.cube)
        names = grouping_labels(self.view.cube) if self.trade is not None else []
        return {name: labels[name].values for name in names if len({*labels[name].values}) > 1}

    def trades(self, whatever: str = "") -> Ints:
        """Return the positions of the trades that have the chosen labels, whatever one of them is.

        A choice that would leave no trade, as the address of another cube may, is passed over.
        """
        assert self.trade is not None
        positions = self.view.positions[self.trade]
        for name, labels in self.trade_labels.items():
            if name != whatever and (choice := self.given.get(at(name), ALL)) != ALL:
                matching = positions[labels[positions] == choice]
                positions = matching if len(matching) else positions
        return positions

    def is_asked_for(self, axis_name: str) -> bool:
        return axis_name in (self.given.get(ACROSS), self.given.get(UP))

    @property
    def variables(self) -> list[str]:
        is_added = any(d != self.trade for d in self.view.summed)
        own = self.view.cube.variables.items()
        return [*(name for name, each in own if is_money(each) or not is_added), *FLAGS]

    @property
    def variable(self) -> str:
        return self._among(VARIABLE, self.variables, self.view.names[0])

    @cached_property
    def origins(self) -> dict[str, tuple[tuple[int, int], ...]]:
        """Return the origins from which a change may be shown, each as (dimension, place) pairs.

        Today is among them only if every axis of cases, samples or numbers has a place for it.
        """
        cube = self.view.cube
        origins = dict[str, tuple[tuple[int, int], ...]]({NOTHING: ()})
        moving = [d for d in self.view.free if d != self.trade and not cube.axes[d].is_dates]
        moving = [
            d for d in moving if not cube.axes[d].is_text or cube.axes[d].name in ("case", "sample")
        ]
        places = [(d, place_of_today(cube, cube.axes[d])) for d in moving]
        today = tuple((d, place) for d, place in places if place is not None)
        if today and len(today) == len(places):
            origins[TODAY] = today
        if self.view.minus:
            origins[self.view.origin] = self.view.minus
        return origins

    @property
    def origin(self) -> str:
        return self._among(CHANGE, list(self.origins), self.view.origin or NOTHING)

    @cached_property
    def _unheld(self) -> Selection:
        """The chosen variable and trades, with each trade apart and no axis held."""
        summed = tuple(d for d in self.view.summed if d != self.trade)
        minus = () if self.variable in FLAGS else self.origins[self.origin]
        selection = replace(self.view, names=(self.variable,), minus=minus, summed=summed)
        return selection if self.trade is None else selection.keeping(self.trade, self.trades())

    @property
    def has_total(self) -> bool:
        return adds_up(self._unheld) or self.variable in FLAGS

    @cached_property
    def selection(self) -> Selection:
        """Return all that the chart may show: the chosen day, and the total or the chosen trade."""
        selection = self._unheld
        if self.date is not None and not self.is_asked_for(DATE):
            selection = self._at_choice(selection, self.date)
        if self.trade is None or self.is_asked_for(TRADE):
            return selection
        usual = TOTAL if self.trade in self.view.summed else EACH
        if self.given.get(at(TRADE), usual) == TOTAL and self.has_total:
            return replace(selection, summed=(*selection.summed, self.trade))
        return self._at_choice(selection, self.trade)

    def _at_choice(self, selection: Selection, dimension: int) -> Selection:
        place = self._chosen_place(dimension)
        return selection if place is None else selection.fixing(dimension, place)

    @cached_property
    def layout(self) -> Layout:
        """Return the layout that the choices ask for, or as much of it as this cube allows."""
        x, y = (self.given.get(key, NOTHING) for key in (ACROSS, UP))
        for wanted in ((x, y), (x, NOTHING)):
            try:
                layout = arrange(self.selection, *(None if n == NOTHING else n for n in wanted))
            except BadInputError:  # an address of another cube, or an axis that is now held
                continue
            wants_a_line = x != NOTHING and self.given.get(UP) == NOTHING
            return replace(layout, y=None) if wants_a_line else layout
        return arrange(self.selection)

    def labels(self, dimension: int) -> list[str]:
        return list(map(number, self.view.cube.axes[dimension].values))

    def _chosen_place(self, dimension: int) -> int | None:
        labels = self.labels(dimension)
        label = self.given.get(at(self.view.cube.axes[dimension].name))
        if label in labels and labels.index(label) in self._unheld.positions[dimension]:
            return labels.index(label)
        return None

    def place(self, dimension: int) -> int:
        chosen = self._chosen_place(dimension)
        return self._unheld.usual(dimension) if chosen is None else chosen

    @property
    def held(self) -> Selection:
        """With one value on each axis that is not drawn."""
        selection = self.selection
        for d in selection.free:
            if d not in self.layout.shown and d != self.trade:
                selection = selection.fixing(d, self.place(d))
        return selection
