"""Cells along one or two axes, as a heat map, lines or bars."""

from dataclasses import replace

import numpy as np

from engine.model.arrays import Floats, Ints
from store.schema import BOOKED, STATUS, Axis, Status, Variable
from sweep.analysis.parts import Part, as_plane, legend_label, ranked
from sweep.analysis.selection import Selection
from sweep.errors import BadInputError
from sweep.figures import sides
from sweep.figures.kinds import Bars, Figure, HeatMap, Key, Lines, Series, marks_of
from sweep.figures.labels import HOLE, decimals_for, marked, short_figures, signed, told_apart
from sweep.figures.layout import Layout
from sweep.figures.palette import GAIN, LOSS, SERIES_COLOURS, STATUS_COLOURS, Scale
from sweep.figures.readings import Readings
from sweep.messages.words import number
from sweep.scenario.dimensions import CASE
from sweep.scenario.record import recorded
from sweep.scenario.variables import IMPLIED_JUMP, is_money

NOT_OK = [status for status in Status if status != Status.OK]
_MOST_ROWS, _MOST_BARS, _MOST_COLUMN_LABELS = 40, 80, 20
_RULE = Key("from (1 + gamma_z) s_d", "black", "dashed")


def rule_of_thumb(selection: Selection, layout: Layout) -> Floats:
    """Return the spread or basis as it would be at (1 + gamma_z) times the domestic spread."""
    cube, (name,) = selection.cube, selection.names
    is_plain = selection.derivative is None and not selection.minus
    has_lines = layout.subject == "grid" and layout.y is None
    if name not in ("par_spread", "basis") or not is_plain or not has_lines:
        cure = "it goes with lines of par_spread or basis"
        raise BadInputError(f"{cube.name}: --rule-of-thumb: {cure}")
    if IMPLIED_JUMP.name in cube.variables:
        jump = replace(selection, names=(IMPLIED_JUMP.name,)).read().values[0]
    else:
        jump = recorded(cube).cells.jump
        for dimension, positions in enumerate(selection.positions):
            jump = jump.take(positions, dimension) if jump.shape[dimension] > 1 else jump
    Selection.of(cube, ["domestic_spread"])  # which says what to add to a cube that lacks it
    domestic = replace(selection, names=("domestic_spread",)).read().values[0]
    return (jump + (name == "par_spread")) * domestic


def _heat_map(variable: Variable, x: Axis, y: Axis, cells: Readings) -> HeatMap:
    """Return a heat map of the cells, with contours unless an axis is of text."""
    has_values = variable is not STATUS and np.isfinite(cells.values).any()
    scale = Scale.of(cells.values, is_money(variable)) if has_values else None
    levels = scale.levels if scale and not (x.is_text or y.is_text) else []
    decimals = decimals_for(levels)
    x_side = sides.of_cells(x, _MOST_COLUMN_LABELS)
    y_side = sides.of_cells(y, _MOST_ROWS)
    columns, rows = np.meshgrid(x_side.points, y_side.points)
    return HeatMap(
        heading=variable.long_name,
        x=x_side,
        y=y_side,
        z=sides.of_variable(variable, cells.values, margin=0),
        cells=cells,
        scale=scale,
        contours={level: signed(f"{level:z,.{decimals}f}") for level in levels},
        marks=marks_of(columns, rows, cells, [Status.IMPRECISE] if scale else []),
        remarks=[x_side.remark, y_side.remark],
    )


def _series(by: Axis | None, cells: Readings, rule: Floats | None) -> list[Series]:
    """Return a series for each value of `by`, or a single one, then any of the rule of thumb."""
    if by is None:
        series = [Series(Key("" if rule is None else "model", GAIN, "line"), "", cells.at(0))]
    else:
        labels = [legend_label(by, k) for k in range(len(by))]
        labels = told_apart(labels if by.is_text else list(map(signed, labels)), 32)
        series = [
            Series(Key(labels[k], SERIES_COLOURS[k], "line"), number(value), cells.at(k))
            for k, value in enumerate(by.values)
        ]
    if rule is not None:
        series += [Series(_RULE, _RULE.label, Readings.of(line)) for line in rule]
    return series


def lines(variable: Variable, x: Axis, series: list[Series], of: str = "") -> Lines:
    """Return a line chart of the series along `x`, with a mark on each cell that is not OK.

    `of` names the axis that has a line for each of its values, if there is one.
    """
    x_side = sides.by_value(x)
    y_side = sides.of_variable(variable, np.array([line.cells.values for line in series]))
    marks = []
    for line in (line for line in series if line.is_marked):
        # A cell with no value is marked at the foot of the chart.
        heights = np.nan_to_num(line.cells.values, nan=y_side.floor)
        marks += marks_of(x_side.points, heights, line.cells, NOT_OK)
    return Lines(heading=variable.long_name, x=x_side, y=y_side, series=series, of=of, marks=marks)


def _rows_to_show(axis: Axis, totals: Floats, most: int) -> tuple[Ints, str]:
    """Return the positions that get a bar, and a remark on any that are left out.

    Cases keep their order, and other labels are ranked by total. Of more than `most`, those at
    either end of the ranking are kept.
    """
    if axis.name == CASE and len(axis) <= most:
        return np.arange(len(axis)), ""
    order = ranked(totals)
    if len(order) <= most:
        return order, ""
    order = order[np.isfinite(totals[order])] if np.isfinite(totals).any() else order
    kept = order if len(order) <= most else np.append(order[: most // 2], order[-(most // 2) :])
    return kept, f"{len(axis) - len(kept):,} in between or with no value are left out"


def bar_texts(variable: Variable, cells: Readings) -> list[str]:
    if variable is STATUS:
        return [Status(code).word for code in cells.status]
    is_hole = (cells.status == Status.INVALID) & (variable.name in BOOKED)  # which counts as 0
    status = np.where(is_hole, Status.OK, cells.status)
    texts = map(marked, short_figures(cells.values), status.tolist(), cells.doubt.tolist())
    return [
        text + HOLE if has_hole else text for text, has_hole in zip(texts, is_hole, strict=True)
    ]


def room_for_texts(variable: Variable, ends: Floats) -> sides.Side:
    """The side along which bars lie. It includes 0."""
    side = sides.of_variable(variable, np.append(ends, 0), margin=0)
    low, high = side.ends
    return replace(side, ends=(low - 0.03 * (high - low), high + 0.35 * (high - low)))


def _bars(variable: Variable, x: Axis, series: list[Series]) -> Bars:
    """Return a chart of horizontal bars, with a row for each label and a bar for each series."""
    totals = np.sum([one_series.cells.values for one_series in series], axis=0)
    order, left_out = _rows_to_show(x, totals, min(_MOST_ROWS, _MOST_BARS // len(series)))
    rows = sides.by_position(replace(x, values=[x.values[k] for k in order[::-1]]), _MOST_ROWS)
    shown = [one_series.cells.at(order) for one_series in series]
    cells = Readings.joined(shown)
    thickness = 0.8 / len(series)
    offsets = thickness * (np.arange(len(series)) - (len(series) - 1) / 2)
    colours = [one_series.key.colour for one_series in series for _ in order]
    texts = bar_texts(variable, cells)
    if len(series) == 1 and is_money(variable):
        colours = [LOSS if value < 0 else GAIN for value in cells.values]
    if variable is STATUS:
        colours = [STATUS_COLOURS[Status(code)] for code in cells.status]
    return Bars(
        heading=variable.long_name,
        x=room_for_texts(variable, cells.values),
        y=rows,
        cells=cells,
        places=(rows.points[::-1] - offsets[:, None]).ravel(),
        starts=np.zeros(len(texts)),
        thickness=thickness,
        colours=colours,
        texts=texts,
        names=[
            ", ".join(filter(None, (row, one_series.name)))
            for one_series in series
            for row in rows.values[::-1]
        ],
        keys=[]
        if variable is STATUS
        else [replace(one_series.key, sign="patch") for one_series in series],
        remarks=[left_out],
    )


def figure(part: Part, cells: Readings, layout: Layout, rule: Floats | None) -> Figure:
    """Return the chart that suits the layout: a heat map, bars over labels, or lines."""
    variable = part.variables[0]
    second_dimension = layout.lines if layout.y is None else layout.y
    plane = cells.each(lambda array: as_plane(array, layout.x, second_dimension))
    x = Axis("", (variable.name,), "1", "") if layout.x is None else part.axes[layout.x]
    if layout.y is not None:
        return _heat_map(variable, x, part.axes[layout.y], plane)
    series_axis = None if second_dimension is None else part.axes[second_dimension]
    series = _series(
        series_axis, plane, None if rule is None else as_plane(rule, layout.x, second_dimension)
    )
    if x.is_labels:
        return _bars(variable, x, series)
    return lines(variable, x, series, series_axis.name if series_axis else "")
