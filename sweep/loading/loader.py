"""Load a scenario from a file, or from a mapping of the same shape."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep.errors import BadInputError
from sweep.loading.checking.advice import advise
from sweep.loading.checking.priceable import require_priceable
from sweep.loading.extending import extended
from sweep.loading.overriding import override
from sweep.loading.parsing import parse
from sweep.loading.reading import read
from sweep.loading.resolving import resolve
from sweep.loading.stages import Document
from sweep.messages.problems import Problems
from sweep.messages.words import shown
from sweep.reading import toml
from sweep.scenario.resolved import Scenario

Source = str | os.PathLike[str] | Mapping[str, Any] | None


def load(
    source: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    allows_arrays: bool = True,
    may_be_invalid: bool = False,
) -> Scenario:
    """Return the checked scenario, or raise BadInputError with everything that is wrong.

    With `allows_arrays`, an override may be an array. With `may_be_invalid`, a scenario is accepted
    even if no cell has valid correlations.
    """
    document = extended(_open(source))
    if not isinstance(overrides, Mapping | None):
        raise BadInputError('overrides: it must be a mapping, such as {"R0": 0.4}')
    return _load_in_stages(
        document, overrides or {}, allows_arrays=allows_arrays, may_be_invalid=may_be_invalid
    )


def load_text(text: str, path: Path) -> Scenario:
    """Return the scenario that the file at `path` would be, if it had this text."""
    document = extended(Document(str(path), tomllib.loads(text), text, path.parent))
    return _load_in_stages(document, {}, allows_arrays=False, may_be_invalid=False)


def _load_in_stages(
    document: Document, overrides: Mapping[str, Any], *, allows_arrays: bool, may_be_invalid: bool
) -> Scenario:
    """Parse a scenario, apply overrides, read its files, resolve it, check it and add advice."""
    problems = Problems(document.name)
    parsed = parse(document, problems)
    overridden = override(parsed, overrides, problems, allows_arrays=allows_arrays)
    market_and_book = read(overridden, problems)
    scenario = resolve(overridden, market_and_book, problems)
    require_priceable(scenario, document, problems, may_be_invalid=may_be_invalid)
    return advise(scenario, overridden.market_table)


def _open(source: Source) -> Document:
    """Return the document of a scenario that is given as a TOML file, a mapping, or nothing."""
    if source is None:
        return Document("", {})
    if isinstance(source, Mapping):
        return Document("scenario", source)
    if not isinstance(source, str | os.PathLike):
        raise BadInputError(f"{shown(source)} is no scenario; give a file or a mapping")
    path = Path(source).expanduser()
    text, tables = toml.parse(path)
    return Document(os.fspath(source), tables, text, path.parent)
