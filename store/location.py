"""Where a cube lives: a folder or an fsspec URL, seen as keys that hold bytes."""

import contextlib
import errno
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from store.schema import StoreError

#: The ending of a file that is still being written.
PARTIAL = ".partial"
METADATA = "zarr.json"


class StoreUnavailableError(StoreError):
    """The storage itself failed: it is full, read-only, or out of reach."""

    exit_status = 1


@dataclass(frozen=True)
class Location:
    #: An absolute path or a URL, so that it means the same in every process.
    address: str
    #: What the user called it.
    name: str

    @classmethod
    def of(cls, given: "str | os.PathLike[str]") -> "Location":
        text = os.fspath(given)
        if "://" in text and not text.startswith("file://"):
            if re.search(r"://[^/]*:.*@|\?", text):  # libraries would repeat it in their errors
                raise StoreError(
                    "the cube's URL has a password or a query in it; give credentials in the "
                    "environment or in fsspec's configuration instead"
                )
            return cls(text.rstrip("/"), text)
        return cls(os.path.realpath(os.path.expanduser(text.removeprefix("file://"))), text)

    def __getstate__(self) -> dict[str, str]:
        return {"address": self.address, "name": self.name}

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @cached_property
    def _remote(self) -> tuple[Any, str]:
        import fsspec

        try:
            filesystem, root = fsspec.core.url_to_fs(self.address, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            cure = ' Install the extra: pip install ".[s3]"' * self.address.startswith("s3:")
            raise StoreError(f"{self.name}: {error}.{cure}") from None
        return filesystem, root

    @contextlib.contextmanager
    def _doing(self, verb: str) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except Exception as error:  # each remote filesystem has exceptions of its own
            cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
            raise StoreUnavailableError(f"cannot {verb} {self.name}: {cause}") from None

    def read(self, key: str) -> bytes | None:
        with self._doing("read"):
            try:
                if self.is_local:
                    return Path(self.address, key).read_bytes()
                filesystem, root = self._remote
                return bytes(filesystem.cat_file(f"{root}/{key}"))
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None

    def write(self, key: str, data: bytes, via: str | None = None) -> None:
        """Readers see all of the data or none of it, and on return it has reached the disk.

        A local file is first written in the folder `via`, so the write fails once that is gone.
        """
        with self._doing("write to"):
            if not self.is_local:
                filesystem, root = self._remote
                if not filesystem.async_impl:  # object stores have no folders to make
                    filesystem.makedirs(f"{root}/{key}".rpartition("/")[0], exist_ok=True)
                filesystem.pipe_file(f"{root}/{key}", data)
                return
            path = Path(self.address, key)
            path.parent.mkdir(parents=True, exist_ok=True)
            folder = path.parent if via is None else Path(self.address, via)
            partial = folder / f".{uuid.uuid4().hex}{PARTIAL}"
            try:
                with partial.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(path)
            finally:
                with contextlib.suppress(OSError):
                    partial.unlink()

    def make_folder(self, key: str) -> None:
        if self.is_local:
            with self._doing("write to"):
                Path(self.address, key).mkdir(parents=True, exist_ok=True)

    def keys(self, under: str = "") -> Iterator[str]:
        with self._doing("list"):
            if self.is_local:
                for folder, _, files in os.walk(Path(self.address, under)):
                    yield from (Path(folder, f).relative_to(self.address).as_posix() for f in files)
            else:
                filesystem, root = self._remote
                with contextlib.suppress(FileNotFoundError):
                    for path in filesystem.find(f"{root}/{under}".rstrip("/")):
                        yield path.removeprefix(root).lstrip("/")

    def is_empty(self) -> bool:
        """Whether nothing of anybody's is here."""
        with self._doing("list"):
            if self.is_local:
                path = Path(self.address)
                if file := next((each for each in path.parents if each.is_file()), None):
                    raise StoreError(f"{self.name}: {file.name} is a file; choose another path")
                if not path.is_dir():
                    return not path.exists()
                return all(_is_partial(entry.name) for entry in path.iterdir())
        return next(self.keys(), None) is None

    def remove(self, key: str) -> None:
        """Remove a key, and all keys under it."""
        with self._doing("delete from"), contextlib.suppress(FileNotFoundError):
            if not self.is_local:
                filesystem, root = self._remote
                filesystem.rm(f"{root}/{key}", recursive=True)
                # A bulk delete may ignore its errors on single keys, as that of s3fs does.
                if left := next(self.keys(key), None):
                    raise PermissionError(errno.EACCES, f"it refused to delete {left}")
            elif (path := Path(self.address, key)).is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()

    def remove_partials(self) -> None:
        """Remove what killed writers left behind."""
        for key in [key for key in self.keys() if _is_partial(key)] if self.is_local else ():
            self.remove(key)

    def read_node(self, node: str = "") -> dict[str, Any] | None:
        """The metadata of a zarr node, or None if it is missing or not readable as such."""
        try:
            document = json.loads(self.read(f"{node}/{METADATA}".lstrip("/")) or "null")
        except ValueError:
            return None
        return document if isinstance(document, dict) else None

    def read_attributes(self, node: str) -> dict[str, Any]:
        attributes = (self.read_node(node) or {}).get("attributes")
        return attributes if isinstance(attributes, dict) else {}

    def write_group(self, node: str, attributes: dict[str, Any], **more: Any) -> None:
        document = {"zarr_format": 3, "node_type": "group", "attributes": attributes, **more}
        self.write(f"{node}/{METADATA}".lstrip("/"), json.dumps(document).encode())


def _is_partial(name: str) -> bool:
    return re.search(rf"(^|/)\.[0-9a-f]{{32}}\{PARTIAL}$", name) is not None
