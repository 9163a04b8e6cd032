"""A part of a cube as lines or a heat map."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from engine.model.arrays import Floats
from store.schema import STATUS, Axis, Status
from sweep.analysis.parts import (
    Part,
    as_plane,
    axis_label,
    drawing_order,
    fixed_text,
    legend_label,
    ranked,
)
from sweep.analysis.selection import Selection, axis_index
from sweep.errors import BadInputError
from sweep.market.markets import NAME
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import plain
from sweep.scenario.record import recorded
from sweep.scenario.variables import IMPLIED_JUMP
from sweep.views.columns import short_figures
from sweep.views.figures import Money, caption, filled, label_with, picture, ring, signed
from sweep.views.palette import STATUS_COLOURS, Scale, is_geometric, value_range
from sweep.views.tables import marked

_MOST_LINES, _MOST_LABELS, _MOST_BARS = 10, 25, 40


@dataclass(frozen=True)
class Layout:
    selection: Selection
    x: int
    #: The axis up a heat map.
    y: int | None
    #: The axis whose values each get a line.
    lines: int | None
    #: The axes that nobody chose a value for.
    defaulted: list[str]


def arrange(selection: Selection, x: str | None, y: str | None) -> Layout:
    cube, problems = selection.cube, Problems(selection.cube.name)
    chosen: dict[str, int] = {}
    for option, name in (("x", x), ("y", y)):
        if name is not None:
            with problems.at(f"--{option} {name}"):
                index = axis_index(cube, name)
                if index in chosen.values():
                    raise RefusalError("it is the same as --x; choose two different axes")
                if index not in selection.free:
                    raise RefusalError("only one value of it is left; choose another axis")
                chosen[option] = index
    problems.raise_any()
    left = [d for d in selection.free if d not in chosen.values()]
    left.sort(key=lambda d: drawing_order(cube.axes[d]))
    if "x" not in chosen:
        if not left:
            cure = "give this one to --x" if chosen else "use `sweep slice`"
            problems.add("--x", f"no axis with two or more values is left for it; {cure}")
            problems.raise_any()
        chosen["x"] = left.pop(0)
    lines = None
    if "y" not in chosen and left:
        few = selection.shape[left[0]] <= _MOST_LINES
        if few and (x is not None or cube.axes[left[0]].is_labels):
            lines = left.pop(0)
        elif x is None or len(left) == 1:
            chosen["y"] = left.pop(0)
    selection = selection.holding(left)
    return Layout(selection, chosen["x"], chosen.get("y"), lines, [cube.axes[d].name for d in left])


def _place(axis: Axis, side: Any, set_scale: Any) -> Floats:
    """Label one side of the picture, and return where the axis's values lie along it."""
    side.set_label_text(axis_label(axis))
    if axis.is_dates:
        side.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=9))
        side.set_major_formatter(dates.ConciseDateFormatter(locator))
        return np.asarray(dates.date2num(np.array(axis.values, "datetime64[D]")))
    if axis.is_text:
        points = np.arange(len(axis), dtype=float)
        every = -(-len(axis) // _MOST_LABELS)
        labels = [plain(value) for value in axis.values[::every]]
        is_crowded = side.axis_name == "x" and len(labels) > 6
        if is_crowded:
            side.set_ticks(
                points[::every], [label[:24] for label in labels], rotation=45, ha="right"
            )
        else:
            width = 12 if side.axis_name == "x" and len(labels) > 4 else 16
            wrapped = [filled(label, width, max_lines=3) for label in labels]
            side.set_ticks(points[::every], wrapped)
        return points
    points = np.array(axis.values, float)
    if is_geometric(points):
        set_scale("log")
        side.set_major_formatter(lambda value, _: signed(f"{value:g}"))
        side.set_minor_formatter(lambda value, _: "")
    elif len(points) <= 5:
        side.set_ticks(points, [signed(f"{point:.4g}") for point in points])
    return points


def _edges(points: Floats, axis: Axis) -> Floats:
    is_logarithmic = not axis.is_text and is_geometric(points)
    points = np.log(points) if is_logarithmic else points
    middles = (points[1:] + points[:-1]) / 2
    edges = np.concatenate([[2 * points[0] - middles[0]], middles, [2 * points[-1] - middles[-1]]])
    return np.exp(edges) if is_logarithmic else edges


def _heat_map(figure: Figure, axes: Axes, part: Part, x: int, y: int) -> list[Any]:
    across = _place(part.axes[x], axes.xaxis, axes.set_xscale)
    up = _place(part.axes[y], axes.yaxis, axes.set_yscale)
    values, status = as_plane(part.values[0], x, y), as_plane(part.status, x, y)
    edges = _edges(across, part.axes[x]), _edges(up, part.axes[y])
    shows_status = part.variables[0] is STATUS
    flagged = status if shows_status else np.ma.masked_where(np.isfinite(values), status)
    colours = ListedColormap([STATUS_COLOURS[code] for code in Status])
    norm = BoundaryNorm(np.arange(len(Status) + 1) - 0.5, len(Status))
    axes.pcolormesh(*edges, flagged, cmap=colours, norm=norm, rasterized=True)
    if not shows_status and np.isfinite(values).any():
        scale = Scale.of(values)
        shades: Any = {
            "cmap": ListedColormap(scale.colours()),
            "norm": Normalize(scale.low, scale.high),
        }
        mesh = axes.pcolormesh(*edges, values, rasterized=True, **shades)
        label_with(figure.colorbar(mesh).ax.yaxis, part.variables[0])
        if scale.levels and not (part.axes[x].is_text or part.axes[y].is_text):
            inks = [scale.ink(level) for level in scale.levels]
            widths = [0.6 if level else 1.6 for level in scale.levels]
            lines = axes.contour(
                across, up, values, scale.levels, colors=inks, linewidths=widths, linestyles="-"
            )
            axes.clabel(lines, fmt=Money(), fontsize=8)
    rows, columns = np.nonzero((status == Status.IMPRECISE) & (not shows_status))
    axes.scatter(across[columns], up[rows], s=14, marker="x", c=STATUS_COLOURS[Status.IMPRECISE])
    present = [Status(code) for code in np.unique(status) if shows_status or code != Status.OK]
    rows, columns = np.nonzero(as_plane(part.doubt, x, y))
    rings = ring(axes, across[columns], up[rows])
    return [*(Patch(color=STATUS_COLOURS[code], label=code.word) for code in present), *rings]


def _lines(axes: Axes, part: Part, layout: Layout, rule: Floats | None) -> list[Any]:
    x, by = layout.x, layout.lines
    points = _place(part.axes[x], axes.xaxis, axes.set_xscale)
    values, status = as_plane(part.values[0], x, by), as_plane(part.status, x, by)
    style: Any = {"marker": "o" if len(points) <= 40 else None, "markersize": 3.5}
    as_bars = part.axes[x].is_labels and part.variables[0] is not STATUS
    if part.axes[x].is_labels:
        style = {"marker": "o", "linestyle": ""}
    width = 0.8 / len(values)
    places = points + as_bars * width * (np.arange(len(values))[:, None] - (len(values) - 1) / 2)
    drawn: Any
    handles: list[Any] = []
    for k, line in enumerate(values):
        name = "model" if by is None else legend_label(part.axes[by], k)
        name = name if by is None or part.axes[by].is_text else signed(name)
        if as_bars:
            drawn = axes.bar(places[k], line, width, label=filled(name, 30), zorder=2)
            axes.axhline(0, color="black", linewidth=0.6)
            if values.size <= 12:
                axes.bar_label(drawn, short_figures(line, values), fontsize=8, padding=2)
        else:
            (drawn,) = axes.plot(points, line, label=filled(name, 30), **style)
        handles += [drawn] * (by is not None or rule is not None)
    if rule is not None:
        for line in as_plane(rule, x, by):
            (drawn,) = axes.plot(points, line, "k--", linewidth=1, label="from (1 + gamma_z) s_d")
        handles.append(drawn)
    for code in [Status(code) for code in np.unique(status) if code != Status.OK]:
        rows, columns = np.nonzero(status == code)
        mark: Any = {"marker": "x", "c": STATUS_COLOURS[code], "label": code.word, "zorder": 3}
        if code == Status.IMPRECISE:
            handles.append(axes.scatter(places[rows, columns], values[rows, columns], **mark))
        else:  # these have no value, so they are marked along the bottom
            bottom = np.full(len(columns), 0.02)
            mark["transform"] = axes.get_xaxis_transform()
            handles.append(axes.scatter(places[rows, columns], bottom, **mark))
            axes.update_datalim([(points[0], 0), (points[-1], 0)], updatey=False)
    in_doubt = (as_plane(part.doubt, x, by) > 0) & np.isfinite(values)
    handles += ring(axes, places[in_doubt], values[in_doubt])
    if part.variables[0] is STATUS:
        axes.set_yticks(list(Status), [code.word for code in Status])
    if np.isfinite(values).any():
        axes.update_datalim([(points[0], end) for end in value_range(values)])
        axes.autoscale_view()
    label_with(axes.yaxis, part.variables[0])
    axes.grid(alpha=0.25)
    return handles


def _ranking(axes: Axes, part: Part, x: int) -> list[Any]:
    """Names as bars, the highest at the top. Of very many, those at either end."""
    values, status = part.values[0].ravel(), part.status.ravel()
    order = ranked(values)
    if (left_out := len(order) - _MOST_BARS) > 0:
        order = order[np.isfinite(values[order])]
        half, left_out = _MOST_BARS // 2, len(values) - min(len(order), _MOST_BARS)
        order = order if len(order) <= _MOST_BARS else np.append(order[:half], order[-half:])
        axes.set_ylabel(
            f"{part.axes[x].name}; {left_out:,} in between or with no value are left out"
        )
    places = -np.arange(len(order))
    bars = axes.barh(places, np.nan_to_num(values[order]), 0.7, zorder=2)
    flags = status[order].tolist(), part.doubt.ravel()[order].tolist()
    labels = list(map(marked, short_figures(values[order]), *flags))
    axes.bar_label(bars, labels, fontsize=8, padding=3)
    axes.set_yticks(places, [plain(part.axes[x].values[k])[:30] for k in order])
    axes.axvline(0, color="black", linewidth=0.6)
    axes.use_sticky_edges = False
    axes.margins(x=0.15, y=0.6 / max(len(order), 4))
    label_with(axes.xaxis, part.variables[0])
    axes.grid(alpha=0.25, axis="x")
    return []


def rule_of_thumb(layout: Layout) -> Floats:
    """The variable as it would be if the spread were (1 + gamma_z) times the domestic one."""
    selection, cube = layout.selection, layout.selection.cube
    (name,) = selection.names
    if (
        name not in ("par_spread", "basis")
        or layout.y is not None
        or selection.derivative is not None
        or selection.minus
    ):
        raise BadInputError(
            f"{cube.name}: --rule-of-thumb: it goes with lines of par_spread or basis"
        )
    if IMPLIED_JUMP.name in cube.variables:
        jump = replace(selection, names=(IMPLIED_JUMP.name,)).read().values[0]
    else:
        jump = recorded(cube).cells.jump
        for dimension, positions in enumerate(selection.positions):
            jump = jump.take(positions, dimension) if jump.shape[dimension] > 1 else jump
    domestic = replace(selection, names=("domestic_spread",)).read().values[0]
    return (jump + (name == "par_spread")) * domestic


def draw(layout: Layout, out: Path, has_rule: bool = False) -> Part:
    part, attributes = layout.selection.read(), layout.selection.cube.attributes
    rule = rule_of_thumb(layout) if has_rule else None
    is_one_series = layout.y is None and layout.lines is None and rule is None
    is_ranking = (
        is_one_series and part.axes[layout.x].name == NAME and part.variables[0] is not STATUS
    )
    height = max(4.8, 1.5 + 0.2 * min(part.status.size, _MOST_BARS) * is_ranking)
    with picture(out, attributes.get("title", ""), (7.5, height)) as figure:
        axes = figure.add_subplot()
        if is_ranking:
            handles = _ranking(axes, part, layout.x)
        elif layout.y is None:
            handles = _lines(axes, part, layout, rule)
        else:
            handles = _heat_map(figure, axes, part, layout.x, layout.y)
        if handles:
            columns = 4 if len(handles) == 4 else 3
            # Handed over as it is, a label is shown even if it begins with an underscore.
            labels = [handle.get_label() for handle in handles]
            figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
        caption(axes, fixed_text(part.axes))
    return part
