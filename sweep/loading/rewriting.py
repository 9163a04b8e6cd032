"""Write a scenario file again, comments and all, with more overrides and for another folder."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from sweep.errors import BadInputError
from sweep.loading.loader import load
from sweep.loading.overrides import apply
from sweep.market.table import FILE_KEYS
from sweep.scenario.resolved import Scenario
from sweep.tables.sheets import resolve

_FILES = [*(("market", key) for key in FILE_KEYS), ("book", "trades"), ("samples", "table")]


def rewritten(scenario: Scenario, changes: Mapping[str, float], target: Path) -> str:
    """Raises BadInputError if that file could not be run."""
    try:
        load(tomllib.loads(_text(scenario, changes, Path())))
    except BadInputError as error:
        why = str(error).replace("scenario: ", "")
        raise BadInputError(
            f"--out {target}: it could not be run, so it is not written: {why}"
        ) from None
    return _text(scenario, changes, target.parent)


def _text(scenario: Scenario, changes: Mapping[str, float], folder: Path) -> str:
    document: Any = tomlkit.parse(scenario.text)
    apply(document, {**scenario.overrides, **changes})
    if document.get("samples", {}).get("ranges") == {}:
        del document["samples"]
    for table, key in _FILES:
        if key not in (own := document.get(table, {})):
            continue
        holder, name = (own[key], "file") if isinstance(own[key], Mapping) else (own, key)
        if isinstance(holder.get(name), str) and not os.path.isabs(holder[name]):
            path = resolve(Path(scenario.source).expanduser().parent, str(holder[name])).resolve()
            holder[name] = Path(os.path.relpath(path, folder.resolve())).as_posix()
    return str(tomlkit.dumps(document))
