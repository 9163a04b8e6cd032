"""Which cell of a cube is today: the market as it is quoted, under no stress."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from engine.model.parameters import declared, parameter, split_address
from store.schema import Axis
from store.source import Readable
from sweep.book.terms import TRADE
from sweep.messages.words import number
from sweep.scenario.addresses import is_stress
from sweep.scenario.dimensions import CASE, SAMPLE, TODAY
from sweep.scenario.record import MARKET_RECOVERY

_LABELS = (TODAY, "base")
#: The market has its own value of these, so the paper's default is not today's.
_OBSERVED = ("R0", "gamma_z", "z0", "r", "rf0")


def labelled_today(labels: Sequence[Any]) -> int | None:
    words = [str(label).strip().lower() for label in labels]
    return next((words.index(word) for word in _LABELS if word in words), None)


def _is_shock(name: str) -> bool:
    return declared(name) is not None and is_stress(split_address(name)[1])


def _shocks(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those that move something."""
    return {k: v for k, v in values.items() if _is_shock(k) and v != parameter(k).default}


def _case_of_today(cube: Readable, axis: Axis) -> int | None:
    """One that changes nothing, or else one that is called today and has no shock."""
    cases = json.loads(cube.attributes.get("cases", "{}"))
    labelled = labelled_today(axis.values)
    for place in sorted(range(len(axis)), key=lambda place: place != labelled):
        case = cases.get(axis.values[place], {})
        others = {name: value for name, value in case.items() if not _is_shock(name)}
        if not _shocks(case) and all(cube.attributes.get(k) == v for k, v in others.items()):
            return place
    if labelled is not None and not _shocks(cases.get(axis.values[labelled], {})):
        return labelled
    return None


def _value_of_today(cube: Readable, name: str) -> float | None:
    if name == "R0":
        return cube.attributes.get(MARKET_RECOVERY)
    if _is_shock(name) or (declared(name) and split_address(name)[1] not in _OBSERVED):
        return parameter(name).default
    return None


def place_of_today(cube: Readable, axis: Axis) -> int | None:
    """Along a dimension of cases, samples or a parameter."""
    if axis.name == CASE:
        return _case_of_today(cube, axis)
    if axis.name == SAMPLE:
        return labelled_today(axis.values) if axis.is_text else None
    if axis.is_text or (value := _value_of_today(cube, axis.name)) is None:
        return None
    nearest = int(np.abs(np.array(axis.values, float) - value).argmin())
    return nearest if math.isclose(float(axis.values[nearest]), value, abs_tol=1e-9) else None


def _lacking(cube: Readable, axis: Axis) -> str:
    if axis.name == CASE:
        return "every case changes something; add an empty [cases.today]"
    if axis.name == SAMPLE:
        return "no sample is labelled today or base, and one draw is not today's book"
    if (value := _value_of_today(cube, axis.name)) is None:
        return f"{axis.name} is swept, and no value of it is known to be today's"
    return f"the axis {axis.name} lacks {number(value)}"


def why_not_today(cube: Readable, places: Mapping[int, int]) -> Iterator[str]:
    """What sets a cell apart from today. It has these places along the cube's axes."""
    for dimension, place in places.items():
        axis = cube.axes[dimension]
        if axis.is_dates or axis.name == TRADE:
            continue
        if (own := place_of_today(cube, axis)) is None:
            yield f"the cube lacks today: {_lacking(cube, axis)}"
        elif own != place:
            yield f"--sel leaves out today's {axis.name} = {number(axis.values[own])}"
    fixed = {name: value for name, value in cube.attributes.items() if declared(name)}
    for each in cube.coordinates:
        if _is_shock(each.name) and SAMPLE not in each.dimensions:
            fixed[each.name] = each.values.flat[
                np.abs(each.values - parameter(each.name).default).argmax()
            ]
    for name, value in _shocks(fixed).items():
        yield f"the cube lacks today: it was run with {name} = {number(float(value))}"
    case = json.loads(cube.attributes.get("overrides", "{}")).get(CASE)
    if case is not None and labelled_today([case]) is None and not _shocks(fixed):
        yield f"the cube may lack today: it was run for the case {case} alone"
