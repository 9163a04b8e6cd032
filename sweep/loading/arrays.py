"""Overrides that are lists, arrays or DataArrays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engine.model.parameters import ALIASES, declared, parameter
from store.schema import STATUS, VALUES, Axis
from sweep.loading.draft import Draft
from sweep.market.markets import DATE, NAME
from sweep.messages.problems import RefusalError
from sweep.reading import values
from sweep.scenario.dimensions import CASE, parameter_along
from sweep.scenario.variables import IMPLIED_JUMP


def is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range | Mapping) or getattr(value, "ndim", 0) > 0


def vary(draft: Draft, arrays: Mapping[str, Any]) -> None:
    """A plain array makes an axis. A DataArray goes along the dimensions that it names."""
    named = list(draft.named("override", arrays))
    axes = {ALIASES.get(key, key): given for key, given in draft.table("axes").items()}
    for _, name, given in named:
        axes[name] = given
        if getattr(given, "dims", (name,)) != (name,):
            draft.axes.pop(name, None)
    for key, name, given in sorted(
        named, key=lambda each: getattr(each[2], "dims", each[1:2]) != each[1:2]
    ):
        with draft.problems.at(f"override {key}"):
            if getattr(given, "dims", (name,)) == (name,):
                if getattr(given, "ndim", 1) > 1:
                    raise RefusalError("it has several dimensions; name them, in a DataArray")
                draft.axes[name] = values.axis_values(parameter(name), given)
                continue
            for dimension in given.dims:
                # An axis is sorted. An array with no labels goes by the order that was written.
                written = np.asarray(axes[dimension] if dimension in draft.axes else None)
                if dimension not in given.coords and written.shape == given[dimension].shape:
                    sorted_ = np.array(draft.axes[dimension])[written.argsort().argsort()]
                    given = given.assign_coords({dimension: sorted_})
                given = _aligned(draft, given, dimension)
            order = [CASE, *draft.axes, *draft.dimensions]
            given = given.transpose(*sorted(given.dims, key=order.index))
            own = values.parameter_values(parameter(name), given.values)
            draft.coordinates.append(parameter_along(name, given.dims, own))


def _aligned(draft: Draft, array: Any, name: str) -> Any:
    """The array in the order of the dimension of this name, which is made if there is none."""
    labels = (
        array[name].values.tolist()
        if array[name].dtype.kind in "iuf"
        else list(map(str, array[name].values))
    )
    known: Any = draft.axes.get(name) or (list(draft.cases) if name == CASE else None)
    if name in draft.dimensions:
        known = list(draft.dimensions[name].values)
    if not known:
        if declared(name) or name in (CASE, STATUS.name, *VALUES):
            raise RefusalError(
                f"its dimension {name} is no axis here; sweep {name} too, or rename it"
            )
        if labels:
            draft.dimensions[name] = Axis(name, tuple(labels), "1", name)
            draft.of_arrays[name] = name in array.coords
        return array
    if labels == known or (name not in array.coords and len(labels) == len(known)):
        return array
    if len(labels) == len(known) == len(set(labels)) and set(labels) == set(known):
        return array.isel({name: np.array([labels.index(label) for label in known])})
    raise RefusalError(f"its dimension {name} differs from the other one of that name; align them")


def align_with(draft: Draft, axis: Axis) -> None:
    """Put arrays along a dimension in the order of the trades, which have now been read."""
    if axis.name not in draft.of_arrays:
        return
    has_labels, labels = draft.of_arrays.pop(axis.name), draft.dimensions[axis.name].values
    places = {str(label): place for place, label in enumerate(labels)}
    if len(labels) != len(axis) or (has_labels and places.keys() != set(axis.values)):
        what = f"an array along it must have the {len(axis):,} ids of the book's live trades"
        draft.problems.add(axis.name, f"{what}; align it, or rename that dimension")
        draft.problems.raise_any()
    order = [places[str(label)] for label in axis.values] if has_labels else range(len(axis))
    draft.coordinates = [
        replace(each, values=each.values.take(order, each.dimensions.index(axis.name)))
        if axis.name in each.dimensions
        else each
        for each in draft.coordinates
    ]


def require_own_dimensions(draft: Draft, has_many_markets: bool, measures: Sequence[str]) -> None:
    """An array's dimension must not pass for one of the market's, or for a label of the trades."""
    taken = {each.name for each in draft.coordinates} | {IMPLIED_JUMP.name, *measures}
    taken |= {NAME, DATE} if has_many_markets else set()
    taken |= {"value"} if "book" in draft.document else set()
    for name in sorted(taken & draft.of_arrays.keys()):
        cure = 'address one name, as in "RURITA.quote_scale", or ' * (name == NAME)
        draft.problems.add(
            name,
            f"the cube has its own {name}, which an array's dimension does not address; "
            f"{cure}rename that dimension",
        )
