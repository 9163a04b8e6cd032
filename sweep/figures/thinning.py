"""Which values of a long axis a chart keeps, so that it hides no extreme and no bad cell."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Ints
from store.schema import HAS_VALUE, Status
from sweep.analysis.parts import Part
from sweep.analysis.selection import MOST_READ, Selection
from sweep.figures.kinds import Limits
from sweep.figures.layout import Layout
from sweep.figures.sides import thinned


class _Along:
    """The cells of a chart as arrays, with a column for each value of the axis to be thinned."""

    def __init__(self, part: Part, dimension: int) -> None:
        def in_columns(array: NDArray[Any]) -> NDArray[Any]:
            return np.moveaxis(array, dimension, -1).reshape(-1, array.shape[dimension])

        self.values = in_columns(part.values[0])
        troubles = (
            ~np.isin(part.status, HAS_VALUE),
            part.status == Status.IMPRECISE,
            part.doubt > 0,
        )
        #: For each kind of trouble, the worst first, which cells have it.
        self.troubles = [in_columns(has_it) for has_it in troubles]

    def stretches(self, count: int) -> list[Ints]:
        return np.array_split(np.arange(self.values.shape[1]), count)


def _of_lines(cells: _Along, most: int) -> Ints:
    """Return the points that lines keep: their ends, and their extremes in each short stretch.

    Between two such points, a line also keeps its first cell with each kind of trouble. So it is
    never drawn through a day that has no value.
    """
    length = cells.values.shape[1]
    highs = np.nan_to_num(cells.values, nan=-np.inf)
    lows = np.nan_to_num(cells.values, nan=np.inf)
    is_kept = np.zeros(length, bool)
    is_kept[[0, -1]] = True
    for stretch in cells.stretches(most // 2):
        is_kept[stretch[highs[:, stretch].argmax(axis=1)]] = True
        is_kept[stretch[lows[:, stretch].argmin(axis=1)]] = True
    gap_of_point = np.cumsum(is_kept)
    for of_line in np.concatenate(cells.troubles):
        troubled = np.flatnonzero(of_line)
        _, firsts = np.unique(gap_of_point[troubled], return_index=True)
        is_kept[troubled[firsts]] = True
    return np.flatnonzero(is_kept)


def _of_heat_map(cells: _Along, most: int) -> Ints:
    """Return the most telling value of each of `most` stretches.

    That is one with the whole map's highest or lowest cell, or else with the most cells in trouble,
    or else one at an even step.
    """
    length = cells.values.shape[1]
    is_extreme = np.zeros(length, bool)
    if np.isfinite(cells.values).any():
        for place in (np.nanargmax(cells.values), np.nanargmin(cells.values)):
            is_extreme[place % length] = True
    is_even_step = np.isin(np.arange(length), thinned(length, most))
    counts = [has_it.sum(axis=0) for has_it in cells.troubles]
    least_telling_first = np.lexsort([is_even_step, *counts[::-1], is_extreme])
    rank = np.argsort(least_telling_first)
    return np.array([stretch[rank[stretch].argmax()] for stretch in cells.stretches(most)])


def thin(selection: Selection, layout: Layout, limits: Limits) -> tuple[Selection, list[str]]:
    """Return the selection with long axes cut to what a chart can show, and remarks on that.

    The axes of a model's surface, which is smooth, are cut at even steps. Lines and days are not.
    """
    is_heat_map = layout.y is not None
    most = limits.side if is_heat_map else limits.points
    remarks = []
    for d in layout.shown if layout.subject == "grid" else ():
        axis, positions = selection.cube.axes[d], selection.positions[d]
        has_bars = axis.is_labels and not is_heat_map  # they keep their extremes by themselves
        if len(positions) <= most or has_bars:
            continue
        can_read_all = math.prod(selection.shape) <= MOST_READ
        if can_read_all and (axis.is_dates or not is_heat_map):
            choose = _of_heat_map if is_heat_map else _of_lines
            kept = choose(_Along(selection.read(), d), most)
            how = "chosen to show its extremes and its bad cells"
        else:
            kept, how = thinned(len(positions), most), "at even steps"
        if len(kept) < len(positions):
            selection = selection.keeping(d, positions[kept])
            share = f"{len(kept):,} of its {len(positions):,} values"
            remarks.append(f"{axis.name} is thinned to {share}, {how}")
    return selection, remarks
