"""What a search asks, and the variables that hold its answer."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from engine.model.parameters import CORRELATIONS, parameter, split_address
from store.schema import Variable
from sweep.messages.words import listed, number

EQUALS, CHANGE, MINIMUM, MAXIMUM = "equals", "change", "minimum", "maximum"
#: The axis of several targets, and the name of each cell's target among its numbers.
TARGET = "target"
MOST_PARAMETERS = 12
MARGIN = Variable("correlation_margin", "1", "least eigenvalue of the correlations found")
#: Below this margin, the correlations are at the edge of those that are valid.
_NO_MARGIN = 1e-5


def found(name: str) -> str:
    """Return the name of the variable that holds the value found for a searched parameter."""
    return f"found_{name}"


def at_bound(name: str) -> str:
    """Return the name of the variable that says on which of its bounds a parameter was found."""
    return f"at_bound_{name}"


def reach_of(name: str) -> str:
    """Return the name, among a cell's numbers, of the flag that a searched parameter moves it."""
    return f"reach_of_{name}"


@dataclass(frozen=True)
class Search:
    """The table [search]. A cube records these fields under their names."""

    variable: str
    #: EQUALS, CHANGE, MINIMUM or MAXIMUM.
    kind: str
    #: The lower and the upper bound of each searched parameter.
    over: Mapping[str, tuple[float, float]]
    #: The target of all cells. It is None for an extreme, and where the targets are an axis.
    target: float | None = None

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Search":
        over = {name: (low, high) for name, (low, high) in stored["over"].items()}
        return cls(stored["variable"], stored["kind"], over, stored["target"])

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def is_extreme(self) -> bool:
        return self.kind in (MINIMUM, MAXIMUM)

    @property
    def reads_today(self) -> bool:
        """Whether its cells are also valued with the searched parameters at today's values."""
        return self.kind != EQUALS

    @property
    def moves_correlations(self) -> bool:
        return any(split_address(name)[1] in CORRELATIONS for name in self.over)

    @property
    def widths(self) -> dict[str, float]:
        """The width of the range of each variable that says where a point was found."""
        widths = {found(name): high - low for name, (low, high) in self.over.items()}
        return widths | {MARGIN.name: 1.0}

    @property
    def today_name(self) -> str:
        return f"today_{self.variable}"

    @property
    def change_name(self) -> str:
        return f"change_{self.variable}"

    def answers(self, variable: Variable) -> list[Variable]:
        """Return the variables that it adds to a cube, given the one that it is about."""
        answers = []
        for name in self.over:
            if self.is_extreme:
                meaning = f"the {name} at the {self.kind} found for {self.variable}"
            else:
                meaning = f"the {name} at which {self._subject} meets its target"
            answers.append(Variable(found(name), parameter(name).unit, meaning))
        if self.is_extreme:
            meaning = "-1 if {} is on its lower bound, 1 on its upper, and else 0"
            answers += [Variable(at_bound(name), "1", meaning.format(name)) for name in self.over]
            answers += [MARGIN] if self.moves_correlations else []
        if self.reads_today:
            units, meaning = variable.units, variable.long_name
            answers.append(Variable(self.today_name, units, f"{meaning} at today's parameters"))
            answers.append(Variable(self.change_name, units, f"change of {meaning} from today"))
        return answers

    @property
    def _subject(self) -> str:
        return f"the change of {self.variable}" if self.kind == CHANGE else self.variable

    @property
    def in_words(self) -> str:
        """The question as a phrase, such as "where basis is -90, over gamma_z from -1 to 0"."""
        ranges = [f"{name} from {number(a)} to {number(b)}" for name, (a, b) in self.over.items()]
        if self.is_extreme:
            return f"the {self.kind} of {self.variable}, over {', '.join(ranges)}"
        target = "its target" if self.target is None else f"{self.target:,.15g}"
        return f"where {self._subject} is {target}, over {ranges[0]}"

    @property
    def caveat(self) -> str:
        further = "lower" if self.kind == MINIMUM else "higher"
        return f"The {self.kind} is the best that was found; a {further} one cannot be ruled out."

    def remarks(self, cell: Mapping[str, float]) -> Iterator[str]:
        """Yield the sentences that must go with one cell's extreme, given its variables."""
        yield self.caveat
        sides = {-1: "lower", 1: "upper"}
        bounds = [
            f"the {sides[side]} bound of {name}"
            for name in self.over
            if (side := round(cell[at_bound(name)])) in sides
        ]
        if bounds:
            yield f"It rests on {listed(bounds, MOST_PARAMETERS)}, so wider bounds may move it."
        else:
            yield "It rests on none of the bounds."
        if cell.get(MARGIN.name, 1.0) < _NO_MARGIN:
            yield "It lies at the edge of the valid correlations, where their matrix is singular."
