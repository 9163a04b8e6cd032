"""The charts of a report: those of the live page, filled once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.model.parameters import ALIASES
from store.cube import Cube
from store.schema import STATUS, Axis, Status
from sweep.analysis.parts import as_plane, fixed_text
from sweep.analysis.samples import sampled
from sweep.analysis.selection import MOST_READ, Selection
from sweep.errors import BadInputError
from sweep.page.charts import HeatMap
from sweep.page.lines import LineCut
from sweep.page.plane import read_plane
from sweep.page.samples import MOST_DOTS, SampleChart
from sweep.report.markup import shortened
from sweep.scenario.variables import IMPLIED_JUMP
from sweep.views import pictures, samples


@dataclass(frozen=True)
class Picture:
    chart: Any
    heading: str
    #: Where the other axes are held, and what else must be said of it.
    caption: str


def usual_names(cube: Cube, derivative: str | None, is_summed: bool, has_rule: bool) -> list[str]:
    """What is drawn if no variable is named."""
    ending = f"_d_{ALIASES.get(derivative, derivative)}" if derivative else None
    if stored := [name for name in cube.variables if f"d_{name}{ending}" in cube.variables]:
        return stored
    if ("value" in cube.variables and not has_rule) or is_summed:
        return ["value"]
    has_jump = IMPLIED_JUMP.name in cube.variables and not has_rule
    return [*[IMPLIED_JUMP.name] * has_jump, "basis", "par_spread"]


def _brief(axis: Axis) -> Axis:
    if not axis.is_labels:
        return axis
    return replace(axis, values=tuple(shortened(str(label), 40) for label in axis.values))


def _of_samples(selection: Selection, x: str | None, y: str | None) -> Picture:
    selection, names, _ = samples.arrange(selection, x, y)
    part = selection.read(5 * MOST_READ)
    chart = SampleChart(part.variables[0], [sampled(part)[name] for name in names])
    chart.show(part)
    drawn = f"{MOST_DOTS:,} of the samples are drawn" * (
        bool(names) and part.status.size > MOST_DOTS
    )
    said = filter(None, [fixed_text(part.axes), drawn])
    return Picture(chart.chart, part.variables[0].long_name, "; ".join(said))


def _of_grid(cube: Cube, layout: pictures.Layout, has_rule: bool, most: int) -> Picture:
    selection, x = layout.selection, layout.x
    y = layout.lines if layout.y is None else layout.y
    thinned = []
    for d in (d for d in (x, y) if d is not None):
        if (every := -(-selection.shape[d] // (most if layout.y is not None else 400))) > 1:
            selection = selection.keeping(d, selection.positions[d][::-every][::-1])
            thinned.append(f"{selection.cube.axes[d].name} is thinned to 1 value in {every}")
    rule = pictures.rule_of_thumb(replace(layout, selection=selection)) if has_rule else None
    plane = read_plane(cube, selection, x, y)
    part = plane.part
    variable, across, up = (
        part.variables[0],
        _brief(part.axes[x]),
        y is not None and _brief(part.axes[y]),
    )
    if up and (layout.y is not None or across.is_labels):
        heat = HeatMap(variable, across, up)
        heat.show(plane)
        chart = heat.chart
    else:
        lines = LineCut(variable, across, up or None, 380, has_all_rows=True)
        lines.show(plane, None if up else 0)
        if rule is not None:
            lines.compare("from (1 + gamma_z) s_d", as_plane(rule, x, y), plane.values)
        chart = lines.chart
    is_flagged = bool(np.any(plane.status != Status.OK))
    flagged = "cells that are not ok are marked in the colours of the counts above" * is_flagged
    said = filter(None, [fixed_text(part.axes), *thinned, flagged, *part.warnings])
    return Picture(chart, variable.long_name, "; ".join(said))


def picture(
    cube: Cube, selection: Selection, x: str | None, y: str | None, has_rule: bool, most: int
) -> Picture:
    """What `plot` would draw. A heat map has at most `most` cells a side."""
    if STATUS.name in selection.names:
        raise BadInputError(f"{cube.name}: --var status: every picture shows it; choose another")
    if not samples.suits(selection, x, y):
        return _of_grid(cube, pictures.arrange(selection, x, y), has_rule, most)
    if has_rule:
        raise BadInputError(f"{cube.name}: --rule-of-thumb: it goes with lines, not with samples")
    return _of_samples(selection, x, y)
