"""Read the tables [search] and [today]."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from engine.model.parameters import Parameter, goes_on_top, parameter, split_address
from store.schema import Axis
from sweep.loading.arrays import is_array
from sweep.loading.parsing import parameter_entries
from sweep.loading.stages import Document, Parameters
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import number, shown, suggestion
from sweep.reading import values
from sweep.scenario.addresses import UNFIT_LABEL, is_stress
from sweep.search.question import CHANGE, EQUALS, MAXIMUM, MINIMUM, MOST_PARAMETERS, TARGET, Search

_GOAL = "goal"
_KEYS = ("variable", EQUALS, CHANGE, _GOAL, "over")
#: Targets are read as the values of a parameter with no bounds.
_TARGETS = Parameter(TARGET, 0, -np.inf, np.inf, "1", TARGET)


def searched_names(document: Document) -> list[str]:
    """Return the parameters that [search.over] names. Its problems are reported elsewhere."""
    unreported = Problems(document.name)
    over = document.table("search", unreported).get("over")
    entries = parameter_entries("", over, unreported) if isinstance(over, Mapping) else ()
    return [name for _, name, _ in entries]


def with_search(
    parameters: Parameters, document: Document, overridden: Collection[str], problems: Problems
) -> tuple[Parameters, Search | None]:
    """Return the parameters with any axis of targets, and the search if there is a sound one.

    An override takes a parameter out of the search, as it takes one out of [axes].
    """
    if "search" not in document.tables:
        return parameters, None
    earlier_problems = len(problems.found)
    table = document.table("search", problems)
    for key in table:
        if key not in _KEYS:
            problems.add(f"[search] {key}", f"unknown key; {suggestion(str(key), _KEYS)}")
    variable = table.get("variable")
    if not isinstance(variable, str):
        problems.add("[search] variable", 'it must name one variable; write variable = "basis"')
    kind, targets = _kind_and_targets(table, problems)
    bounds = _bounds(table.get("over"), document, problems)
    if len(problems.found) > earlier_problems:
        return parameters, None

    if not (over := {name: pair for name, pair in bounds.items() if name not in overridden}):
        problems.notes.append("the overrides set all that [search] varies, so nothing is searched")
        return parameters, None
    search = Search(
        str(variable).strip(), kind, over, targets if isinstance(targets, float) else None
    )
    if not search.is_extreme and len(over) > 1:
        cure = "keep one, and move the others to [axes]"
        problems.add("[search.over]", f"{kind} finds the value of one parameter; {cure}")
    elif len(over) > MOST_PARAMETERS:
        problems.add("[search.over]", f"it has more than {MOST_PARAMETERS} parameters; use fewer")
    for name in over:
        with problems.at(f"[search.over] {name}"):
            _require_free(name, parameters)
    if isinstance(targets, list):
        parameters = parameters.with_dimension(Axis(TARGET, tuple(targets), "1", TARGET))
    return parameters, search


def _kind_and_targets(
    table: Mapping[str, Any], problems: Problems
) -> tuple[str, float | list[float] | None]:
    """Return what is sought, and for a root its target, or the list that becomes an axis."""
    given = [key for key in (EQUALS, CHANGE, _GOAL) if key in table]
    if len(given) != 1:
        cure = 'write one of equals = -90, change = -1e6 and goal = "minimum"'
        problems.add("[search]", f"it must ask for one thing; {cure}")
        return EQUALS, None
    (key,) = given
    with problems.at(f"[search] {key}"):
        if key == _GOAL:
            return values.keyword(table[key], (MINIMUM, MAXIMUM)), None
        if is_array(table[key]):
            return key, values.axis_values(_TARGETS, table[key])
        return key, values.finite(table[key])
    return EQUALS, None


def _bounds(table: Any, document: Document, problems: Problems) -> dict[str, tuple[float, float]]:
    """Return the lower and the upper bound of each parameter of [search.over]."""
    if not isinstance(table, Mapping) or not table:
        problems.add("[search]", "it has nothing to vary; add [search.over] with gamma_z = [-1, 0]")
        return {}
    bounds = {}
    for key, name, pair in parameter_entries("[search.over]", table, problems):
        with problems.at(f"[search.over] {key}"):
            if parameter(name).whole or (name == "maturity" and document.has_market):
                raise RefusalError("it moves only in steps; give it an axis or cases instead")
            if name == "coupon_bp" and document.has_book:
                raise RefusalError("with [book], each trade brings its own; remove it")
            if "/" in name or len(name.split()) > 1:
                raise RefusalError(UNFIT_LABEL)
            if isinstance(pair, Mapping) or not is_array(pair) or len(pair) != 2:
                raise RefusalError(f"{shown(pair)} is no pair of bounds; write [lowest, highest]")
            low, high = sorted(values.parameter_value(parameter(name), bound) for bound in pair)
            if low == high:
                raise RefusalError("its bounds are equal; widen them, or move it to [parameters]")
            bounds[name] = low, high
    return bounds


def _require_free(name: str, parameters: Parameters) -> None:
    """Refuse a searched parameter that has several values already. One value is today's."""
    if name in parameters.varying:
        raise RefusalError("it is also swept or sampled; remove one of the two")
    if any(name in case for case in parameters.cases.values()):
        raise RefusalError("a case sets it too; remove one of the two")
    for label, table in parameters.names.items():
        if name in table:
            cure = f"write that under [parameters], as {label}.{name}"
            raise RefusalError(f"[names.{label}] sets it too; {cure}")


def read_today(document: Document, problems: Problems) -> dict[str, float]:
    """Return the marks of [today]."""
    marks = {}
    for key, name, value in parameter_entries(
        "[today]", document.table("today", problems), problems
    ):
        with problems.at(f"[today] {key}"):
            if isinstance(value, str) and value in parameter(name).words:
                raise RefusalError(f"write a number, or move {shown(value)} to [parameters]")
            marks[name] = values.parameter_value(parameter(name), value)
    return marks


def marks_under_arrays(parameters: Parameters, names: Collection[str]) -> dict[str, float]:
    """Return the numbers of [parameters] that arrays replace, since those were today's."""
    return {
        name: value
        for name, value in parameters.fixed.items()
        if name in names and isinstance(value, float) and not is_stress(name)
    }


def with_today(
    parameters: Parameters,
    marks: Mapping[str, float],
    search: Search | None,
    overridden: Collection[str],
    problems: Problems,
) -> tuple[Parameters, dict[str, float]]:
    """Return the parameters with each searched one at today's value, and the marks that count."""
    searched = search.over if search else {}
    today = {}
    for name, mark in marks.items():
        is_on_axis = np.isclose(parameters.axes.get(name, mark), mark, rtol=0, atol=1e-9).any()
        if not is_on_axis and name not in overridden:
            problems.notes.append(
                f"[today] has {name} = {number(mark)}, which its axis lacks, so no cell is "
                "today's; add that value to the axis"
            )
        if name in parameters.varying:
            today[name] = mark
        elif name in overridden:
            continue
        elif parameters.fixed.get(name, mark) != mark:
            problems.add(f"[today] {name}", "[parameters] gives it another value; remove one")
        else:
            if name not in searched and name not in parameters.fixed:
                problems.notes.append(
                    f"[today] {name} is not swept, sampled or searched, so it is taken as if it "
                    "were under [parameters]"
                )
            parameters = parameters.with_fixed(name, mark)
    for name in searched:
        if isinstance(value := parameters.fixed.get(name), float):
            today[name] = value
        elif value is None and goes_on_top(split_address(name)[1]):
            parameters = parameters.with_fixed(name, float(parameter(name).default))
    return parameters, today


def without_searched(parameters: Parameters, names: Collection[str]) -> Parameters:
    """Return the parameters without the axes and the cases' values that a caller's search replaces.

    A value under [parameters] stays, since it is today's.
    """
    axes = {name: points for name, points in parameters.axes.items() if name not in names}
    cases = {
        label: {name: value for name, value in case.items() if name not in names}
        for label, case in parameters.cases.items()
    }
    return replace(parameters, axes=axes, cases=cases)
