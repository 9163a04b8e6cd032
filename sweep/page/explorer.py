"""The page's controls, the chart that they ask for, and under a heat map a cut along one row."""

from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import urlencode

import numpy as np
from bokeh import models

from sweep.figures.choice import SCREEN, describe
from sweep.figures.kinds import Figure
from sweep.figures.layout import Layout
from sweep.figures.sides import in_full
from sweep.market.markets import DATE
from sweep.page.choices import ACROSS, UP, Choices, at
from sweep.page.controls import Controls
from sweep.page.panels import Panel


class Explorer:
    def __init__(self, choices: Choices, changed: Callable[[], None]) -> None:
        """Lay out the controls beside the charts.

        `changed` is called when a control asks for another picture; it should then `draw`.
        """
        self._changed, self._axes = changed, choices.view.cube.axes
        self._main, self._cut = Panel(self._tap), Panel()
        self._figure: Figure | None = None
        self._controls = Controls(choices, self._on_choice)
        charts = models.Column(
            children=[self._main.layout, self._cut.layout], sizing_mode="stretch_width"
        )
        charts.styles = {"flex": "1 1 300px", "min-width": "0"}
        # The address keeps the choices, so that a reload finds them.
        self._query = models.TextInput(visible=False)
        self._query.js_on_change(
            "value", models.CustomJS(code="history.replaceState(null, '', '?' + cb_obj.value)")
        )
        self.layout = models.Row(
            children=[self._controls.layout, charts, self._query],
            sizing_mode="stretch_width",
            spacing=14,
        )
        self.layout.styles = {"flex-wrap": "wrap"}

    @property
    def choices(self) -> Choices:
        return self._controls.choices

    @property
    def _cut_dimension(self) -> int | None:
        """The axis up a heat map, along whose chosen row a line is drawn. Trades have none."""
        dimension = self.choices.layout.y
        return None if dimension == self.choices.trade else dimension

    def _on_choice(self, changes: Mapping[str, str]) -> None:
        self._query.value = urlencode(self.choices.given)
        cut = self._cut_dimension
        if cut is None or changes.keys() != {at(self._axes[cut].name)}:
            self._figure = None
        self._changed()

    def _rows(self, figure: Figure, dimension: int) -> list[int]:
        """Return the position along its axis of each row of a heat map, which may be thinned."""
        place_of = {label: k for k, label in enumerate(in_full(self._axes[dimension]))}
        return [place_of[label] for label in figure.y.values]

    def _tap(self, event: Any) -> None:
        """Move the cut to the row of the heat map that was clicked."""
        dimension, layout = self._cut_dimension, self.choices.layout
        if dimension is None or layout.x is None or self._figure is None:
            return
        row = int(np.abs(self._figure.y.points - event.y).argmin())
        name = self._axes[dimension].name
        label = self.choices.labels(dimension)[self._rows(self._figure, dimension)[row]]
        # A chosen day would otherwise take the days out of the chart.
        sides = {ACROSS: self._axes[layout.x].name, UP: name} if name == DATE else {}
        self._controls.choose({at(name): label, **sides})

    def draw(self, reread: bool = False) -> None:
        """Show the main chart and, under a heat map, a line chart of the row that is chosen.

        The main chart is kept from the last call, unless a choice changed it or `reread` is set.
        """
        selection, layout = self.choices.held, self.choices.layout
        if reread or self._figure is None:
            self._figure = describe(selection, layout, SCREEN)
        if (dimension := self._cut_dimension) is None:
            self._main.show(self._figure)
            self._cut.hide()
            return
        chosen = self.choices.place(dimension)
        # A tall heat map draws only some of its rows, so the nearest of those is highlighted.
        nearest = np.abs(np.array(self._rows(self._figure, dimension)) - chosen).argmin()
        self._main.show(self._figure, float(self._figure.y.points[nearest]))
        row = selection.fixing(dimension, chosen)
        self._cut.show(describe(row, Layout("grid", layout.x), SCREEN))
