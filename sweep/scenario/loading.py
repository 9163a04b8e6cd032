"""Read a scenario file, or a mapping of the same shape, and apply overrides to it."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from engine import solvers
from engine.model.method import GRIDS, LEGS, SOLVERS, Method
from engine.model.parameters import ALIASES, DEFAULTS, PARAMETERS
from engine.model.prices import NOT_SEMI_DEFINITE
from sweep.errors import BadInputError
from sweep.input import values
from sweep.input.grids import is_frame
from sweep.input.toml import parse
from sweep.market.table import read_market
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import shown, suggestion
from sweep.scenario.overrides import METHOD_KEYS, OWNERS, apply
from sweep.scenario.resolved import CASE, Scenario, case_axis, parameter_axis
from sweep.scenario.validity import any_valid, correlation_names

Source = str | os.PathLike[str] | Mapping[str, Any] | None

MOST_CELLS = 10**9
MOST_CASES = 1000
_SHORTEST = 0.001
_TABLES = ("parameters", "axes", "method", "cases", "market")


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """The checked scenario. Raises BadInputError with everything that is wrong."""
    if source is None or isinstance(source, Mapping):
        document = source or {}
        name, folder, text = "scenario" * (source is not None), Path(), None
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        (text, document), name, folder = parse(path), os.fspath(source), path.parent
    else:
        raise BadInputError(f"{shown(source)} is no scenario; give a file or a mapping")
    if not isinstance(overrides, Mapping | None):
        raise BadInputError('overrides: it must be a mapping, such as {"R0": 0.4}')
    draft = _Draft(document, Problems(name))
    draft.override(overrides or {})
    return draft.finish(text, folder)


def _jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _jsonable(each) for key, each in value.items()}
    if is_frame(value) and value.size > 1000:
        return f"a table of {len(value):,} rows"
    if is_frame(value) and value.ndim == 2:
        return _jsonable(value.to_dict())
    if hasattr(value, "__array__"):
        return _jsonable(np.asarray(value).tolist())
    if isinstance(value, list | tuple | range):
        return [_jsonable(each) for each in value]
    return value if isinstance(value, str | int | float | None) else str(value)


class _Draft:
    """The tables of a scenario while they are being checked. What is wrong is left out."""

    def __init__(self, document: Mapping[str, Any], problems: Problems) -> None:
        self.document, self.problems = document, problems
        self.overrides: dict[str, Any] = {}
        for key in document:
            if ALIASES.get(key, key) in PARAMETERS or key in METHOD_KEYS:
                table = "method" if key in METHOD_KEYS else "parameters"
                problems.add(key, f"it is outside any table; move it under [{table}]")
            elif key not in ("title", *_TABLES):
                problems.add(str(key), f"unknown key; {suggestion(str(key), ('title', *_TABLES))}")
        self.title = document.get("title", "")
        if not isinstance(self.title, str):
            problems.add("title", f"{shown(self.title)} is not text; put it in double quotes")

        parameters, axes = self._table("parameters"), self._table("axes")
        self.fixed = self._changes("[parameters]", parameters)
        self.axes: dict[str, list[float]] = {}
        for key, name, given in self._named("[axes]", axes):
            with problems.at(f"[axes] {key}"):
                self.axes[name] = values.axis_values(PARAMETERS[name], given)
        self.cases = self._cases()
        swept = {ALIASES.get(key, key) for key in axes} & PARAMETERS.keys()
        for name in sorted(swept & {ALIASES.get(key, key) for key in parameters}):
            problems.add(name, "it is both fixed and swept; remove it from [parameters] or [axes]")
        for label, case in self.cases.items():
            for name in sorted(swept & case.keys()):
                problems.add(f"[cases.{label}] {name}", "it is also an axis; remove one of the two")
        self.market = dict(self._table("market"))
        self.settings: dict[str, Any] = {}
        for key, value in self._table("method").items():
            with problems.at(f"[method] {key}"):
                self.settings[key] = _setting(key, value)

    def _table(self, name: str) -> Mapping[str, Any]:
        table = self.document.get(name, {})
        if isinstance(table, Mapping):
            return table
        self.problems.add(name, f"it must be a table; write [{name}] with its keys below")
        return {}

    def _named(self, where: str, table: Mapping[str, Any]) -> Iterator[tuple[str, str, Any]]:
        seen: dict[str, str] = {}
        for key, value in table.items():
            name = None
            with self.problems.at(f"{where} {key}"):
                if key in METHOD_KEYS:
                    raise RefusalError("it is not a parameter; move it under [method]")
                name = values.parameter_name(str(key))
            if name in seen:
                self.problems.add(f"{where} {key}", f"it is the same as {seen[name]}; keep one")
            elif name:
                seen[name] = key
                yield key, name, value

    def _changes(self, where: str, table: Mapping[str, Any]) -> dict[str, float]:
        changes = {}
        for key, name, value in self._named(where, table):
            with self.problems.at(f"{where} {key}"):
                changes[name] = values.parameter_value(PARAMETERS[name], value)
        return changes

    def _cases(self) -> dict[str, dict[str, float]]:
        table, cases = self._table("cases"), {}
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

    def override(self, overrides: Mapping[str, Any]) -> None:
        for key, value in overrides.items():
            with self.problems.at(f"override {key}"):
                if key == CASE:
                    self.overrides[CASE] = values.choice(value, tuple(self.cases))
                elif key in METHOD_KEYS:
                    self.overrides[key] = _setting(key, value)
                else:
                    name = values.parameter_name(str(key), (*METHOD_KEYS, CASE))
                    self.overrides[name] = values.parameter_value(PARAMETERS[name], value)
        tables: dict[str, Any] = {
            "parameters": self.fixed,
            "axes": self.axes,
            "cases": self.cases,
            "method": self.settings,
            "market": self.market,
        }
        apply(tables, self.overrides)
        self.cases = tables.get("cases", {})

    def _method(self) -> Method:
        solver = self.settings.get("solver", "reduced")
        for key, owner in OWNERS.items():
            if solver != owner and self.settings.get(key, getattr(Method, key)) != getattr(
                Method, key
            ):
                cure = f'remove it, or set solver = "{owner}"'
                self.problems.add(f"[method] {key}", f'solver = "{solver}" has no {key}; {cure}')
        return Method(**{"tolerance": SOLVERS[solver], **self.settings})

    def finish(self, text: str | None, folder: Path) -> Scenario:
        problems, method = self.problems, self._method()
        axes = [case_axis(list(self.cases))] if self.cases else []
        axes += [parameter_axis(name, points) for name, points in self.axes.items()]
        if (size := math.prod(map(len, axes))) > MOST_CELLS:
            limit = f"the limit of {MOST_CELLS:,}"
            problems.add("[axes]", f"{size:,} cells are more than {limit}; use fewer points")
            problems.raise_any()
        fixed = {k: v for k, v in (DEFAULTS | self.fixed).items() if k not in self.axes}

        market = None
        if "market" in self.document:
            given = {name: [value] for name, value in self.fixed.items()} | self.axes
            for case in self.cases.values():
                for name, value in case.items():
                    given[name] = [*given.get(name, []), value]
            market = read_market(self.market, folder, given, problems)
            if market and market.maturity_date:
                fixed["maturity"] = (market.maturity_date - market.trade_date).days / 365

        if text is None:
            text = "" if problems.found else json.dumps(_jsonable(self.document), indent=1)
        elif not any(self.document.get(table) for table in _TABLES):
            problems.notes.append(
                f"{Path(problems.source).name} sets nothing, so the defaults are priced"
            )
        cases = {k: {n: v for n, v in c.items() if n in fixed} for k, c in self.cases.items()}
        scenario = Scenario(
            problems.source,
            self.title,
            text,
            self.overrides,
            fixed,
            tuple(axes),
            method,
            cases,
            market,
            tuple(problems.notes),
        )
        if "market" not in self.document and scenario.cells["maturity"].min() < _SHORTEST:
            cure = "only with [market] is 0 a contract, the 0M one"
            problems.add("maturity", f"it must be at least {_SHORTEST} years; {cure}")
        for objection in solvers.objections(scenario.cells, method, "market" in self.document):
            problems.add("", objection)
        if not any_valid(scenario.cells):
            every = " in any cell" * bool(axes)
            names = ", ".join(correlation_names(scenario.cells))
            problems.add(names, f"{NOT_SEMI_DEFINITE}{every}; bring them closer to 0")
        problems.raise_any()
        return scenario


def _setting(key: str, value: Any) -> Any:
    choices = {"solver": tuple(SOLVERS), "legs": LEGS, "grid": GRIDS}
    if key in choices:
        return values.keyword(value, choices[key])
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
