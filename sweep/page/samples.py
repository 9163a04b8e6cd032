"""The page's view of samples: a histogram, or a scatter against one or two parameters."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh import models

from store.cube import Cube
from store.schema import Coordinate, Status, Variable
from sweep.analysis.parts import Part, axis_label, with_unit
from sweep.analysis.samples import Histogram, sampled, some
from sweep.analysis.selection import MOST_READ, Selection
from sweep.page.charts import CLEAR, blank_chart, formatted
from sweep.page.controls import Explorer, select
from sweep.scenario.dimensions import SAMPLE
from sweep.views.palette import STATUS_COLOURS, Scale, value_range
from sweep.views.samples import point_labels

_NONE = "(nothing)"
MOST_DOTS = 6000


class SampleChart:
    """A histogram, or a scatter against one or two parameters."""

    def __init__(self, variable: Variable, against: Sequence[Coordinate]) -> None:
        self.variable, self._against = variable, against
        self.chart = chart = blank_chart(520)
        label = with_unit(variable.name, variable.units)
        self._source = models.ColumnDataSource(name="samples")
        self._marks = models.ColumnDataSource(name="marks")
        self._caveat = models.Title(text="", text_font_style="normal")
        self.show(None)
        if not against:
            colour = STATUS_COLOURS[Status.OK]
            bars = chart.quad("left", "right", "value", 0, source=self._source, color=colour)
            tips = [("from", "@left{0,0.000}"), ("to", "@right{0,0.000}"), ("samples", "@value")]
            chart.add_tools(models.HoverTool(renderers=[bars], tooltips=tips))
            chart.vspan("x", source=self._marks, color="black", line_dash="dashed")
            place: Any = {"x_offset": "offset", "text_align": "side", "text_font_size": "12px"}
            chart.text("x", "y", "label", source=self._marks, **place)
            chart.xaxis.axis_label, chart.yaxis.axis_label = label, "samples"
            chart.add_layout(self._caveat, "below")
            formatted(chart.xaxis, variable)
        else:
            self._scatter(chart, label)

    def _scatter(self, chart: Any, label: str) -> None:
        colour: Any = STATUS_COLOURS[Status.OK]
        labels = [axis_label(each) for each in self._against]
        chart.xaxis.axis_label, chart.yaxis.axis_label = [*labels, label][:2]
        self._colours = models.LinearColorMapper([CLEAR], low=0, high=1, nan_color=CLEAR)
        scale = chart.yaxis
        if len(self._against) == 2:
            colour = {"field": "value", "transform": self._colours}
            scale = models.ColorBar(color_mapper=self._colours, title=label, width=14)
            chart.add_layout(scale, "right")
            chart.background_fill_color = "#b8bec8"
        formatted(scale, self.variable)
        dots = chart.scatter("x", "y", source=self._source, color=colour, size=5, line_width=0)
        chart.scatter("x", "y", source=self._marks, color="colour", marker="x", size=7)
        tips = [(each.name, f"@{side}") for each, side in zip(self._against, "xy", strict=False)]
        tips.append((self.variable.name, "@value{0,0.000}"))
        chart.add_tools(models.HoverTool(renderers=[dots], tooltips=tips))

    def show(self, part: Part | None) -> None:
        values = part.values[0].ravel() if part else np.zeros(0)
        if not self._against:
            found = Histogram.of(values, value_range(values))
            self._source.data = {
                "left": found.edges[:-1],
                "right": found.edges[1:],
                "value": found.counts,
            }
            labels = point_labels(found)
            marks: dict[str, list[Any]] = {
                "x": found.points,
                "label": labels,
                "y": [found.counts.max() * rise for rise in (1.03, 1.08, 1.13)],
                "offset": [4, 4, -4],
                "side": ["left", "left", "right"],
            }
            self._marks.data = {name: own[: len(labels)] for name, own in marks.items()}
            self._caveat.text = found.caveat
            return
        shown = some(len(values), MOST_DOTS)
        values, status = values[shown], part.status.ravel()[shown] if part else values
        x, y = [*(each.values[shown] for each in self._against), values][:2]
        self._source.data = {"x": x, "y": y, "value": values}
        odd = status > Status.OK
        floor = np.where(np.isfinite(y), y, value_range(values)[0])
        colours = [STATUS_COLOURS[Status(code)] for code in status[odd]]
        self._marks.data = {"x": x[odd], "y": floor[odd], "colour": colours}
        if part:
            scale = Scale.of(values)
            self._colours.update(palette=scale.colours(), low=scale.low, high=scale.high)


class SampleExplorer(Explorer):
    def __init__(self, cube: Cube, view: Selection, changed: Callable[[], None]) -> None:
        super().__init__(cube, view, changed)
        self._along = [axis.name for axis in cube.axes].index(SAMPLE)
        self._parameters = sampled(cube)
        names = [_NONE, *self._parameters]
        self._pickers = [select(title, names, _NONE, self.rebuild) for title in ("Against", "And")]
        self.build()

    def build(self) -> None:
        against = [self._parameters[each.value] for each in self._pickers if each.value != _NONE]
        self._chart = SampleChart(self.variable, against)
        others = [d for d in self.free if d != self._along]
        sliders = [self.slider(d, np.arange(len(self.axes[d]))) for d in others]
        self.arrange([*self._pickers, *sliders], [self._chart.chart])

    def draw(self, reread: bool = False) -> None:
        if reread or self.is_stale:
            everything = np.arange(len(self.axes[self._along]))
            self._chart.show(self.selection({self._along: everything}).read(5 * MOST_READ))
            self.is_stale = False
