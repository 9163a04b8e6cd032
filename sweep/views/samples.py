"""A variable over the samples of a cube, as a scatter or a histogram."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, Normalize

from engine.model.parameters import ALIASES
from store.schema import Coordinate, Status
from sweep.analysis.parts import Part, axis_label, fixed_text
from sweep.analysis.samples import LEVELS, Histogram, sampled, some
from sweep.analysis.selection import MOST_READ, Selection
from sweep.messages.problems import Problems
from sweep.messages.words import suggestion
from sweep.scenario.dimensions import SAMPLE
from sweep.views.columns import short_figures
from sweep.views.figures import caption, label_with, picture, ring
from sweep.views.palette import STATUS_COLOURS, Scale, value_range

_MOST_DOTS = 50_000


def suits(selection: Selection, x: str | None, y: str | None) -> bool:
    """Whether the samples are what is drawn: a sampled parameter is asked for, or no axis is."""
    axes = [axis.name for axis in selection.cube.axes]
    names = {ALIASES.get(name, name) for name in (x, y) if name}
    is_asked = bool(names & sampled(selection.cube).keys()) or not names & set(axes)
    return is_asked and SAMPLE in (axes[d] for d in selection.free)


def point_labels(histogram: Histogram) -> list[str]:
    figures = short_figures(np.array(histogram.points))
    return [f"{level:.0%}: {figure}" for level, figure in zip(LEVELS, figures, strict=False)]


def _histogram(axes: Any, part: Part) -> str:
    """Returns the title of the legend."""
    values = part.values[0].ravel()
    histogram = Histogram.of(values, value_range(values))
    axes.stairs(histogram.counts, histogram.edges, fill=True, color=STATUS_COLOURS[Status.OK])
    labels = point_labels(histogram)
    for point, label, dashes in zip(histogram.points, labels, ("--", "-", ":"), strict=False):
        axes.axvline(point, color="black", linewidth=1, linestyle=dashes, label=label)
    label_with(axes.xaxis, part.variables[0])
    axes.locator_params(axis="x", nbins=6)
    axes.set_ylabel("samples")
    return histogram.caveat


def _scatter(axes: Any, part: Part, x: Coordinate, y: Coordinate | None) -> None:
    shown = some(len(x.values), _MOST_DOTS)
    values, status = part.values[0].ravel()[shown], part.status.ravel()[shown]
    across, up = x.values[shown], values if y is None else y.values[shown]
    dots: Any = {
        "s": float(np.clip(4e4 / len(np.unique(across)), 3, 30)),
        "linewidths": 0,
        "rasterized": True,
    }
    if y is None:
        axes.scatter(across, up, color=STATUS_COLOURS[Status.OK], alpha=0.6, **dots)
        label_with(axes.yaxis, part.variables[0])
    else:
        scale = Scale.of(values)
        dots |= {"cmap": ListedColormap(scale.colours()), "norm": Normalize(scale.low, scale.high)}
        axes.set_facecolor("#b8bec8" if scale.diverges else "white")
        drawn = axes.scatter(across, up, c=values, **dots)
        label_with(axes.figure.colorbar(drawn).ax.yaxis, part.variables[0])
        axes.set_ylabel(axis_label(y))
    for code in [Status(code) for code in np.unique(status) if code != Status.OK]:
        own, mark = (
            status == code,
            {"marker": "x", "s": 14, "c": STATUS_COLOURS[code], "label": code.word},
        )
        if y is None and code != Status.IMPRECISE:  # with no value, they go along the bottom
            axes.scatter(
                across[own], np.full(own.sum(), 0.02), transform=axes.get_xaxis_transform(), **mark
            )
        else:
            axes.scatter(across[own], up[own], **mark)
    in_doubt = part.doubt.ravel()[shown] > 0
    ring(axes, across[in_doubt], up[in_doubt])
    axes.set_xlabel(axis_label(x))


def arrange(
    selection: Selection, x: str | None, y: str | None
) -> tuple[Selection, list[str], list[str]]:
    """What to read, the parameters to draw it against, and the axes that were held unasked."""
    cube, problems = selection.cube, Problems(selection.cube.name)
    names = [ALIASES.get(name, name) for name in (x, y) if name]
    for name in names:
        if name in (axis.name for axis in cube.axes):
            problems.add(
                name, f"a scatter is over sampled parameters; choose with --sel {name}=VALUE"
            )
        elif name not in sampled(cube):
            problems.add(name, f"it is not sampled here; {suggestion(name, sampled(cube))}")
    problems.raise_any()
    held = [d for d in selection.free if cube.axes[d].name != SAMPLE]
    return selection.holding(held), names, [cube.axes[d].name for d in held]


def draw(selection: Selection, x: str | None, y: str | None, out: Path) -> tuple[Part, list[str]]:
    """The part that was drawn, and the axes that nobody chose a value for."""
    selection, names, held = arrange(selection, x, y)
    cube, part = selection.cube, selection.read(5 * MOST_READ)
    with picture(out, cube.attributes.get("title", "")) as figure:
        axes, count, caveat = figure.add_subplot(), part.status.size, ""
        words = f"{np.isfinite(part.values[0]).sum():,} of {count:,} samples have values"
        if names:
            _scatter(
                axes, part, sampled(part)[names[0]], sampled(part)[names[1]] if names[1:] else None
            )
            words += f", and {_MOST_DOTS:,} are drawn" * (count > _MOST_DOTS)
        else:
            caveat = _histogram(axes, part)
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside lower center", ncols=4, frameon=False, title=caveat or None)
        caption(axes, "; ".join(filter(None, [fixed_text(part.axes), words])))
    return part, held
