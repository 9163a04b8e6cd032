"""Overrides that are lists, arrays or DataArrays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engine.model.parameters import ALIASES, declared, parameter
from store.schema import STATUS, VALUES, Axis
from sweep.loading.parsing import parameter_entries
from sweep.loading.stages import Document, Parameters
from sweep.market.markets import DATE, NAME
from sweep.messages.problems import Problems, RefusalError
from sweep.reading import values
from sweep.reading.book.joining import Book
from sweep.scenario.dimensions import CASE, parameter_along
from sweep.scenario.variables import IMPLIED_JUMP
from sweep.search.question import TARGET


def is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range | Mapping) or getattr(value, "ndim", 0) > 0


def with_arrays(
    parameters: Parameters, arrays: Mapping[str, Any], document: Document, problems: Problems
) -> Parameters:
    """Return the parameters with the caller's array overrides applied.

    A list or 1-D array becomes a sweep axis of its parameter. A DataArray instead gives its
    parameter a value at each point of the dimensions that it names: it is aligned with those that
    the scenario has, and adds the others to the cube. A DataArray whose only dimension is its own
    parameter counts as a list. Overrides that are refused are recorded in `problems`.
    """
    entries = list(parameter_entries("override", arrays, problems))
    plain_arrays = [(key, name, array) for key, name, array in entries if _is_axis(name, array)]
    data_arrays = [(key, name, array) for key, name, array in entries if not _is_axis(name, array)]
    # A parameter that takes its values from a DataArray is no longer swept on an axis of its own.
    for _, name, _ in data_arrays:
        axes = {swept: points for swept, points in parameters.axes.items() if swept != name}
        parameters = replace(parameters, axes=axes)

    for key, name, array in plain_arrays:
        with problems.at(f"override {key}"):
            if getattr(array, "ndim", 1) > 1:
                raise RefusalError("it has several dimensions; name them, in a DataArray")
            points = values.axis_values(parameter(name), array)
            parameters = replace(parameters, axes={**parameters.axes, name: points})

    # Axes are kept sorted, but a DataArray without labels follows the order in which the user wrote
    # the points, in the scenario's [axes] table or in an override.
    axes_table = document.table("axes", problems)
    written_axes = {ALIASES.get(key, key): points for key, points in axes_table.items()}
    written_axes |= {name: array for _, name, array in entries}
    for key, name, array in data_arrays:
        with problems.at(f"override {key}"):
            for dimension in array.dims:
                if dimension in parameters.axes:
                    points = parameters.axes[dimension]
                    array = _labelled_as_written(array, dimension, written_axes[dimension], points)
                if labels := _known_labels(parameters, dimension):
                    array = _in_order_of(labels, array, dimension)
                else:
                    parameters = _with_dimension_of(array, dimension, parameters)
            parameters = _with_data_array(name, array, parameters)
    return parameters


def _is_axis(name: str, array: Any) -> bool:
    """Return whether an array names no dimension, or only that of its own parameter."""
    return bool(getattr(array, "dims", (name,)) == (name,))


def _labelled_as_written(array: Any, dimension: str, written: Any, points: Sequence[float]) -> Any:
    """Give an array with no labels the points of an axis, in the order that they were written.

    The axis itself has been sorted, and the array must follow it.
    """
    written = np.asarray(written)
    if dimension in array.coords or written.shape != array[dimension].shape:
        return array
    # Sorting twice gives the place of each written point in the sorted axis.
    ranks = written.argsort().argsort()
    return array.assign_coords({dimension: np.array(points)[ranks]})


def _known_labels(parameters: Parameters, dimension: str) -> list[Any]:
    """Return the labels of a dimension, or none if the scenario has no such dimension yet."""
    if dimension in parameters.dimensions:
        return list(parameters.dimensions[dimension].values)
    if dimension == CASE:
        return list(parameters.cases)
    return parameters.axes.get(dimension, [])


def _labels_of(array: Any, dimension: str) -> list[Any]:
    labels = array[dimension].values
    is_numeric = labels.dtype.kind in "iuf"
    return list(labels.tolist()) if is_numeric else list(map(str, labels))


def _in_order_of(known: list[Any], array: Any, dimension: str) -> Any:
    """Return the array with one of its dimensions in the order of the known labels."""
    labels = _labels_of(array, dimension)
    if len(labels) == len(known):
        if labels == known or dimension not in array.coords:
            return array
        if len(set(labels)) == len(labels) and set(labels) == set(known):
            return array.isel({dimension: np.array([labels.index(label) for label in known])})
    raise RefusalError(
        f"its dimension {dimension} differs from the other one of that name; align them"
    )


def _with_dimension_of(array: Any, dimension: str, parameters: Parameters) -> Parameters:
    """Return the parameters with a new axis for one dimension of a caller's DataArray.

    A dimension that is named like a parameter or a result is refused.
    """
    if declared(dimension) or dimension in (CASE, STATUS.name, *VALUES):
        raise RefusalError(
            f"its dimension {dimension} is no axis here; sweep {dimension} too, or rename it"
        )
    labels = _labels_of(array, dimension)
    if not labels:  # an empty array is refused when its values are checked
        return parameters
    array_dimensions = {**parameters.array_dimensions, dimension: dimension in array.coords}
    parameters = replace(parameters, array_dimensions=array_dimensions)
    return parameters.with_dimension(Axis(dimension, tuple(labels), "1", dimension))


def _with_data_array(name: str, array: Any, parameters: Parameters) -> Parameters:
    """Return the parameters with `name` taking its values from a DataArray, already aligned."""
    order_in_cube = [CASE, *parameters.axes, *parameters.dimensions]
    array = array.transpose(*sorted(array.dims, key=order_in_cube.index))
    numbers = values.parameter_values(parameter(name), array.values)
    return parameters.with_coordinates(parameter_along(name, array.dims, numbers))


def with_trades(parameters: Parameters, book: Book, problems: Problems) -> Parameters:
    """Add the dimension of trades and their terms, and put arrays along it in the book's order."""
    if book.axis.name in parameters.array_dimensions:
        parameters = _aligned_with_trades(parameters, book.axis, problems)
    return parameters.with_dimension(book.axis).with_coordinates(*book.terms)


def _aligned_with_trades(parameters: Parameters, trades: Axis, problems: Problems) -> Parameters:
    """Return the parameters with the caller's arrays put in the order of the book's trades.

    An array with labels must have exactly the trades' ids. One without must have their number.
    """
    array_dimensions = dict(parameters.array_dimensions)
    has_labels = array_dimensions.pop(trades.name)
    labels = parameters.dimensions[trades.name].values
    places = {str(label): place for place, label in enumerate(labels)}
    if len(labels) != len(trades) or (has_labels and places.keys() != set(trades.values)):
        what = f"an array along it must have the {len(trades):,} ids of the book's live trades"
        problems.add(trades.name, f"{what}; align it, or rename that dimension")
        problems.raise_any()

    order = [places[str(label)] for label in trades.values] if has_labels else range(len(trades))
    coordinates = []
    for coordinate in parameters.coordinates:
        if trades.name in coordinate.dimensions:
            reordered = coordinate.values.take(order, coordinate.dimensions.index(trades.name))
            coordinate = replace(coordinate, values=reordered)
        coordinates.append(coordinate)
    return replace(parameters, coordinates=tuple(coordinates), array_dimensions=array_dimensions)


def require_distinct_dimensions(
    parameters: Parameters,
    document: Document,
    measures: Sequence[str],
    problems: Problems,
    *,
    has_many_markets: bool,
) -> None:
    """Refuse an array's dimension that has the name of something else in the cube."""
    taken = {IMPLIED_JUMP.name, *measures}
    taken |= {coordinate.name for coordinate in parameters.coordinates}
    if has_many_markets:
        taken |= {NAME, DATE}
    if "search" in document.tables:
        taken.add(TARGET)
    if document.has_book:
        taken.add("value")
    for name in sorted(taken & parameters.array_dimensions.keys()):
        cure = "rename that dimension"
        if name == NAME:
            cure = f'address one name, as in "RURITA.quote_scale", or {cure}'
        problems.add(
            name,
            f"the cube has its own {name}, which an array's dimension does not address; {cure}",
        )
