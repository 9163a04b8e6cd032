"""Remember what was read from files, while they and what is asked of them stay the same."""

import glob
import hashlib
import os
import stat
import threading
import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Generic, TypeVar

from sweep.messages.problems import Problems
from sweep.reading.tables.sheets import resolve

Result = TypeVar("Result")
#: A file up to this size is told by its bytes, and a larger one by its times.
_MOST_BYTES_HASHED = 2_000_000
#: A file's times may be no finer than this, so those of a younger file prove nothing.
_SETTLED_SECONDS = 2.5
#: A longer list or mapping is a table in itself, and costs about as much to compare as to read.
_MOST_ENTRIES = 2000


@dataclass(frozen=True, eq=False)
class Identity(Generic[Result]):
    """A key that stands for one object, such as a remembered market that is costly to compare."""

    value: Result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


class _Memory:
    """The results that were used last, each with the notes that arose when it was made."""

    def __init__(self, most_kept: int) -> None:
        self._most_kept = most_kept
        self._entries: dict[Hashable, tuple[Any, list[str]]] = {}
        self._lock = threading.Lock()

    def recall(
        self, make: Callable[[], Result], current_key: Callable[[], Hashable], problems: Problems
    ) -> Result:
        """Return the result that is kept under the current key, or else make it.

        Nothing is kept if the key is None, if it changes meanwhile, or if problems arise.
        """
        key = current_key()
        if key is None:
            return make()
        with self._lock:
            entry = self._entries.pop(key, None)
        if entry is None:
            earlier_problems = len(problems.found)
            earlier_notes = len(problems.notes)
            result = make()
            notes = problems.notes[earlier_notes:]
            if len(problems.found) > earlier_problems or key != current_key():
                return result
        else:
            result, notes = entry
            problems.notes += notes
        with self._lock:
            self._entries[key] = result, notes
            while len(self._entries) > self._most_kept:
                oldest = next(iter(self._entries))
                del self._entries[oldest]
        return result

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()


_TABLES = _Memory(most_kept=2)
_READINGS = _Memory(most_kept=6)


def remembered_tables(parse: Callable[[], Result], key: Hashable, problems: Problems) -> Result:
    """Return `parse()`, which must depend on nothing but the key. Calls share the result."""
    return _TABLES.recall(parse, lambda: key, problems)


def remembered(read: Callable[[], Result], asked: Any, folder: Path, problems: Problems) -> Result:
    """Return `read()`, which must depend only on what is `asked` and on the files that this names.

    Calls share the result. Its notes come again, and a reading with problems is not kept.
    """

    def current_key() -> Hashable:
        try:
            return problems.source, os.fspath(folder), _fingerprint(asked, folder)
        except (_CannotTellError, OSError, ValueError):
            return None

    return _READINGS.recall(read, current_key, problems)


def forget() -> None:
    """Let the next load check its tables and read its files anew."""
    _TABLES.clear()
    _READINGS.clear()


class _CannotTellError(Exception):
    """There is no cheap way to tell whether something has changed."""


def _fingerprint(value: Any, folder: Path) -> Hashable:
    """Return a key that changes whenever the value does, or any file that it may name."""
    if isinstance(value, str | os.PathLike):
        return _fingerprint_of_text(os.fspath(value), folder)
    if value is None or isinstance(value, int | float | date | Identity):
        return type(value).__name__, value
    if not isinstance(value, Mapping | list | tuple) or len(value) > _MOST_ENTRIES:
        raise _CannotTellError
    entries = value.items() if isinstance(value, Mapping) else enumerate(value)
    return type(value).__name__, *[(key, _fingerprint(entry, folder)) for key, entry in entries]


def _fingerprint_of_text(text: str, folder: Path) -> Hashable:
    """Return the text with the state of each file that it names, as a path or as a pattern."""
    if "*" in text or "?" in text:
        pattern = str(resolve(Path(glob.escape(str(folder))), text))
        files = sorted(glob.glob(pattern, recursive=True))
        return text, *[(file, _state_of_file(file)) for file in files]
    path = resolve(folder, text)
    return text, _state_of_file(path) if os.path.isfile(path) else None


def _state_of_file(path: Path | str) -> Hashable:
    """Return a value that changes whenever the file does: a hash, or a large file's metadata.

    Raises _CannotTellError for what is no regular file, and for a large one that changed so lately
    that its times might miss another change.
    """
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise _CannotTellError
    if status.st_size <= _MOST_BYTES_HASHED:
        with open(path, "rb", buffering=0) as file:
            return hashlib.sha256(file.read()).digest()
    if time.time() - max(status.st_mtime, status.st_ctime) < _SETTLED_SECONDS:
        raise _CannotTellError
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
