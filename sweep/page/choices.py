"""What the page's controls ask for: the options of `plot`, as text that an address can hold."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from sweep.analysis.parts import FLAGS
from sweep.analysis.selection import Selection
from sweep.analysis.today import place_of_today
from sweep.book.terms import TRADE
from sweep.errors import BadInputError
from sweep.figures.layout import Layout, adds_up, arrange
from sweep.messages.words import number
from sweep.scenario.variables import is_money

VARIABLE, ACROSS, UP, CHANGE = "var", "x", "y", "minus"
NOTHING, TOTAL, EACH, TODAY = "(nothing)", "(total)", "(each)", "today"


def at(axis: str) -> str:
    """The key of the value that an axis is held at."""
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
        """With each trade apart."""
        summed = tuple(d for d in self.view.summed if d != self.trade)
        minus = () if self.variable in FLAGS else self.origins[self.origin]
        return replace(self.view, names=(self.variable,), minus=minus, summed=summed)

    @property
    def has_total(self) -> bool:
        return adds_up(self._unheld) or self.variable in FLAGS

    @cached_property
    def selection(self) -> Selection:
        """Return all that the chart may show, with the trades totalled, fixed or free as chosen."""
        selection, trade_dimension = self._unheld, self.trade
        if trade_dimension is None or TRADE in (self.given.get(ACROSS), self.given.get(UP)):
            return selection
        choice = self.given.get(at(TRADE), TOTAL if trade_dimension in self.view.summed else EACH)
        if choice == TOTAL and self.has_total:
            return replace(selection, summed=(*selection.summed, trade_dimension))
        return (
            selection.fixing(trade_dimension, self.place(trade_dimension))
            if choice in self.labels(trade_dimension)
            else selection
        )

    @cached_property
    def layout(self) -> Layout:
        x, y = (self.given.get(key, NOTHING) for key in (ACROSS, UP))
        for wanted in ((x, y), (x, NOTHING)):
            try:
                return arrange(self.selection, *(None if n == NOTHING else n for n in wanted))
            except BadInputError:  # an address of another cube, or an axis that is now held
                continue
        return arrange(self.selection)

    def labels(self, dimension: int) -> list[str]:
        return list(map(number, self.view.cube.axes[dimension].values))

    def place(self, dimension: int) -> int:
        labels, label = (
            self.labels(dimension),
            self.given.get(at(self.view.cube.axes[dimension].name)),
        )
        return labels.index(label) if label in labels else self._unheld.usual(dimension)

    @property
    def held(self) -> Selection:
        """With one value on each axis that is not drawn."""
        selection = self.selection
        for d in selection.free:
            if d not in self.layout.shown and d != self.trade:
                selection = selection.fixing(d, self.place(d))
        return selection
