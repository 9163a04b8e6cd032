"""Write a scenario file again, comments and all, with more overrides and for another folder."""

import tomllib
from collections.abc import Mapping
from pathlib import Path

import tomlkit

from sweep.errors import BadInputError
from sweep.loading.extending import move_paths
from sweep.loading.loader import load
from sweep.loading.overrides import toml_with_overrides
from sweep.scenario.resolved import Scenario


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
    move_paths(document, Path(scenario.source).expanduser().parent, folder)
    return str(tomlkit.dumps(document))
