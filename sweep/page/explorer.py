"""The page's controls, the figure that they ask for, and under a heat map a cut along one row."""

from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import urlencode

import numpy as np
from bokeh import models

from sweep.book.terms import TRADE
from sweep.figures.choice import SCREEN, describe
from sweep.figures.kinds import Figure
from sweep.figures.layout import Layout, sampled
from sweep.figures.sides import thinned
from sweep.messages.words import shortened
from sweep.page.choices import ACROSS, CHANGE, EACH, NOTHING, TOTAL, UP, VARIABLE, Choices, at
from sweep.page.panels import Panel

_WIDTH, _LONGEST_TITLE, _MOST_OPTIONS = 240, 24, 2000


class Explorer:
    def __init__(self, choices: Choices, changed: Callable[[], None]) -> None:
        """Lay out the controls beside the charts.

        `changed` is called when a control asks for another picture; it should then `draw`.
        """
        self.choices, self._changed, self._axes = choices, changed, choices.view.cube.axes
        self._main, self._cut = Panel(self._tap), Panel()
        self._figure: Figure | None = None
        self._controls = models.Column(width=_WIDTH + 10, spacing=6)
        charts = models.Column(
            children=[self._main.layout, self._cut.layout], sizing_mode="stretch_width"
        )
        charts.styles = {"flex": "1 1 300px", "min-width": "0"}
        self.layout = models.Row(
            children=[self._controls, charts], sizing_mode="stretch_width", spacing=14
        )
        self.layout.styles = {"flex-wrap": "wrap"}
        # The address keeps the choices, so that a reload finds them.
        self._query = models.TextInput(visible=False)
        self._query.js_on_change(
            "value", models.CustomJS(code="history.replaceState(null, '', '?' + cb_obj.value)")
        )
        self._build()

    def _choose(self, changes: Mapping[str, str], rebuilds: bool, is_cut: bool = False) -> None:
        self.choices = self.choices.but(changes)
        self._query.value = urlencode(self.choices.given)
        if rebuilds:
            self._build()
        if not is_cut:
            self._figure = None
        self._changed()

    def _select(
        self, title: str, options: list[str], value: str, act: Callable[[str], None]
    ) -> Any:
        control = models.Select(title=title, options=options, value=value, width=_WIDTH)
        control.on_change("value", lambda attr, old, new: act(new))
        return control

    def _chooser(self, title: str, key: str, options: list[str], value: str) -> Any:
        return self._select(title, options, value, lambda new: self._choose({key: new}, True))

    def _pickers(self) -> list[Any]:
        """Return the menus that choose what goes across the chart and what goes up it.

        To choose for one side what the other shows swaps the two.
        """
        layout, axes = self.choices.layout, self._axes
        free = [axes[d].name for d in self.choices.selection.free]
        free += [TRADE] if self.choices.trade is not None and TRADE not in free else []
        parameters = list(sampled(self.choices.view.cube))
        shown = [NOTHING if d is None else axes[d].name for d in (layout.x, layout.y)]
        if layout.subject != "grid":
            shown = [*layout.against, NOTHING, NOTHING][:2]
        x, y = shown

        def across(new: str) -> None:
            # An axis and a sampled parameter cannot be drawn against each other.
            is_same_kind = new != NOTHING and (new in parameters) == (x in parameters)
            up = (x if new == y else y) if is_same_kind else NOTHING
            self._choose({ACROSS: new, UP: up}, True)

        def up(new: str) -> None:
            swapped = y if y != NOTHING else next((n for n in free if n != new), NOTHING)
            self._choose({ACROSS: swapped if new == x else x, UP: new}, True)

        up_options = parameters if layout.subject == "samples" else free
        pickers = [self._select("Across", [NOTHING, *free, *parameters], x, across)] if free else []
        if len(up_options) > 1 and x != NOTHING:
            pickers.append(self._select("Up", [NOTHING, *up_options], y, up))
        return pickers

    def _trade_chooser(self, dimension: int) -> Any:
        """Return the menu that chooses one trade, the total, or each trade side by side."""
        choices = self.choices
        labels = choices.labels(dimension)
        is_drawn = dimension in choices.layout.shown
        options = [TOTAL] if choices.has_total else []
        options += [EACH] if is_drawn or choices.given.get(at(TRADE)) else []
        value = labels[choices.place(dimension)]
        if is_drawn:
            value = EACH
        elif len(choices.selection.positions[dimension]) > 1 and choices.has_total:
            value = TOTAL

        def chosen(new: str) -> None:
            freed = {key: NOTHING for key in (ACROSS, UP) if choices.given.get(key) == TRADE}
            self._choose({at(TRADE): new, **freed}, True)

        listed = dict.fromkeys([*options, *labels[:_MOST_OPTIONS], value])
        return self._select(TRADE, list(listed), value, chosen)

    def _holder(self, dimension: int) -> Any:
        """Return the control that fixes an axis that is not drawn, or picks the cut's row."""
        axis = self._axes[dimension]
        labels = self.choices.labels(dimension)
        is_cut = dimension == self.choices.layout.y
        place = self.choices.place(dimension)
        title = f"{'Cut at ' if is_cut else ''}{shortened(axis.name, _LONGEST_TITLE)}"

        def moved(label: str) -> None:
            self._choose({at(axis.name): label}, False, is_cut)

        if axis.is_labels:
            return self._select(title, labels, labels[place], moved)
        tick_labels = labels if axis.is_dates else [f"{value:.6g}" for value in axis.values]
        formatter = models.CustomJSTickFormatter(
            args={"labels": tick_labels}, code="return labels[Math.round(tick)]"
        )
        slider = models.Slider(title=title, start=0, end=len(axis) - 1, value=place, width=_WIDTH)
        slider.update(format=formatter, tooltips=False, bar_color="#1570ef")
        slider.on_change("value", lambda attr, old, new: moved(labels[int(new)]))
        return slider

    def _build(self) -> None:
        """Make the column of controls anew, to suit the present choices."""
        choices, layout = self.choices, self.choices.layout
        controls = [self._chooser("Variable", VARIABLE, choices.variables, choices.variable)]
        if len(choices.origins) > 1:
            controls.append(
                self._chooser("Change from", CHANGE, list(choices.origins), choices.origin)
            )
        if choices.trade is not None:
            controls.append(self._trade_chooser(choices.trade))
        held = [d for d in choices.selection.free if d not in (*layout.shown, choices.trade)]
        controls += [*self._pickers(), *map(self._holder, held)]
        self._row_control = (
            self._holder(layout.y) if layout.y not in (None, choices.trade) else None
        )
        self._controls.children = [*controls, *filter(None, [self._row_control]), self._query]

    def _tap(self, event: Any) -> None:
        if self._row_control is not None and (d := self.choices.layout.y) is not None:
            rows = thinned(len(self._axes[d]), SCREEN.side)
            place = int(rows[int(np.clip(round(event.y), 0, len(rows) - 1))])
            self._row_control.value = (
                self.choices.labels(d)[place] if self._axes[d].is_labels else place
            )

    def draw(self, reread: bool = False) -> None:
        """Show the main chart and, under a heat map, a line chart of the row that is chosen.

        The main chart is kept from the last call, unless a choice changed it or `reread` is set.
        """
        selection, layout = self.choices.held, self.choices.layout
        if reread or self._figure is None:
            self._figure = describe(selection, layout, SCREEN)
        if self._row_control is None or layout.y is None:
            self._main.show(self._figure)
            self._cut.hide()
            return
        chosen_row = self.choices.place(layout.y)
        # A tall heat map draws only some of its rows, so the nearest of those is highlighted.
        drawn_rows = thinned(len(self._axes[layout.y]), SCREEN.side)
        self._main.show(self._figure, int(np.abs(drawn_rows - chosen_row).argmin()))
        row_selection = selection.fixing(layout.y, chosen_row)
        self._cut.show(describe(row_selection, Layout("grid", layout.x), SCREEN))
