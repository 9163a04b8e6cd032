"""Results go to standard output and messages to standard error, both as harmless text."""

import contextlib
import json
import math
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from store.places.folder import IS_WINDOWS
from sweep.errors import BadInputError
from sweep.messages.words import plain


def say(message: str) -> None:
    print(plain(message), file=sys.stderr, flush=True)


def show(lines: Iterable[str]) -> None:
    for line in lines:
        print(plain(line), flush=True)


def line_width() -> float:
    """Only a terminal has a limit."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf


def show_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def show_facts(facts: Sequence[tuple[str, str]]) -> None:
    width = max(len(name) for name, _ in facts)
    show(f"{name:<{width}}  {text}" for name, text in facts)


def command(*words: str) -> str:
    """Quoted for the user's shell. That of Windows takes single quotes for part of a name."""
    join = subprocess.list2cmdline if IS_WINDOWS else shlex.join
    return join(["sweep", *words])


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary file to write, which takes the place of `path` once it is whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "close it if it is open, or choose another path"
        raise BadInputError(f"{path}: it cannot be written: {error.strerror}; {cure}") from None


def write_file(path: Path, data: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(data)


def require_vacant(out: Path | None, overwrite: bool) -> None:
    if out is not None and os.path.lexists(out) and not overwrite:
        raise BadInputError(f"--out {out}: it exists; choose another name, or add --overwrite")
