"""The page's view of a grid: a heat map over two axes, and a cut along one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bokeh import events

from store.cube import Cube
from sweep.analysis.parts import drawing_order
from sweep.analysis.selection import Selection
from sweep.page.charts import HeatMap
from sweep.page.controls import Explorer, select
from sweep.page.lines import LineCut
from sweep.page.plane import read_plane, thinned


class GridExplorer(Explorer):
    def __init__(self, cube: Cube, view: Selection, changed: Callable[[], None]) -> None:
        super().__init__(cube, view, changed)
        free = sorted(self.free, key=lambda d: drawing_order(self.axes[d]))
        self._shown: list[int | None] = [*free, None, None][:2]
        names = [self.axes[d].name for d in free]
        self._pickers = [
            select(title, names, names[side], partial(self._pick, side))
            for side, title in enumerate(("Across", "Up") if len(free) > 1 else ())
        ]
        self.build()

    def _pick(self, side: int) -> None:
        wanted = [axis.name for axis in self.axes].index(self._pickers[side].value)
        before, other = self._shown[side], 1 - side
        if wanted == before or before is None:
            return
        self._shown[side] = wanted
        if self._shown[other] == wanted:
            self._shown[other] = before
            self._pickers[other].value = self.axes[before].name
        self.rebuild()

    def build(self) -> None:
        axes, (across, up) = self.axes, self._shown
        x, y = (None if d is None else axes[d] for d in self._shown)
        self._heat = HeatMap(self.variable, x, y) if x and y else None
        self._line = LineCut(self.variable, x, y, 240 if self._heat else 440)
        self._sliders = {
            d: self.slider(
                d, thinned(len(axes[d])) if d == up else np.arange(len(axes[d])), d == up
            )
            for d in sorted(self.free, key=lambda d: d == up)
            if d != across
        }
        charts = [each.chart for each in (self._heat, self._line) if each]
        self.arrange([*self._pickers, *self._sliders.values()], charts)
        if self._heat:
            self._heat.chart.on_event(events.Tap, self._tap)

    def _tap(self, event: Any) -> None:
        if (y := self._shown[1]) is not None:
            rows = len(thinned(len(self.axes[y])))
            self._sliders[y].value = int(np.clip(round(event.y), 0, rows - 1))

    def draw(self, reread: bool = False) -> None:
        x, y = self._shown
        if reread or self.is_stale:
            shown = {d: thinned(len(self.axes[d])) for d in (x, y) if d is not None}
            self._plane, self.is_stale = read_plane(self.cube, self.selection(shown), x, y), False
        row = 0 if y is None else int(self._sliders[y].value)
        for chart in (self._heat, self._line):
            if chart:
                chart.show(self._plane, row)
