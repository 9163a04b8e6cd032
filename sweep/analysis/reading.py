"""Read cells by their positions along each axis: their values, their errors, or their slopes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engine.model.arrays import BP, Floats, Ints
from store.chunks import as_slice
from store.schema import BOOKED, DOUBT, STATUS, Axis
from store.source import Readable
from sweep.analysis.parts import FLAGS, Part, worst
from sweep.analysis.subtotals import Subtotals
from sweep.scenario.record import recorded_search
from sweep.scenario.variables import AMOUNTS, derivative

Positions = Sequence[Ints]


def cut(axis: Axis, positions: Ints) -> Axis:
    """Return an axis with only the values at these positions."""
    where = as_slice(positions)
    values = (
        axis.values[where] if isinstance(where, slice) else tuple(axis.values[k] for k in where)
    )
    return replace(axis, values=values)


def cells(cube: Readable, positions: Positions, names: Sequence[str]) -> Part:
    """Read these variables at these positions along each axis, with flags and coordinates."""
    index = tuple(map(as_slice, positions))
    status = cube.status(index)
    flags = {STATUS.name: status, DOUBT.name: (doubt := cube.doubt(index, status))}
    variables = [FLAGS.get(name) or cube.variables[name] for name in names]
    values = [flags[n] * 1.0 if n in flags else cube.values(n, index, status) for n in names]
    kept = {axis.name: places for axis, places in zip(cube.axes, positions, strict=True)}
    coordinates = [
        replace(
            coordinate,
            values=np.asarray(
                coordinate.values[np.ix_(*(kept[name] for name in coordinate.dimensions))]
            ),
        )
        for coordinate in cube.coordinates
    ]
    part = Part(
        tuple(map(cut, cube.axes, positions)), variables, values, status, doubt, coordinates
    )
    if isinstance(cube, Subtotals) and part.count_holes():
        return replace(part, holes=cube.count_invalid(index))
    return part


def errors(cube: Readable, positions: Positions, name: str) -> Floats:
    """Estimate how far off a variable may be in each cell, from the error of the spreads."""
    if isinstance(cube, Subtotals):
        return cube.by_group(positions, lambda own: errors(cube.whole, own, name), np.sum)
    search = recorded_search(cube)
    if search and name in (search.today_name, search.change_name):
        of_one_value = errors(cube, positions, search.variable)
        return of_one_value if name == search.today_name else 2 * of_one_value
    if search and name in search.widths:
        part = cells(cube, positions, [])
        return np.full(part.status.shape, search.widths[name] * _input(cube, part, "tolerance", 0))
    if cube.variables[name].units == "bp" and "error_bp" in cube.variables:
        return cells(cube, positions, ["error_bp"]).values[0]
    if not cube.variables.keys() >= {"error_bp", "annuity", "par_spread"}:
        part = cells(cube, positions, [name])
        return np.asarray(np.abs(part.values[0]) * _input(cube, part, "tolerance", 0.0))

    part = cells(cube, positions, ["error_bp", "annuity", "par_spread", name])
    error, annuity, spread, own = part.values
    # The cube's annuity is in domestic money for each unit of foreign notional.
    exchange_rate = _input(cube, part, "z0", 1.0)
    upfront_error = error * BP * annuity / exchange_rate
    if name in (*AMOUNTS, *BOOKED):
        notional = _input(cube, part, "notional", 1.0)
        currency = _input(cube, part, "currency", "")
        is_domestic = (currency == cube.variables[name].units) | (currency == "domestic")
        return np.asarray(upfront_error * notional * np.where(is_domestic, 1.0, exchange_rate))
    if name.endswith("upfront"):
        return np.asarray(upfront_error)
    return np.asarray(np.abs(own) * error / np.maximum(np.abs(spread), 1))


def _input(cube: Readable, part: Part, name: str, otherwise: Any) -> Any:
    """Return an input of a part's cells, be it an axis, a coordinate or one value for the cube."""
    for coordinate in (
        *part.coordinates,
        *(axis.as_coordinate() for axis in part.axes if axis.name == name),
    ):
        if coordinate.name == name:
            return part.along(coordinate)
    return cube.attributes.get(name, otherwise)


def slopes(cube: Readable, positions: Positions, names: Sequence[str], along: int) -> Part:
    """Return the variables' derivatives along an axis: those stored, or else differences.

    A warning says when the cells' errors could move a difference by more than 1%.
    """
    axis = cube.axes[along]
    widened = list(positions)
    ends = positions[along][0] - 2, positions[along][-1] + 3  # with the neighbours that they reach
    widened[along] = np.arange(max(ends[0], 0), min(ends[1], len(axis)))
    around = cells(cube, widened, names)
    part = cells(cube, positions, [])
    kept = positions[along] - widened[along][0]
    points = np.array(axis.values, float)[widened[along]]
    width = min(len(points), 3)
    stencils = np.clip(kept - 1, 0, len(points) - width)[:, None] + np.arange(width)
    gaps = np.gradient(points).reshape([-1 if d == along else 1 for d in range(len(widened))])
    variables = [derivative(variable, axis.name, axis.units) for variable in around.variables]
    values, warnings = [], []
    for name, variable, around_values in zip(names, variables, around.values, strict=True):
        if variable.name in cube.variables:
            values += cells(cube, positions, [variable.name]).values
            continue
        values.append(
            np.gradient(around_values, points, axis=along, edge_order=2 if width == 3 else 1).take(
                kept, along
            )
        )
        noise = np.nan_to_num(errors(cube, widened, name) / gaps).take(kept, along).max()
        if noise > 0.01 * np.nan_to_num(np.abs(values[-1])).max():
            warnings.append(
                f"the cells' errors could move {variable.name} by {noise:.2g}, which is over 1% of "
                f'it; for a clean one, run with [derivatives] {name} = ["{axis.name}"]'
            )
    status = worst(around.status.take(stencils, along), along + 1)
    doubt = np.bitwise_or.reduce(around.doubt.take(stencils, along), along + 1)
    return replace(part, variables=variables, warnings=warnings).with_values(values, status, doubt)
