"""Choose a part of a cube, and what is made of it: a derivative, a change, a total, quantiles."""

import bisect
import functools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Ints
from engine.model.parameters import ALIASES
from store.chunks import slabs
from store.schema import BOOKED, VALUES, VARIABLES, Axis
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
from sweep.scenario.variables import AMOUNTS, cure_for, is_money, is_of_a_trade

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
    """A day, a month such as 2012-05 or a year; several of those; or a range of them."""
    days, found = [str(value) for value in axis.values], set[int]()
    for part in text.split(","):
        first, colon, last = (each.strip() for each in part.partition(":"))
        if not all(re.fullmatch(r"(\d{4}(-\d\d){0,2})?", end) for end in (first, last)) or not part:
            cure = "write 2012-05-04, 2012-05 or 2012-01-01:2012-06-30"
            raise RefusalError(f"{shown(part)} is not a date; {cure}")
        last = last if colon else first
        if not (
            own := [k for k, day in enumerate(days) if first <= day and day[: len(last)] <= last]
        ):
            nearest = days[min(bisect.bisect(days, first), len(days) - 1)]
            raise RefusalError(
                f"there is no day in {part}; the days run from {days[0]} to {days[-1]}, and one "
                f"near it is {nearest}"
            )
        found.update(own)
    return sorted(found)


def _positions(axis: Axis, text: str) -> list[int]:
    if axis.is_dates:
        return _days(axis, text)
    if axis.is_text:
        labels = [str(value) for value in axis.values]
        wanted = [text] if text in labels else text.split(",")
        first, _, last = text.partition(":")
        if text not in labels and last and {first, last} <= {*labels}:
            low, high = sorted(map(labels.index, (first, last)))
            return list(range(low, high + 1))
        if unknown := [label for label in wanted if label not in labels]:
            raise RefusalError(
                f"there is no {axis.name} {shown(unknown[0])}; {suggestion(text, labels)}"
            )
        return sorted({labels.index(label) for label in wanted})
    values = np.array(axis.values, float)
    if ":" in text:
        first, _, last = text.partition(":")
        ends = sorted([_float(first or "-inf"), _float(last or "inf")])
        inside = (values >= ends[0]) & (values <= ends[1])
        if not inside.any():
            raise RefusalError(
                f"none lies there; the axis runs from {number(values[0])} to {number(values[-1])}"
            )
        return np.flatnonzero(inside).tolist()
    positions = set()
    for value in map(_float, text.split(",")):
        position = int(np.abs(values - np.clip(value, values.min(), values.max())).argmin())
        if not math.isclose(values[position], value, rel_tol=1e-5, abs_tol=1e-12):
            nearest = number(values[position])
            raise RefusalError(
                f"{number(value)} is not on the axis; the nearest value is {nearest}"
            )
        positions.add(position)
    return sorted(positions)


def _trades(cube: Readable, chosen: Pairs) -> Ints:
    """Those that have the chosen ids, and the chosen labels such as a name or a currency."""
    axis = cube.axes[axis_index(cube, TRADE)]
    is_kept = np.ones(len(axis), bool)
    for name, text in chosen:
        labels = (axis.as_coordinate() if name == TRADE else labels_of(cube)[name]).values
        distinct = Axis(name, tuple(dict.fromkeys(labels)), "1", name)
        is_kept &= np.isin(labels, [distinct.values[k] for k in _positions(distinct, text)])
    if not is_kept.any():
        raise RefusalError("no trade has all that is chosen; choose less")
    return np.flatnonzero(is_kept)


def usual_names(cube: Readable, others: Sequence[str], is_summed: bool) -> list[str]:
    """What is shown if no variable is named: a book's figures, or else the `others` that it has."""
    is_shown = is_money if is_summed else is_of_a_trade
    own = [name for name, variable in cube.variables.items() if is_shown(variable)]
    own = [name for name in own if not name.startswith("d_")]
    return own or [name for name in others if name in cube.variables] or list(cube.variables)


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
        """With `by`, the trades are added up by those labels, which become axes."""
        problems, labels = Problems(cube.name), labels_of(cube)
        chosen = [
            (label_name(name) if label_name(name) in labels else name, text)
            for name, text in chosen
        ]
        by = list(map(label_name, by or ()))
        for name in names:
            with problems.at(f"--var {name}"):
                _require_variable(cube, name, bool(derivative), bool(summed or by))
        if by := list(dict.fromkeys(by or ())):
            of_trades = [
                pair for pair in chosen if pair[0] in (TRADE, *labels_of(cube).keys() - {*by})
            ]
            chosen = [pair for pair in chosen if pair not in of_trades]
            summed = [name for name in summed if name != TRADE]
            with problems.at(f"--by {listed(by)}"):
                cube = Subtotals(cube, by, _trades(cube, of_trades) if of_trades else None)
            problems.raise_any()
        positions: list[Ints] = [np.arange(len(axis)) for axis in cube.axes]
        seen = set()
        if of_trades := [pair for pair in chosen if pair[0] in labels_of(cube)]:
            of_trades += [pair for pair in chosen if pair[0] == TRADE]
            chosen = [pair for pair in chosen if pair not in of_trades]
            with problems.at(f"--sel {of_trades[0][0]}"):
                positions[axis_index(cube, TRADE)] = _trades(cube, of_trades)
        for name, text in chosen:
            with problems.at(f"--sel {name}"):
                if (index := axis_index(cube, name)) in seen:
                    raise RefusalError(f"it is chosen twice; write --sel {name}=a,b for several")
                seen.add(index)
                positions[index] = np.array(_positions(cube.axes[index], text))
        selection = cls(cube, tuple(positions), tuple(dict.fromkeys(names)))
        if derivative is not None:
            with problems.at(f"--derivative {derivative}"):
                selection = selection._differentiated(ALIASES.get(derivative, derivative))
        for name, text in minus:
            with problems.at(f"--minus {name}"):
                found = _positions(cube.axes[index := axis_index(cube, name)], text)
                if len(found) > 1 or index in dict(selection.minus):
                    raise RefusalError("a change is from one value of an axis; name just one")
                selection = replace(selection, minus=(*selection.minus, (index, found[0])))
        for name in dict.fromkeys(summed):
            with problems.at(f"--sum {name}"):
                selection = replace(selection, summed=(*selection.summed, axis_index(cube, name)))
        if quantiles is not None:
            with problems.at("--quantiles"):
                selection = replace(selection, quantiles=_quantiles(selection, quantiles))
        problems.raise_any()
        return selection

    def _differentiated(self, name: str) -> "Selection":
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
        """That of the part which is read."""
        shape = [1 if d in self.summed else len(own) for d, own in enumerate(self.positions)]
        if self.quantiles:
            shape[self.quantiles[0]] = len(self.quantiles[1])
        return tuple(shape)

    @property
    def free(self) -> list[int]:
        return [d for d, length in enumerate(self.shape) if length > 1]

    @property
    def origin(self) -> str:
        """What is subtracted, in words."""
        axes = self.cube.axes
        return ", ".join(f"{axes[d].name} = {number(axes[d].values[k])}" for d, k in self.minus)

    def usual(self, dimension: int) -> int:
        """Where to hold an axis that nobody chose a value for: today, unless all changes are 0."""
        own = self.positions[dimension]
        others = own[[self.minus != ((dimension, position),) for position in own.tolist()]]
        own, axis = others if len(others) else own, self.cube.axes[dimension]
        today = place_of_today(self.cube, axis)
        return today if today is not None and today in own else usual_position(axis, own)

    def holding(self, dimensions: Sequence[int]) -> "Selection":
        """With one value left on axes that nobody chose one for. Money is added up over trades."""
        selection, variables = self, self.cube.variables
        adds_up = all(name in variables and is_money(variables[name]) for name in self.names)
        for d in dimensions:
            if adds_up and self.cube.axes[d].name == TRADE:
                selection = replace(selection, summed=(*selection.summed, d))
            else:
                selection = selection.fixing(d, selection.usual(d))
        return selection

    def keeping(self, dimension: int, positions: Ints) -> "Selection":
        kept = (positions if d == dimension else own for d, own in enumerate(self.positions))
        return replace(self, positions=tuple(kept))

    def fixing(self, dimension: int, position: int) -> "Selection":
        return self.keeping(dimension, np.array([position]))

    def in_pieces(self, most: int, whole: Sequence[int] = ()) -> Iterator["Selection"]:
        """Consecutive pieces, in C order, of about `most` cells. None cuts an axis in `whole`."""
        uncut = {*whole, *self.summed, *([self.quantiles[0]] if self.quantiles else [])}
        sides = [1 if d in uncut else length for d, length in enumerate(self.shape)]
        spanned = math.prod(len(self.positions[d]) for d in uncut - {*self.summed})
        pieces = slabs(tuple(sides), max(most // spanned, 1))
        for index in pieces.indices():
            kept = enumerate(zip(self.positions, pieces.box(index), strict=True))
            yield replace(self, positions=tuple(p if d in uncut else p[s] for d, (p, s) in kept))

    def read(self, most: int = MOST_READ) -> Part:
        if self.quantiles:
            return replace(self, quantiles=None).read(5 * most).quantiles(*self.quantiles)
        if (size := math.prod(self.shape)) > most:
            raise BadInputError(
                f"{self.cube.name}: --sel: {size:,} cells are more than the limit of "
                f"{most:,}; narrow an axis, as in --sel name=low:high"
            )
        if self.summed:
            dimension, inner = self.summed[-1], replace(self, summed=self.summed[:-1])
            every, step = self.positions[dimension], max(MOST_READ // size, 1)
            pieces = (
                inner.keeping(dimension, every[k : k + step]) for k in range(0, len(every), step)
            )
            totals = (piece.read(max(most, MOST_READ)).total(dimension) for piece in pieces)
            total = functools.reduce(lambda total, more: total.combined(more, +1), totals)
            if self.cube.axes[dimension].name == DATE and len(every) > 1:
                return replace(total, summed_levels=self._levels_in(total))
            return total
        if self.minus:
            plain = origin = replace(self, minus=())
            for dimension, position in self.minus:
                origin = origin.fixing(dimension, position)
            part, since = (
                plain.read(most).combined(origin.read(most), -1),
                f", {LESS} {self.origin}",
            )
            own = [
                v if v.name in FLAGS else replace(v, long_name=v.long_name + since)
                for v in part.variables
            ]
            return replace(part, variables=own)
        if self.derivative is not None:
            return reading.slopes(self.cube, self.positions, self.names, self.derivative)
        return reading.cells(self.cube, self.positions, self.names)

    def _levels_in(self, part: Part) -> tuple[str, ...]:
        """Return the variables that stand on a day, like a value, and are not earned over it."""
        # The part of a derivative has other names than those that were chosen.
        chosen = zip(self.names, part.variables, strict=True)
        no_levels = {*BOOKED, *FLAGS, "error_bp"}
        return tuple(variable.name for name, variable in chosen if name not in no_levels)


def _require_variable(cube: Readable, name: str, is_differentiated: bool, is_summed: bool) -> None:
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
    names = [axis.name for axis in selection.cube.axes]
    if SAMPLE not in names or names.index(SAMPLE) in selection.summed:
        raise RefusalError("they are taken over samples, and there are none; run with [samples]")
    words = [word.strip() for word in text.split(",")]
    levels = tuple(sorted({_float(w.rstrip("%")) / (100 if "%" in w else 1) for w in words}))
    if not 0 <= levels[0] <= levels[-1] <= 1:
        raise RefusalError("they must be from 0 to 1; write 0.01 for 1%")
    return names.index(SAMPLE), levels
