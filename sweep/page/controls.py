"""The page's menus and sliders.

Each is made once, and then only changed or hidden. To make one anew would take the keyboard's focus
from it, and lose a choice that is on its way from the browser.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from bokeh import models

from sweep.book.terms import TRADE
from sweep.figures.layout import sampled
from sweep.market.markets import DATE
from sweep.messages.words import shortened
from sweep.page.choices import ACROSS, ALL, CHANGE, EACH, NOTHING, TOTAL, UP, VARIABLE, Choices, at

_WIDTH, _LONGEST_TITLE, _MOST_OPTIONS = 240, 24, 6000
#: With nothing chosen to go across, the chart is the one that suits the cube.
_AUTOMATIC = "(automatic)"


class Controls:
    def __init__(self, choices: Choices, changed: Callable[[Mapping[str, str]], None]) -> None:
        """Make every control that the cube may need. `changed` is given each change of choices."""
        self.choices, self._changed = choices, changed
        self._axes = choices.view.cube.axes
        self._is_updating = False
        self.layout = models.Column(width=_WIDTH + 10, spacing=6)
        self._variable = self._menu("Variable", partial(self._set, VARIABLE))
        self._origin = self._menu("Change from", partial(self._set, CHANGE))
        self._day = self._menu(DATE, self._choose_day)
        self._labels = {
            name: self._menu(name, partial(self._set, at(name))) for name in choices.trade_labels
        }
        self._trade = self._menu(TRADE, partial(self._hold, TRADE))
        self._across = self._menu("Across", self._choose_across)
        self._up = self._menu("Up", self._choose_up)
        others = (d for d in choices.view.free if d not in (choices.trade, choices.date))
        self._holders = {d: self._holder(d) for d in others}
        self._update()

    def _add(self, control: Any, act: Callable[[Any], None]) -> Any:
        def on_change(attr: str, old: Any, new: Any) -> None:
            if not self._is_updating:
                act(new)

        control.on_change("value", on_change)
        self.layout.children.append(control)
        return control

    def _menu(self, title: str, act: Callable[[str], None]) -> Any:
        title = shortened(title, _LONGEST_TITLE)
        return self._add(models.Select(title=title, width=_WIDTH, visible=False), act)

    def _holder(self, dimension: int) -> Any:
        """Return the control that holds an axis while it is not drawn, or picks the cut's row."""
        axis, labels = self._axes[dimension], self.choices.labels(dimension)
        if axis.is_labels:
            return self._menu(axis.name, partial(self._set, at(axis.name)))
        formatter = models.CustomJSTickFormatter(
            args={"labels": [f"{value:.6g}" for value in axis.values]},
            code="return labels[Math.round(tick)]",
        )
        slider = models.Slider(start=0, end=len(axis) - 1, value=0, width=_WIDTH)
        slider.update(format=formatter, tooltips=False, bar_color="#1570ef")
        return self._add(slider, lambda place: self._set(at(axis.name), labels[int(place)]))

    def choose(self, changes: Mapping[str, str]) -> None:
        self.choices = self.choices.but(changes)
        self._update()
        self._changed(changes)

    def _set(self, key: str, value: str) -> None:
        self.choose({key: value})

    def _hold(self, axis_name: str, value: str) -> None:
        """Choose one value of an axis, which then no longer goes across the chart or up it."""
        sides = (key for key in (ACROSS, UP) if self.choices.given.get(key) == axis_name)
        self.choose({at(axis_name): value, **dict.fromkeys(sides, NOTHING)})

    def _choose_day(self, day: str) -> None:
        layout = self.choices.layout
        if layout.subject == "grid" and layout.y == self.choices.date and day != EACH:
            # The days go up a heat map, and this one is the row of the cut.
            self.choose({at(DATE): day, ACROSS: self._sides()[0], UP: DATE})
        elif day != EACH:
            self._hold(DATE, day)
        elif self.choices.date in self.choices.but({at(DATE): EACH}).layout.shown:
            self._set(at(DATE), EACH)
        else:
            self.choose({at(DATE): EACH, ACROSS: DATE})

    def _sides(self) -> tuple[str, str]:
        """Return what goes across the chart now, and what goes up it."""
        layout = self.choices.layout
        if layout.subject == "grid":
            x, y = (NOTHING if d is None else self._axes[d].name for d in (layout.x, layout.y))
        else:
            x, y, *_ = (*layout.against, NOTHING, NOTHING)
        return x, y

    def _drawable_axes(self) -> list[str]:
        choices = self.choices
        dimensions = {*choices.selection.free, choices.trade, choices.date}
        return [axis.name for d, axis in enumerate(self._axes) if d in dimensions]

    def _choose_across(self, new: str) -> None:
        """Put an axis across the chart. To choose the one that goes up swaps the two."""
        new = NOTHING if new == _AUTOMATIC else new
        x, y = self._sides()
        parameters = sampled(self.choices.view.cube)
        # An axis and a sampled parameter cannot be drawn against each other.
        is_same_kind = new != NOTHING and (new in parameters) == (x in parameters)
        up = (x if new == y else y) if is_same_kind else NOTHING
        self.choose({ACROSS: new, UP: up})

    def _choose_up(self, new: str) -> None:
        """Put an axis up the chart. To choose the one that goes across swaps the two."""
        x, y = self._sides()
        if new == x:
            others = (name for name in self._drawable_axes() if name != new)
            x = y if y != NOTHING else next(others, NOTHING)
        self.choose({ACROSS: x, UP: new})

    def _update(self) -> None:
        """Give every control the options and the value that suit the present choices."""
        choices = self.choices
        self._is_updating = True
        try:
            _offer(self._variable, choices.variables, choices.variable)
            _offer(self._origin, list(choices.origins), choices.origin)
            if choices.date is not None:
                self._update_day(choices.date)
            if choices.trade is not None:
                self._update_trades(choices.trade)
            self._update_sides()
            for dimension, control in self._holders.items():
                self._update_holder(dimension, control)
        finally:
            self._is_updating = False

    def _update_day(self, dimension: int) -> None:
        days, layout = self.choices.labels(dimension), self.choices.layout
        is_drawn = dimension in (layout.x, layout.lines)
        value = EACH if is_drawn else days[self.choices.place(dimension)]
        _offer(self._day, [EACH, *reversed(days)], value)

    def _update_trades(self, dimension: int) -> None:
        """Offer the labels that some of the chosen trades have, and then those trades."""
        choices = self.choices
        for name, labels in choices.trade_labels.items():
            options = sorted({*labels[choices.trades(whatever=name)]})
            chosen = choices.given.get(at(name), ALL)
            _offer(self._labels[name], [ALL, *options], chosen if chosen in options else ALL)

        ids, selection = choices.labels(dimension), choices.selection
        is_drawn = dimension in choices.layout.shown
        options = [TOTAL] if choices.has_total else []
        options += [EACH] if is_drawn or choices.given.get(at(TRADE)) else []
        value = ids[choices.place(dimension)]
        if is_drawn:
            value = EACH
        elif choices.has_total and (dimension in (*selection.summed, *selection.free)):
            value = TOTAL
        _offer(self._trade, [*options, *(ids[k] for k in choices.trades())], value)

    def _update_sides(self) -> None:
        x, y = self._sides()
        axes, parameters = self._drawable_axes(), list(sampled(self.choices.view.cube))
        across = [_AUTOMATIC, *axes, *parameters] if axes else []
        _offer(self._across, across, _AUTOMATIC if x == NOTHING else x)
        upright = parameters if self.choices.layout.subject == "samples" else axes
        _offer(self._up, [NOTHING, *upright] if upright[1:] and x != NOTHING else [], y)

    def _update_holder(self, dimension: int, control: Any) -> None:
        axis, layout = self._axes[dimension], self.choices.layout
        is_cut, place = dimension == layout.y, self.choices.place(dimension)
        if axis.is_labels:
            labels = self.choices.labels(dimension)
            _offer(control, labels, labels[place])
        else:
            control.value = place
        name = shortened(axis.name, _LONGEST_TITLE)
        control.title = f"Cut at {name}" if is_cut else name
        control.visible = is_cut or dimension not in layout.shown


def _offer(menu: Any, options: Sequence[str], value: str) -> None:
    """Give a menu its options and its value, and hide it if that leaves no choice."""
    listed = list(dict.fromkeys([*options[:_MOST_OPTIONS], value]))
    menu.update(options=listed, value=value, visible=len(listed) > 1)
