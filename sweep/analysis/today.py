"""Which cell of a cube is today: the market as it is quoted, under no stress."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from engine.model.parameters import declared, parameter, split_address
from store.schema import Axis
from store.source import Readable
from sweep.book.terms import TRADE
from sweep.messages.words import listed, number
from sweep.scenario.addresses import case_of_today, is_stress, stresses_in
from sweep.scenario.dimensions import CASE, SAMPLE, is_setting, labelled_today
from sweep.scenario.record import MARKET_RECOVERY, SEARCH, TODAY, TODAY_CASE
from sweep.search.question import TARGET

#: The market has its own value of these, so the paper's default is not today's.
_OBSERVED = ("R0", "gamma_z", "z0", "r", "rf0")


def _cases(cube: Readable) -> dict[str, dict[str, Any]]:
    return dict(json.loads(cube.attributes.get("cases", "{}")))


def _case_of_today(cube: Readable, axis: Axis) -> int | None:
    if (label := cube.attributes.get(TODAY_CASE)) is None:  # an earlier release's
        cases = _cases(cube)
        for each in (each for each in cube.coordinates if CASE in each.dimensions):
            cases = {label: case | {each.name: math.nan} for label, case in cases.items()}
        label = case_of_today(cube.attributes, cases)
    return axis.values.index(label) if label in axis.values else None


def _marks(cube: Readable) -> dict[str, float]:
    return dict(json.loads(cube.attributes.get(TODAY, "{}")))


def _value_of_today(cube: Readable, name: str) -> float | None:
    if (mark := _marks(cube).get(name)) is not None:
        return mark
    if name == "R0":
        return cube.attributes.get(MARKET_RECOVERY)
    if is_stress(name) or (declared(name) and split_address(name)[1] not in _OBSERVED):
        return parameter(name).default
    return None


def place_of_today(cube: Readable, axis: Axis) -> int | None:
    """Return today's position on an axis of cases, samples or a parameter, or None if absent."""
    if axis.name == CASE:
        return _case_of_today(cube, axis)
    if is_setting(axis):  # the first method stands for the desk's own
        return 0
    if axis.name == SAMPLE:
        return labelled_today(axis.values) if axis.is_text else None
    if axis.is_text or (value := _value_of_today(cube, axis.name)) is None:
        return None
    nearest = int(np.abs(np.array(axis.values, float) - value).argmin())
    return nearest if math.isclose(float(axis.values[nearest]), value, abs_tol=1e-9) else None


def assumed_defaults(cube: Readable) -> str:
    """Return a sentence on the defaults that stand in for today's marks, or "" if none does.

    They are those of the model's parameters that are swept, sampled or searched, and that [today]
    does not give.
    """
    varying = {
        axis.name: parameter(axis.name).default
        for axis in cube.axes
        if declared(axis.name) and _value_of_today(cube, axis.name) == parameter(axis.name).default
    }
    if TODAY in cube.attributes or "ranges" in json.loads(cube.attributes.get("samples", "{}")):
        varying |= _sample_of_today(cube)
    varying |= json.loads(cube.attributes.get(SEARCH, "{}")).get(TODAY, {})
    assumed = [
        f"{name} = {number(value)}"
        for name, value in varying.items()
        if name not in _marks(cube) and not is_stress(name) and value == parameter(name).default
    ]
    if not assumed:
        return ""
    return f"Today is taken to have the default {listed(assumed)}; [today] sets your own marks."


def _sample_of_today(cube: Readable) -> dict[str, float]:
    """Return the sampled parameters of the sample that is today, if there is one."""
    axis = next((axis for axis in cube.axes if axis.name == SAMPLE), None)
    place = None if axis is None else place_of_today(cube, axis)
    return {
        coordinate.name: coordinate.values[place].item()
        for coordinate in cube.coordinates
        if place is not None and coordinate.dimensions == (SAMPLE,) and declared(coordinate.name)
    }


def _lacking(cube: Readable, axis: Axis) -> str:
    if axis.name == CASE:
        return "every case changes something; add an empty [cases.today]"
    if axis.name == SAMPLE:
        return "no sample is labelled today or base, and one draw is not today's book; add [today]"
    if (value := _value_of_today(cube, axis.name)) is None:
        return f"{axis.name} is swept, and no value of it is known to be today's; add [today]"
    return f"the axis {axis.name} lacks {number(value)}"


def why_not_today(cube: Readable, places: Mapping[int, int]) -> Iterator[str]:
    """Yield each reason why the cell at these places is not today's unstressed market.

    A stress may come from the place along an axis, from a parameter that was fixed for the whole
    run, or from a run of one case alone.
    """
    for dimension, place in places.items():
        axis = cube.axes[dimension]
        if axis.is_dates or axis.name in (TRADE, TARGET):
            continue
        if (today := place_of_today(cube, axis)) is None:
            yield f"the cube lacks today: {_lacking(cube, axis)}"
        elif today != place:
            yield f"--sel leaves out today's {axis.name} = {number(axis.values[today])}"
    fixed = {name: value for name, value in cube.attributes.items() if declared(name)}
    for coordinate in cube.coordinates:
        if is_stress(coordinate.name) and SAMPLE not in coordinate.dimensions:
            # Its value furthest from the default stands for it.
            fixed[coordinate.name] = coordinate.values.flat[
                np.abs(coordinate.values - parameter(coordinate.name).default).argmax()
            ]
    # What the chosen case sets overrides what is fixed.
    for dimension in (d for d in places if cube.axes[d].name == CASE):
        case = _cases(cube).get(str(cube.axes[dimension].values[places[dimension]]), {})
        fixed = {name: value for name, value in fixed.items() if name not in case}
    for name, value in stresses_in(fixed).items():
        yield f"the cube lacks today: it was run with {name} = {number(float(value))}"
    chosen = json.loads(cube.attributes.get("overrides", "{}")).get(CASE)
    if chosen is not None and labelled_today([chosen]) is None and not stresses_in(fixed):
        yield f"the cube may lack today: it was run for the case {chosen} alone"
