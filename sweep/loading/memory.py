"""Remember what was read from files, while they and what is asked of them stay the same."""

import glob
import hashlib
import os
import stat
import threading
import time
from collections.abc import Callable, Hashable, Mapping
from datetime import date
from pathlib import Path
from typing import Any, TypeVar, cast

from sweep.messages.problems import Problems
from sweep.reading.tables.sheets import resolve

Read = TypeVar("Read")
_MOST_KEPT = 6
#: A file's times may be no finer than this, so one that is younger is told by its bytes.
_SETTLED_SECONDS, _MOST_HASHED = 2.5, 2_000_000
#: A longer list or mapping is a table in itself, and costs about as much to compare as to read.
_MOST_ENTRIES = 2000
_kept: dict[Hashable, tuple[Any, list[str]]] = {}
_lock = threading.Lock()


class _UnknownError(Exception):
    """There is no cheap way to tell whether something has changed."""


def _state(path: Path | str) -> Hashable:
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise _UnknownError
    if status.st_size <= _MOST_HASHED:
        with open(path, "rb", buffering=0) as file:
            return hashlib.sha256(file.read()).digest()
    if time.time() - max(status.st_mtime, status.st_ctime) < _SETTLED_SECONDS:
        raise _UnknownError
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _mark(given: Any, folder: Path) -> Hashable:
    """What is the same only if the value is, and every file that it may name."""
    if isinstance(given, Mapping | list | tuple):
        if len(given) > _MOST_ENTRIES:
            raise _UnknownError
        entries = given.items() if isinstance(given, Mapping) else enumerate(given)
        return type(given).__name__, *((key, _mark(value, folder)) for key, value in entries)
    if isinstance(given, str | os.PathLike):
        text = os.fspath(given)
        if "*" in text or "?" in text:
            pattern = str(resolve(Path(glob.escape(str(folder))), text))
            return text, *(
                (file, _state(file)) for file in sorted(glob.glob(pattern, recursive=True))
            )
        path = resolve(folder, text)
        return text, os.path.isfile(path) and _state(path)
    if given is None or isinstance(given, int | float | date):
        return type(given).__name__, given
    raise _UnknownError


def _key(asked: Any, folder: Path, source: str) -> Hashable:
    try:
        return source, os.fspath(folder), _mark(asked, folder)
    except (_UnknownError, OSError, ValueError):
        return None


def remembered(read: Callable[[], Read], asked: Any, folder: Path, problems: Problems) -> Read:
    """`read()`, which depends only on what is `asked` and on the files that this names.

    It must not be changed. Its notes come again, and a reading with problems is not kept.
    """
    if (key := _key(asked, folder, problems.source)) is None:
        return read()
    with _lock:
        found = _kept.pop(key, None)
    if found is None:
        faults, notes = len(problems.found), len(problems.notes)
        found = read(), problems.notes[notes:]
        if len(problems.found) > faults or key != _key(asked, folder, problems.source):
            return found[0]
    else:
        problems.notes += found[1]
    with _lock:
        _kept[key] = found
        while len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]
    return cast(Read, found[0])
