"""A variable over the samples of a cube, as a histogram or a scatter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.model.arrays import Floats, Ints
from store.schema import STATUS, Axis, Coordinate, Status, Variable
from sweep.figures import sides
from sweep.figures.grids import NOT_OK
from sweep.figures.kinds import IN_DOUBT, Histogram, Key, Scatter, Sign, key_of, marks_of
from sweep.figures.labels import short_figures
from sweep.figures.palette import MUTED, Scale, value_range
from sweep.figures.readings import Readings
from sweep.messages.words import counted, number, shortened
from sweep.scenario.variables import is_money

_LEVELS: dict[float, Sign] = {0.01: "dashed", 0.5: "line", 0.99: "dotted"}


def _points(values: Floats) -> list[tuple[Key, float]]:
    points = np.quantile(values, list(_LEVELS))
    return [
        (Key(f"{level:.0%} lie below {text}", "black", sign), point)
        for (level, sign), text, point in zip(
            _LEVELS.items(), short_figures(points), points, strict=True
        )
    ]


def histogram(variable: Variable, cells: Readings) -> Histogram:
    """Return a histogram of the cells, in stacked layers for the sound, doubtful and imprecise."""
    has_value = np.isfinite(cells.values)
    count = int(has_value.sum())
    edges: Floats = np.linspace(*value_range(cells.values), int(np.clip(np.sqrt(count), 5, 80)) + 1)
    is_imprecise = cells.status == Status.IMPRECISE
    groups = {
        Key("", MUTED, "patch"): ~is_imprecise & (cells.doubt == 0),
        replace(IN_DOUBT, sign="patch"): ~is_imprecise & (cells.doubt > 0),
        key_of(Status.IMPRECISE, "patch"): is_imprecise,
    }
    if variable is STATUS:
        edges = np.arange(len(Status) + 1) - 0.5
        groups = {key_of(status, "patch"): cells.status == status for status in Status}
    layers = [
        (key, np.histogram(cells.values[is_in_group & has_value], edges)[0])
        for key, is_in_group in groups.items()
        if (is_in_group & has_value).any()
    ]
    tallest = max(np.sum([counts for _, counts in layers], axis=0).max(), 1)
    remark = counted(count, "sample")
    if lacking := has_value.size - count:
        remark = (
            f"the points leave out {counted(lacking, 'sample')} with no value, and may be biased"
        )
    return Histogram(
        heading=variable.long_name,
        x=sides.of_variable(variable, cells.values, margin=0.03),
        y=sides.Side("samples", "samples", (0, 1.08 * tallest)),
        edges=edges,
        layers=layers,
        rules=_points(cells.values[has_value]) if count and variable is not STATUS else [],
        remarks=[remark],
    )


def _some(cells: Readings, against: Sequence[Coordinate], most: int) -> Ints:
    """Return the positions of up to `most` samples to draw.

    The extremes of each quantity stay, and so does one sample of each status. The rest are taken at
    random, since a design may repeat with any stride.
    """
    lots = np.random.default_rng(0).random(cells.values.size)
    for values in (cells.values, *(coordinate.values for coordinate in against)):
        if np.isfinite(values).any():
            lots[[np.nanargmin(values), np.nanargmax(values)]] = -1
    lots[np.unique(cells.status, return_index=True)[1]] = -1
    return np.sort(np.argsort(lots)[:most])


def scatter(
    variable: Variable, cells: Readings, samples: Axis, against: Sequence[Coordinate], most: int
) -> Scatter:
    """Return a scatter of the variable against one parameter, or in colour over two."""
    count = cells.values.size
    lacking = int(np.isnan(cells.values).sum())
    shown = _some(cells, against, most)
    value_side, cells = sides.of_variable(variable, cells.values), cells.at(shown)
    across = against[0].values[shown]
    up = np.nan_to_num(cells.values, nan=value_side.floor)
    y, scale = value_side, None
    if against[1:]:
        up = against[1].values[shown]
        y = sides.of_parameter(against[1])
        scale = Scale.of(cells.values, is_money(variable))
    remarks = [counted(count, "sample")]
    if lacking:
        remarks.append(f"{lacking:,} have no value")
    if len(shown) < count:
        remarks.append(
            f"{len(shown):,} are drawn, the extremes among them, and {count - len(shown):,} are "
            "left out at random"
        )
    return Scatter(
        heading=variable.long_name,
        x=sides.of_parameter(against[0]),
        y=y,
        z=value_side,
        across=across,
        up=up,
        cells=cells,
        samples=[shortened(number(samples.values[k]), 80) for k in shown.tolist()],
        scale=scale,
        marks=marks_of(across, up, cells, NOT_OK),
        remarks=remarks,
    )
