"""The dimensions that are no parameter, and the axes and coordinates of those that are."""

from collections.abc import Iterable, Sequence
from typing import Any

from engine.model.arrays import Floats
from engine.model.parameters import parameter
from store.schema import Axis, Coordinate

CASE, SAMPLE = "case", "sample"
#: The design whose samples are past changes, and the label of the sample with none.
HISTORY, TODAY = "history", "today"
#: Over many days such samples go by their lag, and this has the day that each change ends on.
SAMPLE_DATE = "sample_date"
#: The meanings of the method's settings. They tell such an axis from a user's own of that name.
SETTING_MEANINGS = {
    "solver": "numerical solver",
    "legs": "definition of the legs",
    "hazard": "fit of the hazard",
    "tolerance": "relative tolerance",
}


def is_setting(along: Axis | Coordinate) -> bool:
    """Return whether an axis or a coordinate holds a setting of the method."""
    return SETTING_MEANINGS.get(along.name) == along.long_name


def labelled_today(labels: Iterable[Any]) -> int | None:
    words = [str(label).strip().lower() for label in labels]
    return next((words.index(word) for word in (TODAY, "base") if word in words), None)


def parameter_axis(name: str, values: Sequence[float]) -> Axis:
    return Axis(name, tuple(values), parameter(name).unit, parameter(name).meaning)


def parameter_along(name: str, dimensions: tuple[str, ...], values: Floats) -> Coordinate:
    return Coordinate(name, dimensions, values, parameter(name).unit, parameter(name).meaning)


def case_axis(names: Sequence[str]) -> Axis:
    return Axis(CASE, tuple(names), "1", "named scenario")


def of_name(parameter: str, place: int) -> str:
    """Return the name of the coordinate that has a parameter of a name which may default."""
    return f"{parameter}@{place}"


def is_daily(coordinate: str) -> str:
    """Return the name of the coordinate that is 1 where a parameter comes from the market."""
    return f"is_daily_{coordinate}"
