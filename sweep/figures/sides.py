"""The sides of a picture: their labels, ticks and ends, and which of many points are kept."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from engine.model.arrays import Floats, Ints
from store.schema import DOUBT, STATUS, Axis, Coordinate, Doubt, Status, Variable
from sweep.analysis.parts import axis_label, with_unit
from sweep.analysis.selection import LESS
from sweep.figures.labels import signed, told_apart
from sweep.figures.palette import is_geometric, round_values, value_range
from sweep.messages.words import number, shortened
from sweep.scenario.variables import is_money

_MOST_TICKS, _LONGEST_TICK = 8, 26
#: A heat map is drawn to scale if each of its cells then has at least one in so many of its pixels.
FINEST_STRIPES = 300
#: As shares of a side: the least room between two labels, and a distortion that nobody would see.
_ROOM_FOR_A_LABEL, _UNSEEN = 0.1, 0.015
_DAY_STEPS, _MONTH_STEPS = (1, 2, 7, 14), (1, 2, 3, 6, 12, 24, 60, 120, 600)


@dataclass(frozen=True)
class Side:
    #: What a tooltip calls it, and what stands along it.
    name: str
    label: str
    ends: tuple[float, float]
    #: Labels by place. With none, the renderer takes round values.
    ticks: dict[float, str] | None = None
    is_money: bool = False
    is_logarithmic: bool = False
    #: Whether its ticks are users' text, which may need more room.
    is_text: bool = False
    #: Where each value of an axis lies, and that value in full.
    points: Floats = field(default_factory=lambda: np.zeros(0))
    values: tuple[str, ...] = ()
    #: What a caption must say of it.
    remark: str = ""

    @property
    def edges(self) -> Floats:
        """Where the cells of a heat map begin and end, which is halfway between their points."""
        return np.array([self.ends[0], *(self.points[1:] + self.points[:-1]) / 2, self.ends[1]])

    @property
    def shortest(self) -> str:
        """Its name and its unit."""
        unit = re.search(r" \[[^[]{1,20}\]$", self.label)
        name = f"change of {self.name}" if LESS in self.label else self.name
        return name + (unit[0] if unit else "")

    @property
    def brief(self) -> str:
        """Its label, or where there is little room its name and its unit."""
        return self.label if len(self.label) <= 46 else self.shortest

    @property
    def floor(self) -> float:
        """Where a cell with no value is marked."""
        return self.ends[0] + 0.025 * (self.ends[1] - self.ends[0])


def thinned(length: int, most: int) -> Ints:
    """Up to `most` places at even steps, with both ends among them."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def _around(values: Floats, margin: float) -> tuple[float, float]:
    low, high = value_range(values)
    return low - margin * (high - low), high + margin * (high - low)


def of_variable(variable: Variable, values: Floats, margin: float = 0.07) -> Side:
    """Return a chart's axis for a variable: its label, its limits, and words for any flags."""
    if variable is STATUS:
        words = {float(status): status.word for status in Status}
        return Side(variable.name, variable.name, (-0.5, len(Status) - 0.5), words)
    if variable is DOUBT:
        flags = np.union1d(values[np.isfinite(values)], [0]).tolist()
        words = {flag: Doubt(int(flag)).word or "none" for flag in flags}
        return Side(variable.name, variable.name, _around(np.array(flags), margin), words)
    label = signed(with_unit(variable.long_name, variable.units))
    return Side(variable.name, label, _around(values, margin), is_money=is_money(variable))


def of_parameter(sampled: Coordinate) -> Side:
    return Side(sampled.name, axis_label(sampled), _around(sampled.values, 0.03))


def _have_room(places: Sequence[float] | Floats) -> bool:
    """Return whether labels at these ascending places would stand clear of each other."""
    return len(places) < 2 or bool(np.diff(places).min() >= _ROOM_FOR_A_LABEL * np.ptp(places))


def _date_ticks(days: Floats) -> dict[float, str]:
    """Return the ticks of a date axis, as labels by ordinal.

    They are the days themselves if those are few, and else the finest step of days, months or years
    that gives few enough.
    """
    every = [date.fromordinal(day) for day in range(int(days[0]), int(days[-1]) + 1)]
    choices = [[date.fromordinal(int(day)) for day in days]]
    choices += [[day for day in every if day.toordinal() % step == 1 % step] for step in _DAY_STEPS]
    for ticks in choices:
        if len(ticks) <= _MOST_TICKS - 2 and _have_room([day.toordinal() for day in ticks]):
            return {day.toordinal(): f"{day.day} {day:%b %Y}" for day in ticks}
    firsts = [day for day in every if day.day == 1]
    for step in _MONTH_STEPS:
        ticks = [day for day in firsts if (12 * day.year + day.month - 1) % step == 0]
        if len(ticks) < _MOST_TICKS:
            break
    return {day.toordinal(): f"{day:%b %Y}" if step < 12 else str(day.year) for day in ticks}


def _number_ticks(points: Floats) -> dict[float, str]:
    """Return tick labels by value: at the points themselves if few, else at round numbers."""
    if len(points) <= 5 and _have_room(np.log(points) if is_geometric(points) else points):
        marks = points.tolist()
    elif is_geometric(points):
        powers = range(int(np.log10(points[0])) - 1, int(np.log10(points[-1])) + 1)
        digits = (1,) if points[-1] > 1000 * points[0] else (1, 2, 5)
        marks = [float(f"{digit}e{power}") for power in powers for digit in digits]
        marks = [mark for mark in marks if points[0] <= mark <= points[-1]]
    else:
        marks = round_values(points[0], points[-1], _MOST_TICKS)
    return _labelled(marks)


def _labelled(marks: Sequence[float]) -> dict[float, str]:
    """Return a label for each number, with as few digits as tell them apart."""
    digits_needed = next(
        k for k in range(4, 18) if len({f"{x:.{k}g}" for x in marks}) == len(marks)
    )
    return {mark: signed(f"{float(f'{mark:.{digits_needed}g}'):,.15g}") for mark in marks}


def _points(axis: Axis) -> tuple[Floats, dict[float, str]]:
    if axis.is_dates:
        days = np.array([date.fromisoformat(str(day)).toordinal() for day in axis.values], float)
        return days, _date_ticks(days)
    points = np.array(axis.values, float)
    return points, _number_ticks(points)


def in_full(axis: Axis) -> tuple[str, ...]:
    return tuple(shortened(number(value), 200) for value in axis.values)


def by_value(axis: Axis) -> Side:
    """Return a chart's side on which numbers or dates lie at their true distances."""
    points, ticks = _points(axis)
    is_logarithmic = not axis.is_dates and is_geometric(points)
    low, high = _around(np.log(points) if is_logarithmic else points - points[0], 0.03)
    ends = (np.exp(low), np.exp(high)) if is_logarithmic else (points[0] + low, points[0] + high)
    label = "" if axis.is_dates else axis_label(axis)
    return Side(
        axis.name,
        label,
        ends,
        ticks,
        is_logarithmic=is_logarithmic,
        points=points,
        values=in_full(axis),
    )


def by_position(axis: Axis, most_labels: int) -> Side:
    """Return a chart's side on which an axis's values lie at even steps, and some are labelled."""
    shown = thinned(len(axis), most_labels).tolist()
    labels = told_apart([number(axis.values[k]) for k in shown], _LONGEST_TICK)
    side = Side(
        axis.name,
        "" if axis.is_dates else axis_label(axis),
        ends=(-0.5, len(axis) - 0.5),
        ticks=dict(zip(map(float, shown), labels, strict=True)),
        is_text=axis.is_labels,
        points=np.arange(len(axis), dtype=float),
        values=in_full(axis),
    )
    if len(shown) < len(axis):
        remark = f"{len(shown)} of {len(axis):,} values of {axis.name} are labelled"
        return replace(side, remark=remark)
    return side


def of_cells(axis: Axis, most_labels: int) -> Side:
    """Return a side of a heat map, on which places run from 0 to the number of its last cell.

    Numbers and dates lie to scale, which is logarithmic if they grow by a constant factor. If that
    would make some cell too narrow to see, they lie at even steps, and the caption says so.
    """
    side = by_position(axis, most_labels)
    if axis.is_labels or len(axis) < 2:
        return side
    points, label_by_point = _points(axis)
    last = len(axis) - 1
    places = last * (points - points[0]) / np.ptp(points)
    if is_geometric(points) or np.abs(places - side.points).max() <= _UNSEEN * last:
        places = side.points
    elif np.diff(places).min() < last / FINEST_STRIPES:
        shown = thinned(len(axis), 4 if axis.is_dates else 6)
        labels = [side.values[k] for k in shown]
        if not axis.is_dates:
            labels = list(_labelled(points[shown].tolist()).values())
        ticks = dict(zip(side.points[shown].tolist(), labels, strict=True))
        remark = f"{axis.name} is not to scale: its uneven values are drawn at even steps"
        return replace(side, ticks=ticks, remark=remark)

    tick_places = np.interp(list(label_by_point), points, places).tolist()
    ticks = dict(zip(tick_places, label_by_point.values(), strict=True))
    ends = -places[1] / 2, last + (last - places[-2]) / 2
    return replace(side, ends=ends, ticks=ticks, points=places, remark="")
