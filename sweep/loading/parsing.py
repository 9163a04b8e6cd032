"""The first stage of loading: check the tables of a scenario, and open no other file."""

from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from engine.model.method import CELL_SETTINGS, GRIDS, HAZARDS, LEGS, SOLVERS, WORDS
from engine.model.parameters import ALIASES, PARAMETERS, Parameter, Value, declared, parameter
from sweep.loading.memory import remembered_tables
from sweep.loading.overrides import METHOD_KEYS
from sweep.loading.stages import Document, Parameters, Parsed
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import shown, suggestion
from sweep.reading import values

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
    "search",
    "today",
)
_TOLERANCES = Parameter("tolerance", 1e-4, 0, 1, "1", "tolerance", "it is relative, as in 1e-4")
_TOP_KEYS = ("extends", "title", "variables", *TABLES)


def parse(document: Document, problems: Problems) -> Parsed:
    """Return the checked tables. Those of a file are remembered while its text stays the same."""
    if document.text is None:
        return _parse(document, problems)
    key = (document.name, document.folder, document.text)
    return remembered_tables(lambda: _parse(document, problems), key, problems)


def _parse(document: Document, problems: Problems) -> Parsed:
    """Check a scenario's title, parameters and [method], and add what is wrong to `problems`."""
    _check_top_keys(document, problems)
    title = document.tables.get("title", "")
    if not isinstance(title, str):
        problems.add("title", f"{shown(title)} is not text; put it in double quotes")
    parameters = _parameters(document, problems)
    market_table = document.table("market", problems)
    method_table = {}
    for key, value in document.table("method", problems).items():
        with problems.at(f"[method] {key}"):
            method_table[key] = method_setting(key, value)
    return Parsed(document, title, parameters, market_table, method_table)


def _check_top_keys(document: Document, problems: Problems) -> None:
    for key in document.tables:
        if key in METHOD_KEYS:
            problems.add(key, "it is outside any table; move it under [method]")
        elif declared(ALIASES.get(key, str(key))):
            problems.add(key, "it is outside any table; move it under [parameters]")
        elif key not in _TOP_KEYS:
            problems.add(str(key), f"unknown key; {suggestion(str(key), _TOP_KEYS)}")


def _parameters(document: Document, problems: Problems) -> Parameters:
    """Read [parameters], [axes], [cases] and [names], and report what is both set and swept."""
    fixed_table = dict(flattened(document.table("parameters", problems)))
    axes_table = dict(flattened(document.table("axes", problems)))
    fixed = _parameter_values("[parameters]", fixed_table, problems)
    axes = {}
    for key, name, points in parameter_entries("[axes]", axes_table, problems, CELL_SETTINGS):
        with problems.at(f"[axes] {key}"):
            axes[name] = axis_of(name, points)
    cases = _cases(document.table("cases", problems), problems)

    # These go by the keys as written, so that a clash is told even where a value is refused.
    swept = set(filter(declared, (ALIASES.get(key, key) for key in axes_table)))
    for name in sorted(swept & {ALIASES.get(key, key) for key in fixed_table}):
        problems.add(name, "it is both fixed and swept; remove it from [parameters] or [axes]")
    swept |= axes_table.keys() & set(CELL_SETTINGS)
    for label, case in cases.items():
        for name in sorted(swept & case.keys()):
            problems.add(f"[cases.{label}] {name}", "it is also an axis; remove one of the two")
    return Parameters(fixed, axes, cases, _names(document.table("names", problems), problems))


def _cases(table: Mapping[str, Any], problems: Problems) -> dict[str, dict[str, Value]]:
    """Return the parameter values that each case of [cases] sets, by its label."""
    if len(table) > MOST_CASES:
        problems.add("[cases]", f"there are more than {MOST_CASES:,}; use axes instead")
        return {}
    cases = {}
    for label, changes in table.items():
        if not isinstance(label, str) or not label.strip() or "\0" in label:
            problems.add("[cases]", f"{shown(label)} is no name; name the case in words")
        elif not isinstance(changes, Mapping):
            problems.add(f"[cases] {label}", "a case is a table; write [cases.NAME]")
        else:
            cases[label] = _parameter_values(f"[cases.{label}]", changes, problems, CELL_SETTINGS)
    return cases


def _names(table: Mapping[str, Any], problems: Problems) -> dict[str, dict[str, Value]]:
    names = {}
    for label, changes in table.items():
        if isinstance(changes, Mapping):
            names[str(label)] = _parameter_values(f"[names.{label}]", changes, problems)
        else:
            problems.add(f"[names] {label}", "a name has a table; write [names.NAME]")
    return names


def _parameter_values(
    where: str, table: Mapping[str, Any], problems: Problems, settings: Collection[str] = ()
) -> dict[str, Value]:
    checked = {}
    for key, name, value in parameter_entries(where, table, problems, settings):
        with problems.at(f"{where} {key}"):
            if name in settings:
                checked[name] = _cell_setting(name, value)
            else:
                checked[name] = values.number_or_word(parameter(name), value)
    return checked


def _cell_setting(key: str, value: Any) -> Any:
    return values.keyword(value, HAZARDS) if key == "hazard" else method_setting(key, value)


def axis_of(name: str, given: Any) -> list[Any]:
    """Return the values of an axis: numbers in ascending order, or words as they are written."""
    if name == "tolerance":
        return [_cell_setting(name, value) for value in values.axis_values(_TOLERANCES, given)]
    if name not in WORDS:
        return values.axis_values(parameter(name), given)
    if isinstance(given, str | Mapping) or not np.iterable(given):
        example = ", ".join(map(shown, WORDS[name][:2]))
        raise RefusalError(f"{shown(given)} is not an axis; write a list, as in [{example}]")
    words = [_cell_setting(name, word) for word in np.asarray(given, object).tolist()]
    if not words or len(set(words)) < len(words):
        raise RefusalError("an axis has one value or more, and each of them once; correct it")
    return words


def parameter_entries(
    where: str, table: Mapping[str, Any], problems: Problems, settings: Collection[str] = ()
) -> Iterator[tuple[str, str, Any]]:
    """Yield each key that names a parameter, that parameter's usual name, and the raw value.

    The keys in `settings` are those of the method that the table may also have.
    """
    key_by_name: dict[str, str] = {}
    for key, value in flattened(table):
        if key in settings:
            yield key, key, value
            continue
        name = None
        with problems.at(f"{where} {key}"):
            if key in METHOD_KEYS:
                raise RefusalError("it is not a parameter; move it under [method]")
            if key == "variables":
                raise RefusalError("it is not a parameter; move it to the top of the file")
            name = values.parameter_name(str(key))
        if name in key_by_name:
            problems.add(f"{where} {key}", f"it is the same as {key_by_name[name]}; keep one")
        elif name:
            key_by_name[name] = key
            yield key, name, value


def flattened(table: Mapping[str, Any], address: str = "") -> Iterator[tuple[str, Any]]:
    """Yield entries with their dotted keys, since TOML nests RURITA.quote_scale in a table."""
    for key, value in table.items():
        if _is_an_address(str(key), value) or _holds_a_parameter(value):
            yield from flattened(value, f"{address}{key}.")
        else:
            yield f"{address}{key}", value


def _is_an_address(key: str, value: Any) -> bool:
    """Return whether a key is a name, a group or a currency, with a table of its parameters.

    A table under a parameter's name, even a misspelt one, is a range instead.
    """
    if not isinstance(value, Mapping) or not value or declared(key):
        return False
    return not get_close_matches(key, [*PARAMETERS, *ALIASES], n=1, cutoff=0.7)


def _holds_a_parameter(table: Any) -> bool:
    """Return whether a table has, at any depth, a key that may follow an address."""
    if not isinstance(table, Mapping):
        return False
    return any(
        declared(f"ADDRESS.{ALIASES.get(key, key)}") or _holds_a_parameter(value)
        for key, value in table.items()
    )


def method_setting(key: str, value: Any) -> Any:
    """Return the checked value of a key of [method]."""
    choices = {"solver": tuple(SOLVERS), "legs": LEGS, "grid": GRIDS}
    if key in choices:
        return values.keyword(value, choices[key])
    if key == "interpolate":
        word = str(value).lower()
        if word not in ("true", "false"):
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
