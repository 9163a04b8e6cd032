"""Render figures with matplotlib."""

import io
from collections.abc import Sequence
from functools import singledispatch
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import Formatter, MaxNLocator

from store.schema import Status
from sweep.figures.kinds import Bars, Figure, HeatMap, Histogram, Key, Lines, Scatter
from sweep.figures.labels import decimals_for, signed
from sweep.figures.palette import GAIN, MUTED, STATUS_COLOURS, Scale
from sweep.figures.sides import Side
from sweep.views.canvas import filled, picture
from sweep.views.fonts import families_for

_WIDTH = 7.5
_SIGNS: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.4},
    "bold": {"linewidth": 2.4},
    "dashed": {"linewidth": 1.2, "linestyle": "--"},
    "dotted": {"linewidth": 1.2, "linestyle": ":"},
    "dot": {"linestyle": "", "marker": "o"},
    "cross": {"linestyle": "", "marker": "x", "markersize": 5},
    "ring": {"linestyle": "", "marker": "o", "markerfacecolor": "none"},
}


class _Money(Formatter):
    """All ticks have the decimals that the finest of them needs."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        decimals = decimals_for(values)
        return [signed(f"{value:z,.{decimals}f}") for value in values]


def _style(key: Key) -> dict[str, Any]:
    return {"color": key.colour, **_SIGNS[key.sign]}


def _label(target: Any, side: Side) -> None:
    """Set the label and the ticks of a matplotlib axis, turning labels that would crowd."""
    is_across = target.axis_name == "x"
    target.set_label_text(filled(side.label, 80 if is_across else 44, max_lines=3))
    if side.ticks is not None:
        is_crowded = (
            is_across and side.is_text and max(map(len, side.ticks.values())) * len(side.ticks) > 50
        )
        rotation = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        target.set_ticks(list(side.ticks), list(side.ticks.values()), **rotation)
        target.set_ticks([], minor=True)
    elif side.is_money:
        digits = len(f"{max(map(abs, side.ends)):,.0f}")
        if is_across:
            target.set_major_locator(
                MaxNLocator(max(60 // (digits + 3), 2), steps=[1, 2, 2.5, 5, 10])
            )
        target.set_major_formatter(_Money())


def _colours(scale: Scale) -> dict[str, Any]:
    return {"cmap": ListedColormap(scale.colours()), "norm": Normalize(scale.low, scale.high)}


@singledispatch
def _draw(figure: Figure, axes: Axes) -> None:
    raise TypeError(type(figure))


@_draw.register
def _lines(figure: Lines, axes: Axes) -> None:
    """Draw each series as a line or as bars. A point gets a dot if it is alone or one of few."""
    points = figure.x.points
    for series in figure.series:
        values = series.cells.values
        if series.key.sign == "patch":
            axes.bar(points, values, 0.9, color=series.key.colour)
            continue
        has_value = np.pad(np.isfinite(values), 1)
        is_alone = ~(has_value[:-2] | has_value[2:])
        has_dot = np.ones_like(is_alone) if len(points) <= 40 else is_alone
        marker = "" if series.key.sign == "dashed" else "o"
        axes.plot(
            points, values, marker=marker, markersize=3.5, markevery=has_dot, **_style(series.key)
        )
    axes.grid(alpha=0.25)


@_draw.register
def _bars(figure: Bars, axes: Axes) -> None:
    """Draw horizontal bars, each with its text at its right end."""
    lengths = figure.stops - figure.starts
    axes.barh(
        figure.places, lengths, figure.thickness, figure.starts, color=figure.colours, zorder=2
    )
    text_style: Any = {
        "xytext": (3, 0),
        "textcoords": "offset points",
        "va": "center",
        "fontsize": 8,
    }
    for text, end, place in zip(figure.texts, figure.right_ends, figure.places, strict=True):
        axes.annotate(text, (end, place), **text_style)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.grid(alpha=0.25, axis="x")


@_draw.register
def _heat_map(figure: HeatMap, axes: Axes) -> None:
    """Draw the values in colour with contours, and cells with no value in their status's colour."""
    cells, scale = figure.cells, figure.scale
    edges = figure.x.edges, figure.y.edges
    status_colours = ListedColormap([STATUS_COLOURS[status] for status in Status])
    status = np.ma.masked_where(np.isfinite(cells.values) & bool(scale), cells.status)
    axes.pcolormesh(
        *edges, status, cmap=status_colours, vmin=-0.5, vmax=len(Status) - 0.5, rasterized=True
    )
    if scale is None:
        return
    mesh = axes.pcolormesh(*edges, cells.values, rasterized=True, **_colours(scale))
    _label(axes.figure.colorbar(mesh).ax.yaxis, figure.z)
    if levels := list(figure.contours):
        inks = list(map(scale.ink, levels))
        widths = [0.6 if level else 1.6 for level in levels]
        points = figure.x.points, figure.y.points
        lines = axes.contour(
            *points, cells.values, levels, colors=inks, linewidths=widths, linestyles="-"
        )
        axes.clabel(lines, fmt=figure.contours, fontsize=8)


@_draw.register
def _histogram(figure: Histogram, axes: Axes) -> None:
    below = np.zeros(len(figure.edges) - 1)
    for key, counts in figure.layers:
        axes.stairs(below + counts, figure.edges, baseline=below, fill=True, color=key.colour)
        below = below + counts
    for key, place in figure.rules:
        axes.axvline(place, **_style(key))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


@_draw.register
def _scatter(figure: Scatter, axes: Axes) -> None:
    """Draw the samples that have a value as dots, coloured by it if the chart has a scale."""
    has_value = np.isfinite(figure.cells.values)
    across, up = figure.across[has_value], figure.up[has_value]
    size = float(np.clip(4e4 / max(len(np.unique(across)), 1), 3, 30))
    dot_style: Any = {"s": size, "linewidths": 0, "rasterized": True}
    if figure.scale is None:
        axes.scatter(across, up, color=GAIN, alpha=0.6, **dot_style)
        return
    axes.set_facecolor(MUTED if figure.scale.is_signed else "white")
    dot_style |= _colours(figure.scale)
    drawn = axes.scatter(across, up, c=figure.cells.values[has_value], **dot_style)
    _label(axes.figure.colorbar(drawn).ax.yaxis, figure.z)


def _render(figure: Figure, axes: Axes) -> None:
    axes.set_xscale("log" if figure.x.is_logarithmic else "linear")
    _draw(figure, axes)
    for marks in figure.marks:
        axes.plot(marks.x, marks.y, zorder=4, rasterized=len(marks.x) > 1000, **_style(marks.key))
    _label(axes.xaxis, figure.x)
    _label(axes.yaxis, figure.y)
    axes.set(xlim=figure.x.ends, ylim=figure.y.ends)


def _legend(panel: Any, keys: Sequence[Key]) -> None:
    """Add a legend below the panel, in as many columns as its labels allow."""
    handles = [
        Patch(color=key.colour) if key.sign == "patch" else Line2D([], [], **_style(key))
        for key in keys
    ]
    columns = int(np.clip(90 // (max(len(key.label) for key in keys) + 8), 1, 5))
    # Handed over as it is, a label is shown even if it begins with an underscore.
    labels = [key.label for key in keys]
    panel.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def _height(figure: Figure) -> float:
    if isinstance(figure, Bars):
        return max(2.6, 1.3 + 0.2 * len(figure.places))
    rows = len(figure.y.ticks or ()) if figure.y.is_text else 0
    return max(4.2, 1.5 + 0.18 * rows) + (1.0 if figure.x.is_text else 0)


def save(figures: Sequence[Figure], title: str, out: Path) -> None:
    """Save the charts one above the other in one picture, each with its caption and legend."""
    heights = [_height(chart) + 0.5 + 0.08 * len(chart.legend) for chart in figures]
    with picture(out, title, (_WIDTH, sum(heights))) as canvas:
        panels = canvas.subfigures(len(figures), squeeze=False, height_ratios=heights)
        for figure, panel in zip(figures, panels.ravel(), strict=True):
            _render(figure, axes := panel.add_subplot())
            width = 66 if figure.y.is_text else 84
            axes.set_title(filled(figure.caption, width, max_lines=5), fontsize=9)
            if figure.legend:
                _legend(panel, figure.legend)


def png(figure: Figure) -> bytes:
    """With no title, caption or legend, for a page that has those as text."""
    with picture(out := io.BytesIO(), "", (_WIDTH, _height(figure))) as canvas:
        _render(figure, canvas.add_subplot())
    return out.getvalue()


def lacking_letters(figure: Figure, *further_texts: str) -> str:
    """Return the letters in a chart's labels, and in further texts, that no installed font has."""
    ticks = [label for side in (figure.x, figure.y) for label in (side.ticks or {}).values()]
    _, lacking = families_for("".join([figure.x.label, figure.y.label, *ticks, *further_texts]))
    return lacking
