"""The values that the stages of loading hand to each other.

Later loads share them, so nothing may change their tables in place. What is wrong with a scenario
is left out of them, and is listed in the `Problems` that every stage is given.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.method import Method
from engine.model.parameters import Value, declared
from store.schema import Axis, Coordinate
from sweep.messages.problems import Problems
from sweep.reading.book.joining import Book
from sweep.reading.market.gathered import Gathered
from sweep.scenario.definition import has_implied_jump
from sweep.search.question import Search


@dataclass(frozen=True)
class Document:
    """A scenario as it is written, before any check."""

    #: What messages call it.
    name: str
    tables: Mapping[str, Any]
    #: The text of its file, or None if it was given as a mapping.
    text: str | None = None
    #: The folder that its paths start from.
    folder: Path = Path()

    @property
    def has_market(self) -> bool:
        return "market" in self.tables

    @property
    def has_book(self) -> bool:
        return "book" in self.tables

    def table(self, name: str, problems: Problems) -> Mapping[str, Any]:
        """Return the table of this name, or an empty one if it is missing or is no table."""
        table = self.tables.get(name, {})
        if isinstance(table, Mapping):
            return table
        problems.add(name, f"it must be a table; write [{name}] with its keys below")
        return {}


@dataclass(frozen=True)
class Parameters:
    """Every value that a scenario gives to a parameter, and the dimensions that they vary along."""

    #: The tables [parameters], [axes], [cases] and [names]. Until the method is settled, the axes
    #: and the cases also have its settings.
    fixed: Mapping[str, Value]
    axes: Mapping[str, list[Any]]
    cases: Mapping[str, Mapping[str, Value]]
    names: Mapping[str, Mapping[str, Value]]
    #: The dimensions that are no parameter, such as samples and trades, and what lies along them.
    dimensions: Mapping[str, Axis] = field(default_factory=dict)
    coordinates: tuple[Coordinate, ...] = ()
    #: The dimensions that the caller's arrays have brought, and whether each came with labels.
    array_dimensions: Mapping[str, bool] = field(default_factory=dict)

    @cached_property
    def given(self) -> Mapping[str, Sequence[Value]]:
        """Return every value that each parameter is given, anywhere in the scenario.

        A coordinate, which may be long, gives only its least and its greatest value.
        """
        given = {name: [value] for name, value in self.fixed.items()}
        given |= {name: list(points) for name, points in self.axes.items()}
        for coordinate in self.coordinates:
            values = coordinate.values
            if coordinate.name == "maturity":  # every maturity must be a standard tenor
                given[coordinate.name] = np.unique(values).tolist()
            elif declared(coordinate.name):
                given[coordinate.name] = np.unique([values.min(), values.max()]).tolist()
        for table in (*self.cases.values(), *self.names.values()):
            for name, value in table.items():
                given.setdefault(name, []).append(value)
        return given

    @cached_property
    def varying(self) -> frozenset[str]:
        """The names of the axes and the coordinates."""
        return frozenset([*self.axes, *(coordinate.name for coordinate in self.coordinates)])

    @cached_property
    def implies_jump(self) -> bool:
        """Whether some cell implies the jump of FX from the foreign quotes."""
        for coordinate in self.coordinates:
            if coordinate.name == "gamma_z" and coordinate.gaps:  # a gap stands for "implied"
                return True
        return has_implied_jump(self.fixed, self.cases)

    def is_left_out(self, name: str) -> bool:
        """Return whether some cells have a parameter's default only because nothing sets it."""
        if name in self.fixed or name in self.varying:
            return False
        return not self.cases or any(name not in case for case in self.cases.values())

    def with_fixed(self, name: str, value: Value) -> "Parameters":
        return replace(self, fixed={**self.fixed, name: value})

    def with_coordinates(self, *coordinates: Coordinate) -> "Parameters":
        return replace(self, coordinates=(*self.coordinates, *coordinates))

    def with_dimension(self, axis: Axis) -> "Parameters":
        return replace(self, dimensions={**self.dimensions, axis.name: axis})

    def with_number_for(self, name: str, word: str, number: float) -> "Parameters":
        """Put a number in the place of a word such as "market", in [parameters] and the cases."""

        def replaced(table: Mapping[str, Value]) -> Mapping[str, Value]:
            return {**table, name: number} if table.get(name) == word else table

        cases = {label: replaced(case) for label, case in self.cases.items()}
        return replace(self, fixed=replaced(self.fixed), cases=cases)

    def without(self, name: str) -> "Parameters":
        """Take a parameter out of [parameters], the cases and [names]."""

        def remaining(table: Mapping[str, Value]) -> dict[str, Value]:
            return {key: value for key, value in table.items() if key != name}

        return replace(
            self,
            fixed=remaining(self.fixed),
            cases={label: remaining(case) for label, case in self.cases.items()},
            names={label: remaining(table) for label, table in self.names.items()},
        )


@dataclass(frozen=True)
class Parsed:
    """A scenario's checked tables. No other file has been opened yet."""

    document: Document
    title: str
    parameters: Parameters
    #: The table [market] as it is written, and the checked keys of [method].
    market_table: Mapping[str, Any]
    method_table: Mapping[str, Any]


@dataclass(frozen=True)
class Sampling:
    """How a scenario's samples were made."""

    #: As the cube records it. It is empty if there are no samples.
    design: Mapping[str, Any] = field(default_factory=dict)
    #: For each sampled parameter whose heading says more: that heading, and the remark in it.
    remarks: Mapping[str, tuple[str, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Overridden:
    """A scenario with the caller's overrides and arrays, and with its samples."""

    document: Document
    title: str
    #: The text that a cube records. For a mapping, it is JSON.
    text: str
    parameters: Parameters
    market_table: Mapping[str, Any]
    method: Method
    #: The checked overrides that are no arrays.
    overrides: Mapping[str, Any]
    #: The keys of all overrides, with those of arrays.
    overridden_keys: frozenset[str]
    sampling: Sampling
    search: Search | None
    #: Today's values of the parameters that are swept, sampled or searched, where they are known.
    today: Mapping[str, float]


@dataclass(frozen=True)
class MarketAndBook:
    """What a scenario's other files hold. Either is None if it is not asked for, or is refused."""

    market: Gathered | None
    book: Book | None
