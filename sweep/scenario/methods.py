"""The method as a dimension: each cell's solver, legs, hazard and tolerance."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from engine.model.boxes import Box, dimensions_of
from engine.model.cells import Cells
from engine.model.method import CELL_SETTINGS, WORDS, Method
from sweep.scenario.definition import Definition
from sweep.scenario.dimensions import is_setting


def as_numbers(setting: str, values: Any) -> Floats:
    """Return the values of a setting as the numbers that a cell has for them."""
    if setting not in WORDS:
        return np.asarray(values, float)
    return np.asarray(np.vectorize(WORDS[setting].index, otypes=[float])(values))


def varying_settings(scenario: Definition) -> dict[str, Floats]:
    """Return the settings of the method that are axes or coordinates, as numbers of the cells."""
    along = [axis.as_coordinate() for axis in scenario.axes if is_setting(axis)]
    along += [each for each in scenario.coordinates if is_setting(each)]
    return {
        each.name: scenario.spread(each.dimensions, as_numbers(each.name, each.values))
        for each in along
    }


def method_dimensions(cells: Cells) -> set[int]:
    """Return the dimensions along which the method of these cells differs."""
    settings = (cells[name] for name in CELL_SETTINGS if name in cells.values)
    return dimensions_of(*settings)


def method_of(cells: Cells, shared: Method) -> Method:
    """Return the method of the first of these cells. `shared` has the settings of all cells."""
    settings: dict[str, Any] = {}
    for name in CELL_SETTINGS:
        if name in cells.values:
            number = float(cells[name].flat[0])
            settings[name] = WORDS[name][int(number)] if name in WORDS else number
    return replace(shared, **settings)


def boxes_by_method(cells: Cells) -> Iterator[Box]:
    """Yield the boxes that these cells fall into, within each of which the method is the same."""
    varying = method_dimensions(cells)
    lengths = [length if d in varying else 1 for d, length in enumerate(cells.shape)]
    for index in np.ndindex(*lengths):
        yield tuple(slice(k, k + 1) if d in varying else slice(None) for d, k in enumerate(index))


def without_settings(cells: Cells) -> Cells:
    return Cells({name: array for name, array in cells.values.items() if name not in CELL_SETTINGS})
