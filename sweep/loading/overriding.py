"""The second stage of loading: apply the caller's overrides and arrays, and add the samples."""

import json
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.method import CELL_SETTINGS
from engine.model.parameters import ALIASES, parameter
from sweep.loading.arrays import is_array, with_arrays
from sweep.loading.checking.scope import notes_on_replaced_shocks
from sweep.loading.methods import settle_method, without_idle_settings
from sweep.loading.overrides import CHOOSERS, MARKET_KEYS, METHOD_KEYS, TABLE_KEYS, with_overrides
from sweep.loading.parsing import TABLES, axis_of, method_setting
from sweep.loading.sampling.designs import with_samples
from sweep.loading.searching import (
    marks_under_arrays,
    read_today,
    searched_names,
    with_search,
    with_today,
    without_searched,
)
from sweep.loading.stages import Document, Overridden, Parameters, Parsed, Sampling
from sweep.messages.problems import Problems, RefusalError
from sweep.reading import values
from sweep.reading.tables.files.grids import is_frame
from sweep.scenario.dimensions import CASE


def override(
    parsed: Parsed, overrides: Mapping[str, Any], problems: Problems, *, allows_arrays: bool
) -> Overridden:
    """Apply the caller's overrides to a parsed scenario, and settle its dimensions.

    Whole tables go first, and then single values, the method, the samples, any arrays and the
    search. An overridden parameter is no longer sampled, swept or searched. What is wrong is added
    to `problems`.
    """
    tables = {key: value for key, value in overrides.items() if key in TABLE_KEYS}
    overrides = _without(overrides, tables)
    written = parsed.document
    parsed = _with_tables(parsed, tables, overrides, problems) if tables else parsed
    document = parsed.document

    problems.notes += notes_on_replaced_shocks(parsed.parameters, overrides)
    arrays = _arrays_among(overrides) if allows_arrays else {}
    scalars = _checked_overrides(_without(overrides, arrays), parsed, problems)
    parsed = with_overrides(parsed, scalars)

    for key in arrays:
        if ALIASES.get(key, key) in scalars:
            problems.add(f"override {key}", "it is also given as a number; keep one")
    parameters = parsed.parameters
    if CASE in arrays:
        parameters = _with_only_cases(parameters, arrays.pop(CASE), problems)
    names_of_arrays = [ALIASES.get(key, key) for key in arrays]
    overridden_keys = frozenset([*scalars, *names_of_arrays])
    marks = read_today(document, problems)
    replaced_marks = marks_under_arrays(parameters, names_of_arrays)
    for name in names_of_arrays:
        parameters = parameters.without(name)
    market_table = _without(parsed.market_table, names_of_arrays)
    if "maturity" in names_of_arrays:
        market_table.pop("maturity_date", None)

    parameters = _with_axes_of_settings(parameters, arrays, problems)
    arrays = _without(arrays, CELL_SETTINGS)
    method_table = _without(parsed.method_table, names_of_arrays)
    if "solver" in names_of_arrays or CASE in overrides:
        method_table = without_idle_settings(method_table, parameters, overrides)
    method, parameters = settle_method(
        parameters, method_table, market_table if document.has_market else None, problems
    )

    # The samples come first, since an array may lie along them.
    sampling = Sampling()
    if "samples" in document.tables:
        not_sampled = {*overridden_keys, *(searched_names(document) if "search" in tables else ())}
        parameters, sampling = with_samples(parameters, document, not_sampled, marks, problems)
    parameters = with_arrays(parameters, arrays, document, problems)
    parameters, search = with_search(parameters, document, overridden_keys, problems)
    marks = {k: v for k, v in replaced_marks.items() if k in parameters.varying} | marks
    parameters, today = with_today(parameters, marks, search, overridden_keys, problems)

    if document.text is not None and not any(document.tables.get(name) for name in TABLES):
        problems.notes.append(
            f"{Path(document.name).name} sets nothing, so the defaults are priced"
        )
    return Overridden(
        document=document,
        title=parsed.title,
        text=_recorded_text(written, problems),
        parameters=parameters,
        market_table=market_table,
        method=method,
        overrides=scalars | _jsonable(tables),
        overridden_keys=overridden_keys,
        sampling=sampling,
        search=search,
        today=today,
    )


def _without(table: Mapping[str, Any], keys: Container[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _with_axes_of_settings(
    parameters: Parameters, arrays: Mapping[str, Any], problems: Problems
) -> Parameters:
    """Return the parameters with an axis for each setting of the method that is given as a list."""
    axes = dict(parameters.axes)
    for key, given in arrays.items():
        if key in CELL_SETTINGS:
            with problems.at(f"override {key}"):
                axes[key] = axis_of(key, given)
    return replace(parameters, axes=axes)


def _with_tables(
    parsed: Parsed, tables: Mapping[str, Any], others: Mapping[str, Any], problems: Problems
) -> Parsed:
    """Return the scenario with the caller's `variables`, `derivatives`, `search` and `today`.

    Each replaces the scenario's own, except that the marks of `today` are added to those there.
    """
    document = parsed.document
    merged = {**document.tables, **tables}
    if isinstance(tables.get("today"), Mapping):
        merged["today"] = read_today(document, problems) | dict(tables["today"])
    merged = {key: table for key, table in merged.items() if key not in tables or table is not None}
    parsed = replace(parsed, document=replace(document, tables=merged))
    if "search" not in tables:
        return parsed
    searched = searched_names(parsed.document)
    for key in others:
        if ALIASES.get(key, key) in searched:
            problems.add(f"override {key}", "it is also searched; give today's value in `today`")
    return replace(parsed, parameters=without_searched(parsed.parameters, searched))


def _arrays_among(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the overrides that are arrays. A list of names or dates only chooses markets."""
    return {
        key: value for key, value in overrides.items() if is_array(value) and key not in CHOOSERS
    }


def _checked_overrides(
    overrides: Mapping[str, Any], parsed: Parsed, problems: Problems
) -> dict[str, Any]:
    """Return the overrides with checked values, and with each parameter under its usual name."""
    has_market = parsed.document.has_market
    checked: dict[str, Any] = {}
    for key, value in overrides.items():
        with problems.at(f"override {key}"):
            if key == CASE:
                checked[CASE] = values.choice(value, tuple(parsed.parameters.cases))
            elif key in CHOOSERS:
                if not has_market:
                    raise RefusalError("it chooses among markets, so it needs [market]; add that")
                checked[key] = _as_text(value)
            elif key in MARKET_KEYS:
                checked[key] = values.keyword(value, MARKET_KEYS[key])
                if not has_market:
                    raise RefusalError("it is a key of [market], so it needs that; add it")
            elif key in METHOD_KEYS:
                checked[key] = method_setting(key, value)
            else:
                name = values.parameter_name(str(key), (*METHOD_KEYS, CASE, *CHOOSERS))
                number = values.number_or_word(parameter(name), value)
                if checked.setdefault(name, number) != number:
                    raise RefusalError(f"it is the same as {name}, which is set too; keep one")
    return checked


def _as_text(choice: Any) -> Any:
    """Return chosen names or dates as text that a cube can record. [market] checks them later."""
    if isinstance(choice, Mapping):
        return {key: _as_text(entry) for key, entry in choice.items()}
    if isinstance(choice, slice):
        ends = {"start": choice.start, "stop": choice.stop}
        return {key: _as_text(day) for key, day in ends.items() if day is not None}
    if isinstance(choice, date | np.datetime64):
        return str(choice)[: len("2012-06-15")]
    if hasattr(choice, "__array__") and not isinstance(choice, np.generic):
        array = np.asarray(choice)
        return _as_text(array[()] if array.ndim == 0 else list(array))
    if isinstance(choice, list | tuple):
        return [_as_text(entry) for entry in choice]
    return str(choice)


def _with_only_cases(
    parameters: Parameters, labels: Iterable[Any], problems: Problems
) -> Parameters:
    """Return the parameters with only the cases that have these labels, in their own order."""
    with problems.at(f"override {CASE}"):
        kept = {values.choice(str(label), tuple(parameters.cases)) for label in labels}
        if not kept:
            raise RefusalError("it is empty; name a case")
        cases = {label: case for label, case in parameters.cases.items() if label in kept}
        return replace(parameters, cases=cases)
    return parameters


def _recorded_text(document: Document, problems: Problems) -> str:
    if document.text is not None:
        return document.text
    if problems.found:  # it will be refused, and may hold anything
        return ""
    return json.dumps(_jsonable(document.tables), indent=1)


def _jsonable(value: Any) -> Any:
    """Return a value in types that JSON can hold. A large table is only described."""
    if isinstance(value, Mapping):
        return {str(key): _jsonable(entry) for key, entry in value.items()}
    if is_frame(value) and value.size > 1000:
        return f"a table of {len(value):,} rows"
    if is_frame(value) and value.ndim == 2:
        return _jsonable(value.to_dict())
    if hasattr(value, "__array__"):
        return _jsonable(np.asarray(value).tolist())
    if isinstance(value, list | tuple | range):
        return [_jsonable(entry) for entry in value]
    return value if isinstance(value, str | int | float | None) else str(value)
