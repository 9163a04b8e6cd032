"""Which dimensions of a selection a picture shows, and how."""

from dataclasses import dataclass
from typing import Literal

from engine.model.parameters import ALIASES, declared
from store.schema import PNL, PNL_PARTS, Coordinate
from store.source import Readable
from sweep.analysis.parts import Part, drawing_order
from sweep.analysis.selection import Selection, axis_index
from sweep.book.terms import TRADE
from sweep.figures.palette import SERIES_COLOURS
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import suggestion
from sweep.scenario.dimensions import SAMPLE
from sweep.scenario.variables import is_money

_MOST_LINES = len(SERIES_COLOURS)


@dataclass(frozen=True)
class Layout:
    #: Cells along axes; a variable over the samples; or a profit by its causes.
    subject: Literal["grid", "samples", "causes"]
    x: int | None = None
    #: The axis up a heat map.
    y: int | None = None
    #: The axis whose values each get a line or a colour of bar.
    lines: int | None = None
    #: The sampled parameters of a scatter.
    against: tuple[str, ...] = ()

    @property
    def shown(self) -> list[int]:
        return [d for d in (self.x, self.y, self.lines) if d is not None]


def sampled(cube: Readable | Part) -> dict[str, Coordinate]:
    own = (c for c in cube.coordinates if c.dimensions == (SAMPLE,) and declared(c.name))
    return {each.name: each for each in own}


def adds_up(selection: Selection) -> bool:
    variable = selection.cube.variables.get(selection.names[0])
    return variable is not None and is_money(variable)


def _has_causes(selection: Selection) -> bool:
    cube = selection.cube
    has_trades = any(axis.name == TRADE for axis in cube.axes)
    is_plain = selection.names == (PNL,) and selection.derivative is None
    return is_plain and has_trades and cube.variables.keys() >= {*PNL_PARTS}


def _over_samples(selection: Selection, along: int, names: list[str]) -> Layout:
    """Return the layout of a chart over samples, or refuse a name that is not sampled."""
    cube = selection.cube
    problems = Problems(selection.cube.name)
    for name in names:
        if name in (axis.name for axis in cube.axes):
            cure = f"choose with --sel {name}=VALUE"
            problems.add(name, f"a scatter is over sampled parameters; {cure}")
        elif name not in sampled(cube):
            problems.add(name, f"it is not sampled here; {suggestion(name, sampled(cube))}")
    problems.raise_any()
    return Layout("samples", along, against=tuple(names))


def _asked_for(selection: Selection, x: str | None, y: str | None) -> dict[str, int]:
    """Return the dimensions that --x and --y name, or refuse axes that cannot be drawn."""
    chosen = dict[str, int]()
    problems = Problems(selection.cube.name)
    for option, name in (("x", x), ("y", y)):
        if name is not None:
            with problems.at(f"--{option} {name}"):
                index = axis_index(selection.cube, name)
                if index in chosen.values():
                    raise RefusalError("it is the same as --x; choose two different axes")
                if index not in selection.free:
                    raise RefusalError("only one value of it is left; choose another axis")
                chosen[option] = index
    if y is not None and x is None and len(selection.free) == 1:
        problems.add("--x", "no axis with two or more values is left for it; give this one to --x")
    problems.raise_any()
    return chosen


def _on_a_grid(selection: Selection, x: str | None, y: str | None) -> Layout:
    """Choose which of a cube's axes go across and up a chart, and which gets a line a value.

    Those that the user named as `x` and `y` come first, and then the best of the rest. A short
    second axis may be drawn as lines, and a long one makes a heat map.
    """
    axes = selection.cube.axes
    chosen = _asked_for(selection, x, y)
    unplaced = [d for d in selection.free if d not in chosen.values()]
    unplaced.sort(key=lambda d: drawing_order(axes[d]))
    across = chosen["x"] if "x" in chosen else unplaced.pop(0) if unplaced else None
    if adds_up(selection):  # the total of many trades says more than a row for each
        unplaced = [
            d for d in unplaced if axes[d].name != TRADE or selection.shape[d] <= _MOST_LINES
        ]
    if "y" in chosen or not unplaced:
        return Layout("grid", across, chosen.get("y"))
    if selection.shape[unplaced[0]] <= _MOST_LINES and (
        x is not None or axes[unplaced[0]].is_labels
    ):
        return Layout("grid", across, lines=unplaced[0])
    return Layout("grid", across, unplaced[0] if x is None or len(unplaced) == 1 else None)


def arrange(selection: Selection, x: str | None = None, y: str | None = None) -> Layout:
    """Return the layout of a selection's chart: by causes of profit, over samples, or on a grid.

    `x` and `y` are what a user asked for: axes, or sampled parameters.
    """
    axes = selection.cube.axes
    free = {axes[d].name: d for d in selection.free}
    names = [ALIASES.get(name, name) for name in (x, y) if name]
    if _has_causes(selection) and not names:
        return Layout("causes", next((d for d in free.values() if axes[d].is_dates), None))
    names_no_axis = not {*names} & {axis.name for axis in axes}
    if SAMPLE in free and (names_no_axis or {*names} & sampled(selection.cube).keys()):
        return _over_samples(selection, free[SAMPLE], names)
    return _on_a_grid(selection, x, y)
