"""The heat map and the line cut of the page."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.core.properties import value as literal
from bokeh.palettes import Category10
from bokeh.plotting import figure
from contourpy import contour_generator

from engine.model.arrays import Floats
from store.schema import Axis, Status, Variable
from sweep.analysis.parts import axis_label, ranked, with_unit
from sweep.market.history.value import NAME
from sweep.messages.words import number
from sweep.page.plane import Plane, thinned
from sweep.scenario.variables import is_money
from sweep.views.palette import STATUS_COLOURS, Scale, is_geometric, round_values, value_range

_MOST_TICKS = 9
_LINE_COLOURS = Category10[10]
CLEAR = "#00000000"
#: Imprecise cells have values, which show through their tint.
_OVERLAY = [
    {Status.OK: CLEAR, Status.IMPRECISE: f"{colour}99"}.get(status, colour)
    for status, colour in STATUS_COLOURS.items()
]
_MONEY = "return Number.isFinite(value) ? Number(value.toFixed(2)).toLocaleString('en') : 'none'"
_FIGURE = "return Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : 'none'"


def blank_chart(height: int, **options: Any) -> Any:
    chart: Any = figure(height=height, sizing_mode="stretch_width", tools="", **options)
    chart.toolbar_location, chart.outline_line_color = None, "#e4e7ec"
    chart.min_border = 14
    chart.grid.grid_line_alpha, chart.axis.minor_tick_line_color = 0.5, None
    chart.axis.axis_label_text_font_style = "normal"
    chart.styles = {"border": "1px solid #e4e7ec", "border-radius": "8px", "overflow": "hidden"}
    return chart


def formatted(target: Any, variable: Variable) -> None:
    """Have an axis or a colour bar write money as money."""
    if is_money(variable):
        target.formatter = models.NumeralTickFormatter(format="0,0[.][00]")


def _short(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.4g}"


def _ticks(values: list[float | str]) -> dict[float, str]:
    """Labels by position: the values themselves if they are few or text, else round ones."""
    if isinstance(values[0], str) or len(values) <= _MOST_TICKS:
        return {k: _short(values[k]) for k in range(0, len(values), -(-len(values) // _MOST_TICKS))}
    points = np.array(values, float)
    marks = round_values(points[0], points[-1], _MOST_TICKS - 1)
    if is_geometric(points):
        powers = range(int(np.log10(points[0])) - 1, int(np.log10(points[-1])) + 1)
        marks = [float(f"{digit}e{power}") for power in powers for digit in (1, 2, 5)]
        marks = marks[:: 3 if points[-1] > 1000 * points[0] else 1]
        marks = [mark for mark in marks if points[0] <= mark <= points[-1]]
    places = np.interp(marks, points, np.arange(len(points))).tolist()
    return dict(zip(places, map(number, marks), strict=True))


def _label_by_position(side: Any, axis: Axis) -> list[str]:
    """Cells are drawn evenly, whatever their spacing. Returns the labels of those shown."""
    values = [axis.values[k] for k in thinned(len(axis))]
    ticks = _ticks(values)
    side.ticker = models.FixedTicker(ticks=list(ticks))
    # Labels from a formatter are never read as mathematics, so a $ stays a dollar.
    side.formatter = models.CustomJSTickFormatter(
        args={"at": list(ticks), "labels": list(ticks.values())},
        code="return labels[at.indexOf(tick)] ?? ''",
    )
    side.axis_label = axis_label(axis) + " (thinned)" * (len(values) < len(axis))
    return [number(value) for value in values]


def _lookup(labels: list[str]) -> Any:
    return models.CustomJSHover(args={"labels": labels}, code="return labels[value] ?? ''")


def _hover(
    renderer: Any, variable: Variable, axes: dict[str, tuple[str, list[str]]], notes: Any
) -> Any:
    tips = [(name, f"@{column}{{custom}}") for column, (name, _) in axes.items()]
    tips += [(variable.name, "@value{custom}"), ("error [bp]", "@error{custom}")]
    formatters = {f"@{column}": _lookup(labels) for column, (_, labels) in axes.items()}
    for column, digits in (("@value", 7), ("@error", 2)):
        formatters[column] = models.CustomJSHover(args={"digits": digits}, code=_FIGURE)
    if is_money(variable):
        formatters["@value"] = models.CustomJSHover(code=_MONEY)
    return models.HoverTool(
        renderers=[renderer],
        tooltips=[*tips, ("status", "@note{custom}")],
        formatters={**formatters, "@note": notes},
    )


def _contours(values: Floats | None) -> dict[str, list[Any]]:
    """The columns of a source with a row for each line, which is labelled at its middle."""
    names = ("xs", "ys", "x", "y", "label", "ink", "paper", "width")
    rows = []
    if values is not None:
        scale, tracer = Scale.of(values), contour_generator(z=np.ma.masked_invalid(values))
        colours = scale.colours()
        for level in scale.levels:
            paper = colours[int((level - scale.low) / (scale.high - scale.low) * len(colours))]
            style = f"{level:,.10g}", scale.ink(level), paper, 0.8 if level else 2
            lines: Any = tracer.lines(level)
            for line in lines:
                middle = (line[len(line) // 2] + line[(len(line) - 1) // 2]) / 2
                rows.append((*line.T.copy(), *middle, *style))
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}


class HeatMap:
    def __init__(self, variable: Variable, x: Axis, y: Axis) -> None:
        columns, rows = len(thinned(len(x))), len(thinned(len(y)))
        self.chart = chart = blank_chart(
            440, x_range=(-0.5, columns - 0.5), y_range=(-0.5, rows - 0.5)
        )
        chart.grid.visible = False
        axes = {
            "i": (x.name, _label_by_position(chart.xaxis, x)),
            "j": (y.name, _label_by_position(chart.yaxis, y)),
        }
        self._source = models.ColumnDataSource({"value": [], "status": []}, name="heat")
        self._colours = models.LinearColorMapper([CLEAR], low=0, high=1, nan_color=CLEAR)
        self._notes = _lookup([])
        place = {"x": -0.5, "y": -0.5, "dw": columns, "dh": rows, "source": self._source}
        chart.image("value", color_mapper=self._colours, **place)
        flags = models.LinearColorMapper(_OVERLAY, low=-0.5, high=len(Status) - 0.5)
        overlay = chart.image("status", color_mapper=flags, **place)
        self._is_surface = not (x.is_text or y.is_text)
        self._contours = models.ColumnDataSource(_contours(None), name="contours")
        chart.multi_line("xs", "ys", line_color="ink", line_width="width", source=self._contours)
        chart.text(
            "x", "y", "label", text_color="ink", source=self._contours, text_font_size="11px",
            anchor="center", background_fill_color="paper", padding=1,
        )  # fmt: skip
        chart.add_tools(_hover(overlay, variable, axes, self._notes))
        title = with_unit(variable.name, variable.units)
        self._bar = models.ColorBar(color_mapper=self._colours, title=title, width=14)
        self._bar.title_text_font_style = "normal"
        formatted(self._bar, variable)
        chart.add_layout(self._bar, "right")
        self._cut = models.Span(location=0, line_color="white", line_dash="dashed", line_width=2)
        chart.add_layout(self._cut)

    def show(self, plane: Plane, row: int) -> None:
        self._bar.visible = bool(np.isfinite(plane.values).any())
        scale = Scale.of(plane.values)
        self._colours.update(palette=scale.colours(), low=scale.low, high=scale.high)
        self._contours.data = _contours(plane.values if self._is_surface else None)
        self._cut.line_color = "#344054" if scale.diverges else "white"
        j, i = np.indices(plane.values.shape, np.int32)
        images: dict[str, Any] = {
            "value": plane.values,
            "error": plane.errors,
            "status": plane.status,
        }
        images |= {"note": plane.note, "i": i, "j": j}
        self._notes.args = {"labels": plane.notes}
        self._source.data = {name: [np.ascontiguousarray(image)] for name, image in images.items()}
        self._cut.location = row


def _beside(chart: Any, x: Axis | None, y: Axis | None) -> list[Any]:
    """Against dates, each of a few names has a line. Returns their sources."""
    if x is None or y is None or not (x.is_dates and y.is_labels and len(y) <= len(_LINE_COLOURS)):
        return []
    sources = [models.ColumnDataSource({"x": [], "value": []}, name="lines") for _ in y.values]
    items = [
        models.LegendItem(
            label=literal(str(label)),
            renderers=[chart.line("x", "value", source=source, color=colour, width=1.5)],
        )
        for label, source, colour in zip(y.values, sources, _LINE_COLOURS, strict=False)
    ]
    chart.add_layout(models.Legend(items=items, border_line_color=None, spacing=0), "right")
    return sources


class LineCut:
    def __init__(self, variable: Variable, x: Axis | None, y: Axis | None, height: int) -> None:
        self.chart = chart = blank_chart(height)
        self._x, axes = np.zeros(1), {}
        if x is None:
            chart.xaxis.visible = False
        elif x.is_text:
            self._labels = _label_by_position(chart.xaxis, x)
            axes["i"] = x.name, self._labels
            self._x = np.arange(len(thinned(len(x))), dtype=float)
        else:
            self._x = np.array(x.values, float)[thinned(len(x))]
            axes["i"] = x.name, [number(value) for value in self._x]
            chart.xaxis.axis_label = axis_label(x)
        margin = 0.6 if x is not None and x.is_text else 0.04 * np.ptp(self._x) or 1.0
        chart.x_range = models.Range1d(self._x[0] - margin, self._x[-1] + margin)
        chart.y_range = models.Range1d(0, 1)
        chart.yaxis.axis_label = with_unit(
            variable.name, variable.units.replace(" per unit of foreign notional", "")
        )
        formatted(chart.yaxis, variable)
        self._has_bars = x is not None and x.is_labels
        self._is_ranking = x is not None and x.name == NAME
        self._others = _beside(chart, x, y)
        empty: dict[str, Any] = {name: [] for name in ("x", "value", "height", "colour")}
        self._source = models.ColumnDataSource(empty, name="cut")
        self._notes = _lookup([])
        if x is not None and not x.is_labels and not self._others:
            chart.line("x", "value", source=self._source, color=STATUS_COLOURS[Status.OK], width=2)
        if self._has_bars:
            chart.vbar("x", 0.7, "value", source=self._source, color="colour")
        size = 9 if len(self._x) < 40 else 5 if len(self._x) < 150 else 3
        dots = chart.scatter("x", "height", source=self._source, color="colour", size=size)
        hover = _hover(dots, variable, axes, self._notes)
        hover.mode = "vline"
        chart.add_tools(hover)

    def show(self, plane: Plane, row: int) -> None:
        order = ranked(plane.values[row]) if self._is_ranking else np.arange(len(self._x))
        values = plane.values[row, order]
        drawn = plane.values if self._others else values
        low, high = value_range(np.append(drawn, [0.0] * self._has_bars))
        margin = 0.12 * (high - low)
        self.chart.y_range.update(start=low - margin, end=high + margin)
        self._notes.args = {"labels": plane.notes}
        self._source.data = {
            "x": self._x,
            "i": order,
            "value": values,
            # Cells with no value are marked along the bottom.
            "height": np.where(np.isfinite(values), values, low - 0.6 * margin),
            "error": plane.errors[row, order],
            "note": plane.note[row, order],
            "colour": [STATUS_COLOURS[Status(code)] for code in plane.status[row, order]],
        }
        for source, line in zip(self._others, plane.values, strict=False):
            source.data = {"x": self._x, "value": line}
        if self._is_ranking:
            formatter = self.chart.xaxis.formatter
            ranks = [self._labels[order[int(place)]] for place in formatter.args["at"]]
            formatter.args = formatter.args | {"labels": ranks}
