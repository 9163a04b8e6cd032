"""The tables of a scenario while they are being checked and overridden."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from difflib import get_close_matches
from typing import Any

import numpy as np

from engine.model.method import GRIDS, LEGS, SOLVERS, Method
from engine.model.parameters import ALIASES, PARAMETERS, Value, declared, parameter
from store.schema import Axis, Coordinate
from sweep.loading.overrides import CHOOSERS, MARKET_KEYS, METHOD_KEYS, OWNERS, apply
from sweep.market.doubts import Finding
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import shown, suggestion
from sweep.reading import values
from sweep.scenario.addresses import Addresses
from sweep.scenario.definition import has_implied_jump
from sweep.scenario.dimensions import CASE

MOST_CASES = 1000
TABLES = (
    "parameters",
    "axes",
    "method",
    "cases",
    "market",
    "derivatives",
    "book",
    "samples",
    "names",
    "groups",
)
_TOP_KEYS = ("title", "variables", *TABLES)


def _names_a_parameter(table: Any) -> bool:
    return isinstance(table, Mapping) and any(
        declared(f"x.{ALIASES.get(key, key)}") or _names_a_parameter(value)
        for key, value in table.items()
    )


def _is_an_address(key: str, value: Any) -> bool:
    """A table under a parameter's name, even a misspelt one, is a range."""
    if not isinstance(value, Mapping) or not value or declared(key):
        return False
    return not get_close_matches(key, [*PARAMETERS, *ALIASES], 1, 0.7)


def flattened(table: Mapping[str, Any], address: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads RURITA.quote_scale as a table within a table."""
    for key, value in table.items():
        if _is_an_address(str(key), value) or _names_a_parameter(value):
            yield from flattened(value, f"{address}{key}.")
        else:
            yield f"{address}{key}", value


class Draft:
    """What is wrong is left out, and listed in `problems`."""

    def __init__(self, document: Mapping[str, Any], problems: Problems) -> None:
        self.document, self.problems = document, problems
        self.overrides: dict[str, Any] = {}
        #: The parameters that the caller has given values or arrays.
        self.overridden: set[str] = set()
        #: The dimensions that are no parameter, and what varies along them.
        self.dimensions: dict[str, Axis] = {}
        self.coordinates: list[Coordinate] = []
        #: The dimensions that arrays have brought, and whether each came with labels.
        self.of_arrays: dict[str, bool] = {}
        #: For each sampled parameter whose heading says more: that heading, and the remark in it.
        self.remarks: dict[str, tuple[str, str]] = {}
        #: What was taken from each table, what is doubtful in it, and the estimates from that.
        self.readings: dict[str, Any] = {}
        self.findings: list[Finding] = []
        self.market_recovery: float | None = None
        self.doubtful_estimates: list[Coordinate] = []
        self.addresses = Addresses()
        #: The cells of each column of the trades, by its key.
        self.trade_columns: Mapping[str, Sequence[str]] = {}
        #: How the samples were drawn.
        self.design: dict[str, Any] = {}
        for key in document:
            if declared(ALIASES.get(key, str(key))) or key in METHOD_KEYS:
                table = "method" if key in METHOD_KEYS else "parameters"
                problems.add(key, f"it is outside any table; move it under [{table}]")
            elif key not in _TOP_KEYS:
                problems.add(str(key), f"unknown key; {suggestion(str(key), _TOP_KEYS)}")
        self.title = document.get("title", "")
        if not isinstance(self.title, str):
            problems.add("title", f"{shown(self.title)} is not text; put it in double quotes")

        parameters, axes = (dict(flattened(self.table(name))) for name in ("parameters", "axes"))
        self.fixed = self._changes("[parameters]", parameters)
        self.axes: dict[str, list[float]] = {}
        for key, name, given in self.named("[axes]", axes):
            with problems.at(f"[axes] {key}"):
                self.axes[name] = values.axis_values(parameter(name), given)
        self.cases = self._cases()
        swept = {name for key in axes if declared(name := ALIASES.get(key, str(key)))}
        for name in sorted(swept & {ALIASES.get(key, key) for key in parameters}):
            problems.add(name, "it is both fixed and swept; remove it from [parameters] or [axes]")
        for label, case in self.cases.items():
            for name in sorted(swept & case.keys()):
                problems.add(f"[cases.{label}] {name}", "it is also an axis; remove one of the two")
        #: Each name's own parameters.
        self.names = self._names()
        self.market = dict(self.table("market"))
        self.settings: dict[str, Any] = {}
        for key, value in self.table("method").items():
            with problems.at(f"[method] {key}"):
                self.settings[key] = _setting(key, value)

    def table(self, name: str) -> Mapping[str, Any]:
        table = self.document.get(name, {})
        if isinstance(table, Mapping):
            return table
        self.problems.add(name, f"it must be a table; write [{name}] with its keys below")
        return {}

    def named(self, where: str, table: Mapping[str, Any]) -> Iterator[tuple[str, str, Any]]:
        seen: dict[str, str] = {}
        for key, value in flattened(table):
            name = None
            with self.problems.at(f"{where} {key}"):
                if key in METHOD_KEYS:
                    raise RefusalError("it is not a parameter; move it under [method]")
                if key == "variables":
                    raise RefusalError("it is not a parameter; move it to the top of the file")
                name = values.parameter_name(str(key))
            if name in seen:
                self.problems.add(f"{where} {key}", f"it is the same as {seen[name]}; keep one")
            elif name:
                seen[name] = key
                yield key, name, value

    def _changes(self, where: str, table: Mapping[str, Any]) -> dict[str, Value]:
        changes = {}
        for key, name, value in self.named(where, table):
            with self.problems.at(f"{where} {key}"):
                changes[name] = values.number_or_word(parameter(name), value)
        return changes

    def _cases(self) -> dict[str, dict[str, Value]]:
        table, cases = self.table("cases"), {}
        if len(table) > MOST_CASES:
            self.problems.add("[cases]", f"there are more than {MOST_CASES:,}; use axes instead")
            return {}
        for label, changes in table.items():
            if not isinstance(label, str) or not label.strip() or "\0" in label:
                self.problems.add("[cases]", f"{shown(label)} is no name; name the case in words")
            elif not isinstance(changes, Mapping):
                self.problems.add(f"[cases] {label}", "a case is a table; write [cases.NAME]")
            else:
                cases[label] = self._changes(f"[cases.{label}]", changes)
        return cases

    def _names(self) -> dict[str, dict[str, Value]]:
        names = {}
        for label, changes in self.table("names").items():
            if isinstance(changes, Mapping):
                names[str(label)] = self._changes(f"[names.{label}]", changes)
            else:
                self.problems.add(f"[names] {label}", "a name has a table; write [names.NAME]")
        return names

    def override(self, overrides: Mapping[str, Any]) -> None:
        for key, value in overrides.items():
            with self.problems.at(f"override {key}"):
                if key == CASE:
                    self.overrides[CASE] = values.choice(value, tuple(self.cases))
                elif key in CHOOSERS:
                    if "market" not in self.document:
                        raise RefusalError(
                            "it chooses among markets, so it needs [market]; add that"
                        )
                    self.overrides[key] = _plainly(value)
                elif key in MARKET_KEYS:
                    self.overrides[key] = values.keyword(value, MARKET_KEYS[key])
                    if "market" not in self.document:
                        raise RefusalError("it is a key of [market], so it needs that; add it")
                elif key in METHOD_KEYS:
                    self.overrides[key] = _setting(key, value)
                else:
                    name = values.parameter_name(str(key), (*METHOD_KEYS, CASE, *CHOOSERS))
                    own = values.number_or_word(parameter(name), value)
                    if self.overrides.setdefault(name, own) != own:
                        raise RefusalError(f"it is the same as {name}, which is set too; keep one")
        tables: dict[str, Any] = {
            "parameters": self.fixed,
            "axes": self.axes,
            "cases": self.cases,
            "method": self.settings,
            "market": self.market,
            "names": self.names,
        }
        apply(tables, self.overrides)
        self.overridden |= self.overrides.keys()
        self.cases = tables.get("cases", {})

    def keep_cases(self, labels: Iterable[Any]) -> None:
        with self.problems.at(f"override {CASE}"):
            kept = {values.choice(str(label), tuple(self.cases)) for label in labels}
            if not kept:
                raise RefusalError("it is empty; name a case")
            self.cases = {label: case for label, case in self.cases.items() if label in kept}

    def release(self, name: str) -> None:
        """Take a parameter from the fixed ones and from the cases, since it is to vary."""
        for table in (self.fixed, *self.cases.values(), *self.names.values()):
            table.pop(name, None)
        self.overridden.add(name)
        if name == "maturity":
            self.market.pop("maturity_date", None)

    def replace_word(self, name: str, word: str, value: float) -> None:
        for table in (self.fixed, *self.cases.values()):
            if table.get(name) == word:
                table[name] = value

    @property
    def implies_jump(self) -> bool:
        is_along = any(each.name == "gamma_z" and each.gaps for each in self.coordinates)
        return is_along or has_implied_jump(self.fixed, self.cases)

    def is_left_out(self, name: str) -> bool:
        """Whether some cells have a parameter's default only because nothing sets it."""
        is_set = name in (*self.fixed, *self.axes, *(each.name for each in self.coordinates))
        return not (is_set or (self.cases and all(name in case for case in self.cases.values())))

    def given(self) -> dict[str, list[Value]]:
        """The values of each parameter that the scenario names; of many, perhaps just the ends."""
        given = {name: [value] for name, value in self.fixed.items()}
        given |= {name: list(points) for name, points in self.axes.items()}
        for each in (each for each in self.coordinates if declared(each.name)):
            ends = (
                each.values if each.name == "maturity" else [each.values.min(), each.values.max()]
            )
            given[each.name] = np.unique(ends).tolist()
        for case in (*self.cases.values(), *self.names.values()):
            for name, value in case.items():
                given[name] = [*given.get(name, []), value]
        return given

    def method(self) -> Method:
        solver = self.settings.get("solver", "reduced")
        for key, owner in OWNERS.items():
            usual = getattr(Method, key)
            if solver != owner and self.settings.get(key, usual) != usual:
                cure = f'remove it, or set solver = "{owner}"'
                self.problems.add(f"[method] {key}", f'solver = "{solver}" has no {key}; {cure}')
        of_market = {}
        for key in MARKET_KEYS.keys() & self.market.keys():
            with self.problems.at(f"[market] {key}"):
                of_market[key] = values.keyword(self.market[key], MARKET_KEYS[key])
        return Method(**{"tolerance": SOLVERS[solver], **self.settings, **of_market})


def _setting(key: str, value: Any) -> Any:
    choices = {"solver": tuple(SOLVERS), "legs": LEGS, "grid": GRIDS}
    if key in choices:
        return values.keyword(value, choices[key])
    if key == "interpolate":
        if (word := str(value).lower()) not in ("true", "false"):
            raise RefusalError(f"{shown(value)} is neither true nor false; write one of those")
        return word == "true"
    if key == "paths":
        return values.whole(value, 100, 10**9)
    if key == "seed":
        return values.whole(value, 0, 2**63 - 1)
    if key == "tolerance":
        if not 0 < values.finite(value) < 1:
            raise RefusalError(
                f"{shown(value)} must be above 0 and below 1; it is relative, so write 1e-4 "
                "for 0.01 bp on 100 bp"
            )
        return float(value)
    if ALIASES.get(key, key) in PARAMETERS:
        raise RefusalError("it is a parameter; move it under [parameters]")
    raise RefusalError(f"unknown key; {suggestion(str(key), METHOD_KEYS)}")


def _plainly(value: Any) -> Any:
    """Names or dates as the text that a cube can record. [market] checks them."""
    if isinstance(value, Mapping):
        return {key: _plainly(each) for key, each in value.items()}
    if isinstance(value, slice):
        ends = {"start": value.start, "stop": value.stop}
        return {key: _plainly(day) for key, day in ends.items() if day is not None}
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        array = np.asarray(value)
        return _plainly(array[()]) if array.ndim == 0 else [_plainly(each) for each in array]
    if isinstance(value, list | tuple):
        return [_plainly(each) for each in value]
    return str(value)[:10] if isinstance(value, date | np.datetime64) else str(value)
