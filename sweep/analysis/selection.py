"""Choose a part of a cube, and what is made of it: a derivative, a change, a total, quantiles."""

import bisect
import functools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.parameters import ALIASES
from store.chunks import slabs
from store.schema import BOOKED, HAS_VALUE, VALUES, VARIABLES, Axis
from store.source import Readable
from sweep.analysis import reading
from sweep.analysis.parts import FLAGS, Part, usual_position
from sweep.analysis.subtotals import Subtotals, labels_of
from sweep.analysis.today import place_of_today
from sweep.book.terms import TRADE, label_name
from sweep.errors import BadInputError
from sweep.market.markets import DATE
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, number, shown, suggestion
from sweep.scenario.dimensions import SAMPLE
from sweep.scenario.record import recorded_search
from sweep.scenario.variables import AMOUNTS, cure_for, is_money, is_of_a_trade
from sweep.search.question import TARGET, found

MOST_READ = 4_000_000
#: In the meaning of a change, it stands before the cell that is subtracted.
LESS = "less that at"
Pairs = Sequence[tuple[str, str]]


def axis_index(cube: Readable, name: str) -> int:
    names = [axis.name for axis in cube.axes]
    if ALIASES.get(name, name) not in names:
        raise RefusalError(f"{shown(name)} is not an axis of this cube; {suggestion(name, names)}")
    return names.index(ALIASES.get(name, name))


def _float(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise RefusalError(f"{shown(text)} is not a number; write a value, a,b,c or low:high")
    return value


def _days(axis: Axis, text: str) -> list[int]:
    """Return the positions of a day, a month such as 2012-05 or a year, or of ranges of them."""
    days = [str(value) for value in axis.values]
    positions: set[int] = set()
    for part in text.split(","):
        first, colon, last = map(str.strip, part.partition(":"))
        if not all(re.fullmatch(r"(\d{4}(-\d\d){0,2})?", end) for end in (first, last)) or not part:
            cure = "write 2012-05-04, 2012-05 or 2012-01-01:2012-06-30"
            raise RefusalError(f"{shown(part)} is not a date; {cure}")
        if not colon:
            last = first
        within = [k for k, day in enumerate(days) if first <= day and day[: len(last)] <= last]
        if not within:
            nearest = days[min(bisect.bisect(days, first), len(days) - 1)]
            raise RefusalError(
                f"there is no day in {part}; the days run from {days[0]} to {days[-1]}, and one "
                f"near it is {nearest}"
            )
        positions.update(within)
    return sorted(positions)


def _labels(axis: Axis, text: str) -> list[int]:
    """Return the positions of one label, of a range first:last, or of a list a,b,c."""
    labels = [str(value) for value in axis.values]
    if text in labels:
        return [labels.index(text)]
    first, _, last = text.partition(":")
    if last and first in labels and last in labels:
        low, high = sorted(map(labels.index, (first, last)))
        return list(range(low, high + 1))
    wanted = text.split(",")
    if unknown := [label for label in wanted if label not in labels]:
        raise RefusalError(
            f"there is no {axis.name} {shown(unknown[0])}; {suggestion(text, labels)}"
        )
    return sorted({labels.index(label) for label in wanted})


def _numbers_in_range(values: Floats, text: str) -> list[int]:
    """Return the positions of the values in a range low:high, either end of which may be blank."""
    first, _, last = text.partition(":")
    low, high = sorted([_float(first or "-inf"), _float(last or "inf")])
    is_inside = (values >= low) & (values <= high)
    if not is_inside.any():
        raise RefusalError(
            f"none lies there; the axis runs from {number(values[0])} to {number(values[-1])}"
        )
    return np.flatnonzero(is_inside).tolist()


def _position_of_number(values: Floats, wanted: float) -> int:
    """Return the position of the axis's value that matches a number to five digits."""
    nearest = int(np.abs(values - np.clip(wanted, values.min(), values.max())).argmin())
    if not math.isclose(values[nearest], wanted, rel_tol=1e-5, abs_tol=1e-12):
        raise RefusalError(
            f"{number(wanted)} is not on the axis; the nearest value is {number(values[nearest])}"
        )
    return nearest


def _positions(axis: Axis, text: str) -> list[int]:
    """Return the positions along an axis that a text such as 0.4, a,b,c or low:high chooses."""
    if axis.is_dates:
        return _days(axis, text)
    if axis.is_text:
        return _labels(axis, text)
    values = np.array(axis.values, float)
    if ":" in text:
        return _numbers_in_range(values, text)
    return sorted({_position_of_number(values, _float(word)) for word in text.split(",")})


def _trades(cube: Readable, chosen: Pairs) -> Ints:
    """Return the positions of the trades with the chosen ids, and labels such as a currency."""
    axis = cube.axes[axis_index(cube, TRADE)]
    is_kept = np.ones(len(axis), bool)
    for name, text in chosen:
        labels = (axis.as_coordinate() if name == TRADE else labels_of(cube)[name]).values
        distinct = Axis(name, tuple(dict.fromkeys(labels)), "1", name)
        is_kept &= np.isin(labels, [distinct.values[k] for k in _positions(distinct, text)])
    if not is_kept.any():
        raise RefusalError("no trade has all that is chosen; choose less")
    return np.flatnonzero(is_kept)


def _subtotalled(
    cube: Readable, by: list[str], chosen: Pairs, problems: Problems
) -> tuple[Readable, Pairs]:
    """Return the cube with its trades added up by labels, and the choices still to be applied.

    A choice of trades, by id or by any other label, is applied before they are added up.
    """
    other_labels = labels_of(cube).keys() - set(by)
    of_trades = [(name, text) for name, text in chosen if name == TRADE or name in other_labels]
    with problems.at(f"--by {listed(by)}"):
        cube = Subtotals(cube, by, _trades(cube, of_trades) if of_trades else None)
    problems.raise_any()
    return cube, [choice for choice in chosen if choice not in of_trades]


def _chosen_positions(cube: Readable, chosen: Pairs, problems: Problems) -> tuple[Ints, ...]:
    """Return the positions that are kept along each axis. An axis with no choice keeps all."""
    positions: list[Ints] = [np.arange(len(axis)) for axis in cube.axes]
    labels = labels_of(cube)
    if by_label := [(name, text) for name, text in chosen if name in labels]:
        of_trades = by_label + [(name, text) for name, text in chosen if name == TRADE]
        chosen = [choice for choice in chosen if choice not in of_trades]
        with problems.at(f"--sel {by_label[0][0]}"):
            positions[axis_index(cube, TRADE)] = _trades(cube, of_trades)
    narrowed = set()
    for name, text in chosen:
        with problems.at(f"--sel {name}"):
            dimension = axis_index(cube, name)
            if dimension in narrowed:
                raise RefusalError(f"it is chosen twice; write --sel {name}=a,b for several")
            narrowed.add(dimension)
            positions[dimension] = np.array(_positions(cube.axes[dimension], text))
    return tuple(positions)


def usual_names(cube: Readable, others: Sequence[str], is_summed: bool) -> list[str]:
    """Return the variables to show if none is named.

    These are a book's figures, or else those of `others` that the cube has, or else all. The answer
    to a search comes before them.
    """
    is_shown = is_money if is_summed else is_of_a_trade
    of_the_book = [
        name
        for name, variable in cube.variables.items()
        if is_shown(variable) and not name.startswith("d_")
    ]
    usual = of_the_book or [name for name in others if name in cube.variables]
    answers = [name for name in _answers(cube) if not is_summed or name in of_the_book]
    return list(dict.fromkeys([*answers, *usual])) or list(cube.variables)


def _answers(cube: Readable) -> list[str]:
    """Return the variables that answer a cube's search, the most telling first."""
    search = recorded_search(cube)
    if search is None:
        return []
    names = [*map(found, search.over), search.change_name, search.variable]
    if search.is_extreme:
        names = [search.change_name, search.variable, *map(found, search.over)]
    return [name for name in names if name in cube.variables]


@dataclass(frozen=True)
class Selection:
    cube: Readable
    #: For each axis, the positions that are kept.
    positions: tuple[Ints, ...]
    names: tuple[str, ...]
    #: The axis to differentiate along.
    derivative: int | None = None
    #: The cells that are subtracted, by their position on some axes.
    minus: tuple[tuple[int, int], ...] = ()
    #: The axes to add up.
    summed: tuple[int, ...] = ()
    #: The axis of the samples, and the levels that take their place.
    quantiles: tuple[int, tuple[float, ...]] | None = None

    @classmethod
    def of(
        cls,
        cube: Readable,
        names: Sequence[str],
        chosen: Pairs = (),
        derivative: str | None = None,
        minus: Pairs = (),
        summed: Sequence[str] = (),
        quantiles: str | None = None,
        by: Sequence[str] | None = None,
    ) -> "Selection":
        """Return the selection that a command's options ask for, or raise all their problems.

        `names` are variables. `chosen` and `minus` pair an axis with text such as "0.2:0.4", and
        `chosen` may name a label of the trades too. With `by`, the trades are added up by those
        labels, which become axes.
        """
        problems = Problems(cube.name)
        labels = labels_of(cube)
        chosen = [
            (label_name(name) if label_name(name) in labels else name, text)
            for name, text in chosen
        ]
        by = list(dict.fromkeys(map(label_name, by or ())))
        for name in names:
            with problems.at(f"--var {name}"):
                _require_variable(cube, name, bool(derivative), bool(summed or by))
        if by:
            cube, chosen = _subtotalled(cube, by, chosen, problems)
            summed = [name for name in summed if name != TRADE]

        positions = _chosen_positions(cube, chosen, problems)
        selection = cls(cube, positions, tuple(dict.fromkeys(names)))
        if derivative is not None:
            with problems.at(f"--derivative {derivative}"):
                selection = selection._differentiated(ALIASES.get(derivative, derivative))
        for name, text in minus:
            with problems.at(f"--minus {name}"):
                selection = selection._subtracting(name, text)
        for name in dict.fromkeys(summed):
            with problems.at(f"--sum {name}"):
                selection = replace(selection, summed=(*selection.summed, axis_index(cube, name)))
        if quantiles is not None:
            with problems.at("--quantiles"):
                selection = replace(selection, quantiles=_quantiles(selection, quantiles))
        problems.raise_any()
        return selection

    def _subtracting(self, axis_name: str, text: str) -> "Selection":
        """Return the selection as a change from the cells at one value of an axis."""
        dimension = axis_index(self.cube, axis_name)
        positions = _positions(self.cube.axes[dimension], text)
        if len(positions) > 1 or dimension in dict(self.minus):
            raise RefusalError("a change is from one value of an axis; name just one")
        return replace(self, minus=(*self.minus, (dimension, positions[0])))

    def _differentiated(self, name: str) -> "Selection":
        """Return the derivatives by a parameter: those stored, or else slopes along its axis."""
        stored = tuple(f"d_{variable}_d_{name}" for variable in self.names)
        if self.cube.variables.keys() >= set(stored):
            return replace(self, names=stored)
        axes = [axis.name for axis in self.cube.axes if not axis.is_text and len(axis) > 1]
        if name not in axes or name == SAMPLE:
            cure = f'[derivatives] {self.names[0]} = ["{name}"]'
            if self.names[0] not in (*VALUES, *AMOUNTS):
                cure = f"{name} in [axes]"
            raise RefusalError(
                f"it is no axis of two or more numbers; choose another axis, or run with {cure}"
            )
        return replace(self, derivative=axis_index(self.cube, name))

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape of the part that `read` gives."""
        shape = [1 if d in self.summed else len(kept) for d, kept in enumerate(self.positions)]
        if self.quantiles:
            shape[self.quantiles[0]] = len(self.quantiles[1])
        return tuple(shape)

    @property
    def free(self) -> list[int]:
        """Return the dimensions along which more than one value is left."""
        return [d for d, length in enumerate(self.shape) if length > 1]

    @property
    def origin(self) -> str:
        """Return, in words, the cell that is subtracted."""
        axes = self.cube.axes
        return ", ".join(f"{axes[d].name} = {number(axes[d].values[k])}" for d, k in self.minus)

    def usual(self, dimension: int) -> int:
        """Return where to hold an axis that nobody chose a value for: today, if it has that."""
        axis = self.cube.axes[dimension]
        positions = self.positions[dimension]
        # At the very cell that is subtracted, every change would be 0.
        shows_a_change = [self.minus != ((dimension, k),) for k in positions.tolist()]
        if any(shows_a_change):
            positions = positions[shows_a_change]
        today = place_of_today(self.cube, axis)
        if today is not None and today in positions:
            return today
        if axis.name == TARGET:
            positions = self._reached(dimension, positions)
        return usual_position(axis, positions)

    def _reached(self, dimension: int, targets: Ints) -> Ints:
        """Return those of a search's targets that have an answer today, or all if none has."""
        others = {d: self.usual(d) for d in range(len(self.positions)) if d != dimension}
        cells = [
            np.array([others[d]]) if d in others else targets for d in range(len(self.positions))
        ]
        is_reached = np.isin(reading.cells(self.cube, tuple(cells), ()).status.ravel(), HAS_VALUE)
        return targets[is_reached] if is_reached.any() else targets

    def holding(self, dimensions: Sequence[int]) -> "Selection":
        """Return the selection with these axes at their usual values, or with trades added up."""
        selection, variables = self, self.cube.variables
        adds_up = all(name in variables and is_money(variables[name]) for name in self.names)
        for d in dimensions:
            if adds_up and self.cube.axes[d].name == TRADE:
                selection = replace(selection, summed=(*selection.summed, d))
            else:
                selection = selection.fixing(d, selection.usual(d))
        return selection

    def keeping(self, dimension: int, positions: Ints) -> "Selection":
        kept = (positions if d == dimension else before for d, before in enumerate(self.positions))
        return replace(self, positions=tuple(kept))

    def fixing(self, dimension: int, position: int) -> "Selection":
        return self.keeping(dimension, np.array([position]))

    def in_pieces(self, most: int, whole: Sequence[int] = ()) -> Iterator["Selection"]:
        """Yield consecutive pieces of about `most` cells, in C order. No axis in `whole` is cut."""
        uncut = {*whole, *self.summed, *([self.quantiles[0]] if self.quantiles else [])}
        sides = [1 if d in uncut else length for d, length in enumerate(self.shape)]
        spanned = math.prod(len(self.positions[d]) for d in uncut - {*self.summed})
        pieces = slabs(tuple(sides), max(most // spanned, 1))
        for index in pieces.indices():
            kept = enumerate(zip(self.positions, pieces.box(index), strict=True))
            yield replace(self, positions=tuple(p if d in uncut else p[s] for d, (p, s) in kept))

    def read(self, most: int = MOST_READ) -> Part:
        """Read the selection from the cube, unless it has over `most` cells.

        Derivatives are taken first, then changes, then totals, and quantiles last.
        """
        if self.quantiles:
            return replace(self, quantiles=None).read(5 * most).quantiles(*self.quantiles)
        if (size := math.prod(self.shape)) > most:
            raise BadInputError(
                f"{self.cube.name}: --sel: {size:,} cells are more than the limit of "
                f"{most:,}; narrow an axis, as in --sel name=low:high"
            )
        if self.summed:
            return self._read_total(most)
        if self.minus:
            return self._read_change(most)
        if self.derivative is not None:
            return reading.slopes(self.cube, self.positions, self.names, self.derivative)
        return reading.cells(self.cube, self.positions, self.names)

    def _read_total(self, most: int) -> Part:
        """Add up the last of the summed axes, a piece at a time so that memory stays bounded."""
        dimension = self.summed[-1]
        unsummed = replace(self, summed=self.summed[:-1])
        positions = self.positions[dimension]
        step = max(MOST_READ // math.prod(self.shape), 1)
        pieces = (
            unsummed.keeping(dimension, positions[start : start + step])
            for start in range(0, len(positions), step)
        )
        subtotals = (piece.read(max(most, MOST_READ)).total(dimension) for piece in pieces)
        total = functools.reduce(lambda total, more: total.combined(more, +1), subtotals)
        if self.cube.axes[dimension].name == DATE and len(positions) > 1:
            return replace(total, summed_levels=self._levels_in(total))
        return total

    def _read_change(self, most: int) -> Part:
        """Read the cells less those that `minus` names, and say so in each variable's meaning."""
        levels = replace(self, minus=())
        origin = levels
        for dimension, position in self.minus:
            origin = origin.fixing(dimension, position)
        change = levels.read(most).combined(origin.read(most), -1)
        suffix = f", {LESS} {self.origin}"
        variables = [
            v if v.name in FLAGS else replace(v, long_name=v.long_name + suffix)
            for v in change.variables
        ]
        return replace(change, variables=variables)

    def _levels_in(self, part: Part) -> tuple[str, ...]:
        """Return the variables that stand on a day, like a value, and are not earned over it."""
        # The part of a derivative has other names than those that were chosen.
        chosen = zip(self.names, part.variables, strict=True)
        no_levels = {*BOOKED, *FLAGS, "error_bp"}
        return tuple(variable.name for name, variable in chosen if name not in no_levels)


def _require_variable(cube: Readable, name: str, is_differentiated: bool, is_summed: bool) -> None:
    """Refuse a variable that is unknown, or cannot be differentiated or summed as asked."""
    if name not in cube.variables and name not in FLAGS:
        cure = cure_for(name, [*cube.variables, *FLAGS], VARIABLES in cube.attributes)
        raise RefusalError(f"unknown variable; {cure}")
    if is_differentiated and name in (*FLAGS, "error_bp"):
        raise RefusalError("it has no derivative; choose a price")
    if is_summed and name not in FLAGS and cube.variables[name].is_repeated:
        raise RefusalError(
            "it lacks an axis of the cube, so a total could count it many times; sum it in xarray"
        )
    if is_summed and name not in FLAGS and not is_money(cube.variables[name]):
        money = listed(usual_names(cube, (), True)) or "a cube with [book]"
        raise RefusalError(f"--sum and --by add up only money; choose {money}")


def _quantiles(selection: Selection, text: str) -> tuple[int, tuple[float, ...]]:
    """Return the dimension of the samples, and the levels in a text such as "1%,0.5"."""
    names = [axis.name for axis in selection.cube.axes]
    if SAMPLE not in names or names.index(SAMPLE) in selection.summed:
        raise RefusalError("they are taken over samples, and there are none; run with [samples]")
    words = [word.strip() for word in text.split(",")]
    levels = tuple(sorted({_float(w.rstrip("%")) / (100 if "%" in w else 1) for w in words}))
    if not 0 <= levels[0] <= levels[-1] <= 1:
        raise RefusalError("they must be from 0 to 1; write 0.01 for 1%")
    return names.index(SAMPLE), levels
