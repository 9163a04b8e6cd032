"""The key `extends`: one scenario that takes the tables of another, with its own keys on top."""

import contextlib
import copy
import os
from collections.abc import Mapping, MutableMapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from engine.model.parameters import ALIASES
from sweep.errors import BadInputError
from sweep.loading.parsing import flattened
from sweep.loading.stages import Document
from sweep.messages.words import shown
from sweep.reading import toml
from sweep.reading.market.files import is_list_of_tables
from sweep.reading.market.settings import FILE_KEYS
from sweep.reading.tables.sheets import resolve

EXTENDS = "extends"
_MOST_FILES = 20
#: The keys that may name files, each with its table.
_FILES = [
    *(("market", key) for key in (*FILE_KEYS, "fx")),
    ("book", "trades"),
    ("book", "forwards"),
    ("samples", "table"),
]
#: In each of these sets, a key of the extending file takes the place of the others.
_ALTERNATIVES = {
    "market": [{"trade_date", "dates"}],
    "search": [{"equals", "change", "goal"}],
}
#: The tables that are about one question, and that an extending file replaces whole.
_WHOLE = ("samples",)


def move_paths(tables: Mapping[str, Any], old: Path, new: Path) -> None:
    """Make the paths in a scenario's tables, which start from one folder, start from another."""
    for table, key in _FILES:
        if isinstance(holder := tables.get(table), MutableMapping) and key in holder:
            _move(holder, key, old, new)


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


def extended(document: Document, followers: Sequence[Path] = ()) -> Document:
    """Return a scenario with the tables of the file that it extends, if it extends one.

    `followers` are the files that have led to this one. The text of the result is that of all the
    tables together, so that a cube records a scenario which stands by itself.
    """
    if EXTENDS not in document.tables:
        return document
    given, where = document.tables[EXTENDS], f"{document.name}: {EXTENDS}"
    if not isinstance(given, str | os.PathLike):
        raise BadInputError(f'{where}: {shown(given)} is no file; write extends = "desk.toml"')
    path = resolve(document.folder, given)
    if not path.is_file():
        raise BadInputError(f"{where}: there is no file {path}; paths are relative to this file")
    if document.text is not None:
        followers = [*followers, Path(document.name).expanduser().resolve()]
    if path.resolve() in followers or len(followers) > _MOST_FILES:
        chain = " extends ".join(file.name for file in (*followers, path))
        raise BadInputError(f"{where}: the files go round, as {chain}; remove one of those keys")

    text, tables = toml.parse(path)
    base = extended(Document(str(path), tables, text, path.parent), followers)
    inherited = copy.deepcopy(dict(base.tables))
    if base.folder != document.folder:
        move_paths(inherited, base.folder, document.folder)
    own = {key: value for key, value in document.tables.items() if key != EXTENDS}
    merged = _merged(inherited, own)
    if document.text is None:
        return Document(document.name, merged, None, document.folder)
    return Document(document.name, merged, _text_of(_Tables(merged)), document.folder)


def _merged(base: dict[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables of `base`, which it changes, with the keys of `own` on top."""
    _remove_what_is_replaced(base, own)
    for name, table in own.items():
        inherited = base.get(name)
        if name in _WHOLE or not (isinstance(table, Mapping) and isinstance(inherited, dict)):
            base[name] = table
        elif name in ("parameters", "axes", "today"):
            base[name] = _with_parameters(inherited, table)
        elif name in ("cases", "names"):
            merged = {k: _with_parameters(inherited.get(k, {}), v) for k, v in table.items()}
            base[name] = inherited | merged
        else:
            for keys in _ALTERNATIVES.get(name, ()):
                if not keys.isdisjoint(table):
                    inherited = {key: value for key, value in inherited.items() if key not in keys}
            base[name] = inherited | dict(table)
    return base


def _usual(key: str) -> str:
    return ALIASES.get(key, key)


def _with_parameters(inherited: Any, own: Any) -> Any:
    """Return a table of parameters with others on top, whichever way they are spelt or nested."""
    if not (isinstance(inherited, Mapping) and isinstance(own, Mapping)):
        return own
    entries = dict(flattened(own))
    replaced = set(map(_usual, entries))
    return {
        key: value for key, value in flattened(inherited) if _usual(key) not in replaced
    } | entries


def _remove_what_is_replaced(base: dict[str, Any], own: Mapping[str, Any]) -> None:
    """Take out of `base` the numbers that `own` sweeps or samples, and the axes that it fixes."""

    def names_in(table: Any) -> set[str]:
        return {_usual(key) for key, _ in flattened(table)} if isinstance(table, Mapping) else set()

    samples = own.get("samples")
    ranges = samples.get("ranges") if isinstance(samples, Mapping) else None
    varied = names_in(own.get("axes")) | names_in(ranges)
    fixed = names_in(own.get("parameters")) | names_in(own.get("method")) | names_in(ranges)
    for name, replaced in (
        ("parameters", varied),
        ("method", varied),
        ("market", varied),
        ("axes", fixed),
    ):
        if isinstance(table := base.get(name), Mapping) and replaced:
            entries = flattened(table) if name in ("parameters", "axes") else table.items()
            base[name] = {key: value for key, value in entries if _usual(key) not in replaced}


class _Tables:
    """A scenario's tables as the key of a cache, which holds equal ones to be the same."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.tables, self._key = tables, repr(tables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Tables) and other._key == self._key

    def __hash__(self) -> int:
        return hash(self._key)


@lru_cache(maxsize=4)
def _text_of(key: _Tables) -> str:
    import tomlkit

    return tomlkit.dumps(key.tables)
