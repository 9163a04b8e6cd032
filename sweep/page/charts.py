"""The heat map, and what all charts share."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.plotting import figure
from contourpy import contour_generator

from engine.model.arrays import Floats
from store.schema import Axis, Status, Variable
from sweep.analysis.parts import axis_label, with_unit
from sweep.messages.words import number
from sweep.page.plane import Plane, thinned
from sweep.scenario.variables import is_money
from sweep.views.columns import MINUS
from sweep.views.palette import STATUS_COLOURS, Scale, is_geometric, round_values

_MOST_TICKS = 9
CLEAR = "#00000000"
#: Imprecise cells have values, which show through their tint.
_OVERLAY = [
    {Status.OK: CLEAR, Status.IMPRECISE: f"{colour}99"}.get(status, colour)
    for status, colour in STATUS_COLOURS.items()
]
_MONEY = "return Number.isFinite(value) ? Number(value.toFixed(2)).toLocaleString('en') : 'none'"
_MONEY_TICK = f"""
const decimals = ticks.every(each => Math.abs(each - Math.round(each)) < 1e-6) ? 0 : 2
const digits = {{minimumFractionDigits: decimals, maximumFractionDigits: decimals}}
return (Math.abs(tick) < 1e-9 ? 0 : tick).toLocaleString('en', digits).replace('-', '{MINUS}')
"""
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
        target.formatter = models.CustomJSTickFormatter(code=_MONEY_TICK)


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


def label_by_position(side: Any, axis: Axis) -> list[str]:
    """Cells are drawn evenly, whatever their spacing. Returns the labels of those shown."""
    values = [axis.values[k] for k in thinned(len(axis))]
    ticks = _ticks(values)
    if not axis.is_text:
        ticks = {place: label.replace("-", MINUS) for place, label in ticks.items()}
    side.ticker = models.FixedTicker(ticks=list(ticks))
    # Labels from a formatter are never read as mathematics, so a $ stays a dollar.
    side.formatter = models.CustomJSTickFormatter(
        args={"at": list(ticks), "labels": list(ticks.values())},
        code="return labels[at.indexOf(tick)] ?? ''",
    )
    side.axis_label = axis_label(axis) + " (thinned)" * (len(values) < len(axis))
    return [number(value) for value in values]


def lookup(labels: list[str]) -> Any:
    return models.CustomJSHover(args={"labels": labels}, code="return labels[value] ?? ''")


def hover(
    renderers: list[Any], variable: Variable, axes: dict[str, tuple[str, list[str]]], notes: Any
) -> Any:
    tips = [(name, f"@{column}{{custom}}") for column, (name, _) in axes.items()]
    tips += [(variable.name, "@value{custom}"), ("error [bp]", "@error{custom}")]
    formatters = {f"@{column}": lookup(labels) for column, (_, labels) in axes.items()}
    for column, digits in (("@value", 7), ("@error", 2)):
        formatters[column] = models.CustomJSHover(args={"digits": digits}, code=_FIGURE)
    if is_money(variable):
        formatters["@value"] = models.CustomJSHover(code=_MONEY)
    return models.HoverTool(
        renderers=renderers,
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
            style = (
                f"{level:,.10g}".replace("-", MINUS),
                scale.ink(level),
                paper,
                0.8 if level else 2,
            )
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
            "i": (x.name, label_by_position(chart.xaxis, x)),
            "j": (y.name, label_by_position(chart.yaxis, y)),
        }
        self._source = models.ColumnDataSource({"value": [], "status": []}, name="heat")
        self._colours = models.LinearColorMapper([CLEAR], low=0, high=1, nan_color=CLEAR)
        self._notes = lookup([])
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
        chart.add_tools(hover([overlay], variable, axes, self._notes))
        title = with_unit(variable.name, variable.units)
        self._bar = models.ColorBar(color_mapper=self._colours, title=title, width=14)
        self._bar.title_text_font_style = "normal"
        formatted(self._bar, variable)
        chart.add_layout(self._bar, "right")
        self._cut = models.Span(location=0, line_color="white", line_dash="dashed", line_width=2)
        chart.add_layout(self._cut)

    def show(self, plane: Plane, row: int | None = None) -> None:
        """A dashed line marks the `row`."""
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
        self._cut.update(location=row or 0, visible=row is not None)
