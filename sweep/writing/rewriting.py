"""Write a scenario file again, comments and all, with more overrides and for another folder."""

import contextlib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from sweep.errors import BadInputError
from sweep.loading.loader import load
from sweep.loading.overrides import toml_with_overrides
from sweep.reading.market.files import is_list_of_tables
from sweep.reading.market.settings import FILE_KEYS
from sweep.reading.tables.sheets import resolve
from sweep.scenario.resolved import Scenario

_FILES = [
    *(("market", key) for key in (*FILE_KEYS, "fx")),
    ("book", "trades"),
    ("samples", "table"),
]


def rewritten(scenario: Scenario, changes: Mapping[str, float], target: Path) -> str:
    """Return the scenario's text with these `changes`, and with paths that suit `target`.

    Raises BadInputError if that file could not be run.
    """
    try:
        load(tomllib.loads(_text(scenario, changes, Path())))
    except BadInputError as error:
        why = str(error).replace("scenario: ", "")
        raise BadInputError(
            f"--out {target}: it could not be run, so it is not written: {why}"
        ) from None
    return _text(scenario, changes, target.parent)


def _text(scenario: Scenario, changes: Mapping[str, float], folder: Path) -> str:
    document = toml_with_overrides(scenario.text, {**scenario.overrides, **changes})
    if document.get("samples", {}).get("ranges") == {}:
        del document["samples"]
    for table, key in _FILES:
        if key in (own := document.get(table, {})):
            _move(own, key, Path(scenario.source).expanduser().parent, folder)
    return str(tomlkit.dumps(document))


def _move(holder: Any, key: str | int, old: Path, new: Path) -> None:
    """Make the paths under a key relative to another folder. It may hold several tables."""
    given = holder[key]
    if isinstance(given, str) and not os.path.isabs(given):
        path = resolve(old, str(given)).resolve()
        with contextlib.suppress(ValueError):  # on Windows, no relative path joins two drives
            path = Path(os.path.relpath(path, new.resolve()))
        holder[key] = path.as_posix()
    elif isinstance(given, Mapping) and "file" in given:
        _move(given, "file", old, new)
    elif is_list_of_tables(given):
        for place in range(len(given)):
            _move(given, place, old, new)
