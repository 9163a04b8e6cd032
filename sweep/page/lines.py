"""A variable along one axis: a line, bars, or a line for each of a few rows."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.core.properties import value as literal
from bokeh.palettes import Category10

from engine.model.arrays import Floats, Ints
from store.schema import Axis, Status, Variable
from sweep.analysis.parts import axis_label, legend_label, ranked, with_unit
from sweep.market.markets import NAME
from sweep.messages.words import number
from sweep.page.charts import blank_chart, formatted, hover, label_by_position, lookup
from sweep.page.plane import Plane, thinned
from sweep.views.palette import STATUS_COLOURS, value_range

_COLOURS = Category10[10]
_COLUMNS = ("x", "value", "height", "colour", "marker", "size")


class LineCut:
    def __init__(
        self,
        variable: Variable,
        x: Axis | None,
        y: Axis | None,
        height: int,
        has_all_rows: bool = False,
    ) -> None:
        """Against dates, each of a few names has a line, as any `y` has with `has_all_rows`."""
        self.chart = chart = blank_chart(height)
        axes = self._place(x)
        chart.y_range = models.Range1d(0, 1)
        chart.yaxis.axis_label = with_unit(
            variable.name, variable.units.replace(" per unit of foreign notional", "")
        )
        formatted(chart.yaxis, variable)
        self._has_bars = x is not None and x.is_labels
        self._is_ranking = x is not None and x.name == NAME
        self._notes, self._size = (
            lookup([]),
            9 if len(self._x) < 40 else 5 if len(self._x) < 150 else 3,
        )
        self._legend = models.Legend(items=[], border_line_color=None, spacing=0)
        self._rows: list[Any] = []
        if x and y and (has_all_rows or (x.is_dates and y.is_labels and len(y) <= len(_COLOURS))):
            dots = [self._add_row(legend_label(y, k), _COLOURS[k]) for k in range(len(y))]
            chart.add_layout(self._legend, "right")
            if has_all_rows:
                whose = {"j": (y.name, [number(value) for value in y.values])}
                chart.add_tools(hover(dots, variable, axes | whose, self._notes))
            for each in dots:
                each.visible = has_all_rows
        self._source = models.ColumnDataSource({name: [] for name in _COLUMNS}, name="cut")
        if x is not None and not x.is_labels and not self._rows:
            chart.line("x", "value", source=self._source, color=STATUS_COLOURS[Status.OK], width=2)
        if self._has_bars:
            chart.vbar("x", 0.7, "value", source=self._source, color="colour")
        tool = hover([self._dots(self._source)], variable, axes, self._notes)
        tool.mode = "vline"
        chart.add_tools(tool)

    def _place(self, x: Axis | None) -> dict[str, tuple[str, list[str]]]:
        """Lay out the side across. Returns what a tooltip says of it."""
        chart, self._x, axes = self.chart, np.zeros(1), {}
        if x is None:
            chart.xaxis.visible = False
        elif x.is_text:
            self._labels = label_by_position(chart.xaxis, x)
            axes["i"] = x.name, self._labels
            self._x = np.arange(len(thinned(len(x))), dtype=float)
        else:
            self._x = np.array(x.values, float)[thinned(len(x))]
            axes["i"] = x.name, [number(value) for value in self._x]
            chart.xaxis.axis_label = axis_label(x)
        margin = 0.6 if x is not None and x.is_text else 0.04 * np.ptp(self._x) or 1.0
        chart.x_range = models.Range1d(self._x[0] - margin, self._x[-1] + margin)
        return axes

    def _dots(self, source: Any) -> Any:
        return self.chart.scatter(
            "x", "height", source=source, color="colour", marker="marker", size="size", line_width=2
        )

    def _add_row(self, label: str, colour: str) -> Any:
        source = models.ColumnDataSource({name: [] for name in _COLUMNS}, name="lines")
        line = self.chart.line("x", "value", source=source, color=colour, width=1.5)
        self._legend.items.append(models.LegendItem(label=literal(label), renderers=[line]))
        self._rows.append(source)
        return self._dots(source)

    def _span(self, values: Floats) -> None:
        low, high = value_range(np.append(values, [0.0] * self._has_bars))
        margin = 0.12 * (high - low)
        self.chart.y_range.update(start=low - margin, end=high + margin)
        self._floor = low - 0.6 * margin

    def _columns(self, plane: Plane, row: int, order: Ints, colour: str) -> dict[str, Any]:
        values, colours = plane.values[row, order], STATUS_COLOURS | {Status.OK: colour}
        is_ok = plane.status[row, order] == Status.OK
        return {
            "marker": np.where(is_ok, "circle", "x").tolist(),
            "size": np.where(is_ok, self._size - 2, 9),
            "x": self._x,
            "i": order,
            "j": np.full(len(order), row),
            "value": values,
            # Cells with no value are marked along the bottom.
            "height": np.where(np.isfinite(values), values, self._floor),
            "error": plane.errors[row, order],
            "note": plane.note[row, order],
            "colour": [colours[Status(code)] for code in plane.status[row, order]],
        }

    def show(self, plane: Plane, row: int | None) -> None:
        """`row` is the one that is picked out."""
        order: Ints = np.arange(len(self._x))
        self._span(plane.values if self._rows or row is None else plane.values[row])
        self._notes.args = {"labels": plane.notes}
        for k, source in enumerate(self._rows):
            source.data = self._columns(plane, k, order, _COLOURS[k])
        if row is None:
            return
        if self._is_ranking:
            order, formatter = ranked(plane.values[row]), self.chart.xaxis.formatter
            ranks = [self._labels[order[int(place)]] for place in formatter.args["at"]]
            formatter.args = formatter.args | {"labels": ranks}
        self._source.data = self._columns(plane, row, order, STATUS_COLOURS[Status.OK])

    def compare(self, label: str, others: Floats, values: Floats) -> None:
        """Add dashed lines [row, x] beside the `values` on show."""
        lines = [self.chart.line(self._x, row, color="black", line_dash="dashed") for row in others]
        self._legend.items.append(models.LegendItem(label=literal(label), renderers=lines[:1]))
        if not self._rows:
            self.chart.add_layout(self._legend, "right")
        self._span(np.append(values, others))
