"""The kinds of figure. Each holds all that is drawn and said, and leaves a renderer no choice."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from engine.model.arrays import Floats, Ints
from store.schema import Status
from sweep.analysis.parts import Tally
from sweep.figures.palette import DOUBT_COLOUR, STATUS_COLOURS, Scale
from sweep.figures.readings import Readings
from sweep.figures.sides import Side

Sign = Literal["line", "bold", "dashed", "dotted", "patch", "dot", "cross", "ring"]


@dataclass(frozen=True)
class Limits:
    """How much a medium can show."""

    #: Along a line, and along each side of a heat map.
    points: int
    side: int
    dots: int


@dataclass(frozen=True)
class Key:
    """How something is drawn, and what the legend calls it. With no label it is not listed."""

    label: str
    colour: str
    sign: Sign


IN_DOUBT = Key("data in doubt", DOUBT_COLOUR, "ring")


def key_of(status: Status, sign: Sign) -> Key:
    return Key(status.word, STATUS_COLOURS[status], sign)


@dataclass(frozen=True)
class Marks:
    key: Key
    x: Floats
    y: Floats


def marks_of(x: Floats, y: Floats, cells: Readings, statuses: Sequence[Status]) -> list[Marks]:
    """Crosses on the cells that have those statuses, and rings on those in doubt."""
    wanted = [(key_of(status, "cross"), cells.status == status) for status in statuses]
    wanted.append((IN_DOUBT, (cells.doubt > 0) & np.isfinite(cells.values)))
    return [Marks(key, x[where], y[where]) for key, where in wanted if where.any()]


@dataclass(frozen=True, kw_only=True)
class Figure:
    heading: str
    x: Side
    y: Side
    marks: Sequence[Marks] = ()
    #: What was held, summed, thinned or left out, and what else must be said of it.
    remarks: Sequence[str] = ()
    #: The values that axes are held at although nobody chose them.
    unasked: str = ""
    tally: Tally = field(default_factory=Tally)

    @property
    def caption(self) -> str:
        return "; ".join(filter(None, self.remarks))

    def own_keys(self) -> list[Key]:
        return []

    @property
    def legend(self) -> list[Key]:
        keys = dict.fromkeys([*self.own_keys(), *(marks.key for marks in self.marks)])
        return [key for key in keys if key.label]


@dataclass(frozen=True)
class Series:
    key: Key
    #: What a tooltip calls it, in full.
    name: str
    cells: Readings
    #: If its values are cumulated, what each point adds.
    steps: Floats | None = None
    #: False if another series has the marks for the same cells.
    is_marked: bool = True


@dataclass(frozen=True, kw_only=True)
class Lines(Figure):
    """Each series has a cell for each point of `x`. One whose sign is a patch is thin columns."""

    series: Sequence[Series]
    #: What the series are of.
    of: str = ""
    #: What a tooltip calls the steps of series that are cumulated.
    step_name: str = ""

    def own_keys(self) -> list[Key]:
        return [each.key for each in self.series]


@dataclass(frozen=True, kw_only=True)
class Bars(Figure):
    """They lie flat, so that their labels have room. The arrays have an entry a bar."""

    cells: Readings
    places: Floats
    starts: Floats
    thickness: float
    colours: Sequence[str]
    #: The figure on its right, and what a tooltip calls it.
    texts: Sequence[str]
    names: Sequence[str]
    keys: Sequence[Key] = ()

    @property
    def stops(self) -> Floats:
        return self.starts + np.nan_to_num(self.cells.values)

    @property
    def right_ends(self) -> Floats:
        return np.maximum(self.starts, self.stops)

    def own_keys(self) -> list[Key]:
        return list(self.keys)


@dataclass(frozen=True, kw_only=True)
class HeatMap(Figure):
    #: [y, x]. Those with no value have the colour of their status.
    cells: Readings
    #: The side of its colour bar, and the colours. With none, every cell shows its status.
    z: Side
    scale: Scale | None
    #: Where contours are drawn, and their labels.
    contours: dict[float, str]

    def own_keys(self) -> list[Key]:
        status = self.cells.status
        coloured = status if self.scale is None else status[np.isnan(self.cells.values)]
        return [key_of(Status(code), "patch") for code in np.unique(coloured)]


@dataclass(frozen=True, kw_only=True)
class Histogram(Figure):
    edges: Floats
    #: Counts that stand on each other.
    layers: Sequence[tuple[Key, Ints]]
    #: Upright lines.
    rules: Sequence[tuple[Key, float]]

    def own_keys(self) -> list[Key]:
        return [key for key, _ in (*self.rules, *self.layers)]


@dataclass(frozen=True, kw_only=True)
class Scatter(Figure):
    across: Floats
    up: Floats
    cells: Readings
    #: The label of each dot's sample.
    samples: Sequence[str]
    #: The variable. Against two parameters, it is shown by colour.
    z: Side
    scale: Scale | None
