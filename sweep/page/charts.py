"""Render figures with Bokeh. A chart is built once, and then shows any figure with its frame."""

import math
from typing import Any

import numpy as np
from bokeh import models
from bokeh.plotting import figure as bokeh_figure
from contourpy import contour_generator
from numpy.typing import NDArray

from store.schema import Status
from sweep.figures.kinds import Bars, Figure, HeatMap, Histogram, Lines, Scatter
from sweep.figures.labels import MINUS
from sweep.figures.palette import GAIN, MUTED, STATUS_COLOURS, Scale
from sweep.figures.readings import Readings
from sweep.figures.sides import FINEST_STRIPES, Side
from sweep.messages.words import shortened

_FEWEST_STRIPES = 120
_CLEAR = "#00000000"
_DASHES = {"dashed": "dashed", "dotted": "dotted"}
_MONEY = """
const cents = {minimumFractionDigits: 2, maximumFractionDigits: 2}
return Number.isFinite(value) ? value.toLocaleString('en', cents) : 'none'
"""
_FIGURE = "return Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : 'none'"
_LISTED_TICK = "return labels[at.indexOf(tick)] ?? ''"
_ROUND_TICK = f"""
const isWhole = (x, k) => Math.abs(x * 10 ** k - Math.round(x * 10 ** k)) < 1e-6
let decimals = 0
while (decimals < 12 && !ticks.every(each => isWhole(each, decimals))) decimals += 1
const digits = {{minimumFractionDigits: decimals, maximumFractionDigits: decimals}}
return (Math.abs(tick) < 1e-13 ? 0 : tick).toLocaleString('en', digits).replace('-', '{MINUS}')
"""


def _source(name: str) -> Any:
    return models.ColumnDataSource(name=name)


def _lookup() -> Any:
    return models.CustomJSHover(args={"labels": []}, code="return labels[value] ?? ''")


def _digits(count: int) -> Any:
    return models.CustomJSHover(args={"digits": count}, code=_FIGURE)


def _columns(cells: Readings) -> dict[str, Any]:
    """Return the columns that draw cells and fill their tooltips.

    Bokeh prints NaN without asking a tooltip's formatter, so there a missing number is infinite.
    """
    return {
        "value": cells.values,
        "tip": np.nan_to_num(cells.values, nan=np.inf),
        "error": np.nan_to_num(cells.errors, nan=np.inf).astype(np.float32),
        "note": cells.note.astype(np.int32),
    }


def _label(axis: Any, side: Side) -> None:
    """Set the label and the ticks of a Bokeh axis."""
    # Text from a formatter, or marked as plain, is never read as mathematics: a $ is a dollar.
    axis.axis_label = models.PlainText(shortened(side.brief, 56))
    axis.axis_label_text_font_style, axis.axis_label_text_font_size = "normal", "12px"
    axis.minor_tick_line_color = None
    if side.ticks is None:
        axis.formatter = models.CustomJSTickFormatter(code=_ROUND_TICK)
        return
    axis.ticker = models.FixedTicker(ticks=list(side.ticks))
    axis.formatter = models.CustomJSTickFormatter(
        args={"at": list(side.ticks), "labels": list(side.ticks.values())},
        code=_LISTED_TICK,
    )


def _shorten_when_narrow(model: Any, target: Any, key: str, side: Side) -> None:
    """Have a side's label give way to its name whenever it is wider than the chart."""
    whole, short = shortened(side.brief, 56), shortened(side.shortest, 28)
    if len(short) < len(whole):
        labels = {"whole": models.PlainText(whole), "short": models.PlainText(short)}
        code = "target[key] = cb_obj.inner_width < 6 * whole.text.length ? short : whole"
        callback = models.CustomJS(args={"target": target, "key": key, **labels}, code=code)
        model.js_on_change("inner_width", callback)


def _frame_of(figure: Figure) -> tuple[Any, ...]:
    """What cannot change without a new chart."""
    sides = (
        (side.name, side.label, side.ticks, side.is_logarithmic, side.values)
        for side in (figure.x, figure.y)
    )
    keys = [each.key for each in figure.series] if isinstance(figure, Lines) else []
    return type(figure), figure.heading, *sides, keys


class Chart:
    height = 400

    def __init__(self, figure: Any) -> None:
        """Build the chart's axes and glyphs to suit a figure, and show that figure."""
        self._frame = _frame_of(figure)
        self.model = model = bokeh_figure(
            height=self.height,
            sizing_mode="stretch_width",
            tools="",
            toolbar_location=None,
            x_range=models.Range1d(*figure.x.ends),
            y_range=models.Range1d(*figure.y.ends),
            x_axis_type="log" if figure.x.is_logarithmic else "linear",
            min_border=14,
            min_border_right=30,
            outline_line_color="#e4e7ec",
            styles={"clip-path": "inset(0 0 0 2px)"},  # Bokeh never clears its first column
        )
        model.grid.grid_line_alpha = 0.5
        _label(model.xaxis[0], figure.x)
        _label(model.yaxis[0], figure.y)
        _shorten_when_narrow(model, model.xaxis[0], "axis_label", figure.x)
        model.xaxis.major_label_policy = models.NoOverlap(
            min_distance=3 if figure.x.is_text else 10
        )
        if figure.x.is_text:
            model.xaxis.major_label_orientation, model.height = "vertical", self.height + 110
        self._notes, self._marks = _lookup(), _source("flags")
        self._build(figure)
        mark_columns = {
            "marker": "marker",
            "line_color": "colour",
            "fill_color": "fill",
            "size": "size",
        }
        model.scatter("x", "y", source=self._marks, line_width=1.5, **mark_columns)
        self.show(figure)

    def fits(self, figure: Figure) -> bool:
        return self._frame == _frame_of(figure)

    def show(self, figure: Figure) -> None:
        """Update the chart's ranges, marks and data to those of a figure with the same frame."""
        for axis_range, side in ((self.model.x_range, figure.x), (self.model.y_range, figure.y)):
            axis_range.update(start=side.ends[0], end=side.ends[1])
        keys = [marks.key for marks in figure.marks for _ in marks.x]
        self._marks.data = {
            "x": np.concatenate([[], *(marks.x for marks in figure.marks)]),
            "y": np.concatenate([[], *(marks.y for marks in figure.marks)]),
            "marker": ["x" if key.sign == "cross" else "circle" for key in keys],
            "colour": [key.colour for key in keys],
            "fill": [key.colour if key.sign == "dot" else _CLEAR for key in keys],
            "size": np.full(len(keys), 8 if len(keys) < 2000 else 3),
        }
        self._fill(figure)

    def _hover(
        self,
        renderers: list[Any],
        side: Side,
        places: dict[str, tuple[str, Any]],
        step_name: str = "",
    ) -> Any:
        """Add and return a tooltip with a cell's place, value, error and status.

        `places` has the columns that say which cell it is, each with its label and its formatter.
        """
        tips = [(name, f"@{column}{{custom}}") for column, (name, _) in places.items() if name]
        tips.append((side.name, "@tip{custom}"))
        if step_name:
            tips.append((step_name, "@step{custom}"))
        if not side.is_money:  # the error is that of a spread
            tips.append(("error [bp]", "@error{custom}"))
        formatters = {f"@{column}": formatter for column, (_, formatter) in places.items()}
        amount = models.CustomJSHover(code=_MONEY) if side.is_money else _digits(7)
        formatters |= {"@tip": amount, "@step": amount, "@error": _digits(2), "@note": self._notes}
        tool = models.HoverTool(
            renderers=renderers,
            tooltips=[*tips, ("status", "@note{custom}")],
            formatters=formatters,
            line_policy="nearest",
            limit=1,
        )
        self.model.add_tools(tool)
        return tool

    def _colour_bar(self, side: Side) -> Any:
        """Add and return a colour bar. It lies below, to leave a phone's width to the picture."""
        self._colours = models.LinearColorMapper([_CLEAR], low=0, high=1, nan_color=_CLEAR)
        bar = models.ColorBar(
            color_mapper=self._colours, title=shortened(side.brief, 56), height=12
        )
        bar.update(
            title_text_font_style="normal", major_label_policy=models.NoOverlap(min_distance=10)
        )
        bar.formatter = models.CustomJSTickFormatter(code=_ROUND_TICK)
        self.model.add_layout(bar, "below")
        _shorten_when_narrow(self.model, bar, "title", side)
        self.model.height += 70
        return bar

    def _paint(self, scale: Scale) -> None:
        self._colours.update(palette=scale.colours(), low=scale.low, high=scale.high)

    def _build(self, figure: Any) -> None:
        raise NotImplementedError

    def _fill(self, figure: Any) -> None:
        raise NotImplementedError


class _Lines(Chart):
    height = 360

    def _build(self, figure: Lines) -> None:
        """Add a line or bars for each series, and a wide invisible line to catch the pointer."""
        model, hovered = self.model, []
        self._sources, self._alone = [_source("line") for _ in figure.series], _source("alone")
        for series, source in zip(figure.series, self._sources, strict=True):
            colour, sign = series.key.colour, series.key.sign
            if sign == "patch":
                hovered.append(model.vbar("x", 0.9, "value", source=source, color=colour))
                continue
            look = {"line_dash": _DASHES.get(sign, "solid"), "width": 3 if sign == "bold" else 1.6}
            model.line("x", "value", source=source, color=colour, **look)
            if len(figure.x.points) <= 40 and sign != "dashed":
                model.scatter("x", "value", source=source, color=colour, size=5)
            hovered.append(model.line("x", "value", source=source, alpha=0, width=12))
        # A cell with no neighbour, or no value, lies on no line.
        hovered.append(model.scatter("x", "y", source=self._alone, color="colour", size=5))
        x_labels = _lookup()
        series_names = _lookup()
        x_labels.args = {"labels": list(figure.x.values)}
        series_names.args = {"labels": [series.name for series in figure.series]}
        places = {"j": (figure.of, series_names), "i": (figure.x.name, x_labels)}
        self._hover(hovered, figure.y, places, figure.step_name)

    def _fill(self, figure: Lines) -> None:
        """Give each series its data, and draw as dots the cells that lie on no line."""
        cells = Readings.joined([series.cells for series in figure.series])
        shape = len(figure.series), len(figure.x.points)
        j, i = np.indices(shape, np.int32)
        columns = {name: column.reshape(shape) for name, column in _columns(cells).items()}
        columns |= {"i": i, "j": j, "x": figure.x.points[i]}
        if figure.step_name:
            columns["step"] = np.nan_to_num([series.steps for series in figure.series], nan=np.inf)
        for row, source in enumerate(self._sources):
            source.data = {name: column[row] for name, column in columns.items()}
        has_value = np.pad(np.isfinite(columns["value"]), ((0, 0), (1, 1)))
        is_alone = ~(has_value[:, 1:-1] & (has_value[:, :-2] | has_value[:, 2:]))
        alone = {name: column[is_alone] for name, column in columns.items()}
        alone["y"] = np.nan_to_num(alone["value"], nan=figure.y.floor)
        alone["colour"] = [
            figure.series[row].key.colour if not np.isnan(value) else _CLEAR
            for row, value in zip(alone["j"], alone["value"], strict=True)
        ]
        self._alone.data, self._notes.args = alone, {"labels": cells.notes}


class _Bars(Chart):
    def _build(self, figure: Bars) -> None:
        """Add the bars, their texts, a line at zero and the tooltip."""
        model, self._source, self._names = self.model, _source("bars"), _lookup()
        model.height, model.ygrid.visible = max(170, 90 + 21 * len(figure.places)), False
        bars = model.hbar(
            "y", figure.thickness, "stop", "start", source=self._source, color="colour"
        )
        # The texts are the labels of an axis on the right, so that a narrow chart cannot cut them.
        self._texts = models.LinearAxis(
            ticker=models.FixedTicker(ticks=[]),
            formatter=models.CustomJSTickFormatter(code=_LISTED_TICK),
            major_label_text_color="black",
            axis_line_color=None,
            major_tick_line_color=None,
        )
        model.add_layout(self._texts, "right")
        model.min_border_right = 4
        model.vspan(0, color="black", line_width=0.6)
        self._hover([bars], figure.x, {"i": (figure.y.name, self._names)})

    def _fill(self, figure: Bars) -> None:
        """Give the bars their data, and the tooltip its labels."""
        self._source.data = _columns(figure.cells) | {
            "i": np.arange(len(figure.places), dtype=np.int32),
            "y": figure.places,
            "start": figure.starts,
            "stop": figure.stops,
            "colour": list(figure.colours),
        }
        self._texts.ticker.ticks = figure.places.tolist()
        self._texts.formatter.args = {"at": figure.places.tolist(), "labels": list(figure.texts)}
        low = min(figure.starts.min(), figure.stops.min(), 0)
        high = max(figure.right_ends.max(), 0)
        if high > low:  # the bars need no room for texts beside them
            self.model.x_range.end = high + 0.03 * (high - low)
        self._names.args, self._notes.args = (
            {"labels": list(figure.names)},
            {"labels": figure.cells.notes},
        )


def _contours(figure: HeatMap) -> dict[str, list[Any]]:
    """Return the columns of a data source with a row for each contour, labelled at its middle."""
    names, rows = ("xs", "ys", "x", "y", "label", "ink", "paper", "width"), []
    if figure.contours and (scale := figure.scale):
        values = np.ma.masked_invalid(figure.cells.values)
        tracer = contour_generator(figure.x.points, figure.y.points, values)
        colours = scale.colours()
        for level, label in figure.contours.items():
            background = colours[int((level - scale.low) / (scale.high - scale.low) * len(colours))]
            style = label, scale.ink(level), background, 0.8 if level else 2
            lines: Any = tracer.lines(level)
            for line in lines:
                middle = (line[len(line) // 2] + line[(len(line) - 1) // 2]) / 2
                rows.append((*line.T.copy(), *middle, *style))
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}


def _cell_of_stripe(side: Side) -> NDArray[np.int32]:
    """Return which cell lies under each of the equal stripes that an image has along a side."""
    edges = side.edges
    widths = np.diff(edges)
    if np.allclose(widths, widths[0]):
        return np.arange(len(widths), dtype=np.int32)
    span = edges[-1] - edges[0]
    needed = math.ceil(span / widths.min())  # so that even the narrowest cell has one
    count = max(needed, min(4 * needed, FINEST_STRIPES), _FEWEST_STRIPES)
    middles = edges[0] + span * (np.arange(count) + 0.5) / count
    return np.asarray(np.searchsorted(edges, middles) - 1, np.int32)


class _HeatMap(Chart):
    def _build(self, figure: HeatMap) -> None:
        """Add an image of the statuses, one of the values over it, the contours and the tooltip."""
        model, self._source, self._contours = self.model, _source("heat"), _source("contours")
        model.grid.visible, self._bar = False, self._colour_bar(figure.z)
        model.height += max(14 * len(figure.y.ticks or ()) - 300, 0)
        (left, right), (bottom, top) = figure.x.ends, figure.y.ends
        extent = {"x": left, "y": bottom, "dw": right - left, "dh": top - bottom}
        extent |= {"source": self._source}
        colours = [STATUS_COLOURS[status] for status in Status]
        status_mapper = models.LinearColorMapper(colours, low=-0.5, high=len(Status) - 0.5)
        status_image = model.image("status", color_mapper=status_mapper, **extent)
        model.image("value", color_mapper=self._colours, **extent)
        model.multi_line("xs", "ys", line_color="ink", line_width="width", source=self._contours)
        model.text(
            "x", "y", "label", text_color="ink", source=self._contours, text_font_size="11px",
            anchor="center", background_fill_color="paper", padding=1,
        )  # fmt: skip
        places = {"i": (figure.x.name, _lookup()), "j": (figure.y.name, _lookup())}
        for (_, lookup), side in zip(places.values(), (figure.x, figure.y), strict=True):
            lookup.args = {"labels": list(side.values)}
        self._hover([status_image], figure.z, places)

    def _fill(self, figure: HeatMap) -> None:
        """Give the images and the contours their data, and the colour bar its scale."""
        self._bar.visible = figure.scale is not None
        if figure.scale:
            self._paint(figure.scale)
        else:
            self._colours.palette = [_CLEAR]
        i, j = np.meshgrid(_cell_of_stripe(figure.x), _cell_of_stripe(figure.y))
        pixels = figure.cells.at((j, i))
        images = _columns(pixels) | {"status": pixels.status, "i": i, "j": j}
        self._source.data = {name: [np.ascontiguousarray(image)] for name, image in images.items()}
        self._contours.data, self._notes.args = _contours(figure), {"labels": figure.cells.notes}


class _Histogram(Chart):
    height = 340

    def _build(self, figure: Histogram) -> None:
        model, self._source, self._rules = self.model, _source("samples"), _source("marks")
        bars = model.quad(
            "left", "right", "top", "bottom", source=self._source, color="colour", line_color=None
        )
        model.vspan("x", source=self._rules, line_color="colour", line_dash="dash", line_width=1.5)
        tips = [("from", "@left{0,0.000}"), ("to", "@right{0,0.000}"), ("samples", "@value")]
        model.add_tools(models.HoverTool(renderers=[bars], tooltips=tips))

    def _fill(self, figure: Histogram) -> None:
        """Give the stacked bars their counts, and the vertical lines their places."""
        bins = len(figure.edges) - 1
        layers = len(figure.layers)
        counts = np.reshape(
            [layer_counts for _, layer_counts in figure.layers], (layers, bins)
        ).astype(float)
        self._source.data = {
            "left": np.tile(figure.edges[:-1], layers),
            "right": np.tile(figure.edges[1:], layers),
            "value": counts.ravel(),
            "top": counts.cumsum(axis=0).ravel(),
            "bottom": (counts.cumsum(axis=0) - counts).ravel(),
            "colour": [key.colour for key, _ in figure.layers for _ in range(bins)],
        }
        self._rules.data = {
            "x": [place for _, place in figure.rules],
            "colour": [key.colour for key, _ in figure.rules],
            "dash": [_DASHES.get(key.sign, "solid") for key, _ in figure.rules],
        }


class _Scatter(Chart):
    def _build(self, figure: Scatter) -> None:
        """Add the dots and their tooltip, with a colour bar if colour shows the value."""
        model, self._source, self._samples = self.model, _source("samples"), _lookup()
        places = {"i": ("sample", self._samples), "x": (figure.x.name, _digits(7))}
        colour: Any = GAIN
        if figure.scale:
            self._colour_bar(figure.z)
            colour = {"field": "value", "transform": self._colours}
            places["y"] = figure.y.name, _digits(7)
        dots = model.scatter("x", "y", source=self._source, color=colour, size=6, line_width=0)
        self._hover([dots], figure.z, places)

    def _fill(self, figure: Scatter) -> None:
        """Give the dots their data and colours, and the tooltip its labels."""
        places = np.arange(len(figure.samples), dtype=np.int32)
        self._source.data = _columns(figure.cells) | {
            "i": places,
            "x": figure.across,
            "y": figure.up,
        }
        self._samples.args = {"labels": list(figure.samples)}
        self._notes.args = {"labels": figure.cells.notes}
        if figure.scale:
            self._paint(figure.scale)
            self.model.background_fill_color = MUTED if figure.scale.is_signed else "white"


_CHARTS: dict[type[Figure], type[Chart]] = {
    Lines: _Lines,
    Bars: _Bars,
    HeatMap: _HeatMap,
    Histogram: _Histogram,
    Scatter: _Scatter,
}


def chart_of(figure: Figure) -> Chart:
    return _CHARTS[type(figure)](figure)
