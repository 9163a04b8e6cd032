"""The controls of the page, and the charts that they steer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bokeh import events, models

from store.cube import Cube
from store.schema import VALUES
from sweep.analysis.selection import usual_position
from sweep.page.charts import HeatMap, LineCut
from sweep.page.plane import Plane, read_plane, thinned


class Explorer:
    def __init__(self, cube: Cube, changed: Callable[[], None]) -> None:
        """`changed` is called when a control asks for another picture; it should then `draw`."""
        self._cube, self._changed = cube, changed
        self._position = {
            d: usual_position(axis, np.arange(len(axis))) for d, axis in enumerate(cube.axes)
        }
        free = [d for d, axis in enumerate(cube.axes) if len(axis) > 1]
        free.sort(key=lambda d: cube.axes[d].is_text)
        self._shown: list[int | None] = [*free, None, None][:2]
        self._variable = self._select("Variable", list(VALUES), "par_spread", self._rebuild)
        names = [cube.axes[d].name for d in free]
        self._pickers = [
            self._select(title, names, names[side], partial(self._pick, side))
            for side, title in enumerate(("Across", "Up") if len(free) > 1 else ())
        ]
        self._controls = models.Column(width=250, spacing=6)
        self._charts = models.Column(sizing_mode="stretch_width", spacing=10)
        self.layout = models.Row(
            children=[self._controls, self._charts], sizing_mode="stretch_width", spacing=14
        )
        self._plane: Plane | None = None
        self._build()

    @staticmethod
    def _select(title: str, options: Any, value: Any, act: Callable[[], None]) -> Any:
        select = models.Select(title=title, options=options, value=value, width=240)
        select.on_change("value", lambda attr, old, new: act())
        return select

    def _pick(self, side: int) -> None:
        wanted = [axis.name for axis in self._cube.axes].index(self._pickers[side].value)
        before, other = self._shown[side], 1 - side
        if wanted == before or before is None:
            return
        self._shown[side] = wanted
        if self._shown[other] == wanted:
            self._shown[other] = before
            self._pickers[other].value = self._cube.axes[before].name
        self._rebuild()

    def _rebuild(self) -> None:
        self._build()
        self._changed()

    def _build(self) -> None:
        axes, variable = self._cube.axes, VALUES[self._variable.value]
        x, y = (None if d is None else axes[d] for d in self._shown)
        self._plane, self._heat = None, HeatMap(variable, x, y) if x and y else None
        self._line = LineCut(variable, x, 210 if self._heat else 440)
        self._sliders = {
            d: self._slider(d)
            for d, axis in enumerate(axes)
            if len(axis) > 1 and d != self._shown[0]
        }
        last = sorted(self._sliders, key=lambda d: d == self._shown[1])
        self._controls.children = [self._variable, *self._pickers, *map(self._sliders.get, last)]
        self._charts.children = [each.chart for each in (self._heat, self._line) if each]
        if self._heat:
            self._heat.chart.on_event(events.Tap, self._tap)

    def _slider(self, dimension: int) -> Any:
        axis, is_cut = self._cube.axes[dimension], dimension == self._shown[1]
        stops = thinned(len(axis)) if is_cut else np.arange(len(axis))
        start = int(np.abs(stops - self._position[dimension]).argmin())
        name = "Line cut at " * is_cut + axis.name
        control: Any
        if axis.is_text:
            options = [(k, str(axis.values[stop])) for k, stop in enumerate(stops)]
            control = models.Select(title=name, options=options, value=start, width=240)
        else:
            labels = {"labels": [f"{axis.values[stop]:.6g}" for stop in stops]}
            shown = models.CustomJSTickFormatter(
                args=labels, code="return labels[Math.round(tick)]"
            )
            control = models.Slider(title=name, start=0, end=len(stops) - 1, value=start, width=240)
            control.update(format=shown, tooltips=False, bar_color="#1570ef")

        def moved(attr: str, old: Any, new: Any) -> None:
            self._position[dimension] = int(stops[int(new)])
            if not is_cut:
                self._plane = None
            self._changed()

        control.on_change("value", moved)
        return control

    def _tap(self, event: Any) -> None:
        if (y := self._shown[1]) is not None:
            rows = len(thinned(len(self._cube.axes[y])))
            self._sliders[y].value = int(np.clip(round(event.y), 0, rows - 1))

    def draw(self, reread: bool = False) -> None:
        x, y = self._shown
        if reread or self._plane is None:
            self._plane = read_plane(self._cube, self._variable.value, x, y, self._position)
        row = 0 if y is None else int(self._sliders[y].value)
        for chart in (self._heat, self._line):
            if chart:
                chart.show(self._plane, row)
