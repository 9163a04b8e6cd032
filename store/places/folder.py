"""Keys as the files of a folder, under the rules of POSIX and those of Windows."""

import contextlib
import errno
import os
import random
import re
import shutil
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from store.places.faults import InUseError

T = TypeVar("T")

#: The ending of a file that is still being written.
PARTIAL = ".partial"
IS_WINDOWS = os.name == "nt"
_IN_USE_SECONDS, _LONGEST_NAP = 5.0, 0.02


def when_free(step: Callable[[], T]) -> T:
    """Do a step that Windows refuses while another process has the file open.

    It will neither replace nor delete such a file, nor rename or delete its folder, nor open a file
    that is being replaced. It says the same where permission is lacking, so the wait is short.
    """
    deadline = time.monotonic() + _IN_USE_SECONDS
    while True:
        try:
            return step()
        except OSError as error:
            # A file that was deleted while open stays in its folder until it is closed.
            may_be_open = isinstance(error, PermissionError) or error.errno == errno.ENOTEMPTY
            if not (IS_WINDOWS and may_be_open):
                raise
            if time.monotonic() > deadline:
                file = error.filename2 or error.filename
                cause = f"{file} is open in another program, or access to it is denied"
                raise InUseError(error.errno, cause) from None
            time.sleep(random.uniform(0, _LONGEST_NAP))


def is_partial(name: str) -> bool:
    return re.search(rf"(^|/)\.[0-9a-f]{{32}}\{PARTIAL}$", name) is not None


def raise_unless_missing(error: OSError) -> None:
    """For a walk, which would otherwise take a folder that it cannot read for an empty one."""
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise error


@dataclass(frozen=True)
class Folder:
    root: Path
    has_folders = True

    def read(self, key: str, part: slice) -> bytes | None:
        """Return a range of a file's bytes, or None if there is no such file."""
        path = self.root / key

        def read_file() -> bytes | None:
            """Return the wanted part of the file's bytes, or None if there is no such file."""
            try:
                with path.open("rb") as file:
                    start, stop, _ = part.indices(os.fstat(file.fileno()).st_size)
                    file.seek(start)
                    return file.read(stop - start)
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None
            except PermissionError:
                if path.is_dir():  # as Windows says it
                    return None
                raise

        return when_free(read_file)

    def write(self, key: str, data: bytes, via: str | None) -> None:
        """Write a file atomically, by renaming a temporary one from beside it or in `via`."""
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        folder = path.parent if via is None else self.root / via
        partial = folder / f".{uuid.uuid4().hex}{PARTIAL}"
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            when_free(lambda: partial.replace(path))
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()

    def keys(self, under: str) -> list[str]:
        """Return the path from the root of every file under a folder."""

        def walk() -> list[str]:
            return [
                Path(folder, name).relative_to(self.root).as_posix()
                for folder, _, names in os.walk(self.root / under, onerror=raise_unless_missing)
                for name in names
            ]

        return when_free(walk)

    def is_empty(self) -> bool:
        if not self.root.is_dir():
            return not self.root.exists()
        return all(is_partial(entry.name) for entry in self.root.iterdir())

    def remove(self, key: str) -> None:
        path = self.root / key
        is_folder = path.is_dir() and not path.is_symlink()
        with contextlib.suppress(FileNotFoundError):
            when_free(lambda: shutil.rmtree(path) if is_folder else path.unlink())
